import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from skaep import RecordingWarning, simulate
from skaep.adapters import align_onsets

SFREQ = 10_000.0
OFFSET = 1.23456
DRIFT = 2e-3 / 60


def true_samples(times, offset=OFFSET, drift=DRIFT):
    return (offset + (1 + drift) * np.asarray(times)) * SFREQ


def clicks(duration, isi=(0.03, 0.06)):
    return simulate.jittered_onsets(duration, 48_000, isi, random_state=0) / 48_000


def record(onsets, waveform, signs=1.0):
    """Return an EEG channel with the waveform at each onset."""
    samples = np.rint(true_samples(onsets)).astype(int)
    train = np.zeros(samples[-1] + 5000)
    train[samples] = signs
    return signal.oaconvolve(train, waveform)[: len(train)]


def from_triggers(times, samples, **options):
    return align_onsets(times, SFREQ, sync_times=times, sync_samples=samples, **options)


def assert_placed(alignment, onsets, within=1.0):
    assert np.abs(alignment.samples - true_samples(onsets)).max() < within


def test_alignment_restores_an_abr_that_drift_wipes_out():
    onsets, times = clicks(240), np.arange(100) / SFREQ
    abr = simulate.pathway_response(times)
    eeg = record(onsets, abr)
    eeg += np.random.default_rng(0).normal(0, 1e-6, len(eeg))
    sync = np.linspace(0, 240, 5)
    alignment = align_onsets(
        onsets, SFREQ, sync_times=sync, sync_samples=np.rint(true_samples(sync))
    )
    first_trigger_only = np.rint(true_samples(onsets, drift=0)).astype(int)
    smeared, restored = (
        eeg[samples[:, None] + np.arange(100)].mean(axis=0)
        for samples in (first_trigger_only, alignment.samples)
    )
    assert np.corrcoef(smeared, abr)[0, 1] < 0.3
    assert np.corrcoef(restored, abr)[0, 1] > 0.98
    assert restored.max() == pytest.approx(abr.max(), rel=0.1)
    assert alignment.drift == pytest.approx(DRIFT, rel=0.02)
    assert alignment.offset == pytest.approx(OFFSET, abs=1e-4)
    assert "5 marks used" in str(alignment)


@given(
    seed=st.integers(0, 1000),
    count=st.integers(8, 60),
    offset=st.floats(-50, 5000),
    drift=st.floats(-2e-4, 2e-4),
)
def test_lost_and_spurious_triggers_are_passed_over(seed, count, offset, drift):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(5, 30, count))
    exact = true_samples(times, offset, drift)
    lost = rng.integers(1, count - 1)
    samples = np.r_[np.delete(exact, lost), rng.uniform(exact[0], exact[-1])]
    alignment = from_triggers(times, np.rint(samples))
    assert np.abs(alignment.samples - exact).max() < 1.5
    assert alignment.n_unmatched == 1


def test_fit_and_error_are_those_of_least_squares():
    times = np.arange(200.0)
    samples = true_samples(times) + np.random.default_rng(0).normal(0, 10, 200)
    with pytest.raises(ValueError, match="raise tolerance"):
        from_triggers(times, samples)
    alignment = from_triggers(times, samples, tolerance=0.005)
    slope, offset = np.polyfit(times, samples / SFREQ, 1)
    assert (alignment.offset, alignment.drift) == pytest.approx((offset, slope - 1))
    assert alignment.error == pytest.approx(1e-3, rel=0.15)


def test_two_triggers_leave_the_error_unknown():
    alignment = from_triggers([0, 600], np.rint(true_samples([0, 600])))
    assert_placed(alignment, [0, 600])
    assert np.isnan(alignment.error)


@pytest.mark.parametrize("count", [6, 500])
def test_even_triggers_may_lose_a_middle_one_but_not_an_end(count):
    times = np.arange(count) * 10.0
    samples = np.rint(true_samples(times))
    assert_placed(from_triggers(times, np.delete(samples, 3)), times)
    for rest in (samples[1:], samples[:-1], np.r_[samples, samples[-1] + 100_003]):
        with pytest.raises(ValueError, match="ambiguous"):
            from_triggers(times, rest)


@pytest.mark.parametrize("start", [3, 20, 37, 39])
@pytest.mark.parametrize("jump", [-30, 500, 600_000])
def test_jump_of_the_clock_is_refused(start, jump):
    times = np.cumsum(np.random.default_rng(0).uniform(5, 15, 40))
    samples = true_samples(times) + jump * (np.arange(40) >= start)
    with pytest.raises(ValueError, match="unbroken stretch"):
        from_triggers(times, samples)


def test_wrong_rate_or_file_is_refused():
    times, other = np.cumsum(np.random.default_rng(0).uniform(5, 15, (2, 10)), axis=1)
    for samples in (times * 10_240, true_samples(other)):
        with pytest.raises(ValueError, match="do not match"):
            from_triggers(times, samples)


def test_onsets_far_beyond_the_triggers_are_reported():
    with pytest.warns(RecordingWarning, match="cover only 0 to 2 s"):
        align_onsets([600], SFREQ, sync_times=[0, 1, 2], sync_samples=[0, 1e4, 2e4])


@pytest.mark.parametrize("isi", [(0.015, 0.03), (0.027, 0.027), (0.5, 1.0)])
def test_channel_with_clicks_of_alternating_polarity(isi):
    onsets = clicks(60, isi)
    channel = record(onsets, [1.0, 0.6, -0.7, 0.2], (-1.0) ** np.arange(len(onsets)))
    channel += 3 + np.random.default_rng(0).normal(0, 0.03, len(channel))
    assert_placed(align_onsets(onsets, SFREQ, recorded=channel), onsets)


def test_channel_that_starts_late_and_has_a_knock():
    onsets = clicks(60)
    channel = record(onsets, [1.0])
    channel[300_123] = 20
    alignment = align_onsets(
        onsets, SFREQ, recorded=channel[100_000:], first_samp=100_000
    )
    assert_placed(alignment, onsets)


@pytest.fixture(scope="module")
def speech():
    """Return 40 s of modulated noise at 16 kHz, and the same on the EEG's clock."""
    rng = np.random.default_rng(0)
    times = np.arange(640_000) / 16_000
    band = signal.butter(4, (100, 1500), "bandpass", fs=16_000, output="sos")
    sound = signal.sosfilt(band, rng.normal(size=len(times))) * np.sin(9 * times) ** 2
    heard = np.interp(np.arange(430_000), true_samples(times), sound, 0, 0)
    return sound, rng.normal(0, heard.std(), len(heard)) - heard


@pytest.mark.parametrize("start", [0, 150_000])
def test_channel_with_continuous_sound_under_noise(speech, start):
    sound, channel = speech
    onsets = [0.0, 17.3, 39.9]
    alignment = align_onsets(
        onsets,
        SFREQ,
        recorded=channel[start:],
        stimulus=sound,
        stimulus_sfreq=16_000,
        first_samp=start,
    )
    assert_placed(alignment, onsets, within=0.7)
    assert alignment.drift == pytest.approx(DRIFT, rel=0.02)


@pytest.mark.parametrize("lost", [20, 10_000])
def test_channel_that_lost_samples_is_refused(speech, lost):
    sound, channel = speech
    channel = np.delete(channel, slice(350_000, 350_000 + lost))
    with pytest.raises(ValueError, match="unbroken stretch"):
        align_onsets([1], SFREQ, recorded=channel, stimulus=sound, stimulus_sfreq=16e3)


def test_channel_without_the_stimulus_is_refused(speech):
    noise = np.random.default_rng(1).normal(size=200_000)
    for channel in (noise, 0 * noise):
        with pytest.raises(ValueError, match=r"do not match|separate sounds"):
            align_onsets(clicks(20), SFREQ, recorded=channel)
        with pytest.raises(ValueError, match="one clear place"):
            align_onsets([1], SFREQ, recorded=channel, stimulus=speech[0])


def test_looped_stimulus_is_refused():
    loop = np.tile(np.random.default_rng(0).normal(size=30_000), 5)
    with pytest.raises(ValueError, match="repeats itself"):
        align_onsets([1], SFREQ, recorded=np.pad(loop, 5000), stimulus=loop)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give either"),
        ({"sync_times": [0, 1]}, "Give either"),
        ({"sync_times": [0], "sync_samples": [5]}, "at least 2"),
        ({"sync_times": [0, 1], "sync_samples": np.ones((2, 3))}, "one row"),
        ({"sync_times": [0, np.nan], "sync_samples": [0, 1]}, "NaN"),
        ({"sync_times": [0, 1], "sync_samples": [0, 1], "first_samp": 3}, "go with"),
        ({"recorded": np.ones(99), "stimulus_sfreq": 1.0}, "which is missing"),
        ({"recorded": np.ones(99), "tolerance": 0}, "tolerance must be"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        align_onsets([0.0, 1.0], SFREQ, **options)
