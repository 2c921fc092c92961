"""Event files, whatever their format, as MNE's events array."""

import os
import re
import warnings
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...adapters.eeg.spans import are_bad
from ...core.checks import check_choice, check_count, check_number
from ...core.exceptions import RecordingWarning
from ...core.types import IntArray
from ...core.wording import quoted, setting
from ..files import refuse_table_options
from ..text.tables import (
    SECONDS_PER_UNIT,
    Table,
    find_table,
    read_bids_table,
    read_headerless,
    simplify,
    with_units_in_header,
)
from ..text.text_files import read_lines
from .formats import (
    fif_annotations,
    is_mne_text,
    mne_text_events,
    origin_sample,
    read_fif_events,
    read_markers,
    text_annotations,
)
from .spans import Span
from .tables import EventList, list_events, names_onsets

_MARKER_FILES = (".vmrk", ".amrk")

# A number, a date, a time of day or a missing value, none of which is in a header.
_DATA_CELL = re.compile(r"[-+−.,]*\d[-+\d.,:/'\seE]*|n/a|nan", re.IGNORECASE)


class EventFile(NamedTuple):
    """What `read_events` returns, and the spans, placed as the events are.

    ``unit`` is that of the file's onsets. ``reordered`` names the table's other columns
    of numbers, if sorting has put the events in another order than theirs. ``rows`` has
    each event's row, if the file is a table.
    """

    events: IntArray
    event_id: dict[str, int]
    spans: list[Span]
    unit: str
    reordered: list[str]
    rows: Table | None = None


def read_events(
    path: str | os.PathLike[str],
    sfreq: float,
    *,
    column: str | None = None,
    first_samp: int = 0,
    unit: str | None = None,
    onset_column: str | None = None,
    encoding: str | None = None,
    meas_date: datetime | None = None,
) -> tuple[IntArray, dict[str, int]]:
    r"""Read a table of events, MNE's events or annotations, or BrainVision markers.

    Onsets are rounded to the nearest sample. An event that is listed twice, with
    the same onset and type, is kept once, with a warning. Rows that mark a bad
    span or a join, such as ``BAD_blink``, are no events and are left out.

    Parameters
    ----------
    path : path-like
        A table (``.tsv``, ``.csv``, ``.txt``), ``.eve``, ``-eve.fif``, ``.vmrk``, or
        what `mne.Annotations.save` wrote (``.txt``, ``.csv``, ``-annot.fif``).
    sfreq : float
        The recording's sampling rate, in hertz.
    column : str, optional
        The table's column of event types. By default ``trial_type`` or a similar
        name, or ``value`` where its words divide those types further.
    first_samp : int
        ``raw.first_samp`` of the recording as it was opened, before any cropping.
        It is added to tables and markers, which count from the start of the file.
        MNE's event files include it already.
    unit : {"s", "ms", "us", "samples"}, optional
        The unit of the table's onsets, where its header does not tell. Samples
        count from 0.
    onset_column : str, optional
        The table's column of onsets, if it is not named ``onset``, ``time``,
        ``latency``, ``sample`` or the like.
    encoding : str, optional
        The code page of a file that is neither Unicode nor Windows-1252.
    meas_date : datetime, optional
        ``raw.info["meas_date"]``, to place MNE's annotations, which count from a date
        and time of their own. Other files do not need it.

    Returns
    -------
    events : ndarray of int, shape (n_events, 3)
        Sample, 0 and code of each event, in order of time.
    event_id : dict of str to int
        Each type's code: the file's own, or else from 1 in alphabetical order.

    Examples
    --------
    >>> import pathlib, tempfile, skaep
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "events.csv")
    ...     _ = path.write_text("Onset (ms);Type\n100,4;tone\n350,6;click\n")
    ...     events, event_id = skaep.io.read_events(path, 1000.0)
    >>> events.tolist(), event_id
    ([[100, 0, 2], [351, 0, 1]], {'click': 1, 'tone': 2})
    """
    path = Path(path).expanduser()
    events, event_id, spans, _, reordered, _ = read_event_file(
        path,
        sfreq,
        column=column,
        first_samp=first_samp,
        unit=unit,
        onset_column=onset_column,
        encoding=encoding,
        meas_date=meas_date,
    )
    if not len(events):
        raise ValueError(f"{path} holds no events, only bad spans or joins.")
    n_bad = are_bad(span.description for span in spans if span.length).sum()
    # MNE reads the spans among markers along with their recording.
    if n_bad and path.suffix.lower() not in _MARKER_FILES:
        warnings.warn(
            RecordingWarning(
                f"{path}: left out {n_bad} row(s) that mark bad spans.",
                "To drop that data, add them to raw.annotations, or give the file "
                "itself to AEPFeatures or the skaep command.",
            ),
            stacklevel=2,
        )
    if reordered:
        warnings.warn(
            RecordingWarning(
                f"{path} is not in order of time, so the events are reordered and no "
                f"longer line up with its column(s) {quoted(reordered)}.",
                "Sort the table by onset before you take covariates from it, or give "
                "deconvolve the file and the columns' names.",
            ),
            stacklevel=2,
        )
    return events, event_id


def read_event_file(
    path: Path,
    sfreq: float,
    *,
    column: str | None,
    first_samp: int,
    unit: str | None,
    onset_column: str | None,
    encoding: str | None,
    meas_date: datetime | None = None,
) -> EventFile:
    """Do as `read_events`, keeping the bad spans and joins too."""
    sfreq = check_number("sfreq", sfreq, above=0)
    first_samp = check_count("first_samp", first_samp, at_least=0)
    if unit is not None:
        check_choice("unit", unit, [*SECONDS_PER_UNIT, "samples"])
    if not isinstance(meas_date, datetime | None):
        raise TypeError(
            f"meas_date must be a datetime, as in raw.info, or None; got {meas_date!r}."
        )
    table_only = {"column": column, "unit": unit, "onset_column": onset_column}
    if path.name.lower().endswith((".fif", ".fif.gz")):
        refuse_table_options(path, **table_only, encoding=encoding)
        if (saved := fif_annotations(path)) is None:
            return _event_file(path, read_fif_events(path), 0)
        table = saved.table
    else:
        lines = read_lines(path, encoding)
        if path.suffix.lower() in _MARKER_FILES:
            refuse_table_options(path, **table_only)
            return _event_file(path, read_markers(path, lines, sfreq), first_samp)
        table = _find_event_table(path, lines, onset_column)
        if not any(table.header) and is_mne_text(table):
            refuse_table_options(path, **table_only)
            return _event_file(path, mne_text_events(table, sfreq), 0)
        _refuse_presentation_log(table, onset_column)
        saved = text_annotations(table, lines) if len(table.cells) else None
    if saved is None:
        listed = list_events(table, sfreq, first_samp, **table_only)
        return _event_file(path, listed, first_samp)
    listed = list_events(saved.table, sfreq, first_samp, **table_only)
    origin = origin_sample(saved, sfreq, first_samp, meas_date)
    spans = [span._replace(position=span.position + origin) for span in listed.spans]
    placed = replace(listed, positions=listed.positions + origin, spans=spans)
    return _event_file(path, placed, 0)


def _find_event_table(path: Path, lines: list[str], onset_column: str | None) -> Table:
    """Read a BIDS table, one under a header that names onsets, or a bare list."""

    def has_onsets(cells: list[str]) -> bool:
        named = onset_column and simplify(onset_column) in map(simplify, cells)
        return bool(named) or any(map(names_onsets, cells))

    def is_header(cells: list[str]) -> bool:
        return has_onsets(cells) and not any(map(_DATA_CELL.fullmatch, cells))

    def is_numbered_header(cells: list[str]) -> bool:
        return has_onsets(cells) and not _DATA_CELL.fullmatch(cells[0])

    if table := read_bids_table(path, lines, ["onset", "duration"], numeric=True):
        return table
    if table := find_table(path, lines, is_header):
        return with_units_in_header(table)
    table = read_headerless(path, lines)
    if table and (is_mne_text(table) or _is_bare_list(table)):
        return table
    if table := find_table(path, lines, is_numbered_header):
        return table
    first = next((line for line in lines if line.strip()), None)
    if first is None:
        raise ValueError(f"{path} holds no events: it is empty.")
    raise ValueError(
        f"{path} has no column of onsets; it starts with {first[:60]!r}. Name one "
        f"onset, onset_ms or sample in a header row, or give {setting('onset_column')}."
    )


def _is_bare_list(table: Table) -> bool:
    """Tell whether a table is onsets, and perhaps types, from its first line on."""
    if table.lines[0] > 1 or len(table.header) > 2:
        return False
    # "1,5" could be one onset or an onset and its type.
    digits = np.strings.isdigit(table.cells).all()
    return not (table.separator == "," and digits)


def _refuse_presentation_log(table: Table, onset_column: str | None) -> None:
    """Refuse a log whose times, in any unit, would be on the wrong clock."""
    names = {simplify(cell) for cell in table.header}
    converted = "onset" in names or simplify(onset_column or "time") != "time"
    if {"time", "ttime", "code"} <= names and not converted:
        raise ValueError(
            f"{table.path} is a Presentation log. Its Time column counts in units of "
            "0.1 ms from the start of the scenario, not of the EEG. Use the port codes "
            "in the recording instead. Or divide Time by 10000, place those seconds on "
            "the EEG with skaep.align_onsets in Python, and save a table of sample and "
            "trial_type."
        )


def _event_file(path: Path, listed: EventList, first_samp: int) -> EventFile:
    """Round, sort and code the events, and drop those that are listed twice."""
    spans = [s._replace(position=s.position + first_samp) for s in listed.spans]
    if spans and not listed.names:
        return EventFile(np.zeros((0, 3), np.int64), {}, spans, listed.unit, [])
    if not listed.names:
        raise ValueError(f"{path} holds no events with both an onset and a type.")
    if (largest := np.abs(listed.positions).max()) > 2**53:
        raise ValueError(f"{path}: sample {largest:g} is too large; check the unit.")
    _check_spelling(path, set(listed.names))
    if not listed.codes:
        names = sorted(set(listed.names))
        listed = replace(listed, codes={n: i for i, n in enumerate(names, 1)})
    codes = np.array([listed.codes[name] for name in listed.names], np.int64)
    _, kept = np.unique(np.c_[listed.positions, codes], axis=0, return_index=True)
    if repeats := len(codes) - len(kept):
        warnings.warn(
            RecordingWarning(
                f"{path}: dropped {repeats} duplicate(s) among {len(codes)} events. An "
                "event listed twice, with the same onset and type, would halve the "
                "response."
            ),
            stacklevel=4,
        )
    kept = kept[np.lexsort((kept, listed.positions[kept]))]
    samples = np.rint(listed.positions[kept]).astype(np.int64) + first_samp
    used = sorted(set(listed.names), key=listed.codes.__getitem__)
    events = np.column_stack([samples, np.zeros_like(samples), codes[kept]])
    event_id = {name: listed.codes[name] for name in used}
    reordered = listed.covariates if (np.diff(kept) < 0).any() else []
    rows = listed.rows and listed.rows.select(kept)
    return EventFile(events, event_id, spans, listed.unit, reordered, rows)


def _check_spelling(path: Path, names: set[str]) -> None:
    seen: dict[str, str] = {}
    for name in sorted(names):
        if (other := seen.setdefault(name.casefold(), name)) != name:
            warnings.warn(
                RecordingWarning(
                    f"{path}: {other!r} and {name!r} are kept as two types of event.",
                    "If they are one, spell them alike.",
                    responses=[other, name],
                ),
                stacklevel=5,
            )
