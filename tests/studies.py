"""A mouse's ABR, made without skaep.simulate, and the files that rigs save it in."""

import struct
from pathlib import Path

import mne
import numpy as np

PERIOD, N_LAGS = 80e-6, 120
TIMES = PERIOD * np.arange(N_LAGS)
LEVELS = (10, 20, 40, 60, 80)
LOUD = np.array([1.4, 2.3, 3.1, 4.1, 5.3]) / 1e3  # waves I to V at 80 dB
DAY, MARCH_13 = 86_400, 1_678_701_600  # seconds; 2023-03-13 at 10:00 UTC


def latencies(level, delay=0.0, slope=8e-6):
    return LOUD + delay + slope * (80 - level)


def mouse(level, threshold=30, *, delay=0.0, slope=8e-6, sizes=None, times=TIMES):
    """Return volts: each wave is a peak and then a trough, and grows with level."""
    after = times - latencies(level, delay, slope)[:, None]
    shapes = np.exp(-((after / 2.2e-4) ** 2)) - 0.7 * np.exp(
        -(((after - 4e-4) / 2.6e-4) ** 2)
    )
    sizes = np.array([1, 0.6, 0.8, 0.7, 0.4] if sizes is None else sizes)
    return 1e-6 * max(level - threshold, 0) / 25 * sizes @ shapes


def series(threshold=30, seed=0, levels=LEVELS, noise=4e-8, **shape):
    """Return each level's noisy average."""
    rng = np.random.default_rng(seed)
    return {
        x: mouse(x, threshold, **shape) + rng.normal(0, noise, N_LAGS) for x in levels
    }


def evokeds(averages):
    info = mne.create_info(["Cz"], 1 / PERIOD, "eeg")
    return [mne.EvokedArray([x], info, comment=f"{k} dB") for k, x in averages.items()]


def arf_bytes(groups, names=("Freq", "Level")):
    """Pack (subject, Unix time, [(variables, volts), ...]) as BioSigRZ does."""
    body, places = b"", []
    for subject, time, records in groups:
        places.append(8811 + len(body))
        head = bytearray(626)
        struct.pack_into("<h16s", head, 4, len(records), subject.encode("cp1252"))
        for i, name in enumerate(names):
            struct.pack_into("15s", head, 320 + 15 * i, name.encode())
        body += head
        for variables, volts in records:
            timing = 0, 1e3 * PERIOD * len(volts), 1e6 * PERIOD, 99, 20
            fields = 0, 0, time, 1, 1, 1, b"\0", len(volts), *timing, 1, 512, 0, time, 0
            padded = [*variables, *[0] * (10 - len(variables))]
            body += struct.pack("<hhqhhBcHfffffhhhqq10f", *fields, *padded)
            body += struct.pack("<f32x", -1) * 10 + volts.astype("<f4").tobytes()
    count = sum(len(records) for _, _, records in groups)
    opening = struct.pack(
        "<3h200i", 1, len(groups), count, *places, *[0] * (200 - len(places))
    )
    return opening.ljust(8811, b"\0") + body


def save_arf(path, subject, tones, time=MARCH_13):
    """Save {hertz: series} of one subject."""
    records = [((hz, x), one) for hz, each in tones.items() for x, one in each.items()]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(arf_bytes([(subject, time, records)]))


def save_tdt(path, subject, tones):
    """Save the same as a CSV export, which has no date."""
    names = "Sub. ID,No. Avgs,Freq(Hz),Level(dB),Samp. Per.,No. Samps.,O.S. Time"
    lines = [f"{names},Data(uv)...,{','.join(map(str, range(N_LAGS)))}"]
    for hz, each in tones.items():
        for level, volts in each.items():
            samples = ",".join(f"{1e6 * x:.3f}" for x in volts)
            lines.append(f"{subject},512,{hz},{level},80,{N_LAGS},0,,{samples}")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text("\n".join(lines), encoding="utf-8")
