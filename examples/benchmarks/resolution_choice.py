"""Compare the cross-validated resolution and penalty with the best on the grid.

python examples/benchmarks/resolution_choice.py
"""

from itertools import product

import numpy as np

from skaep import (
    LinLogRRCBasis,
    SubspaceConstrainedLS,
    SubspaceConstrainedLSCV,
    simulate,
)

SFREQ, TMAX, N_DRAWS = 8000, 0.5, 20


def errors(isi: tuple[float, float], kind: str, std: float, seed: int) -> np.ndarray:
    """Return the error energy of the choice, then of each pair on the grid."""
    sim = simulate.recording(
        120, SFREQ, isi, tmax=TMAX, noise=kind, noise_std=std, random_state=seed
    )
    search = SubspaceConstrainedLSCV(0, TMAX, SFREQ)
    grid = [
        SubspaceConstrainedLS(
            0, TMAX, SFREQ, basis=LinLogRRCBasis(density), alpha=alpha
        )
        for density, alpha in product(search.samples_per_decade, search.alphas)
    ]
    fits = [model.fit(sim.X, sim.y).response_ for model in (search, *grid)]
    return np.sum((fits - sim.response) ** 2, axis=(1, 2, 3)) / np.sum(sim.response**2)


if __name__ == "__main__":
    print(
        "| Intervals (ms) | Noise | SNR of the best pair (dB) | Loss to it (dB) "
        "| Loss to each draw's own best (dB) |"
    )
    print("| --- | --- | ---: | ---: | ---: |")
    for isi, kind, std in product(
        [(0.03, 0.06), (0.24, 0.48)], ["white", "pink"], [2e-6, 40e-6]
    ):
        table = np.array([errors(isi, kind, std, seed) for seed in range(N_DRAWS)])
        chosen, grid = table[:, 0].mean(), table[:, 1:]
        best, luckiest = grid.mean(axis=0).min(), grid.min(axis=1).mean()
        cells = 10 * np.log10([1 / best, chosen / best, chosen / luckiest])
        label = f"{1e3 * isi[0]:g}-{1e3 * isi[1]:g} | {kind}, {1e6 * std:g} µV"
        print(
            f"| {label} | " + " | ".join(f"{c:.1f}" for c in cells) + " |", flush=True
        )
