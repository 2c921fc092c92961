"""Tables with one row a sample, as Raw objects."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from ...adapters.eeg.spans import are_bad
from ...core.types import FloatArray
from ...core.wording import setting
from ..text.tables import (
    HEAD_ROWS,
    MISSING,
    SEPARATORS,
    Table,
    is_number,
    is_unit,
    read_body,
    split_rows,
    with_units_in_header,
)
from .assembly import annotate, build_raw
from .signals import (
    ReadOptions,
    Signal,
    choose_channels,
    is_among,
    is_counter,
    is_marker,
    is_row_number,
    is_time,
    is_whole,
    kind_by_name,
    labelled,
    split_voltage_unit,
)
from .timestamps import Timing, check_assumed_unit, counter_gaps, table_timing

_IDLE = re.compile(r"0([.,]0*)?|")
_CODE = re.compile(r"\d+([.,]0+)?")
_LARGEST_DUTY = 0.2  # of the rows, for a column to pass for triggers by its numbers

_Row = tuple[int, list[str]]  # a line's number and its cells

# A number, a date or a time of day.
_VALUE = re.compile(r"[-+−.,]*\d[-+\d.,:/'\seET]*")


def time_columns(table: Table, options: ReadOptions) -> list[int]:
    """Return the columns that are named as times, and not by the user as EEG."""
    named = [i for i, name in enumerate(table.header) if is_time(name)]
    return [i for i in named if not is_among(table.header[i], options.channels)]


def read_sample_table(
    table: Table,
    options: ReadOptions,
    *,
    timing: Timing | None = None,
    electrodes: re.Pattern[str] | None = None,
) -> mne.io.RawArray:
    """Build a Raw, in volts, from a table of samples.

    A known format may give its ``timing``, and the names of its ``electrodes``.
    """
    times = time_columns(table, options)
    counters = [i for i, name in enumerate(table.header) if is_counter(name)]
    columns = [
        i
        for i, name in enumerate(table.header)
        if is_among(name, options.channels)
        or not (i in times or i in counters or is_row_number(name))
    ]
    markers: int | None
    if options.marker is not None:
        markers = table.require(options.marker)
    else:
        markers = _marker_column(table, columns, options, by_numbers=not electrodes)
    timing = timing or table_timing(table, times, options.sfreq)
    signals = _signals(table, [i for i in columns if i != markers], options, electrodes)
    signals = choose_channels(table.path, signals, options)
    codes: FloatArray = np.zeros(0)
    if markers is not None and table.is_numeric(markers):
        name, codes = table.header[markers], table.numbers(markers)
        name = name if is_whole(codes) else split_voltage_unit(name)[0]
        signals.append(Signal(name, codes, kind="stim"))
    check_assumed_unit(timing, np.flatnonzero(np.diff(np.nan_to_num(codes)) > 0))
    if timing.clock is None or timing.clock.jitter > timing.clock.period / 2:
        for column in filter(table.is_numeric, counters[:1]):
            timing = replace(timing, skips=tuple(counter_gaps(table.numbers(column))))
    raw = build_raw(table.path, signals, timing, lambda r: f"on line {table.lines[r]}")
    if markers is not None and not codes.size:
        _annotate_words(raw, table, markers)
    return raw


def _signals(
    table: Table,
    columns: list[int],
    options: ReadOptions,
    electrodes: re.Pattern[str] | None,
) -> list[Signal]:
    signals = []
    for i in filter(table.has_numbers, columns):
        label = table.header[i]
        kind = electrodes and ("eeg" if electrodes.match(label) else "misc")
        wanted = is_among(label, options.channels + options.picks)
        spare = (kind or kind_by_name(label)) == "misc" or options.channels
        # A faulty cell in a column that is not analysed costs only that column.
        with suppress(*[ValueError] if spare and not wanted else []):
            signals.append(labelled(label, table.numbers(i), kind))
    return signals


def _marker_column(
    table: Table, columns: list[int], options: ReadOptions, *, by_numbers: bool
) -> int | None:
    """Choose by a plain name, a longer one, sparse codes, or an analogue trigger."""
    names = table.header
    columns = [i for i in columns if not is_among(names[i], options.channels)]
    named = [i for i in columns if is_marker(names[i])]
    free = [i for i in columns if by_numbers and not is_among(names[i], options.picks)]
    found = (
        [i for i in named if is_marker(names[i], plain=True)]
        or [i for i in named if not table.is_numeric(i) or is_whole(table.numbers(i))]
        or [i for i in free if _holds_pulses(table, i)]
        or [i for i in named if "trig" in names[i].lower()][:1]
    )
    if len(found) > 1:
        raise ValueError(
            f"{table.path}: any of {[names[i] for i in found]} could hold the event "
            f"markers; choose one with {setting('marker', names[found[0]])}."
        )
    return found[0] if found else None


def _holds_pulses(table: Table, column: int) -> bool:
    cells = table.cells[~table.missing(column), column]
    active = cells[(cells != "0") & (cells != "0.0")]
    if not all(map(_CODE.fullmatch, active)):
        return False
    n_active = sum(not _IDLE.fullmatch(cell) for cell in active)
    return 0 < n_active < _LARGEST_DUTY * len(table.cells)


def _annotate_words(raw: mne.io.RawArray, table: Table, column: int) -> None:
    """Mark where each word starts. One that marks bad data lasts while it is held."""
    cells = table.cells[:, column]
    starts = np.flatnonzero(np.r_[True, cells[1:] != cells[:-1]])
    lengths = np.diff(starts, append=len(cells))
    idle = [bool(_IDLE.fullmatch(word)) for word in cells[starts]]
    kept = ~(table.missing(column)[starts] | idle)
    words = cells[starts[kept]].tolist()
    annotate(raw, starts[kept], words, lengths[kept] * are_bad(words))


def find_sample_table(path: Path, lines: Sequence[str]) -> Table:
    """Return the table whose header names each column of numbers below it."""
    found = []
    for separator in SEPARATORS + " ":
        rows = [
            (number, cells)
            for number, line in enumerate(lines[: 10 * HEAD_ROWS], 1)
            for _, cells in split_rows(path, [line], separator)
        ]
        if header := _header(rows, separator):
            found.append((separator, *header))
            if len(header[1]) > 1:
                break
    if found:
        separator, start, names = found[-1] if len(found[-1][2]) > 1 else found[0]
        table = read_body(path, lines, separator, names, start)
        names = [names[0].removeprefix("# "), *names[1:]]
        table = with_units_in_header(replace(table, header=names))
        if len(table.cells) > 1:
            return table
    raise ValueError(
        f"{path} is not a table of samples: it needs a header row that names every "
        "column, and under it one row of numbers for each sample."
    )


def _header(rows: list[_Row], separator: str) -> _Row | None:
    """Return the row above the numbers that is most like a header.

    Titles may stand above it, and units or a first faulty sample below it.
    """
    body = [cells for _, cells in rows[len(rows) // 2 :][-HEAD_ROWS:]]
    numeric = [i for i in range(max(map(len, body), default=0)) if _is_numeric(body, i)]
    if not numeric:
        return None
    candidates: list[_Row] = []
    for number, cells in rows:
        if separator == " " and cells[0] in ("#", "%"):
            cells = cells[1:]
        if len(cells) <= numeric[-1]:
            continue
        # With spaces between columns, a surplus word is part of some column's name.
        if separator == " " and len(cells) > max(map(len, body)) + 1:
            continue
        if _could_be_header(cells):
            candidates.append((number, cells))
        elif candidates and all(is_number(cells[i]) for i in numeric):
            break
    best = max(candidates, key=_rank, default=None)
    if best and separator == " " and len(best[1]) > max(map(len, body)):
        return best if is_marker(best[1][-1]) else None  # markers may be blank
    return best


def _is_numeric(body: list[list[str]], column: int) -> bool:
    filled = [r[column] for r in body if column < len(r) and r[column] not in MISSING]
    return 2 * sum(map(is_number, filled)) > len(filled)


def _could_be_header(cells: list[str]) -> bool:
    values = [cell for cell in cells if _VALUE.fullmatch(cell)]
    if not values:
        return any(cell not in MISSING for cell in cells)
    # Channels may be numbered, but then a time column shows the row to be a header.
    return is_time(cells[0]) and len(cells) > 2 and all(map(str.isdigit, values))


def _rank(row: _Row) -> tuple[int, int]:
    """Rank by the number of different known names, less that of mere units.

    Of two rows that are plainly headers the first wins, and otherwise the last.
    """
    number, cells = row
    known = {
        cell
        for cell in cells
        if is_time(cell) or kind_by_name(split_voltage_unit(cell)[0])
    }
    score = len(known) - sum(map(is_unit, cells))
    return score, -number if score > 1 else number
