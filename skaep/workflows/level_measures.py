"""From the waveforms that `LevelSeries` is given to one measurement a level."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.basis.subspace import lin_log_subspace
from ..core.exceptions import RecordingWarning
from ..core.types import FloatArray
from ..core.window import Window
from ..stats.levels.average_noise import measure_averages
from ..stats.levels.measurement import (
    Measurement,
    combined,
    covers_every_lag,
    noise_freedom,
)
from ..stats.levels.presence import presence_p_values
from ..stats.levels.probes import (
    PER_DECADE,
    localised,
    smooth_probes,
    steps_for,
    wave_probes,
)
from .level_inputs import LevelInput

_FEWEST_KNOWN = 10  # basis functions in the window; fewer cannot draw its waves
_RESIDUALS = "residuals of the sweeps or of the recording"


def with_known_resolution(one: LevelInput, tmin: float, tmax: float) -> LevelInput:
    """Note where a waveform, or what is known of its error, is of the default basis.

    Such noise grows smoother with latency, so finer probes would misjudge it.
    """
    if one.samples_per_decade or (one.quality and covers_every_lag(one.quality)):
        return one
    basis = lin_log_subspace(one.lags.first_lag, one.lags.n_lags)
    smooth = basis.expand(basis.compress(one.waveform))
    centres = basis.centres / one.lags.sfreq
    if one.quality is None:
        if np.ptp(smooth - one.waveform) > 1e-5 * np.ptp(one.waveform):
            return one
    elif np.sum((tmin <= centres) & (centres <= tmax)) < _FEWEST_KNOWN:
        return replace(one, quality=None)  # a late window is better served as bare
    return replace(one, waveform=smooth, samples_per_decade=PER_DECADE)


def _coarsest(inputs: list[LevelInput]) -> float | None:
    return min(filter(None, (one.samples_per_decade for one in inputs)), default=None)


def probes_and_basis(
    inputs: list[LevelInput], lags: Window, window: slice
) -> tuple[FloatArray, FloatArray]:
    """Return the probes of the tests, and the pulses in which levels are pooled."""
    resolution = _coarsest(inputs)
    if resolution and all(
        (one.lags, one.samples_per_decade) == (lags, resolution) for one in inputs
    ):
        rows = lin_log_subspace(lags.first_lag, lags.n_lags, resolution).components
    else:
        steps = steps_for(lags.times, window, samples_per_decade=resolution)
        rows = smooth_probes(lags.times, steps, slice(None))
    return wave_probes(lags.times, window, resolution), localised(rows) @ rows


def _assessed(one: LevelInput, lags: Window, n_probes: int) -> Measurement:
    assert one.quality is not None
    return Measurement(
        one.onto(lags) @ one.waveform,
        partial(one.covariance_of, lags),
        noise_freedom(one.quality, n_probes)[one.index],
        one.onto(lags) @ one.ripple(),
    )


def measure_levels(
    inputs: list[LevelInput],
    levels: FloatArray,
    lags: Window,
    window: slice,
    probes: FloatArray,
) -> tuple[list[Measurement], str]:
    """Return one measurement a level, and say where their noise comes from."""
    found: dict[float, list[Measurement]] = {level: [] for level in levels}
    averages: dict[float, list[LevelInput]] = {level: [] for level in levels}
    controls, sources = [], []
    for one in inputs:
        if one.level == -np.inf:
            controls.append(one.onto(lags) @ one.waveform)
        elif one.quality is None:
            averages[one.level].append(one)
        else:
            found[one.level].append(_assessed(one, lags, len(probes)))
            sources.append(_RESIDUALS)
    if averages := {level: group for level, group in averages.items() if group}:
        parts, origins = measure_averages(
            np.array(list(averages)),
            [
                np.array([a.onto(lags) @ a.waveform for a in g])
                for g in averages.values()
            ],
            [np.array([a.n_sweeps for a in g], float) for g in averages.values()],
            np.reshape(controls, (-1, lags.n_lags)),
            lags.times,
            window,
            _coarsest(inputs),
        )
        for level, part in zip(averages, parts, strict=True):
            found[level].append(part)
        sources += origins + ["the control without sound"] * bool(controls)
    parts = [combined(group, probes) for group in found.values()]
    return parts, "; ".join(dict.fromkeys(sources))


def check_controls(
    inputs: list[LevelInput],
    lags: Window,
    window: slice,
    probes: FloatArray,
    significance: float,
) -> None:
    """Warn if a control whose noise is known clearly holds more than that noise."""
    for one in inputs:
        if one.level == -np.inf and one.quality is not None:
            part = _assessed(one, lags, len(probes))
            (p_value,) = presence_p_values(np.zeros(1), [part], probes, window)
            if p_value < significance / 10:
                cause = f"The control without sound has a response (p = {p_value:.1g})."
                remedy = (
                    "Something else is locked to the trigger, such as an artefact or "
                    "mains hum, and the threshold may be too low."
                )
                warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
