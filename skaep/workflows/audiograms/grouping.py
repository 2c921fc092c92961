"""Sorting labelled responses into level series, and warning of doubtful mixtures."""

from __future__ import annotations

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence

from ...core.exceptions import RecordingWarning
from ...core.wording import quoted, setting
from ...io.levels.conditions import frequency_of, stimulus_name
from ...io.levels.records import SeriesKey, titles
from ...io.levels.study_table import StudyTable
from .labelling import Labelled
from .visits import in_order, with_visits

_MOST_SERIES = 3000  # each takes a megabyte or so of memory


def group_series(
    items: Sequence[Labelled], table: StudyTable, notes: list[str]
) -> dict[SeriesKey, list[Labelled]]:
    """Return each series' responses, by subject and then by visit."""
    items = with_visits(_without_copies(items), notes)
    groups: dict[SeriesKey, list[Labelled]] = defaultdict(list)
    controls = defaultdict(list)
    for item in items:
        about = item.condition
        key = SeriesKey(
            about.subject, item.channel, about.ear, about.stimulus, about.visit
        )
        if about.level == -math.inf:
            controls[key.subject, key.channel, key.visit].append((key, item))
        else:
            groups[key].append(item)
    if not groups:
        raise ValueError("The files hold only controls without sound.")
    if len(groups) > _MOST_SERIES:
        raise ValueError(
            f"The files hold {len(groups):,} level series, past the limit of "
            f"{_MOST_SERIES:,}. Give those of fewer subjects at a time."
        )
    _check_subjects(items)
    for (key, group), title in zip(groups.items(), titles(list(groups)), strict=True):
        notes += _check_mixture(title, key, group)
        # Silence has no stimulus or ear, so it serves all the series of a visit.
        group += [
            item
            for own, item in controls[key.subject, key.channel, key.visit]
            if own.ear in (None, key.ear) and own.stimulus in (None, key.stimulus)
        ]
    visits = {visit: rank for rank, visit in enumerate(in_order(items, table))}

    def order(key: SeriesKey) -> tuple[object, ...]:
        sound = frequency_of(key.stimulus) or math.inf, stimulus_name(key.stimulus)
        who = key.subject or "", visits[key.visit]
        return *who, key.channel, key.ear or "", *sound

    return {key: groups[key] for key in sorted(groups, key=order)}


def _without_copies(items: Sequence[Labelled]) -> list[Labelled]:
    """Drop a waveform that was exported twice: the pair would seem free of noise."""
    unique: dict[object, Labelled] = {}
    for item in items:
        unique.setdefault((item.condition, item.channel, item.waveform.tobytes()), item)
    return list(unique.values())


def _check_subjects(items: Sequence[Labelled]) -> None:
    """Warn of subjects that have no name, or whose names seem to be mistyped."""
    table = setting("table")
    unnamed = [item for item in items if item.condition.subject is None]
    if len({item.path.parent for item in unnamed}) > 1 or _recur(unnamed):
        paths = quoted(sorted({str(item.path) for item in unnamed}), 6)
        cause = f"{paths} name no subject, and are taken for recordings of one."
        remedy = (
            f"If they are, name it with {setting('subject')}. If not, give each file "
            f"its subject in {table}."
        )
        warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
    names = sorted({item.condition.subject or "" for item in items} - {""})
    spellings = defaultdict(list)
    bare = {name: re.sub(r"[\W_]", "", name.casefold()) for name in names}
    for name, word in bare.items():
        # A letter for the sex may be left off at one visit.
        number = re.sub(r"(?<=\d)[a-z]$", "", word)
        spellings[number if number in bare.values() else word].append(name)
    if alike := [" and ".join(map(repr, x)) for x in spellings.values() if len(x) > 1]:
        cause = f"These subjects are kept apart, but may be one: {'; '.join(alike)}."
        remedy = f"If so, give their files one subject in {table}."
        warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)


def _recur(items: Sequence[Labelled]) -> bool:
    """Tell whether several files hold the same level of the same series."""
    places = {(item.condition, item.channel, item.path) for item in items}
    return len(places) > len({place[:2] for place in places})


def _check_mixture(title: str, key: SeriesKey, group: Sequence[Labelled]) -> list[str]:
    """Warn of what may not belong in one series, and return notes on the rest."""
    table = setting("table")
    variants = {item.label.variant for item in group}
    if len(rates := {item.rate for item in group if item.response is None}) > 1:
        variants = {f"{rate:g} a second" if rate else "" for rate in rates}
    if len(variants) > 1:
        cause = f"{title}: {quoted(sorted(variants))} are taken as one stimulus."
        remedy = f"If they differ, analyse them apart, or label them with {table}."
        warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
    if not _recur(group):
        return []
    names = quoted(sorted({item.path.name for item in group}))
    cells = {cell for item in group for cell in item.label.others}
    columns = [name for name, _ in cells]
    if differing := sorted({name for name in columns if columns.count(name) > 1}):
        cause = f"{title}: {names} differ in {quoted(differing)}, but are combined."
        remedy = f"To keep them apart, give each a visit in {table}."
        warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
        return []
    note = f"{title}: levels that recur in {names} are combined, as one visit."
    return [note] if key.subject else []
