"""A test of the residual for activity that is still locked to the stimulus.

Each part's sweeps are cut into tiles of latency and frequency. In each tile every part
is compared with the sum of those before it: noise agrees as often as not, however
coloured or bursty, and locked activity always does.

Slow waves outside the window are mostly taken up by the fit, and what is left of them
spreads over many tiles. So they are also tested together, on each side of the window.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage, special

from ..basis.guards import Guarded
from ..basis.subspace import SAMPLES_PER_DECADE, compress_axis
from ..basis.terms import Terms
from ..noise.spectra import StimulusSpectrum, ToeplitzSystem
from ..threads import map_shares
from ..types import TINY, BoolArray, FloatArray, IntArray
from ..window import Window
from .locked import MAX_VALUES

_FALSE_ALARMS = 0.005  # a bound for a whole fit, over all its channels and tiles
NEGLIGIBLE = 0.005  # of the response's peak, however certain
_LEAST_EXCESS = 4  # standard errors by which a tile's summed power exceeds its noise
_FIRST_SPAN, _FEWEST_LAGS = 0.002, 4  # the first span's seconds, and its fewest lags
_MAX_SPANS, _JOINED_SPANS = 24, 3  # on a side; and cuts left out before the sound
_CLEAR_POWER = 0.15  # of its peak: the power down to which activity is reported
_GAP_CYCLES = 4  # of a dip in that power, which does not end the activity
_PARTS_AT_ONCE = 32  # that one thread transforms
FEW_VALUES = 2**15  # of a channel's parts; with fewer, calls cost more than sums
_SLOW_WAVES = 10  # on a side; more would need more parts to know their noise
_PER_WAVE = 4  # lags, and parts, that each of those needs
_SLOW_RCOND, _SPIKE_RCOND = 1e-4, 1e-9  # below these, the fit has absorbed a direction
FAST = 150  # hertz: of the auditory responses, only the brainstem's reach above it
_ARTEFACT_REACH = 0.0012  # seconds around a click: its artefact, before any wave


@dataclass(frozen=True)
class Misfit:
    """The most certain activity before, inside or after one response's window."""

    place: str
    channel: int
    feature: int
    times: tuple[float, float]  # seconds, over which it is clear
    frequencies: tuple[float, float]
    score: float
    leak: float  # how far it moves the estimate, as a root mean square


class Tiles:
    """Spans of latency that double from time zero on, each cut into octaves."""

    def __init__(self, wide: Window, terms: Terms) -> None:
        self.window = wide
        zero, stop = -wide.first_lag, wide.locate(terms.window).stop
        shortest = max(round(_FIRST_SPAN * wide.sfreq), _FEWEST_LAGS)
        doubling = shortest * 2 ** np.arange(_MAX_SPANS)
        cuts = np.r_[zero, zero + doubling, zero - doubling[_JOINED_SPANS:]]
        owns = [wide.locate(term.window) for term in terms.each]
        ends = [0, (3 * stop + wide.n_lags) // 4, wide.n_lags]
        ends += [end for own in owns for end in (own.start, own.stop)]
        cuts = np.unique(np.r_[ends, cuts[(cuts > 0) & (cuts < wide.n_lags)]])
        self._segments = list(pairwise(cuts.tolist()))
        self.starts = np.concatenate([a + _octaves(b - a) for a, b in self._segments])
        self.sizes = np.diff(self.starts, append=wide.n_lags)
        span = np.searchsorted(cuts, self.starts, "right") - 1
        #: The number of lags that each tile lies on.
        self.lengths = np.diff(cuts)[span]
        #: Each tile's lowest frequency and its bandwidth, as shares of Nyquist.
        self.lows = (self.starts - cuts[span]) / self.lengths
        self.widths = self.sizes / self.lengths
        names = np.array(["before", "inside", "after"])
        self.places = [names[np.digitize(self.starts, [o.start, o.stop])] for o in owns]

    def transform(self, sweeps: FloatArray, inverse: bool = False) -> FloatArray:
        """Take each span of the last axis to its cosine coefficients, or back."""
        dct = fft.idct if inverse else fft.dct
        spans = [dct(sweeps[..., a:b], norm="ortho") for a, b in self._segments]
        return np.concatenate(spans, axis=-1)

    def waveform(self, coef: FloatArray, chosen: BoolArray) -> FloatArray:
        """Return the part of a waveform that lies in some tiles."""
        return self.transform(coef * chosen.repeat(self.sizes), inverse=True)

    def sum(self, values: FloatArray) -> FloatArray:
        """Add up the last axis by tile."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def excess(self, total: FloatArray, squares: FloatArray) -> FloatArray:
        """Return by how many standard errors each tile's power exceeds the noise."""
        ratios = total**2 / np.where(squares > 0, squares, 1)
        return self.sum(ratios - 1) / np.sqrt(2 * self.sizes)

    def suspicion(self, parts: FloatArray) -> FloatArray:
        """Return a quick measure of each channel's misfit, to choose some to test."""
        coef = self.transform(parts)
        squares = np.einsum("cpfl,cpfl->cfl", coef, coef)
        return self.excess(coef.sum(axis=1), squares).max(axis=(1, 2))


class MisfitTest:
    """The test of one channel, under its noise weights."""

    def __init__(
        self,
        tiles: Tiles,
        guarded: Guarded,
        stimulus: StimulusSpectrum,
        transfer: FloatArray | None,
        system: ToeplitzSystem,
    ) -> None:
        self._tiles, self._terms = tiles, guarded.wide
        self._inside = tiles.window.locate(guarded.wide.window)
        self._reported = tiles.window.locate(guarded.terms.window)
        self._solve = system.solve
        self._multiply = stimulus.operator(transfer, tiles.window.n_lags)
        power = stimulus.own_power * (1 if transfer is None else transfer)
        low = (tiles.lows * (power.shape[1] - 1)).astype(int)
        high = low + (tiles.widths * (power.shape[1] - 1)).astype(int) + 1
        means = [power[:, a:b].mean(axis=1) for a, b in zip(low, high, strict=True)]
        # What a waveform is multiplied by on its way into the sums.
        self._gain = np.maximum(np.transpose(means), TINY).repeat(tiles.sizes, axis=1)

    def _fitted(self, sweeps: FloatArray) -> FloatArray:
        """Return the responses that fit some sums, on the wide lags."""
        terms, out = self._terms, np.zeros(sweeps.shape)
        coef = self._solve(terms.compress(sweeps[..., self._inside].astype(float)))
        out[..., self._inside] = terms.expand(coef)
        return out

    def run(
        self,
        channel: int,
        parts: FloatArray,
        response: FloatArray,
        floors: FloatArray,
        is_difference: BoolArray,
        n_tests: int,
    ) -> list[Misfit]:
        """Return what is both certain and large enough to matter.

        ``floors`` are sizes that only rounding gives, and ``n_tests`` counts the
        responses of all channels.
        """
        tiles = self._tiles
        parts = self.less_own_fit(parts)
        if is_difference.any():
            parts = self._less_artefact(parts, is_difference)
        significance = _FALSE_ALARMS / n_tests
        peaks = np.maximum(np.abs(response).max(axis=1), floors)
        slow = [
            misfit
            for place in ("before", "after")
            for misfit in self._slow(channel, place, parts, significance / 2, peaks)
        ]
        parts = tiles.transform(parts)
        totals, squares = np.cumsum(parts, axis=0), np.cumsum(parts**2, axis=0)
        votes = tiles.sum(parts * (totals - parts) / np.where(squares > 0, squares, 1))
        spread = np.sum(votes**2, axis=0)
        scores = votes.sum(axis=0) / np.sqrt(np.where(spread > 0, spread, 1))
        certain = scores > -special.ndtri(significance / len(tiles.starts))
        # One burst can put an error into the fit that all other parts then agree on,
        # so the sum over the parts must stand out too.
        certain &= tiles.excess(totals[-1], squares[-1]) > _LEAST_EXCESS
        missed = totals[-1] / self._gain
        sizes = np.sqrt(tiles.sum(missed**2) / tiles.lengths)
        certain &= sizes > NEGLIGIBLE * peaks[:, None]
        found = []
        for f, places in enumerate(tiles.places):
            for place in np.unique(places[certain[f]]).tolist():
                chosen = certain[f] & (places == place)
                misfit = self._describe(channel, f, place, chosen, scores[f], missed)
                found.append(misfit)
        return found + slow

    def _slow(
        self,
        channel: int,
        place: str,
        parts: FloatArray,
        significance: float,
        peaks: FloatArray,
    ) -> Iterator[Misfit]:
        """Yield slow activity on one side of the window, by Hotelling's test."""
        window, n_parts = self._tiles.window, len(parts)
        lags = slice(self._inside.start)
        lags = lags if place == "before" else slice(self._inside.stop, None)
        times = window.times[lags]
        size = min(_SLOW_WAVES, min(len(times), n_parts) // _PER_WAVE)
        if size < 2:
            return
        # Cosines that slow down with latency, as the waves do.
        axis = compress_axis(times * window.sfreq, SAMPLES_PER_DECADE)
        waves = np.cos(np.pi * np.outer(range(size), axis - axis[0]) / np.ptp(axis))
        for feature, scores in enumerate(parts[..., lags].swapaxes(0, 1) @ waves.T):
            total = scores.sum(axis=0)
            # The scatter includes the total, whose share is then beta-distributed.
            share = total @ np.linalg.lstsq(scores.T @ scores, total)[0] / n_parts
            p_value = special.betaincc(size / 2, (n_parts - size) / 2, min(share, 1))
            if not p_value < significance:
                continue
            shapes = np.zeros((size, *parts.shape[1:]))
            shapes[:, feature, lags] = waves
            sweeps = self._multiply(shapes)
            left = self.less_own_fit(sweeps)[:, feature, lags] @ waves.T
            amounts = np.linalg.lstsq(left, total, rcond=_SLOW_RCOND)[0]
            leak = self._fitted(np.tensordot(amounts, sweeps, 1)[None])
            size_of_leak = np.sqrt(np.mean(leak[0, :, self._reported] ** 2))
            wave = np.abs(amounts @ waves)
            if size_of_leak > NEGLIGIBLE * peaks[feature]:
                start, stop = times[wave > wave.max() / 2][[0, -1]]
                yield Misfit(
                    place,
                    channel,
                    feature,
                    (float(start), float(stop)),
                    (0.0, size / 2 / float(np.ptp(times))),
                    float(-special.ndtri(p_value)),
                    float(size_of_leak),
                )

    def less_own_fit(self, sweeps: FloatArray) -> FloatArray:
        """Subtract what each part's own noise added to the fit.

        The fit's error is in every part's residual, and they would all agree on it.
        """
        out = np.empty_like(sweeps)

        def work(firsts: Sequence[int]) -> None:
            for first in firsts:
                rows = slice(first, first + _PARTS_AT_ONCE)
                own = self._fitted(sweeps[rows])
                size = np.abs(own).max() or 1.0
                back = self._multiply((own / size).astype(np.float32))
                out[rows] = sweeps[rows] - size * back

        firsts = range(0, len(sweeps), _PARTS_AT_ONCE)
        map_shares(work, firsts, parallel=sweeps.size > FEW_VALUES)
        return out

    def _less_artefact(self, parts: FloatArray, is_difference: BoolArray) -> FloatArray:
        """Regress out the samples around the sound, in differences of polarity.

        The stimulus artefact changes sign with the sound, and so belongs there.
        """
        is_near = np.abs(self._tiles.window.times) < _ARTEFACT_REACH
        features, lags = np.nonzero(is_difference[:, None] & is_near)
        if not 0 < len(lags) * parts[0].size < MAX_VALUES // 2:
            return parts
        spikes = np.zeros((len(lags), *parts.shape[1:]))
        spikes[np.arange(len(lags)), features, lags] = 1
        whole = self._multiply(spikes)
        missed = self.less_own_fit(whole).reshape(len(lags), -1)
        values, vectors = np.linalg.eigh(missed @ missed.T)
        kept = values > _SPIKE_RCOND * np.sum(whole**2) / len(lags)
        rows = (vectors[:, kept] / np.sqrt(values[kept])).T @ missed
        flat = parts.reshape(len(parts), -1)
        return (flat - flat @ rows.T @ rows).reshape(parts.shape)

    def _describe(
        self,
        channel: int,
        feature: int,
        place: str,
        chosen: BoolArray,
        scores: FloatArray,
        missed: FloatArray,
    ) -> Misfit:
        tiles, nyquist = self._tiles, self._tiles.window.sfreq / 2
        lows = tiles.lows * nyquist
        highs = lows + tiles.widths * nyquist
        waveform = np.zeros_like(missed)
        waveform[feature] = tiles.waveform(missed[feature], chosen)
        leak = self._fitted(self._multiply(waveform[None]))[0, :, self._reported]
        # Fast activity can be placed in time, so it is described if there is any.
        if (is_fast := chosen & (lows >= FAST)).any():
            chosen = is_fast
        best = int(np.argmax(np.where(chosen, scores, -np.inf)))
        # Its extent is that of its power, smoothed over a cycle, around the largest.
        cycle = int(np.clip(2 * nyquist / highs[best], 1, tiles.lengths[best]))
        squares = tiles.waveform(missed[feature], chosen) ** 2
        power = ndimage.uniform_filter1d(squares, cycle) * (squares > 0)
        is_clear = power > _CLEAR_POWER * power.max()
        bridged = ndimage.maximum_filter1d(is_clear, _GAP_CYCLES * cycle + 1)
        stretches, _ = ndimage.label(bridged)
        is_clear &= stretches == stretches[np.argmax(power)]
        start, stop = tiles.window.times[is_clear][[0, -1]]
        return Misfit(
            place,
            channel,
            feature,
            (float(start), float(stop)),
            (float(lows[best]), float(highs[best])),
            float(scores[best]),
            float(np.sqrt(np.mean(leak**2))),
        )


def _octaves(length: int) -> IntArray:
    """Return the first cosine order of each band, where bands double in width."""
    return np.r_[0, 2 ** np.arange(2, length.bit_length() - 1)]
