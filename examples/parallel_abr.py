"""A real parallel ABR: five tone frequencies at once, at eleven levels.

The responses to the five tones overlap, and are deconvolved together. `LevelSeries`
then finds a threshold for each frequency.

    python examples/parallel_abr.py FOLDER

FOLDER holds ``Example_Voltage_And_Triggers_0.mat`` to ``..._100.mat``, from "Example
Data" in the public repository PawichayaS/pABR (commit 8222e1c). Each is 25 s of one
channel, with 1,000 overlapping tone pips at each frequency.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy import io

import skaep

LEVELS = range(0, 101, 10)
TONES = {f"{khz} kHz": code for code, khz in enumerate((1, 2, 4, 8, 16), 1)}
DELAY = 0.092  # seconds from a trigger to its sound, which skaep finds below


def read(folder: Path, level: int) -> tuple[mne.io.RawArray, np.ndarray]:
    """Return a level's recording, and the onsets of each frequency."""
    held = io.loadmat(folder / f"Example_Voltage_And_Triggers_{level}.mat")
    volts = 1e-3 * held["voltage"].reshape(1, -1)  # the unit is not stated
    raw = mne.io.RawArray(volts, mne.create_info(["EEG"], 44_100, "eeg"))
    return raw, held["triggers"].astype(int) - 1


def analyse(
    raw: mne.io.RawArray, onsets: np.ndarray, **options: object
) -> skaep.Responses:
    codes = np.repeat(list(TONES.values()), onsets.shape[1])
    events = np.unique(np.c_[onsets.ravel(), 0 * codes, codes], axis=0)
    return skaep.deconvolve(raw, events, TONES, 0, 0.012, **options)


def error_power(raw: mne.io.RawArray, noise: str, seed: int) -> float:
    """Fit onsets that have nothing to do with the EEG, so that all is error."""
    onsets = np.random.default_rng(seed).integers(raw.n_times, size=(5, 1000))
    responses = analyse(raw, onsets, noise=noise, assess=False)
    return np.mean([evoked.data**2 for evoked in responses.values()])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parallel_abr", type=Path, metavar="FOLDER")
    folder = parser.parse_args().parallel_abr
    mne.set_log_level("ERROR")
    # The first fit is meant to go wrong, and random onsets can all but coincide.
    warnings.simplefilter("ignore", skaep.SkaepWarning)
    recordings = {level: read(folder, level) for level in LEVELS}

    print("Without the delay:", analyse(*recordings[80]).quality.warnings[0], "\n")

    print("| Level (dB SPL) | colored (dB) | adaptive (dB) |\n| ---: | ---: | ---: |")
    for level in (0, 10, 20):
        white, *weighted = (
            np.mean([error_power(recordings[level][0], noise, k) for k in range(8)])
            for noise in ("white", "colored", "adaptive")
        )
        print(
            "| {} | {:.1f} | {:.1f} |".format(level, *10 * np.log10(white / weighted))
        )

    fits = [
        analyse(*both, delay=DELAY, noise="adaptive") for both in recordings.values()
    ]
    figure, axes = plt.subplots(1, 5, figsize=(14, 6), layout="constrained")
    print()
    for tone, ax in zip(TONES, axes, strict=True):
        series = skaep.LevelSeries(0.001, 0.011).fit(fits, LEVELS, response=tone)
        print(f"{tone}: threshold {series.threshold_:.0f} dB SPL")
        series.plot(ax=ax)
        ax.set_title(f"{tone}\n{ax.get_title('left')}", loc="left")
    figure.savefig("parallel_abr.png", dpi=110)
