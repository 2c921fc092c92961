"""The stimulus artefact: bridging it, and noticing one that a filter spreads.

A straight line between a gap's two neighbours would repeat their noise across the gap,
at the same latency in every sweep, and that can pass for a response. Each gap is
instead filled with the samples that an autoregressive model of the EEG expects there.
That adds little noise where the EEG is rough, and leaves no corner where it is smooth.
The model is of the differences between samples, so offset and drift carry over.

References
----------
Janssen, Veldhuis and Vries (1986). Adaptive interpolation of discrete-time signals that
can be modeled as autoregressive processes. IEEE Trans. ASSP 34(2), 317-330.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.linalg import solveh_banded

from ...core.checks import check_number
from ...core.data.steps import Steps
from ...core.exceptions import warn_of_input
from ...core.trials.stationary import burg
from ...core.types import FloatArray, IntArray
from ...core.window import Window
from ...core.wording import is_offered, quoted, setting
from .samples import Read

Blank: TypeAlias = Sequence[float] | None

# With more than this share blanked, the bridges would outweigh the EEG.
_MOST_BLANKED = 0.5
# Seconds. A longer blank takes away every wave up to the cortical N1.
_LONGEST_USUAL_BLANK = 0.1
# A smaller loss of amplitude is lost in the noise of any real recording.
_NOTABLE_LOSS = 0.05
# The loss is sampled at so many events and lags. One this large is a sound's own blank.
_N_EVENTS, _N_LAGS, _OWN_BLANK = 1000, 200, 0.9

# The bridge draws on four times a gap's length on each side, within these bounds.
_REACH_PER_GAP, _LEAST_REACH, _MOST_REACH = 4, 16, 256
# The model is learnt from this many pieces, spread over the triggers.
_N_PIECES, _PIECE = 8, 4096
# White noise at this share of the differences' size keeps the model from relying on an
# amplifier's stop band, where it would rebuild the artefact from its faint edges.
_FLOOR = 0.1

# In seconds. An artefact begins with its sound, whereas no nerve fires within 0.7 ms.
_EARLY = 0.0007
# It is compared with the EEG over this long before the trigger, and after the sound.
_BEFORE, _AFTER = 0.004, 0.014
# Fewer sweeps are not checked. An artefact that the most don't show does not matter.
_FEWEST_SWEEPS, _MOST_SWEEPS = 10, 2000
# Standard errors of a slope that noise does not reach, in any number of traces.
_CLEAR = 6.0
# The noise is measured on this many slopes of each sweep, before its trigger.
_NOISE_SLOPES = 7


def blank_lags(blank: Blank, sfreq: float) -> tuple[int, int]:
    """Return the first lag of a blank, and the lag after its last."""
    name = setting("blank")
    if blank is None or isinstance(blank, str) or np.shape(blank) != (2,):
        raise ValueError(
            f"{name} must be a start and a stop in seconds from the trigger, such as "
            f"{setting('blank', (0, 0.0004))}; got {blank!r}."
        )
    start = check_number(f"The start of {name}", blank[0], at_least=-1e6, at_most=1e6)
    stop = check_number(f"The stop of {name}", blank[1], at_least=start, at_most=1e6)
    return round(start * sfreq), round(stop * sfreq) + 1


def blanked_samples(
    triggers: IntArray, lags: tuple[int, int], runs: Steps, sfreq: float
) -> Steps:
    """Return 0 at these lags from each trigger, within its run, and 1 elsewhere."""
    if not len(triggers):
        raise ValueError(
            f"{setting('blank')} is timed from triggers, and the recording has none. "
            "Leave it out."
        )
    run = runs.at(triggers)[:, None]
    starts, stops = runs.starts[run], runs.stops[run]
    spans = np.clip(triggers[:, None] + lags, starts, stops)
    kept = Steps.excluding(spans, runs.n_times)
    share, seconds = 1 - kept.total() / runs.n_times, (lags[1] - lags[0] - 1) / sfreq
    cause = (
        f"{setting('blank')} is in seconds, and lasts {seconds:.3g} s, which covers "
        f"{share:.0%} of the recording."
    )
    remedy = f"Blank only the artefact: for 0.4 ms, {setting('blank', (0, 0.0004))}."
    if share > _MOST_BLANKED:
        raise ValueError(f"{cause} {remedy}")
    if seconds >= _LONGEST_USUAL_BLANK:
        warn_of_input(cause, remedy)
    return kept


def warn_if_blanks_overlap(kept: Steps, X: sparse.csc_array, window: Window) -> None:
    """Warn if the blanks of other sounds often fall on a response, and so shrink it."""
    rows = X.indices[:: max(X.nnz // _N_EVENTS, 1), None].astype(np.int64)
    lags = np.arange(max(window.first_lag, 0), window.first_lag + window.n_lags)
    samples = np.minimum(rows + lags[:: max(len(lags) // _N_LAGS, 1)], kept.n_times - 1)
    if samples.size == 0:
        return
    lost = 1 - kept.at(samples).mean(axis=0)
    shared = lost[lost < _OWN_BLANK]
    if len(shared) and shared.mean() > _NOTABLE_LOSS:
        other = f", or cancel the artefact with {setting('polarity')} instead"
        warn_of_input(
            f"The sounds are so close that their blanks cover {shared.mean():.0%} "
            "of each other's responses. Fast waves shrink by up to as much.",
            f"Shorten {setting('blank')}{other * is_offered('polarity')}.",
        )


class Bridges:
    """Fills the gaps of a recording, from the samples on their two sides.

    ``kept`` is 0 in the gaps. ``stretches`` are the start and stop of each stretch of
    good data, and ``read`` gives ``(n_channels, n_samples)`` from within one.
    """

    def __init__(self, read: Read, kept: Steps, stretches: IntArray) -> None:
        self._read = read
        # Cut the gaps at the ends of the stretches, and drop the parts outside them.
        edges = np.union1d(np.r_[kept.starts, kept.n_times], stretches)
        starts, stops = edges[:-1], edges[1:]
        stretch = np.searchsorted(stretches[:, 0], starts, "right") - 1
        good = (stretch >= 0) & (starts < stretches[stretch, 1])
        gaps = np.flatnonzero(good & (kept.at(starts) == 0))
        self._starts, self._stops = starts[gaps], stops[gaps]
        firsts, lasts = stretches[stretch[gaps]].T
        self._left = self._starts - np.maximum(firsts, np.r_[0, self._stops[:-1]])
        self._right = np.minimum(lasts, np.r_[self._starts[1:], kept.n_times])
        self._right -= self._stops
        self._weights: dict[tuple[int, int], FloatArray] = {}
        if len(gaps) == 0:
            return
        wanted = _REACH_PER_GAP * np.median(self._stops - self._starts)
        most = min(np.clip(wanted, _LEAST_REACH, _MOST_REACH), np.median(self._right))
        reaches = np.minimum(np.minimum(self._left, self._right), max(most, 1))
        # Powers of two, so that few sets of weights are needed; 0 at a stretch's end.
        self._reaches = (2 ** np.floor(np.log2(np.maximum(reaches, 0.5)))).astype(int)
        pieces = []
        for k in np.unique(np.linspace(0, len(gaps) - 1, _N_PIECES).astype(int)):
            start = int(max(self._starts[k] - _PIECE // 2, firsts[k]))
            stop = int(min(start + _PIECE, lasts[k]))
            known = kept.crop(start, stop).to_array() > 0
            piece = np.where(known, read(start, stop), np.nan)
            pieces.append(np.diff(piece, append=np.nan))
        self._models = _fit_models(np.hstack(pieces), max(self._reaches.max(), 1) - 1)

    def read(self, start: int, stop: int) -> FloatArray:
        """Return part of one stretch, with its gaps filled."""
        first = np.searchsorted(self._stops, start, "right")
        gaps = slice(first, np.searchsorted(self._starts, stop))
        starts, stops = self._starts[gaps], self._stops[gaps]
        if len(starts) == 0:
            return self._read(start, stop)
        reaches, left, right = self._reaches[gaps], self._left[gaps], self._right[gaps]
        origin = min(start, starts[0] - min(left[0], max(reaches[0], 1)))
        end = max(stop, stops[-1] + min(right[-1], max(reaches[-1], 1)))
        block = np.array(self._read(origin, end))
        starts, stops = starts - origin, stops - origin
        for k in np.flatnonzero(reaches == 0):  # with one side, or none, hold a value
            side = starts[k] - 1 if left[k] else stops[k] if right[k] else starts[k]
            block[:, starts[k] : stops[k]] = block[:, [side]]
        shapes = np.c_[stops - starts, reaches]
        for length, reach in np.unique(shapes[reaches > 0], axis=0):
            alike = starts[(shapes == (length, reach)).all(axis=1), None]
            sides = np.r_[-reach:0, length : length + reach]
            level = block[:, alike - 1]
            known = block[:, alike + sides] - level
            weights = self._weights_for(length, reach)
            block[:, alike + np.arange(length)] = known @ weights + level
        return block[:, start - origin : stop - origin]

    def _weights_for(self, length: int, reach: int) -> FloatArray:
        """Return ``(n_channels, 2 * reach, length)``, from the two sides to the gap."""
        if (length, reach) not in self._weights:
            weights = [_bridge(model, length) for model in self._models[reach - 1]]
            self._weights[length, reach] = np.array(weights)
        return self._weights[length, reach]


def _bridge(model: FloatArray, length: int) -> FloatArray:
    """Find the weights that make the model's prediction errors smallest over a gap."""
    whitener = np.convolve(model, [1, -1])
    reach = len(model)
    products = np.r_[np.correlate(whitener, whitener, "full")[reach:], 0]
    sides = np.r_[-reach:0, length : length + reach]
    distances = np.minimum(np.abs(np.arange(length)[:, None] - sides), reach + 1)
    if length == 1:
        return -products[distances].T / products[0]
    bands = np.repeat(products[: min(reach + 1, length), None], length, axis=1)
    return solveh_banded(bands, -products[distances], lower=True).T


def _fit_models(series: FloatArray, order: int) -> list[FloatArray]:
    """Return each row's prediction-error filters, from order 0 up. NaN is a gap."""
    size = np.sqrt(np.nansum(series**2, axis=1, keepdims=True) / series.shape[1])
    floor = _FLOOR * np.random.default_rng(0).standard_normal(series.shape[1])
    scaled = np.nan_to_num(series / np.where(size > 0, size, 1)) + floor
    # The prior is one sample's power. It shrinks what few samples have decided.
    return burg(scaled[:, None], order, known=~np.isnan(series[0]), prior=1)


class ArtefactCheck:
    """Averages the unfiltered EEG around the events, as blocks of it go by.

    ``X`` has its events at the sounds, ``delay`` samples after their triggers.
    """

    def __init__(
        self, X: sparse.csc_array, delay: int, sfreq: float, n_channels: int
    ) -> None:
        self._delay, self._sfreq = delay, sfreq
        early = max(round(_EARLY * sfreq), 1)
        onsets = min(-delay, 0), max(-delay, 0)
        self._lags = np.arange(
            onsets[0] - early - max(round(_BEFORE * sfreq), 8),
            onsets[1] + max(round(_AFTER * sfreq), 16),
        )
        ends = self._lags[1:]  # of the slopes
        self._before, self._later = ends < onsets[0] - early, ends > onsets[1] + early
        self._early = (np.abs(ends) <= early) | (np.abs(ends + delay) <= early)
        self._events = []
        self._totals = np.zeros(X.shape[1])
        for k, (a, b) in enumerate(zip(X.indptr, X.indptr[1:], strict=False)):
            # A random choice, since every other sweep would be of one polarity.
            order = np.random.default_rng(k).permutation(b - a)
            chosen = a + np.sort(order[:_MOST_SWEEPS])
            self._events.append((X.indices[chosen].astype(np.int64), X.data[chosen]))
            self._totals[k] = X.data[a:b] @ X.data[a:b]
        self._sums = np.zeros((X.shape[1], n_channels, len(ends)))
        self._squares = np.zeros((X.shape[1], n_channels))
        self._counts, self._weights = np.zeros((2, X.shape[1]))

    def add(self, start: int, block: FloatArray) -> None:
        """Take in the sweeps that lie wholly within a block."""
        if block.shape[1] < len(self._lags):
            return
        windows = sliding_window_view(block, len(self._lags), axis=1)
        span = start - self._lags[0], start + block.shape[1] - self._lags[-1]
        at_once = max(2**18 // (len(block) * len(self._lags)), 1)
        for k, (rows, values) in enumerate(self._events):
            first, last = np.searchsorted(rows, span)
            for a in range(first, last, at_once):
                own = slice(a, min(a + at_once, last))
                sweeps = windows[:, rows[own] - span[0]]
                self._sums[k] += np.diff(values[own] @ sweeps)
                baseline = np.diff(sweeps[..., : _NOISE_SLOPES + 1])
                self._squares[k] += (baseline**2).mean(axis=2).sum(axis=1)
                self._counts[k] += sweeps.shape[1]
                self._weights[k] += values[own] @ values[own]

    def warn(
        self, taps: FloatArray, channels: Sequence[str | None], responses: Sequence[str]
    ) -> None:
        """Warn if the filter spreads an artefact. Channels named None are skipped."""
        found, is_checked = {}, (self._counts >= _FEWEST_SWEEPS) & (self._weights > 0)
        for k in np.flatnonzero(is_checked).tolist():
            for c, channel in enumerate(channels):
                slopes = self._sums[k, c] / self._weights[k]
                noise = self._squares[k, c] / self._counts[k]
                extent = self._extent(slopes, np.sqrt(noise / self._weights[k]))
                if channel is None or extent is None:
                    continue
                artefact = np.cumsum(slopes[extent])
                # Its ringing must exceed two standard errors of the whole average.
                if self._ringing(artefact, taps) > 4 * noise / 2 / self._totals[k]:
                    found[responses[k], channel] = extent, np.abs(artefact).max()
        if not found:
            return
        extents, sizes = zip(*found.values(), strict=True)
        first = self._lags[min(extent.start for extent in extents)] + self._delay
        last = self._lags[max(extent.stop for extent in extents)] + self._delay
        start, stop = (round(float(lag / self._sfreq), 5) for lag in (first, last))
        names, where = (list(dict.fromkeys(each)) for each in zip(*found, strict=True))
        warn_of_input(
            f"A stimulus artefact of {max(sizes) * 1e6:.2g} µV, {start * 1e3:g} to "
            f"{stop * 1e3:g} ms from the trigger, is being filtered. Its ringing "
            f"can pass for a response in {quoted(names)} on {quoted(where)}.",
            f"Bridge it first, with {setting('blank', (start, stop))}.",
            responses=names,
            channels=where,
            latency=(
                float((first - self._delay) / self._sfreq),
                float((last - self._delay) / self._sfreq),
            ),
        )

    def _extent(self, slopes: FloatArray, error: float) -> slice | None:
        """Find an artefact: too early for a wave, and steeper than the rest."""
        sizes = np.abs(slopes)
        peak = sizes[self._early].max()
        usual = max(sizes[self._before].max(), np.median(sizes[self._later]))
        if peak <= max(_CLEAR * error, 3 * usual):
            return None
        levels = np.cumsum(slopes)
        levels = np.abs(levels - levels[self._before][-1])
        height = levels[self._early].max()
        # The foot of a large wave is far lower and flatter than the rest of it, whereas
        # a tone's artefact is well up within the first 0.7 ms.
        if peak <= sizes.max() / 3 and height <= levels.max() / 3:
            return None
        raised = levels > max(height / 2, 3 * levels[self._before].max())
        steep = np.flatnonzero(raised | (sizes > max(4 * error, 2 * usual, peak / 20)))
        # It ends where nothing is steep or raised for another 0.7 ms.
        apart = np.diff(steep) > max(_EARLY * self._sfreq, 2)
        bursts = np.split(steep, np.flatnonzero(apart) + 1)
        burst = max(bursts, key=lambda each: (sizes * self._early)[each].max())
        return slice(burst[0], burst[-1] + 1)

    def _ringing(self, artefact: FloatArray, taps: FloatArray) -> float:
        """Return the energy that the filter puts in the latencies after an artefact."""
        skipped = max(round(_EARLY * self._sfreq), 1)
        after = taps[len(taps) // 2 :][: len(artefact) + skipped + self._later.sum()]
        ringing = np.convolve(artefact, after)[len(artefact) + skipped :]
        return float(ringing[: self._later.sum()] @ ringing[: self._later.sum()])
