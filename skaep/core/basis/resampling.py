"""From the lags of one window to those of another, at any sampling rate."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ..window import Window

# Of the lower rate's samples, on either side. With the Blackman taper, the error is
# under 0.1 % up to 0.4 of that rate, which is all that the lin-log basis keeps whole.
_REACH = 16


def resampling(source: Window, target: Window) -> sparse.csr_array:
    """Return the matrix, ``(target.n_lags, source.n_lags)``, that interpolates by sinc.

    It removes what the lower rate cannot hold. Beyond its ends the source is mirrored
    through its last sample, so that an offset and a slope carry on.
    """
    ratio, last = source.sfreq / target.sfreq, source.n_lags - 1
    period = max(ratio, 1)
    centres = (target.start + np.arange(target.n_lags)) * ratio - source.start
    reach = math.ceil(_REACH * period)
    lags = np.rint(centres).astype(int)[:, None] + np.arange(-reach, reach + 1)
    distances = (lags - centres[:, None]) / period
    angles = np.pi * np.clip(distances / _REACH, -1, 1)
    taper = 0.42 + 0.5 * np.cos(angles) + 0.08 * np.cos(2 * angles)
    weights = np.sinc(distances) * taper
    weights = (weights / weights.sum(axis=1, keepdims=True)).ravel()
    rows, lags = np.arange(target.n_lags).repeat(lags.shape[1]), lags.ravel()
    # x[lag] = 2 x[nearest] - x[mirrored], which within the window is x[lag] itself.
    nearest = np.clip(lags, 0, last)
    mirrored = np.clip(2 * nearest - lags, 0, last)
    places = np.r_[rows, rows], np.r_[nearest, mirrored]
    shape = target.n_lags, source.n_lags
    return sparse.csr_array((np.r_[2 * weights, -weights], places), shape=shape)
