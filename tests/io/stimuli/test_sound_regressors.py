import mne
import numpy as np
import pytest
import soundfile
from scipy import signal

import skaep
from skaep.io import place_sound, sound_regressor
from skaep.io.stimuli import regressors

RATE = 8000


def modulation(times):
    return 0.4 + 0.3 * np.sin(2 * np.pi * 7 * times)


@pytest.fixture
def write(tmp_path):
    def write(sound, subtype="DOUBLE", name="sound.wav"):
        soundfile.write(tmp_path / name, sound, RATE, subtype)
        return tmp_path / name

    return write


def tone(seconds=2):
    times = np.arange(seconds * RATE) / RATE
    return modulation(times) * np.sin(2 * np.pi * 913 * times)


@pytest.mark.parametrize("sfreq", [64, 600.614990234375, 8000, 16384])
def test_the_envelope_has_no_delay_at_any_rate(write, sfreq):
    values = sound_regressor(write(tone()), sfreq)
    assert len(values) == np.ceil(2 * sfreq)
    times = np.arange(len(values)) / sfreq
    inner = (times > 0.2) & (times < 1.8)
    np.testing.assert_allclose(values[inner], modulation(times[inner]), atol=1e-3)
    assert values.min() >= 0


def test_half_waves_match_scipy(write):
    sound = np.random.default_rng(0).uniform(-1, 1, 9001)
    theirs = signal.resample_poly(np.maximum(sound, 0), 1, 4)
    ours = sound_regressor(write(sound), RATE / 4, kind="rectified")
    np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize("kind", ["envelope", "rectified"])
@pytest.mark.parametrize("sfreq", [1234.5, 10_000])
def test_blocks_leave_no_seams(write, monkeypatch, kind, sfreq):
    path = write(np.random.default_rng(0).uniform(-1, 1, 9001))
    whole = sound_regressor(path, sfreq, kind=kind)
    monkeypatch.setattr(regressors, "_RESAMPLED_FRAMES", 500)
    monkeypatch.setattr(regressors, "_BLOCK_FRAMES", 333)
    np.testing.assert_allclose(
        sound_regressor(path, sfreq, kind=kind), whole, atol=1e-9
    )


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT"])
def test_depth_and_stereo_do_not_matter(write, subtype):
    clean = sound_regressor(write(tone()), 100)
    stereo = sound_regressor(write(np.c_[tone(), tone()], subtype), 100)
    np.testing.assert_allclose(stereo, clean, atol=5e-3)


def test_different_channels_are_noticed_and_can_be_chosen(write):
    clean = sound_regressor(write(tone()), 100)
    path = write(np.c_[tone(), -tone()])
    with pytest.warns(skaep.RecordingWarning, match="different sounds"):
        sound_regressor(path, 100)
    np.testing.assert_allclose(sound_regressor(path, 100, channel=1), clean)
    one_ear = sound_regressor(write(np.c_[tone(), 0 * tone()]), 100)
    np.testing.assert_allclose(one_ear, clean / 2)


def test_bad_files_are_refused(write, tmp_path):
    with pytest.raises(FileNotFoundError):
        sound_regressor(tmp_path / "absent.wav", 100)
    (tmp_path / "text.wav").write_text("onset,code")
    for path, keywords, message in [
        (tmp_path / "text.wav", {}, "cannot be read as a sound"),
        (write(np.zeros(0), name="empty.wav"), {}, "holds no sound"),
        (write(np.array([0, np.nan]), name="nan.wav"), {}, "NaN"),
        (write(tone()), {"kind": "onsets"}, "kind"),
        (write(tone()), {"channel": 1}, "has 1 channel"),
    ]:
        with pytest.raises(ValueError, match=message):
            sound_regressor(path, 100, **keywords)


def silence(n_times, sfreq, first_samp=0):
    info = mne.create_info(1, sfreq, "eeg")
    return mne.io.RawArray(np.zeros((1, n_times)), info, first_samp=first_samp)


def test_a_sound_is_cut_at_the_ends_of_the_recording(write):
    path, raw = write(tone()), silence(600, 100.0, first_samp=1000)
    sound = sound_regressor(path, 100)
    expected = np.r_[sound[50:], np.zeros(50), sound, np.zeros(120), sound[:80]]
    np.testing.assert_array_equal(place_sound(path, raw, [1520, 950, 1200]), expected)
    with pytest.raises(ValueError, match="wholly outside"):
        place_sound(path, raw, 0)
    with pytest.raises(ValueError, match="whole samples"):
        place_sound(path, raw, 1.5)
    with pytest.warns(skaep.RecordingWarning, match="starts again after 1 s"):
        place_sound(path, raw, [1000, 1100])


def test_an_alignment_stretches_the_sound(write):
    sound = np.zeros(20 * RATE)
    sound[19 * RATE] = 1
    clock = skaep.align_onsets(
        [0.0], 2000.0, sync_times=[0, 10, 20], sync_samples=[100, 20_108, 40_116]
    )
    values = place_sound(write(sound), silence(42_000, 2000.0), clock, kind="rectified")
    assert np.argmax(values) == round(100 + 19 * 2000.8)
