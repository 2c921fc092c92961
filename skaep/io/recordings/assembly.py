"""Signals, their gaps and their markers as a Raw."""

from collections.abc import Callable, Sequence
from pathlib import Path

import mne
import numpy as np

from ...core.exceptions import warn_of_input
from ...core.types import FloatArray, IntArray
from .signals import Signal
from .timestamps import Clock


def build_raw(
    path: Path,
    signals: list[Signal],
    sfreq: float,
    gaps: IntArray,
    locate: Callable[[int], str],
) -> mne.io.RawArray:
    """Mark missing EEG as bad, and gaps as joins. ``locate`` words a row's place."""
    absent = np.zeros(len(signals[0].values), bool)
    data = np.empty((len(signals), len(absent)))
    for row, signal in zip(data, signals, strict=True):
        known = np.isfinite(signal.values)
        absent |= ~known & signal.essential
        row[:] = signal.values if known.all() else _interpolated(signal.values)
    info = mne.create_info([s.name for s in signals], sfreq, [s.kind for s in signals])
    raw = mne.io.RawArray(data, info, verbose=False)
    if absent.any():
        edges = np.flatnonzero(np.diff(np.r_[False, absent, False]))
        starts, stops = edges[::2], edges[1::2]
        annotate(raw, starts, ["BAD_missing"] * len(starts), stops - starts)
        warn_of_input(
            f"{path}: {absent.sum()} row(s) lack a sample, the first "
            f"{locate(starts[0])}. They are marked as bad spans."
        )
    if gaps.size:
        mark_joins(raw, gaps)
        warn_of_input(
            f"{path}: the time stamps or sample numbers jump {len(gaps)} time(s), "
            f"first {locate(gaps[0])}. Each jump starts a new run.",
            "Use the file's own markers: onsets in seconds from another file do "
            "not fit after a jump.",
        )
    return raw


def _interpolated(values: FloatArray) -> FloatArray:
    """Fill in missing samples with straight lines, at which no filter rings."""
    known = np.flatnonzero(np.isfinite(values))
    if not known.size:
        return np.zeros(len(values))
    return np.interp(np.arange(len(values)), known, values[known])


def annotate(
    raw: mne.io.BaseRaw,
    rows: IntArray,
    descriptions: Sequence[str],
    lengths: IntArray | int = 0,
) -> None:
    """Add annotations by row, to a recording whose first sample is sample 0."""
    if len(rows):
        sfreq = raw.info["sfreq"]
        durations = np.broadcast_to(lengths, len(rows)) / sfreq
        raw.annotations.append(rows / sfreq, durations, list(descriptions))


def mark_joins(raw: mne.io.BaseRaw, rows: IntArray) -> None:
    """Mark the rows that start a new run, as MNE marks the join of two files."""
    for description in ("BAD boundary", "EDGE boundary"):
        annotate(raw, rows, [description] * len(rows))


def place_markers(
    path: Path, raw: mne.io.BaseRaw, clock: Clock, times: FloatArray, labels: list[str]
) -> None:
    """Annotate the samples that were taken at the markers' times."""
    rows = clock.rows_at(times)
    placed = np.flatnonzero(rows >= 0)
    annotate(raw, rows[placed], [labels[i] for i in placed])
    if n_lost := len(rows) - len(placed):
        first = np.flatnonzero(rows < 0)[0]
        warn_of_input(
            f"{path}: left out {n_lost} of {len(rows)} markers, at whose times no "
            f"EEG was recorded. The first is {labels[first]!r}, "
            f"{times[first] - clock.times[0]:.3f} s from the first sample.",
            "" if placed.size else "Check that both were stamped by one clock.",
        )
