"""Passes over the residual: the weighted fit's gradient, and the spectra for errors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np
from scipy import fft

from ..basis.guards import Guarded
from ..data.events import EventTrain
from ..normal.equations import SMALL
from ..threads import map_shares, n_threads
from ..types import TINY, TINY32, FloatArray, IntArray
from ..window import Window
from .estimation import estimate_noise, share_levels
from .pieces import Piece, PieceStack, piece_length, stack_pieces
from .spectra import Framer, StimulusSpectrum, guard_penalty
from .weights import NoiseModel, Weighted, band_shares, rebin, resample, weigh, whiten

Result = TypeVar("Result")
_Task = tuple[PieceStack, slice, list[FloatArray]]  # some channels, and their EEG

_TASK_VALUES = 2**19  # samples that one thread weights at a time
_SAMPLE_SECONDS = 120  # of residual: enough to know its quiet spectrum to 0.5 dB
_SAMPLE_VALUES = 2**20  # and no more samples of a channel than these
_FEWEST_PIECES, _SHORT_PIECE = 4, 0.25  # in that sample, none this share of the longest
_GROUP_VALUES = 2**23  # held for the channels that are fitted together
_VECTOR_ROWS = 4  # with their padding, these fill the vector units of the transforms
_LONG_WINDOW = 1.0  # seconds of free lags, which can hold a wave as pure as mains hum
_OVERSAMPLING = 8  # points of the weights that are averaged into each bin of a frame
_SPECTRUM_CHANNELS = 8  # give a shared spectrum; more would not change its shape
_DETRENDED_WEIGHT = 0.02  # the share of its weight that a detrended bin keeps
_TOKEN_SHARE, _TOKEN_FLOOR = 1e-6, 1e-150  # of a feature's energy, and if it has none
_TAPER_EIGHTHS = np.array([0.01, 0.23, 0.77, 0.99, 0.99, 0.77, 0.23, 0.01])  # its power


class WeightedPasses:
    """What all passes over the same pieces share.

    Coefficients are those of ``terms``, which have guard lags. Channels of one number
    in ``kinds`` share their weights, and must be given together, as `groups` has them.
    """

    def __init__(
        self,
        pieces: Sequence[Piece],
        guarded: Guarded,
        stimulus: StimulusSpectrum,
        *,
        fit_intercept: bool,
        adaptive: bool,
        kinds: Sequence[int] | None,
    ) -> None:
        self.pieces, self.guarded, self.stimulus = pieces, guarded, stimulus
        self._centre, self._adaptive, self._kinds = fit_intercept, adaptive, kinds
        self.terms = terms = guarded.wide
        self.shared = kinds is not None
        is_long = guarded.terms.window.n_lags > _LONG_WINDOW * terms.window.sfreq
        self._resolves_lines = guarded.is_vast or (is_long and terms.space is None)
        window, n_fft = terms.window, stimulus.n_fft
        self._least = _least_energy(self.stimulus)[:, None]
        self._activity = {id(piece): self._activity_of(piece) for piece in pieces}
        self._energy = np.sum([a.sum(axis=1) for a in self._activity.values()], axis=0)
        # The share of the data that the unknowns take up, or that one rare event does.
        peaks = np.max([p.stimulus(window.n_lags).peaks() for p in pieces], axis=0)
        self.leverage = max(
            len(terms) * window.n_lags / stimulus.n_times, max(peaks**2 / self._energy)
        )
        self._frequencies = fft.rfftfreq(n_fft, 1 / window.sfreq)
        self._shares = np.array([*band_shares(self._frequencies, window.sfreq)])

    def groups(self, n_channels: int) -> list[IntArray]:
        """Return the channels that share weights, or else as many as fit in memory."""
        if self._kinds is not None:
            return [np.flatnonzero(np.equal(self._kinds, k)) for k in set(self._kinds)]
        unknowns = self.guarded.is_penalised.size
        is_formed = self.terms.space is not None or unknowns <= SMALL
        sample = min(self.stimulus.n_times, _SAMPLE_VALUES) / 4
        n_values = n_channels * max(is_formed * unknowns**2, sample)
        count = np.ceil(n_values / _GROUP_VALUES)
        return np.array_split(np.arange(n_channels), min(int(count), n_channels))

    def _activity_of(self, piece: Piece) -> FloatArray:
        activity = piece.activity(self.terms.window)
        return activity + self._least * piece.weights.total() / activity.shape[1]

    def _sample(self) -> list[Piece]:
        """Choose long pieces that are spread over the recording."""
        longest = max(piece.n_times for piece in self.pieces)
        pieces = [p for p in self.pieces if p.n_times >= _SHORT_PIECE * longest]
        # A mean spectrum hangs on rare artefacts, and so needs more than a quiet one.
        seconds = _SAMPLE_SECONDS if self._adaptive else np.inf
        wanted = min(seconds * self.terms.window.sfreq, _SAMPLE_VALUES)
        count = np.ceil(wanted / np.mean([piece.n_times for piece in pieces]))
        count = int(min(max(count, _FEWEST_PIECES), len(pieces)))
        return [pieces[int((k + 0.5) * len(pieces) / count)] for k in range(count)]

    def start(self, plain: FloatArray) -> FloatArray:
        """Give plain coefficients their guards, with any artefact at the sound in them.

        Left in the residual, it would pass for bursts of noise and slow the search.
        """
        coef, wide = self.guarded.widen(plain), self.terms.window
        n_early = wide.locate(self.guarded.terms.window).start
        piece = max(self.pieces, key=lambda piece: piece.n_times)
        near = piece.stimulus(wide.n_lags)
        holds_sound = n_early > 0 and n_early + wide.first_lag >= 0
        if not (holds_sound and isinstance(near, EventTrain)):
            return coef
        residual = piece.residual(self.terms.expand(coef), centre=True)
        sums = near.correlate(residual.T, piece.weights, n_early)[0]
        sums -= np.median(sums, axis=-1, keepdims=True)
        energy = near.squared().total(piece.weights)[:, None]
        early = np.zeros((*coef.shape[:2], wide.n_lags))
        np.divide(sums, energy, out=early[..., :n_early], where=energy > 0)
        return coef + self.terms.compress(early)

    def estimate(self, coef: FloatArray, channels: IntArray) -> NoiseModel:
        """Estimate the noise of some channels from what their coefficients leave."""
        response, sample = self.terms.expand(coef), self._sample()
        if not self.shared or len(coef) == 1:
            return self._estimate(response, channels, sample, shared=False)
        few = np.arange(len(coef))[:: -(-len(coef) // _SPECTRUM_CHANNELS)]
        model = self._estimate(response[few], channels[few], sample, shared=True)
        residuals = (
            (PieceStack([piece]), [piece.residual(response, False, channels)])
            for piece in sample
        )
        spread = sample[0].residual(response, False, channels).std(axis=1)
        with fft.set_workers(n_threads()):
            return share_levels(residuals, model, spread, self._centre)

    def _estimate(
        self,
        response: FloatArray,
        channels: IntArray,
        sample: list[Piece],
        shared: bool,
    ) -> NoiseModel:
        stacks = stack_pieces(sample, _TASK_VALUES)
        loaded = [[piece.load(channels) for piece in stack.pieces] for stack in stacks]
        size = max(_TASK_VALUES // sum(piece.n_times for piece in sample), 1)
        size, models = len(channels) if shared else size, {}

        def work(firsts: Sequence[int]) -> None:
            for first in firsts:
                rows = slice(first, first + size)
                evoked = [[p.predict(response[rows]) for p in s.pieces] for s in stacks]
                residuals = [
                    [y[rows] - fitted for y, fitted in zip(*pair, strict=True)]
                    for pair in zip(loaded, evoked, strict=True)
                ]
                models[first] = estimate_noise(
                    list(zip(stacks, residuals, strict=True)),
                    list(zip(stacks, evoked, strict=True)),
                    self.terms.window,
                    adaptive=self._adaptive,
                    shared=shared,
                    resolves_lines=self._resolves_lines,
                    centre=self._centre,
                    tones=self.terms.tones,
                )

        with fft.set_workers(n_threads() if len(channels) <= size else 1):
            map_shares(work, range(0, len(channels), size))
        return NoiseModel.join([models[first] for first in sorted(models)])

    def map(
        self,
        work: Callable[[WeightedStack], Result],
        coef: FloatArray,
        channels: IntArray,
        model: NoiseModel,
    ) -> Iterator[Result]:
        """Weight some channels' residual, and yield what a function makes of it."""
        response = self.terms.expand(coef)
        filters: dict[int, FloatArray] = {}
        length = piece_length(self.terms.window)
        n_values = min(2 * _TASK_VALUES, (_VECTOR_ROWS + 1) * length)
        stacks = stack_pieces(self.pieces, max(n_values // len(coef), 1))

        def run(tasks: Sequence[_Task]) -> list[Result]:
            return [
                work(self._weigh(*task, response, model, filters[task[0].length]))
                for task in tasks
            ]

        tasks: list[_Task] = []
        for stack in stacks:
            if stack.length not in filters:
                filters[stack.length] = resample(self._spectra_of(model), stack.length)
            # Only this thread reads, since a file may not allow more.
            eeg = [piece.load(channels) for piece in stack.pieces]
            size = max(_TASK_VALUES // stack.length, _VECTOR_ROWS)
            size = len(coef) if self.shared else size
            for first in range(0, len(coef), size):
                rows = slice(first, first + size)
                tasks.append((stack, rows, [y[rows] for y in eeg]))
            if len(tasks) >= n_threads() or stack is stacks[-1]:
                yield from chain.from_iterable(map_shares(run, tasks))
                tasks, filters = [], {stack.length: filters[stack.length]}

    def _spectra_of(self, model: NoiseModel) -> FloatArray:
        """Return each channel's whitening, or the one row that all share."""
        return model.whitening[: 1 if self.shared else None]

    def _weigh(
        self,
        stack: PieceStack,
        rows: slice,
        eeg: list[FloatArray],
        response: FloatArray,
        model: NoiseModel,
        whitening: FloatArray,
    ) -> WeightedStack:
        model, whitening = model.of_channels(rows), whitening[rows]
        gather = partial(
            stack.gather,
            scale=model.variance**-0.5,
            centre=self._centre,
            detrending=model.detrending,
        )
        evoked = [piece.predict(response[rows]) for piece in stack.pieces]
        for y, fitted in zip(eeg, evoked, strict=True):
            y -= fitted
        shapes = None
        if model.size_varies.any():
            shapes = whiten(gather(evoked), whitening)
            shapes[:, ~model.size_varies] = 0
        coef = whiten(gather(eeg), whitening)
        loss = np.vecdot(coef, coef).sum(axis=0)
        weighted = weigh(
            model,
            coef,
            np.array([self._activity[id(piece)] for piece in stack.pieces]),
            np.array([piece.n_times for piece in stack.pieces]),
            centre=self._centre,
            shared=self.shared,
            evoked=shapes,
        )
        back = fft.idct(weighted.coef * whitening, norm="ortho", overwrite_x=True)
        signals = list(stack.scatter(back, self._centre, model.detrending))
        return WeightedStack(stack, rows, signals, weighted, loss)

    def gradient(
        self,
        coef: FloatArray,
        channels: IntArray,
        model: NoiseModel,
        kept: Sequence[FloatArray] = (),
    ) -> tuple[FloatArray, NoiseSums, FloatArray]:
        """Return the weighted residual's products with the model, and its spectra.

        Last comes each channel's whitened energy, which a good step does not raise.
        The weighted residual itself goes into ``kept``, an array for each piece.
        """
        totals: list[FloatArray] = []
        keep = {id(piece): out for piece, out in zip(self.pieces, kept, strict=False)}
        work = partial(self._sum, channels, keep)
        for rows, parts in self.map(work, coef, channels, model):
            totals = totals or [np.zeros((len(coef), *p.shape[1:])) for p in parts]
            for total, part in zip(totals, parts, strict=True):
                total[rows] += part
        sweeps, gain, feedback, near, overall, spectrum, loss = totals
        mass = sum(piece.weights.total() for piece in self.pieces)
        n_bins, spectra = len(self._frequencies), self._spectra_of(model)
        squared = rebin(resample(spectra, _OVERSAMPLING * n_bins) ** 2, n_bins)[:, None]
        energy, variance = self._energy[:, None], model.variance[:, None, None]
        is_gated = self._frequencies < model.top
        overall = np.maximum(overall, TINY)[:, None]
        # Feedback is strongest at the frequencies of a band that its bursts have.
        gain = gain / energy @ self._shares
        feedback = feedback / energy / overall @ self._shares * spectrum[:, None]
        if self.shared:
            feedback = np.median(feedback, axis=0)
        slope = gain - np.minimum(feedback, gain / 2)
        transfer = self._with_leakage(squared) * np.where(is_gated, slope, 1)
        # Each polynomial that is removed takes half a cycle from the lowest bins.
        removed = model.detrending[:, None, None] * self.stimulus.n_fft / 2
        left = np.clip(np.arange(n_bins) + 0.5 - removed, _DETRENDED_WEIGHT, 1)
        transfer *= np.where(removed > 0, left, 1)
        # The spectrum of all samples, scaled band by band to the power near the events.
        factor = near / energy / overall @ self._shares
        factor = np.where(is_gated, factor, 1 / mass)
        power = variance * squared * spectrum[:, None] * factor
        transfer = np.maximum(transfer, TINY32).astype(np.float32)
        sums = NoiseSums(self.stimulus, self._energy, power, transfer)
        gradient = self.terms.compress(sweeps) * np.sqrt(variance)
        for row, own, weights in zip(gradient, coef, transfer, strict=True):
            row -= guard_penalty(self.stimulus, weights, self.guarded) * own
        return gradient, sums, loss

    def _with_leakage(self, weights: FloatArray) -> FloatArray:
        """Fill in notches, as the ends of pieces do by spreading a line beyond them."""
        lags = np.arange(self.stimulus.n_fft)
        lags = np.minimum(lags, len(lags) - lags)
        overlap = np.exp(-lags * (len(self.pieces) / self.stimulus.n_times))
        spread = fft.rfft(fft.irfft(weights) * overlap).real
        # Drift runs on smoothly into a piece's mirror image, and so does not spread.
        return weights + np.maximum(spread - weights, 0) * (1 - self._shares[0])

    def _sum(
        self, channels: IntArray, keep: dict[int, FloatArray], part: WeightedStack
    ) -> tuple[slice, list[FloatArray]]:
        n_lags, n_bins = self.terms.window.n_lags, self._shares.shape[1]
        pieces, weighted = part.stack.pieces, part.weighted
        sweeps = np.zeros((len(part.loss), len(self.terms), n_lags))
        for piece, residual in zip(pieces, part.residuals, strict=True):
            sweeps += piece.stimulus(n_lags).sweeps(residual, n_lags)
            if keep:
                keep[id(piece)][channels[part.rows]] = residual
        squares = np.einsum("pcn,pcn->cn", weighted.coef, weighted.coef)
        if self._centre and squares.shape[1] > 1:
            squares[:, 0] = squares[:, 1]  # the stimulus's spectrum already lacks 0 Hz
        spectrum = rebin(squares, n_bins)
        spectrum[:, 0] += weighted.mean_error
        return part.rows, [
            sweeps,
            weighted.gain,
            weighted.feedback,
            weighted.power,
            weighted.mean_power,
            spectrum * part.stack.length,
            part.loss,
        ]


@dataclass(frozen=True)
class WeightedStack:
    """Some pieces of some channels. The lists have an item for each piece."""

    stack: PieceStack
    rows: slice  # of the channels in the pass
    residuals: list[FloatArray]  # weighted, and relative to the root of the variance
    weighted: Weighted
    loss: FloatArray  # each channel's whitened energy


@dataclass(frozen=True)
class NoiseSums:
    """Spectra of a stretch of recording. Those of successive stretches add up.

    ``power`` is that of the weighted residual, and ``transfer`` the weight itself. Both
    are means around each feature's events, ``(n_channels, n_features, n_bins)``.
    """

    stimulus: StimulusSpectrum
    energy: FloatArray  # (n_features,), over which the means are taken
    power: FloatArray
    transfer: FloatArray | None = None  # None without noise weights

    def __add__(self, other: NoiseSums) -> NoiseSums:
        energy = self.energy + other.energy
        share = (other.energy / energy).astype(np.float32)[:, None]

        def mean(mine: FloatArray, theirs: FloatArray) -> FloatArray:
            return mine * (1 - share) + theirs * share

        transfer = None
        if self.transfer is not None and other.transfer is not None:
            transfer = mean(self.transfer, other.transfer)
        power = mean(self.power, other.power)
        return NoiseSums(self.stimulus + other.stimulus, energy, power, transfer)

    def of_channels(self, channels: slice | IntArray) -> NoiseSums:
        """Return the sums of some channels."""
        transfer = None if self.transfer is None else self.transfer[channels]
        return NoiseSums(self.stimulus, self.energy, self.power[channels], transfer)


class ResidualSpectrum:
    """Welch's method on the residual of plain least squares, around each feature."""

    def __init__(
        self, stimulus: StimulusSpectrum, window: Window, n_channels: int
    ) -> None:
        self._stimulus, self._window = stimulus, window
        n_features, _, n_bins = stimulus.cross.shape
        self._sums = np.zeros((n_channels, n_features, n_bins))
        self._energy = np.zeros(n_features)

    def begin(self, piece: Piece) -> None:
        """Start on a piece, whose residual then comes in order."""
        hop = self._stimulus.n_fft // 2
        self._framer, self._left = Framer(len(self._sums), 2 * hop), piece.n_times
        # A frame's stimulus energy per unit of weight, by eighths of its taper.
        n_frames = -(-piece.n_times // hop) + 1
        bounds = np.clip(np.arange(-4, 4 * n_frames + 1) * hop // 4, 0, piece.n_times)
        weights = piece.weights
        running = np.r_[0, np.cumsum(weights.values * weights.lengths)]
        mass = np.diff(np.interp(bounds, np.r_[weights.starts, piece.n_times], running))
        energy = piece.energies(bounds, self._window)
        energy *= mass / np.maximum(np.diff(bounds), 1)
        cells = 4 * np.arange(n_frames)[:, None] + np.arange(8)
        mass, energy = mass[cells] @ _TAPER_EIGHTHS, energy[:, cells] @ _TAPER_EIGHTHS
        self._densities = energy / np.maximum(mass, TINY)
        self._densities += _least_energy(self._stimulus)[:, None]
        self._energy += self._densities @ mass

    def add(self, weighted: FloatArray) -> None:
        """Add the next samples of the residual, times their weights."""
        self._left -= weighted.shape[1]
        spectra = self._framer.spectra(weighted, not self._left)
        now, self._densities = np.split(self._densities, [spectra.shape[1]], axis=1)
        self._sums += now @ (spectra.real**2 + spectra.imag**2)

    def sums(self) -> NoiseSums:
        """Return the spectra of all that was added."""
        power = self._sums / self._energy[:, None]
        return NoiseSums(self._stimulus, self._energy, power)


def _least_energy(stimulus: StimulusSpectrum) -> FloatArray:
    """Return a token energy per sample, so that a feature without events has means."""
    return _TOKEN_SHARE * stimulus.energy / stimulus.n_times + _TOKEN_FLOOR
