"""Tables of text, as spreadsheets and BIDS save them, and their numbers and units."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from ...core.types import BoolArray, FloatArray, IntArray

SEPARATORS = "\t;,|"
MISSING = ("", "n/a", "N/A", "N/a", "#N/A", "NA", "nan", "NaN", "NAN", "NULL")
HEAD_ROWS = 100  # rows that are looked at to learn how a table is written
_BLOCK_ROWS = 20_000  # rows that are held as Python lists at a time

_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{}]\d{{3}})+"
_AMBIGUOUS_MARK = (
    "is ambiguous, as its mark may set off decimals or thousands; save the numbers "
    "with decimal points and no grouping"
)

_QUOTED = re.compile(r'"((?:[^"]|"")*)"')
_BIDS_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|n/a")
# Other programs' words for a missing value, which may as well name a syllable or a
# silent trial.
_MISSING_OR_NAME = ("NA", "NULL")

SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_TIME_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "us|usecs?|microseconds?",
    "samples": "samples?|samp|points|pts",
}
VOLTS_PER_UNIT = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}
_SPELLED_OUT = re.compile(r"(milli|micro|nano|)_?volts?")
_PREFIXES = {"": "", "milli": "m", "micro": "u", "nano": "n"}

_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d.*")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d:\d\d([.,]\d+)?")
_DAY = 86_400


@dataclass(frozen=True)
class Table:
    """Cells of text, ``(n_rows, n_columns)``, and the line that each row came from.

    ``absent`` lists the spellings of a missing value. ``decimal_points`` is set where
    the format rules out decimal commas.
    """

    path: Path
    header: list[str]
    cells: NDArray[Any]
    lines: IntArray
    separator: str
    absent: tuple[str, ...] = MISSING
    decimal_points: bool = False

    def find(self, name: str) -> int | None:
        """Return the column with this name, in any case and spacing."""
        found = [i for i, cell in enumerate(self.header) if cell == name] or [
            i for i, cell in enumerate(self.header) if simplify(cell) == simplify(name)
        ]
        if any((self.cells[:, i] != self.cells[:, found[0]]).any() for i in found[1:]):
            raise ValueError(
                f"{self.path} has {len(found)} columns named {name!r}; rename one."
            )
        return found[0] if found else None

    def require(self, name: str) -> int:
        """Return the column with this name, or say which ones there are."""
        column = self.find(name)
        if column is None:
            raise ValueError(
                f"{self.path} has no column {name!r}; choose from {self.header}."
            )
        return column

    def select(self, rows: IntArray) -> Self:
        """Return a table of these rows alone."""
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def missing(self, column: int) -> BoolArray:
        """Tell which cells of a column are empty or ``n/a``."""
        cells = self.cells[:, column]
        return np.logical_or.reduce([cells == token for token in self.absent])

    def is_numeric(self, column: int) -> bool:
        """Tell whether every filled cell of a column is a number."""
        return all(map(is_number, set(self.cells[~self.missing(column), column])))

    def has_numbers(self, column: int) -> bool:
        """Tell a column of numbers, even a faulty one, from one of words or none."""
        filled = self.cells[~self.missing(column), column]
        return any(map(is_number, filled[:HEAD_ROWS]))

    def numbers(self, column: int, *, complete: bool = False) -> FloatArray:
        """Return a column as numbers, with NaN for a gap unless it must be complete."""
        filled = ~self.missing(column)
        cells = self.cells[filled, column]
        values = np.full(len(filled), np.nan)
        if not self.decimal_points:
            self._check_points(column)
        try:
            values[filled] = cells.astype(float)
        except ValueError:
            mark = self._decimal_mark(column)
            values[filled] = [to_number(cell, mark) for cell in cells]
        for row in np.flatnonzero((filled | complete) & ~np.isfinite(values))[:1]:
            self.refuse(row, column, "is not a number; correct it or remove the row")
        return values

    def refuse(self, row: int, column: int, problem: str) -> NoReturn:
        """Raise an error that points at one cell."""
        raise ValueError(
            f"{self.path}, line {self.lines[row]}: {self.cells[row, column][:40]!r} in "
            f"column {self.header[column] or column + 1!r} {problem}."
        )

    @cached_property
    def _has_decimal_commas(self) -> bool:
        return any(re.fullmatch(r"-?\d+,\d+", c) for c in self.cells[:HEAD_ROWS].flat)

    def _check_points(self, column: int) -> None:
        """Refuse 1.234 where the table's other numbers have decimal commas."""
        if not self._has_decimal_commas:
            return
        cells = self.cells[:, column]
        rows = np.flatnonzero(np.strings.find(cells, ".") >= 0)
        grouped = re.compile(_GROUPED.format("."))
        if rows.size and all(map(grouped.fullmatch, cells[rows])):
            self.refuse(rows[0], column, _AMBIGUOUS_MARK)

    def _decimal_mark(self, column: int) -> str:
        """Tell 1,234 (one and a bit) from 1,234 (over a thousand)."""
        commas = np.flatnonzero(np.strings.find(self.cells[:, column], ",") >= 0)
        if not commas.size:
            return "."
        for cells in (self.cells[commas, column], self.cells[:HEAD_ROWS].ravel()):
            for cell in filter(is_number, cells):
                readable = [m for m in ".," if np.isfinite(to_number(cell, m))]
                if len(readable) == 1:
                    return readable[0]
        if self.separator == ";" or not is_number(self.cells[commas[0], column]):
            return ","
        self.refuse(commas[0], column, _AMBIGUOUS_MARK)


def find_table(
    path: Path, lines: Sequence[str], is_header: Callable[[list[str]], bool]
) -> Table | None:
    """Return the table under the row that ``is_header`` accepts, if there is one."""
    if (found := find_header(path, lines, is_header)) is None:
        return None
    start, header, separator = found
    return read_body(path, lines, separator, header, start)


def find_header(
    path: Path, lines: Sequence[str], is_header: Callable[[list[str]], bool]
) -> tuple[int, list[str], str] | None:
    """Return the line number, cells and separator of such a row."""
    best: tuple[int, list[str], str] | None = None
    for separator in SEPARATORS + " ":
        width = len(best[1]) if best else 0
        if separator == " " and width > 1:
            break
        found = _last_header(path, lines[: 10 * HEAD_ROWS], separator, is_header)
        if found and len(found[1]) > width:
            best = (*found, separator)
    return best


def read_headerless(path: Path, lines: Sequence[str]) -> Table | None:
    """Return the table that starts at the first line to open with a number."""
    for start, line in enumerate(lines[:HEAD_ROWS]):
        if re.match(r'\s*"?[-+]?\d[\d.,]*([eE][-+]?\d+)?"?([\s;|,]|$)', line):
            marks = SEPARATORS if " " not in line.strip() else "\t;|"
            separator = next((s for s in marks if s in line), " ")
            separator = "," if separator == " " and ", " in line else separator
            _, cells = next(split_rows(path, [line], separator))
            return read_body(path, lines, separator, [""] * len(cells), start)
    return None


def read_body(
    path: Path, lines: Sequence[str], separator: str, header: list[str], start: int = 0
) -> Table:
    """Return the rows after the first ``start`` lines as a table."""
    width = len(header)
    rows = (
        (line, cells)
        for line, cells in split_rows(path, lines, separator, start)
        if cells != header and not (len(cells) == 1 and cells[0].startswith("#"))
    )
    blocks: list[NDArray[Any]] = [np.empty((0, width), StringDType())]
    numbers = []
    while block := list(islice(rows, _BLOCK_ROWS)):
        for line, cells in block:
            if len(cells) > width:
                raise ValueError(
                    f"{path}, line {line}: {len(cells)} fields where {width} are "
                    f"expected. Put quotes around values that hold a {separator!r}."
                )
            cells.extend([""] * (width - len(cells)))
            numbers.append(line)
        blocks.append(np.array([cells for _, cells in block], StringDType()))
    return Table(path, header, np.concatenate(blocks), np.array(numbers), separator)


def split_rows(
    path: Path, lines: Sequence[str], separator: str, start: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and trimmed cells of each row that is not empty."""
    source = (line + "\n" for line in islice(lines, start, None))
    if separator == " ":
        source = (line.replace("\t", " ").strip() for line in source)
    # Under a wrong separator, a row is one cell, and may exceed csv's own limit.
    csv.field_size_limit(2**31 - 1)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    last = start
    try:
        for row in reader:
            first, last = last + 1, start + reader.line_num
            if last > first:
                _check_quotes(path, lines[first - 1 : last], first, separator, row)
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield last, cells
    except csv.Error as error:
        raise ValueError(f"{path}, line {last + 1}: unreadable ({error}).") from None


def _check_quotes(
    path: Path, lines: Sequence[str], first: int, separator: str, row: list[str]
) -> None:
    """Allow a quoted cell of several lines, unless it would swallow whole rows."""
    counts = [line.count(separator) for line in lines if line]
    # Whole rows each have the separators of the result, or all have equally many.
    n_whole = sum(count >= len(row) - 1 for count in counts)
    if sum(line.count('"') for line in lines) % 2:
        problem = "is never closed"
    elif n_whole > 1 or (len(counts) > 2 and min(counts) == max(counts) > 0):
        problem = f"closes only on line {first + len(lines) - 1}, some rows later"
    else:
        return
    raise ValueError(
        f"{path}, line {first}: a quotation mark {problem}. Remove it, or save the "
        "table again from a spreadsheet."
    )


def _last_header(
    path: Path,
    lines: Sequence[str],
    separator: str,
    is_header: Callable[[list[str]], bool],
) -> tuple[int, list[str]] | None:
    """Return the last acceptable row before the data, and so pass over titles."""
    found = None
    for number, line in enumerate(lines, 1):
        for _, cells in split_rows(path, [line], separator):
            if is_header(cells) and not (found and _is_sparse_row(cells, found[1])):
                found = number, cells
            elif found and len(cells) <= len(found[1]) and any(map(is_number, cells)):
                return found
    return found


def _is_sparse_row(cells: list[str], header: list[str]) -> bool:
    """Tell a row of data that lacks its numbers from a second try at a header."""
    return len(cells) <= len(header) and cells.count("") > header.count("")


def read_bids_table(
    path: Path, lines: Sequence[str], required: Sequence[str], *, numeric: bool = False
) -> Table | None:
    """Return the table if it keeps to BIDS's rules, and otherwise None.

    The first line is the header and has the ``required`` columns, which hold numbers
    if ``numeric`` is set. Each further line is one row, with a cell for each column.
    """
    header = [_unquoted(cell) for cell in lines[0].split("\t")]
    if not set(required) <= set(header):
        return None
    numbered = [(n, line) for n, line in enumerate(lines, 1) if n > 1 and line.strip()]
    rows = [_cells(path, line, len(header)) for _, line in numbered]
    if not rows or any(len(row) != len(header) for row in rows):
        return None
    cells = np.array(rows, StringDType())
    for name in required if numeric else ():
        if not all(map(_BIDS_NUMBER.fullmatch, cells[:, header.index(name)])):
            return None
    absent = tuple(
        word
        for word in MISSING
        if word not in _MISSING_OR_NAME
        or any(word in column and _are_numbers(column) for column in map(set, cells.T))
    )
    numbers = np.array([number for number, _ in numbered])
    return Table(path, header, cells, numbers, "\t", absent, decimal_points=True)


def _cells(path: Path, line: str, width: int) -> list[str]:
    cells = line.split("\t")
    if len(cells) <= width:
        return [_unquoted(cell) for cell in cells]
    # BIDS allows a tab inside quotation marks.
    return [cell for _, row in split_rows(path, [line], "\t") for cell in row]


def _unquoted(cell: str) -> str:
    quoted = _QUOTED.fullmatch(cell.strip())
    return (quoted[1].replace('""', '"') if quoted else cell).strip()


def _are_numbers(cells: set[str]) -> bool:
    filled = cells - set(MISSING)
    return all(map(_BIDS_NUMBER.fullmatch, filled))


def simplify(name: str) -> str:
    """Return a name in lower case, with ``_`` between its words."""
    name = re.sub("[µμ]", "u", name.casefold())
    return "_".join(re.findall(r"[^\W_]+", name))


def is_number(cell: str) -> bool:
    """Tell whether a cell is written as a number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def to_number(cell: str, decimal_mark: str) -> float:
    """Read a number that may have grouped thousands; NaN if it is none."""
    whole, mark, fraction = cell.replace("−", "-").partition(decimal_mark)
    grouping = r"'\s" + ("," if decimal_mark == "." else ".")
    if not whole.isdigit() and re.fullmatch(_GROUPED.format(grouping), whole):
        whole = re.sub(f"[{grouping}]", "", whole)
    if "." in whole:
        return np.nan
    try:
        return float(f"{whole}.{fraction}" if mark else whole)
    except ValueError:
        return np.nan


def split_time_unit(name: str) -> tuple[str, str | None]:
    """Split a header such as ``Onset (ms)`` into ``onset`` and ``ms``."""
    name = simplify(name)
    for unit, spellings in _TIME_UNITS.items():
        if match := re.fullmatch(rf"(.+?)(?:_in)?_(?:{spellings})", name):
            return match[1], unit
    return name, None


def voltage_unit(text: str) -> str | None:
    """Return the key of `VOLTS_PER_UNIT` that a text spells, if any.

    Examples
    --------
    >>> voltage_unit("[µV]"), voltage_unit("millivolts"), voltage_unit("g")
    ('uv', 'mv', None)
    """
    text = simplify(text)
    if spelled := _SPELLED_OUT.fullmatch(text):
        return _PREFIXES[spelled[1]] + "v"
    return text if text in VOLTS_PER_UNIT else None


def is_unit(cell: str) -> bool:
    """Tell whether a cell is a unit of voltage or time, and nothing else."""
    stem, unit = split_time_unit(f"x {cell}")
    return bool(voltage_unit(cell) or (stem == "x" and unit))


def with_units_in_header(table: Table) -> Table:
    """Move a first row of units, such as ``s, uV, -``, into the header."""
    if len(table.cells) < 2 or any(map(is_number, table.cells[0])):
        return table
    cells = table.cells[0].tolist()
    with_unit = [i for i, cell in enumerate(cells) if is_unit(cell)]
    with_unit = [i for i in with_unit if table.has_numbers(i)]
    if not with_unit:
        return table
    header = list(table.header)
    for i in with_unit:
        if not simplify(header[i]).endswith(f"_{simplify(cells[i])}"):
            header[i] += f" ({cells[i].strip('()[]')})"
    return replace(table.select(np.arange(1, len(table.cells))), header=header)


def clock_seconds(table: Table, column: int) -> FloatArray | None:
    """Read ISO dates with times as seconds since 1970, or times of day since midnight.

    Return None for a column of anything else. Empty cells give NaN.
    """
    filled = ~table.missing(column)
    if not filled.any():
        return None
    cells = pd.Series(
        np.strings.replace(table.cells[filled, column], ",", ".").tolist()
    )
    if dated := _DATE_AND_TIME.fullmatch(cells[0]):
        moments = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
        elapsed = moments - pd.Timestamp(0, tz="UTC")
    elif _TIME_OF_DAY.fullmatch(cells[0]):
        elapsed = pd.to_timedelta(cells, errors="coerce")
    else:
        return None
    for row in np.flatnonzero(filled)[elapsed.isna().to_numpy()][:1]:
        table.refuse(row, column, "is not a time; correct it or remove the row")
    known = elapsed.dt.total_seconds().to_numpy()
    seconds = np.full(len(filled), np.nan)
    seconds[filled] = known if dated else np.unwrap(known, period=_DAY)
    return seconds
