"""What all the regressors share. Each says which problem it solves, and no more."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ..core.data.recording import FitData, explained_variance, predict
from ..core.fit.problem import Problem
from ..core.fit.result import FitResult, fit_next, fit_whole
from ..core.fit.state import pack, unpack
from ..core.threads import own_threads
from ..core.types import FloatArray
from ..core.window import Window
from .inputs import check_channels, check_recording, check_runs, check_stimulus
from .released import migrate
from .terms import column_windows


class Deconvolver(MultiOutputMixin, RegressorMixin, BaseEstimator, ABC):
    """A model of the EEG as the stimulus convolved with responses, plus offsets."""

    tmin: Any
    tmax: Any
    sfreq: float
    fit_intercept: bool
    result_: FitResult

    @abstractmethod
    def _check_parameters(self) -> None:
        """Refuse bad parameters, before any data are read."""

    @abstractmethod
    def _pose(self, recording: FitData, windows: list[Window]) -> Problem:
        """Set ``basis_``, and return the problem to solve, as yet without samples."""

    def _given_basis(self) -> Any:
        """Return the basis to solve in, or None if every lag is free."""
        return None

    def _can_continue(self) -> bool:
        """Tell whether the problem can be posed from the first chunk alone."""
        return True

    def set_params(self, **params: Any) -> Self:
        """Set parameters, including those of a default basis.

        Parameters
        ----------
        **params : dict
            As in scikit-learn, such as ``basis__samples_per_decade=20``.

        Returns
        -------
        self : object
            The model.
        """
        nested = [key for key in params if key.startswith("basis__")]
        if nested and params.get("basis", getattr(self, "basis", ...)) is None:
            params["basis"] = clone(self).set_params(basis=None)._given_basis()
            if params["basis"] is None:
                raise ValueError(
                    f"{nested[0]} needs a basis, and {type(self).__name__} has none by "
                    "default. Give it basis=LinLogRRCBasis()."
                )
        return super().set_params(**params)  # type: ignore[no-any-return]

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "result_" in state:
            state["result_"] = pack(state["result_"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_accumulator" in state:
            state = migrate(state)
        elif "result_" in state:
            state = {**state, "result_": unpack(state["result_"])}
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    @contextmanager
    def _updating(self) -> Iterator[None]:
        """Run a fit, and put the model back as it was if that fails."""
        before = dict(vars(self))
        try:
            with own_threads():
                yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: Any = None, runs: Any = None
    ) -> Self:
        """Estimate the responses.

        Parameters
        ----------
        X : sparse or dense array of shape (n_times, n_features)
            The stimulus: 1 at each onset, amplitudes, or a continuous regressor.
        y : array of shape (n_times,) or (n_times, n_channels)
            The EEG, in any unit. The responses come back in the same one.
        sample_weight : array of shape (n_times,), optional
            Weight 0 drops a sample, which may then hold NaN. The events around it
            are still modelled.
        runs : array of shape (n_times,), optional
            A label for each sample. No response crosses a change of label, and each
            run gets its own offset.

        Returns
        -------
        self : object
            The fitted model.
        """
        with self._updating():
            recording, self._y_ndim = check_recording(
                self, X, y, sample_weight, runs, reset=True
            )
            self._fit(recording)
        return self

    def fit_recording(self, recording: FitData, *, for_errors: bool = False) -> Self:
        """Fit to a recording that is read in blocks, as `deconvolve` does.

        With ``for_errors``, one that is too large to be assessed is refused at once.
        """
        with self._updating():
            self.__dict__.pop("feature_names_in_", None)
            self.n_features_in_, self._y_ndim = recording.stimulus.n_features, 2
            self._fit(recording, for_errors)
        return self

    @available_if(lambda self: self._can_continue())
    def partial_fit(
        self, X: Any, y: ArrayLike, sample_weight: Any = None, runs: Any = None
    ) -> Self:
        """Continue the recording with the samples that come next.

        After any split the result equals `fit` on the whole; with noise weights it is
        close to that. Chunks may be shorter than the window, or hold no events. Each
        call solves anew, and warns while the samples so far do not determine the
        responses. ``assess(model)`` gives the errors so far.

        Parameters
        ----------
        X : sparse or dense array of shape (n_times, n_features)
            The stimulus during this chunk.
        y : array of shape (n_times,) or (n_times, n_channels)
            The EEG of this chunk.
        sample_weight : array of shape (n_times,), optional
            As in `fit`.
        runs : array of shape (n_times,), optional
            As in `fit`. Without labels the chunk continues the present run.

        Returns
        -------
        self : object
            The updated model.
        """
        first = not self.__sklearn_is_fitted__()
        with self._updating():
            recording, self._y_ndim = check_recording(
                self, X, y, sample_weight, runs, reset=first
            )
            earlier = None if first else self.result_
            windows = self._windows(recording.stimulus.n_features)
            problem = self._pose(recording, windows)
            if earlier:
                check_channels(recording, earlier.coef)
                problem = _continuation(problem, earlier)
            self._store(fit_next(problem, recording, earlier), stacklevel=3)
        return self

    def _windows(self, n_columns: int | None = None) -> list[Window]:
        """Check the parameters, and return the window of each column."""
        windows = column_windows(self.tmin, self.tmax, self.sfreq, n_columns)
        self._check_parameters()
        return windows

    def _fit(self, recording: FitData, for_errors: bool = False) -> None:
        windows = self._windows(recording.stimulus.n_features)
        Window.spanning(windows).check_fits(recording.n_times)
        if not recording.weights.values.any():
            raise ValueError(
                "Every sample_weight is zero, so nothing is left to fit. Give at least "
                "one sample a non-zero weight."
            )
        if recording.stimulus.is_empty:
            raise ValueError(
                "X has no events: it is zero throughout. Put a 1 at each onset, for "
                "instance with events_to_stimulus."
            )
        problem = self._pose(recording, windows)
        problem.check_size(recording, with_noise=for_errors)
        self._store(fit_whole(problem, recording, for_errors=for_errors), stacklevel=4)

    def _store(self, result: FitResult, stacklevel: int) -> None:
        if result.diagnosis:
            warnings.warn(result.diagnosis, stacklevel=stacklevel)
        self.result_, self.times_ = result, result.problem.terms.window.times
        self.coef_, self.response_ = result.coef.copy(), result.response.copy()
        self.intercept_, self.run_intercepts_ = map(np.copy, result.intercepts)

    def predict(self, X: Any, runs: Any = None) -> FloatArray:
        """Predict the EEG that a stimulus evokes.

        Parameters
        ----------
        X : sparse or dense array of shape (n_times, n_features)
            The stimulus.
        runs : array of shape (n_times,), optional
            Run labels. A label not seen in `fit` takes ``intercept_`` as its offset.

        Returns
        -------
        y : ndarray of shape (n_times,) or (n_times, n_channels)
            Shaped like the ``y`` that was fitted.
        """
        check_is_fitted(self)
        X = check_stimulus(self, X)
        recording = FitData.without_eeg(X, runs=check_runs(runs, X.shape[0]))
        problem = self.result_.problem
        offsets = self.result_.offsets(recording.run_steps)
        recording = problem.with_a_column_each(recording)
        with own_threads():
            y = predict(recording, problem.terms.window, self.response_, offsets)
        return y[:, 0] if self._y_ndim == 1 else y

    def score(
        self, X: Any, y: ArrayLike, sample_weight: Any = None, runs: Any = None
    ) -> float:
        """Return the weighted R² of the prediction, averaged over channels.

        Evoked responses are far below the background, so good scores are small.

        Parameters
        ----------
        X, y, sample_weight, runs
            As in `fit`. With ``runs``, each run's own offset is removed first.

        Returns
        -------
        score : float
            1 for a perfect prediction, 0 for none.
        """
        check_is_fitted(self)
        recording, _ = check_recording(self, X, y, sample_weight, runs, reset=False)
        check_channels(recording, self.coef_)
        if not recording.weights.values.any():
            raise ValueError(
                "Every sample_weight is zero, so nothing is left to score."
            )
        problem = self.result_.problem
        offset = self.intercept_ if runs is None else None
        recording, window = problem.with_a_column_each(recording), problem.terms.window
        with own_threads():
            scores = explained_variance(recording, window, self.response_, offset)
        return float(scores.mean())


def _continuation(problem: Problem, earlier: FitResult) -> Problem:
    """Refuse parameters that do not suit the sums so far."""
    before, terms = earlier.problem, problem.terms
    same_terms = np.array_equal(terms.alpha, before.terms.alpha) and all(
        new.basis is old.basis
        or bool(
            new.basis
            and old.basis
            and np.array_equal(new.basis.components, old.basis.components)
        )
        for new, old in zip(terms.each, before.terms.each, strict=True)
    )
    limits = [p.classes and p.classes.limits.tolist() for p in (problem, before)]
    changes = {
        "isi_bins": limits[0] != limits[1],
        "tmin, tmax, sfreq or noise": problem.noise != before.noise
        or [t.window for t in terms.each] != [t.window for t in before.terms.each],
        # Noise weights keep the solution of earlier samples, and not their sums.
        "basis, alpha or fit_intercept": problem.noise != "white"
        and not (same_terms and problem.fit_intercept == before.fit_intercept),
        "skaep's noise weights": problem.noise != "white" and earlier.stream is None,
    }
    for what, changed in changes.items():
        if changed:
            raise ValueError(
                f"{what} changed since the last fit, so the recording cannot be "
                "continued. Start again with clone(model)."
            )
    # What is summed within a basis is kept for as long as that very object is.
    return replace(problem, terms=before.terms) if same_terms else problem
