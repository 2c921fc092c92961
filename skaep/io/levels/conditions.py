"""What was played to whom, as a name or the cell of a table gives it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from ..text.tables import MISSING, Table, simplify
from ..text.text_files import from_text
from ..vendors.averages import ear_named, sound_named

Stimulus: TypeAlias = float | str  # a tone in hertz, `CLICK`, or another sound's name
CLICK = 0.0
_UNSTATED = "unstated"
_LOWEST_TONE = 100  # Hz; a smaller number is in kilohertz, or is a stimulus rate

_NUMBER = r"\d+(?:[.,]\d+)?"
# A hyphen straight after a word or number joins, as in 8kHz-40dB, and is no minus.
_SIGNED = rf"(?:(?<![^\W_])[-−])?{_NUMBER}"
_LEVEL = re.compile(rf"({_SIGNED})[ _]?db|level[ _=:-]*?({_SIGNED})")
_FREQUENCY = re.compile(rf"({_NUMBER})(?:[ _]?(k?)hz|(k)(?![a-z]))")
_SILENCE = r"silen(ce|t)|control|no_?(sound|stim\w*)"
_POLARITY = r"pos(itive)?|neg(ative)?|rar(efaction)?|con(d|densation)?|alt(ernating)?"
# In a file's name, "noise" is more often the exposure than the sound that was played.
_SOUND_IN_FILE_NAME = r"chirp|noise[ _-]?burst"
_COLUMNS = {
    "level": r"(sound_|stim(ulus)?_)?(level|intensity|spl|db)(_in)?(_?db)?(_?[a-z]*[hps]l)?",  # noqa: E501
    "stimulus": r"(tone_|stim(ulus)?_)?freq(uency)?(_in)?(_?k?hz)?",
    "ear": r"ear|side",
    "subject": r"(subject|animal|participant|patient)(_id)?",
    "visit": r"visit(_(id|name|no|number))?",
    "file": r"(file|recording|path)(_?name)?",
    "event": r"(event|trigger|marker)(_?(name|id|code|type))?|code|trial_type",
}


@dataclass(frozen=True)
class Condition:
    """What was played to whom; None where that is not known.

    ``level`` is in dB, and ``-inf`` without sound.
    """

    level: float | None = None
    stimulus: Stimulus | None = None
    ear: str | None = None
    subject: str | None = None
    visit: str | None = None

    def over(self, other: Condition) -> Condition:
        """Return this condition, with its gaps filled from another."""
        known = {key: value for key, value in vars(self).items() if value is not None}
        return replace(other, **known)


def stimulus_name(stimulus: Stimulus | None) -> str:
    """Return ``8 kHz``, ``500 Hz``, ``click``, another sound, or ``unstated``."""
    if isinstance(stimulus, str):
        return stimulus
    if not stimulus:
        return _UNSTATED if stimulus is None else "click"
    return f"{stimulus / 1e3:g} kHz" if stimulus >= 1e3 else f"{stimulus:g} Hz"


def frequency_of(stimulus: Stimulus | None) -> float | None:
    """Return a tone's frequency in hertz, and None for any other sound."""
    return None if isinstance(stimulus, str) else stimulus or None


def same_name(text: str | None) -> str:
    """Return a name as a spreadsheet leaves it, which turns subject 007 into 7."""
    text = " ".join((text or "").casefold().split())
    is_whole = re.fullmatch(r"0*(\d+)([.,]0*)?", text)
    return is_whole[1] if is_whole else text


def event_condition(name: str) -> tuple[Condition, str]:
    """Return what an event's name says, and its other words apart from polarity.

    Examples
    --------
    >>> found, others = event_condition("8kHz/40dB/L/masked")
    >>> found.level, found.stimulus, found.ear, others
    (40.0, 8000.0, 'left', 'masked')
    """
    found, words = _parse_name(name, shortest_ear=1)
    if found.level is None and re.search(rf"(^|_)({_SILENCE})($|_)", simplify(name)):
        found = replace(found, level=-math.inf)
    if found.stimulus is None:
        sounds = filter(None, map(sound_named, re.split(r"[/\s]", name)))
        found = replace(found, stimulus=next(sounds, None))
    return found, " ".join(w for w in words if not re.fullmatch(_POLARITY, w))


def file_condition(name: str) -> Condition:
    """Return what a file's name says. One letter there is too little for an ear."""
    subject, visit = (
        re.search(rf"(?:^|_){key}-([^\W_]+)", name) for key in ("sub", "ses")
    )
    sound = re.search(_SOUND_IN_FILE_NAME, name, re.IGNORECASE)
    others = Condition(
        stimulus=sound and sound_named(sound[0]),
        subject=subject and subject[1],
        visit=visit and visit[1],
    )
    return _parse_name(name, shortest_ear=4)[0].over(others)


def _parse_name(name: str, shortest_ear: int) -> tuple[Condition, list[str]]:
    """Read a name. Two levels in it, as of a tone and its masker, give none."""
    text = " ".join(name.casefold().split())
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
        places = [i for i, name in enumerate(header) if column_field(name) == field]
        if len(places) > 1:
            names = " and ".join(repr(header[i]) for i in places)
            raise ValueError(f"{source}: {names} both give the {field}. Rename one.")
        if places:
            found[field] = places[0]
    return found


def column_field(name: str) -> str | None:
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
        "stimulus": (
            lambda text: _stimulus(text, "khz" in simplify(column)),
            "a frequency such as 8000 or '8 kHz', or 'click', 'chirp' or 'noise'",
        ),
        "ear": (ear_named, "'left', 'right' or 'both'"),
        "subject": (str, ""),
        "visit": (str, ""),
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


def _stimulus(text: str, in_khz: bool) -> Stimulus | None:
    if sound := sound_named(text):
        return sound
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
