"""Recover the whole pathway, 1 ms to 1 s, at six stimulation rates.

The intervals, the sampling rate and the noise's band are those of de la Torre et al.
(2022), with two simulated minutes at each rate. The simulated response does not adapt,
so every rate should give the same waves.
"""

import numpy as np
from matplotlib import pyplot

import skaep

SFREQ, DURATION, TMAX = 14_700, 120, 1.0
SHORTEST_INTERVALS = [0.48, 0.24, 0.12, 0.06, 0.03, 0.015]
WINDOWS = {"ABR": (0.001, 0.01), "MLR": (0.01, 0.1), "cortical": (0.1, 0.4)}


def describe_errors(times: np.ndarray, error: np.ndarray) -> str:
    """Give the error's standard deviation in each window, in nV."""
    parts = (error[(start <= times) & (times < end)] for start, end in WINDOWS.values())
    return "".join(f"{1e9 * part.std():10.0f}" for part in parts)


def main() -> None:
    titles = "".join(f"{title:>10}" for title in WINDOWS)
    print(f"{'':19}{'error of the average (nV)':>30}{'deconvolved (nV)':>30}")
    print(f"{'ISI (ms)':>10}{'clicks':>9}{titles}{titles}")
    evokeds = {}
    for seed, shortest in enumerate(SHORTEST_INTERVALS):
        made = skaep.simulate.recording(
            DURATION,
            SFREQ,
            (shortest, 2 * shortest),
            tmax=TMAX,
            noise="bandpass",
            noise_std=1e-6,
            random_state=seed,
        )
        truth, n_lags = made.response[0, 0], len(made.times)
        whole = made.onsets[made.onsets + n_lags <= len(made.y)]
        average = sum(made.y[onset : onset + n_lags] for onset in whole) / len(whole)
        # The noise is high-passed, so there is no offset to fit.
        evoked = skaep.deconvolve(
            made.to_raw(), tmax=TMAX, fit_intercept=False, assess=False
        )["1"]
        name = f"{1e3 * shortest:g}-{2e3 * shortest:g}"
        evokeds[f"{name} ms"] = evoked
        print(
            f"{name:>10}{evoked.nave:9}{describe_errors(made.times, average - truth)}"
            f"{describe_errors(made.times, evoked.data[0] - truth)}"
        )

    figure = skaep.viz.plot_series(evokeds)
    figure.savefig("six_rates.png", dpi=150)
    pyplot.close(figure)
    print("Wrote six_rates.png")


if __name__ == "__main__":
    main()
