"""A level series as a stack of waveforms, each at the height of its level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..core.types import TINY, BoolArray, FloatArray
from ..io.levels.records import SeriesRecord
from .style import COLORS, GREY, INK, LITERAL, figure_of, label, prepare, unit_of

_Z_95 = 1.96
ABSENT = "#777777"
CORRECTED: dict[str, Any] = {"color": "#C2188F", "marker": "D", "ms": 5.5}
# The largest waveform spans this many of the usual level steps, or as many as it can
# without crossing its neighbours. Within one step, none can.
_LEAST_SPAN, _MOST_SPAN = 1.0, 2.2


@dataclass(frozen=True)
class Stack:
    """Waveforms in volts, (n_levels, n_lags), with others to draw faintly behind."""

    levels: FloatArray
    times: FloatArray
    values: FloatArray
    std: FloatArray
    behind: FloatArray | None
    present: BoolArray
    kind: str = "eeg"  # MNE's type of channel, which may have another unit than volts


def draw_level_series(
    stack: Stack,
    threshold: float,
    title: str,
    waves: pd.DataFrame | None,
    ax: Axes | None,
) -> Figure:
    """Draw the waveforms with their bands, the threshold and any waves."""
    if waves is not None and (lacking := {"level", "wave", "latency"} - set(waves)):
        raise ValueError(
            f"The table of waves lacks {sorted(lacking)}. Give the one that "
            "LevelSeries.waves returns."
        )
    levels, x = stack.levels, 1e3 * stack.times
    ax = prepare(ax, (6, float(np.clip(2 + 0.45 * len(levels), 4, 11))))
    step = float(np.median(np.diff(levels))) if len(levels) > 1 else 10.0
    scale = _scale(stack, step, trace_height(stack.values, stack.std))
    curves = _placed(stack.values, levels, scale)
    if stack.behind is not None:
        apart = scale * (stack.behind - stack.values)
        behind = curves + apart - apart.mean(axis=1, keepdims=True)
        ax.plot(x, behind.T, color=GREY, lw=0.5)
    for curve, std, present in zip(curves, stack.std, stack.present, strict=True):
        color, reach = COLORS[0] if present else ABSENT, _Z_95 * scale * std
        ax.fill_between(x, curve - reach, curve + reach, color=color, alpha=0.2, lw=0)
        ax.plot(x, curve, color=color, lw=1.3, zorder=3)
    if np.isfinite(threshold):
        ax.axhline(threshold, color=COLORS[1], lw=1.2, linestyle="--", zorder=2)
    if waves is not None:
        _mark_waves(ax, stack, curves, waves.dropna(subset="latency"))
        if "corrected" in waves:
            _mark_corrections(ax, stack, curves, waves[waves["corrected"].eq(True)])
    ticks = levels[:: -(-len(levels) // 25)]
    ax.set_yticks(ticks, [f"{round(level, 1) + 0:g}" for level in ticks])
    ax.set(xlim=(x[0], x[-1]), xlabel="Latency (ms)", ylabel="Level (dB)")
    ax.set_ylim(min(curves.min(), levels[0]) - step / 2, curves.max() + step / 2)
    ax.set_title(title, loc="left", fontsize="medium")
    _draw_scale_bar(ax, levels[0], step, scale, stack.kind)
    return figure_of(ax)


def trace_height(values: FloatArray, std: FloatArray) -> float:
    """Return the volts for which each waveform of a stack is given room."""
    # Noise alone must not fill the picture, or it would look like a response.
    return float(max(np.ptp(values, axis=1).max(), 12 * np.median(std)) or 1e-6)


def _scale(stack: Stack, step: float, height: float) -> float:
    """Return the decibels that a volt takes up."""
    below = -np.diff(_placed(stack.values, 0 * stack.levels, 1), axis=0).min(axis=1)
    room = np.diff(stack.levels) / np.maximum(below, TINY)
    clear = 0.9 * room.min(initial=np.inf) * height / step
    return float(np.clip(clear, _LEAST_SPAN, _MOST_SPAN)) * step / height


def shown_times(window: Sequence[float], times: FloatArray) -> tuple[float, float]:
    """Return the latencies to draw by default: a window, and some around it."""
    tmin, tmax = window
    reach = (tmax - tmin) / 2
    return max(tmin - reach, min(tmin, 0), times[0]), min(tmax + reach / 2, times[-1])


def shown_lags(record: SeriesRecord) -> BoolArray:
    """Tell which of a series' samples to draw, so that every wave is among them."""
    start, stop = shown_times(record.window, record.times)
    latencies = record.waves["latency"][record.waves["present"]]
    start, stop = latencies.min(initial=start), (1.1 * latencies).max(initial=stop)
    return (start <= record.times) & (record.times <= stop)


def _placed(values: FloatArray, levels: FloatArray, scale: float) -> FloatArray:
    """Start each waveform at its level's tick, whatever its offset and slow waves."""
    start = np.median(values[:, : values.shape[1] // 8 + 1], axis=1, keepdims=True)
    return levels[:, None] + scale * (values - start)


def _mark_waves(
    ax: Axes, stack: Stack, curves: FloatArray, waves: pd.DataFrame
) -> None:
    """Put a dot on each wave, hollow if ambiguous, and its name at its top level."""
    waves = waves[waves["latency"].between(stack.times[0], stack.times[-1])]
    for name, rows in waves.sort_values("level").groupby("wave", sort=False):
        nearest = np.abs(stack.levels - rows[["level"]].to_numpy(float)).argmin(axis=1)
        x = rows["latency"].to_numpy(float)
        y = [
            np.interp(t, stack.times, curves[i])
            for t, i in zip(x, nearest, strict=True)
        ]
        doubtful = rows["ambiguous"].eq(True) if "ambiguous" in rows else x < -np.inf
        faces = np.where(doubtful, "white", INK).tolist()
        ax.scatter(1e3 * x, y, s=14, facecolors=faces, edgecolors=INK, lw=0.8, zorder=4)
        ax.annotate(
            label(name),
            (1e3 * x[-1], y[-1]),
            xytext=(0, 5),
            textcoords="offset points",
            ha="center",
            color=INK,
            fontsize="small",
            fontweight="bold",
            **LITERAL,
        )


def _mark_corrections(
    ax: Axes, stack: Stack, curves: FloatArray, waves: pd.DataFrame
) -> None:
    """Put a diamond on each corrected wave, and a cross where one was removed."""
    for row in waves.to_dict("records"):
        latency, style = row["latency"], CORRECTED
        if np.isnan(latency):
            latency = row.get("automatic_latency", np.nan)
            style = style | {"marker": "x"}
        curve = curves[np.abs(stack.levels - row["level"]).argmin()]
        ax.plot(
            1e3 * latency, np.interp(latency, stack.times, curve), zorder=5, **style
        )


def _draw_scale_bar(
    ax: Axes, bottom: float, step: float, scale: float, kind: str
) -> None:
    factor, unit = unit_of(kind)
    longest = 0.7 * factor * step / scale
    size = MaxNLocator(1, steps=[1, 2, 5, 10]).tick_values(0, longest)[1]
    top, edge = bottom + size / factor * scale, ax.get_yaxis_transform()
    ax.vlines(1.015, bottom, top, INK, lw=2, transform=edge, clip_on=False)
    text = f"{size:g} {unit}"
    ax.text(1.03, (bottom + top) / 2, text, transform=edge, va="center", rotation=90)
