"""Giving each waveform its level, frequency, ear and subject, and so its series."""

from __future__ import annotations

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ...core.exceptions import RecordingWarning
from ...core.wording import quoted, setting
from ...io.levels.conditions import (
    Condition,
    ConditionTable,
    event_condition,
    file_condition,
    stimulus_name,
)

_MOST_SERIES = 200  # beyond this, one figure and one report are of no use


@dataclass(frozen=True, eq=False)
class Labelled:
    """One channel's response to one condition in one file.

    ``data`` is an Evoked, or Responses of which this is ``response``. ``variant`` is
    whatever else is known of the stimulus, such as its rate.
    """

    data: Any
    condition: Condition
    channel: str
    path: Path
    system: str
    variant: str = ""
    response: str | None = None

    @property
    def evoked(self) -> Any:
        """The waveform, perhaps among other channels'."""
        return self.data if self.response is None else self.data[self.response]


class EventType(NamedTuple):
    """An event's name, then any code, and what the sweeps' metadata say of it."""

    names: tuple[str, ...]
    stated: Condition = Condition()


@dataclass
class Labeller:
    """The user's table and subject, with notes on what was decided."""

    table: ConditionTable
    subject: str | None
    notes: list[str] = field(default_factory=list)

    def of_file(self, path: Path, stated: Condition) -> Condition:
        """Fill the gaps in what a file states from its name and the given subject."""
        named = file_condition(path.name).over(Condition(subject=self.subject))
        return stated.over(named)

    def of_events(
        self, path: Path, events: Sequence[EventType], subject: str | None
    ) -> list[tuple[Condition, str] | None]:
        """Return each event's condition and variant, or None if it has no level."""
        if self.table.lookup(path).level is not None:
            levels = {
                stated.over(event_condition(names[0])[0]).level
                for names, stated in events
                if not self.table.lists_event(path, names)
            }
            self.check_one_level(path, levels - {None})
        found, is_sound = [], []
        for names, stated in events:
            named, variant = event_condition(names[0])
            own, is_listed = stated.over(named), self.table.lists_event(path, names)
            is_sound.append(is_listed or own.level is not None)
            condition = self.table.lookup(path, names).over(own)
            condition = condition.over(self.of_file(path, Condition(subject=subject)))
            if stated.level is not None or len(events) == 1:
                variant = re.sub(r"\d", "", variant).strip()  # numbers code the level
            found.append((condition, "" if is_listed else variant))
        if not any(is_sound):  # the level is the file's
            is_sound = [c.frequency is not None for c, _ in found]
            is_sound = is_sound if any(is_sound) else [True] * len(found)
        kept = [
            one if sound and one[0].level is not None else None
            for one, sound in zip(found, is_sound, strict=True)
        ]
        pairs = zip(events, kept, strict=True)
        lacking = list(dict.fromkeys(e.names[0] for e, one in pairs if one is None))
        remedy = (
            f"Name events like '8kHz/40dB', or give {setting('table')} a CSV file with "
            "the columns file or event, level, frequency and ear."
        )
        if not any(kept):
            raise ValueError(
                f"{path} gives no level for its events, {quoted(lacking)}. {remedy}"
            )
        if lacking:
            cause = f"Events of {quoted(lacking)} have no level, and are left out."
            warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
        return kept

    def check_one_level(self, path: Path, levels: set[Any]) -> None:
        """Refuse a table's single level for a file that holds several."""
        if len(levels) > 1:
            raise ValueError(
                f"{self.table.path} gives one level to all of {path.name}, which holds "
                f"{len(levels)} levels. Leave that cell empty."
            )

    def check_table_used(self, paths: Sequence[Path]) -> None:
        """Warn of rows that look mistyped; a whole study's table may have spares."""
        rows = self.table.rows
        all_listed = all(any(r.file and r.names_file(p) for r in rows) for p in paths)
        unused = [
            row.event or row.file
            for row in rows
            if row.line not in self.table.used
            and (not all_listed or any(map(row.names_file, paths)))
        ]
        if unused:
            cause = f"{self.table.path} lists {quoted(unused)}, which no file matches."
            warnings.warn(RecordingWarning(cause, "Check the spelling."), stacklevel=2)


class SeriesKey(NamedTuple):
    """What a level series holds fixed. A click's ``frequency`` is 0."""

    subject: str | None
    channel: str
    ear: str | None
    frequency: float | None

    def title(self, among: Sequence[SeriesKey]) -> str:
        """Name the series, with its subject and channel if the others' differ."""
        parts = [
            self.owner(among),
            {None: "", "both": "both ears"}.get(self.ear, f"{self.ear} ear"),
            "" if self.frequency is None else stimulus_name(self.frequency),
        ]
        return ", ".join(filter(None, parts)) or "Level series"

    def owner(self, among: Sequence[SeriesKey]) -> str:
        """Name the subject and the channel, as far as the others' differ."""
        parts = []
        if any(key.subject != self.subject for key in among):
            name = self.subject or "unnamed subject"
            parts.append(f"subject {name}" if name.isdigit() else name)
        if any(k.channel != self.channel for k in among if k.subject == self.subject):
            parts.append(f"channel {self.channel}")
        return ", ".join(parts)


def group_series(
    items: Sequence[Labelled], notes: list[str]
) -> dict[SeriesKey, list[Labelled]]:
    """Return each series' responses, and warn of doubtful mixtures."""
    groups: dict[SeriesKey, list[Labelled]] = defaultdict(list)
    controls = []
    for item in _without_copies(items):
        about = item.condition
        key = SeriesKey(about.subject, item.channel, about.ear, about.frequency)
        if about.level == -math.inf:
            controls.append((key, item))
        else:
            groups[key].append(item)
    if not groups:
        raise ValueError("The files hold only controls without sound.")
    if len(groups) > _MOST_SERIES:
        raise ValueError(
            f"The files hold {len(groups)} level series, past the limit of "
            f"{_MOST_SERIES}. Give those of a few subjects at a time."
        )
    for key, group in groups.items():
        notes += _check_mixture(key.title(list(groups)), key, group)
        # Silence has no frequency or ear, so it serves all of a subject's series.
        group += [
            item
            for own, item in controls
            if own[:2] == key[:2]
            and own.ear in (None, key.ear)
            and own.frequency in (None, key.frequency)
        ]
    return {key: groups[key] for key in sorted(groups, key=_order)}


def _order(key: SeriesKey) -> tuple[str, str, str, float]:
    return key.subject or "", key.channel, key.ear or "", key.frequency or math.inf


def _without_copies(items: Sequence[Labelled]) -> list[Labelled]:
    """Drop a waveform that was exported twice: the pair would seem free of noise."""
    unique: dict[object, Labelled] = {}
    for item in items:
        key = item.condition, item.channel, item.evoked.data.tobytes()
        unique.setdefault(key, item)
    return list(unique.values())


def _check_mixture(title: str, key: SeriesKey, group: Sequence[Labelled]) -> list[str]:
    """Warn of what may not belong in one series, and return notes on the rest."""
    table = setting("table")
    if len(variants := sorted({item.variant for item in group})) > 1:
        cause = f"{title}: {quoted(variants)} are taken as one stimulus."
        remedy = f"If they differ, analyse them apart, or label them with {table}."
        warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
    paths = {item.path for item in group}
    repeats = len({(item.path, item.condition.level) for item in group}) > len(
        {item.condition.level for item in group}
    )
    if key.subject is None and (repeats or len({path.parent for path in paths}) > 1):
        cause = (
            f"{quoted(sorted(map(str, paths)))} name no subject, and are pooled as "
            "recordings of one."
        )
        remedy = (
            f"If they are, name it with {setting('subject')}. If not, give each file "
            f"its subject in {table}."
        )
        warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
    elif repeats:
        names = quoted(sorted(path.name for path in paths))
        return [f"{title}: levels that recur in {names} are combined, as one session."]
    return []
