"""Sweeps to detection and false alarms of `SequentialTest`, on a mouse's sweeps.

Run as ``python examples/benchmarks/stopping.py DATA``, where DATA holds
``mouse_sweeps``. The rival is Hotelling's T² on 25 means of the window, repeated at
the same looks: at 1 % each time, and at the criterion that gives 1 % over all looks.
"""

import argparse
from pathlib import Path

import numpy as np
from mouse_sweeps import SFREQ, WINDOW, as_epochs, load, rng, sign_flipped
from scipy import stats

import skaep
from skaep.core.trials.sweeps import SweepAverager
from skaep.core.types import FloatArray

LOOKS = np.r_[20:100:10, 100:200:20, 200:513:52]
N_MEANS = 25


def hotelling(sweeps: FloatArray) -> FloatArray:
    """Return the p-value at each look, for (n_sweeps, n_lags)."""
    inside = sweeps[:, round(WINDOW[0] * SFREQ) : round(WINDOW[1] * SFREQ)]
    means = np.transpose([x.mean(axis=1) for x in np.array_split(inside, N_MEANS, 1)])
    p_values = np.ones(len(LOOKS))
    for i in np.flatnonzero(LOOKS > N_MEANS):
        n, mean = LOOKS[i], means[: LOOKS[i]].mean(axis=0)
        t2 = n * mean @ np.linalg.solve(np.cov(means[:n].T), mean)
        p_values[i] = stats.f.sf(
            t2 * (n - N_MEANS) / N_MEANS / (n - 1), N_MEANS, n - N_MEANS
        )
    return p_values


def sequential(
    sweeps: FloatArray, template: FloatArray, averager: SweepAverager, until: float = 0
) -> FloatArray:
    """Return (2, n_looks) p-values, with and without the template."""
    tests = [skaep.SequentialTest(*WINDOW, template=x) for x in (template, None)]
    p_values = np.zeros((2, len(LOOKS)))
    for i, n in enumerate(LOOKS):
        # What average_epochs does, without building Epochs and a basis at each look.
        (fit,) = averager.average(
            sweeps[None, :n], alternations=[np.arange(n) % 2 == 1]
        )
        quality = skaep.Quality.from_covariance(
            fit.coef[None, None] @ averager.components,
            fit.covariance[None, None],
            sfreq=SFREQ,
            tmin=0,
            n_sweeps=fit.n_independent,
            components=averager.components,
        )
        for test, p in zip(tests, p_values, strict=True):
            test.update(quality)
            p[i] = test.p_value_.item()
        if p_values[:, i].max() <= until:
            break
    return p_values


def median_sweeps(passed: FloatArray) -> float:
    return np.median(np.where(passed.any(axis=1), LOOKS[passed.argmax(axis=1)], np.inf))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    mouse = load(parser.parse_args().data)
    templates = {
        level: skaep.average_epochs(as_epochs(sweeps[:256]))["1"].data[0]
        for level, sweeps in mouse.items()
    }
    basis = skaep.average_epochs(as_epochs(mouse[0])).basis
    assert isinstance(basis, skaep.LinLogRRCBasis)
    averager = SweepAverager(basis.components_, None)
    ours, theirs = [], []
    for batch in range(100):
        template = templates[30 + 10 * (batch % 4)]
        for run in sign_flipped(mouse, LOOKS[-1], 10).swapaxes(0, 1):
            ours.append(sequential(run, template, averager)[:, -1])
            theirs.append(hotelling(run).min())
    print(f"False alarms in 1,000 sign-flipped runs of {len(LOOKS)} looks")
    for name, p in zip(
        ("with a template", "without", "Hotelling"),
        [*np.transpose(ours), np.array(theirs)],
        strict=True,
    ):
        print(f"  {name:16}", *(f"{np.mean(p <= a):6.1%} at {a}" for a in (0.01, 0.05)))

    fair = np.quantile(theirs, 0.01)
    print("Median sweeps: template, none, Hotelling at 1 % overall, and at each look")
    for level in (40, 30, 20):
        runs = np.stack([rng.permutation(mouse[level])[: LOOKS[-1]] for _ in range(31)])
        p_ours = np.stack(
            [sequential(run, templates[level + 10], averager, 0.01) for run in runs], 1
        )
        p_theirs = np.array([hotelling(run) for run in runs])
        passed = [*(p_ours <= 0.01), p_theirs <= fair, p_theirs <= 0.01]
        print(f"  {level} dB", *(f"{median_sweeps(x):6.0f}" for x in passed))


if __name__ == "__main__":
    main()
