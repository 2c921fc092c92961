from pathlib import Path

import pytest

from skaep.io.recordings.folders import recordings_in


@pytest.mark.parametrize(
    ("recordings", "others"),
    [
        ("A.BDF b.vhdr c.set d_raw.fif.gz", "b.eeg b.vmrk c.fdt ._A.BDF notes.txt"),
        ("a.fif", "a-ave.fif a-epo.fif a-eve.fif a.mat old/b.fif"),
        ("ann/a.edf bo/1/a.edf", "ages.csv .trash/a.edf derivatives/a.edf"),
        ("a.csv b.txt", "a_events.csv README.txt labels.csv table.csv"),
        ("pilot.edf sub-1_task-a_eeg.edf", "sub-1_task-a_events.tsv"),
        ("sub-1/eeg/sub-1_eeg.edf", "stray.edf sub-1/meg/sub-1_meg.fif"),
    ],
)
def test_a_folder_gives_its_recordings_and_nothing_else(tmp_path, recordings, others):
    for name in f"{recordings} {others}".split():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    found = recordings_in(tmp_path, [tmp_path / "table.csv"])
    assert found == [tmp_path / name for name in recordings.split()]


def test_a_recording_may_be_a_folder(tmp_path):
    (tmp_path / "a.mff").mkdir()
    for path in (tmp_path, tmp_path / "a.mff"):
        assert recordings_in(path) == [tmp_path / "a.mff"]
    assert recordings_in(Path("absent.fif")) == [Path("absent.fif")]
