import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skaep import simulate
from skaep.core.trials.single_trial import (
    noise_autocovariance,
    rank_above_noise,
    rank_by_criterion,
)


@given(st.integers(0, 999), st.integers(12, 300), st.sampled_from(["aic", "mdl"]))
def test_criteria_are_their_formulas(seed, n_snapshots, criterion):
    values = np.sort(np.random.default_rng(seed).lognormal(0, 0.6, 12))[::-1]
    cost = 2 if criterion == "aic" else np.log(n_snapshots)
    scores = [
        2 * n_snapshots * (12 - k) * np.log(values[k:].mean() / stats.gmean(values[k:]))
        + cost * k * (24 - k)
        for k in range(12)
    ]
    assert rank_by_criterion(values, n_snapshots, criterion) == np.argmin(scores)


@pytest.mark.parametrize("n_trials", [8, 200])
@pytest.mark.parametrize("n_before", [50, 128])
def test_filtered_noise_is_seldom_taken_for_a_response(n_trials, n_before):
    eeg = simulate.noise(20 * n_trials * 256, 256, "pink", random_state=0)
    sets = mne.filter.filter_data(eeg, 256, 1, 30).reshape(20, n_trials, 256)
    ranks = []
    for trials in sets:
        before = trials[:, 128 - n_before : 128]
        noise = noise_autocovariance(before, 128)
        ranks.append(rank_above_noise(trials[:, 128:], before, noise))
    assert np.count_nonzero(ranks) <= 3
