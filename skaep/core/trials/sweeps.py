"""The noise-weighted average of single sweeps, and its error covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, ndimage

from ..types import BoolArray, FloatArray
from .stationary import band_covariances, fit_band_powers, floored
from .sweep_weights import shared_weights

_ALTERNATING = 8.0  # odd and even sweeps differ by this many times their noise's power
_SHRINKAGES = np.r_[np.geomspace(1e-3, 0.5, 16), 0.6, 0.7, 0.8, 0.9, 0.95, 1.0]


@dataclass(frozen=True)
class SweepAverage:
    """One channel's average in a basis, with the covariance of its error.

    ``n_independent`` is the number of equal sweeps that the covariance is worth.
    """

    coef: FloatArray
    covariance: FloatArray
    n_independent: float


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
        self._probes = components - np.outer(self._offset, self._baseline)
        self._bands = band_covariances(self._probes)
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
        for half in _polarities(spectra[..., 1:], usable, alternations):
            weights, stretch = np.ones(len(half)), np.zeros(spectra[:, 0].shape)
            if adaptive:
                weights[half], stretch[:, 1:] = shared_weights(
                    spectra[:, half, 1:], usable[:, half]
                )
            for c in np.flatnonzero((usable & half).any(axis=1)):
                rows, share = usable[c] & half, half[usable[c]].mean()
                mean, terms = self._mean(
                    values[c, rows], spectra[c, rows], weights[rows], stretch[c]
                )
                means[c] += share * mean
                errors[c].append(share * terms)
        return [
            SweepAverage(mean[:-1], *self._covariance(terms[:, :-1], terms[:, -1]))
            for mean, terms in zip(means, map(np.vstack, errors), strict=True)
        ]

    def _mean(
        self,
        values: FloatArray,
        spectra: FloatArray,
        weights: FloatArray,
        stretch: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """Return one channel's weighted mean, and the terms of its error.

        ``stretch`` is the share by which the error grows at each frequency because the
        weights come from the same sweeps.
        """
        weights = weights / weights.sum()
        mean = weights @ values
        residuals = values - mean
        extra = (spectra - weights @ spectra) * stretch
        residuals[:, :-1] += fft.idct(extra, norm="ortho") @ self._probes.T
        return mean, _error_terms(residuals, weights)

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
        calm = sizes <= 4 * np.median(sizes)  # artefacts would hide the difference
        for odd in alternations:
            ratio = _difference(own[odd[rows] & calm], own[~odd[rows] & calm])
            if ratio > best:
                halves, best = [odd, ~odd], ratio
    return halves


def _difference(one: FloatArray, other: FloatArray) -> float:
    """Return the most by which two sets of spectra differ, over their noise's power."""
    if min(len(one), len(other)) < 4:
        return 0.0
    noise = sum(part.var(axis=0, ddof=1) / len(part) for part in (one, other))
    difference = (one.mean(axis=0) - other.mean(axis=0)) ** 2
    # Over several frequencies, since one alone may differ by chance.
    difference, noise = ndimage.uniform_filter1d([difference, noise], 7)
    return float(np.max(difference / (noise + 1e-4 * noise.max() + 1e-300)))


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
    if count < 3:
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
    rest = np.maximum(1 - gain * leverage, 1e-12)
    distance = np.sum(leverage / rest, axis=1) / size
    cost = size * np.log(distance) + np.log(mixed).sum(axis=1) + np.log(rest).mean(1)
    best = np.argmin(cost)
    covariance = shares[best] * target + (1 - shares[best]) * (terms.T @ terms)
    # The largest departure may be real, as when the response's size varies: keep it.
    largest = root @ vectors[:, -1]
    covariance += shares[best] * max(values[-1] - 1, 0) * np.outer(largest, largest)
    # A fitted covariance flatters its own data; new data lie this much further out.
    return covariance * max(distance[best], 1)
