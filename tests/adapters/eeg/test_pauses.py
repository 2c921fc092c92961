"""Each format's mark of a pause, in files that MNE itself has read."""

import struct

import mne
import numpy as np
import pytest
from planted import (
    CHANNELS,
    SFREQ,
    annotate,
    assert_recovered,
    deconvolve,
    make_raw,
    names_of,
    random_events,
)
from scipy.io import savemat

from skaep import RecordingWarning, make_design

LENGTHS = [1400, 1000, 1200]
STARTS = [0, 1400, 2400]
PARTS = [random_events(n, seed) for seed, n in enumerate(LENGTHS)]
EVENTS = np.concatenate(
    [p + np.array([s, 0, 0]) for p, s in zip(PARTS, STARTS, strict=True)]
)
RUNS = [make_raw(p, n, offset=n * 1e-7) for p, n in zip(PARTS, LENGTHS, strict=True)]
DATA = np.hstack([run.get_data() for run in RUNS])


def run_starts(raw, **keywords):
    return np.flatnonzero(
        np.diff(make_design(raw, reference=[], **keywords).runs, prepend=-1)
    ).tolist()


def write_records(path, kind, status=None, notes=None):
    """Write EDF or BDF in records of one second, at 10 nV a count."""
    width = 3 if path.suffix == ".bdf" else 2
    signals = dict(zip(CHANNELS, DATA[:3] * 1e8, strict=True))
    if status is not None:
        signals["Status"] = status
    rows = [(name, "", "uV", -327, 327, -32700, 32700, "", 200, "") for name in signals]
    if notes:
        label = f"{path.suffix[1:].upper()} Annotations"
        rows.append((label, "", "", -1, 1, -32768, 32767, "", 400, ""))
    head = [("0", 8), ("X X X X", 80), ("X", 80), ("01.01.20", 8), ("10.00.00", 8)]
    head += [(256 * (len(rows) + 1), 8), (kind, 44), (18, 8), (1, 8), (len(rows), 4)]
    for k, size in enumerate([16, 80, 8, 8, 8, 8, 8, 80, 8, 32]):
        head += [(row[k], size) for row in rows]
    content = "".join(str(value).ljust(size) for value, size in head).encode()
    for record in range(18):
        for values in signals.values():
            counts = np.rint(values[200 * record :][:200]).astype("<i4")
            content += counts.view("u1").reshape(-1, 4)[:, :width].tobytes()
        if notes:
            content += notes[record].encode().ljust(400 * width, b"\0")
    path.write_bytes(content)
    return path


def biosemi(folder):
    epoch = np.isin(np.arange(3600) // 50 * 50, STARTS)
    status = DATA[3] + 2**16 * epoch + 2**20
    return mne.io.read_raw(write_records(folder / "a.bdf", "24BIT", status))


def discontinuous(folder, suffix=".edf"):
    late = np.repeat([0.25, 3.6, 64.0], [7, 5, 6])
    notes = [f"+{record + late[record]:g}\x14\x14\0" for record in range(18)]
    for row, name in zip(EVENTS[:, 0], names_of(EVENTS), strict=True):
        notes[row // 200] += f"+{row / SFREQ + late[row // 200]:.4f}\x14{name}\x14\0"
    notes[6] += "+8\x14low\x14\0"  # within the first pause
    notes[15] += "+79\x150.5\x14BAD_move\x14\0"
    path = write_records(folder / f"a{suffix}", f"{suffix[1:].upper()}+D", notes=notes)
    return mne.io.read_raw(path, verbose="error")


def test_biosemi(tmp_path):
    raw = biosemi(tmp_path)
    assert_recovered(deconvolve(raw, reference=[]), atol=1e-8)
    assert len(raw.annotations) == 0
    raw.save(tmp_path / "a_raw.fif")
    assert run_starts(mne.io.read_raw(tmp_path / "a_raw.fif")) == STARTS
    assert run_starts(raw.copy().pick("eeg"), events=EVENTS) == STARTS
    both = mne.concatenate_raws([raw.copy().crop(8), raw.copy().crop(0, 9)])
    assert run_starts(both) == [0, 800, 2000, 3400]


def test_a_trigger_line_on_bit_16_is_no_pause(tmp_path):
    status = DATA[3] + 2**16 * (np.arange(3600) % 40 < 5)
    raw = mne.io.read_raw(write_records(tmp_path / "a.bdf", "24BIT", status))
    assert run_starts(raw) == [0]


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize("preload", [False, True])
def test_discontinuous_edf(tmp_path, suffix, preload):
    raw = discontinuous(tmp_path, suffix)
    before = (raw.load_data() if preload else raw).annotations.copy()
    design = make_design(raw)
    assert design.X.sum(axis=1).nonzero()[0].tolist() == EVENTS[:, 0].tolist()
    assert np.flatnonzero(design.sample_weight == 0).tolist() == [*range(3000, 3100)]
    assert_recovered(deconvolve(raw), atol=1e-8)
    assert raw.annotations == before


def test_discontinuous_edf_as_the_user_changed_it(tmp_path):
    raw = discontinuous(tmp_path)
    raw.annotations.rename({"low": "soft"})
    raw.annotations.delete(np.flatnonzero(raw.annotations.description == "high"))
    raw = annotate(raw, 2001, "BAD_mine", 10).crop(5)
    design = make_design(raw)
    rows = EVENTS[(EVENTS[:, 2] == 1) & (EVENTS[:, 0] >= 1000), 0] - 1000
    assert design.feature_names == ["soft"]
    assert design.X.indices.tolist() == rows.tolist()
    assert np.flatnonzero(design.sample_weight == 0)[0] == 1001


def test_events_that_were_read_on_the_clock_of_a_discontinuous_edf(tmp_path):
    raw = discontinuous(tmp_path)
    with pytest.warns(RecordingWarning, match=r"EDF\+D, with 2 pause"):
        make_design(raw, mne.events_from_annotations(raw)[0])


@pytest.mark.parametrize("kind", ["boundary", -99.0])
@pytest.mark.parametrize("row", [1400, 1401])
def test_eeglab(tmp_path, kind, row):
    listed = [(1.0, 100.0, 0.0), (kind, row + 0.5, 700.0), (1.0, 2000.0, 0.0)]
    fields = {"data": DATA[:3] * 1e6, "nbchan": 3.0, "pnts": 3600.0, "trials": 1.0}
    fields |= {"srate": SFREQ, "xmin": 0.0, "xmax": 18.0}
    fields["chanlocs"] = np.array([(name,) for name in CHANNELS], [("labels", "O")])
    names = ["type", "latency", "duration"]
    fields["event"] = np.array(listed, [(name, "O") for name in names])
    savemat(tmp_path / "a.set", {"EEG": fields})
    raw = mne.io.read_raw(tmp_path / "a.set", verbose="error")
    assert run_starts(raw) == [0, row]
    assert len(make_design(raw).feature_names) == 1


@pytest.mark.parametrize("preload", [False, True])
def test_neuroscan(tmp_path, preload):
    header, start = bytearray(900), 900 + 3 * 75
    struct.pack_into("<H4xH", header, 370, 3, 200)
    struct.pack_into("<I", header, 864, 3600)
    struct.pack_into("<I", header, 886, start + 3600 * 6)
    for name in CHANNELS:
        header += struct.pack("<10s9xff32xf8xf", name.encode(), 1, 1, 204.8, 0.01)
    listed = [(1, 0, 100), (0, 0xE0, 1400), (1, 0, 2000), (0, 0xB0, 2400)]
    table = b"".join(
        struct.pack("<HBBi", code, 0, flags, start + 6 * row)
        for code, flags, row in listed
    )
    counts = np.rint(DATA[:3].T * 1e8).astype("<i2").tobytes()
    path = tmp_path / "a.cnt"
    path.write_bytes(header + counts + struct.pack("<Bii", 1, len(table), 0) + table)
    raw = mne.io.read_raw_cnt(path, preload=preload, verbose="error")
    design = make_design(raw)
    assert (run_starts(raw), design.feature_names) == (STARTS, ["1"])
    assert np.flatnonzero(design.sample_weight == 0).tolist() == [1399, 2399]
    np.testing.assert_allclose(design.y.T, DATA[:3], rtol=0, atol=1e-8)


def test_persyst(tmp_path):
    np.rint(DATA[:3].T * 1e8).astype("<i2").tofile(tmp_path / "a.dat")
    (tmp_path / "a.lay").write_text(
        "[FileInfo]\nFile=a.dat\nSamplingRate=200\nCalibration=0.01\nWaveformCount=3\n"
        "DataType=0\n[ChannelMap]\nCz=1\nFz=2\nPz=3\n[SampleTimes]\n0=100\n600=103.01\n"
        "1400=120\n2400=300.5\n[Patient]\nSex=m\nHand=r\nBirthDate=01/02/80\n"
        "TestDate=01/02/2020\nTestTime=10:00:00\n[Comments]\n"
    )
    raw = mne.io.read_raw(tmp_path / "a.lay", verbose="error")
    assert run_starts(raw, events=EVENTS) == STARTS


@pytest.mark.parametrize(
    ("description", "suffix", "is_join"),
    [
        ("DC Correction/", None, True),
        ("Comment/EDGE boundary", None, True),
        ("32766", ".gdf", True),
        ("impedance", ".cnt", True),
        ("32766", None, False),
        ("edge", None, False),
        ("edge 4 kHz", None, False),
        ("new segments", None, False),
    ],
)
def test_descriptions(tmp_path, description, suffix, is_join):
    raw = annotate(mne.io.RawArray(DATA, RUNS[0].info).pick("eeg"), 50, "tone")
    if suffix:
        (tmp_path / f"a{suffix}").touch()
        raw.filenames = [tmp_path / f"a{suffix}"]
    design = make_design(annotate(raw, 1400, description))
    assert design.runs.max() == is_join
    assert (description in design.feature_names) != is_join


@pytest.mark.parametrize(("length", "starts"), [(20, [0]), (300, [0, 1101])])
def test_a_skipped_span_is_never_data_and_a_long_one_is_a_pause(length, starts):
    raw = annotate(mne.io.RawArray(DATA, RUNS[0].info), 1100.5, "BAD_ACQ_SKIP", length)
    weights = make_design(raw, EVENTS, reject_by_annotation=False).sample_weight
    assert np.flatnonzero(weights == 0).tolist() == [*range(1101, 1101 + length)]
    assert run_starts(raw, events=EVENTS) == starts
