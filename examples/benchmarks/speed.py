"""Time deconvolution against the plain NumPy average, and against other tools.

    python examples/benchmarks/speed.py [GROUP ...]

Prints Markdown tables. The groups are core, channels, designs, irsa, scaling, cold
and peers; all run by default. Peers need the ``dev`` extra, 10 GB and several minutes.
Times are medians, and each ratio compares times taken turn by turn in this run.
"""

import os
import platform
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import fft, sparse

from skaep import IRSARegressor, RSLSDRegressor, SubspaceConstrainedLS, simulate

SFREQ, DURATION, N_LAGS = 14_700, 684, 14_700
CONDITIONS = [(low / 1000, low / 500) for low in (480, 240, 120, 60, 30, 15)]
DIRECT = (SubspaceConstrainedLS, RSLSDRegressor)
Row = tuple[str, Callable[[], Any], Callable[[], Any]]


@cache
def recording(
    isi: tuple[float, float] = (0.03, 0.06), duration: float = DURATION
) -> Any:
    tmax = (N_LAGS - 1) / SFREQ
    return simulate.recording(
        duration, SFREQ, isi, tmax=tmax, noise="bandpass", random_state=0
    )


def average(y: np.ndarray, onsets: np.ndarray, n_lags: int = N_LAGS) -> np.ndarray:
    """Run the yardstick."""
    total = np.zeros((n_lags, *y.shape[1:]), order="F" if np.isfortran(y) else "C")
    for m in onsets[onsets <= len(y) - n_lags]:
        total += y[m : m + n_lags]
    return total


def fit(
    estimator: Any, X: Any, y: Any, *extra: Any, n_lags: int = N_LAGS, **options: Any
) -> Any:
    return estimator(0, (n_lags - 1) / SFREQ, SFREQ, **options).fit(X, y, *extra)


def over_six(work: Callable[[Any], Any]) -> Callable[[], Any]:
    return lambda: [work(recording(isi)) and None for isi in CONDITIONS]


def without_numba(work: Callable[[], Any]) -> Callable[[], None]:
    def run() -> None:
        os.environ["SKAEP_KERNELS"] = "numpy"
        work()
        del os.environ["SKAEP_KERNELS"]

    return run


def core() -> Iterator[Row]:
    yardstick = over_six(lambda r: average(r.y, r.onsets) is None)
    yield (
        "six conditions, reading the EEG once",
        over_six(lambda r: r.y.sum()),
        yardstick,
    )
    for estimator in DIRECT:
        work = over_six(lambda r, e=estimator: fit(e, r.X, r.y))
        yield f"six conditions, `{estimator.__name__}`", work, yardstick
        yield "the same without Numba", without_numba(work), yardstick


def bad_spans(n_times: int) -> np.ndarray:
    weights = np.ones(n_times)
    for start in np.linspace(0.02, 0.98, 30) * n_times:
        weights[int(start) :][: 2 * SFREQ] = 0
    return weights


def channels() -> Iterator[Row]:
    r = recording()
    for order, dtype in [(o, d) for d in ("float32", "float64") for o in "FC"]:
        y = np.empty((len(r.y), 32), dtype, order)
        y[:] = r.y[:, None]
        yardstick = partial(average, y, r.onsets)
        yield (
            f"32 channels, {order} order, {dtype}",
            partial(fit, DIRECT[0], r.X, y),
            yardstick,
        )
    for estimator in DIRECT:
        work = partial(fit, estimator, r.X, y, bad_spans(len(y)))
        yield f"32 channels, 30 bad spans, `{estimator.__name__}`", work, yardstick


def designs() -> Iterator[Row]:
    r, rng = recording(), np.random.default_rng(0)
    yardstick = partial(average, r.y, r.onsets)
    each_second = rng.uniform(0.5, 2, DURATION).repeat(SFREQ)[: len(r.y)]
    entries = np.ones(len(r.onsets)), (r.onsets, rng.integers(10, size=len(r.onsets)))
    ten_types = sparse.csc_array(entries, (len(r.y), 10))
    for estimator in DIRECT:
        for label, work in {
            "30 bad spans": partial(fit, estimator, r.X, r.y, bad_spans(len(r.y))),
            "a weight each second": partial(fit, estimator, r.X, r.y, each_second),
            "10 event types": partial(fit, estimator, ten_types, r.y),
            '`noise="adaptive"`': partial(fit, estimator, r.X, r.y, noise="adaptive"),
        }.items():
            yield f"{label}, `{estimator.__name__}`", work, yardstick


def published_irsa(r: Any) -> tuple[np.ndarray, int]:
    """Run the matrix form of IRSA, with its automatic step, as published."""
    onsets = r.onsets[r.onsets <= len(r.y) - N_LAGS]
    plain = average(r.y, onsets) / len(onsets)
    correlation = np.zeros(N_LAGS)
    for k in range(len(onsets)):
        gaps = onsets[k:] - onsets[: len(onsets) - k]
        if gaps.min() >= N_LAGS:
            break
        correlation += np.bincount(gaps[gaps < N_LAGS], minlength=N_LAGS) / len(onsets)
    spectrum = fft.rfft(np.r_[correlation, 0, correlation[:0:-1]]).real
    step = 3.8 / (spectrum[::2].max() + spectrum[1::2].max())
    response, residual, n_iter = np.zeros(N_LAGS), plain, 0
    while np.linalg.norm(residual) >= 1e-6 * np.linalg.norm(plain) and n_iter < 10_000:
        response += step * residual
        residual = plain - fft.irfft(spectrum * fft.rfft(response, 2 * N_LAGS))[:N_LAGS]
        n_iter += 1
    return response, n_iter


def irsa() -> Iterator[Row]:
    def ours(r: Any) -> Any:
        at = r.onsets[r.onsets <= len(r.y) - N_LAGS]  # as published, whole windows only
        X = sparse.csc_array((np.ones(len(at)), (at, 0 * at)), (len(r.y), 1))
        return fit(IRSARegressor, X, r.y, fit_intercept=False)

    for isi in CONDITIONS:
        model, (response, n_iter) = ours(recording(isi)), published_irsa(recording(isi))
        assert model.n_iter_ == n_iter
        assert np.abs(model.response_ - response).max() < 1e-9 * np.abs(response).max()
    yield (
        "six conditions, `IRSARegressor`, against published IRSA",
        over_six(ours),
        over_six(published_irsa),
    )


def scaling() -> Iterator[Row]:
    r, long = recording(), recording(duration=10 * DURATION)
    wide = np.tile(r.y, (10, 1)).T
    for estimator in DIRECT:
        one, name = partial(fit, estimator, r.X, r.y), estimator.__name__
        yield (
            f"ten times the length, `{name}`",
            partial(fit, estimator, long.X, long.y),
            one,
        )
        yield (
            f"ten times the channels, `{name}`",
            partial(fit, estimator, r.X, wide),
            one,
        )


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_megabytes(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def compare(rows: Iterator[Row]) -> None:
    print("| Work | Time (ms) | Reference (ms) | Ratio | Peak beyond input (MB) |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for label, work, reference in rows:
        repeats = 7 if seconds(work) + seconds(reference) < 2 else 3
        pairs = [(seconds(work), seconds(reference)) for _ in range(repeats)]
        ours, theirs = 1e3 * np.median(pairs, axis=0)
        peak = peak_megabytes(work)
        cells = f"{ours:.0f} | {theirs:.0f} | {ours / theirs:.2f} | {peak:.0f}"
        print(f"| {label} | {cells} |", flush=True)


def cold() -> None:
    setup = """
import time, numpy as np, sklearn.linear_model
from scipy import sparse
rng = np.random.default_rng(0)
y = rng.normal(size={n_times})
at = np.cumsum(rng.integers(441, 882, len(y) // 700))
X = sparse.csc_array((np.ones(len(at)), (at, 0 * at)), (len(y), 1))
start = time.perf_counter()
import skaep
skaep.SubspaceConstrainedLS(0, {tmax}, 14_700).fit(X, y)
print(time.perf_counter() - start)
"""
    print(
        "| After importing scikit-learn's linear models | Time (ms) |\n| --- | ---: |"
    )
    for label, kernels, n_times, tmax in [
        ("`import skaep` and a small fit", "auto", 50_000, 0.01),
        ("`import skaep` and the recording, with Numba", "auto", DURATION * SFREQ, 1),
        ("the same without Numba", "numpy", DURATION * SFREQ, 1),
    ]:
        command = [sys.executable, "-c", setup.format(n_times=n_times, tmax=tmax)]
        env = os.environ | {"SKAEP_KERNELS": kernels}
        times = [float(subprocess.check_output(command, env=env)) for _ in range(5)]
        print(f"| {label} | {1e3 * np.median(times):.0f} |", flush=True)


def peers() -> None:
    from peers import compare_peers

    compare_peers()


if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, NumPy {np.__version__}\n")
    for name in sys.argv[1:] or [
        "core",
        "channels",
        "designs",
        "irsa",
        "scaling",
        "cold",
        "peers",
    ]:
        if rows := globals()[name]():
            compare(rows)
        print()
