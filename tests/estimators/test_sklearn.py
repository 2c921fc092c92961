"""The estimators as scikit-learn sees them."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from oracles import assert_close, make_problem
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

from skaep import (
    BandLimitedBasis,
    IRSARegressor,
    ISISplitter,
    LinLogRRCBasis,
    RSLSDRegressor,
    SplitIRSARegressor,
    SubspaceConstrainedLS,
    SubspaceConstrainedLSCV,
)

pytestmark = pytest.mark.filterwarnings("ignore")
ORDER = ["check_methods_sample_order_invariance", "check_methods_subset_invariance"]
WEIGHTS = [f"check_sample_weight_equivalence_on_{x}_data" for x in ("dense", "sparse")]
TRANSFORMERS = [
    LinLogRRCBasis(),
    LinLogRRCBasis(5, sfreq=10),
    BandLimitedBasis(0, 3, 10),
]


def regressors(tmax):
    return [
        RSLSDRegressor(0, tmax, 1),
        SubspaceConstrainedLS(0, tmax, 1),
        SubspaceConstrainedLSCV(0, tmax, 1, samples_per_decade=(10, 40), alphas=(0, 1)),
        IRSARegressor(0, tmax, 1, tol=1e-12),
        SplitIRSARegressor(0, tmax, 1, tol=1e-12),
    ]


@parametrize_with_checks(
    regressors(2),
    expected_failed_checks=lambda _: dict.fromkeys(ORDER + WEIGHTS, "rows are times"),
)
def test_lagged_regressors(estimator, check):
    check(estimator)


@parametrize_with_checks(
    [
        RSLSDRegressor(0, 2, 1, noise="colored"),
        SubspaceConstrainedLS(0, 2, 1, noise="adaptive"),
    ],
    expected_failed_checks=lambda _: dict.fromkeys(ORDER + WEIGHTS, "rows are times"),
)
def test_weighted_regressors(estimator, check):
    check(estimator)


@parametrize_with_checks(regressors(0) + TRANSFORMERS)
def test_with_nothing_excused(estimator, check):
    check(estimator)


@parametrize_with_checks(
    [ISISplitter(1, isi_bins=[0, 1.5, 9])],
    expected_failed_checks=lambda _: dict.fromkeys(ORDER, "rows are times"),
)
def test_splitter(estimator, check):
    check(estimator)


@pytest.mark.parametrize("transformer", [*TRANSFORMERS, ISISplitter(1)], ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_pandas,
    ],
)
def test_feature_names(transformer, check):
    check(type(transformer).__name__, transformer)


def test_search_pipeline_and_pickle():
    X, y, *_ = make_problem(0, 40, 0, 1, "events", "none", 1).data
    model = SubspaceConstrainedLS(0, 0.1, 100, basis=LinLogRRCBasis())
    pipeline = make_pipeline(ISISplitter(100, isi_bins=2), model)
    grid = {"subspaceconstrainedls__basis__samples_per_decade": [5, 20]}
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2)).fit(X, y)
    assert len(set(search.cv_results_["mean_test_score"])) == 2
    best = search.best_estimator_
    assert np.array_equal(pickle.loads(pickle.dumps(best)).predict(X), best.predict(X))
    assert_close(clone(best).fit(X, y)[-1].coef_, best[-1].coef_)
    assert model.basis.sfreq is None


def test_a_small_fit_loads_nothing_heavy():
    program = """
import sys, skaep
heavy = {"mne", "matplotlib", "numba"}
assert not (heavy | {"pandas", "sklearn"}) & set(sys.modules)
import numpy as np
X = (np.random.default_rng(0).random((50_000, 1)) < 0.01) * 1.0
skaep.SubspaceConstrainedLS(0, 1, 1000).fit(X, np.ones(50_000))
print(heavy & set(sys.modules))
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert output.strip() == "set()"
