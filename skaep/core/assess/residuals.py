"""Sums of the residual for the errors, from the fit's last pass or from another."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..data.recording import FitData
from ..fit.result import FitResult
from ..fit.stream import weighted_passes
from ..noise.passes import NoiseSums, ResidualSpectrum, WeightedPasses
from ..noise.pieces import Piece, whole_runs
from ..noise.reweighting import WeightedFit, reweight
from ..noise.spectra import frame_length, stimulus_spectrum
from ..normal.accumulation import accumulate
from ..solve.solvers import solve
from ..threads import map_shares
from ..types import TINY, FloatArray, IntArray
from .drift import DriftCheck
from .hum import MAINS
from .locked import MAX_VALUES, LockedSums

_BLOCK_VALUES = 2**20  # of the EEG, that are read at once
_TOKEN_PENALTY = 1e-5  # of the least column's energy; it keeps a hard design quick
_SAME_SUMS, _SAME_ZERO = 1e-6, 1e-9  # tolerances; single precision may have rounded
_MAINS_NOTCH = 3  # hertz to each side, which the notch of strong hum spans
_ROWS_AT_ONCE = 8  # channels, whose sums then stay in the cache


@dataclass(frozen=True)
class ResidualSums:
    """What the pass keeps of some channels."""

    channels: IntArray
    response: FloatArray  # whose residual it was: with guards, and without a penalty
    noise: NoiseSums
    parts: FloatArray  # (n_channels, n_parts, n_features, n_lags), relative to `scale`
    scale: FloatArray
    stretches: FloatArray | None  # (n_channels, n_stretches), for plain least squares


class ResidualPass:
    """Reads the recording that a result was fitted to, some channels at a time."""

    def __init__(self, result: FitResult, recording: FitData) -> None:
        self._result, problem = result, result.problem
        self._terms, self._equations = problem.terms, problem.equations
        window = problem.guarded.wide.window
        self.runs = list(recording.split_runs(window))
        # What a penalty or an early stop leaves out is neither noise nor misfit.
        energy = self._equations.energy
        self._is_shrunk = bool(self._terms.alpha.any() or problem.iteration)
        token = _TOKEN_PENALTY * float(energy[energy > 0].min(initial=1 / TINY))
        self._unshrunk = self._terms.with_alpha(token * self._is_shrunk)
        self._passes: WeightedPasses | None = None
        if problem.noise != "white":
            unshrunk = replace(problem, terms=self._terms.with_alpha(0))
            known = result.weighted.sums.stimulus if result.weighted else None
            self._passes = weighted_passes(recording, unshrunk, known)
        self.pieces = self._passes.pieces if self._passes else whole_runs(self.runs)
        self.is_plain = self._passes is None  # the fit had no noise weights
        if not self.pieces:
            raise ValueError(
                "Every sample_weight is zero, so nothing is left to assess."
            )
        if self._passes:
            self.stimulus = self._passes.stimulus
        else:
            longest = max(piece.n_times for piece in self.pieces)
            n_fft = frame_length(window, len(energy), longest)
            self.stimulus = stimulus_spectrum(
                self.pieces, window, n_fft, problem.fit_intercept
            )
        self.locked = LockedSums(self.pieces, problem.guarded)

    def groups(self, drift: DriftCheck | None) -> Iterator[ResidualSums]:
        """Yield the sums of as many channels at a time as fit in memory."""
        result, passes = self._result, self._passes
        coef, fit = result.coef, result.weighted
        groups: list[IntArray] = [np.arange(len(coef))]
        if passes is None and self._is_shrunk:
            coef = solve(self._equations, self._terms.space, self._unshrunk.alpha).coef
        elif passes and (self._is_shrunk or fit is None):
            fit = reweight(passes, passes.start(coef), result.problem.rounding)
        if passes and passes.shared:
            groups = passes.groups(len(coef))
        for group in groups:
            count = -(-len(group) * int(np.prod(self.locked.shape)) // MAX_VALUES)
            for channels in np.array_split(group, min(count, len(group))):
                parts = np.zeros((len(channels), *self.locked.shape), np.float32)
                if passes and fit:
                    yield self._sum_weighted(passes, fit, group, channels, parts)
                else:
                    yield self._sum_plain(coef, channels, parts, drift)

    def _sum_weighted(
        self,
        passes: WeightedPasses,
        fit: WeightedFit,
        group: IntArray,
        channels: IntArray,
        parts: FloatArray,
    ) -> ResidualSums:
        """Sum some channels of a group, from the fit's last pass if it was kept."""
        own = fit.of_channels(channels)
        coef = fit.coef if fit.measured is None else fit.measured

        def add(rows: slice, piece: Piece, residual: FloatArray) -> None:
            for index, sweeps in self.locked.of_block(piece, piece.start, residual):
                parts[rows, index] += sweeps

        if last_pass := self._result.last_pass:

            def work(firsts: Sequence[int]) -> None:
                for first, k in product(firsts, range(len(self.pieces))):
                    rows = slice(first, first + _ROWS_AT_ONCE)
                    add(rows, self.pieces[k], last_pass.residuals[k][channels[rows]])

            map_shares(work, range(0, len(channels), _ROWS_AT_ONCE))
        else:
            # Shared weights need the whole group to be read.
            read = group if passes.shared else channels
            wanted = np.searchsorted(read, channels) if passes.shared else slice(None)
            model = fit.model.of_channels(read)
            for part in passes.map(lambda part: part, coef[read], read, model):
                for piece, y in zip(part.stack.pieces, part.residuals, strict=True):
                    add(part.rows, piece, y[wanted])
        response = passes.terms.expand(coef[channels])
        scale = np.sqrt(own.model.variance)
        return ResidualSums(channels, response, own.sums, parts, scale, None)

    def unnotched(self, sums: ResidualSums) -> ResidualSums:
        """Return sums whose parts have their lines intact.

        Noise weights take a sustained response for hum. So if they have a notch, other
        than at the mains itself, the channels are summed again without weights.
        """
        if (fit := self._result.weighted) is None:
            return sums
        notches = fit.model.of_channels(sums.channels).notches()
        if (np.abs(notches[:, None] - MAINS).min(axis=1) < _MAINS_NOTCH).all():
            return sums
        parts = np.zeros_like(sums.parts)
        for piece in self.pieces:
            residual = piece.residual(sums.response, True, sums.channels)
            residual *= piece.weights.to_array() / sums.scale[:, None]
            for index, sweeps in self.locked.of_block(piece, piece.start, residual):
                parts[:, index] += sweeps
        return replace(sums, parts=parts, noise=replace(sums.noise, transfer=None))

    def _sum_plain(
        self,
        coef: FloatArray,
        channels: IntArray,
        parts: FloatArray,
        drift: DriftCheck | None,
    ) -> ResidualSums:
        equations, response = self._equations, self._terms.expand(coef)
        has_weight = [bool(run.weight) for run in equations.sums.runs]
        offsets = equations.intercepts(response)[1][has_weight][:, channels]
        response = response[channels]
        spectrum = ResidualSpectrum(self.stimulus, self._terms.window, len(channels))
        stretches = np.zeros((len(channels), drift.n_stretches if drift else 0))
        # Sums are kept in float32, on the scale of the fit's own.
        scale = np.abs(equations.rhs[channels]).max(axis=(1, 2))
        scale = np.where(scale > 0, scale, 1)
        length = max(_BLOCK_VALUES // len(channels), self.locked.window.n_lags)
        for piece, offset in zip(self.pieces, offsets, strict=True):
            spectrum.begin(piece)
            for start in range(0, piece.n_times, length):
                block = Piece(piece.run, start, min(start + length, piece.n_times))
                residual = block.load(channels)
                residual -= block.predict(response)
                residual -= offset[:, None]
                if not block.weights.is_unit:
                    residual *= block.weights.to_array()
                spectrum.add(residual)
                if drift:
                    drift.add(stretches, piece, start, residual)
                for index, sweeps in self.locked.of_block(piece, start, residual):
                    parts[:, index] += sweeps / scale[:, None, None]
        noise = spectrum.sums()
        return ResidualSums(channels, response, noise, parts, scale, stretches)


def check_same_data(result: FitResult, recording: FitData) -> None:
    """Refuse a recording whose sums are not those that were fitted."""
    fitted = result.problem.equations.sums
    given = accumulate(recording, result.problem.terms.window)
    advice = "Give the same data as to fit; after partial_fit, all the chunks or none."
    new, old = (
        np.array([(run.weight, *run.columns[:, 0]) for run in sums.runs])
        for sums in (given, fitted)
    )
    atol = _SAME_ZERO * abs(old).max()
    if new.shape != old.shape or not np.allclose(new, old, _SAME_SUMS, atol):
        raise ValueError(
            "X, sample_weight or runs differ from what the model was fitted to. "
            + advice
        )
    change = np.abs(given.sweeps - fitted.sweeps).max(axis=(1, 2))
    if (other := change > _SAME_SUMS * np.abs(fitted.sweeps).max(axis=(1, 2))).any():
        raise ValueError(
            f"Channel {other.argmax()} of y is not the EEG that the model was fitted "
            f"to. {advice}"
        )
