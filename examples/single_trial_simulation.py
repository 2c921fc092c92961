"""Rerun the single-trial simulation of Kamel and Zuki-Yusoff (2009).

Prints our failure rates and latency errors beside the chapter's, and then how well
each method follows latencies that vary from trial to trial.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import signal

from skaep import GSADenoiser, SDEMDenoiser, SRMDenoiser

SFREQ = 512
N_LAGS = 205  # after the stimulus, and as many before it
TIMES = np.arange(N_LAGS) / SFREQ
PEAKS = {"P100": 0.1, "P200": 0.2, "P300": 0.3}
WIDTH = 0.015  # each Gaussian's standard deviation
SEARCH = 0.04  # a peak is the highest sample this near its usual latency
TOLERANCE = 0.01  # a larger error is a failure
NOISE_MODEL = [1, -1.5084, 0.1587, 0.3109, 0.0510]
DENOISERS = {"GSA": GSADenoiser, "SRM": SRMDenoiser, "SDEM": SDEMDenoiser}

# Failure rate in % and mean latency error in ms, for each peak.
PUBLISHED = {
    (0, "GSA"): [(0.6, 3.7), (0.4, 3.9), (17.8, 6.5)],
    (0, "SRM"): [(0.5, 3.9), (2.6, 4.2), (53.2, 12.9)],
    (0, "SDEM"): [(1.6, 4.1), (3.2, 4.3), (40.2, 9.8)],
    (-10, "GSA"): [(6.0, 4.4), (12.8, 5.0), (18.6, 6.1)],
    (-10, "SRM"): [(16.4, 7.1), (37.0, 10.6), (58.4, 15.2)],
    (-10, "SDEM"): [(28.8, 9.6), (39.4, 11.3), (56.4, 13.3)],
}


def make_trials(
    snr: float, jitter: float = 0.0, n_trials: int = 500, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return trials at an SNR in dB, and the true latency of each of their peaks."""
    rng = np.random.default_rng(seed)
    latencies = rng.normal(list(PEAKS.values()), jitter, (n_trials, len(PEAKS)))
    responses = np.exp(-(((TIMES - latencies[..., None]) / WIDTH) ** 2) / 2).sum(axis=1)
    # The first stretch lets the filter settle.
    white = rng.standard_normal((n_trials, 4 * N_LAGS))
    trials = signal.lfilter([1], NOISE_MODEL, white)[:, -2 * N_LAGS :]
    trials *= np.sqrt(np.mean(responses**2) / np.mean(trials**2) / 10 ** (snr / 10))
    trials[:, N_LAGS:] += responses
    return trials, latencies


def find_latencies(estimates: np.ndarray) -> np.ndarray:
    """Return each peak's latency in each trial; NaN where the estimate is flat."""
    found = []
    for usual in PEAKS.values():
        near = np.abs(TIMES - usual) <= SEARCH
        latencies = TIMES[near][estimates[:, near].argmax(axis=1)]
        found.append(np.where(estimates.any(axis=1), latencies, np.nan))
    return np.transpose(found)


def run_simulation(
    snr: float,
    jitter: float = 0.0,
    *,
    covariances: tuple[str, ...] = ("pooled", "trial"),
    n_trials: int = 500,
    seed: int = 0,
) -> pd.DataFrame:
    """Return a row for each method and peak, with failures (%) and mean error (ms).

    ``snr`` is in dB, and ``jitter`` is the latencies' standard deviation in seconds.
    Without jitter, the chapter's figures are included where it has them.
    """
    trials, truth = make_trials(snr, jitter, n_trials, seed)
    raw = trials[:, N_LAGS:]
    estimates = {"raw trial": raw, "plain average": raw.mean(axis=0, keepdims=True)}
    for covariance in covariances:
        for name, method in DENOISERS.items():
            denoiser = method(-N_LAGS / SFREQ, SFREQ, covariance=covariance)
            estimates[f"{name}, {covariance}"] = denoiser.fit_transform(trials)

    rows = []
    for name, estimate in estimates.items():
        errors = np.abs(find_latencies(estimate) - truth)
        failures = 100 * np.mean(~(errors <= TOLERANCE), axis=0)
        means = 1e3 * np.nanmean(errors, axis=0)
        rows += [(name, *row) for row in zip(PEAKS, failures, means, strict=True)]
    for name in DENOISERS:
        if jitter == 0 and (snr, name) in PUBLISHED:
            cells = zip(PEAKS, PUBLISHED[snr, name], strict=True)
            rows += [(f"{name}, chapter", peak, *cell) for peak, cell in cells]
    return pd.DataFrame(rows, columns=["method", "peak", "failures", "error"])


def plot_latencies() -> pyplot.Figure:
    """Plot each trial's P200 latency against the truth, before and after denoising."""
    trials, truth = make_trials(0, 0.008)
    estimates = {"raw trial": trials[:, N_LAGS:]}
    for name in ("GSA", "SRM"):
        estimates[name] = DENOISERS[name](-N_LAGS / SFREQ, SFREQ).fit_transform(trials)
    figure, axes = pyplot.subplots(
        1, 3, figsize=(9, 3.6), sharey=True, layout="constrained"
    )
    for ax, (name, estimate) in zip(axes, estimates.items(), strict=True):
        ax.plot(1e3 * truth[:, 1], 1e3 * find_latencies(estimate)[:, 1], ".", alpha=0.4)
        ax.axline((200, 200), slope=1, color="0.3", linewidth=1)
        ax.set(title=name, xlabel="True latency (ms)")
    axes[0].set_ylabel("Latency found (ms)")
    return figure


def main() -> None:
    print("Failures in % / mean latency error in ms")
    for title, table in {
        "0 dB": run_simulation(0),
        "-10 dB": run_simulation(-10),
        "0 dB, latencies with an SD of 8 ms": run_simulation(
            0, 0.008, covariances=("pooled",)
        ),
    }.items():
        table["cell"] = list(map("{:.1f} / {:.1f}".format, table.failures, table.error))
        print(
            f"\n{title}\n{table.pivot(index='method', columns='peak', values='cell')}"
        )
    plot_latencies().savefig("single_trial_simulation.png", dpi=150)


if __name__ == "__main__":
    main()
