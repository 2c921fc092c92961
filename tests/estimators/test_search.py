import numpy as np
import pytest
from oracles import assert_close, make_problem
from sklearn.model_selection import KFold

from skaep import (
    LinLogRRCBasis,
    SubspaceConstrainedLS,
    SubspaceConstrainedLSCV,
    simulate,
)


def test_scores_equal_refitting_with_each_block_held_out():
    problem = make_problem(1, 40, -6, 2, "events", "steps", 2)
    X, y, weights, runs = problem.data
    grid = {"samples_per_decade": (5, 15), "alphas": (0, 30)}
    search = SubspaceConstrainedLSCV(*problem.window, cv=4, **grid).fit(*problem.data)

    def spread(values, w):
        inside = [w * (runs == run) for run in (0, 1)]
        return sum(v @ (values - v @ values / v.sum()) ** 2 for v in inside if v.any())

    for i, j, k in np.ndindex(search.cv_scores_.shape):
        held = np.zeros(len(y))
        held[k * len(y) // 4 : (k + 1) * len(y) // 4] = 1
        basis = LinLogRRCBasis(grid["samples_per_decade"][i])
        model = SubspaceConstrainedLS(
            *problem.window, basis=basis, alpha=grid["alphas"][j]
        )
        model.fit(X, y, weights * (1 - held), runs)
        w = weights * held
        gain = spread(y, w) - spread(y - model.predict(X, runs), w)
        share = gain / w.sum() / (spread(y, weights) / weights.sum())
        assert search.cv_scores_[i, j, k] == pytest.approx(share.mean(), abs=1e-9)
    final = SubspaceConstrainedLS(
        *problem.window, basis=search.basis_, alpha=search.alpha_
    )
    assert_close(search.response_, final.fit(*problem.data).response_)
    given = SubspaceConstrainedLSCV(*problem.window, cv=KFold(4), **grid)
    assert_close(given.fit(*problem.data).cv_scores_, search.cv_scores_, 1e-7)


def test_noisier_data_get_a_coarser_basis():
    chosen = []
    for std in (0.3e-6, 30e-6):
        sim = simulate.recording(60, 4000, noise="white", noise_std=std, random_state=0)
        search = SubspaceConstrainedLSCV(0, 0.4, 4000).fit(sim.X, sim.y)
        chosen.append(search.samples_per_decade_)
    assert chosen[0] > chosen[1]


@pytest.mark.parametrize(
    "options", [{"cv": 1}, {"cv": []}, {"alphas": ()}, {"alphas": [-1]}]
)
def test_bad_parameters(options):
    problem = make_problem(0, 10, 0, 1, "events", "none", 1)
    with pytest.raises(ValueError, match=next(iter(options))):
        SubspaceConstrainedLSCV(*problem.window, **options).fit(*problem.data)
