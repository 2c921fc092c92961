"""Cross-validation in time: held-out errors, and the choice of a ridge penalty.

The EEG's slow noise is so strong that it decides a plain held-out error by chance. So
the residual is weighted by the inverse of its power. That error is quadratic in the
response: one pass gives its slope at a first estimate, the pilot, and the stimulus's
spectrum gives its curvature. No candidate then needs the EEG again.

Blocks of time are dealt into folds. The model is solved without each fold, from the
spectra of the others, and scored on that fold's whitened residual. A second solve gives
the score's slope with respect to every penalty at once, so the number of solves does
not grow with the number of responses.

`choose_penalties` does that. `SubspaceConstrainedLSCV` scores its grid with the same
`Pilot`, `Fold` and `Score`, but solves each candidate exactly, from `Projected` sums.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add

import numpy as np
from scipy import fft

from ..basis.subspace import Subspace
from ..basis.terms import ColumnBases, Terms, pad_diagonal
from ..data.recording import FitData
from ..data.steps import Steps
from ..noise.passes import WeightedPasses
from ..noise.spectra import SLOW_CYCLES, StimulusSpectrum, ToeplitzSystem, frame_length
from ..noise.weights import NoiseModel
from ..normal.equations import SMALL, NormalEquations
from ..solve.solvers import DenseSystem
from ..types import TINY, BoolArray, FloatArray, IntArray, Operator
from ..wording import setting
from .problem import Problem
from .result import fit_whole
from .stream import weighted_passes

# Of a column's energy. It keeps the pilot quick, and free of the huge noise of whatever
# the stimulus hardly determines, which the spectrum would pass on to every fold.
_PILOT_PENALTY = 0.01
_MAX_CHANNELS = 4  # those with the clearest responses would decide the score anyway
_KEPT_VALUES = 2**21  # of a fold's matrices; larger ones are formed again for each use
_N_FOLDS = 5
_BLOCK_WINDOWS = 10  # each of 0.5 s at least: neighbours then share little noise
_MAX_ROUNDS = 8  # of dealing; enough that a condition given in one block is spread
_START = 0.1  # of a column's slow power: where the search starts, at a mild shrinkage
_LEAST = 1e-7  # of that power, where a penalty no longer does anything
_MOST = 100  # times its greatest power, where a penalty only scales the response down
_PRECISION = 0.1  # decades; the error is flat over much more than that
_MAX_STEPS = 20  # which cross the whole range, and then reach that precision
_LEAST_SPREAD = 0.05  # of a column's energy, outside its fullest fold, to test it


def choose_penalties(
    problem: Problem, recording: FitData, is_free: BoolArray
) -> FloatArray:
    """Return each term's penalty: chosen where ``is_free``, and else as it was."""
    terms = problem.terms
    masks = _fold_masks(recording.weights, terms)
    if (pilot := Pilot.of(problem, recording)) is None:
        return terms.alpha
    pilot = pilot.clearest(terms)
    every = [passes for mask in masks if (passes := pilot.passes(recording, mask))]
    if len(every) < 2:
        return terms.alpha
    folds = [Fold.of(passes, pilot) for passes in every]
    energies = _energies(folds)
    is_free = is_free & (energies.max(0) < (1 - _LEAST_SPREAD) * energies.sum(0))
    if not is_free.any():
        return terms.alpha
    if problem.noise == "white":
        sides = [_plain_rhs(passes, pilot) for passes in every]
    else:
        sides = [fold.rhs for fold in folds]
    splits = [_Split.without(k, problem, folds, sides) for k in range(len(folds))]
    trained = [equations for split in splits for equations in split.equations]
    scale = np.where(is_free, np.mean([e.slow_power for e in trained], axis=0), 1)
    peak = np.max([equations.power.max(axis=1) for equations in trained], axis=0)

    def penalties(decades: FloatArray) -> FloatArray:
        return np.where(is_free, _START * scale * 10**decades, terms.alpha)

    def slope(decades: FloatArray) -> FloatArray:
        return is_free * sum(split.slope(penalties(decades)) for split in splits)

    highest = np.log10(_MOST / _START * np.maximum(peak / scale, 1))
    return penalties(_climb(slope, np.log10(_LEAST / _START), highest))


def _fold_masks(weights: Steps, terms: Terms) -> list[Steps]:
    n_kept, window = int(weights.nonzero().total()), terms.window
    if n_kept < _N_FOLDS * window.n_lags:
        raise ValueError(
            f"{setting('alpha', 'cv')} holds out {_N_FOLDS} blocks of at least one "
            f"window ({window.n_lags} samples), but only {n_kept} samples are fitted. "
            "Shorten the window, or give the penalty as a number."
        )
    block = _BLOCK_WINDOWS * max(window.n_lags, window.sfreq / 2)
    n_rounds = n_kept // (_N_FOLDS * block)
    return dealt_folds(weights, _N_FOLDS, int(np.clip(n_rounds, 1, _MAX_ROUNDS)))


def dealt_folds(weights: Steps, n_folds: int, n_rounds: int) -> list[Steps]:
    """Deal equal blocks of time to the folds in turn, so that each spans the whole."""
    blocks = contiguous_folds(weights, n_folds * n_rounds)
    starts = [block.starts[block.values.argmax()] for block in blocks]
    owners = np.arange(len(blocks)) % n_folds
    return [
        Steps.from_starts(starts, 1.0 * (owners == k), weights.n_times)
        for k in range(n_folds)
    ]


def contiguous_folds(weights: Steps, n_folds: int) -> list[Steps]:
    """Cut a recording into blocks of time that hold equally many weighted samples."""
    kept = weights.nonzero()
    counts = np.r_[0, np.cumsum(kept.values * kept.lengths)]
    targets = np.arange(1, n_folds) * counts[-1] // n_folds
    steps = np.searchsorted(counts, targets, "right") - 1
    cuts = np.r_[0, kept.starts[steps] + targets - counts[steps], weights.n_times]
    return [
        Steps.from_starts([0, *cuts[k : k + 2]], [0.0, 1.0, 0.0], weights.n_times)
        for k in range(n_folds)
    ]


@dataclass(frozen=True)
class Pilot:
    """A first, noise-weighted estimate of some channels."""

    problem: Problem  # without its bases, so that a fold's sums serve any basis
    channels: IntArray
    response: FloatArray  # (n_channels, n_features, n_lags)
    model: NoiseModel
    strength: FloatArray  # (n_channels, n_features): its whitened energy in the EEG

    @classmethod
    def of(cls, problem: Problem, recording: FitData) -> Pilot | None:
        """Fit all channels. Return None if no response reaches a good sample."""
        terms, noise = problem.terms, problem.noise
        energy = recording.stimulus.energies(np.array([0, recording.n_times]))[:, 0]
        energy *= recording.weights.total() / recording.n_times
        first = Problem(
            terms.with_alpha(_PILOT_PENALTY * energy),
            problem.fit_intercept,
            {"white": "colored", "shared": "adaptive"}.get(noise, noise),
        )
        result = fit_whole(first, recording)
        if (fit := result.weighted) is None:
            return None
        stimulus = fit.sums.stimulus
        spectra = np.abs(fft.rfft(result.response, stimulus.n_fft)) ** 2
        strength = np.mean(spectra * fit.sums.transfer * stimulus.own_power, axis=-1)
        free = Terms([replace(term, basis=None) for term in terms.each])
        return cls(
            replace(first, terms=free),
            np.arange(recording.n_channels),
            result.response,
            fit.model,
            strength / fit.model.variance[:, None],
        )

    def clearest(self, terms: Terms) -> Pilot:
        """Keep the few channels that show the responses best, each one in turn."""
        count, size = _MAX_CHANNELS, len(terms) * terms.n_components
        if terms.space is not None:
            count = int(np.clip(_KEPT_VALUES // size**2, 1, count))
        ranked = np.argsort(-self.strength, axis=0, kind="stable").ravel().tolist()
        rows = np.sort(list(dict.fromkeys(ranked))[:count])
        return Pilot(
            self.problem,
            self.channels[rows],
            self.response[rows],
            self.model.of_channels(rows),
            self.strength[rows],
        )

    def passes(self, recording: FitData, mask: Steps) -> WeightedPasses | None:
        """Prepare to read some samples; None if no response reaches them."""
        terms = self.problem.terms
        n_fft = frame_length(terms.window, len(terms), recording.n_times)
        return weighted_passes(recording.reweighted(mask), self.problem, n_fft)


@dataclass(frozen=True)
class Fold:
    """The noise-weighted sums of some samples, over all lags."""

    stimulus: StimulusSpectrum
    transfer: FloatArray  # the noise weights, (n_channels, n_features, n_bins)
    products: list[Operator]  # with each channel's normal matrix
    rhs: FloatArray  # (n_channels, n_features, n_lags)
    variance: FloatArray  # (n_channels,), to which the weights are relative

    @classmethod
    def of(cls, passes: WeightedPasses, pilot: Pilot) -> Fold:
        """Sum the samples that `Pilot.passes` prepared."""
        rhs, sums, _ = passes.gradient(pilot.response, pilot.channels, pilot.model)
        assert sums.transfer is not None
        stimulus, n_lags = passes.stimulus, rhs.shape[-1]
        products = [stimulus.operator(weights, n_lags) for weights in sums.transfer]
        for side, product, response in zip(rhs, products, pilot.response, strict=True):
            side += product(response[None])[0]
        return cls(stimulus, sums.transfer, products, rhs, pilot.model.variance)


class Score:
    """How near responses come to what a fold shows, within the space of some terms.

    Whitening alone would favour the fast end of the spectrum, where there is little
    noise and less response, and so shrink the large slow waves away. Therefore no
    frequency counts for more than the slow waves do: above them, the score is the plain
    error of the waveform. With ``T`` the fold's whitened normal matrix and ``L`` its
    level at the slow waves, the distance has the matrix ``inv(inv(T) + inv(L))``.
    """

    def __init__(self, fold: Fold, terms: Terms) -> None:
        self._fold, self._terms = fold, terms
        each = [_SpectralEquations(terms, fold.stimulus, own) for own in fold.transfer]
        levels = np.array([equations.slow_power for equations in each])
        self._solvers = [e.solver(own) for e, own in zip(each, levels, strict=True)]
        self._factors = (levels / fold.variance[:, None])[..., None]

    def _gradient(self, response: FloatArray, share: float) -> FloatArray:
        fold, out = self._fold, []
        for c, solve in enumerate(self._solvers):
            left = fold.rhs[c] - share * fold.products[c](response[:, c])
            out.append(self._factors[c] * solve(self._terms.compress(left)))
        return np.stack(out, axis=1)

    def gains(self, responses: FloatArray) -> FloatArray:
        """Return the squared distance that each candidate removes, in noise variances.

        ``responses`` is ``(n_candidates, n_channels, n_features, n_lags)``.
        """
        coef = self._terms.compress(responses)
        return 2 * np.sum(coef * self._gradient(responses, 0.5), axis=(1, 2, 3))

    def slope(self, coef: FloatArray) -> FloatArray:
        """Return half the derivative of one candidate's gain by its coefficients."""
        return self._gradient(self._terms.expand(coef)[None], 1)[0]


@dataclass(frozen=True)
class _SpectralEquations:
    """A normal matrix as the spectra give it, to be solved under many penalties."""

    terms: Terms
    stimulus: StimulusSpectrum
    transfer: FloatArray | None  # one channel's noise weights, (n_features, n_bins)

    @property
    def power(self) -> FloatArray:
        """Each column's weighted power, which its penalty competes with."""
        own = np.maximum(self.stimulus.own_power, 0)
        return own if self.transfer is None else own * self.transfer

    @property
    def slow_power(self) -> FloatArray:
        """Each column's mean weighted power over the slowest waves of its window."""
        n_fft = self.stimulus.n_fft
        stops = [SLOW_CYCLES * n_fft // t.window.n_lags + 1 for t in self.terms.each]
        pairs = zip(self.power, stops, strict=True)
        return np.array([own[:stop].mean() for own, stop in pairs])

    @cached_property
    def _matrix(self) -> FloatArray:
        terms, space = self.terms, self.terms.space
        matrix = self.stimulus.matrix(self.transfer, terms.window.n_lags, space)
        return pad_diagonal(matrix, terms.used, self.power.mean(axis=1))

    def solver(self, alpha: FloatArray) -> Operator:
        """Return the solver for ``(n, n_features, n_components)``."""
        terms, size = self.terms, len(self.terms) * self.terms.n_components
        if size <= SMALL or (terms.space is not None and size**2 <= _KEPT_VALUES):
            return DenseSystem(self._matrix, self.power.mean(axis=1), alpha).solve
        system = ToeplitzSystem(self.stimulus, self.transfer, terms.with_alpha(alpha))
        return system.solve


@dataclass(frozen=True)
class _Split:
    """The equations of all folds but one, and the score of that one."""

    equations: list[_SpectralEquations]  # one for each channel, or one for all
    rhs: FloatArray  # (n_channels, n_features, n_components)
    score: Score

    @classmethod
    def without(
        cls, held: int, problem: Problem, folds: list[Fold], sides: list[FloatArray]
    ) -> _Split:
        """Hold one fold out. ``sides`` are the folds' right-hand sides in the fit."""
        terms, others = problem.terms, folds[:held] + folds[held + 1 :]
        stimulus = reduce(add, (fold.stimulus for fold in others))
        rhs = terms.compress(np.sum(sides[:held] + sides[held + 1 :], axis=0))
        transfers: list[FloatArray | None] = [None]
        if problem.noise != "white":
            shares = np.maximum(_energies(others), TINY)
            each = np.array([fold.transfer for fold in others])
            transfers = list(np.einsum("kf,kcfb->cfb", shares / shares.sum(0), each))
        equations = [_SpectralEquations(terms, stimulus, own) for own in transfers]
        return cls(equations, rhs, Score(folds[held], terms))

    def slope(self, alpha: FloatArray) -> FloatArray:
        """Return half the derivative of the score with respect to each penalty."""
        solvers = [equations.solver(alpha) for equations in self.equations]

        def solve(sides: FloatArray) -> FloatArray:
            pairs = zip(solvers, np.split(sides, len(solvers)), strict=True)
            return np.vstack([solver(own) for solver, own in pairs])

        coef = solve(self.rhs)
        return -np.einsum("cfn,cfn->f", solve(self.score.slope(coef)), coef)


def _energies(folds: list[Fold]) -> FloatArray:
    return np.array([fold.stimulus.energy for fold in folds])


def _plain_rhs(passes: WeightedPasses, pilot: Pilot) -> FloatArray:
    """Return a fold's right-hand side without noise weights, over all lags."""
    n_lags, centre = pilot.response.shape[-1], pilot.problem.fit_intercept
    rhs = passes.stimulus.operator(None, n_lags)(pilot.response)
    for piece in passes.pieces:
        residual = piece.residual(pilot.response, centre, pilot.channels)
        rhs += piece.stimulus(n_lags).correlate(residual.T, piece.weights, n_lags)[0]
    return rhs


def _climb(
    slope: Callable[[FloatArray], FloatArray], lowest: float, highest: FloatArray
) -> FloatArray:
    """Move each value uphill from 0, halving its step whenever it has to turn.

    Only the slope's sign is used, so a faint response fares as a strong one does.
    """
    at, before = np.zeros((2, len(highest)))
    steps = np.ones(len(highest))
    for _ in range(_MAX_STEPS):
        direction = np.sign(slope(at))
        steps[direction * before < 0] /= 2
        moved = np.clip(at + direction * steps, lowest, highest) - at
        at, before = at + moved, direction
        if np.abs(moved).max() < 2 * _PRECISION:
            break
    return at


@dataclass(frozen=True)
class Projected:
    """A fold's sums within a subspace. Those of disjoint folds add up."""

    matrix: FloatArray  # (size, size)
    sweeps: FloatArray  # (n_channels, size)
    energy: FloatArray  # (n_features,)
    weights: FloatArray  # (n_runs,)
    columns: FloatArray  # (n_runs, size)
    eeg: FloatArray  # (n_runs, n_channels)

    @classmethod
    def of(
        cls, equations: NormalEquations, subspace: Subspace | ColumnBases
    ) -> Projected:
        """Project equations from which no offset has been eliminated."""
        runs = equations.sums.runs
        columns = subspace.compress(np.array([run.columns for run in runs]))
        return cls(
            equations.matrix(subspace),
            subspace.compress(equations.rhs).reshape(len(equations.rhs), -1),
            equations.energy,
            np.array([run.weight for run in runs]),
            columns.reshape(len(runs), -1),
            np.array([run.eeg for run in runs]),
        )

    def __add__(self, other: Projected) -> Projected:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Projected(*(mine + theirs for mine, theirs in pairs))

    def system(self, fit_intercept: bool) -> tuple[FloatArray, FloatArray]:
        """Return the matrix and right-hand sides, less each run's offset."""
        if not fit_intercept:
            return self.matrix, self.sweeps
        means = self.columns / np.where(self.weights > 0, self.weights, 1)[:, None]
        return self.matrix - self.columns.T @ means, self.sweeps - self.eeg.T @ means

    def solutions(self, alphas: Sequence[float], fit_intercept: bool) -> FloatArray:
        """Return the fit under each penalty, ``(n_alphas, n_channels, size)``."""
        matrix, rhs = self.system(fit_intercept)
        systems = (DenseSystem(matrix, self.energy, alpha) for alpha in alphas)
        return np.array([system.solve(rhs) for system in systems])

    def explained(self, coefs: FloatArray, fit_intercept: bool) -> FloatArray:
        """Return the error that some fits remove here, ``(n_alphas, n_channels)``."""
        matrix, rhs = self.system(fit_intercept)
        return np.sum(coefs * (2 * rhs - coefs @ matrix), axis=-1)
