"""Weights in time and frequency: close to the inverse of the noise covariance.

They act on the cosine transform of a whole piece of EEG. A band's coefficients, tapered
and transformed back, are that band's signal at a rate that suits its width. So a blink
is seen in steps of a quarter of a second, and a heartbeat in steps of milliseconds. The
squared tapers add up to 1: splitting and merging gives the signal back.

A piece of residual is whitened by the usual spectrum and split into bands. Each band is
turned down while it is above its usual level, and the result is merged and whitened
again. The weights are symmetric, act on the model and the EEG alike, and do not depend
on the sign of the noise, so least squares stays unbiased.

Channels that share their weights have one spectrum, and their levels are averaged.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, ndimage

from ..types import TINY32, BoolArray, FloatArray, IntArray

# Hertz, 1.4 octaves apart: blinks lie in the lowest band, and a heartbeat in about two.
_CROSSOVERS = (5, 13, 35, 95, 260, 700, 1900, 5000)
_OVERLAP = 0.45  # of a crossover, to each side; a sharper one would ring
_WIDEST_OVERLAP = 150  # hertz, which rings for no more than 3 ms
_CELL_SAMPLES = 4  # of a band's signal; fewer would not tell a burst from chance
_SHORTEST_CELL = 0.004  # seconds: well below a heartbeat's QRS complex
_LEAST_SHARE = 1e-9  # of a frequency, for a band to take it in

_BY_CHANNEL = "variance", "whitening", "usual", "detrending", "size_varies"
_SMOOTHING = np.array([0.25, 0.5, 0.25], np.float32)  # of a band's power, over cells
_SMOOTHED_CELLS = 8 / 3  # the independent cells that this amounts to
_LEAST_DOF, _LEAST_SMOOTHED_DOF = 2.5, 3  # floors of a cell's degrees of freedom
_SLOW_CELLS = 21  # over which a mild rise of the noise is told from chance
_SLACK = 1.2  # standard errors by which a band may exceed its level at full weight
_BURST_CAP = 1.1  # times that limit, or a burst would count again in the slow level
_MILD_GAIN = 0.3  # chance alone can give it
_SIZE_RIDGE = 0.25  # over the degrees of freedom: penalises the fit of a trial's size
# Seconds. Cells so brief, if a piece has so many, cost little to leave out at its ends.
_BRIEF_CELL, _FEWEST_CELLS = 0.05, 30
_LOUD = 2  # times the usual level, which gets well under half the gain
_RINGING = 2.0  # seconds from a piece's end in which a cut through hum can ring
_PAUSE_SHARE = 0.1  # of a piece's mean stimulus energy, below which sounds have paused
_NOTCH = 0.5  # of the whitening beside it
_MAX_UPDATE = 3  # a factor, so that a dead or saturated stretch cannot take over


@dataclass(frozen=True)
class NoiseModel:
    """The usual noise of each channel, which weights are relative to.

    For shared weights, the channels' powers over ``usual`` add up to 1 in quiet times.
    """

    sfreq: float
    adaptive: bool
    top: float  # hertz, above which a low-pass has left no noise to follow
    variance: FloatArray  # (n_channels,), the noise that gets weight 1
    whitening: FloatArray  # (n_channels, n_bins), from 0 Hz to Nyquist
    usual: FloatArray  # (n_channels, n_bands), the whitened power of quiet times
    detrending: FloatArray  # (n_channels,), polynomials a sample; 0 without drift
    size_varies: BoolArray  # (n_channels,), whether trials differ in size

    def of_channels(self, channels: slice | IntArray) -> NoiseModel:
        """Return the model of some channels."""
        return replace(self, **{k: getattr(self, k)[channels] for k in _BY_CHANNEL})

    @classmethod
    def join(cls, models: Sequence[NoiseModel]) -> NoiseModel:
        """Return the model of all the channels of several."""
        arrays = (np.concatenate([getattr(m, k) for m in models]) for k in _BY_CHANNEL)
        top = max(model.top for model in models)
        return cls(models[0].sfreq, models[0].adaptive, top, *arrays)

    def notches(self) -> FloatArray:
        """Return the frequencies that some channel's weights turn down as a line."""
        # Apart from its notches, the whitening only ever rises with frequency.
        ceiling = np.maximum.accumulate(self.whitening, axis=1)
        is_notched = (self.whitening < _NOTCH * ceiling).any(axis=0)
        return np.linspace(0, self.sfreq / 2, ceiling.shape[1])[is_notched]

    def updated(self, later: NoiseModel, share: float) -> NoiseModel:
        """Move some share of the way to a later estimate, on the same scale."""
        target = resample(later.whitening, 4 * later.whitening.shape[1])
        target = rebin(target, self.whitening.shape[1])
        target = target * np.sqrt(self.variance / later.variance)[:, None]
        bounds = 1 / _MAX_UPDATE, _MAX_UPDATE
        whitening = np.clip(target / self.whitening, *bounds) ** share
        usual = np.clip(later.usual / self.usual, *bounds) ** share
        return replace(
            self,
            whitening=self.whitening * whitening,
            usual=self.usual * usual,
            size_varies=self.size_varies | later.size_varies,
        )


@dataclass(frozen=True)
class Weighted:
    """A weighted stack, and the means over its stimulus that errors need."""

    coef: FloatArray  # cosine coefficients, whitened once
    gain: FloatArray  # (n_channels, n_features, n_bands), summed over the stimulus
    feedback: FloatArray  # the same, of what the gain's own change takes from a step
    power: FloatArray  # the same, of the weighted signal
    mean_power: FloatArray  # (n_channels, n_bands), summed over all samples
    mean_error: FloatArray  # (n_channels,), squared offset of the quiet times


def weigh(
    model: NoiseModel,
    coef: FloatArray,
    activity: FloatArray,
    lengths: IntArray,
    *,
    centre: bool,
    shared: bool,
    evoked: FloatArray | None = None,
) -> Weighted:
    """Turn down the noisy times of each band of a whitened stack.

    ``coef`` is ``(n_pieces, n_channels, length)``, and ``activity`` stacks the pieces'.
    ``lengths`` are theirs without padding.
    ``evoked`` is the whitened prediction, for channels whose trials differ in size.
    """
    n_pieces, n_channels, length = coef.shape
    shape = n_channels, activity.shape[1], len(crossovers(model.sfreq)) + 1
    sums = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape[::2])
    out = Weighted(np.zeros_like(coef), *sums, np.zeros(n_channels))
    bands = filter_bank(length, model.sfreq, model.top)
    above = slice(max(band.span.stop for band in bands), None)
    out.coef[..., above] = coef[..., above]
    means, coef[..., 0] = coef[..., 0].copy(), 0
    for band in bands:
        signal = band.split(coef)
        usual = model.usual[:, band.index, None].astype(np.float32)
        power = band.power(signal)
        gain, feedback = _cell_gains(band, signal, power, usual, evoked, shared)
        if not model.adaptive:
            steady = _is_steady(activity, band.n_cells, length / model.sfreq)
            steady = steady | (gain > _MILD_GAIN)
            gain, feedback = np.where(steady, 1, gain), np.where(steady, 0, feedback)
        spans = activity
        if band.n_cells > max(length / model.sfreq / _BRIEF_CELL, _FEWEST_CELLS):
            # A cut through hum clicks, and the hum itself may hide that from the gain.
            places, ends = np.arange(band.n_cells), lengths * band.n_cells / length
            gain = gain * ((places >= 1) & (places < ends[:, None, None] - 2))
            spans = activity * (length / lengths)[:, None, None]  # none in the padding
        if not band.first:
            # The quiet times have an offset of their own, even in high-passed EEG:
            # the troughs beside a blink stay when its peak is turned down.
            offset = np.sum(gain * signal.mean(axis=-1), axis=-1) / gain.sum(axis=-1)
            signal -= offset[..., None, None]
            power = band.power(signal)
            if not centre:  # only the mean of all times is then known to be zero
                out.coef[..., 0] = means * gain.mean(axis=-1)
                gaps = np.sum((offset * gain.mean(axis=-1)) ** 2, axis=0)
                out.mean_error[:] = gaps * band.n_cells * band.cell
        signal *= gain[..., None]
        band.merge(signal, out.coef)
        power *= gain**2
        out.gain[..., band.index] = _around_events(gain, spans)
        out.feedback[..., band.index] = _around_events(gain * feedback, spans)
        out.power[..., band.index] = _around_events(power, spans)
        out.mean_power[:, band.index] = power.mean(axis=(0, 2)) * n_pieces * length
    return out


def _cell_gains(
    band: Band,
    signal: FloatArray,
    power: FloatArray,
    usual: FloatArray,
    evoked: FloatArray | None,
    shared: bool,
) -> tuple[FloatArray, FloatArray]:
    """Return each cell's gain, and the share of it that its feedback cancels.

    The gain comes from the residual that it weights. A step that lessens a burst also
    raises its gain, so the weighted residual changes by less than the gain says.
    """
    power = power / usual
    level = noise = smooth(power)
    if evoked is not None:
        # A trial that is larger than the others is no noise, and must keep its weight.
        own = band.split(evoked)
        product, size = (smooth(band.power(own, x)) / usual for x in (signal, own))
        least = _SIZE_RIDGE / band.smoothed_dof / (usual.size if shared else 1)
        noise = np.maximum(level - product**2 / (size + least), 0)
    dilution: FloatArray | float = 1.0
    if shared:
        # Channels that differ dilute each other's feedback, but a blink has few.
        dilution = np.linalg.norm(level, axis=1, keepdims=True)
        power, level, noise = (x.sum(1, keepdims=True) for x in (power, level, noise))
        dilution = np.maximum(dilution / (level + np.float32(TINY32)), 0.5)
    gain, is_burst = gains(band, noise)
    own_share = np.where(
        is_burst,
        power * _SMOOTHING[1] / (level + np.float32(TINY32)),
        (gain < 1) / np.float32(_SLOW_CELLS),
    )
    return gain, dilution * own_share * np.float32(2 / max(band.dof, _LEAST_DOF))


def gains(band: Band, level: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each cell's gain from its smoothed level, and whether it is a burst."""
    limit = np.float32(1 + _SLACK * np.sqrt(2 / band.smoothed_dof))
    slow = ndimage.uniform_filter1d(np.minimum(level, _BURST_CAP * limit), _SLOW_CELLS)
    slow *= np.float32(1 / (1 + _SLACK * np.sqrt(2 / (band.dof * _SLOW_CELLS))))
    excess, least = level / limit, np.maximum(slow, 1)
    return 1 / np.maximum(excess, least), excess > least


def _around_events(values: FloatArray, activity: FloatArray) -> FloatArray:
    """Sum the cells' values over each feature's activity, for each channel."""
    n_cells, n_spans = values.shape[-1], activity.shape[-1]
    starts = (2 * np.arange(n_spans) + (n_cells < n_spans)) * n_cells // (2 * n_spans)
    counts = np.maximum(np.diff(starts, append=n_cells), 1)
    means = np.add.reduceat(values, starts, axis=-1) / counts
    return np.sum(means @ activity.swapaxes(1, 2), axis=0)


def _is_steady(activity: FloatArray, n_cells: int, seconds: float) -> BoolArray:
    """Mark the cells that `noise="colored"` never turns down, ``(n_pieces, 1, n)``.

    The others are the ends of a piece, whose cut spreads power that is not the EEG's,
    and pauses, where a few samples would decide the response's mean level.
    """
    places = (np.arange(n_cells) + 0.5) / n_cells
    times = places * seconds
    playing = activity.sum(axis=1)[:, (places * activity.shape[2]).astype(int)]
    is_playing = playing > _PAUSE_SHARE * playing.mean(axis=1, keepdims=True)
    return (is_playing & (np.minimum(times, seconds - times) > _RINGING))[:, None]


def stands_out(response: FloatArray, model: NoiseModel) -> BoolArray:
    """Tell for which channels a response alone is as loud as a burst of noise."""
    whitening = resample(model.whitening, response.shape[-1])
    coef = whiten(response / np.sqrt(model.variance)[:, None, None], whitening[:, None])
    bands = filter_bank(coef.shape[-1], model.sfreq, model.top)
    # The whitened noise is about 1, except in a stop band, whose level matters little.
    peaks = [band.power(band.split(coef)).max(axis=(1, 2)) for band in bands]
    return np.max(peaks, axis=0) > _LOUD


def whiten(stacked: FloatArray, whitening: FloatArray) -> FloatArray:
    """Return the cosine coefficients of a stack, times a gain at each order."""
    coef = fft.dct(stacked, norm="ortho", overwrite_x=True)
    coef *= whitening
    return coef


def smooth(power: FloatArray) -> FloatArray:
    """Average each power with its two neighbours, along the last axis."""
    out = power * _SMOOTHING[1]
    side = power * _SMOOTHING[0]
    out[..., 1:] += side[..., :-1]
    out[..., :-1] += side[..., 1:]
    out[..., 0] += side[..., 0]
    out[..., -1] += side[..., -1]
    return out


@dataclass(frozen=True)
class Band:
    """One band of a cosine transform. Its signal is cut into cells of equal length."""

    index: int
    first: int
    taper: FloatArray
    n_cells: int
    cell: int

    @property
    def span(self) -> slice:
        """The coefficients that the band takes."""
        return slice(self.first, self.first + len(self.taper))

    @cached_property
    def width(self) -> float:
        """The number of coefficients that the band counts for."""
        return float(self.taper @ self.taper)

    @cached_property
    def dof(self) -> float:
        """The degrees of freedom of a cell's power."""
        return self.width**2 / float(np.sum(self.taper**4)) / self.n_cells

    @property
    def smoothed_dof(self) -> float:
        """The degrees of freedom of that power after `smooth`."""
        return max(self.dof * _SMOOTHED_CELLS, _LEAST_SMOOTHED_DOF)

    def split(self, coef: FloatArray) -> FloatArray:
        """Return the band's signal, as ``(..., n_cells, cell)``."""
        tapered = coef[..., self.span] * self.taper
        size = self.n_cells * self.cell
        signal = fft.idct(tapered, n=size, norm="ortho", overwrite_x=True)
        return signal.reshape(*coef.shape[:-1], self.n_cells, self.cell)

    def merge(self, signal: FloatArray, coef: FloatArray) -> None:
        """Add the transpose of `split` to some coefficients. It spoils the signal."""
        flat = signal.reshape(*signal.shape[:-2], -1)
        back = fft.dct(flat, norm="ortho", overwrite_x=True)[..., : len(self.taper)]
        back *= self.taper
        coef[..., self.span] += back

    def power(self, signal: FloatArray, other: FloatArray | None = None) -> FloatArray:
        """Return each cell's mean product, which is about 1 in white noise of 1."""
        scale = np.full(self.cell, self.n_cells / self.width, signal.dtype)
        products = signal * (signal if other is None else other)
        return (products.reshape(-1, self.cell) @ scale).reshape(signal.shape[:-1])


@lru_cache(maxsize=16)
def filter_bank(length: int, sfreq: float, top: float = np.inf) -> list[Band]:
    """Return the bands of a transform below some frequency. Some may be missing."""
    bands = []
    frequencies = np.arange(length) * (sfreq / 2 / length)
    for index, share in enumerate(band_shares(frequencies[frequencies < top], sfreq)):
        if len(inside := np.flatnonzero(share > _LEAST_SHARE)):
            rate = len(inside) * sfreq / length
            cell = max(round(_SHORTEST_CELL * rate), _CELL_SAMPLES)
            cell = fft.next_fast_len(cell, real=True)
            n_cells = fft.next_fast_len(-(-len(inside) // cell), real=True)
            taper = np.sqrt(share[inside]).astype(np.float32)
            bands.append(Band(index, int(inside[0]), taper, n_cells, cell))
    return bands


def crossovers(sfreq: float) -> list[int]:
    """Return the frequencies between bands, which leave room for the top one."""
    return [edge for edge in _CROSSOVERS if edge * (1 + _OVERLAP) < sfreq / 2]


def band_shares(frequencies: FloatArray, sfreq: float) -> Iterator[FloatArray]:
    """Yield each band's share of each frequency."""
    rest = np.ones(len(frequencies))
    for edge in crossovers(sfreq):
        position = (frequencies - edge) / min(_OVERLAP * edge, _WIDEST_OVERLAP)
        above = (1 + np.sin(np.pi / 2 * np.clip(position, -1, 1))) / 2
        yield rest - above
        rest = above
    yield rest


def rebin(values: FloatArray, n_bins: int) -> FloatArray:
    """Average values by cosine order onto bins that run from 0 Hz to Nyquist."""
    length = values.shape[-1]
    starts = np.ceil((np.arange(n_bins) - 0.5) * length / (n_bins - 1)).astype(int)
    starts = np.clip(starts, 0, length - 1)
    counts = np.maximum(np.diff(starts, append=length), 1)
    return np.add.reduceat(values, starts, axis=-1) / counts.astype(values.dtype)


def resample(values: FloatArray, length: int) -> FloatArray:
    """Interpolate ``(n, n_bins)`` from 0 Hz to Nyquist at each cosine order."""
    positions = np.arange(length) * ((values.shape[1] - 1) / length)
    bins = np.arange(values.shape[1])
    return np.array([np.interp(positions, bins, row) for row in values], np.float32)
