"""Events on the rows of X, and those beyond a crop whose responses reach into it."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import (
    EVENT_ID,
    SFREQ,
    TMAX,
    TMIN,
    TRUTH,
    WAVES,
    annotate,
    assert_recovered,
    deconvolve,
    make_raw,
    overlap,
    random_events,
)
from scipy import sparse

import skaep
from skaep import RecordingWarning, events_to_stimulus
from skaep.core.data import recording

EVENTS = random_events()


def cropped(start, stop, **keywords):
    return make_raw(EVENTS, **keywords).crop(start / SFREQ, stop / SFREQ)


@pytest.mark.parametrize("block", [2**20, 3 * 17])
def test_events_beyond_a_crop_leave_nothing_in_the_estimate(monkeypatch, block):
    monkeypatch.setattr(recording, "_READ_VALUES", block)
    spans = [(503, 3100), (0, 3300), (611, 3999)]
    raws = [cropped(*span, offset=1e-3 * i) for i, span in enumerate(spans)]
    for raw in raws:
        annotate(raw, [0, 700, raw.n_times - 3], "bad", [4, 90, 3])
    responses = deconvolve(raws, [EVENTS] * 3)
    assert_recovered(responses)
    design = skaep.make_design(raws, [EVENTS] * 3, EVENT_ID)
    assert responses.summary.equals(design.summary(TMIN, TMAX))


def test_covariates_of_events_beyond_a_crop_count_too():
    level = np.cos(EVENTS[:, 0])
    waves = [WAVES[c] + x * WAVES[3] for c, x in zip(EVENTS[:, 2], level, strict=True)]
    raw = cropped(503, 3100, eeg=overlap(EVENTS[:, 0], waves))
    responses = deconvolve(raw, EVENTS, covariates={"level": level})
    assert_recovered(responses, TRUTH | {"level": WAVES[3]})


def test_a_cropped_noisy_recording_agrees_with_mne_and_gives_features():
    eeg = make_raw(EVENTS).get_data("eeg")
    eeg += np.random.default_rng(0).normal(0, 2e-6, eeg.shape)
    raw = cropped(503, 3100, eeg=eeg, stim=False)
    expected = mne.stats.linear_regression_raw(raw, EVENTS, EVENT_ID, TMIN, TMAX)
    responses = deconvolve(raw, EVENTS, fit_intercept=False, assess=True, replicates=2)
    assert_recovered(responses, {name: e.data for name, e in expected.items()})
    assert np.isfinite(responses.quality.replicates).all()
    model = skaep.RSLSDRegressor(TMIN, TMAX, SFREQ, fit_intercept=False)
    row = skaep.AEPFeatures(model).fit_transform([(raw, EVENTS)])[0]
    np.testing.assert_allclose(row, responses.model.coef_.ravel(), atol=1e-15)


@given(
    st.lists(
        st.tuples(st.integers(0, 19), st.integers(1, 12)), min_size=1, unique=True
    ),
    st.integers(0, 10**10),
)
def test_equals_a_loop_over_events(pairs, first_samp):
    events = [[row + first_samp, 7, code] for row, code in pairs]
    codes = sorted({code for _, code in pairs})
    expected = np.zeros((20, len(codes)))
    for row, code in pairs:
        expected[row, codes.index(code)] = 1

    X, names = events_to_stimulus(events, 20, first_samp=first_samp)

    assert isinstance(X, sparse.csc_array)
    assert names == [str(code) for code in codes]
    np.testing.assert_array_equal(X.toarray(), expected)


@pytest.mark.parametrize(
    ("event_id", "expected"),
    [
        (2, {"2": [0, 1, 0]}),
        (np.array([3, 1]), {"3": [0, 0, 1], "1": [1, 0, 0]}),
        ({"both": [1, 3], "two": 2}, {"both": [1, 0, 1], "two": [0, 1, 0]}),
        ({"2": 1}, {"2": [1, 0, 0]}),
    ],
)
def test_forms_of_event_id(event_id, expected):
    X, names = events_to_stimulus([[0, 0, 1], [1, 0, 2], [2, 0, 3]], 3, event_id)
    assert list(zip(names, X.toarray().T.tolist(), strict=True)) == [*expected.items()]


@pytest.mark.parametrize(
    ("events", "event_id", "message"),
    [
        ([[1, 0, 1], [1, 0, 1]], None, "1 duplicate"),
        ([[-1, 0, 1], [1, 0, 1], [3, 0, 1]], None, "2 of 3 events outside"),
        ([[1, 0, 1]], {"a": 1, "b": 5}, "no events for 'b'"),
    ],
)
def test_tidies_with_a_warning(events, event_id, message):
    with pytest.warns(RecordingWarning, match=message):
        X, _ = events_to_stimulus(events, 3, event_id)
    assert X.toarray().sum(axis=1).tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([1, 2, 3], r"shape is \(3,\)"),
        ([[0.25, 0, 1]], "whole numbers.*seconds"),
        ([[np.nan, 0, 1]], "whole numbers"),
        ((np.ones((2, 3)), {"a": 1}), "unpack"),
        ([], "no events"),
    ],
)
def test_refuses_what_is_not_events(events, message):
    with pytest.raises(ValueError, match=message):
        events_to_stimulus(events, 10)
