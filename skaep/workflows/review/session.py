"""Results under review: what the page shows, and each edit, saved at once."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.checks import check_choice
from ...core.types import FloatArray
from ...io.levels.corrections import (
    EDITABLE,
    REVIEWED,
    THRESHOLD,
    Correction,
    Place,
    SeriesName,
)
from ...io.levels.records import SeriesRecord, read_study, titles
from ...viz.audiogram_report import wave_html
from ...viz.panels import stack_svg
from ..audiograms.edits import wave_places
from ..audiograms.result import STORED, Audiogram, write_all
from ..audiograms.tables import doubt_score
from .moves import moved, nearest_peak, next_peak

Changes = dict[Place, Correction | None]  # None takes a correction away

_ORIGIN = "The review page"
_SAME_LATENCY = 2e-6  # seconds; the tables are rounded to microseconds
_ACTIONS = (
    *("place", "step", "nudge", "remove", "restore"),
    *("threshold", "no response", "automatic threshold", "reviewed", "undo"),
)


class Session:
    """The results in a folder. Its tables are the only record of the edits."""

    def __init__(self, folder: Path) -> None:
        if not (folder / STORED).is_file():
            raise FileNotFoundError(
                f"{folder} has no {STORED}, so there is nothing to review. Run skaep "
                f"audiogram with --out {folder} first; --overwrite keeps corrections."
            )
        self.folder = folder
        self._stamps = self._stamp(STORED)
        self._audiogram = Audiogram(*read_study(folder / STORED))
        self._reread()
        self._history: list[tuple[int, Changes]] = []
        self.has_edits = False  # that the report does not show yet
        self.lock = threading.Lock()  # for the caller to hold around any method
        records = self._audiogram._records
        self._titles = titles([one.key for one in records])
        # Fixed from here on, so that a series does not move as it is corrected.
        self._ranks = [(one.reviewed, -doubt_score(one)) for one in records]

    def _stamp(self, *names: str) -> dict[str, object]:
        """Return what changes when another program writes these files."""
        found = {x: p.stat() for x in names if (p := self.folder / x).exists()}
        return {
            x: x in found and (found[x].st_mtime_ns, found[x].st_size) for x in names
        }

    def _reread(self) -> None:
        """Take over what was typed into the tables since they were last seen."""
        stamps = self._stamp(STORED, *EDITABLE)
        if stamps[STORED] != self._stamps[STORED]:
            raise ValueError(
                f"The results in {self.folder} have been replaced. Your edits are in "
                "them; start skaep review again."
            )
        if stamps != self._stamps:
            paths = [self.folder / name for name in EDITABLE if stamps[name]]
            self._audiogram._apply(self._audiogram._read(paths))
            self._stamps = stamps

    def view(
        self, index: int | None, *, blind: bool = False, own: bool = False
    ) -> dict[str, Any]:
        """Return the list of series, doubtful ones first, and one of them to draw.

        A ``blind`` view has no subject, visit, group or file, and is shuffled.
        With ``own`` each level is drawn as it was before pooling.
        """
        self._reread()
        records = self._audiogram._records
        order = sorted(
            range(len(records)),
            key=lambda i: (
                self._ranks[i],
                self._audiogram._automatic[i].digest() if blind else b"",
            ),
        )
        listed = [
            {
                "index": i,
                "title": f"Series {number}: {records[i].key.sound()}".removesuffix(": ")
                if blind
                else self._titles[i],
                "doubts": records[i].doubts,
                "reviewed": records[i].reviewed,
            }
            for number, i in enumerate(order, 1)
        ]
        index = order[0] if index is None else self._checked(index, len(records))
        one = records[index]
        drawn = replace(one, response=one.own, pooled=False) if own else one
        about = {"Date": one.date, **one.others, "Files": ", ".join(one.files)}
        automatic = self._audiogram._automatic[index]
        return listed[order.index(index)] | {
            "series": listed,
            "about": [] if blind else [pair for pair in about.items() if pair[1]],
            "levels": one.levels.round(2).tolist(),
            "waves": one.wave_names,
            "threshold": one.description,
            "automatic": automatic.description if one.corrected else "",
            "svg": stack_svg(drawn, (720, 720)),
            "table": wave_html(one),
            "can_undo": bool(self._history),
        }

    def edit(self, asked: Mapping[str, Any]) -> int:
        """Make one edit and save it, or raise and change nothing. Return its series."""
        self._reread()
        check_choice("action", asked.get("action"), _ACTIONS)
        if asked["action"] == "undo":
            if not self._history:
                raise ValueError("There is nothing to undo.")
            index, changes = self._history[-1]
            self._save(changes)
            self._history.pop()
            return index
        index = self._checked(asked.get("index"), len(self._titles))
        changes = self._changes(index, asked)
        before = {place: self._audiogram._corrections.get(place) for place in changes}
        self._save(changes)
        self._history.append((index, before))
        return index

    @staticmethod
    def _checked(number: object, count: int) -> int:
        if type(number) is not int or not 0 <= number < count:
            raise ValueError(
                f"Expected a number from 0 to {count - 1}, got {number!r}."
            )
        return number

    def _changes(self, index: int, asked: Mapping[str, Any]) -> Changes:
        one, action = self._audiogram._records[index], asked["action"]
        name = SeriesName.of(one.key)
        if action == "reviewed":
            mark = Correction(1.0, np.nan, _ORIGIN) if asked.get("value") else None
            return {Place(name, "", REVIEWED): mark}
        if action == "automatic threshold":
            return {Place(name, "", THRESHOLD): None}
        if action in ("threshold", "no response"):
            value = _number(asked) if action == "threshold" else np.nan
            made = Correction(value, one.automatic_threshold, _ORIGIN)
            return {Place(name, "", THRESHOLD): made}
        row = self._checked(asked.get("row"), len(one.levels))
        column = self._checked(asked.get("wave"), len(one.wave_names))
        if action == "restore":
            return dict.fromkeys(wave_places(one))
        return _as_changes(one, _latencies(one, row, column, asked), (row, column))

    def _save(self, changes: Changes) -> None:
        audiogram, before = self._audiogram, self._audiogram._corrections
        audiogram._apply({k: x for k, x in (before | changes).items() if x is not None})
        # An edit lives in one table, which goes first. The others follow from it.
        first = (
            "waves.csv" if any(place.level for place in changes) else "thresholds.csv"
        )
        tables = audiogram._tables()
        try:
            write_all(self.folder, {first: tables[first]} | tables, overwrite=True)
        except OSError as error:
            audiogram._apply(before)
            raise OSError(
                f"The edit was not saved everywhere: {error} If a spreadsheet has one "
                "of the tables open, close it, and make the edit again."
            ) from error
        self._stamps |= self._stamp(*EDITABLE)
        self.has_edits = True

    def redraw(self) -> None:
        """Bring the report and the figures up to date with the tables."""
        self._reread()
        write_all(self.folder, self._audiogram._pictures(), overwrite=True)
        self.has_edits = False


def _number(asked: Mapping[str, Any]) -> float:
    value = asked.get("value")
    if (
        not isinstance(value, int | float)
        or isinstance(value, bool)
        or not abs(value) < 1e6
    ):
        raise ValueError(f"Expected a number, got {value!r}.")
    return float(value)


def _latencies(
    one: SeriesRecord, row: int, column: int, asked: Mapping[str, Any]
) -> FloatArray:
    """Return a series' latencies after an edit of one wave at one level."""
    action, carry = asked["action"], bool(asked.get("carry"))
    if action == "remove":
        latencies = one.waves["latency"].copy()
        latencies[0 if carry else row : row + 1, column] = np.nan
        return latencies
    value, now = _number(asked), one.waves["latency"][row, column]
    if action == "place":
        return moved(one, row, column, nearest_peak(one, row, column, value), carry)
    step = 1 if value > 0 else -1
    if action == "step" or np.isnan(now):
        return moved(one, row, column, next_peak(one, row, column, step), carry)
    # A shoulder has no peak to snap to, here or at the other levels.
    return moved(one, row, column, round(now + step * np.diff(one.times)[0], 6), False)


def _as_changes(
    one: SeriesRecord, latencies: FloatArray, own: tuple[int, int]
) -> Changes:
    """Return the corrections that give these latencies. ``own`` was edited itself."""
    changes: Changes = {}
    for place, cell in wave_places(one).items():
        new, automatic = float(latencies[cell]), one.waves["automatic_latency"][cell]
        is_same, is_automatic = np.isclose(
            new,
            [one.waves["latency"][cell], automatic],
            0,
            _SAME_LATENCY,
            equal_nan=True,
        )
        if cell == own:
            changes[place] = Correction(new, automatic, _ORIGIN)
        elif not is_same:
            carried = Correction(new, automatic, _ORIGIN, carried=True)
            changes[place] = None if is_automatic else carried
    return changes
