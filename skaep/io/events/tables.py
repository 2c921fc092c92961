"""Which columns of an event table hold the onsets and the types, and what they say."""

import re
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...core.exceptions import RecordingWarning
from ...core.types import FloatArray
from ...core.wording import setting
from ..text.tables import SECONDS_PER_UNIT, Table, simplify, split_time_unit
from ..text.text_files import from_text
from .spans import Span, span_rows, table_spans

_CODE_NAMES = ["value", "marker", "trigger", "code", "event_code", "event_id"]
_TYPE_NAMES = [
    *("trial_type", "trialtype", "condition", "event_type", "type", "label"),
    *("description", "event", *_CODE_NAMES, "stimulus", "name"),
]

_TIME_NAMES = [
    *("onset", "onsets", "onset_time", "stimulus_onset", "stim_onset", "event_time"),
    *("time", "times", "timestamp", "timestamps", "latency", "start", "start_time"),
]
_SAMPLE_NAMES = ["sample", "samples", "sample_index", "sample_number"]
# No session lasts this long, but a minute of milliseconds read as seconds does.
_LONGEST_SECONDS = 12 * 3600
# No session is this short and dense, but one in seconds read as milliseconds is.
_SHORTEST_SECONDS, _DENSEST_PER_SECOND = 5.0, 400.0
_FEWEST_ROWS_TO_JUDGE = 25  # fewer rows may mark the blocks of a day, or a single burst


@dataclass(frozen=True)
class EventList:
    """Unrounded sample positions, their types, and any codes that the file gives.

    ``unit`` is that in which the file has the onsets. ``covariates`` names its other
    columns of numbers, and ``rows`` has each event's row, if the file is a table.
    """

    positions: FloatArray
    names: list[str]
    codes: dict[str, int] = field(default_factory=dict)
    spans: list[Span] = field(default_factory=list)
    unit: str = "samples"
    covariates: list[str] = field(default_factory=list)
    rows: Table | None = None


def list_events(
    table: Table,
    sfreq: float,
    first_samp: int,
    *,
    column: str | None,
    unit: str | None,
    onset_column: str | None,
) -> EventList:
    """Split a table's rows into events and spans, placed from the file's start."""
    confirmed = unit is not None
    positions, unit = _positions(table, sfreq, first_samp, unit, onset_column)
    usual = _usual_type_columns(table)
    bids = [i for i in usual if i == table.find("trial_type")]
    first = usual[:1] if column is None else [*bids, table.require(column)]
    described = span_rows(table, first, usual)
    # Rows of spans must not sway the choice of the column, which may hold more of them.
    rows = np.delete(np.arange(len(positions)), list(described))
    types = _type_column(table.select(rows)) if column is None else first[-1]
    if types is not None:
        described |= span_rows(table, [types])
        rows = np.delete(np.arange(len(positions)), list(described))
    spans = table_spans(table, described, positions, unit, sfreq)
    _check_unit(table.path, positions[rows] / sfreq, unit, confirmed=confirmed)
    return replace(
        _typed_events(table.select(rows), positions[rows], types),
        spans=spans,
        unit=unit,
        covariates=[
            table.header[i]
            for i in _other_columns(table)
            if i not in (*usual, types)
            and i != table.find(onset_column or "onset")
            and table.has_numbers(i)
        ],
    )


def names_onsets(cell: str) -> bool:
    """Tell whether a header cell is one of the usual names for onsets."""
    return split_time_unit(cell)[0] in _TIME_NAMES + _SAMPLE_NAMES


def _positions(
    table: Table,
    sfreq: float,
    first_samp: int,
    unit: str | None,
    onset_column: str | None,
) -> tuple[FloatArray, str]:
    """Return each row's samples from the file's start or NaN, and the onsets' unit."""
    times, samples = _onset_columns(table)
    if onset_column is not None:
        column, samples = table.require(onset_column), None
    elif samples is not None and (times is None or unit == "samples"):
        column, samples = samples, None
    else:
        column = times or 0
    values = table.numbers(column)
    stated = _stated_unit(table.header[column])
    if unit and stated and unit != stated:
        raise ValueError(
            f"{table.path}: {setting('unit', unit)} contradicts the column's name, "
            f"{table.header[column]!r}. Leave the unit out, or rename the column."
        )
    unit = unit or stated
    counted = None if samples is None else table.numbers(samples)
    if unit is None and counted is not None:
        unit = _unit_from_samples(values, counted, sfreq)
    unit = unit or _assume_seconds(table, column, values)
    if unit == "samples":
        return values, unit
    seconds = values * SECONDS_PER_UNIT[unit]
    if counted is None:
        return seconds * sfreq, unit
    return _reconcile(table, seconds, counted, sfreq, first_samp), unit


def _onset_columns(table: Table) -> tuple[int | None, int | None]:
    """Return the column of times and the column of sample numbers."""
    found: dict[bool, int] = {}
    for name in _TIME_NAMES + _SAMPLE_NAMES:
        for cell in table.header:
            if split_time_unit(cell)[0] == name:
                column = table.require(cell)
                counts = _stated_unit(cell) == "samples"
                # Beside the onsets, a column "sample" may hold the names of sounds.
                if table.has_numbers(column) or not (
                    (counts and found) or table.missing(column).all()
                ):
                    found.setdefault(counts, column)
    return found.get(False), found.get(True)


def _stated_unit(name: str) -> str | None:
    stem, unit = split_time_unit(name)
    return unit or ("samples" if stem in _SAMPLE_NAMES else None)


def _unit_from_samples(
    values: FloatArray, counted: FloatArray, sfreq: float
) -> str | None:
    """Return the unit in which the onsets span as long as the sample numbers."""
    both = np.isfinite(values + counted)
    if both.any() and np.ptp(counted[both]) > 0:
        for unit, scale in SECONDS_PER_UNIT.items():
            span = np.ptp(values[both]) * scale * sfreq
            if np.isclose(span, np.ptp(counted[both]), rtol=0.01):
                return unit
    return None


def _assume_seconds(table: Table, column: int, values: FloatArray) -> str:
    """Return "s" where no other unit is believable, and refuse otherwise."""
    values = np.unique(values[np.isfinite(values)])
    gap = np.median(np.diff(values)) if len(values) > 1 else 0.0
    whole = (values % 1 == 0).all()
    # In milliseconds or samples, sounds are at least 5 apart, and mostly whole numbers.
    if simplify(table.header[column]) == "onset":
        is_bids = table.find("duration") is not None
        safe = is_bids or gap <= (10 if whole else 100)
    else:
        safe = not whole and 0 < gap < 5
    if safe or not values.size:
        return "s"
    raise ValueError(
        f"{table.path}: the unit of column {table.header[column] or column + 1!r} "
        f"({', '.join(f'{value:g}' for value in values[:3])}, ...) is ambiguous. Give "
        f"{setting('unit', 's')}, 'ms' or 'samples', or name the "
        "column onset_s, onset_ms or sample."
    )


def _reconcile(
    table: Table,
    seconds: FloatArray,
    counted: FloatArray,
    sfreq: float,
    first_samp: int,
) -> FloatArray:
    """Take the sample numbers where they only refine the onsets, else the onsets."""
    positions = seconds * sfreq
    both = np.isfinite(positions + counted)
    excess = (counted - positions)[both]
    # Onsets printed to the millisecond are several samples coarse at ABR rates.
    printed = (d for d in range(3, 9) if _has_decimals(seconds[both], d))
    tolerance = 0.5 + 0.5 * sfreq * 10.0 ** -next(printed, 9)
    for origin in (0, first_samp, 1, first_samp + 1):  # many programs count from 1
        if (np.abs(excess - origin) <= tolerance).all():
            return np.where(np.isfinite(counted), counted - origin, positions)
    if all((np.abs(excess - o) > tolerance + 1).any() for o in (0, first_samp)):
        row = np.flatnonzero(both)[np.argmax(np.abs(excess))]
        span = np.ptp(seconds[both])
        rate = np.ptp(counted[both]) / span if span else sfreq
        warnings.warn(
            RecordingWarning(
                f"{table.path}, line {table.lines[row]}: the onset, {seconds[row]:g} "
                f"s, is sample {positions[row]:.0f} at {sfreq:g} Hz, but the sample "
                f"column says {counted[row]:.0f} and runs at {rate:g} Hz. The onsets "
                "are used.",
                f"Check the sampling rate, or give {setting('unit', 'samples')} to use "
                "the sample column.",
            ),
            stacklevel=2,
        )
    return positions


def _has_decimals(values: FloatArray, decimals: int) -> bool:
    return np.allclose(values, np.round(values, decimals), rtol=0, atol=1e-10)


def _check_unit(path: Path, seconds: FloatArray, unit: str, *, confirmed: bool) -> None:
    """Warn of onsets whose size makes sense only in another unit."""
    seconds = np.unique(seconds[np.isfinite(seconds)])
    if len(seconds) < _FEWEST_ROWS_TO_JUDGE:
        return
    span = np.ptp(seconds)
    if span > _LONGEST_SECONDS and not confirmed:
        extent = f"{span / 3600:.3g} hours"
    elif span < min(_SHORTEST_SECONDS, len(seconds) / _DENSEST_PER_SECOND):
        extent = f"only {span:.3g} s"
    else:
        return
    warnings.warn(
        RecordingWarning(
            f"{path}: read in {unit}, the {len(seconds)} onsets span {extent}.",
            "Check their unit, and state it in the header, as onset_s or onset_ms, or "
            f"with {setting('unit')}.",
        ),
        stacklevel=2,
    )


def _typed_events(table: Table, positions: FloatArray, types: int | None) -> EventList:
    """Give each row its type, and leave out those that lack a type or an onset."""
    timed = np.isfinite(positions)
    if types is None:
        rows = table.select(np.flatnonzero(timed))
        return EventList(positions[timed], ["event"] * timed.sum(), rows=rows)
    typed = ~table.missing(types)
    if (partial := np.flatnonzero(timed != typed)).size:
        warnings.warn(
            RecordingWarning(
                f"{table.path}: left out {partial.size} row(s) with no onset or no "
                f"{table.header[types] or 'type'}, the first on line "
                f"{table.lines[partial[0]]}.",
                "If they are sounds, fill them in.",
            ),
            stacklevel=2,
        )
    kept = timed & typed
    names = [from_text(_tidy_code(cell)) for cell in table.cells[kept, types]]
    values = table.find("value")
    codes = [] if values is None else table.cells[kept, values].tolist()
    own, listed = _pair_codes(names, names), _pair_codes(names, codes)
    # A type such as 40, for 40 dB, is a name even though it is a number.
    holds_codes = simplify(table.header[types]) in _CODE_NAMES
    chosen = (own or listed) if holds_codes else (listed or own)
    rows = table.select(np.flatnonzero(kept))
    return EventList(positions[kept], names, chosen, rows=rows)


def _usual_type_columns(table: Table) -> list[int]:
    """Return the filled columns that are named as types are, the likeliest first."""
    named = [i for name in _TYPE_NAMES if (i := table.find(name)) is not None]
    if not any(table.header):
        named = [1] if len(table.header) > 1 else []
    return [i for i in named if not table.missing(i).all()]


def _other_columns(table: Table) -> list[int]:
    """Return the filled columns that are named, but not as onsets or durations."""
    return [
        i
        for i, name in enumerate(table.header)
        if not names_onsets(name)
        and split_time_unit(name)[0] not in ("duration", "")
        and not table.missing(i).all()
    ]


def _type_column(table: Table) -> int | None:
    if usual := _usual_type_columns(table):
        return _finer_column(table, usual[0], table.find("value"))
    if unused := [table.header[i] for i in _other_columns(table)]:
        warnings.warn(
            RecordingWarning(
                f"{table.path} has no trial_type column, so all events get one type.",
                f"If one of {unused} holds the types, name it with "
                f"{setting('column')}.",
            ),
            stacklevel=2,
        )
    return None


def _finer_column(table: Table, types: int, values: int | None) -> int:
    """Prefer ``value`` where it names conditions that the types lump together."""
    if values is None or (table.missing(values) & ~table.missing(types)).any():
        return types
    pairs = set(map(tuple, table.cells[~table.missing(types)][:, [types, values]]))
    n_types, n_values = (len({pair[i] for pair in pairs}) for i in (0, 1))
    if not n_types < n_values == len(pairs):
        return types
    if not table.is_numeric(values):
        return values
    warnings.warn(
        RecordingWarning(
            f"{table.path}: column {table.header[types]!r} is used, with {n_types} "
            f"type(s), but 'value' tells {n_values} apart.",
            f"Choose with {setting('column')}.",
        ),
        stacklevel=2,
    )
    return types


def _tidy_code(cell: str) -> str:
    """Write the code 2.0, as a column of floats saves it, as 2."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell)


def _pair_codes(names: list[str], cells: list[str]) -> dict[str, int]:
    """Return each name's code, if the cells hold one whole number for each name."""
    pairs = {(name, _tidy_code(cell)) for name, cell in zip(names, cells, strict=False)}
    if not all(re.fullmatch(r"-?\d{1,9}", code) for _, code in pairs):
        return {}
    codes = {name: int(code) for name, code in pairs}
    return codes if len(set(codes.values())) == len(pairs) else {}
