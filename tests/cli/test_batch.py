import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from planted import SFREQ, WAVES, annotate, make_raw, names_of, random_events

import skaep
from skaep.cli import main

EVENTS = random_events()
QUICK = "--tmin -0.05 --tmax 0.2 --method rslsd --out table.csv"
ROW = np.stack([WAVES[1], WAVES[2]], axis=1).ravel()


def batch(arguments):
    return CliRunner().invoke(
        main, f"batch {QUICK} {arguments}", catch_exceptions=False
    )


def save(name, scale=1):
    eeg = scale * make_raw(EVENTS).get_data("eeg")
    make_raw(EVENTS, eeg=eeg).save(name, fmt="double", overwrite=True, verbose="error")


def assert_table(scales):
    table = pd.read_csv("table.csv", index_col="recording")
    assert list(table.index) == list(scales)
    np.testing.assert_allclose(table, np.outer(list(scales.values()), ROW), 0, 1e-12)


def event_table(events):
    onsets, names = events[:, 0] / SFREQ, names_of(events)
    return pd.DataFrame({"onset": onsets, "duration": 0.0, "trial_type": names})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("a.fif")
    save("b.fif", 2)


@pytest.mark.parametrize("has_estimator", [False, True])
def test_the_table_is_that_of_aepfeatures(has_estimator):
    result = CliRunner().invoke(main, "batch a.fif b.fif --tmax 0.2 --out new/out")
    assert (result.exit_code, result.stderr) == (0, "")
    basis = skaep.LinLogRRCBasis(tail="full")
    model = skaep.SubspaceConstrainedLS(0, 0.2, 200, basis=basis)
    features = (
        skaep.AEPFeatures(model) if has_estimator else skaep.AEPFeatures(tmax=0.2)
    )
    expected = features.set_output(transform="pandas").fit_transform(["a.fif", "b.fif"])
    table = pd.read_csv("new/out/features.csv").drop(columns="recording")
    pd.testing.assert_frame_equal(table, expected, atol=1e-18)
    [stored] = Path("new/out/features-responses").glob("a-*.npz")
    assert list(skaep.read_responses(stored)) == ["1", "2"]


def test_a_plain_folder_gives_its_recordings():
    batch(".")
    assert "2 reused" in batch(".").stdout
    assert_table({"a.fif": 1, "b.fif": 2})


def test_the_multiprocessing_backend_serves():
    with joblib.parallel_config("multiprocessing"):
        assert batch("a.fif b.fif -j 2").exit_code == 0
    assert_table({"a.fif": 1, "b.fif": 2})


@pytest.mark.filterwarnings("ignore::skaep.SkaepWarning")
def test_errors_too_large_to_store_still_reach_the_table(monkeypatch):
    monkeypatch.setattr("skaep.io.stored.MAX_VALUES", 1000)
    for _ in range(2):
        assert "1 analysed, 0 reused, 0 failed" in batch("a.fif --std").stdout
    assert pd.read_csv("table.csv").filter(like="_std").size == ROW.size


def test_failures_are_reported_and_the_others_finish():
    Path("junk.fif").write_text("not a recording")
    make_raw(EVENTS).drop_channels("Fz").save("odd_raw.fif")
    make_raw(EVENTS).pick([3, 2, 1, 0]).save("turned_raw.fif", fmt="double")
    result = batch("odd_raw.fif a.fif junk.fif absent.fif b.fif turned_raw.fif")
    assert result.exit_code == 1 and "3 analysed, 0 reused, 3 failed" in result.stdout
    errors = [line for line in result.stderr.splitlines() if line.startswith("Error")]
    for name, line in zip(["junk", "absent", "odd_raw"], errors, strict=True):
        assert f"{name}.fif" in line
    assert_table({"a.fif": 1, "b.fif": 2, "turned_raw.fif": 1})


def test_only_what_changed_is_redone():
    assert "2 analysed, 0 reused" in batch("a.fif b.fif").stdout
    assert "0 analysed, 2 reused" in batch("b.fif a.fif").stdout
    before = Path("b.fif").stat()
    save("b.fif", 3)
    os.utime("b.fif", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "1 analysed, 1 reused" in batch("a.fif b.fif").stdout
    [stored] = Path("table-responses").glob("a-*.npz")
    stored.write_bytes(stored.read_bytes()[:300])
    assert "1 analysed, 1 reused" in batch("a.fif b.fif").stdout
    assert_table({"a.fif": 1, "b.fif": 3})
    assert "2 analysed, 0 reused" in batch("a.fif b.fif --alpha 1").stdout


def test_companion_and_event_files_count_as_input():
    raw = annotate(make_raw(EVENTS, stim=False), EVENTS[:, 0], EVENTS[:, 2].astype(str))
    mne.export.export_raw("c.vhdr", raw, verbose="error")
    event_table(EVENTS).to_csv("e.csv", index=False)
    for arguments, name, edit in [
        ("c.vhdr", "c.eeg", lambda data: data[12:] + data[:12]),
        ("c.vhdr", "c.vmrk", lambda data: data[: data.rindex(b"Mk")]),
        ("c.eeg", "c.vhdr", lambda data: data.replace(b",0.1,", b",0.5,")),
        ("a.fif --events e.csv", "e.csv", lambda data: data.replace(b"low", b"x", 1)),
    ]:
        batch(arguments)
        assert "1 reused" in batch(arguments).stdout
        Path(name).write_bytes(edit(Path(name).read_bytes()))
        assert "1 analysed" in batch(arguments).stdout


def test_warnings_are_repeated_for_reused_results():
    make_raw(np.c_[np.arange(0, 4000, 20), np.ones((200, 2), int)]).save("even_raw.fif")
    first, second = batch("even_raw.fif"), batch("even_raw.fif")
    assert "1 reused" in second.stdout and first.stderr == second.stderr
    assert first.stderr.startswith("Warning: even_raw.fif: ")


def test_an_edited_or_foreign_table_is_kept():
    batch("a.fif")
    edited = Path("table.csv").read_text() + "my labels"
    Path("table.csv").write_text(edited)
    result = batch("a.fif")
    assert result.exit_code == 1 and "--overwrite" in result.stderr
    assert "Nothing was written" in batch("absent.fif --overwrite").stdout
    assert Path("table.csv").read_text() == edited
    assert batch("a.fif --overwrite").exit_code == 0
    assert_table({"a.fif": 1})


def test_names_stay_text():
    save("=a.fif")
    batch("=a.fif --event-id 1")
    assert Path("table.csv").read_text().splitlines()[1].startswith('"\'=a.fif",')


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.fif ./a.fif", "listed twice"),
        ("empty", "no BIDS recording"),
        ("a.fif b.fif --events e.csv", "2 recordings but 1 event files"),
        ("a.fif b.fif --tmax -1", "Every recording: --tmax -1"),
        ("a.fif --out t.xlsx", "name it .csv"),
        ("a.fif --waves brainstem", "waves must be one of"),
        ("a.fif b.fif --waves abr --no-fit-intercept --tmax 0.3", "for --waves abr"),
        ("a.fif -j 0", "1 or more"),
        ("a.fif --event-column type", "but no event file"),
    ],
)
def test_mistakes_take_one_line(arguments, message):
    Path("empty").mkdir()
    result = batch(arguments)
    assert result.exit_code and message in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_a_bids_folder_brings_its_tables():
    first, second = Path("study/sub-01/eeg"), Path("study/sub-02/ses-b/eeg")
    for folder in (first, second, Path("study/derivatives/sub-01/eeg")):
        folder.mkdir(parents=True)
    save("study/derivatives/sub-01/eeg/sub-01_task-x_eeg.fif")
    save(first / "sub-01_task-x_eeg.fif")
    event_table(EVENTS).to_csv("study/task-x_events.tsv", sep="\t", index=False)
    Path("study/task-y_events.tsv").write_text("another task")

    events = random_events(seed=5)
    eeg = make_raw(events).get_data("eeg")
    eeg[:, 1000:1200] = 1e-3
    raw = make_raw(events, eeg=eeg, first_samp=77)
    raw.set_channel_types({"STI": "eeg"}, on_unit_change="ignore")
    raw.save(second / "sub-02_ses-b_task-x_eeg.fif", fmt="double")
    table = event_table(events)
    table.loc[len(table)] = 5.0, 1.0, "BAD_cough"
    table.to_csv(second / "sub-02_ses-b_task-x_events.tsv", sep="\t", index=False)
    (second / "sub-02_ses-b_channels.tsv").write_text(
        "name\ttype\tstatus\nCz\tEEG\tgood\nFz\tEEG\tbad\nSTI\tTRIG\tn/a\n"
    )

    result = batch("study --event-id low --event-id high")

    assert result.exit_code == 0 and "'Fz' is marked bad" in result.stderr
    table = pd.read_csv("table.csv", dtype={"sub": str}).fillna("")
    assert table[["sub", "ses"]].to_numpy().tolist() == [["01", ""], ["02", "b"]]
    np.testing.assert_allclose(table.filter(like="/"), [ROW, ROW], 0, 1e-12)


def test_bad_spans_are_not_guessed_in_another_unit():
    table = event_table(EVENTS)
    table.loc[len(table)] = 5.0, 1.0, "bad"
    table.assign(onset=1000 * table["onset"]).to_csv(
        "events.tsv", sep="\t", index=False
    )
    assert "in seconds" in batch("a.fif --events events.tsv --onset-unit ms").stderr


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.slow
def test_a_killed_batch_resumes():
    os.mkfifo("c.csv")  # reading it blocks, so the batch cannot finish
    command = [sys.executable, "-m", "skaep", "batch", *QUICK.split()]
    process = subprocess.Popen(
        [*command, "a.fif", "c.csv", "b.fif", "-j", "2"], start_new_session=True
    )
    try:
        deadline = time.monotonic() + 120
        while len(list(Path().glob("table-responses/[!.]*.npz"))) < 2:
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert not Path("table.csv").exists()
    save("c.fif", 3)
    assert "1 analysed, 2 reused" in batch("a.fif c.fif b.fif").stdout
    assert_table({"a.fif": 1, "c.fif": 3, "b.fif": 2})
