"""OpenBCI, Mind Monitor and EGI files, written here from their layouts."""

import struct

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from wiring import marks

from skaep import RecordingWarning
from skaep.adapters.eeg.spans import run_starts
from skaep.io import read_recording

N = 1500
EEG = np.random.default_rng(0).normal(0, 20, (N, 4)).round(2)


def openbci(path, version, rows=range(N)):
    lines = ["%OpenBCI Raw EEG Data", "%Sample Rate = 250.0 Hz"]
    if version > 3:
        lines.append("%Number of channels = 4")
    if version > 4:
        names = ", ".join(f"EXG Channel {i}" for i in range(4))
        lines.append(
            f"Sample Index, {names}, Other, Other, Digital Channel 0 (D11), "
            "Timestamp, Marker Channel, Timestamp (Formatted)"
        )
    if version == 4:
        lines.append(",".join(["0.0"] * 10))
    for i in rows:
        ms = 40 * (i // 10)  # the dongle delivers ten samples at a time
        clock, unix = f"12:00:{ms / 1000:06.3f}", 1_600_000_000_000 + ms
        ends = {3: [], 4: [clock, unix], 6: [unix / 1000, float(i == 70) * 3, clock]}
        cells = [i % 256, *(EEG[i] + 9000), 0.04, 0.4, int(i == 90), *ends[version]]
        lines.append(", ".join(map(str, cells)))
    path.write_text("\n".join(lines))
    return path


@pytest.mark.parametrize("version", [3, 4, 6])
def test_openbci_needs_no_options(tmp_path, version):
    raw = read_recording(openbci(tmp_path / "a.txt", version))
    assert (raw.info["sfreq"], len(raw.annotations)) == (250, 0)
    assert_allclose(raw.get_data("eeg").T, (EEG + 9000) * 1e-6)


def test_openbci_markers_and_lost_packets(tmp_path):
    path = openbci(tmp_path / "a.txt", 6, np.delete(range(N), [255, 600, 601]))
    with pytest.warns(RecordingWarning, match="jump 2 time"):
        raw = read_recording(path)
    assert run_starts(raw).tolist() == [0, 255, 599]
    assert mne.find_events(raw).tolist() == [[70, 0, 3]]
    path = openbci(path, 6)
    raw = read_recording(path, marker="Digital Channel 0 (D11)")
    assert mne.find_events(raw).tolist() == [[90, 0, 1]]


def mind_monitor(path, sfreq):
    lines = ["TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,AUX_RIGHT,HeadBandOn,Elements"]
    events = {0: "/muse/event/connected", 200: "/Marker/1", 300: "/muse/elements/blink"}
    for i in range(N):
        stamp = np.datetime64("2020-01-01 10:00:00.000") + round(1000 * i / sfreq)
        stamp = str(stamp).replace("T", " ")
        if i in events:
            lines.append(f"{stamp},,,,,,{events[i]}")
        lines.append(f"{stamp},0.5,{EEG[i, 0] + 800},{EEG[i, 1] + 800},{EEG[i, 2]},1")
    path.write_text("\n".join(lines))
    return path


def test_mind_monitor(tmp_path):
    raw = read_recording(mind_monitor(tmp_path / "a.csv", 255.6))
    assert (raw.info["sfreq"], marks(raw)) == (256, [(200, "/Marker/1")])
    assert_allclose(raw.get_data("eeg").T, (EEG[:, :2] + 800) * 1e-6)
    with pytest.raises(ValueError, match=r"Mind Monitor .* Constant"):
        read_recording(mind_monitor(tmp_path / "a.csv", 1), sfreq=256)


def test_egi_simple_binary(tmp_path):
    lines = np.zeros((N, 2))
    lines[[100, 900], 0] = lines[[0, 700], 1] = 1
    head = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 0, 0, 0, 0, 500, 4, 1, 0, 0, N, 2)
    samples = np.c_[EEG, lines].astype(">f4").tobytes()
    (tmp_path / "a.RAW").write_bytes(head + b"stndepoc" + samples)
    raw = read_recording(tmp_path / "a.RAW")
    assert_allclose(raw.get_data("eeg").T, EEG * 1e-6, rtol=1e-6)
    assert marks(raw) == [(100, "stnd"), (900, "stnd")]
    assert (run_starts(raw).tolist(), raw.ch_names[4:]) == ([0, 700], ["stnd"])


@pytest.mark.parametrize(("bits", "full"), [(16, 5000), (12, 400), (24, 5000)])
def test_egi_in_converter_units(tmp_path, bits, full):
    step = full / 2**bits
    version, dtype = (2, ">i2") if bits <= 16 else (4, ">f4")
    date = 2020, 1, 1, 0, 0, 0, 0
    head = struct.pack(">i6hi5hih", version, *date, 500, 4, 1, bits, full, N, 1)
    samples = np.c_[np.rint(EEG / step), np.arange(N) == 100].astype(dtype).tobytes()
    (tmp_path / "a.raw").write_bytes(head + b"stnd" + samples)
    raw = read_recording(tmp_path / "a.raw")
    assert not raw.preload
    assert_allclose(raw.get_data("eeg").T, EEG * 1e-6, atol=step * 1e-6)
    assert mne.find_events(raw, "stnd").tolist() == [[100, 0, 1]]
