"""Giving each waveform of a file its level, stimulus, ear, subject and visit."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from ...core.exceptions import RecordingWarning
from ...core.types import FloatArray
from ...core.wording import quoted, setting
from ...io.levels.conditions import (
    CLICK,
    Condition,
    Stimulus,
    cell_value,
    event_condition,
    file_condition,
    stimulus_name,
)
from ...io.levels.formats import PLAIN
from ...io.levels.study_table import StudyTable
from ...io.vendors.averages import Average

# SigGen gives every stimulus a frequency, and some laboratories write this for a click.
# It is a tone only beside other tones as low as the second.
_CLICK_CODE, _LOW_TONE = 100.0, 500.0


class Label(NamedTuple):
    """A condition, whatever else is known of its stimulus, and the user's own cells."""

    condition: Condition
    variant: str
    others: tuple[tuple[str, str], ...]


@dataclass(frozen=True, eq=False)
class Labelled:
    """One channel's response to one condition in one file.

    ``data`` is an Evoked, or Responses of which this is ``response``. ``halves`` are
    its waveforms from separate sweeps. ``rate`` is in sounds a second.
    """

    data: Any
    label: Label
    channel: str
    path: Path
    system: str
    response: str | None = None
    date: datetime | None = None
    rate: float | None = None
    halves: Sequence[FloatArray] = ()

    @property
    def condition(self) -> Condition:
        """What was played to whom."""
        return self.label.condition

    @property
    def evoked(self) -> Any:
        """The waveform, perhaps among other channels'."""
        return self.data if self.response is None else self.data[self.response]

    @property
    def waveform(self) -> FloatArray:
        """The samples of this channel."""
        row = 0 if self.response is None else self.evoked.ch_names.index(self.channel)
        return self.evoked.data[row]

    def at_visit(self, visit: str | None) -> Labelled:
        """Return this with another visit."""
        condition = replace(self.condition, visit=visit)
        return replace(self, label=self.label._replace(condition=condition))


class EventType(NamedTuple):
    """An event's name, then any code, and what the sweeps' metadata say of it."""

    names: tuple[str, ...]
    stated: Condition = Condition()


@dataclass
class Labeller:
    """A file, the user's rows and subject for it, and notes on what was decided.

    The table outranks what the file states, and that outranks the file's name.
    """

    path: Path
    table: StudyTable
    subject: str | None
    notes: list[str] = field(default_factory=list)

    def _named(self, stated: Condition) -> Condition:
        named = file_condition(self.path.name).over(Condition(subject=self.subject))
        return stated.over(named)

    def of_averages(self, averages: Sequence[Average], system: str) -> list[Label]:
        """Label an export's waveforms. A row's ``event`` may name one's stimulus."""
        stated = [self._named(_stated(average)) for average in averages]
        subjects = {average.subject for average in averages if average.subject}
        tones = {one.frequency for one in averages if one.frequency}
        is_code = system in ("TDT", PLAIN) and not any(
            _CLICK_CODE != tone <= _LOW_TONE for tone in tones
        )
        labels, shared = [], {}
        for average, own in zip(averages, stated, strict=True):
            key = own.subject, own.stimulus
            if key not in shared:
                table = self.table.of_subject(own.subject, subjects)
                alike = [one for one in stated if one.subject == own.subject]
                self._check_one(table.lookup()[0], alike, "level", "stimulus")
                names = [stimulus_name(own.stimulus or CLICK)]
                shared[key] = table.lookup(names)
            given, others = shared[key]
            if is_code and own.stimulus == _CLICK_CODE and given.stimulus is None:
                own = replace(own, stimulus=CLICK)
                self.notes.append(
                    "The frequency 100 is taken for a click. If it is a tone, give "
                    f"{setting('table')} a row with 100 Hz as event and as frequency."
                )
            # A vendor's file states any tone, but a plain table need not.
            usual = Condition(stimulus=None if system == PLAIN else CLICK)
            condition = given.over(own).over(usual)
            labels.append(Label(condition, average.variant, tuple(others.items())))
        return labels

    def of_events(
        self, events: Sequence[EventType], subject: str | None
    ) -> list[Label | None]:
        """Return each event's label, or None if it has no level."""
        table = self.table
        unlisted = [
            stated.over(event_condition(names[0])[0])
            for names, stated in events
            if not table.lists_event(names)
        ]
        self._check_one(table.lookup()[0], unlisted, "level")
        found, is_sound = [], []
        for names, stated in events:
            named, variant = event_condition(names[0])
            own, is_listed = stated.over(named), table.lists_event(names)
            is_sound.append(is_listed or own.level is not None)
            given, others = table.lookup(names)
            condition = given.over(own).over(self._named(Condition(subject=subject)))
            if stated.level is not None or len(events) == 1:
                variant = re.sub(r"\d", "", variant).strip()  # numbers code the level
            variant = "" if is_listed else variant
            found.append(Label(condition, variant, tuple(others.items())))
        if not any(is_sound):  # the level is the file's
            is_sound = [one.condition.stimulus is not None for one in found]
            is_sound = is_sound if any(is_sound) else [True] * len(found)
        kept = [
            one if sound and one.condition.level is not None else None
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
                f"{self.path} gives no level for its events, {quoted(lacking)}. "
                + remedy
            )
        if lacking:
            cause = f"Events of {quoted(lacking)} have no level, and are left out."
            warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
        return kept

    def _check_one(
        self, given: Condition, stated: Sequence[Condition], *fields: str
    ) -> None:
        """Refuse a table's single level or stimulus for a file that holds several."""
        for name in fields:
            count = len({getattr(one, name) for one in stated} - {None})
            if getattr(given, name) is not None and count > 1:
                raise ValueError(
                    f"{self.table.path} gives one {name} to all of {self.path.name}, "
                    f"which holds {count}. Leave that cell empty, or name one as event."
                )


def _stated(average: Average) -> Condition:
    """Return what an export says of a waveform. Only plain tables name a click."""
    stimulus: Stimulus | None = average.sound
    if average.frequency:  # to six digits, so that a float32 and its text are one tone
        stimulus = float(f"{average.frequency:g}")
    elif average.header.get("Stimulus") == stimulus_name(CLICK):
        stimulus = CLICK
    visit = cell_value("visit", average.header.get("Visit", ""))
    return Condition(average.level, stimulus, average.ear, average.subject, visit)
