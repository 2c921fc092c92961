"""The normal equations solved: by Cholesky if small, else by conjugate gradients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..basis.terms import Space
from ..normal.equations import FORMABLE, NormalEquations
from ..threads import map_shares
from ..types import FloatArray, Operator

# Past this inflation of the noise variance, a design is ill-conditioned: overlap then
# costs 30 dB, or a thousand times the recording time.
MAX_INFLATION = 1e3
_LARGEST_ROOT = 1e5  # of the unit-scale inverse; past it, eigenvalues find the rank
_TOL, _MAX_ITER = 1e-13, 3000  # of conjugate gradients
_MAX_ITER_IF_FORMABLE = 300  # after which the matrix is formed instead
_BATCH = 4  # channels that share their FFTs


@dataclass(frozen=True)
class Solution:
    """Coefficients, ``(n_channels, n_features, n_components)``, and their fragility.

    ``inflation`` is the mean variance inflation factor: the noise in the estimate
    over what it would be without overlap. It is infinite for a singular design.
    """

    coef: FloatArray
    inflation: float


def solve(
    equations: NormalEquations,
    subspace: Space,
    alpha: FloatArray | float,
    extra: FloatArray | float = 0.0,
) -> Solution:
    """Minimise the weighted squared error plus ``(alpha + extra) coef^2``.

    ``alpha`` goes by feature, and ``extra`` by coefficient.
    """
    rhs = equations.rhs
    if subspace is not None:
        rhs = subspace.compress(rhs)
    elif not equations.is_small:
        iterative = IterativeSystem(equations, alpha, extra)
        inflation = iterative.estimate_inflation()
        formable = equations.size <= FORMABLE
        max_iter = _MAX_ITER_IF_FORMABLE if formable else _MAX_ITER
        if inflation < MAX_INFLATION or not formable:
            coef, converged = iterative.solve(rhs, max_iter)
            if converged or not formable:
                return Solution(coef, inflation if converged else np.inf)
    system = DenseSystem(equations.matrix(subspace), equations.energy, alpha, extra)
    return Solution(system.solve(rhs), system.inflation)


def mean_variances(
    equations: NormalEquations, subspace: Space, n_probes: int
) -> FloatArray:
    """Return each feature's mean error variance in white noise of variance 1."""
    n_features = equations.n_features
    if subspace is not None or equations.size <= FORMABLE // 2:
        dense = DenseSystem(equations.matrix(subspace), equations.energy, 0)
        means = dense.variances.reshape(n_features, -1).mean(1)
        regular = dense.inflation < np.inf
    else:
        # Hutchinson's estimate of the trace.
        shape = n_probes, n_features, equations.n_lags
        probes = np.random.default_rng(0).choice([-1.0, 1.0], shape)
        solved, regular = IterativeSystem(equations, 0).solve(probes, tol=1e-5)
        means = np.mean(probes * solved, axis=(0, 2))
    return means if regular and equations.energy.all() else np.full(n_features, np.inf)


class DenseSystem:
    """The factorisation of ``matrix + alpha I``, or its pseudo-inverse."""

    def __init__(
        self,
        matrix: FloatArray,
        energy: FloatArray,
        alpha: FloatArray | float,
        extra: FloatArray | float = 0.0,
    ) -> None:
        size = len(matrix)
        self._scale = feature_scale(energy + alpha).repeat(size // len(energy))
        ridge = np.broadcast_to(alpha, len(energy)).repeat(size // len(energy))
        scaled = matrix * self._scale * self._scale[:, None]
        scaled.flat[:: size + 1] += (ridge + np.ravel(extra)) * self._scale**2
        diagonal = scaled.diagonal()
        # The inverse is root' root.
        root, failed = linalg.lapack.dpotrf(scaled, lower=True)
        if not failed:
            root, failed = linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)
        singular = False
        if failed or np.abs(root).max() > _LARGEST_ROOT:
            values, vectors = np.linalg.eigh(scaled)
            kept = significant(values) > 0
            root = (vectors[:, kept] / np.sqrt(values[kept])).T
            singular = not kept.all()
        self._root = root
        variances = np.einsum("ij,ij->j", root, root)
        self.variances = variances * self._scale**2  # the inverse's diagonal
        self.inflation = np.inf if singular else float(np.mean(variances * diagonal))

    def inverse(self) -> FloatArray:
        """Return the inverse as a square matrix."""
        root = self._root * self._scale
        return root.T @ root

    def solve(self, rhs: FloatArray) -> FloatArray:
        """Solve for each ``rhs[c]``, ``(n_features, n_components)``."""
        scaled = rhs.reshape(len(rhs), len(self._scale)) * self._scale
        return ((scaled @ self._root.T) @ self._root * self._scale).reshape(rhs.shape)


class IterativeSystem:
    """``G + alpha I`` with features scaled, solved by conjugate gradients."""

    def __init__(
        self,
        equations: NormalEquations,
        alpha: FloatArray | float,
        extra: FloatArray | float = 0.0,
    ) -> None:
        self._equations, self._alpha = equations, np.reshape(alpha, (-1, 1)) + extra
        self._scale = feature_scale(equations.energy + alpha)[:, None]
        self._precondition = equations.preconditioner(self._scale[:, 0], alpha)

    def multiply(self, vectors: FloatArray) -> FloatArray:
        """Apply the scaled matrix."""
        vectors = vectors * self._scale
        out = self._equations.multiply(vectors)
        if self._alpha.any():
            out += self._alpha * vectors
        return out * self._scale

    def estimate_inflation(self) -> float:
        """Estimate the mean variance inflation from one random right-hand side."""
        equations = self._equations
        diagonal = (equations.diagonal + self._alpha) * self._scale**2
        if diagonal.min() < 1e-12:
            return np.inf
        noise = np.random.default_rng(0).standard_normal((1, *diagonal.shape))
        probe = noise * np.sqrt(diagonal) / np.linalg.norm(noise)
        # The tolerance is far below the probe's share of any one direction.
        tol = 0.01 / np.sqrt(equations.size)
        x, error = conjugate_gradients(
            self.multiply,
            self._precondition,
            probe,
            tol=tol,
            max_iter=1000,
            max_gain=MAX_INFLATION,
        )
        return float(np.vdot(probe, x)) if error[0] <= tol else np.inf

    def solve(
        self, rhs: FloatArray, max_iter: int = _MAX_ITER, tol: float = _TOL
    ) -> tuple[FloatArray, bool]:
        """Return the solutions, and whether all of them converged."""
        out, errors = np.empty_like(rhs), np.zeros(len(rhs))

        def work(starts: Sequence[int]) -> None:
            for start in starts:
                batch = slice(start, start + _BATCH)
                x, errors[batch] = conjugate_gradients(
                    self.multiply,
                    self._precondition,
                    rhs[batch] * self._scale,
                    tol=tol,
                    max_iter=max_iter,
                )
                out[batch] = x * self._scale

        map_shares(work, range(0, len(rhs), _BATCH))
        return out, bool(errors.max(initial=0) < 100 * tol)


def conjugate_gradients(
    multiply: Operator,
    precondition: Operator,
    rhs: FloatArray,
    *,
    tol: float,
    max_iter: int,
    max_gain: float = np.inf,
    keep_last: bool = False,
) -> tuple[FloatArray, FloatArray]:
    """Solve a semi-definite system for each ``rhs[c]``, ``(n_features, n_lags)``.

    Each system stops by itself: at a relative residual of ``tol``, or once the gain
    ``rhs . x`` passes ``max_gain`` or stops growing. Returns the iterates of least
    residual, or with ``keep_last`` the last ones, and their relative residuals. SciPy's
    solver takes one system at a time, and so could not share the FFTs.
    """
    norms = np.sqrt(_dot(rhs, rhs))
    best, errors = np.zeros_like(rhs), (norms > 0).astype(float)
    active = np.flatnonzero(norms)
    residual = rhs[active] / norms[active, None, None]
    x, direction = np.zeros_like(residual), np.zeros_like(residual)
    previous: FloatArray = np.ones(len(active))
    gain = np.zeros(len(active))
    for _ in range(max_iter):
        if not len(active):
            break
        preconditioned = precondition(residual)
        product = _dot(residual, preconditioned)
        direction *= (product / previous)[:, None, None]
        direction += preconditioned
        image = multiply(direction)
        curvature = _dot(direction, image)
        step = np.divide(product, curvature, out=np.zeros(len(x)), where=curvature > 0)
        x += step[:, None, None] * direction
        residual -= step[:, None, None] * image
        progress = step * product * norms[active] ** 2
        previous, gain = product, gain + progress
        error = np.sqrt(_dot(residual, residual))
        keep = (error < errors[active]) | (gain > max_gain) | keep_last
        best[active[keep]], errors[active[keep]] = x[keep], error[keep]
        going = (error > tol) & (progress > 0) & (gain <= max_gain)
        # Once rounding rules a singular system, the residual only grows again.
        going &= (errors[active] > 1e-10) | (error < 1e4 * errors[active])
        if not going.all():
            active, x, residual, direction, previous, gain = (
                a[going] for a in (active, x, residual, direction, previous, gain)
            )
    return best * norms[:, None, None], errors


def feature_scale(energy: FloatArray) -> FloatArray:
    """Return factors that bring features to unit energy, and 0 for empty ones."""
    return np.divide(1, np.sqrt(energy), out=np.zeros(len(energy)), where=energy > 0)


def significant(eigenvalues: FloatArray) -> FloatArray:
    """Zero the eigenvalues of a unit-scale matrix that are only rounding."""
    floor = max(len(eigenvalues), 100) * 1e-15 * max(eigenvalues.max(), 1)
    return np.where(eigenvalues > floor, eigenvalues, 0)


def _dot(a: FloatArray, b: FloatArray) -> FloatArray:
    return np.einsum("cfl,cfl->c", a, b)
