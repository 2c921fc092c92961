"""The results of the published MATLAB functions."""

from pathlib import Path

import numpy as np
import pytest
from oracles import assert_close, conventional_irsa, train

from skaep import IRSARegressor, LinLogRRCBasis, RSLSDRegressor, SubspaceConstrainedLS

FOLDER = Path(__file__).parents[1] / "reference"
BASIS = dict(np.load(FOLDER / "basis.npz"))
PUBLISHED = dict(np.load(FOLDER / "deconvolution.npz"))
SIZES = {
    500: {25: 41, 60: 78},
    10_000: {15: 47, 40: 110},
    14_700: {5: 19, 10: 35, 15: 50, 20: 64, 25: 78, 30: 91, 40: 117, 60: 165}
    | {100: 253, 200: 446},
    16_384: {5: 19, 20: 65, 40: 119, 70: 191, 90: 236},
}


@pytest.fixture(params=["formed", "matrix-free"])
def fit(request, monkeypatch, kernels):
    if request.param == "matrix-free":
        monkeypatch.setattr("skaep.core.normal.equations.SMALL", 0)

    def fit(estimator, **options):
        model = estimator(0, 399 / 2000, 2000, fit_intercept=False, **options)
        eeg = PUBLISHED["eeg"]
        return model.fit(train(PUBLISHED["onsets"], len(eeg)), eeg)

    return fit


def check(actual, name):
    assert_close(np.ravel(actual), PUBLISHED[name], 1e-9)


def test_basis_functions():
    basis = LinLogRRCBasis(25).fit(np.zeros((1, 500)))
    assert_close(basis.components_, BASIS["components_500_25"], 1e-9)
    chirp = np.cos(40 * np.log1p(np.arange(14_700) / 50))
    coef = LinLogRRCBasis().fit_transform(chirp[None])[0]
    assert_close(coef, BASIS["chirp_14700_40"], 1e-9)


@pytest.mark.parametrize("n_lags", SIZES)
def test_basis_sizes(n_lags):
    for density, size in SIZES[n_lags].items():
        assert LinLogRRCBasis(density).fit(np.zeros((1, n_lags))).n_components_ == size


def test_least_squares(fit):
    response = fit(RSLSDRegressor).response_
    check(response, "rslsd")
    check(LinLogRRCBasis(25).fit_transform(response), "ls_projected")
    model = fit(SubspaceConstrainedLS, basis=LinLogRRCBasis(25))
    check(model.coef_, "subspace")
    times = PUBLISHED["reconstruction_times"]
    check(model.basis_.reconstruct(model.coef_, times), "reconstruction")


def test_finite_iterations(fit):
    check(fit(IRSARegressor, step=1, max_iter=1, tol=0).response_, "average")
    response = fit(IRSARegressor, step=0.05, max_iter=20, tol=0).response_
    check(response, "irsa_20")
    plain = conventional_irsa(PUBLISHED["eeg"], PUBLISHED["onsets"], 400, 0.05, 20)
    assert_close(response[0, 0], plain, 1e-9)


@pytest.mark.parametrize(
    ("name", "basis"), [("irsa", None), ("subspace_irsa", LinLogRRCBasis(25))]
)
def test_automatic_step(fit, name, basis):
    model = fit(IRSARegressor, basis=basis)
    check(model.coef_, name)
    assert model.step_ == pytest.approx(PUBLISHED["irsa_step"], rel=1e-12)
    assert model.n_iter_ == PUBLISHED[f"{name}_n_iter"]
    assert model.convergence_.shape == (model.n_iter_, 1)
    assert model.convergence_[-1, 0] < 1e-6 <= model.convergence_[-2, 0]


def test_a_restarted_lanczos_basis_reaches_the_same_iterate(fit, monkeypatch):
    monkeypatch.setattr("skaep.core.solve.irsa._MAX_VALUES", 0)
    model = fit(IRSARegressor)
    check(model.coef_, "irsa")
    assert model.n_iter_ == PUBLISHED["irsa_n_iter"] == len(model.convergence_)
