"""The spectrum of the stimulus, and the Toeplitz matrices that follow from it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..basis.guards import Guarded
from ..basis.terms import Space, Terms, pad_diagonal
from ..data.events import EventTrain
from ..data.steps import Steps
from ..data.stimulus import Stimulus
from ..kernels.choice import choose_kernels
from ..normal import toeplitz
from ..normal.equations import SMALL
from ..solve.solvers import DenseSystem, conjugate_gradients, feature_scale
from ..types import ComplexArray, FloatArray, Operator
from ..window import Window
from .pieces import Piece

_FRAME_SPAN = 4  # a frame's length, in windows or in seconds if those are longer
_LEAST_HALF = 8  # samples in half a frame, however short the recording
# Of a fine frame: windows, and features x features x samples, past which it gets slow.
_FINE_SPAN, _MAX_FINE = 24, 2**16
_RATE_CHANGE = 0.1  # of a sound's information, that it may add to a mean level
_MAX_VALUES = 2**20  # features x features x frame, past which frames get shorter
_MAX_PAIRS = 2**21  # of an event and a change of weight, for the sparse path
_CHANGE_COST, _PAIR_COST = 100, 20  # such a change in pairs, and a pair in additions
_BLOCK_VALUES = 2**20  # of the stimulus, that are laid out in time at once
# Of a column's energy, at its lowest weight. Events near a run's ends can be missing
# from the spectrum, but not from the fit.
_RIDGE = 1e-6
_FEW_LAGS = 100  # of all responses: so small a matrix is formed faster than projected
_TOL = 1e-3  # the relative residual of a solve, unless a caller needs less
_STEPS_PER_DIGIT = 40  # of the tolerance: the most that conjugate gradients take
# Of a slow wave's information. A guard then takes up nearly all that lies in it, and
# yet cannot make a design ill-conditioned, even one whose sounds have no jitter.
_GUARD_PENALTY = 0.01
# Waves with up to so many cycles in the window count as slow. With 4 or fewer, drift
# still decides their weight in pink noise; with no limit, fast noise does.
SLOW_CYCLES = 16


def frame_length(
    window: Window, n_features: int, n_times: int, *, fine: bool = False
) -> int:
    """Return the length of the frames of Welch's method, which is even.

    Frames blur the harmonics of a regular train, and so overstate what it tells of slow
    waves. A fit that has no exact normal matrix asks for ``fine`` ones.
    """
    wanted = _FRAME_SPAN * max(window.n_lags, window.sfreq)
    if fine:
        wanted = max(wanted, min(_FINE_SPAN * window.n_lags, _MAX_FINE / n_features**2))
    wanted = min(wanted, 2 * n_times)
    affordable = max(_MAX_VALUES // n_features**2, _FRAME_SPAN * window.n_lags)
    half = max(int(min(wanted, affordable)) // 2, window.n_lags, _LEAST_HALF)
    return 2 * fft.next_fast_len(half, real=True)


def vorbis(length: int) -> FloatArray:
    """Return a taper whose leakage falls fast enough for millivolts of drift.

    At half overlap its squares add up to 1, so frames keep a signal's energy.
    """
    return np.sin(np.pi / 2 * sine_window(length) ** 2)


def sine_window(length: int) -> FloatArray:
    """Return a window whose squares add up to 1 where frames overlap by half."""
    return np.sin(np.pi * (np.arange(length) + 0.5) / length)


class Framer:
    """Cuts a signal that comes in blocks into tapered frames at half overlap."""

    def __init__(self, n_rows: int, length: int) -> None:
        self._hop, self._taper = length // 2, vorbis(length)
        self._held = np.zeros((n_rows, self._hop))

    def spectra(self, block: FloatArray, is_last: bool) -> ComplexArray:
        """Return the frames that a block completes, ``(n_rows, n_frames, n_bins)``.

        Frame ``k`` of the signal is centred on its sample ``k * length // 2``.
        """
        hop, n_times = self._hop, self._held.shape[1] + block.shape[1]
        silence = np.zeros((len(block), is_last * (hop + -n_times % hop)))
        signal = np.hstack([self._held, block, silence])
        n_frames = signal.shape[1] // hop - 1
        self._held = signal[:, n_frames * hop :].copy()
        if not n_frames:
            return np.zeros((len(block), 0, hop + 1), complex)
        frames = sliding_window_view(signal, 2 * hop, axis=1)[:, ::hop]
        return fft.rfft(frames * self._taper, overwrite_x=True)


@dataclass(frozen=True)
class StimulusSpectrum:
    """The cross-spectrum of the centred, weighted columns, summed over a recording.

    It is the normal matrix by frequency, less what happens at the ends of runs. Times
    a weight or a noise power at each frequency, it gives the weighted normal matrix or
    the covariance of its right-hand side. Such factors are ``(n_features, n_bins)``.
    """

    cross: ComplexArray  # (n_features, n_features, n_bins)
    n_times: float  # samples that have weight

    def __add__(self, other: StimulusSpectrum) -> StimulusSpectrum:
        return StimulusSpectrum(self.cross + other.cross, self.n_times + other.n_times)

    @property
    def n_fft(self) -> int:
        """The length of a frame."""
        return 2 * (self.cross.shape[-1] - 1)

    @property
    def own_power(self) -> FloatArray:
        """Each feature's power, ``(n_features, n_bins)``."""
        return np.einsum("ffk->fk", self.cross).real

    @property
    def energy(self) -> FloatArray:
        """Each feature's weighted sum of squares, ``(n_features,)``."""
        return self.own_power.mean(axis=1)

    def scaled(self, factor: FloatArray | None) -> ComplexArray:
        """Return the cross-spectrum times a factor for each feature."""
        if factor is None:
            return self.cross
        root = np.sqrt(factor)
        return self.cross * (root * root[:, None])

    def correlation(self, factor: FloatArray | None, n_lags: int) -> FloatArray:
        """Return the first lags of the scaled correlation, or as many as are known."""
        lags = fft.irfft(self.scaled(factor).conj())
        return lags[..., : min(n_lags, self.n_fft // 2)]

    def matrix(
        self, factor: FloatArray | None, n_lags: int, space: Space
    ) -> FloatArray:
        """Return the scaled block Toeplitz matrix, within a space if one is given."""
        return square_matrix(self.correlation(factor, n_lags), space)

    def operator(self, factor: FloatArray | None, n_lags: int) -> Operator:
        """Return the product with that matrix, on ``(n, n_features, n_lags)``."""
        return toeplitz.operator(self.correlation(factor, n_lags), n_lags)


def square_matrix(correlation: FloatArray, space: Space) -> FloatArray:
    """Return a correlation's block Toeplitz matrix, within a space if one is given."""
    if space is None:
        blocks = toeplitz.to_dense(correlation)
    elif correlation[0].size <= _FEW_LAGS:
        half = space.compress(toeplitz.to_dense(correlation))
        blocks = space.compress(half.transpose(2, 3, 0, 1))
    else:
        blocks = toeplitz.project(correlation, space)
    return blocks.reshape(len(blocks) * blocks.shape[1], -1)


def guard_penalty(
    stimulus: StimulusSpectrum, transfer: FloatArray | None, guarded: Guarded
) -> FloatArray:
    """Return the ridge penalty of each wide coefficient, 0 within the window."""
    level = stimulus.energy
    if transfer is not None:
        n_slow = SLOW_CYCLES * stimulus.n_fft // guarded.wide.window.n_lags + 1
        level = level * transfer[:, :n_slow].mean(axis=1)
    return _GUARD_PENALTY * level[:, None] * guarded.is_penalised


class ToeplitzSystem:
    """The normal matrix under some noise weights, as the spectrum gives it.

    ``penalty``, ``(n_features, n_components)``, is added to that of the terms.
    """

    def __init__(
        self,
        stimulus: StimulusSpectrum,
        transfer: FloatArray | None,
        terms: Terms,
        penalty: FloatArray | float = 0.0,
    ) -> None:
        self._terms, penalty = terms, penalty + terms.latency_penalty
        correlation = stimulus.correlation(transfer, terms.window.n_lags)
        energy = np.maximum(np.diag(correlation[..., 0]), 0)
        lowest = 1 if transfer is None else np.percentile(transfer, 1, axis=1)
        ridge = _RIDGE * lowest * stimulus.energy
        correlation[..., 0] += np.diag(terms.alpha + ridge)
        energy = energy + terms.alpha + ridge
        self.dense: DenseSystem | None = None
        if terms.space is not None or correlation[0].size <= SMALL:
            matrix = square_matrix(correlation, terms.space)
            matrix[np.diag_indices_from(matrix)] += np.ravel(penalty)
            pad_diagonal(matrix, terms.used, energy)
            self.dense = DenseSystem(matrix, energy, 0)
            return
        self._scale = feature_scale(energy)[:, None]
        self._penalty = penalty * self._scale**2
        correlation *= (self._scale * self._scale.T)[..., None]
        self._multiply = toeplitz.operator(correlation, terms.window.n_lags)
        self._precondition = toeplitz.approximate_inverse(correlation)

    @classmethod
    def guarded(
        cls, stimulus: StimulusSpectrum, transfer: FloatArray | None, guarded: Guarded
    ) -> ToeplitzSystem:
        """Return the system of some terms with their guards."""
        penalty = guard_penalty(stimulus, transfer, guarded)
        return cls(stimulus, transfer, guarded.wide, penalty)

    def solve(self, rhs: FloatArray, tol: float = _TOL) -> FloatArray:
        """Solve for each ``rhs[k]``, ``(n_features, n_components)``."""
        if self.dense is not None:
            return self.dense.solve(rhs)
        inside = self._terms.compress
        solved, _ = conjugate_gradients(
            lambda vectors: inside(self._multiply(vectors) + self._penalty * vectors),
            lambda vectors: inside(self._precondition(vectors)),
            inside(self._scale * rhs),
            tol=tol,
            max_iter=round(-_STEPS_PER_DIGIT * np.log10(tol)),
            keep_last=True,
        )
        return self._scale * solved


def centred_means(piece: Piece, window: Window) -> FloatArray:
    """Return the weighted mean of each column over a piece."""
    return _aligned(piece, window).total(piece.weights) / piece.weights.total()


def _aligned(piece: Piece, window: Window) -> Stimulus:
    """Return the stimulus, with each event at the middle of its window."""
    shift = window.n_lags // 2 - piece.start
    return piece.run.stimulus.crop(-shift, piece.n_times - shift).shift(shift)


def stimulus_spectrum(
    pieces: Sequence[Piece], window: Window, n_fft: int, fit_intercept: bool
) -> StimulusSpectrum:
    """Sum the spectra of some pieces, each about its own mean."""
    n_features = pieces[0].run.stimulus.n_features
    cross = np.zeros((n_features, n_features, n_fft // 2 + 1), complex)
    pairs, line = _PairCounts(n_features, n_fft), np.zeros((n_features, n_features))
    for piece in _joined(pieces, window):
        stimulus, mean = _aligned(piece, window), centred_means(piece, window)
        line += piece.weights.total() * np.outer(mean, mean)
        if isinstance(stimulus, EventTrain) and _has_few_pairs(stimulus, piece, n_fft):
            pairs.add(stimulus, piece.weights, mean)
        else:
            for spectra in _welch(stimulus, piece.weights, mean, n_fft):
                by_bin = np.ascontiguousarray(spectra.transpose(2, 0, 1))
                cross += (by_bin.conj() @ by_bin.transpose(0, 2, 1)).transpose(1, 2, 0)
    # This lag window makes counting pairs equal to Welch's method, on average.
    overlap = fft.irfft(np.abs(fft.rfft(vorbis(n_fft), 2 * n_fft)) ** 2)[:n_fft]
    overlap /= overlap[0]
    cross += toeplitz.circulant_spectrum(pairs.total() * overlap, n_fft)
    if not fit_intercept:
        # The mean is a line at 0 Hz, which the taper would smear.
        cross[..., 0] += n_fft * line
    return StimulusSpectrum(cross, sum(p.weights.nonzero().total() for p in pieces))


def _joined(pieces: Sequence[Piece], window: Window) -> list[Piece]:
    """Join neighbouring pieces, unless the sounds' rates change between them.

    A cut parts the pairs of events across it, and so overstates what a regular train
    tells of slow waves. But each piece has an offset, which takes up a change of rate.
    """
    out, before = [pieces[0]], centred_means(pieces[0], window)
    for piece in pieces[1:]:
        last, mean = out[-1], centred_means(piece, window)
        if piece.run is last.run and piece.start == last.stop:
            bounds = np.array([2 * piece.start - piece.stop, piece.stop])
            energy = piece.run.stimulus.energies(bounds)[:, 0] / np.diff(bounds)
            if ((mean - before) ** 2 * window.n_lags <= _RATE_CHANGE * energy).all():
                out[-1] = Piece(piece.run, last.start, piece.stop)
                continue
        out, before = [*out, piece], mean
    return out


def _has_few_pairs(events: EventTrain, piece: Piece, n_fft: int) -> bool:
    nearby = len(events.samples) * min(2 * n_fft / piece.n_times, 1)
    return len(piece.weights.values) * (nearby + _CHANGE_COST) < _MAX_PAIRS


def _welch(
    stimulus: Stimulus, weights: Steps, mean: FloatArray, n_fft: int
) -> Iterator[ComplexArray]:
    framer = Framer(len(mean), n_fft)
    length = max(_BLOCK_VALUES // len(mean), 4 * n_fft)
    for start in range(0, weights.n_times, length):
        stop = min(start + length, weights.n_times)
        centred = stimulus.to_array(start, stop) - mean[:, None]
        centred *= np.sqrt(weights.crop(start, stop).to_array())
        yield framer.spectra(centred, stop == weights.n_times)


class _PairCounts:
    """The correlation of centred event trains, without laying them out in time.

    With ``s`` the root of the weights, the train ``s (x - mean)`` is events less a step
    function. Products with a step function are running sums of those with its jumps.
    """

    def __init__(self, n_features: int, n_lags: int) -> None:
        self._pairs = np.zeros((n_features, n_features, n_lags))
        # Of one feature's steps with another's events, from lag 1 - n_lags on.
        self._jumps = np.zeros((n_features, n_features * (2 * n_lags - 1)))
        self._bends = np.zeros_like(self._pairs)  # of steps with steps
        self._at_zero = np.zeros((2, n_features, n_features))  # of those two products

    def add(self, events: EventTrain, weights: Steps, mean: FloatArray) -> None:
        n_features, _, n_lags = self._pairs.shape
        roots = np.sqrt(weights.at(events.samples))
        values = events.values * roots
        n_pairs = len(values) ** 2 * min(n_lags / weights.n_times, 1)
        choose_kernels(int(_PAIR_COST * n_pairs)).add_pairs(
            events.samples, events.features, values, values, self._pairs
        )
        bounds = np.r_[weights.starts, weights.n_times]
        jumps = np.diff(np.sqrt(weights.values), prepend=0, append=0)
        scaled = EventTrain(events.samples, events.features, values, n_features)
        near = jumps @ scaled.lagged(bounds + n_lags - 1, 2 * n_lags - 1)
        hit = np.flatnonzero(near)
        self._jumps[:, hit] += np.outer(mean, near[hit])
        bends = np.zeros((1, 1, n_lags))
        choose_kernels().add_pairs(bounds, 0 * bounds, jumps, jumps, bends)
        hit, means = np.flatnonzero(bends), np.outer(mean, mean)
        self._bends[..., hit] += means[..., None] * bends[0, 0, hit]
        aligned = np.bincount(events.features, values * roots, n_features)
        self._at_zero += np.outer(mean, aligned), means * weights.total()

    def total(self) -> FloatArray:
        n_features, _, n_lags = self._pairs.shape
        mixed = np.cumsum(self._jumps.reshape(n_features, n_features, -1), axis=2)
        mixed += (self._at_zero[0] - mixed[..., n_lags - 1])[..., None]
        slopes = self._bends[..., :1] / 2 - np.cumsum(self._bends[..., :-1], axis=2)
        steps = np.cumsum(np.dstack([self._at_zero[1], slopes]), axis=2)
        reverse = mixed[..., n_lags - 1 :: -1].transpose(1, 0, 2)
        return self._pairs - mixed[..., n_lags - 1 :] - reverse + steps
