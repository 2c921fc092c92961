"""A window for each column."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import STIMULI, WEIGHTS, assert_close, lagged_design, make_problem, train
from scipy import linalg, signal, sparse

from skaep import (
    IRSARegressor,
    LinLogRRCBasis,
    RSLSDRegressor,
    SplitIRSARegressor,
    SubspaceConstrainedLS,
    assess,
)

SOLVERS = {
    "rslsd": lambda *w: RSLSDRegressor(*w),
    "ridge": lambda *w: RSLSDRegressor(*w, alpha=[3, 0.5], fit_intercept=False),
    "subspace": lambda *w: SubspaceConstrainedLS(*w, basis=LinLogRRCBasis(8)),
    "irsa": lambda *w: IRSARegressor(*w, tol=1e-13, max_iter=10**6),
}


def dense_solution(model, problem, lags):
    columns, rows = [], []
    for k, own in enumerate(lags):
        basis = model.basis_[k] if isinstance(model.basis_, list) else model.basis_
        rows.append(np.eye(len(own)) if basis is None else basis.components_)
        columns.append(lagged_design(problem.X, own, problem.runs)[:, k] @ rows[-1].T)
    alphas = np.broadcast_to(getattr(model, "alpha", 0), 2).repeat([*map(len, rows)])
    if model.fit_intercept:
        labels = np.zeros(len(problem.y)) if problem.runs is None else problem.runs
        columns.append(labels[:, None] == np.unique(labels))
    root = np.sqrt(
        np.ones(len(problem.y)) if problem.weights is None else problem.weights
    )
    matrix = np.hstack(columns) * root[:, None]
    matrix = np.vstack(
        [matrix, alphas[:, None] ** 0.5 * np.eye(len(alphas), len(matrix.T))]
    )
    target = np.pad(
        np.nan_to_num(problem.y) * root[:, None], [(0, len(alphas)), (0, 0)]
    )
    norms = np.linalg.norm(matrix, axis=0)
    coef = (np.linalg.lstsq(matrix / norms, target)[0].T / norms)[:, : len(alphas)]
    return np.split(coef @ linalg.block_diag(*rows), [len(lags[0])], axis=1)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("small", [0, 600], ids=["matrix-free", "formed"])
@settings(max_examples=15)
@given(
    seed=st.integers(0, 99),
    firsts=st.tuples(*[st.integers(-25, 15)] * 2),
    lengths=st.tuples(*[st.integers(1, 30)] * 2),
    stimulus=st.sampled_from(STIMULI),
    weights=st.sampled_from(WEIGHTS),
    chunked=st.booleans(),
)
def test_equals_dense_least_squares(
    name, small, seed, firsts, lengths, stimulus, weights, chunked, monkeypatch
):
    monkeypatch.setattr("skaep.core.normal.equations.SMALL", small)
    monkeypatch.setattr("skaep.core.solve.solvers.FORMABLE", 0)
    problem = make_problem(seed, 60, -25, 2, stimulus, weights, 1 + seed % 2)
    lags = [first + np.arange(n) for first, n in zip(firsts, lengths, strict=True)]
    model = SOLVERS[name](*([own[k] / 100 for own in lags] for k in (0, -1)), 100)
    if chunked:
        for start, stop in [(0, 800), (800, 900), (900, None)]:
            model.partial_fit(*problem.chunk(start, stop))
    else:
        model.fit(*problem.data)
    span = np.rint(100 * model.times_)
    assert (span[0], span[-1]) == (min(firsts), max(own[-1] for own in lags))
    for k, right in enumerate(dense_solution(model, problem, lags)):
        inside = np.isin(span, lags[k])
        assert_close(model.response_[:, k, inside], right, 1e-7)
        assert not model.response_[:, k, ~inside].any()


def tones_and_presses(seed, n_channels):
    rng = np.random.default_rng(seed)
    tones = np.cumsum(rng.integers(40, 90, 180)) + 100
    X = sparse.hstack(
        [train(at, 13_000) for at in (tones, tones + rng.integers(20, 39, 180))]
    )
    return X, signal.lfilter(
        [1], [1, -0.8], rng.normal(size=(13_000, n_channels)), axis=0
    )


@pytest.mark.parametrize(
    ("estimator", "noise", "tmax"),
    [
        (SubspaceConstrainedLS, "white", 0.4),
        (SubspaceConstrainedLS, "adaptive", 0.4),
        (RSLSDRegressor, "colored", 0.4),
        (RSLSDRegressor, "white", 1.4),
        (RSLSDRegressor, "adaptive", 1.4),
    ],
)
@pytest.mark.slow
def test_errors_hold_in_each_window(estimator, noise, tmax):
    X, y = tones_and_presses(0, 80)
    model = estimator([0, -0.2], [tmax, 0.1], 200, noise=noise).fit(X, y)
    quality, times = assess(model, X, y), model.times_
    own = np.array([times > -1e-9, times < 0.1001])
    assert not quality.std[:, ~own].any()
    assert not quality.wave_std[:, ~own].any()
    for k in (0, 1):
        ratios = model.response_[:, k, own[k]] / quality.std[:, k, own[k]]
        assert ratios.std() == pytest.approx(1, abs=0.13)
    assert 0.3 < quality.p_value().mean() < 0.7
    assert np.isnan(quality.p_value(0.2, 0.3)).all(axis=0).tolist() == [False, True]
    assert quality.residual_noise()[0, 1] == pytest.approx(
        np.sqrt(np.mean(quality.std[0, 1, own[1]] ** 2))
    )


def test_classes_take_the_window_of_their_column():
    X, y = tones_and_presses(1, 1)
    model = SplitIRSARegressor([0, -0.05], 0.1, 200, isi_bins=2).fit(X, y)
    assert (model.response_[0, :, 0] != 0).tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("tmin", "message"),
    [([0, 0, 0], "3 values, but X has 2"), ({"a": 0}, "by names"), ([0, 1], "before")],
)
def test_windows_that_do_not_fit_are_refused(tmin, message):
    with pytest.raises(ValueError, match=message):
        RSLSDRegressor(tmin, 0.1, 200).fit(*tones_and_presses(0, 1))
