"""Models of steady noise, fitted to short records: band powers, or autoregression.

A record of 10 ms is too short for a periodogram: slow noise leaks into every
frequency. So the spectrum is a sum of overlapping bands, and their powers are those
that make the records most likely, which allows for the leakage exactly.
"""

import numpy as np
from scipy import fft

from ..types import TINY, BoolArray, FloatArray

_BANDS_PER_OCTAVE = 2  # follows a filter's edge, with only some 20 powers to fit
_PADDING = 4  # the slowest band has a period of this many records
_MOST_STEPS, _SETTLED = 30, 0.02  # stop once a step changes the noise by 2 %
_DAMPING, _PRIOR = 0.75, 1e-3  # a step's exponent; and what keeps unseen bands still
_SEEN = 1e-6  # of the best-seen band; an unseen one must not start at a wild value
_FLOOR = 1e-3  # of the power in a typical direction, as in Quality.p_value
_RIDGE = 1e-9  # keeps a covariance invertible where a filter left nothing


def band_covariances(projections: FloatArray) -> FloatArray:
    """Return the covariance of ``projections @ noise`` for noise in each band.

    ``projections`` is (n_rows, n_lags), and the result (n_bands, n_rows, n_rows).
    The bands depend only on ``n_lags``. The first is a random offset, and the others
    add up to white noise of variance 1.
    """
    n_fft = 2 * fft.next_fast_len(_PADDING * projections.shape[1] // 2, real=True)
    spectra = fft.rfft(projections, n_fft) * np.sqrt(2 / n_fft)
    spectra[:, [0, -1]] /= np.sqrt(2)
    # Half an octave apart, but no closer than the record can resolve.
    axis = _BANDS_PER_OCTAVE * np.log2(1 + np.arange(spectra.shape[1]) / _PADDING)
    offset = projections.sum(axis=1)
    bands = [np.outer(offset, offset) / projections.shape[1]]
    for centre in range(int(np.ceil(axis[-1])) + 1):
        height = 1 - np.abs(axis - centre)
        part = spectra[:, height > 0] * np.sqrt(height[height > 0])
        bands.append(part.real @ part.real.T + part.imag @ part.imag.T)
    return np.array(bands)


def fit_band_powers(
    bands: FloatArray,
    scatter: FloatArray,
    *,
    usual: FloatArray | None = None,
    trust: float = 0.0,
) -> FloatArray:
    """Return the power in each band that best explains a sample covariance.

    ``bands`` is from `band_covariances`, and ``scatter`` is (n_rows, n_rows).
    Each power is drawn towards the ``usual`` one, which counts as ``trust`` rows.
    """
    flat = bands.reshape(len(bands), -1)
    if not np.trace(scatter) > 0:
        return np.zeros(len(bands))
    if usual is None:
        own = np.maximum(np.sum(flat**2, axis=1), TINY)
        powers = np.maximum(flat @ scatter.ravel() / own, 0)
        seen = own > _SEEN * own.max()
        lowest, highest = powers[seen].min(), powers[seen].max()
        powers = np.where(seen, powers, lowest) + _RIDGE * highest
    else:
        powers = usual.copy()
    for _ in range(_MOST_STEPS):
        inverse = np.linalg.inv(_invertible(np.tensordot(powers, bands, 1)))
        observed = powers * (flat @ (inverse @ scatter @ inverse).ravel())
        expected = powers * (flat @ inverse.ravel())
        if usual is not None:
            observed, expected = observed + trust * usual / powers, expected + trust
        ratios = (np.maximum(observed, 0) + _PRIOR) / (expected + _PRIOR)
        powers *= ratios**_DAMPING
        if np.average(np.log(ratios) ** 2, weights=expected) < _SETTLED**2:
            break
    return powers


def burg(
    records: FloatArray,
    order: int,
    *,
    known: BoolArray | None = None,
    white: float = 0.0,
    prior: float = 0.0,
) -> list[FloatArray]:
    """Return prediction-error filters by Burg's method, from order 0 up.

    ``records`` is (n_models, n_records, n_times), and a filter (n_models, n_taps).
    Only the ``known`` times count. The fit is as if white noise of power ``white`` were
    added, and ``prior`` is added to each order's summed power, to shrink it.
    """
    forward = backward = records
    filters: list[FloatArray] = [np.ones((len(records), 1))]
    for _ in range(order):
        forward, backward = forward[..., 1:], backward[..., :-1]
        if known is not None:
            known = known[1:] & known[:-1]
            forward, backward = forward * known, backward * known
        taps = np.hstack([filters[-1], np.zeros((len(records), 1))])
        cross = np.vecdot(forward, backward).sum(axis=1)
        power = (np.vecdot(forward, forward) + np.vecdot(backward, backward)).sum(1)
        cross += white * forward[0].size * np.vecdot(taps, taps[:, ::-1])
        power += 2 * white * forward[0].size * np.vecdot(taps, taps)
        reflection = (-2 * cross / (power + prior))[:, None, None]
        filters.append(taps + reflection[:, 0] * taps[:, ::-1])
        forward, backward = (
            forward + reflection * backward,
            backward + reflection * forward,
        )
    return filters


def floored(covariance: FloatArray) -> FloatArray:
    """Add a little white noise to a covariance.

    A filter or a baseline leaves directions with next to no noise. Their variance is
    guesswork, and must not decide a test.
    """
    spread = np.mean(np.sqrt(np.maximum(np.linalg.eigvalsh(covariance), 0)))
    return covariance + (_FLOOR * spread**2 + TINY) * np.eye(len(covariance))


def _invertible(covariance: FloatArray) -> FloatArray:
    size = len(covariance)
    return covariance + (_RIDGE * np.trace(covariance) / size + TINY) * np.eye(size)
