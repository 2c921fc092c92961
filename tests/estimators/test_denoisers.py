import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import inv
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg
from sklearn.utils.estimator_checks import parametrize_with_checks

from examples.single_trial_simulation import N_LAGS, SFREQ, make_trials, run_simulation
from skaep import GSADenoiser, SDEMDenoiser, SkaepWarning, SRMDenoiser
from skaep.core.trials.single_trial import tapered_autocovariance

DENOISERS = [GSADenoiser, SRMDenoiser, SDEMDenoiser]
COVARIANCES = ["pooled", "trial"]
TMIN = -N_LAGS / SFREQ


def small_trials(shape=(30, 50), seed=0):
    """Trials for tmin=-0.2 at 100 Hz, with a bump at 0.15 s."""
    noise = np.random.default_rng(seed).normal(size=shape)
    bump = 4 * np.exp(-((np.arange(50) - 35) ** 2) / 18)
    return noise + np.roll(noise, 1, axis=-1) + bump


def literal_filter(denoiser, total, noise):
    if isinstance(denoiser, GSADenoiser):
        snr, vectors = linalg.eigh(total - noise, noise)
        snr, vectors = snr[-denoiser.rank :].clip(0), vectors[:, -denoiser.rank :]
        return noise @ vectors @ np.diag(snr / (snr + denoiser.mu)) @ vectors.T
    leading = linalg.eigh(total)[1][:, -denoiser.rank :]
    if isinstance(denoiser, SDEMDenoiser):
        return leading @ leading.T
    centres, step = np.linspace(0, len(total) - 1, denoiser.n_components, retstep=True)
    bumps = np.exp(-0.5 * ((np.arange(len(total))[:, None] - centres) / step) ** 2)
    weight = inv(noise / np.diag(noise).mean())
    penalty = denoiser.alpha**2 * (np.eye(len(total)) - leading @ leading.T)
    return bumps @ inv(bumps.T @ (weight + penalty) @ bumps) @ bumps.T @ weight


# The checks' random data hold no response.
@pytest.mark.filterwarnings("ignore:Nothing stands out")
@parametrize_with_checks(
    [method(-1, 1) for method in DENOISERS]
    + [method(-1, 1, rank=1) for method in DENOISERS]
    + [GSADenoiser(-1, 1, covariance="trial")]
)
def test_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.parametrize("method", DENOISERS)
@given(rank=st.integers(1, 8), n_trials=st.integers(10, 60), seed=st.integers(0, 99))
def test_pooled_filter_is_its_formula(method, rank, n_trials, seed):
    train, test = small_trials((n_trials, 50), seed), small_trials(seed=100)
    denoiser = method(-0.2, 100, rank=rank)
    if method is SRMDenoiser:
        denoiser.set_params(n_components=12, alpha=3.0)
    denoiser.fit(train)
    total = train[:, 20:].T @ train[:, 20:] / n_trials
    noise = linalg.toeplitz(denoiser.noise_autocovariance_[0])
    expected = test[:, 20:] @ literal_filter(denoiser, total, noise).T
    assert_allclose(denoiser.transform(test), expected, atol=1e-8)


@pytest.mark.parametrize(
    "denoiser",
    [
        GSADenoiser(-0.2, 100, rank=30, mu=2.0, covariance="trial"),
        SRMDenoiser(-0.2, 100, rank=4, n_components=10, covariance="trial"),
        SDEMDenoiser(-0.2, 100, rank=4, covariance="trial"),
    ],
)
def test_one_trials_filter_is_its_formula(denoiser):
    (trial,) = small_trials((1, 50))
    noise, total = (
        linalg.toeplitz(tapered_autocovariance(part, 13, 30))
        for part in (trial[:20], trial[20:])
    )
    noise += 0.01 * np.diag(np.diag(noise))
    expected = literal_filter(denoiser, total, noise) @ trial[20:]
    assert_allclose(denoiser.fit_transform([trial])[0], expected, atol=1e-8)


@pytest.mark.parametrize("method", DENOISERS)
@pytest.mark.parametrize("covariance", COVARIANCES)
def test_channels_are_separate_and_units_do_not_matter(method, covariance):
    trials = small_trials((30, 2, 50))
    units = np.array([[1e-6], [1e3]])
    denoiser = method(-0.2, 100, covariance=covariance)
    together = denoiser.fit_transform(trials * units) / units
    for channel in range(2):
        alone = denoiser.fit_transform(trials[:, channel])
        assert_allclose(together[:, channel], alone, atol=1e-8)


@pytest.mark.parametrize("method", DENOISERS)
@pytest.mark.parametrize("n_trials", [10, 40, 500])
def test_automatic_rank_holds_in_coloured_noise(method, n_trials):
    trials, _ = make_trials(0, n_trials=n_trials)
    assert method(TMIN, SFREQ).fit(trials).rank_ == [1]


@pytest.mark.parametrize("rank", ["auto", "aic", "mdl"])
@pytest.mark.parametrize("n_trials", [12, 400])
def test_every_rule_finds_the_rank_in_white_noise(rank, n_trials):
    rng = np.random.default_rng(0)
    trials = rng.normal(size=(n_trials, 160))
    trials[:, 100:] += 3 * rng.normal(size=(n_trials, 3)) @ rng.normal(size=(3, 60))
    assert SDEMDenoiser(-1, 100, rank=rank).fit(trials).rank_ == [3]


def test_noise_alone_gives_rank_zero_and_says_so():
    trials, _ = make_trials(-100, n_trials=100)
    with pytest.warns(SkaepWarning, match=r"positions \[0\]") as caught:
        assert not GSADenoiser(TMIN, SFREQ).fit_transform(trials).any()
    assert caught[0].message.channels == (0,)


@pytest.mark.parametrize("method", DENOISERS)
def test_a_pickle_names_only_the_public_class(method):
    denoiser, trials = method(-0.2, 100), small_trials()
    estimates, stored = denoiser.fit_transform(trials), pickle.dumps(denoiser, 0)
    assert re.findall(rb"skaep[\w.]*", stored) == [b"skaep.estimators.denoisers"]
    assert_array_equal(pickle.loads(stored).transform(trials), estimates)


@pytest.mark.parametrize("method", DENOISERS)
@pytest.mark.parametrize("covariance", COVARIANCES)
def test_a_flat_channel_stays_flat(method, covariance):
    denoiser = method(-0.2, 100, rank=2, covariance=covariance)
    assert_array_equal(denoiser.fit_transform(np.zeros((4, 50))), np.zeros((4, 30)))


def test_pooled_gsa_tracks_latency_better_than_the_trial_and_the_average():
    table = run_simulation(0, 0.008, covariances=("pooled",))
    errors = table.pivot(index="peak", columns="method", values="error")
    assert (errors["GSA, pooled"] < errors["raw trial"]).all()
    assert (errors["GSA, pooled"] < errors["plain average"]).all()


def test_pandas_output_keeps_the_columns_from_time_zero_on():
    table = pd.DataFrame(small_trials(), columns=[f"t{i}" for i in range(-20, 30)])
    denoiser = GSADenoiser(-0.2, 100).set_output(transform="pandas")
    assert list(denoiser.fit_transform(table)) == list(table)[20:]


@pytest.mark.parametrize(
    ("parameters", "shape", "message"),
    [
        ({"tmin": 0}, (5, 50), "no sample before time zero"),
        ({"tmin": -200}, (5, 50), "in seconds"),
        ({"sfreq": 0}, (5, 50), "sfreq must be"),
        ({"rank": 0}, (5, 50), "rank must be"),
        ({"rank": "bic"}, (5, 50), "rank must be"),
        ({"rank": 31}, (5, 50), "exceeds the 30"),
        ({"covariance": "each"}, (5, 50), "covariance must be"),
        ({"alpha": -1}, (5, 50), "alpha must be"),
        ({"n_components": 0}, (5, 50), "n_components must be"),
        ({}, (1, 50), 'covariance="trial"'),
        ({}, (5, 2, 2, 50), "must have shape"),
        ({}, (5, 5000), "Crop or resample"),
    ],
)
def test_bad_input_is_explained(parameters, shape, message):
    with pytest.raises(ValueError, match=message):
        SRMDenoiser(-0.2, 100).set_params(**parameters).fit(np.ones(shape))


def test_another_window_is_refused():
    denoiser = GSADenoiser(-0.2, 100).fit(small_trials((30, 2, 50)))
    with pytest.raises(ValueError, match="same channels and window"):
        denoiser.transform(np.ones((30, 2, 51)))
