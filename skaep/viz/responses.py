"""Plots of Evoked objects, and how they share out channels and responses among axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..stats.series_input import check_levels
from ..stats.waves.finding import patterns_in, track_waves
from ..stats.waves.presets import Waves
from . import drawing
from .style import (
    LITERAL,
    add_legend,
    figure_of,
    label,
    latency_axis,
    new_axes,
    prepare,
)
from .traces import Evokeds, Traces, gather, parts_in

if TYPE_CHECKING:
    from ..stats.quality import Quality

# Beyond these, a figure is too crowded to read on one screen.
_MAX_OVERLAID = 4
_MAX_CHANNEL_PANELS = 4
_MAX_BUTTERFLIES = 12
_MAX_ROWS = 6


def plot_responses(
    evokeds: Evokeds,
    *,
    quality: Quality | None = None,
    picks: Any = None,
    waves: Waves | None = "auto",
    xscale: str = "auto",
    ax: Axes | None = None,
) -> Figure:
    """Plot responses over their whole window.

    Up to four channels get a panel each, with up to four responses overlaid and
    more stacked. With more channels each response gets a panel, with the clearest
    channel in colour and the others in grey. Where that would not fit (several
    responses in one ``ax``, or more than twelve), the clearest channel stands alone.
    Responses with different windows, or to a continuous sound, get axes of their own.

    Parameters
    ----------
    evokeds : mapping of str to mne.Evoked, or list of mne.Evoked
        The responses, such as the result of ``deconvolve`` or ``read_epl``. Those in
        a list are named by their comments. If a list's times differ, the span that
        they share is shown.
    quality : Quality, optional
        Their errors, with the responses in the same order. Adds a pointwise 95 %
        band and, where a waveform stands alone, its replicates.
    picks : str, list or None
        Channels, as MNE picks them; by default the good ones.
    waves : str, list of str, mapping or None
        The waves to label, as in ``find_waves``: ``"abr"``, ``"infant"``,
        ``"tone_pip"``, ``"mouse"``, ``"mlr"``, ``"cortical"``, a list of these, or your
        own windows. ``"all"`` is each of an adult's sets that the window holds.
        ``"auto"`` is ``"all"`` for a lone waveform with errors on a log axis, unless it
        is a difference. A question mark shows that another peak could be the wave.
    xscale : {"auto", "log", "linear"}
        ``"auto"`` is log for a window that resolves the first milliseconds and lasts
        50 ms or more. A log axis starts at 0.5 ms.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import skaep
    >>> raw = skaep.simulate.recording(20, 2000).to_raw()
    >>> responses = skaep.deconvolve(raw, tmax=0.4)
    >>> figure = skaep.viz.plot_responses(responses, quality=responses.quality)
    >>> figure.axes[0].get_xscale()
    'log'
    """
    traces = gather(evokeds, quality, picks)
    return figure_of(_draw_responses(traces, waves, xscale, ax))


def plot_panels(
    evokeds: Evokeds,
    *,
    quality: Quality | None = None,
    picks: Any = None,
    ax: Sequence[Axes] | None = None,
) -> Figure:
    """Plot the brainstem, middle-latency and cortical parts on linear axes.

    A part is left out if the window or the sampling rate does not cover it. Each
    panel has its own amplitude scale. A lone response with errors has its waves
    labelled.

    Parameters
    ----------
    evokeds, quality
        As in `plot_responses`.
    picks : str, list or None
        The channels of which the clearest is shown.
    ax : sequence of matplotlib.axes.Axes, optional
        One for each part; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import skaep
    >>> raw = skaep.simulate.recording(20, 2000).to_raw()
    >>> figure = skaep.viz.plot_panels(skaep.deconvolve(raw, tmax=0.4, assess=False))
    >>> [ax.get_title("left") for ax in figure.axes]
    ['Middle latency', 'Cortical']
    """
    traces = gather(evokeds, quality, picks).on_one_axes()
    parts, channel = parts_in(traces.times), traces.clearest()
    if not parts:
        raise ValueError(
            f"The window, {traces.times[0]:g} to {traces.times[-1]:g} s in "
            f"{len(traces.times)} samples, covers no part. Use plot_responses."
        )
    stacked = len(traces.names) > _MAX_OVERLAID
    if ax is None:
        height = _stack_height(len(traces.names)) if stacked else 3.2
        axes = new_axes(len(parts), len(parts), (max(4, 8 / len(parts)), height))
    else:
        axes = [prepare(panel) for panel in np.ravel(np.array(ax, dtype=object))]
    if len(axes) != len(parts):
        titles = [part.title for part in parts]
        raise ValueError(f"ax needs one Axes for each of {titles}, got {len(axes)}.")
    labelled = (
        len(traces.names) == 1 and quality is not None and not traces.is_difference
    )
    for panel, part in zip(axes, parts, strict=True):
        shown = _between(traces, -part.stop / 5, part.stop)
        latency_axis(panel, traces.times[shown], "linear")
        panel.set_title(part.title, loc="left")
        if stacked:
            drawing.draw_stack(panel, traces, channel, shown)
            continue
        waves = part.waves if labelled else None
        lines = drawing.draw_overlay(panel, traces, channel, shown, waves)
        if panel is axes[-1]:
            add_legend(panel, lines, traces.names, loc="best", fontsize="small")
    axes[0].set_xlabel(f"Latency (ms)\n{traces.heading(channel)}", **LITERAL)
    return figure_of(axes[0])


def _between(traces: Traces, tmin: float, tmax: float) -> slice:
    return slice(*np.searchsorted(traces.times, [tmin - 1e-9, tmax + 1e-9]))


def plot_series(
    evokeds: Evokeds,
    *,
    quality: Quality | None = None,
    picks: Any = None,
    tmin: float = -np.inf,
    tmax: float = np.inf,
    waves: Waves | None = None,
    levels: ArrayLike | None = None,
    xscale: str = "auto",
    ax: Axes | None = None,
) -> Figure:
    """Stack a series of responses, such as levels or rates, from the top down.

    Parameters
    ----------
    evokeds, quality, xscale, ax
        As in `plot_responses`.
    picks : str, list or None
        The channels of which the clearest is shown.
    tmin, tmax : float
        The latencies to show, in seconds; by default all.
    waves : str, list of str, mapping or None
        The waves to label, as in `plot_responses`. Without ``quality``, noise gets
        labelled too.
    levels : array-like, shape (n_responses,), optional
        Each response's level in dB. With it, waves are followed down the series by
        ``track_waves`` in place of being sought in each response apart, and the
        responses of a list are named by their level.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import skaep
    >>> made = skaep.simulate.recording(20, 2000, level=[80, 50, 20])
    >>> responses = skaep.deconvolve(
    ...     made.to_raw(), event_id=made.event_id, tmax=0.4, assess=False
    ... )
    >>> figure = skaep.viz.plot_series(responses)
    >>> [name.get_text() for name in figure.axes[0].get_yticklabels()]
    ['80 dB', '50 dB', '20 dB']
    """
    traces = gather(evokeds, quality, picks).on_one_axes()
    if levels is not None and len(set(traces.windows)) > 1:
        raise ValueError(
            "Waves can be followed across levels only in responses with one window. "
            "Leave out levels, or fit them with the same tmin and tmax."
        )
    if levels is not None and waves in (None, "all"):
        raise ValueError(
            'levels needs one set of waves to follow, such as waves="abr".'
        )
    if levels is not None and not isinstance(evokeds, Mapping):
        levels = check_levels(levels, len(traces.names), "evokeds")
        traces = replace(traces, names=[f"{level:g} dB" for level in levels])
    window = _between(traces, tmin, tmax)
    if window.stop - window.start < 2:
        raise ValueError(
            f"tmin={tmin} to tmax={tmax} misses the responses, which run from "
            f"{traces.times[0]:g} to {traces.times[-1]:g} s."
        )
    ax = prepare(ax, (7, _stack_height(len(traces.names))))
    hidden = latency_axis(ax, traces.times[window], xscale).start
    shown = slice(window.start + hidden, window.stop)
    _draw_series(ax, traces, shown, waves, levels)
    ax.set_title(traces.heading(traces.clearest()), loc="left", **LITERAL)
    drawing.explain_errors(ax, traces, with_replicates=True)
    return figure_of(ax)


def _draw_responses(
    traces: Traces, waves: Waves | None, xscale: str, ax: Axes | None
) -> Axes:
    """Draw all the responses as `plot_responses` describes, and return one Axes."""
    n_channels, n_responses = len(traces.picked), len(traces.names)
    kinds = traces.kinds()
    has_panels = ax is None and n_channels <= _MAX_CHANNEL_PANELS
    has_rows = ax is None and 1 < len(kinds) <= _MAX_ROWS
    stacked = n_responses > _MAX_OVERLAID
    height = _stack_height(n_responses) if stacked else 3.9
    if has_rows and (has_panels or n_responses > _MAX_BUTTERFLIES):
        return _draw_rows(traces, waves, xscale)
    if has_panels and n_channels > 1:
        axes = new_axes(n_channels, 2, (6, 0.8 * height), sharey=not stacked)
        for panel, channel in zip(axes, traces.picked, strict=True):
            alone = replace(traces.on_one_axes(), picked=[channel])
            _draw_channel(panel, alone, waves, xscale, explain=panel is axes[0])
    elif n_channels > 1 and n_responses <= (_MAX_BUTTERFLIES if ax is None else 1):
        if n_responses == 1:
            axes = [prepare(ax)]
        else:
            axes = new_axes(n_responses, 2, (6, 2.5), sharey=not traces.continuous)
        _draw_butterflies(axes, traces, waves, xscale)
    else:
        axes = [prepare(ax, (9, height))]
        _draw_channel(axes[0], traces.on_one_axes(), waves, xscale, explain=True)
    return axes[0]


def _stack_height(n_responses: int) -> float:
    """Return the height in inches of a stack of responses."""
    return min(2.5 + 0.45 * n_responses, 30)


def _draw_rows(traces: Traces, waves: Waves | None, xscale: str) -> Axes:
    """Give each window or unit a row, and each of a few channels a column."""
    kinds = [traces.only(which) for which in traces.kinds()]
    columns = [[channel] for channel in traces.picked]
    if len(columns) > _MAX_CHANNEL_PANELS:
        columns = [traces.picked]
    most = max(len(kind.names) for kind in kinds)
    height = _stack_height(most) if most > _MAX_OVERLAID else 2.8
    size = 9 if len(columns) == 1 else 5, height
    axes = new_axes(len(kinds) * len(columns), len(columns), size)
    for number, kind in enumerate(kinds):
        row = axes[number * len(columns) :][: len(columns)]
        for panel, picked in zip(row, columns, strict=True):
            if panel is not row[0] and len(kind.names) <= _MAX_OVERLAID:
                panel.sharey(row[0])
            wanted, alone = _fitting(waves, kind, traces), replace(kind, picked=picked)
            _draw_channel(panel, alone, wanted, xscale, explain=panel is row[0])
    return axes[0]


def _fitting(waves: Waves | None, some: Traces, whole: Traces) -> Waves | None:
    """Leave the waves out of a shorter window that cannot show them."""
    if waves is None or waves == "auto" or len(some.times) == len(whole.times):
        return waves
    return waves if patterns_in(waves, some.times) else None


def _waves_for(ax: Axes, traces: Traces, waves: Waves | None) -> Waves | None:
    if waves != "auto":
        return waves
    alone = len(traces.names) == 1 and traces.quality is not None
    is_log = ax.get_xscale() == "log"
    return "all" if alone and is_log and not traces.is_difference else None


def _draw_channel(
    ax: Axes, traces: Traces, waves: Waves | None, xscale: str, explain: bool
) -> None:
    channel, n_responses = traces.clearest(), len(traces.names)
    shown = latency_axis(ax, traces.times, xscale)
    waves = _waves_for(ax, traces, waves)
    if n_responses > _MAX_OVERLAID:
        _draw_series(ax, traces, shown, waves, None)
    else:
        lines = drawing.draw_overlay(ax, traces, channel, shown, waves)
        if explain:
            add_legend(ax, lines, traces.names, loc="upper left")
    ax.set_title(traces.heading(channel), loc="left", **LITERAL)
    if explain:
        drawing.explain_errors(ax, traces, not 1 < n_responses <= _MAX_OVERLAID)


def _draw_butterflies(
    axes: list[Axes], traces: Traces, waves: Waves | None, xscale: str
) -> None:
    channel = traces.clearest()
    for response, ax in enumerate(axes):
        own = traces.only([response])
        shown = latency_axis(ax, own.times, xscale)
        drawing.draw_butterfly(ax, own, 0, shown)
        trace = own.trace(channel, 0)
        line = drawing.draw_trace(ax, replace(trace.crop(shown), replicates=None))
        wanted = _waves_for(ax, traces, _fitting(waves, own, traces))
        if wanted is not None:
            drawing.label_waves(ax, trace, drawing.measure_waves(trace, wanted))
        ax.set_title(label(traces.names[response]), loc="left", **LITERAL)
        if response == 0:
            add_legend(ax, [line], [traces.heading(channel)], loc="upper left")
    drawing.explain_errors(axes[0], traces, with_replicates=False)


def _draw_series(
    ax: Axes,
    traces: Traces,
    shown: slice,
    waves: Waves | None,
    levels: ArrayLike | None,
) -> None:
    """Stack the clearest channel's responses, and name their waves."""
    channel = traces.clearest()
    offsets = drawing.draw_stack(ax, traces, channel, shown, labelled=waves is not None)
    if waves is None:
        return
    stack = [traces.trace(channel, row) for row in range(len(offsets))]
    if levels is None:
        tables = [drawing.measure_waves(trace, waves) for trace in stack]
    else:
        std = None if traces.quality is None else np.array([t.wave_std for t in stack])
        values = [trace.values for trace in stack]
        tracked = track_waves(values, traces.times, levels, waves=waves, std=std)
        tables = [tracked[tracked["level"] == level] for level in np.ravel(levels)]
    for trace, table, offset in zip(stack, tables, offsets, strict=True):
        drawing.label_waves(ax, trace, table, offset)
