"""The report's tables of detection and waves, and the channel that it measures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import mne
import numpy as np
import pandas as pd

from ..core.wording import quoted
from ..stats.detection import SIGNIFICANCE
from ..stats.waves.polarity import orientation
from ..stats.waves.windows import Waves
from .traces import Traces


def channel_table(detection: pd.DataFrame, traces: Traces) -> pd.DataFrame:
    """Lay out `Responses.detection` for reading, with the picked channels only."""
    rows = detection[
        detection["channel"].isin([traces.channels[i] for i in traces.picked])
    ]
    return pd.DataFrame(
        {
            "Response": rows["response"],
            "Window": [
                f"{row.window}, {1e3 * row.tmin:.4g} to {1e3 * row.tmax:.4g} ms"
                for row in rows.itertuples()
            ],
            "Channel": rows["channel"],
            "p": rows["p_value"],
            "SNR (dB)": rows["snr"],
            f"Residual noise ({traces.unit})": traces.scale * rows["residual_noise"],
        }
    )


def best_channels(by_channel: pd.DataFrame) -> pd.DataFrame:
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


def measured_channel(
    evokeds: Mapping[str, mne.Evoked],
    traces: Traces,
    waves: Waves,
    by_channel: pd.DataFrame,
) -> tuple[int, str]:
    """Return the clearest upright channel, and what must be said about polarity."""
    clearest = traces.clearest()
    detected = set(by_channel.loc[by_channel["p"] < SIGNIFICANCE, "Channel"])
    responding = [i for i in traces.picked if traces.channels[i] in detected]
    if clearest not in responding:
        return clearest, ""
    found = orientation(evokeds, traces.quality, waves, clearest, responding)
    name = repr(traces.channels[clearest])
    if not found.is_inverted:
        opposite = quoted([traces.channels[i] for i in found.opposite])
        note = (
            f"The response on {opposite} is upside down compared with that on {name}. "
            f"{name} was taken to be the vertex-positive one."
        )
        return clearest, note if found.opposite else ""
    if not found.opposite:
        return clearest, (
            f"The response on {name} may be upside down, as on a mastoid that is "
            "referred to the vertex. If so, troughs have been named as waves and their "
            "latencies are wrong. Analyse the vertex, referred to the mastoid."
        )
    upright = replace(traces, picked=found.opposite).clearest()
    return upright, (
        f"The clearest channel, {name}, seems to be upside down, as a mastoid is. So "
        f"the waves are measured on {traces.channels[upright]!r}, which has the "
        f"opposite polarity. Referring it to {name} should make them clearer."
    )


def wave_summary(waves: pd.DataFrame, traces: Traces) -> pd.DataFrame:
    """Lay out one channel of `Responses.waves` with a column for each wave."""
    measures = {
        "latency (ms)": ("latency", 1e3),
        "its standard error (ms)": ("latency_std", 1e3),
        f"amplitude ({traces.unit})": ("amplitude", traces.scale),
        f"peak to trough ({traces.unit})": ("peak_to_trough", traces.scale),
    }
    rows = []
    for name, found in waves.set_index("wave").groupby("response", sort=False):
        for measure, (column, scale) in measures.items():
            values = scale * found[column]
            # The response to a continuous sound can be far below a microvolt.
            is_tiny = "latency" not in column and values.abs().max() < 0.05
            cells = values.map(("{:.2g}" if is_tiny else "{:.2f}").format)
            cells = cells.where(found[column].notna(), "–")
            cells = cells.where(found["present"], "absent")
            if column == "latency":
                cells = cells.where(
                    ~(found["ambiguous"] & found["present"]), cells + " ?"
                )
            rows.append({"Response": name, "Measure": measure, **cells})
    return pd.DataFrame(rows)
