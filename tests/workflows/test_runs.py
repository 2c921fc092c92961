"""The command, the batch and AEPFeatures open files in one way."""

import numpy as np
import pandas as pd
import pytest
from planted import (
    SFREQ,
    TMAX,
    TMIN,
    TRUTH,
    assert_recovered,
    make_raw,
    names_of,
    random_events,
)

import skaep
from skaep import RecordingWarning
from skaep.workflows.batch import run_batch
from skaep.workflows.recording_files import deconvolve_files

EVENTS = random_events()
FIT = {"tmin": TMIN, "tmax": TMAX, "method": "rslsd"}
RECORDING = "sub-1_task-a_eeg.fif"


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    """Save a recording with an artefact and a jump, and describe it in a table."""
    monkeypatch.chdir(tmp_path)
    late = random_events(seed=1)
    eeg = np.c_[make_raw(EVENTS).get_data("eeg"), make_raw(late).get_data("eeg") + 1e-3]
    eeg[:, 1000:1100] = np.linspace(0, 1e-3, 100)
    events = np.r_[EVENTS, late + np.array([4000, 0, 0])]
    make_raw(events, 8000, eeg=eeg, first_samp=70).save(RECORDING, fmt="double")
    return pd.DataFrame(
        {
            "onset": np.r_[events[:, 0], 1000, 4000] / SFREQ,
            "duration": np.r_[0 * events[:, 0], 0.5, 0],
            "trial_type": [*names_of(events), "BAD_blink", "EDGE boundary"],
            "value": [*events[:, 2], "n/a", 7],
        }
    )


def analyse(*event_files, **options):
    return deconvolve_files([RECORDING], event_files, assess=False, **FIT, **options)


def test_bids_tables_serve_all_three(table, tmp_path):
    table.to_csv("sub-1_task-a_events.tsv", sep="\t", index=False)
    (tmp_path / "sub-1_channels.tsv").write_text("name\ttype\nPz\tVEOG\n")
    responses = analyse()
    assert_recovered(responses, {name: wave[:2] for name, wave in TRUTH.items()})
    assert responses.settings["event_files"] == ["sub-1_task-a_events.tsv"]
    features = skaep.AEPFeatures(skaep.RSLSDRegressor(TMIN, TMAX, SFREQ))
    run_batch([RECORDING], tmp_path / "table.csv", **FIT)
    batch = pd.read_csv("table.csv").filter(like="/").to_numpy()
    for (row,) in (features.fit_transform([RECORDING]), batch):
        np.testing.assert_allclose(row, responses.model.coef_.ravel(), atol=1e-15)


def test_any_table_may_mark_spans(table):
    in_ms = (1e3 * table[["onset", "duration"]]).add_suffix(" (ms)")
    in_ms.assign(Label=table["trial_type"]).to_csv("a.csv", sep=";", decimal=",")
    assert_recovered(analyse("a.csv"))
    table.to_csv("b.csv")
    by_code = {"1": TRUTH["low"], "2": TRUTH["high"]}
    assert_recovered(analyse("b.csv", event_column="value"), by_code)
    table[-2:].to_csv("spans.csv")
    assert_recovered(analyse("spans.csv"), by_code)


def test_markers_may_mark_spans(table, tmp_path):
    kinds = {"BAD_blink": "Bad Interval", "EDGE boundary": "New Segment"}
    lines = [
        f"Mk{row.Index}={kinds.get(row.trial_type, 'Sound')},{row.trial_type},"
        f"{round(row.onset * SFREQ) + 1},{max(round(row.duration * SFREQ), 1)},0"
        for row in table.itertuples()
    ]
    (tmp_path / "edited.vmrk").write_text("\n".join(lines))
    truth = {f"Sound/{name}": wave for name, wave in TRUTH.items()}
    assert_recovered(analyse("edited.vmrk"), truth)


def test_read_events_leaves_spans_out_and_says_so(table):
    table.to_csv("a.csv")
    with pytest.warns(RecordingWarning, match="1 row.* bad spans"):
        events, event_id = skaep.read_events("a.csv", SFREQ)
    assert (len(events), event_id) == (len(table) - 2, {"low": 1, "high": 2})


def test_spans_in_doubt(table):
    table.rename(columns={"onset": "onset_ms"}).to_csv("a.csv")
    with pytest.raises(ValueError, match="duration_s or duration_ms"):
        analyse("a.csv")
    table.drop(columns="duration").to_csv("b.csv")
    with pytest.warns(RecordingWarning, match="drops no data"):
        analyse("b.csv")


def test_brainvision_files_are_one_recording(tmp_path):
    for name in ("a.vhdr", "a.eeg"):
        (tmp_path / name).touch()
    with pytest.raises(ValueError, match="listed twice, first as"):
        deconvolve_files(["a.vhdr", "a.eeg"])
