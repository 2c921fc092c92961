"""Waveforms on one set of axes: overlaid, stacked or as a butterfly."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..stats.group import GroupQuality
from ..stats.waves.finding import find_waves, patterns_in
from ..stats.waves.presets import Waves
from .style import GREY, INK, LITERAL, label, line_style
from .traces import Trace, Traces


def draw_trace(ax: Axes, trace: Trace, index: int = 0, offset: float = 0.0) -> Line2D:
    """Draw a waveform over its 95 % band and its replicates."""
    style = line_style(index)
    x, y = 1e3 * trace.times, trace.values + offset
    if (reach := trace.margin) is not None:
        ax.fill_between(x, y - reach, y + reach, color=style["color"], alpha=0.17, lw=0)
    if trace.replicates is not None:
        ax.plot(x, trace.replicates.T + offset, color=style["color"], alpha=0.5, lw=0.5)
    return ax.plot(x, y, linewidth=1.6, zorder=3, **style)[0]


def measure_waves(trace: Trace, waves: Waves) -> pd.DataFrame:
    """Return the waves that are asked for; "all" is every part in the window."""
    own = trace.without_padding()
    is_optional = waves == "all" or len(own.times) < len(trace.times)
    if is_optional and not patterns_in(waves, own.times):
        return pd.DataFrame(columns=["wave", "latency", "amplitude", "ambiguous"])
    return find_waves(own.values, own.times, waves=waves, std=own.wave_std)


def label_waves(ax: Axes, trace: Trace, table: pd.DataFrame, offset: float = 0) -> None:
    """Name the waves that are present: above a peak, below a trough.

    A question mark follows a name that another peak could have.
    """
    found = table.dropna(subset="latency")
    # Pb and P1 are two names for one peak.
    for (latency, amplitude), same in found.groupby(["latency", "amplitude"]):
        nearest = np.abs(trace.times - latency).argmin()
        around = trace.values[max(nearest - 1, 0) : nearest + 2]
        is_peak = amplitude >= np.nanmean(around)
        doubts = same.get("ambiguous", [False] * len(same))
        names = [
            f"{x}{'?' * bool(y)}" for x, y in zip(same["wave"], doubts, strict=True)
        ]
        ax.annotate(
            label("/".join(names)),
            (1e3 * latency, amplitude + offset),
            xytext=(0, 5 if is_peak else -6),
            textcoords="offset points",
            ha="center",
            va="bottom" if is_peak else "top",
            color=INK,
            fontsize="small",
            fontweight="bold",
            **LITERAL,
        )
    ax.margins(y=0.08)


def draw_overlay(
    ax: Axes, traces: Traces, channel: int, shown: slice, waves: Waves | None
) -> list[Line2D]:
    """Draw one channel's responses on top of each other."""
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_ylabel(f"Amplitude ({traces.unit})")
    lines = []
    for response in range(len(traces.names)):
        trace = traces.trace(channel, response)
        visible = trace.crop(shown)
        if len(traces.names) > 1:  # the replicates of several would be a tangle
            visible = replace(visible, replicates=None)
        lines.append(draw_trace(ax, visible, response))
        if waves is not None:
            label_waves(ax, trace, measure_waves(trace, waves))
    return lines


def draw_butterfly(ax: Axes, traces: Traces, response: int, shown: slice) -> None:
    """Draw every channel of one response in grey."""
    values = traces.scale * traces.data[traces.picked, response, shown]
    ax.plot(1e3 * traces.times[shown], values.T, color=GREY, linewidth=0.5, zorder=0.9)
    ax.set_ylabel(f"Amplitude ({traces.unit})")


def draw_stack(
    ax: Axes, traces: Traces, channel: int, shown: slice, *, labelled: bool = False
) -> list[float]:
    """Draw one channel's responses from the top down, and return their offsets."""
    stack = [traces.trace(channel, i).crop(shown) for i in range(len(traces.names))]
    values = np.ma.masked_invalid([trace.values for trace in stack])
    # Centred, so that an offset cannot put a waveform beside another's name.
    centres = np.ma.median(values, axis=1).filled(0)
    values = (values - centres[:, None]).filled(0)
    # As close as they can be without crossing a trace or its labels, but not cramped.
    overlap = np.max(np.diff(values, axis=0), initial=0)
    spacing = max(
        (1.7 if labelled else 1.1) * overlap, 0.6 * np.ptp(values, axis=1).max()
    )
    if traces.margin is not None:
        margins = np.nan_to_num([trace.margin for trace in stack], posinf=0)
        usual = np.median(margins[margins > 0]) if margins.any() else 0
        spacing = max(spacing, 4 * usual)
    spacing = spacing or 1.0
    rows = -spacing * np.arange(len(stack))
    offsets = (rows - centres).tolist()
    for trace, offset in zip(stack, offsets, strict=True):
        draw_trace(ax, trace, offset=offset)
    ax.set_yticks(rows, [label(name) for name in traces.names], **LITERAL)
    _draw_scale_bar(ax, spacing, traces.unit, rows[-1])
    return offsets


def _draw_scale_bar(ax: Axes, spacing: float, unit: str, bottom: float) -> None:
    size = MaxNLocator(2, steps=[1, 2, 5, 10]).tick_values(0, spacing)[1]
    edge = ax.get_yaxis_transform()
    ax.vlines(1.012, bottom, bottom + size, INK, lw=2, transform=edge, clip_on=False)
    ax.text(1.022, bottom + size / 2, f"{size:g} {unit}", transform=edge, va="center")


def explain_errors(ax: Axes, traces: Traces, with_replicates: bool) -> None:
    """Say what the band and the thin lines are."""
    if traces.quality is not None:
        note = "band: 95 % interval"
        if isinstance(traces.quality, GroupQuality):
            note += f" over {len(traces.quality.people)} people"
        if with_replicates and traces.quality.replicates is not None:
            note += "; thin lines: replicates"
        ax.set_title(note, loc="right", fontsize="small", color="#666666")
