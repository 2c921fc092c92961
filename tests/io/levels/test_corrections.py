import pytest

from skaep.io.levels.corrections import read_corrections

HEAD = "subject,stimulus,level,wave,latency,corrected,automatic_latency,present\n"
ROWS = [
    f"007,8 kHz,{10 * i},V,0.00{7 - i}123,False,0.00{7 - i}123,True\n" for i in range(6)
]
CLEAN = HEAD + "".join(ROWS)
EDITED = CLEAN.replace("0.007123,F", "0.0075,F")


def read(tmp_path, text):
    (tmp_path / "waves.csv").write_text(text)
    found = read_corrections(tmp_path / "waves.csv")
    return {
        (key.series.subject, key.level): str(one.value) for key, one in found.items()
    }


@pytest.mark.parametrize(
    ("text", "latency"),
    [
        (EDITED, "0.0075"),
        (EDITED.replace(",", ";").replace(".", ",").replace("007;", "7;"), "0.0075"),
        (EDITED.replace("123,F", "1,F"), "0.0075"),  # saved with four decimals
        (CLEAN.replace("0.007123,F", "0.007,F"), "0.007"),
        (CLEAN.replace("0.007123,False", "0.007123,WAHR"), "0.007123"),
        (CLEAN.replace("0.007123,F", ",F"), "nan"),
        (CLEAN.replace("True", "False", 1), "nan"),
        (CLEAN.replace("0.007123,False", "Auto,True"), "None"),
    ],
)
def test_only_the_edited_row_is_a_correction(tmp_path, text, latency):
    assert read(tmp_path, CLEAN) == {}
    assert read(tmp_path, text) == {("7", "0"): latency}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + ROWS[0], "line 8: .* repeats line 2"),
        (CLEAN.replace("automatic_", "old_"), "has lost one of the columns"),
        (CLEAN.replace("0.007123,F", "late,F"), "line 2: 'late'"),
    ],
)
def test_unreadable_edits_are_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


THRESHOLDS = """stimulus,threshold,lower,upper,status,automatic_threshold,corrected
click,32.5,30,40,within,32.5,False
"""


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        ("click,32.5", "click,45", "45.0"),
        ("click,32.5", "click,", "nan"),
        ("click,32.5", "click,NR", "nan"),
        ("within", "above", "nan"),
        ("click,32.5", "click,auto", "None"),
        ("False", "TRUE", "32.5"),
    ],
)
def test_an_edited_threshold_is_a_correction(tmp_path, old, new, value):
    def thresholds(text):
        (tmp_path / "t.csv").write_text(text)
        found = read_corrections(tmp_path / "t.csv").items()
        return [str(one.value) for place, one in found if place.what == "threshold"]

    assert thresholds(THRESHOLDS) == []
    assert thresholds(THRESHOLDS.replace(old, new)) == [value]
