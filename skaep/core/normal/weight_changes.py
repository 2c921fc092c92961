"""What changes of weight add to the Toeplitz part of the normal matrix.

The Toeplitz part assumes that an event's weight holds throughout its window. A change
of weight inside an event's window needs a correction term. The ends of runs and of
bad spans are such changes. The correction is applied as stretches of the recording,
or formed from its differences along the diagonals.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..basis.subspace import Subspace
from ..data.events import EventTrain
from ..data.steps import Steps
from ..data.stimulus import DenseStimulus, Stimulus
from ..kernels.choice import choose_kernels
from ..types import FloatArray, IntArray

_PANEL = 96  # rows generated at a time: enough for a quick matrix product


def find_changes(
    stimulus: Stimulus, samples: IntArray, jumps: FloatArray, n_lags: int
) -> Iterator[WeightChanges]:
    """Group jumps, keeping only the stimulus that they cut."""
    samples, jumps = samples[jumps != 0], jumps[jumps != 0]
    if n_lags == 1 or not len(samples):
        return
    gaps = np.flatnonzero(np.diff(samples) > max(8 * n_lags, 2**14)) + 1
    for near, sizes in zip(np.split(samples, gaps), np.split(jumps, gaps), strict=True):
        before = stimulus.crop(int(near[0]) + 1 - n_lags, int(near[-1]))
        if not before.is_empty:
            yield WeightChanges(before.copy(), near, sizes, n_lags)


@dataclass(frozen=True)
class WeightChanges:
    """Changes of weight that lie close together, and the stimulus before them."""

    stimulus: Stimulus
    samples: IntArray
    jumps: FloatArray
    n_lags: int

    @property
    def is_crowded(self) -> bool:
        """Whether one stretch over all the jumps is shorter than one for each."""
        span = self.samples[-1] - self.samples[0] + self.n_lags
        return bool(len(self.samples) * self.n_lags > 3 * span)

    def _spanning_stretch(self) -> Stretch:
        starts = self.samples - self.samples[0]
        n_times = int(starts[-1]) + self.n_lags - 1
        weights = Steps(starts, np.cumsum(self.jumps), n_times)
        return Stretch(self.stimulus.shift(-int(self.samples[0])), weights)

    def to_stretches(self) -> tuple[list[Stretch], FloatArray | float]:
        """Return stretches, and a correlation, that add up to the correction."""
        if self.is_crowded:
            whole = self._spanning_stretch()
            return [whole], -whole.stimulus.autocorrelate(whole.weights, self.n_lags)
        stretches = []
        for sample, jump in zip(self.samples.tolist(), self.jumps, strict=True):
            before = self.stimulus.crop(sample + 1 - self.n_lags, sample)
            if not before.is_empty:
                weights = Steps.constant(jump, self.n_lags - 1)
                stretches.append(Stretch(before.shift(-sample), weights))
        return stretches, 0.0

    def _design_rows(self) -> Iterator[tuple[Any, FloatArray]]:
        """Yield the design's rows just before the jumps, in batches of bounded size."""
        size = max(2**21 // (self.stimulus.n_features * self.n_lags), 1)
        if isinstance(self.stimulus, EventTrain):
            size *= 20
        for start in range(0, len(self.samples), size):
            batch = slice(start, start + size)
            rows = self.stimulus.lagged(self.samples[batch] - 1, self.n_lags)
            yield rows, self.jumps[batch]

    def column_sums(self) -> FloatArray:
        """Return the correction to each column's weighted sum."""
        if self.is_crowded:
            whole = self._spanning_stretch()
            ones = np.broadcast_to(1.0, (whole.weights.n_times, 1))
            sums = whole.stimulus.correlate(ones, whole.weights, self.n_lags)[0][0]
            return sums - whole.stimulus.total(whole.weights)[:, None]
        out = np.zeros((self.stimulus.n_features, self.n_lags))
        for rows, jumps in self._design_rows():
            out[:, 1:] += (jumps @ rows).reshape(out.shape)[:, :-1]
        return np.cumsum(out, axis=1)

    def displacements(self) -> Iterator[Any]:
        """Yield terms, sparse or dense, that add up to ``G[i+1, j+1] - G[i, j]``."""
        for rows, jumps in self._design_rows():
            yield (rows.T * jumps) @ rows


@dataclass(frozen=True)
class Stretch:
    """``S' W S`` over the samples that ``weights`` covers. Weights may be negative."""

    stimulus: Stimulus
    weights: Steps

    @cached_property
    def _reversed(self) -> list[tuple[int, IntArray, FloatArray]]:
        """Each feature's events as the shifts and gains of a convolution."""
        assert isinstance(self.stimulus, EventTrain)
        return [(f, -at[::-1], x[::-1].copy()) for f, at, x in self.stimulus.columns]

    def add_product(self, vectors: FloatArray, out: FloatArray) -> None:
        """Add the product with ``vectors``; both are ``(n_features, n, n_lags)``."""
        _, n_vectors, n_lags = vectors.shape
        n_times = self.weights.n_times
        if isinstance(self.stimulus, EventTrain) and len(self.weights.values) == 1:
            # There can be thousands of these, so the kernel is called directly.
            kernels = choose_kernels(len(self.stimulus.samples) * n_lags * n_vectors)
            signal: FloatArray = np.zeros((n_vectors, n_times))
            lengths = np.full(n_vectors, n_lags)
            for f, shifts, gains in self._reversed:
                kernels.add_shifted(vectors[f], lengths, shifts, gains, signal)
            lengths.fill(n_times)
            for f, samples, values in self.stimulus.columns:
                gains = values * self.weights.values[0]
                kernels.add_shifted(signal, lengths, samples, gains, out[f])
            return
        length = max(2**22 // n_vectors, 4 * n_lags)
        for start in range(0, n_times, length):
            weights = self.weights.crop(start, min(start + length, n_times))
            part = self.stimulus.crop(start + 1 - n_lags, start + length).shift(-start)
            signal = part.convolve(vectors.transpose(1, 0, 2), weights.n_times)
            out += part.correlate(signal.T, weights, n_lags)[0].transpose(1, 0, 2)

    def chunks(self, n_lags: int) -> Iterator[tuple[Stretch, int, int]]:
        """Cut the stretch into the pieces that `add_projection` takes."""
        length = 2048 if isinstance(self.stimulus, EventTrain) else max(n_lags, 2**14)
        for start in range(0, self.weights.n_times, length):
            yield self, start, min(start + length, self.weights.n_times)

    def _design(
        self, subspace: Subspace, start: int, stop: int
    ) -> tuple[IntArray, FloatArray]:
        """Return the non-zero columns of ``S V'`` on some samples: indices and rows."""
        size = subspace.n_components
        stimulus = self.stimulus.crop(start + 1 - subspace.n_lags, stop).shift(-start)
        indices: list[IntArray] = [np.zeros(0, int)]
        rows: list[FloatArray] = [np.zeros((0, stop - start))]
        if isinstance(stimulus, EventTrain):
            kernels = choose_kernels(len(stimulus.samples) * size * (stop - start) // 4)
            for f, samples, values in stimulus.columns:
                # Early functions have ended by the time that these samples come.
                first = int(np.searchsorted(subspace.lengths, -samples[-1], "right"))
                if first < size:
                    indices.append(f * size + np.arange(first, size))
                    rows.append(np.zeros((size - first, stop - start)))
                    kernels.add_shifted(
                        subspace.components[first:],
                        subspace.lengths[first:],
                        -samples[::-1],
                        values[::-1].copy(),
                        rows[-1],
                    )
        else:
            for f in range(stimulus.n_features):
                column = DenseStimulus(stimulus.values[:, f : f + 1], stimulus.start)
                indices.append(f * size + np.arange(size))
                rows.append(column.convolve(subspace.components[:, None], stop - start))
        return np.concatenate(indices), rows[1] if len(rows) == 2 else np.vstack(rows)

    def add_projection(
        self, subspace: Subspace, start: int, stop: int, out: FloatArray
    ) -> None:
        """Add ``V S' W S V'`` over some samples to a square matrix."""
        indices, rows = self._design(subspace, start, stop)
        weights = self.weights.crop(start, stop)
        if len(weights.values) == 1:
            product = weights.values[0] * (rows @ rows.T)
        else:
            product = (rows * weights.to_array()) @ rows.T
        out[np.ix_(indices, indices)] += product


def dense_correction(
    changes: list[WeightChanges], n_features: int, n_lags: int
) -> FloatArray:
    """Return the correction as ``(n_features, n_lags) * 2``."""
    displacement: FloatArray = np.zeros((n_features * n_lags,) * 2)
    for group in changes:
        for term in group.displacements():
            if sparse.issparse(term):
                entries = term.tocoo()
                np.add.at(displacement, entries.coords, entries.data)
            else:
                displacement += term
    displacement = displacement.reshape(n_features, n_lags, n_features, n_lags)
    out = np.zeros_like(displacement)
    for i in range(n_lags - 1):
        out[:, i + 1, :, 1:] = out[:, i, :, :-1] + displacement[:, i, :, :-1]
    return out


def sweep_correction(changes: list[WeightChanges], subspace: Subspace) -> FloatArray:
    """Project the correction of event trains, generating it a few rows at a time.

    The time grows with the square of the lags but hardly with the number of jumps.
    """
    n_features, n_lags = changes[0].stimulus.n_features, subspace.n_lags
    terms = [term.tocoo() for group in changes for term in group.displacements()]
    rows, columns = np.concatenate([term.coords for term in terms], axis=1)
    values = np.concatenate([term.data for term in terms])
    (f, i), (g, j) = np.divmod(rows, n_lags), np.divmod(columns, n_lags)
    values[i == j] /= 2  # the transpose, added below, has the diagonal too
    out = np.zeros((n_features, subspace.n_components) * 2)
    for first, second in np.ndindex(n_features, n_features):
        lower = (f == first) & (g == second) & (j <= i) & (i < n_lags - 1)
        if lower.any():
            entries = values[lower], (i[lower] + 1, n_lags - 1 - (i - j)[lower])
            steps = sparse.csr_array(entries, shape=(n_lags, n_lags))
            out[first, :, second] = _sweep_triangle(steps, subspace)
    return out + out.transpose(2, 3, 0, 1)


def _sweep_triangle(steps: sparse.csr_array, subspace: Subspace) -> FloatArray:
    """Project a lower triangle whose diagonals, last first, change row by row."""
    components, n_lags = subspace.components, subspace.n_lags
    diagonals = np.zeros(n_lags)
    panel = np.zeros((_PANEL, n_lags))
    left = np.zeros_like(components)
    bounds = steps.indptr.tolist()
    for start in range(0, n_lags, _PANEL):
        stop = min(start + _PANEL, n_lags)
        for i in range(start, stop):
            if bounds[i + 1] > bounds[i]:
                entries = slice(bounds[i], bounds[i + 1])
                diagonals[steps.indices[entries]] += steps.data[entries]
            panel[i - start, : i + 1] = diagonals[n_lags - 1 - i :]
        active = np.searchsorted(subspace.lengths, start, "right")
        left[active:, :stop] += (
            components[active:, start:stop] @ panel[: stop - start, :stop]
        )
    return left @ components.T
