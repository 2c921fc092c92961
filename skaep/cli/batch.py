"""``skaep batch``: from many recordings to one feature table."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .messages import FlagNamingCommand, one_line, prepare_libraries
from .options import analysis_options, as_keywords

if TYPE_CHECKING:
    from ..workflows.cohorts.batch import Tally


def _waves(_: Any, __: Any, texts: tuple[str, ...]) -> list[str] | None:
    return [name.strip() for text in texts for name in text.split(",")] or None


@click.command("batch", cls=FlagNamingCommand)
@click.argument(
    "recordings",
    nargs=-1,
    required=True,
    metavar="FILE_OR_FOLDER...",
    type=click.Path(readable=False, path_type=Path),
)
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    help="The table, as NAME.csv, or a folder to hold features.csv.",
)
@click.option(
    "--overwrite",
    is_flag=True,
    help="Replace a table that was edited, or that no batch wrote.",
)
@analysis_options
@click.option("--std", is_flag=True, help="Add each coefficient's standard error.")
@click.option(
    "--waves",
    multiple=True,
    callback=_waves,
    metavar="SET,...",
    help="Add the latency and size of these waves: abr, infant, tone_pip, mouse, mlr, "
    "cortical or all. An absent wave's are empty.",
)
@click.option(
    "--p-values",
    is_flag=True,
    help="Add the p-value of each response, and of the span of each set of waves.",
)
@click.option(
    "--n-jobs",
    "-j",
    type=int,
    metavar="N",
    help="Recordings to work on at once; -1 for all cores. By default 1, or the "
    "whole cluster.",
)
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Work on the Dask cluster with this scheduler. Its workers must see the "
    "same files.",
)
def batch_command(
    recordings: tuple[Path, ...],
    out: Path,
    event_files: tuple[Path, ...],
    scheduler: str | None,
    **options: Any,
) -> None:
    """Make a feature table with one row for each recording.

    A folder gives its recordings, whether or not it follows BIDS. The table is that of
    AEPFeatures with the same settings, and no estimator of your own.

    A recording that fails is reported and left out, and the exit status is then 1.
    Run the command again to resume: it redoes only the recordings that are
    unfinished, or whose files or settings changed.

    \b
    Examples:
      skaep batch folder --preset abr --waves abr --p-values --out features.csv
      skaep batch bids-folder --tmax 0.5 --n-jobs 4 --out features.csv
    """  # noqa: D301
    if out.suffix.lower() in (".tsv", ".txt", ".xls", ".xlsx", ".parquet"):
        raise click.BadParameter("The table is CSV; name it .csv.", param_hint="--out")
    if options["n_jobs"] == 0:
        raise click.BadParameter("Give 1 or more, or -1.", param_hint="--n-jobs")
    table = out if out.suffix.lower() == ".csv" else out / "features.csv"
    keywords = as_keywords(options)
    prepare_libraries()
    from ..workflows.cohorts.batch import run_batch

    with _cluster(scheduler):
        tally = run_batch(recordings, table, event_files, **keywords)
    _show(tally, table)
    if tally.errors:
        raise click.exceptions.Exit(1)


@contextmanager
def _cluster(scheduler: str | None) -> Iterator[None]:
    if scheduler is None:
        yield
        return
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError as error:
        raise click.ClickException(
            "--scheduler needs Dask: pip install 'dask[distributed]'."
        ) from error
    with Client(scheduler), parallel_config(backend="dask"):
        yield


def _show(tally: Tally, table: Path) -> None:
    for name, notes in tally.warnings.items():
        for note in notes:
            click.echo(one_line(f"Warning: {name}: {note}"), err=True)
    reasons = set(tally.errors.values())
    if not tally.n_rows and len(reasons) == 1 and len(tally.errors) > 1:
        click.echo(one_line(f"Error: Every recording: {reasons.pop()}"), err=True)
    else:
        for name, error in tally.errors.items():
            where = "" if error.startswith(str(Path(name).absolute())) else f"{name}: "
            click.echo(one_line(f"Error: {where}{error}"), err=True)
    for line in dict.fromkeys(tally.presets):
        click.echo(line)
    click.echo(
        f"{tally.n_rows - tally.n_reused} analysed, {tally.n_reused} reused, "
        f"{len(tally.errors)} failed"
    )
    if tally.n_rows:
        click.echo(one_line(f"Wrote {tally.n_rows} row(s) to {table}"))
    else:
        click.echo(one_line(f"Nothing was written to {table}"))
