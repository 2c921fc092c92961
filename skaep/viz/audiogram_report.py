"""One self-contained HTML page on an audiogram."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from .page import alerts, page, picture, table

_LABELS = ["subject", "channel", "ear", "stimulus"]


def render_audiogram_report(
    thresholds: pd.DataFrame,
    waves: pd.DataFrame,
    *,
    audiogram: bytes,
    series: bytes,
    notes: Sequence[str],
    warnings: Sequence[str],
    settings: Mapping[str, Any],
) -> str:
    """Return the page for an `Audiogram`'s tables and its two PNG pictures."""
    sources = thresholds[[*_LABELS, "noise_source", "files"]]
    parts = [
        "<p>Levels are on the recording's own scale, with no correction to behavioural "
        "thresholds.</p>",
        alerts(warnings),
        *(f"<p>{escape(text)}</p>" for text in notes),
        picture(audiogram, "Thresholds against frequency"),
        "<h2>Thresholds</h2><p>A threshold is the level at which a response is "
        "detected four times in five. Its interval allows for tests that could have "
        "gone the other way.</p>",
        _html(_threshold_table(thresholds)),
        "<h2>Level series</h2><p>Blue levels have a response and grey ones have none. "
        "Bands are 95 % intervals, and the dashed line is the threshold. Where levels "
        "are pooled, a faint line is each level's own data.</p>",
        picture(series, "Waveforms stacked by level"),
        "<h2>Waves</h2><p>Latency in ms, then peak-to-trough amplitude in µV. A "
        "question mark shows that another peak could be the wave. To correct one, "
        "change its <code>latency</code> in <code>waves.csv</code>, in seconds, and "
        "run again with <code>--overwrite</code>. An empty cell removes the wave, and "
        "<code>auto</code> undoes a correction.</p>",
        *(_wave_section(rows) for _, rows in waves.groupby(_LABELS, sort=False)),
        "<h2>Files</h2>",
        _html(sources.rename(columns=lambda name: name.replace("_", " ").capitalize())),
    ]
    return page("Audiogram", parts, settings)


def _html(rows: pd.DataFrame) -> str:
    """Return a table without its empty columns."""
    return table(rows.loc[:, (rows != "").any()])


def _threshold_table(thresholds: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for row in thresholds.to_dict("records"):
        lowest, highest = f"{row['lowest_level']:g}", f"{row['highest_level']:g}"
        lower = f"under {lowest}" if np.isnan(row["lower"]) else f"{row['lower']:g}"
        upper = f"over {highest}" if np.isnan(row["upper"]) else f"{row['upper']:g}"
        found = {"above": f"no response at {highest}", "below": f"{lowest} or below"}
        words = found.get(row["status"], f"{row['threshold']:.1f}")
        rows.append(
            {name.capitalize(): row[name] for name in _LABELS}
            | {
                "Threshold (dB)": words
                + ("" if row["consistent"] else " (inconsistent)"),
                "Interval": "" if row["status"] in found else f"{lower} to {upper}",
                "Levels": f"{row['n_levels']}, from {lowest} to {highest}",
                "Window (ms)": f"{1e3 * row['tmin']:.3g} to {1e3 * row['tmax']:.3g}",
                "Waves": row["waves"],
            }
        )
    return pd.DataFrame(rows)


def _wave_section(waves: pd.DataFrame) -> str:
    title = escape(", ".join(filter(None, waves[_LABELS].iloc[0])))
    shown = waves["present"] | waves["corrected"]
    levels: dict[float, dict[str, str]] = {}
    for row in waves[waves["level"].isin(waves["level"][shown])].to_dict("records"):
        cells = levels.setdefault(row["level"], {"Level (dB)": f"{row['level']:g}"})
        cells[row["wave"]] = _wave_cell(row)
    found = _html(pd.DataFrame(levels.values())) if levels else "<p>None found.</p>"
    return f"<h3>{title}</h3>{found}"


def _wave_cell(row: Mapping[Any, Any]) -> str:
    text = "–"
    if row["present"]:
        text = f"{1e3 * row['latency']:.2f}{'?' * row['ambiguous']}"
        if np.isfinite(row["peak_to_trough"]):
            text += f" ({1e6 * row['peak_to_trough']:.2f})"
    return f"{text} corrected" if row["corrected"] else text
