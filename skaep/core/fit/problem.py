"""What is to be solved: the terms, the noise model, and the sums of the data so far."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from ..basis.guards import Guarded, guard_lengths
from ..basis.subspace import SAMPLES_PER_DECADE, compress_axis
from ..basis.terms import Terms
from ..data.intervals import IntervalClasses, steady_interval
from ..data.recording import FitData
from ..limits import check_size
from ..normal.accumulation import Accumulator
from ..normal.equations import SMALL, Folded, NormalEquations
from ..types import BoolArray, FloatArray

# Unrelated columns correlate far less, and a sound's envelope with its rectified
# waveform over twice as much.
_ALIKE_CORRELATION = 0.25
_ROUNDING = 1e-10  # of the EEG's offset: what rounding may leave of it in a response


@dataclass(frozen=True)
class Iteration:
    """The settings of IRSA. A step of None is automatic."""

    step: float | None
    max_iter: int
    tol: float


@dataclass(frozen=True)
class Problem:
    """A model, and the sums of the samples that it has seen."""

    terms: Terms
    fit_intercept: bool
    noise: str = "white"
    iteration: Iteration | None = None  # None solves directly
    classes: IntervalClasses | None = None  # if a column's events are split
    accumulator: Accumulator | None = None
    folded: Folded | None = field(default=None, repr=False)
    # Of noise weights: each term's guard lags, and which channels share their weights.
    guards: list[tuple[int, int]] | None = None
    kinds: tuple[int, ...] | None = None

    @cached_property
    def guarded(self) -> Guarded:
        """The terms with their guard lags, if they have any."""
        is_small = len(self.terms) * self.terms.window.n_lags <= SMALL
        return Guarded(self.terms, self.guards, formed=is_small)

    def suited_to(self, recording: FitData) -> Problem:
        """Return the problem with what noise weights take from its first samples."""
        if self.noise == "white":
            return self
        period, kinds = steady_interval(recording.stimulus), None
        windows = [term.window for term in self.terms.each]
        guards = [
            guard_lengths(own, period, recording.is_filtered, [*compress(windows, row)])
            for own, row in zip(windows, self._are_alike(), strict=True)
        ]
        if self.noise == "shared":
            kinds = recording.kinds or (0,) * recording.n_channels
        return replace(self, guards=guards, kinds=kinds)

    def _are_alike(self) -> BoolArray:
        """Mark the pairs of columns that rise and fall together, as from one sound."""
        assert self.accumulator is not None
        sums = self.accumulator.open_sums
        products = sums.correlation[..., 0].copy()
        for run in sums.runs:
            totals = run.columns.mean(axis=1)
            products -= np.outer(totals, totals) / (run.weight or np.inf)
        powers = np.diag(products)
        return products**2 > _ALIKE_CORRELATION**2 * np.outer(powers, powers)

    @cached_property
    def equations(self) -> NormalEquations:
        """The normal equations of a recording that ends here."""
        assert self.accumulator is not None
        return NormalEquations(
            self.accumulator.sums(), self.fit_intercept, self.terms.mask, self.folded
        )

    @property
    def rounding(self) -> FloatArray:
        """The size of each response that rounding the EEG's offset could fake."""
        runs = [run for run in self.equations.sums.runs if run.weight]
        offset = np.max([np.abs(run.eeg) / run.weight for run in runs], axis=0)
        size = np.sqrt(self.equations.energy / sum(run.weight for run in runs))
        return _ROUNDING * offset[:, None] / np.where(size > 0, size, 1)

    @property
    def last_label(self) -> Any:
        """The label of the run that the next samples may continue."""
        return self.accumulator and self.accumulator.open_sums.runs[-1].label

    def emptied(self) -> Problem:
        """Return the same model, before any samples."""
        classes = self.classes and replace(self.classes, recent=None)
        return replace(self, classes=classes, accumulator=None, folded=None)

    def continuing(self, earlier: Problem) -> Problem:
        """Return this model with the samples of an earlier one."""
        assert earlier.accumulator is not None
        # The changes at the present end go away once the run goes on.
        n_lasting = len(earlier.accumulator.open_sums.changes)
        return replace(
            self,
            classes=earlier.classes,
            guards=earlier.guards,
            kinds=earlier.kinds,
            accumulator=earlier.accumulator,
            folded=earlier.equations.folding(self.terms.space, n_lasting),
        )

    def with_a_column_each(self, recording: FitData) -> FitData:
        """Return a recording with one column of the stimulus for each term."""
        return self.classes.split(recording) if self.classes else recording

    def check_size(self, recording: FitData, *, with_noise: bool) -> None:
        """Refuse a recording on which the fit or its noise model is too large."""
        terms, n_lags = self.terms, self.terms.window.n_lags
        n_components = terms.n_components
        if terms.space is None:
            # The errors of many free lags are kept on the default basis.
            n_sides = 2 if terms.window.first_lag < 0 else 1
            default = n_sides * compress_axis(n_lags, SAMPLES_PER_DECADE)
            n_components = min(n_lags, int(default)) if with_noise else 1
        check_size(
            n_lags=n_lags,
            n_responses=len(terms),
            n_components=n_components,
            n_channels=recording.n_channels,
            n_runs=len(recording.run_steps.starts),
            with_noise=with_noise,
        )

    def extended(self, recording: FitData) -> tuple[Problem, FitData]:
        """Add the samples that come next. Also return them with a column each."""
        terms, classes = self.terms, self.classes
        self.check_size(recording, with_noise=self.noise != "white")
        if classes:
            recording, classes = classes.split_next(recording, self.last_label)
        so_far = self.accumulator or Accumulator.empty(
            terms.window, len(terms), recording.n_channels
        )
        accumulator = so_far.extended(recording)
        return replace(self, classes=classes, accumulator=accumulator), recording
