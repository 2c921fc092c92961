"""Errors from drift, and from artefacts where no sound plays.

In an unbroken train, the response's mean level is decided by the few samples at which
the train starts, pauses or ends. Whatever the EEG does there goes into the fit, and
leaves little in the residual. So the fit is compared with one in which every stretch
has an offset of its own, and a difference that chance does not explain counts as error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..basis.terms import Terms
from ..noise.pieces import Piece, active_spans
from ..noise.spectra import StimulusSpectrum
from ..normal.equations import NormalEquations
from ..types import TINY, FloatArray, IntArray
from ..window import Window

_N_STRETCHES = 40  # of even length; a straight drift keeps 1/40 of its size within each
_FEWEST_WINDOWS, _FEWEST_SAMPLES = 4, 32  # in such a stretch
_MAX_RUNS = 500  # with more, a run that is one stretch is left out
_MAX_PAUSES = 12  # the longest; with more, no one of them decides much
_LONG_PAUSE, _PAUSE_PARTS = 3, 4  # times the median one; and the stretches in a pause
# Eighths of a window after a pause, and before it, at which stretches are cut.
_AFTER_PAUSE, _BEFORE_PAUSE = np.array([1, 2, 3, 4, 6, 8, 12, 16]), np.array([4, 8])
# Directions are checked if stretches hold this share of their information, but not all.
_LEAST_SHARE, _MOST_SHARE, _MAX_DIRECTIONS = 0.02, 1 - 1e-4, 32
_CLEAR_SHIFT, _GROSS_SHIFT = 9, 100  # times the variance of chance: 3 and 10 errors
_RARE_SHIFT = 7  # times the spectrum's variance, which gives it in under 1 % of fits
_NOISY_SCATTER = 3  # times that variance, from which the stretches' scatter counts
_CULPRIT_SHARE, _CULPRIT_SPAN = 0.8, 0.2  # of a shift's energy, and of the recording
_DRIFT_BINS = 3  # of the residual's spectrum, which drift leaks into
_FEW_STEPS = 8  # of the weights; with more, the stimulus is summed sample by sample


@dataclass(frozen=True)
class Drift:
    """A shift of one channel's responses that dwarfs their other errors."""

    channel: int
    feature: int
    ratio: float  # to the standard error without it
    span: tuple[float, float] | None  # seconds, if one place is to blame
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
    lengths = np.diff(pauses)[:, 0]
    least = _LONG_PAUSE * np.median(lengths) if len(pauses) > 2 * _MAX_PAUSES else -1
    kept = np.vstack([pauses[lengths > least][:n_pauses], ends[:1]])
    for start, stop in np.unique(kept, axis=0).tolist() if n_pauses else []:
        cuts.append(np.linspace(start, stop, _PAUSE_PARTS + 1).astype(int))
        cuts.append(stop + n_lags * _AFTER_PAUSE // 8)
        cuts.append(start - n_lags * _BEFORE_PAUSE // 8)
    return np.unique(np.clip(np.concatenate(cuts), 0, n_times))


class DriftCheck:
    """Sums the residual over stretches, and finds what their offsets would change."""

    def __init__(
        self, pieces: Sequence[Piece], terms: Terms, equations: NormalEquations
    ) -> None:
        self._terms, window = terms, terms.window
        total = sum(piece.n_times for piece in pieces)
        shortest = max(_FEWEST_WINDOWS * window.n_lags, _FEWEST_SAMPLES)
        length = max(total // _N_STRETCHES, shortest)
        n_pauses = _MAX_PAUSES // len(pieces) or len(pieces) <= 2 * _MAX_PAUSES
        self._bounds: dict[int, tuple[int, IntArray]] = {}
        loads: list[FloatArray] = []
        weights, spans = [], []
        runs = [run for run in equations.sums.runs if run.weight]
        for piece, sums in zip(pieces, runs, strict=True):
            bounds = _bounds(piece, window, length, n_pauses)
            if len(bounds) <= 2 and (
                equations.fit_intercept or len(pieces) > _MAX_RUNS
            ):
                continue
            self._bounds[piece.run.start] = len(loads), bounds
            mean = sums.columns / sums.weight * equations.fit_intercept
            for start, stop in pairwise(bounds.tolist()):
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
        kept = (shares > _LEAST_SHARE) & (shares < _MOST_SHARE)
        kept[:-_MAX_DIRECTIONS] = False
        self._shares, self._patterns = shares[kept], patterns[:, kept].T
        mixes = self._patterns / np.sqrt(self._shares)[:, None]
        self._directions, self._duals = mixes @ moves, mixes @ self._loads
        shape = -1, len(self._terms), self._terms.n_components
        waves = self._terms.expand(self._directions.reshape(shape))
        spectra = np.abs(np.fft.rfft(waves, stimulus.n_fft)) ** 2 * stimulus.own_power
        spectra[..., :_DRIFT_BINS] = 0
        self._spectra = spectra / (spectra.sum(axis=(1, 2), keepdims=True) + TINY)

    def errors(
        self, sums: FloatArray, covariance: FloatArray, power: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return one channel's added errors, its shift, and that shift's own noise.

        The first and last are rows whose outer products add up to a covariance.
        """
        shares, directions = self._shares, self._directions
        terms = self._patterns * (sums / self._roots) * np.sqrt(shares)[:, None]
        shifts = terms.sum(axis=1) / (1 - shares)
        chance = np.einsum("kfb,fb->k", self._spectra, power) * shares / (1 - shares)
        counted = np.einsum("ki,ki->k", self._duals @ covariance, self._duals)
        shifts = np.where(shifts**2 > _CLEAR_SHIFT * chance, shifts, 0)
        is_added = shifts**2 > np.minimum(_RARE_SHIFT * counted, _GROSS_SHIFT * chance)
        missed = np.where(is_added, np.maximum(shifts**2 - counted, 0), 0)
        # Stretches that are noisier than the rest show in the scatter of their sums.
        scatter = np.sum(terms**2, axis=1)
        is_noisy = scatter > _NOISY_SCATTER * counted
        missed = np.maximum(missed, np.where(is_noisy, scatter - counted, 0))
        added, noise = (np.sqrt(v)[:, None] * directions for v in (missed, chance))
        return added[missed > 0], shifts @ directions, noise

    def culprit(self, sums: FloatArray) -> tuple[float, float] | None:
        """Return the span that most of a shift comes from, if it is short."""
        scores = self._patterns @ (sums / self._roots)
        energy = ((scores / (1 - self._shares)) @ self._patterns) ** 2
        order = np.argsort(-energy)
        last = np.searchsorted(np.cumsum(energy[order]), _CULPRIT_SHARE * energy.sum())
        spans = self._spans[order[: last + 1]]
        is_short = np.ptp(spans) < _CULPRIT_SPAN * np.ptp(self._spans)
        return (spans.min(), spans.max()) if is_short else None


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
    if len(weights.values) > _FEW_STEPS:
        ones = np.broadcast_to(1.0, (stretch.n_times, 1))
        return stimulus.correlate(ones, weights, n_lags)[0][0]
    # One lag more brings in what came just before each step of the weights.
    edges = stimulus.lagged(np.append(weights.starts, weights.n_times) - 1, n_lags)
    before = (weights.values @ (edges[:-1] - edges[1:])).reshape(-1, n_lags)
    return stimulus.total(weights)[:, None] + np.cumsum(before, axis=1) - before
