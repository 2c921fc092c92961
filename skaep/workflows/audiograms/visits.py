"""Telling a subject's visits apart, by the files' dates and folders."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import takewhile
from pathlib import Path

from ...core.wording import quoted, setting
from ...io.levels.study_table import StudyTable
from ...io.vendors.averages import NO_YEAR
from .labelling import Labelled

# Shorter than a night, and longer than any pause in a day's work. A gap, and not the
# calendar, since some files keep their time in UTC.
_BETWEEN_VISITS = timedelta(hours=8)
_BASELINE = re.compile(r"(?<![a-z])(pre|before|base ?line)", re.IGNORECASE)
_DATE_LABEL = re.compile(r"(\d{4}-\d\d-\d\d|[A-Z][a-z]{2} \d\d)( \d\d:\d\d)?")
_MONTHS = "JanFebMarAprMayJunJulAugSepOctNovDec"  # strftime's depend on the locale


def with_visits(items: Sequence[Labelled], notes: list[str]) -> list[Labelled]:
    """Give a visit to the responses that have none, if any subject came twice.

    A visit is named after its folder where folders tell visits apart, so that
    subjects share the name, and otherwise after its date.
    """
    subjects = defaultdict(list)
    for item in items:
        if item.condition.visit is None:
            subjects[item.condition.subject].append(item)
    split = [_split(own) for own in subjects.values()]
    if all(len(visits) == 1 for visits in split):
        return list(items)
    by_folder = [_folder_names(visits) for visits in split]
    known = list(dict.fromkeys(name for names in by_folder for name in names))
    named = [item for item in items if item.condition.visit is not None]
    for visits, names in zip(split, by_folder, strict=True):
        if len(visits) == 1:
            folder = f"/{visits[0][0].path.absolute().parent.as_posix()}/"
            names = [name for name in known if f"/{name}/" in folder][-1:]
        for visit, name in zip(visits, names or _date_names(visits), strict=True):
            named += [item.at_visit(name) for item in visit]
    ways = f"folders ({quoted(known)})" if known else "dates"
    notes.append(
        f"Visits are kept apart by the files' {ways}. To name or join them, give "
        f"{setting('table')} a column visit."
    )
    return named


def _split(items: list[Labelled]) -> list[list[Labelled]]:
    """Split one subject's responses by their days, and then by their folders."""
    days: list[list[Labelled]] = []
    latest = None
    for date, item in sorted(
        ((x.date, x) for x in items if x.date), key=lambda x: x[0]
    ):
        if latest is None or date - latest > _BETWEEN_VISITS:
            days.append([])
        days[-1].append(item)
        latest = date
    undated = defaultdict(list)
    for item in items:
        if item.date is None:
            undated[item.path.parent].append(item)
    apart: list[Labelled] = []
    for folder, own in undated.items():
        beside = [day for day in days if any(x.path.parent == folder for x in day)]
        beside = days if len(days) == 1 else beside
        (beside[0] if len(beside) == 1 else apart).extend(own)
    return [visit for day in [*days, apart] if day for visit in _by_folder(day)]


def _by_folder(items: list[Labelled]) -> list[list[Labelled]]:
    """Split at the first depth of folders at which a level of a series recurs."""
    folders = _folders(items)
    for depth in range(1, max(map(len, folders)) + 1):
        places = {
            (item.condition, item.channel, folder[:depth])
            for item, folder in zip(items, folders, strict=True)
        }
        if len(places) > len({place[:2] for place in places}):
            parts = defaultdict(list)
            for item, folder in zip(items, folders, strict=True):
                parts[folder[:depth]].append(item)
            return [visit for part in parts.values() for visit in _by_folder(part)]
    return [items]


def _folders(items: Sequence[Labelled]) -> list[tuple[str, ...]]:
    return [Path(os.path.abspath(item.path)).parent.parts for item in items]  # noqa: PTH100


def _shared(folders: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
    """Return the deepest folder that holds all of these."""
    depths = takewhile(lambda names: len(set(names)) == 1, zip(*folders, strict=False))
    return tuple(names[0] for names in depths)


def _folder_names(visits: list[list[Labelled]]) -> list[str]:
    """Name each visit by the least of its path that differs, if the paths do."""
    folders = [_shared(_folders(visit)) for visit in visits]
    if len(set(folders)) < max(len(folders), 2):
        return []
    start = len(_shared(folders))
    stop = start + 1
    while len({folder[:stop] for folder in folders}) < len(folders):
        stop += 1
    return ["/".join(folder[start:stop] or folder[-1:]) for folder in folders]


def _date_names(visits: list[list[Labelled]]) -> list[str | None]:
    """Name each visit by its day, with the time if a day has several."""
    dates = [min((x.date for x in visit if x.date), default=None) for visit in visits]
    days = Counter(map(day_of, dates))
    names: list[str | None] = []
    for visit, date in zip(visits, dates, strict=True):
        if date is None:
            names.append(visit[0].path.absolute().parent.name if visits[1:] else None)
        else:
            names.append(day_of(date) + f" {date:%H:%M}" * (days[day_of(date)] > 1))
    return names


def day_of(date: datetime | None) -> str:
    """Return a day as ``2023-03-13``, or as ``Mar 13`` if its year is unknown."""
    if date is not None and date.year == NO_YEAR:
        return f"{_MONTHS[3 * date.month - 3 : 3 * date.month]} {date:%d}"
    return "" if date is None else f"{date:%Y-%m-%d}"


def is_date(visit: str) -> bool:
    """Tell a visit that is named by its date, which other subjects need not share."""
    return _DATE_LABEL.fullmatch(visit) is not None


def in_order(items: Sequence[Labelled], table: StudyTable) -> list[str | None]:
    """Order the visits: by their dates, as the table lists them, or else by name."""
    dates: dict[str | None, list[datetime]] = defaultdict(list)
    for item in items:
        dates[item.condition.visit] += [item.date] if item.date else []
    if all(dates.values()):
        return sorted(dates, key=lambda visit: min(dates[visit]))
    listed = [row.condition.visit for row in table.rows]

    def order(visit: str | None) -> tuple[object, ...]:
        name = visit or ""
        is_later = bool(name) and not _BASELINE.search(name)
        # Names that are numbers or dates have an order of their own.
        is_worded = visit in listed and not re.fullmatch(r"[\d-]+", name)
        return (
            is_later,
            listed.index(visit) if is_worded else len(listed),
            _natural_order(name),
        )

    return sorted(dates, key=order)


def _natural_order(name: str) -> list[tuple[str, int]]:
    """Return a key that puts 'day 2' before 'day 10'."""
    pairs = re.findall(r"(\D*)(\d{0,30})", name.casefold())
    return [(text, int(number or -1)) for text, number in pairs]
