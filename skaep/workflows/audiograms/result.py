"""The thresholds and waves of a study, and the files that show them."""

from __future__ import annotations

import os
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...core.exceptions import Notice, RecordingWarning
from ...core.wording import quoted, setting
from ...io.files import atomic_path, check_folder, check_free
from ...io.levels.corrections import (
    EDITABLE,
    Correction,
    Place,
    SeriesName,
    read_corrections,
)
from ...io.levels.records import (
    SeriesRecord,
    Study,
    owners,
    read_study,
    titles,
    write_study,
)
from ...io.text.text_files import write_csv
from ..level_series import LevelSeries
from .edits import Corrections, doubts_about, edited, placed
from .series import record_of
from .tables import NO_RESPONSE_STEP, for_means, threshold_row, wave_table, wide_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STORED = "review.npz"
OUTPUTS = (*EDITABLE, "wide.csv", "series.png", "audiogram.png", "report.html", STORED)
_OF_STUDIES = ("groups.png", "shift.png", "growth.png")
_MOST_PANELS = 12  # in a saved picture; the report has every series


class Audiogram:
    """Thresholds and waves for each subject, visit, channel, ear and stimulus.

    It comes from `measure_audiogram`, which has an example.

    Attributes
    ----------
    thresholds : pandas.DataFrame
        A row for each series: ``subject``, ``channel``, ``ear``, ``stimulus``,
        ``frequency`` (Hz; NaN unless it is a tone), ``threshold`` with its interval
        from ``lower`` to ``upper`` (dB; NaN beyond the levels tried), ``status`` and
        ``consistent`` as in `LevelSeries`, and how it was measured. Then the level of
        the ``lowest_response``, the ``automatic_threshold``, whether it was
        ``corrected`` and ``reviewed``, any ``doubts``, the ``visit`` and ``date``, and
        the table's own columns.
    waves : pandas.DataFrame
        The same labels, the columns of `track_waves` (seconds and volts),
        ``corrected``, ``automatic_latency``, and whether a correction was ``carried``
        from another level.
    series : list of LevelSeries
        One for each row of ``thresholds``, without the corrections.
    notes : list of str
        What was chosen.
    warnings : list of Notice
        What was warned of.
    settings : dict
        The other settings of the analysis.
    """

    def __init__(
        self,
        measured: Sequence[SeriesRecord],
        notes: Sequence[str],
        warnings: Sequence[Notice],
        settings: Mapping[str, Any],
        *,
        series: Sequence[LevelSeries] = (),
    ) -> None:
        self.series, self.notes, self.warnings = [*series], [*notes], [*warnings]
        self.settings = dict(settings)
        self._automatic = list(measured)
        self._records = [edited(one, {}) for one in measured]
        self._corrections: dict[Place, Correction] = {}
        self._saved: dict[Place, Correction] = {}
        self.thresholds = pd.DataFrame(map(threshold_row, self._records))
        self.waves = wave_table(self._records)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_measured" not in state:
            vars(self).update(state)
            return
        records = [record_of(**vars(one)) for one in state["_measured"]]
        kept = [state[name] for name in ("notes", "warnings", "settings")]
        Audiogram.__init__(self, records, *kept, series=state["series"])
        self.thresholds = self.thresholds.assign(**state["thresholds"])
        corrections = {}
        for key, one in state["_corrections"].items():
            name = SeriesName._make([*key[:3], key[3].casefold(), ""])
            place = Place(name, *key[4:])
            corrections[place] = Correction(*vars(one).values())
            if state["_saved"].get(key) is one:
                self._saved[place] = corrections[place]
        self._apply(corrections)

    def __repr__(self) -> str:
        return f"<Audiogram | {len(self._records)} level series>"

    @property
    def wide(self) -> pd.DataFrame:
        """A row for each subject and visit, with thresholds and waves in dB, µV, ms."""
        return wide_table(self._records)

    def _titles(self) -> list[str]:
        return titles([one.key for one in self._records])

    def describe(self) -> list[str]:
        """Return a line for each series, with its threshold and window."""
        return [
            f"{title}: threshold {one.description}; sought from "
            f"{1e3 * one.window[0]:.3g} to {1e3 * one.window[1]:.3g} ms"
            for title, one in zip(self._titles(), self._records, strict=True)
        ]

    def correct(self, path: str | os.PathLike[str]) -> Audiogram:
        """Take over what was changed in a ``waves.csv`` or a ``thresholds.csv``.

        An empty latency removes a wave, an empty threshold means no response, and
        ``auto`` undoes a correction. Amplitudes and intervals follow the latencies. A
        threshold takes away the waves that were found below it.

        Parameters
        ----------
        path : path-like
            The edited table.

        Returns
        -------
        Audiogram
            This object.
        """
        self._apply(self._corrections | self._read([Path(path).expanduser()]))
        return self

    def _read(
        self, paths: Sequence[Path], former: Sequence[SeriesRecord] = ()
    ) -> dict[Place, Correction]:
        """Return the corrections in some tables, at their places among these series."""
        found = {k: one for path in paths for k, one in read_corrections(path).items()}
        found = placed(found, self._automatic, former)
        automatic = {SeriesName.of(one.key): one.threshold for one in self._automatic}
        unsure = [
            f"{one.value:g} dB in {one.origin}"
            for place, one in found.items()
            if not one.is_certain and one.value != round(automatic[place.series], 1)
        ]
        if unsure:
            cause = (
                f"{len(unsure)} threshold(s) of skaep 0.2.0 are replaced, as it did "
                f"not mark corrections: {quoted(unsure, len(unsure))}."
            )
            self._warn(RecordingWarning(cause, "If you typed any, type them again."))
        return {place: one for place, one in found.items() if one.is_certain}

    def _apply(self, corrections: dict[Place, Correction]) -> None:
        """Put these in place of all corrections, or change nothing if one is bad."""
        old, new = _by_series(self._corrections), _by_series(corrections)
        records = [
            shown
            if old[name := SeriesName.of(one.key)] == new[name]
            else edited(one, new[name])
            for one, shown in zip(self._automatic, self._records, strict=True)
        ]
        for row, (before, now) in enumerate(zip(self._records, records, strict=True)):
            if now is before:
                continue
            # Cell by cell, since the caller may have changed or added others.
            was = threshold_row(before)
            for column, cell in threshold_row(now).items():
                if str(cell) != str(was[column]):
                    self.thresholds.loc[row, column] = cell
        self._records, self._corrections = records, corrections
        self.waves = wave_table(records)

    def _chosen(self, subject: str | None) -> list[int]:
        subjects = [one.key.subject or "" for one in self._records]
        if subject is not None and str(subject) not in subjects:
            raise ValueError(
                f"There is no {setting('subject', subject)}; choose from "
                f"{quoted(list(dict.fromkeys(subjects)))}."
            )
        return [
            i for i, x in enumerate(subjects) if subject is None or x == str(subject)
        ]

    def plot(self, *, subject: str | None = None) -> Figure:
        """Draw the audiogram, with a panel for each subject, visit and channel.

        Parameters
        ----------
        subject : str, optional
            The subject to draw; by default all.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return self._draw_audiograms(self._chosen(subject), None)

    def _draw_audiograms(self, rows: list[int], most: int | None) -> Figure:
        from ...viz.audiogram import draw_audiograms

        keys = [one.key for one in self._records]
        names = [
            x or key.subject or "" for x, key in zip(owners(keys), keys, strict=True)
        ]
        return draw_audiograms(
            self.thresholds.iloc[rows], [names[i] for i in rows], most
        )

    def plot_series(self, *, subject: str | None = None) -> Figure:
        """Stack each series by level, with its waves marked.

        Parameters
        ----------
        subject : str, optional
            The subject to draw; by default all.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return self._draw_series(self._chosen(subject), None)

    def _draw_series(self, rows: list[int], most: int | None) -> Figure:
        from ...viz.audiogram import draw_series

        names = self._titles()
        shown = [
            (names[i], one := self._records[i], wave_table([one])) for i in rows[:most]
        ]
        return draw_series(shown, len(rows))

    def plot_groups(self) -> Figure:
        """Draw each group's mean audiogram at each visit, with its standard error.

        An ear without a response counts 5 dB above its highest level.
        """
        from ...viz.study import draw_mean_thresholds

        return draw_mean_thresholds(for_means(self._records)[0], NO_RESPONSE_STEP)

    def plot_shift(self) -> Figure:
        """Draw each group's mean threshold shift from the first visit to later ones."""
        from ...viz.study import draw_shifts

        return draw_shifts(for_means(self._records)[0], NO_RESPONSE_STEP)

    def plot_growth(self) -> Figure:
        """Draw the mean size of wave I against level, for each group and visit.

        The size is from peak to trough, and 0 at a level without a response.
        """
        from ...viz.study import draw_growth

        return draw_growth(for_means(self._records)[1])

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the tables, the figures and the report, all or none.

        Parameters
        ----------
        folder : path-like
            Where to write. It is made if need be.
        overwrite : bool
            Whether to replace earlier results. Corrections in that folder's
            ``waves.csv`` and ``thresholds.csv`` are taken over first, so that none is
            lost.
        """
        folder = Path(folder).expanduser()
        check_folder(folder)
        for name in self.outputs:
            check_free(folder / name, overwrite)
        study = Study(self._automatic, self.notes, list(self.warnings), self.settings)
        had_study = (folder / STORED).exists()
        self._keep_corrections(folder)
        contents = self._tables() | self._pictures() | {STORED: study}
        folder.mkdir(parents=True, exist_ok=True)
        write_all(folder, contents, overwrite)
        for name in {*_OF_STUDIES} - contents.keys() if had_study else ():
            (folder / name).unlink(missing_ok=True)  # it showed an earlier study
        # From now on the folder's tables are those that the user edits.
        self._saved = dict(self._corrections)

    @property
    def outputs(self) -> list[str]:
        """The names of the files that `save` writes."""
        visits = {(one.key.subject, one.key.visit) for one in self._records}
        if len(visits) == 1:
            return list(OUTPUTS)
        is_repeated = len({subject for subject, _ in visits}) < len(visits)
        return [*OUTPUTS, *(x for x in _OF_STUDIES if is_repeated or x != "shift.png")]

    def _tables(self) -> dict[str, Any]:
        return {
            "waves.csv": self.waves,
            "thresholds.csv": self.thresholds,
            "wide.csv": self.wide,
        }

    def _pictures(self) -> dict[str, Any]:
        """Return the contents of the figures' files and of the report."""
        from ...viz.audiogram_report import render_audiogram_report
        from ...viz.page import as_png

        plots = self.plot_groups, self.plot_shift, self.plot_growth
        means = {
            name: as_png(plot())
            for name, plot in zip(_OF_STUDIES, plots, strict=True)
            if name in self.outputs
        }
        page = render_audiogram_report(
            Study(self._records, self.notes, self.warnings, self.settings), means
        )
        rows = self._chosen(None)
        return means | {
            "series.png": as_png(self._draw_series(rows, _MOST_PANELS)),
            "audiogram.png": as_png(self._draw_audiograms(rows, _MOST_PANELS)),
            "report.html": page.encode(),
        }

    def _keep_corrections(self, folder: Path) -> None:
        former: Sequence[SeriesRecord] = ()
        with suppress(OSError, ValueError):  # it only helps to follow a change of name
            former = read_study(folder / STORED).records
        paths = [folder / name for name in EDITABLE if (folder / name).exists()]
        earlier, saved = self._read(paths, former), self._saved
        fresh = {k: c for k, c in self._corrections.items() if saved.get(k) is not c}
        for key in earlier.keys() & fresh.keys():
            old, new = earlier[key], fresh[key]
            if old.value is not None and str(old.value) != str(new.value):
                cause = f"{new.origin} replaces the correction in {old.origin}."
                self._warn(RecordingWarning(cause))
        self._apply(self._corrections | earlier | fresh)
        for name in EDITABLE:
            for book in map((folder / name).with_suffix, (".xlsx", ".ods")):
                if book.exists():
                    remedy = f"Save corrections as {name}."
                    self._warn(RecordingWarning(f"{book} is not read.", remedy))
        by_series = _by_series(self._corrections)
        for one, title in zip(self._records, self._titles(), strict=True):
            if own := by_series[SeriesName.of(one.key)]:
                for warning in doubts_about(one, own, title):
                    self._warn(warning)

    def _warn(self, warning: RecordingWarning) -> None:
        self.warnings.append(Notice.of(warning))
        warnings.warn(warning, stacklevel=4)


class MeasuredSeries:
    """A series in a pickle of skaep 0.2.0, which `Audiogram` converts."""


def _by_series(corrections: Corrections) -> dict[SeriesName, dict[Place, Correction]]:
    found: dict[SeriesName, dict[Place, Correction]] = defaultdict(dict)
    for place, correction in corrections.items():
        found[place.series][place] = correction
    return found


def write_all(folder: Path, contents: Mapping[str, Any], overwrite: bool) -> None:
    """Write tables, bytes or a `Study` under their names, all or none.

    They are replaced in order, so start with what a spreadsheet may have locked.
    """
    with ExitStack() as stack:
        for name, content in reversed(list(contents.items())):
            path = stack.enter_context(atomic_path(folder / name, overwrite=overwrite))
            if isinstance(content, pd.DataFrame):
                write_csv(content, path)
            elif isinstance(content, Study):
                write_study(content, path)
            else:
                path.write_bytes(content)
