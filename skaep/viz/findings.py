"""The report's tables of detection, residual noise and waves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .drawing import measure_waves
from .parts import parts_in
from .traces import Traces

if TYPE_CHECKING:
    from ..stats.quality import Quality

SIGNIFICANCE = 0.05


def channel_table(traces: Traces, quality: Quality) -> pd.DataFrame:
    """Return the statistics of each response, window and channel."""
    times = traces.times
    start = max(times[0], 0) if times[-1] > 0 else times[0]
    windows = {"Whole response": (start, times[-1])}
    windows |= {part.title: (part.start, part.stop) for part in parts_in(times)}
    statistics = {
        f"{title}, {1e3 * span[0]:.4g} to {1e3 * span[1]:.4g} ms": (
            quality.p_value(*span),
            quality.snr(*span),
            traces.scale * quality.residual_noise(*span),
        )
        for title, span in windows.items()
    }
    rows = [
        (name, window, traces.channels[channel], *(x[channel, index] for x in values))
        for index, name in enumerate(traces.names)
        for window, values in statistics.items()
        for channel in traces.picked
    ]
    noise = f"Residual noise ({traces.unit})"
    return pd.DataFrame(
        rows, columns=["Response", "Window", "Channel", "p", "SNR (dB)", noise]
    )


def detection_table(by_channel: pd.DataFrame) -> pd.DataFrame:
    """Keep each window's best channel, with its p-value corrected for the choice."""
    ranked = by_channel.sort_values(["p", "SNR (dB)"], ascending=[True, False])
    best = ranked.drop_duplicates(["Response", "Window"]).sort_index()
    p_values = np.minimum(best["p"] * by_channel["Channel"].nunique(), 1)
    verdicts = np.select(
        [p_values < SIGNIFICANCE, p_values >= SIGNIFICANCE], ["yes", "no"], "not tested"
    )
    best = best.assign(p=p_values)
    best.insert(2, "Detected", verdicts)
    return best


def wave_table(traces: Traces, channel: int) -> pd.DataFrame:
    """Return each response's latencies and amplitudes, with a column for each wave."""
    rows = []
    for index, name in enumerate(traces.names):
        found = measure_waves(traces.trace(channel, index), "all").set_index("wave")
        for measure, values in {
            "latency (ms)": 1e3 * found["latency"],
            f"amplitude ({traces.unit})": found["amplitude"],
        }.items():
            cells = values.map("{:.2f}".format).where(found["present"], "absent")
            rows.append({"Response": name, "Measure": measure, **cells})
    return pd.DataFrame(rows)
