"""The thresholds and waves of a hearing test, and the files that show them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...core.exceptions import Notice, RecordingWarning
from ...core.types import FloatArray
from ...io.files import atomic_path, check_folder, check_free
from ...io.levels.conditions import Condition, stimulus_name
from ...io.levels.corrections import Correction, PeakKey, peak_key, read_corrections
from ...io.text.text_files import write_csv
from ...stats.waves.presets import Wave
from ..level_series import LevelSeries
from .defaults import pattern_of
from .grouping import SeriesKey

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTPUTS = ("thresholds.csv", "waves.csv", "series.png", "audiogram.png", "report.html")
_MOVED = 2e-5  # seconds; less than a sample, and more than rounding

_DECIMALS = 6  # microseconds, which a spreadsheet saves unchanged


@dataclass(frozen=True, eq=False)
class MeasuredSeries:
    """A fitted series, with the waves that its preset found."""

    key: SeriesKey
    series: LevelSeries
    preset: str
    pooled: bool
    found: pd.DataFrame
    files: tuple[str, ...]

    def labels(self) -> dict[str, Any]:
        """Return the columns that tell this series from the others."""
        subject, channel, ear, frequency = self.key
        return {
            "subject": subject or "",
            "channel": channel,
            "ear": ear or "",
            "stimulus": stimulus_name(frequency),
            "frequency": frequency or np.nan,
        }

    def peak_keys(self) -> list[PeakKey]:
        """Return the key of each row of ``found``."""
        subject, channel, ear, frequency = self.key
        return [
            peak_key(Condition(level, frequency, ear, subject), channel, wave)
            for level, wave in zip(self.found["level"], self.found["wave"], strict=True)
        ]

    def waves(self, corrections: Mapping[PeakKey, Correction]) -> pd.DataFrame:
        """Return the waves, with those of the corrections that concern them."""
        own = {
            row: corrections[key]
            for row, key in enumerate(self.peak_keys())
            if key in corrections and corrections[key].latency is not None
        }
        series = self.series
        values = series.response_ if self.pooled else series.unpooled_response_
        responses = dict(zip(series.levels_, values, strict=True))
        return _corrected_waves(self.found, self.preset, series.times_, responses, own)


class Audiogram:
    """Thresholds and waves for each subject, channel, ear and stimulus.

    It comes from `measure_audiogram`, which has an example.

    Attributes
    ----------
    thresholds : pandas.DataFrame
        A row for each series: ``subject``, ``channel``, ``ear``, ``stimulus``,
        ``frequency`` (Hz; NaN for a click), ``threshold`` with its interval from
        ``lower`` to ``upper`` (dB; NaN beyond the levels tried), ``status`` and
        ``consistent`` as in `LevelSeries`, and how it was measured.
    waves : pandas.DataFrame
        The same labels, the columns of `track_waves` (seconds and volts),
        ``corrected`` and ``automatic_latency``.
    series : list of LevelSeries
        One for each row of ``thresholds``.
    notes : list of str
        What was chosen.
    warnings : list of Notice
        What was warned of.
    settings : dict
        The other settings of the analysis.
    """

    def __init__(
        self,
        measured: Sequence[MeasuredSeries],
        notes: Sequence[str],
        warnings: Sequence[Notice],
        settings: Mapping[str, Any],
    ) -> None:
        self._measured, self._keys = list(measured), [one.key for one in measured]
        self.series = [one.series for one in measured]
        self.notes, self.warnings = list(notes), list(warnings)
        self.settings = dict(settings)
        self.thresholds = pd.DataFrame(map(_threshold_row, measured))
        self._saved: dict[PeakKey, Correction] = {}
        self._apply({})

    def __repr__(self) -> str:
        return f"<Audiogram | {len(self.series)} level series>"

    def describe(self) -> list[str]:
        """Return a line for each series, with its threshold and window."""
        return [
            f"{one.key.title(self._keys)}: threshold {one.series.describe()}; sought "
            f"from {1e3 * one.series.tmin:.3g} to {1e3 * one.series.tmax:.3g} ms"
            for one in self._measured
        ]

    def correct(self, path: str | os.PathLike[str]) -> Audiogram:
        """Take over the latencies that were changed in a ``waves.csv``.

        An empty latency removes a wave, and ``auto`` undoes a correction. Amplitudes
        and intervals follow; thresholds do not.

        Parameters
        ----------
        path : path-like
            The edited table.

        Returns
        -------
        Audiogram
            This object.
        """
        self._apply(self._corrections | read_corrections(Path(path).expanduser()))
        return self

    def _apply(self, corrections: dict[PeakKey, Correction]) -> None:
        known = {key for one in self._measured for key in one.peak_keys()}
        lost = [
            one
            for key, one in corrections.items()
            if key not in known and one.latency is not None
        ]
        if lost:
            raise ValueError(
                f"{lost[0].origin}: this analysis has no such subject, channel, ear, "
                f"stimulus, level and wave, so {len(lost)} correction(s) would be "
                "lost. Use the same files and waves as before, write to another "
                "folder, or delete those rows."
            )
        self._tables = [one.waves(corrections) for one in self._measured]
        self._corrections = corrections
        parts = [
            pd.DataFrame(one.labels(), table.index).join(table)
            for one, table in zip(self._measured, self._tables, strict=True)
        ]
        self.waves = pd.concat(parts, ignore_index=True)

    def plot(self) -> Figure:
        """Draw the audiogram, with a panel for each subject and channel."""
        from ...viz.audiogram import draw_audiograms

        panels = [key.owner(self._keys) or key.subject or "" for key in self._keys]
        return draw_audiograms(self.thresholds, panels)

    def plot_series(self) -> Figure:
        """Stack each series by level, with its waves marked."""
        from ...viz.audiogram import series_axes

        titles = [key.title(self._keys) for key in self._keys]
        figure, axes = series_axes(titles, max(len(s.levels_) for s in self.series))
        for one, table, ax in zip(self._measured, self._tables, axes, strict=True):
            latest = table["latency"].max()
            tmax = 1.1 * latest if latest > one.series.tmax else None
            one.series.plot(waves=table, pooled=one.pooled, tmax=tmax, ax=ax)
        return figure

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the two tables, the two figures and the report, all or none.

        Parameters
        ----------
        folder : path-like
            Where to write. It is made if need be.
        overwrite : bool
            Whether to replace earlier results. Corrections in that folder's
            ``waves.csv`` are taken over first, so that none is lost.
        """
        from ...viz.audiogram_report import render_audiogram_report
        from ...viz.page import as_png

        folder = Path(folder).expanduser()
        check_folder(folder)
        for name in OUTPUTS:
            check_free(folder / name, overwrite)
        self._keep_corrections(folder)
        stacks, chart = as_png(self.plot_series()), as_png(self.plot())
        page = render_audiogram_report(
            self.thresholds,
            self.waves,
            audiogram=chart,
            series=stacks,
            notes=self.notes,
            warnings=self.warnings,
            settings=self.settings,
        )
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            # The last to be opened is the first to be replaced. That is waves.csv,
            # which a spreadsheet may have locked.
            paths = {
                name: stack.enter_context(
                    atomic_path(folder / name, overwrite=overwrite)
                )
                for name in sorted(OUTPUTS)
            }
            write_csv(self.thresholds, paths["thresholds.csv"])
            write_csv(self.waves, paths["waves.csv"])
            paths["series.png"].write_bytes(stacks)
            paths["audiogram.png"].write_bytes(chart)
            paths["report.html"].write_text(page, encoding="utf-8")
        # From now on the folder's table is the one that the user edits.
        self._saved = dict(self._corrections)

    def _keep_corrections(self, folder: Path) -> None:
        path = folder / "waves.csv"
        earlier = read_corrections(path) if path.exists() else {}
        saved = self._saved
        fresh = {k: c for k, c in self._corrections.items() if saved.get(k) is not c}
        for key in earlier.keys() & fresh.keys():
            old, new = earlier[key], fresh[key]
            if old.latency is not None and str(old.latency) != str(new.latency):
                self._warn(f"{new.origin} replaces the correction in {old.origin}.", "")
        self._apply(self._corrections | earlier | fresh)
        for book in (folder / "waves.xlsx", folder / "waves.ods"):
            if book.exists():
                self._warn(f"{book} is not read.", "Save corrections as waves.csv.")
        self._check_corrections()

    def _check_corrections(self) -> None:
        """Warn of corrections that were made on other data, or that cross a wave."""
        moved = [
            made.origin
            for one in self._measured
            for key, now in zip(one.peak_keys(), one.found["latency"], strict=True)
            if (made := self._corrections.get(key))
            and made.latency is not None
            and not np.isclose(made.automatic, now, 0, _MOVED, equal_nan=True)
        ]
        if moved:
            cause = (
                f"The waveform has changed under {len(moved)} correction(s), the first "
                f"from {moved[0]}. They are kept."
            )
            self._warn(cause, "Check them in series.png.")
        for one, table in zip(self._measured, self._tables, strict=True):
            for level, rows in table.dropna(subset="latency").groupby("level"):
                if rows["corrected"].any() and (rows["latency"].diff() <= 0).any():
                    title = one.key.title(self._keys)
                    cause = f"{title}: the waves at {level:g} dB are out of order."
                    self._warn(cause, "Correct the neighbouring wave too.")

    def _warn(self, cause: str, remedy: str) -> None:
        notice = RecordingWarning(cause, remedy)
        self.warnings.append(Notice.of(notice))
        warnings.warn(notice, stacklevel=4)


def _threshold_row(one: MeasuredSeries) -> dict[str, Any]:
    series = one.series
    lower, upper = (
        round(end, 1) if np.isfinite(end) else np.nan
        for end in series.threshold_interval_
    )
    return one.labels() | {
        "threshold": round(series.threshold_, 1),
        "lower": lower,
        "upper": upper,
        "status": series.status_,
        "consistent": series.consistent_,
        "lowest_level": series.levels_[0],
        "highest_level": series.levels_[-1],
        "n_levels": len(series.levels_),
        "tmin": round(series.tmin, 6),
        "tmax": round(series.tmax, 6),
        "waves": one.preset,
        "noise_source": series.noise_source_,
        "files": ", ".join(one.files),
    }


def _corrected_waves(
    found: pd.DataFrame,
    preset: str,
    times: FloatArray,
    responses: Mapping[float, FloatArray],
    corrections: Mapping[int, Correction],
) -> pd.DataFrame:
    """Return the table with the corrections, by row, and what follows from them.

    A corrected peak is measured just where the user put it, and has no standard error.
    """
    table = found.assign(latency=found["latency"].round(_DECIMALS))
    place = list(table.columns).index("latency") + 1
    table.insert(place, "corrected", table.index.isin(list(corrections)))
    table.insert(place + 1, "automatic_latency", table["latency"])
    for row, correction in corrections.items():
        latency = correction.latency
        assert latency is not None
        if latency < times[0] or latency > times[-1]:
            hint = f", as in {latency / 1e3:g}" if latency / 1e3 < times[-1] else ""
            raise ValueError(
                f"{correction.origin}: the latency {latency:g} is outside the "
                f"response, which runs from {times[0]:.3g} to {times[-1]:.3g} s. Give "
                f"it in seconds{hint}."
            )
        table.loc[row, "latency"] = latency
        table.loc[row, ["present", "ambiguous"]] = np.isfinite(latency), False
        sizes = ["amplitude", "prominence", "peak_to_trough", "latency_std"]
        table.loc[row, sizes] = np.nan
    waves = {wave.name: wave for wave in pattern_of(preset).waves}
    for level, rows in table.groupby("level"):
        latencies = rows["latency"].to_numpy()
        table.loc[rows.index, "interval"] = np.diff(latencies, prepend=np.nan)
        table.loc[rows.index, "interval_from_first"] = latencies - latencies[0]
        for row in rows.index[rows["corrected"] & rows["present"]]:
            wave, latency = waves[rows["wave"][row]], rows["latency"][row]
            stop = min([latency + 2 * wave.reach, *latencies[latencies > latency]])
            table.loc[row, ["amplitude", "peak_to_trough"]] = _sizes(
                wave, latency, stop, times, responses[level]
            )
    return table.round({"interval": _DECIMALS, "interval_from_first": _DECIMALS})


def _sizes(
    wave: Wave, latency: float, stop: float, times: FloatArray, values: FloatArray
) -> tuple[float, float]:
    """Return the amplitude, and the height over the trough that comes by ``stop``."""
    amplitude = float(np.interp(latency, times, values))
    after = (times > latency) & (times <= stop)
    flank = wave.polarity * values[after]
    # As for automatic peaks, a flank is followed past its reach only while it falls.
    is_over = (times[after] > latency + wave.reach) & (np.diff(flank, prepend=0) > 0)
    flank = flank[: np.argmax(np.r_[is_over, True])]
    if not len(flank) or times[after][flank.argmin()] == times[-1]:
        return amplitude, np.nan
    height = wave.polarity * amplitude - flank.min()
    return amplitude, height if height > 0 else np.nan
