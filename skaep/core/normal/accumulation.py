"""The one pass over the EEG: sums that can be continued chunk by chunk."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data.recording import FitData, Run, refuse_not_finite
from ..data.steps import Steps
from ..data.stimulus import Stimulus, join
from ..types import FloatArray
from ..window import Window
from .weight_changes import WeightChanges, find_changes


@dataclass
class RunSums:
    """The weighted sums of one run that its offset depends on."""

    label: Any
    weight: float
    columns: FloatArray  # (n_features, n_lags)
    eeg: FloatArray  # (n_channels,)


@dataclass
class Sums:
    """All that least squares needs to know of a recording."""

    correlation: FloatArray  # (n_features, n_features, n_lags), the Toeplitz part
    sweeps: FloatArray  # (n_channels, n_features, n_lags), S' W y
    energy: FloatArray  # (n_features, n_lags), the diagonal of S' W S
    changes: list[WeightChanges] = field(default_factory=list)
    runs: list[RunSums] = field(default_factory=list)


@dataclass(frozen=True)
class Tail:
    """The end of the open run, numbered from its first sample not yet summed.

    With negative lags, samples wait here for the events that follow them.
    """

    stimulus: Stimulus
    y: FloatArray
    weights: FloatArray
    weight_before: float


@dataclass
class Accumulator:
    """Running sums. `extended` returns a new one, so an error loses nothing."""

    window: Window
    open_sums: Sums  # of a run that may yet go on
    tail: Tail | None = None

    @classmethod
    def empty(cls, window: Window, n_features: int, n_channels: int) -> Accumulator:
        """Return the sums of no samples."""
        sums = Sums(
            np.zeros((n_features, n_features, window.n_lags)),
            np.zeros((n_channels, n_features, window.n_lags)),
            np.zeros((n_features, window.n_lags)),
        )
        return cls(window, sums)

    @property
    def n_channels(self) -> int:
        """The number of channels."""
        return len(self.open_sums.sweeps)

    def extended(self, recording: FitData) -> Accumulator:
        """Continue with more samples. Samples without labels continue the run."""
        new = self._copy()
        for run in recording.split_runs(self.window):
            runs = new.open_sums.runs
            if not runs or run.start or run.label not in (None, runs[-1].label):
                new._close_run()
                columns = np.zeros_like(new.open_sums.energy)
                runs.append(RunSums(run.label, 0.0, columns, np.zeros(self.n_channels)))
            new._extend_run(run)
        return new

    def sums(self) -> Sums:
        """Return the sums of a recording that ends here."""
        closed = self._copy()
        closed._close_run()
        return closed.open_sums

    def _copy(self) -> Accumulator:
        new, sums = copy(self), self.open_sums
        new.open_sums = Sums(
            sums.correlation.copy(),
            sums.sweeps.copy(),
            sums.energy.copy(),
            list(sums.changes),
            [*sums.runs[:-1], *map(replace, sums.runs[-1:])],
        )
        return new

    def _extend_run(self, run: Run) -> None:
        first_lag, n_lags = self.window.first_lag, self.window.n_lags
        tail = self.tail or Tail(
            run.stimulus.crop(0, 0), np.zeros((0, self.n_channels)), np.zeros(0), 0.0
        )
        n_held = len(tail.y)
        n_times = n_held + run.n_times
        n_ready = max(n_times - max(-first_lag, 0), 0)
        stimulus = join(
            tail.stimulus,
            run.stimulus.shift(n_held),
            at=n_held + first_lag,
            start=min(1 - n_lags, n_held + first_lag),
            stop=n_times + first_lag,
        )
        old, new = min(n_ready, n_held), max(n_ready - n_held, 0)
        weight = self._add_held(tail, stimulus, old)
        if new:
            shifted = stimulus.shift(-n_held)
            weight = self._add_stimulus(shifted, run.weights.crop(0, new), weight)
            for first, y, weights in run.blocks(0, new):
                self._add_eeg(shifted, first, y, weights, run.start)
        waiting = run.weights.at(np.arange(new, run.n_times))
        self.tail = Tail(
            stimulus.crop(n_ready + 1 - n_lags, n_times + first_lag)
            .shift(-n_ready)
            .copy(),
            np.vstack([tail.y[old:], run.load(new, run.n_times).T]),
            np.r_[tail.weights[old:], waiting],
            weight,
        )

    def _close_run(self) -> None:
        if self.tail is not None:
            tail, self.tail = self.tail, None
            weight = self._add_held(tail, tail.stimulus, len(tail.y))
            end, jump = np.array([len(tail.y)]), np.array([-weight])
            self._add_changes(tail.stimulus, end, jump)

    def _add_held(self, tail: Tail, stimulus: Stimulus, n_times: int) -> float:
        """Sum the first samples of the tail, and return the last weight."""
        if not n_times:
            return tail.weight_before
        weights = Steps.from_array(tail.weights[:n_times])
        self._add_eeg(stimulus, 0, tail.y[:n_times], weights, 0)
        return self._add_stimulus(stimulus, weights, tail.weight_before)

    def _add_stimulus(self, stimulus: Stimulus, weights: Steps, before: float) -> float:
        """Add the terms that need no EEG, and return the last weight."""
        sums, run = self.open_sums, self.open_sums.runs[-1]
        correlation = stimulus.autocorrelate(weights, self.window.n_lags)
        sums.correlation += correlation
        sums.energy += np.diag(correlation[..., 0])[:, None]
        run.weight += weights.total()
        run.columns = run.columns + stimulus.total(weights)[:, None]
        jumps = np.diff(weights.values, prepend=before)
        self._add_changes(stimulus, weights.starts, jumps)
        return float(weights.values[-1])

    def _add_changes(self, stimulus: Stimulus, samples: Any, jumps: FloatArray) -> None:
        sums, run = self.open_sums, self.open_sums.runs[-1]
        for group in find_changes(stimulus, samples, jumps, self.window.n_lags):
            sums.changes.append(group)
            squares = replace(group, stimulus=group.stimulus.squared())
            sums.energy += squares.column_sums()
            run.columns = run.columns + group.column_sums()

    def _add_eeg(
        self, stimulus: Stimulus, first: int, y: FloatArray, weights: Steps, origin: int
    ) -> None:
        n_lags, run = self.window.n_lags, self.open_sums.runs[-1]
        near = stimulus.crop(first + 1 - n_lags, first + len(y)).shift(-first)
        with np.errstate(invalid="ignore"):
            sweeps, totals = near.correlate(y, weights, n_lags)
        if not np.isfinite(totals).all():
            refuse_not_finite(y, weights, origin + first)
        self.open_sums.sweeps += sweeps
        run.eeg = run.eeg + totals


def accumulate(recording: FitData, window: Window) -> Sums:
    """Return the sums of a whole recording."""
    n_features = recording.stimulus.n_features
    empty = Accumulator.empty(window, n_features, recording.n_channels)
    return empty.extended(recording).sums()
