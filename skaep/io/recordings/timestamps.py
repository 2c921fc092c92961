"""The sampling rate and the gaps that time stamps, or a sample counter, show."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ...core.exceptions import warn_of_input
from ...core.types import FloatArray, IntArray
from ...core.wording import setting
from ..text.tables import (
    SECONDS_PER_UNIT,
    Table,
    clock_seconds,
    simplify,
    split_time_unit,
)
from .signals import is_time

RATE_TOLERANCE = 0.005  # more than two clocks differ by, and 0.03 ms at wave V
_USUAL_RATES = np.array(
    [
        *(2**power for power in range(6, 17)),
        *(125 * 2**power for power in range(10)),
        *(100, 200, 300, 400, 600, 1200, 2400, 4800, 9600, 19_200, 38_400),
        *(2500, 5000, 10_000, 20_000, 25_000, 40_000, 44_100, 48_000, 50_000),
    ]
)
# How far a rate may be from the nominal one: between two crystals, and between a
# computer and a cheap board.
_CRYSTAL_ERROR, _BOARD_ERROR = 5e-4, 3e-3
_UPTIME = 1000.0  # seconds; stamps that start later than this are a computer's
_JITTER_ROWS = 65  # stamps catch up after a short late packet within this many rows
_JITTER_PACKETS = 10  # and after a long packet within this many packets
_STEADY_ROWS = 5000  # enough to average out the jitter, yet follow a clock that wanders

_RARE_UNITS = {
    re.compile(r".+_(ns|nanoseconds?)"): 1e-9,
    re.compile(r".+_(mins?|minutes?)"): 60.0,
    re.compile(r".+_(h|hours?)"): 3600.0,
}
_UNIX_SECONDS = (1e9, 4e9)  # the years 2001 to 2096
_LONGEST_STEP = 0.016  # seconds; EEG is not sampled below 64 Hz
_HIGHEST_RATE = 250_000.0  # nor above this
# Milliseconds at the kilohertz of a sound card or of TDT's processors look like seconds
# at as many hertz. EEG is seldom that slow, except at 125, 128 and 200 Hz.
_SLOWEST_USUAL_RATE, _FASTEST_IN_DOUBT = 120, 200
_AUDIO_RATES = np.array([176.4, 192, 195.3125])
_LONGEST_ISI = 10.0  # seconds; an ABR's clicks seem further apart if ms are read as s


@dataclass(frozen=True)
class Clock:
    """A steady clock that was fitted to time stamps, in their unit.

    ``period`` is the step between rows, and ``jitter`` how far the stamps stray from
    it. ``span`` is the longest unbroken stretch, and ``gaps`` are the rows that start a
    new one. ``times`` are the stamps without their jitter.
    """

    period: float
    jitter: float
    span: float
    gaps: IntArray
    times: FloatArray

    @property
    def rate_error(self) -> float:
        """The fraction by which the jitter leaves the rate uncertain."""
        return self.jitter / self.span

    def nominal_rate(self, seconds_per_unit: float) -> float | None:
        """Return the amplifier's rate in hertz, or None if it is in doubt.

        Stamps measure it a little differently in each run, so a round rate nearby is
        preferred: runs can be analysed together only if they have the same one.
        """
        rate = 1 / (self.period * seconds_per_unit)
        error = max(self.rate_error, 1e-9)
        by_computer = (
            self.jitter > self.period / 2 or self.times[0] * seconds_per_unit > _UPTIME
        )
        slack = max(error, _BOARD_ERROR if by_computer else _CRYSTAL_ERROR)
        usual = _USUAL_RATES[np.abs(_USUAL_RATES / rate - 1) <= slack]
        if len(usual) == 1 and slack < 0.02:  # 250 and 256 Hz are 2.4 % apart
            return float(usual[0])
        two_digits = float(f"{rate:.2g}")
        if abs(two_digits / rate - 1) <= _CRYSTAL_ERROR and error < _BOARD_ERROR:
            return two_digits
        # Stamps that are only rounded stray by less than a step, and keep an odd rate.
        slack = max(error, _CRYSTAL_ERROR * (self.jitter > self.period))
        if abs(round(rate) - rate) <= slack * rate < 0.5:
            return float(round(rate))
        return rate if error < 2e-4 else None

    def rows_at(self, times: FloatArray) -> IntArray:
        """Return the row nearest to each time, or -1 where nothing was recorded."""
        rows = np.full(len(times), -1)
        for start, stop in pairwise([0, *self.gaps, len(self.times)]):
            own, half = self.times[start:stop], self.period / 2
            inside = (times >= own[0] - half) & (times <= own[-1] + half) & (rows < 0)
            rows[inside] = np.rint(np.interp(times[inside], own, range(start, stop)))
        return rows


@dataclass(frozen=True)
class Timing:
    """A rate in hertz and, if there are stamps, their clock and the rate they show.

    ``assumed`` names the time column if its unit was taken to be seconds, and
    ``skips`` are the rows at which a counter shows gaps that the stamps hide.
    """

    sfreq: float
    clock: Clock | None = None
    stamped_rate: float | None = None
    assumed: str | None = None
    skips: tuple[int, ...] = ()


def table_timing(
    table: Table,
    times: list[int],
    sfreq: float | None,
    tolerance: float = RATE_TOLERANCE,
) -> Timing:
    """Take the rate from the time columns, or check a given one to this fraction."""
    plain_first = sorted(times, key=lambda i: not is_time(table.header[i], plain=True))
    for column in plain_first:
        clock, scale = _column_clock(table, column)
        if clock is not None:
            break
    else:
        if sfreq is None:
            raise ValueError(
                f"{table.path} has no column of rising times, so its sampling rate is "
                f"unknown; give {setting('sfreq')}."
            )
        return Timing(sfreq)
    where = f"{table.path}: column {table.header[column]!r}"
    if sfreq is None:
        rate = _rate(where, clock, scale)
        stamped_rate = 1 / (clock.period * (scale or 1.0))
        return Timing(rate, clock, stamped_rate, None if scale else where)
    scales = [scale] if scale else [*SECONDS_PER_UNIT.values(), 1e-9, 1 / sfreq]
    error = min(abs(clock.period * each * sfreq - 1) for each in scales)
    if error > tolerance + clock.rate_error:
        warn_of_input(
            f"{where} advances by {clock.period:.4g} a row, which does not fit "
            f"{sfreq:g} Hz.",
            f"Check {setting('sfreq')}: latencies depend on it.",
        )
    return Timing(sfreq, clock)


def check_assumed_unit(timing: Timing, onsets: IntArray) -> None:
    """Warn if times that were taken for seconds may well be milliseconds."""
    rate = timing.sfreq
    if timing.assumed is None or rate > _FASTEST_IN_DOUBT:
        return
    unusual = rate < _SLOWEST_USUAL_RATE or np.isclose(rate, _AUDIO_RATES, 1e-3).any()
    sparse = len(onsets) > 2 and np.median(np.diff(onsets)) > _LONGEST_ISI * rate
    if unusual or sparse:
        _warn_of_unit(
            f"{timing.assumed} is read as seconds, which gives {rate:g} Hz. In "
            f"milliseconds it would give {rate:g} kHz."
        )


def _column_clock(table: Table, column: int) -> tuple[Clock | None, float | None]:
    """Return a column's clock, and the seconds in its unit where that is known."""
    if table.missing(column).mean() > 0.5:  # the times of something else
        return None, None
    if not table.has_numbers(column):
        seconds = clock_seconds(table, column)
        return None if seconds is None else fit_clock(seconds), 1.0
    stamps, name = table.numbers(column), table.header[column]
    scales = [
        SECONDS_PER_UNIT.get(split_time_unit(name)[1] or ""),
        *(s for pattern, s in _RARE_UNITS.items() if pattern.fullmatch(simplify(name))),
        *(
            scale
            for scale in (*SECONDS_PER_UNIT.values(), 1e-9)
            if _UNIX_SECONDS[0] < np.nanmin(stamps) * scale < _UNIX_SECONDS[1]
            # Microseconds since a computer started can be as large.
            and np.nanmedian(np.diff(stamps)) * scale < _LONGEST_STEP
        ),
    ]
    return fit_clock(stamps), next(filter(None, scales), None)


def _rate(where: str, clock: Clock, scale: float | None) -> float:
    # Without a known unit, only seconds can give steps this short.
    believable = 1 / _HIGHEST_RATE < clock.period * (scale or 1.0) < _LONGEST_STEP
    rate = clock.nominal_rate(scale or 1.0) if scale or believable else None
    if rate is None:
        raise ValueError(
            f"{where} advances by about {clock.period:.4g} a row, but its unit or its "
            f"jitter leaves the sampling rate in doubt; give {setting('sfreq')}."
        )
    if not believable:
        _warn_of_unit(f"{where} gives {rate:g} Hz, which is no rate for EEG.")
    return rate


def _warn_of_unit(cause: str) -> None:
    remedy = (
        "State the right unit in the header, as in 'time (s)' or 'time (ms)', or give "
        f"{setting('sfreq')}."
    )
    warn_of_input(cause, remedy)


def fit_clock(stamps: FloatArray) -> Clock | None:
    """Fit a steady clock with gaps, bridging NaN; None if the stamps do not advance."""
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < 2:
        return None
    if len(known) < len(stamps):
        stamps = _interpolated(stamps, known)
    gaps = _regular_gaps(stamps)
    if gaps is None and (gaps := _jittered_gaps(stamps - stamps[0])) is None:
        return None
    rows, elapsed = np.arange(len(stamps), dtype=float), stamps - stamps[0]
    run = np.searchsorted(gaps, rows, "right")
    sizes = np.bincount(run)
    for values in (rows, elapsed):
        values -= (np.bincount(run, values) / sizes)[run]
    if rows @ elapsed <= 0:
        return None
    period = float(rows @ elapsed / (rows @ rows))
    lateness = elapsed - rows * period
    drift = np.concatenate([_slow_drift(part) for part in np.split(lateness, gaps)])
    jitter, span = float(np.ptp(lateness)), period * int(sizes.max() - 1)
    return Clock(period, jitter, span, gaps, stamps - lateness + drift)


def _interpolated(stamps: FloatArray, known: IntArray) -> FloatArray:
    rows = np.arange(len(stamps))
    period = np.median(np.diff(stamps[known]) / np.diff(known))
    return rows * period + np.interp(rows, known, stamps[known] - known * period)


def _regular_gaps(stamps: FloatArray) -> IntArray | None:
    """Return the gaps in stamps that do not jitter, however close; else None."""
    steps = np.diff(stamps)
    usual = np.median(steps)
    if usual <= 0:
        return None
    # Stamps that are rounded to about one step may take a double one without a gap.
    in_last_digits = stamps / 10 ** np.ceil(np.log10(usual / 1.5))
    if np.allclose(in_last_digits, np.rint(in_last_digits), rtol=0, atol=1e-3):
        return None
    long = steps > 1.6 * usual
    if long.mean() < 0.25 and (np.abs(steps[~long] / usual - 1) < 0.35).all():
        return np.flatnonzero(long) + 1
    return None


def _jittered_gaps(elapsed: FloatArray) -> IntArray | None:
    """Return the gaps in stamps that jitter: jumps that outlast and exceed it."""
    window = _jitter_window(elapsed)
    lag = int(np.clip(len(elapsed) // 10, 1, max(512, window)))
    period = np.median(elapsed[lag:] - elapsed[:-lag]) / lag
    if period <= 0:
        return None
    lateness = elapsed - np.arange(len(elapsed)) * period
    padded = np.pad(lateness, window // 2, mode="edge")
    low = minimum_filter1d(padded, window, mode="nearest")
    high = maximum_filter1d(padded, window, mode="nearest")
    before, after = slice(None, -window), slice(window, None)
    step = np.maximum(low[after] - high[before], low[before] - high[after])
    # Near either end, too few rows are left to show that a step lasts.
    jitter = np.full(len(step), np.median(high - low) * 4)
    jitter[window:-window] /= 4
    rows = np.flatnonzero(step > period / 2 + jitter) + 1
    return rows[[not _is_stall(lateness, row, period) for row in rows.tolist()]]


def _jitter_window(elapsed: FloatArray) -> int:
    """Return an odd number of rows that holds several packets of samples."""
    steps = np.diff(elapsed)
    typical = np.median(steps)
    typical = typical if typical > 0 else steps.mean()
    late = np.flatnonzero(steps > 1.5 * typical)
    n_early = (steps < 0.5 * typical).sum()
    # Lost samples only lengthen steps, whereas late packets shorten others.
    if len(late) < 3 or 3 * n_early < len(late):
        return _JITTER_ROWS
    window = min(_JITTER_PACKETS * np.median(np.diff(late)), len(elapsed) / 4)
    return max(_JITTER_ROWS, int(window) | 1)


def _is_stall(lateness: FloatArray, row: int, period: float) -> bool:
    """Tell a stall, after which the held-up samples arrive in a rush, from a gap."""
    stall = lateness[row] - lateness[row - 1]
    if stall <= 0:  # the rush itself, unless time runs back or one row is repeated
        early = np.diff(lateness[max(row - 2, 0) : row + 2]) < -period / 2
        return bool(stall > -1.5 * period and early.sum() > 1)
    rush = lateness[row : row + int(2 * stall / period) + 1]
    return bool(np.abs(rush - lateness[row - 1]).min() < stall / 4)


def _slow_drift(lateness: FloatArray) -> FloatArray:
    """Return the slow part of the lateness of one unbroken stretch."""
    rows = np.arange(len(lateness))
    blocks = np.array_split(rows, max(1, len(rows) // _STEADY_ROWS))
    levels = [np.median(lateness[block]) for block in blocks]
    return np.interp(rows, [block.mean() for block in blocks], levels)


def counter_gaps(counts: FloatArray) -> IntArray:
    """Return the rows at which a counter of samples skips, other than by wrapping."""
    steps = np.diff(counts)
    usual = np.median(steps)
    if not usual > 0 or np.mean(steps == usual) < 0.9:  # then it counts something else
        return np.zeros(0, int)
    rows = np.flatnonzero(steps != usual)
    before, after = counts[rows], counts[rows + 1]
    wraps = (before == counts.max()) & (after == counts.min())
    # Some boards make the same jump in every cycle.
    for i in np.flatnonzero(~wraps):
        repeats = ((before == before[i]) & (after == after[i])).sum()
        wraps[i] = repeats > 2 and 2 * repeats > (counts == before[i]).sum()
    return rows[~wraps] + 1
