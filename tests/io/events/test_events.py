import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skaep import RecordingWarning, RSLSDRegressor, make_design
from skaep.io import read_events

CLEAN = "onset,duration,trial_type\n0.5,0,tône\n1.2506,0,click\n2.0004,0,tône\n"
EXPECTED = [(500, "tône"), (1251, "click"), (2000, "tône")]
MARKERS = """Brain Vision Data Exchange Marker File, Version 1.0
[Marker Infos]
; Mk0=Stimulus,S  9,5,1,0
Mk1=New Segment,,1,1,0,0
Mk2=Stimulus,S  1,101,1,0
Mk3=Bad Interval,,150,20,0
Mk4=Comment,left\\1 loud,201,1,0
"""


@pytest.fixture
def read(tmp_path):
    """Save a file, and read it as a list of (sample, name)."""

    def save_and_read(content, name="events.csv", sfreq=1000.0, **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return named(*read_events(path, sfreq, **options))

    return save_and_read


def named(events, event_id):
    names = {code: name for name, code in event_id.items()}
    return [(sample, names[code]) for sample, _, code in events.tolist()]


VARIANTS = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
    },
    "windows": CLEAN.encode("cp1252"),
    "decomposed": CLEAN.replace("ô", "o\u0302"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs, decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "headers": CLEAN.replace("onset", " ONSET ").replace("trial_type", "Trial Type"),
    "title": 'Subject 12, "left" ear\nTime,12:00\n\n' + CLEAN,
    "padded title": "Events,,\n,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "n/a": CLEAN.replace(",0,", ",n/a,") + "n/a,n/a,n/a\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "unsorted": "onset,trial_type\n2.0004,tône\n0.5,tône\n1.2506,click",
    "index": ",onset,type\n0,0.5,tône\n1,1.2506,click\n2,2.0004,tône",
    "milliseconds": 'Onset [ms],type\n500,tône\n"1,250.6",click\n"2,000.4",tône',
    "samples": "sample,type\n500,tône\n1251,click\n2000,tône",
    "unit from samples": "time,sample,type\n500,500,tône\n1251,1251,click\n2e3,,tône",
    "no header": "0.5\ttône\n1.2506\tclick\n2.0004\ttône\n",
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_untidy_table_gives_the_clean_result(read, variant):
    assert read(VARIANTS[variant]) == EXPECTED


@given(
    samples=st.lists(st.integers(0, 10**8), min_size=1, max_size=20, unique=True),
    sfreq=st.sampled_from([256.0, 600.614990234375, 14_700.0, 48_000.0]),
    separator=st.sampled_from("\t;,"),
    label=st.text("abé,;\" '", min_size=1, max_size=5).map("x{}x".format),
)
def test_reads_what_pandas_writes(read, samples, sfreq, separator, label):
    table = pd.DataFrame({"onset": np.divide(samples, sfreq), "duration": 0})
    text = table.assign(trial_type=label).to_csv(
        sep=separator, decimal="," if separator == ";" else "."
    )
    assert read(text, sfreq=sfreq) == [(sample, label) for sample in sorted(samples)]


def test_other_code_page_is_asked_for(read):
    content = "onset,type\n0.5,щелчок\n".encode("cp1251")
    with pytest.warns(RecordingWarning, match="encoding="):
        read(content)
    assert read(content, encoding="cp1251") == [(500, "щелчок")]


def test_one_type_in_two_spellings_is_reported(read):
    with pytest.warns(RecordingWarning, match="'Tône' and 'tône'"):
        read(CLEAN + "3,0,Tône")
    with pytest.warns(RecordingWarning, match="not UTF-8"):
        read(CLEAN.encode() + "3,0,tône".encode("cp1252"))


def test_duplicates_go_but_other_events_on_the_sample_stay(read):
    with pytest.warns(RecordingWarning, match="1 duplicate"):
        events = read("onset,type\n0.5,b\n0.5,a\n0.5,b\n0.5001,b\n")
    assert events == [(500, "b"), (500, "a"), (500, "b")]


def test_row_without_a_type_is_reported(read):
    with pytest.warns(RecordingWarning, match="line 5"):
        assert read(CLEAN + "3.5,0,n/a\n") == EXPECTED


@pytest.mark.parametrize("header", ["onset", "time", "latency"])
def test_ambiguous_unit_is_asked_for(read, header):
    text = f"{header}\n500\n1000\n"
    with pytest.raises(ValueError, match="is ambiguous"):
        read(text)
    for unit, first in {"s": 10**6, "ms": 1000, "samples": 500}.items():
        assert read(text, sfreq=2000.0, unit=unit)[0] == (first, "event")


@pytest.mark.parametrize("origin", [0, 1, 7000])
def test_sample_column_refines_onsets_printed_to_the_millisecond(read, origin):
    samples = np.cumsum(np.random.default_rng(0).integers(300, 600, 1000)).tolist()
    rows = "".join(f"{s / 20_000:.3f},{s + origin}\n" for s in samples)
    events = read("onset,sample\n" + rows, sfreq=20_000.0, first_samp=7000)
    assert [sample - 7000 for sample, _ in events] == samples


def test_sample_column_counted_from_one_does_not_shift_events(read):
    assert read("onset,sample\n0.5,129\n1,257", sfreq=256.0)[0] == (128, "event")


def test_sample_column_at_another_rate_is_reported(read):
    text = "onset,sample\n0.5,250\n1.5,750\n"
    with pytest.warns(RecordingWarning, match="runs at 500 Hz"):
        assert read(text)[0] == (500, "event")
    assert read(text, unit="samples")[0] == (250, "event")


def test_columns_can_be_chosen(read):
    text = "Sound.Started,trial_type,Ear\n0.5,a,left\n1.5,a,right\n"
    events = read(text, onset_column="sound.started", column="ear")
    assert events == [(500, "left"), (1500, "right")]


def test_unused_distinctions_are_reported(read):
    with pytest.warns(RecordingWarning, match="'value' tells 2 apart"):
        read("onset,trial_type,value\n0.5,tone,1\n1.5,tone,2\n")
    with pytest.warns(RecordingWarning, match="Ear"):
        read("onset,Ear\n0.5,left\n1.5,right\n")


def test_codes_saved_as_floats_are_kept(tmp_path):
    (tmp_path / "a.csv").write_text("onset,code\n0.5,10.0\n1.5,2.0\n")
    assert read_events(tmp_path / "a.csv", 100.0)[1] == {"2": 2, "10": 10}


def test_first_samp_is_added_to_tables_and_markers(read):
    assert read(CLEAN, first_samp=40)[0] == (540, "tône")
    assert read(MARKERS, "a.vmrk", first_samp=40) == [
        (140, "Stimulus/S  1"),
        (240, "Comment/left, loud"),
    ]


@pytest.mark.parametrize("name", ["a.eve", "a-eve.txt", "a-eve.fif", "a-eve.fif.gz"])
def test_mne_files_include_first_samp(tmp_path, name):
    written = np.array([[1040, 0, 7], [1300, 0, 2]])
    mne.write_events(tmp_path / name, written)
    events, event_id = read_events(tmp_path / name, 1000.0, first_samp=1000)
    assert_array_equal(events, written)
    assert event_id == {"2": 2, "7": 7}


def test_markers_at_another_rate_are_reported(read, tmp_path):
    (tmp_path / "a.vhdr").write_text("SamplingInterval=200\n")
    with pytest.warns(RecordingWarning, match="5000 Hz"):
        read(MARKERS, "a.vmrk")


@pytest.mark.filterwarnings("ignore:Invalid tag")
@pytest.mark.parametrize(
    ("content", "name", "options", "message"),
    [
        ("", "a.csv", {}, "empty"),
        ("onset,type\n", "a.csv", {}, "no events"),
        ("when,what\n1,a\n", "a.csv", {}, "no column of onsets"),
        ("0,5\n1,5\n", "a.csv", {}, "no column of onsets"),
        ("10 1 1\n20 1 1\n", "a.txt", {}, "no column of onsets"),
        ("onset,type\n1,a\nsoon,b\n", "a.csv", {}, "line 3: 'soon'"),
        ("onset,type\n1,a\ninf,b\n", "a.csv", {}, "line 3: 'inf'"),
        ("onset_s\n1e300\n", "a.csv", {}, "too large"),
        ("onset,type\n1,5,a\n", "a.csv", {}, "line 2: 3 fields"),
        ('onset,type\n1,"a\n2,b\n', "a.csv", {}, "never closed"),
        ("onset_ms\ttype\n1,250\ta\n", "a.tsv", {}, "decimals or thousands"),
        ("sample;gain\n1.250;0,5\n", "a.csv", {}, "decimals or thousands"),
        ("onset,onset\n1,2\n", "a.csv", {}, "2 columns named"),
        ("onset_ms\n1\n", "a.csv", {"unit": "s"}, "contradicts"),
        (CLEAN, "a.csv", {"column": "ear"}, "no column 'ear'; choose from"),
        (b"PK\3\4\0\0\0\1", "a.xlsx", {}, "cannot be read as an Excel workbook"),
        (b"\0\1\2\3", "a.csv", {}, "not a text file"),
        (b"rubbish", "a-eve.fif", {}, "cannot be read as an MNE event file"),
        ("10 0 1\n20 0\n", "a.eve", {}, "line 2"),
        (MARKERS + "Mk5=Stimulus,S  1", "a.vmrk", {}, "line 8"),
        (MARKERS, "a.vmrk", {"column": "value"}, "for tables only"),
    ],
)
def test_bad_file_is_named_in_one_line(read, content, name, options, message):
    with pytest.raises(ValueError, match=message) as error:
        read(content, name, **options)
    assert name in str(error.value)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    "options", [{"sfreq": 0}, {"unit": "h"}, {"first_samp": 0.5}, {"encoding": "x"}]
)
def test_bad_argument_is_named(read, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read(CLEAN, **options)


@pytest.mark.filterwarnings("ignore:.*2016 duplicate")
@pytest.mark.parametrize(
    ("dataset", "sfreq", "column", "n_events"),
    [
        ("ds000248", 600.615, "trial_type", 320),
        ("ds003061", 256.0, "value", 863),
        ("ds005131", 500.0, "trial_type", 2016),
        ("ds005340", 10_000.0, "trial_type", 810),
    ],
)
def test_published_bids_tables(data_dir, dataset, sfreq, column, n_events):
    (path,) = (data_dir / "event_files").glob(f"{dataset}*")
    table = pd.read_csv(path, sep="\t").drop_duplicates()
    events = named(*read_events(path, sfreq))
    assert events == list(zip(table["sample"], table[column], strict=True))
    assert len(events) == n_events


@pytest.mark.parametrize(
    "name", ["eve.eve", "eve.fif", "eve-old-style.eve", "mpr-eve.eve"]
)
def test_published_mne_files(data_dir, name):
    folder = data_dir / "event_files"
    events, _ = read_events(folder / f"mne_test-{name}", 600.615, first_samp=25_800)
    assert_array_equal(events, mne.read_events(folder / "mne_test-eve.fif"))


@pytest.mark.parametrize("name", ["mne_test", "sub-05_task-matchingpennies_eeg"])
def test_published_markers(data_dir, name):
    path = data_dir / "event_files" / f"{name}.vmrk"
    assert named(*read_events(path, 5000.0)) == [
        (round(marker["onset"] * 5000), marker["description"])
        for marker in mne.read_annotations(path, sfreq=5000.0)
        if not marker["description"].startswith("New Segment")
    ]


@pytest.mark.parametrize("first_samp", [0, 7000])
def test_planted_response_survives_an_untidy_file_and_a_crop(tmp_path, first_samp):
    onsets = np.cumsum(np.random.default_rng(0).integers(20, 60, 200))
    response, eeg = np.hanning(81) * 1e-5, np.zeros(9000)
    eeg[onsets] = 1
    info = mne.create_info(1, 1000.0, "eeg")
    raw = mne.io.RawArray([np.convolve(eeg, response)], info, first_samp=first_samp)
    rows = "".join(f"{onset - 0.4:.1f};click;0\r\r\n" * 2 for onset in onsets)
    text = "Run 1\nOnset (ms); Trial Type; Value\n" + rows.replace(".", ",")
    (tmp_path / "a.csv").write_bytes(text.encode("utf-16"))
    with pytest.warns(RecordingWarning, match="200 duplicate"):
        events, event_id = read_events(tmp_path / "a.csv", 1000, first_samp=first_samp)
    design = make_design(raw.crop(tmin=(onsets[0] - 5) / 1000), events, event_id)
    model = RSLSDRegressor(0, 0.08, 1000).fit(design.X, design.y)
    assert_allclose(model.response_[0, 0], response, atol=1e-11)


@pytest.mark.parametrize(
    ("header", "event_id"),
    [("trial_type", {"80": 1, "40": 2}), ("trigger", {"40": 40, "80": 80})],
)
def test_numbers_are_names_unless_their_column_holds_codes(tmp_path, header, event_id):
    (tmp_path / "e.csv").write_text(f"onset,{header},value\n0.5,80,1\n1.5,40,2\n")
    assert read_events(tmp_path / "e.csv", 100, column=header)[1] == event_id
