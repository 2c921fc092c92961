"""Sources of noise for the calibration and noise-weighting benchmarks."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from scipy import io, signal, sparse

from skaep import simulate

INTERVALS = {"30-60 ms": (0.03, 0.06), "240-480 ms": (0.24, 0.48)}
ABR_RATE, OTHER_RATE = 14_700, 2940  # the parallel ABR is resampled, to save time


class Background(NamedTuple):
    """EEG without a response, by seed, with its rate and run labels."""

    draw: Callable[[int], np.ndarray]
    sfreq: float
    runs: np.ndarray | None = None

    def stimulus(
        self, n_times: int, isi: tuple[float, float], seed: int
    ) -> sparse.csc_array:
        """Draw onsets that have nothing to do with the EEG."""
        rng = np.random.default_rng([1, seed])
        at = simulate.jittered_onsets(
            n_times / self.sfreq, self.sfreq, isi, random_state=rng
        )
        return sparse.csc_array((np.ones(len(at)), (at, 0 * at)), (n_times, 1))


def backgrounds(data: Path | None) -> dict[str, Background]:
    """Return two simulated sources, and two real ones if there is a data folder."""
    sources = {
        name: Background(
            lambda s, k=kind: simulate.noise(60_000, 500, k, random_state=s), 500
        )
        for name, kind in {"white noise": "white", "simulated EEG": "eeg"}.items()
    }
    if data is not None:
        folder = data / "background_eeg"
        files = sorted(folder.glob("headband-*.fif"))
        runs = [mne.io.read_raw(f, verbose="error").get_data("TP9")[0] for f in files]
        labels = np.repeat(range(len(runs)), [len(run) for run in runs])
        blinks = 1e-6 * io.loadmat(folder / "blinks_1khz.mat")["y"].ravel()
        sources["headband"] = Background(lambda _: np.hstack(runs), 256, labels)
        sources["blinks, 1 kHz"] = Background(lambda _: blinks, 1000)
    return sources


@cache
def recordings(background: str, folder: Path, is_abr: bool) -> tuple[list, float]:
    """Return a background's runs, each (n_channels, n_times) in volts, and its rate."""
    if background == "blinks":
        held = io.loadmat(folder / "background_eeg" / "blinks_1khz.mat")
        return [1e-6 * held["y"].reshape(1, -1)], 1000
    if background == "parallel ABR":
        sfreq = ABR_RATE if is_abr else OTHER_RATE
        runs = [
            1e-3 * io.loadmat(path)["voltage"].reshape(1, -1)
            for path in sorted(folder.glob("Example_Voltage_And_Triggers_*.mat"))
        ]
        return [signal.resample_poly(run, sfreq, 44_100, axis=1) for run in runs], sfreq
    part = "auditory_oddball" if background == "oddball" else "background_eeg"
    files = sorted((folder / part).glob("*.fif"))
    return [mne.io.read_raw(f, verbose="error").get_data("eeg") for f in files], 256
