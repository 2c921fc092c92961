"""The noise-weighted average of single sweeps, and its error covariance.

A weighted mean is unbiased if a sweep's weight depends neither on the size of its
response nor on the sign of its noise. Weights from the sweep's own variance fail both
ways: a sweep whose noise happens to cancel the response looks quiet, and one with a
large response looks noisy. So noise is measured here in what is left of a sweep without
the mean of the other sweeps, scaled to the size that the response has in this one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, ndimage

from ..noise.weights import smooth
from ..types import TINY, BoolArray, FloatArray
from .stationary import band_covariances, fit_band_powers, floored

_ALTERNATING = 8.0  # odd and even sweeps differ by this many times their noise's power
_ARTEFACT_POWER = 4  # times the median; a louder sweep would hide that difference
_FEWEST_HALF = 4  # sweeps of each polarity, to compare them
_N_BINS = 7  # frequencies that are compared together: one alone may differ by chance
_LEAST_NOISE = 1e-4  # of the largest, at any frequency of that comparison
# The shares of steady noise that are tried in a covariance.
_SHRINKAGES = np.r_[np.geomspace(1e-3, 0.5, 16), 0.6, 0.7, 0.8, 0.9, 0.95, 1.0]
_FEWEST_SWEEPS = 3  # to leave one out, and still measure the noise of the others
_LEAST_REST = 1e-12  # keeps the logarithm finite where one term is all the scatter

# Raw power is that of two or three slow swings, and says little of a sweep's noise.
# Fully whitened power overlooks heartbeats and blinks. This exponent lies between.
_WHITENING = 0.4
# Sweeps of equal noise differ in power by chance, so all count alike up to this many
# times the lower quartile. The quartile is a quiet sweep even if most are noisy.
_EQUAL_NOISE, _QUARTILE = 1.75, 0.25
_STOP_BAND = 1e-3  # what is 30 dB below the usual was emptied by a filter or the basis
_CLEAR_SNR = 4.0  # a part of the mean is response from 2 standard errors on
_SIZE_SPREAD = 2.0  # in mean sizes; wide, since it is the largest sweeps that matter
_N_PASSES = 4  # more do not change the average's size or its error
_MOST_FEEDBACK = 0.5  # the estimate of it is rough, and must stay clear of 1


@dataclass(frozen=True)
class SweepAverage:
    """One channel's average in a basis, with the covariance of its error.

    ``n_independent`` is the number of equal sweeps that the covariance is worth.
    ``moves``, (n_sweeps, n_components), is what each sweep's noise adds to ``coef``.
    """

    coef: FloatArray
    covariance: FloatArray
    n_independent: float
    moves: FloatArray


class SweepAverager:
    """Averages sweeps of one length, for any number of channels and responses.

    ``components`` is an orthonormal basis, (n_components, n_lags). ``baseline`` marks
    the lags whose mean was subtracted from each sweep, if any.
    """

    def __init__(self, components: FloatArray, baseline: BoolArray | None) -> None:
        self.components = components
        marked = np.ones(components.shape[1]) if baseline is None else 1.0 * baseline
        self._baseline = marked / marked.sum()
        self._offset = components.sum(axis=1)
        # A sweep is steady noise, less its baseline, plus an offset of its own.
        self._projections = components - np.outer(self._offset, self._baseline)
        self._bands = band_covariances(self._projections)
        self._shapes = linalg.null_space(self._offset[None]).T
        self._shape_bands = self._shapes @ self._bands @ self._shapes.T

    def average(
        self,
        sweeps: FloatArray,
        usable: BoolArray | None = None,
        *,
        adaptive: bool = True,
        alternations: Sequence[BoolArray] = (),
    ) -> list[SweepAverage]:
        """Average ``(n_channels, n_sweeps, n_lags)``, with one weight for each sweep.

        The weights follow the noise if ``adaptive``. Each channel leaves out the sweeps
        that ``usable``, of shape (n_channels, n_sweeps), does not mark.

        Each of ``alternations`` marks sweeps that may have the opposite polarity. If
        they do differ from the rest, both halves keep their share of the average, so
        that what changes sign cancels as it does without weights.
        """
        usable = np.ones(sweeps.shape[:2], bool) if usable is None else usable
        coef = sweeps @ self.components.T
        spectra = fft.dct(coef @ self.components, norm="ortho")
        values = np.dstack([coef, sweeps @ self._baseline])
        means = np.zeros(values[:, 0].shape)
        errors: list[list[FloatArray]] = [[] for _ in sweeps]
        moves = np.zeros(coef.shape)
        for half in _polarities(spectra[..., 1:], usable, alternations):
            weights, excess = np.ones(len(half)), np.zeros(spectra[:, 0].shape)
            if adaptive:
                weights[half], excess[:, 1:] = _shared_weights(
                    spectra[:, half, 1:], usable[:, half]
                )
            for c in np.flatnonzero((usable & half).any(axis=1)):
                rows, share = usable[c] & half, half[usable[c]].mean()
                own = weights[rows] / weights[rows].sum()
                mean, residuals = self._mean(
                    values[c, rows], spectra[c, rows], own, excess[c]
                )
                means[c] += share * mean
                errors[c].append(share * _error_terms(residuals, own))
                # A sweep draws the mean towards itself, and so seems to add less.
                sizes = share * own / np.sqrt(np.maximum(1 - own, _LEAST_REST))
                moves[c, rows] = sizes[:, None] * residuals[:, :-1]
        return [
            SweepAverage(mean[:-1], *self._covariance(x[:, :-1], x[:, -1]), moved)
            for mean, x, moved in zip(means, map(np.vstack, errors), moves, strict=True)
        ]

    def _mean(
        self,
        values: FloatArray,
        spectra: FloatArray,
        weights: FloatArray,
        excess: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """Return one channel's weighted mean, and each sweep's residual.

        ``excess`` is the share by which the error grows at each frequency because the
        weights come from the same sweeps.
        """
        mean = weights @ values
        residuals = values - mean
        extra = (spectra - weights @ spectra) * excess
        residuals[:, :-1] += fft.idct(extra, norm="ortho") @ self._projections.T
        return mean, residuals

    def _covariance(
        self, terms: FloatArray, offsets: FloatArray
    ) -> tuple[FloatArray, float]:
        """Return the covariance of the terms' sum, and the sweeps that it is worth.

        With fewer sweeps than coefficients the sandwich covariance is singular. Steady
        noise of the sweeps' spectrum fills in for as much as the sweeps cannot show.
        """
        scatter = terms.T @ terms
        shapes = terms @ self._shapes.T
        sizes = np.sum(shapes**2, axis=1)
        if not sizes.any():
            return scatter, len(terms)
        sizes /= sizes.max()
        n_effective = sizes.sum() ** 2 / (sizes @ sizes)  # Kish's formula
        powers, stands_out = self._steady_powers(shapes.T @ shapes, n_effective)
        steady = np.tensordot(powers, self._bands, 1)
        steady += offsets @ offsets * np.outer(self._offset, self._offset)
        # A spectrum has 2 degrees of freedom a sweep, but a shape of its own has 1.
        return _shrunk(terms, steady), n_effective / (2 if stands_out else 1)

    def _steady_powers(
        self, scatter: FloatArray, n_effective: float
    ) -> tuple[FloatArray, bool]:
        """Fit a spectrum to the scatter, less any one shape that stands out of it.

        Such a shape, as from a response that varies in size, would otherwise be spread
        over everything of its frequencies, and make all those errors too large.
        Returns the power in each band, and whether there is such a shape.
        """
        powers = fit_band_powers(self._shape_bands, scatter)
        steady = floored(np.tensordot(powers, self._shape_bands, 1))
        values, vectors = linalg.eigh(scatter, steady)
        # The largest eigenvalue that chance gives, after Marchenko and Pastur.
        excess = values[-1] - (1 + np.sqrt(len(values) / n_effective)) ** 2
        if excess <= 0:
            return powers, False
        shape = steady @ vectors[:, -1]
        scatter = scatter - excess * np.outer(shape, shape)
        return fit_band_powers(self._shape_bands, scatter, usual=powers), True


def _polarities(
    spectra: FloatArray, usable: BoolArray, alternations: Sequence[BoolArray]
) -> list[BoolArray]:
    """Return the two halves of opposite polarity, or else all sweeps as one."""
    halves, best = [np.ones(usable.shape[1], bool)], _ALTERNATING
    for channel, rows in zip(spectra, usable, strict=True):  # the clearest one decides
        own = channel[rows]
        sizes = np.sum((own - np.median(own, axis=0)) ** 2, axis=1)
        calm = sizes <= _ARTEFACT_POWER * np.median(sizes)
        for odd in alternations:
            ratio = _difference_ratio(own[odd[rows] & calm], own[~odd[rows] & calm])
            if ratio > best:
                halves, best = [odd, ~odd], ratio
    return halves


def _difference_ratio(one: FloatArray, other: FloatArray) -> float:
    """Return the most by which two sets of spectra differ, over their noise's power."""
    if min(len(one), len(other)) < _FEWEST_HALF:
        return 0.0
    noise = sum(part.var(axis=0, ddof=1) / len(part) for part in (one, other))
    difference = (one.mean(axis=0) - other.mean(axis=0)) ** 2
    difference, noise = ndimage.uniform_filter1d([difference, noise], _N_BINS)
    return float(np.max(difference / (noise + _LEAST_NOISE * noise.max() + TINY)))


def _shared_weights(
    spectra: FloatArray, usable: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Weigh sweeps alike on several channels; one channel gets its `_noise_weights`.

    ``spectra`` is (n_channels, n_sweeps, n_frequencies), and ``usable`` marks each
    channel's sweeps. Returns a relative weight for each sweep, and each channel's
    excess error as in `_noise_weights`.
    """
    # Noise power over the channel's usual one, so 1 or more; 0 where it is unknown.
    powers, excess = np.zeros(usable.shape), np.zeros(spectra[:, 0].shape)
    for channel, rows in enumerate(usable):
        if rows.any() and np.ptp(own := spectra[channel, rows], axis=0).any():
            weights, excess[channel] = _noise_weights(own)
            powers[channel, rows] = weights.max() / weights
    n_known = np.count_nonzero(powers, axis=0)
    if len(powers) > 1:
        # The loudest channel counts as the second loudest, so that no electrode can
        # take sweeps from all the others. A blink reaches more than one.
        second = np.sort(powers, axis=0)[-2]
        powers = np.where(n_known > 1, np.minimum(powers, second), powers)
    return np.maximum(n_known, 1) / np.maximum(powers.sum(axis=0), 1), excess


def _noise_weights(spectra: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Weigh sweeps, given as cosine transforms of shape (n_sweeps, n_frequencies).

    Returns weights that add up to 1 and, for each frequency, the share by which the
    mean's error exceeds what fixed weights would give.
    """
    noise = spectra - np.median(spectra, axis=0)
    weights = _inverse_variance(np.sum(noise**2, axis=1))
    for _ in range(_N_PASSES):
        mean, error = weights @ spectra, smooth(weights**2 @ noise**2)
        if len(spectra) < _FEWEST_SWEEPS or not error.any():
            return weights, np.zeros_like(error)
        error += _STOP_BAND * np.mean(np.sqrt(error)) ** 2
        residuals = (spectra - mean) / (1 - weights[:, None])  # about the others' mean
        # Fitting a size to the mean's error would shrink the average as well, so only
        # the frequencies at which the response is clear take part.
        snr = np.maximum(smooth(mean**2) / error, _CLEAR_SNR)
        clarity = 1 - (_CLEAR_SNR / snr) ** 2
        shapes = clarity * (spectra - residuals)
        changes = _size_changes(residuals, shapes, error / (weights @ weights))
        noise = residuals - changes[:, None] * shapes
        emphasis = (error.min() / error) ** _WHITENING
        # Scaling the others' mean scales its error too, which is not this sweep's.
        borrowed = ((1 + changes) ** 2 - 1) * (clarity * error @ emphasis)
        powers = noise**2 @ emphasis - borrowed
        weights = _inverse_variance(powers)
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


def _inverse_variance(powers: FloatArray) -> FloatArray:
    """Return inverse-variance weights that are equal among the quiet sweeps."""
    quiet = _EQUAL_NOISE * np.quantile(powers, _QUARTILE)
    weights = quiet / np.maximum(powers, quiet) if quiet > 0 else np.ones(len(powers))
    return weights / weights.sum()


def _error_terms(residuals: FloatArray, weights: FloatArray) -> FloatArray:
    """Return uncorrelated rows whose scatter is the covariance of a weighted mean.

    Residuals add up to zero, so each would give the others away. These are recursive
    residuals: each sweep less the mean of those that weigh more.
    """
    order = np.argsort(-weights, kind="stable")
    weights, residuals = weights[order, None], residuals[order]
    totals = np.cumsum(weights, axis=0)
    means = np.cumsum(weights * residuals, axis=0) / totals
    terms = (residuals[1:] - means[:-1]) * np.sqrt(totals[:-1] / totals[1:])
    return terms * weights[1:] * np.linalg.norm(weights) / np.linalg.norm(weights[1:])


def _shrunk(terms: FloatArray, target: FloatArray) -> FloatArray:
    """Mix the terms' scatter with a target, as best predicts each term left out."""
    count, size = terms.shape
    if count < _FEWEST_SWEEPS:
        return floored(target)
    # The floor stays out of the result, since each test adds its own.
    root = np.linalg.cholesky(floored(target))
    white = linalg.solve_triangular(root, terms.T, lower=True).T
    values, vectors = np.linalg.eigh(white.T @ white)
    shares = _SHRINKAGES[:, None]
    gain = (1 - shares) * count / (count - 1)
    mixed = shares + gain * np.maximum(values, 0)
    # Sherman and Morrison's formula takes each term out of the scatter.
    leverage = (1 / mixed) @ ((white @ vectors) ** 2).T
    rest = np.maximum(1 - gain * leverage, _LEAST_REST)
    distance = np.sum(leverage / rest, axis=1) / size
    cost = size * np.log(distance) + np.log(mixed).sum(axis=1) + np.log(rest).mean(1)
    best = np.argmin(cost)
    covariance = shares[best] * target + (1 - shares[best]) * (terms.T @ terms)
    # The largest departure may be real, as when the response's size varies: keep it.
    largest = root @ vectors[:, -1]
    covariance += shares[best] * max(values[-1] - 1, 0) * np.outer(largest, largest)
    # A fitted covariance flatters its own data; new data lie this much further out.
    return covariance * max(distance[best], 1)
