"""The level, frequency, ear and subject that a name or a user's table gives."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from ..text.tables import MISSING, Table, find_table, simplify
from ..text.text_files import from_text, read_lines
from ..vendors.averages import ear_named

CLICK = 0.0  # the frequency that stands for a click
_UNSTATED = "unstated"
_LOWEST_TONE = 100  # Hz; a smaller number is in kilohertz, or is a stimulus rate

_NUMBER = r"\d+(?:[.,]\d+)?"
# A hyphen straight after a word or number joins, as in 8kHz-40dB, and is no minus.
_SIGNED = rf"(?:(?<![^\W_])[-−])?{_NUMBER}"
_LEVEL = re.compile(rf"({_SIGNED})[ _]?db|level[ _=:-]*?({_SIGNED})")
_FREQUENCY = re.compile(rf"({_NUMBER})(?:[ _]?(k?)hz|(k)(?![a-z]))")
_SILENCE = r"silen(ce|t)|control|no_?(sound|stim\w*)"
_POLARITY = r"pos(itive)?|neg(ative)?|rar(efaction)?|con(d|densation)?|alt(ernating)?"
_COLUMNS = {
    "level": r"(sound_|stim(ulus)?_)?(level|intensity|spl|db)(_in)?(_?db)?(_?[a-z]*[hps]l)?",  # noqa: E501
    "frequency": r"(tone_|stim(ulus)?_)?freq(uency)?(_in)?(_?k?hz)?",
    "ear": r"ear|side",
    "subject": r"(subject|animal|participant|patient)(_id)?",
    "file": r"(file|recording|path)(_?name)?",
    "event": r"(event|trigger|marker)(_?(name|id|code|type))?|code|trial_type",
}
_KEY_COLUMNS = {"file", "event"}


@dataclass(frozen=True)
class Condition:
    """What was played to whom; None where that is not known.

    ``level`` is in dB, and ``-inf`` without sound. ``frequency`` is in hertz, and
    `CLICK` for a click.
    """

    level: float | None = None
    frequency: float | None = None
    ear: str | None = None
    subject: str | None = None

    def over(self, other: Condition) -> Condition:
        """Return this condition, with its gaps filled from another."""
        known = {key: value for key, value in vars(self).items() if value is not None}
        return replace(other, **known)


def stimulus_name(frequency: float | None) -> str:
    """Return ``8 kHz``, ``500 Hz``, ``click`` or ``unstated``."""
    if not frequency:
        return _UNSTATED if frequency is None else "click"
    return f"{frequency / 1e3:g} kHz" if frequency >= 1e3 else f"{frequency:g} Hz"


def event_condition(name: str) -> tuple[Condition, str]:
    """Return what an event's name says, and its other words apart from polarity.

    Examples
    --------
    >>> event_condition("8kHz/40dB/L/masked")
    (Condition(level=40.0, frequency=8000.0, ear='left', subject=None), 'masked')
    """
    found, words = _parse_name(name, shortest_ear=1)
    if found.level is None and re.search(rf"(^|_)({_SILENCE})($|_)", simplify(name)):
        found = replace(found, level=-math.inf)
    return found, " ".join(w for w in words if not re.fullmatch(_POLARITY, w))


def file_condition(name: str) -> Condition:
    """Return what a file's name says. One letter there is too little for an ear."""
    subject = re.search(r"(?:^|_)sub-([^\W_]+)", name)
    return replace(_parse_name(name, shortest_ear=4)[0], subject=subject and subject[1])


def _parse_name(name: str, shortest_ear: int) -> tuple[Condition, list[str]]:
    """Read a name. Two levels in it, as of a tone and its masker, give none."""
    text = name.casefold()
    levels = {_number(a or b) for a, b in _LEVEL.findall(text)}
    tones = set()

    def take_tone(match: re.Match[str]) -> str:
        hertz = _number(match[1]) * (1e3 if match[2] or match[3] else 1)
        if hertz < _LOWEST_TONE:
            return match[0]
        tones.add(round(hertz, 6))
        return " "

    words = simplify(_FREQUENCY.sub(take_tone, _LEVEL.sub(" ", text))).split("_")
    tones |= {CLICK for word in words if word in ("click", "clicks")}
    ears = {w: ear for w in words if len(w) >= shortest_ear and (ear := ear_named(w))}
    ears.pop("b", None)  # as likely a group or a buffer
    others = [w for w in words if w not in (*ears, "click", "clicks", "ear", "")]
    level, tone, ear = (
        next(iter(found)) if len(found) == 1 else None
        for found in list[set[Any]]([levels, tones, set(ears.values())])
    )
    return Condition(level, tone, ear), others


def _number(text: str) -> float:
    return float(text.replace(",", ".").replace("−", "-"))


@dataclass(frozen=True)
class ConditionRow:
    """One row. An empty ``file`` or ``event`` stands for all of them."""

    line: int
    file: str
    event: str
    condition: Condition

    def names_file(self, path: Path) -> bool:
        """Tell whether the row gives the end of this path, with or without suffix."""
        wanted = self.file.replace("\\", "/").casefold().removeprefix("./")
        whole = path.absolute().as_posix().casefold()
        bare = re.sub(r"([-_](epo|raw|eeg))?\.\w+(\.gz)?$", "", whole)
        return not wanted or any(
            f"/{form}".endswith(f"/{wanted}") or fnmatchcase(form, f"*/{wanted}")
            for form in (whole, whole.rpartition(".")[0], bare)
        )


@dataclass
class ConditionTable:
    """The rows of a table, and the lines of those that have been used."""

    path: Path | None = None
    rows: Sequence[ConditionRow] = ()
    used: set[int] = dataclasses.field(default_factory=set)

    def lookup(self, path: Path, names: Sequence[str] = ()) -> Condition:
        """Return what the table says of a file, or of an event with these names in it.

        A row for both a file and an event outranks one for the event alone, and that
        one for the file alone.
        """
        events = {"", *map(_event_key, names)}
        ranks: dict[tuple[bool, bool], Condition] = {}
        for row in self.rows:
            if _event_key(row.event) not in events or not row.names_file(path):
                continue
            self.used.add(row.line)
            rank = bool(row.event), bool(row.file)
            other = ranks.get(rank, Condition())
            if row.condition.over(other) != other.over(row.condition):
                raise ValueError(
                    f"{self.path}, line {row.line}: an earlier row says otherwise of "
                    f"{row.event or path.name!r}. Remove one of them."
                )
            ranks[rank] = row.condition.over(other)
        found = Condition()
        for rank in sorted(ranks):
            found = ranks[rank].over(found)
        return found

    def lists_event(self, path: Path, names: Sequence[str]) -> bool:
        """Tell whether a row names this very event."""
        events = set(map(_event_key, names))
        return any(
            row.event and _event_key(row.event) in events and row.names_file(path)
            for row in self.rows
        )


def read_condition_table(path: Path) -> ConditionTable:
    """Read a table that has ``file`` or ``event``, and fields of `Condition`."""

    def is_header(cells: list[str]) -> bool:
        fields = set(map(_column_field, cells)) - {None}
        return bool(fields & _KEY_COLUMNS and fields - _KEY_COLUMNS)

    table = find_table(path, read_lines(path), is_header)
    if table is None or not len(table.cells):
        raise ValueError(
            f"{path} is not a table of levels. It needs a header with 'file' or "
            "'event' and any of 'level', 'frequency', 'ear' and 'subject', and rows "
            "under it."
        )
    columns = find_columns(table.header, path)
    rows = []
    for row, line in enumerate(table.lines):
        file, event = (
            from_text(table.cells[row, columns[key]]) if key in columns else ""
            for key in ("file", "event")
        )
        condition = row_condition(table, row, columns)
        if not (file or event) and condition != Condition():
            raise ValueError(
                f"{path}, line {line}: the row names no file or event. Fill that in, "
                "or write * as the file to mean all of them."
            )
        rows.append(ConditionRow(int(line), file, event, condition))
    return ConditionTable(path, rows)


def row_condition(table: Table, row: int, columns: Mapping[str, int]) -> Condition:
    """Return the condition in a row, or point at the cell that is wrong."""
    values = {}
    for name in vars(Condition()).keys() & columns.keys():
        column = columns[name]
        try:
            cell = from_text(table.cells[row, column])
            values[name] = cell_value(name, cell, table.header[column])
        except ValueError as error:
            table.refuse(row, column, str(error))
    return Condition(**values)


def find_columns(header: Sequence[str], source: object) -> dict[str, int]:
    """Return the place of each column that is named like one of a condition's."""
    found = {}
    for field in _COLUMNS:
        places = [i for i, name in enumerate(header) if _column_field(name) == field]
        if len(places) > 1:
            names = " and ".join(repr(header[i]) for i in places)
            raise ValueError(f"{source}: {names} both give the {field}. Rename one.")
        if places:
            found[field] = places[0]
    return found


def _column_field(name: str) -> str | None:
    """Return the field that a column's name stands for, if any."""
    word = simplify(name)
    return next((k for k, names in _COLUMNS.items() if re.fullmatch(names, word)), None)


def cell_value(field: str, cell: str, column: str = "") -> Any:
    """Return a cell as a field of `Condition`, or None if it is empty.

    A `ValueError` says what was expected, to follow the cell's description.
    """
    if cell.strip() in (*MISSING, "None", "<NA>", _UNSTATED):
        return None
    readers: dict[str, tuple[Callable[[str], Any], str]] = {
        "level": (_level, "a level such as 40, or 'silence'"),
        "frequency": (
            lambda text: _frequency(text, "khz" in simplify(column)),
            "a frequency such as 8000 or '8 kHz', or 'click'",
        ),
        "ear": (ear_named, "'left', 'right' or 'both'"),
        "subject": (str, ""),
    }
    read, expected = readers[field]
    if (value := read(cell.strip())) is None:
        raise ValueError(f"is not {expected}")
    return value


def _level(text: str) -> float | None:
    text = text.casefold().lstrip("'")
    if re.fullmatch(_SILENCE, simplify(text)) or re.fullmatch(r"[-−]inf\w*", text):
        return -math.inf
    match = re.fullmatch(rf"([-+−]?{_NUMBER}(?:e[-+]?\d+)?)\s*(db[a-z ]*)?", text)
    return _number(match[1]) if match else None


def _frequency(text: str, in_khz: bool) -> float | None:
    text = text.casefold()
    if text in ("click", "clicks"):
        return CLICK
    text = re.sub(r"(?<=\d)['\s](?=\d{3})", "", text)
    text = re.sub(r"(?<=\d)[.,](\d{3})(?=[.,]\d)", r"\1", text)
    match = re.fullmatch(rf"({_NUMBER}(?:e[-+]?\d+)?)\s*(k?)(hz)?", text)
    if not match:
        return None
    # So 8,000 is 8 kHz, whether its comma sets off decimals or thousands.
    value = _number(match[1])
    in_khz = bool(match[2]) or value < _LOWEST_TONE or (in_khz and not match[3])
    return round(value * (1e3 if in_khz else 1), 6)


def _event_key(name: str) -> str:
    """Return one spelling of 3, 3.0 and BrainVision's 'Stimulus/S  3'."""
    name = " ".join(name.casefold().split())
    code = re.fullmatch(r"(?:stimulus/)?s? ?(\d+)(?:[.,]0*)?", name)
    return str(int(code[1])) if code else name
