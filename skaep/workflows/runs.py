"""The forms in which a cohort's recordings are given, and opening them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..adapters.labels import Events, quoted
from ..core.exceptions import RecordingWarning
from ..io import bids
from ..io.recordings import read_recording
from .recording_files import _named_events

_RECORDING = (str, os.PathLike, mne.io.BaseRaw)
_READING = ("sfreq", "unit", "marker", "encoding")
_EVENT_READING = {
    "event_column": "column",
    "onset_column": "onset_column",
    "onset_unit": "unit",
    "event_encoding": "encoding",
}
FILE_OPTIONS = (*_READING, *_EVENT_READING)


@dataclass(frozen=True)
class Run:
    """A Raw or a path, with `Events`, the path of an event file, or neither.

    Paths are absolute, because a worker may be in another folder.
    """

    recording: Any
    events: Events | Path | None = None

    @property
    def file(self) -> Path | None:
        """The file that the recording is or came from."""
        is_path = isinstance(self.recording, Path)
        return self.recording if is_path else self.recording.filenames[0]

    def open(self, **options: Any) -> tuple[mne.io.BaseRaw, Events | None]:
        """Read the files, with any of `FILE_OPTIONS`. A BIDS file brings its tables."""
        raw, events = self.recording, self.events
        if isinstance(raw, Path):
            raw = read_recording(raw, **{key: options.get(key) for key in _READING})
            if channels := bids.sidecar(self.recording, "channels"):
                bids.apply_channels(raw, channels)
            if events is None and options.get("stim_channel") is None:
                events = bids.sidecar(self.recording, "events")
        elif isinstance(events, Path) and raw.first_samp:
            raise ValueError(
                f"The Raw starts at sample {raw.first_samp}, so it may have been "
                f"cropped since {events.name} was made. Give its path, or (raw, "
                "*read_events(path, sfreq, first_samp=...))."
            )
        table = {key: options.get(name) for name, key in _EVENT_READING.items()}
        if not isinstance(events, Path):
            if any(table.values()):
                raise ValueError("Options for an event file were given, but no file.")
            return raw, events
        spans = bids.read_spans(events)
        if len(spans) and table["unit"] not in (None, "s"):
            raise ValueError(
                f"{events} marks bad spans, whose onsets and durations must be in "
                f"seconds, not {table['unit']}. Convert the table."
            )
        return _without_spans(raw, _named_events(events, raw, **table), spans)


def _without_spans(
    raw: mne.io.BaseRaw, events: Events, spans: mne.Annotations
) -> tuple[mne.io.BaseRaw, Events]:
    """Move a table's bad spans and joins from its events to the annotations."""
    if not len(spans):
        return raw, events
    raw, kept = raw.copy(), ~events.having(list(spans.description))
    raw.annotations.append(
        spans.onset + raw.first_time, spans.duration, spans.description
    )
    return raw, Events(events.samples[kept], events.labels[kept], named=True)


def as_runs(item: Any) -> list[Run]:
    """Interpret one recording, or a list of its runs."""
    if isinstance(item, list) and item and not _has_events(item):
        return [_as_run(run) for run in item]
    return [_as_run(item)]


def _has_events(parts: Sequence[Any]) -> bool:
    return len(parts) in (2, 3) and isinstance(parts[1], np.ndarray)


def _as_run(item: Any) -> Run:
    parts = tuple(item) if isinstance(item, tuple | list) else (item,)
    if not (1 <= len(parts) <= 3 and isinstance(parts[0], _RECORDING)):
        raise TypeError(
            "Expected a path, a Raw, (recording, events) or (recording, events, "
            f"event_id), got {type(item).__name__}."
        )
    padded: list[Any] = [*map(_absolute, parts), None, None]
    recording, events, event_id = padded[:3]
    if isinstance(events, mne.io.BaseRaw):
        raise TypeError("A tuple is (recording, events). Put runs in a list.")
    if event_id is not None:
        return Run(recording, _named(Events.from_array(events), event_id))
    if events is None or isinstance(events, Path):
        return Run(recording, events)
    return Run(recording, Events.from_array(events))


def _absolute(part: Any) -> Any:
    is_path = isinstance(part, str | os.PathLike)
    return Path(part).expanduser().absolute() if is_path else part


def _named(events: Events, event_id: Any) -> Events:
    """Label events by a recording's own names for its codes; drop the unnamed."""
    pairs = event_id.items() if isinstance(event_id, Mapping) else []
    codes = [(str(c), str(name)) for name, each in pairs for c in np.ravel(each)]
    names = dict(codes)
    if not codes or len(names) < len(codes):
        raise ValueError(
            "A recording's own event_id must be a dict that gives each code one "
            f"name; got {event_id!r}."
        )
    kept = events.having(list(names))
    labels = np.array([names[code] for code in events.labels[kept]], str)
    return Events(events.samples[kept], labels, named=True)


def check_usable(summary: pd.DataFrame, info: mne.Info) -> None:
    """Refuse responses without data, whose zeros would pass for measurements."""
    if empty := summary.index[summary["used"] == 0].tolist():
        raise ValueError(
            f"No event of {quoted(empty)} lies in good data. Check its annotations and "
            "the rejection limits, or leave it out."
        )
    if info["bads"]:
        warnings.warn(
            f"The channel {quoted(info['bads'])} is marked bad, yet gives features. "
            "Interpolate it, or pick other channels.",
            RecordingWarning,
            stacklevel=2,
        )
