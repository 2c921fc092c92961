"""Measure how often intervals cover the truth, and how often noise is detected.

python examples/benchmarks/calibration.py [DATA] [--draws N] [--noise NAME ...]
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from backgrounds import INTERVALS, Background, backgrounds
from joblib import Parallel, delayed

from skaep import MisfitWarning, SubspaceConstrainedLS, assess

WINDOWS = [(0.01, 0.08), (0.08, 0.3), (0, 0.5)]


def draw(source: Background, noise: str, seed: int) -> list[float]:
    """Fit noise alone. A planted response would be added to the estimate exactly."""
    y, isi = source.draw(seed), list(INTERVALS.values())[seed % 2]
    X = source.stimulus(len(y), isi, seed)
    model = SubspaceConstrainedLS(0, 0.5, source.sfreq, noise=noise).fit(
        X, y, runs=source.runs
    )
    with warnings.catch_warnings(action="ignore", category=MisfitWarning):
        quality = assess(model, X, y, runs=source.runs)
    covered = np.mean(np.abs(model.response_) < 1.96 * quality.std)
    detected = [quality.p_value(*window).item() < 0.05 for window in WINDOWS]
    return [covered, *detected, bool(quality.warnings)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--noise", nargs="+", default=["white", "colored", "adaptive"])
    args = parser.parse_args()
    tests = " | ".join(f"p < 0.05, {1e3 * a:g}-{1e3 * b:g} ms" for a, b in WINDOWS)
    print(f"| `noise` | Background | 95 % intervals cover | {tests} | Misfit warned |")
    print("| --- | --- |" + " ---: |" * 5)
    for noise, (name, source) in product(args.noise, backgrounds(args.data).items()):
        rows = Parallel(-1)(delayed(draw)(source, noise, s) for s in range(args.draws))
        cells = " | ".join(f"{share:.1%}" for share in np.mean(rows, axis=0))
        print(f"| {noise} | {name} | {cells} |".replace("%", " %"), flush=True)
