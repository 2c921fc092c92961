import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import lagged_design, train
from scipy import linalg, sparse

import skaep
from skaep import LinLogRRCBasis, design_sequence, noise_gain


def random_stimulus(rng, n_times, limits, n_types=1, margin=0):
    intervals = rng.integers(*limits, n_times // limits[0], endpoint=True)
    onsets = np.r_[0, np.cumsum(intervals)]
    onsets = onsets[onsets < n_times - margin]
    columns = rng.permutation(np.arange(len(onsets)) % n_types)
    shape = n_times, n_types
    return sparse.csc_array((np.ones(len(onsets)), (onsets, columns)), shape)


def error(X, tmax, sfreq, basis=None):
    return np.mean(noise_gain(X, 0, tmax, sfreq, basis=basis) / X.sum(axis=0))


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("in_subspace", [False, True])
@pytest.mark.parametrize("n_types", [1, 3])
def test_gain_equals_the_dense_inverse(n_types, in_subspace, fit_intercept):
    X = random_stimulus(np.random.default_rng(0), 1500, (4, 12), n_types)
    design, basis = lagged_design(X, np.arange(-5, 41)), None
    if in_subspace:
        basis = LinLogRRCBasis(10, sfreq=100, tmin=-0.05).fit(np.zeros((1, 46)))
        design = design @ basis.components_.T
    matrix = design.reshape(1500, -1)
    matrix = matrix - fit_intercept * matrix.mean(axis=0)
    variances = np.diag(np.linalg.inv(matrix.T @ matrix)).reshape(n_types, -1)

    gain = noise_gain(X, -0.05, 0.4, 100, basis=basis, fit_intercept=fit_intercept)

    np.testing.assert_allclose(gain, variances.mean(axis=1) * X.sum(axis=0), 1e-9)


def test_probes_come_close_on_a_long_window():
    X = random_stimulus(np.random.default_rng(0), 40_000, (60, 120), margin=1600)
    onsets = X.nonzero()[0]
    gaps = (onsets[:, None] - onsets).ravel()
    counts = np.bincount(gaps[gaps >= 0])[:1600]
    exact = np.diag(np.linalg.inv(linalg.toeplitz(counts / len(onsets)))).mean()
    assert noise_gain(X, 0, 1.599, 1000)[0] == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("basis", [None, LinLogRRCBasis(10)])
def test_gain_predicts_the_error_of_fits(basis):
    rng = np.random.default_rng(1)
    X = random_stimulus(rng, 3000, (6, 10), 2, margin=51)
    noise = rng.normal(size=(3000, 1000))
    model = skaep.RSLSDRegressor(0, 0.5, 100)
    if basis is not None:
        model = skaep.SubspaceConstrainedLS(0, 0.5, 100, basis=basis)
    error = np.mean(model.fit(X, noise).coef_ ** 2, axis=(0, 2))
    gain = noise_gain(X, 0, 0.5, 100, basis=basis, fit_intercept=True)
    np.testing.assert_allclose(error * X.sum(axis=0), gain, rtol=0.1)


def test_gain_is_one_without_overlap_and_infinite_if_singular():
    X = train(np.arange(0, 900, 20), 1000)
    assert noise_gain(X, 0, 0.19, 100) == pytest.approx([1])
    assert noise_gain(5 * X, 0, 0.19, 100) == pytest.approx([1])
    assert np.isinf(noise_gain(sparse.hstack([X, X]), 0, 0.1, 100)).all()
    assert np.isinf(noise_gain(np.zeros((100, 1)), 0, 0.1, 100)).all()


@settings(max_examples=8)
@given(
    shortest=st.floats(0.011, 0.08),
    width=st.floats(0.025, 0.1),
    n_types=st.integers(1, 3),
    tmin=st.sampled_from([-0.1, 0.0, 0.05]),
)
def test_limits_are_kept(shortest, width, n_types, tmin):
    isi = shortest, shortest + width
    plan = design_sequence(
        8, 128, isi, tmin=tmin, tmax=0.1, types=n_types, random_state=0
    )
    onsets, _, codes = plan.events.T
    intervals = np.diff(onsets) / 128
    assert isi[0] - 1e-9 <= intervals.min() and intervals.max() <= isi[1] + 1e-9
    standard_error = width / np.sqrt(12 * len(intervals))
    assert -1 / 128 < np.mean(isi) - intervals.mean() < 3 * standard_error + 1 / 128
    assert onsets[0] + round(tmin * 128) >= 0 and onsets[-1] + 13 < 1024
    assert np.ptp(np.bincount(codes)[1:]) <= 1
    X, _ = skaep.events_to_stimulus(plan.events, 1024, plan.event_id)
    assert (X != plan.X).nnz == 0
    np.testing.assert_array_equal(plan.gain, noise_gain(X, tmin, 0.1, 128))


@pytest.mark.parametrize(
    ("duration", "sfreq", "limits", "tmax", "n_types", "basis"),
    [
        (20, 500, (15, 30), 0.2, 1, None),
        (20, 250, (8, 15), 0.2, 3, None),
        (60, 100, (48, 96), 1.0, 1, None),
        (60, 200, (48, 96), 0.5, 1, LinLogRRCBasis()),
        (10, 1000, (10, 11), 0.05, 1, None),
        (5, 250, (1, 50), 0.2, 3, None),
        (20, 1000, (15, 30), 0.3, 1, LinLogRRCBasis()),
        (20, 1000, (30, 60), 0.62, 1, None),
    ],
)
def test_no_worse_than_the_best_of_twenty_draws(
    duration, sfreq, limits, tmax, n_types, basis
):
    isi = tuple(np.divide(limits, sfreq))
    plan = design_sequence(
        duration, sfreq, isi, tmax=tmax, types=n_types, basis=basis, random_state=0
    )
    rng = np.random.default_rng(1)
    draws = [
        random_stimulus(rng, duration * sfreq, limits, n_types, round(tmax * sfreq))
        for _ in range(20)
    ]
    errors = [error(X, tmax, sfreq, basis) for X in draws]
    assert error(plan.X, tmax, sfreq, basis) <= min(errors)


def test_light_overlap_costs_no_events_and_a_free_rate_adds_some():
    kept, free = (
        design_sequence(30, 100, (0.24, 0.48), tmax=0.3, keep_rate=keep, random_state=0)
        for keep in (True, False)
    )
    assert len(kept.events) >= 29.7 / 0.36
    assert np.diff(free.events[:, 0]).min() >= 24
    assert error(free.X, 0.3, 100) < 0.9 * error(kept.X, 0.3, 100)


def test_the_seed_decides():
    first, again, other = (
        design_sequence(5, 100, (0.05, 0.1), tmax=0.2, random_state=seed).events
        for seed in (0, 0, 1)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_a_hopeless_plan_warns():
    with pytest.warns(skaep.IllConditionedWarning, match="lengthen the duration"):
        design_sequence(1.5, 50, (0.02, 0.04), types=4, random_state=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"isi": (0.05, 0.05)}, "no room for jitter"),
        ({"isi": (0.06, 0.03)}, "no room for jitter"),
        ({"isi": 0.05}, r"\(shortest, longest\)"),
        ({"isi": (30, 60)}, "in seconds"),
        ({"duration": 1e7}, "2,000,000"),
        ({"duration": 0.5}, "longer than"),
        ({"types": ["a", "a"]}, "each type once"),
        ({"types": "click"}, "list of names"),
        ({"types": 0}, "at least 1"),
    ],
)
def test_bad_plans_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        design_sequence(**{"duration": 10, "sfreq": 500, "isi": (0.03, 0.06)} | changes)


def test_intervals_in_milliseconds_are_questioned():
    with pytest.warns(skaep.SkaepWarning, match=r"write \(0.03, 0.06\)"):
        design_sequence(600, 10, (30, 60), tmax=0.4)
