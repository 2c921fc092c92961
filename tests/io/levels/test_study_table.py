from pathlib import Path

import pandas as pd
import pytest

from skaep.io.levels.conditions import Condition
from skaep.io.levels.study_table import read_study_table

TABLE = """file,event,level,frequency,ear,subject
day1.bdf,,,,left,m7
,1,42.5,8 kHz,,
,2,-10,click,,
day1,2,,,right,
"""


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE.replace("subject\n", "subject\n,,dB SPL,kHz,,\n"), "utf-8"),
        (TABLE.replace("frequency", "stimulus"), "utf-8"),
        ("My levels\n\n" + TABLE.upper().replace("M7", "m7"), "utf-16"),
        (TABLE.replace(",", ";").replace("42.5", "42,5"), "utf-8-sig"),
        (TABLE.replace("frequency", "Freq (kHz)").replace("8 kHz", "8"), "cp1252"),
        (TABLE.replace("level", "Level (dB SPL)").replace(",1,", ",1.0,"), "cp1252"),
    ],
)
def test_tables_as_users_save_them(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_text(text, encoding)
    table, day = read_study_table(tmp_path / "t.csv"), Path("data/day1.bdf")
    assert table.of_file(day).lookup(["1"])[0] == Condition(42.5, 8000, "left", "m7")
    assert table.of_file(day).lookup(["Stimulus/S  2"])[0] == Condition(
        -10, 0, "right", "m7"
    )
    assert table.of_file(Path("monday1.bdf")).lookup(["3"])[0] == Condition()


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
        read_study_table(tmp_path / "t.csv").of_file(Path("a.bdf")).lookup(["1"])


def test_other_columns_are_carried_by_file_and_by_subject(tmp_path):
    rows = {"File": ["a", ""], "Animal": ["007", "7"], "Visit": ["pre", ""]}
    rows |= {"Group": ["", "=KO"], "Weight (g)": [21.5, None]}
    pd.DataFrame(rows).replace("=KO", "'=KO").to_excel(tmp_path / "t.xlsx", index=False)
    table = read_study_table(tmp_path / "t.xlsx")
    condition, others = table.of_file(Path("a.arf")).lookup()
    assert (condition.subject, condition.visit) == ("007", "pre")
    assert others == {"Weight (g)": "21.5"}
    assert table.about(condition) == {"group": "=KO"}
    assert table.about(Condition(subject="8")) == {}
