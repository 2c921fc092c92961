"""A waveform's peaks, and their names as waves, from scoring every ordered choice.

A naming scores the size of each peak that it uses, less a penalty for each latency and
interval that is unusual. A wave may be left without a peak. The best naming wins, and
a wave is ambiguous if one that scores almost as well puts it elsewhere.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import find_peaks

from ...core.types import FloatArray
from .presets import Pattern, Wave

_FALSE_ALARMS = 0.05  # of the peaks of noise in a wave's window
_RIPPLE = 0.01  # of the range around a peak: no wave, however low the noise
# A rebound by this share of a peak's fall ends its trough. Where the noise is unknown
# the share is larger, or every wiggle of noise would end it.
_REBOUND, _REBOUND_IN_UNKNOWN_NOISE = 0.1, 0.25
# The next three are multiples of the height that the highest peak of noise reaches.
# They were set so that about 1 % of draws of noise, in several bands, give a wave.
_PROMINENCE = 1.7  # over the troughs on both sides
_FALL, _RISE_BEFORE_FALL = 2.0, 0.65  # or a deep fall, after a rise that may be slight
_IF_EXPECTED = 0.5  # of those heights, where other recordings have the wave

# Scores are in units of what the largest peak earns under a name of weight 1.
_CLOSE_SECOND = 0.2  # a naming this near the best makes the waves that differ ambiguous
_SAME_WAVE = 0.04  # peaks within this fraction of a latency are wiggles on one wave
_NOISE_SWING = 3.0  # standard errors from peak to trough that noise commonly gives
# The share that a peak earns if noise could have made it. With more, a wiggle after a
# lone wave V could rename it III.
_FAINT = 0.3
_UNUSUAL_COST = 0.75  # of its score, that a peak loses at the limit of its latency
_MOST_CANDIDATES = 12  # for each wave; smaller peaks than these never win
_MOST_NAMINGS = 2000  # kept after each wave, so that many waves stay quick


@dataclass(frozen=True)
class Peak:
    """A local maximum of a waveform, or a minimum if the wave is a trough.

    ``rise`` and ``fall`` are its heights over the lowest points within reach on its
    two sides, short of any higher peak. ``peak_to_trough`` also stops at the next
    wave. ``extent`` is the samples from trough to trough, and ``noise`` the standard
    error at the top. ``present`` is whether it stands out of the noise.
    """

    index: int
    latency: float
    amplitude: float
    rise: float
    fall: float
    peak_to_trough: float
    extent: slice
    noise: float
    present: bool


@dataclass(frozen=True)
class Waveform:
    """One response, its times, and its standard error, which is 0 if unknown."""

    values: FloatArray
    times: FloatArray
    std: FloatArray

    @classmethod
    def checked(
        cls, response: ArrayLike, times: ArrayLike, std: ArrayLike | None
    ) -> Self:
        """Build from a caller's arrays, or say what is wrong with them."""
        times = np.asarray(times, float)
        if times.ndim != 1 or len(times) < 3 or not (np.diff(times) > 0).all():
            raise ValueError(
                f"times must be 3 or more rising times in seconds, got {times!r}."
            )
        values = _one_waveform("response", response, len(times))
        if np.size(std) == 1:  # type: ignore[arg-type]
            std = np.full(len(times), 0.0 if std is None else np.ravel(std)[0])
        errors = _one_waveform("std", std, len(times))
        if (errors < 0).any():
            raise ValueError(f"std cannot be negative, got {errors.min():g}.")
        return cls(values, times, errors)

    def candidates(self, wave: Wave) -> list[Peak]:
        """Return the peaks at a wave's possible latencies, without mere ripples."""
        signed = wave.polarity * self.values
        reach = max(int(np.ceil(wave.reach / np.median(np.diff(self.times)))), 2)
        tops, shape = find_peaks(signed, prominence=0, wlen=2 * reach + 1)
        times = self.times[tops]
        inside = (wave.latency.lowest <= times) & (times <= wave.latency.highest)
        # By Rice's formula, one of so many peaks of noise seldom passes this height.
        chance = np.sqrt(2 * np.log(max(inside.sum(), 1) / _FALSE_ALARMS))
        chance *= _IF_EXPECTED if wave.is_expected else 1
        peaks = []
        for top, left, right in zip(
            tops[inside],
            shape["left_bases"][inside],
            shape["right_bases"][inside],
            strict=True,
        ):
            rise, fall = signed[top] - signed[left], signed[top] - signed[right]
            height = chance * self.std[top]
            ripple = _RIPPLE * np.ptp(signed[max(top - reach, 0) : top + reach + 1])
            if min(rise, fall) <= max(ripple, _RISE_BEFORE_FALL * height):
                continue
            share = _REBOUND if height else _REBOUND_IN_UNKNOWN_NOISE
            rebound = max(share * fall, _PROMINENCE * height)
            before = top - _trough(signed[top::-1], reach, rebound)
            after = top + _trough(signed[top:], reach, rebound)
            latency, amplitude = self.vertex(top)
            peaks.append(
                Peak(
                    index=top,
                    latency=latency,
                    amplitude=amplitude,
                    rise=rise,
                    fall=fall,
                    peak_to_trough=wave.polarity * (amplitude - self.vertex(after)[1]),
                    extent=slice(before, after + 1),
                    noise=self.std[top],
                    present=min(rise, fall) > _PROMINENCE * height
                    or fall > _FALL * height,
                )
            )
        return peaks

    def vertex(self, index: int) -> tuple[float, float]:
        """Return the vertex of the parabola through a sample and its neighbours."""
        time, value = self.times[index], self.values[index]
        if not 0 < index < len(self.times) - 1:
            return time, value
        steps = self.times[[index - 1, index + 1]] - time
        slopes = (self.values[[index - 1, index + 1]] - value) / steps
        if slopes[0] * slopes[1] > 0 or slopes[0] == slopes[1]:
            return time, value
        bend = (slopes[1] - slopes[0]) / (steps[1] - steps[0])
        slope = slopes[0] - bend * steps[0]
        return time - slope / (2 * bend), value - slope**2 / (4 * bend)


def _trough(flank: FloatArray, reach: int, rebound: float) -> int:
    """Return the lowest sample between a peak, ``flank[0]``, and the next wave."""
    flank = flank[: 2 * reach + 1]
    is_over = (flank > flank[0]) | (flank - np.minimum.accumulate(flank) > rebound)
    # Past its reach a flank is followed only for as long as it keeps falling.
    is_over[reach + 1 :] |= np.diff(flank)[reach:] >= 0
    return int(np.argmin(flank[: np.argmax(is_over) or len(flank)]))


def _one_waveform(name: str, array: ArrayLike | None, n_lags: int) -> FloatArray:
    array = np.asarray(array, float)
    if array.size != n_lags or array.shape[-1] != n_lags:
        raise ValueError(
            f"{name} must be one waveform of {n_lags} samples, like times, got shape "
            f"{array.shape}. Choose a channel, as in evoked.data[0] or response_[0, 0]."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; crop those samples away.")
    return array.ravel()


@dataclass(frozen=True)
class Naming:
    """For each wave of a pattern: its peak, or None, and whether that is in doubt."""

    peaks: list[Peak | None]
    ambiguous: list[bool]


def name_waves(waveform: Waveform, pattern: Pattern) -> Naming:
    """Return the naming of a waveform's peaks that fits a pattern best."""
    options = [
        sorted(waveform.candidates(wave), key=lambda peak: -size_of(peak, pattern))[
            :_MOST_CANDIDATES
        ]
        for wave in pattern.waves
    ]
    choices, scores = _rank_namings(pattern, options)
    close = choices[scores >= scores[0] - _CLOSE_SECOND]
    peaks, ambiguous = [], []
    for candidates, chosen in zip(options, close.T, strict=True):
        # A faint peak helps to name the others, but is not reported.
        shown = [*(peak if peak.present else None for peak in candidates), None]
        peaks.append(shown[chosen[0]])
        ambiguous.append(any(_differ(peaks[-1], shown[i]) for i in set(chosen)))
    return Naming(peaks, ambiguous)


def size_of(peak: Peak, pattern: Pattern) -> float:
    """Return the size by which a peak competes, less what noise would give it."""
    # A brainstem wave is known by the fall that follows it: wave V may hardly rise
    # above wave IV. Later waves are known by both flanks.
    size = peak.peak_to_trough if pattern.is_brainstem else (peak.rise + peak.fall) / 2
    return max(size - _NOISE_SWING * peak.noise, 0)


def _rank_namings(
    pattern: Pattern, options: list[list[Peak]]
) -> tuple[np.ndarray, FloatArray]:
    """Return namings, (n_namings, n_waves), and their scores, best first.

    A naming holds each wave's place among its options, or one past them for no peak.
    """
    sizes = [np.array([size_of(peak, pattern) for peak in each]) for each in options]
    largest = max(each.max(initial=0) for each in sizes) or 1.0
    latencies = [np.array([peak.latency for peak in each]) for each in options]
    choices, scores = np.zeros((1, 0), int), np.zeros(1)
    for last, wave in enumerate(pattern.waves):
        earned = _earned(wave, options[last], sizes[last] / largest)
        totals = scores[:, None] + np.append(earned, 0)
        for first in range(last):
            gaps = latencies[last] - latencies[first][:, None]
            penalties = np.zeros(np.add(gaps.shape, 1))
            penalties[:-1, :-1] = _interval_penalty(pattern, first, last, gaps)
            totals -= penalties[choices[:, first]]
        best = np.argsort(-totals, axis=None, kind="stable")[:_MOST_NAMINGS]
        rows, columns = np.unravel_index(
            best[totals.flat[best] > -np.inf], totals.shape
        )
        choices, scores = np.c_[choices[rows], columns], totals[rows, columns]
    return choices, scores


def _earned(wave: Wave, peaks: list[Peak], shares: FloatArray) -> FloatArray:
    """Return what each peak scores as a wave, given its share of the largest size."""
    is_present = np.array([peak.present for peak in peaks])
    # Candidates lie inside the limits, but their parabolas' tops may lie just outside.
    latencies = np.clip([p.latency for p in peaks], wave.latency[0], wave.latency[-1])
    # The root lets three waves in their places outweigh one very large peak.
    earned = wave.weight * np.sqrt(shares) * np.where(is_present, 1, _FAINT)
    return earned * (1 - _UNUSUAL_COST * wave.latency.penalty(latencies))


def _interval_penalty(
    pattern: Pattern, first: int, last: int, gaps: FloatArray
) -> FloatArray:
    if (first, last) in pattern.intervals:
        return pattern.intervals[first, last].penalty(gaps)
    early, late = pattern.waves[first].latency, pattern.waves[last].latency
    # A window that lies inside another sets no order, and may hold the same peak.
    is_ordered = early.lowest < late.lowest and early.highest < late.highest
    return np.where(is_ordered & (gaps <= 0), np.inf, 0.0)


def _differ(one: Peak | None, other: Peak | None) -> bool:
    if one is None or other is None:
        return one is not other
    return bool(abs(one.latency - other.latency) > _SAME_WAVE * abs(one.latency))
