"""A test of the residual for a sustained response: a line with the stimulus's phase.

Noise weights take such a line for hum and notch it, so its size in the weighted
residual says nothing. But its phase is the same in every part of the recording.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..types import TINY, FloatArray, IntArray

_FALSE_ALARMS = 0.002  # a bound for a whole fit, over all its traces and frequencies
_FEWEST_PARTS = 6  # that hold sweeps
_EMPTY = 0.01  # of the parts' mean power: a part with less holds no sweep
_PADDING = 2  # windows in the transform
# Cycles per window. A response that fills half of it spreads this far from its line.
_NEIGHBOURS = np.array([-8, -7, -6, -5, 5, 6, 7, 8])
_NARROW = 10  # times its neighbours' signal-to-noise ratio; a transient's is broad


@dataclass(frozen=True)
class Line:
    """A sustained response that the model lacks."""

    channel: int
    feature: int
    frequency: float  # hertz
    resolution: float  # hertz: one cycle in the window
    p_value: float


def find_lines(
    parts: FloatArray, sfreq: float, least: FloatArray, n_traces: int
) -> Iterator[tuple[int, float, float, float]]:
    """Yield each row that has a line, and its clearest line's fields as in `Line`.

    ``parts``, ``(n_rows, n_parts, n_lags)``, are sums of the residual's sweeps. A line
    counts if its amplitude in their total exceeds ``least``, ``(n_rows, n_bins)`` from
    0 Hz to Nyquist. The whole fit has ``n_traces`` such rows.
    """
    (_, n_parts, n_lags), reach = parts.shape, _PADDING * _NEIGHBOURS.max()
    n_fft = fft.next_fast_len(_PADDING * n_lags, real=True)
    bins = np.arange(reach, n_fft // 2 - 1)
    if n_parts < _FEWEST_PARTS or not len(bins):
        return
    sizes = np.abs(parts).max(axis=(1, 2))[:, None]
    sizes, taper = np.where(sizes > 0, sizes, 1), np.hanning(n_lags + 2)[1:-1]
    spectra = fft.rfft((parts / sizes[..., None] * taper).astype(np.float32), n_fft)
    powers, totals = spectra.real**2 + spectra.imag**2, np.abs(spectra.sum(axis=1))
    counts = np.sum(powers > _EMPTY * powers.mean(axis=1, keepdims=True), axis=1)
    # The magnitude-squared coherence, which in noise has a beta distribution.
    coherence = totals**2 / (counts * powers.sum(axis=1, dtype=float) + TINY)
    rest = np.clip(1 - coherence, 1e-6, 1)
    log_p = np.where(counts >= _FEWEST_PARTS, (counts - 1) * np.log(rest), 0)
    n_tests = n_traces * len(bins) / _PADDING
    is_certain = log_p[:, bins] < np.log(_FALSE_ALARMS / n_tests)
    for row in np.flatnonzero(is_certain.any(axis=1)).tolist():
        ratios = coherence[row] / rest[row] * counts[row]
        amplitudes = 2 * totals[row].astype(float) * sizes[row] / taper.sum()
        found = _narrow(bins[is_certain[row]], ratios)
        places = np.linspace(0, n_fft / 2, least.shape[1])
        found = found[amplitudes[found] > np.interp(found, places, least[row])]
        if len(found):
            best = int(found[np.argmax(ratios[found])])
            frequency = _peak(amplitudes, best) * sfreq / n_fft
            yield row, frequency, sfreq / n_lags, float(np.exp(log_p[row, best]))


def _narrow(bins: IntArray, ratios: FloatArray) -> IntArray:
    """Keep the bins whose signal-to-noise ratio far exceeds that on either side."""
    around = np.minimum(bins[:, None] + _PADDING * _NEIGHBOURS, len(ratios) - 1)
    sides = ratios[around].reshape(-1, 2, len(_NEIGHBOURS) // 2).mean(axis=2)
    return bins[ratios[bins] > _NARROW * sides.max(axis=1)]


def _peak(amplitudes: FloatArray, near: int) -> float:
    """Return the top of a parabola through the three largest bins near one."""
    bins = np.arange(near - _PADDING, min(near + _PADDING + 1, len(amplitudes) - 1))
    peak = int(bins[np.argmax(amplitudes[bins])])
    below, top, above = np.log(amplitudes[peak - 1 : peak + 2] + TINY)
    between = (above - below) / (2 * (2 * top - below - above) + TINY)
    return peak + float(np.clip(between, -1, 1))
