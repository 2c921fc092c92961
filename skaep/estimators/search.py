"""Choice of the resolution and the penalty by cross-validation in time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from numbers import Integral
from operator import add
from typing import Any

import numpy as np

from ..core.basis.terms import Terms
from ..core.checks import check_choice, check_count, check_number
from ..core.data.recording import FitData, variances
from ..core.data.steps import Steps
from ..core.fit.cross_validation import Fold, Pilot, Projected, Score, contiguous_folds
from ..core.fit.problem import Problem
from ..core.limits import check_size
from ..core.normal.accumulation import accumulate
from ..core.normal.equations import NormalEquations
from ..core.types import IntArray
from ..core.window import Window
from .base import Deconvolver
from .bases import LinLogRRCBasis
from .terms import make_terms


def _grid(name: str, values: Any, **bounds: float) -> list[float]:
    grid = [check_number(name, value, **bounds) for value in np.ravel(values).tolist()]
    if not grid:
        raise ValueError(f"{name} is empty. Give at least one value to try.")
    return grid


def _mask(indices: Any, n_times: int) -> Steps:
    mask = np.zeros(n_times)
    mask[indices] = 1
    return Steps.from_array(mask)


class SubspaceConstrainedLSCV(Deconvolver):
    """Find the resolution and penalty that best predict held-out EEG, and fit them.

    `SubspaceConstrainedLS` is fitted with each pair of the grid while one block of time
    is held out, and scored on that block. The block's residual is whitened first, since
    slow noise would otherwise decide the choice by chance. The best pair is then fitted
    to the whole recording, without noise weights.

    A block is held out by giving its samples zero weight, so the events next to it are
    still modelled. Its correlations are computed once, and serve the whole grid.

    Parameters
    ----------
    tmin, tmax : float, or one for each column of X
        Ends of the response in seconds, both included.
    sfreq : float
        Sampling rate in hertz.
    samples_per_decade : sequence of float, default=(10, 15, 20, 25, 30, 40, 60)
        Resolutions of the lin-log basis to try.
    alphas : sequence of float, default=(0, 1, 10, 100, 1000)
        Ridge penalties to try.
    cv : int, splitter or list of (train, test), default=5
        The number of blocks, or splits as sample indices. Splits should be long blocks
        of time: neighbouring samples share their noise.
    tail : {"published", "full"}, default="published"
        As in `LinLogRRCBasis`.
    fit_intercept : bool, default=True
        Whether each run has an offset. Held-out blocks then have their own.

    Attributes
    ----------
    samples_per_decade_, alpha_ : float
        The chosen pair, which all columns share.
    whitened_scores_ : ndarray of shape (n_resolutions, n_alphas, n_splits)
        The whitened held-out error that each fit removes, in noise variances, summed
        over up to four channels that show the responses best. The pair with the highest
        mean is chosen.
    cv_scores_ : ndarray of shape (n_resolutions, n_alphas, n_splits)
        The held-out error that each fit removes, as a share of the recording's
        variance per sample, averaged over channels: an R², without whitening.
    response_, coef_, times_, intercept_, run_intercepts_, basis_, result_
        As in `SubspaceConstrainedLS`.

    See Also
    --------
    SubspaceConstrainedLS : With ``alpha="cv"`` it chooses a penalty for each column,
        in any unit and with noise weights, at one resolution.

    References
    ----------
    de la Torre, Valderrama, Segura, Alvarez and García-Miranda (2022).
    Subspace-constrained deconvolution of auditory evoked potentials. *JASA*,
    3745-3757. doi:10.1121/10.0011423.

    Examples
    --------
    >>> from skaep import SubspaceConstrainedLSCV, simulate
    >>> sim = simulate.recording(30, 2000, noise="white", random_state=0)
    >>> model = SubspaceConstrainedLSCV(0, 0.4, 2000, samples_per_decade=(10, 20, 40))
    >>> model.fit(sim.X, sim.y).cv_scores_.shape
    (3, 5, 5)
    """

    def __init__(
        self,
        tmin: float | Sequence[float],
        tmax: float | Sequence[float],
        sfreq: float,
        *,
        samples_per_decade: Sequence[float] = (10, 15, 20, 25, 30, 40, 60),
        alphas: Sequence[float] = (0, 1, 10, 100, 1000),
        cv: Any = 5,
        tail: str = "published",
        fit_intercept: bool = True,
    ) -> None:
        self.tmin = tmin
        self.tmax = tmax
        self.sfreq = sfreq
        self.samples_per_decade = samples_per_decade
        self.alphas = alphas
        self.cv = cv
        self.tail = tail
        self.fit_intercept = fit_intercept

    def _check_parameters(self) -> None:
        check_choice("tail", self.tail, ("published", "full"))
        if isinstance(self.cv, str) or not (
            hasattr(self.cv, "split") or isinstance(self.cv, Iterable)
        ):
            check_count("cv, unless it gives splits,", self.cv, at_least=2)

    def _can_continue(self) -> bool:
        return False

    def _splits(
        self, weights: Steps
    ) -> tuple[list[Steps], list[tuple[list[int], int]]]:
        """Return masks of samples, and each split's training masks and test mask."""
        n_times = weights.n_times
        if isinstance(self.cv, Integral):
            n_folds, n_kept = int(self.cv), int(weights.nonzero().total())
            if n_folds > n_kept:
                raise ValueError(
                    f"cv={n_folds} needs more than {n_kept} samples. Lower it."
                )
            folds = range(n_folds)
            splits = [([j for j in folds if j != k], k) for k in folds]
            return contiguous_folds(weights, n_folds), splits
        is_splitter = hasattr(self.cv, "split")
        given = self.cv.split(np.empty((n_times, 0))) if is_splitter else self.cv
        masks = [_mask(indices, n_times) for split in given for indices in split]
        if not masks:
            raise ValueError(
                "cv gave no splits. Give a number, or a list of (train, test)."
            )
        return masks, [([k], k + 1) for k in range(0, len(masks), 2)]

    def _pose(self, recording: FitData, windows: list[Window]) -> Problem:
        self._choose(recording, windows)
        basis = LinLogRRCBasis(self.samples_per_decade_, tail=self.tail)
        terms, self.basis_ = make_terms(windows, basis, self.alpha_)
        return Problem(terms, self.fit_intercept)

    def _choose(self, recording: FitData, windows: list[Window]) -> None:
        densities = _grid("samples_per_decade", self.samples_per_decade, above=0)
        alphas = _grid("alphas", self.alphas, at_least=0)

        def terms_at(density: float, tail: str) -> Terms:
            return make_terms(windows, LinLogRRCBasis(density, tail=tail))[0]

        finest = terms_at(max(densities), "full")
        window = finest.window
        check_size(
            n_lags=window.n_lags,
            n_responses=len(windows),
            n_components=finest.n_components,
            n_channels=recording.n_channels,
        )
        masks, splits = self._splits(recording.weights)
        folds = [
            NormalEquations(
                accumulate(recording.reweighted(mask), window), False, finest.mask
            )
            for mask in masks
        ]
        power = variances(recording) / recording.weights.total()
        scorers, channels = _whitened_scores(
            Problem(finest, self.fit_intercept),
            recording,
            [masks[test] for _, test in splits],
        )
        scores, whitened = np.zeros((2, len(densities), len(alphas), len(splits)))
        for i, density in enumerate(densities):
            terms = terms_at(density, self.tail)
            assert terms.space is not None
            parts = [Projected.of(fold, terms.space) for fold in folds]
            for k, (train, test) in enumerate(splits):
                pooled = reduce(add, (parts[j] for j in train))
                coefs = pooled.solutions(alphas, self.fit_intercept)
                gains = parts[test].explained(coefs, self.fit_intercept)
                total = power * parts[test].weights.sum()
                scores[i, :, k] = np.mean(gains / np.where(total > 0, total, np.inf), 1)
                if scorer := scorers[k]:
                    shape = len(alphas), len(channels), len(terms), -1
                    responses = terms.expand(coefs[:, channels].reshape(shape))
                    whitened[i, :, k] = scorer.gains(responses)
        # Among scores equal but for rounding, take the first of the grid.
        means = whitened.mean(axis=2)
        best = np.argwhere(means >= means.max() - 1e-12 * np.abs(means).max())[0]
        self.samples_per_decade_, self.alpha_ = densities[best[0]], alphas[best[1]]
        self.cv_scores_, self.whitened_scores_ = scores, whitened


def _whitened_scores(
    problem: Problem, recording: FitData, masks: list[Steps]
) -> tuple[list[Score | None], IntArray]:
    """Return the score of each fold that holds a response, and the channels scored."""
    if (pilot := Pilot.of(problem, recording)) is None:
        return [None] * len(masks), np.arange(0)
    pilot = pilot.clearest(problem.terms)
    every = (pilot.passes(recording, mask) for mask in masks)
    scores = [Score(Fold.of(p, pilot), problem.terms) if p else None for p in every]
    return scores, pilot.channels
