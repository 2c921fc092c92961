"""Many recordings to one feature table, in a way that can be resumed."""

from __future__ import annotations

from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from ...adapters.preparation import Preparation
from ...adapters.presets import describe_preset
from ...core.exceptions import Notice
from ...core.window import same_rate
from ...io.files import atomic_path, check_folder, check_free
from ...io.recordings import bids
from ...io.recordings.folders import recordings_in
from ...io.text.text_files import write_csv
from ..analysis import Analysis
from ..responses import Responses, read_responses
from ..runs import Paths, RunInput, runs_of, without_later_parts
from ..sounds import sounds_by_run
from .extras import EXTRAS, Extras
from .recordings import Grid, lowest_rate, row_of
from .store import file_digest, fingerprint
from .table import Row, check_usable, most_usual
from .workers import Outcome, attempt_each


@dataclass
class Tally:
    """What became of each recording, by its name in the table."""

    n_rows: int = 0
    n_reused: int = 0
    errors: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)
    presets: list[str] = field(default_factory=list)  # what a preset chose for each


@dataclass(frozen=True)
class _Result:
    row: Row
    warnings: list[Notice]
    reused: bool
    settings: dict[str, Any]


def run_batch(
    recordings: Paths,
    table: Path,
    event_files: Paths = (),
    *,
    n_jobs: int | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> Tally:
    """Deconvolve each file, or each recording in a folder, and write a row for each.

    ``options`` are the keywords of `deconvolve`, and ``std``, ``waves`` and
    ``p_values`` as in `AEPFeatures`. Each worker stores its responses beside the table,
    under a digest of its input and settings, and reuses those that are there.
    """
    extras = Extras(**{key: options.pop(key) for key in EXTRAS if key in options})
    asked = Preparation.of(options | {"assess": extras.need_errors, "progress": False})
    others = [table, *map(Path, event_files)]
    paths = [file for path in recordings for file in recordings_in(Path(path), others)]
    names = [str(path) for path in without_later_parts(paths)]
    runs, store = runs_of(names, event_files or None), _store_of(table).absolute()
    sounds = sounds_by_run(asked.sounds, len(runs))
    tasks = {
        name: (run, replace(asked, sounds=own), store, extras)
        for name, run, own in zip(names, runs, sounds, strict=True)
    }
    check_folder(store)
    check_free(table, overwrite or _is_ours(table, store))
    store.mkdir(parents=True, exist_ok=True)
    tally, work = Tally(), partial(_work, n_jobs=n_jobs, progress=progress)
    results = _results(work(tasks, Grid()), tally)
    if not results:
        return tally
    layouts = {name: result.row.layout for name, result in results.items()}
    lowest, warning = lowest_rate(layouts, asked)
    tally.warnings[lowest] += [str(warning)] if warning else []
    # The rows of other rates are made again, from the responses that are now stored.
    sfreq = layouts[lowest].sfreq
    odd = {n: tasks[n] for n in results if not same_rate(layouts[n].sfreq, sfreq)}
    for name, outcome in work(odd, Grid(sfreq)).items():
        if outcome.error is None:  # or else it is left out for its other columns
            results[name] = replace(results[name], row=outcome.value.row)
    _write_table(_tabulate(results, tally), table, store, overwrite)
    return tally


def _results(outcomes: dict[str, Outcome], tally: Tally) -> dict[str, _Result]:
    """Note what was said of each recording, and return those that have a result."""
    results = {}
    for name, outcome in outcomes.items():
        notes = [str(notice) for notice in outcome.warnings]
        if outcome.error is None:
            results[name] = outcome.value
            notes += outcome.value.warnings
            if "preset" in outcome.value.settings:
                tally.presets.append(describe_preset(outcome.value.settings))
        else:
            tally.errors[name] = _explain(outcome.error)
        tally.warnings[name] = list(dict.fromkeys(notes))
    return results


def _store_of(table: Path) -> Path:
    """Return the folder that keeps the results behind a table."""
    return table.with_name(f"{table.stem}-responses")


def _work(
    tasks: dict[str, tuple[Any, ...]],
    grid: Grid,
    n_jobs: int | None,
    progress: bool | None,
) -> dict[str, Outcome]:
    if not tasks:  # which would still set up the workers and a progress bar
        return {}
    arguments = [(*task, grid) for task in tasks.values()]
    outcomes = attempt_each(_analyse, arguments, n_jobs)
    hidden = None if progress is None else not progress
    try:
        shown = tqdm(outcomes, "Recordings", len(tasks), leave=False, disable=hidden)
        return dict(zip(tasks, shown, strict=True))
    except BrokenExecutor as error:
        raise ChildProcessError(
            "A worker was killed, perhaps for want of memory. The finished recordings "
            "are kept: start the batch again, with fewer jobs."
        ) from error


def _analyse(
    run: RunInput, asked: Preparation, store: Path, extras: Extras, grid: Grid
) -> _Result:
    opened = run.open(asked)
    path = store / f"{run.recording.stem[:50]}-{fingerprint([opened], asked)}.npz"
    responses = _stored(path, extras)
    reused = responses is not None
    if responses is None:
        responses = Analysis.of([opened], asked).fit()
        try:
            responses.save(path, overwrite=True)
        except ValueError:  # too many errors for the format, but the row can have them
            responses.save(path, overwrite=True, errors=False)
    check_usable(responses.summary, responses._estimate.info)
    row = row_of(responses, asked, extras, grid)
    return _Result(row, responses.warnings, reused, responses.settings)


def _stored(path: Path, extras: Extras) -> Responses | None:
    """Return earlier responses, unless they are absent, damaged or lack errors."""
    with suppress(OSError, ValueError):
        responses = read_responses(path)
        if responses.quality is not None or not extras.need_errors:
            return responses
    return None


def _explain(error: Exception) -> str:
    expected = isinstance(error, ValueError | OSError)
    return str(error) if expected else f"{type(error).__name__}: {error}"


def _tabulate(results: dict[str, _Result], tally: Tally) -> pd.DataFrame:
    """Line up the results, and report those that differ from most."""
    usual = most_usual({name: result.row.layout for name, result in results.items()})
    layout, rows = results[usual].row.layout, {}
    for name, result in results.items():
        try:
            rows[name] = layout.arrange(result.row, usual)
        except ValueError as error:
            tally.errors[name] = str(error)
    tally.n_rows = len(rows)
    tally.n_reused = sum(results[name].reused for name in rows)
    labels = pd.DataFrame([{"recording": name, **_entities(name)} for name in rows])
    features = pd.DataFrame(np.array(list(rows.values())), columns=layout.names())
    return pd.concat([labels, features], axis="columns")


def _entities(name: str) -> dict[str, str]:
    return bids.entities(Path(name)) if bids.is_recording(Path(name)) else {}


def _receipt(table: Path, store: Path) -> Path:
    return store / f".table-{file_digest(table)[:20]}"


def _is_ours(table: Path, store: Path) -> bool:
    """Tell a table that a batch wrote from another file, or one edited since."""
    return table.is_file() and _receipt(table, store).exists()


def _write_table(
    features: pd.DataFrame, table: Path, store: Path, overwrite: bool
) -> None:
    with atomic_path(table, overwrite=overwrite or _is_ours(table, store)) as scratch:
        write_csv(features, scratch)
        _receipt(scratch, store).touch()
