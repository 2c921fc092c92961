"""Follow the waves of a pattern from the highest level down, and fill in the gaps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import signal

from ...core.types import TINY
from ...core.window import FEWEST_LAGS
from .picking import Naming, Peak, Waveform, name_waves
from .presets import Limits, Pattern, Wave

MAX_SHIFT = 0.015  # of a latency, for each decibel
_SCATTER = 0.04  # how far noise moves a peak, as a fraction of its latency
_USUAL_SHIFT = 0.5  # of max_shift, which is about twice what waves commonly do
_POSSIBLE = 4  # times that scatter, by which an interval can change at most
_EARLIEST_FOR_SHIFT = 0.003  # seconds; earlier waves shift as much as one here
_UNSEEN = 0.6  # the weight left to a wave that the level above did not show
_ALIKE = 0.7  # the correlation from which one waveform is a delayed copy of another
_FURTHEST = 3  # times max_shift, up to which such a copy is sought
_LEAST_SHARE, _MOST_SHARE = 0.5, 1.5  # of the whole waveform's shift, that a wave makes


@dataclass
class _Track:
    """Where a wave was last seen, and where it would be at the level just above."""

    level: float
    latency: float
    expected: float
    doubtful: bool  # whether its name was ambiguous when first seen, or it has leapt


def follow(
    waveforms: Sequence[Waveform],
    levels: Sequence[float],
    pattern: Pattern,
    max_shift: float,
) -> list[Naming]:
    """Name the waves at each of some falling levels, given where they are at others."""
    namings = _downwards(waveforms, levels, pattern, max_shift)
    upwards = [(i, i - 1) for i in reversed(range(1, len(levels)))]
    for known, other in [*upwards, *(pair[::-1] for pair in reversed(upwards))]:
        seen, lacking = namings[known], namings[other]
        if other > known and not any(lacking.peaks):
            continue  # it may be below the threshold
        for i, (wave, peak) in enumerate(zip(pattern.waves, seen.peaks, strict=True)):
            if peak is None or lacking.peaks[i]:
                continue
            pair = waveforms[known], waveforms[other]
            drop = levels[known] - levels[other]
            found = same_wave(pair, drop, pattern, wave, peak.latency, max_shift)
            if not found or not _fits_between(found, lacking.peaks, i, pattern):
                continue
            # Where a wave splits in two, it must not come earlier than it did above.
            above = [x.latency for each in namings[:other] if (x := each.peaks[i])]
            if not above or found.latency > above[-1] - _SCATTER * abs(above[-1]):
                lacking.peaks[i], lacking.ambiguous[i] = found, seen.ambiguous[i]
    return namings


def same_wave(
    pair: tuple[Waveform, Waveform],
    drop: float,
    pattern: Pattern,
    wave: Wave,
    latency: float,
    max_shift: float,
) -> Peak | None:
    """Find, in the second of two waveforms, the wave at a latency of the first.

    The second is ``drop`` dB softer, or louder if that is negative.
    """
    shift = _shift(*(pair if drop > 0 else pair[::-1]), abs(drop), pattern, max_shift)
    usual = _USUAL_SHIFT * _rate(latency, pattern, max_shift) * abs(drop)
    scatter = _SCATTER * max(abs(latency), _earliest(pattern))
    moves = _LEAST_SHARE * shift - scatter, max(_MOST_SHARE * shift, usual) + scatter
    start, stop = sorted(latency + np.sign(drop) * move for move in moves)
    narrowed = replace(wave, latency=Limits(start, start, stop, stop), is_expected=True)
    peaks = [x for x in pair[1].candidates(narrowed) if x.present]
    return max(peaks, key=lambda peak: peak.peak_to_trough, default=None)


def _fits_between(
    peak: Peak, peaks: Sequence[Peak | None], place: int, pattern: Pattern
) -> bool:
    """Tell whether a peak is at a possible interval from each of the other waves."""
    for other, found in enumerate(peaks):
        if found is not None:
            limits = pattern.intervals.get((min(place, other), max(place, other)))
            gap = (peak.latency - found.latency) * np.sign(place - other)
            if gap <= (limits.lowest if limits else 0):
                return False
    return True


def _earliest(pattern: Pattern) -> float:
    # The cochlea delays all the brainstem's waves alike, however early they come.
    return _EARLIEST_FOR_SHIFT if pattern.is_brainstem else 0


def _rate(latency: float, pattern: Pattern, max_shift: float) -> float:
    """Return the most that a latency commonly grows, in seconds for each decibel."""
    return max_shift * max(abs(latency), _earliest(pattern))


def _shift(
    loud: Waveform, soft: Waveform, drop: float, pattern: Pattern, max_shift: float
) -> float:
    """Return how much later the softer waveform is, or 0 if it is no delayed copy."""
    times, period = loud.times, np.median(np.diff(loud.times))
    first, last = pattern.waves[0], pattern.waves[-1]
    start, stop = first.latency.lowest, last.latency.high + last.reach
    inside = (start <= times) & (times <= stop)
    furthest = _FURTHEST * _rate(last.latency.low, pattern, max_shift) * drop
    shifts = np.arange(0, min(furthest, (stop - start) / 3) + period / 2, period)
    if inside.sum() < FEWEST_LAGS:
        return 0.0
    copies = np.interp(times[inside] - shifts[:, None], times, loud.values)
    copies, target = signal.detrend(copies), signal.detrend(soft.values[inside])
    sizes = np.linalg.norm(copies, axis=1) * np.linalg.norm(target)
    correlations = copies @ target / np.maximum(sizes, TINY)
    return float(shifts[correlations.argmax()]) if correlations.max() > _ALIKE else 0.0


def _downwards(
    waveforms: Sequence[Waveform],
    levels: Sequence[float],
    pattern: Pattern,
    max_shift: float,
) -> list[Naming]:
    """Name the waves at each level, given where they were above."""
    tracks: dict[int, _Track] = {}
    namings, above = [], 0
    for number, (waveform, level) in enumerate(zip(waveforms, levels, strict=True)):
        step = levels[above] - level
        shift = _shift(waveforms[above], waveform, step, pattern, max_shift)
        narrowed = _narrowed(pattern, tracks, level, step, shift, max_shift)
        naming = name_waves(waveform, narrowed)
        seen = {i: peak.latency for i, peak in enumerate(naming.peaks) if peak}
        # A faded wave moves on with the others, and so stays clear of its neighbours.
        shifts = [seen[i] - tracks[i].expected for i in seen if i in tracks]
        for track in tracks.values():
            track.expected += max(float(np.median(shifts)), 0) if shifts else 0
        for i, latency in seen.items():
            doubtful = naming.ambiguous[i]
            if last := tracks.get(i):
                has_leapt = latency > _latest(last, level, pattern, max_shift)
                doubtful = last.doubtful or (has_leapt and shift > 0)
            tracks[i] = _Track(level, latency, latency, doubtful)
            naming.ambiguous[i] |= doubtful
        above = number if seen else above
        namings.append(naming)
    return namings


def _latest(track: _Track, level: float, pattern: Pattern, max_shift: float) -> float:
    """Return the latency that ``max_shift`` allows a wave at a lower level."""
    shift = _rate(track.latency, pattern, max_shift) * (track.level - level)
    return track.latency + _SCATTER * abs(track.latency) + shift


def _narrowed(
    pattern: Pattern,
    tracks: dict[int, _Track],
    level: float,
    step: float,
    shift: float,
    max_shift: float,
) -> Pattern:
    """Return the pattern to expect at a level.

    It is ``step`` dB below the last with a wave, and ``shift`` seconds later than that.
    """
    if not tracks:
        return pattern
    waves = [replace(wave, weight=_UNSEEN * wave.weight) for wave in pattern.waves]
    for i, track in tracks.items():
        scatter = _SCATTER * abs(track.latency)
        usual = _USUAL_SHIFT * _rate(track.latency, pattern, max_shift) * step
        low = track.latency + _LEAST_SHARE * shift - scatter / 2
        high = track.expected + scatter + max(usual, shift)
        highest = _latest(track, level, pattern, max_shift)
        if shift:
            highest = max(highest, track.expected + scatter + _MOST_SHARE * shift)
        limits = Limits(low - scatter / 2, low, min(high, highest), highest)
        was_seen = np.isclose(track.level, level + step)
        waves[i] = replace(pattern.waves[i] if was_seen else waves[i], latency=limits)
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
