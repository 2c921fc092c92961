"""Checks of the arrays that regressors take."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from ..core.data.recording import FitData
from ..core.data.steps import Steps

_FLOATS = [np.float64, np.float32]


def check_stimulus(
    estimator: BaseEstimator | None, X: Any, *, reset: bool = False
) -> Any:
    """Return ``X`` as finite floats, uncopied, and match it to an estimator."""
    if getattr(X, "ndim", 2) == 1:
        raise ValueError(
            f"X has shape {X.shape}, but must be (n_times, n_features). Reshape your "
            "data with X[:, None], or build it from onsets with events_to_stimulus."
        )
    options = {"accept_sparse": ["csc", "csr", "coo"], "dtype": _FLOATS}
    if estimator is None:
        return check_array(X, input_name="X", **options)
    return validate_data(estimator, X, reset=reset, **options)


def check_input_features(estimator: Any, input_features: Any) -> list[str]:
    """Return a fitted transformer's input names, checking any that are given."""
    check_is_fitted(estimator)
    count = estimator.n_features_in_
    fitted = getattr(estimator, "feature_names_in_", None)
    if input_features is None:
        return [f"x{k}" for k in range(count)] if fitted is None else list(fitted)
    if fitted is not None and not np.array_equal(fitted, input_features):
        raise ValueError("input_features is not equal to feature_names_in_.")
    if len(input_features) != count:
        raise ValueError(
            "input_features should have length equal to the number of features "
            f"({count}), got {len(input_features)}."
        )
    return list(input_features)


def _per_sample(name: str, values: Any, n_times: int) -> Any:
    if values.shape != (n_times,):
        raise ValueError(
            f"{name} has shape {values.shape}, but needs one value for each of the "
            f"{n_times} samples: shape ({n_times},)."
        )
    return values


def _check_weights(sample_weight: Any, n_times: int) -> Steps:
    """Return the weights as steps, refusing negative and non-finite ones."""
    if sample_weight is None:
        return Steps.constant(1.0, n_times)
    given = np.asarray(sample_weight)
    if given.ndim == 0:
        steps = Steps.constant(given, n_times)
    else:
        steps = Steps.from_array(_per_sample("sample_weight", given, n_times))
    values = steps.values.astype(float)
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        raise ValueError(
            f"sample_weight is {values[bad][0]} at sample {steps.starts[bad][0]}. "
            "Weights must be finite and not negative; 0 drops a sample."
        )
    return Steps(steps.starts, values, n_times)


def check_runs(runs: Any, n_times: int) -> Steps | None:
    """Return run labels as steps."""
    if runs is None:
        return None
    steps = Steps.from_array(_per_sample("runs", np.asarray(runs), n_times))
    missing = steps.values != steps.values
    if missing.any():
        raise ValueError(
            f"runs is NaN at sample {steps.starts[missing][0]}. Label every sample, "
            "and drop unwanted ones with sample_weight=0."
        )
    return steps


def check_recording(
    estimator: BaseEstimator,
    X: Any,
    y: Any,
    sample_weight: Any,
    runs: Any,
    *,
    reset: bool,
) -> tuple[FitData, int]:
    """Return the arrays as a recording, and the number of dimensions of ``y``."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y "
            "is None. Give the EEG as y, (n_times,) or (n_times, n_channels)."
        )
    if np.ma.is_masked(y):
        raise ValueError(
            "y is a masked array, whose mask would be ignored. Give y.data, with "
            "sample_weight=0 on the masked samples."
        )
    X = check_stimulus(estimator, X, reset=reset)
    # Finiteness is checked while summing, which saves a pass over the EEG.
    y = check_array(
        y.toarray() if sparse.issparse(y) else y,
        ensure_2d=False,
        dtype=_FLOATS,
        ensure_all_finite=False,
        input_name="y",
    )
    n_times = X.shape[0]
    if len(y) != n_times:
        raise ValueError(
            f"X has shape {X.shape} and y has shape {y.shape}: inconsistent numbers of "
            "samples. Time must be the first axis of both; if y is (n_channels, "
            "n_times), as in MNE, transpose it with y.T."
        )
    weights, labels = _check_weights(sample_weight, n_times), check_runs(runs, n_times)
    return FitData.from_arrays(X, y, weights, labels), y.ndim


def check_channels(recording: FitData, coef: Any) -> None:
    """Refuse an EEG with another number of channels than was fitted."""
    if recording.n_channels != len(coef):
        raise ValueError(
            f"y has {recording.n_channels} channels, but the model was fitted to "
            f"{len(coef)}. Give the same channels, in the same order."
        )
