"""The error of any response on some held-out samples, judged on the whitened residual.

The EEG's slow noise is so strong that it decides a plain held-out error by chance. So
the residual is weighted by the inverse of its power. That error is quadratic in the
response: one pass gives its slope at a first estimate, the pilot, and the stimulus's
spectrum gives its curvature. No candidate then needs the EEG again.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from ..basis.terms import Terms, pad_diagonal
from ..data.recording import FitData
from ..data.steps import Steps
from ..noise.passes import WeightedPasses
from ..noise.spectra import SLOW_CYCLES, StimulusSpectrum, ToeplitzSystem, frame_length
from ..noise.weights import NoiseModel
from ..normal.equations import SMALL
from ..solve.conjugate import Operator
from ..solve.solvers import DenseSystem
from ..types import FloatArray, IntArray
from .problem import Problem
from .result import fit_whole
from .stream import weighted_passes

# Of a column's energy. It keeps the pilot quick, and free of the huge noise of whatever
# the stimulus hardly determines, which the spectrum would pass on to every fold.
_PILOT_PENALTY = 0.01
_MAX_CHANNELS = 4  # those with the clearest responses would decide the score anyway
_KEPT_VALUES = 2**21  # of a fold's matrices; larger ones are formed again for each use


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
        """Keep the few channels that show the responses best, with a turn for each."""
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
class SpectralEquations:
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
        stops = [
            SLOW_CYCLES * n_fft // term.window.n_lags + 1 for term in self.terms.each
        ]
        pairs = zip(self.power, stops, strict=True)
        return np.array([own[:stop].mean() for own, stop in pairs])

    @cached_property
    def _matrix(self) -> FloatArray:
        terms, space = self.terms, self.terms.space
        matrix = self.stimulus.matrix(self.transfer, terms.window.n_lags, space)
        if terms.used is None:
            return matrix
        return pad_diagonal(matrix, terms.used, self.power.mean(axis=1))

    def solver(self, alpha: FloatArray) -> Operator:
        """Return the solver for ``(n, n_features, n_components)``."""
        terms, size = self.terms, len(self.terms) * self.terms.n_components
        if size <= SMALL or (terms.space is not None and size**2 <= _KEPT_VALUES):
            return DenseSystem(self._matrix, self.power.mean(axis=1), alpha).solve
        system = ToeplitzSystem(self.stimulus, self.transfer, terms.with_alpha(alpha))
        return system.solve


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
        each = [SpectralEquations(terms, fold.stimulus, own) for own in fold.transfer]
        levels = np.array([equations.slow_power for equations in each])
        self._solvers = [e.solver(own) for e, own in zip(each, levels, strict=True)]
        self._factors = (levels / fold.variance[:, None])[..., None]

    def _pull(self, response: FloatArray, share: float) -> FloatArray:
        fold, out = self._fold, []
        for c, (product, solve) in enumerate(
            zip(fold.products, self._solvers, strict=True)
        ):
            left = fold.rhs[c] - share * product(response[:, c])
            out.append(self._factors[c] * solve(self._terms.compress(left)))
        return np.stack(out, axis=1)

    def gains(self, responses: FloatArray) -> FloatArray:
        """Return the squared distance that each candidate removes, in noise variances.

        ``responses`` is ``(n_candidates, n_channels, n_features, n_lags)``.
        """
        coef = self._terms.compress(responses)
        return 2 * np.sum(coef * self._pull(responses, 0.5), axis=(1, 2, 3))

    def slope(self, coef: FloatArray) -> FloatArray:
        """Return half the derivative of one candidate's gain by its coefficients."""
        return self._pull(self._terms.expand(coef)[None], 1)[0]
