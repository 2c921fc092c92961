"""Maps of responses over the head."""

from __future__ import annotations

import mne
import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import signal

from ..core.types import FloatArray
from .page import number
from .style import LITERAL, label
from .traces import Traces

_FEWEST_CHANNELS = 4  # fewer make no map
_MOST_COLUMNS, _MOST_RESPONSES = 4, 8  # that fit on a page


def draw_topographies(
    traces: Traces, info: mne.Info, tones: pd.DataFrame | None
) -> Figure | None:
    """Map each response at the peaks of its global field power, and its tones' sizes.

    ``tones`` is the table of `Responses.spectrum`. Returns None without a montage.
    """
    places = np.array([info["chs"][k]["loc"][:3] for k in traces.picked])
    is_placed = np.isfinite(places).all(axis=1) & places.any(axis=1)
    picked = np.compress(is_placed, traces.picked)
    if len(np.unique(places[is_placed], axis=0)) < _FEWEST_CHANNELS:
        return None
    info, rows = mne.pick_info(info, picked), []
    for k, name in enumerate(traces.names[:_MOST_RESPONSES]):
        own = traces.only([k])
        data = own.scale * own.data[picked, 0]
        lags = _peaks(data, own.times)
        maps = {f"{number(1e3 * own.times[lag])} ms": data[:, lag] for lag in lags}
        rows.append((name, own.unit, maps))
        if tones is not None and len(mine := tones[tones["response"] == name]):
            sizes = mine.pivot_table("amplitude", "channel", "frequency")
            sizes = own.scale * sizes.loc[info.ch_names].iloc[:, :_MOST_COLUMNS]
            maps = {f"{f:g} Hz": values.to_numpy() for f, values in sizes.items()}
            rows.append((name, f"amplitude, {own.unit}", maps))
    n_columns = max(len(maps) for *_, maps in rows)
    figure, grid = pyplot.subplots(
        len(rows),
        n_columns,
        figsize=(1.9 * n_columns + 1.5, 2 * len(rows)),
        layout="constrained",
        squeeze=False,
    )
    for axes, (name, unit, maps) in zip(grid, rows, strict=True):
        limit = max(np.abs(values).max() for values in maps.values()) or 1.0
        for ax, (title, values) in zip(axes, maps.items(), strict=False):
            try:
                image, _ = mne.viz.plot_topomap(
                    values,
                    info,
                    axes=ax,
                    vlim=(-limit, limit),
                    cmap="RdBu_r",
                    show=False,
                )
            except ValueError:  # electrodes in one place, or gradiometers without pairs
                pyplot.close(figure)
                return None
            ax.set_title(title, fontsize="medium")
        for spare in axes[len(maps) :]:
            spare.set_axis_off()
        axes[0].set_ylabel(label(name), **LITERAL)
        figure.colorbar(image, ax=axes, label=unit, shrink=0.8)
    return figure


def _peaks(data: FloatArray, times: FloatArray) -> list[int]:
    """Return the most prominent peaks of the power over channels, in order of time."""
    power = data.std(axis=0)
    peaks, found = signal.find_peaks(power, prominence=0)
    ranked = peaks[np.argsort(-found["prominences"])]
    after = [int(lag) for lag in ranked if times[lag] > 0 or times[-1] <= 0]
    return sorted(after[:_MOST_COLUMNS]) or [int(power.argmax())]
