"""Bridging a stimulus artefact, and noticing one that is being filtered."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skaep
from skaep import RecordingWarning, make_design
from skaep.adapters.eeg import rejection

SFREQ, N_TIMES = 10_000, 100_000
RNG = np.random.default_rng(0)
ONSETS = np.cumsum(RNG.integers(200, 290, 380))
NOISE = RNG.normal(0, 3e-6, (2, N_TIMES))
TIMES = np.arange(120) / SFREQ


def recording(shape, onsets=ONSETS, background=NOISE):
    eeg = np.pad(background, ((0, 0), (0, len(shape))))
    for lag, value in enumerate(shape):
        eeg[:, onsets + lag] += value
    info = mne.create_info(len(eeg), SFREQ, "eeg")
    return mne.io.RawArray(eeg[:, : background.shape[1]], info)


def events(onsets=ONSETS, codes=1):
    return np.c_[onsets, 0 * onsets, 0 * onsets + codes]


def peak(latency, width, size):
    return size * np.exp(-0.5 * ((TIMES - latency) / width) ** 2)


@settings(max_examples=15)
@given(
    onsets=st.lists(st.integers(0, 2990), min_size=1, max_size=30, unique=True),
    block=st.sampled_from([64, 700]),
    h_freq=st.sampled_from([None, 2000]),
)
def test_nothing_of_the_artefact_is_left_wherever_blocks_end(onsets, block, h_freq):
    onsets = np.unique([1500, *onsets])
    given = events(onsets, np.where(onsets == 1500, 1, 2))  # most are not modelled
    keywords = {"blank": (-0.0002, 0.0003), "delay": 0.001, "tstep": 0.003}

    def prepared(size):
        raw = recording(np.full(4, size), onsets, NOISE[:, :3000] + 0.01)
        raw.annotations.append([0.1], [0.005], ["bad"])
        design = make_design(raw, given, 1, h_freq=h_freq, **keywords)
        return design.y[design.sample_weight > 0]

    clean = prepared(0.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("skaep.adapters.eeg.samples.BLOCK_VALUES", block)
        patch.setattr(rejection, "BLOCK_VALUES", block)
        np.testing.assert_allclose(prepared(1e-3), clean, rtol=0, atol=1e-13)


def test_only_the_blank_changes_and_slow_eeg_carries_over():
    slow = 0.02 + 1e-4 * np.sin(2 * np.pi * 50 * np.arange(N_TIMES) / SFREQ)[None]
    raw = recording([1e-3, 1e-3], background=slow)
    bridged = make_design(raw, events(), blank=(0, 0.0004)).y[:, 0]
    changed = np.flatnonzero(bridged != raw.get_data()[0])
    assert np.isin(changed, ONSETS[:, None] + np.arange(5)).all()
    np.testing.assert_allclose(bridged, slow[0], rtol=0, atol=2e-7)


def test_the_bridge_adds_far_less_noise_than_a_straight_line():
    bridged = make_design(recording([]), events(), blank=(0, 0.0009)).y.T
    around = ONSETS[:, None] + np.arange(-10, 20)
    ratio = bridged[:, around].sum(axis=2).var() / NOISE[:, around].sum(axis=2).var()
    assert ratio < 1.6  # a line gives (18 + 2 * 6**2) / 30 = 3


def test_a_deaf_ear_is_warned_of_and_the_remedy_works():
    raw = recording([4e-5, 4e-5])
    keywords = {"tmin": -0.005, "tmax": 0.015, "delay": 0.0009, "l_freq": 100}
    keywords |= {"fit_intercept": False, "method": "rslsd"}
    with pytest.warns(RecordingWarning, match=r"blank=\(-0.0001, 0.0002\)") as caught:
        make_design(raw, events(), delay=0.0009, l_freq=100)
    assert caught[0].message.channels == ("0", "1")
    responses = skaep.deconvolve(raw, events(), blank=(-0.0001, 0.0002), **keywords)
    assert responses.quality.p_value(0.002, 0.012).min() > 0.01


@pytest.mark.parametrize(
    ("shape", "keywords", "stop"),
    [
        (np.r_[np.zeros(9), 4e-5, 4e-5], {"delay": 0.0009}, 0.0011),
        (4e-5 * np.sin(2 * np.pi * 500 * TIMES) * (TIMES < 0.004), {}, 0.004),
        (np.full(12, 4e-5), {"blank": (0, 0.0002)}, 0.0012),
    ],
    ids=["at the sound", "tone burst", "blank too short"],
)
def test_other_artefacts(shape, keywords, stop):
    with pytest.warns(RecordingWarning, match=rf"stimulus artefact.*, {stop}\)"):
        make_design(recording(shape), events(), l_freq=100, **keywords)


@pytest.mark.parametrize(
    ("shape", "l_freq"),
    [
        (peak(0.0056, 0.0004, 5e-5), 100),
        (peak(0.0013, 0.0002, 5e-5), 100),
        ([1e-5, 1e-5], 1),
        ([4e-5, 4e-5], None),
    ],
    ids=["wave V", "a mouse's wave I", "too gentle a filter", "no filter"],
)
def test_no_needless_warning(shape, l_freq):
    assert make_design(recording(shape), events(), l_freq=l_freq).sample_weight.all()


def test_blanks_that_cover_other_responses():
    onsets = np.cumsum(np.random.default_rng(1).integers(35, 70, 1800))
    raw = recording([], onsets)
    with pytest.warns(RecordingWarning, match=r"cover \d+% of each other's"):
        skaep.deconvolve(raw, events(onsets), tmax=0.03, blank=(0, 5e-4), assess=False)


@pytest.mark.parametrize(
    ("blank", "message"),
    [
        ((0, 0.4), "in seconds.*0.4 ms"),
        (0.0004, "a start and a stop"),
        ((1, 0), "stop"),
    ],
)
def test_refusals(blank, message):
    with pytest.raises(ValueError, match=message):
        make_design(recording([]), events(), blank=blank)
