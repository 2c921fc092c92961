"""Adjoints and symmetry, which exactness and unbiasedness rest on."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_close, lagged_design, make_problem
from threadpoolctl import threadpool_limits

from skaep import RSLSDRegressor, SubspaceConstrainedLS
from skaep.core.basis.subspace import Subspace, lin_log_subspace
from skaep.core.data.intervals import as_events
from skaep.core.data.steps import Steps
from skaep.core.data.stimulus import DenseStimulus
from skaep.core.normal import toeplitz


@pytest.mark.parametrize("form", [DenseStimulus, lambda X: as_events(DenseStimulus(X))])
@pytest.mark.parametrize("n_channels", [3, 20])  # by FFTs mostly, and by the rows
@given(seed=st.integers(0, 99), n_lags=st.integers(1, 40), shift=st.integers(-30, 30))
def test_stimulus_products(form, n_channels, seed, n_lags, shift, kernels):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(200, 2)) * (rng.random((200, 2)) < 0.2)
    design, stimulus = lagged_design(X, shift + np.arange(n_lags)), form(X).shift(shift)
    response, y, w = (
        rng.normal(size=(n_channels, 2, n_lags)),
        rng.random((200, n_channels)),
        rng.random(200),
    )
    assert_close(
        stimulus.convolve(response, 200), np.einsum("nfl,cfl->cn", design, response)
    )
    sums, totals = stimulus.correlate(y, Steps.from_array(w), n_lags)
    assert_close(sums, np.einsum("nfl,n,nc->cfl", design, w, y))
    assert_close(totals, w @ y)


def test_a_sound_in_blocks(monkeypatch):
    monkeypatch.setattr("skaep.core.data.stimulus._BLOCK", 70)
    monkeypatch.setattr("skaep.core.data.stimulus._ROWS", 70)
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 2)), rng.normal(size=(200, 20))
    sound, design = DenseStimulus(X), lagged_design(X, np.arange(5))
    sums = sound.sweeps(y.T, 5)
    assert_close(sums, np.einsum("nfl,nc->cfl", design, y))
    assert_close(sound.convolve(sums, 200), np.einsum("nfl,cfl->cn", design, sums))
    bounds = np.array([-9, -2, 30, 30, 31, 180, 250, 260])
    cells = np.split(X**2, np.maximum(bounds[1:-1], 0))
    assert_close(sound.energies(bounds), np.transpose([x.sum(axis=0) for x in cells]))


@pytest.mark.parametrize("n_features", [1, 2])
@pytest.mark.parametrize(
    ("first_lag", "n_lags", "n_tiers"),
    [(0, 700, 1), (0, 2500, 3), (-60, 1500, 2), (None, 1100, 1)],
)
def test_products_by_tiers_equal_the_dense_ones(first_lag, n_lags, n_tiers, n_features):
    rng = np.random.default_rng(0)
    if first_lag is None:
        subspace = Subspace(np.linalg.qr(rng.normal(size=(n_lags, 20)))[0].T)
    else:
        subspace = lin_log_subspace(first_lag, n_lags)
    assert len(subspace.tiers) == n_tiers
    correlation = rng.normal(size=(n_features, n_features, n_lags))
    correlation[..., 0] += correlation[..., 0].T.copy()
    rows, dense = subspace.components, toeplitz.to_dense(correlation)
    expected = np.einsum("ki,figj,lj->fkgl", rows, dense, rows, optimize=True)
    assert_close(toeplitz.project(correlation, subspace), expected, 1e-12)
    coef = rng.normal(size=(2, 3, len(rows)))
    assert_close(subspace.expand(coef), coef @ rows, 1e-12)
    assert_close(subspace.compress(correlation), correlation @ rows.T, 1e-12)


@given(st.lists(st.tuples(st.integers(-5, 40), st.integers(0, 15)), max_size=6))
def test_steps_equal_arrays(spans):
    mask = np.ones(30)
    for start, length in spans:
        mask[max(start, 0) : max(start + length, 0)] = 0
    steps = Steps.excluding([(start, start + length) for start, length in spans], 30)
    ramp = np.arange(30) // 7
    assert np.array_equal((steps * Steps.from_array(ramp)).to_array(), mask * ramp)
    assert np.array_equal(steps.crop(4, 19).to_array(), mask[4:19])


@pytest.mark.parametrize("estimator", [RSLSDRegressor, SubspaceConstrainedLS])
@pytest.mark.parametrize("weights", ["none", "steps"])
def test_threads_change_nothing(estimator, weights, kernels, monkeypatch):
    monkeypatch.setattr("skaep.core.data.events._BLOCK", 4000)
    problem = make_problem(2, 2500, -20, 1, "events", weights, 2)
    responses = []
    for count in (1, 3):
        with threadpool_limits(count):
            responses.append(estimator(*problem.window).fit(*problem.data).response_)
    assert_close(*responses, 1e-10)
