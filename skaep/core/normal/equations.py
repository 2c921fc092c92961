"""The normal equations that all regressors share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..basis.subspace import Subspace
from ..basis.terms import ColumnBases, Space, pad_diagonal
from ..data.events import EventTrain
from ..kernels.choice import choose_kernels
from ..threads import map_shares
from ..types import BoolArray, FloatArray, Operator
from . import toeplitz
from .accumulation import Sums
from .weight_changes import Stretch, dense_correction, sweep_correction

SMALL = 600  # responses x lags up to which the matrix is simply formed
FORMABLE = 3000  # and up to which it can be, at 72 MB, where that helps
_FOLDED_AT_ONCE = 8  # changes of weight; fewer cost less than folding them
# `sweep_correction` costs about as much as one stretch for every so many lags. It is
# used for at least so many jumps, and at most so many pairs of events at them.
_LAGS_PER_STRETCH, _FEWEST_JUMPS, _MAX_PAIRS = 150, 8, 3e6


@dataclass(frozen=True)
class Folded:
    """The corrections of the first groups of weight changes, summed into one matrix."""

    space: Space
    n_groups: int
    matrix: FloatArray


class NormalEquations:
    """``G h = rhs`` with ``G = S' W S``, and each run's offset eliminated.

    ``S`` is the stimulus at every lag, and ``W`` the sample weights. ``G`` is block
    Toeplitz, plus a correction at each change of weight, less one outer product a run.
    Vectors are ``(n, n_features, n_lags)``. Lags outside ``mask`` solve to zero.
    ``folded`` stands in for its weight changes, within its own space.
    """

    def __init__(
        self,
        sums: Sums,
        fit_intercept: bool,
        mask: BoolArray | None = None,
        folded: Folded | None = None,
    ) -> None:
        self.sums, self.fit_intercept, self.mask = sums, fit_intercept, mask
        self._folded = folded
        self.n_features, self.n_lags = sums.energy.shape
        self.size = sums.energy.size
        self.is_small = self.size <= SMALL
        runs = [run for run in sums.runs if fit_intercept and run.weight > 0]
        self._offsets = np.reshape(
            [run.columns / np.sqrt(run.weight) for run in runs],
            (len(runs), self.n_features, self.n_lags),
        )
        self.rhs = sums.sweeps.copy()
        for run in runs:
            self.rhs -= np.multiply.outer(run.eeg / run.weight, run.columns)
        self.rhs = self._masked(self.rhs, 0)
        #: Each feature's weighted sum of squares: for unit events, their number.
        self.energy = np.maximum(self._masked(sums.energy, 0).max(axis=1), 0)

    def _masked(self, inside: FloatArray, outside: FloatArray | float) -> FloatArray:
        return inside if self.mask is None else np.where(self.mask, inside, outside)

    @property
    def lag_energy(self) -> FloatArray:
        """The weighted sum of squares that reaches each lag of each feature."""
        return self._masked(self.sums.energy, self.energy[:, None])

    @property
    def diagonal(self) -> FloatArray:
        """The diagonal of ``G``, as ``(n_features, n_lags)``."""
        offsets = np.einsum("rfl,rfl->fl", self._offsets, self._offsets)
        return self._masked(self.sums.energy - offsets, self.energy[:, None])

    @cached_property
    def _unfolded(self) -> NormalEquations:
        """The equations without the weight changes that are folded."""
        later = self.sums.changes[self._folded.n_groups if self._folded else 0 :]
        return NormalEquations(replace(self.sums, changes=later), self.fit_intercept)

    def folding(self, space: Space, n_groups: int) -> Folded | None:
        """Sum the first corrections, so that later chunks need not form them again."""
        folded = self._folded if self._folded and self._folded.space is space else None
        later = self.sums.changes[folded.n_groups if folded else 0 : n_groups]
        is_large = space is None and self.size > FORMABLE
        if is_large or sum(len(group.samples) for group in later) < _FOLDED_AT_ONCE:
            return folded
        alone = replace(self.sums, correlation=0 * self.sums.correlation, changes=later)
        matrix = NormalEquations(alone, False)._form(space)
        return Folded(space, n_groups, matrix + (folded.matrix if folded else 0))

    @cached_property
    def _parts(self) -> tuple[list[Stretch], FloatArray]:
        """The stretches, and the Toeplitz correlation that goes with them."""
        stretches, correlation = [], self.sums.correlation
        for group in self.sums.changes:
            more, adjustment = group.to_stretches()
            stretches += more
            if group.is_crowded:
                correlation = correlation + adjustment
        return stretches, correlation

    @cached_property
    def _toeplitz(self) -> Operator:
        return toeplitz.operator(self._parts[1], self.n_lags)

    def multiply(self, vectors: FloatArray) -> FloatArray:
        """Return ``G`` times each vector."""
        inside = self._masked(vectors, 0)
        if self._folded and self._folded.space is None:
            folded = inside.reshape(len(inside), -1) @ self._folded.matrix
            out = self._unfolded._product(inside)
            out += folded.reshape(inside.shape)
        else:
            out = self._product(inside)
        if self.mask is None:
            return out
        return self._masked(out, vectors * self.energy[:, None])

    def _product(self, vectors: FloatArray) -> FloatArray:
        out = self._toeplitz(vectors)
        if stretches := self._parts[0]:
            by_feature = np.ascontiguousarray(vectors.transpose(1, 0, 2))

            def work(share: Sequence[Stretch]) -> FloatArray:
                total = np.zeros_like(by_feature)
                for stretch in share:
                    stretch.add_product(by_feature, total)
                return total.transpose(1, 0, 2)

            parallel = choose_kernels().RELEASES_GIL and len(stretches) > 8
            out += sum(map_shares(work, stretches, parallel=parallel))
        if len(self._offsets):
            loads = np.tensordot(vectors, self._offsets, ((1, 2), (1, 2)))
            out -= np.tensordot(loads, self._offsets, 1)
        return out

    def preconditioner(self, scale: FloatArray, alpha: FloatArray | float) -> Operator:
        """Approximate the inverse of ``G + alpha I`` with features scaled."""
        means = self._offsets.mean(axis=2)
        correlation = self.sums.correlation - (means.T @ means)[..., None]
        # Events cut by the start of a run are missing from the Toeplitz part.
        missing = self.energy - np.diag(self.sums.correlation[..., 0])
        if self.mask is not None:
            missing = np.maximum(missing, 0)
        correlation[..., 0] += np.diag(missing + alpha)
        inverse = toeplitz.approximate_inverse(
            correlation * np.outer(scale, scale)[..., None]
        )
        return lambda vectors: self._masked(inverse(self._masked(vectors, 0)), vectors)

    def matrix(self, space: Space = None) -> FloatArray:
        """Return ``G``, or ``V G V'`` for a basis ``V``, as a square matrix."""
        if self._folded and self._folded.space is space:
            out: FloatArray = self._unfolded._form(space) + self._folded.matrix
        else:
            out = self._form(space)
        used = space.used if isinstance(space, ColumnBases) else self.mask
        return pad_diagonal(out, used, self.energy)

    def _form(self, space: Space) -> FloatArray:
        offsets = self._offsets if space is None else space.compress(self._offsets)
        size = self.n_features * offsets.shape[-1]
        offsets = offsets.reshape(-1, size)
        if space is None or self.is_small:
            out = toeplitz.to_dense(self.sums.correlation)
            if self.sums.changes:
                out += dense_correction(self.sums.changes, self.n_features, self.n_lags)
            if space is not None:
                out = space.compress(space.compress(out).transpose(2, 3, 0, 1))
        elif isinstance(space, ColumnBases):
            return self._by_products(space).reshape(size, size)
        elif self._sweep_is_cheaper():
            out = toeplitz.project(self.sums.correlation, space)
            out += sweep_correction(self.sums.changes, space)
        else:
            stretches, correlation = self._parts
            out = toeplitz.project(correlation, space).reshape(size, size)
            if stretches:
                out += self._project_stretches(stretches, space)
        out = out.reshape(size, size)
        if len(offsets):
            out -= offsets.T @ offsets
        return out

    def _by_products(self, space: ColumnBases) -> FloatArray:
        """Form ``V G V'`` from the products of ``G`` with a few functions at a time."""
        out = np.zeros((self.n_features, space.n_components) * 2)
        count = max(2**21 // self.size, 1)
        for f, basis in enumerate(space.bases):
            for first in range(0, basis.n_components, count):
                rows = basis.components[first : first + count]
                vectors = np.zeros((len(rows), self.n_features, self.n_lags))
                vectors[:, f, space.lags[f]] = rows
                products = self._product(vectors)
                out[f, first : first + len(rows)] = space.compress(products)
        return out

    def _sweep_is_cheaper(self) -> bool:
        n_jumps = n_pairs = 0.0
        for group in self.sums.changes:
            if not isinstance(group.stimulus, EventTrain):
                return False
            span = group.samples[-1] - group.samples[0] + self.n_lags
            per_window = len(group.stimulus.samples) * self.n_lags / span
            n_jumps += min(len(group.samples), span / self.n_lags * 3)
            n_pairs += len(group.samples) * (per_window + 1) ** 2
        least = max(self.n_lags / _LAGS_PER_STRETCH, _FEWEST_JUMPS)
        return n_jumps > least and n_pairs < _MAX_PAIRS

    def _project_stretches(
        self, stretches: list[Stretch], subspace: Subspace
    ) -> FloatArray:
        size = self.n_features * subspace.n_components

        def work(share: Sequence[tuple[Stretch, int, int]]) -> FloatArray:
            total = np.zeros((size, size))
            for stretch, start, stop in share:
                stretch.add_projection(subspace, start, stop, total)
            return total

        chunks = [chunk for part in stretches for chunk in part.chunks(self.n_lags)]
        return np.sum(map_shares(work, chunks, parallel=len(chunks) > 4), axis=0)

    def intercepts(self, response: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the weighted mean offset, and each run's, for fitted responses."""
        runs = self.sums.runs
        weights = np.array([run.weight for run in runs])[:, None]
        if not (self.fit_intercept and weights.any()):
            return np.zeros(len(response)), np.zeros((len(runs), len(response)))
        totals = np.array([r.eeg - np.tensordot(response, r.columns) for r in runs])
        mean = totals.sum(axis=0) / weights.sum()
        each = np.tile(mean, (len(runs), 1))  # a run without weight takes the mean
        return mean, np.divide(totals, weights, out=each, where=weights > 0)
