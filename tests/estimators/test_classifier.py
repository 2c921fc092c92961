import pickle

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, signal, special
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import skaep
from skaep import MatchedFilterClassifier

N_LAGS, POLE = 60, 0.8
MIXING = np.array([[1, 0, 0], [0.8, 0.6, 0], [0.5, 0.5, 0.7]])
_BUMPS = np.exp(-(((np.arange(N_LAGS) - [[20], [40]]) / 4) ** 2))
# The first class has no response, and no class has one on the last channel.
MEANS = np.array(
    [
        np.zeros((3, N_LAGS)),
        np.outer([1, 0, 0], _BUMPS[0]),
        np.outer([1, -1, 0], _BUMPS[1]),
    ]
)


def draw(count, shares, seed):
    """Return trials in correlated noise, their labels, and the true probabilities."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(len(shares), count, p=shares)
    white = rng.normal(size=(count, 3, N_LAGS + 40))
    noise = signal.lfilter([np.sqrt(1 - POLE**2)], [1, -POLE], white)[..., 40:]
    trials = MIXING @ noise + MEANS[labels]
    covariance = np.kron(MIXING @ MIXING.T, linalg.toeplitz(POLE ** np.arange(N_LAGS)))
    means = MEANS[: len(shares)].reshape(len(shares), -1)
    filters = np.linalg.solve(covariance, means.T)
    odds = trials.reshape(count, -1) @ filters - np.diag(means @ filters) / 2
    return trials, labels, special.softmax(odds + np.log(shares), axis=1)


@parametrize_with_checks([MatchedFilterClassifier()])
def test_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.parametrize("shares", [[0.8, 0.2], [0.5, 0.3, 0.2]])
def test_it_comes_near_the_best_possible_and_is_calibrated(shares):
    (X, y, _), (new, truth, best) = draw(600, shares, 0), draw(4000, shares, 1)
    chances = MatchedFilterClassifier().fit(X, y).predict_proba(new)
    lda = LinearDiscriminantAnalysis("lsqr", "auto").fit(X.reshape(600, -1), y)
    peer = log_loss(truth, lda.predict_proba(new.reshape(4000, -1)))
    assert log_loss(truth, chances) < min(log_loss(truth, best) + 0.05, peer)
    for part in np.array_split(np.argsort(chances[:, 1]), 4):
        assert chances[part, 1].mean() == pytest.approx(
            np.mean(truth[part] == 1), abs=0.05
        )


def test_without_a_difference_it_gives_the_classes_shares():
    rng = np.random.default_rng(0)
    noise, labels = rng.normal(size=(400, 16, 50)), np.arange(200) % 4 == 0
    chances = (
        MatchedFilterClassifier().fit(noise[:200], labels).predict_proba(noise[200:])
    )
    assert np.abs(chances[:, 1] - 0.25).mean() < 0.06 and np.ptp(chances[:, 1]) > 0


def test_patterns_are_the_responses_and_not_the_weights():
    X, y, _ = draw(3000, [0.4, 0.3, 0.3], 0)
    patterns = MatchedFilterClassifier().fit(X, y).patterns_
    assert_allclose(patterns, MEANS - MEANS[y].mean(axis=0), atol=0.12)
    two = MatchedFilterClassifier().fit(X[y < 2], np.array(["b", "a"])[y[y < 2]])
    assert_allclose(two.patterns_, [-MEANS[1]], atol=0.15)
    assert pickle.dumps(two).count(b"skaep") == 1


@settings(max_examples=10)
@given(st.lists(st.floats(-13, 3), min_size=3, max_size=3), st.floats(-100, 100))
def test_units_and_offsets_do_not_matter(exponents, offset):
    X, y, _ = draw(80, [0.5, 0.5], 0)
    other = (X + offset) * 10.0 ** np.array(exponents)[:, None]
    first, second = (
        MatchedFilterClassifier().fit(x[:60], y[:60]).predict_proba(x[60:])
        for x in (X, other)
    )
    assert_allclose(first, second, atol=1e-4)


@pytest.mark.parametrize("fault", ["artefacts", "flat channel", "average reference"])
def test_faulty_trials_and_channels_cost_little(fault):
    X, y, _ = draw(900, [0.5, 0.5], 0)
    spoilt = np.concatenate([X, 0 * X[:, :1]], axis=1)
    if fault == "artefacts":
        spoilt[:400:20] += 300 * np.random.default_rng(1).normal(size=(20, 4, 1))
    elif fault == "average reference":
        spoilt -= spoilt.mean(axis=1, keepdims=True)
    clean, got = (
        roc_auc_score(
            y[400:],
            MatchedFilterClassifier().fit(x[:400], y[:400]).decision_function(x[400:]),
        )
        for x in (X, spoilt)
    )
    assert got > clean - 0.03 > 0.75


def test_a_loud_trial_is_given_the_classes_shares():
    X, y, _ = draw(400, [0.75, 0.25], 0)
    blink = 1000 * np.hanning(N_LAGS)
    chances = MatchedFilterClassifier().fit(X, y).predict_proba(X[:50] + blink)
    assert_allclose(chances[:, 1], 0.25, atol=0.08)


def test_noiseless_and_graded_classes_are_told_apart():
    sizes = np.arange(60) % 4
    for noise in (0, 0.01):
        X = sizes[:, None, None] * MEANS[2] + noise * draw(60, [1.0], 0)[0]
        assert MatchedFilterClassifier().fit(X[:40], sizes[:40]).score(X, sizes) == 1


def test_the_stimulus_channel_of_epochs_is_not_read():
    X, y, _ = draw(60, [0.5, 0.5], 0)
    X[:, 2, 0] = 100 * y
    epochs = mne.EpochsArray(X, mne.create_info(3, 100, ["eeg", "eeg", "stim"]))
    got = MatchedFilterClassifier().fit(epochs, y).decision_function(epochs)
    right = MatchedFilterClassifier().fit(X[:, :2], y).decision_function(X[:, :2])
    assert_allclose(got, right)


def test_bad_input_is_explained():
    X, y, _ = draw(20, [0.5, 0.5], 0)
    with pytest.raises(ValueError, match="same channels and window"):
        MatchedFilterClassifier().fit(X, y).predict(X[..., :50])
    with pytest.raises(ValueError, match=r"past the limit of 5,000.*LinLogRRCBasis"):
        MatchedFilterClassifier().fit(np.ones((20, 5001)), y)


@pytest.mark.parametrize(("level", "least"), [(50, 0.96), (30, 0.66)])
def test_a_mouses_sweeps(data_dir, level, least):
    with np.load(data_dir / "mouse_sweeps" / "sweeps.npz") as file:
        quiet, loud = file["db00"], file[f"db{level}"]
    X, y = np.r_[quiet, loud], np.arange(len(quiet) + len(loud)) >= len(quiet)
    coef = skaep.LinLogRRCBasis().fit_transform(X)
    for each in (X, coef):
        scores = cross_val_score(MatchedFilterClassifier(), each, y, scoring="roc_auc")
        assert scores.mean() > least
