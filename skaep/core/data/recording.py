"""A recording in memory or on disk, and the EEG that a model predicts for it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..types import FloatArray, IntArray
from ..window import Window
from .events import weigh
from .steps import Steps
from .stimulus import Stimulus, as_stimulus, cheapest

_READ_VALUES, _SCORED_VALUES = 2**22, 2**21  # that are read, and scored, at once


@dataclass(frozen=True)
class FitData:
    """The stimulus, the EEG, and the weight and run label of each sample.

    ``read(start, stop)`` gives ``(stop - start, n_channels)`` and is asked for about
    ``block`` samples at most. ``runs`` is None where no labels were given.
    ``kinds`` numbers the channels that may share noise weights alike; by default all
    may. ``is_filtered`` says that a filter may have spread responses back in time,
    and ``is_screened`` that flat stretches have been dealt with.
    """

    stimulus: Stimulus
    read: Callable[[int, int], FloatArray]
    n_channels: int
    weights: Steps
    runs: Steps | None
    block: int
    kinds: tuple[int, ...] | None = None
    is_filtered: bool = False
    is_screened: bool = False
    is_loaded: bool = False  # so that its user does not mind memory that grows with it

    @classmethod
    def from_reader(
        cls,
        X: Any,
        read: Callable[[int, int], FloatArray],
        n_channels: int,
        weights: Steps | None = None,
        runs: Steps | None = None,
    ) -> FitData:
        """Describe a recording that is read in blocks of a few million values."""
        weights = Steps.constant(1.0, X.shape[0]) if weights is None else weights
        block = max(_READ_VALUES // max(n_channels, 1), 1)
        return cls(as_stimulus(X), read, n_channels, weights, runs, block)

    @classmethod
    def from_arrays(
        cls, X: Any, y: FloatArray, weights: Steps | None, runs: Steps | None
    ) -> FitData:
        """Describe a recording in memory, without copying it."""
        y = y[:, None] if y.ndim == 1 else y
        recording = cls.from_reader(X, lambda a, b: y[a:b], y.shape[1], weights, runs)
        return replace(recording, block=len(y))

    @classmethod
    def without_eeg(
        cls, X: Any, weights: Steps | None = None, runs: Steps | None = None
    ) -> FitData:
        """Describe a stimulus alone, as a recording with no channels."""
        return cls.from_arrays(X, np.zeros((X.shape[0], 0)), weights, runs)

    @property
    def n_times(self) -> int:
        """The number of samples."""
        return self.weights.n_times

    @property
    def run_steps(self) -> Steps:
        """The runs, with one run labelled None if there are no labels."""
        return Steps.constant(None, self.n_times) if self.runs is None else self.runs

    def reweighted(self, factor: Steps) -> FitData:
        """Return the recording with its weights multiplied."""
        return replace(self, weights=self.weights * factor)

    def split_runs(self, window: Window) -> Iterator[Run]:
        """Yield each run by itself, with the window's first lag folded in."""
        for start, stop, label in self.run_steps:
            stimulus = cheapest(self.stimulus.crop(start, stop), window.n_lags)
            stimulus = stimulus.shift(window.first_lag - start)
            yield Run(self, start, label, stimulus, self.weights.crop(start, stop))


@dataclass(frozen=True)
class Run:
    """One run, numbered from 0. Its stimulus is shifted so that lags start at 0."""

    recording: FitData
    start: int
    label: Any
    stimulus: Stimulus
    weights: Steps

    @property
    def n_times(self) -> int:
        """The number of samples."""
        return self.weights.n_times

    def blocks(self, start: int, stop: int) -> Iterator[tuple[int, FloatArray, Steps]]:
        """Yield the first sample, EEG and weights of each block that has weight."""
        for first in range(start, stop, self.recording.block):
            last = min(first + self.recording.block, stop)
            weights = self.weights.crop(first, last)
            if weights.values.any():
                y = self.recording.read(self.start + first, self.start + last)
                yield first, y, weights

    def load(
        self, start: int, stop: int, channels: slice | IntArray = slice(None)
    ) -> FloatArray:
        """Copy the EEG as ``(n_channels, n_times)``, with 0 where it is dropped."""
        every = np.arange(self.recording.n_channels)
        if np.array_equal(every[channels], every):
            channels = slice(None)  # which spares a copy
        out = np.zeros((len(every[channels]), stop - start))
        for first, y, weights in self.blocks(start, stop):
            kept = weigh(y[:, channels], weights.nonzero())
            if not np.isfinite(kept.sum()):
                refuse_not_finite(y, weights, self.start + first)
            out[:, first - start :][:, : len(y)] = kept
        return out


def refuse_not_finite(y: FloatArray, weights: Steps, first: int) -> None:
    """Name the first weighted sample of a block that is NaN or infinite."""
    bad = ~np.isfinite(y) & weights.nonzero().to_array().astype(bool)[:, None]
    if not bad.any():
        raise ValueError("y is too large to be summed. Give the EEG in volts.")
    sample, channel = np.unravel_index(np.argmax(bad), bad.shape)
    value = "NaN" if np.isnan(y[sample, channel]) else "infinity"
    raise ValueError(
        f"Input y contains {value} at sample {first + sample} of channel {channel}, "
        "which has a non-zero weight. Drop such samples with sample_weight=0, or in "
        "MNE with a 'bad' annotation, as mne.preprocessing.annotate_nan makes."
    )


def predict(
    recording: FitData, window: Window, response: FloatArray, offsets: FloatArray
) -> FloatArray:
    """Return the prediction, ``(n_times, n_channels)``, given each run's offset."""
    parts = []
    for run, offset in zip(recording.split_runs(window), offsets, strict=True):
        parts.append(predict_run(run, response, 0, run.n_times))
        parts[-1] += offset[:, None]
    return (parts[0] if len(parts) == 1 else np.hstack(parts)).T


def predict_run(run: Run, response: FloatArray, start: int, stop: int) -> FloatArray:
    """Return some samples of a run's prediction, ``(n_channels, n_times)``."""
    near = run.stimulus.crop(start + 1 - response.shape[-1], stop).shift(-start)
    return near.convolve(response, stop - start)


def explained_variance(
    recording: FitData,
    window: Window,
    response: FloatArray,
    offset: FloatArray | None,
) -> FloatArray:
    """Return each channel's weighted R². Without an offset, each run's is removed."""
    error = _squared_error(recording, window, response, offset)
    total = variances(recording)
    return 1 - np.divide(error, total, out=(error > 0) * 1.0, where=total > 0)


def variances(recording: FitData) -> FloatArray:
    """Return each channel's weighted sum of squares about the mean of each run."""
    return _squared_error(recording, Window(0, 1, 1.0), None, None)


def _squared_error(
    recording: FitData,
    window: Window,
    response: FloatArray | None,
    offset: FloatArray | None,
) -> FloatArray:
    """Sum the residual's weighted squares, about an offset or each run's mean."""
    total = np.zeros(recording.n_channels)
    length = max(_SCORED_VALUES // recording.n_channels, 1)
    for run in recording.split_runs(window):
        # Sums are taken about the first sample, since offsets can dwarf the signal.
        pivot, (sums, squares) = offset, np.zeros((2, recording.n_channels))
        for start in range(0, run.n_times, length):
            stop = min(start + length, run.n_times)
            weights = run.weights.crop(start, stop).to_array()
            if weights.any():
                residual = run.load(start, stop)
                if response is not None:
                    residual -= predict_run(run, response, start, stop)
                if pivot is None:
                    pivot = residual[:, np.argmax(weights > 0)].copy()
                residual -= pivot[:, None]
                sums += residual @ weights
                squares += np.square(residual, out=residual) @ weights
        total += squares
        if offset is None and pivot is not None:
            total -= sums**2 / run.weights.total()
    return total
