"""The intervals between events: whether they are steady, and classes by them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..types import FloatArray, IntArray
from .events import EventTrain
from .recording import FitData
from .steps import Steps
from .stimulus import Stimulus, events_of

# Where the middle 80 % of intervals differ by less than this share of their length,
# the overlapping parts of the responses cannot be told apart in noise.
_LEAST_JITTER, _MIDDLE = 0.1, [0.1, 0.9]
_FEWEST_INTERVALS = 5  # to call a series steady
_MARGIN = 1e-6  # samples, so that an interval on an edge is not rounded below it


def steady_interval(stimulus: Stimulus) -> float:
    """Return the least number of samples at which one sound always follows another.

    It is infinite if all the intervals are jittered.
    """
    events = events_of(stimulus)
    if events is None:
        return np.inf
    every = np.unique(events.samples)
    series: list[IntArray] = [np.diff(every)]
    for _, own, _ in events.columns:
        followed = own[own < every[-1]]
        following = every[np.searchsorted(every, followed, "right")]
        series += [np.diff(own), following - followed]
    least = np.inf
    for intervals in series:
        if len(intervals) >= _FEWEST_INTERVALS:
            low, high = np.quantile(intervals, _MIDDLE, method="nearest")
            if high - low <= max(_LEAST_JITTER * low, 1):
                least = min(least, float(low))
    return least


def as_events(stimulus: Stimulus) -> EventTrain:
    """Treat every non-zero entry of a stimulus as an event."""
    if isinstance(stimulus, EventTrain):
        return stimulus
    samples, features = np.nonzero(stimulus.values)
    values = stimulus.values[samples, features].astype(float)
    return EventTrain(samples + stimulus.start, features, values, stimulus.n_features)


def preceding_intervals(events: EventTrain, runs: Steps, n_previous: int) -> FloatArray:
    """Return the mean of the last intervals in each event's column and run, in samples.

    An event with fewer before it uses those there are. The first follows silence,
    so its interval is infinite.
    """
    out = np.full(len(events.samples), np.inf)
    for feature, samples, _ in events.columns:
        run_starts = runs.starts[np.searchsorted(runs.starts, samples, "right") - 1]
        order = np.arange(len(samples))
        back = np.minimum(order - np.searchsorted(samples, run_starts), n_previous)
        spans = samples - samples[order - back]
        means = spans / np.maximum(back, 1)
        out[events.features == feature] = np.where(back, means, np.inf)
    return out


def equal_count_edges(intervals: FloatArray, n_classes: int) -> FloatArray:
    """Return edges that fill the classes as equally as ties allow."""
    values, counts = np.unique(intervals[np.isfinite(intervals)], return_counts=True)
    if not len(values):
        return np.zeros(n_classes + 1)
    below = np.cumsum(counts) - counts
    targets = len(intervals) * np.arange(1, n_classes) / n_classes
    cuts = np.abs(below - targets[:, None]).argmin(axis=1)
    return np.r_[values[0], values[cuts], values[-1]]


def _split_events(
    events: EventTrain, intervals: FloatArray, edges: FloatArray
) -> EventTrain:
    """Give each class a column. ``edges`` is ``(n_features, n_classes + 1)``.

    A class includes its lower edge. Events outside all edges join the nearest class.
    """
    n_classes = edges.shape[1] - 1
    classes = np.sum(intervals[:, None] + _MARGIN >= edges[events.features, 1:-1], 1)
    columns = events.features * n_classes + classes
    return replace(events, features=columns, n_features=events.n_features * n_classes)


@dataclass(frozen=True)
class IntervalClasses:
    """The sorting of each column's events by the intervals before them."""

    limits: FloatArray  # (n_features, n_classes + 1), in samples
    n_previous: int
    recent: EventTrain | None = None  # the last events of the chunk before

    def split(self, recording: FitData) -> FitData:
        """Return the recording with a column for each class."""
        return replace(self, recent=None).split_next(recording, None)[0]

    def split_next(
        self, recording: FitData, last_label: Any
    ) -> tuple[FitData, IntervalClasses]:
        """Split a chunk, and remember its last events for the intervals of the next."""
        events, runs = as_events(recording.stimulus), recording.run_steps
        starts = runs.starts.copy()
        if self.recent is not None and runs.values[0] in (None, last_label):
            events = self.recent.followed_by(events)
            starts[0] = events.samples.min(initial=0)
        runs = Steps(starts, runs.values, runs.n_times)
        intervals = preceding_intervals(events, runs, self.n_previous)
        split = _split_events(events, intervals, self.limits).crop(0, runs.n_times)
        last_run = events.crop(int(starts[-1]), runs.n_times)
        recent = last_run.latest(self.n_previous).shift(-runs.n_times)
        return replace(recording, stimulus=split), replace(self, recent=recent)
