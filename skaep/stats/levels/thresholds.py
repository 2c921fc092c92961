"""The lowest level of a series that evokes a response."""

import reprlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal, special, stats

from ...core.checks import check_number
from ...core.exceptions import RecordingWarning
from ...core.types import TINY, BoolArray, FloatArray
from ...core.window import FEWEST_LAGS, Window
from ..series_input import check_levels, without_evokeds
from .noise import measure_averages
from .presence import presence_p_values
from .projections import wave_projections

_REPLICATES = "replicates, such as quality.replicates[:, 0].swapaxes(0, 1),"

# Evidence is a test's z-score less the criterion's. One artefact or one spoilt
# recording can give any p-value, so no level counts for more than two clear misses.
_MOST_EVIDENCE = 3.0
_DETECTION_WEIGHT = 0.9  # of two steps with about equal evidence, take the higher
_PLAUSIBLE = 1.96  # steps within this much evidence of the best are in the interval
_RELIABLY = 0.84  # a score this far past the criterion passes four times in five
_TOP_SHARE = 0.6  # of the false thresholds, for a response at the highest level alone
_TIE = 1e-6  # evidence for a p-value that equals the significance, which is a detection
_SAME_EVIDENCE = 1e-9  # sums that differ by less differ only by rounding
_BELOW_ONE = 1 - 1e-16  # the largest p-value with a finite z-score
_CERTAIN = 10  # times below Bonferroni's limit, a p-value leaves no doubt
_MOST_LISTED = 8  # levels, so that a warning stays short

_TAPER = 0.3  # of a replicate, so that its ends do not spread its spectrum
_ROUNDING = 1e-12  # of a waveform's size


@dataclass(frozen=True, eq=False)
class Threshold:
    """What `estimate_threshold` found; ``str`` gives it in words.

    Attributes
    ----------
    level : float
        The lowest level with a response, in decibels. NaN unless ``status`` is
        "within".
    status : {"within", "below", "above"}
        Where the threshold lies: among the levels tried, at or below the lowest, or
        above the highest.
    levels, p_values, detected : ndarray, shape (n_levels,)
        The levels in rising order, and the test at each.
    interpolated : float
        Where, between two levels, a response would be detected four times in five.
        It lies above ``level`` if that was only just detected.
    interval : tuple of float
        The levels between which the threshold lies, allowing for tests that could
        have gone the other way. An end beyond the levels tried is infinite.
    consistent : bool
        False if a level shows no response although a lower one certainly does.

    Examples
    --------
    >>> import skaep
    >>> threshold = skaep.estimate_threshold([20, 40], [0.6, 0.3])
    >>> threshold.status, threshold.level
    ('above', nan)
    """

    level: float
    status: Literal["within", "below", "above"]
    levels: FloatArray
    p_values: FloatArray
    detected: BoolArray
    interpolated: float = np.nan
    interval: tuple[float, float] = (-np.inf, np.inf)
    consistent: bool = True

    def __str__(self) -> str:
        return {
            "within": f"{self.level:g} dB",
            "below": f"at or below {self.levels[0]:g} dB, the lowest level tried",
            "above": f"above {self.levels[-1]:g} dB, the highest level tried",
        }[self.status]


def estimate_threshold(
    levels: ArrayLike,
    p_values: ArrayLike | None = None,
    *,
    replicates: Sequence[ArrayLike] | FloatArray | None = None,
    responses: Sequence[ArrayLike] | FloatArray | None = None,
    alpha: float = 0.05,
) -> Threshold:
    """Find the level from which a response is present.

    Each level is tested. The threshold is the step from absent to present that has the
    most evidence above it. A near miss counts for little and a clear result for much,
    but no one level can outvote the rest. A series that contradicts itself gets a
    `RecordingWarning`. `LevelSeries` does more with the same recordings.

    Give one of ``p_values``, ``replicates`` and ``responses``. Filter waveforms to
    the response's band, and crop them to where it is expected. A waveform may be an
    ``mne.Evoked`` of one channel.

    Parameters
    ----------
    levels : array-like, shape (n_levels,)
        The levels in decibels, in any order.
    p_values : array-like, shape (n_levels,), optional
        For each level, the p-value of there being no response, such as
        ``quality.p_value(tmin, tmax)[0]`` where each response is a level.
    replicates : sequence of array-like of shape (n_replicates, n_lags), optional
        For each level, two or more averages of separate sweeps. A response is
        present where they agree. Levels come first, so give those of `assess` as
        ``quality.replicates[:, 0].swapaxes(0, 1)``.
    responses : array-like, shape (n_levels, n_lags), optional
        One average for each level. A response is present where it matches a delayed
        copy of those at the levels above.
    alpha : float
        The p-value up to which a response counts as present, and the most that the
        chance of a threshold in pure noise can be.

    Returns
    -------
    threshold : Threshold
        The level, or on which side of the levels tried it lies.

    Examples
    --------
    >>> import skaep
    >>> print(skaep.estimate_threshold([0, 10, 20, 30], [0.7, 0.2, 0.004, 1e-6]))
    20 dB
    >>> print(skaep.estimate_threshold([20, 30], [0.004, 1e-6]))
    at or below 20 dB, the lowest level tried
    """
    check_number("alpha", alpha, above=0, at_most=1)
    if sum(given is not None for given in (p_values, replicates, responses)) != 1:
        raise ValueError("Give exactly one of p_values, replicates and responses.")
    replicates, responses = without_evokeds(replicates), without_evokeds(responses)
    if replicates is not None:
        levels = check_levels(levels, len(replicates), _REPLICATES)
        p_values = [agreement_p_value(_waveforms("replicates", r)) for r in replicates]
    elif responses is not None:
        levels = check_levels(levels, len(responses), "responses, for one channel,")
        p_values = _bare_p_values(levels, _waveforms("responses", responses))
    p_values = np.atleast_1d(np.asarray(without_evokeds(p_values), float))
    levels = check_levels(levels, len(p_values), "p_values, for one channel,")
    if p_values.size != len(levels) or not ((p_values >= 0) & (p_values <= 1)).all():
        raise ValueError(
            "p_values must be one number from 0 to 1 for each level (choose a "
            f"channel and a response), got {reprlib.repr(p_values.ravel().tolist())} "
            f"of shape {p_values.shape}. Give waveforms as responses= or replicates=."
        )
    order = np.argsort(levels)
    return find_step(levels[order], p_values.ravel()[order], alpha)


def _bare_p_values(levels: FloatArray, responses: FloatArray) -> FloatArray:
    """Test one average a level as `LevelSeries` does, with all of it as the window."""
    order = np.argsort(levels)
    n_lags = responses.shape[1]
    # The times are unknown. Any that are far from zero give an even resolution.
    lags, window = Window(n_lags, n_lags, 1.0), slice(0, n_lags)
    counts, controls = [np.ones(1)] * len(levels), np.empty((0, n_lags))
    rising, projections = levels[order], wave_projections(lags.times, window)
    measured = measure_averages(
        rising,
        list(responses[order, None]),
        counts,
        controls,
        lags,
        window,
        projections,
    )
    means, errors, _ = zip(*measured, strict=True)
    return presence_p_values(rising, means, errors, projections, window)[
        np.argsort(order)
    ]


def _waveforms(name: str, given: ArrayLike | Sequence[ArrayLike]) -> FloatArray:
    array = np.asarray(given, float)
    rows, n_lags = (array.shape[0], array.shape[-1]) if array.ndim > 1 else (0, 0)
    if rows < 2 or n_lags < FEWEST_LAGS or array.size != rows * n_lags:
        raise ValueError(
            f"{name} needs two or more waveforms of one channel, with at least "
            f"{FEWEST_LAGS} samples each, got shape {array.shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; leave those waveforms out.")
    return array.reshape(rows, n_lags)


def find_step(
    levels: FloatArray, p_values: FloatArray, significance: float
) -> Threshold:
    """Return the step with the most evidence above it; ``levels`` rise.

    Noise alone gets a threshold with a chance of at most ``significance``.
    """
    scores = -special.ndtri(np.clip(p_values, TINY, _BELOW_ONE))
    criterion = -special.ndtri(min(significance, _BELOW_ONE))
    detected = p_values <= significance
    margins = scores - criterion
    evidence = np.where(detected, _DETECTION_WEIGHT * margins + _TIE, margins)
    evidence = np.clip(evidence, -_MOST_EVIDENCE, _MOST_EVIDENCE)
    support = np.r_[np.cumsum(evidence[::-1])[::-1], 0]
    step = int(np.flatnonzero(support >= support.max() - _SAME_EVIDENCE)[-1])
    if step < len(levels) and not _beyond_chance(p_values[step:], significance):
        step = len(levels)

    plausible = np.flatnonzero(support >= support[step] - _PLAUSIBLE)
    edges = np.r_[-np.inf, levels, np.inf]
    interval = float(edges[plausible[0]]), float(edges[plausible[-1] + 1])
    consistent = _check_order(levels, p_values, significance)
    tests = levels, p_values, detected
    if not 0 < step < len(levels):
        status: Literal["above", "below"] = "above" if step else "below"
        return Threshold(np.nan, status, *tests, np.nan, interval, consistent)
    reliable = scores >= criterion + _RELIABLY
    first = step + int(np.argmax(np.r_[reliable[step:-1], True]))
    # A score measures the response's size, which is never below zero.
    pair = slice(first - 1, first + 1)
    rising = np.maximum.accumulate(np.maximum(scores[pair], 0))
    between = float(np.interp(criterion + _RELIABLY, rising, levels[pair]))
    interval = interval[0], max(interval[1], float(levels[first]))
    return Threshold(
        float(levels[step]), "within", *tests, between, interval, consistent
    )


def _beyond_chance(p_values: FloatArray, significance: float) -> bool:
    """Test the levels above a step together, by Fisher's method.

    The step could have been at any level, so the significance is shared among them.
    The shares add up to 1, however many levels there are.
    """
    count = len(p_values)
    share = _TOP_SHARE if count == 1 else (1 - _TOP_SHARE) / (count * (count - 1))
    total = -2 * np.log(np.maximum(p_values, TINY)).sum()
    return bool(special.chdtrc(2 * count, total) <= share * significance)


def _check_order(levels: FloatArray, p_values: FloatArray, significance: float) -> bool:
    """Warn of levels with no response above one whose response is beyond doubt."""
    certain = p_values <= significance / (_CERTAIN * len(levels))
    missed = (p_values > significance) & np.logical_or.accumulate(certain)
    if missed.any():
        first = np.argmax(certain)
        listed = ", ".join(f"{level:g}" for level in levels[missed][:_MOST_LISTED])
        cause = (
            f"The series is inconsistent: {levels[first]:g} dB has a clear response "
            f"(p = {p_values[first]:.1g}), but none was detected at {listed} dB."
        )
        remedy = (
            "Look at these levels for noise, artefacts or wrong labels before you "
            "trust the threshold."
        )
        warnings.warn(RecordingWarning(cause, remedy), stacklevel=4)
    return not missed.any()


def agreement_p_value(replicates: FloatArray) -> float:
    """Test ``(n_replicates, n_lags)`` waveforms for a part that they share.

    The power of their mean is set against their scatter in an F test. Neighbouring
    samples are not independent, so the degrees of freedom come from the overlap of
    the replicates' spectra (Bartlett's formula). Offsets and slopes are ignored.
    """
    centred = signal.detrend(replicates)
    sizes = np.linalg.norm(centred, axis=1)
    varying = sizes > _ROUNDING * np.linalg.norm(replicates, axis=1)
    if varying.sum() < 2:
        return 1.0
    taper = signal.windows.tukey(replicates.shape[1], _TAPER)
    tapered = centred[varying] * taper
    # At equal size, one noisy replicate cannot drown the others.
    tapered /= np.linalg.norm(tapered, axis=1, keepdims=True)
    count = len(tapered)
    power = np.abs(fft.fft(tapered, norm="ortho")) ** 2
    overlap = np.sum(power.sum(axis=0) ** 2 - (power**2).sum(axis=0))
    overlap *= np.mean(taper**4) / np.mean(taper**2) ** 2 / (count * (count - 1))
    dof = np.clip(1 / max(overlap, _ROUNDING) - 1, 1, len(taper))
    shared = np.sum(tapered.mean(axis=0) ** 2)  # the fraction of power in the mean
    return float(stats.beta.sf(shared, dof / 2, dof * (count - 1) / 2))
