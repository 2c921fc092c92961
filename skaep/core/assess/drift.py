"""Errors from drift, and from artefacts where no sound plays.

In an unbroken train, the response's mean level is decided by the few samples at which
the train starts, pauses or ends. Whatever the EEG does there goes into the fit, and
leaves little in the residual. So the fit is compared with one in which every stretch
has an offset of its own, and a difference that chance does not explain counts as error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..basis.terms import Terms
from ..noise.pieces import Piece, active_spans
from ..noise.spectra import StimulusSpectrum
from ..normal.equations import NormalEquations
from ..types import FloatArray, IntArray
from ..window import Window

_N_STRETCHES = 40  # of even length; a straight drift keeps 1/40 of its size within each
_MAX_PAUSES = 12  # the longest; with more, no one of them decides much
_LEAST_SHARE = 0.02  # of a direction's information, for stretches to matter to it
_DRIFT_BINS = 3  # of the residual's spectrum, which drift leaks into


@dataclass(frozen=True)
class Drift:
    """A shift of one channel's responses that dwarfs their other errors."""

    channel: int
    feature: int
    ratio: float  # to the standard error without it
    span: (
        tuple[float, float] | None
    )  # seconds of the recording, if one place is to blame
    is_in_spectrum: bool  # or else the EEG has no drift, as after a high-pass


def _bounds(piece: Piece, window: Window, length: int, n_pauses: int) -> IntArray:
    """Cut a run evenly, and finely where the sounds start or pause."""
    n_lags, n_times = window.n_lags, piece.n_times
    count = max(round(n_times / length), 1)
    cuts = [np.arange(count + 1) * n_times // count]
    spans = active_spans(piece.run, window, silence=n_lags // 2)
    ends = np.r_[0, spans.ravel(), n_times].reshape(-1, 2)
    pauses = ends[np.argsort(ends[:, 0] - ends[:, 1], kind="stable")]
    # Gaps between the sounds of a slow design are all alike, and none stands out.
    usual = 3 * np.median(np.diff(pauses)) if len(pauses) > 2 * _MAX_PAUSES else -1
    kept = np.vstack([pauses[np.diff(pauses)[:, 0] > usual][:n_pauses], ends[:1]])
    ramp = n_lags * np.array([1, 2, 3, 4, 6, 8, 12, 16]) // 8
    for start, stop in np.unique(kept, axis=0).tolist() if n_pauses else []:
        cuts += [np.linspace(start, stop, 5).astype(int), stop + ramp]
        cuts.append(start - ramp[[3, 5]])
    return np.unique(np.clip(np.concatenate(cuts), 0, n_times))


class DriftCheck:
    """Sums the residual over stretches, and finds what their offsets would change."""

    def __init__(
        self, pieces: Sequence[Piece], terms: Terms, equations: NormalEquations
    ) -> None:
        self._terms, window = terms, terms.window
        total = sum(piece.n_times for piece in pieces)
        length = max(total // _N_STRETCHES, 4 * window.n_lags, 32)
        n_pauses = _MAX_PAUSES // len(pieces) or len(pieces) <= 2 * _MAX_PAUSES
        self._bounds: dict[int, tuple[int, IntArray]] = {}
        loads: list[FloatArray] = []
        weights, spans = [], []
        runs = [run for run in equations.sums.runs if run.weight]
        for piece, sums in zip(pieces, runs, strict=True):
            bounds = _bounds(piece, window, length, n_pauses)
            if len(bounds) < 3 and (equations.fit_intercept or len(pieces) > 500):
                continue
            self._bounds[piece.run.start] = len(loads), bounds
            mean = sums.columns / sums.weight * equations.fit_intercept
            for start, stop in zip(
                bounds[:-1].tolist(), bounds[1:].tolist(), strict=True
            ):
                stretch = Piece(piece.run, start, stop)
                weights.append(stretch.weights.total())
                columns = _column_sums(stretch, window.n_lags) - weights[-1] * mean
                loads.append(terms.compress(columns).ravel())
                spans.append(np.array([start, stop]) + piece.run.start)
        self._roots = np.sqrt(np.where(np.array(weights) > 0, weights, np.inf))
        self._loads = np.reshape(loads, (len(loads), len(terms) * terms.n_components))
        self._loads = self._loads / self._roots[:, None]
        self._spans = np.array(spans) / window.sfreq
        self.n_stretches = len(loads)

    def add(
        self, sums: FloatArray, piece: Piece, start: int, weighted: FloatArray
    ) -> None:
        """Add a block of the weighted residual to ``(n_channels, n_stretches)``."""
        if piece.run.start in self._bounds:
            first, bounds = self._bounds[piece.run.start]
            local = np.clip(bounds - start, 0, weighted.shape[1])
            hit = np.flatnonzero(np.diff(local))
            sums[:, first + hit] += np.add.reduceat(weighted, local[hit], axis=1)

    def prepare(self, inverse: FloatArray, stimulus: StimulusSpectrum) -> None:
        """Find the directions of the coefficients that stretches tell much about."""
        moves = self._loads @ inverse
        shares, patterns = np.linalg.eigh(moves @ self._loads.T)
        kept = (shares > _LEAST_SHARE) & (shares < 1 - 1e-4)
        kept[:-32] = False
        self._shares, self._patterns = shares[kept], patterns[:, kept].T
        mixes = self._patterns / np.sqrt(self._shares)[:, None]
        self._directions, self._duals = mixes @ moves, mixes @ self._loads
        shape = -1, len(self._terms), self._terms.n_components
        waves = self._terms.expand(self._directions.reshape(shape))
        spectra = np.abs(np.fft.rfft(waves, stimulus.n_fft)) ** 2 * stimulus.own_power
        spectra[..., :_DRIFT_BINS] = 0
        self._spectra = spectra / (spectra.sum(axis=(1, 2), keepdims=True) + 1e-300)

    def errors(
        self, sums: FloatArray, covariance: FloatArray, power: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return one channel's added errors, its shift, and that shift's own noise.

        The first and last are rows whose outer products add up to a covariance.
        """
        shares, directions = self._shares, self._directions
        terms = self._patterns * (sums / self._roots) * np.sqrt(shares)[:, None]
        shifts = terms.sum(axis=1) / (1 - shares)
        chance = np.tensordot(self._spectra, power) * shares / (1 - shares)
        counted = np.einsum("ki,ki->k", self._duals @ covariance, self._duals)
        shifts = np.where(shifts**2 > 9 * chance, shifts, 0)
        # Add a shift that the spectrum would give in under 1 % of fits, or a gross one.
        is_added = (shifts**2 > 7 * counted) | (shifts**2 > 100 * chance)
        missed = np.where(is_added, np.maximum(shifts**2 - counted, 0), 0)
        # Stretches that are noisier than the rest show in the scatter of their sums.
        scatter = np.sum(terms**2, axis=1)
        missed = np.maximum(
            missed, np.where(scatter > 3 * counted, scatter - counted, 0)
        )
        added = np.sqrt(missed)[:, None] * directions
        return (
            added[missed > 0],
            shifts @ directions,
            np.sqrt(chance)[:, None] * directions,
        )

    def culprit(self, sums: FloatArray) -> tuple[float, float] | None:
        """Return the span that most of a shift comes from, if it is short."""
        scores = self._patterns @ (sums / self._roots)
        offsets = (scores / (1 - self._shares)) @ self._patterns
        energy = offsets**2
        order = np.argsort(-energy)
        most = order[
            : np.searchsorted(np.cumsum(energy[order]), 0.8 * energy.sum()) + 1
        ]
        start, stop = self._spans[most].min(), self._spans[most].max()
        return (start, stop) if stop - start < 0.2 * np.ptp(self._spans) else None


def without_drift(power: FloatArray) -> FloatArray:
    """Return a residual spectrum that goes on level below what a frame resolves."""
    power = power.copy()
    level = power[:, _DRIFT_BINS : 2 * _DRIFT_BINS].mean(axis=1, keepdims=True)
    power[:, :_DRIFT_BINS] = np.minimum(power[:, :_DRIFT_BINS], level)
    return power


def has_drift(power: FloatArray) -> bool:
    """Tell whether a residual spectrum still doubles towards its slowest bins."""
    slowest, next_up = power[:, :_DRIFT_BINS], power[:, _DRIFT_BINS : 2 * _DRIFT_BINS]
    return bool(slowest.sum() > 2 * next_up.sum())


def _column_sums(stretch: Piece, n_lags: int) -> FloatArray:
    """Return the weighted sum of the stimulus at each lag, ``(n_features, n_lags)``."""
    stimulus, weights = stretch.stimulus(n_lags), stretch.weights
    if len(weights.values) > 8:
        ones = np.broadcast_to(1.0, (stretch.n_times, 1))
        return stimulus.correlate(ones, weights, n_lags)[0][0]
    # One lag more brings in what came just before each step of the weights.
    jumps = np.diff(weights.values, prepend=0, append=0)
    before = jumps @ stimulus.lagged(np.r_[weights.starts, weights.n_times] - 1, n_lags)
    changes = np.c_[stimulus.total(weights), before.reshape(-1, n_lags)[:, :-1]]
    return np.cumsum(changes, axis=1)
