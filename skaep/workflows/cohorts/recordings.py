"""The row of a continuous recording, and the sampling rate that rows share."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low
from typing import Any

import mne

from ...adapters.preparation import Preparation
from ...adapters.windows import response_windows
from ...core.exceptions import RecordingWarning
from ...core.window import Window
from ...core.wording import setting
from ..analysis import Analysis, basis_for
from ..responses import Responses
from ..runs import OpenRun, RunInput
from .extras import Extras
from .store import fingerprint, remembered
from .table import Columns, Layout, Row, check_usable, most_usual

# The share of the sampling rate that the lin-log basis keeps whole at time zero.
_KEPT_BAND = 0.4


@dataclass(frozen=True)
class Grid:
    """The table's sampling rate and its windows by name, as far as they are known."""

    sfreq: float | None = None
    windows: dict[str, Window] | None = None


@dataclass(frozen=True)
class Recording:
    """The runs of one row, their settings, and the folder that keeps fits, if any."""

    runs: list[RunInput]
    asked: Preparation
    cache: Path | None

    @property
    def file(self) -> Path | None:
        """The file of the first run, if it has one."""
        return self.runs[0].file

    def survey(self, extras: Extras, grid: Grid) -> Row:
        """Check the recording, and return a row without values. Nothing is fitted."""
        analysis = self._usable(self._open(grid))
        info, names = analysis.source.signals.info, list(analysis.windows)
        columns = columns_of(info, names, analysis.settings, self.asked, extras, grid)
        return Row(columns.layout(), {}, columns.types)

    def measure(self, extras: Extras, grid: Grid) -> Row:
        """Deconvolve the recording, and return its row."""
        runs = self._open(grid)

        def fit() -> Responses:
            responses = self._usable(runs).fit()
            responses.model = None  # no row needs it, and its sums are large
            return responses

        if self.cache is None:
            return row_of(fit(), self.asked, extras, grid)
        path = self.cache / f"{fingerprint(runs, self.asked)}.pickle"
        return row_of(remembered(path, fit), self.asked, extras, grid)

    def _open(self, grid: Grid) -> list[OpenRun]:
        runs = [run.open(self.asked) for run in self.runs]
        check_rate(runs[0].raw.info["sfreq"], grid, self.asked)
        return runs

    def _usable(self, runs: list[OpenRun]) -> Analysis:
        analysis = Analysis.of(runs, self.asked)
        check_usable(analysis.summary, analysis.source.signals.info)
        return analysis


def row_of(responses: Responses, asked: Preparation, extras: Extras, grid: Grid) -> Row:
    """Return the row of responses that were deconvolved with these settings."""
    info, settings = responses._estimate.info, responses.settings
    return columns_of(info, [*responses], settings, asked, extras, grid).row_of(
        responses
    )


def columns_of(
    info: mne.Info,
    names: Sequence[str],
    settings: Mapping[str, Any],
    asked: Preparation,
    extras: Extras,
    grid: Grid,
) -> Columns:
    """Return the columns that a recording would have had at the table's rate."""
    ends = settings if asked.estimator is None else vars(asked.estimator)
    types = list(names)
    if hasattr(asked.estimator, "isi_bins"):  # Split-IRSA's classes share their window
        types = list(dict.fromkeys(re.sub(r"_isi\d+$", "", name) for name in names))
    own = response_windows(
        ends["tmin"], ends["tmax"], types, grid.sfreq or info["sfreq"]
    )
    windows = {name: own[k * len(own) // len(names)] for k, name in enumerate(names)}
    sources = {name: name for name in names}
    return Columns(
        info, windows, sources, basis_for(asked), extras.with_tones_of(asked)
    )


def check_rate(sfreq: float, grid: Grid, asked: Preparation) -> None:
    """Refuse a sampling rate that cannot hold the band of the table's features."""
    if grid.sfreq and sfreq < 2 * (top := _highest_frequency(grid.sfreq, asked)):
        raise ValueError(
            f"Its sampling rate, {sfreq:.8g} Hz, is too low for features at "
            f"{grid.sfreq:.8g} Hz that reach {top:g} Hz. Leave it out, or narrow the "
            f"features with {setting('h_freq', _KEPT_BAND * sfreq)} or less."
        )


def lowest_rate(
    layouts: Mapping[str, Layout], asked: Preparation
) -> tuple[str, RecordingWarning | None]:
    """Name the row whose rate the table takes, with a warning if most lose by that."""
    usual = layouts[most_usual(layouts)]
    rates = {
        name: each.sfreq
        for name, each in layouts.items()  # apart from those that will be refused
        if ({*each.channels}, {*each.responses})
        == ({*usual.channels}, {*usual.responses})
    }
    name = min(rates, key=rates.__getitem__)
    rate, most = rates[name], median_low(rates.values())
    if rate >= 2 * _highest_frequency(most, asked):
        return name, None
    return name, RecordingWarning(
        f"Its sampling rate is {rate:.8g} Hz, and most have {most:.8g} Hz or more. "
        f"Every row is described at the lower rate, and so loses what lies above "
        f"{_KEPT_BAND * rate:g} Hz.",
        "Leave this recording out to keep that.",
    )


def _highest_frequency(sfreq: float, asked: Preparation) -> float:
    edges = asked.at_rate(sfreq).h_freq, getattr(basis_for(asked), "h_freq", None)
    return min([_KEPT_BAND * sfreq, *filter(None, edges)])
