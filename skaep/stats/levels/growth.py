"""Whether a series changes with level as a response does: larger, and earlier."""

import numpy as np
from scipy import ndimage

from ...core.types import TINY, BoolArray, FloatArray

# What changes by less than this for each decibel is no response: in size, and in
# latency as a share of the window. That is 2 µs for a mouse, whose waves move by 10.
_LEAST_GROWTH, _LEAST_SHIFT = 0.008, 0.0003
# The decibels over which it must be seen, and those that the series must cover: a
# response may level off at the top, so a few loud levels cannot tell.
_LEAST_SPAN, _LEAST_WHOLE_SPAN = 10, 30
_N_QUIET = 4  # the lowest levels, whose differences are taken for noise
_N_NEIGHBOURS, _FLOOR = 5, 0.01  # smooth its spectrum, and fill a filter's stop band
_SAME = 2.0  # times the least power by which low levels differ, which is their noise
_ALIKE = 0.7  # the share of their power that levels must have in common, if undetected
_BACKWARDS = 3.0  # in power, from the loudest third of the levels to the softest


def common_part(
    levels: FloatArray,
    waveforms: FloatArray,
    detected: BoolArray,
    projections: FloatArray,
    n_window: int,
) -> tuple[FloatArray, float] | None:
    """Return what the lowest levels have in common, if it is more than noise.

    ``levels`` rise, and ``projections`` measure a window of ``n_window`` samples. The
    result is that waveform, and the highest level that holds nothing else.
    """
    if len(levels) < 3 or np.ptp(levels) < _LEAST_WHOLE_SPAN:
        return None
    projections = _whitened(projections, np.diff(waveforms[:_N_QUIET], axis=0))
    values = waveforms @ projections.T
    noise = np.sum(np.diff(values[:_N_QUIET], axis=0) ** 2, axis=1).min()
    apart = np.sum((values - values[:2].mean(axis=0)) ** 2, axis=1)
    fewest = np.searchsorted(levels, levels[0] + _LEAST_SPAN - 0.5)
    count = int(np.flatnonzero(apart <= _SAME * noise).max(initial=fewest)) + 1
    is_seen = detected[: max(count // 2, 2)].mean() > 0.5
    # A test can miss an artefact that it has counted as noise.
    correlations = np.atleast_2d(np.corrcoef(values[:count]))
    is_seen |= count > 2 and np.median(correlations[0, 1:]) > _ALIKE
    if not is_seen:
        return None
    weights = 1 / np.maximum(apart[:count], noise + TINY)
    common = np.average(waveforms[:count], axis=0, weights=weights)
    # A delayed copy is, to first order, the waveform less a share of its derivative.
    shapes = np.array([common, -n_window * np.gradient(common)]) @ projections.T
    shares = np.linalg.lstsq(shapes.T, values[:count].T)[0]
    growth, shift = np.polyfit(levels[:count], shares.T, 1, w=np.sqrt(weights))[0]
    if growth > _LEAST_GROWTH or shift < -_LEAST_SHIFT:
        return None
    return common, float(levels[count - 1])


def _whitened(projections: FloatArray, noise: FloatArray) -> FloatArray:
    """Even out the noise's spectrum, or levels would share a slow swing by chance."""
    powers = np.mean((noise @ projections.T) ** 2, axis=0)
    powers = ndimage.uniform_filter1d(powers, _N_NEIGHBOURS) + _FLOOR * powers.mean()
    if not powers.all():
        return projections
    return projections / np.sqrt(powers)[:, None]


def runs_backwards(powers: FloatArray, detected: BoolArray) -> bool:
    """Tell whether the response shrinks as the level rises.

    ``powers`` is each level's, less its noise, from the softest up.
    """
    third = max(len(powers) // 3, 1)
    soft, loud = float(np.median(powers[:third])), float(np.median(powers[-third:]))
    is_clear = len(powers) > 2 and np.mean(detected[: max(third, 2)]) > 0.5
    return bool(is_clear and soft > _BACKWARDS * max(loud, 0))
