"""Moving a wave to a peak, and carrying that to the other levels of its series."""

from __future__ import annotations

import numpy as np

from ...core.types import FloatArray
from ...io.levels.records import SeriesRecord
from ...stats.waves.picking import Waveform
from ...stats.waves.tracking import MAX_SHIFT, same_wave
from ..audiograms.edits import peaks_of

_SAME_PEAK = 1.5  # samples; two waves this close are on one peak


def nearest_peak(one: SeriesRecord, row: int, column: int, latency: float) -> float:
    """Return the latency of the peak that is nearest to another latency."""
    peaks = peaks_of(one, row, column)
    if not len(peaks):
        raise ValueError("This waveform has no peak.")
    return float(peaks[np.abs(peaks - latency).argmin()])


def next_peak(one: SeriesRecord, row: int, column: int, step: int) -> float:
    """Return the peak after a wave's own, or the one before if ``step`` is -1.

    An absent wave goes to the free peak that is nearest to where another level has it.
    """
    latencies, peaks = one.waves["latency"][:, column], peaks_of(one, row, column)
    if np.isnan(latencies[row]):
        seen = np.flatnonzero(np.isfinite(latencies))
        usual = one.pattern.waves[column].latency
        near = latencies[seen[np.abs(seen - row).argmin()]] if len(seen) else usual.low
        gaps = (peaks[:, None] - one.waves["latency"][row]) * -_sides(one, column)
        free = peaks[~(gaps < _SAME_PEAK * _period(one)).any(axis=1)]
        near = free[np.abs(free - near).argmin()] if len(free) else near
        return nearest_peak(one, row, column, near)
    beyond = peaks[step * (peaks - latencies[row]) > _SAME_PEAK * _period(one)]
    if not len(beyond):
        raise ValueError("There is no further peak that way.")
    return float(beyond[0 if step > 0 else -1])


def _period(one: SeriesRecord) -> float:
    return float(one.times[1] - one.times[0])


def _sides(one: SeriesRecord, column: int) -> FloatArray:
    """Return -1 for each wave that comes before one, 0 for itself, and 1 after it."""
    return np.sign(np.arange(len(one.wave_names)) - column)


def moved(
    one: SeriesRecord, row: int, column: int, latency: float, carry: bool
) -> FloatArray:
    """Return all of a series' latencies after one wave is moved, (n_levels, n_waves).

    With ``carry`` the wave is followed from there, up and down the levels that have a
    response, as far as one where a person has placed it. Another wave that it lands on
    or passes is removed, unless a person placed that.
    """
    latencies = one.waves["latency"].copy()
    is_placed = one.waves["corrected"] & ~one.waves["carried"]
    latencies[row, column] = latency
    rows = np.arange(len(one.levels))
    for way in (rows[row::-1], rows[row:]) if carry else ():
        known = row
        for other in way[1:]:
            if is_placed[other, column] or not one.present[other]:
                break
            found = _follow(one, known, other, column, latencies[known, column])
            # A wave that fades is not made up at levels where no wave was found.
            if other < row and not one.waves["present"][other].any():
                found = np.nan
            latencies[other, column] = found
            known = known if np.isnan(found) else other
    gaps = (latencies - latencies[:, [column]]) * _sides(one, column)
    in_the_way = (gaps < _SAME_PEAK * _period(one)) & ~is_placed
    in_the_way[:, column] = False
    latencies[in_the_way] = np.nan
    return latencies


def _follow(
    one: SeriesRecord, known: int, other: int, column: int, latency: float
) -> float:
    """Return where another level has the wave that one has at a latency, or NaN."""
    # A person has vouched for the wave, so it need not stand out of the noise.
    first, second = (
        Waveform(one.response[i], one.times, 0 * one.times) for i in (known, other)
    )
    drop, wave = one.levels[known] - one.levels[other], one.pattern.waves[column]
    peak = same_wave((first, second), drop, one.pattern, wave, latency, MAX_SHIFT)
    return round(peak.latency, 6) if peak else np.nan
