"""How well responses predict recordings that they were not fitted to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from ..adapters.preparation import Preparation
from ..adapters.source import Source
from ..core.checks import check_number
from ..core.data.recording import Run, predict_run
from ..core.limits import check_memory
from ..core.types import FloatArray
from ..core.window import same_rate
from ..core.wording import quoted
from ..io.stored import Estimate
from .corrections import reference_matrix
from .notices import noted_warnings
from .runs import runs_of
from .sources import source_of

# The settings that a held-out recording must share with the fitted one.
_SHARED = (
    *("event_id", "delay", "polarity", "covariates", "stim_channel", "trigger_mask"),
    *("trigger_rest", "min_duration", "l_freq", "h_freq", "reference", "blank"),
    *("reject", "flat", "tstep", "reject_by_annotation"),
)
_ORDER = 4  # of the Butterworth band-pass, which runs both ways
_COPIES = 6  # of a run that are held while it is filtered


def score_table(
    estimate: Estimate, raw: Any, events: Any, band: Any, keywords: Mapping[str, Any]
) -> pd.DataFrame:
    """Return the table of `Responses.score`."""
    settings, info = estimate.settings, estimate.info
    sos = None if band is None else _band_pass(band, info["sfreq"])
    shared = {key: settings[key] for key in _SHARED if key in settings}
    asked = Preparation.of(shared | {"picks": info.ch_names} | dict(keywords))
    with noted_warnings():
        source, _ = source_of([x.open(asked) for x in runs_of(raw, events)], asked)
    response = _responses_for(source, estimate)
    reference = settings.get("reference_set")
    mix = reference_matrix(info, reference)[0] if reference else np.eye(info["nchan"])
    with source.streamed(estimate.span, "Scoring", asked.progress) as recording:
        runs = [x for x in recording.split_runs(estimate.span) if x.weights.total()]
        scores = [_correlations(run, response, mix, sos) for run in runs]
    rows = pd.MultiIndex.from_product(
        [range(len(runs)), info.ch_names], names=["run", "channel"]
    )
    return rows.to_frame(index=False).assign(correlation=np.ravel(scores))


def _band_pass(band: Any, sfreq: float) -> FloatArray:
    if np.shape(band) != (2,):
        raise ValueError(f"band must be two edges in hertz, as (1, 8); got {band!r}.")
    low = check_number("The lower edge of band", band[0], above=0)
    high = check_number("The upper edge of band", band[1], above=low)
    if high >= sfreq / 2:
        raise ValueError(f"band={band!r} must end below {sfreq / 2:g} Hz.")
    return signal.butter(_ORDER, (low, high), "bandpass", fs=sfreq, output="sos")  # type: ignore[no-any-return]


def _responses_for(source: Source, estimate: Estimate) -> FloatArray:
    """Return the waveforms in the order of the held-out stimulus."""
    info, names = source.signals.info, source.stimulus.names
    if not same_rate(info["sfreq"], estimate.info["sfreq"]):
        raise ValueError(
            f"The recording is at {info['sfreq']:g} Hz, but the responses at "
            f"{estimate.info['sfreq']:g} Hz. Resample it."
        )
    if info.ch_names != estimate.info.ch_names:
        raise ValueError(
            f"The channels to score are those of the responses, so leave picks out; "
            f"got {quoted(info.ch_names)}."
        )
    needed = estimate.settings.get("regressors", [])
    if not set(needed) <= set(names) <= set(estimate.names):
        raise ValueError(
            f"The recording has the stimuli {quoted(names)}, but the responses are to "
            f"{quoted(estimate.names)}. Give its own regressors or sounds under the "
            "same names, and choose events with event_id."
        )
    return estimate.response()[:, [estimate.names.index(name) for name in names]]


def _correlations(
    run: Run, response: FloatArray, mix: FloatArray, sos: FloatArray | None
) -> FloatArray:
    """Correlate a run's good samples with their prediction, on each channel."""
    n_bytes = 8 * _COPIES * len(mix) * run.n_times
    check_memory(n_bytes, "A run is scored whole", "Crop it into shorter ones.")
    is_good = run.weights.to_array() > 0
    pair = [mix @ run.load(0, run.n_times), predict_run(run, response, 0, run.n_times)]
    for k, values in enumerate(pair):
        # Centred first, so that the filter does not ring at a gap.
        values = (values - values[:, is_good].mean(axis=1, keepdims=True)) * is_good
        if sos is not None:
            values = signal.sosfiltfilt(sos, values, padtype=None)
        pair[k] = values[:, is_good] - values[:, is_good].mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(pair[0], axis=1) * np.linalg.norm(pair[1], axis=1)
    return np.vecdot(*pair) / np.where(sizes > 0, sizes, np.nan)
