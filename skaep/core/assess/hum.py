"""Mains hum that keeps in step with an unjittered train of sounds.

Where a harmonic of the mains meets a harmonic of the stimulus rate, hum adds up over
sweeps as a response does. It differs in going on outside the window, and so in standing
out from the rate's neighbouring harmonics.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.recording import Run
from ..data.stimulus import events_of
from ..types import TINY, ComplexArray, FloatArray
from ..window import Window

MAINS = 50, 60  # hertz
_WANDER = 0.001  # of the mains frequency: as far as a grid usually strays
_HIGHEST = 3000  # hertz, above which neither hum nor a response matters
_BELOW_NYQUIST = 0.49  # of the sampling rate: the highest line that is measured
_PADDING = 16  # windows in the transform, so that a bin lies close to each line
_NEIGHBOURS = np.array([-6, -5, -4, -3, -2, -1, 1, 2, 3, 4, 5, 6])  # give the noise
_N_INDEPENDENT = 6  # that noise is as sure as the mean of so many neighbours
_LEAST_RATIO = 3  # times the noise, above which a line adds to the errors
_FALSE_ALARMS = 0.005  # of a channel's test, over all its lines and responses
_N_HARMONICS, _N_RATES = 30, 6  # that a safer rate avoids; and rates tried on each side
# An unjittered train has so many intervals, of over so many samples. This share of them
# agree to within this tolerance: a few pauses or missed triggers may not.
_FEWEST_INTERVALS, _SHORTEST_PERIOD, _REGULAR_SHARE, _TOLERANCE = 20, 8, 0.85, 0.002


@dataclass(frozen=True)
class Hum:
    """A harmonic of the mains that stands out in one channel."""

    channel: int
    frequency: float
    mains: int
    rate: float  # sounds a second

    def safer_rate(self) -> float:
        """Return a rate nearby whose harmonics stay furthest from the hum's."""
        step = 10 ** np.floor(np.log10(self.rate / 10) + 1e-3) / 10  # its third digit
        rates = np.round(self.rate / step + np.arange(-_N_RATES, _N_RATES + 1)) * step
        orders = np.arange(1, _N_HARMONICS + 1)
        turns = self.mains * orders / rates[:, None]
        distances = np.abs(turns - np.rint(turns)) * rates[:, None] / orders
        return float(rates[np.argmax(distances.min(axis=1))])


def is_mains(frequency: float, resolution: float) -> bool:
    """Tell whether a line, measured to some hertz, may be the mains' own frequency.

    Its harmonics do not count, since voices have those too.
    """
    return any(abs(frequency - mains) < resolution / 2 for mains in MAINS)


def train_period(runs: Sequence[Run]) -> float:
    """Return the interval in samples of an unjittered train of events, or else 0."""
    trains = [train for run in runs if (train := events_of(run.stimulus))]
    intervals = np.concatenate([[], *(np.diff(np.unique(t.samples)) for t in trains)])
    if len(intervals) < _FEWEST_INTERVALS:
        return 0.0
    usual = np.median(intervals)
    regular = np.abs(intervals - usual) <= max(1, _TOLERANCE * usual)
    is_train = regular.mean() > _REGULAR_SHARE and usual > _SHORTEST_PERIOD
    return float(intervals[regular].mean()) if is_train else 0.0


class LockedLines:
    """The harmonics of the mains, as an unjittered train meets them."""

    def __init__(self, period: float, wide: Window, alternates: bool) -> None:
        self._window, self.rate = wide, wide.sfreq / period
        spacing = self.rate / 2 if alternates else self.rate
        top = min(_HIGHEST, _BELOW_NYQUIST * wide.sfreq)
        hums = [(f, mains) for mains in MAINS for f in np.arange(mains, top, mains)]
        # Hum that is off the rate's harmonics still adds up a little, since rounding
        # onsets to samples repeats too.
        lines = {}
        for frequency, mains in sorted(hums, reverse=True):
            nearest = round(frequency / spacing) * spacing
            is_met = abs(nearest - frequency) < _WANDER * frequency
            lines[nearest if is_met else frequency] = frequency, mains
        self._hums = list(lines.values())
        self._frequencies = np.array(list(lines), float)
        # Neighbours are other harmonics, far enough off for the taper to tell apart.
        self._step = self.rate * np.ceil(2 * period / wide.n_lags)

    def find(self, channel: int, sweeps: FloatArray) -> tuple[FloatArray, Hum | None]:
        """Measure the lines in the EEG's summed sweeps, ``(n_features, n_lags)``.

        Returns sinusoids, ``(n, n_features, n_lags)``, whose outer products add up to
        the covariance that the lines give those sums, and the largest certain line.
        """
        window, n_lines = self._window, len(self._frequencies)
        taper = np.hanning(window.n_lags + 2)[1:-1]
        n_fft = 2 ** int(np.ceil(np.log2(_PADDING * window.n_lags)))
        spectrum = np.fft.rfft(sweeps * taper, n_fft) * (2 / taper.sum())

        def at(frequencies: FloatArray) -> ComplexArray:
            bins = np.abs(np.rint(frequencies * n_fft / window.sfreq).astype(int))
            return spectrum[:, np.minimum(bins, n_fft - bins) % spectrum.shape[1]]

        if not n_lines:
            return np.zeros((0, *sweeps.shape)), None
        lines = at(self._frequencies)
        near = np.abs(at(self._frequencies[:, None] + self._step * _NEIGHBOURS)) ** 2
        # The nearest follow a sloping spectrum, and the median ignores other lines.
        nearest = near[..., np.abs(_NEIGHBOURS) == 1].mean(axis=-1)
        noise = np.maximum(np.median(near, axis=-1) / np.log(2), nearest)
        ratios = np.max(np.abs(lines) ** 2 / (noise + TINY), axis=0)
        shares = np.sqrt((1 - _LEAST_RATIO / np.maximum(ratios, _LEAST_RATIO)) / 2)
        lags = np.arange(window.n_lags) / window.sfreq
        waves = [
            share * line[:, None] * np.exp(2j * np.pi * f * lags)
            for share, line, f in zip(shares, lines.T, self._frequencies, strict=True)
            if share
        ]
        sinusoids = np.reshape([[w.real, w.imag] for w in waves], (-1, *sweeps.shape))
        odds = n_lines * len(sweeps) / _FALSE_ALARMS
        limit = _N_INDEPENDENT * (odds ** (1 / _N_INDEPENDENT) - 1)  # of an F test
        sizes = np.where(ratios > limit, np.abs(lines).max(axis=0), 0)
        if not sizes.any():
            return sinusoids, None
        frequency, mains = self._hums[int(np.argmax(sizes))]
        return sinusoids, Hum(channel, float(frequency), mains, self.rate)
