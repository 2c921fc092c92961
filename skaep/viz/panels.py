"""The drawings of one subject, which the report and the review page share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from ..core.types import FloatArray
from ..io.levels.records import SeriesRecord
from .audiogram import EARS, stimulus_places
from .levels import ABSENT, CORRECTED, shown_lags, trace_height
from .style import COLORS, GREY, INK, label
from .svg import Drawing

_MOST_POINTS = 400  # of a trace; a page shows no more
_LEAST_GAP, _CLEARANCE = 0.3, 0.08  # between traces, as shares of the largest
_WAVE_COLORS = (INK, COLORS[4], COLORS[2], "#7A3E9D", COLORS[1])
_DASHES = ("none", "60 30", "15 30", "90 30 15 30")


def stack_svg(one: SeriesRecord, size: tuple[int, int]) -> str:
    """Stack a series' waveforms at one scale, each clear of the next.

    Thin lines are a level's two replicates or, without those, its data before pooling.
    The ``data-`` attributes let the review page tell what was clicked.
    """
    shown = np.flatnonzero(shown_lags(one))
    drawn = shown[:: -(-len(shown) // _MOST_POINTS)]
    ms = 1e3 * one.times[drawn]
    centres = one.response[:, drawn].mean(axis=1, keepdims=True)
    values = one.response[:, drawn] - centres
    thin = one.halves[:, :, drawn].copy()
    lacking = np.isnan(thin[0, :, 0])
    thin[0, lacking] = one.own[lacking][:, drawn] if one.pooled else np.nan
    thin -= thin.mean(axis=2, keepdims=True)
    height = trace_height(values, one.std[:, drawn])
    heights = _heights(values, thin, height)
    top = np.nanmax([values[-1], *thin[:, -1]]) + heights[-1] + 0.2 * height
    bottom = np.nanmin([values[0], *thin[:, 0]]) - 0.1 * height
    drawing = Drawing(size, (ms[0], ms[-1]), (bottom, top))
    drawing.x_axis("Latency (ms)")
    stride = -(-12 * len(heights) // size[1])
    names = [f"{round(level, 1) + 0:g}" for level in one.levels]
    drawing.y_axis(
        "Level (dB)", dict(list(zip(heights, names, strict=True))[::-stride])
    )
    for row, base in enumerate(heights):
        for trace, color in zip(thin[:, row], (GREY, "#E3B58F"), strict=True):
            drawing.line(ms, base + trace, color, 0.7)
        color = COLORS[0] if one.present[row] else ABSENT
        drawing.line(ms, base + values[row], color, 1.3, data_row=row)
    if one.status == "within":
        between = [np.interp(one.threshold, one.levels, heights)] * 2
        drawing.line(ms[[0, -1]], between, COLORS[1], 1, stroke_dasharray=_DASHES[1])
    _mark_waves(drawing, one, one.response - centres + heights[:, None])
    bar = MaxNLocator(1, steps=[1, 2, 5, 10]).tick_values(0, 0.4e6 * height)[1]
    drawing.line([ms[-1] + np.ptp(ms) / 60] * 2, [bottom, bottom + 1e-6 * bar], INK, 2)
    place = f"translate({size[0] - 5} {drawing.bottom})rotate(-90)"
    drawing.add("text", f"{bar:g} µV", transform=place, text_anchor="start")
    axis = f"{drawing.left} {drawing.right} {ms[0] / 1e3:.9g} {ms[-1] / 1e3:.9g}"
    return drawing.svg("Waveforms stacked by level", data_axis=axis)


def _heights(values: FloatArray, thin: FloatArray, height: float) -> FloatArray:
    """Return each level's baseline, so that it lies wholly above the one below."""
    lines = np.concatenate([values[None], thin])
    needed = (np.nanmax(lines, axis=0)[:-1] - np.nanmin(lines, axis=0)[1:]).max(axis=1)
    # A replicate that is wild may cross, or it would flatten all the rest.
    needed = np.minimum(needed, (values[:-1] - values[1:]).max(axis=1) + height / 2)
    gaps = np.maximum(needed + _CLEARANCE * height, _LEAST_GAP * height)
    return np.cumsum([0, *gaps])


def _mark_waves(drawing: Drawing, one: SeriesRecord, curves: FloatArray) -> None:
    """Mark each wave as the report's key says, and name it at its highest level."""
    waves, size = one.waves, 2 + drawing.size[0] / 400
    for column, name in enumerate(one.wave_names):
        is_named = False
        for row in reversed(range(len(one.levels))):
            cell = row, column
            is_present, is_corrected = waves["present"][cell], waves["corrected"][cell]
            latency = waves["latency" if is_present else "automatic_latency"][cell]
            if np.isnan(latency):
                continue
            x, y = 1e3 * latency, np.interp(latency, one.times, curves[row])
            color = _WAVE_COLORS[column % len(_WAVE_COLORS)]
            if not is_present:
                drawing.mark(x, y, "x", CORRECTED["color"], size)
                continue
            fill = "white" if waves["ambiguous"][cell] else color
            shape, edge = ("D", CORRECTED["color"]) if is_corrected else ("o", color)
            drawing.mark(
                x, y, shape, edge, size, fill=fill, data_wave=f"{row} {column}"
            )
            if not is_named:
                drawing.text(x, y, name, (0, -3 - 1.3 * size), font_weight="bold")
            is_named = True


def latency_svg(one: SeriesRecord, size: tuple[int, int]) -> str:
    """Draw each wave's latency against level, or nothing if there is no wave."""
    ms = 1e3 * one.waves["latency"]
    if not one.waves["present"].any():
        return ""
    pad = 0.1 * max(np.nanmax(ms) - np.nanmin(ms), 1)
    xlim = one.levels[0] - 3, one.levels[-1] + 3
    ylim = np.nanmin(ms) - pad, np.nanmax(ms) + pad
    drawing = Drawing(size, xlim, ylim)
    drawing.x_axis("Level (dB)")
    drawing.y_axis("Latency (ms)")
    for column, name in enumerate(one.wave_names):
        color = _WAVE_COLORS[column % len(_WAVE_COLORS)]
        seen = np.isfinite(ms[:, column])
        drawing.line(one.levels, ms[:, column], color, 1)
        for level, latency in zip(one.levels[seen], ms[seen, column], strict=True):
            drawing.mark(level, latency, "o", color, 1.6)
        if seen.any():
            drawing.text(
                xlim[1], ms[seen, column][-1], name, (4, 4), text_anchor="start"
            )
    return drawing.svg("Latency against level")


def audiogram_svg(records: Sequence[SeriesRecord], size: tuple[int, int]) -> str:
    """Draw one subject's thresholds, with a line for each visit, channel and ear."""
    places, ticks = stimulus_places(pd.DataFrame(one.key.labels() for one in records))
    levels = np.concatenate([[*one.levels, one.threshold] for one in records])
    ylim = np.nanmax(levels) + 14, min(np.nanmin(levels) - 14, 0)
    drawing = Drawing(size, (min(ticks) - 0.5, max(ticks) + 0.5), ylim)
    drawing.x_axis(
        "Frequency (kHz)" if any(x[:1].isdigit() for x in ticks.values()) else "", ticks
    )
    drawing.y_axis("Threshold (dB)")
    lines: dict[tuple[str, str, str], list[tuple[float, SeriesRecord]]] = {}
    for place, one in zip(places, records, strict=True):
        line = one.key.visit or "", one.key.channel, one.key.ear or ""
        lines.setdefault(line, []).append((place, one))
    kinds = list(dict.fromkeys(line[:2] for line in lines))
    for number, (line, own) in enumerate(lines.items()):
        ear, color, shape, _ = EARS[line[2]]
        kind = kinds.index(line[:2])
        color = COLORS[kind % len(COLORS)] if not line[2] and len(kinds) > 1 else color
        dash = _DASHES[kind % len(_DASHES)]
        tones = [
            (x, one.threshold)
            for x, one in own
            if np.isfinite(one.key.labels()["frequency"])
        ]
        octaves, thresholds = np.reshape(tones, (-1, 2)).T
        drawing.line(octaves, thresholds, color, 1.3, stroke_dasharray=dash)
        for x, one in own:
            beyond = {"above": (one.levels[-1], "v"), "below": (one.levels[0], "^")}
            y, arrow = beyond.get(one.status, (one.threshold, ""))
            for mark in filter(None, (shape, arrow)):
                drawing.mark(
                    x, y, mark, color, 3.5, fill="white" if mark == shape else "none"
                )
        channel = f"channel {line[1]}" * (len({other[1] for other in lines}) > 1)
        if name := ", ".join(
            filter(None, [label(line[0]), channel, ear * bool(line[2])])
        ):
            x, y = drawing.left + 6, drawing.top + 6 + 13 * number
            look = {"stroke": color, "stroke_dasharray": dash, "stroke_width": 13}
            drawing.add(
                "path", d=f"M{10 * x} {10 * y}h220", transform="scale(.1)", **look
            )
            drawing.add(
                "text", name, x=x + 27, y=y + 4, text_anchor="start", fill=color
            )
    return drawing.svg("Thresholds against frequency")
