"""The few smooth functions through which a waveform is measured.

Each is a row of weights over the lags. Tests work on ``projections @ waveform``,
whose covariance is small enough to estimate and to invert.
"""

import numpy as np
from scipy import linalg

from ...core.basis.subspace import SAMPLES_PER_DECADE
from ...core.types import FloatArray

_STEPS = 56  # across the window: ten or so for each of an ABR's waves
_FINEST = 0.00015  # seconds; this keeps 3.3 kHz, above which an ABR has nothing
_COARSENING = 0.1  # outside the window, the step grows by this share of the distance
_FEWEST = 4  # an offset, a slope and one whole wave
# Delays as shares of the window. The drop is taken to be between these decibels.
_EARLIEST_DELAY, _DELAY_STEP, _DELAY_PER_DB, _DROPS = -0.01, 0.0025, 0.008, (5, 30)


def steps_for(
    times: FloatArray,
    window: slice,
    *,
    samples_per_decade: float | None = None,
    margin: float = 0.0,
) -> FloatArray:
    """Return the time resolution to use at each lag, in seconds.

    It is fine in the window and within ``margin`` windows of it, but never finer than
    the samples, or than a lin-log basis that the waveforms are known to lie in.
    """
    period = times[1] - times[0]
    start, stop = times[window][[0, -1]]
    by_latency = np.abs(times) * np.log(10)
    # Early waves in a long window need the resolution of the default lin-log basis.
    steps = np.minimum((stop - start) / _STEPS, by_latency / SAMPLES_PER_DECADE)
    distance = np.maximum(start - times, times - stop) - margin * (stop - start)
    steps = np.where(distance > 0, (stop - start) / _STEPS, steps)
    steps = np.maximum(steps, _FINEST) + _COARSENING * np.maximum(distance, 0)
    if samples_per_decade is not None:
        period = period + by_latency / samples_per_decade
    return np.maximum(steps, period)


def smooth_projections(times: FloatArray, steps: FloatArray, lags: slice) -> FloatArray:
    """Return orthonormal rows that resolve ``steps``, and are zero outside ``lags``."""
    density = (times[1] - times[0]) / steps[lags]
    axis = (np.cumsum(density) - density / 2) / density.sum()
    count = min(max(round(density.sum()), _FEWEST), len(axis))
    cosines = np.cos(np.pi * np.outer(axis, np.arange(count)))
    projections = np.zeros((count, len(times)))
    projections[:, lags] = np.linalg.qr(cosines)[0].T
    return projections


def wave_projections(
    times: FloatArray, window: slice, samples_per_decade: float | None = None
) -> FloatArray:
    """Return the projections of a window that are blind to an offset and to a slope.

    Neither is a wave, and drift or a baseline correction can make both.
    """
    steps = steps_for(times, window, samples_per_decade=samples_per_decade)
    projections = smooth_projections(times, steps, window)
    trend = np.array([np.ones(len(times)), np.arange(len(times)) - window.start])
    return linalg.null_space(trend @ projections.T).T @ projections


def localised(rows: FloatArray) -> FloatArray:
    """Return the rotation that turns orthonormal rows into pulses in order of time."""
    axis = np.cumsum(np.sum(rows**2, axis=0))
    rotation = np.linalg.eigh(rows * axis @ rows.T)[1].T
    return rotation * np.where(rotation @ rows.sum(axis=1) < 0, -1, 1)[:, None]


def delayed(waveform: FloatArray, delays: FloatArray) -> FloatArray:
    """Return ``(n_delays, n_lags)`` copies, each later by so many samples."""
    lags = np.arange(len(waveform))
    return np.interp(lags - np.asarray(delays)[:, None], lags, waveform)


def likely_delays(window: slice, drop: float) -> FloatArray:
    """Return the delays, in samples, of a response ``drop`` dB below another.

    Waves come up to 0.8 ms later for each 10 dB in a brainstem window of 10 ms, and
    some 20 ms in a cortical one of 250 ms. So delays are a share of the window.
    """
    length = window.stop - window.start
    latest = _DELAY_PER_DB * np.clip(abs(drop), *_DROPS) + _DELAY_STEP / 1e6
    return np.copysign(length, drop) * np.arange(_EARLIEST_DELAY, latest, _DELAY_STEP)
