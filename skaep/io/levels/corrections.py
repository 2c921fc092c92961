"""What a person has changed in an audiogram's ``waves.csv`` and ``thresholds.csv``."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.types import BoolArray, FloatArray
from ..text.tables import Table, find_table, simplify
from ..text.text_files import from_text, read_lines
from .conditions import cell_value, same_name, stimulus_name
from .records import SeriesKey

EDITABLE: tuple[str, ...] = ("thresholds.csv", "waves.csv")
THRESHOLD, REVIEWED = "threshold", "reviewed"  # in a `Place`, for a wave's name
_OF_WAVES = ("level", "wave", "latency", "automatic_latency")
_OF_THRESHOLDS = ("stimulus", "threshold", "status")
# Latencies are written in whole microseconds, and thresholds in tenths of a decibel.
# A spreadsheet may save them in these coarser units.
_LATENCY_STEP, _LATENCY_UNITS = 1e-6, (1e-3, 1e-4, 1e-5)
_THRESHOLD_STEP, _THRESHOLD_UNITS = 0.01, (1.0,)
_UNDO = ("auto", "automatic")
_NOTHING = ("absent", "none", "-", "nr", "no response", "inf")
# Spreadsheets save truth values in their user's language.
_TRANSLATED = ("wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro")
TRUE = ("true", "yes", "1", "x", *_TRANSLATED)
_FALSE = ("false", "no", "0", "falsch", "faux", "falso", "onwaar")


class SeriesName(NamedTuple):
    """What tells a series from the others, in a form that spreadsheets keep."""

    subject: str
    channel: str
    ear: str
    stimulus: str
    visit: str

    @classmethod
    def of(cls, key: SeriesKey) -> SeriesName:
        """Name a series as its rows in the tables do."""
        subject, channel, ear, stimulus, visit = key
        return cls(
            *map(same_name, [subject, channel, ear, stimulus_name(stimulus), visit])
        )


class Place(NamedTuple):
    """A wave at a level or, with no level, a series' `THRESHOLD` or `REVIEWED` mark."""

    series: SeriesName
    level: str
    what: str

    @classmethod
    def of_wave(cls, series: SeriesName, level: float, wave: str) -> Place:
        """Return the place of a row of ``waves.csv``."""
        return cls(series, f"{round(level, 2) + 0:g}", same_name(wave))


@dataclass(frozen=True)
class Correction:
    """A latency in seconds or a threshold in dB: NaN for none, or None to undo one."""

    value: float | None
    automatic: float  # the value that it replaced
    origin: str  # the file and line
    carried: bool = False  # from a peak that was placed at another level
    is_new: bool = False  # typed since skaep last wrote the table
    is_certain: bool = True  # or else it may be an automatic value of skaep 0.2.0


def read_corrections(path: Path) -> dict[Place, Correction]:
    """Return the rows of either table that were edited, now or for an earlier run."""

    def is_header(cells: list[str]) -> bool:
        names = set(map(simplify, cells))
        return names >= {*_OF_WAVES} or names >= {*_OF_THRESHOLDS}

    if (table := find_table(path, read_lines(path), is_header)) is None:
        needed = _OF_THRESHOLDS if path.stem.startswith("thresh") else _OF_WAVES
        raise ValueError(
            f"{path} is not an audiogram's table of waves or thresholds, or has lost "
            f"one of the columns {', '.join(needed)}, so its corrections cannot be "
            "read. Restore it, or move it away."
        )
    has_waves = {*map(simplify, table.header)} >= {*_OF_WAVES}
    return dict(_peaks(table) if has_waves else _thresholds(table))


def _peaks(table: Table) -> Iterator[tuple[Place, Correction]]:
    latencies, undone = _values(table, "latency")
    automatic = table.numbers(table.require("automatic_latency"))
    changed = _changed(latencies, automatic, _LATENCY_STEP, _LATENCY_UNITS)
    removed = _among(table, "present", _FALSE) & ~changed & np.isfinite(latencies)
    latencies[removed] = np.nan
    marked, carried = _among(table, "corrected", TRUE), _among(table, "carried", TRUE)
    levels = table.numbers(table.require("level"), complete=True)
    wave = table.require("wave")
    rows = zip(
        _series_names(table),
        levels.tolist(),
        table.cells[:, wave].tolist(),
        strict=True,
    )
    places = _distinct(table, [Place.of_wave(*row) for row in rows], wave)
    for row in np.flatnonzero(changed | removed | undone | marked):
        value = None if undone[row] else float(latencies[row])
        where = f"{table.path}, line {table.lines[row]}"
        yield (
            places[row],
            Correction(
                value, automatic[row], where, bool(carried[row]), not marked[row]
            ),
        )


def _thresholds(table: Table) -> Iterator[tuple[Place, Correction]]:
    values, undone = _values(table, "threshold")
    certain = np.ones(len(values), bool)
    is_above = _among(table, "status", ("above",))
    if (column := table.find("automatic_threshold")) is not None:
        automatic = table.numbers(column)
        changed = _changed(values, automatic, _THRESHOLD_STEP, _THRESHOLD_UNITS)
        denied = is_above & ~changed & np.isfinite(values)
        values[denied] = np.nan
        changed |= denied | _among(table, "threshold", _NOTHING)
    else:
        # skaep 0.2.0 kept no copy, so only the row's other cells can show an edit.
        automatic, changed = np.full(len(values), np.nan), np.isfinite(values)
        lower, upper = (
            automatic if (i := table.find(name)) is None else table.numbers(i)
            for name in ("lower", "upper")
        )
        certain = (values < lower) | (values > upper)
        certain |= changed != _among(table, "status", ("within",))
        changed |= certain
    names = [Place(name, "", THRESHOLD) for name in _series_names(table)]
    marked, reviewed = _among(table, "corrected", TRUE), _among(table, REVIEWED, TRUE)
    for row, place in enumerate(_distinct(table, names, table.require("stimulus"))):
        where = f"{table.path}, line {table.lines[row]}"
        if changed[row] or undone[row] or marked[row]:
            value = None if undone[row] else float(values[row])
            yield (
                place,
                Correction(value, automatic[row], where, is_certain=bool(certain[row])),
            )
        if column is not None:
            mark = Correction(1.0 if reviewed[row] else None, np.nan, where)
            yield place._replace(what=REVIEWED), mark


def _values(table: Table, name: str) -> tuple[FloatArray, BoolArray]:
    """Return a column's numbers, and the rows in which a correction is undone."""
    column, undone = table.require(name), _among(table, name, _UNDO)
    cells = table.cells.copy()
    cells[undone | _among(table, name, _NOTHING), column] = ""
    return replace(table, cells=cells).numbers(column), undone


def _series_names(table: Table) -> list[SeriesName]:
    columns = [
        [""] * len(table.cells)
        if (i := table.find(name)) is None
        else table.cells[:, i].tolist()
        for name in SeriesName._fields
    ]
    return [_series_name(*cells) for cells in zip(*columns, strict=True)]


@lru_cache
def _series_name(
    subject: str, channel: str, ear: str, stimulus: str, visit: str
) -> SeriesName:
    with suppress(ValueError):  # what is no ear or frequency stays as it is written
        ear = cell_value("ear", ear) or ""
    with suppress(ValueError):
        stimulus = stimulus_name(cell_value("stimulus", from_text(stimulus)))
    cells = subject, channel, ear, stimulus, visit
    return SeriesName(*(same_name(from_text(cell)) for cell in cells))


def _distinct(table: Table, places: list[Place], column: int) -> list[Place]:
    first: dict[Place, int] = {}
    for row, place in enumerate(places):
        if first.setdefault(place, row) != row:
            line = table.lines[first[place]]
            table.refuse(
                row, column, f"repeats line {line}; change values, and not names"
            )
    return places


def _among(table: Table, name: str, words: tuple[str, ...]) -> BoolArray:
    column = table.find(name)
    if column is None:
        return np.zeros(len(table.cells), bool)
    return np.array([cell.casefold() in words for cell in table.cells[:, column]], bool)


def _changed(
    values: FloatArray, automatic: FloatArray, step: float, units: tuple[float, ...]
) -> BoolArray:
    """Tell which values were edited, and not just saved with fewer decimals."""
    changed = ~np.isclose(values, automatic, 0, 0.6 * step, equal_nan=True)
    both = np.isfinite(values + automatic)
    for unit in units:
        steps = values[both] / unit
        rounded = np.abs(values - automatic) <= 0.501 * unit
        # Nobody moves most of them, each to its nearest round number.
        if np.allclose(steps, steps.round()) and (
            np.sum(changed & rounded) > max(both.sum() / 2, 3)
        ):
            return changed & ~rounded
    return changed
