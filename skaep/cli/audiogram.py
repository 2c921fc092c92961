"""``skaep audiogram``: from level series to thresholds, waves and an audiogram."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Any

import click

from ..io.files import check_folder, check_free
from .messages import FlagNamingCommand, held_warnings, one_line, prepare_libraries
from .options import analysis_options, as_keywords, out_folder

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
# The command has its own of the first three. It combines the polarities, and the others
# add responses that have no level.
_NOT_SHARED = (
    *("preset", "tmin", "tmax", "polarity", "frequencies", "spectrum_window"),
    *("covariates", "sounds", "sound_kind", "sound_channel", "sound_bands"),
)
_HELP = {
    "picks": "The channels, each with its own audiogram. By default Cz.",
    "l_freq": "High-pass here. Exports and sweeps get a first-order Butterworth "
    "filter, run both ways; continuous recordings a zero-phase FIR filter.",
    "sfreq": "The sampling rate of a table that has no times.",
    "unit": "The unit of a table that states none.",
}
_MOST_LISTED = 40  # series; more would push the notes off the screen
_SET_BY_PRESET = ("noise", "fit_intercept")


@click.command("audiogram", cls=FlagNamingCommand)
@click.argument(
    "files",
    nargs=-1,
    required=True,
    metavar="FILE...",
    type=click.Path(exists=True, path_type=Path),
)
@out_folder
@click.option(
    "--overwrite",
    is_flag=True,
    help="Replace earlier results there, but keep their corrections.",
)
@click.option(
    "--table",
    type=_FILE,
    help="A CSV or xlsx file with the column file, event or subject, and any of level, "
    "frequency, ear and visit. Other columns, such as group, go into the results.",
)
@click.option(
    "--corrections",
    type=_FILE,
    multiple=True,
    help="An edited waves.csv or thresholds.csv from elsewhere. Repeat it for both.",
)
@click.option("--subject", metavar="NAME", help="The subject of files that name none.")
@click.option(
    "--waves",
    type=click.Choice(
        ["abr", "infant", "tone_pip", "mouse", "cap", "mlr", "cortical"],
        case_sensitive=False,
    ),
    help="The waves to name. By default a mouse's for EPL and TDT exports, tones "
    "above 10 kHz and very large waves, and otherwise an adult's.",
)
@click.option(
    "--tmin",
    type=float,
    metavar="S",
    help="Seek the response from here, in seconds. By default, where those waves lie.",
)
@click.option("--tmax", type=float, metavar="S", help="Seek it up to here.")
@click.option(
    "--significance",
    default=0.01,
    metavar="P",
    help="The p-value up to which a level has a response.",
)
@click.option(
    "--pooled/--no-pooled",
    default=True,
    help="Measure waves on the pooled levels, or on each level's own data.",
)
@click.option(
    "--invert",
    is_flag=True,
    help="Turn every waveform over, since the vertex was negative.",
)
@click.option(
    "--n-jobs",
    "-j",
    type=int,
    metavar="N",
    help="Files or series to work on at once; -1 for all cores. By default 1.",
)
@click.option("--level-column", metavar="NAME", help="TDT: its column of levels.")
@click.option(
    "--unattenuated-level",
    type=float,
    metavar="DB",
    help="TDT: the level at 0 dB of attenuation, if it gives attenuations.",
)
@click.option(
    "--preset",
    type=click.Choice(["abr", "mlr", "cortical"], case_sensitive=False),
    default="abr",
    help="Continuous recordings: their window, filter and noise model.",
)
def audiogram_command(
    files: tuple[Path, ...],
    out: Path,
    overwrite: bool,
    corrections: tuple[Path, ...],
    **options: Any,
) -> None:
    """Find thresholds and waves in level series, and draw an audiogram.

    Each FILE is a TDT (.arf, CSV or text), EPL or IHS file, a table with a column or a
    row for each level, an -ave.fif or -epo.fif file, a continuous recording, or a
    folder of them. Levels come from headers, metadata, names such as 8kHz/40dB, or
    --table. Writes thresholds.csv, waves.csv, wide.csv, figures and report.html. To
    correct a peak or a threshold, run skaep review on those results.

    --channels, --delay, --l-freq and --h-freq apply to any file, --sfreq and --unit to
    tables, and --reference, --noise and --samples-per-decade to sweeps too. The other
    options after --preset are for continuous recordings.

    \b
    Examples:
      skaep audiogram study --table groups.csv --out results
      skaep audiogram run-*.bdf --table levels.csv --channels Cz \\
        --reference M1,M2 --out results
    """  # noqa: D301
    check_folder(out)
    prepare_libraries()
    from ..io.levels.corrections import EDITABLE, read_corrections
    from ..workflows.audiograms import measure_audiogram
    from ..workflows.audiograms.result import OUTPUTS

    for name in OUTPUTS:
        check_free(out / name, overwrite)
    with held_warnings():
        for path in (*corrections, *(out / name for name in EDITABLE)):
            if path.exists():  # refuse a faulty one before the long work
                read_corrections(path)
        audiogram = measure_audiogram(files, **as_keywords(options))
        for path in corrections:
            audiogram.correct(path)
        audiogram.save(out, overwrite=overwrite)
    described, thresholds = audiogram.describe(), audiogram.thresholds
    if len(described) > _MOST_LISTED:
        described = [f"Measured {len(described)} level series."]
    lines = [*audiogram.notes, *described]
    for kind, table in {"peak": audiogram.waves, "threshold": thresholds}.items():
        if count := table["corrected"].sum():
            lines.append(f"Kept {count} corrected {kind}(s).")
    lines.append(f"Wrote {', '.join(audiogram.outputs)} to {out}")
    if count := ((thresholds["doubts"] != "") & ~thresholds["reviewed"]).sum():
        command = shlex.join(["skaep", "review", str(out)])
        lines.append(f"{count} series may need a look: {command}")
    for line in lines:
        click.echo(one_line(line))


def _preparation_options() -> list[click.Parameter]:
    """Return the options of ``skaep deconvolve`` that apply here too."""
    options = analysis_options(click.Command("shared")).params[::-1]
    for option in options:
        assert isinstance(option, click.Option)
        if option.name in _SET_BY_PRESET:
            option.show_default = "by the preset"
        option.help = _HELP.get(str(option.name), option.help)
    return [option for option in options if option.name not in _NOT_SHARED]


audiogram_command.params += _preparation_options()
