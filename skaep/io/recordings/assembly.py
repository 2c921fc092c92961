"""Signals, their gaps and their markers as a Raw."""

from collections.abc import Callable, Sequence
from pathlib import Path

import mne
import numpy as np

from ...adapters.eeg.rejection import warn_of_unit
from ...core.exceptions import warn_of_input
from ...core.types import BoolArray, FloatArray, IntArray
from ..text.tables import VOLTS_PER_UNIT
from .signals import LARGEST_SPREAD, Signal
from .timestamps import Clock, Timing

Marks = list[tuple[float, str]]  # times and labels
_SMALLEST_SPREAD = 1e-9  # volts; less than any amplifier's own noise


def build_raw(
    path: Path, signals: list[Signal], timing: Timing, locate: Callable[[int], str]
) -> mne.io.RawArray:
    """Mark missing EEG as bad, and gaps as joins. ``locate`` words a row's place."""
    absent = np.zeros(len(signals[0].values), bool)
    data = np.empty((len(signals), len(absent)))
    for row, signal in zip(data, signals, strict=True):
        known = np.isfinite(signal.values)
        absent |= ~known & signal.essential
        row[:] = signal.values if known.all() else _filled(signal, known)
    sfreq, eeg = timing.sfreq, [signal for signal in signals if signal.essential]
    info = mne.create_info([s.name for s in signals], sfreq, [s.kind for s in signals])
    power = round(np.log10(VOLTS_PER_UNIT[eeg[0].unit or "v"]))
    info["temp"] = {"stamped_rate": timing.stamped_rate, "unit_power": power}
    raw = mne.io.RawArray(data, info, verbose=False)
    size = np.median([signal.spread for signal in eeg])
    if size > LARGEST_SPREAD or 0 < size < _SMALLEST_SPREAD:
        warn_of_unit(f"{path}: the EEG varies by {size:.3g} V", float(size), info)
    if absent.any():
        edges = np.flatnonzero(np.diff(np.r_[False, absent, False]))
        starts, stops = edges[::2], edges[1::2]
        annotate(raw, starts, ["BAD_missing"] * len(starts), stops - starts)
        warn_of_input(
            f"{path}: {absent.sum()} row(s) lack a sample, the first "
            f"{locate(starts[0])}. They are marked as bad spans."
        )
    jumps = [*timing.skips, *(timing.clock.gaps if timing.clock else ())]
    if len(gaps := np.unique(jumps)):
        mark_joins(raw, gaps)
        warn_of_input(
            f"{path}: the time stamps or sample numbers jump {len(gaps)} time(s), "
            f"first {locate(gaps[0])}. Each jump starts a new run.",
            "Use the file's own markers: onsets in seconds from another file do "
            "not fit after a jump.",
        )
    return raw


def _filled(signal: Signal, known: BoolArray) -> FloatArray:
    """Fill in missing samples with straight lines, at which no filter rings."""
    rows, values = np.flatnonzero(known), signal.values
    if signal.kind == "stim" or not known.any():  # there, they would be more codes
        # Blanks are the rest between codes, unless the cells show another.
        n_changes = np.count_nonzero(np.nan_to_num(np.diff(values)))
        at_0 = known.mean() < 0.5 or 0 in values or 2 * n_changes < np.diff(known).sum()
        return np.where(known, values, 0 if at_0 else np.median(values[rows]))
    return np.interp(np.arange(len(values)), rows, values[rows])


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


def place_markers(path: Path, raw: mne.io.BaseRaw, clock: Clock, marks: Marks) -> None:
    """Annotate the samples that were taken at the markers' times."""
    times, labels = np.array([mark[0] for mark in marks]), [mark[1] for mark in marks]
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
