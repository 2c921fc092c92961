"""From files to an `Audiogram`."""

from __future__ import annotations

import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from ...adapters.events.finding import events_by_run
from ...adapters.preparation import Preparation
from ...adapters.presets import PRESETS
from ...core.checks import check_choice, check_number
from ...core.exceptions import RecordingWarning
from ...core.wording import quoted, setting
from ...io.levels.conditions import Condition
from ...io.levels.corrections import TRUE
from ...io.levels.formats import PLAIN
from ...io.levels.records import SeriesKey, SeriesRecord, titles
from ...io.levels.study_table import StudyTable, joined, read_study_table
from ...io.vendors.averages import NoLevelSeries
from ...stats.waves.presets import LEVEL_PRESETS, level_pattern
from ..cohorts.workers import Outcome, attempt_each
from ..notices import noted_warnings, worth_keeping
from .checks import check_polarity
from .defaults import choose_waves, late_window, usual_window
from .files import CONTINUOUS, EVOKEDS, SWEEPS, sort_files
from .grouping import group_series
from .labelling import Labelled, Labeller
from .reading import check_options, read_file
from .result import Audiogram
from .series import Fitted, Plan, fit_series, mouse_patterns, record_of, with_origins
from .tables import minor_doubts

# Those of `measure_audiogram` that `deconvolve` lacks.
_OWN_KEYWORDS = (
    *("table", "subject", "waves", "significance", "pooled", "invert", "n_jobs"),
    *("event_files", "level_column", "unattenuated_level"),
)
_KINDS = {
    SWEEPS: "file(s) of sweeps",
    EVOKEDS: "file(s) of averages",
    PLAIN: "table(s) of averages",
    CONTINUOUS: "continuous recording(s)",
}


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
    invert: bool = False,
    n_jobs: int | None = None,
    **options: Any,
) -> Audiogram:
    """Find the threshold and waves for each subject, visit, ear and stimulus.

    This is ``skaep audiogram``. Each series is fitted by `LevelSeries`.

    Parameters
    ----------
    files : path-like or list of path-like
        What `read_averages` reads, ``-ave.fif`` or ``-epo.fif`` files, continuous
        recordings, or folders of them with their subfolders. Levels, frequencies and
        ears come from headers, metadata, event names such as ``8kHz/40dB/left``, or
        else file names. Visits are told apart by dates and folders.
    table : path-like, optional
        A table with the column ``file``, ``event`` or ``subject``, and any of
        ``level``, ``frequency``, ``ear`` and ``visit``. It outranks what the files
        say. Other columns, such as ``group``, are carried into the results.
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
    invert : bool
        Whether to turn every waveform over, since the vertex was negative. For some
        files alone, write yes in a column ``invert`` of the table.
    n_jobs : int, optional
        The files or series to work on at once, as in joblib; -1 for all cores.
    **options
        ``picks`` (names), ``delay``, ``l_freq``, ``h_freq`` and ``progress`` for any
        file; ``sfreq`` and ``unit`` for plain tables that do not state them;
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
        check_choice(setting("waves"), waves, LEVEL_PRESETS)
    for name, value in {"tmin": tmin, "tmax": tmax}.items():
        if value is not None:
            check_number(setting(name), value)
    if n_jobs == 0:
        raise ValueError(f"{setting('n_jobs')} must be 1 or more, or -1 for all cores.")
    if options.get("polarity") is not None:
        raise ValueError("An audiogram combines the polarities. Leave polarity out.")
    if isinstance(options.get("picks"), str):
        options["picks"] = [options["picks"]]
    late = waves if waves in ("mlr", "cortical") else "abr"
    preset = options["preset"] = options.get("preset") or late
    check_choice(setting("preset"), preset, ("abr", "mlr", "cortical"))
    waves = waves or (None if preset == "abr" else preset)
    paths = [files] if isinstance(files, str | os.PathLike) else files
    table_path = Path(table).expanduser() if table else None
    notes: list[str] = []
    with noted_warnings() as notices:
        rows = read_study_table(table_path) if table_path else StudyTable()
        kinds = sort_files([Path(path).expanduser() for path in paths], table_path)
        if CONTINUOUS in kinds.values():  # the fit must cover what is sought
            if (tmin or 0) < PRESETS[preset].tmin:
                options["tmin"] = tmin
            if (tmax or 0) > PRESETS[preset].tmax:
                options["tmax"] = tmax
        asked = Preparation.of(options, besides=_OWN_KEYWORDS)
        if asked.tones:
            raise ValueError(
                "An audiogram follows waves. For the threshold of a sustained "
                "response, give frequencies to LevelSeries."
            )
        check_options(kinds, options)
        each = _Workers(n_jobs, asked.progress)
        items = _read(kinds, rows, subject, asked, options, each, notes)
        groups = group_series(items, rows, notes)
        others = {key: _carried(key, group, rows) for key, group in groups.items()}
        _check_table_used(rows, list(kinds), list(groups))
        plans = {}
        choices = _choose(groups, waves, tmin, tmax, notes)
        for (key, (named, window)), title in zip(
            choices.items(), titles(list(groups)), strict=True
        ):
            turned = invert or _says_invert(others[key])
            plans[key] = Plan(
                title, named, waves is None, window, significance, pooled, turned
            )
        tasks = [(groups[key], plan) for key, plan in plans.items()]
        outcomes = each("Series", fit_series, tasks)
        fitted = {key: _value(one) for key, one in zip(plans, outcomes, strict=True)}
        records = [
            replace(record, others=others[record.key])
            for record in _name_waves(groups, plans, fitted, notes)
        ]
    notes = [_describe_files(kinds, groups), *dict.fromkeys(notes)]
    if all(one.status == "above" for one in records):
        notes.append(
            "No level has a response. If the sound comes well after its trigger, give "
            f"{setting('delay')}."
        )
    given = {"table": table, "significance": significance, "pooled": pooled}
    given |= {"invert": invert or None, **options}
    settings = {key: value for key, value in given.items() if value is not None}
    series = [one.series for one in fitted.values()]
    return Audiogram(records, notes, worth_keeping(notices), settings, series=series)


@dataclass(frozen=True)
class _Workers:
    """Runs tasks in order, with a progress bar, and passes their warnings on."""

    n_jobs: int | None
    progress: bool | None

    def __call__(
        self, name: str, work: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[Outcome]:
        outcomes = attempt_each(work, tasks, self.n_jobs if len(tasks) > 1 else 1)
        hidden = None if self.progress is None else not self.progress
        for outcome in tqdm(outcomes, name, len(tasks), leave=False, disable=hidden):
            for warning in outcome.warnings:
                warnings.warn(warning, stacklevel=2)
            yield outcome


def _value(outcome: Outcome) -> Any:
    if outcome.error is not None:
        raise outcome.error
    return outcome.value


def _read(
    kinds: Mapping[Path, str],
    table: StudyTable,
    subject: str | None,
    asked: Preparation,
    options: Mapping[str, Any],
    each: _Workers,
    notes: list[str],
) -> list[Labelled]:
    """Return the responses in all the files that hold level series."""
    recordings = [path for path, kind in kinds.items() if kind == CONTINUOUS]
    listed = events_by_run(options.get("event_files") or None, len(recordings))
    events = dict(zip(recordings, listed, strict=True))
    tasks = [
        (
            Labeller(path, table.of_file(path), subject),
            kind,
            events.get(path),
            asked,
            options,
        )
        for path, kind in kinds.items()
    ]
    items, refusals = [], []
    for outcome in each("Files", read_file, tasks):
        if isinstance(outcome.error, NoLevelSeries):
            refusals.append(outcome.error)
            continue
        found, labeller = _value(outcome)
        items += found
        notes += labeller.notes
        table.used |= labeller.table.used
    if not items:
        raise refusals[0]
    for refusal in refusals:
        warnings.warn(RecordingWarning(f"Left out: {refusal}"), stacklevel=2)
    return items


def _carried(
    key: SeriesKey, group: Sequence[Labelled], table: StudyTable
) -> dict[str, str]:
    """Return a series' cells in each of the user's own columns."""
    whose = Condition(ear=key.ear, subject=key.subject, visit=key.visit)
    cells = joined([*(dict(item.label.others) for item in group), table.about(whose)])
    return {name: cells.get(name, "") for name in table.other_columns}


def _says_invert(cells: Mapping[str, str]) -> bool:
    return any(
        k.casefold() == "invert" and v.casefold() in TRUE for k, v in cells.items()
    )


def _check_table_used(
    table: StudyTable, paths: Sequence[Path], keys: Sequence[SeriesKey]
) -> None:
    """Warn of rows that look mistyped; a whole study's table may have spares."""
    for_files = [row for row in table.rows if row.file or row.event]
    all_listed = all(any(r.file and r.names_file(p) for r in for_files) for p in paths)
    unused = [
        row.event or row.file
        for row in for_files
        if row.line not in table.used
        and (not all_listed or any(map(row.names_file, paths)))
    ]
    if unused:
        cause = f"{table.path} lists {quoted(unused)}, which no file matches."
        warnings.warn(RecordingWarning(cause, "Check the spelling."), stacklevel=2)
    if any(row.condition.subject and not (row.file or row.event) for row in table.rows):
        whose = {Condition(ear=k.ear, subject=k.subject, visit=k.visit) for k in keys}
        lacking = {
            x.subject or ""
            for x in whose
            if not any(r.describes(x) for r in table.rows)
        }
        if lacking:
            cause = (
                f"{table.path} has no row for the subjects {quoted(sorted(lacking))}."
            )
            remedy = (
                "Check their spelling, and that of any visit. To give a file its "
                "visit, name the file."
            )
            warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)


def _name_waves(
    groups: Mapping[SeriesKey, Sequence[Labelled]],
    plans: Mapping[SeriesKey, Plan],
    fitted: Mapping[SeriesKey, Fitted],
    notes: list[str],
) -> Iterator[SeriesRecord]:
    """Name each series' waves in the light of all the others, and yield its record."""
    presets = {key: plan.preset for key, plan in plans.items()}
    patterns = {key: level_pattern(preset) for key, preset in presets.items()}
    loudest = {key: one.loudest for key, one in fitted.items() if one.loudest}
    mice = {key: loudest.get(key) for key in plans if presets[key] == "mouse"}
    rigs = {
        k: (x[0].system, round(x[0].evoked.info["sfreq"])) for k, x in groups.items()
    }
    patterns |= mouse_patterns(mice, rigs, notes)
    fits = {key: one.series for key, one in fitted.items()}
    turned = check_polarity(fits, loudest, presets)
    for key, plan in plans.items():
        series, group = fits[key], groups[key]
        found = series.waves(patterns[key], pooled=plan.pooled)
        files = tuple(dict.fromkeys(item.path.name for item in group))
        record = record_of(key, series, plan.preset, plan.pooled, found, files)
        doubts = fitted[key].doubts + ["may be upside down"] * (key in turned)
        doubts += minor_doubts(record)
        yield replace(with_origins(record, series, group), doubts=doubts)


def _choose(
    groups: Mapping[SeriesKey, Sequence[Labelled]],
    waves: str | None,
    tmin: float | None,
    tmax: float | None,
    notes: list[str],
) -> dict[SeriesKey, tuple[str, tuple[float, float]]]:
    """Return each series' waves and window, and note the reasons."""
    choices, late = {}, {}
    subjects: dict[str | None, dict[SeriesKey, Sequence[Labelled]]] = defaultdict(dict)
    for key, group in groups.items():
        subjects[key.subject][key] = group
    for key, group in groups.items():
        named = waves
        if named is None:
            named, reason = choose_waves(key, subjects[key.subject])
            notes.append(
                f"Waves are named for {level_pattern(named).subject} "
                f"({setting('waves', named)}), since {reason}."
            )
        if tmin is None and tmax is None and key[:2] not in late:
            own = [x for k, x in subjects[key.subject].items() if k[:2] == key[:2]]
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
    counts = Counter(_KINDS.get(kind, f"{kind} file(s)") for kind in kinds.values())
    subjects = list(dict.fromkeys(key.subject for key in keys))
    whose = f"subject {subjects[0]}" if subjects[0] else "one unnamed subject"
    if len(subjects) > 1:
        whose = f"{len(subjects)} subjects, which are kept apart"
    return f"Read {', '.join(f'{n} {kind}' for kind, n in counts.items())} of {whose}."
