"""Event files with a fixed layout: MNE's events and annotations, and BrainVision's."""

import re
import warnings
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from numpy.dtypes import StringDType

from ...adapters.eeg.spans import are_events
from ...core.exceptions import RecordingWarning
from ...core.types import FloatArray
from ...core.wording import worded
from ..files import naming_failures
from ..text.tables import Table, clock_seconds
from ..text.text_files import read_lines
from .spans import Span
from .tables import EventList

# The codes that mne.events_from_annotations gives to BrainVision markers.
_MARKER_OFFSETS = {"Stimulus/S": 0, "Response/R": 1000, "Optic/O": 2000}

_COLUMNS = ["onset", "duration", "description"]
_ORIGIN = re.compile(r"# orig_time *: *(\d[-\d]+[ T][\d:.+]+)")
# Without a date, MNE's CSV files count from 1970, so their times are below this.
_UNDATED_SECONDS = 30 * 86_400


def read_fif_events(path: Path) -> EventList:
    """Read an ``-eve.fif`` file, with the names that it may hold."""
    with naming_failures(path, "an MNE event file"):
        try:
            events, event_id = mne.read_events(path, return_event_id=True)
        except RuntimeError:  # it holds no names
            events, event_id = mne.read_events(path), {}
    return _coded_events(events[:, 0].astype(float), events[:, 2], event_id)


def is_mne_text(table: Table) -> bool:
    """Tell MNE's columns (sample, [time,] previous code, code) from other numbers."""
    if len(table.header) not in (3, 4):
        return False
    if re.search(r"(eve|\.lst|eve\.txt)$", table.path.name.lower()):
        return True
    whole = np.strings.isdigit(table.cells[:, [0, -2, -1]]).all()
    return bool(whole and np.mean(table.cells[:, -2] == "0") > 0.5)


def mne_text_events(table: Table, sfreq: float) -> EventList:
    """Read the rows of an ``.eve`` file."""
    samples = table.numbers(0, complete=True)
    codes = table.numbers(len(table.header) - 1, complete=True)
    for row in np.flatnonzero(codes % 1)[:1]:
        table.refuse(row, len(table.header) - 1, "is not a whole event code")
    if len(table.header) == 4 and (span := np.ptp(table.numbers(1))) > 1:
        _check_rate(table.path, float(np.ptp(samples) / span), sfreq)
    return _coded_events(samples, codes, {})


def _coded_events(
    samples: FloatArray, codes: FloatArray, event_id: dict[str, int]
) -> EventList:
    """Name the codes; 0 marks the start of the file or the end of a trigger."""
    known = {int(code): name for name, code in event_id.items()}
    known = {int(code): known.get(int(code), str(int(code))) for code in set(codes)}
    real = codes != 0
    names = [known[int(code)] for code in codes[real]]
    return EventList(samples[real], names, {n: code for code, n in known.items()})


def read_markers(path: Path, lines: list[str], sfreq: float) -> EventList:
    """Read a ``.vmrk`` file, whose positions count from 1."""
    positions, names, spans = [], [], []
    for number, line in enumerate(lines, 1):
        if not (entry := re.match(r"\s*Mk\d+\s*=(.*)", line, re.IGNORECASE)):
            continue
        fields = [field.strip().replace(r"\1", ",") for field in entry[1].split(",")]
        if len(fields) < 3 or not fields[2].isdecimal():
            raise ValueError(
                f"{path}, line {number}: {line[:60]!r} is not a marker of the form "
                "Mk1=type,description,position; correct it or remove the line."
            )
        position, name = float(fields[2]) - 1, f"{fields[0]}/{fields[1]}"
        if are_events([name])[0]:
            positions.append(position)
            names.append(name)
        else:
            size = "".join(fields[3:4])
            spans.append(Span(position, float(size) if size.isdecimal() else 1, name))
    if (header := path.with_suffix(".vhdr")).is_file():
        text = "\n".join(read_lines(header, "latin-1"))
        if interval := re.search(r"^SamplingInterval=([1-9]\d*\.?\d*)", text, re.M):
            _check_rate(path, 1e6 / float(interval[1]), sfreq)
    return EventList(np.array(positions), names, _marker_codes(names), spans)


def _marker_codes(names: list[str]) -> dict[str, int]:
    codes: dict[str, int] = {}
    for spare, name in enumerate(sorted(set(names)), 10_001):
        match = re.fullmatch(r"(\D+?) *(\d{1,3})", name)
        code = spare
        if match and match[1] in _MARKER_OFFSETS:
            code = _MARKER_OFFSETS[match[1]] + int(match[2])
        codes[name] = spare if code in codes.values() else code
    return codes


def _check_rate(path: Path, rate: float, sfreq: float) -> None:
    if not np.isclose(rate, sfreq, rtol=2e-3):
        warnings.warn(
            RecordingWarning(
                f"{path} counts samples at {rate:.5g} Hz, but the recording is at "
                f"{sfreq:g} Hz. The sample numbers are kept, so they will not fit it.",
                "Use the recording at the rate at which the events were found.",
            ),
            stacklevel=2,
        )


class SavedAnnotations(NamedTuple):
    """Onsets in seconds after ``origin``, which is in seconds since 1970 or unknown.

    ``as_dates`` is set if the file has dates and times in place of onsets.
    """

    table: Table
    origin: float | None
    as_dates: bool = False


def fif_annotations(path: Path) -> SavedAnnotations | None:
    """Read the annotations in a FIF file; None if it has none, as one of events."""
    if re.search(r"eve\.fif(\.gz)?$", path.name.lower()):
        return None
    try:
        with naming_failures(path, "MNE annotations"):
            marks = mne.read_annotations(path)
    except (ValueError, OSError):  # the reader of events says what is wrong
        return None
    if not len(marks):
        return None
    columns = [marks.onset.tolist(), marks.duration.tolist(), list(marks.description)]
    cells = np.array([list(map(str, column)) for column in columns], StringDType()).T
    table = Table(path, _COLUMNS, cells, np.arange(len(cells)) + 1, "\t")
    origin = marks.orig_time and marks.orig_time.timestamp()
    return SavedAnnotations(table, origin)


def text_annotations(table: Table, lines: list[str]) -> SavedAnnotations | None:
    """Recognise MNE's ``.txt`` and ``.csv`` annotations; None for any other table."""
    title = "\n".join(lines[: table.lines[0]])
    if "# MNE-Annotations" in title:
        stated = _ORIGIN.search(title)
        if stated is None:
            return SavedAnnotations(table, None)
        with naming_failures(table.path, "MNE annotations"):
            return SavedAnnotations(table, _seconds(datetime.fromisoformat(stated[1])))
    is_csv = table.header[:3] == _COLUMNS and "-" in table.cells[0, 0][1:]
    if not is_csv or (seconds := clock_seconds(table, 0)) is None:
        return None
    origin = float(np.floor(np.nanmin(seconds)))
    dated = origin > _UNDATED_SECONDS
    cells = table.cells.copy()
    cells[:, 0] = [f"{onset:.6f}" for onset in seconds - origin * dated]
    return SavedAnnotations(
        replace(table, cells=cells), origin if dated else None, as_dates=True
    )


def origin_sample(
    saved: SavedAnnotations, sfreq: float, first_samp: int, meas_date: datetime | None
) -> float:
    """Return the sample, counted as ``first_samp`` is, at which the onset is 0."""
    path = saved.table.path
    if saved.origin is None:
        return _undated_origin(saved.table, sfreq, first_samp, meas_date)
    if meas_date is not None:
        return (saved.origin - _seconds(meas_date)) * sfreq
    remedy = worded(
        "Give meas_date=raw.info['meas_date'], if the recording has one.",
        command="The recording has no date to compare it with.",
    )
    if saved.as_dates:
        raise ValueError(
            f"{path} has dates and times as onsets. {remedy} Otherwise, save the "
            "onsets as seconds from the first sample."
        )
    stated = datetime.fromtimestamp(saved.origin, UTC).replace(tzinfo=None)
    warnings.warn(
        RecordingWarning(
            f"{path} counts its onsets from {stated}, which is taken for the "
            f"recording's {worded('meas_date', command='start')}. If it is not, every "
            "event is misplaced.",
            remedy,
        ),
        stacklevel=4,
    )
    return 0.0


def _undated_origin(
    table: Table, sfreq: float, first_samp: int, meas_date: datetime | None
) -> float:
    """Choose between the two things that MNE means by annotations without a date.

    Those that a user makes count from the first sample. Those that are saved from a
    recording without a date include ``first_samp``.
    """
    too_early = (table.numbers(0) * sfreq < first_samp - 0.5).any()
    if meas_date is not None or too_early or not first_samp:
        return first_samp
    warnings.warn(
        RecordingWarning(
            f"{table.path} states no orig_time. Its onsets are taken to include the "
            f"{first_samp / sfreq:g} s before the first sample, as they do when saved "
            "from raw.annotations.",
            "If they count from the first sample, save them as a plain table of onset, "
            "duration and trial_type"
            + worded(", or give meas_date=raw.info['meas_date'].", command="."),
        ),
        stacklevel=5,
    )
    return 0.0


def _seconds(moment: datetime) -> float:
    """Return the seconds since 1970. Like MNE, take a time without a zone for UTC."""
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
