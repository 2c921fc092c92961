"""Measure how often `deconvolve` detects a response where nothing happened.

    python examples/benchmarks/calibration.py DATA [--pabr FOLDER] [--tests N] [ROW ...]

Each draw cuts another stretch out of real EEG and gives it sham onsets, so that the
estimate is its own error. The rows cover every pair of choices that can be combined.
"""

import argparse
import warnings
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from backgrounds import recordings
from joblib import Parallel, delayed

import skaep
from skaep.adapters.presets import PRESETS

# Seconds between sounds, from the fastest usual design to the slowest.
INTERVALS = {
    "abr": [(0.005, 0.015), (0.02, 0.03)],
    "mlr": [(0.03, 0.06), (0.1, 0.2)],
    "cortical": [(0.24, 0.48), (0.49, 0.73)],
    "pathway": [(0.03, 0.06), (0.24, 0.48)],
    None: [(0.03, 0.06), (0.24, 0.48)],
}
NO_PRESET = {"tmin": 0, "tmax": 0.5, "l_freq": 0.5, "h_freq": 40}
RARE = 0.28  # the second type's share of the sounds


class Row(NamedTuple):
    """What a user chooses."""

    background: str
    preset: str | None
    noise: str
    filter: str
    method: str
    n_types: int


CHOICES = Row(
    ["headband", "oddball", "blinks", "parallel ABR"],
    [None, "abr", "mlr", "cortical", "pathway"],
    ["white", "colored", "adaptive", "shared"],
    ["ours", "beforehand", "none"],
    ["subspace", "rslsd"],
    [1, 2],
)


def is_possible(row: Row) -> bool:
    """Leave out the ABR's preset on EEG that is sampled too slowly for it."""
    return row.preset != "abr" or row.background == "parallel ABR"


def grid() -> list[Row]:
    """Return each preset as it comes, and then rows until every pair is covered."""
    possible = [row for each in product(*CHOICES) if is_possible(row := Row(*each))]

    def pairs(row: Row) -> set:
        return set(combinations(enumerate(row), 2))

    rows = [
        row
        for row in possible
        if row.preset
        and row[3:] == ("ours", "subspace", 2)
        and row.noise == ("shared" if row.background[0] in "ho" else "adaptive")
    ]
    while missing := set.union(*map(pairs, possible)) - set.union(*map(pairs, rows)):
        rows.append(max(possible, key=lambda row: len(pairs(row) & missing)))
    return rows


def stretches(row: Row, folder: Path, rng: np.random.Generator) -> list:
    """Cut one or two runs of up to two minutes, which begin and end anywhere."""
    runs, sfreq = recordings(row.background, folder, row.preset == "abr")
    raws = []
    for index in rng.permutation(len(runs))[: rng.integers(1, 3)]:
        run = runs[index]
        length = round(rng.uniform(0.7, 0.95) * min(run.shape[1], 120 * sfreq))
        start = rng.integers(run.shape[1] - length)
        info = mne.create_info(len(run), sfreq, "eeg")
        raws.append(mne.io.RawArray(run[:, start : start + length].copy(), info))
    return raws


def fit(row: Row, folder: Path, seed: int, assess: bool = True) -> skaep.Responses:
    """Deconvolve a stretch of the background at sham onsets."""
    rng = np.random.default_rng(
        [seed, *f"{row.preset}{row.filter}{row.n_types}".encode()]
    )
    raws, events = stretches(row, folder, rng), []
    sfreq, (shortest, longest) = raws[0].info["sfreq"], INTERVALS[row.preset][seed % 2]
    for raw in raws:
        times = np.cumsum(rng.uniform(shortest, longest, int(raw.duration / shortest)))
        onsets = np.rint(sfreq * times[times < raw.times[-1]]).astype(int)
        is_rare = rng.random(len(onsets)) < RARE * (row.n_types - 1)
        events.append(np.c_[onsets, 0 * onsets, 1 + is_rare])
    options = {"preset": row.preset} if row.preset else dict(NO_PRESET)
    options["assess"] = assess
    if row.filter == "beforehand":
        band = vars(PRESETS[row.preset]) if row.preset else NO_PRESET
        h_freq = band["h_freq"] if band["h_freq"] < 0.4 * sfreq else None
        for raw in raws:
            raw.filter(band["l_freq"], h_freq)
    if row.filter != "ours":
        options |= {"l_freq": None, "h_freq": None}
    return skaep.deconvolve(raws, events, noise=row.noise, method=row.method, **options)


class Tests(NamedTuple):
    """The outcome of some draws."""

    whole: np.ndarray  # p-values of each type in the whole window
    contrast: np.ndarray  # and of their difference
    windows: np.ndarray  # of both, in the windows of `detection`
    covered: np.ndarray  # (n_tests, 10), the 95 % band's coverage by tenth
    warned: np.ndarray


def draw(row: Row, folder: Path, seed: int) -> Tests:
    with mne.use_log_level("ERROR"), warnings.catch_warnings(action="ignore"):
        each = [fit(row, folder, seed)]
    if row.n_types == 2:
        each.append(each[0].contrast({"2": 1, "1": -1}))
    whole, *contrast = (one.quality.p_value().ravel() for one in each)
    covered = np.hstack(
        [np.abs(one.quality.response) < one.quality.margin() for one in each]
    )
    tenths = np.array_split(covered.reshape(-1, covered.shape[-1]), 10, axis=1)
    return Tests(
        whole,
        np.ravel(contrast),
        np.concatenate([one.detection()["p_value"] for one in each]),
        np.transpose([tenth.mean(axis=1) for tenth in tenths]),
        np.array([bool(each[0].warnings)]),
    )


def measure(row: Row, folder: Path, n_tests: int, n_jobs: int = 1) -> Tests:
    """Draw until the whole window has been tested so many times."""
    draws = [draw(row, folder, 0)]
    seeds = range(1, -(-n_tests // len(draws[0].whole)))
    draws += Parallel(n_jobs)(delayed(draw)(row, folder, seed) for seed in seeds)
    return Tests(*map(np.concatenate, zip(*draws, strict=True)))


def describe(row: Row, tests: Tests) -> str:
    rates = [f"{100 * np.mean(p < 0.05):.1f}" if len(p) else "" for p in tests[:3]]
    covered = 100 * tests.covered.mean(axis=0)
    cells = [
        *(str(choice or "none") for choice in row),
        *rates,
        f"{np.concatenate(tests[:3]).min():.0e}",
        f"{covered.min():.1f}-{covered.max():.1f}",
        f"{100 * tests.warned.mean():.0f}",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("rows", nargs="*", type=int, help="their numbers, from 0")
    parser.add_argument("--pabr", type=Path, help="the folder of the parallel ABR")
    parser.add_argument("--tests", type=int, default=400)
    args = parser.parse_args()
    print(
        "| Background | Preset | `noise` | Filter | `method` | Types | Whole (%) | "
        "Contrast (%) | `detection` (%) | Least p | Coverage (%) | Warned (%) |"
    )
    print("| --- " * 5 + "| ---: " * 7 + "|")
    for row in [grid()[k] for k in args.rows] or grid():
        if folder := args.pabr if row.background == "parallel ABR" else args.data:
            print(describe(row, measure(row, folder, args.tests, -1)), flush=True)
