import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from planted import (
    EVENT_ID,
    SFREQ,
    TMAX,
    TMIN,
    WAVES,
    annotate,
    make_raw,
    overlap,
    random_events,
)
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score

import skaep
from skaep import single_trials

EVENTS = random_events()
ALIKE = overlap(EVENTS[:, 0], [WAVES[1]] * len(EVENTS))
NOISE = np.random.default_rng(1).normal(0, 5e-6, ALIKE.shape)


def cut(raw, events=None, event_id=EVENT_ID, **keywords):
    return single_trials(raw, events, event_id, TMIN, TMAX, **keywords)


def assert_all(trials, waves):
    data = trials.get_data()
    assert_allclose(data, np.broadcast_to(waves, data.shape), rtol=0, atol=1e-12)


def auc(trials, groups):
    return cross_val_score(
        skaep.MatchedFilterClassifier(),
        trials.get_data(),
        trials.events[:, 2],
        groups=groups,
        cv=LeaveOneGroupOut(),
        scoring="roc_auc",
    ).mean()


@settings(max_examples=8)
@given(start=st.integers(0, 300), delay=st.integers(0, 5))
def test_each_trial_is_its_own_response_alone(start, delay):
    raw = make_raw(EVENTS, eeg=ALIKE, offset=1e-4).crop(start / SFREQ, 19)
    events = EVENTS - [delay, 0, 0]  # some lie beyond the crop, and reach into it
    trials = cut(raw, events, delay=delay / SFREQ, progress=False)
    assert_all(trials, WAVES[1] + 1e-4)
    assert_array_equal(trials.events, EVENTS[trials.selection])
    whole = (EVENTS[:, 0] - 10 >= start) & (EVENTS[:, 0] + 40 <= 3800)
    assert_array_equal(trials.selection, np.flatnonzero(whole))


def test_by_type_removes_each_neighbours_own_response():
    trials = cut(make_raw(EVENTS), EVENTS, by_type=True)
    assert_all(trials["low"], WAVES[1])
    assert_all(trials["high"], WAVES[2])


def test_polarity_covariates_and_sounds_are_removed_too():
    rng = np.random.default_rng(0)
    signs, levels = 3 - 2 * EVENTS[:, 2], rng.normal(size=len(EVENTS))
    own = WAVES[1] + np.multiply.outer(signs, WAVES[2])
    own += np.multiply.outer(levels, WAVES[3])
    sound = rng.normal(size=4000)
    eeg = overlap(EVENTS[:, 0], own) + 1e-6 * np.r_[0, sound[:-1]]
    trials = cut(
        make_raw(EVENTS, eeg=eeg),
        EVENTS,
        {"click": [1, 2]},
        polarity={1: 1, 2: -1},
        covariates={"level": levels},
        regressors={"speech": sound},
    )
    assert_all(trials, own[trials.selection])
    assert trials.event_id == {"click": 1}


def test_trials_that_overlap_no_other_are_mnes(tmp_path):
    events = EVENTS[::14] * [1, 1, 7]
    raw = annotate(make_raw(EVENTS, eeg=NOISE, stim=False), 1000, "BAD_blink", 300)
    raw.set_eeg_reference(projection=True)
    trials = cut(raw, events, {"tone": 14})
    right = mne.Epochs(raw, events, {"tone": 14}, TMIN, TMAX, None, preload=True)
    assert_all(trials, right.get_data())
    assert_array_equal(trials.events, right.events)
    assert [*map(bool, trials.drop_log)] == [*map(bool, right.drop_log)]
    trials.save(tmp_path / "a-epo.fif")
    assert mne.read_epochs(tmp_path / "a-epo.fif").event_id == {"tone": 14}


def test_runs_are_numbered_and_no_trial_crosses_a_join():
    raw = make_raw(EVENTS, eeg=ALIKE)
    trials, alone = cut([raw, raw], [EVENTS] * 2), cut(raw, EVENTS)
    assert_all(trials, WAVES[1])
    assert trials.metadata["run"].tolist() == [0] * len(alone) + [1] * len(alone)


@pytest.mark.parametrize("whiten", [False, True])
def test_the_labels_have_no_effect_on_the_data(whiten):
    raw = make_raw(EVENTS, eeg=make_raw(EVENTS).get_data("eeg") + NOISE)
    in_runs = np.c_[EVENTS[:, :2], 1 + np.arange(len(EVENTS)) // 20 % 2]
    true, other = (cut(raw, events, whiten=whiten) for events in (EVENTS, in_runs))
    assert_allclose(true.get_data(), other.get_data(), rtol=1e-8)


def test_types_in_runs_without_a_difference_are_not_told_apart():
    scores = []
    for seed in range(4):
        events = random_events(12_000, seed)
        noise = np.random.default_rng(seed).normal(0, 5e-6, (3, 12_000))
        eeg = overlap(events[:, 0], [WAVES[1]] * len(events), 12_000) + noise
        events[:, 2] = 1 + np.arange(len(events)) // 15 % 2
        trials = cut(make_raw(events, 12_000, eeg=eeg), events, whiten=True)
        scores.append(auc(trials, trials.events[:, 0] // 4000))
    assert np.mean(scores) == pytest.approx(0.5, abs=0.04)


def test_whitening_turns_down_a_blink_and_ignores_what_is_marked_bad():
    eeg = ALIKE + NOISE + 1e-5 * np.sin(2 * np.pi * 50 * np.arange(4000) / SFREQ)
    eeg[:, 2000:2060] += 1e-3 * np.hanning(60)
    results = []
    for scale in (1, 1000):
        spoilt = eeg.copy()
        spoilt[:, 500:600] *= scale
        spoilt[1, 3000:3200] *= scale
        raw = annotate(make_raw(EVENTS, eeg=spoilt), 500, "bad", 100)
        raw.info["bads"] = ["Fz"]
        results.append(cut(raw, EVENTS, whiten=True).get_data(["Cz", "Pz"]))
    assert_allclose(*results, atol=1e-8)
    assert results[0].std(axis=(1, 2)).max() < 2 * np.median(
        results[0].std(axis=(1, 2))
    )
    assert 0.7 < results[0].std() < 1.5


def test_bad_input_is_explained(monkeypatch):
    raw = make_raw(EVENTS)
    with pytest.raises(ValueError, match="share one window"):
        single_trials(raw, EVENTS, EVENT_ID, 0, {"low": 0.1})
    with pytest.raises(TypeError, match="Did you mean 'whiten'"):
        cut(raw, EVENTS, whitten=True)
    with pytest.raises(ValueError, match="1 events fall on the sample of another"):
        cut(raw, np.r_[EVENTS, [[EVENTS[9, 0], 0, 3 - EVENTS[9, 2]]]])
    with pytest.warns(skaep.RecordingWarning, match="No trial of '3'"):
        cut(raw, np.r_[[[1, 0, 3]], EVENTS], None)
    with pytest.raises(ValueError, match="No trial of 'low', 'high'"):
        cut(annotate(raw.copy(), np.arange(0, 4000, 40), "bad", 2), EVENTS)
    monkeypatch.setenv("SKAEP_MAX_GB", "0.0006")
    with pytest.raises(ValueError, match=r"trials of 51.*one run at a time"):
        cut(raw, EVENTS)


def test_a_real_oddball(data_dir):
    paths = sorted((data_dir / "auditory_oddball").glob("*.fif"))
    trials = single_trials(paths, None, None, -0.1, 0.8, whiten=True)
    assert auc(trials, trials.metadata["run"]) > 0.62
