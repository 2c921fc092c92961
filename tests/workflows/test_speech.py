"""The speech preset, sounds in bands, and scores on held-out runs."""

import mne
import numpy as np
import pytest
import soundfile
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import linalg, signal

import skaep

SFREQ, N_TIMES = 64, 3200
TIMES = np.arange(23) / SFREQ
TRF = 1e-6 * (
    np.exp(-(((TIMES - 0.05) / 0.03) ** 2)) - np.exp(-(((TIMES - 0.12) / 0.04) ** 2))
)


def envelope(rng, shape=()):
    slow = signal.lfilter([1], [1, -0.8], rng.normal(size=(N_TIMES, *shape)), axis=0)
    return np.maximum(slow, 0)


def heard(sound, rng, noise, sfreq=SFREQ):
    eeg = np.convolve(sound, TRF)[: len(sound)] * np.array([[1], [-0.5], [0]])
    eeg = eeg + signal.lfilter([noise], [1, -0.7], rng.normal(size=eeg.shape))
    info = mne.create_info(["Cz", "M1", "Oz"], sfreq, "eeg")
    return mne.io.RawArray(eeg, info, verbose="error")


def listen(n_runs, seed, noise=1e-5):
    rng = np.random.default_rng(seed)
    sounds = [envelope(rng) for _ in range(n_runs)]
    return [heard(sound, rng, noise) for sound in sounds], {"speech": sounds}


@pytest.mark.parametrize("tmax", [0.4, 10])  # solved directly, and by iteration
def test_the_penalty_is_what_its_formula_says(tmax):
    (raw,), sounds = listen(1, 0)
    X, y = sounds["speech"][0][:, None], raw.get_data().T
    model = skaep.RSLSDRegressor(0, tmax, SFREQ, alpha="speech").fit(X, y)
    frequencies, density = signal.welch(X[:, 0], SFREQ, nperseg=256)
    power = density[(frequencies >= 1) & (frequencies <= 8)].mean() * SFREQ / 2
    assert model.alpha_[0] == pytest.approx(25 * SFREQ * power, rel=0.1)
    lagged = linalg.toeplitz(X[:, 0], np.zeros(len(model.times_)))
    lagged -= lagged.mean(axis=0)
    penalty = model.alpha_ * np.exp(np.minimum((model.times_ / 0.25) ** 2, 7))
    expected = np.linalg.solve(lagged.T @ lagged + np.diag(penalty), lagged.T @ y)
    assert_allclose(model.response_[:, 0], expected.T, atol=1e-14)


def test_the_preset_does_not_depend_on_units_or_rates():
    raws, sounds = listen(4, 0)
    usual = skaep.deconvolve(raws, regressors=sounds, preset="speech")["speech"]
    louder = {"speech": [1000 * x for x in sounds["speech"]]}
    found = skaep.deconvolve(raws, regressors=louder, preset="speech")["speech"]
    assert_allclose(1000 * found.data, usual.data, atol=1e-13)
    faster = {"speech": [signal.resample(x, 4 * N_TIMES) for x in sounds["speech"]]}
    raws = [raw.resample(4 * SFREQ) for raw in raws]
    found = skaep.deconvolve(raws, regressors=faster, preset="speech")["speech"]
    resampled = 4 * np.interp(usual.times, found.times, found.data[0])
    assert np.std(resampled - usual.data[0]) < 0.15 * np.std(usual.data[0])


@pytest.mark.parametrize(
    "options", [{}, {"noise": "shared"}, {"method": "rslsd"}], ids=str
)
def test_the_preset_predicts_better_than_no_penalty_and_its_errors_hold(options):
    held_out, its_sounds = listen(2, 99, noise=1e-12)
    scores, silent = [], []
    for seed in range(8):
        raws, sounds = listen(2, seed, noise=4e-5)
        fits = [
            skaep.deconvolve(raws, regressors=sounds, preset="speech", **options, **own)
            for own in ({}, {"alpha": 0})
        ]
        scores.append(
            [x.score(held_out, regressors=its_sounds)["correlation"][0] for x in fits]
        )
        silent.append(fits[0].quality.response[2] / fits[0].quality.std[2])
    with_penalty, without = np.mean(scores, axis=0)
    assert with_penalty > without + 0.01
    assert 0.8 < np.std(silent) < 1.2


def test_events_beside_the_sound_get_no_penalty():
    (raw,), sounds = listen(1, 0)
    onsets = np.cumsum(np.random.default_rng(0).integers(20, 60, 70))
    events = np.c_[onsets, 0 * onsets, 0 * onsets + 1]
    found = skaep.deconvolve(raw, events, regressors=sounds, preset="speech")
    chosen = found.settings["alpha_chosen"]
    assert chosen["1"] == 0 < chosen["speech"]
    with pytest.raises(ValueError, match="is for a continuous sound"):
        skaep.deconvolve(raw, events, preset="speech")


def test_each_band_gets_a_response():
    rng = np.random.default_rng(0)
    bands = [envelope(rng, (3,)) for _ in range(2)]
    raws = [heard(x @ [1, 0, -2], rng, 1e-12) for x in bands]
    options = {"method": "rslsd", "tmax": {"speech": TIMES[-1]}, "assess": False}
    responses = skaep.deconvolve(raws, regressors={"speech": bands}, **options)
    assert list(responses) == ["speech/0", "speech/1", "speech/2"]
    found = [evoked.data[0] for evoked in responses.values()]
    assert_allclose(found, np.outer([1, 0, -2], TRF), atol=1e-11)
    pyplot.close(figure := responses.plot(picks="Cz"))
    assert [ax.get_ylabel() for ax in figure.axes] == ["Amplitude (µV per unit)"]
    design = skaep.make_design(raws, regressors={"speech": np.vstack(bands)})
    assert design.feature_names == list(responses)
    for wrong in (bands[0].T, [bands[0], bands[1][:, :2]]):
        with pytest.raises(ValueError, match=r"must be \(n_times, n_bands\)"):
            skaep.deconvolve(raws, regressors={"speech": wrong})


def test_an_event_that_is_named_like_a_band_keeps_its_own_window():
    raw = skaep.simulate.recording(
        20, 250, (0.2, 0.4), level=[40, 80], random_state=0
    ).to_raw()
    names = {"click": 1, "click/80": 2}
    found = skaep.deconvolve(raw, event_id=names, tmax={"click": 0.4}, assess=False)
    assert [evoked.times[-1] for evoked in found.values()] == [0.4, 1]


@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_a_sound_file_is_split_into_bands(rate, tmp_path):
    times, path = np.arange(4 * rate) / rate, tmp_path / "a.wav"
    low, high = (0.2 + 0.1 * np.sin(2 * np.pi * f * times) for f in (2, 5))
    sound = low * np.sin(2 * np.pi * 300 * times) + high * np.sin(
        2 * np.pi * 5000 * times
    )
    soundfile.write(path, sound, rate, "DOUBLE")
    bands = skaep.sound_regressor(path, 100, bands=4)
    expected = np.c_[low, 0 * low, 0 * low, high][:: rate // 100]
    assert_allclose(bands[30:-30], expected[30:-30], atol=2e-3)
    with pytest.raises(ValueError, match="holds nothing above"):
        skaep.sound_regressor(path, 100, bands=[100, 30_000])
    for wrong in (0, 1000, 2.5, [500], [500, 100]):
        with pytest.raises((ValueError, TypeError), match="bands"):
            skaep.sound_regressor(path, 100, bands=wrong)


def test_deconvolve_splits_its_sounds(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "a.wav"
    soundfile.write(path, rng.uniform(-1, 1, 20 * 16_000), 16_000)
    raw = heard(skaep.sound_regressor(path, SFREQ, bands=2)[:, 1], rng, 1e-14)
    responses = skaep.deconvolve(
        raw, sounds=path, sound_bands=2, method="rslsd", tmax=TIMES[-1], assess=False
    )
    assert_allclose(responses["envelope/1"].data[0], TRF, atol=1e-10)
    assert_allclose(responses["envelope/0"].data, 0, atol=1e-10)


def test_the_score_is_the_correlation_with_the_prediction(tmp_path):
    (*raws, raw), sounds = listen(3, 0)
    *sounds, sound = sounds["speech"]
    options = {"tmax": 0.35, "l_freq": 0.5, "reference": "M1", "picks": ["Cz", "Oz"]}
    skaep.deconvolve(raws, regressors={"speech": sounds}, **options).save(
        tmp_path / "a.npz"
    )
    responses = skaep.read_responses(tmp_path / "a.npz")
    eeg = raw.copy().set_eeg_reference(["M1"]).filter(0.5, None).get_data(["Cz", "Oz"])
    predicted = signal.fftconvolve(responses["speech"].data, sound[None])[:, :N_TIMES]
    sos = signal.butter(4, (1, 8), "bandpass", fs=SFREQ, output="sos")
    for band, pair in [
        (None, [eeg, predicted]),
        ((1, 8), signal.sosfiltfilt(sos, [eeg, predicted])),
    ]:
        table = responses.score(raw, regressors={"speech": sound}, band=band)
        assert table[["run", "channel"]].values.tolist() == [[0, "Cz"], [0, "Oz"]]
        assert_allclose(table["correlation"], np.diag(np.corrcoef(*pair), 2), atol=5e-3)


def test_the_score_follows_a_new_reference_and_skips_bad_spans():
    (raw, other), sounds = listen(2, 0, noise=1e-9)
    first, second = ({"speech": x} for x in sounds["speech"])
    responses = skaep.deconvolve(raw, regressors=first, tmax=0.35, method="rslsd")
    other.apply_function(lambda x: np.where(np.abs(other.times - 20) < 1, 1e-3, x))
    other.annotations.append(18.5, 3, "bad")
    table = responses.set_eeg_reference(["Cz"]).score(other, regressors=second)
    assert_allclose(table["correlation"], [np.nan, 1, 1], atol=1e-4)
    for keywords, message in [
        ({"regressors": {"story": second["speech"]}}, "stimuli 'story'"),
        ({"regressors": second, "band": (1, 40)}, "must end below 32 Hz"),
    ]:
        with pytest.raises(ValueError, match=message):
            responses.score(other, **keywords)
