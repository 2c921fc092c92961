"""IRSA's iterates, reached without running the iteration.

From ``h = 0``, the update ``h += step (z - R h)`` leaves the residual
``(I - step R)^i z`` after ``i`` rounds. That is a polynomial in ``R`` applied to
``z``, so it follows from the eigenvalues of a small ``R``, and from a Lanczos basis
of a large one in about the square root of ``i`` products.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..basis.terms import Space
from ..normal import toeplitz
from ..normal.equations import NormalEquations
from ..types import FloatArray, Operator
from .solvers import DenseSystem, IterativeSystem, Solution, feature_scale, significant

# A diverging iteration is stopped at this relative residual, well short of overflow.
_BLOWN_UP = 1e12
_HUGE = 1e100  # a cap whose square does not overflow
_STEP = 1.9  # over the largest eigenvalue: as published, 95 % of the step that diverges
_BATCH = 1024  # iterations whose residuals are evaluated at once
_MAX_VALUES = 2**24  # in a Lanczos basis
_SETTLED = 1e-11  # a relative change of the iterate that is only rounding


@dataclass(frozen=True)
class Progress:
    """Some iterations, as the eigenvalues of ``step R`` and the residual's loads."""

    rates: FloatArray
    loads: FloatArray
    n_iter: int

    def residuals(self, rounds: FloatArray) -> FloatArray:
        """Return the relative residual after each number of rounds."""
        with np.errstate(over="ignore"):
            decay = np.minimum(np.abs(1 - self.rates) ** rounds[:, None], _HUGE)
        return np.linalg.norm(decay * self.loads, axis=1)


@dataclass(frozen=True)
class Iterate(Solution):
    """A solution, with the step size and each channel's convergence."""

    step: float
    progress: list[list[Progress]]

    @property
    def n_iter(self) -> list[int]:
        """The number of iterations of each channel."""
        return [sum(part.n_iter for part in parts) for parts in self.progress]

    @property
    def residual(self) -> float:
        """The largest relative residual at the end."""
        ends = (parts[-1] for parts in self.progress)
        return max(float(end.residuals(np.array([end.n_iter]))[0]) for end in ends)


def iterate(
    equations: NormalEquations,
    subspace: Space,
    step: float | None,
    max_iter: int,
    tol: float,
) -> Iterate:
    """Run IRSA on features scaled to equal energy. A step of None is automatic."""
    scale = feature_scale(equations.energy)
    rhs = equations.rhs if subspace is None else subspace.compress(equations.rhs)
    rhs = rhs * scale[:, None]
    is_small = subspace is not None or equations.is_small
    if is_small:
        matrix = equations.matrix(subspace)
        inflation = DenseSystem(matrix, equations.energy, 0).inflation
        each = scale.repeat(rhs.shape[-1])
        values, vectors = np.linalg.eigh(matrix * each * each[:, None])
        values = significant(values)
    else:
        system = IterativeSystem(equations, 0)
        inflation, values = system.estimate_inflation(), np.zeros(1)
        if step is None and equations.sums.changes:
            probe = np.random.default_rng(0).random(rhs.shape[1:])
            *_, (_, values, _, _) = _lanczos(system.multiply, probe - 0.4, 30)
    if step is None:
        # Changes of weight can lift an eigenvalue above the Toeplitz part's bound.
        step = _STEP / max(_published_bound(equations, scale), values.max(), 1)
    coef, progress = np.empty_like(rhs), []
    for channel, average in enumerate(rhs):
        if is_small:
            loads = np.where(values > 0, average.ravel() @ vectors, 0)
            norm = np.linalg.norm(loads) or 1
            part = _advance(step * values, loads / norm, max_iter, tol)
            mix = step * summed_decay(part.rates, part.n_iter) * loads
            coef[channel], parts = (vectors @ mix).reshape(average.shape), [part]
        else:
            coef[channel], parts = _iterate_large(
                system.multiply, average, step, max_iter, tol
            )
        progress.append(parts)
    return Iterate(coef * scale[:, None], inflation, step, progress)


def history(progress: list[list[Progress]]) -> FloatArray:
    """Return the residual by iteration and channel; a stopped one keeps its last."""
    curves = [
        np.concatenate(
            [
                part.residuals(np.arange(first, min(first + _BATCH, part.n_iter)) + 1.0)
                for part in parts
                for first in range(0, part.n_iter, _BATCH)
            ]
        )
        for parts in progress
    ]
    longest = max(map(len, curves))
    return np.array([np.pad(c, (0, longest - len(c)), "edge") for c in curves]).T


def summed_decay(rates: FloatArray, n_iter: int) -> FloatArray:
    """Return ``sum((1 - rates) ** i for i in range(n_iter))`` without cancellation."""
    with np.errstate(all="ignore"):
        gentle = -np.expm1(n_iter * np.log1p(-rates))
        total = np.where(rates < 0.5, gentle, 1 - (1 - rates) ** n_iter) / rates
    return np.where(rates == 0, n_iter, np.clip(total, -_HUGE, _HUGE))


def _published_bound(equations: NormalEquations, scale: FloatArray) -> float:
    """Bound the Toeplitz part's eigenvalues by those of its circulant."""
    correlation = equations.sums.correlation * np.outer(scale, scale)[..., None]
    blocks = toeplitz.circulant_spectrum(correlation, 2 * equations.n_lags)
    if len(blocks) == 1:
        largest = blocks[0, 0].real
    else:
        largest = np.linalg.eigvalsh(blocks.transpose(2, 0, 1))[:, -1]
    return float(largest[::2].max() + largest[1::2].max()) / 2


def _advance(
    rates: FloatArray, loads: FloatArray, max_iter: int, tol: float
) -> Progress:
    """Find the first iteration that meets ``tol`` or blows up."""
    curve = Progress(rates, loads, max_iter)

    def residual(i: int) -> float:
        return float(curve.residuals(np.array([i]))[0])

    def first(stop: int, holds: Callable[[int], bool]) -> int:
        return 1 + bisect_left(range(1, stop), True, key=holds)

    # The residual is convex in the iteration: it falls, and may then rise.
    lowest = last = first(max_iter, lambda i: residual(i) > _BLOWN_UP)
    if rates.max() > 2:
        lowest = first(last, lambda i: residual(i + 1) > residual(i))
    if residual(lowest) < tol:
        last = first(lowest, lambda i: residual(i) < tol)
    return Progress(rates, loads, last)


def _iterate_large(
    multiply: Operator, rhs: FloatArray, step: float, max_iter: int, tol: float
) -> tuple[FloatArray, list[Progress]]:
    """Reach one channel's iterate from Lanczos bases of bounded size."""
    coef, residual, norm = np.zeros_like(rhs), rhs, np.linalg.norm(rhs)
    parts: list[Progress] = []
    while max_iter:
        length, previous = np.linalg.norm(residual), np.zeros(0)
        if not length:
            return coef, parts or [Progress(np.ones(1), np.zeros(1), 1)]
        for basis, values, vectors, settled in _lanczos(multiply, residual):
            rates, loads = step * np.maximum(values, 0), vectors[0] * length / norm
            part = _advance(rates, loads, max_iter, tol)
            mix = vectors @ (step * summed_decay(rates, part.n_iter) * loads)
            change = mix - np.pad(previous, (0, len(mix) - len(previous)))
            # A basis of this size holds the polynomial exactly.
            settled |= part.n_iter < len(basis)
            # Or else it has stopped changing, to within what rounding allows.
            settled |= np.linalg.norm(change) <= _SETTLED * np.linalg.norm(mix)
            if settled:
                break
            previous = mix
        else:
            # Chebyshev's bound says how many iterations this basis is sure to hold.
            # Degree k errs by about exp(-k**2 / 2n) on n iterations: here by 1e-14.
            sure = len(basis) ** 2 // 64 if rates.max() <= 2 else len(basis) - 1
            part = _advance(rates, loads, min(sure, max_iter), tol)
            mix = vectors @ (step * summed_decay(rates, part.n_iter) * loads)
            settled = part.n_iter < min(sure, max_iter)
        for weight, vector in zip(mix * norm, basis, strict=False):
            coef += weight * vector
        parts.append(part)
        max_iter = 0 if settled else max_iter - part.n_iter
        if max_iter:
            residual = rhs - multiply(coef[None])[0]
    return coef, parts


def _lanczos(
    multiply: Operator, start: FloatArray, max_size: int = 1000
) -> Iterator[tuple[list[FloatArray], FloatArray, FloatArray, bool]]:
    """Yield a growing basis, its eigenvalues and vectors, and if it is complete."""
    basis, diagonal, off_diagonal = [start / np.linalg.norm(start)], [], [0.0]
    checkpoint, max_size = 12, min(max(_MAX_VALUES // start.size, 40), max_size)
    for size in range(1, max_size + 1):
        image = multiply(basis[-1][None])[0]
        if size > 1:
            image -= off_diagonal[-1] * basis[-2]
        diagonal.append(float(np.vdot(basis[-1], image)))
        image -= diagonal[-1] * basis[-1]
        norm = float(np.linalg.norm(image))
        complete = norm <= 1e-14 * max(diagonal)
        if complete or size in (checkpoint, max_size):
            values, vectors = linalg.eigh_tridiagonal(diagonal, off_diagonal[1:])
            yield basis, values, vectors, complete
            checkpoint += max(6, size // 8)
        if complete:
            return
        off_diagonal.append(norm)
        basis.append(image / norm)
