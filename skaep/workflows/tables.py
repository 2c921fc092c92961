"""Helpers for the tables of `Responses`."""

from __future__ import annotations

import warnings

import pandas as pd

from ..adapters.presets import usual_waves
from ..core.exceptions import SkaepWarning
from ..io.stored import Estimate
from ..stats.waves.tables import patterns_in
from ..stats.waves.windows import Waves, patterns_of

# Hertz. The brainstem's waves are about 1 ms apart, so a lower low-pass merges them.
_LOWEST_BRAINSTEM_EDGE = 500


def coefficient_table(estimate: Estimate) -> pd.DataFrame:
    """Return the table of `Responses.coef_table`."""
    tables = []
    for k, name in enumerate(estimate.names):
        coef = estimate.coef_of(k)
        table = pd.MultiIndex.from_product(
            [[name], estimate.info.ch_names, range(coef.shape[1])],
            names=["response", "channel", "component"],
        ).to_frame(index=False)
        latencies = estimate.latencies_of(k)[table["component"]]
        tables.append(table.assign(latency=latencies, coefficient=coef.ravel()))
    return pd.concat(tables, ignore_index=True)


def warn_if_unseen(estimate: Estimate, waves: Waves) -> None:
    """Say why none of the responses can show these waves, and which they can show."""
    windows = [estimate.window_of(k) for k in range(len(estimate.names))]
    h_freq = estimate.settings.get("h_freq")
    is_smooth = bool(h_freq and h_freq < _LOWEST_BRAINSTEM_EDGE)

    def shown(sought: Waves, *, filtered: bool = is_smooth) -> bool:
        found = [each for w in windows for each in patterns_in(sought, w.times)]
        return any(not (filtered and each.is_brainstem) for each in found)

    if shown(waves):
        return
    names = ", ".join(wave.name for each in patterns_of(waves) for wave in each.waves)
    if shown(waves, filtered=False):
        cause = f"The low-pass at {h_freq:g} Hz has removed waves {names}."
    else:
        span = estimate.span
        cause = (
            f"The table is empty: responses from {span.times[0]:.4g} to "
            f"{span.times[-1]:.4g} s at {span.sfreq:g} Hz are too short or too "
            f"coarsely sampled to show waves {names}."
        )
    others = [f"waves={x!r}" for x in ("abr", "mlr", "cortical") if shown(x)]
    if (usual := f"waves={usual_waves(estimate.settings)!r}") in others:
        others = [usual]
    others = others or ["your own windows, as waves={'peak': (tmin, tmax)}"]
    warnings.warn(SkaepWarning(cause, f"Ask for {' or '.join(others)}."), stacklevel=3)
