import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from studies import LEVELS, TIMES, series

from skaep.io import read_averages

MICROVOLTS = 1e6 * np.array(list(series().values()))
COLUMNS = pd.DataFrame(MICROVOLTS.T, columns=[f"{x} dB" for x in LEVELS])
TIMED = COLUMNS.set_index(pd.Index(1e3 * TIMES, name="Time (ms)")).reset_index()
ROWS = pd.DataFrame({"Freq(Hz)": 8000, "Level(dB)": LEVELS}).join(
    pd.DataFrame(MICROVOLTS)
)
CSV = TIMED.to_csv(index=False)


def check(averages, tmin=0.0):
    assert [one.level for one in averages] == list(LEVELS)
    assert_allclose([one.data[0] for one in averages], 1e-6 * MICROVOLTS, atol=1e-12)
    assert_allclose(averages[0].times, TIMES + tmin, atol=5e-6)


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "a.txt").write_text(text, encoding)
        return tmp_path / "a.txt"

    return write


FORMS = {
    "plain": (CSV, {"unit": "uV"}),
    "stated unit": (CSV.replace(" dB", " dB SPL (µV)"), {}),
    "row of units": (
        CSV.replace(" (ms)", "").replace("\n", "\nms" + ",uV" * 5 + "\n", 1),
        {},
    ),
    "title": ("Mouse 7, 10 dB, 80 dB\n\n" + CSV.upper(), {"unit": "µV"}),
    "semicolons": (TIMED.to_csv(index=False, sep=";", decimal=","), {"unit": "uV"}),
    "row numbers": (TIMED.to_csv(sep="\t"), {"unit": "uV"}),
    "remarks": (TIMED.assign(Remarks="seen").to_csv(index=False), {"unit": "uV"}),
    "bare levels": (CSV.replace(" dB", ""), {"unit": "uV"}),
    "no times": (COLUMNS.to_csv(index=False), {"unit": "uV", "sfreq": 12_500}),
    "rows": (ROWS.to_csv(index=False), {"unit": "uV", "sfreq": 12_500}),
    "timed rows": (
        ROWS.rename(columns=dict(enumerate(f"{1e3 * t:.2f}" for t in TIMES))).to_csv(),
        {"unit": "uV"},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_averages(save, form):
    text, options = FORMS[form]
    check(
        read_averages(save(text, "utf-16" if form == "title" else "utf-8"), **options)
    )


@given(st.sampled_from([1, 1e3, 1e6]), st.integers(-30, 30), st.integers(0, 3))
def test_times_tell_their_unit_even_when_rounded(save, per_second, first_lag, digits):
    times = ((TIMES + first_lag * TIMES[1]) * per_second).round(
        5 + digits - round(np.log10(per_second))
    )
    text = COLUMNS.set_index(pd.Index(times, name="time")).to_csv()
    check(read_averages(save(text), unit="uV"), first_lag * TIMES[1])


def test_headers_give_tones_and_may_repeat(save):
    text = CSV.replace("10 dB,20 dB,40 dB", "8kHz20dB,8kHz20dB.1,8kHz20dB")
    averages = read_averages(save(text), unit="uV")[:3]
    assert {(x.frequency, x.level, x.variant) for x in averages} == {(8000, 20, "")}


def test_each_sheet_of_a_workbook_is_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"notes": ["anaesthetised"]}).to_excel(book, sheet_name="About")
        for name in ("8 kHz left", "m2"):
            TIMED.to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)
    averages = read_averages(tmp_path / "a.xlsx", unit="uV")
    check(averages[:5])
    found = [(one.frequency, one.ear, one.subject) for one in averages[::5]]
    assert found == [(8000, "left", None), (None, None, "m2")]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CSV, {}, "does not state its unit.*unit='uV'"),
        (CSV, {"unit": "V"}, "has the wrong unit"),
        (ROWS.to_csv(), {"unit": "uV"}, "does not state its sampling rate"),
        (TIMED.drop(index=50).to_csv(index=False), {}, "evenly after 3.92"),
        (TIMED.assign(EOG=1.5).to_csv(index=False), {}, "'EOG' names no level"),
        (TIMED.mask(TIMED.iloc[9, 2] == TIMED).to_csv(index=False), {}, "line 11"),
    ],
    ids=["unit", "wrong unit", "rate", "lost row", "stray column", "gap"],
)
def test_what_is_not_stated_is_asked_for(save, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_averages(save(text), **options)


@pytest.mark.parametrize(
    ("name", "varied"),
    [
        ("dB atten", "an attenuation"),
        ("dB masker", "the level of a masker"),
        ("dB masked", None),
    ],
)
def test_decibels_that_are_no_levels(save, name, varied):
    assert read_averages(save(CSV.replace("dB", name)), unit="uV")[0].varied == varied


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.xls", "spreadsheet in another format"),
        ("a.mat", "MATLAB"),
        ("a.awf", "BioSig worksheet"),
        ("a.xlsx", "cannot be read as an Excel workbook"),
        ("a.dat", "is no TDT, EPL or IHS file"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, name, message):
    (tmp_path / name).write_bytes(bytes(range(256)))
    with pytest.raises(ValueError, match=message):
        read_averages(tmp_path / name)
