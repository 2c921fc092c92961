"""Measure false detections after a new reference or a baseline, and between groups.

    python examples/benchmarks/corrections.py DATA

Each draw is one of calibration.py: real EEG at sham onsets, with the cortical preset.
The draws also stand in for people, the headband's in one group and the oddball's in
the other.
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
from calibration import Row, fit

import skaep

N_DRAWS, MEAN = 100, (0.1, 0.3)  # for each background; and seconds
CHANGES: dict[str, Callable[[skaep.Responses], skaep.Responses]] = {
    "as fitted": lambda x: x,
    "average reference": lambda x: x.set_eeg_reference("average"),
    "one channel as reference": lambda x: x.set_eeg_reference(["0"]),
    "baseline": lambda x: x.apply_baseline(),
    "average reference and baseline": lambda x: x.set_eeg_reference(
        "average"
    ).apply_baseline(),
}


def describe(title: str, draws: list[skaep.Responses]) -> None:
    """Print a row, leaving out any channel that is its own reference."""
    whole, means, covered = [], [], []
    for draw in draws:
        quality = draw.quality
        is_live = quality.response.any(axis=2)
        whole += [*quality.p_value()[is_live]]
        means += [*draw.mean_amplitude(*MEAN)["p_value"][is_live.T.ravel()]]
        covered += [*(np.abs(quality.response) < quality.margin())[is_live]]
    cells = np.less(whole, 0.05), np.less(means, 0.05), covered
    print(f"| {title} | {' | '.join(f'{100 * np.mean(x):.1f}' for x in cells)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data, rng = parser.parse_args().data, np.random.default_rng(0)
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", skaep.SkaepWarning)
    rows = [
        Row(name, "cortical", "shared", "ours", "subspace", 2)
        for name in ("headband", "oddball")
    ]
    first, second = (
        [fit(row, data, k * N_DRAWS + seed) for seed in range(N_DRAWS)]
        for k, row in enumerate(rows)
    )
    print("| Responses | Whole (%) | `mean_amplitude` (%) | Coverage (%) |")
    print("| --- | ---: | ---: | ---: |")
    for title, change in CHANGES.items():
        describe(title, [change(draw.copy()) for draw in first + second])
    for sizes in [(3, 3), (5, 15), (12, 12)]:
        pairs = [
            [
                [people[k] for k in rng.choice(N_DRAWS, size, replace=False)]
                for people, size in zip((first, second), sizes, strict=True)
            ]
            for _ in range(2 * N_DRAWS)
        ]
        title = "groups of {} and {}".format(*sizes)
        describe(title, [skaep.compare_groups(*pair) for pair in pairs])
