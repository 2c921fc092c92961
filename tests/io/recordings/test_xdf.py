"""XDF files, written here from their layout."""

import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from wiring import advised, found, heard, marks

from skaep import RecordingWarning
from skaep.adapters.eeg.spans import run_starts
from skaep.io import read_recording

N = 1500
EEG = np.random.default_rng(0).normal(0, 20, (N, 4)).round(2)


def chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def stream(number, name, kind, rate, times, rows, channels=(), offset=0.0, lag=""):
    """Return a stream's chunks. Its own clock is ``offset`` behind the recorder's."""
    is_text = isinstance(rows[0][0], str)
    described = "".join(
        f"<channel><label>{label}</label><unit>{unit}</unit><type>{type_}</type></channel>"
        for label, unit, type_ in channels
    )
    header = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}"
        f"</nominal_srate><channel_count>{len(rows[0])}</channel_count><channel_format>"
        f"{'string' if is_text else 'double64'}</channel_format><desc><channels>"
        f"{described}</channels><synchronization><offset_mean>{lag}</offset_mean>"
        "</synchronization></desc></info>"
    )
    samples = struct.pack("<IBI", number, 4, len(rows))
    for time, row in zip(times, rows, strict=True):
        samples += struct.pack("<Bd", 8, time - offset)
        if is_text:
            samples += b"".join(bytes([1, len(cell)]) + cell.encode() for cell in row)
        else:
            samples += np.asarray(row, "<f8").tobytes()
    return (
        chunk(2, struct.pack("<I", number) + header.encode())
        + chunk(3, samples)
        + chunk(4, struct.pack("<Idd", number, times[0] - offset, offset))
    )


@pytest.fixture
def xdf(tmp_path):
    pytest.importorskip("pyxdf")

    def save(*streams):
        header = chunk(1, b"<info><version>1.0</version></info>")
        (tmp_path / "a.xdf").write_bytes(b"XDF:" + header + b"".join(streams))
        return tmp_path / "a.xdf"

    return save


TIMES = 5000 + np.arange(N) / 250.3
CHANNELS = [
    ("Cz", "microvolts", "EEG"),
    ("Stirn", "millivolts", "EEG"),
    ("Right AUX", "", "EEG"),
    ("eye", "microvolts", "EOG"),
]


def test_xdf_markers_follow_the_stamps_through_drift_jitter_and_a_gap(xdf):
    times = TIMES + 0.4 * (np.arange(N) >= 800)
    stamps = times + np.random.default_rng(0).normal(0, 2e-3, N)
    at = [times[100], times[799] + 0.2, times[1400]]
    path = xdf(
        stream(1, "cues", "Markers", 0, at, [["a"], ["lost"], ["b"]], offset=77.0),
        stream(2, "amp", "EEG", 250, stamps, EEG * [1, 1e-3, 1, 1], CHANNELS),
        stream(3, "port", "Events", 0, times[[900, 905]], [[4.0], [0.0]]),
        stream(4, "head", "Mocap", 250, times, EEG),
    )
    with pytest.warns(RecordingWarning, match="jump 1 time|1 of 5 markers") as shown:
        raw = read_recording(path)
    assert (len(shown), raw.info["sfreq"]) == (2, 250)
    assert marks(raw) == [(100, "a"), (900, "4"), (905, "0"), (1400, "b")]
    assert run_starts(raw).tolist() == [0, 800]
    assert raw.get_channel_types() == ["eeg", "eeg", "misc", "eog"]
    assert_allclose(raw.get_data().T, EEG * [1e-6, 1e-6, 1, 1e-6])


def test_xdf_streams_are_chosen_by_name(xdf):
    path = xdf(
        stream(1, "one", "EEG", 250, TIMES, EEG, CHANNELS[:1]),
        stream(2, "two", "EEG", 250, TIMES, 2 * EEG),
        stream(3, "left", "Markers", 0, TIMES[[10]], [["1"]]),
        stream(4, "right", "Markers", 0, TIMES[[20]], [["1"]]),
    )
    with pytest.raises(ValueError, match="streams 'one', 'two'"):
        read_recording(path)
    raw = read_recording(path, stream="two")
    assert_allclose(raw.get_data("eeg").T, EEG * 2e-6)
    assert marks(raw) == [(10, "left/1"), (20, "right/1")]
    raw = read_recording(path, channels="Cz", marker="right")
    assert_allclose(raw.get_data("eeg").T, EEG[:, :1] * 1e-6)
    assert marks(raw) == [(20, "1")]


def test_xdf_faults_are_reported(xdf, monkeypatch):
    with pytest.warns(RecordingWarning, match="declares 500 Hz"):
        raw = read_recording(xdf(stream(1, "amp", "EEG", 500, TIMES, EEG)))
    assert raw.info["sfreq"] == 250
    cut = stream(2, "cues", "Markers", 0, TIMES[:9], [["a"]] * 9)[:-60]
    path = xdf(stream(1, "amp", "EEG", 250, TIMES, EEG), cut)
    with pytest.warns(RecordingWarning, match="damaged"):
        read_recording(path)
    monkeypatch.setitem(sys.modules, "pyxdf", None)
    with pytest.raises(ValueError, match=r"skaep\[xdf\]"):
        read_recording(path)


AMP = stream(1, "amp", "EEG", 250, TIMES, EEG)
ROWS = np.arange(50, 1450, 35) + np.random.default_rng(0).integers(0, 9, 40)


def beside_eeg(xdf, rate, times, values, kind="Markers", **options):
    rows = np.reshape(values, (len(times), -1)).tolist()
    return read_recording(
        xdf(AMP, stream(2, "port", kind, rate, times, rows)), **options
    )


@pytest.mark.parametrize("rate", [0, 1, 7, 250, 1000])
@pytest.mark.parametrize(
    "codes", [[0], [1], [0, 0, 0, 1], [3, 3, -3], [2**40, 2**40 + 1], ["a", "a", "b"]]
)
def test_every_marker_is_an_event_whatever_the_declared_rate(xdf, rate, codes):
    codes = np.resize(codes, len(ROWS))
    raw = beside_eeg(xdf, rate, TIMES[ROWS], codes)
    assert marks(raw) == [*zip(ROWS, codes.astype(str), strict=True)]


@pytest.mark.parametrize("rate", [0, 83.4])
@pytest.mark.parametrize("codes", [[1], [0, 1], [1, 2], [1] * 99 + [2] * 99])
def test_fast_and_steady_clicks_are_no_line(xdf, rate, codes):
    raw = beside_eeg(xdf, rate, TIMES[::3], np.resize(codes, N // 3))
    assert [row for row, _ in marks(raw)] == [*range(0, N, 3)]


def test_markers_with_no_text_or_no_telling_name(xdf):
    assert found(beside_eeg(xdf, 0, TIMES[ROWS], [""] * 40)) == {"port": [*ROWS]}
    assert found(beside_eeg(xdf, 100, TIMES[ROWS], [2] * 40, "Data")) == {"2": [*ROWS]}
    assert not marks(beside_eeg(xdf, 250, TIMES, np.rint(EEG), "Data"))
    sound = stream(2, "Stimulus", "Audio", 250, TIMES, EEG[:, :1])
    assert read_recording(xdf(AMP, sound)).ch_names == ["Ch1", "Ch2", "Ch3", "Ch4"]


@pytest.mark.parametrize("marker", [None, "port"])
@pytest.mark.parametrize(("rest", "noise"), [(0, 0), (-1, 0), (255, 0), (0, 0.02)])
@pytest.mark.parametrize(
    ("step", "rate"), [(0.25, 1000), (0.25, 0), (1, 250), (4, 62.5)]
)
def test_a_sampled_line_is_read_as_a_stimulus_channel(
    xdf, step, rate, rest, noise, marker
):
    rows, positions = ROWS // 4 * 4, np.arange(0, N, step)
    line = np.where(np.isin(positions, rows), 3, rest)
    line = line + np.random.default_rng(0).normal(0, noise, len(line))
    raw = beside_eeg(xdf, rate, TIMES[0] + positions / 250.3, line, marker=marker)
    assert marks(raw) == [(row, "3") for row in rows]
    assert found(raw) == {"3": [*rows]}


def test_lines_of_text_and_of_several_channels(xdf):
    on = np.isin(np.arange(N), ROWS)
    assert found(beside_eeg(xdf, 250, TIMES, np.where(on, "a", ""))) == {"a": [*ROWS]}
    raw = beside_eeg(xdf, 250, TIMES, np.c_[on, 2 * np.roll(on, 9)])
    assert found(raw) == {"0/2": [*ROWS + 9], "1/0": [*ROWS]}


def test_the_remedy_for_a_doubtful_line_works(xdf):
    line = np.isin(np.arange(N), [*ROWS, *ROWS + 1, *ROWS + 3, *ROWS + 4])
    _, (message,) = heard(beside_eeg, xdf, 250, TIMES, 1.0 * line)
    (marker,), (seconds, _) = (advised(message, k) for k in ("marker", "min_duration"))
    raw = beside_eeg(xdf, 250, TIMES, 1.0 * line, marker=marker)
    assert found(raw, min_duration=seconds) == {"1": [*ROWS]}


@pytest.mark.parametrize(
    ("of_eeg", "of_markers", "shift"),
    [("0.04", "", 10), ("", "2e-2", -5), ("0,04", "0.04", 0)],
)
def test_stated_lags_are_taken_out(xdf, of_eeg, of_markers, shift):
    path = xdf(
        stream(1, "amp", "EEG", 250, TIMES, EEG, lag=of_eeg),
        stream(2, "cues", "Markers", 0, TIMES[[100]], [["a"]], lag=of_markers),
    )
    assert marks(read_recording(path)) == [(100 + shift, "a")]


def test_a_lag_that_is_no_number_is_reported(xdf):
    with pytest.warns(RecordingWarning, match="'30 ms' of 'amp' was not applied"):
        read_recording(xdf(stream(1, "amp", "EEG", 250, TIMES, EEG, lag="30 ms")))


def test_eeg_streams_of_one_name(xdf):
    path = xdf(AMP, stream(2, "amp", "EEG", 250, TIMES + 50, 2 * EEG))
    for asked in (None, "amp", "other"):
        _, (message,) = heard(read_recording, path, stream=asked)
        assert "'amp#1', 'amp#2'" in message
        assert advised(message, "stream") == ["amp#1"]
    for factor in (1, 2):
        raw = read_recording(path, stream=f"amp#{factor}")
        assert_allclose(raw.get_data().T, EEG * factor * 1e-6)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([20, 40], {"cues#1/1": [10, 30], "cues#2/1": [20, 40]}),
        ([40, 50], {"cues/1": [10, 30, 40, 50]}),
    ],
)
def test_marker_streams_of_one_name_at_once_or_in_turn(xdf, rows, expected):
    first = stream(2, "cues", "Markers", 0, TIMES[[10, 30]], [["1"]] * 2)
    path = xdf(AMP, first, stream(3, "cues", "Markers", 0, TIMES[rows], [["1"]] * 2))
    assert found(read_recording(path)) == expected
    assert found(read_recording(path, marker="cues")) == expected
    assert found(read_recording(path, marker="cues#2")) == {"1": rows}


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize(
    "described",
    [
        ("triggerStream", "", "EEG"),
        ("TRG", "microvolts", "EEG"),
        ("Ch9", "code", "EEG"),
        ("Ch9", "", "Stim"),
    ],
)
def test_a_trigger_channel_is_no_eeg(xdf, described, noise):
    line = 2 * np.isin(np.arange(N), ROWS) + noise * EEG[:, 0] / 20
    path = xdf(stream(1, "amp", "EEG", 250, TIMES, np.c_[line, EEG], [described]))
    raw = read_recording(path)
    assert_allclose(raw.get_data("eeg").T, EEG * 1e-6)
    assert found(raw) == {"2": [*ROWS]}


@pytest.mark.parametrize(
    ("label", "unit", "size", "is_eeg", "warns"),
    [
        ("AccX", "", 20, False, False),
        ("MagZ", "microvolts", 20, False, False),
        ("Ch5", "g", 20, False, False),
        ("X", "deg/s", 20, False, False),
        ("Ch5", "", 0.1, False, True),
        ("Ch5", "", 0.4, True, False),
        ("Ch5", "", 1e5, True, False),
    ],
)
def test_motion_is_known_by_name_unit_or_size(xdf, label, unit, size, is_eeg, warns):
    described = [*((f"Ch{k}", "", "EEG") for k in range(4)), (label, unit, "EEG")]
    rows = np.c_[EEG, EEG[:, 0] * size / 20]
    path = xdf(stream(1, "amp", "EEG", 250, TIMES, rows, described))
    raw, messages = heard(read_recording, path)
    assert (raw.get_channel_types().count("eeg"), len(messages)) == (4 + is_eeg, warns)


@pytest.mark.parametrize(("scale", "size"), [(1, 0.02), (1e-6, 0.02)])
def test_motion_among_channels_that_have_no_description(xdf, scale, size):
    rows = np.c_[EEG * scale, EEG[:, :3] * size / 20]
    described = [(f"Unknown{k}", "", "") for k in range(7)]
    path = xdf(stream(1, "data", "Data", 250, TIMES, rows, described))
    with pytest.warns(RecordingWarning, match="Not taken: 'Unknown4', 'Unknown5'"):
        assert_allclose(read_recording(path).get_data("eeg").T, EEG * 1e-6)


def test_the_unit_that_is_advised_overrides_the_streams(xdf):
    described = [(f"Ch{k}", "microvolts", "EEG") for k in range(4)]
    path = xdf(stream(1, "amp", "EEG", 250, TIMES, EEG * 1e-6, described))
    (unit,) = advised(*heard(read_recording, path)[1], "unit")
    assert_allclose(read_recording(path, unit=unit).get_data().T, EEG * 1e-6)
