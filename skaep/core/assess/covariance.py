"""The sandwich covariance of an estimate, from the spectra of stimulus and residual.

With ``M`` the normal matrix and ``A`` the covariance of its right-hand side, the
error's covariance is ``inv(M) A inv(M)``. The spectra give both as Toeplitz matrices,
which know nothing of the ends of runs. Without noise weights the exact ``M`` is known,
so the map that takes the Toeplitz one to it is applied to ``A`` too. That is exact in
white noise.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, linalg, ndimage

from ..basis.guards import Guarded
from ..basis.terms import Terms, pad_diagonal
from ..fit.result import FitResult
from ..noise.spectra import (
    StimulusSpectrum,
    ToeplitzSystem,
    guard_penalty,
    square_matrix,
)
from ..normal import toeplitz
from ..normal.equations import FORMABLE
from ..solve.irsa import summed_decay
from ..solve.solvers import DenseSystem, feature_scale, significant
from ..types import FloatArray, IntArray

_N_EXACT = 13  # lags; the error of free lags changes little but at a window's ends
_MAX_END_SHARE = 0.01  # of the information; more would widen errors that are right
_MAX_LEVERAGE = 0.9  # the noise that a fit absorbs raises variances at most tenfold
_RIDGE = 1e-9  # keeps the unit-scale Toeplitz matrix positive definite
_LEAST_EIGENVALUE = 1e-12  # of the unit-scale spectrum; a smaller one counts as zero
_BATCH_VALUES = 2**19  # of the vectors that are transformed at once


@dataclass(frozen=True)
class Sandwich:
    """One channel's errors. Matrices are square, over all responses' coefficients."""

    covariance: FloatArray
    inverse: FloatArray  # from the right-hand side, with its guards, to the estimate
    beyond: FloatArray | float  # variance at each lag that the coefficients do not hold


class ErrorModel:
    """Turns a channel's residual spectrum into the errors of its estimate.

    Covariances are of the coefficients of ``terms``. Those are the model's own, unless
    it has many free lags: then they are on a lin-log basis, and the rest of the error
    is taken to vary slowly. ``wide`` has the guard lags of a weighted fit too.
    """

    def __init__(self, result: FitResult, stimulus: StimulusSpectrum) -> None:
        self._result, self._stimulus = result, stimulus
        self._equations = equations = result.problem.equations
        terms = result.problem.terms
        self._is_projected = terms.space is None and not equations.is_small
        self.terms = terms.on_lin_log_bases() if self._is_projected else terms
        self._guarded = Guarded(self.terms, result.problem.guards, formed=True)
        self.wide, self._n_lags = self._guarded.wide, terms.window.n_lags
        self._systems: dict[bytes, ToeplitzSystem] = {}
        self._maps: dict[bytes, tuple[FloatArray, FloatArray]] = {}
        self._leverage = _leverage(result.problem.guarded.wide, stimulus)
        self._shared: tuple[int, FloatArray, FloatArray] | None = None

    def _toeplitz(self, factor: FloatArray | None, padding: float) -> FloatArray:
        wide = self.wide
        matrix = self._stimulus.matrix(factor, wide.window.n_lags, wide.space)
        return pad_diagonal(matrix, wide.used, padding * self._equations.energy)

    @cached_property
    def _exact(self) -> tuple[FloatArray, FloatArray | None]:
        """The exact normal matrix, and the map that takes the Toeplitz one to it."""
        matrix = self._equations.matrix(self.terms.space)
        if len(matrix) > FORMABLE:
            return matrix, None  # the map would cost many times the fit
        energy = self._equations.energy.repeat(self.terms.n_components)
        scale = feature_scale(energy)
        stationary = self._toeplitz(None, 1) * np.outer(scale, scale)
        stationary += _RIDGE * np.eye(len(scale)) * max(stationary.max(), 1)
        ratios, vectors = linalg.eigh(matrix * np.outer(scale, scale), stationary)
        transport = (stationary @ vectors * np.sqrt(np.abs(ratios))) @ vectors.T
        return matrix, transport * np.outer(np.sqrt(energy), scale)

    def _n_iter(self, channel: int) -> int:
        return self._result.iterate.n_iter[channel] if self._result.iterate else 0

    def _gains(self, eigenvalues: FloatArray, n_iter: int) -> FloatArray:
        """Map eigenvalues of the unit-scale matrix to what the fit multiplies by."""
        positive = eigenvalues > 0
        safe = np.where(positive, eigenvalues, 1)
        if self._result.iterate is None:
            return positive / safe
        step = self._result.iterate.step
        return positive * step * summed_decay(step * safe, n_iter)

    @cached_property
    def _eigen(self) -> tuple[FloatArray, FloatArray]:
        scale = feature_scale(self._equations.energy).repeat(self.terms.n_components)
        values, vectors = np.linalg.eigh(self._exact[0] * np.outer(scale, scale))
        return significant(values), vectors * scale[:, None]

    def plain_inverse(self, channel: int) -> tuple[FloatArray, FloatArray]:
        """Return the maps to the estimate from the exact and the Toeplitz sums."""
        n_iter, shared = self._n_iter(channel), self._shared
        if shared is None or shared[0] != n_iter:
            matrix, transport = self._exact
            if n_iter:
                values, vectors = self._eigen
                inverse: FloatArray = vectors * self._gains(values, n_iter) @ vectors.T
            else:
                penalties = self.terms.alpha, self.terms.latency_penalty
                energy = self._equations.energy
                inverse = DenseSystem(matrix, energy, *penalties).inverse()
            mapped = inverse if transport is None else inverse @ transport
            self._shared = shared = n_iter, inverse, mapped
        return shared[1:]

    def _system(self, transfer: FloatArray | None) -> ToeplitzSystem:
        """Return the normal matrix on the basis of the errors. The latest are kept."""
        key = b"" if transfer is None else transfer.tobytes()
        last_pass = None if self._is_projected else self._result.last_pass
        system = last_pass.systems.get(key) if last_pass else None
        if (system := system or self._systems.get(key)) is None:
            system = ToeplitzSystem.guarded(self._stimulus, transfer, self._guarded)
            self._systems = dict([*self._systems.items(), (key, system)][-2:])
        return system

    def unpenalised(self, transfer: FloatArray | None) -> ToeplitzSystem:
        """Return the fit's own normal matrix, as it is without ``alpha``."""
        if not (self._is_projected or self.terms.alpha.any()):
            return self._system(transfer)
        return self._unweighted if transfer is None else self._without_alpha(transfer)

    @cached_property
    def _unweighted(self) -> ToeplitzSystem:
        return self._without_alpha(None)

    def _without_alpha(self, transfer: FloatArray | None) -> ToeplitzSystem:
        guarded = self._result.problem.guarded
        penalty = guard_penalty(self._stimulus, transfer, guarded)
        terms = guarded.wide.with_alpha(0)
        return ToeplitzSystem(self._stimulus, transfer, terms, penalty)

    def _weighted_maps(self, transfer: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the maps to the estimate from the sums, once for shared weights.

        The second, for free lags, is from the sums at every lag. It gives the variance
        at `_exact_lags` and then, unless that takes too long, the coefficients.
        """
        if (maps := self._maps.get(key := transfer.tobytes())) is not None:
            return maps
        stimulus, guarded = self._stimulus, self._guarded
        system = self._system(transfer).dense
        assert system is not None
        whole = system.inverse()
        own = guarded.crop(whole.reshape(-1, *guarded.is_penalised.shape))
        inverse, free = own.reshape(len(whole), -1).T, np.zeros(0)
        inverse = inverse + inverse * self._end_information(transfer) / 2 @ whole
        if self._is_projected:
            guarded, terms = self._result.problem.guarded, self.terms
            rows = np.zeros((len(terms) * _N_EXACT, len(terms), self._n_lags))
            for k, lags in enumerate(self._exact_lags):
                rows[k * _N_EXACT + np.arange(_N_EXACT), k, lags] = 1
            if not guarded.is_vast:
                units = np.eye(len(inverse)).reshape(len(inverse), len(terms), -1)
                rows = np.vstack([rows, terms.expand(units)])
            solver = ToeplitzSystem.guarded(stimulus, transfer, guarded)
            batches = np.array_split(rows, 1 + rows.size // _BATCH_VALUES)
            free = np.vstack([solver.solve(guarded.widen(each)) for each in batches])
        self._maps = {key: (inverse, free)}
        return inverse, free

    def _end_information(self, transfer: FloatArray) -> FloatArray:
        """Return the information on each coefficient that only the spectrum has.

        It takes the ends of a run to be worth about one sound. That is little, but a
        regular train whose windows overlap has hardly more on the mean level.
        """
        runs = [run for run in self._equations.sums.runs if run.weight]
        totals = np.sum([run.columns.mean(axis=1) for run in runs], axis=0)
        n_sounds = np.sum((totals * feature_scale(self._equations.energy)) ** 2)
        share = len(runs) / max(n_sounds, len(runs) / _MAX_END_SHARE)
        slowest = transfer[:, : self._stimulus.n_fft // self._n_lags].mean(axis=1)
        information = self._stimulus.energy * slowest
        return (share * information).repeat(self.wide.n_components)

    @cached_property
    def _exact_lags(self) -> list[IntArray]:
        """Each response's lags at which the variance is exact: closer at its ends."""
        places = (1 - np.cos(np.linspace(0, np.pi, _N_EXACT))) / 2
        return [
            lags.start + np.rint(places * (lags.stop - lags.start - 1)).astype(int)
            for lags in self.terms.lags
        ]

    def sandwich(
        self, channel: int, power: FloatArray, transfer: FloatArray | None
    ) -> Sandwich:
        """Return the errors in noise of some power, under the weights of the fit."""
        power = power / (1 - self._leverage)
        if transfer is None:
            inverse, bread = self.plain_inverse(channel)
        else:
            inverse, free = self._weighted_maps(transfer)
            if self._is_projected:
                return self._free_sandwich(power, inverse, free)
            bread = inverse
        covariance = bread @ self._toeplitz(power, 0) @ bread.T
        beyond: FloatArray | float = 0.0
        if self._is_projected:
            beyond = self._beyond(covariance, power, self._n_iter(channel))
        return Sandwich(covariance, inverse, beyond)

    def _free_sandwich(
        self, power: FloatArray, inverse: FloatArray, free: FloatArray
    ) -> Sandwich:
        """Return the errors of many free lags under weights, from `_weighted_maps`."""
        product = self._stimulus.operator(power, self.wide.window.n_lags)
        batches = np.array_split(free, 1 + free.size // _BATCH_VALUES)
        shaped = np.vstack([product(each) for each in batches]).reshape(len(free), -1)
        free, count = free.reshape(shaped.shape), len(self.terms) * _N_EXACT
        if len(free) > count:
            covariance = free[count:] @ shaped[count:].T
        else:  # with shallow notches, a fit within the basis has much the same error
            covariance = inverse @ self._toeplitz(power, 0) @ inverse.T
        exact = np.vecdot(free[:count], shaped[:count]).reshape(-1, _N_EXACT)
        total = [
            np.interp(np.arange(self._n_lags), lags, variances)
            for lags, variances in zip(self._exact_lags, exact, strict=True)
        ]
        beyond = total - self.lag_variance(self.blocks(covariance))
        beyond = self._result.problem.terms.compress(beyond)
        return Sandwich(covariance, inverse, beyond)

    def blocks(self, covariance: FloatArray) -> FloatArray:
        """Return each response's own part of a covariance, ``(n_features, n, n)``."""
        shape = (len(self.terms), self.terms.n_components) * 2
        return np.einsum("fifj->fij", covariance.reshape(shape))

    def lag_variance(self, blocks: FloatArray) -> FloatArray:
        """Return the variance at each lag, ``(n_features, n_lags)``."""
        if self.terms.space is None:
            return np.einsum("fii->fi", blocks).copy()
        out = np.zeros((len(blocks), self._n_lags))
        for f, (term, block) in enumerate(zip(self.terms.each, blocks, strict=True)):
            assert term.basis is not None
            rows, size = term.basis.components, term.basis.n_components
            variance = np.einsum("il,il->l", block[:size, :size] @ rows, rows)
            out[f, self.terms.lags[f]] = variance
        return out

    def _beyond(
        self, covariance: FloatArray, power: FloatArray, n_iter: int
    ) -> FloatArray:
        """Return the variance that the basis misses, taking it as stationary."""
        stimulus, equations, alpha = self._stimulus, self._equations, self.terms.alpha
        scale = feature_scale(equations.energy + alpha)
        scales = np.outer(scale, scale)[..., None]
        gain = scales * toeplitz.map_eigenvalues(
            (stimulus.cross + np.diag(alpha)[..., None]) * scales,
            lambda values: self._gains(values * (values > _LEAST_EIGENVALUE), n_iter),
        )
        by_bin = gain.transpose(2, 0, 1)
        left = by_bin @ stimulus.scaled(power).transpose(2, 0, 1)
        own = fft.irfft(np.einsum("kfh,khf->fk", left, by_bin).real)
        blocks = np.zeros((len(own), *[self.terms.n_components] * 2))
        for block, lags, term in zip(blocks, own, self.terms.each, strict=True):
            part = square_matrix(lags[None, None, : term.window.n_lags], term.basis)
            block[: len(part), : len(part)] = part
        total, inside = own[:, :1], self.lag_variance(blocks)
        # Lags that fewer events reach are noisier.
        seen = equations.lag_energy + alpha[:, None]
        rarity = seen.mean(axis=1, keepdims=True) / np.where(seen > 0, seen, np.inf)
        # At some lags the projection rings, and has more variance than the whole.
        ringing = np.divide(total, inside, np.ones_like(inside), where=inside > total)
        beyond = np.maximum(total - inside, 0) * rarity
        beyond -= self.lag_variance(self.blocks(covariance)) * (1 - ringing)
        return self._result.problem.terms.compress(beyond)


def _leverage(terms: Terms, stimulus: StimulusSpectrum) -> FloatArray:
    """Return the share of the noise at each frequency that the fit itself absorbs."""
    powers = np.maximum(stimulus.own_power, 0)
    bins, absorbed = np.linspace(0, 1, powers.shape[1]), np.zeros(powers.shape[1])
    for term, power in zip(terms.each, powers, strict=True):
        n_lags = term.window.n_lags
        own = np.full(2, n_lags) if term.basis is None else term.basis.power
        own = np.interp(bins, np.linspace(0, 1, len(own)), own)
        # A regular train takes it all from its harmonics, where the error comes from.
        width = stimulus.n_fft // n_lags | 1
        usual = ndimage.uniform_filter1d(power, width, mode="mirror")
        absorbed += own * np.divide(power, usual, np.ones(len(bins)), where=usual > 0)
    return np.minimum(absorbed / stimulus.n_times, _MAX_LEVERAGE)
