"""The stretches of a recording that noise weights treat one at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
from scipy import fft

from ..data.events import EventTrain
from ..data.recording import Run, predict_run
from ..data.steps import Steps, spans_of
from ..data.stimulus import Stimulus
from ..types import FloatArray, IntArray
from ..window import Window
from .weights import smooth

# Seconds, or samples if longer. A straight line over such a gap keeps drift and hum.
_BRIDGED, _BRIDGED_SAMPLES = 0.02, 4
_PAUSE = 0.25  # seconds without any response, or half a window if that is longer
# A continuous sound is searched for silence in cells: so many to a pause, but no
# shorter than these seconds or these samples.
_CELLS_PER_PAUSE, _CELL_SECONDS, _CELL_SAMPLES = 8, 0.25, 64
_BURST_WINDOWS = 4  # or seconds if longer, that a piece spans around a few sounds
_PIECE_SECONDS = 30  # the ends of a piece cost about 1 % of this
_QUICK_SAMPLES = 2**17  # a longer transform no longer fits the processor's cache
_FEWEST_WINDOWS, _FEWEST_SAMPLES = 8, 256  # a piece's own offset costs one window of it
_SPAN, _SPAN_SAMPLES = 0.1, 8  # the fewest seconds and samples in a span of `activity`
_RAMP_SHARE = 0.15  # of any response's sounds; ramps that hold more are needed
_FILTER_EDGE = 0.05  # windows at each end of a run, where filtered EEG jumps to zero


@dataclass(frozen=True)
class Piece:
    """Samples ``start .. stop - 1`` of a run."""

    run: Run
    start: int
    stop: int

    @property
    def n_times(self) -> int:
        """The number of samples."""
        return self.stop - self.start

    @cached_property
    def weights(self) -> Steps:
        """The sample weights."""
        return self.run.weights.crop(self.start, self.stop)

    def stimulus(self, n_lags: int) -> Stimulus:
        """Return the stimulus that reaches these samples, numbered from the first."""
        near = self.run.stimulus.crop(self.start + 1 - n_lags, self.stop)
        return near.shift(-self.start)

    def load(self, channels: slice | IntArray = slice(None)) -> FloatArray:
        """Read the EEG as ``(n_channels, n_times)``, with 0 where it is dropped."""
        return self.run.load(self.start, self.stop, channels)

    def predict(self, response: FloatArray) -> FloatArray:
        """Return the EEG that responses add up to, ``(n_channels, n_times)``."""
        return predict_run(self.run, response, self.start, self.stop)

    def residual(
        self,
        response: FloatArray,
        centre: bool,
        channels: slice | IntArray = slice(None),
    ) -> FloatArray:
        """Return what responses leave of the EEG, about its weighted mean if asked."""
        residual = self.load(channels) - self.predict(response)
        if centre:
            residual -= np.average(residual, 1, self.weights.to_array(), keepdims=True)
        return residual

    def energies(self, bounds: IntArray, window: Window) -> FloatArray:
        """Return the stimulus energy between bounds, each sound at mid-window."""
        return self.run.stimulus.energies(bounds + self.start - window.n_lags // 2)

    def activity(self, window: Window) -> FloatArray:
        """Return the stimulus energy that acts on each of some equal spans of time.

        The shape is ``(n_features, n_spans)``, and a row adds up to about the number
        of that feature's events.
        """
        span = max(window.n_lags / 2, _SPAN * window.sfreq, _SPAN_SAMPLES)
        count = max(round(_padded_length(self) / span), 1)  # the same within a stack
        bounds = np.arange(count + 1) * self.n_times // count
        energy = self.energies(bounds, window)
        energy *= self.weights.at((bounds[1:] + bounds[:-1]) // 2)
        return smooth(energy)


def whole_runs(runs: Sequence[Run]) -> list[Piece]:
    """Return each run that has weight as one piece."""
    return [Piece(run, 0, run.n_times) for run in runs if run.weights.total()]


def piece_length(window: Window) -> int:
    """Return the usual number of samples in a piece."""
    usual = min(_PIECE_SECONDS * window.sfreq, _QUICK_SAMPLES)
    return int(max(usual, _FEWEST_WINDOWS * window.n_lags, _FEWEST_SAMPLES))


def active_spans(run: Run, window: Window, silence: int) -> IntArray:
    """Return the start and stop of each stretch between longer silences."""
    if isinstance(run.stimulus, EventTrain):
        starts = run.stimulus.samples
        stops = starts + window.n_lags
    else:
        shortest = max(int(_CELL_SECONDS * window.sfreq), _CELL_SAMPLES)
        cell = max(silence // _CELLS_PER_PAUSE, shortest)
        bounds = np.arange(-window.n_lags, run.n_times + cell, cell)
        starts = bounds[:-1][run.stimulus.energies(bounds).any(axis=0)]
        stops = starts + cell + window.n_lags
    spans = np.clip(_merged(starts, stops, silence), 0, run.n_times)
    return spans[spans[:, 1] > spans[:, 0]]


def cut_pieces(runs: Sequence[Run], window: Window) -> list[Piece]:
    """Cut runs at gaps and pauses, and what is left into lengths that transform fast.

    Pauses are left out. They tell only of the offset, and a blink or a jump in one
    would move the mean level of the response. So are the ramps of long trains.
    """
    spans = [_played(run, window) for run in runs]
    steady = [_without_ramps(*pair, window) for pair in zip(runs, spans, strict=True)]
    whole, rest = _energy(runs, spans, window), _energy(runs, steady, window)
    pieces, length = [], piece_length(window)
    bridged = max(_BRIDGED * window.sfreq, _BRIDGED_SAMPLES)
    is_cheap = (rest >= (1 - _RAMP_SHARE) * whole).all()
    for run, own in zip(runs, steady if is_cheap else spans, strict=True):
        kept = run.weights.nonzero() * _within(own, run.n_times)
        starts, stops = spans_of(kept, 1).T
        for start, stop in _merged(starts, stops, bridged):
            count = max(round((stop - start) / length), 1)
            bounds = start + np.arange(count + 1) * (stop - start) // count
            pieces += [Piece(run, a, b) for a, b in pairwise(bounds.tolist())]
    return [piece for piece in pieces if piece.weights.values.any()]


def _merged(starts: IntArray, stops: IntArray, gap: float) -> IntArray:
    """Join sorted spans that are no further apart than a gap, as ``(n, 2)``."""
    apart = np.flatnonzero(starts[1:] - stops[:-1] > gap)
    return np.c_[np.r_[starts[:1], starts[apart + 1]], np.r_[stops[apart], stops[-1:]]]


def _within(spans: IntArray, n_times: int) -> Steps:
    outside = Steps.excluding(spans, n_times)
    return Steps(outside.starts, 1 - outside.values, n_times)


def _played(run: Run, window: Window) -> IntArray:
    """Return the start and stop of each stretch that responses cover."""
    silence = int(max(window.n_lags / 2, _PAUSE * window.sfreq))
    spans = active_spans(run, window, silence)
    # A lone sound keeps enough of the silence around it to serve as its baseline.
    least = _BURST_WINDOWS * max(window.n_lags, int(window.sfreq))
    margins = np.maximum(least - np.diff(spans), 0) // 2
    return spans_of(_within(spans + margins * [-1, 1], run.n_times), 1)


def _without_ramps(run: Run, spans: IntArray, window: Window) -> IntArray:
    """Leave out the ends of trains, where overlapping responses build up or die away.

    Those few samples would decide the slow waves. No spectrum knows their noise, and
    at the ends of a run they hold the ringing of any high-pass.
    """
    out, cut = spans.copy(), int(_FILTER_EDGE * window.n_lags)
    for span in out:
        train = run.stimulus.crop(span[0] - window.n_lags, span[1])
        first, last, interval = span[0], span[1] - window.n_lags, 0
        if isinstance(train, EventTrain):
            first, last = train.samples[[0, -1]]
            interval = (last - first) // max(len(np.unique(train.samples)) - 1, 1)
        if last - first < _BURST_WINDOWS * window.n_lags:
            continue  # a burst is all ramp
        # An end that has no weight is where a stream goes on.
        has_weight = run.weights.at(span - [0, 1]) > 0
        steady = np.clip([first + window.n_lags - interval, last + interval], *span)
        span[has_weight] = np.clip(steady, cut, run.n_times - cut)[has_weight]
    return out[out[:, 1] > out[:, 0]]


def _energy(
    runs: Sequence[Run], spans: Sequence[IntArray], window: Window
) -> FloatArray:
    """Return each feature's energy in the good samples of some spans."""
    total = np.zeros(runs[0].stimulus.n_features)
    for run, own in zip(runs, spans, strict=True):
        kept = run.weights.nonzero() * _within(own, run.n_times)
        bounds = np.r_[kept.starts, run.n_times] - window.n_lags // 2
        total += run.stimulus.energies(bounds) @ kept.values
    return total


class PieceStack:
    """Pieces of about one length, as rows of an array that is transformed at once."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.pieces = pieces
        self.length = _padded_length(pieces[0])
        # Single precision errs by a millionth of the noise, and speeds up long jobs.
        is_long = pieces[0].run.recording.n_times > _QUICK_SAMPLES
        self._dtype = np.float32 if is_long else np.float64

    def gather(
        self,
        signals: Sequence[FloatArray],
        scale: FloatArray,
        centre: bool,
        detrending: FloatArray | None = None,
    ) -> FloatArray:
        """Return ``(n_pieces, n_channels, length)``, ready to weight.

        Each piece's signal, ``(n_channels, n_times)``, has its short gaps bridged and
        its mean removed if asked, is scaled, and is padded with its mirror image.
        ``detrending`` is each channel's number of polynomials a sample to remove.
        """
        out = np.empty((len(signals), len(scale), self.length), self._dtype)
        for rows, piece, signal in zip(out, self.pieces, signals, strict=True):
            n_times, weights = piece.n_times, None
            if not piece.weights.is_unit:
                weights, (gap, before, after, share) = _bridges(piece.weights)
                signal = signal.copy()
                left, right = signal[:, before], signal[:, after]
                signal[:, gap] = (1 - share) * left + share * right
            if detrending is not None and detrending.any():
                signal = signal - _trend(signal, weights, detrending, adjoint=False)
            mean = np.average(signal, 1, weights, keepdims=True) if centre else 0.0
            np.subtract(signal, mean, out=rows[:, :n_times])
            rows[:, :n_times] *= scale[:, None].astype(self._dtype)
            if weights is not None:
                rows[:, :n_times] *= np.sqrt(weights)
            rows[:, n_times:] = rows[:, :n_times][:, ::-1][:, : self.length - n_times]
        return out

    def scatter(
        self, stacked: FloatArray, centre: bool, detrending: FloatArray | None = None
    ) -> Iterator[FloatArray]:
        """Apply the transpose of `gather` at a scale of 1, and yield each piece."""
        for rows, piece in zip(stacked, self.pieces, strict=True):
            n_times = piece.n_times
            signal = rows[:, :n_times].copy()
            signal[:, ::-1][:, : self.length - n_times] += rows[:, n_times:]
            weights = None
            if not piece.weights.is_unit:
                weights, (gap, before, after, share) = _bridges(piece.weights)
                signal *= np.sqrt(weights)
            if centre:
                parts = 1 / n_times if weights is None else weights / weights.sum()
                signal -= signal.sum(axis=1, keepdims=True) * parts
            if detrending is not None and detrending.any():
                signal -= _trend(signal, weights, detrending, adjoint=True)
            if weights is not None:
                np.add.at(signal.T, before, (signal[:, gap] * (1 - share)).T)
                np.add.at(signal.T, after, (signal[:, gap] * share).T)
                signal[:, gap] = 0
            yield signal


def _trend(
    signal: FloatArray, weights: FloatArray | None, rates: FloatArray, *, adjoint: bool
) -> FloatArray:
    """Return the least-squares polynomial of each channel that has a rate, else 0."""
    n_times = signal.shape[1]
    degree = min(round(rates.max() * n_times) + 1, n_times - 1)
    shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_times), degree)
    weighted = shapes if weights is None else shapes * weights[:, None]
    first, second = (shapes, weighted) if adjoint else (weighted, shapes)
    loads = signal @ first * (rates > 0)[:, None]
    return np.linalg.solve(shapes.T @ weighted, loads.T).T @ second.T


def stack_pieces(pieces: Sequence[Piece], n_values: int) -> list[PieceStack]:
    """Group neighbouring pieces, up to about so many samples in a stack."""
    stacks = []
    for length, group in groupby(pieces, _padded_length):
        alike, count = list(group), max(n_values // length, 1)
        for first in range(0, len(alike), count):
            stacks.append(PieceStack(alike[first : first + count]))
    return stacks


def _padded_length(piece: Piece) -> int:
    return fft.next_fast_len(piece.n_times, real=True)


def _bridges(
    steps: Steps,
) -> tuple[FloatArray, tuple[IntArray, IntArray, IntArray, FloatArray]]:
    """Return weights with their gaps filled, and how to draw a line across the gaps.

    That is each missing sample, the good ones before and after it, and the share of
    the later one.
    """
    weights = steps.to_array().astype(float)
    good, gap = np.flatnonzero(weights), np.flatnonzero(weights == 0)
    following = np.searchsorted(good, gap)
    before = good[np.maximum(following - 1, 0)]
    after = good[np.minimum(following, len(good) - 1)]
    share = np.clip((gap - before) / np.maximum(after - before, 1), 0, 1)
    weights[gap] = np.minimum(weights[before], weights[after])
    return weights, (gap, before, after, share)
