"""The part of a response's error that can pass for a wave."""

import numpy as np

from ..core.types import FloatArray
from .peaks import TROUGH_REACH
from .quality import Quality

_N_DISTANCES = 4


def wave_std(quality: Quality) -> FloatArray:
    """Return standard errors without the noise that is too slow to make a wave.

    Drift lifts a peak and its troughs together. In unfiltered EEG it is most of
    ``quality.std``, which then hides clear waves from `find_waves`. This is the error
    of the difference between each lag and those within 40 % of its latency, scaled to
    equal ``quality.std`` in fast noise, and never above it.

    Parameters
    ----------
    quality : Quality
        The result of `assess`, or ``responses.quality``.

    Returns
    -------
    std : ndarray, shape (n_channels, n_responses, n_lags)
        For the ``std`` of `find_waves` and `track_waves`, in the unit of the response.
        It is not the error of an amplitude.

    Examples
    --------
    >>> import skaep
    >>> from skaep.stats.wave_noise import wave_std
    >>> raw = skaep.simulate.recording(20, 4000, random_state=0).to_raw()
    >>> quality = skaep.deconvolve(raw, tmax=0.4).quality
    >>> wave_std(quality)[..., 22] < quality.std[..., 22] / 2
    array([[ True]])
    """
    if not isinstance(quality, Quality):
        raise TypeError(
            f"quality must be a Quality, got {type(quality).__name__}. Get one from "
            "assess, or from deconvolve with assess=True."
        )
    neighbours = _neighbours(quality.times)
    rows = np.eye(len(quality.times)) if quality._rows is None else quality._rows
    std = quality.std.copy()
    for index in np.ndindex(std.shape[:2]):
        variance, loads = std[index] ** 2, quality._covariance[index] @ rows
        spreads = [
            (variance + variance[other]) / 2 - np.sum(loads * rows[:, other], axis=0)
            for other in neighbours
        ]
        # The largest, since a ringing noise repeats itself at some distances.
        std[index] = np.sqrt(np.clip(np.max(spreads, axis=0), 0, variance))
    return std


def _neighbours(times: FloatArray) -> list[np.ndarray]:
    """Return, at several distances either side, the lags where a trough may lie."""
    lags = np.arange(len(times))
    period = np.ptp(times) / max(len(times) - 1, 1) or 1.0
    reach = np.maximum(TROUGH_REACH * np.abs(times) / period, 2)
    shares = np.arange(1, _N_DISTANCES + 1) / _N_DISTANCES
    return [
        np.clip(lags + side * np.ceil(share * reach).astype(int), 0, lags[-1])
        for side in (-1, 1)
        for share in shares
    ]
