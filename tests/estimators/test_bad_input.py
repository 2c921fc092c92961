"""Errors and warnings name the cause and the fix."""

import warnings

import numpy as np
import pytest
from oracles import assert_close, lagged_design, train
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skaep import (
    IllConditionedWarning,
    IRSARegressor,
    LinLogRRCBasis,
    RSLSDRegressor,
    SubspaceConstrainedLS,
    simulate,
)

N = 20_000
ONSETS = simulate.jittered_onsets(20, 1000, (0.03, 0.06), random_state=0)
X = train(ONSETS, N)
Y = np.random.default_rng(0).normal(size=N)
each_regressor = pytest.mark.parametrize(
    "estimator", [RSLSDRegressor, SubspaceConstrainedLS, IRSARegressor]
)
each_window = pytest.mark.parametrize("tmax", [0.2, 0.7, 3.2])


def spoil(value, sample=777):
    return np.where(np.arange(N) == sample, value, Y)


@each_regressor
@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((X, spoil(np.nan)), "NaN at sample 777.*sample_weight=0"),
        ((X, spoil(np.inf, N - 1)), f"infinity at sample {N - 1}"),
        ((Y[:, None], spoil(np.nan)), "NaN at sample 777"),
        ((spoil(np.nan)[:, None], Y), "X contains NaN"),
        ((X, np.vstack([Y, Y])), "transpose"),
        ((ONSETS, Y), "events_to_stimulus"),
        ((X * 0, Y), "no events"),
        ((train([5], N), Y, np.arange(N) > 500), "no events whose window"),
        ((X, Y, np.zeros(N)), "zero"),
        ((X, Y, Y), "not negative"),
        ((X, Y, None, np.zeros(5)), "runs has shape"),
        ((X, np.ma.masked_less(Y, 0)), "masked"),
    ],
)
def test_bad_data(estimator, data, message, kernels):
    model = estimator(-0.01, 0.1, 1000)
    with pytest.raises(ValueError, match=message):
        model.fit(*data)
    assert not [name for name in vars(model) if name.endswith("_")]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (RSLSDRegressor(0.2, 0.1, 1000), "tmax=0.1 is before tmin=0.2"),
        (RSLSDRegressor(0, 500, 1000), "longer than the recording.*in seconds"),
        (RSLSDRegressor(0, 5000, 1000), "5,000,001 lags.*in seconds"),
        (RSLSDRegressor(0, 1, 0), "sfreq must be a finite number, above 0; got 0"),
        (RSLSDRegressor(0, 1, 1000, alpha=-1), "alpha"),
        (RSLSDRegressor(0, 1, 1000, noise="pink"), "'adaptive'; got 'pink'"),
        (IRSARegressor(0, 1, 1000, step="fast"), "step"),
        (IRSARegressor(0, 1, 1000, max_iter=0), "max_iter"),
        (IRSARegressor(0, 1, 1000, basis=np.ones((2, 1001))), "Row 1 of basis"),
        (IRSARegressor(0, 1, 1000, basis=np.ones((1001, 2))), "one column per lag"),
        (IRSARegressor(0, 15, 1000, basis=LinLogRRCBasis(1e6)), "components, past"),
    ],
)
def test_bad_parameters(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y)


def test_too_many_responses_are_refused():
    with pytest.raises(ValueError, match="2,000 responses"):
        RSLSDRegressor(0, 1, 1000).fit(sparse.eye_array(N, 2000), Y)


def test_a_changed_window_cannot_be_continued():
    model = RSLSDRegressor(0, 0.1, 1000).fit(X, Y)
    with pytest.raises(ValueError, match="2 channels"):
        model.partial_fit(X, np.c_[Y, Y])
    with pytest.raises(ValueError, match="clone"):
        model.set_params(tmax=0.2).partial_fit(X, Y)


@each_regressor
@each_window
@pytest.mark.parametrize(
    ("stimulus", "cause"),
    [
        (train(np.arange(0, N, 50), N), "every 50 ms with no jitter"),
        (train(np.arange(100, N - 4000, 50), N), "every 50 ms with no jitter"),
        (sparse.hstack([X, 3 * X]), "columns 0 and 1 of X coincide"),
        (sparse.hstack([X, train(ONSETS[:-1] + 9, N)]), "delay of 9 ms"),
        (sparse.hstack([X, 0 * X]), "column 1 of X has no events"),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_ill_conditioned_designs(estimator, tmax, stimulus, cause):
    with pytest.warns(IllConditionedWarning, match=cause):
        model = estimator(0, tmax, 1000).fit(stimulus, Y)
    if estimator is RSLSDRegressor:
        residual = Y - model.predict(stimulus)
        padded = np.r_[residual, np.zeros(len(model.times_))]
        at = stimulus.tocsc()[:, [0]].nonzero()[0]
        gradient = np.mean([padded[m : m + len(model.times_)] for m in at], axis=0)
        assert np.abs(gradient).max() < 1e-8


def test_types_that_share_a_periodic_train_are_named():
    onsets = np.arange(0, N, 50)
    rare = np.random.default_rng(0).random(len(onsets)) < 0.3
    both = sparse.hstack([train(onsets[rare], N), train(onsets[~rare], N)])
    with pytest.warns(IllConditionedWarning, match="no jitter"):
        SubspaceConstrainedLS(0, 0.2, 1000).fit(both, Y)


@each_regressor
def test_sound_designs_are_quiet(estimator):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimator(0, 1, 1000).fit(X, Y)
        estimator(0, 0.03, 1000).fit(train(np.arange(0, N, 50), N), Y)
    assert not caught


@pytest.mark.parametrize("tmax", [0.1, 0.7])
def test_irsa_says_when_it_does_not_converge(tmax):
    with pytest.warns(ConvergenceWarning, match="did not converge in 5"):
        IRSARegressor(0, tmax, 1000, max_iter=5).fit(X, Y)
    with pytest.warns(ConvergenceWarning, match="diverges with step=3"):
        model = IRSARegressor(0, tmax, 1000, step=3).fit(X, Y)
    assert np.isfinite(model.response_).all()


@pytest.mark.parametrize("tmax", [0.1, 0.4])
def test_irsa_on_several_weighted_columns_follows_the_iteration(tmax):
    rng = np.random.default_rng(1)
    stimulus = X.toarray()[:6000] * np.c_[np.ones(6000), rng.uniform(-900, 900, 6000)]
    weights, y = rng.uniform(0, 9, 20).repeat(300), Y[:6000]
    model = IRSARegressor(0, tmax, 1000, max_iter=200, tol=0, fit_intercept=False)
    model.fit(stimulus, y, weights)
    design = lagged_design(stimulus, np.arange(len(model.times_)))
    scale = np.einsum("n,nfl->fl", weights, design**2).max(axis=1)[:, None] ** -0.5
    design = (design * scale).reshape(6000, -1)
    matrix, rhs = design.T * weights @ design, design.T @ (weights * y)
    coef = np.zeros(len(rhs))
    for _ in range(200):
        coef += model.step_ * (rhs - matrix @ coef)
    assert_close(model.response_[0], coef.reshape(2, -1) * scale, 1e-9)
    assert model.step_ < 2 / np.linalg.eigvalsh(matrix)[-1]
