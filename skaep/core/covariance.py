"""The error of an estimate, from the spectra of the stimulus and the residual.

With ``M`` the normal matrix and ``A`` the covariance of its right-hand side, the
error's covariance is ``inv(M) A inv(M)``. The spectra give both as Toeplitz matrices,
which know nothing of the ends of runs. So the map that takes the Toeplitz ``M`` to
the exact one is applied to ``A`` too, which is exact in white noise.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import fft, linalg, ndimage

from . import toeplitz
from .bases import lin_log_subspace
from .equations import NormalEquations
from .irsa import summed_decay
from .solvers import feature_scale, significant
from .spectra import Spectra
from .subspace import Subspace
from .types import ComplexArray, FloatArray
from .window import Window


@dataclass(frozen=True)
class Inverse:
    """How a fit inverts its normal matrix: with a ridge, or by some iterations."""

    alpha: float = 0.0
    step: float = 0.0
    n_iter: int = 0

    def of(self, eigenvalues: FloatArray) -> FloatArray:
        """Map eigenvalues of the unit-scale matrix, ridge included, to their gains."""
        positive = eigenvalues > 0
        safe = np.where(positive, eigenvalues, 1)
        if self.n_iter:
            return positive * self.step * summed_decay(self.step * safe, self.n_iter)
        return positive / safe


Errors: TypeAlias = tuple[FloatArray, FloatArray]


class ErrorModel:
    """Turns a channel's residual spectrum into the errors of its estimate.

    Covariances are in ``space``: the model's subspace; every lag, as None, for a small
    model without one; or a lin-log basis for a large one.
    """

    def __init__(
        self,
        equations: NormalEquations,
        subspace: Subspace | None,
        window: Window,
        spectra: Spectra,
    ) -> None:
        self._equations, self._spectra = equations, spectra
        self._has_rest = subspace is None and not equations.is_small
        self.space = subspace
        if self._has_rest:
            self.space = lin_log_subspace(window.first_lag, window.n_lags)
        self._size = self.space.n_components if self.space else window.n_lags
        self._matrix = equations.matrix(self.space)
        scale = feature_scale(equations.energy).repeat(self._size)
        approximate = spectra.matrix(spectra.stimulus, self.space) * np.outer(
            scale, scale
        )
        approximate += 1e-9 * np.eye(len(scale)) * max(approximate.max(), 1)
        ratios, vectors = linalg.eigh(
            self._matrix * np.outer(scale, scale), approximate
        )
        self._transport = (approximate @ vectors * np.sqrt(np.abs(ratios))) @ vectors.T
        self._transport *= np.outer(np.sqrt(equations.energy).repeat(self._size), scale)
        self._leverage = _leverage(equations, subspace, spectra)
        self._sandwich: tuple[Inverse, FloatArray] | None = None

    def errors(
        self, power: FloatArray, inverse: Inverse, transfer: FloatArray | None = None
    ) -> Errors:
        """Return each response's covariance in ``space``, and its variance by lag.

        ``power`` is the weighted residual's, and ``transfer`` the noise weights' mean
        response if there are any. Both are ``(n_features, n_bins)``.
        """
        spectra, n_features = self._spectra, len(power)
        power = power / (1 - self._leverage)
        if self._has_rest and transfer is not None:
            # With every lag free, weighting acts like plain least squares in less noise.
            width = spectra.hop // spectra.n_lags | 1
            power, transfer = ndimage.uniform_filter1d(
                [power, transfer], width, mode="mirror"
            )
            power, transfer = np.abs(power) / np.maximum(transfer, 1e-100) ** 2, None
        noise = spectra.scaled(power)
        bread = self._bread(inverse, transfer)
        covariance = bread @ spectra.matrix(noise, self.space) @ bread.T
        variance = self._lag_variance(covariance)
        if self._has_rest:
            variance += self._variance_outside(noise, inverse)
        shape = (n_features, self._size) * 2
        return np.einsum("fifj->fij", covariance.reshape(shape)).copy(), np.maximum(
            variance, 0
        )

    def _bread(self, inverse: Inverse, transfer: FloatArray | None) -> FloatArray:
        if transfer is None and self._sandwich and self._sandwich[0] == inverse:
            return self._sandwich[1]
        matrix, energy = self._matrix, self._equations.energy
        if transfer is not None:
            weighted = self._spectra.matrix(self._spectra.scaled(transfer), self.space)
            matrix = self._transport @ weighted @ self._transport.T
        scale = feature_scale(energy + inverse.alpha).repeat(self._size)
        ridged = matrix + inverse.alpha * np.eye(len(matrix))
        values, vectors = np.linalg.eigh(ridged * np.outer(scale, scale))
        vectors *= scale[:, None]
        bread = (vectors * inverse.of(significant(values))) @ (
            vectors.T @ self._transport
        )
        if transfer is None:
            self._sandwich = inverse, bread
        return bread

    def _lag_variance(self, covariance: FloatArray) -> FloatArray:
        n_features = self._equations.n_features
        blocks = np.einsum(
            "fifj->fij", covariance.reshape((n_features, self._size) * 2)
        )
        if self.space is None:
            return np.einsum("fii->fi", blocks).copy()
        rows = self.space.components
        return np.array([np.einsum("il,il->l", block @ rows, rows) for block in blocks])

    def _variance_outside(self, noise: ComplexArray, inverse: Inverse) -> FloatArray:
        """Return the variance that the basis misses, taking the error as stationary."""
        spectra, equations = self._spectra, self._equations
        scale = feature_scale(equations.energy + inverse.alpha)
        scales = np.outer(scale, scale)[..., None]
        ridged = spectra.stimulus + inverse.alpha * np.eye(len(scale))[..., None]
        gain = scales * toeplitz.map_eigenvalues(
            ridged * scales,
            lambda values: inverse.of(np.where(values > 1e-12, values, 0)),
        )
        own = np.einsum("fgk,ghk,hfk->fk", gain, noise, gain, optimize=True).real
        rest = np.empty((len(scale), equations.n_lags))
        assert self.space is not None
        rows = self.space.components
        for f, spectrum in enumerate(own):
            inside = spectra.matrix(spectrum[None, None].astype(complex), self.space)
            rest[f] = fft.irfft(spectrum)[0] - np.einsum(
                "il,il->l", inside @ rows, rows
            )
        # Lags that fewer events reach are noisier.
        seen = equations.sums.energy + inverse.alpha
        return (
            rest * seen.mean(axis=1, keepdims=True) / np.where(seen > 0, seen, np.inf)
        )


def _leverage(
    equations: NormalEquations, subspace: Subspace | None, spectra: Spectra
) -> FloatArray:
    """Return the share of the noise at each frequency that the fit itself absorbs."""
    free = np.full(spectra.hop + 1, float(equations.n_lags))
    if subspace is not None:
        free = np.interp(
            np.linspace(0, 1, len(free)),
            np.linspace(0, 1, len(subspace.power)),
            subspace.power,
        )
    return np.minimum(equations.n_features * free / spectra.n_kept, 0.9)
