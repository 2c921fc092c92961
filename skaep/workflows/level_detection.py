"""Whether each level of a series has a response, and the faults that mimic one."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..core.assess.errors import Errors
from ..core.basis.subspace import SAMPLES_PER_DECADE, lin_log_subspace
from ..core.basis.terms import default_basis
from ..core.basis.tones import Tones, check_cycles, check_frequencies
from ..core.exceptions import RecordingWarning
from ..core.types import TINY, BoolArray, FloatArray
from ..core.window import Window
from ..core.wording import setting
from ..stats.levels.growth import common_part, runs_backwards
from ..stats.levels.noise import measure_averages
from ..stats.levels.presence import presence_p_values
from ..stats.levels.projections import (
    localised,
    smooth_projections,
    steps_for,
    wave_projections,
)
from ..stats.levels.sustained import errors_from_neighbours, measure_tone
from .level_inputs import LevelWaveform

_FEWEST_KNOWN = 10  # basis functions in the window; fewer cannot draw its waves
_SINGLE_PRECISION = 1e-5  # of its size: what saving as FIF may change in a waveform
_CLEARLY = 0.1  # of the significance, for a control's response to be warned of
_RESIDUALS = "residuals of the sweeps or of the recording"
_NEIGHBOURS = "the neighbouring frequencies of the average"


@dataclass(frozen=True)
class Tested:
    """One waveform and one p-value a level, and the rows that hold their errors."""

    parts: list[LevelWaveform]
    rows: FloatArray
    p_values: FloatArray
    noise_source: str
    backwards: bool = False
    artefact: FloatArray | None = None
    spectrum: pd.DataFrame | None = None

    def covariances(self) -> FloatArray:
        """Return the covariance of each level's errors on the rows."""
        errors = _errors_of(self.parts)
        return np.array([own.covariance_of(self.rows)[0, 0] for own in errors])


def detect_levels(
    inputs: list[LevelWaveform],
    levels: FloatArray,
    lags: Window,
    span: tuple[float, float],
    significance: float,
    frequencies: Any,
) -> Tested:
    """Test each level between two latencies: for any tones, or else for waves."""
    if tones := _tones(frequencies, inputs, lags, lags.select(*span)):
        return _test_tones(inputs, levels, lags, span, significance, tones)
    return _test_waves(inputs, levels, lags, span, significance)


def _test_waves(
    inputs: list[LevelWaveform],
    levels: FloatArray,
    lags: Window,
    span: tuple[float, float],
    significance: float,
) -> Tested:
    window = lags.select(*span)
    inputs = [_with_known_resolution(x, *span) for x in inputs]
    projections, rows = _projections_and_basis(inputs, lags, window)
    both = np.linalg.qr(np.vstack([projections, rows]).T)[0].T
    inputs = [one.on(lags, both) for one in inputs]
    for one in inputs:
        if one.level == -np.inf and one.errors:
            (p_value,) = _p_values_of([one], projections, window)
            _check_control(p_value, significance)
    parts, noise_source = _measure_levels(inputs, levels, window, projections, both)
    p_values = _p_values_of(parts, projections, window)
    detected = p_values <= significance
    if _check_direction(_powers(parts, projections), detected):
        return Tested(parts, rows, p_values, noise_source, backwards=True)
    if (artefact := _artefact(parts, detected, projections, window)) is not None:
        inputs = [replace(x, waveform=x.waveform - artefact) for x in inputs]
        parts, noise_source = _measure_levels(inputs, levels, window, projections, both)
        p_values = _p_values_of(parts, projections, window)
    return Tested(parts, rows, p_values, noise_source, artefact=artefact)


def _test_tones(
    inputs: list[LevelWaveform],
    levels: FloatArray,
    lags: Window,
    span: tuple[float, float],
    significance: float,
    tones: Tones,
) -> Tested:
    rows = default_basis(lags, tones).components
    sources = [_RESIDUALS if one.errors else _NEIGHBOURS for one in inputs]
    inputs = [_with_tone_errors(one, span, tones) for one in inputs]
    measured = []
    for level in np.unique([one.level for one in inputs]):
        own = [one for one in inputs if one.level == level]
        repeats = [one.waveform for one in own], _errors_of(own)
        measured += [
            {"level": level, **measure_tone(*repeats, span, f, tones)} for f in tones
        ]
    table = pd.DataFrame(measured)
    # Fisher's method joins the tones.
    logs = np.log(table["p_value"] + TINY).groupby(table["level"]).sum()
    p_values = special.chdtrc(2 * len(tones), -2 * logs).clip(upper=1)
    _check_control(p_values.get(-np.inf, 1), significance)
    excess = table["amplitude"] ** 2 - 2 * table["amplitude_std"] ** 2
    powers = excess.groupby(table["level"]).sum()[levels].to_numpy()
    p_values = p_values[levels].to_numpy()
    parts = [
        _combined([x.on(lags, rows) for x in inputs if x.level == level], rows)
        for level in levels
    ]
    return Tested(
        parts,
        rows,
        p_values,
        "; ".join(dict.fromkeys(sources)),
        _check_direction(powers, p_values <= significance),
        spectrum=table,
    )


def _tones(
    given: Any, inputs: list[LevelWaveform], lags: Window, window: slice
) -> Tones:
    """Return the frequencies to test: as given, or those that all inputs have."""
    if given is None:
        each = [one.errors.tones if one.errors else () for one in inputs]
        given = [tone for tone in each[0] if tone and all(tone in x for x in each)]
    if tones := check_frequencies(given, lags.sfreq):
        check_cycles(tones, (window.stop - window.start) / lags.sfreq)
    return tones


def _with_tone_errors(
    one: LevelWaveform, span: tuple[float, float], tones: Tones
) -> LevelWaveform:
    """Give a bare average the errors of its tones."""
    if one.errors:
        return one
    if one.samples_per_decade:
        raise ValueError(
            f"The responses at {one.level:g} dB have no errors, and their basis has "
            f"removed the noise beside the tones. Use {setting('assess', True)}."
        )
    rows, lags = default_basis(one.lags, tones).components, one.lags.select(*span)
    errors = errors_from_neighbours(one.waveform, one.lags, lags, tones, rows)
    return replace(one, errors=errors, ripple=np.zeros(one.lags.n_lags))


def _with_known_resolution(
    one: LevelWaveform, tmin: float, tmax: float
) -> LevelWaveform:
    """Note where a waveform, or what is known of its error, is of the default basis.

    Such noise grows smoother with latency, so finer projections would misjudge it.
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
    return replace(one, waveform=smooth, samples_per_decade=SAMPLES_PER_DECADE)


def _coarsest(inputs: list[LevelWaveform]) -> float | None:
    return min(filter(None, (one.samples_per_decade for one in inputs)), default=None)


def _projections_and_basis(
    inputs: list[LevelWaveform], lags: Window, window: slice
) -> tuple[FloatArray, FloatArray]:
    """Return the tests' projections, and the pulses in which levels are pooled."""
    resolution = _coarsest(inputs)
    if resolution and all(
        (one.lags, one.samples_per_decade) == (lags, resolution) for one in inputs
    ):
        rows = lin_log_subspace(lags.first_lag, lags.n_lags, resolution).components
    else:
        steps = steps_for(lags.times, window, samples_per_decade=resolution)
        rows = smooth_projections(lags.times, steps, slice(None))
    return wave_projections(lags.times, window, resolution), localised(rows) @ rows


def _measure_levels(
    inputs: list[LevelWaveform],
    levels: FloatArray,
    window: slice,
    projections: FloatArray,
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
    each = [
        _combined([x for x in parts if x.level == at], projections) for at in levels
    ]
    return each, "; ".join(dict.fromkeys(sources))


def _combined(parts: list[LevelWaveform], projections: FloatArray) -> LevelWaveform:
    """Average independent waveforms, each by the inverse of its noise power."""
    if len(parts) == 1:
        return parts[0]
    errors = _errors_of(parts)
    powers = np.array(
        [np.trace(own.covariance_of(projections)[0, 0]) for own in errors]
    )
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


def _p_values_of(
    parts: list[LevelWaveform], projections: FloatArray, window: slice
) -> FloatArray:
    """Test waveforms that have errors, from the softest level up, for a response."""
    levels = np.nan_to_num([part.level for part in parts], neginf=0)
    waveforms = [part.waveform - part.ripple for part in parts]
    return presence_p_values(levels, waveforms, _errors_of(parts), projections, window)


def _powers(parts: list[LevelWaveform], projections: FloatArray) -> FloatArray:
    """Return each level's power beyond that of its noise."""
    return np.array(
        [
            np.sum((projections @ (part.waveform - part.ripple)) ** 2)
            - np.trace(errors.covariance_of(projections)[0, 0])
            for part, errors in zip(parts, _errors_of(parts), strict=True)
        ]
    )


def _check_direction(powers: FloatArray, detected: BoolArray) -> bool:
    """Warn if the levels run backwards, and say whether they do."""
    if backwards := runs_backwards(powers, detected):
        cause = (
            "The levels run backwards: the response shrinks as they rise, so they give "
            "no threshold. They may be attenuations, or the levels of a masker."
        )
        remedy = "Give the sound's own levels, or leave this series out."
        warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
    return backwards


def _artefact(
    parts: list[LevelWaveform],
    detected: BoolArray,
    projections: FloatArray,
    window: slice,
) -> FloatArray | None:
    """Return what is the same at every level, and warn of it."""
    levels = np.array([part.level for part in parts])
    waveforms = np.array([part.waveform - part.ripple for part in parts])
    n_window = window.stop - window.start
    if not (found := common_part(levels, waveforms, detected, projections, n_window)):
        return None
    cause = (
        f"The waveform is the same from {levels[0]:g} to {found[1]:g} dB, so it is hum "
        "or an artefact, and no response. It is subtracted from every level, and the "
        "threshold is that of what does change."
    )
    remedy = "Check the rig for something that keeps step with the trigger."
    warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
    return found[0]


def _check_control(p_value: float, significance: float) -> None:
    """Warn if a control clearly holds more than its noise."""
    if p_value < _CLEARLY * significance:
        cause = f"The control without sound has a response (p = {p_value:.1g})."
        remedy = (
            "Something else is locked to the trigger, such as an artefact or mains "
            "hum, and the threshold may be too low."
        )
        warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
