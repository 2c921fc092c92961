"""Least squares weighted by the inverse power of the residual.

A pass over the recording gives the gradient, and Newton's method follows it with the
Toeplitz form of the weighted normal matrix. The few directions that this form gets
wrong are learnt from one pass to the next (BFGS). Every step is unbiased, and more
steps only remove more noise. One or two passes are usual. A step that the next pass
finds worse is shortened.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import fft, ndimage

from ..basis.guards import Guarded
from ..threads import map_shares
from ..types import TINY, BoolArray, FloatArray, IntArray
from .passes import NoiseSums, WeightedPasses
from .spectra import StimulusSpectrum, ToeplitzSystem, guard_penalty
from .weights import NoiseModel, stands_out

_MAX_PASSES = 12
_LAST_ESTIMATE = 8  # the passes after this one keep their noise model, and so converge
# A step leaves a share of its own error: in power up to half the leverage in real EEG,
# and five times that in a response's mean level. The last may add 0.2 dB to the error.
_LEFT, _LEFT_IN_LEVEL, _ALLOWED = 0.5, 2.5, 0.05
_MOST_LEFT, _MOST_LEFT_IN_LEVEL = 0.15, 0.25  # those shares, whatever the leverage
_LEVEL_SLACK = 10  # the mean level is one direction among many, so it may keep more
# A step that takes this share of the residual at some frequency shows that the noise
# model was partly the fit's own error, and must be estimated again.
_HUGE_STEP = 0.3
# Nor may the last step make this share of the noise at any frequency. Noise counts as
# at least so much of what the weights expect, as tests make little of what is quieter.
_LARGE_STEP, _QUIET = 0.5, 0.01
_OVERSHOOT, _RETREAT = 1.1, 0.25  # a step that raises the loss so is cut to this share
_KEPT_VALUES = 2**25  # of the weighted residual: 134 MB, which saves a pass
_HUM_STEP = 0.2  # of the energy that is left; hum goes by about three quarters a step
# In a stop band the residual is mostly what the last step takes out. Its share is found
# over so many bins, and is at most this, since the step is not exact.
_N_BINS, _MOST_TAKEN = 9, 0.95
_STALE = 1.3  # a change of any weight after which the normal matrix is formed again
_NEGLIGIBLE = 1e-8  # of the response's energy; without noise no other step is small
_LEAST_CHANGE = 0.05  # of the gradient along a step; less tells nothing of curvature
_STEP_TOL = 1e-6  # the relative residual to which a step is solved


@dataclass(frozen=True)
class WeightedFit:
    """Coefficients with their guards, the weights, and what their errors need."""

    coef: FloatArray
    model: NoiseModel
    sums: NoiseSums
    measured: FloatArray | None = None  # before the last step, where the sums are from
    has_converged: bool = True

    def of_channels(self, channels: IntArray) -> WeightedFit:
        """Return the fit of some channels."""
        return WeightedFit(
            self.coef[channels],
            self.model.of_channels(channels),
            self.sums.of_channels(channels),
            None if self.measured is None else self.measured[channels],
            self.has_converged,
        )


@dataclass(frozen=True)
class LastPass:
    """Each piece's latest weighted residual, which spares the errors another pass."""

    residuals: list[FloatArray]  # each (n_channels, n_times)
    # Some normal matrices, by the bytes of the weights that they were formed with.
    systems: dict[bytes, ToeplitzSystem] = field(default_factory=dict)

    @classmethod
    def room_for(cls, passes: WeightedPasses, n_channels: int) -> LastPass | None:
        """Return an empty one, unless it would take too much memory."""
        shapes = [(n_channels, piece.n_times) for piece in passes.pieces]
        if np.prod(shapes, axis=1).sum() > _KEPT_VALUES:
            return None
        return cls([np.empty(shape, np.float32) for shape in shapes])


def reweight(
    passes: WeightedPasses,
    start: FloatArray,
    rounding: FloatArray,
    earlier: WeightedFit | None = None,
    last_pass: LastPass | None = None,
) -> WeightedFit:
    """Improve on some coefficients, ``(n_channels, n_features, n_components)``.

    ``rounding`` is each response's size that means nothing. ``earlier`` is the fit of
    the samples before these. Its weights then serve here too, and the result covers
    both. ``last_pass`` is filled in.
    """
    groups = passes.groups(len(start))
    fits = [
        _Iteration(
            passes, start[g], rounding[g], g, earlier and earlier.of_channels(g)
        ).run(last_pass)
        for g in groups
    ]
    sums = NoiseSums(
        fits[0].sums.stimulus,
        fits[0].sums.energy,
        np.concatenate([fit.sums.power for fit in fits]),
        np.concatenate([fit.sums.transfer for fit in fits]),
    )
    joined = WeightedFit(
        np.concatenate([fit.coef for fit in fits]),
        NoiseModel.join([fit.model for fit in fits]),
        sums,
        np.concatenate([fit.measured for fit in fits]),
        all(fit.has_converged for fit in fits),
    )
    return joined.of_channels(np.argsort(np.concatenate(groups)))


class _Iteration:
    """Takes steps on the channels that are fitted together, until they are small."""

    def __init__(
        self,
        passes: WeightedPasses,
        coef: FloatArray,
        rounding: FloatArray,
        channels: IntArray,
        earlier: WeightedFit | None,
    ) -> None:
        self._passes, self._channels, self._earlier = passes, channels, earlier
        self._coef, self._rounding, rows = coef, rounding, np.arange(len(coef))
        self._model = earlier.model if earlier else passes.estimate(coef, channels)
        #: The rows of each set of weights that has not yet converged.
        self._open = [rows] if passes.shared else list(rows[:, None])
        self._bfgs: dict[int, _BFGS] = {}
        self._was_far = np.zeros(len(coef), bool)
        self._gradient, self._loss = np.zeros_like(coef), np.zeros(len(coef))
        #: The latest coefficients that a pass found no worse, and the least loss.
        self._checked, self._least = coef.copy(), np.full(len(coef), np.inf)
        shape = *coef.shape[:2], passes.stimulus.cross.shape[-1]
        self._power, self._transfer = np.zeros(shape), np.zeros(shape, np.float32)

    def run(self, last_pass: LastPass | None) -> WeightedFit:
        """Iterate. Without convergence, a step that no pass has checked is undone."""
        self._steady_step()
        for index in range(_MAX_PASSES):
            sums = self._measure(np.concatenate(self._open), last_pass)
            is_open, is_far = np.zeros((2, len(self._coef)), bool)
            map_shares(partial(self._advance, sums, is_open, is_far), self._open)
            if index < _LAST_ESTIMATE and is_far.any():
                self._estimate_again(is_far)
            self._open = [rows for rows in self._open if is_open[rows[0]]]
            if not self._open:
                for bfgs in self._bfgs.values():
                    bfgs.hand_over(last_pass)
                return WeightedFit(self._coef, self._model, sums, self._checked)
        self._coef[is_open] = self._checked[is_open]
        return WeightedFit(self._coef, self._model, sums, self._checked, False)

    def _steady_step(self) -> None:
        """Weight by frequency alone at first, where the start shows in single trials.

        If that is the start's own error, as from hum, it recurs after every sound.
        Turned down as bursts of noise, it would never be corrected.
        """
        model, passes = self._model, self._passes
        if self._earlier or not model.adaptive:
            return
        is_loud = stands_out(passes.terms.expand(self._coef), model)
        if loud := [rows for rows in self._open if is_loud[rows].any()]:
            self._model = replace(model, adaptive=False)
            sums = self._measure(np.concatenate(loud), None)
            is_open, is_far = np.zeros((2, len(is_loud)), bool)
            self._advance(sums, is_open, is_far, loud)
            self._model = model
            for bfgs in self._bfgs.values():
                bfgs.is_expired = True
            if is_far.any():
                self._estimate_again(is_far)

    def _advance(
        self,
        sums: NoiseSums,
        is_open: BoolArray,
        is_far: BoolArray,
        share: Sequence[IntArray],
    ) -> None:
        """Step on for some sets of weights, or back where the last step overshot."""
        for rows in share:
            if self._loss[rows].sum() > _OVERSHOOT * self._least[rows].sum():
                self._coef[rows] -= self._bfgs[rows[0]].retreat() * self._unit(rows)
                is_open[rows] = True
                continue
            self._checked[rows] = self._coef[rows]
            self._least[rows] = np.minimum(self._least[rows], self._loss[rows])
            is_open[rows], is_far[rows] = self._step(rows, sums)

    def _unit(self, rows: IntArray) -> FloatArray:
        return np.sqrt(self._model.variance[rows])[:, None, None]

    def _measure(self, rows: IntArray, last_pass: LastPass | None) -> NoiseSums:
        """Make a pass over some rows, and return the latest spectra of all."""
        passes, coef = self._passes, self._coef[rows]
        channels, model = self._channels[rows], self._model.of_channels(rows)
        kept = last_pass.residuals if last_pass else ()
        gradient, sums, loss = passes.gradient(coef, channels, model, kept)
        if self._earlier:
            before = self._earlier.of_channels(rows)
            gradient += _gradient_of(before, coef, passes.guarded)
            sums = before.sums + sums
        self._gradient[rows] = gradient - passes.terms.penalty * coef
        if not self._earlier:  # whose samples may rightly take the fit away from these
            penalty = np.sum(passes.terms.penalty * coef**2, axis=(1, 2))
            self._loss[rows] = loss + penalty / model.variance
        self._power[rows], self._transfer[rows] = sums.power, sums.transfer
        return NoiseSums(sums.stimulus, sums.energy, self._power, self._transfer)

    def _step(self, rows: IntArray, sums: NoiseSums) -> tuple[bool, bool]:
        """Take a step. Tell whether more are needed, and a new noise model."""
        sums, first = sums.of_channels(rows), int(rows[0])
        assert sums.transfer is not None
        if first not in self._bfgs or self._bfgs[first].is_stale(sums):
            self._bfgs[first] = _BFGS(self._passes, sums)
        bfgs, unit = self._bfgs[first], self._unit(rows)
        step = bfgs.step(self._gradient[rows] / unit)
        is_tiny = np.sum(step**2) < _NEGLIGIBLE * np.sum((self._coef[rows] / unit) ** 2)
        is_tiny |= (np.abs(step * unit) <= self._rounding[rows, :, None]).all()
        self._coef[rows] += step * unit
        step_power = _power_of(self._passes.terms.expand(step), sums.stimulus)[:, None]
        if not self._earlier:
            # The spectra are from before the step, which takes its share out of them.
            pair = step_power * (sums.transfer * unit) ** 2, sums.power
            taken, whole = (ndimage.convolve1d(x, np.ones(_N_BINS)) for x in pair)
            self._power[rows] *= 1 - np.minimum(taken / (whole + TINY), _MOST_TAKEN)
        if is_tiny:
            return False, False
        # The weighted noise, as the frequencies that hold any have it.
        noise = sums.power / sums.transfer / unit**2
        # Where there is little noise, even a small step can be a large part of it.
        left = ndimage.convolve1d(self._power[rows], np.ones(_N_BINS) / _N_BINS)
        left = np.maximum(left / sums.transfer / unit**2, _QUIET).mean(axis=0)
        peaks = step_power.mean(axis=0) * sums.transfer[0]
        noise = np.sum(noise**2, axis=(1, 2)) / (noise.sum(axis=(1, 2)) + TINY)
        is_large = bfgs.last_size(np.minimum(noise, 1)) > 1
        is_large |= bool(np.max(peaks / left) > _LARGE_STEP)
        if self._passes.guarded.terms.space is None:
            # Free lags hold hum, which has too little weight to count in that size.
            energy = np.sum((self._coef[rows] / unit) ** 2)
            is_large |= bool(np.sum(step**2) > _HUM_STEP * energy)
        # An overestimated noise level makes steps look converged.
        is_huge = peaks.max() > _HUGE_STEP
        is_far = is_huge and (is_large or self._was_far[first]) and not self._earlier
        return is_large or is_far, is_far

    def _estimate_again(self, is_far: BoolArray) -> None:
        """Adopt the noise that the latest steps leave, unless they made it worse."""
        rows, count = np.flatnonzero(is_far), len(self._coef)
        old = self._model.of_channels(rows)
        new = self._passes.estimate(self._coef[rows], self._channels[rows])
        rise = np.mean((old.whitening / new.whitening) ** 2, axis=1)
        rise *= new.variance / old.variance
        if self._passes.shared:
            rise[:] = np.median(rise)
        is_better = rise < _OVERSHOOT
        order, rows = np.arange(count), rows[is_better]
        order[rows] = count + np.flatnonzero(is_better)
        self._model = NoiseModel.join([self._model, new]).of_channels(order)
        self._bfgs = {k: s for k, s in self._bfgs.items() if k not in rows}
        self._was_far[rows], self._least[rows] = True, np.inf


class _BFGS:
    """BFGS state for channels of one set of weights, in units of their noise.

    They take their steps together, so that the fit stays linear across them.
    """

    def __init__(self, passes: WeightedPasses, sums: NoiseSums) -> None:
        assert sums.transfer is not None
        self._passes, self._transfer = passes, sums.transfer[0]
        self._system = ToeplitzSystem.guarded(
            sums.stimulus, self._transfer, passes.guarded
        )
        self.is_expired = False
        self._secants: list[tuple[FloatArray, FloatArray]] = []
        self._last: tuple[FloatArray, FloatArray] | None = None

    def hand_over(self, last_pass: LastPass | None) -> None:
        """Leave the normal matrix for the errors, if there is room."""
        size = self._passes.guarded.is_penalised.size**2
        if last_pass and (len(last_pass.systems) + 1) * size < _KEPT_VALUES / 2:
            last_pass.systems[self._transfer.tobytes()] = self._system

    def is_stale(self, sums: NoiseSums) -> bool:
        """Tell whether the weights have changed too much for a good step."""
        assert sums.transfer is not None
        change = np.abs(np.log(sums.transfer[0] / self._transfer)).max()
        return self.is_expired or bool(change > np.log(_STALE))

    def step(self, gradient: FloatArray) -> FloatArray:
        """Return the next change of the coefficients, by the two loops of BFGS."""
        if self._last is not None:
            step, before = self._last
            change: FloatArray = before - gradient
            if np.vdot(step, change) > _LEAST_CHANGE * np.vdot(step, before) > 0:
                self._secants.append((step, change))
        rest, shares = gradient, []
        for step, change in reversed(self._secants):
            shares.append(np.vdot(step, rest) / np.vdot(step, change))
            rest = rest - shares[-1] * change
        out = self._system.solve(rest, tol=_STEP_TOL)
        for step, change in self._secants:
            out += (shares.pop() - np.vdot(change, out) / np.vdot(step, change)) * step
        self._last = out, gradient
        return out

    def retreat(self) -> FloatArray:
        """Shorten the last step, and return the part that is to be taken back."""
        assert self._last is not None
        step, gradient = self._last
        self._last = _RETREAT * step, gradient
        return (1 - _RETREAT) * step

    def last_size(self, noise: FloatArray) -> float:
        """Return what the last step may have left, over what is allowed."""
        assert self._last is not None
        (step, gradient), terms = self._last, self._passes.terms
        leverage, total = self._passes.leverage, noise.sum() or np.inf
        overall = np.vdot(step, gradient) / (step[0].size * total)
        overall *= min(_LEFT * leverage, _MOST_LEFT) / _ALLOWED
        if overall > 1:
            return float(overall)
        # The mean level of a response is the least certain, and the worst modelled.
        flat = np.eye(len(terms))[..., None] * np.ones(terms.window.n_lags)
        levels = terms.compress(flat)
        variances = np.einsum("kfn,kfn->k", levels, self._system.solve(levels))
        moved = np.sum(np.einsum("kfn,cfn->ck", levels, step) ** 2, axis=0) / total
        level = np.max(moved / np.where(variances > 0, variances, np.inf))
        left = min(_LEFT_IN_LEVEL * leverage, _MOST_LEFT_IN_LEVEL)
        return float(level * left / _LEVEL_SLACK / _ALLOWED)


def _power_of(response: FloatArray, stimulus: StimulusSpectrum) -> FloatArray:
    """Return the spectrum of the EEG that responses make, ``(n_channels, n_bins)``."""
    spectra = fft.rfft(response, stimulus.n_fft)
    mixed = np.einsum("fgk,cgk->cfk", stimulus.cross, spectra)
    return np.maximum(np.sum(spectra.conj() * mixed, axis=1).real, 0) / stimulus.n_times


def _gradient_of(fit: WeightedFit, coef: FloatArray, guarded: Guarded) -> FloatArray:
    """Return the gradient of samples that are gone, from their solution and spectra."""
    assert fit.sums.transfer is not None
    stimulus, terms = fit.sums.stimulus, guarded.wide
    out = terms.penalty * fit.coef
    moves = fit.coef - coef
    for row, weights, moved in zip(out, fit.sums.transfer, moves, strict=True):
        product = stimulus.operator(weights, terms.window.n_lags)
        row += terms.compress(product(terms.expand(moved[None])))[0]
        row += guard_penalty(stimulus, weights, guarded) * moved
    return out
