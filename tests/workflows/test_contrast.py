import copy
import gzip
import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from compared import KINDS, N_TIMES, NAMES, NOISE, events_of, fit
from numpy.testing import assert_allclose
from planted import EVENT_ID, SFREQ, make_raw, random_events

import skaep

WEIGHTS = {"high": 1, "press": -0.5, "low": 0.25}


def true_covariance(responses, weights, times):
    """Return a contrast's covariance in white noise, by dense least squares."""
    events, designs, reads = events_of(), [], []
    for k, (name, code) in enumerate(NAMES.items()):
        lags = np.round(responses[name].times * SFREQ).astype(int)
        pulses = np.zeros(N_TIMES + 1000)
        pulses[events[events[:, 2] == code, 0]] = 1
        basis = responses._estimate.basis_of(k)
        rows = np.eye(len(lags)) if basis is None else basis.components_
        designs.append(rows @ np.array([np.roll(pulses, x)[:N_TIMES] for x in lags]))
        shared = np.isin(lags, np.round(times * SFREQ))
        reads.append(weights[name] * rows[:, shared])
    design, read = np.vstack(designs), np.vstack(reads)
    design -= design.mean(axis=1, keepdims=True)
    return NOISE**2 * read.T @ np.linalg.solve(design @ design.T, read)


@pytest.mark.parametrize("kind", KINDS)
def test_the_sum_and_its_errors_match_dense_least_squares(kind):
    responses = fit(kind, replicates=2)
    contrast = responses.contrast(WEIGHTS, name="sum")
    evoked, quality = contrast["sum"], contrast.quality
    assert evoked.tmin == pytest.approx(-0.05)
    assert evoked.tmax == pytest.approx(responses["press"].tmax)
    parts = [responses[x].copy().crop(evoked.tmin, evoked.tmax) for x in WEIGHTS]
    right = mne.combine_evoked(parts, [*WEIGHTS.values()])
    assert_allclose(evoked.data, right.data, atol=1e-18)
    assert evoked.nave == round(right.nave)
    assert_allclose(quality.response[:, 0], right.data, atol=1e-18)

    covariance = true_covariance(responses, WEIGHTS, evoked.times)
    ratio = quality.std[:, 0].mean(0) / np.diag(covariance) ** 0.5
    assert_allclose(ratio[:-5], 1, rtol=0.06)
    # With many lags, fast noise is taken as stationary, which a window's end is not.
    assert_allclose(ratio[-5:], 1, rtol=0.2 if "many" in kind else 0.06)
    bump = np.exp(-(((evoked.times - 0.1) / 0.03) ** 2))[None]
    assert_allclose(
        quality.covariance_of(bump).mean(), bump @ covariance @ bump.T, rtol=0.2
    )
    first = np.searchsorted(responses.quality.times, evoked.tmin - 1e-9)
    halves = responses.quality.replicates[..., first : first + len(evoked.times)]
    assert_allclose(quality.replicates[:, :, 0], [0.25, 1, -0.5] @ halves, atol=1e-18)
    assert contrast.detection()["p_value"].min() > 1e-4


@pytest.mark.parametrize("kind", KINDS)
def test_one_response_keeps_its_own_errors(kind):
    responses = fit(kind, replicates=2)
    doubled = responses.contrast({"press": -2, "low": 0})
    assert list(doubled) == ["-2 * press"]
    assert_allclose(doubled.coef["-2 * press"], -2 * responses.coef["press"])
    assert_allclose(
        doubled.quality.p_value(0, 0.2)[:, 0], responses.quality.p_value(0, 0.2)[:, 2]
    )
    std = responses.quality.std[:, 2]
    assert_allclose(doubled.quality.std[:, 0], 2 * std[:, std[0] > 0])


def test_overlap_matters_in_these_recordings():
    responses = fit("lags", replicates=2)
    as_if_independent = np.linalg.norm(responses.quality.std[:, 1:], axis=1)
    std = responses.contrast({"high": 1, "press": -1}).quality.std[:, 0]
    assert np.mean(std / as_if_independent) > 1.1


def test_released_pickles_can_be_combined_and_saved(tmp_path):
    path = Path(__file__).parents[1] / "released" / "0.1.0" / "pickles.gz"
    with warnings.catch_warnings(action="ignore"):  # of scikit-learn's version
        kept = pickle.loads(gzip.decompress(path.read_bytes()))
        old = pickle.loads(kept["responses"][0])
    old.save(tmp_path / "a.npz")
    for responses in (old, skaep.read_responses(tmp_path / "a.npz")):
        tone = responses.contrast({"tone": 1}).quality
        assert_allclose(tone.std[:, 0], old.quality.std[:, 1])
        with pytest.warns(skaep.SkaepWarning, match="earlier skaep"):
            responses.contrast(dict.fromkeys(old, 1))


def test_shuffled_labels_differ_one_time_in_twenty():
    rng, events, p_values = np.random.default_rng(0), random_events(), []
    raw = make_raw(np.c_[events[:, :2], np.ones(len(events), int)], stim=False)
    info = mne.create_info(20, SFREQ, "eeg")
    for _ in range(15):
        noise = mne.filter.filter_data(rng.normal(0, 2e-5, (20, 4000)), SFREQ, None, 60)
        noisy = mne.io.RawArray(raw.get_data("Cz") + noise, info)
        events[:, 2] = rng.permutation(events[:, 2])
        both = skaep.deconvolve(noisy, events, EVENT_ID, -0.05, 0.2, method="rslsd")
        p_values += [both.contrast({"high": 1, "low": -1}).quality.p_value()]
    assert 0.02 < np.mean(np.array(p_values) < 0.05) < 0.085
    assert 0.42 < np.mean(p_values) < 0.58


def test_averages_of_separate_sweeps_are_independent():
    data = np.random.default_rng(0).normal(0, 1e-6, (80, 1, 60))
    events = np.c_[np.arange(80) * 100, np.zeros(80, int), np.arange(80) % 2 + 1]
    info = mne.create_info(1, 1000.0, "eeg")
    both = skaep.average_epochs(mne.EpochsArray(data, info, events, event_id=EVENT_ID))
    std = both.contrast({"high": 1, "low": -1}).quality.std[:, 0]
    assert_allclose(std, np.linalg.norm(both.quality.std, axis=1))


def test_an_unknown_covariance_gives_no_errors_and_says_so():
    responses = copy.deepcopy(fit("basis", replicates=2))
    responses.quality.errors = replace(responses.quality.errors, cross=None)
    with pytest.warns(skaep.SkaepWarning, match="no errors.*fewer channels"):
        contrast = responses.contrast({"high": 1, "low": -1})
    assert contrast.quality is None
    assert "no errors" in contrast.warnings[-1]
    assert responses.contrast({"high": 1}).quality is not None


def test_errors_of_another_fit_are_refused():
    responses = copy.copy(fit("basis", replicates=2))
    responses.quality = fit("lags", replicates=2).quality
    with pytest.raises(ValueError, match="another fit"):
        responses.contrast({"high": 1})


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"hi": 1}, "'hi' is not among.*'high'"),
        ({"high": np.nan}, "weight of 'high'"),
        ({"high": "1"}, "weight of 'high'"),
        ({"high": 0}, "other than 0"),
        ([1, -1], "must map"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit("basis", replicates=2).contrast(weights)


def test_windows_that_do_not_meet_are_refused():
    raw = make_raw(random_events())
    windows = {"low": -0.2, "high": 0.0}, {"low": -0.1, "high": 0.1}
    apart = skaep.deconvolve(raw, None, EVENT_ID, *windows, assess=False)
    with pytest.raises(ValueError, match="no times in common"):
        apart.contrast({"high": 1, "low": -1})
