"""``skaep deconvolve``: from recordings to a folder of results."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..io.files import atomic_path, check_folder, check_free
from .messages import FlagNamingCommand, held_warnings, one_line, prepare_libraries
from .options import analysis_options, as_keywords, out_folder

if TYPE_CHECKING:
    from ..workflows.responses import Responses

OUTPUTS = (
    "responses-ave.fif",
    "responses.npz",
    "coefficients.csv",
    "responses.png",
    "report.html",
    "waves.csv",
    "detection.csv",
)
_SPECTRUM = "spectrum.csv"


@click.command("deconvolve", cls=FlagNamingCommand)
@click.argument(
    "recordings",
    nargs=-1,
    required=True,
    metavar="RECORDING...",
    type=click.Path(exists=True, path_type=Path),
)
@out_folder
@click.option("--overwrite", is_flag=True, help="Replace earlier results there.")
@analysis_options
@click.option(
    "--assess/--no-assess",
    default=True,
    help="Estimate errors, detection and two replicates.",
)
@click.option(
    "--contrast",
    "contrasts",
    multiple=True,
    metavar="NAME-NAME",
    help="Also give and test this difference of two responses. Repeat it for more.",
)
def deconvolve_command(
    recordings: tuple[Path, ...],
    out: Path,
    overwrite: bool,
    event_files: tuple[Path, ...],
    assess: bool,
    contrasts: tuple[str, ...],
    **options: Any,
) -> None:
    """Estimate the responses in one session's recordings.

    Each RECORDING is a run, in any format that MNE reads or as a table of samples.
    Writes responses-ave.fif, responses.npz, coefficients.csv, responses.png,
    report.html, waves.csv and detection.csv, and with --frequencies spectrum.csv.

    \b
    Examples:
      skaep deconvolve abr.bdf --preset abr --channels Cz \\
        --reference M1,M2 --blank 0,0.0004 --out results
      skaep deconvolve run-1.edf run-2.edf --tmin -0.1 --tmax 0.6 \\
        --event-id standard=1 --event-id deviant=2 \\
        --contrast deviant-standard --out results
      skaep deconvolve assr.edf --tmax 1.2 --frequencies 40,45 --out results
      skaep deconvolve story.edf --sound 1=story.wav --tmax 0.4 --out results
    """  # noqa: D301
    keywords = as_keywords(options)
    check_folder(out)
    paths = [out / name for name in OUTPUTS]
    if "frequencies" in keywords or (overwrite and (out / _SPECTRUM).exists()):
        paths.append(out / _SPECTRUM)
    for path in paths:
        check_free(path, overwrite)
    prepare_libraries()
    keywords |= {"assess": assess, "replicates": 2 if assess else 0}
    with held_warnings():
        responses = _fit(recordings, event_files, keywords, contrasts)
    _write(responses, contrasts, paths, overwrite)
    for line in _describe(responses):
        click.echo(one_line(line))
    click.echo(one_line(f"Wrote {', '.join(path.name for path in paths)} to {out}"))


def _fit(
    recordings: tuple[Path, ...],
    event_files: tuple[Path, ...],
    keywords: dict[str, Any],
    contrasts: tuple[str, ...],
) -> Responses:
    """Do what `deconvolve` does, but refuse a mistyped contrast before the long fit."""
    from ..adapters.preparation import Preparation
    from ..workflows.analysis import Analysis
    from ..workflows.contrast import read_difference
    from ..workflows.runs import runs_of

    asked, runs = Preparation.of(keywords), runs_of(recordings, event_files or None)
    analysis = Analysis.of([run.open(asked) for run in runs], asked)
    for text in contrasts:
        read_difference(text, list(analysis.windows))
    return analysis.fit()


def _write(
    responses: Responses, contrasts: tuple[str, ...], paths: list[Path], overwrite: bool
) -> None:
    import pandas as pd
    from matplotlib import pyplot

    from ..adapters.presets import usual_waves
    from ..io.stored import write_evokeds
    from ..io.text.text_files import write_csv
    from ..stats.waves.finding import wave_table

    sought = usual_waves(responses.settings)
    every = [responses, *map(responses.contrast, dict.fromkeys(contrasts))]
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    # No file appears until all are made, so a failure cannot mix two analyses.
    with ExitStack() as stack:
        evokeds, stored, table, picture, report, waves, detection, *spectrum = (
            stack.enter_context(atomic_path(path, overwrite=overwrite))
            for path in paths
        )
        write_evokeds([evoked for each in every for evoked in each.values()], evokeds)
        responses.save(stored)
        write_csv(responses.coef_table(), table)
        write_csv(wave_table(responses, responses.quality, sought), waves)
        if responses.quality is None:  # emptied, so that an earlier one cannot remain
            detection.write_text("channel,response,p_value\n", encoding="utf-8")
        else:
            tested = [each.detection() for each in every if each.quality]
            write_csv(pd.concat(tested, ignore_index=True), detection)
        if "frequencies" in responses.settings:
            tones = pd.concat([each.spectrum() for each in every], ignore_index=True)
            write_csv(tones, spectrum[0])
        elif spectrum:  # likewise
            spectrum[0].write_text("channel,response,frequency\n", encoding="utf-8")
        figure = responses.plot()
        stack.callback(pyplot.close, figure)
        figure.savefig(picture, dpi=150)
        responses.report(report, contrasts=[*dict.fromkeys(contrasts)])


def _describe(responses: Responses) -> list[str]:
    evoked, settings = next(iter(responses.values())), responses.settings
    seconds = responses.summary.iloc[0]
    windows = {
        name: f"{own.tmin:.4g} to {own.tmax:.4g} s, {responses.coef[name].shape[1]} "
        "coefficients"
        for name, own in responses.items()
    }
    lines = [
        f"{len(evoked.ch_names)} channel(s) at {evoked.info['sfreq']:g} Hz: "
        f"{seconds.seconds_used:.1f} s used, {seconds.seconds_rejected:.1f} s rejected"
    ]
    if shared := len(set(windows.values())) == 1:
        lines.append(f"Window {windows[seconds.name]} per response and channel")
    lines += [f"Placed {note}" for note in settings.get("sounds", [])]
    for row in responses.summary.itertuples():
        line = (
            "a continuous sound; the response is in volts per unit of it"
            if row.Index in settings.get("regressors", [])
            else f"{row.used} events used, {row.outside} outside the data, "
            f"{row.in_bad_spans} in bad spans"
        )
        if not shared:
            line += f"; window {windows[row.Index]}"
        if "alpha_chosen" in settings:
            line += f"; alpha {settings['alpha_chosen'][row.Index]:.3g}"
        lines.append(f"{row.Index!r}: {line}")
    if "preset" in responses.settings:
        from ..adapters.presets import describe_preset

        lines.insert(0, describe_preset(responses.settings))
    if ignored := responses.settings.get("events_not_modelled"):
        from ..core.wording import quoted

        lines.append(
            f"Not modelled: {sum(ignored.values())} events of {quoted([*ignored])}. If "
            "they evoke a response, add them with --event-id."
        )
    return lines
