"""The solution of a problem, with all that its errors need."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..basis.terms import Terms
from ..basis.tones import Tones
from ..data.recording import FitData
from ..data.steps import Steps
from ..exceptions import IllConditionedWarning, NoEventsError
from ..noise.reweighting import LastPass, WeightedFit, reweight
from ..solve.conditioning import diagnose
from ..solve.irsa import Iterate, iterate
from ..solve.solvers import solve
from ..types import FloatArray
from ..wording import setting
from .problem import Problem
from .stream import Backlog, Stream, weighted_passes


@dataclass(frozen=True)
class FitResult:
    """Coefficients, and the problem, penalty and noise model that gave them."""

    problem: Problem
    coef: FloatArray  # (n_channels, n_responses, n_components)
    is_fragile: bool
    iterate: Iterate | None = None  # IRSA's step size and convergence
    weighted: WeightedFit | None = None
    stream: Stream | None = None  # lets chunks follow, and gives errors without EEG
    diagnosis: IllConditionedWarning | None = field(default=None, repr=False)
    last_pass: LastPass | None = field(default=None, repr=False)

    @cached_property
    def response(self) -> FloatArray:
        """The responses, ``(n_channels, n_responses, n_lags)``."""
        return self.problem.terms.expand(self.coef)

    @cached_property
    def intercepts(self) -> tuple[FloatArray, FloatArray]:
        """The mean offset of each channel, and each run's."""
        return self.problem.equations.intercepts(self.response)

    def with_tones(self, tones: Tones) -> FitResult:
        """Return a fit of every lag, whose errors are to be kept at some tones too."""
        if not tones:
            return self
        terms = Terms([replace(term, tones=tones) for term in self.problem.terms.each])
        return replace(self, problem=replace(self.problem, terms=terms))

    def offsets(self, runs: Steps) -> FloatArray:
        """Return the offset of each run by its label: the mean one for a new label."""
        seen, (mean, each) = self.problem.equations.sums.runs, self.intercepts
        labels = list(runs.values)
        if labels == [run.label for run in seen]:
            return each
        offsets = np.tile(mean, (len(labels), 1))
        for offset, label in zip(offsets, labels, strict=True):
            weights = [run.weight * (run.label == label) for run in seen]
            if any(weights):
                offset[:] = np.average(each, axis=0, weights=weights)
        return offsets


def fit_whole(
    problem: Problem, recording: FitData, *, for_errors: bool = False
) -> FitResult:
    """Solve a problem that has no samples yet for a whole recording.

    With ``for_errors``, the result may hold on to its last pass, for the assessment.
    """
    problem, recording = problem.extended(recording)
    problem = problem.suited_to(recording)
    if not problem.equations.energy.any():
        raise NoEventsError(
            "X has no events whose window reaches a sample of non-zero weight. "
            "Check sample_weight, and that tmin and tmax are in seconds."
        )
    result = _solve_plain(problem)
    if problem.noise == "white" or not (passes := weighted_passes(recording, problem)):
        return result
    start, last_pass = passes.start(result.coef), None
    if for_errors and recording.is_loaded and not problem.terms.alpha.any():
        last_pass = LastPass.room_for(passes, len(start))
    fit = reweight(passes, start, problem.rounding, last_pass=last_pass)
    stream = Stream.after(recording, passes.terms.window, fit)
    return _with_weights(replace(result, stream=stream, last_pass=last_pass), fit)


def fit_next(problem: Problem, chunk: FitData, earlier: FitResult | None) -> FitResult:
    """Solve a problem for the samples of an earlier result and those that come next."""
    if earlier:
        problem = problem.continuing(earlier.problem)
    last_label = problem.last_label
    problem, chunk = problem.extended(chunk)
    if earlier is None:
        problem = problem.suited_to(chunk)
    result = _solve_plain(problem)
    if earlier is None:
        stream = Stream(Backlog.of(chunk))
    elif earlier.stream is None:  # a plain fit to a whole recording keeps no residual
        return result
    else:
        backlog = earlier.stream.backlog.followed_by(chunk, last_label)
        stream = replace(earlier.stream, backlog=backlog)
    stream = stream.settled(problem, result.coef, result.is_fragile)
    result = replace(result, stream=stream)
    if problem.noise != "white" and (fit := stream.weighted_fit(problem, result.coef)):
        return _with_weights(result, fit)
    return result


def _solve_plain(problem: Problem) -> FitResult:
    terms, equations, settings = problem.terms, problem.equations, problem.iteration
    reached = None
    if settings is None:
        solution = solve(equations, terms.space, terms.alpha, terms.latency_penalty)
    else:
        solution = reached = iterate(
            equations, terms.space, settings.step, settings.max_iter, settings.tol
        )
    coef = solution.coef if terms.used is None else solution.coef * terms.used
    diagnosis = diagnose(equations, solution.inflation, terms.window.sfreq)
    return FitResult(problem, coef, bool(diagnosis), reached, diagnosis=diagnosis)


def _with_weights(plain: FitResult, fit: WeightedFit) -> FitResult:
    """Put a weighted fit in the place of the plain one that it started from."""
    result = replace(plain, coef=plain.problem.guarded.crop(fit.coef), weighted=fit)
    if fit.has_converged or plain.is_fragile:
        return result
    diagnosis = IllConditionedWarning(
        "The noise-weighted fit did not converge, and stopped at its best step so far.",
        f"Shorten the window, record for longer, or use {setting('noise', 'white')}.",
    )
    return replace(result, is_fragile=True, diagnosis=diagnosis)
