"""Placing the events of one or more recordings on the rows of ``X``."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ...core.checks import check_count
from ...core.data.recording import FitData
from ...core.data.steps import Steps
from ...core.exceptions import warn_of_input
from ...core.types import FloatArray, IntArray
from ...core.window import Window
from ...core.wording import quoted
from ..eeg.signals import Signals
from ..preparation import Preparation
from .columns import (
    Columns,
    covariate_columns,
    event_columns,
    merge_columns,
    polarity_columns,
    required_labels,
    without_events,
)
from .continuous import read_regressors, with_sounds
from .labels import EventId, Events, select_labels
from .timing import check_inside

_POOLED = "all events"


@dataclass(frozen=True)
class OutsideEvents:
    """Events beyond their run's ends: the run, the row within it, and the values."""

    runs: IntArray
    rows: IntArray
    values: sparse.csc_array

    def counts(self) -> IntArray:
        """Count the events in each column."""
        return np.diff(self.values.indptr)


@dataclass(frozen=True)
class ListedEvents:
    """Every event in the order given, with its row of ``X`` and its run.

    A row may lie beyond that run's ends. ``types`` has the events of each type.
    """

    rows: IntArray
    runs: IntArray
    types: dict[str, IntArray]


@dataclass(frozen=True)
class Placement:
    """``X``, its column names, and the events that have no row in it.

    ``ignored`` counts, by label, the events that ``event_id`` leaves out.
    ``triggers`` has the row of every recorded event, modelled or not, before the delay.
    ``sounds`` holds any continuous regressors, ``(n_times, n)``. Their names come last,
    and their columns of ``X`` are left empty.
    """

    X: sparse.csc_array
    names: list[str]
    outside: OutsideEvents
    ignored: dict[str, int]
    triggers: IntArray
    events: ListedEvents
    sounds: FloatArray | None = None

    @property
    def continuous(self) -> list[str]:
        """The names of the continuous regressors."""
        return [] if self.sounds is None else self.names[-self.sounds.shape[1] :]

    def pooled(self) -> Placement:
        """Return the stimulus with all event types as one, in each polarity."""
        merged = {
            name + ending: _POOLED + ending
            for name in self.events.types
            for ending in ("/difference", "")
        }
        return self.merged(merged)

    def merged(self, merged: Mapping[str, str]) -> Placement:
        """Return the stimulus with columns renamed, and those of one name summed."""
        columns, names = pd.factorize(np.array([merged.get(n, n) for n in self.names]))
        sums = sparse.csc_array(np.eye(len(names))[columns])
        X, values = self.X @ sums, self.outside.values @ sums
        X.sort_indices()
        outside = replace(self.outside, values=values)
        return replace(self, X=X, names=names.tolist(), outside=outside)

    def matrix(self) -> sparse.csc_array:
        """Return ``X`` with the continuous regressors filled in."""
        if self.sounds is None:
            return self.X
        events = self.X[:, : -self.sounds.shape[1]]
        return sparse.hstack([events, sparse.csc_array(self.sounds)], format="csc")


def place_events(
    signals: Signals,
    parts: Sequence[Events],
    asked: Preparation,
    regressors: Mapping[str, list[Any]],
) -> Placement:
    """Build the stimulus of all the recordings, end to end, from each one's events.

    With ``regressors``, from `regressors_by_run`, there need be no events, and an empty
    ``event_id`` leaves out those that there are.
    """
    sfreq, offsets, event_id = signals.info["sfreq"], signals.offsets, asked.event_id
    events = Events.join(parts)
    files = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    first_samps = np.array([raw.first_samp for raw in signals.raws])
    triggers = events.samples - first_samps[files] + offsets[files]
    runs = signals.runs.at(np.clip(triggers, offsets[files], offsets[files + 1] - 1))
    shift = round(float(asked.delay) * sfreq)
    rows = triggers + shift
    # A delay must not carry an event over a join.
    within = rows - signals.runs.starts[runs]
    inside = (within >= 0) & (within < signals.runs.lengths[runs])

    labels: dict[str, list[str]] = {}
    if not (regressors and _selects_nothing(event_id, events)):
        labels = required_labels(events, event_id)
    types = event_columns(events, labels, files)
    selected = events.having([label for own in labels.values() for label in own])
    extra = covariate_columns(asked.covariates, selected, files, len(parts))
    repeated = np.concatenate([part.repeated() for part in parts])
    types, extra = without_events(types, repeated), without_events(extra, repeated)
    signed = polarity_columns(types, asked.polarity, events, runs)
    no_events = np.zeros(0, np.int64), np.zeros(0)
    columns = merge_columns(types, signed, extra, dict.fromkeys(regressors, no_events))

    for index, raw in enumerate(signals.raws):
        own = selected & (files == index)
        where = f"run {index + 1}" if len(parts) > 1 else "the recording"
        if own.any() or not regressors:
            check_inside(raw, events.samples[own], inside[own], where)
    # The events outside get a matrix of their own, with one row each.
    outside = _build_stimulus(
        without_events(columns, inside), np.cumsum(~inside) - 1, int(np.sum(~inside))
    )
    return Placement(
        _build_stimulus(without_events(columns, ~inside), rows, signals.n_times),
        list(columns),
        OutsideEvents(runs[~inside], within[~inside], outside),
        dict(Counter(events.labels[~selected & inside & ~repeated].tolist())),
        triggers[(triggers >= offsets[files]) & (triggers < offsets[files + 1])],
        ListedEvents(rows, runs, {k: at for k, (at, _) in types.items()}),
        read_regressors(regressors, signals, shift) if regressors else None,
    )


def events_to_stimulus(
    events: ArrayLike, n_times: int, event_id: EventId = None, *, first_samp: int = 0
) -> tuple[sparse.csc_array, list[str]]:
    """Turn events into a stimulus matrix with a 1 at each onset.

    Different types may share a sample. Exact duplicates and events outside the
    recording are dropped with a warning.

    Parameters
    ----------
    events : array of int, shape (n_events, 3)
        MNE events: sample, anything, code.
    n_times : int
        The number of samples in the recording.
    event_id : dict, list of int, int or None
        The responses, as ``{name: code}``, or ``{name: [codes]}`` to pool codes.
        By default each code is one response, in numerical order.
    first_samp : int
        The sample number of the first row: ``raw.first_samp``.

    Returns
    -------
    X : scipy.sparse.csc_array, shape (n_times, n_features)
        The stimulus.
    names : list of str
        The name of each column.

    Examples
    --------
    >>> from skaep import events_to_stimulus
    >>> events = [[101, 0, 1], [103, 0, 2]]
    >>> X, names = events_to_stimulus(events, 4, {"low": 1, "high": 2}, first_samp=100)
    >>> names
    ['low', 'high']
    >>> X.toarray().T
    array([[0., 1., 0., 0.],
           [0., 0., 0., 1.]])
    """
    n_times = check_count("n_times", n_times)
    table = Events.from_array(events)
    selected = select_labels(table, event_id)
    if not selected:
        raise ValueError("There are no events: events or event_id is empty.")
    rows = table.samples - check_count("first_samp", first_samp, at_least=0)
    repeated, outside = table.repeated(), (rows < 0) | (rows >= n_times)
    wanted = table.having([x for own in selected.values() for x in own]) & ~repeated
    if n_dropped := np.sum(wanted & outside):
        warn_of_input(
            f"Dropped {n_dropped} of {wanted.sum()} events outside the recording, "
            f"samples {first_samp} to {first_samp + n_times - 1}.",
            "For a Raw, pass first_samp=raw.first_samp.",
        )
    if absent := [name for name, labels in selected.items() if not labels]:
        warn_of_input(
            f"There are no events for {quoted(absent)} in event_id, which leaves "
            f"empty columns. The codes found are [{quoted(table.distinct)}].",
            responses=absent,
        )
    columns = without_events(event_columns(table, selected), outside | repeated)
    return _build_stimulus(columns, rows, n_times), list(columns)


def with_margins(
    recording: FitData,
    X: sparse.csc_array,
    outside: OutsideEvents,
    window: Window,
    sounds: FloatArray | None = None,
) -> FitData:
    """Add to a recording, whose events are ``X``, the events that reach into it.

    A sound played before a run starts, or before a crop, still leaves the tail of its
    response in the data. ``X`` has no row for it, so the run is lengthened by samples
    of weight 0. ``sounds`` fill the last columns of the result's stimulus.
    """
    runs, entries = recording.run_steps, outside.values.tocoo()
    run, row = outside.runs[entries.row], outside.rows[entries.row]
    first = row + window.first_lag
    reaching = (first + window.n_lags > 0) & (first < runs.lengths[run])
    if not reaching.any():
        return with_sounds(recording, X, sounds)
    run, row = run[reaching], row[reaching]
    before, after = np.zeros((2, len(runs.starts)), np.int64)
    np.maximum.at(before, run, -row)
    np.maximum.at(after, run, row + 1 - runs.lengths[run])
    shifts = np.cumsum(before + after) - after
    starts, stops = runs.starts + shifts, runs.stops + shifts
    n_times = int(stops[-1] + after[-1])
    longer = Steps(starts - before, runs.values, n_times)

    def moved(samples: IntArray) -> IntArray:
        return samples + shifts[runs.at(samples)]

    def read(start: int, stop: int) -> FloatArray:
        own = longer.at(start)
        first, last = np.clip([start, stop], starts[own], stops[own])
        block = np.zeros((stop - start, recording.n_channels), order="F")
        if first < last:
            recorded = recording.read(first - shifts[own], last - shifts[own])
            block[first - start : last - start] = recorded
        return block

    inside = X.tocoo()
    rows = np.r_[moved(inside.row), starts[run] + row]
    columns = np.r_[inside.col, entries.col[reaching]]
    values = np.r_[inside.data, entries.data[reaching]]
    pieces = np.union1d(recording.weights.starts, runs.starts)
    weights = Steps.from_starts(
        np.r_[0, moved(pieces[1:])], recording.weights.at(pieces), n_times
    )
    margins = np.r_[np.c_[starts - before, starts], np.c_[stops, stops + after]]
    X = sparse.csc_array((values, (rows, columns)), shape=(n_times, X.shape[1]))
    if sounds is not None:
        recorded, sounds = sounds, np.zeros((n_times, sounds.shape[1]), order="F")
        for (start, stop, _), shift in zip(runs, shifts, strict=True):
            sounds[start + shift : stop + shift] = recorded[start:stop]
    padded = FitData.from_reader(
        X,
        read,
        recording.n_channels,
        weights=weights * Steps.excluding(margins, n_times),
        runs=longer,
    )
    return with_sounds(padded, X, sounds)


def _build_stimulus(columns: Columns, rows: IntArray, n_times: int) -> sparse.csc_array:
    """Build ``X`` from the events of each column and the row of each event."""
    if not columns:
        return sparse.csc_array((n_times, 0))
    members, values = zip(*columns.values(), strict=True)
    X = sparse.csc_array(
        (
            np.concatenate(values, dtype=float),
            rows[np.concatenate(members)],
            np.cumsum([0, *map(len, members)]),
        ),
        shape=(n_times, len(columns)),
    )
    X.sum_duplicates()
    return X


def _selects_nothing(event_id: EventId, events: Events) -> bool:
    if event_id is None:
        return not len(events)
    return isinstance(event_id, Mapping | list | tuple) and not event_id
