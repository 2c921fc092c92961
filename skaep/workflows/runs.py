"""The forms in which recordings are given, and the one way of opening them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np

from ..adapters.events.labels import Events
from ..core.wording import worded
from ..io.events.reading import read_event_file
from ..io.events.spans import Span
from ..io.recordings import bids
from ..io.recordings.reading import first_part, main_file, open_recording
from ..io.recordings.signals import ReadOptions
from .event_fit import check_fit
from .notices import warnings_about_file

Paths: TypeAlias = Sequence[str | os.PathLike[str]]

_RECORDING = (str, os.PathLike, mne.io.BaseRaw)


@dataclass(frozen=True)
class FileOptions:
    """What a table of samples, an XDF file or an event file may leave in doubt.

    ``picks`` names the channels that the analysis uses, which are therefore EEG.
    """

    sfreq: float | None = None
    unit: str | None = None
    marker: str | None = None
    encoding: str | None = None
    event_column: str | None = None
    onset_column: str | None = None
    onset_unit: str | None = None
    event_encoding: str | None = None
    stream: str | None = None
    picks: tuple[str, ...] = ()

    @classmethod
    def split(cls, options: dict[str, Any]) -> tuple[FileOptions, dict[str, Any]]:
        """Part these options from the others, among which ``picks`` stays."""
        others = dict(options)
        own = [field.name for field in fields(cls) if field.name != "picks"]
        taken = {name: others.pop(name, None) for name in own}
        picks, reference = (_names(others.get(key)) for key in ("picks", "reference"))
        # Without picks, all the EEG is analysed, and not only the reference.
        used = (*(picks or ["all EEG"]), *reference) if picks or reference else ()
        return cls(**taken, picks=used), others


def _names(channels: Any) -> list[str]:
    """Return the names in a choice of channels; none if it is by number or not made."""
    return [name for name in np.ravel(channels).tolist() if isinstance(name, str)]


@dataclass(frozen=True)
class RunInput:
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

    def event_file(self, stim_channel: str | None) -> Path | None:
        """Return the event file that was given or, failing all else, BIDS's."""
        if self.events is not None:
            return self.events if isinstance(self.events, Path) else None
        if stim_channel is None and isinstance(self.recording, Path):
            return bids.sidecar(main_file(self.recording), "events")
        return None

    def open(
        self, options: FileOptions, stim_channel: str | None
    ) -> tuple[mne.io.BaseRaw, Events | None]:
        """Read the files. The events are None if the recording's own are to serve."""
        raw, path = self.recording, self.event_file(stim_channel)
        if isinstance(raw, Path):
            raw = _read_with_channels(raw, options)
        elif path and raw.first_samp:
            raise ValueError(
                f"The Raw starts at sample {raw.first_samp}, so it may have been "
                f"cropped since {path.name} was made. Give its path, or (raw, "
                "*read_events(path, sfreq, first_samp=...))."
            )
        table = {
            "column": options.event_column,
            "onset_column": options.onset_column,
            "unit": options.onset_unit,
            "encoding": options.event_encoding,
        }
        if path is None:
            if any(table.values()):
                remedy = worded("Give one", command="Give one with --events")
                raise ValueError(
                    "There are options for an event file, but no event file. "
                    f"{remedy}, or leave them out."
                )
            return raw, self.events if isinstance(self.events, Events) else None
        with warnings_about_file(path.name):
            listed = read_event_file(
                path,
                raw.info["sfreq"],
                first_samp=raw.first_samp,
                meas_date=raw.info["meas_date"],
                **table,
            )
        check_fit(path, listed, raw)
        events, event_id, spans = listed[:3]
        # By name, since one name can get another code in the next file.
        named = _named(Events.from_array(events), event_id) if event_id else None
        return _annotated(raw, spans), named


def _read_with_channels(path: Path, options: FileOptions) -> mne.io.BaseRaw:
    keywords = ("sfreq", "unit", "marker", "encoding", "stream", "picks")
    reading = ReadOptions(**{name: getattr(options, name) for name in keywords})
    with warnings_about_file(path.name):
        raw = open_recording(path, reading)
    if channels := bids.sidecar(main_file(path), "channels"):
        bids.apply_channels(raw, channels)
    return raw


def _annotated(raw: mne.io.BaseRaw, spans: list[Span]) -> mne.io.BaseRaw:
    if spans:
        positions, lengths, descriptions = zip(*spans, strict=True)
        raw, sfreq = raw.copy(), raw.info["sfreq"]
        onsets = raw.first_time + (np.array(positions) - raw.first_samp) / sfreq
        raw.annotations.append(onsets, np.array(lengths) / sfreq, list(descriptions))
    return raw


def pair_files(recordings: Paths, event_files: Paths) -> dict[str, RunInput]:
    """Give each recording its event file, if any, under its path as it was given.

    The later parts of a split file, which a shell's ``*.fif`` lists, are left out.
    """
    listed = {os.path.realpath(_absolute(path)) for path in recordings}
    recordings = [path for path in recordings if not _continues(path, listed)]
    if event_files and len(event_files) != len(recordings):
        raise ValueError(
            f"There are {len(recordings)} recordings but {len(event_files)} event "
            "files. Give one for each recording, in the same order."
        )
    runs: dict[str, RunInput] = {}
    seen: dict[str, str] = {}
    for path, events in zip_longest(recordings, event_files):
        run = _as_run((path, events))
        if (real := os.path.realpath(main_file(run.recording))) in seen:
            again = "" if str(path) == seen[real] else f", first as {seen[real]}"
            raise ValueError(
                f"{path} is listed twice{again}. List each recording once."
            )
        runs[str(path)], seen[real] = run, str(path)
    return runs


def _continues(recording: Any, listed: set[str]) -> bool:
    """Tell a later part of a split file that is opened with one of those listed."""
    if not isinstance(recording, str | os.PathLike):
        return False
    first = first_part(_absolute(recording))
    return first is not None and os.path.realpath(first) in listed


def as_runs(item: Any) -> list[RunInput]:
    """Interpret one recording, or a list of its runs."""
    if isinstance(item, list) and item and not _has_events(item):
        runs = [_as_run(run) for run in item]
        listed = {os.path.realpath(run.file) for run in runs if run.file}
        return [
            run
            for run in runs
            if run.events is not None or not _continues(run.recording, listed)
        ]
    return [_as_run(item)]


def _has_events(parts: Sequence[Any]) -> bool:
    return len(parts) in (2, 3) and isinstance(parts[1], np.ndarray)


def _as_run(item: Any) -> RunInput:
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
        return RunInput(recording, _named(Events.from_array(events), event_id))
    if events is None or isinstance(events, Path):
        return RunInput(recording, events)
    return RunInput(recording, Events.from_array(events))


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
