"""Thresholds against frequency, in the symbols of clinical audiometry."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MultipleLocator

from ..io.levels.records import SeriesRecord
from .levels import CORRECTED, Stack, draw_level_series, shown_lags
from .style import GREY, INK, LITERAL, figure_of, label, new_axes

# Name, colour, marker, and the side to which an ear is moved and its arrows point.
EARS = {
    "right": ("Right ear", "#D62728", "o", -1),
    "left": ("Left ear", "#0050C8", "x", 1),
    "both": ("Both ears", "#007A55", "s", 0),
    "": ("Ear not stated", INK, "D", 0),
}
_NUDGE = 0.05  # octaves, so that one ear's interval does not hide the other's
_ARROW = 15  # points


def draw_audiograms(
    thresholds: pd.DataFrame, panels: Sequence[str], most: int | None
) -> Figure:
    """Draw each row of an `Audiogram`'s thresholds in the panel of that title."""
    titles = list(dict.fromkeys(panels))[:most]
    axes = new_axes(len(titles), min(len(titles), 3), (5.6, 4.2), sharey=True)
    places, ticks = stimulus_places(thresholds)
    top = min(0, thresholds["lowest_level"].min()) - 10
    bottom = thresholds["highest_level"].max() + 12
    for title, ax in zip(titles, axes, strict=True):
        own = thresholds.assign(place=places)[np.array(panels) == title]
        for ear, rows in own.groupby("ear"):
            _draw_ear(ax, rows, str(ear), is_alone=own["ear"].nunique() == 1)
        ax.set_xticks(list(ticks), list(ticks.values()), **LITERAL)
        ax.set(xlim=(min(ticks) - 0.6, max(ticks) + 0.6), ylim=(bottom, top))
        ax.yaxis.set_major_locator(MultipleLocator(10))
        tones = places[thresholds["frequency"].notna()]
        if 0 < len(tones) < len(places):
            ax.axvline(tones.max() + 0.65, color=GREY, lw=0.8)
        ax.set_xlabel("Frequency (kHz)" if len(tones) else "Stimulus")
        ax.set_ylabel("Threshold (dB)")
        ax.set_title(label(title), loc="left", fontsize="medium", **LITERAL)
    figure = figure_of(axes[0])
    _add_legend(figure, _audiogram_keys(thresholds), 3)
    _say_if_cut(figure, len(titles), len(set(panels)))
    return figure


def stimulus_places(thresholds: pd.DataFrame) -> tuple[pd.Series, dict[float, str]]:
    """Return each row's place in octaves, with other sounds right of the tones."""
    places = np.log2(thresholds["frequency"] / 1e3)
    ticks: dict[float, str] = {}
    for place in np.unique(places.dropna()):
        crowded = any(text and place - other < 0.4 for other, text in ticks.items())
        ticks[place] = "" if crowded else f"{2**place:.3g}"
    for name in thresholds["stimulus"][places.isna()].unique():
        place = max(ticks, default=0.0) + 1.3
        places[thresholds["stimulus"] == name], ticks[place] = (
            place,
            label(name[0].upper() + name[1:]),
        )
    return places, ticks


def _draw_ear(ax: Axes, rows: pd.DataFrame, ear: str, is_alone: bool) -> None:
    _, color, marker, side = EARS[ear]
    rows = rows.assign(place=rows["place"] + (0 if is_alone else _NUDGE * side))
    # A threshold beyond the levels tried is NaN, and so breaks the line.
    tones = rows.dropna(subset="frequency").sort_values("frequency")
    ax.plot(tones["place"], tones["threshold"], color=color, lw=1.3)
    for row in rows.to_dict("records"):
        x, lowest, highest = row["place"], row["lowest_level"], row["highest_level"]
        y = {"above": highest, "below": lowest}.get(row["status"], row["threshold"])
        if row["status"] == "within":
            ends = np.array([row["lower"], row["upper"]])
            closed = ends[np.isfinite(ends)]
            ends = np.where(np.isnan(ends), [lowest - 5, highest + 5], ends)
            ax.plot([x, x], ends, color=color, lw=1, alpha=0.5)
            ax.plot([x] * len(closed), closed, "_", color=color, alpha=0.5)
        else:
            down = row["status"] == "above"
            tip = (0.8 * _ARROW * side, -_ARROW) if down else (0, 1.2 * _ARROW)
            arrow = {"arrowstyle": "<-", "color": color, "shrinkA": 0, "shrinkB": 4}
            ax.annotate("", (x, y), tip, textcoords="offset points", arrowprops=arrow)
        ax.plot(x, y, **_symbol(color, marker), zorder=3)
        if not row["consistent"]:
            ax.annotate("?", (x, y), (7, 4), textcoords="offset points", color=color)


def _symbol(color: str, marker: str, size: float = 8) -> dict[str, Any]:
    style = {"ls": "", "mfc": "white", "mew": 1.6, "ms": size}
    return {"color": color, "marker": marker, **style}


def _audiogram_keys(thresholds: pd.DataFrame) -> dict[str, dict[str, Any]]:
    keys = {
        name: _symbol(color, marker)
        for ear, (name, color, marker, _) in EARS.items()
        if ear in set(thresholds["ear"])
    }
    for shown, name, marker in (
        (thresholds["status"] == "within", "Interval", "|"),
        (thresholds["status"] == "above", "No response", r"$\downarrow$"),
        (thresholds["status"] == "below", "At or below lowest level", r"$\uparrow$"),
        (~thresholds["consistent"], "Inconsistent", "$?$"),
    ):
        if shown.any():
            keys[name] = {"color": INK, "marker": marker, "ls": "", "ms": 9, "mew": 0.6}
    return keys


def draw_series(
    series: Sequence[tuple[str, SeriesRecord, pd.DataFrame]], n_in_all: int
) -> Figure:
    """Stack each series under its title, and mark the waves in its table."""
    n_levels = max(len(record.levels) for _, record, _ in series)
    figure, axes = _series_axes([title for title, _, _ in series], n_levels)
    for (_, one, waves), ax in zip(series, axes, strict=True):
        shown = shown_lags(one)
        values, std, own = (x[:, shown] for x in (one.response, one.std, one.own))
        behind = own if one.pooled else None
        stack = Stack(one.levels, one.times[shown], values, std, behind, one.present)
        draw_level_series(
            stack, one.threshold, f"Threshold {one.description}", waves, ax
        )
    _say_if_cut(figure, len(series), n_in_all)
    return figure


def _say_if_cut(figure: Figure, n_shown: int, n_in_all: int) -> None:
    if n_shown < n_in_all:
        figure.suptitle(f"The first {n_shown} of {n_in_all}; the report has them all")


def _series_axes(titles: Sequence[str], n_levels: int) -> tuple[Figure, list[Axes]]:
    """Return a titled panel for each stacked series, over a key to the marks."""
    n_rows = -(-len(titles) // 4)
    size = 4.4 if len(titles) > 1 else 6, float(np.clip(1.5 + 0.38 * n_levels, 4, 8))
    axes = new_axes(len(titles), -(-len(titles) // n_rows), size)
    for title, ax in zip(titles, axes, strict=True):
        text = textwrap.fill(", ".join(map(label, title.split(", "))), 36)
        place: dict[str, Any] = {
            "xycoords": ax.transAxes,
            "textcoords": "offset points",
        }
        ax.annotate(text, (0, 1), (0, 20), fontweight="bold", **place, **LITERAL)
    dot = {"color": INK, "marker": "o", "ls": "", "ms": 4}
    keys = {
        "Wave": dot,
        "Ambiguous": dot | {"mfc": "white"},
        "Corrected": dot | CORRECTED,
        "Removed": dot | CORRECTED | {"marker": "x"},
    }
    figure = figure_of(axes[0])
    _add_legend(figure, keys, 4)
    return figure, axes


def _add_legend(figure: Figure, keys: dict[str, Any], n_columns: int) -> None:
    figure.legend(
        handles=[Line2D([], [], label=name, **style) for name, style in keys.items()],
        loc="outside lower center",
        ncols=n_columns,
        frameon=False,
        fontsize="small",
    )
