"""A classifier of single trials that needs no tuning."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ..core.limits import MAX_COMPONENTS, MAX_RESPONSES
from ..core.threads import own_threads
from ..core.trials.matched_filter import MatchedFilter, fit_matched_filter
from ..core.trials.trial_noise import Whitener
from ..core.types import FloatArray
from .epochs import GivenEpochs


class MatchedFilterClassifier(ClassifierMixin, BaseEstimator):
    """Tell trials apart by how well they match each class's denoised mean.

    It whitens the trials, and keeps of each class's mean the parts that stand out of
    their error. A loud trial counts for less in training, and gets probabilities nearer
    the classes' shares. There is nothing to tune or to scale: the unit of each channel
    is immaterial. The probabilities are calibrated on folds of the training trials.

    It takes ordinary epochs, but does best on ``single_trials(..., whiten=True)``.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    patterns_ : ndarray of shape (n_classes, ...), or (1, ...) for two classes
        What the classifier looks for, in the shape and unit of a trial: each class's
        denoised mean less that of all trials, or the second class's less the first's.
        These are activation patterns, and not weights, so they read as waveforms.

    See Also
    --------
    single_trials : Trials without their neighbours' responses.
    viz.plot_patterns : Draws ``patterns_``.

    Notes
    -----
    Only what is locked in phase to the sound counts, and not a change of power. Give
    trials in the order of their recording, so that the folds of the calibration do not
    share noise. A trial may have up to 5,000 columns.

    Examples
    --------
    >>> import numpy as np, skaep
    >>> labels = np.arange(200) % 2
    >>> wave = 1e-6 * np.hanning(50)
    >>> noise = np.random.default_rng(0).normal(0, 1e-6, (200, 2, 50))
    >>> trials = noise + labels[:, None, None] * wave
    >>> classifier = skaep.MatchedFilterClassifier().fit(trials[:150], labels[:150])
    >>> classifier.score(trials[150:], labels[150:]) > 0.95, classifier.patterns_.shape
    (True, (1, 2, 50))
    """

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Learn the noise, the classes' templates and the calibration.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_columns) or (n_trials, n_columns)
            Samples or coefficients, in any unit. Of Epochs, the good data channels.
        y : array of shape (n_trials,)
            The class of each trial.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        epochs = GivenEpochs.of(X, picks="data")
        X, y = validate_data(
            self, epochs.data if epochs else X, y, dtype=np.float64, allow_nd=True
        )
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        _check_size(X, classes)
        with own_threads():
            whitener, filters, templates = fit_matched_filter(_as_trials(X), labels)
        # Plain tuples, so that a pickle names no private class.
        self._whitener, self._filters = whitener[:], filters[:]
        self._epochs = epochs.layout if epochs else None
        patterns = np.diff(templates, axis=0) if len(classes) == 2 else templates
        self.classes_, self.patterns_ = classes, patterns.reshape(-1, *X.shape[1:])
        return self

    def decision_function(self, X: Any) -> FloatArray:
        """Return the log odds of the classes.

        Parameters
        ----------
        X : array of shape (n_trials, ...)
            Trials like those in `fit`.

        Returns
        -------
        scores : ndarray of shape (n_trials,) or (n_trials, n_classes)
            For two classes, the log odds of the second.
        """
        scores = self._log_odds(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_proba(self, X: Any) -> FloatArray:
        """Return each class's probability, if classes are as common as in training.

        Parameters
        ----------
        X : array of shape (n_trials, ...)
            Trials like those in `fit`.

        Returns
        -------
        probabilities : ndarray of shape (n_trials, n_classes)
            In the order of ``classes_``.
        """
        return special.softmax(self._log_odds(X), axis=1)

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the likeliest class, which in strong noise is often the commonest.

        Parameters
        ----------
        X : array of shape (n_trials, ...)
            Trials like those in `fit`.

        Returns
        -------
        labels : ndarray of shape (n_trials,)
            From ``classes_``.
        """
        best = self._log_odds(X).argmax(axis=1)
        return self.classes_[best]

    def _log_odds(self, X: Any) -> FloatArray:
        check_is_fitted(self, "classes_")
        if epochs := GivenEpochs.of(X, picks="data"):
            epochs.check_like(self._epochs)
            X = epochs.data
        X = validate_data(self, X, dtype=np.float64, allow_nd=True, reset=False)
        if X.shape[1:] != self.patterns_.shape[1:]:
            raise ValueError(
                f"Each trial has shape {X.shape[1:]}, but those given to fit had "
                f"{self.patterns_.shape[1:]}. Use the same channels and window."
            )
        whitener = Whitener(*self._whitener)
        with own_threads():
            whitened = whitener.whiten(_as_trials(X))
            weights = whitener.weights(whitened)
            return MatchedFilter(*self._filters).log_odds(whitened, weights)


def _as_trials(X: FloatArray) -> FloatArray:
    """Count all the axes between the first and the last as channels."""
    return X.reshape(len(X), -1, X.shape[-1])


def _check_size(X: FloatArray, classes: NDArray[Any]) -> None:
    if len(classes) == 1:
        raise ValueError(
            f"y holds one class, {classes.tolist()[0]!r}. Give trials of two or more."
        )
    if len(classes) > MAX_RESPONSES:
        raise ValueError(
            f"y holds {len(classes):,} classes, past the limit of {MAX_RESPONSES:,}. "
            "Give each trial's type, such as epochs.events[:, 2]."
        )
    if max(_as_trials(X).shape[1:]) > MAX_COMPONENTS:
        raise ValueError(
            f"Each trial has shape {X.shape[1:]}, past the limit of {MAX_COMPONENTS:,} "
            "channels or columns. Keep the channels on an axis of their own, and "
            "shorten long trials with a LinLogRRCBasis."
        )
