"""Noise weights and errors while a recording comes in."""

import pickle
import pickletools

import numpy as np
import pytest
from oracles import assert_close, train
from sklearn.base import clone

import skaep
from skaep import RSLSDRegressor, SubspaceConstrainedLS, assess, simulate

pytestmark = pytest.mark.filterwarnings("ignore::skaep.IllConditionedWarning")
SFREQ, N = 250, 30_000
each_noise = pytest.mark.parametrize("noise", ["white", "colored", "adaptive"])


def record(n_channels, seed=0):
    onsets = simulate.jittered_onsets(120, SFREQ, (0.1, 0.3), random_state=seed)
    y = simulate.noise(N, SFREQ, n_channels=n_channels, random_state=seed)
    return train(onsets, N).tocsr(), y


def feed(model, X, y, length, *more, start=0):
    for first in range(start, len(y), length):
        model.partial_fit(*(part[first : first + length] for part in (X, y, *more)))
    return model


def rms(values):
    return np.sqrt(np.mean(values**2))


@each_noise
@pytest.mark.slow
def test_errors_are_calibrated_and_near_those_of_fit(noise):
    X, y = record(40)
    model = SubspaceConstrainedLS(-0.1, 0.4, SFREQ, noise=noise)
    whole = assess(clone(model).fit(X, y), X, y)
    quality = assess(feed(model, X, y, 1777))
    assert rms(quality.std) == pytest.approx(rms(whole.std), rel=0.1)
    assert rms(quality.response) < 1.1 * rms(whole.response)
    assert 0.92 < np.mean(np.abs(quality.response) < 1.96 * quality.std) < 0.98
    assert 0.35 < quality.p_value(0.05, 0.3).mean() < 0.65
    assert rms(assess(model, X, y).std) == pytest.approx(rms(quality.std), rel=0.1)


@pytest.mark.parametrize("estimator", [RSLSDRegressor, SubspaceConstrainedLS])
@pytest.mark.parametrize("fitted_first", [0, 9000])
def test_a_response_comes_back_across_runs_and_gaps(estimator, fitted_first):
    X, y = record(1)
    runs, weights = np.arange(N) // 11_111, np.ones(N)
    weights[4000:4600] = weights[15_000:19_000] = weights[25_000:25_002] = 0
    plain = estimator(-0.1, 0.4, SFREQ, fit_intercept=False).fit(X, 1e3 * y, runs=runs)
    y = y + plain.predict(X, runs) + 0.01 * runs[:, None]
    y[weights == 0] = np.nan
    model = estimator(-0.1, 0.4, SFREQ, noise="adaptive")
    if fitted_first:
        model.fit(*(part[:fitted_first] for part in (X, y, weights, runs)))
    feed(model, X, y, 1013, weights, runs, start=fitted_first)
    assert_close(model.response_, plain.response_, 0.002)


def test_a_type_that_begins_late_is_found():
    X, y = record(1)
    late = np.arange(N)[:, None] > 20_000
    X = np.hstack([X.toarray() * ~late, X.toarray() * late])
    wave = 2e-5 * np.hanning(50)
    y = y[:, 0] + np.convolve(X @ [1, -1], wave)[:N]
    model = feed(RSLSDRegressor(0, 49 / SFREQ, SFREQ, noise="adaptive"), X, y, 900)
    assert np.all(np.abs(model.response_[0] - [wave, -wave]) < 4.5 * assess(model).std)


@each_noise
def test_what_is_kept_does_not_grow(noise):
    X, y = record(1)
    weights = np.random.default_rng(0).uniform(0.5, 2, 120).repeat(SFREQ)
    model, kept, unfolded = SubspaceConstrainedLS(0, 0.4, SFREQ, noise=noise), [], []
    for first in range(0, N, 750):
        model.partial_fit(*(part[first : first + 750] for part in (X, y, weights)))
        problem = model.result_.problem
        kept.append(len(model.result_.stream.backlog.y))
        n_folded = problem.folded.n_groups if problem.folded else 0
        unfolded.append(len(problem.equations.sums.changes) - n_folded)
    assert max(kept[15:]) < 11 * SFREQ
    assert max(unfolded) < 8


@each_noise
def test_a_pickle_names_only_public_classes_and_continues(noise):
    X, y = record(1)
    model = feed(
        SubspaceConstrainedLS(0, 0.4, SFREQ, noise=noise), X[:12_000], y[:12_000], 3500
    )
    stored = pickle.dumps(model)
    named = {a for _, a, _ in pickletools.genops(stored) if str(a).startswith("skaep")}
    assert named == {"skaep.estimators.least_squares", "skaep.estimators.bases"}
    twins = [feed(m, X, y, 6000, start=12_000) for m in (model, pickle.loads(stored))]
    assert_close(*(twin.response_ for twin in twins), 1e-12)
    assert_close(*(assess(twin).std for twin in twins), 1e-12)


def test_stopping_early_needs_no_eeg():
    X, y = record(2)
    y[:, 0] += np.convolve(X.toarray()[:, 0], 2e-6 * np.hanning(25))[:N]
    model = SubspaceConstrainedLS(0, 0.2, SFREQ, noise="adaptive")
    test = skaep.SequentialTest(0, 0.15)
    for first in range(0, N, 2500):
        model.partial_fit(X[first : first + 2500], y[first : first + 2500])
        decision = test.update(assess(model))
    assert decision.tolist() == [["present"], ["continue"]]


def test_what_cannot_be_given_is_refused():
    X, y = record(1)
    model = SubspaceConstrainedLS(0, 0.4, SFREQ).fit(X, y)
    with pytest.raises(ValueError, match=r"assess\(model, X, y\)"):
        assess(model)
    model.set_params(noise="colored").fit(X, y)
    with pytest.raises(ValueError, match="needs the data"):
        assess(model, replicates=2)
    before = model.response_
    with pytest.raises(ValueError, match=r"alpha.*changed"):
        model.set_params(alpha=5).partial_fit(X, y)
    assert model.response_ is before
