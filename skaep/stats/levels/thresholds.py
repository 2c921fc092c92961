"""The lowest level of a series that evokes a response."""

import reprlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import check_number
from ...core.types import FloatArray
from ...core.window import Window
from ..series_input import check_levels, without_evokeds
from .agreement import agreement_p_value
from .average_noise import measure_averages
from .presence import presence_p_values
from .probes import wave_probes
from .step import Threshold, find_step

__all__ = ["Threshold", "estimate_threshold"]

_MIN_LAGS = 8
_REPLICATES = "replicates, such as quality.replicates[:, 0].swapaxes(0, 1),"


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
    rising, probes = levels[order], wave_probes(lags.times, window)
    measured = measure_averages(
        rising, list(responses[order, None]), counts, controls, lags, window, probes
    )
    means, errors, _ = zip(*measured, strict=True)
    return presence_p_values(rising, means, errors, probes, window)[np.argsort(order)]


def _waveforms(name: str, given: ArrayLike | Sequence[ArrayLike]) -> FloatArray:
    array = np.asarray(given, float)
    rows, n_lags = (array.shape[0], array.shape[-1]) if array.ndim > 1 else (0, 0)
    if rows < 2 or n_lags < _MIN_LAGS or array.size != rows * n_lags:
        raise ValueError(
            f"{name} needs two or more waveforms of one channel, with at least "
            f"{_MIN_LAGS} samples each, got shape {array.shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; leave those waveforms out.")
    return array.reshape(rows, n_lags)
