"""From files to an `Audiogram`."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...adapters.preparation import Preparation
from ...adapters.presets import PRESETS
from ...core.checks import check_choice, check_number
from ...core.wording import setting
from ...io.levels.conditions import ConditionTable, read_condition_table
from ..level_series import LevelSeries
from ..notices import about, noted_warnings, worth_keeping
from .defaults import (
    WAVE_PRESETS,
    check_human_size,
    choose_waves,
    late_window,
    pattern_of,
    usual_window,
    waves_of,
)
from .grouping import Labelled, Labeller, SeriesKey, group_series
from .reading import CONTINUOUS, SWEEPS, read_files, sort_files
from .result import Audiogram, MeasuredSeries

# Those of `measure_audiogram` that `deconvolve` lacks.
_OWN_KEYWORDS = (
    *("table", "subject", "waves", "significance", "pooled"),
    *("event_files", "level_column", "unattenuated_level"),
)
_KINDS = {SWEEPS: "file(s) of sweeps", CONTINUOUS: "continuous recording(s)"}


def measure_audiogram(
    files: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    table: str | os.PathLike[str] | None = None,
    subject: str | None = None,
    waves: str | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    significance: float = 0.01,
    pooled: bool = True,
    **options: Any,
) -> Audiogram:
    """Find the threshold and waves for each subject, ear and stimulus in some files.

    This is ``skaep audiogram``. Each series is fitted by `LevelSeries`.

    Parameters
    ----------
    files : path-like or list of path-like
        IHS, EPL or TDT exports, ``-epo.fif`` files, continuous recordings, or folders
        of them. Levels, frequencies and ears come from headers, metadata, event names
        such as ``8kHz/40dB/left``, or else file names.
    table : path-like, optional
        A table with the column ``file`` or ``event`` or both, and any of ``level``,
        ``frequency``, ``ear`` and ``subject``. It outranks what the files say.
    subject : str, optional
        The subject of the files that name none.
    waves : {"abr", "infant", "tone_pip", "mouse", "cap", "mlr", "cortical"}, optional
        The waves to name. By default "mouse" for EPL and TDT exports, for tones above
        10 kHz and for very large early waves, and otherwise an adult's. "cap" is the
        N1 and P1 of a compound action potential.
    tmin, tmax : float, optional
        Where the response is sought, in seconds; by default where those waves lie.
    significance : float
        The p-value up to which a level has a response.
    pooled : bool
        Whether waves are measured on the pooled levels, or on each level's own data.
    **options
        ``picks`` (names), ``delay``, ``l_freq`` and ``h_freq`` for any file;
        ``reference``, ``noise`` and ``samples_per_decade`` for sweeps too, as in
        `average_epochs`; ``level_column`` and ``unattenuated_level`` for TDT exports.
        Continuous recordings take ``event_files`` and the keywords of `deconvolve`,
        with ``preset="abr"`` by default.

        Exports and sweeps are too short for a sharp filter, so theirs is a first-order
        Butterworth, run both ways. A continuous recording gets MNE's zero-phase FIR.

    Returns
    -------
    Audiogram
        The tables and figures.

    Examples
    --------
    >>> import mne, numpy as np, pathlib, tempfile, skaep
    >>> from skaep.workflows.audiograms import measure_audiogram
    >>> abr = skaep.simulate.pathway_response(np.arange(240) / 20_000)
    >>> info, rng = mne.create_info(["Cz"], 20_000, "eeg"), np.random.default_rng(0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for level, size in {20: 0, 40: 0.5, 60: 1}.items():
    ...         sweeps = size * abr + rng.normal(0, 1e-6, (100, 1, 240))
    ...         path = pathlib.Path(folder, f"click_{level}dB-epo.fif")
    ...         _ = mne.EpochsArray(sweeps, info).save(path)
    ...     audiogram = measure_audiogram(folder)
    >>> audiogram.thresholds[["stimulus", "status"]].to_numpy().tolist()
    [['click', 'within']]
    """
    check_number(setting("significance"), significance, above=0, at_most=0.5)
    if waves is not None:
        check_choice(setting("waves"), waves, WAVE_PRESETS)
    for name, value in {"tmin": tmin, "tmax": tmax}.items():
        if value is not None:
            check_number(setting(name), value)
    if options.get("polarity") is not None:
        raise ValueError("An audiogram combines the polarities. Leave polarity out.")
    if isinstance(options.get("picks"), str):
        options["picks"] = [options["picks"]]
    late = waves if waves in ("mlr", "cortical") else "abr"
    preset = options["preset"] = options.get("preset") or late
    check_choice(setting("preset"), preset, ("abr", "mlr", "cortical"))
    waves = waves or (None if preset == "abr" else preset)
    paths = [files] if isinstance(files, str | os.PathLike) else files
    with noted_warnings() as notices:
        kinds = sort_files([Path(path).expanduser() for path in paths])
        rows = read_condition_table(Path(table)) if table else ConditionTable()
        labeller = Labeller(rows, subject)
        if CONTINUOUS in kinds.values():  # the fit must cover what is sought
            if (tmin or 0) < PRESETS[preset].tmin:
                options["tmin"] = tmin
            if (tmax or 0) > PRESETS[preset].tmax:
                options["tmax"] = tmax
        asked = Preparation.of(options, besides=_OWN_KEYWORDS)
        items = read_files(kinds, labeller, asked, options)
        groups = group_series(items, labeller.notes)
        choices = _choose(groups, waves, tmin, tmax, labeller.notes)
        measured = []
        for key, group in groups.items():
            named, window = choices[key]
            title = key.title(list(groups))
            series = _fit_series(title, group, window, significance)
            if waves is None:
                check_human_size(series, named)
            found = series.waves(waves_of(named), pooled=pooled)
            sources = tuple(dict.fromkeys(item.path.name for item in group))
            measured.append(MeasuredSeries(key, series, named, pooled, found, sources))
    notes = [_describe_files(kinds, groups), *dict.fromkeys(labeller.notes)]
    if all(one.series.status_ == "above" for one in measured):
        notes.append(
            "No level has a response. If the sound comes well after its trigger, give "
            f"{setting('delay')}."
        )
    given = {"table": table, "significance": significance, "pooled": pooled, **options}
    settings = {key: value for key, value in given.items() if value is not None}
    return Audiogram(measured, notes, worth_keeping(notices), settings)


def _choose(
    groups: Mapping[SeriesKey, Sequence[Labelled]],
    waves: str | None,
    tmin: float | None,
    tmax: float | None,
    notes: list[str],
) -> dict[SeriesKey, tuple[str, tuple[float, float]]]:
    """Return each series' waves and window, and note the reasons."""
    choices, late = {}, {}
    for key, group in groups.items():
        named = waves
        if named is None:
            named, reason = choose_waves(key, groups)
            notes.append(
                f"Waves are named for {pattern_of(named).subject} "
                f"({setting('waves', named)}), since {reason}."
            )
        if tmin is None and tmax is None and key[:2] not in late:
            own = [other for k, other in groups.items() if k[:2] == key[:2]]
            late[key[:2]] = late_window(own, named)
        start, stop = late.get(key[:2]) or usual_window(key, group, named)
        start, stop = start if tmin is None else tmin, stop if tmax is None else tmax
        first = min(item.evoked.times[0] for item in group)
        last = max(item.evoked.times[-1] for item in group)
        if not max(start, first) < min(stop, last) or stop > 10 * last:
            raise ValueError(
                f"The response is sought from {start:g} to {stop:g} s, but the data "
                f"run from {first:.3g} to {last:.3g} s. Give {setting('tmin')} and "
                f"{setting('tmax')} within them, in seconds."
            )
        choices[key] = named, (float(max(start, first)), float(min(stop, last)))
    return choices


def _describe_files(kinds: Mapping[Path, str], keys: Iterable[SeriesKey]) -> str:
    counts = Counter(_KINDS.get(kind, f"{kind} export(s)") for kind in kinds.values())
    subjects = list(dict.fromkeys(key.subject for key in keys))
    whose = f"subject {subjects[0]}" if subjects[0] else "one unnamed subject"
    if len(subjects) > 1:
        whose = f"{len(subjects)} subjects, which are kept apart"
    return f"Read {', '.join(f'{n} {kind}' for kind, n in counts.items())} of {whose}."


def _fit_series(
    title: str,
    group: Sequence[Labelled],
    window: tuple[float, float],
    significance: float,
) -> LevelSeries:
    """Fit one series, and name it in its warnings and errors."""
    picks = None if group[0].response is None else [group[0].channel]
    with about(title):
        return LevelSeries(*window, significance=significance, picks=picks).fit(
            [item.data for item in group],
            [item.condition.level for item in group],
            response=[item.response for item in group],
        )
