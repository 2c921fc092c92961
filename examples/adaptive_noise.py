"""Compare three of the noise models on EEG with drift, blinks and muscle bursts.

Each channel holds the same response in noise of its own, so the errors are averages
over independent draws.

The fourth model, "shared", is left out: it suits channels that have their artefacts
in common, and these do not.
"""

from matplotlib import pyplot

import skaep

SFREQ, DURATION, TMAX, N_DRAWS = 4000, 120, 0.4, 6
WINDOWS = {"1-10 ms": (0.001, 0.01), "10-80 ms": (0.01, 0.08), "80-400 ms": (0.08, 0.4)}


def main() -> None:
    made = skaep.simulate.recording(DURATION, SFREQ, noise_std=0, random_state=0)
    noise = skaep.simulate.noise(
        len(made.y), SFREQ, std=10e-6, n_channels=N_DRAWS, random_state=1
    )
    y, times, truth = made.y[:, None] + noise, made.times, made.response[0, 0]
    basis = skaep.LinLogRRCBasis(25, tail="full")

    print("Error about its mean in each window, in uV")
    print(f"{'noise=':<10}" + "".join(f"{title:>12}" for title in WINDOWS))
    figure, axes = pyplot.subplots(
        3, figsize=(9, 8), sharex=True, sharey=True, layout="constrained"
    )
    for ax, kind in zip(axes, ["white", "colored", "adaptive"], strict=True):
        model = skaep.SubspaceConstrainedLS(0, TMAX, SFREQ, basis=basis, noise=kind)
        estimates = model.fit(made.X, y).response_[:, 0]
        errors = [
            (estimates - truth)[:, (start <= times) & (times < stop)].var(axis=1).mean()
            for start, stop in WINDOWS.values()
        ]
        print(f"{kind:<10}" + "".join(f"{1e6 * e**0.5:12.3f}" for e in errors))
        curves = {"truth": truth, f'noise="{kind}"': estimates[0]}
        skaep.viz.plot_comparison(times, curves, ax=ax)
        ax.label_outer()
    figure.savefig("adaptive_noise.png", dpi=150)
    pyplot.close(figure)
    print("Wrote adaptive_noise.png")


if __name__ == "__main__":
    main()
