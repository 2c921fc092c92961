"""Sustained tones: as further functions of a basis, and as measures of a waveform."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ..limits import check_size
from ..types import FloatArray
from ..window import Window
from ..wording import setting
from .subspace import Subspace, cached_subspace, orthonormalize

Tones: TypeAlias = tuple[float, ...]  # hertz; 0 is a constant

# A tone's size and phase are straight between knots, which lie no closer than so many
# cycles. So it can build up, adapt and stop within the window.
_KNOT_CYCLES, _MOST_STRETCHES = 2, 16
# Of a function's norm: with less left, earlier functions stand in for it. A steady tone
# must be exact. Bands may overlap, and what is left of a knot must not be rounding, or
# the basis would differ between computers.
_STEADY_LEFT, _KNOT_LEFT = 1e-5, 0.1
FEWEST_CYCLES = 2  # in a window; fewer cannot be told from an offset and a slope
_HELD = 0.1  # the error, as a share of a tone, up to which a basis holds it


def check_frequencies(frequencies: Any, sfreq: float, *, zero: bool = False) -> Tones:
    """Return distinct frequencies in the order given. ``zero`` allows a constant."""
    try:
        values = np.atleast_1d(np.asarray(() if frequencies is None else frequencies))
        is_real = values.ndim == 1 and values.dtype.kind in "iuf"
    except ValueError:
        is_real = False
    if not is_real or not (values >= 0 if zero else values > 0).all():
        raise ValueError(
            f"{setting('frequencies')} must be positive numbers in hertz, as in "
            f"{setting('frequencies', [40, 45])}; got {frequencies!r}."
        )
    if (values >= sfreq / 2).any():
        raise ValueError(
            f"A sampling rate of {sfreq:g} Hz cannot hold {values.max():g} Hz. Give "
            f"{setting('frequencies')} below {sfreq / 2:g} Hz: for a modulated tone, "
            "that of the modulation."
        )
    return tuple(dict.fromkeys(values.astype(float).tolist()))


def steady_span(window: Window, asked: Sequence[float] | None) -> tuple[float, float]:
    """Return where in a window tones are measured: as asked, or from time zero on."""
    start, end = (0, np.inf) if asked is None else asked
    return max(start, window.times[0]), min(end, window.times[-1])


def check_cycles(tones: Tones, seconds: float) -> None:
    """Refuse a window that is too short to show the lowest of some tones."""
    if (cycles := min(tones) * max(seconds, 0)) < FEWEST_CYCLES:
        raise ValueError(
            f"The window holds {cycles:.2g} cycles of {min(tones):g} Hz, and needs "
            f"{FEWEST_CYCLES}. Times are in seconds, and {setting('frequencies')} in "
            "hertz."
        )


def with_tones(pulses: Subspace, window: Window, tones: Tones) -> Subspace:
    """Return a basis that also spans some tones. Its first functions stay as they are.

    Each steady tone follows, as a cosine and a sine, and then each tone at its knots.
    """
    if not tones:
        return pulses
    lags = window.first_lag + np.arange(window.n_lags)
    # Of each added function: its frequency, its phase, its centre and its half-width.
    phases = 0, np.pi / 2
    added = [(f, p, lags.mean(), np.inf) for f in tones if f for p in phases]
    for frequency in tones:
        cycles = frequency * (window.n_lags - 1) / window.sfreq
        if count := min(math.floor(cycles / _KNOT_CYCLES + 1e-9), _MOST_STRETCHES):
            knots, step = np.linspace(lags[0], lags[-1], count + 1, retstep=True)
            added += [(frequency, p, at, step) for at in knots for p in phases]
    if 0 in tones:  # last, so that it leaves all the others as they are
        added.append((0, 0, lags.mean(), np.inf))
    check_size(n_lags=window.n_lags, n_components=pulses.n_components + len(added))

    def build() -> Subspace:
        frequency, phase, centre, width = np.array(added).T[..., None]
        envelopes = np.maximum(1 - np.abs(lags - centre) / width, 0)
        rows = envelopes * np.cos(2 * np.pi * frequency / window.sfreq * lags - phase)
        least = np.where(np.isinf(width[:, 0]), _STEADY_LEFT, _KNOT_LEFT)
        components, kept = orthonormalize(
            np.vstack([pulses.components, rows]),
            np.r_[np.zeros(pulses.n_components), least],
        )
        own = [each for each, x in zip(added, kept[-len(added) :], strict=True) if x]
        centres = np.r_[pulses.centres, [each[2] for each in own]]
        names = [_name(*each, window.sfreq) for each in own]
        return Subspace(components, centres, names)

    key = "tones", pulses.digest, window.first_lag, window.sfreq, tones
    return cached_subspace(key, build)


def _name(frequency: float, phase: float, at: float, width: float, sfreq: float) -> str:
    name = f"{tone_label(frequency)}_{'sin' if phase else 'cos'}"
    return name if np.isinf(width) else f"{name}_{round(1e3 * at / sfreq, 2):g}ms"


def tone_label(frequency: float) -> str:
    """Name a tone in a column, as ``40.018Hz``."""
    return np.format_float_positional(frequency, trim="-") + "Hz"


def tone_waves(times: FloatArray, frequency: float) -> FloatArray:
    """Return the two waves whose weights are a tone's real and imaginary parts."""
    angles = 2 * np.pi * frequency * times
    return np.array([np.cos(angles), -np.sin(angles)])


def tone_projections(
    window: Window, lags: slice, frequency: float, others: Sequence[float]
) -> FloatArray:
    """Return the rows, ``(2, n_lags)``, that measure a tone over some lags.

    They are those of least squares, beside an offset, a slope and any ``others`` that
    so many lags can tell apart. So none of those leaks into the tone.
    """
    times, apart = window.times[lags], [frequency]
    for other in others:
        if np.abs(np.subtract(apart, other)).min() * len(times) >= window.sfreq:
            apart.append(other)
    trend = np.vander(np.linspace(-1, 1, len(times)), 2).T
    model = np.vstack([*(tone_waves(times, f) for f in apart), trend])
    out = np.zeros((2, window.n_lags))
    out[:, lags] = np.linalg.pinv(model.T)[:2]
    return out


def holds_tone(rows: FloatArray, projections: FloatArray, waves: FloatArray) -> bool:
    """Tell whether a tone is measured at its true size after a basis has drawn it."""
    gain = (projections @ rows.T) @ (rows @ waves.T)
    return bool(np.abs(gain - np.eye(2)).max() < _HELD)
