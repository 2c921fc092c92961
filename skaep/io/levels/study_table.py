"""The user's table of a study: what each file, event or subject is."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..text.tables import Table, find_table, simplify
from ..text.text_files import from_text, read_sheets
from .conditions import (
    Condition,
    cell_value,
    column_field,
    find_columns,
    row_condition,
    same_name,
)

_KEYS = ("file", "event", "subject")
_UNIT = re.compile(r"(in_)?(db[a-z_]*|k?hz)")


@dataclass(frozen=True)
class StudyRow:
    """One row. An empty ``file`` or ``event`` stands for all of them.

    ``others`` holds the filled cells of the columns that skaep only carries along.
    A row with neither file nor event gives those to its subject.
    """

    line: int
    file: str
    event: str
    condition: Condition
    others: dict[str, str]

    def names_file(self, path: Path) -> bool:
        """Tell whether the row gives the end of this path, with or without suffix."""
        wanted = self.file.replace("\\", "/").casefold().removeprefix("./")
        is_pattern = bool(set(wanted) & set("*?["))
        return not wanted or any(
            form.endswith(f"/{wanted}")
            or (is_pattern and fnmatchcase(form, f"*/{wanted}"))
            for form in _spellings(path.absolute())
        )

    def describes(self, condition: Condition) -> bool:
        """Tell whether this is a subject's row, and fits a subject, visit and ear."""
        return not (self.file or self.event) and all(
            (own := getattr(self.condition, name)) is None
            or same_name(own) == same_name(getattr(condition, name))
            for name in ("subject", "visit", "ear")
        )


@lru_cache
def _spellings(path: Path) -> tuple[str, ...]:
    whole = "/" + path.as_posix().casefold()
    bare = re.sub(r"([-_](epo|ave|raw|eeg))?\.\w+(\.gz)?$", "", whole)
    return whole, whole.rpartition(".")[0], bare


@dataclass
class StudyTable:
    """The rows of a table, its carried columns, and the lines that have been used."""

    path: Path | None = None
    rows: Sequence[StudyRow] = ()
    other_columns: Sequence[str] = ()
    used: set[int] = field(default_factory=set)

    def of_file(self, path: Path) -> StudyTable:
        """Return the part of the table that concerns one file."""
        rows = [r for r in self.rows if (r.file or r.event) and r.names_file(path)]
        return replace(self, rows=rows, used=set())

    def of_subject(self, subject: str | None, among: Collection[str]) -> StudyTable:
        """Leave out the rows for the other subjects of a file that holds several."""
        others = set(map(same_name, among)) - {same_name(subject)}
        rows = [r for r in self.rows if same_name(r.condition.subject) not in others]
        return replace(self, rows=rows)

    def lookup(self, names: Sequence[str] = ()) -> tuple[Condition, dict[str, str]]:
        """Return what `of_file` says of its file, or of an event with these names.

        A row for both a file and an event outranks one for the event alone, and that
        one for the file alone. The carried cells come second.
        """
        events = {"", *map(_event_key, names)}
        ranks: dict[tuple[bool, bool], Condition] = {}
        rows = [row for row in self.rows if _event_key(row.event) in events]
        for row in rows:
            self.used.add(row.line)
            rank = bool(row.event), bool(row.file)
            other = ranks.get(rank, Condition())
            if row.condition.over(other) != other.over(row.condition):
                raise ValueError(
                    f"{self.path}, line {row.line}: an earlier row says otherwise of "
                    f"{row.event or row.file!r}. Remove one of them, or put the folder "
                    "before each file's name."
                )
            ranks[rank] = row.condition.over(other)
        found = Condition()
        for rank in sorted(ranks):
            found = ranks[rank].over(found)
        return found, joined([row.others for row in rows])

    def about(self, condition: Condition) -> dict[str, str]:
        """Return the carried cells of the rows for a subject."""
        return joined([row.others for row in self.rows if row.describes(condition)])

    def lists_event(self, names: Sequence[str]) -> bool:
        """Tell whether a row names this very event."""
        events = set(map(_event_key, names))
        return any(row.event and _event_key(row.event) in events for row in self.rows)


def joined(cells: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """Merge carried cells, and list the values of a column in which they differ."""
    values: dict[str, dict[str, None]] = {}
    for each in cells:
        for name, cell in each.items():
            values.setdefault(name, {}).update(dict.fromkeys(cell.split("; ")))
    return {name: "; ".join(filter(None, found)) for name, found in values.items()}


def read_study_table(path: Path) -> StudyTable:
    """Read a table that has ``file``, ``event`` or ``subject``, and other columns."""

    def is_header(cells: list[str]) -> bool:
        fields = list(map(column_field, cells))
        return sum(map(bool, cells)) > 1 and any(key in fields for key in _KEYS)

    sheets = read_sheets(path)
    tables = {
        name: find_table(path, lines, is_header) for name, lines in sheets.items()
    }
    found = {name: one for name, one in tables.items() if one and len(one.cells)}
    if len(found) > 1:
        raise ValueError(
            f"{path} has a table in each of the sheets {list(found)}. Put them in one."
        )
    if not found:
        raise ValueError(
            f"{path} is not a table of levels or subjects. It needs a header with "
            "'file', 'event' or 'subject' and columns such as 'level', 'frequency', "
            "'ear', 'visit' or 'group', and rows under it."
        )
    table = _without_units_row(*found.values())
    columns = _with_stimulus(table, find_columns(table.header, path))
    others = {
        "group" if simplify(name) == "group" else from_text(name): place
        for place, name in enumerate(table.header)
        if name and place not in columns.values()
    }
    rows = [_read_row(table, row, columns, others) for row in range(len(table.cells))]
    return StudyTable(path, rows, list(others))


def _read_row(
    table: Table, row: int, columns: dict[str, int], others: dict[str, int]
) -> StudyRow:
    cells = [from_text(cell) for cell in table.cells[row]]
    file, event = (cells[columns[key]] if key in columns else "" for key in _KEYS[:2])
    condition, line = row_condition(table, row, columns), int(table.lines[row])
    gives_sound = (condition.level, condition.stimulus) != (None, None)
    is_stray = gives_sound or (condition.subject is None and condition != Condition())
    if not (file or event) and is_stray:
        raise ValueError(
            f"{table.path}, line {line}: the row names no file or event. Fill that in, "
            "or write * as the file to mean all of them."
        )
    is_keyed = file or event or condition.subject
    carried = {name: cells[i] for name, i in others.items() if cells[i] and is_keyed}
    return StudyRow(line, file, event, condition, carried)


def _without_units_row(table: Table) -> Table:
    """Move a first row of units, such as ``, dB SPL, kHz``, into the header."""
    pairs = list(zip(table.header, table.cells[0].tolist(), strict=True))
    units = [simplify(cell) for name, cell in pairs if column_field(name)]
    if not any(units) or not all(map(_UNIT.fullmatch, filter(None, units))):
        return table
    header = [
        name if simplify(unit) in simplify(name) else f"{name} ({unit})"
        for name, unit in pairs
    ]
    return replace(table.select(np.arange(1, len(table.cells))), header=header)


def _with_stimulus(table: Table, columns: dict[str, int]) -> dict[str, int]:
    """Let a column ``stimulus`` stand for ``frequency``, if it has only such cells."""
    if "stimulus" in columns or (place := table.find("stimulus")) is None:
        return columns
    try:
        for cell in table.cells[:, place]:
            cell_value("stimulus", cell)
    except ValueError:
        return columns
    return columns | {"stimulus": place}


def _event_key(name: str) -> str:
    """Return one spelling of 3, 3.0 and BrainVision's 'Stimulus/S  3'."""
    name = " ".join(name.casefold().split())
    code = re.fullmatch(r"(?:stimulus/)?s? ?(\d+)(?:[.,]0*)?", name)
    return str(int(code[1])) if code else name
