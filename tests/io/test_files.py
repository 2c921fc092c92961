import csv
import os

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skaep.io.files import atomic_path, check_folder
from skaep.io.text.text_files import write_csv


@pytest.fixture(params=["links", "no links"])
def path(request, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError("this drive has no hard links")

    if request.param == "no links":
        monkeypatch.setattr(os, "link", refuse)
    return tmp_path / "a.txt"


def test_the_file_appears_only_when_whole(path):
    with atomic_path(path) as scratch:
        scratch.write_text("new")
        assert not path.exists()
    assert (path.read_text(), [*path.parent.iterdir()]) == ("new", [path])
    (path.parent / "plain").touch()
    assert path.stat().st_mode == (path.parent / "plain").stat().st_mode


@pytest.mark.parametrize("name", ["a-ave.fif", "é" * 120 + "-ave.fif"])
def test_the_scratch_file_is_beside_the_target_and_never_stays(tmp_path, name):
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / name) as scratch:
        scratch.write_text("half")
        assert (scratch.parent, scratch.name[-8:]) == (tmp_path, "-ave.fif")
        raise KeyboardInterrupt
    assert not [*tmp_path.iterdir()]


def test_a_file_that_appears_meanwhile_is_kept(path):
    with pytest.raises(FileExistsError), atomic_path(path) as scratch:
        scratch.write_text("mine")
        path.write_text("theirs")
    assert (path.read_text(), [*path.parent.iterdir()]) == ("theirs", [path])


def test_impossible_places(tmp_path):
    with pytest.raises(IsADirectoryError), atomic_path(tmp_path, overwrite=True):
        pass
    missing = tmp_path / "missing" / "a"
    with (
        pytest.raises(FileNotFoundError, match=r"folder .*missing"),
        atomic_path(missing),
    ):
        pass
    check_folder(missing)
    missing.parent.touch()
    with pytest.raises(NotADirectoryError, match="missing is a file"):
        check_folder(missing)


@given(st.text("=+-@\t\r\n ,;\"'aµ1", min_size=1), st.floats(allow_nan=False))
def test_csv_keeps_text_as_text_and_numbers_exact(tmp_path, text, number):
    table = pd.DataFrame({text: [text], "number": [number]})
    write_csv(table, tmp_path / "a.csv", overwrite=True)
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
        (header, _), (cell, written) = csv.reader(file)
    assert header == cell
    assert cell in (text, f"'{text}")
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))
    assert float(written) == number
    assert table.iloc[0, 0] == text
