"""The assessment of a fitted regressor."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ..core.assess.examination import errors_so_far, examine
from ..core.assess.residuals import check_same_data
from ..core.checks import check_count
from ..core.data.recording import FitData
from ..core.exceptions import IllConditionedWarning, NoEventsError, Notice, SkaepWarning
from ..core.fit.cross_validation import contiguous_folds
from ..core.fit.result import FitResult, fit_whole
from ..core.threads import own_threads
from ..core.types import FloatArray
from ..core.wording import setting, worded
from ..estimators.base import Deconvolver
from ..estimators.inputs import check_channels, check_recording
from .explanations import explain
from .quality import Quality


def assess(
    model: Deconvolver,
    X: Any = None,
    y: ArrayLike | None = None,
    sample_weight: Any = None,
    runs: Any = None,
    *,
    replicates: int = 0,
) -> Quality:
    """Estimate the error of fitted responses, and check that the model fits.

    The error comes from the residual's own spectrum, so it allows for coloured noise,
    bursts and overlapping sweeps.

    Parameters
    ----------
    model : regressor
        Any of skaep's regressors, fitted.
    X, y, sample_weight, runs
        The data that the model was fitted to; after `partial_fit`, all of them. Other
        data are refused. Leave them out after `partial_fit`, or a fit with noise
        weights, for the errors so far without the checks for misfit, drift and hum.
    replicates : int, default=0
        Also refit on this many consecutive parts of the recording: 2 for halves.

    Returns
    -------
    quality : Quality
        Standard errors, p-values, SNR and residual noise.

    Warns
    -----
    MisfitWarning
        If the residual holds stimulus-locked activity beyond the window or outside
        the basis: the responses are then biased by more than ``std`` says. Or if drift
        or mains hum has gone into them, which ``std`` allows for.
    IllConditionedWarning
        If the fit gave one, since the errors then cannot be trusted.

    Examples
    --------
    >>> from skaep import SubspaceConstrainedLS, assess, simulate
    >>> sim = simulate.recording(60, 2000, random_state=0)
    >>> model = SubspaceConstrainedLS(0, 0.4, 2000).fit(sim.X, sim.y)
    >>> quality = assess(model, sim.X, sim.y, replicates=2)
    >>> quality.std.shape, quality.replicates.shape
    ((1, 1, 801), (2, 1, 1, 801))
    """
    if not isinstance(model, Deconvolver):
        raise TypeError(
            f"model must be one of skaep's regressors, got {type(model).__name__}. For "
            "a pipeline or a search, give its last step or its best_estimator_."
        )
    check_is_fitted(model)
    recording = None
    if any(given is not None for given in (X, y, sample_weight, runs)):
        if X is None:
            raise ValueError("X is None. Give X and y as to fit, or no data at all.")
        recording, _ = check_recording(model, X, y, sample_weight, runs, reset=False)
        check_channels(recording, model.coef_)
        with own_threads():
            problem = model.result_.problem
            check_same_data(model.result_, problem.with_a_column_each(recording))
    return assess_result(model.result_, recording, replicates=replicates)


def assess_result(
    result: FitResult, recording: FitData | None, *, replicates: int = 0
) -> Quality:
    """Do as `assess`, on a recording that is read in blocks."""
    if replicates != 0:
        check_count("replicates, unless 0,", replicates, at_least=2)
        if recording is None:
            raise ValueError(f"replicates={replicates} needs the data: give X and y.")
    with own_threads():
        if recording is None:
            errors, faults = errors_so_far(result), None
        else:
            result.problem.check_size(recording, with_noise=True)
            errors, faults = examine(
                result, result.problem.with_a_column_each(recording)
            )
        if errors is None:
            raise ValueError(
                "The model has kept nothing of the noise: it has seen no good samples, "
                "or began with fit and not partial_fit. Use assess(model, X, y)."
            )
        parts = (
            _replicate(result, recording, replicates)
            if recording and replicates
            else None
        )
    has_basis = result.problem.terms.space is not None
    problems: list[SkaepWarning] = []
    if faults:
        problems += explain(faults, errors, has_basis=has_basis)
    if result.is_fragile:
        problems.append(
            IllConditionedWarning(
                "Errors and p-values are unreliable, as the design is ill-conditioned.",
                f"Follow the fit's warning, or set {setting('alpha')} above 0.",
            )
        )
    for problem in problems:
        warnings.warn(problem, stacklevel=3)
    return Quality(
        result.response,
        errors,
        has_basis=has_basis,
        replicates=parts,
        warnings=[Notice.of(problem) for problem in problems],
    )


def _replicate(result: FitResult, recording: FitData, count: int) -> FloatArray:
    """Refit on consecutive parts. A response with no events in a part is NaN there."""
    out = np.full((count, *result.response.shape), np.nan)
    folds = contiguous_folds(recording.weights, count)
    for replicate, part in zip(out, folds, strict=True):
        try:
            refit = fit_whole(result.problem.emptied(), recording.reweighted(part))
        except NoEventsError:
            continue
        seen = refit.problem.equations.energy > 0
        replicate[:, seen] = refit.response[:, seen]
        if refit.diagnosis and seen.all() and not result.is_fragile:
            cause = (
                f"In a part of the recording, for a replicate: {refit.diagnosis.cause}"
            )
            remedy = worded(
                "Ask for fewer replicates.",
                command="Ignore the replicates, which are the plots' thin lines.",
            )
            warnings.warn(IllConditionedWarning(cause, remedy), stacklevel=4)
    return out
