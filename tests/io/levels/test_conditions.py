import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skaep.io.levels.conditions import (
    Condition,
    event_condition,
    file_condition,
    read_condition_table,
    stimulus_name,
)

TABLE = """file,event,level,frequency,ear,subject
day1.bdf,,,,left,m7
,1,42.5,8 kHz,,
,2,-10,click,,
day1,2,,,right,
"""


@pytest.mark.parametrize(
    ("name", "expected", "others"),
    [
        ("40 dB", (40,), ""),
        ("8kHz-40dB", (40, 8000), ""),
        ("500 Hz/-10 dB/R", (-10, 500, "right"), ""),
        ("left_ear_0,5kHz_42,5dB_rare", (42.5, 500, "left"), "rare"),
        ("16k/level=30/pos", (30, 16000), ""),
        ("Click 21Hz 60dB", (60, 0), "21hz"),
        ("no sound", (-math.inf,), "no sound"),
        ("control/40dB", (40,), "control"),
        ("tone 40dB/masker 60dB", (), "tone masker"),
    ],
)
def test_event_names(name, expected, others):
    assert event_condition(name) == (Condition(*expected), others)


def test_file_names():
    assert file_condition("TEMP-03-05db.TXT") == Condition(5)
    assert file_condition("sub-a1_L_4kHz_right.bdf") == Condition(
        None, 4000, "right", "a1"
    )


@given(st.integers(-40, 260), st.integers(100, 99_000), st.sampled_from("/_ "))
def test_a_written_name_reads_back(halves, hertz, mark):
    name = f"{stimulus_name(hertz)}{mark}{halves / 2:g} dB"
    assert event_condition(name)[0] == Condition(halves / 2, hertz)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        ("My levels\n\n" + TABLE.upper().replace("M7", "m7"), "utf-16"),
        (TABLE.replace(",", ";").replace("42.5", "42,5"), "utf-8-sig"),
        (TABLE.replace("frequency", "Freq (kHz)").replace("8 kHz", "8"), "cp1252"),
        (TABLE.replace("level", "Level (dB SPL)").replace(",1,", ",1.0,"), "cp1252"),
    ],
)
def test_tables_as_users_save_them(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_text(text, encoding)
    table, day = read_condition_table(tmp_path / "t.csv"), Path("data/day1.bdf")
    assert table.lookup(day, ["1"]) == Condition(42.5, 8000, "left", "m7")
    assert table.lookup(day, ["Stimulus/S  2"]) == Condition(-10, 0, "right", "m7")
    assert table.lookup(Path("monday1.bdf"), ["3"]) == Condition()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("42.5", "loud"), "line 3: 'loud' in column 'level' is not a"),
        (TABLE + ",1,50,,,", "line 6: an earlier row says otherwise"),
        (TABLE + ",,50,,,", "line 6: the row names no file or event"),
        ("level,ear\n40,left", "is not a table of levels"),
    ],
)
def test_faulty_tables_are_refused(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_condition_table(tmp_path / "t.csv").lookup(Path("a.bdf"), ["1"])
