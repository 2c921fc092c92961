"""Put the published figures beside skaep's, as Markdown tables.

python examples/benchmarks/validation.py
"""

import runpy
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft, signal

from skaep import (
    IRSARegressor,
    LinLogRRCBasis,
    RSLSDRegressor,
    SubspaceConstrainedLS,
    assess,
    simulate,
)
from skaep.core import toeplitz
from skaep.core.solve.solvers import conjugate_gradients

SFREQ, N_LAGS = 14_700, 14_700
# By shortest interval in ms: step, iterations, the two gains in dB, three times in s.
EXPERIMENT = {
    480: (0.829, 34, 13.83, 0.006, 12.39, 0.31, 0.34),
    240: (0.521, 267, 13.42, 0.014, 13.02, 0.67, 0.62),
    120: (0.283, 714, 12.19, 0.033, 13.22, 1.28, 1.07),
    60: (0.155, 1455, 10.03, 0.043, 13.40, 2.36, 1.57),
    30: (0.081, 3140, 7.71, 0.028, 14.54, 4.77, 2.71),
    15: (0.042, 6291, 6.32, 0.020, 18.35, 10.76, 6.43),
}
SIZES = {
    500: {25: 41, 60: 78},
    10_000: {15: 47, 40: 110},
    14_700: {5: 19, 10: 35, 15: 50, 20: 64, 25: 78, 30: 91, 40: 117, 60: 165}
    | {100: 253, 200: 446},
    16_384: {5: 19, 20: 65, 40: 119, 70: 191, 90: 236},
}


def table(header: list[str], rows: list[list[Any]]) -> None:
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def decibels(ratio: float) -> float:
    return float(10 * np.log10(ratio))


def basis_sizes() -> None:
    rows = []
    for n_lags, sizes in SIZES.items():
        ours = [
            LinLogRRCBasis(d).fit(np.zeros((1, n_lags))).n_components_ for d in sizes
        ]
        rows.append(
            [n_lags, *(", ".join(map(str, v)) for v in (sizes, sizes.values(), ours))]
        )
    table(["Lags", "Samples per decade", "Functions, published", "Ours"], rows)


def traces(X: Any, rows: np.ndarray) -> np.ndarray:
    """Return the error energy of LS, LS-R and SC-LS in the known band-pass noise."""
    n_fft = 8 * N_LAGS
    train = X.toarray()[:, 0]
    lags = signal.fftconvolve(train, train[::-1])[len(train) - 1 :][: n_fft // 2]
    correlation = (lags / lags[0])[None, None]
    band_pass = signal.butter(1, [1.5, 800], "bandpass", fs=SFREQ)
    colour = (
        np.abs(signal.freqz(*band_pass, fft.rfftfreq(n_fft, 1 / SFREQ), fs=SFREQ)[1])
        ** 2
    )
    noise = toeplitz.circulant_spectrum(correlation, n_fft) * colour
    short = correlation[..., :N_LAGS]
    spectrum = toeplitz.circulant_spectrum(short, 2 * N_LAGS)

    def normal(vectors: np.ndarray) -> np.ndarray:
        return toeplitz.multiply(spectrum, vectors, 2 * N_LAGS)

    inverse = toeplitz.approximate_inverse(short)
    # Outside the subspace, 64 random probes of thousands of directions are enough.
    probes = np.random.default_rng(0).choice([-1 / 8, 1 / 8], (64, N_LAGS))
    rest, projected = (
        conjugate_gradients(normal, inverse, vectors[:, None], tol=1e-8, max_iter=99)[0]
        for vectors in (probes - probes @ rows.T @ rows, rows)
    )
    constrained = np.linalg.solve(rows @ normal(rows[:, None])[:, 0].T, rows)[:, None]
    maps = rest, projected, constrained
    outside, inside, least = (
        np.vdot(m, toeplitz.multiply(noise, m, n_fft)) for m in maps
    )
    return np.array([outside + inside, inside, least])


def experiment() -> None:
    results, times = [], []
    for low, (step, n_iter, gain, extra, *their_times) in EXPERIMENT.items():
        isi, tmax = (low / 1000, low / 500), (N_LAGS - 1) / SFREQ
        sim = simulate.recording(
            684, SFREQ, isi, tmax=tmax, noise="bandpass", random_state=0
        )
        models, our_times = [], []
        for estimator in (RSLSDRegressor, IRSARegressor, SubspaceConstrainedLS):
            model = estimator(0, tmax, SFREQ, fit_intercept=False).fit(sim.X, sim.y)
            start = time.perf_counter()
            models.append(model.fit(sim.X, sim.y))
            our_times.append(time.perf_counter() - start)
        full, irsa, subspace = models
        known = traces(sim.X, subspace.basis_.components_)
        our_gain, our_extra = map(decibels, known[:-1] / known[1:])
        assessed = [np.sum(assess(m, sim.X, sim.y).std ** 2) for m in (full, subspace)]
        label = f"{low}-{2 * low}"
        results.append(
            [
                label,
                f"{step:.3f} / {irsa.step_:.3f}",
                f"{n_iter} / {irsa.n_iter_}",
                f"{gain:.2f} / {our_gain:.2f}",
                f"{extra:.3f} / {our_extra:.3f}",
                f"{gain + extra:.2f} / {decibels(assessed[0] / assessed[1]):.2f}",
            ]
        )
        pairs = zip(their_times, our_times, strict=True)
        times.append([label, *(f"{theirs:.2f} / {ours:.3f}" for theirs, ours in pairs)])
    gains = ["LS-R over LS (dB)", "SC-LS over LS-R (dB)", "Both, by `assess` (dB)"]
    table(["Intervals (ms)", "Automatic step", "IRSA iterations", *gains], results)
    table(["Intervals (ms)", "RSLSD (s)", "IRSA (s)", "SC-LS (s)"], times)


def second_simulation() -> None:
    n_lags, errors = 7350, []
    tmax, basis = (n_lags - 1) / SFREQ, LinLogRRCBasis()
    response = simulate.pathway_response(np.arange(n_lags) / SFREQ)[None]
    response = basis.inverse_transform(basis.fit_transform(response))
    for seed in range(20):
        sim = simulate.recording(
            22.5, SFREQ, tmax=tmax, response=response, noise_std=0, random_state=seed
        )
        noise = np.random.default_rng(seed).normal(0, 4 * sim.y.std(), len(sim.y))
        full, subspace = (
            estimator(0, tmax, SFREQ, fit_intercept=False)
            .fit(sim.X, sim.y + noise)
            .response_[0]
            for estimator in (RSLSDRegressor, SubspaceConstrainedLS)
        )
        projected = basis.inverse_transform(basis.transform(full))
        errors.append(
            [np.sum((e - response) ** 2) for e in (full, projected, subspace)]
        )
    ours = [decibels(np.sum(response**2) / error) for error in np.mean(errors, axis=0)]
    published = {"LS": 11.1, "LS-R": 27.2, "SC-LS": 27.2}
    gains = 10 * np.log10(np.array(errors)[:, :1] / errors).T
    rows = [
        [
            name,
            f"{theirs} / {mine:.1f}",
            f"{theirs - 11.1:.1f} / {gain.min():.1f} to {gain.max():.1f}",
        ]
        for (name, theirs), mine, gain in zip(
            published.items(), ours, gains, strict=True
        )
    ]
    table(["Method", "SNR (dB)", "Gain over LS in one run (dB)"], rows)


def limits() -> None:
    """Measure, without noise, what a short window and the basis lose."""
    sim = simulate.recording(120, SFREQ, tmax=1, noise_std=0, random_state=0)
    truth, times, rows = sim.response[0, 0], sim.times, []
    for tmax in (0.1, 0.4):
        response = RSLSDRegressor(0, tmax, SFREQ).fit(sim.X, sim.y).response_[0, 0]
        error = 1e6 * np.abs(response - truth[: len(response)]).max()
        rows.append(
            [
                f"Largest error of a {tmax} s window, 30-60 ms intervals",
                f"{error:.2g} µV",
            ]
        )
    basis = LinLogRRCBasis().fit(truth[None])
    for frequency in (40, 100):
        tone = np.sin(2 * np.pi * frequency * times)[None]
        share = np.sum(basis.transform(tone) ** 2) / np.sum(tone**2)
        rows.append(
            [
                f"Energy kept of a sustained {frequency} Hz response",
                f"{100 * share:.0f} %",
            ]
        )
    late = simulate.pathway_response(times - 0.02)
    kept = basis.inverse_transform(basis.transform(late[None]))[0]
    wave = (times > 0.025) & (times < 0.028)
    share = np.ptp(kept[wave]) / np.ptp(late[wave])
    rows.append(
        ["Wave V kept after an uncorrected delay of 20 ms", f"{100 * share:.0f} %"]
    )
    table(["Case", "Result"], rows)


def single_trials() -> None:
    chapter = runpy.run_path(
        str(Path(__file__).parents[1] / "single_trial_simulation.py")
    )
    rows = []
    for snr in (0, -10):
        for method, peaks in chapter["run_simulation"](snr).groupby("method"):
            cells = map("{:.1f} / {:.1f}".format, peaks.failures, peaks.error)
            rows.append([f"{snr} dB", method, *cells])
    table(["SNR", "Method", "P100", "P200", "P300"], rows)


if __name__ == "__main__":
    for section in (basis_sizes, experiment, second_simulation, limits, single_trials):
        section()
