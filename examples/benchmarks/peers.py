"""Other tools on the same problems, with their answers checked against skaep's.

Run it as ``python examples/benchmarks/speed.py peers``.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import mne
import numpy as np
from mne.decoding import TimeDelayingRidge
from mne.stats import linear_regression_raw
from mtrf.model import TRF
from scipy import signal
from speed import N_LAGS, SFREQ, peak_megabytes, recording, seconds

from skaep import RSLSDRegressor, SubspaceConstrainedLS, simulate

ESTIMATORS = RSLSDRegressor, SubspaceConstrainedLS
Peer = Callable[[Any, np.ndarray, int, float], Callable[[], np.ndarray]]


def ridge(X: Any, y: np.ndarray, n_lags: int, sfreq: float) -> Callable[[], np.ndarray]:
    dense = X if isinstance(X, np.ndarray) else X.toarray()
    model = TimeDelayingRidge(0, (n_lags - 1) / sfreq, sfreq, fit_intercept=False)
    return lambda: model.fit(dense, y[:, None]).coef_.ravel()


def regression(
    X: Any, y: np.ndarray, n_lags: int, sfreq: float
) -> Callable[[], np.ndarray]:
    raw = mne.io.RawArray(y[None], mne.create_info(1, sfreq, "eeg"))
    onsets = X.nonzero()[0]
    events = np.c_[onsets, 0 * onsets, 0 * onsets + 1]
    tmax = (n_lags - 1) / sfreq
    return lambda: linear_regression_raw(raw, events, {"click": 1}, 0, tmax)[
        "click"
    ].data[0]


def trf(X: Any, y: np.ndarray, n_lags: int, sfreq: float) -> Callable[[], np.ndarray]:
    dense, model = X.toarray(), TRF(direction=1)

    def run() -> np.ndarray:
        model.train(dense, y[:, None], sfreq, 0, (n_lags - 1) / sfreq, 0, verbose=False)
        return model.weights.ravel() / sfreq

    return run


def race(
    label: str, peer: Peer, X: Any, y: np.ndarray, n_lags: int, sfreq: float
) -> None:
    def ours(estimator: Any = RSLSDRegressor) -> np.ndarray:
        model = estimator(0, (n_lags - 1) / sfreq, sfreq, fit_intercept=peer is trf)
        return model.fit(X, y).response_.ravel()

    run = peer(X, y, n_lags, sfreq)
    start = time.perf_counter()
    answer = run()
    theirs = time.perf_counter() - start
    difference = np.abs(answer - ours()).max() / np.abs(answer).max()
    # A fit takes milliseconds, so one busy moment would decide a single series.
    again, fits = [], []
    for _ in range(5):
        if theirs < 6:
            again.append(seconds(run))
        fits += [[seconds(partial(ours, e)) for e in ESTIMATORS] for _ in range(5)]
    theirs, times = float(np.median(again or [theirs])), np.median(fits, axis=0)
    speeds = " | ".join(f"{theirs / mine:.0f}" for mine in times)
    memory = f"{peak_megabytes(run):.0f} | {peak_megabytes(ours):.0f}"
    print(
        f"| {label} | {theirs:.2f} | {speeds} | {memory} | {difference:.0e} |",
        flush=True,
    )


def compare_peers() -> None:
    mne.set_log_level("ERROR")
    print(
        "| Peer and problem | Its time (s) | RSLSD, times faster | Subspace, times "
        "faster | Its peak (MB) | RSLSD's peak (MB) | Difference |\n| --- |"
        + " ---: |"
        * 6
    )
    r = recording()
    race("`TimeDelayingRidge`, the recording", ridge, r.X, r.y, N_LAGS, SFREQ)
    race("the same, first 10 ms", ridge, r.X, r.y, 147, SFREQ)
    rng = np.random.default_rng(0)
    regressor = np.maximum(
        signal.lfilter([1], [1, -0.9], rng.normal(size=6_000_000)), 0
    )
    y = signal.oaconvolve(regressor, r.response[0, 0, :5001])[: len(regressor)]
    y += 1e-5 * rng.normal(size=len(y))
    race(
        "the same, dense regressor, 10 min at 10 kHz",
        ridge,
        regressor[:, None],
        y,
        5001,
        10_000,
    )
    for label, duration, sfreq, isi in [
        ("2 min at 2 kHz, 30-60 ms, 0.5 s window", 120, 2000, (0.03, 0.06)),
        ("1 min at 256 Hz, 0.5-0.7 s, 0.5 s window", 60, 256, (0.5, 0.7)),
    ]:
        small = simulate.recording(duration, sfreq, isi, noise="white", random_state=0)
        for name, peer in {"linear_regression_raw": regression, "mtrf": trf}.items():
            race(f"`{name}`, {label}", peer, small.X, small.y, sfreq // 2 + 1, sfreq)
