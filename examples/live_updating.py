"""Update a response as the EEG arrives, with partial_fit.

The model keeps sums, not samples, so an update costs the same however long the
recording has run. The last update equals one fit to the whole.
"""

import time

import numpy as np
from matplotlib import pyplot
from sklearn.base import clone

import skaep

SFREQ, DURATION, CHUNK = 8000, 120, 2
SHOWN = (4, 16, 120)


def main() -> None:
    made = skaep.simulate.recording(
        DURATION, SFREQ, noise="bandpass", noise_std=3e-6, random_state=0
    )
    X, truth = made.X.tocsr(), made.response[0, 0]
    basis = skaep.LinLogRRCBasis(25, tail="full")
    # The noise is high-passed, so there is no offset to fit.
    model = skaep.SubspaceConstrainedLS(0, 0.4, SFREQ, basis=basis, fit_intercept=False)

    curves, errors, costs = {"truth": truth}, {}, []
    for seconds in range(CHUNK, DURATION + 1, CHUNK):
        chunk = slice((seconds - CHUNK) * SFREQ, seconds * SFREQ)
        start = time.perf_counter()
        model.partial_fit(X[chunk], made.y[chunk])
        costs.append(time.perf_counter() - start)
        errors[seconds] = 1e6 * np.sqrt(np.mean((model.response_[0, 0] - truth) ** 2))
        if seconds in SHOWN:
            curves[f"after {seconds} s"] = model.response_[0, 0]
            print(f"After {seconds:3} s the error is {errors[seconds]:.3f} uV")

    whole = clone(model).fit(X, made.y).response_
    difference = np.abs(model.response_ - whole).max() / np.abs(whole).max()
    print(f"Median update with {CHUNK} s of EEG: {1e3 * np.median(costs):.0f} ms")
    print(f"Relative difference from one fit to the whole: {difference:.0e}")

    figure, (left, right) = pyplot.subplots(
        1, 2, figsize=(12, 4), width_ratios=[5, 2], layout="constrained"
    )
    skaep.viz.plot_comparison(made.times, curves, ax=left)
    right.plot(list(errors), list(errors.values()), ".-", color="0.3")
    right.set(xlabel="Recorded (s)", ylabel="Error (µV)", ylim=(0, None))
    right.spines[["top", "right"]].set_visible(False)
    figure.savefig("live_updating.png", dpi=150)
    pyplot.close(figure)
    print("Wrote live_updating.png")


if __name__ == "__main__":
    main()
