import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from skaep import simulate

KINDS = ["white", "pink", "bandpass", "eeg"]


def test_intervals_fill_their_range_and_the_recording():
    onsets = simulate.jittered_onsets(200, 1000, (0.03, 0.06), random_state=0)
    assert set(np.diff(onsets)) == set(range(30, 61))
    assert 200_000 - 60 <= onsets[-1] < 200_000


@pytest.mark.parametrize(
    ("level", "latency", "amplitude"),
    [(80, 5.6, 0.5), (60, 5.88, 0.41), (40, 6.59, 0.37), (20, 7.6, 0.26)],
)
def test_wave_v_follows_the_level(level, latency, amplitude):
    times = np.arange(0, 0.012, 1e-5)
    response = simulate.pathway_response(times, level=level)
    assert 1e3 * times[response.argmax()] == pytest.approx(latency)
    assert 1e6 * response.max() == pytest.approx(amplitude)


def test_pathway_has_the_named_peaks_and_no_others():
    times = np.arange(0, 0.5, 1e-5)
    peaks, _ = signal.find_peaks(simulate.pathway_response(times), height=5e-8)
    assert_allclose(1e3 * times[peaks], [1.6, 3.7, 5.6, 30, 55, 180])


def test_no_response_before_the_sound_or_below_threshold():
    times = np.linspace(-0.1, 0.4, 501)
    assert not simulate.pathway_response(times)[times <= 0].any()
    assert not simulate.pathway_response(times, level=-5).any()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n_times", "sfreq"), [(1, 100), (5000, 64), (9973, 14_700)])
def test_noise_has_its_size_and_seed(kind, n_times, sfreq):
    first, again, other = (
        simulate.noise(n_times, sfreq, kind, std=3e-6, n_channels=2, random_state=seed)
        for seed in (0, 0, 1)
    )
    assert_allclose(np.sqrt(np.mean(first**2, axis=0)), [3e-6, 3e-6])
    assert_array_equal(first, again)
    assert n_times == 1 or not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("kind", "decibels"), [("white", 0), ("pink", -16), ("bandpass", -3)]
)
def test_noise_power_at_800_hz_against_20_hz(kind, decibels):
    noise = simulate.noise(1_000_000, 5000, kind, random_state=0)
    power = signal.welch(noise, 5000, nperseg=1000)[1]
    assert 10 * np.log10(power[160] / power[4]) == pytest.approx(decibels, abs=0.5)


def test_eeg_has_alpha_mains_blinks_and_bursts():
    eeg = simulate.noise(300_000, 1000, random_state=0)
    power = signal.welch(eeg, 1000, nperseg=1000)[1]
    assert power[10] > 3 * power[15]
    assert power[50] > 3 * power[55]
    assert 100e-6 < eeg.max() < 300e-6
    assert stats.skew(eeg) > 1
    fast = signal.sosfilt(signal.butter(4, 60, "high", fs=1000, output="sos"), eeg)
    assert stats.kurtosis(fast) > 3


@given(st.integers(-30, 30), st.integers(1, 40), st.integers(1, 3), st.integers(0, 99))
def test_clean_recording_is_a_convolution(first, n_lags, n_responses, seed):
    response = np.random.default_rng(seed).normal(size=(n_responses, n_lags))
    made = simulate.recording(
        2,
        100,
        (0.02, 0.09),
        tmin=first / 100,
        tmax=(first + n_lags - 1) / 100,
        response=response,
        n_channels=2,
        noise_std=0,
        random_state=seed,
    )
    stimulus = np.pad(made.X.toarray().T, [(0, 0), (30, 30)])
    for channel, truth in zip(made.y.T, made.response, strict=True):
        full = sum(map(np.convolve, stimulus, truth))
        assert_allclose(channel, full[30 - first :][:200], atol=1e-12)


def test_raw_holds_a_copy_of_the_eeg_and_the_events():
    made = simulate.recording(5, 1000, level=[20, 60], random_state=0)
    raw = made.to_raw()
    assert_array_equal(mne.find_events(raw), made.events)
    assert_array_equal(raw.get_data("eeg")[0], made.y)
    raw.apply_function(lambda channel: 0 * channel)
    assert made.y.all()


def test_a_legacy_random_state_seeds_too():
    first, again = (
        simulate.recording(2, 500, random_state=np.random.RandomState(0)) for _ in "ab"
    )
    assert_array_equal(first.y, again.y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"duration": -1}, "duration must be"),
        ({"isi": 0.05}, "shortest, longest"),
        ({"isi": (30, 60)}, "in seconds"),
        ({"isi": (1e-5, 0.1)}, "under one sample"),
        ({"tmax": 400}, "in seconds"),
        ({"level": [40, 40]}, "each level once"),
        ({"level": 40, "response": np.ones(401)}, "not both"),
        ({"response": np.ones(400)}, r"needs \(401,\)"),
        ({"noise": "brown"}, "one of"),
        ({"noise_std": -1}, "at least 0"),
        ({"n_channels": 0}, "at least 1"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate.recording(**{"duration": 5, "sfreq": 1000, **arguments})
