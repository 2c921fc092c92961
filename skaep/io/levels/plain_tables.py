"""Averages in a plain table, with a column or a row for each level."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core.checks import check_number
from ...core.types import FloatArray
from ...core.wording import setting
from ..recordings.signals import is_counter, is_row_number, split_voltage_unit
from ..text.tables import (
    SECONDS_PER_UNIT,
    VOLTS_PER_UNIT,
    Table,
    find_table,
    is_number,
    simplify,
    split_time_unit,
    voltage_unit,
    with_units_in_header,
)
from ..text.text_files import read_sheets
from ..vendors.averages import Average, header_date
from .conditions import (
    Condition,
    column_field,
    event_condition,
    find_columns,
    frequency_of,
    row_condition,
    stimulus_name,
)

_FEWEST_SAMPLES = 8  # numbered columns; fewer are some other table's
# An average lasts from 4 ms to 2 s, so the length of its time axis tells the unit.
_DURATIONS = (0.004, 2.0)
_SAME_RATE = 0.01  # times are often printed with few digits
_SIZES = (1e-9, 5e-3)  # volts from peak to trough, beyond which a unit is wrong
_NOT_A_LEVEL = {
    "mask(er|ing)?": "the level of a masker",
    "att(en\\w*)?": "an attenuation",
}
# Columns of a table with a row for each level, and those that say nothing of a row.
_KNOWN = {
    "sweeps": r"(no_|n_?)?(avgs|averages|sweeps)|nave",
    "date": "date",
    "unit": "units?",
}
_BOOKKEEPING = r"|unnamed_\d+|index|(rec(ord)?|row|run|rep(licate|eat)?)(_(no|number))?"
# Words in a column's name that do not make it another stimulus.
_SAME_STIMULUS = r"\b(pe|[a-z]{0,2}spl|n?hl|sl|(rep[a-z]*|run) ?\d*)\b"


@dataclass(frozen=True)
class _Trace:
    """A row's or a column's numbers, and what the table says of them."""

    values: FloatArray
    condition: Condition
    unit: str | None
    variant: str
    level_name: str
    n_sweeps: int = 1
    date: str = ""


def is_averages_header(cells: list[str]) -> bool:
    """Tell the header of a table that has a column or a row for each level."""
    return _has_level_rows(cells) or bool(_level_columns(cells))


def holds_samples(header: list[str], words: list[str]) -> bool:
    """Tell whether a row under such a header is of waveforms, and not of a summary."""
    count = sum(map(is_number, words))
    if _has_level_rows(header):
        return 2 * count >= len(words) > 0
    if count == len(words) > 0:
        return True
    return _has_axis(header) and count > len(_level_columns(header))


def read_plain_averages(
    path: Path, sfreq: float | None, unit: str | None
) -> list[Average]:
    """Read each sheet that holds averages. What one states outranks the keywords."""
    if unit is not None and voltage_unit(unit) is None:
        raise ValueError(
            f"{setting('unit')} must be 'V', 'mV', 'uV' or 'nV', got {unit!r}."
        )
    if sfreq is not None:
        check_number(setting("sfreq"), sfreq, above=0)
    tables = {
        sheet: table
        for sheet, lines in read_sheets(path).items()
        if (table := find_table(path, lines, is_averages_header))
    }
    averages = []
    for sheet, table in tables.items():
        if not len(table.cells):
            raise ValueError(f"{path} has no numbers under its header.")
        read = _by_row if _has_level_rows(table.header) else _by_column
        traces, axis, axis_unit = read(table)
        rate, tmin = _timing(path, axis, axis_unit, sfreq)
        named, words = event_condition(sheet)
        if words and len(tables) > 1:  # what else tells sheets apart must keep them so
            named = replace(named, subject=sheet if named == Condition() else words)
        averages += [
            _average(path, trace, trace.condition.over(named), rate, tmin, unit)
            for trace in traces
        ]
    return averages


def _is_axis(name: str) -> bool:
    stem = split_time_unit(name)[0]
    is_time = re.fullmatch(r"t|times?|latency|m?s|m?secs?|seconds", stem)
    return bool(is_time) or is_counter(stem) or is_row_number(stem)


def _has_axis(header: list[str]) -> bool:
    return any(name and _is_axis(name) for name in header)


def _level_columns(header: list[str]) -> dict[int, tuple[Condition, str]]:
    """Return the condition and other words of each column that is named for a level."""
    others = [i for i, name in enumerate(header) if not _is_axis(name)]
    has_axis = _has_axis(header)
    # pandas numbers a repeated header, as in '50 dB.1'.
    names = [re.sub(r"(?<=\D)\.\d+$", "", header[i]) for i in others]
    if (
        has_axis
        and len(names) > 2
        and all(re.fullmatch(r"-?\d{1,3}", n) for n in names)
    ):
        # Bare numbers are levels unless they count channels.
        steps = np.diff(np.unique(np.array(names, int)))
        names = [f"{name} dB" for name in names] if (steps > 1).all() else names
    if not any(re.search("db|level", name, re.IGNORECASE) for name in names):
        return {}
    found = [event_condition(split_voltage_unit(name)[0]) for name in names]
    levels = {
        i: one for i, one in zip(others, found, strict=True) if one[0].level is not None
    }
    return levels if len(levels) + has_axis > 1 and 2 * len(levels) > len(names) else {}


def _has_level_rows(header: list[str]) -> bool:
    """Tell the header of a table that has a row for each level."""
    words = [name for name in header if not _sample_name(name)]
    has_level = any(column_field(name) == "level" or _varied(name) for name in words)
    return has_level and len(header) - len(words) >= _FEWEST_SAMPLES


def _varied(name: str) -> str | None:
    """Say what the decibels under a header are, if they are no sound's level."""
    words = re.findall("[a-z]+", name.casefold())
    found = (
        what
        for form, what in _NOT_A_LEVEL.items()
        for word in words
        if re.fullmatch(form, word)
    )
    return next(found, None)


def _sample_name(name: str) -> re.Match[str] | None:
    """Match a header such as ``12``, ``0.04`` or ``0.04 ms``."""
    match = re.fullmatch(r"(.+?)\s*(ms|s|)", name)
    return match if match and is_number(match[1]) else None


def _by_column(table: Table) -> tuple[list[_Trace], FloatArray | None, str | None]:
    """Return the traces, their times or sample numbers, and any unit of those."""
    levels, header = _level_columns(table.header), table.header
    axes = [
        i for i, name in enumerate(header) if _is_axis(name) and table.has_numbers(i)
    ]
    axes.sort(key=lambda i: is_counter(header[i]) or is_row_number(header[i]))
    table, traces = with_units_in_header(table), []
    for column, name in enumerate(table.header):
        if column in levels:
            condition, words = levels[column]
            values, unit = _filled(table, column), split_voltage_unit(name)[1]
            variant = re.sub(_SAME_STIMULUS, "", words).strip()
            traces.append(_Trace(values, condition, unit, variant, name))
        elif column not in axes and table.has_numbers(column):
            raise ValueError(
                f"{table.path}: the column {name!r} names no level. Name it like "
                "'40 dB', or remove it."
            )
    if not axes:
        return traces, None, None
    unit = split_time_unit(f"x {table.header[axes[0]]}")[1]
    return traces, table.numbers(axes[0], complete=True), unit


def _filled(table: Table, column: int) -> FloatArray:
    """Return a column's numbers. It may end early, but may have no gap."""
    count = int(np.flatnonzero(~table.missing(column)).max(initial=1)) + 1
    rows = np.arange(min(count, len(table.cells)))
    return table.select(rows).numbers(column, complete=True)


def _by_row(table: Table) -> tuple[list[_Trace], FloatArray | None, str | None]:
    """Return the same as `_by_column`, for a table that lies the other way."""
    names = {i: m for i, name in enumerate(table.header) if (m := _sample_name(name))}
    cells = np.array([[match[1]] for match in names.values()], table.cells.dtype)
    heads = replace(
        table, header=["header"], cells=cells, lines=np.ones(len(cells), int)
    )
    unit = next(iter(names.values()))[2] or None
    return list(_rows(table, list(names))), heads.numbers(0, complete=True), unit


def _rows(table: Table, samples: list[int]) -> Iterator[_Trace]:
    columns = find_columns(table.header, table.path)
    words = {i: name for i, name in enumerate(table.header) if not _sample_name(name)}
    if "level" not in columns:
        columns["level"] = next(i for i in words if _varied(words[i]))
    units = (split_voltage_unit(name)[1] for name in words.values())
    unit = next(filter(None, units), None)
    columns |= {
        key: i
        for key, pattern in _KNOWN.items()
        for i, name in words.items()
        if re.fullmatch(pattern, simplify(name))
    }
    others = [
        i
        for i, name in words.items()
        if i not in columns.values() and not re.fullmatch(_BOOKKEEPING, simplify(name))
    ]
    counts = np.ones(len(table.cells))
    if "sweeps" in columns:
        counts = np.maximum(table.numbers(columns["sweeps"], complete=True), 1)
    for row, cells in enumerate(table.cells):
        condition = row_condition(table, row, columns)
        if condition.level is None:
            table.refuse(row, columns["level"], "is empty; give the row's level")
        lines = np.full(len(samples), table.lines[row])
        own = replace(
            table, header=["samples"], cells=cells[samples, None], lines=lines
        )
        yield _Trace(
            _filled(own, 0),
            condition,
            voltage_unit(cells[columns["unit"]]) if "unit" in columns else unit,
            ", ".join(f"{words[i]} {cells[i]}" for i in others if cells[i]),
            words[columns["level"]],
            round(counts[row]),
            cells[columns["date"]] if "date" in columns else "",
        )


def _timing(
    path: Path, axis: FloatArray | None, unit: str | None, sfreq: float | None
) -> tuple[float, float]:
    """Return the sampling rate and the first sample's time, from a table's axis."""
    axis = np.arange(2.0) if axis is None or len(axis) < 2 else axis
    step = _even_step(path, axis)
    if unit == "samples" or (unit is None and np.isclose(step, 1)):
        if sfreq is None:
            raise ValueError(
                f"{path} does not state its sampling rate. Give it in hertz with "
                f"{setting('sfreq')}, or add times under a header such as 'Time (ms)'."
            )
        return sfreq, min(axis[0], 0) / sfreq  # they may be counted from 0 or from 1
    fitting = [
        name
        for name, seconds in SECONDS_PER_UNIT.items()
        if _DURATIONS[0] <= np.ptp(axis) * seconds <= _DURATIONS[1]
        or (sfreq and abs(sfreq * step * seconds - 1) < _SAME_RATE)
    ]
    if unit is None and len(fitting) != 1:
        raise ValueError(
            f"{path}: times from {axis[0]:g} to {axis[-1]:g} do not tell their unit. "
            f"State it in the header, as in 'Time (ms)', or give {setting('sfreq')}."
        )
    seconds = SECONDS_PER_UNIT[unit or fitting[0]]
    return float(f"{1 / (step * seconds):.7g}"), axis[0] * seconds


def _even_step(path: Path, axis: FloatArray) -> float:
    """Return the step of a line through times that may have been rounded."""
    step, start = np.polyfit(np.arange(len(axis)), axis, 1)
    drift = np.abs(axis - start - step * np.arange(len(axis)))
    jumps = np.abs(np.diff(axis) - step)
    if not step > 0 or drift.max() > step or jumps.max() > 0.75 * step:
        raise ValueError(
            f"{path}: the times do not rise evenly after {axis[jumps.argmax()]:g}. A "
            "sample is missing or repeated, or the times have too few digits."
        )
    return float(step)


def _average(
    path: Path,
    trace: _Trace,
    condition: Condition,
    sfreq: float,
    tmin: float,
    given: str | None,
) -> Average:
    assert condition.level is not None
    frequency = frequency_of(condition.stimulus)
    average = Average(
        _in_volts(path, trace.values, trace.unit or voltage_unit(given or "")),
        sfreq,
        tmin,
        condition.level,
        trace.n_sweeps,
        {} if condition.visit is None else {"Visit": condition.visit},
        frequency=frequency,
        ear=condition.ear,
    )
    if frequency is None and condition.stimulus is not None:
        average.header["Stimulus"] = stimulus_name(condition.stimulus)
    average.sound = condition.stimulus if isinstance(condition.stimulus, str) else None
    average.subject, average.variant = condition.subject, trace.variant
    average.date, average.varied = header_date(trace.date), _varied(trace.level_name)
    return average


def _in_volts(path: Path, values: FloatArray, unit: str | None) -> FloatArray:
    size = np.ptp(values)
    possible = [
        name
        for name in ("uV", "V", "mV", "nV")
        if not size or _SIZES[0] < size * VOLTS_PER_UNIT[name.lower()] < _SIZES[1]
    ]
    if unit is None or unit not in map(str.lower, possible):
        cause = "does not state its unit" if unit is None else "has the wrong unit"
        likely = next(iter(possible), "uV")
        raise ValueError(
            f"{path} {cause}: a waveform spans {size:.2g}. Give "
            f"{setting('unit', likely)} or whichever is right, or state it in a header "
            f"such as '40 dB ({likely})'."
        )
    return VOLTS_PER_UNIT[unit] * values
