"""Bad spans, amplitude limits, the counts that follow, and implausible signals."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import (
    LAGS,
    TRUTH,
    annotate,
    assert_recovered,
    deconvolve,
    make_raw,
    random_events,
)

import skaep
from skaep import IllConditionedWarning, RecordingWarning, make_design
from skaep.adapters.eeg import rejection

EVENTS = random_events(4050)


@pytest.fixture
def raw():
    return make_raw(EVENTS, 4050)


def dropped(raw, **keywords):
    return np.flatnonzero(make_design(raw, **keywords).sample_weight == 0).tolist()


@pytest.mark.parametrize("description", ["bad", "BAD_blink", "Bad muscle"])
@pytest.mark.parametrize("damage", [1.0, np.nan, np.inf])
def test_bad_spans_drop_samples_and_not_events(raw, description, damage):
    raw[:3, 1000:1300] = damage
    annotate(raw, 1000, description, 300)
    assert_recovered(deconvolve(raw, reject=1e-4))
    assert dropped(raw, reject=1e-4) == list(range(1000, 1300))
    assert make_design(raw).X.sum() == len(EVENTS)


def test_bad_spans_can_be_kept(raw):
    assert dropped(annotate(raw, 9, "bad", 300), reject_by_annotation=False) == []


def test_nan_outside_bad_spans(raw):
    raw[1, 600:610] = np.nan
    with pytest.raises(ValueError, match=r"'Fz' holds NaN.* at 3.000 s.*annotate_nan"):
        deconvolve(raw)
    marked = raw.copy().set_annotations(mne.preprocessing.annotate_nan(raw))
    assert_recovered(deconvolve(marked))
    raw.info["bads"] = ["Fz"]
    np.testing.assert_allclose(deconvolve(raw)["low"].data[::2], TRUTH["low"][::2])


@pytest.mark.parametrize("as_limit", [float, lambda volts: {"eeg": volts}])
@pytest.mark.parametrize("block", [range(400, 600), range(4000, 4050)])
def test_reject_and_flat_each_alone(raw, as_limit, block):
    spiked, flattened = raw.copy(), raw.copy()
    spiked[2, block[-1]] = 1e-3
    flattened[0, block.start : block.stop] = 5e-6
    for damaged, limit in (
        (spiked, {"reject": as_limit(1e-4)}),
        (flattened, {"flat": as_limit(1e-7)}),
    ):
        assert dropped(damaged, **limit) == list(block)
        assert_recovered(deconvolve(damaged, **limit))


def test_a_lone_last_sample_is_judged_with_the_block_before(raw):
    raw.crop(tmax=10.0)
    assert dropped(raw, flat=1e-7) == []
    raw[0, 2000] = 1e-3
    assert dropped(raw, reject=1e-4) == list(range(1800, 2001))


def test_a_limit_on_a_channel_type_that_is_not_analysed(raw):
    raw.set_channel_types({"Pz": "eog"})
    raw[2, 450] = 1e-3
    assert dropped(raw, reject=1e-4) == []
    assert dropped(raw, reject={"eog": 1e-4}) == list(range(400, 600))


@given(
    spikes=st.lists(st.integers(0, 4049), max_size=4),
    spans=st.lists(st.tuples(st.integers(0, 3700), st.integers(0, 300)), max_size=4),
    length=st.sampled_from([70, 200, 333]),
)
def test_weights_and_counts_equal_a_loop(raw, monkeypatch, spikes, spans, length):
    monkeypatch.setattr(rejection, "BLOCK_VALUES", 2000)
    raw = raw.copy()
    good = np.ones(4050, bool)
    for start, n_samples in spans:
        annotate(raw, start, "bad", n_samples)
        good[start : start + n_samples] = False
    for sample in spikes:
        raw[0, sample] = 1e-3
    data = raw.get_data("eeg")
    for start in range(0, 4050, length):
        block = data[:, start : start + length][:, good[start : start + length]]
        if block.size and np.ptp(block, axis=1).max() > 1e-4:
            good[start : start + length] = False
    windows = (sample + LAGS for sample in EVENTS[:, 0])
    used = np.array([good[w[(w >= 0) & (w < 4050)]].any() for w in windows])

    design = make_design(raw, reject=1e-4, tstep=length / 200)

    np.testing.assert_array_equal(design.sample_weight, good)
    summary = design.summary(-0.05, 0.2)
    for code in (1, 2):
        own = used[EVENTS[:, 2] == code]
        seconds = [good.sum() / 200, (~good).sum() / 200]
        assert summary.loc[str(code)].tolist() == [own.sum(), 0, (~own).sum(), *seconds]


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"reject": 1e-7}, r"Nothing is left.*bad cover 5 s; reject=1e-07 .*'[CFP]z'"),
        ({"flat": 1e-3}, r"Nothing is left.*flat=0.001 removes 15.25 s"),
        ({"reject": -1}, "in volts"),
        ({"reject": "100uV"}, "in volts"),
        ({"reject": {"EEG": 1e-4}}, "limit for 'EEG'.*'eeg'"),
        ({"tstep": 0}, "tstep"),
    ],
)
def test_impossible_limits(raw, limits, message):
    with pytest.raises(ValueError, match=message):
        make_design(annotate(raw, 0, "bad", 1000), **limits)


def test_everything_marked_bad(raw):
    with pytest.raises(ValueError, match=r"Nothing is left.*bad cover 20.25 s"):
        make_design(annotate(raw, 0, "bad", 4050))


def test_a_type_with_no_event_left():
    events = np.r_[EVENTS, [[2001, 0, 3]]]
    raw = annotate(make_raw(events, 4050), 1900, "bad", 300)
    with (
        pytest.warns(RecordingWarning, match="No event of '3' is left: 1 lie in bad"),
        pytest.warns(IllConditionedWarning),
    ):
        assert deconvolve(raw, events, None)["3"].nave == 0
    with pytest.raises(ValueError, match="No event of '3' is left"):
        deconvolve(raw, events, 3)


@pytest.mark.parametrize("power", [9, 6, 3, -6, -9])
def test_amplitudes_that_cannot_be_volts(raw, power):
    wrong = raw.apply_function(lambda x: 3 * 10.0**power * x, picks="eeg")
    way = "large" if power > 0 else "small"
    with pytest.warns(RecordingWarning, match=rf"be volts.*{way}.*x \* 1e{-power}\)"):
        make_design(wrong)
    make_design(wrong.apply_function(lambda x: x * 10.0**-power))


def test_a_limit_in_microvolts(raw):
    with pytest.warns(RecordingWarning, match="write 100e-6"):
        make_design(raw, reject=100)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reject": 0.1}, "0.1 mV, write 0.1e-3"),
        ({"reject": {"eeg": 1e-4, "eog": 250}}, "write 250e-6"),
        ({"reject": 1e-4, "tstep": 500}, "500 ms, write 0.5"),
        ({"h_freq": 0.04}, "0.04 kHz, write 40"),
        ({"h_freq": 1.5}, "1.5 kHz, write 1500"),
        ({"tmax": 6}, "milliseconds, write 0 and 0.006"),
    ],
)
def test_settings_in_other_units(raw, keywords, message):
    raw.set_channel_types({"Pz": "eog"})
    with pytest.warns(RecordingWarning, match=message):
        skaep.deconvolve(raw, None, 1, assess=False, **{"tmax": 0.2, **keywords})


@pytest.mark.parametrize("l_freq", [None, 2])
def test_a_flat_channel_shows_through_filter_and_reference(raw, l_freq):
    raw[1] = 3e-3
    raw.set_eeg_reference(projection=True)
    with pytest.warns(RecordingWarning, match="'Fz' is flat"):
        make_design(raw, l_freq=l_freq)
    raw.info["bads"] = ["Fz"]
    make_design(raw, l_freq=l_freq)
