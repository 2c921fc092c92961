"""A sparse stimulus, whose products are sums over events."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..kernels.choice import choose_kernels
from ..threads import map_shares
from ..types import BoolArray, FloatArray, IntArray
from .steps import Steps

# Samples of one channel that stay in the cache. Rows a power of two apart would
# compete for the same cache lines.
_BLOCK = 2**18 + 160
_LOOP_COST = 4000  # additions that one turn of a Python loop is worth
_THREADED = 10**7  # additions, from which a convolution is shared among threads
_FEW_STEPS = 64  # of the weights; more are expanded to one for each sample
_GROUP = 32  # channels gathered at once: whole cache lines of interleaved data


@dataclass(frozen=True)
class EventTrain:
    """The non-zero entries of ``X``, ordered by sample. Samples may be negative."""

    samples: IntArray
    features: IntArray
    values: FloatArray
    n_features: int

    @property
    def is_empty(self) -> bool:
        """Whether the stimulus is zero throughout."""
        return not len(self.samples)

    def crop(self, start: int, stop: int) -> EventTrain:
        """Keep samples ``start .. stop - 1``, under their present numbers."""
        return self._take(slice(*np.searchsorted(self.samples, (start, stop))))

    def _take(self, keep: slice | BoolArray) -> EventTrain:
        arrays = self.samples[keep], self.features[keep], self.values[keep]
        return EventTrain(*arrays, self.n_features)

    def shift(self, by: int) -> EventTrain:
        """Move the stimulus later."""
        return EventTrain(
            self.samples + by, self.features, self.values, self.n_features
        )

    def followed_by(self, later: EventTrain) -> EventTrain:
        """Append events that all come later."""
        return EventTrain(
            np.r_[self.samples, later.samples],
            np.r_[self.features, later.features],
            np.r_[self.values, later.values],
            self.n_features,
        )

    def latest(self, count: int) -> EventTrain:
        """Keep the last few events of each feature."""
        keep = np.zeros(len(self.samples), bool)
        for feature in np.unique(self.features):
            keep[np.flatnonzero(self.features == feature)[-count:]] = True
        return self._take(keep)

    def squared(self) -> EventTrain:
        """Square each value."""
        return replace(self, values=self.values**2)

    def copy(self) -> EventTrain:
        """Return a stimulus that keeps no larger array alive."""
        arrays = self.samples.copy(), self.features.copy(), self.values.copy()
        return EventTrain(*arrays, self.n_features)

    def to_array(self, start: int, stop: int) -> FloatArray:
        """Return samples ``start .. stop - 1`` as ``(n_features, n_times)``."""
        part = self.crop(start, stop)
        out = np.zeros((self.n_features, stop - start))
        out[part.features, part.samples - start] = part.values
        return out

    def peaks(self) -> FloatArray:
        """Return each feature's largest absolute value."""
        out = np.zeros(self.n_features)
        np.maximum.at(out, self.features, np.abs(self.values))
        return out

    def total(self, weights: Steps) -> FloatArray:
        """Return each feature's weighted sum."""
        part = self.crop(0, weights.n_times)
        weighted = part.values * weights.at(part.samples)
        return np.bincount(part.features, weighted, self.n_features).astype(float)

    def energies(self, bounds: IntArray) -> FloatArray:
        """Return each feature's sum of squares between bounds, ``(n_features, n)``."""
        part, n_cells = self.crop(bounds[0], bounds[-1]), len(bounds) - 1
        cells = np.searchsorted(bounds, part.samples, "right") - 1
        sums = np.bincount(
            part.features * n_cells + cells, part.values**2, self.n_features * n_cells
        )
        return sums.reshape(self.n_features, n_cells).astype(float)

    @cached_property
    def columns(self) -> list[tuple[int, IntArray, FloatArray]]:
        """The index, samples and values of each feature that has events."""
        if self.n_features == 1:
            return [] if self.is_empty else [(0, self.samples, self.values)]
        masks = ((f, self.features == f) for f in np.unique(self.features))
        return [(int(f), self.samples[mask], self.values[mask]) for f, mask in masks]

    def lagged(self, samples: IntArray, n_lags: int) -> sparse.csr_array:
        """Return rows of the design, as ``(n_samples, n_features * n_lags)``."""
        first = np.searchsorted(self.samples, samples - n_lags, "right")
        counts = np.searchsorted(self.samples, samples, "right") - first
        bounds = np.r_[0, np.cumsum(counts)]
        events = np.arange(bounds[-1]) + np.repeat(first - bounds[:-1], counts)
        lags = np.repeat(samples, counts) - self.samples[events]
        return sparse.csr_array(
            (self.values[events], self.features[events] * n_lags + lags, bounds),
            shape=(len(samples), self.n_features * n_lags),
        )

    def autocorrelate(self, weights: Steps, n_lags: int) -> FloatArray:
        """Return ``out[f, g, d] = sum_n w[n] x_f[n] x_g[n - d]``."""
        part = self.crop(1 - n_lags, weights.n_times)
        weighted = part.values * weights.at(part.samples) * (part.samples >= 0)
        out = np.zeros((self.n_features, self.n_features, n_lags))
        choose_kernels().add_pairs(
            part.samples, part.features, part.values, weighted, out
        )
        return out

    def convolve(self, response: FloatArray, n_times: int) -> FloatArray:
        """Map ``(n_channels, n_features, n_lags)`` to ``(n_channels, n_times)``."""
        n_channels, _, n_lags = response.shape
        part = self.crop(1 - n_lags, n_times)
        size = len(part.samples) * (n_lags + _LOOP_COST) * n_channels
        kernels = choose_kernels(size)
        lengths = np.full(n_channels, n_lags)
        terms = [
            (np.ascontiguousarray(response[:, f]), -samples[::-1], values[::-1].copy())
            for f, samples, values in part.columns
        ]
        out = np.zeros((n_channels, n_times))

        def work(tasks: Sequence[tuple[int, int]]) -> None:
            for channel, start in tasks:
                row = slice(channel, channel + 1)
                block = out[row, start : start + 2 * _BLOCK]
                for source, shifts, gains in terms:
                    kernels.add_shifted(
                        source[row], lengths[row], shifts + start, gains, block
                    )

        starts = range(0, n_times, 2 * _BLOCK)
        tasks = [(channel, start) for channel in range(n_channels) for start in starts]
        map_shares(work, tasks, parallel=kernels.RELEASES_GIL and size > _THREADED)
        return out

    def sweeps(self, signal: FloatArray, n_lags: int) -> FloatArray:
        """Apply the transpose of `convolve` to a short, contiguous signal."""
        kernels = choose_kernels(
            len(self.samples) * (n_lags + _LOOP_COST) * len(signal)
        )
        out = np.zeros((self.n_features, len(signal), n_lags))
        lengths = np.full(len(signal), signal.shape[1])
        for f, samples, values in self.columns:
            kernels.add_shifted(signal, lengths, samples, values, out[f])
        return out.transpose(1, 0, 2)

    def correlate(
        self, y: FloatArray, weights: Steps, n_lags: int
    ) -> tuple[FloatArray, FloatArray]:
        """Sum the weighted sweeps of ``y``, ``(n_times, n_channels)``, in one pass.

        Returns the sums, ``(n_channels, n_features, n_lags)``, and each channel's
        weighted total, which is not finite if a weighted sample is not.
        """
        size = len(self.samples) * n_lags * y.shape[1]
        kernels = choose_kernels(size + _LOOP_COST * len(self.samples) + y.size)
        length = _BLOCK // 4 if _is_interleaved(y) else _BLOCK
        work = partial(self._sum_by_channel, y, weights, n_lags, length)
        is_plain = y.dtype == np.float64 and y.flags.c_contiguous and weights.is_unit
        if is_plain and y.shape[1]:
            length = max(2 * _BLOCK // y.shape[1], _BLOCK // 4)
            work = partial(self._sum_in_place, y, n_lags, length)
        parallel = kernels.RELEASES_GIL or size < 8 * y.size
        shares = map_shares(work, range(0, len(y), length), parallel=parallel)
        sums, totals = (sum(parts[1:], parts[0]) for parts in zip(*shares, strict=True))
        return sums, totals

    def _sum_by_channel(
        self,
        y: FloatArray,
        weights: Steps,
        n_lags: int,
        length: int,
        starts: Sequence[int],
    ) -> tuple[FloatArray, FloatArray]:
        """Sum some blocks, each weighted and laid out channel by channel first."""
        kernels, (n_times, n_channels) = choose_kernels(), y.shape
        group = min(n_channels, _GROUP) if _is_interleaved(y) else 1
        sums = np.zeros((self.n_features, n_channels, n_lags))
        totals, buffer = np.zeros(n_channels), np.empty(group * min(length, n_times))
        for start in starts:
            stop = min(start + length, n_times)
            columns = self.crop(start + 1 - n_lags, stop).shift(-start).columns
            local = weights.crop(start, stop)
            for first in range(0, n_channels, group):
                rows = slice(first, first + group)
                block = weigh(y[start:stop, rows], local, buffer)
                totals[rows] += np.einsum("ct->c", block)
                lengths = np.full(len(block), stop - start)
                for f, samples, values in columns:
                    kernels.add_shifted(block, lengths, samples, values, sums[f, rows])
        return sums.transpose(1, 0, 2), totals

    def _sum_in_place(
        self, y: FloatArray, n_lags: int, length: int, starts: Sequence[int]
    ) -> tuple[FloatArray, FloatArray]:
        """Sum the sweeps that begin in some blocks, with all channels as one row."""
        kernels, n_channels = choose_kernels(), y.shape[1]
        row, lengths = y.reshape(1, -1), np.array([y.size])
        sums = np.zeros((self.n_features, 1, n_lags * n_channels))
        totals = np.zeros(n_channels)
        for start in starts:
            for f, at, values in self.crop(start or -n_lags, start + length).columns:
                kernels.add_shifted(row, lengths, at * n_channels, values, sums[f])
            block = y[start : start + length]
            totals += np.ones(len(block)) @ block if n_channels > 1 else block.sum()
        return sums.reshape(-1, n_lags, n_channels).transpose(2, 0, 1), totals


def _is_interleaved(y: FloatArray) -> bool:
    return y.shape[1] > 1 and abs(y.strides[1]) < abs(y.strides[0])


def weigh(
    y: FloatArray, weights: Steps, buffer: FloatArray | None = None
) -> FloatArray:
    """Return ``(w * y).T`` as contiguous float64, with 0 wherever ``w`` is 0.

    The result is a view of ``y`` if that needs no change, else of ``buffer``.
    """
    if weights.is_unit and y.dtype == np.float64 and y.T.flags.c_contiguous:
        return y.T
    out = (np.empty(y.size) if buffer is None else buffer[: y.size]).reshape(y.T.shape)
    if _is_interleaved(y):
        choose_kernels().transpose(y, out)
    else:
        out[:] = y.T
    if len(weights.values) > _FEW_STEPS:
        each = weights.to_array()
        out[:, each == 0] = 0
        out *= each
    else:
        for start, stop, weight in weights:
            if weight == 0:
                out[:, start:stop] = 0
            elif weight != 1:
                out[:, start:stop] *= weight
    return out
