"""Measure the memory that deconvolve needs for a long file, and for a tenth of it.

Usage: python examples/benchmarks/long_recording.py [--minutes 60] [--folder DIR]
       python examples/benchmarks/long_recording.py --minutes 50 --one-channel

Writes a BrainVision recording of 16 channels and a trigger channel at 16,384 Hz
(2 GB an hour on disk; its EEG is 7.5 GB as float64), deconvolves it in a new
process, and removes it. Needs Linux or macOS.

With --one-channel it has one at 8 kHz, and the presets are tried. Only a long job
loads Numba, which adds to the peak; SKAEP_KERNELS=numpy leaves that out.
"""

import argparse
import multiprocessing
import resource
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import mne
import numpy as np

import skaep

STEP = 1e-8  # volts per unit in the file
CASES = {
    "defaults": {},
    "adaptive": {"noise": "adaptive"},
    "low-pass and rejection": {"h_freq": 3000, "reject": 200e-6},
}
PRESETS = {"defaults": {}, "abr": {"preset": "abr"}, "pathway": {"preset": "pathway"}}


def write_recording(folder: Path, seconds: int, sfreq: int, n_channels: int) -> Path:
    """Plant responses 30 to 60 ms apart in white noise, a second at a time."""
    truth = skaep.simulate.pathway_response(np.arange(sfreq + 1) / sfreq)
    rng = np.random.default_rng(0)
    onsets = skaep.simulate.jittered_onsets(
        seconds, sfreq, (0.03, 0.06), random_state=0
    )
    pending = np.zeros(2 * sfreq)
    with (folder / "long.eeg").open("wb") as file:
        for start in range(0, seconds * sfreq, sfreq):
            rows = onsets[(onsets >= start) & (onsets < start + sfreq)] - start
            for row in rows:
                pending[row : row + len(truth)] += truth
            block = rng.integers(-500, 501, (sfreq, n_channels + 1), np.int16)
            block += np.rint(pending[:sfreq, None] / STEP).astype(np.int16)
            block[:, -1] = np.isin(np.arange(sfreq), rows)
            block.astype("<i2").tofile(file)
            pending = np.r_[pending[sfreq:], np.zeros(sfreq)]
    channels = [f"Ch{k}=E{k},,{STEP},V" for k in range(1, n_channels + 1)]
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *("[Common Infos]", "DataFile=long.eeg", "MarkerFile=long.vmrk"),
        *("DataFormat=BINARY", "DataOrientation=MULTIPLEXED"),
        *(f"NumberOfChannels={n_channels + 1}", f"SamplingInterval={1e6 / sfreq}"),
        *("[Binary Infos]", "BinaryFormat=INT_16"),
        *("[Channel Infos]", *channels, f"Ch{n_channels + 1}=Trigger,,1,V"),
    ]
    (folder / "long.vhdr").write_text("\n".join(header))
    (folder / "long.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    )
    return folder / "long.vhdr"


def measure(path: Path, settings: dict[str, Any]) -> str:
    raw = mne.io.read_raw(path, verbose="error")
    raw.set_channel_types({"Trigger": "stim"}, on_unit_change="ignore")
    start = time.perf_counter()
    evoked = skaep.deconvolve(raw, **settings)["1"]
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    row = f"{evoked.nave:,} | {peak / 1e6:.0f} | {seconds:.0f}"
    if "preset" in settings:  # its band is not the planted response's
        return f"{row} | -"
    truth = skaep.simulate.pathway_response(evoked.times)
    return f"{row} | {1e6 * np.sqrt(np.mean((evoked.data - truth) ** 2)):.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--folder", default=tempfile.gettempdir())
    parser.add_argument("--one-channel", action="store_true")
    arguments = parser.parse_args()
    sfreq, n_channels, cases = (
        (8000, 1, PRESETS) if arguments.one_channel else (16_384, 16, CASES)
    )
    needed = arguments.minutes * 60 * sfreq * (n_channels + 1) * 2
    if shutil.disk_usage(arguments.folder).free < 1.5 * needed:
        parser.error(f"{arguments.folder} has no room for {needed / 1e9:.1f} GB")

    print("| Minutes | Settings | Events | Peak (MB) | Time (s) | RMS error (uV) |")
    print("| --- " * 6 + "|")
    fresh = multiprocessing.get_context("spawn")
    for minutes in (arguments.minutes / 10, arguments.minutes):
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            path = write_recording(Path(folder), round(60 * minutes), sfreq, n_channels)
            for case, settings in cases.items():
                with ProcessPoolExecutor(1, fresh) as process:
                    result = process.submit(measure, path, settings).result()
                print(f"| {minutes:g} | {case} | {result} |", flush=True)


if __name__ == "__main__":
    main()
