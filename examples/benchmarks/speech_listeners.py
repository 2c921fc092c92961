"""Compare preset="speech" with mtrf, by how well they predict real listeners' EEG.

    python examples/benchmarks/speech_listeners.py FOLDER

The folder is evaluation_datasets/DTU of github.com/exporl/vlaai, with the recordings of
Fuglsang et al. (Zenodo 1199011). Each listener's trials are cut into two halves, and
each half is predicted from the other. Both tools' predictions are scored alike.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mtrf.model import TRF
from scipy import signal

import skaep

SFREQ, BAND = 64, (1, 8)  # hertz
PENALTIES = np.logspace(-4, 8, 13)
INFO = mne.create_info(64, SFREQ, "eeg")
BAND_PASS = signal.butter(4, BAND, "bandpass", fs=SFREQ, output="sos")

Trial = tuple[np.ndarray, np.ndarray]  # the envelope, and (n_times, n_channels) volts
Kernel = tuple[np.ndarray, np.ndarray]  # (n_channels, n_lags), and the lags in seconds


def listeners(folder: Path) -> list[list[Trial]]:
    """Return each listener's trials."""
    found: dict[str, list[Trial]] = {}
    for path in sorted(folder.glob("DTU_S*.npz")):
        with np.load(path) as held:
            trial = (
                held["envelope"][:, 0].astype(float),
                1e-6 * held["eeg"].astype(float),
            )
        found.setdefault(path.stem.split("_")[1], []).append(trial)
    return list(found.values())


def with_skaep(trials: list[Trial], **options: Any) -> tuple[Kernel, float]:
    """Return the response, and the seconds that the call took."""
    raws = [mne.io.RawArray(eeg.T, INFO) for _, eeg in trials]
    sounds, start = {"speech": [x for x, _ in trials]}, time.perf_counter()
    evoked = skaep.deconvolve(raws, regressors=sounds, **options)["speech"]
    return (evoked.data, evoked.times), time.perf_counter() - start


def with_mtrf(trials: list[Trial], tmin: float) -> tuple[Kernel, float]:
    """Return the same from standardised trials, each left out in turn."""
    x, y = (
        [(v - v.mean(axis=0)) / v.std(axis=0) for v in each]
        for each in zip(*trials, strict=True)
    )
    model, start = TRF(), time.perf_counter()
    model.train(x, y, SFREQ, tmin, 0.4, PENALTIES, verbose=False)
    return (model.weights[0].T, model.times), time.perf_counter() - start


def score(kernel: Kernel, trials: list[Trial]) -> float:
    """Return the correlation in the band, as a mean over channels and trials."""
    (response, times), each = kernel, []
    for x, eeg in trials:
        predicted = signal.fftconvolve(response, x[None] - x.mean(), axes=1)
        predicted = predicted[:, -round(times[0] * SFREQ) :][:, : len(x)]
        a, b = signal.sosfiltfilt(BAND_PASS, [eeg.T, predicted])
        each.append(np.diag(np.corrcoef(a, b), len(a)))
    return float(np.mean(each))


METHODS: dict[str, Callable[[list[Trial]], tuple[Kernel, float]]] = {
    "`mtrf`, 0 to 0.4 s": partial(with_mtrf, tmin=0),
    "`mtrf`, -0.1 to 0.4 s": partial(with_mtrf, tmin=-0.1),
    '`preset="speech"`': partial(with_skaep, preset="speech"),
    "the same with `assess=False`": partial(with_skaep, preset="speech", assess=False),
    '`alpha="cv"`, 0 to 0.4 s': partial(with_skaep, tmax=0.4, alpha="cv"),
    "no penalty, 0 to 0.4 s": partial(with_skaep, tmax=0.4),
}


def measure(trials: list[Trial]) -> np.ndarray:
    """Return each method's score and time, as a mean over the two halves."""
    halves, table = [trials[: len(trials) // 2], trials[len(trials) // 2 :]], []
    for fitted, held_out in (halves, halves[::-1]):
        fits = [method(fitted) for method in METHODS.values()]
        table.append([(score(kernel, held_out), spent) for kernel, spent in fits])
    return np.mean(table, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    if not (people := listeners(parser.parse_args().folder)):
        parser.error("the folder holds no DTU_S1_000.npz")
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", skaep.SkaepWarning)
    measure(people[0])  # so that no library is timed while it loads
    scores, times = np.transpose([measure(trials) for trials in people])
    print("| Method | Correlation | Listeners above the first row | Relative time |")
    print("| --- | ---: | ---: | ---: |")
    for name, own, spent in zip(METHODS, scores, times, strict=True):
        print(
            f"| {name} | {own.mean():.4f} | {np.sum(own > scores[0])} | "
            f"{np.median(spent / times[0]):.2f} |"
        )
    print(
        f"\n{len(people)} listeners; the first row takes {np.median(times[0]):.2f} s."
    )
