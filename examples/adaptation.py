"""Show neural adaptation within one click train, with Split-IRSA.

The simulated ABR is smaller and later after a short interval. One response for all
clicks blurs that; one for each class of preceding interval recovers it.
"""

import numpy as np
from matplotlib import pyplot

import skaep
from skaep import simulate

SFREQ, DURATION = 10_000, 120
SHORTEST, LONGEST = 0.004, 0.02
TIMES = np.arange(151) / SFREQ


def adapted_responses(intervals: np.ndarray) -> np.ndarray:
    """Return the ABR after each interval. The rule is made up for this example."""
    fatigue = np.exp(-(intervals - SHORTEST) / 0.006)[:, None]
    grid = np.arange(-100, 1600) / 100_000
    rested = simulate.pathway_response(grid) * (grid < 0.011)
    return (1 - 0.5 * fatigue) * np.interp(TIMES - 0.0005 * fatigue, grid, rested)


def describe_wave_v(response: np.ndarray) -> str:
    wave = skaep.find_waves(response, TIMES).set_index("wave").loc["V"]
    return f"{1e3 * wave['latency']:.2f} ms, {1e6 * wave['amplitude']:.2f} uV"


def main() -> None:
    onsets = simulate.jittered_onsets(
        DURATION, SFREQ, (SHORTEST, LONGEST), random_state=0
    )
    intervals = np.diff(onsets, prepend=-np.inf) / SFREQ
    truths = adapted_responses(intervals)
    y = simulate.noise(
        onsets[-1] + len(TIMES), SFREQ, "bandpass", std=1e-6, random_state=1
    )
    np.add.at(y, onsets[:, None] + np.arange(len(TIMES)), truths)
    X = np.zeros((len(y), 1))
    X[onsets] = 1

    edges = [SHORTEST, 0.008, 0.014, LONGEST]
    split = skaep.SplitIRSARegressor(0, TIMES[-1], SFREQ, isi_bins=edges).fit(X, y)
    pooled = skaep.IRSARegressor(0, TIMES[-1], SFREQ).fit(X, y)

    print(f"{'Interval':<12}{'clicks':>7}{'true wave V':>20}{'estimated':>20}")
    classes = np.digitize(intervals, edges[1:-1])
    figure, ax = pyplot.subplots(figsize=(8, 4), layout="constrained")
    curves = {"all clicks": pooled.response_[0, 0]}
    for k, response in enumerate(split.response_[0]):
        name = f"{1e3 * edges[k]:g}-{1e3 * edges[k + 1]:g} ms"
        curves[f"after {name}"] = response
        truth = truths[classes == k].mean(axis=0)
        print(
            f"{name:<12}{np.sum(classes == k):7}{describe_wave_v(truth):>20}"
            f"{describe_wave_v(response):>20}"
        )
    print(
        f"{'all':<12}{len(onsets):7}{describe_wave_v(truths.mean(axis=0)):>20}"
        f"{describe_wave_v(pooled.response_[0, 0]):>20}"
    )
    print(f"Split-IRSA took {split.n_iter_} iterations")

    skaep.viz.plot_comparison(TIMES, curves, ax=ax)
    ax.legend(ax.get_legend().legend_handles, curves, loc="upper right", frameon=False)
    figure.savefig("adaptation.png", dpi=150)
    pyplot.close(figure)
    print("Wrote adaptation.png")


if __name__ == "__main__":
    main()
