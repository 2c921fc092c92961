"""The stimulus ``X``, held as events, as waveforms or as both, whichever is cheaper."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, sparse

from ..threads import map_shares
from ..types import ComplexArray, FloatArray, IntArray
from .events import EventTrain, weigh
from .steps import Steps

# Samples for which the events are spelled out at once: 1 MB a column, or at least a
# few windows, since each block also transforms the window before it.
_BLOCK = 2**17
_SPARSE = 0.05  # the share of non-zero entries up to which X is held as events
_PAIR_COST, _FFT_COST = 20, 400  # additions: for a pair of events, and a sample's FFTs
_MAX_DENSE, _CROWDED = 2**24, 0.1  # values that events may become, unless this frequent
_FFT_WINDOWS, _LEAST_FFT = 6, 2**15  # the length of a transform, in windows and samples
# With few lags and many channels, a product with the design's rows beats FFTs. These
# are the most columns for each channel and in all, and the rows formed at once.
_COLUMNS_A_CHANNEL, _MOST_COLUMNS, _ROWS = 4, 256, 1024


@dataclass(frozen=True)
class DenseStimulus:
    """Rows of ``X`` from sample ``start`` on. It has `EventTrain`'s methods."""

    values: FloatArray
    start: int = 0

    @property
    def n_features(self) -> int:
        """The number of columns."""
        return self.values.shape[1]

    @property
    def is_empty(self) -> bool:
        """Whether the stimulus is zero throughout."""
        return not (self.values[:1024].any() or self.values.any())

    def crop(self, start: int, stop: int) -> DenseStimulus:
        """Keep samples ``start .. stop - 1``, under their present numbers."""
        first, last = max(start - self.start, 0), max(stop - self.start, 0)
        return DenseStimulus(self.values[first:last], self.start + first)

    def shift(self, by: int) -> DenseStimulus:
        """Move the stimulus later."""
        return DenseStimulus(self.values, self.start + by)

    def squared(self) -> DenseStimulus:
        """Square each value."""
        return DenseStimulus(np.square(self.values, dtype=float), self.start)

    def copy(self) -> DenseStimulus:
        """Return a stimulus that keeps no larger array alive."""
        return DenseStimulus(self.values.copy(), self.start)

    def to_array(self, start: int, stop: int) -> FloatArray:
        """Return samples ``start .. stop - 1`` as ``(n_features, n_times)``."""
        part = self.crop(start, stop)
        out = np.zeros((self.n_features, stop - start))
        out[:, part.start - start :][:, : len(part.values)] = part.values.T
        return out

    def peaks(self) -> FloatArray:
        """Return each feature's largest absolute value."""
        return np.abs(self.values).max(axis=0, initial=0)

    def total(self, weights: Steps) -> FloatArray:
        """Return each feature's weighted sum."""
        out = np.zeros(self.n_features)
        for start in range(0, weights.n_times, 2**16):
            stop = min(start + 2**16, weights.n_times)
            out += weigh(self.to_array(start, stop).T, weights.crop(start, stop)).sum(1)
        return out

    def energies(self, bounds: IntArray) -> FloatArray:
        """Return each feature's sum of squares between bounds, ``(n_features, n)``."""
        out = np.zeros((self.n_features, len(bounds) - 1))
        for start in range(bounds[0], bounds[-1], _BLOCK):
            squares = self.to_array(start, min(start + _BLOCK, bounds[-1])) ** 2
            local = np.clip(bounds - start, 0, squares.shape[1])
            cells = np.flatnonzero(np.diff(local))
            out[:, cells] += np.add.reduceat(squares, local[cells], axis=1)
        return out

    def lagged(self, samples: IntArray, n_lags: int) -> FloatArray:
        """Return rows of the design, as ``(n_samples, n_features * n_lags)``."""
        first = samples[0] - n_lags + 1
        x = self.to_array(first, samples[-1] + 1)
        rows = x[:, (samples - first)[:, None] - np.arange(n_lags)]
        return rows.transpose(1, 0, 2).reshape(len(samples), -1)

    def _has_few_lags(self, n_lags: int, n_channels: int) -> bool:
        most = min(_COLUMNS_A_CHANNEL * n_channels, _MOST_COLUMNS)
        return self.n_features * n_lags <= most

    def _rows(self, n_times: int, n_lags: int) -> Iterator[tuple[slice, FloatArray]]:
        """Yield the design in blocks, each with its samples."""
        for start in range(0, n_times, _ROWS):
            stop = min(start + _ROWS, n_times)
            x = self.to_array(start + 1 - n_lags, stop)
            rows = sliding_window_view(x, n_lags, axis=1)[..., ::-1].swapaxes(0, 1)
            yield slice(start, stop), rows.copy().reshape(stop - start, -1)

    def autocorrelate(self, weights: Steps, n_lags: int) -> FloatArray:
        """Return ``out[f, g, d] = sum_n w[n] x_f[n] x_g[n - d]``."""
        later = self.crop(0, weights.n_times)
        if not len(later.values):
            return np.zeros((self.n_features, self.n_features, n_lags))
        local = weights.crop(later.start, later.start + len(later.values))
        return self.shift(-later.start).correlate(later.values, local, n_lags)[0]

    def convolve(self, response: FloatArray, n_times: int) -> FloatArray:
        """Map ``(n_channels, n_features, n_lags)`` to ``(n_channels, n_times)``."""
        n_channels, _, n_lags = response.shape
        out = np.empty((n_channels, n_times))
        if self._has_few_lags(n_lags, n_channels):
            for own, rows in self._rows(n_times, n_lags):
                out[:, own] = response.reshape(n_channels, -1) @ rows.T
            return out
        n_fft, hop = _blocking(n_times, n_lags)
        transfer = fft.rfft(response, n_fft)

        def work(starts: Sequence[int]) -> None:
            for start in starts:
                stop = min(start + hop, n_times)
                x = fft.rfft(self.to_array(start + 1 - n_lags, stop), n_fft)
                block = fft.irfft(np.einsum("cfk,fk->ck", transfer, x), n_fft)
                out[:, start:stop] = block[:, n_lags - 1 :][:, : stop - start]

        map_shares(work, range(0, n_times, hop))
        return out

    def sweeps(self, signal: FloatArray, n_lags: int) -> FloatArray:
        """Apply the transpose of `convolve`."""
        first = max(self.start, 0)
        part = signal[:, first : max(self.start + len(self.values) + n_lags, 0)]
        if not part.size:
            return np.zeros((len(signal), self.n_features, n_lags))
        unit = Steps.constant(1.0, part.shape[1])
        return self.shift(-first).correlate(part.T, unit, n_lags)[0]

    def correlate(
        self, y: FloatArray, weights: Steps, n_lags: int
    ) -> tuple[FloatArray, FloatArray]:
        """Return what `EventTrain.correlate` does."""
        n_times, n_channels = y.shape
        if not self._has_few_lags(n_lags, n_channels):
            return self._correlate_by_spectra(y, weights, n_lags)
        sums = np.zeros((n_channels, self.n_features * n_lags))
        totals = np.zeros(n_channels)
        for own, rows in self._rows(n_times, n_lags):
            block = weigh(y[own], weights.crop(own.start, own.stop))
            with np.errstate(invalid="ignore"):  # the totals tell of NaN
                sums += block @ rows
                totals += block.sum(1)
        return sums.reshape(n_channels, self.n_features, n_lags), totals

    def _correlate_by_spectra(
        self, y: FloatArray, weights: Steps, n_lags: int
    ) -> tuple[FloatArray, FloatArray]:
        n_times, n_channels = y.shape
        n_fft, hop = _blocking(n_times, n_lags)

        def work(starts: Sequence[int]) -> tuple[ComplexArray, FloatArray]:
            cross = np.zeros((n_channels, self.n_features, n_fft // 2 + 1), complex)
            totals = np.zeros(n_channels)
            for start in starts:
                stop = min(start + hop, n_times)
                block = weigh(y[start:stop], weights.crop(start, stop))
                x = fft.rfft(self.to_array(start + 1 - n_lags, stop), n_fft).conj()
                with np.errstate(invalid="ignore"):  # the totals tell of NaN
                    totals += block.sum(1)
                    spectra = fft.rfft(block, n_fft)
                    for feature, own in enumerate(x):
                        cross[:, feature] += spectra * own
            return cross, totals

        shares = map_shares(work, range(0, n_times, hop))
        cross, totals = (sum(each[1:], each[0]) for each in zip(*shares, strict=True))
        return fft.irfft(cross, n_fft)[..., np.arange(1 - n_lags, 1)], totals


class MixedStimulus(DenseStimulus):
    """Columns of events, followed by those of sounds, over the sounds' samples.

    It behaves as the `DenseStimulus` of all the columns, but spells the events out
    only for the block in hand.
    """

    def __init__(self, events: EventTrain, sounds: DenseStimulus) -> None:
        self.events, self.sounds = events, sounds

    @property
    def start(self) -> int:  # type: ignore[override]
        """The number of the first sample."""
        return self.sounds.start

    @property
    def stop(self) -> int:
        """The number of the sample after the last."""
        return self.start + len(self.sounds.values)

    @property
    def values(self) -> FloatArray:
        """All the columns as one array; crop a long stimulus first."""
        return self.to_array(self.start, self.stop).T

    @property
    def n_features(self) -> int:
        """The number of columns."""
        return self.events.n_features + self.sounds.n_features

    @property
    def is_empty(self) -> bool:
        """Whether the stimulus is zero throughout."""
        return self.events.is_empty and self.sounds.is_empty

    def crop(self, start: int, stop: int) -> MixedStimulus:
        """Keep samples ``start .. stop - 1``, under their present numbers."""
        return MixedStimulus(
            self.events.crop(start, stop), self.sounds.crop(start, stop)
        )

    def shift(self, by: int) -> MixedStimulus:
        """Move the stimulus later."""
        return MixedStimulus(self.events.shift(by), self.sounds.shift(by))

    def squared(self) -> MixedStimulus:
        """Square each value."""
        return MixedStimulus(self.events.squared(), self.sounds.squared())

    def to_array(self, start: int, stop: int) -> FloatArray:
        """Return samples ``start .. stop - 1`` as ``(n_features, n_times)``."""
        return np.vstack(
            [self.events.to_array(start, stop), self.sounds.to_array(start, stop)]
        )

    def peaks(self) -> FloatArray:
        """Return each feature's largest absolute value."""
        return np.concatenate([self.events.peaks(), self.sounds.peaks()])

    def energies(self, bounds: IntArray) -> FloatArray:
        """Return each feature's sum of squares between bounds, ``(n_features, n)``."""
        return np.vstack([self.events.energies(bounds), self.sounds.energies(bounds)])

    def autocorrelate(self, weights: Steps, n_lags: int) -> FloatArray:
        """Return ``out[f, g, d] = sum_n w[n] x_f[n] x_g[n - d]``."""
        out = np.zeros((self.n_features, self.n_features, n_lags))
        end, length = min(self.stop, weights.n_times), max(_BLOCK, 8 * n_lags)
        for first in range(max(self.start, 0), end, length):
            last = min(first + length, end)
            block = DenseStimulus(self.to_array(first + 1 - n_lags, last).T, 1 - n_lags)
            out += block.autocorrelate(weights.crop(first, last), n_lags)
        return out


Stimulus: TypeAlias = EventTrain | DenseStimulus


def as_stimulus(X: Any) -> Stimulus:
    """Wrap a sparse or dense ``(n_times, n_features)`` array without changing it."""
    n_times, n_features = X.shape
    if not sparse.issparse(X):
        nonzero = X != 0
        if np.count_nonzero(nonzero) > _SPARSE * X.size:
            return DenseStimulus(X)
        samples, features = np.divmod(np.flatnonzero(nonzero), n_features)
        values = X[samples, features].astype(float)
        return EventTrain(samples, features, values, n_features)
    if X.format == "csr" and X.nnz < _SPARSE * n_times:
        # Converting would walk the pointer of every empty row.
        entries = np.arange(X.nnz, dtype=X.indptr.dtype)
        samples = np.searchsorted(X.indptr, entries, "right") - 1
        features, values = X.indices[: X.nnz], X.data[: X.nnz]
    else:
        X = X.tocoo()
        samples, features, values = X.row, X.col, X.data
    keys = samples.astype(np.int64) * n_features + features
    values = values.astype(float)
    if (keys[1:] <= keys[:-1]).any():
        keys, entry = np.unique(keys, return_inverse=True)
        values = np.bincount(entry, values)
    samples, features = np.divmod(keys[values != 0], n_features)
    return EventTrain(samples, features, values[values != 0], n_features)


def events_of(stimulus: Stimulus) -> EventTrain | None:
    """Return the columns that are held as events, if any are."""
    if isinstance(stimulus, MixedStimulus):
        return stimulus.events
    return stimulus if isinstance(stimulus, EventTrain) else None


def cheapest(stimulus: Stimulus, n_lags: int) -> Stimulus:
    """Turn events into a waveform if they are so close that FFTs are quicker."""
    if isinstance(stimulus, DenseStimulus) or stimulus.is_empty:
        return stimulus
    start, stop = int(stimulus.samples[0]), int(stimulus.samples[-1]) + 1
    density = len(stimulus.samples) / (stop - start + n_lags)
    cost = density * n_lags * (1 + _PAIR_COST * density)  # of a sample, in additions
    is_quicker = cost > _FFT_COST * stimulus.n_features
    is_small = (stop - start) * stimulus.n_features < _MAX_DENSE
    if not (is_quicker and (is_small or density > _CROWDED)):
        return stimulus
    return DenseStimulus(stimulus.to_array(start, stop).T, start)


def join(before: Stimulus, after: Stimulus, at: int, start: int, stop: int) -> Stimulus:
    """Join two stimuli that meet at sample ``at`` and lie in ``start .. stop - 1``."""
    if before.is_empty:
        return after
    if isinstance(before, EventTrain) and isinstance(after, EventTrain):
        return before.followed_by(after)
    parts = before.to_array(start, at), after.to_array(at, stop)
    return DenseStimulus(np.hstack(parts).T, start)


def _blocking(n_times: int, n_lags: int) -> tuple[int, int]:
    """Return the FFT size, and the new samples that each FFT takes."""
    wanted = min(max(_FFT_WINDOWS * n_lags, _LEAST_FFT), n_times + n_lags)
    n_fft = fft.next_fast_len(wanted, real=True)
    return n_fft, n_fft - n_lags + 1
