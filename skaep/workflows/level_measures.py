"""From the waveforms that `LevelSeries` is given to one measurement a level."""

import warnings
from dataclasses import replace

import numpy as np

from ..core.assess.errors import Errors
from ..core.basis.subspace import lin_log_subspace
from ..core.exceptions import RecordingWarning
from ..core.types import FloatArray
from ..core.window import Window
from ..stats.levels.average_noise import measure_averages
from ..stats.levels.presence import presence_p_values
from ..stats.levels.probes import (
    PER_DECADE,
    localised,
    smooth_probes,
    steps_for,
    wave_probes,
)
from .level_inputs import LevelWaveform

_FEWEST_KNOWN = 10  # basis functions in the window; fewer cannot draw its waves
_SINGLE_PRECISION = 1e-5  # of its size: what saving as FIF may change in a waveform
_CLEARLY = 0.1  # of the significance, for a control's response to be warned of
_RESIDUALS = "residuals of the sweeps or of the recording"


def with_known_resolution(
    one: LevelWaveform, tmin: float, tmax: float
) -> LevelWaveform:
    """Note where a waveform, or what is known of its error, is of the default basis.

    Such noise grows smoother with latency, so finer probes would misjudge it.
    """
    if one.samples_per_decade or (one.errors and one.errors.covers_every_lag()):
        return one
    basis = lin_log_subspace(one.lags.first_lag, one.lags.n_lags)
    smooth = basis.expand(basis.compress(one.waveform))
    centres = basis.centres / one.lags.sfreq
    if one.errors is None:
        if np.ptp(smooth - one.waveform) > _SINGLE_PRECISION * np.ptp(one.waveform):
            return one
    elif np.sum((tmin <= centres) & (centres <= tmax)) < _FEWEST_KNOWN:
        return replace(one, errors=None, ripple=0.0)  # a late window does better bare
    return replace(one, waveform=smooth, samples_per_decade=PER_DECADE)


def _coarsest(inputs: list[LevelWaveform]) -> float | None:
    return min(filter(None, (one.samples_per_decade for one in inputs)), default=None)


def probes_and_basis(
    inputs: list[LevelWaveform], lags: Window, window: slice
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


def measure_levels(
    inputs: list[LevelWaveform],
    levels: FloatArray,
    window: slice,
    probes: FloatArray,
    rows: FloatArray,
) -> tuple[list[LevelWaveform], str]:
    """Return one waveform a level with errors, and say where their noise comes from.

    The inputs share their lags, and those that have errors have them on ``rows``.
    """
    sounds = [one for one in inputs if one.level != -np.inf]
    parts = [one for one in sounds if one.errors]
    sources = [_RESIDUALS] if parts else []
    bare = [[x for x in sounds if x.level == at and not x.errors] for at in levels]
    if bare := [group for group in bare if group]:
        lags = inputs[0].lags
        controls = [one.waveform for one in inputs if one.level == -np.inf]
        measured = measure_averages(
            np.array([group[0].level for group in bare]),
            [np.array([one.waveform for one in group]) for group in bare],
            [np.array([one.n_sweeps for one in group], float) for group in bare],
            np.reshape(controls, (-1, lags.n_lags)),
            lags,
            window,
            rows,
            _coarsest(inputs),
        )
        for group, (mean, errors, source) in zip(bare, measured, strict=True):
            parts.append(replace(group[0], waveform=mean, errors=errors))
            sources.append(source)
        sources += ["the control without sound"] * bool(controls)
    each = [_combined([x for x in parts if x.level == at], probes) for at in levels]
    return each, "; ".join(dict.fromkeys(sources))


def _combined(parts: list[LevelWaveform], probes: FloatArray) -> LevelWaveform:
    """Average independent waveforms, each by the inverse of its noise power."""
    if len(parts) == 1:
        return parts[0]
    errors = _errors_of(parts)
    powers = np.array([np.trace(own.covariance_of(probes)[0, 0]) for own in errors])
    # No noise at all is a dead channel, not a perfect recording.
    weights = np.divide(powers.max(), powers, out=0 * powers, where=powers > 0)
    weights = weights / weights.sum() if weights.any() else weights + 1 / len(parts)
    covariance = np.tensordot(weights**2, [own.covariance for own in errors], 1)
    dof = 1 / np.sum(weights**2 / [own.dof.item() for own in errors])
    return replace(
        parts[0],
        waveform=weights @ [part.waveform for part in parts],
        errors=Errors.independent(parts[0].lags, errors[0].rows, covariance, dof),
        ripple=sum(w * part.ripple for w, part in zip(weights, parts, strict=True)),
    )


def _errors_of(parts: list[LevelWaveform]) -> list[Errors]:
    return [part.errors for part in parts if part.errors]


def p_values_of(
    parts: list[LevelWaveform], probes: FloatArray, window: slice
) -> FloatArray:
    """Test waveforms that have errors, from the softest level up, for a response."""
    levels = np.nan_to_num([part.level for part in parts], neginf=0)
    waveforms = [part.waveform - part.ripple for part in parts]
    return presence_p_values(levels, waveforms, _errors_of(parts), probes, window)


def check_controls(
    inputs: list[LevelWaveform], window: slice, probes: FloatArray, significance: float
) -> None:
    """Warn if a control whose noise is known clearly holds more than that noise."""
    for one in inputs:
        if one.level == -np.inf and one.errors:
            (p_value,) = p_values_of([one], probes, window)
            if p_value < _CLEARLY * significance:
                cause = f"The control without sound has a response (p = {p_value:.1g})."
                remedy = (
                    "Something else is locked to the trigger, such as an artefact or "
                    "mains hum, and the threshold may be too low."
                )
                warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
