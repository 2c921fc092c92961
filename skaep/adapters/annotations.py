"""What a recording's annotations mean: joins, bad spans and events."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable

import mne
import numpy as np

from ..core.exceptions import RecordingWarning
from ..core.types import BoolArray, FloatArray, IntArray
from .labels import Events

# Concatenation in MNE, cuts in EEGLAB, and pauses in BrainVision.
_JOIN = re.compile(r"edge(\b|_boundary)|(bad.)?boundary$|new segment", re.IGNORECASE)
_BAD = re.compile("bad", re.IGNORECASE)
_LAST_SAFE_SAMPLE = 2**23


def _matching(descriptions: Iterable[str], pattern: re.Pattern[str]) -> BoolArray:
    return np.array([bool(pattern.match(text)) for text in descriptions], bool)


def are_bad(descriptions: Iterable[str]) -> BoolArray:
    """Mark the descriptions of bad spans, other than the mere mark of a join."""
    descriptions = list(descriptions)
    return _matching(descriptions, _BAD) & ~_matching(descriptions, _JOIN)


def are_events(descriptions: Iterable[str]) -> BoolArray:
    """Mark the descriptions that name neither a bad span nor a join."""
    descriptions = list(descriptions)
    return ~(_matching(descriptions, _BAD) | _matching(descriptions, _JOIN))


def _rows(raw: mne.io.BaseRaw, onsets: FloatArray) -> IntArray:
    return np.rint((onsets - raw.first_time) * raw.info["sfreq"]).astype(np.int64)


def run_starts(raw: mne.io.BaseRaw) -> IntArray:
    """Return the first row of each unbroken stretch."""
    marks = raw.annotations
    joins = _rows(raw, marks.onset[_matching(marks.description, _JOIN)])
    return np.unique(np.r_[0, joins[(joins > 0) & (joins < raw.n_times)]])


def bad_spans(raw: mne.io.BaseRaw) -> IntArray:
    """Return the start and stop row of each bad span."""
    bad = _matching(raw.annotations.description, _BAD)
    onsets, durations = raw.annotations.onset[bad], raw.annotations.duration[bad]
    spans = np.c_[_rows(raw, onsets), _rows(raw, onsets + np.nan_to_num(durations))]
    return np.clip(spans, 0, raw.n_times)


def annotated_events(raw: mne.io.BaseRaw) -> Events:
    """Return every annotation that is neither a bad span nor a join."""
    kept = are_events(raw.annotations.description) & ~_cut_by_crop(raw)
    samples = _rows(raw, raw.annotations.onset[kept]) + raw.first_samp
    labels = np.array(raw.annotations.description[kept].tolist(), str)
    return Events(samples, labels, named=True)


def _cut_by_crop(raw: mne.io.BaseRaw) -> BoolArray:
    """Mark sounds that began before their run, and that cropping moved to its start.

    They show by being shorter than the fixed duration of others of their type.
    """
    marks = raw.annotations
    lengths = marks.duration * raw.info["sfreq"]
    cut = np.isin(_rows(raw, marks.onset), run_starts(raw))
    for index in np.flatnonzero(cut):
        alike = lengths[marks.description == marks.description[index]]
        usual = np.median(alike)
        cut[index] = lengths[index] + 0.5 < usual and alike.max() < usual + 0.5
    return cut


def warn_if_rounded(raw: mne.io.BaseRaw, events: Events) -> None:
    """Warn if late events came from annotations that were stored as float32."""
    late = events.samples[events.samples > _LAST_SAFE_SAMPLE]
    annotated = _rows(raw, raw.annotations.onset) + raw.first_samp
    # Not all: another program may round a few ties the other way.
    if len(late) == 0 or np.isin(late, annotated).mean() < 0.9:
        return
    onsets = raw.annotations.onset[np.isin(annotated, late)]
    positions = onsets * raw.info["sfreq"]
    # Each sign can be innocent alone, and concatenation or a copy can hide one.
    signs = (
        isinstance(raw, mne.io.Raw),
        np.abs(onsets - onsets.astype(np.float32)).max() < 2e-6,  # MNE keeps whole µs
        np.abs(positions - np.rint(positions)).max() > 0.1,
    )
    if sum(map(int, signs)) >= 2:
        error = np.spacing(np.float32(onsets.max())) / 2
        warnings.warn(
            f"The onsets of {len(late)} events after "
            f"{_LAST_SAFE_SAMPLE / raw.info['sfreq']:.0f} s come from annotations that "
            f"FIF rounded to float32, by up to {error * 1e3:.2g} ms, which smears fast "
            "waves. Take the events from a stimulus channel, an event file or the "
            "original recording.",
            RecordingWarning,
            stacklevel=2,
        )
