"""The plot of sustained responses."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..stats.detection import SIGNIFICANCE
from .style import (
    INK,
    LITERAL,
    add_legend,
    figure_of,
    label,
    line_style,
    new_axes,
    prepare,
)
from .traces import Traces

_MOST_PANELS = 6
_GROUP_WIDTH = 0.6  # of the distance between two frequencies


def draw_tones(table: pd.DataFrame, traces: Traces, ax: Axes | None) -> Figure:
    """Draw rows of `Responses.spectrum`, with a panel for each of a few channels."""
    channels = [traces.channels[k] for k in traces.picked]
    titles = [*map(label, channels)]
    if len(channels) > (_MOST_PANELS if ax is None else 1):
        best = clearest_tone(table[table["channel"].isin(channels)])["channel"].iloc[0]
        titles = [f"{label(best)}, the clearest of {len(channels)} channels"]
        channels = [best]
    if ax is None:
        axes = new_axes(len(channels), min(len(channels), 2), (5.5, 3), sharey=True)
    else:
        axes = [prepare(ax)]
    frequencies = np.unique(table["frequency"])
    shifts = np.linspace(-1, 1, len(traces.names) + 2)[1:-1] * _GROUP_WIDTH / 2
    for panel, channel, title in zip(axes, channels, titles, strict=True):
        for k, name in enumerate(traces.names):
            rows = table[(table["channel"] == channel) & (table["response"] == name)]
            x = np.searchsorted(frequencies, rows["frequency"]) + shifts[k]
            y, error = (traces.scale * rows[c] for c in ("amplitude", "amplitude_std"))
            color = line_style(k)["color"]
            panel.errorbar(x, y, error, fmt="none", color=color, capsize=3)
            fills = np.where(rows["p_value"] < SIGNIFICANCE, color, "white")
            panel.scatter(x, y, c=fills, edgecolors=color, zorder=3)
        panel.set_xticks(range(len(frequencies)), [f"{f:g}" for f in frequencies])
        panel.set(xlabel="Frequency (Hz)", xlim=(-0.5, len(frequencies) - 0.5))
        panel.set_ylabel(f"Peak amplitude ({traces.unit})")
        panel.set_title(title, loc="left", **LITERAL)
    axes[0].set_ylim(bottom=0)
    keys = [
        Line2D([], [], marker="o", linestyle="", color=line_style(k)["color"])
        for k in range(len(traces.names))
    ]
    add_legend(axes[-1], keys, traces.names, loc="upper left", bbox_to_anchor=(1, 1))
    if traces.quality is not None:
        note = f"bars: one standard error; filled: p < {SIGNIFICANCE}"
        axes[0].set_xlabel(f"Frequency (Hz)\n{note}", color=INK)
    return figure_of(axes[0])


def clearest_tone(table: pd.DataFrame) -> pd.DataFrame:
    """Sort rows of `Responses.spectrum`, the most certain or else the largest first."""
    return table.sort_values(["p_value", "amplitude"], ascending=[True, False])
