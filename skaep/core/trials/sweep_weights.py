"""Weights for single sweeps that follow their noise, and leave the response its size.

A weighted mean is unbiased if a sweep's weight depends neither on the size of its
response nor on the sign of its noise. Weights from the sweep's own variance fail both
ways: a sweep whose noise happens to cancel the response looks quiet, and one with a
large response looks noisy. So noise is measured here in what is left of a sweep without
the mean of the other sweeps, scaled to the size that the response has in this one.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..types import BoolArray, FloatArray

# Raw power is that of two or three slow swings, and says little of a sweep's noise.
# Fully whitened power overlooks heartbeats and blinks. This is the way between.
_WHITENING = 0.4
# Sweeps of equal noise differ in power by chance, so all count alike up to this many
# times the lower quartile. The quartile is a quiet sweep even if most are noisy.
_ALIKE = 1.75
_CLEAR = 4.0  # a part of the mean is response from 2 standard errors on
_SIZE_SPREAD = 2.0  # in mean sizes; wide, since it is the largest sweeps that matter
_N_PASSES = 4  # more do not change the average's size or its error
_MOST_FEEDBACK = 0.5  # the estimate of it is rough, and must stay clear of 1


def shared_weights(
    spectra: FloatArray, usable: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Weigh sweeps alike on several channels; one channel gets its `noise_weights`.

    ``spectra`` is (n_channels, n_sweeps, n_frequencies), and ``usable`` marks each
    channel's sweeps. Returns a relative weight for each sweep, and each channel's
    excess error as in `noise_weights`.
    """
    # Noise power over the channel's usual one, so 1 or more; 0 where it is unknown.
    powers, excess = np.zeros(usable.shape), np.zeros(spectra[:, 0].shape)
    for channel, rows in enumerate(usable):
        if rows.any() and np.ptp(own := spectra[channel, rows], axis=0).any():
            weights, excess[channel] = noise_weights(own)
            powers[channel, rows] = weights.max() / weights
    n_known = np.count_nonzero(powers, axis=0)
    if len(powers) > 1:
        # The loudest channel counts as the second loudest, so that no electrode can
        # take sweeps from all the others. A blink reaches more than one.
        second = np.sort(powers, axis=0)[-2]
        powers = np.where(n_known > 1, np.minimum(powers, second), powers)
    return np.maximum(n_known, 1) / np.maximum(powers.sum(axis=0), 1), excess


def noise_weights(spectra: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Weigh sweeps, given as cosine transforms of shape (n_sweeps, n_frequencies).

    Returns weights that add up to 1 and, for each frequency, the share by which the
    mean's error exceeds what fixed weights would give.
    """
    noise = spectra - np.median(spectra, axis=0)
    weights = _inverse(np.sum(noise**2, axis=1))
    for _ in range(_N_PASSES):
        mean, error = weights @ spectra, _smooth(weights**2 @ noise**2)
        if len(spectra) < 3 or not error.any():
            return weights, np.zeros_like(error)
        # What is 30 dB below the usual was emptied by a filter or by the basis.
        error += 1e-3 * np.mean(np.sqrt(error)) ** 2
        residuals = (spectra - mean) / (1 - weights[:, None])  # about the others' mean
        # Fitting a size to the mean's error would shrink the average as well, so only
        # the frequencies at which the response is clear take part.
        clarity = 1 - (_CLEAR / np.maximum(_smooth(mean**2) / error, _CLEAR)) ** 2
        shapes = clarity * (spectra - residuals)
        changes = _size_changes(residuals, shapes, error / (weights @ weights))
        noise = residuals - changes[:, None] * shapes
        emphasis = (error.min() / error) ** _WHITENING
        # Scaling the others' mean scales its error too, which is not this sweep's.
        borrowed = ((1 + changes) ** 2 - 1) * (clarity * error @ emphasis)
        powers = noise**2 @ emphasis - borrowed
        weights = _inverse(powers)
    # Among the noisier sweeps, those that share the mean's error gain weight.
    graded = weights < weights.max()
    feedback = 2 * emphasis * (weights[graded] / powers[graded] @ noise[graded] ** 2)
    return weights, 1 / (1 - np.minimum(feedback, _MOST_FEEDBACK)) - 1


def _size_changes(
    residuals: FloatArray, shapes: FloatArray, variance: FloatArray
) -> FloatArray:
    """Return the multiple of its shape that each residual holds, by ridge regression.

    ``variance`` is that of a quiet sweep's noise at each frequency.
    """
    scaled = shapes / variance
    energy = np.sum(shapes * scaled, axis=1)
    return np.sum(residuals * scaled, axis=1) / (energy + _SIZE_SPREAD**-2)


def _smooth(spectrum: FloatArray) -> FloatArray:
    return ndimage.convolve1d(spectrum, [0.25, 0.5, 0.25], mode="nearest")


def _inverse(powers: FloatArray) -> FloatArray:
    """Return inverse-variance weights that are equal among the quiet sweeps."""
    quiet = _ALIKE * np.quantile(powers, 0.25)
    weights = quiet / np.maximum(powers, quiet) if quiet > 0 else np.ones(len(powers))
    return weights / weights.sum()
