"""Follow the waves of a pattern from the highest level down."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .picking import Naming, Waveform, name_waves
from .presets import Limits, Pattern

_SCATTER = 0.04  # how far noise moves a peak, as a fraction of its latency
_USUAL_SHIFT = 0.5  # of max_shift, which is about twice what waves commonly do
_POSSIBLE = 4  # times that scatter, by which an interval can change at most
_EARLIEST_FOR_SHIFT = 0.003  # seconds; earlier waves shift as much as one here
_UNSEEN = 0.6  # the weight left to a wave that the level above did not show


@dataclass
class _Track:
    """Where a wave was last seen, and where it would be at the level just above."""

    level: float
    latency: float
    expected: float
    doubtful: bool  # whether its name was ambiguous when it was first seen


def follow(
    waveforms: Sequence[Waveform],
    levels: Sequence[float],
    pattern: Pattern,
    max_shift: float,
) -> Iterator[Naming]:
    """Name the waves at each of some falling levels, given where they were above."""
    tracks: dict[int, _Track] = {}
    above = levels[0]
    for waveform, level in zip(waveforms, levels, strict=True):
        narrowed = _narrowed(pattern, tracks, level, above, max_shift)
        naming = name_waves(waveform, narrowed)
        seen = {i: peak.latency for i, peak in enumerate(naming.peaks) if peak}
        # A faded wave moves on with the others, and so stays clear of its neighbours.
        shifts = [seen[i] - tracks[i].expected for i in seen if i in tracks]
        for track in tracks.values():
            track.expected += max(float(np.median(shifts)), 0) if shifts else 0
        for i, latency in seen.items():
            doubtful = tracks[i].doubtful if i in tracks else naming.ambiguous[i]
            tracks[i] = _Track(level, latency, latency, doubtful)
        above = level if seen else above
        flags = [
            flag or (i in seen and tracks[i].doubtful)
            for i, flag in enumerate(naming.ambiguous)
        ]
        yield replace(naming, ambiguous=flags)


def _narrowed(
    pattern: Pattern,
    tracks: dict[int, _Track],
    level: float,
    above: float,
    max_shift: float,
) -> Pattern:
    """Return the pattern to expect at a level; ``above`` is the last with a wave."""
    if not tracks:
        return pattern
    step = above - level
    # The cochlea delays all the brainstem's waves alike, however early they come.
    floor = _EARLIEST_FOR_SHIFT if pattern.is_brainstem else 0
    waves = [replace(wave, weight=_UNSEEN * wave.weight) for wave in pattern.waves]
    for i, track in tracks.items():
        rate = max_shift * max(abs(track.latency), floor)
        scatter = _SCATTER * abs(track.latency)
        highest = track.latency + scatter + rate * (track.level - level)
        high = track.expected + scatter + _USUAL_SHIFT * rate * step
        limits = Limits(
            track.latency - scatter,
            track.latency - scatter / 2,
            min(high, highest),
            highest,
        )
        wave = pattern.waves[i] if track.level == above else waves[i]
        waves[i] = replace(wave, latency=limits)
    intervals = dict(pattern.intervals)
    for first, last in combinations(sorted(tracks), 2):
        gap = tracks[last].expected - tracks[first].expected
        if gap > 0:
            # Waves move together, though the later one may move further.
            scatter = _SCATTER * abs(tracks[last].expected)
            rate = max_shift * abs(tracks[last].expected)
            intervals[first, last] = Limits(
                max(gap - _POSSIBLE * scatter - rate * step / 2, gap / 4),
                max(gap - scatter, gap / 2),
                gap + scatter + _USUAL_SHIFT * max_shift * step * gap,
                gap + _POSSIBLE * scatter + rate * step,
            )
    return replace(pattern, waves=tuple(waves), intervals=intervals)
