"""The peaks that a user has changed in an audiogram's ``waves.csv``."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ...core.types import BoolArray, FloatArray
from ..text.tables import Table, find_table, simplify
from ..text.text_files import from_text, read_lines
from .conditions import Condition, row_condition, stimulus_name

PeakKey: TypeAlias = tuple[str, ...]

_NEEDED = ("level", "wave", "latency", "automatic_latency")
_SAME_LATENCY = 6e-7  # seconds; the table is rounded to microseconds
# Spreadsheets save truth values in their user's language.
_TRUE = ("true", "yes", "1", "wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro")
_FALSE = ("false", "no", "0", "falsch", "faux", "falso", "onwaar")


@dataclass(frozen=True)
class Correction:
    """A peak's latency in seconds: NaN for no wave, or None to undo a correction."""

    latency: float | None
    automatic: float  # the latency that it replaced
    origin: str  # the file and line


def peak_key(condition: Condition, channel: str, wave: str) -> PeakKey:
    """Return what tells a row from the others, in a form that spreadsheets keep."""

    def name(text: str | None) -> str:  # a spreadsheet turns subject 007 into 7
        text = " ".join((text or "").casefold().split())
        is_whole = re.fullmatch(r"0*(\d+)([.,]0*)?", text)
        return is_whole[1] if is_whole else text

    assert condition.level is not None
    return (
        name(condition.subject),
        name(channel),
        condition.ear or "",
        stimulus_name(condition.frequency),
        f"{round(condition.level, 2) + 0:g}",
        name(wave),
    )


def read_corrections(path: Path) -> dict[PeakKey, Correction]:
    """Return the rows that the user has edited, now or for an earlier run."""
    table = find_table(
        path, read_lines(path), lambda cells: {*_NEEDED} <= {*map(simplify, cells)}
    )
    if table is None:
        raise ValueError(
            f"{path} is not an audiogram's table of waves, or has lost one of the "
            f"columns {', '.join(_NEEDED)}, so its corrections cannot be read. Restore "
            "it, or move it away."
        )
    column = table.require("latency")
    undone = _among(table, "latency", ("auto", "automatic"))
    cells = table.cells.copy()
    cells[undone | _among(table, "latency", ("absent", "none", "-")), column] = ""
    latencies = replace(table, cells=cells).numbers(column)
    automatic = table.numbers(table.require("automatic_latency"))
    changed = _changed(latencies, automatic)
    removed = _among(table, "present", _FALSE) & ~changed & np.isfinite(latencies)
    latencies[removed] = np.nan
    wanted = changed | removed | undone | _among(table, "corrected", _TRUE)
    names = {"frequency": "stimulus"} | {n: n for n in ("level", "ear", "subject")}
    columns = {k: i for k, name in names.items() if (i := table.find(name)) is not None}
    channel, wave = table.find("channel"), table.require("wave")
    corrections: dict[PeakKey, Correction] = {}
    lines: dict[PeakKey, int] = {}
    for row, line in enumerate(table.lines):
        condition = row_condition(table, row, columns)
        if condition.level is None:
            table.refuse(row, columns["level"], "is empty; restore it")
        where = "" if channel is None else from_text(table.cells[row, channel])
        key = peak_key(condition, where, table.cells[row, wave])
        if lines.setdefault(key, line) != line:
            problem = f"repeats line {lines[key]}; change latencies, and not names"
            table.refuse(row, wave, problem)
        if wanted[row]:
            latency = None if undone[row] else float(latencies[row])
            corrections[key] = Correction(
                latency, automatic[row], f"{path}, line {line}"
            )
    return corrections


def _among(table: Table, name: str, words: tuple[str, ...]) -> BoolArray:
    column = table.find(name)
    if column is None:
        return np.zeros(len(table.cells), bool)
    return np.array([cell.casefold() in words for cell in table.cells[:, column]], bool)


def _changed(latencies: FloatArray, automatic: FloatArray) -> BoolArray:
    """Tell which latencies were edited, and not just saved with fewer decimals."""
    changed = ~np.isclose(latencies, automatic, 0, _SAME_LATENCY, equal_nan=True)
    both = np.isfinite(latencies + automatic)
    for unit in (1e-3, 1e-4, 1e-5):
        steps = latencies[both] / unit
        rounded = np.abs(latencies - automatic) <= 0.501 * unit
        # Nobody moves most of the peaks, each to its nearest round number.
        if np.allclose(steps, steps.round()) and (
            np.sum(changed & rounded) > max(both.sum() / 2, 3)
        ):
            return changed & ~rounded
    return changed
