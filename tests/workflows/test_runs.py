"""The command, the batch and AEPFeatures open files in one way."""

import mne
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
from skaep.adapters.preparation import Preparation
from skaep.io.recordings.bids import find_recordings
from skaep.workflows.cohorts.batch import run_batch
from skaep.workflows.runs import RunInput, as_runs, runs_of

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
    return skaep.deconvolve(
        RECORDING, event_files or None, assess=False, **FIT, **options
    )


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
        skaep.deconvolve(["a.vhdr", "a.eeg"])


@pytest.mark.parametrize(("kind", "stated"), [("ieeg", "ecog"), ("meg", "eeg")])
def test_other_bids_suffixes_bring_their_tables(table, tmp_path, kind, stated):
    (folder := tmp_path / "set" / "sub-1" / kind).mkdir(parents=True)
    path = (tmp_path / RECORDING).rename(folder / f"sub-1_task-a_{kind}.fif")
    table.to_csv(folder / "sub-1_task-a_events.tsv", sep="\t", index=False)
    (folder / "sub-1_channels.tsv").write_text(f"name\ttype\nPz\t{stated.upper()}\n")
    assert find_recordings(tmp_path / "set") == [path]
    responses = skaep.deconvolve([path], assess=False, **FIT)
    assert_recovered(responses)
    assert responses["low"].get_channel_types("Pz") == [stated]


def test_a_misspelt_channel_type_is_reported(tmp_path):
    (tmp_path / "sub-1_channels.tsv").write_text("name\ttype\nPz\tEGG\n")
    with pytest.warns(RecordingWarning, match="'Pz' a type that BIDS does not have"):
        RunInput(tmp_path / RECORDING).open(Preparation())


def test_annotations_with_another_origin(table):
    mne.io.read_raw(RECORDING, preload=True).set_meas_date(1e9).save(
        RECORDING, fmt="double", overwrite=True
    )
    onsets = table["onset"] + 70 / SFREQ + 60
    marks = mne.Annotations(onsets, table["duration"], table["trial_type"], 1e9 - 60)
    marks.save("marks.txt")
    assert_recovered(analyse("marks.txt"))


@pytest.mark.filterwarnings("ignore:.*hours")
@pytest.mark.parametrize(("unit", "factor"), [("ms", 1e3), ("samples", SFREQ)])
def test_onsets_that_fit_only_in_another_unit(table, unit, factor):
    table.assign(onset=table["onset"] * factor).to_csv("a.csv")
    with pytest.raises(ValueError, match=f"would fit in .*{unit}"):
        analyse("a.csv")


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_the_parts_of_a_split_file_are_one_recording(tmp_path, naming):
    raw = mne.io.RawArray(np.zeros((1, 400_000)), mne.create_info(1, 1000.0, "eeg"))
    parts = raw.save("sub-2_eeg.fif", split_size="2MB", split_naming=naming)
    assert len(parts) == 2
    assert [run.recording for run in runs_of(parts[::-1], ["a.csv"])] == parts[:1]
    assert [run.recording for run in as_runs(parts)] == parts[:1]
    with pytest.warns(RecordingWarning, match="later part"):
        skaep.read_recording(parts[1])
    namesake = tmp_path / RECORDING.replace(".fif", "-1.fif")
    namesake.write_bytes((tmp_path / RECORDING).read_bytes())
    assert len(runs_of([RECORDING, namesake], None)) == 2


def test_the_result_keeps_mnes_warnings_about_a_file(tmp_path):
    make_raw(EVENTS).pick("eeg").export("a.edf")
    (tmp_path / "a.edf").write_bytes((tmp_path / "a.edf").read_bytes()[:-100])
    early = EVENTS[EVENTS[:, 0] < 3000]
    pd.DataFrame({"sample": early[:, 0]}).to_csv("a.csv")
    with pytest.warns(RecordingWarning, match="a.edf: Number of records"):
        responses = skaep.deconvolve(["a.edf"], ["a.csv"], assess=False, **FIT)
    assert responses.warnings[0].startswith("a.edf: Number of records")


@pytest.fixture
def samples(tmp_path):
    values = np.random.default_rng(0).normal(0, 20, (5000, 4))
    table = pd.DataFrame(values, columns=["Cz", "M1", "AUX", "VEOG"])
    table.assign(time=4000 + np.arange(5000) / 250.2).to_csv(tmp_path / "run.csv")
    return tmp_path / "run.csv"


@pytest.mark.parametrize(
    ("options", "eeg"),
    [
        ({"picks": ["AUX", "VEOG"], "reference": ["M1"]}, ["M1", "AUX"]),
        ({"picks": ["Cz"], "reference": "average"}, ["Cz", "M1"]),
        ({"picks": None, "reference": ["AUX"]}, ["Cz", "M1", "AUX"]),
        ({"picks": "eeg"}, ["Cz", "M1"]),
    ],
)
def test_the_channels_of_the_analysis_are_a_tables_eeg(samples, options, eeg):
    raw = RunInput(samples).open(Preparation(**options)).raw
    assert raw.pick("eeg").ch_names == eeg
    assert raw.get_data().std() == pytest.approx(2e-5, rel=0.05)


def test_onsets_that_may_be_on_the_clock_of_the_stamps(samples, tmp_path):
    (tmp_path / "a.csv").write_text("onset_s\n1\n15\n")
    run = RunInput(samples, tmp_path / "a.csv")
    with pytest.warns(RecordingWarning, match="off by 12 ms.*sfreq=250.2"):
        run.open(Preparation())
    assert run.open(Preparation(sfreq=250.2)).events.samples.tolist() == [250, 3753]
