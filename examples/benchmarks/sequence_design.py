"""Compare the noise gain of designed sequences with that of 20 random draws."""

import numpy as np
from scipy import sparse

from skaep import LinLogRRCBasis, design_sequence, noise_gain, simulate

DURATION, SFREQ, TMAX = 60, 2000, 0.5


def random_gain(isi: tuple[float, float], n_types: int, seed: int) -> float:
    rng = np.random.default_rng(seed)
    onsets = simulate.jittered_onsets(DURATION - TMAX, SFREQ, isi, random_state=rng)
    types = rng.permutation(np.arange(len(onsets)) % n_types)
    shape = DURATION * SFREQ, n_types
    X = sparse.csc_array((np.ones(len(onsets)), (onsets, types)), shape)
    return noise_gain(X, 0, TMAX, SFREQ, basis=LinLogRRCBasis()).mean()


def main() -> None:
    print("interval (ms)  types  median draw  best of 20  designed")
    for isi in [(0.015, 0.03), (0.03, 0.06), (0.12, 0.24), (0.24, 0.48)]:
        for n_types in (1, 3):
            draws = [random_gain(isi, n_types, seed) for seed in range(1, 21)]
            plan = design_sequence(
                DURATION,
                SFREQ,
                isi,
                tmax=TMAX,
                types=n_types,
                basis=LinLogRRCBasis(),
                random_state=0,
            )
            print(
                f"{1e3 * isi[0]:>6g}-{1e3 * isi[1]:<6g}{n_types:>7}"
                f"{np.median(draws):>13.3f}{min(draws):>12.3f}{plan.gain.mean():>10.3f}"
            )


if __name__ == "__main__":
    main()
