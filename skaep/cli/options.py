"""The options that describe an analysis, shared by the commands that run one."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from . import values

Command = TypeVar("Command", bound=Callable[..., Any])

_WINDOW = {"tmin": 0.0, "tmax": 1.0}


def _number(flag: str, metavar: str, default: float | None, text: str) -> Any:
    return click.option(flag, type=float, default=default, metavar=metavar, help=text)


def _window_end(flag: str, text: str) -> Any:
    return click.option(
        flag,
        cls=values.RepeatedOption,
        type=values.WindowEnd(),
        default=_WINDOW[flag.removeprefix("--")],
        metavar="[NAME=]S",
        help=text,
    )


def _choice(flag: str, choices: list[str], text: str) -> Any:
    kind = click.Choice(choices, case_sensitive=False)
    return click.option(flag, type=kind, default=choices[0], help=text)


def _text(flag: str, metavar: str, text: str) -> Any:
    return click.option(flag, metavar=metavar, help=text)


out_folder = click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder for the results.",
)

_OPTIONS = [
    click.option(
        "--preset",
        type=click.Choice(
            ["abr", "mlr", "cortical", "pathway", "speech"], case_sensitive=False
        ),
        help="Choose the window, filter and noise model for this response, in place of "
        "their defaults. Options that you give still hold.",
    ),
    _window_end(
        "--tmin",
        "Start of the response window, in seconds. Repeat it as NAME=S to give a "
        "response its own.",
    ),
    _window_end("--tmax", "Its end, likewise. The window must outlast the response."),
    click.option(
        "--events",
        "event_files",
        multiple=True,
        type=click.Path(readable=False, path_type=Path),
        metavar="FILE",
        help="An event file; repeat it for each recording. By default, events come "
        "from a BIDS table, the stimulus channel or the annotations.",
    ),
    click.option(
        "--event-id",
        multiple=True,
        callback=values.parse_event_id,
        metavar="[NAME=]CODE",
        help="A response to estimate, by trigger code or label; repeat for more. "
        "click=1,2 pools codes. By default, every type of event.",
    ),
    _number("--delay", "S", 0.0, "Seconds from a trigger to its sound."),
    click.option(
        "--polarity",
        multiple=True,
        callback=values.parse_polarity,
        metavar="alternating|POS,NEG",
        help="Give the half-sum and half-difference of alternating sounds, or of "
        "two pooled codes.",
    ),
    click.option(
        "--covariate",
        "covariates",
        multiple=True,
        metavar="COLUMN",
        help="Add a response that is scaled by this column of the event table, whose "
        "values should be centred. Repeat it for more.",
    ),
    click.option(
        "--sound",
        "sounds",
        multiple=True,
        callback=values.parse_sounds,
        metavar="[CODE=]FILE",
        help="A continuous sound, such as speech, that starts at each event of this "
        "code. Repeat it for more files, which share one response.",
    ),
    click.option(
        "--sound-kind",
        multiple=True,
        type=click.Choice(["envelope", "rectified"], case_sensitive=False),
        help="The sound's regressor, and its response's name: envelope (the default) "
        "for the cortex, rectified for the brainstem. Repeat it for both.",
    ),
    click.option(
        "--sound-channel",
        type=click.IntRange(min=0),
        metavar="N",
        help="The channel of the sound files, from 0. By default, their mean.",
    ),
    click.option(
        "--sound-bands",
        type=click.IntRange(min=1),
        metavar="N",
        help="Split the sounds into so many bands from 100 to 8000 Hz, each with its "
        "own response.",
    ),
    _text("--stim-channel", "NAME", "The channel with the triggers."),
    click.option(
        "--trigger-mask",
        callback=values.parse_bits,
        metavar="BITS,...",
        help="The bits of that channel that hold the sounds' codes, such as 0xFF.",
    ),
    click.option(
        "--trigger-rest",
        type=int,
        metavar="LEVEL",
        help="That channel's level between pulses, if it is in doubt.",
    ),
    _number("--min-duration", "S", None, "Ignore triggers shorter than this."),
    click.option(
        "--channels",
        "picks",
        multiple=True,
        callback=values.parse_channels,
        metavar="NAME,...",
        help="The channels to analyse. By default, all data channels.",
    ),
    click.option(
        "--reference",
        multiple=True,
        callback=values.parse_reference,
        metavar="NAME,...|average|none",
        help="Subtract the mean of these channels, or of all good EEG channels.",
    ),
    click.option(
        "--blank",
        callback=values.parse_span,
        metavar="START,STOP",
        help="Bridge a stimulus artefact over these seconds from each trigger, before "
        "any filter: 0,0.0004.",
    ),
    _number(
        "--l-freq", "HZ", None, "High-pass the EEG here, with a zero-phase FIR filter."
    ),
    _number("--h-freq", "HZ", None, "Low-pass it here, likewise."),
    click.option(
        "--reject",
        callback=values.parse_volts,
        metavar="AMPLITUDE",
        help="Drop blocks above this peak-to-peak amplitude: 100uV or 100e-6.",
    ),
    click.option(
        "--flat",
        callback=values.parse_volts,
        metavar="AMPLITUDE",
        help="Drop blocks below this peak-to-peak amplitude.",
    ),
    _number("--tstep", "S", 1.0, "Length of those blocks, in seconds."),
    click.option(
        "--reject-by-annotation/--no-reject-by-annotation",
        default=True,
        help="Drop the spans that are annotated as bad.",
    ),
    _choice(
        "--method",
        ["subspace", "rslsd", "irsa"],
        "Least squares on the lin-log basis, or at every lag, or by iteration.",
    ),
    _number("--samples-per-decade", "N", 40, "Resolution of the lin-log basis."),
    click.option(
        "--frequencies",
        multiple=True,
        callback=values.parse_frequencies,
        metavar="HZ,...",
        help="Also fit and measure steady-state or frequency-following responses at "
        "these frequencies.",
    ),
    click.option(
        "--spectrum-window",
        callback=values.parse_span,
        metavar="START,STOP",
        help="Measure them between these seconds. By default, from 0 to the end.",
    ),
    click.option(
        "--alpha",
        type=values.Penalty(),
        default=0.0,
        metavar="X|cv|speech",
        help="Ridge penalty; cv chooses it by cross-validation, and speech suits the "
        "cortical response to a sound.",
    ),
    _choice(
        "--noise",
        ["white", "colored", "adaptive", "shared"],
        "Weight the residual evenly, by frequency, or by frequency and time: on each "
        "channel apart (adaptive), or alike on all of a type (shared).",
    ),
    click.option(
        "--fit-intercept/--no-fit-intercept",
        default=True,
        help="Give each run an offset. High-passed EEG needs none.",
    ),
    _number("--sfreq", "HZ", None, "Table of samples: its sampling rate."),
    _text("--unit", "V|mV|uV|nV", "Table of samples: its unit."),
    _text(
        "--marker", "NAME", "Table of samples: its column of events. XDF: its stream."
    ),
    _text("--encoding", "NAME", "Table of samples: its code page."),
    _text("--stream", "NAME", "XDF file: its stream of EEG, if it has several."),
    _text("--event-column", "NAME", "Event table: its column of types."),
    _text("--onset-column", "NAME", "Event table: its column of onsets."),
    click.option(
        "--onset-unit",
        type=click.Choice(["s", "ms", "us", "samples"], case_sensitive=False),
        help="Event table: the unit of its onsets.",
    ),
    _text("--event-encoding", "NAME", "Event file: its code page."),
    click.option(
        "--progress/--no-progress",
        default=None,
        help="Show progress bars. By default, for slow steps in a terminal.",
    ),
]


def as_keywords(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that were given, so that a preset can choose the others."""
    source = click.get_current_context().get_parameter_source
    given = {
        key: value
        for key, value in options.items()
        if source(key) is not click.core.ParameterSource.DEFAULT
    }
    if "sounds" not in given and given.keys() & {"sound_kind", "sound_channel"}:
        raise click.UsageError("--sound-kind and --sound-channel need --sound FILE.")
    return given


def analysis_options(command: Command) -> Command:
    """Add options that arrive as the keywords of `deconvolve`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
