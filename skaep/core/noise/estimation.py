"""The noise model, estimated from a sample of the residual."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander
from scipy import fft, ndimage, special

from ..types import TINY32, BoolArray, FloatArray
from ..window import Window
from .pieces import PieceStack
from .spectra import vorbis
from .weights import (
    Band,
    NoiseModel,
    crossovers,
    filter_bank,
    gains,
    rebin,
    resample,
    smooth,
    whiten,
)

# Drift
_DRIFT_HZ = 1.5  # below this, power says nothing of the EEG's typical level
_POLYNOMIAL_RATE = 0.4  # a second, which takes out what is slower than 0.2 Hz
_MAX_POLYNOMIALS = 0.25  # in the time of one window
_GROSS_DRIFT = 5  # times the power that the polynomials leave
_DRIFT_SAMPLES = 500  # of a piece: enough to compare those powers

# The spectrum
_LEAST_WINDOW = 0.25  # seconds; frames of four such windows resolve 1 Hz
_PAST_NYQUIST = 8  # bins that the smoothing may reach beyond the last
# Of the typical power. A filter's stop band must not dominate the fit, and a floor of
# 0.5 would cost `noise="colored"` up to 2 dB.
_FLOOR = 0.03
_STOP_BAND = 1e-2  # of that floor: noise so faint is not worth following
_TOP_STEPS = 8  # the stop band's edge is rounded up to an eighth of Nyquist
_SMOOTHING = 0.06  # of a frequency, to each side; the EEG has no finer features
_LEAST_MEDIAN = 1e-4  # of a bin's mean power over the frames
_LEAST_POWER, _LEAST_LEVEL = 1e-14, 1e-12  # floors of relative powers, for flat EEG

# Spectral lines, such as mains hum
_LINE_REACH, _LINE_BINS = 2, 8  # a running median's hertz to each side, and fewest bins
_LINE_RATIO, _LINE_Z = 3, 6  # a line exceeds it by this factor, and standard errors
_FIRST_LINE_BIN = 3  # peaks in lower bins are never notched
_LINE_DEPTH = 20  # a steady line adds up over frames, so it is worse than its power
_TONE_BINS = 8  # to each side: two cycles a window, over which a gated tone spreads
_SHALLOW_LINE = 2  # a line that high gets a notch of 6 dB

# The level of each band
_QUIET_QUANTILE = 0.25  # blinks can touch half the time, so this sets the usual level
_DEAD_LEVEL = 0.05  # of a band's median power; below it the amplifier gave no EEG
_MAX_COST = 1.1  # times their error, or 0.4 dB, that one channel may cost the others
_DEMOTION, _MAX_DEMOTIONS = 4, 40  # 6 dB each; enough for several bursts of 60 dB
_IGNORED = 1e30  # a usual level beside which no power counts

# Trials that differ in size
_FAINT_RESPONSE = 0.01  # of the usual level: too faint to change a trial's weight
_SEVENTHS = np.array([0, 2, 3, 5])  # of a piece: the shifts that measure chance
_VARIES_Z = 2.5  # standard errors, reached by chance in 1 or 2 % of channels

Sample = Sequence[tuple[PieceStack, Sequence[FloatArray]]]


def estimate_noise(
    residuals: Sample,
    evoked: Sample,
    window: Window,
    *,
    adaptive: bool,
    shared: bool,
    resolves_lines: bool,
    centre: bool,
    tones: Sequence[float],
) -> NoiseModel:
    """Estimate each channel's usual noise from stacks and their pieces' residuals.

    If ``shared``, all get the same spectrum, and `share_levels` must follow.
    A model that ``resolves_lines`` gets only shallow notches: what fits within a deep
    one would be decided by the ends of pieces alone, and could take any size. The
    response's own ``tones`` get none: a line there is the part of it that varies.
    """
    detrending = _detrending(residuals, window, centre)
    if shared:  # as most channels need it
        detrending[:] = np.sort(detrending)[len(detrending) // 2]
    longest = max(piece.n_times for stack, _ in residuals for piece in stack.pieces)
    half = min(2 * max(window.n_lags, _LEAST_WINDOW * window.sfreq), longest / 4)
    n_fft = 2 * fft.next_fast_len(max(int(half), 2), real=True)
    power, n_frames = _frame_power(residuals, n_fft, adaptive, centre, detrending)
    bin_width = window.sfreq / n_fft
    broad, lines = _split_lines(power, n_frames, bin_width)
    for tone in filter(None, tones):
        lines[:, np.abs(np.arange(lines.shape[1]) - tone / bin_width) < _TONE_BINS] = 1
    if resolves_lines:
        lines = np.minimum(lines, _SHALLOW_LINE)
    model = _whitening_model(window.sfreq, adaptive, broad, lines, bin_width)
    model = replace(model, detrending=detrending)
    scale = model.variance**-0.5
    stacks = [
        fft.dct(s.gather(r, scale, centre, detrending), norm="ortho")
        for s, r in residuals
    ]
    coefs = [coef * resample(model.whitening, coef.shape[-1]) for coef in stacks]
    model = replace(model, usual=_usual_levels(_levels(coefs, model), model))
    if not adaptive:
        return model
    # Nearly every long frame holds a blink or a heartbeat. Look again without them.
    quiet = _quiet_power(coefs, model) * model.variance[:, None] / model.whitening**2
    is_gated = np.arange(broad.shape[1]) * bin_width < model.top - bin_width
    broad = np.where((lines == 1) & is_gated, quiet, broad)
    broad = _split_lines(broad, n_frames, bin_width)[0]
    if shared:
        broad, lines = _pooled(broad, lines)
    refined = _whitening_model(window.sfreq, adaptive, broad, lines, bin_width)
    refined = replace(refined, top=model.top, detrending=detrending)
    rescale = np.sqrt(model.variance / refined.variance).astype(np.float32)[:, None]
    coefs = [c * (rescale * resample(refined.whitening, c.shape[-1])) for c in stacks]
    refined = replace(refined, usual=_usual_levels(_levels(coefs, refined), refined))
    shapes = [
        whiten(
            s.gather(e, refined.variance**-0.5, centre, detrending),
            resample(refined.whitening, s.length),
        )
        for s, e in evoked
    ]
    return replace(refined, size_varies=_size_varies(coefs, shapes, refined))


def _pooled(broad: FloatArray, lines: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give each channel the median shape of the spectra, and the mean of the lines."""
    sizes = np.exp(np.log(broad).mean(axis=1, keepdims=True))
    shape = np.median(broad / sizes, axis=0)
    return sizes * shape, np.broadcast_to(lines.mean(axis=0), lines.shape)


def share_levels(
    residuals: Iterable[tuple[PieceStack, Sequence[FloatArray]]],
    model: NoiseModel,
    spread: FloatArray,
    centre: bool,
) -> NoiseModel:
    """Extend a shared spectrum to all channels, and find how much each one counts.

    ``spread`` is the rough size of each channel's residual.
    """
    scale = 1 / np.where(spread > 0, spread, np.sqrt(model.variance[0]))
    varies = np.full(len(scale), model.size_varies.mean() >= 0.5)
    model = replace(model.of_channels(np.zeros(len(scale), int)), size_varies=varies)
    parts: list[tuple[Band, FloatArray]] = []
    for stack, signals in residuals:
        stacked = stack.gather(signals, scale, centre, model.detrending)
        coef = whiten(stacked, resample(model.whitening[:1], stack.length))
        parts += _levels([coef], model)
    usual = _usual_levels(parts, model)
    # The variance is the one at which a channel's loudest band has a level of 1.
    indices = sorted({band.index for band, _ in parts})
    size = usual[:, indices].max(axis=1)
    for index in indices:
        own = [(band, level) for band, level in parts if band.index == index]
        levels = np.hstack([level for _, level in own]) / usual[:, index, None]
        usual[:, index] *= _channel_divisors(own[0][0], levels.astype(np.float32))
    return replace(model, variance=size / scale**2, usual=usual / size[:, None])


def _channel_divisors(band: Band, levels: FloatArray) -> FloatArray:
    """Return what to divide each channel's level by, to add up to the shared one.

    That is the mean level of the channels that are not dead. One whose bursts are many
    and its own counts for less, until turning them down costs the others little.
    """
    votes = 1.0 * (np.median(levels, axis=1) > _DEAD_LEVEL)
    for _ in range(_MAX_DEMOTIONS * (np.count_nonzero(votes) > 1)):
        rows, total = np.flatnonzero(votes), votes @ levels
        own = votes[rows, None] * levels[rows]
        others = np.maximum(total - own, 0) / (votes.sum() - votes[rows, None])
        shared, without = (gains(band, x)[0] for x in (total / votes.sum(), others))
        # The error that the other channels are left with, under each set of gains.
        errors = [
            np.mean(gain**2 * others, axis=-1) / gain.mean(axis=-1) ** 2
            for gain in (shared, without)
        ]
        if (costs := errors[0] / errors[1]).max() < _MAX_COST:
            break
        votes[rows[costs.argmax()]] /= _DEMOTION
    return np.where(votes > 0, votes.sum() / np.maximum(votes, 1 / _IGNORED), _IGNORED)


def _detrending(residuals: Sample, window: Window, centre: bool) -> FloatArray:
    """Return how many polynomials a sample to remove, where drift dwarfs the EEG.

    Whitening alone would turn such drift down too, but the slowest waves with it.
    """
    rate = min(_POLYNOMIAL_RATE / window.sfreq, _MAX_POLYNOMIALS / window.n_lags)
    before, after = np.zeros((2, len(residuals[0][1][0])))
    for stack, signals in residuals:
        for piece, signal in zip(stack.pieces, signals, strict=True):
            step = max(piece.n_times // _DRIFT_SAMPLES, 1)
            places = np.arange(0, piece.n_times, step)
            places = places[piece.weights.at(places) > 0]
            degree = round(rate * piece.n_times) + 1
            if len(places) > 4 * (degree + 1):  # four samples for each coefficient
                few = signal[:, places].T
                few = few - centre * few.mean(axis=0)
                shapes = legvander(2 * places / piece.n_times - 1, degree)
                before += np.sum(few**2, axis=0)
                trend = shapes @ np.linalg.lstsq(shapes, few)[0]
                after += np.sum((few - trend) ** 2, axis=0)
    return np.where(before > _GROSS_DRIFT * after, rate, 0.0)


def _frame_power(
    residuals: Sample, n_fft: int, adaptive: bool, centre: bool, detrending: FloatArray
) -> tuple[FloatArray, int]:
    """Return a typical frame's power, ``(n_channels, n_bins)``, and their number."""
    taper = vorbis(n_fft) * np.sqrt(2 / n_fft)
    ramp = np.linspace(-1, 1, n_fft)
    trends = np.linalg.qr((np.c_[ramp**0, ramp]) * taper[:, None])[0].astype(np.float32)
    sizes = np.max([np.abs(s).max(axis=1) for _, each in residuals for s in each], 0)
    scale = 1 / np.where(sizes > 0, sizes, 1)
    powers = []
    for stack, signals in residuals:
        if stack.length < n_fft:
            continue
        whole = stack.gather(signals, scale, centre, detrending)
        frames = sliding_window_view(whole, n_fft, axis=-1)[..., :: n_fft // 2, :]
        frames = frames * taper.astype(np.float32)
        # Drift would leak into the next bins, so it is measured by itself.
        loads = frames @ trends
        frames -= loads @ trends.T
        spectra = fft.rfft(frames, overwrite_x=True)
        power = spectra.real**2 + spectra.imag**2
        power[..., :2] += loads**2 * np.float32(taper.sum() ** 2 / 2)
        powers.append(power.swapaxes(0, 1).reshape(len(scale), -1, power.shape[-1]))
    if not powers:
        return np.ones((len(scale), n_fft // 2 + 1)) / scale[:, None] ** 2, 1
    power = np.concatenate(powers, axis=1)
    typical = mean = power.mean(axis=1, dtype=float)
    if adaptive:
        # The median of a chi-square of two degrees is log(2) of its mean.
        by_bin = np.ascontiguousarray(power.swapaxes(1, 2))
        by_bin.sort()
        median = by_bin[..., by_bin.shape[-1] // 2]
        typical = np.clip(median / np.log(2), _LEAST_MEDIAN * mean, mean)
    tiny = _LEAST_POWER * mean.max(axis=1, keepdims=True)
    return (typical + np.where(tiny > 0, tiny, 1)) / scale[:, None] ** 2, power.shape[1]


def _split_lines(
    power: FloatArray, n_frames: int, bin_width: float
) -> tuple[FloatArray, FloatArray]:
    """Split spectra into a smooth part, and the factor by which lines stand out."""
    power = power.copy()
    power[:, -1] = power[:, -2]  # a real bin scatters more
    size = max(2 * round(_LINE_REACH / bin_width), _LINE_BINS) + 1
    broad = np.array([ndimage.median_filter(p, size, mode="nearest") for p in power])
    ratio = power / broad
    is_line = ratio > max(_LINE_RATIO, 1 + _LINE_Z / np.sqrt(n_frames))
    is_line[:, :_FIRST_LINE_BIN] = False
    is_near = ndimage.maximum_filter1d(is_line, 3)
    lines = np.where(is_near, np.maximum(ratio, 1), 1)
    bins = np.arange(power.shape[1])
    reach = np.minimum((_SMOOTHING * bins).astype(int), bins[::-1] + _PAST_NYQUIST)
    low, high = bins - reach, np.minimum(bins + reach + 1, len(bins))
    running = np.cumsum(np.pad(np.log(broad), [(0, 0), (1, 0)]), axis=1)
    return np.exp((running[:, high] - running[:, low]) / (high - low)), lines


def _whitening_model(
    sfreq: float, adaptive: bool, broad: FloatArray, lines: FloatArray, bin_width: float
) -> NoiseModel:
    """Whiten by a spectrum, with what filters took out of it filled in."""
    # The EEG itself does not get weaker towards low frequencies.
    envelope = np.maximum.accumulate(broad[:, ::-1], axis=1)[:, ::-1]
    first = min(max(round(_DRIFT_HZ / bin_width), 2), broad.shape[1] - 1)
    above_drift = broad[:, first:]
    weights = above_drift / above_drift.max(axis=1, keepdims=True)
    typical = np.exp(np.average(np.log(above_drift), 1, weights, keepdims=True))
    floored = np.maximum(envelope, _FLOOR * typical)
    variance = floored[:, first:].mean(axis=1)
    with_lines = np.maximum(floored, broad * lines * np.minimum(lines, _LINE_DEPTH))
    usual = np.ones((len(broad), len(crossovers(sfreq)) + 1))
    whitening = np.sqrt(variance[:, None] / with_lines)
    never = np.zeros(len(broad), bool)
    last = np.flatnonzero((broad > _STOP_BAND * floored).any(axis=0)).max(initial=0)
    share = np.ceil(_TOP_STEPS * (last + 2) / broad.shape[1]) / _TOP_STEPS
    top = float(share * sfreq / 2 if share < 1 else sfreq)
    return NoiseModel(
        sfreq, adaptive, top, variance, whitening, usual, np.zeros(len(broad)), never
    )


def _levels(
    coefs: Sequence[FloatArray], model: NoiseModel
) -> list[tuple[Band, FloatArray]]:
    """Return each stack's bands, with their smoothed power, ``(n_channels, n)``."""
    return [
        (band, np.hstack([*smooth(band.power(band.split(coef)))]))
        for coef in sorted(coefs, key=lambda coef: coef.shape[-1])
        for band in filter_bank(coef.shape[-1], model.sfreq, model.top)
    ]


def _usual_levels(
    parts: Sequence[tuple[Band, FloatArray]], model: NoiseModel
) -> FloatArray:
    """Return each band's whitened power at quiet times, ``(n_channels, n_bands)``."""
    dofs = {band.index: band.smoothed_dof for band, _ in parts}
    usual = np.ones_like(model.usual)
    for index, dof in dofs.items():
        ordered = np.sort(np.hstack([x for band, x in parts if band.index == index]))
        count = ordered.shape[1]
        n_dead = np.sum(ordered < _DEAD_LEVEL * ordered[:, count // 2, None], axis=1)
        share = _QUIET_QUANTILE if model.adaptive else 0.5
        rank = (n_dead + share * (count - n_dead)).astype(int)
        expected = 2 * special.gammaincinv(dof / 2, share) / dof  # chi-square quantile
        usual[:, index] = ordered[np.arange(len(rank)), rank] / expected
    # A stop band holds little but the fit's own error, which its gain must not follow.
    loudest = usual[:, list(dofs)].max(axis=1, keepdims=True)
    return np.maximum(usual, _STOP_BAND * loudest + _LEAST_LEVEL)


def _quiet_power(coefs: Sequence[FloatArray], model: NoiseModel) -> FloatArray:
    """Return the whitened spectrum, with each band's bursts brought to its level."""
    total, count = np.zeros_like(model.whitening), 0
    for coef in coefs:
        calm = np.zeros_like(coef)
        for band in filter_bank(coef.shape[-1], model.sfreq, model.top):
            signal = band.split(coef)
            level = smooth(band.power(signal)) / model.usual[:, band.index, None]
            signal *= (np.maximum(level / 2, 1) ** -0.5).astype(np.float32)[..., None]
            band.merge(signal, calm)
        total += rebin(np.sum(calm**2, axis=0), total.shape[1]) * coef.shape[-1]
        count += len(coef) * coef.shape[-1]
    return total / count + _LEAST_POWER


def _size_varies(
    coefs: Sequence[FloatArray], shapes: Sequence[FloatArray], model: NoiseModel
) -> BoolArray:
    """Tell where the residual has the response's own shape more often than by chance.

    Chance is measured with the response moved to another time of the same piece.
    """
    scores, squares = np.zeros((2, len(model.variance)))
    for coef, shape in zip(coefs, shapes, strict=True):
        for band in filter_bank(coef.shape[-1], model.sfreq, model.top):
            usual = model.usual[:, band.index, None]
            own = band.split(shape)
            size = band.power(own)
            if (size.mean(axis=(0, 2)) < _FAINT_RESPONSE * usual[:, 0]).all():
                continue
            signal = band.split(coef)
            # The fit's own error is in both, but in every trial alike.
            quiet = 1 / (smooth(band.power(signal)) + usual)
            shared = np.sum(quiet * band.power(own, signal), axis=(0, 2))
            shared /= np.sum(quiet * size, axis=(0, 2)) + TINY32
            signal -= shared[:, None, None] * own
            power, size = smooth(band.power(signal)), smooth(size)
            in_step, *moved = (
                smooth(band.power(own, np.roll(signal, shift, axis=-2))) ** 2
                / (np.roll(power, shift, axis=-1) * (size + usual) + TINY32)
                for shift in band.n_cells * _SEVENTHS // 7
            )
            # Both ring at the ends of a piece, whatever the trials do.
            excess = (in_step - np.mean(moved, axis=0))[..., 2:-2]
            scores += excess.sum(axis=(0, 2))
            squares += 2 * np.sum(excess**2, axis=(0, 2))  # neighbouring cells overlap
    return scores > _VARIES_Z * np.sqrt(squares)
