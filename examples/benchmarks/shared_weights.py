"""Compare weights that channels share with each channel's own, on real EEG.

    python examples/benchmarks/shared_weights.py DATA

A cell is the error saved against plain least squares at sham onsets, in dB, with
noise="adaptive" / "shared". Spatial whitening is by the EEG's own covariance.
"""

import sys
import warnings
from itertools import product
from pathlib import Path

import mne
import numpy as np
from backgrounds import recordings
from calibration import Row, fit
from joblib import Parallel, delayed
from scipy import signal

N_DRAWS = 40


def errors(background: str, preset: str, folder: Path, seed: int) -> np.ndarray:
    """Return each weighting's error power on each channel, before and after mixing."""
    runs, sfreq = recordings(background, folder, False)
    band = (10, 55) if preset == "mlr" else (1, 30)
    sos = signal.butter(4, band, "bandpass", fs=sfreq, output="sos")
    values, vectors = np.linalg.eigh(np.cov(signal.sosfiltfilt(sos, np.hstack(runs))))
    powers = []
    for noise in ("white", "adaptive", "shared"):
        row = Row(background, preset, noise, "ours", "subspace", 1)
        with mne.use_log_level("ERROR"), warnings.catch_warnings(action="ignore"):
            error = fit(row, folder, seed, assess=False)["1"].data
        mixed = error, error - error.mean(axis=0), (vectors / values**0.5).T @ error
        powers.append(np.mean(np.square(mixed), axis=-1))
    return np.array(powers)


if __name__ == "__main__":
    print("| Background | Preset | At the sensors | Average reference | Whitened |")
    print("| --- | --- | ---: | ---: | ---: |")
    for names in product(("headband", "oddball"), ("mlr", "cortical", "pathway")):
        draws = (delayed(errors)(*names, Path(sys.argv[1]), k) for k in range(N_DRAWS))
        plain, *weighted = np.mean(Parallel(-1)(draws), axis=0)
        gains = np.mean(10 * np.log10(plain / weighted), axis=-1).T
        cells = [f"{own:.1f} / {shared:.1f}" for own, shared in gains]
        print(f"| {' | '.join([*names, *cells])} |", flush=True)
