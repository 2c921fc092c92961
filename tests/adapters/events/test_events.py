"""Events from stimulus channels and annotations, with delays and extra columns."""

import mne
import numpy as np
import pandas as pd
import pytest
from planted import (
    EVENT_ID,
    TRUTH,
    WAVES,
    annotate,
    assert_recovered,
    deconvolve,
    make_raw,
    names_of,
    overlap,
    random_events,
)

from skaep import RecordingWarning, make_design
from skaep.adapters.events.annotated import annotated_events, warn_if_rounded

EVENTS = random_events()


def test_first_sample_falling_step_and_adjacent_pulses():
    extra = [[sample + 1, 0, 1] for sample, _, code in EVENTS[:-1:3] if code == 2]
    events = np.r_[EVENTS, extra]
    responses = deconvolve(make_raw(events))
    assert_recovered(responses)
    assert responses["low"].nave + responses["high"].nave == len(events)


def test_a_named_channel_holds_the_triggers():
    raw = make_raw(EVENTS).set_channel_types({"STI": "eeg"}, on_unit_change="ignore")
    assert_recovered(deconvolve(raw, stim_channel="STI"))
    with pytest.raises(ValueError, match="no events"):
        deconvolve(raw)
    with pytest.raises(ValueError, match="'STO' is not among"):
        deconvolve(raw, stim_channel="STO")


@pytest.mark.parametrize("idle", [0, 255])
def test_annotations_serve_when_the_stimulus_channel_is_idle(idle):
    raw = make_raw(EVENTS).apply_function(lambda x: 0 * x + idle, picks="stim")
    annotate(raw, EVENTS[:, 0], names_of(EVENTS))
    annotate(raw, [50, 900], ["BAD_blink", "bad"], 20)
    assert_recovered(deconvolve(raw, event_id=None))


@pytest.mark.parametrize(
    ("labels", "event_id"),
    [
        (["low", "high"], ["low", "high"]),
        (["low", "high"], {"low": 2, "high": 1}),
        (["a", "b"], {"low": "a", "high": "b"}),
        (["2", "10"], {"low": 2, "high": 10}),
        (["Stimulus/S  1", "Stimulus/S  2"], EVENT_ID),
    ],
)
def test_event_id_chooses_annotations(labels, event_id):
    raw = make_raw(EVENTS, stim=False)
    annotate(raw, EVENTS[:, 0] - 0.3, np.array(labels)[EVENTS[:, 2] - 1])
    annotate(raw, 77, "comment")
    assert_recovered(deconvolve(raw, event_id=event_id))


def test_mnes_numbering_of_labels_does_not_swap_responses():
    raw = make_raw(EVENTS, stim=False)
    annotate(raw, EVENTS[:, 0], np.where(EVENTS[:, 2] == 1, "2", "10"))
    _, event_id = mne.events_from_annotations(raw)
    assert event_id == {"10": 1, "2": 2}
    assert_recovered(deconvolve(raw, None, event_id), {"2": WAVES[1], "10": WAVES[2]})
    assert list(deconvolve(raw, event_id=None)) == ["2", "10"]
    with pytest.raises(ValueError, match=r"asks for '7'.*'2', '10'"):
        deconvolve(raw, event_id={"7": 2})


def test_a_missing_type_is_an_error():
    with pytest.raises(ValueError, match=r"asks for 5.*'1', '2'"):
        deconvolve(make_raw(EVENTS), event_id={"low": 1, "odd": 5})


def test_duplicates_are_dropped_and_coincident_types_kept():
    events = np.r_[EVENTS, EVENTS[EVENTS[:, 2] == 1][::4] + np.array([0, 0, 1])]
    with pytest.warns(RecordingWarning, match=f"{len(events)} duplicate"):
        assert_recovered(deconvolve(make_raw(events), np.r_[events, events]))


@pytest.mark.parametrize("lag", [-3, 7])
def test_delay_never_carries_an_event_into_another_run(lag):
    sounds = EVENTS[(EVENTS[:, 0] + lag >= 0) & (EVENTS[:, 0] + lag < 4000)]
    eeg = overlap(EVENTS[:, 0] + lag, [WAVES[code] for code in EVENTS[:, 2]])
    runs = [make_raw(EVENTS, eeg=eeg) for _ in range(2)]
    for raw in (runs, mne.concatenate_raws([run.copy() for run in runs])):
        responses = deconvolve(raw, delay=(lag - 0.2) / 200)
        assert_recovered(responses)
        assert responses.summary["outside"].sum() == 2 * (len(EVENTS) - len(sounds)) > 0


def test_events_that_miss_the_recording():
    raw = make_raw(EVENTS, first_samp=3000)
    with pytest.warns(RecordingWarning, match="outside the data.*first_samp"):
        make_design(raw, EVENTS)
    with pytest.raises(ValueError, match=r"outside the data.*first_samp"):
        make_design(raw, EVENTS + np.array([9000, 0, 0]))
    with pytest.raises(ValueError, match="delay=50 must be in seconds"):
        make_design(raw, delay=50)


def scaled_raw(events, values):
    waves = [WAVES[c] + v * WAVES[3] for c, v in zip(events[:, 2], values, strict=True)]
    return make_raw(events, eeg=overlap(events[:, 0], waves))


def test_covariates_follow_their_events():
    rng = np.random.default_rng(1)
    events = [rng.permutation(random_events(seed=seed)) for seed in (1, 2)]
    first, second = (rng.normal(size=len(part)) for part in events)
    raws = [scaled_raw(events[0], first), scaled_raw(events[1], second)]
    for covariates in (
        {"level": [first, second]},
        {"level": np.r_[first, second]},
        [{"level": first}, pd.DataFrame({"level": second})],
    ):
        responses = deconvolve(raws, events, covariates=covariates)
        assert_recovered(responses, {**TRUTH, "level": WAVES[3]})


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"level": [1, 2]}, f"each of the {len(EVENTS)} events"),
        ({"level": np.full(len(EVENTS), np.nan)}, "NaN or infinite at event 0"),
        ({"level": names_of(EVENTS)}, "must hold numbers"),
        ({"low": EVENTS[:, 0]}, "Two responses would be named 'low'"),
        ([{"a": EVENTS[:, 0]}] * 2, "values for 2 runs"),
    ],
)
def test_bad_covariates(covariates, message):
    with pytest.raises(ValueError, match=message):
        deconvolve(make_raw(EVENTS), covariates=covariates)


HALVES = {
    "click": (WAVES[1] + WAVES[2]) / 2,
    "click/difference": (WAVES[1] - WAVES[2]) / 2,
}


def test_polarity_by_code():
    raw = make_raw(EVENTS)
    responses = deconvolve(raw, None, {"click": [1, 2]}, polarity={1: 1, 2: -1})
    assert_recovered(responses, HALVES)
    with pytest.raises(ValueError, match="both polarities"):
        deconvolve(raw, polarity={1: 1, 2: -1})


def test_alternating_polarity_starts_anew_in_each_run():
    events = EVENTS[:101].copy()
    events[:, 2] = 1 + np.arange(101) % 2
    raw = make_raw(events)
    events[:, 2] = 9
    responses = deconvolve(
        [raw, raw], [events, events[::-1]], {"click": 9}, polarity="alternating"
    )
    assert_recovered(responses, HALVES)


@pytest.mark.parametrize(("first_samp", "warns"), [(0, False), (2**24, True)])
def test_onsets_rounded_by_fif(tmp_path, first_samp, warns):
    eeg = np.random.default_rng(0).normal(0, 1e-5, (1, 4000))
    raw = mne.io.RawArray(eeg, mne.create_info(["Cz"], 20_000.0, "eeg"), first_samp)
    raw.set_annotations(mne.Annotations(EVENTS[1:-1, 0] / 20_000, 0, "click"))
    exact = make_design(raw).X
    raw.save(tmp_path / "a_raw.fif")
    saved = mne.io.read_raw(tmp_path / "a_raw.fif")
    if not warns:
        assert (exact != make_design(saved).X).nnz == 0
        return
    with pytest.warns(RecordingWarning, match="float32"):
        assert (exact != make_design(saved).X).nnz > 0
    with pytest.warns(RecordingWarning, match="float32"):
        make_design(saved, mne.events_from_annotations(saved)[0])
    warn_if_rounded(saved, annotated_events(raw))  # events from elsewhere are safe


@pytest.mark.parametrize(("rest", "sign"), [(252, 1), (255, -1), (0xFF04, 1)])
def test_trigger_lines_that_idle_high(rest, sign):
    raw = make_raw(EVENTS).apply_function(lambda x: rest + sign * x, picks="STI")
    truth = {str(rest + sign * code): WAVES[code] for code in (1, 2)}
    assert_recovered(deconvolve(raw, event_id=None), truth)


def test_a_delay_in_milliseconds_or_events_at_twice_the_rate_are_noticed():
    with pytest.warns(RecordingWarning, match="For 0.9 ms, write 0.0009"):
        deconvolve(make_raw(EVENTS), delay=0.9)
    with pytest.warns(RecordingWarning, match="at its sampling rate"):
        deconvolve(make_raw(EVENTS), EVENTS[:-20] * [2, 0, 1])


@pytest.mark.parametrize(
    ("events", "remedy"), [("a.tsv", "read_events"), ({"low": 1}, "event_id=")]
)
def test_other_things_in_place_of_events(events, remedy):
    with pytest.raises(ValueError, match=remedy):
        make_design(make_raw(EVENTS), events)


@pytest.mark.parametrize("into_the_sound", [0, 2])
def test_a_crop_in_mid_sound_makes_no_event_of_its_start(into_the_sound):
    raw = annotate(make_raw(EVENTS, stim=False), EVENTS[:, 0], "tone", 3)
    first = EVENTS[20, 0] + into_the_sound
    X = make_design(raw.crop(first / 200)).X
    assert X.indices.tolist() == [m - first for m in EVENTS[:, 0] if m >= first]


def test_a_sound_that_counts_in_two_responses():
    raw, high = make_raw(EVENTS), EVENTS[EVENTS[:, 2] == 2]
    marked_twice = np.r_[EVENTS * [1, 0, 0] + [0, 0, 1], high]
    difference = {"all": WAVES[1], "high": WAVES[2] - WAVES[1]}
    for events, codes in [(None, [1, 2]), (marked_twice, 1)]:
        with pytest.warns(RecordingWarning, match="'high' is only the diff") as seen:
            responses = deconvolve(raw, events, {"all": codes, "high": 2})
        assert seen[0].message.responses == ("all", "high")
        assert_recovered(responses, difference)


def test_masked_values_are_not_read():
    raw = make_raw(EVENTS)
    level = np.ma.masked_equal(np.where(EVENTS[:, 2] == 2, -999, EVENTS[:, 0]), -999)
    for values in (level, [level], pd.Series(level).astype("Float64")):
        with pytest.raises(ValueError, match="masked, NaN or infinite"):
            make_design(raw, covariates={"level": values})
    X = make_design(raw, event_id=1, covariates={"level": level}).X
    assert X[:, [1]].sum() == level.sum()
    with pytest.raises(ValueError, match="events are masked"):
        make_design(raw, np.ma.masked_equal(EVENTS, 2))


def test_codes_that_number_the_trials():
    numbers = np.arange(1, 1100)
    with pytest.raises(
        ValueError, match=r"event types.*1,099 responses.*pool them with event_id"
    ):
        make_design(make_raw(EVENTS), np.c_[3 * numbers, 0 * numbers, numbers])
