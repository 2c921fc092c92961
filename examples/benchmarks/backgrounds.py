"""Sources of noise for the calibration and noise-weighting benchmarks."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from scipy import io, sparse

from skaep import simulate

INTERVALS = {"30-60 ms": (0.03, 0.06), "240-480 ms": (0.24, 0.48)}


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
