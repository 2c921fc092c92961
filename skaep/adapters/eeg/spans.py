"""The joins and bad spans among a recording's annotations."""

from __future__ import annotations

import re
from collections.abc import Iterable

import mne
import numpy as np

from ...core.types import BoolArray, FloatArray, IntArray

# A join is known by its whole description, since a sound may be called "edge 4 kHz".
_JOIN = re.compile(
    r"""\s*(comment/)?(             # as exported to BrainVision
        ((edge|bad)[ _]?)?boundary  # concatenation in MNE, and cuts in EEGLAB
        | (?-i:EDGE)
        | new[ _]segment(/.*)?      # BrainVision: recording was resumed
        | dc[ ]correction(/.*)?     # BrainVision: the amplifier's offset was reset
    )\s*$""",
    re.IGNORECASE | re.VERBOSE,
)
_BAD = re.compile("bad", re.IGNORECASE)
# MNE fills a pause of known length with zeros, under this description.
_SKIP = re.compile("bad_acq_skip", re.IGNORECASE)


def _matching(descriptions: Iterable[str], pattern: re.Pattern[str]) -> BoolArray:
    texts = list(descriptions)
    matches = {text: bool(pattern.match(text)) for text in set(texts)}
    return np.array([matches[text] for text in texts], bool)


def are_bad(descriptions: Iterable[str]) -> BoolArray:
    """Mark the descriptions of bad spans, other than a join's "BAD boundary"."""
    descriptions = list(descriptions)
    return _matching(descriptions, _BAD) & ~_matching(descriptions, _JOIN)


def are_events(descriptions: Iterable[str]) -> BoolArray:
    """Mark the descriptions that name neither a bad span nor a join."""
    descriptions = list(descriptions)
    return ~(_matching(descriptions, _BAD) | _matching(descriptions, _JOIN))


def to_rows(raw: mne.io.BaseRaw, onsets: FloatArray) -> IntArray:
    """Return the row of the data on which each annotation onset falls."""
    return np.rint((onsets - raw.first_time) * raw.info["sfreq"]).astype(np.int64)


def _rows_after(raw: mne.io.BaseRaw, onsets: FloatArray) -> IntArray:
    """Return the first row after each cut.

    EEGLAB, EGI and Nihon Kohden put a cut half-way between two samples, where plain
    rounding would choose the earlier one half of the time.
    """
    return to_rows(raw, onsets + 0.25 / raw.info["sfreq"])


def run_starts(raw: mne.io.BaseRaw) -> IntArray:
    """Return the first row of each unbroken stretch."""
    marks = raw.annotations
    joins = _rows_after(raw, marks.onset[_matching(marks.description, _JOIN)])
    return np.unique(np.r_[0, joins[(joins > 0) & (joins < raw.n_times)]])


def skipped_spans(raw: mne.io.BaseRaw) -> IntArray:
    """Return the start and stop row of each span in which nothing was recorded."""
    edges = _edges(raw, _matching(raw.annotations.description, _SKIP))
    return np.clip(_rows_after(raw, edges), 0, raw.n_times)


def bad_spans(raw: mne.io.BaseRaw) -> IntArray:
    """Return the start and stop row of each bad span, the skipped ones included."""
    descriptions = raw.annotations.description
    edges = _edges(raw, _matching(descriptions, _BAD) & ~_matching(descriptions, _SKIP))
    return np.r_[np.clip(to_rows(raw, edges), 0, raw.n_times), skipped_spans(raw)]


def _edges(raw: mne.io.BaseRaw, chosen: BoolArray) -> FloatArray:
    onsets, durations = raw.annotations.onset[chosen], raw.annotations.duration[chosen]
    return np.c_[onsets, onsets + np.nan_to_num(durations)]
