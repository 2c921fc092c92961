"""A study's means for each group and visit: thresholds, their shifts, and growth."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .audiogram import stimulus_places
from .style import COLORS, GREY, LITERAL, figure_of, label, new_axes

_DASHES = ("-", "--", ":", "-.")
_SPREAD = 0.24  # octaves across which the lines' points are set side by side
_MEANS = "Means with their standard errors."


def draw_mean_thresholds(table: pd.DataFrame, step: float) -> Figure:
    """Draw the thresholds that `for_means` gives, with a panel for each ear."""
    figure = _against_stimulus(table, table, "Threshold (dB)", step)
    figure.axes[0].invert_yaxis()
    return figure


def draw_shifts(table: pd.DataFrame, step: float) -> Figure:
    """Draw each later visit's thresholds less those of the first."""
    first = table["visit"].cat.categories[0]
    later = table.assign(value=table["shift"], is_bound=table["shift_is_bound"])
    later = later[later["visit"] != first]
    name = f"Threshold shift from {label(first or 'the first visit')} (dB)"
    figure = _against_stimulus(later.dropna(subset="value"), table, name, step)
    for ax in figure.axes:
        ax.axhline(0, color=GREY, lw=1, zorder=1)
    return figure


def _against_stimulus(
    shown: pd.DataFrame, table: pd.DataFrame, name: str, step: float
) -> Figure:
    """Draw some rows of a table, in the places and colours that all of it sets."""
    places, ticks = stimulus_places(table)
    panels, styles = table["panel"].unique(), _styles(table)
    axes = new_axes(len(panels), min(len(panels), 3), (6.4, 4.4), sharey=True)
    for panel, ax in zip(panels, axes, strict=True):
        own = shown[shown["panel"] == panel]
        for number, (line, style) in enumerate(styles.items()):
            rows = own[(own["group"] == line[0]) & (own["visit"] == line[1])]
            nudge = _SPREAD * ((number + 0.5) / len(styles) - 0.5)
            rows = rows.assign(x=places[rows.index] + nudge)
            for is_bound, points in rows.groupby("is_bound"):
                face = "white" if is_bound else style["color"]
                dots = {"s": 12, "lw": 0.6, "alpha": 0.4, "edgecolors": style["color"]}
                ax.scatter(points["x"], points["value"], facecolors=face, **dots)
            is_tone = rows["frequency"].notna()
            _draw_mean(ax, rows[is_tone], style)
            _draw_mean(ax, rows[~is_tone], style | {"ls": ""})
        ax.set_xticks(list(ticks), list(ticks.values()), **LITERAL)
        ax.set_xlim(min(ticks) - 0.6, max(ticks) + 0.6)
        ax.set_xlabel("Frequency (kHz)" if table["frequency"].notna().any() else "")
        ax.set_ylabel(name, **LITERAL)
        ax.set_title(label(panel), loc="left", fontsize="medium", **LITERAL)
    note = f"{_MEANS} A dot is one ear."
    if shown["is_bound"].any():
        note += (
            f"\nA hollow one had no response, and counts {step:g} dB above its highest "
            "level, or had one at its lowest."
        )
    return _finish(axes, shown, styles, note)


def draw_growth(table: pd.DataFrame) -> Figure:
    """Draw the sizes that `for_means` gives, with a panel for each ear and stimulus."""
    styles = _styles(table)
    order = table.assign(place=stimulus_places(table)[0]).sort_values(
        "place", kind="stable"
    )
    panels = list(order.groupby(["panel", "place"]))
    n_stimuli = table["stimulus"].nunique()
    n_columns = min(len(panels), n_stimuli if n_stimuli <= 4 else 3 + (n_stimuli > 6))
    axes = new_axes(len(panels), n_columns, (4.6 if n_columns == 1 else 3.6, 3))
    for (_, own), ax in zip(panels, axes, strict=True):
        for line, style in styles.items():
            rows = own[(own["group"] == line[0]) & (own["visit"] == line[1])]
            _draw_mean(ax, rows.assign(x=rows["level"]), style | {"ms": 3})
        title = ", ".join(filter(None, own[["panel", "stimulus"]].iloc[0]))
        ax.set_title(label(title), loc="left", fontsize="medium", **LITERAL)
        ax.set(xlabel="Level (dB)", ylabel=f"Wave {own['wave'].iloc[0]} (µV)")
    note = f"{_MEANS} Peak to trough, and 0 without a response."
    return _finish(axes, table, styles, note)


def _styles(table: pd.DataFrame) -> dict[tuple[str, str], dict[str, Any]]:
    """Colour by group and dash by visit, or colour by visit if there is one group."""
    groups, visits = list(table["group"].unique()), list(table["visit"].cat.categories)
    return {
        (group, visit): {
            "color": COLORS[(i if len(groups) > 1 else j) % len(COLORS)],
            "ls": _DASHES[j % len(_DASHES) if len(groups) > 1 else 0],
            "marker": "osD^v"[j % 5],
        }
        for i, group in enumerate(groups)
        for j, visit in enumerate(visits)
    }


def _draw_mean(ax: Axes, rows: pd.DataFrame, style: dict[str, Any]) -> None:
    found = rows.groupby("x")["value"].agg(["mean", "sem"]).dropna(subset="mean")
    if len(found):
        look: dict[str, Any] = {
            "ms": 5,
            "lw": 1.6,
            "elinewidth": 1,
            "zorder": 3,
        } | style
        ax.errorbar(found.index, found["mean"], found["sem"].fillna(0), **look)


def _finish(
    axes: Sequence[Axes],
    shown: pd.DataFrame,
    styles: dict[tuple[str, str], dict[str, Any]],
    note: str,
) -> Figure:
    """Add a legend that counts each line's subjects, and a note on what is drawn."""
    figure = figure_of(axes[0])
    counts = shown.groupby(["group", "visit"], observed=True)["subject"].nunique()
    lines = [line for line in styles if line in counts.index]
    if lines:
        handles = [Line2D([], [], **styles[line]) for line in lines]
        legend = figure.legend(
            handles,
            ["line"] * len(lines),
            loc="outside lower center",
            ncols=min(len(lines), max(round(figure.get_figwidth() / 3.4), 1)),
            frameon=False,
            fontsize="small",
        )
        for text, line in zip(legend.get_texts(), lines, strict=True):
            name = ", ".join(map(label, filter(None, line))) or "All"
            text.set(text=f"{name} (n = {counts[line]})", **LITERAL)
    figure.suptitle(note, fontsize="x-small", x=0.01, ha="left")
    return figure
