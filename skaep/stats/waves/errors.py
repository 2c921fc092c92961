"""The errors that matter to a wave: those of its height and of its latency."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ...core.types import FloatArray
from .picking import Peak, Waveform
from .presets import TROUGH_REACH, Wave

_N_DISTANCES = 4  # on each side of a peak, at which its trough may lie

_N_DRAWS = 200  # leaves the standard error itself uncertain by 5 %
_CONTEXT = 2.0  # the spectrum is taken this many of the wave's widths to either side
_LEAST_CONTEXT = 8  # and at least this many samples


def wave_std(
    times: FloatArray, std: FloatArray, covariance: FloatArray, rows: FloatArray | None
) -> FloatArray:
    """Return standard errors for peak picking, with slow drift left out.

    Drift lifts a peak and its troughs together, so only the error of their difference
    counts. ``covariance`` is that of the coefficients of the basis ``rows``, or of the
    lags if ``rows`` is None.
    """
    neighbours, std = _neighbours(times), std.copy()
    rows = np.eye(len(times)) if rows is None else rows
    for index in np.ndindex(std.shape[:2]):
        variance, loads = std[index] ** 2, covariance[index] @ rows
        spreads = [
            (variance + variance[other]) / 2 - np.sum(loads * rows[:, other], axis=0)
            for other in neighbours
        ]
        # The largest, since a ringing noise repeats itself at some distances.
        std[index] = np.sqrt(np.clip(np.max(spreads, axis=0), 0, variance))
    return std


def _neighbours(times: FloatArray) -> list[np.ndarray]:
    """Return, at several distances either side, the lags where a trough may lie."""
    lags = np.arange(len(times))
    period = np.ptp(times) / max(len(times) - 1, 1) or 1.0
    reach = np.maximum(TROUGH_REACH * np.abs(times) / period, 2)
    shares = np.arange(1, _N_DISTANCES + 1) / _N_DISTANCES
    return [
        np.clip(lags + side * np.ceil(share * reach).astype(int), 0, lags[-1])
        for side in (-1, 1)
        for share in shares
    ]


def latency_std(waveform: Waveform, peak: Peak, wave: Wave) -> float:
    """Return how far a peak moves, in seconds, when noise like its own is added again.

    NaN if the noise is unknown.
    """
    if not peak.noise:
        return np.nan
    # Further off, the highest point would be another wave, not this one moved.
    lags = np.arange(len(waveform.times))[peak.extent]
    is_near = np.abs(waveform.times[lags] - peak.latency) <= wave.reach / 2
    lags = lags[is_near | (np.abs(lags - peak.index) <= 1)]
    width = len(lags)
    reach = max(int(_CONTEXT * width), _LEAST_CONTEXT)
    around = waveform.values[max(peak.index - reach, 0) : peak.index + reach + 1]
    power = _noise_spectrum(around / peak.noise)
    # A fixed seed, so that a waveform always gets the same answer.
    white = np.random.default_rng(0).standard_normal((_N_DRAWS, len(around)))
    noise = fft.irfft(fft.rfft(white) * np.sqrt(power), len(around))[:, :width]
    noise *= peak.noise / noise.std()
    tops = _tops(wave.polarity * waveform.values[lags] + noise)
    latencies = np.interp(tops, np.arange(width), waveform.times[lags])
    return float(np.sqrt(np.mean((latencies - peak.latency) ** 2)))


def _noise_spectrum(values: FloatArray) -> FloatArray:
    """Return the flattest spectrum of variance 1 that a waveform's own spectrum allows.

    Fast noise moves a peak more than slow noise of the same size, but a standard error
    does not say which it is. The waveform does: it holds the noise, so at no frequency
    has the noise more power than the waveform.
    """
    taper = np.hanning(len(values) + 2)[1:-1]
    centred = values - np.average(values, weights=taper)
    power = np.abs(fft.rfft(taper * centred)) ** 2 / np.sum(taper**2)
    power = np.maximum(uniform_filter1d(power, 3, mode="mirror"), 1e-12)
    ceilings = np.sort(power)
    n_capped = np.arange(len(power))[::-1]
    variances = (np.cumsum(ceilings) + n_capped * ceilings) / len(power)
    return np.minimum(power, np.interp(1, variances, ceilings))


def _tops(curves: FloatArray) -> FloatArray:
    """Return where each row is highest, in samples and between them."""
    top = curves[:, 1:-1].argmax(axis=1) + 1
    before, at, after = (curves[np.arange(len(top)), top + k] for k in (-1, 0, 1))
    bend = np.maximum(2 * at - before - after, np.finfo(float).tiny)
    return top + np.clip(after - before, -bend, bend) / (2 * bend)
