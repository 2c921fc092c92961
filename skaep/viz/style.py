"""The look that all plots share."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mne.defaults import DEFAULTS

from ..core.checks import check_choice
from ..core.types import FloatArray

# Okabe and Ito's colours, which stay apart in colour blindness; yellow is too faint.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
INK, GREY, FAINT = "#333333", "#BBBBBB", "#EBEBEB"
# Users' names are text, whatever dollar signs they hold.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_MAX_NAME = 40


def line_style(index: int) -> dict[str, Any]:
    """Return a colour, and a dash pattern once the colours run out."""
    lap, color = divmod(index, len(COLORS))
    return {"color": COLORS[color], "linestyle": ("-", "--", ":", "-.")[lap % 4]}


def unit_of(kind: str) -> tuple[float, str]:
    """Return the factor to a channel type's usual unit, such as fT, and its name."""
    return DEFAULTS["scalings"].get(kind, 1.0), DEFAULTS["units"].get(kind, "AU")


def label(name: object) -> str:
    """Return a name on one line, shortened in the middle if it would not fit."""
    text = "".join(char if char.isprintable() else " " for char in str(name))
    half = _MAX_NAME // 2
    return text if len(text) <= _MAX_NAME else f"{text[:half]}…{text[1 - half :]}"


def new_axes(
    count: int, n_columns: int, size: tuple[float, float], sharey: bool = False
) -> list[Axes]:
    """Return the axes of a new figure, each ``size`` inches wide and high."""
    n_rows = -(-count // n_columns)
    _, grid = pyplot.subplots(
        n_rows,
        n_columns,
        figsize=(size[0] * n_columns, size[1] * n_rows + 0.5),
        layout="constrained",
        squeeze=False,
        sharey=sharey,
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return [prepare(ax) for ax in grid.flat[:count]]


def prepare(ax: Axes | None, size: tuple[float, float] = (9, 3.9)) -> Axes:
    """Style the given axes, or those of a new figure."""
    if ax is None:
        return new_axes(1, 1, size)[0]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelcolor=INK)
    ax.grid(color=FAINT, linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def figure_of(ax: Axes) -> Figure:
    """Return the whole figure, also for axes in a subfigure."""
    return cast(Figure, ax.figure.figure)


def add_legend(
    ax: Axes, handles: Sequence[Artist], names: Sequence[object], **placement: Any
) -> None:
    """Add a legend that shows every name as it is, leading underscores included."""
    legend = ax.legend(handles, ["name"] * len(names), frameon=False, **placement)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=label(name), **LITERAL)


def plain_log_ticks(axis: Any) -> None:
    """Mark 1, 2, 5, 10 and so on, in place of powers of ten."""
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=99))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def latency_axis(ax: Axes, times: FloatArray, xscale: str = "auto") -> slice:
    """Set up the x axis in milliseconds, and return the samples that it shows.

    A log axis suits a window that resolves the first milliseconds and goes on well
    past the brainstem response. It cannot show time zero or what comes before.
    """
    check_choice("xscale", xscale, ("auto", "log", "linear"))
    first = int(np.searchsorted(times, 0.499e-3))
    if xscale == "auto":
        suits = times[-1] >= 0.05 and times[first] < 1.3e-3
        xscale = "log" if suits else "linear"
    shown = slice(first if xscale == "log" else 0, None)
    if xscale == "log":
        if len(times[shown]) < 2:
            raise ValueError(
                f"The window ends at {times[-1]:g} s, too early for a log axis. Use "
                'xscale="linear".'
            )
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    if len(times) > 1:
        ax.set_xlim(1e3 * times[shown][0], 1e3 * times[-1])
    ax.set_xlabel("Latency (ms)")
    return shown
