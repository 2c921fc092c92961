"""The forms in which recordings are given, and the one way of opening them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np

from ..adapters.eeg.channels import reference_names
from ..adapters.events.finding import events_by_run
from ..adapters.events.labels import Events
from ..adapters.preparation import EVENT_READING, READING, FilePath, Preparation
from ..core.exceptions import Notice, RecordingWarning
from ..core.types import FloatArray, IntArray
from ..core.wording import addressing, setting
from ..io.events.reading import EventFile, read_event_file
from ..io.events.spans import Span
from ..io.recordings import bids
from ..io.recordings.reading import first_part, main_file, open_recording
from ..io.recordings.signals import ReadOptions
from ..io.text.tables import Table
from .notices import about, noted_warnings, worth_keeping

Paths: TypeAlias = Sequence[FilePath]

_RECORDING = (str, os.PathLike, mne.io.BaseRaw)
# In the right unit, the last event comes after at least this share of the recording.
_LEAST_COVER = 0.1


@dataclass(frozen=True, eq=False)
class OpenRun:
    """A recording with its events, which are None if its own are to serve.

    ``covariates`` are from the event file, and ``warnings`` from reading the files.
    ``is_as_read`` tells a Raw that was opened here from one that the user gave.
    """

    raw: mne.io.BaseRaw
    events: Events | None
    files: list[Path]
    event_file: Path | None
    covariates: dict[str, FloatArray]
    warnings: list[Notice]
    is_as_read: bool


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

    def open(self, asked: Preparation) -> OpenRun:
        """Read the files."""
        path, rows = self._event_file(asked), None
        events = self.events if isinstance(self.events, Events) else None
        with noted_warnings() as notices:
            raw = self._raw(asked)
            if path is not None:
                listed = _read_events(path, raw, asked)
                raw, rows = _annotated(raw, listed.spans), listed.rows
                if listed.event_id:  # by name: a name's code may differ between files
                    events = _named(Events.from_array(listed.events), listed.event_id)
            elif given := _given(asked, EVENT_READING.values()):
                raise ValueError(
                    f"There are options for an event file ({given}), but no event "
                    f"file. Give one with {setting('events', option='event_files')}, "
                    "or leave them out."
                )
            covariates = _covariates(asked.covariate_columns, rows)
        is_path = isinstance(self.recording, Path)
        names = [self.recording] if is_path else raw.filenames
        files, noted = [Path(name) for name in names if name], worth_keeping(notices)
        return OpenRun(raw, events, files, path, covariates, noted, is_path)

    def _event_file(self, asked: Preparation) -> Path | None:
        """Return the event file that was given or, failing all else, BIDS's."""
        if self.events is not None:
            return self.events if isinstance(self.events, Path) else None
        if asked.stim_channel is None and isinstance(self.recording, Path):
            return bids.sidecar(main_file(self.recording), "events")
        return None

    def _raw(self, asked: Preparation) -> mne.io.BaseRaw:
        if isinstance(self.recording, Path):
            return _read_recording(self.recording, asked)
        if given := _given(asked, READING):
            raise ValueError(
                f"The recording is a Raw, so there is no file to read with {given}. "
                "Give its path, or leave that out."
            )
        if isinstance(self.events, Path) and self.recording.first_samp:
            raise ValueError(
                f"The Raw starts at sample {self.recording.first_samp}, so it may have "
                f"been cropped since {self.events.name} was made. Give its path, or "
                "the events from read_events(path, sfreq, first_samp=...)."
            )
        return self.recording


def runs_of(raw: Any, events: Any) -> list[RunInput]:
    """Pair the first two arguments of `deconvolve`.

    The later parts of a split file, which a shell's ``*.fif`` lists, are left out.
    """
    recordings = list(raw) if isinstance(raw, list | tuple) and raw else [raw]
    if others := [item for item in recordings if not isinstance(item, _RECORDING)]:
        raise TypeError(
            "raw must be an MNE Raw, a path, or a list of them, got "
            f"{type(others[0]).__name__}. Wrap an array in mne.io.RawArray; for "
            "Epochs, see skaep.average_epochs."
        )
    recordings = without_later_parts(recordings)
    pairs = zip(recordings, events_by_run(events, len(recordings)), strict=True)
    seen: dict[str, FilePath] = {}
    for path in (item for item in recordings if not isinstance(item, mne.io.BaseRaw)):
        if (real := os.path.realpath(main_file(absolute(path)))) in seen:
            again = "" if str(path) == str(seen[real]) else f", first as {seen[real]}"
            raise ValueError(
                f"{path} is listed twice{again}. List each recording once."
            )
        seen[real] = path
    return [_as_run(pair) for pair in pairs]


def without_later_parts(recordings: Sequence[Any]) -> list[Any]:
    """Leave out the parts of a split file that are opened with its first."""
    paths = [path for path in map(absolute, recordings) if isinstance(path, Path)]
    listed = set(map(os.path.realpath, paths))
    return [item for item in recordings if not _continues(item, listed)]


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
    padded: list[Any] = [*map(absolute, parts), None, None]
    recording, events, event_id = padded[:3]
    if isinstance(events, mne.io.BaseRaw):
        raise TypeError("A tuple is (recording, events). Put runs in a list.")
    if event_id is not None:
        return RunInput(recording, _named(Events.from_array(events), event_id))
    if events is None or isinstance(events, Path):
        return RunInput(recording, events)
    return RunInput(recording, Events.from_array(events))


def _continues(recording: Any, listed: set[str]) -> bool:
    """Tell a later part of a split file that is opened with one of those listed."""
    if not isinstance(recording, str | os.PathLike):
        return False
    first = first_part(absolute(recording))
    return first is not None and os.path.realpath(first) in listed


def absolute(part: Any) -> Any:
    """Return a path in full, and anything else as it is."""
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


def _given(asked: Preparation, keywords: Iterable[str]) -> str:
    return ", ".join(
        setting(key) for key in keywords if getattr(asked, key) is not None
    )


@addressing(renamed={"channels": "picks"})
def _read_recording(path: Path, asked: Preparation) -> mne.io.BaseRaw:
    picks, reference = _names(asked.picks), reference_names(asked.reference)
    # Without picks, all the EEG is analysed, and not only the reference.
    used = (*(picks or ["all EEG"]), *reference) if picks or reference else ()
    options = ReadOptions(**{key: getattr(asked, key) for key in READING}, picks=used)
    with about(Path(path.name), reading=True):
        raw = open_recording(path, options)
    if channels := bids.sidecar(main_file(path), "channels"):
        bids.apply_channels(raw, channels)
    return raw


def _names(channels: Any) -> list[str]:
    """Return the names in a choice of channels; none if it is by number or not made."""
    return [name for name in np.ravel(channels).tolist() if isinstance(name, str)]


@addressing(renamed=EVENT_READING)
def _read_events(path: Path, raw: mne.io.BaseRaw, asked: Preparation) -> EventFile:
    options = {key: getattr(asked, own) for key, own in EVENT_READING.items()}
    with about(Path(path.name), reading=True):
        listed = read_event_file(
            path,
            raw.info["sfreq"],
            first_samp=raw.first_samp,
            meas_date=raw.info["meas_date"],
            **options,
        )
    _check_times(path, listed, raw)
    return listed


def _covariates(columns: Sequence[str], rows: Table | None) -> dict[str, FloatArray]:
    if not columns:
        return {}
    if rows is None:
        raise ValueError(
            f"{setting('covariates', columns)} names columns of an event table, but "
            f"the events come from none. Give one with "
            f"{setting('events', option='event_files')}."
        )
    return {name: rows.numbers(rows.require(name)) for name in columns}


def _annotated(raw: mne.io.BaseRaw, spans: list[Span]) -> mne.io.BaseRaw:
    if spans:
        positions, lengths, descriptions = zip(*spans, strict=True)
        raw, sfreq = raw.copy(), raw.info["sfreq"]
        onsets = raw.first_time + (np.array(positions) - raw.first_samp) / sfreq
        raw.annotations.append(onsets, np.array(lengths) / sfreq, list(descriptions))
    return raw


def _check_times(path: Path, listed: EventFile, raw: mne.io.BaseRaw) -> None:
    """Refuse onsets that fit only in another unit, and warn of other misfits."""
    rows = listed.events[:, 0] - raw.first_samp
    if rows.size and listed.unit != "samples":
        _check_unit(path, rows, listed.unit, raw)
        _check_drift(path, rows.max(), raw)
    for span in [span for span in listed.spans if span.length > raw.n_times][:1]:
        warnings.warn(
            RecordingWarning(
                f"{path}: {span.description!r} lasts "
                f"{span.length / raw.info['sfreq']:g} s, longer than the recording, so "
                "all data after its onset are dropped.",
                "If the durations are in milliseconds, name their column duration_ms.",
            ),
            stacklevel=2,
        )


def _check_unit(path: Path, rows: IntArray, unit: str, raw: mne.io.BaseRaw) -> None:
    if np.mean(rows >= raw.n_times) <= 0.5:
        return
    sfreq = raw.info["sfreq"]
    smaller = {"s": {"ms": 1e3, "samples": sfreq, "us": 1e6}, "ms": {"us": 1e3}}
    fitting = [
        other
        for other, ratio in smaller.get(unit, {}).items()
        if _LEAST_COVER < rows.max() / ratio / raw.n_times <= 1
        # Onsets on a computer's clock are as large, but lie close together.
        and np.ptp(rows) > raw.n_times
    ]
    if fitting:
        raise ValueError(
            f"{path}: read in {unit}, the onsets reach {rows.max() / sfreq:g} s, but "
            f"the recording lasts {raw.n_times / sfreq:g} s. They would fit in "
            f"{' or '.join(fitting)}. Name their column onset_{fitting[0]}, or give "
            f"{setting('unit', fitting[0])}."
        )


def _check_drift(path: Path, last_row: int, raw: mne.io.BaseRaw) -> None:
    """Warn if onsets in seconds depend on which of the recording's clocks they use."""
    noted, sfreq = raw.info.get("temp"), raw.info["sfreq"]
    stamped = (isinstance(noted, dict) and noted.get("stamped_rate")) or sfreq
    drift = last_row * abs(stamped / sfreq - 1)
    if drift > 1:
        warnings.warn(
            RecordingWarning(
                f"The onsets in {path.name} are placed at {sfreq:g} Hz, but the "
                f"recording's time stamps run at {stamped:.8g} Hz. If the onsets are "
                f"on that clock, the last is off by {1e3 * drift / sfreq:.3g} ms.",
                f"In that case, give {setting('sfreq', round(stamped, 5))}.",
            ),
            stacklevel=2,
        )
