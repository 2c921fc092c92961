"""The samples of trigger channels, digital or analogue, as whole-numbered levels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import mne
import numpy as np

from ...core.data.steps import Steps
from ...core.types import BoolArray, FloatArray, IntArray
from ...core.wording import setting
from ..eeg.samples import blocks, tracked
from ..eeg.spans import skipped_spans
from ..preparation import Preparation
from .labels import listed_numbers

Doubts: TypeAlias = dict[str, str]  # the cause of each warning, with its remedy

# Pulses alternate with rest, so half of a channel's steps are at rest. Buttons that
# overlap the pulses make it somewhat fewer; three codes in rotation give a third.
SHARE_AT_REST = 0.4
_ROUNDING = 0.25  # a file's calibration leaves a digital code less than this off
_NOISE_PEAK = 7  # standard deviations, which Gaussian noise does not reach in a day
_CROSSTALK = 0.05  # of the pulses' height; those of one source differ by no more
_EXCERPTS, _EXCERPT_SAMPLES = 100, 500  # enough to judge a line's noise and drift


def digital_levels(
    raw: mne.io.BaseRaw, names: Sequence[str], asked: Preparation
) -> dict[str, Steps]:
    """Return the levels of those channels that are digital.

    Only the changes are kept, where ``mne.find_events`` would hold whole channels.
    """
    found: dict[str, list[FloatArray]] = {name: [] for name in names}
    varying = set()
    for first, block in _blocks(raw, names, asked.progress):
        for name, line in zip(names, block, strict=True):
            # Compared by bit pattern, so that a span of NaN is a single step.
            at = Steps.from_array(line.view(np.int64)).starts
            levels = np.rint(line[at]) + 0.0  # which makes -0 into 0
            kept = Steps.from_array(levels.view(np.int64)).starts
            varying |= {name} if len(at) > 1 else set()
            is_noisy = asked.trigger_mask is None and _flickers(at[kept], levels[kept])
            if is_noisy or not np.isclose(line[at], levels, 0, _ROUNDING, True).all():
                found.pop(name, None)
            elif name in found:
                found[name].append(np.c_[at[kept] + first, levels[kept]])
    lines = {name: _recorded(raw, *np.vstack(each).T) for name, each in found.items()}
    # Pulses of a fraction of a volt are lost in the rounding.
    return {k: v for k, v in lines.items() if len(v.values) > 1 or k not in varying}


def _blocks(
    raw: mne.io.BaseRaw, names: Sequence[str], progress: bool | None
) -> Iterator[tuple[int, FloatArray]]:
    """Yield the first row and the samples of each block of some channels."""
    picks = [raw.ch_names.index(name) for name in names]
    # From memory, short blocks stay in the processor's cache. A file is read across
    # all its channels, whichever are asked for.
    width = 8 * len(picks) if raw.preload else len(raw.ch_names)

    def read(start: int, stop: int) -> FloatArray:
        return np.ascontiguousarray(raw.get_data(picks, start, stop), float)

    with tracked(read, raw.n_times, "Finding events", progress) as read_tracked:
        for first, last in blocks(0, raw.n_times, width) if picks else ():
            yield first, read_tracked(first, last)


def _flickers(starts: IntArray, levels: FloatArray) -> bool:
    """Tell a converter's counts: many levels, and mostly small steps in quick turn."""
    levels = np.nan_to_num(levels, posinf=0, neginf=0)
    small = (np.diff(starts) <= 2) & (np.abs(np.diff(levels)) < np.ptp(levels) / 8)
    return bool(small.sum() > 0.6 * len(small) and len(np.unique(levels)) > 8)


def _recorded(raw: mne.io.BaseRaw, starts: FloatArray, levels: FloatArray) -> Steps:
    """Let a level last through NaN, and through the skips that MNE reads as 0."""
    missing = ~np.isfinite(levels)
    steps = Steps(starts.astype(np.int64), np.where(missing, 0, levels), raw.n_times)
    if missing.mean() >= SHARE_AT_REST:  # a column of markers, empty between them
        missing[:] = False
    opened, closed = np.sort(skipped_spans(raw), axis=0).T
    skipped = opened.searchsorted(steps.stops) > closed.searchsorted(starts, "right")
    known = np.flatnonzero(~missing & ~(skipped & (levels == 0))).tolist() or [0]
    codes = steps.values[known].astype(np.int64)
    return Steps.from_starts(np.r_[0, starts[known[1:]]], codes, int(raw.n_times))


def analogue_levels(
    raws: Sequence[mne.io.BaseRaw], name: str, asked: Preparation
) -> tuple[list[Steps], Doubts]:
    """Return a channel as 0 and a code for each height of pulse, and any doubt.

    The runs are read together, so that a height has the same code in all.
    """
    baselines, noises = np.transpose([_baseline(raw, name) for raw in raws])
    runs = zip(raws, baselines, noises, strict=True)
    found = [_deflections(*run, name, asked.progress) for run in runs]
    heights, noise = np.concatenate([own for _, own in found]), float(noises.max())
    # On an input that nobody named, what barely stands out is noise.
    if np.all(np.abs(heights) < (0 if asked.stim_channel else 3 * _NOISE_PEAK * noise)):
        return [Steps.constant(0, len(raw)) for raw in raws], {}
    lows, codes, doubts = _types(name, heights, baselines.mean(), noise, asked)
    levels = []
    for raw, (spans, own) in zip(raws, found, strict=True):
        values = np.r_[0, np.kron(codes[lows.searchsorted(own, "right") - 1], [1, 0])]
        levels.append(Steps.from_starts(np.r_[0, spans.ravel()], values, len(raw)))
    return levels, doubts


def _baseline(raw: mne.io.BaseRaw, name: str) -> tuple[float, float]:
    """Return the level at which a line mostly is, and its standard deviation there."""
    pick, stride = raw.ch_names.index(name), raw.n_times // _EXCERPTS
    starts = range(0, raw.n_times, max(stride, _EXCERPT_SAMPLES))
    line = np.hstack([raw.get_data([pick], k, k + _EXCERPT_SAMPLES)[0] for k in starts])
    known = np.isfinite(line)  # markers may have nothing between them
    line = np.sort(line[known] if known.mean() > 0.5 else np.where(known, line, 0))
    # The densest third of the samples lies at one level, however wide the pulses are.
    third = len(line) // 3
    widths = line[third:] - line[: len(line) - third]
    level, noise = line[widths.argmin() + third // 2], widths.min()
    least = np.ptp(line) / 1000  # a noiseless pulse's tail must end somewhere
    near = line[np.abs(line - level) <= 3 * max(noise, least)]
    return float(near.mean()), float(max(near.std(), least))


def _deflections(
    raw: mne.io.BaseRaw, baseline: float, noise: float, name: str, progress: bool | None
) -> tuple[IntArray, FloatArray]:
    """Return where each pulse passes half its height, up and down, and that height."""
    parts = []
    for start, (line,) in _blocks(raw, [name], progress):
        at = np.flatnonzero(np.isfinite(line) & (np.abs(line - baseline) > 3 * noise))
        parts.append((at + start, line[at] - baseline))
    rows, values = map(np.concatenate, zip(*parts, strict=True))
    acquired = Steps.excluding(skipped_spans(raw), raw.n_times).at(rows)
    # An excursion takes in its ringing, which crosses the baseline in a few samples.
    excursions, sizes = np.diff(rows, prepend=-9) > 3, np.abs(values) * acquired
    peaks = _peaks(sizes, excursions)
    usual = np.sort(peaks[excursions])[-10:][:1].sum()  # past any stray spikes
    least = np.maximum(peaks / 3, max(_NOISE_PEAK * noise, _CROSSTALK * usual))
    # As in a Schmitt trigger, a pulse must reach one level, and ends at a lower one.
    on = sizes > peaks / 5
    rows, values, sizes, least = rows[on], values[on], sizes[on], least[on]
    new = (np.diff(rows, prepend=-9) > 1) | (values * np.roll(values, 1) < 0)
    own, pulse = _peaks(sizes, new), np.cumsum(new) - 1
    top = sizes >= 0.8 * own  # its mean is free of the noise that the peak has
    heights = np.bincount(pulse[top], values[top]) / np.bincount(pulse[top])
    high = (own > least) & (sizes >= np.abs(heights[pulse]) / 2)
    found, first, count = np.unique(pulse[high], return_index=True, return_counts=True)
    return np.c_[rows[high][first], rows[high][first + count - 1] + 1], heights[found]


def _peaks(sizes: FloatArray, starts: BoolArray) -> FloatArray:
    """Give each sample the largest size of its group, whose first sample is marked."""
    return np.maximum.reduceat(sizes, np.flatnonzero(starts))[np.cumsum(starts) - 1]


def _types(
    name: str, heights: FloatArray, baseline: float, noise: float, asked: Preparation
) -> tuple[FloatArray, IntArray, Doubts]:
    """Sort pulses by height: each type's lowest, its code, and what is in doubt."""
    ordered = np.sort(heights)
    # Two types lie a tenth apart, or as far as whole numbers, and beyond the noise.
    apart = np.maximum(3 * noise, np.minimum(np.abs(ordered[1:]) / 10, 0.5))
    types = np.split(ordered, np.flatnonzero(np.diff(ordered) > apart) + 1)
    low, middle, high = np.transpose([np.percentile(x, [0, 50, 100]) for x in types])
    # Levels such as 5 V are their own codes. Others count outwards from the baseline.
    levels = np.where(np.rint(baseline + middle) == 0, baseline, baseline + middle)
    codes = np.rint(levels).astype(np.int64)
    is_stable = np.all(np.rint(baseline + low) == np.rint(baseline + high))
    is_whole = is_stable and codes.all() and np.diff(codes).all() and noise < _ROUNDING
    if not is_whole:
        codes = np.arange(len(types)) - np.sum(middle < 0) + (middle > 0)
    is_faint = np.abs(heights).min() < 2 * _NOISE_PEAK * noise
    varies = np.any(high - low > 8 * noise + _CROSSTALK * np.abs(middle))
    are_listed = {*codes} <= {*listed_numbers(asked.event_id)}
    if not (is_faint or varies) and (is_whole or are_listed or len(types) == 1):
        return low, codes, {}
    listed = ", ".join(
        f"{len(x)} of height {x[0]:.3g} to {x[-1]:.3g} have code {code}"
        for x, code in zip(types[:6], codes, strict=False)
    )
    cause = (
        f"The analogue trigger {name!r} has noise or drift of {noise:.2g}"
        f"{', which may hide pulses' * bool(is_faint)}. Of those found, {listed}."
    )
    remedy = f"If each code is one type of sound, list them in {setting('event_id')}."
    other = f"If not, give {setting('events', option='event_files')}."
    return low, codes, {cause: f"{remedy} {other}"}
