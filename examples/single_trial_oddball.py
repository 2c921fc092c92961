"""Denoise single trials of an auditory oddball, with filters learnt on other runs.

Each run in turn is denoised by a filter fitted on the other five. These responses
prove too weak for the filters to help.

Run as ``python examples/single_trial_oddball.py DATA``. DATA/auditory_oddball holds six
runs recorded by the muselsl authors.
"""

import argparse
import warnings
from pathlib import Path

import mne
import numpy as np
from sklearn.metrics import roc_auc_score

from skaep import GSADenoiser, SDEMDenoiser, SkaepWarning, SRMDenoiser, denoise_epochs

# A longer baseline would hold the previous tone's response.
TMIN, TMAX, SFREQ = -0.2, 0.6, 256
EVENT_ID = {"standard": 1, "deviant": 2}
PEAK = (0.36, 0.42)


def read_run(path: Path) -> mne.Epochs:
    raw = mne.io.read_raw_fif(path, preload=True).filter(1, 30)
    events = mne.find_events(raw)
    return mne.Epochs(
        raw,
        events,
        EVENT_ID,
        TMIN,
        TMAX,
        baseline=None,
        picks=["TP9", "TP10"],
        reject={"eeg": 100e-6},
        preload=True,
    )


def describe(name: str, runs: list[mne.Epochs]) -> None:
    """Print the size, spread and usefulness of the trials' late peak."""
    epochs = mne.concatenate_epochs(runs)
    peaks = epochs.get_data(units="uV", tmin=PEAK[0], tmax=PEAK[1]).mean(axis=(1, 2))
    deviant = epochs.events[:, 2] == EVENT_ID["deviant"]
    print(
        f"{name:<22}{peaks[deviant].mean():>14.2f}{np.std(peaks[deviant]):>10.2f}"
        f"{roc_auc_score(deviant, peaks):>8.3f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_folder", type=Path)
    folder = parser.parse_args().data_folder / "auditory_oddball"
    mne.set_log_level("ERROR")
    runs = [read_run(folder / f"run-{number}_raw.fif") for number in range(1, 7)]
    others = [mne.concatenate_epochs(runs[:i] + runs[i + 1 :]) for i in range(6)]

    print(f"{sum(map(len, runs))} trials; mean of TP9 and TP10 from 360 to 420 ms")
    print(f"{'':<22}{'deviant (µV)':>14}{'SD (µV)':>10}{'AUC':>8}")
    describe("raw trial", runs)
    for name, denoiser in {
        "GSA": GSADenoiser(TMIN, SFREQ),
        "SRM": SRMDenoiser(TMIN, SFREQ),
        "SDEM": SDEMDenoiser(TMIN, SFREQ),
        "GSA, rank 3, mu=0": GSADenoiser(TMIN, SFREQ, rank=3, mu=0),
        "SRM, rank 3": SRMDenoiser(TMIN, SFREQ, rank=3),
        "SDEM, rank 3": SDEMDenoiser(TMIN, SFREQ, rank=3),
    }.items():
        pairs = zip(runs, others, strict=True)
        with warnings.catch_warnings(record=True, action="always") as caught:
            denoised = [denoise_epochs(run, denoiser, train=on) for run, on in pairs]
        describe(name, denoised)
        if empty := sum(entry.category is SkaepWarning for entry in caught):
            print(f"  (a channel had rank 0 in {empty} of the 6 fits)")


if __name__ == "__main__":
    main()
