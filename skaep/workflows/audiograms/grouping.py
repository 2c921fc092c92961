"""Sorting labelled responses into level series."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ...core.exceptions import RecordingWarning
from ...core.wording import quoted, setting
from ...io.levels.conditions import stimulus_name
from .labelling import Labelled

_MOST_SERIES = 200  # beyond this, one figure and one report are of no use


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
