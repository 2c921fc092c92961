import pickle

import mne
import numpy as np
import pytest

import skaep
from skaep.core.data.steps import Steps
from skaep.core.data.stimulus import DenseStimulus, MixedStimulus, as_stimulus

SFREQ, N = 100.0, 4000
RNG = np.random.default_rng(0)
SOUND = np.abs(RNG.normal(size=N))
TO_SOUND, TO_CLICK = 1e-6 * RNG.normal(size=11), 1e-6 * RNG.normal(size=21)
CLICKS = np.sort(RNG.choice(np.arange(1, N - 30), 150, replace=False))
EVENTS = np.c_[CLICKS, 0 * CLICKS, 0 * CLICKS + 1]
EXACT = {"method": "rslsd", "assess": False, "tmax": 0.1}


def evoked(drive, response):
    return np.convolve(drive, response)[: len(drive)]


def as_raw(*rows, first_samp=0):
    info = mne.create_info(["Cz", "Fz", "Erg1"][: len(rows)], SFREQ, "eeg")
    return mne.io.RawArray(np.array(rows), info, first_samp=first_samp)


def assert_is(response, truth):
    np.testing.assert_allclose(response.data[0], truth, atol=1e-13)


def test_a_sound_needs_no_events():
    responses = skaep.deconvolve(
        as_raw(evoked(SOUND, TO_SOUND)), regressors={"speech": SOUND}, **EXACT
    )
    assert list(responses) == responses.settings["regressors"] == ["speech"]
    assert responses["speech"].nave == 1
    assert_is(responses["speech"], TO_SOUND)


@pytest.mark.parametrize("nothing", [{"event_id": []}, {"events": []}])
def test_events_can_be_left_out(nothing):
    raw = as_raw(evoked(SOUND, TO_SOUND))
    raw.set_annotations(mne.Annotations([1], [0], ["start"]))
    assert list(skaep.deconvolve(raw, regressors={"s": SOUND}, **nothing, **EXACT)) == [
        "s"
    ]


def test_beside_events_of_which_one_is_before_the_data():
    clicks = np.bincount(np.r_[45, CLICKS + 50], minlength=N + 50)
    eeg = evoked(SOUND, TO_SOUND) + evoked(clicks, TO_CLICK)[50:]
    responses = skaep.deconvolve(
        as_raw(eeg, first_samp=50),
        np.r_[[[45, 0, 1]], EVENTS + np.array([50, 0, 0])],
        regressors={"speech": SOUND},
        **EXACT | {"tmax": {"1": 0.2, "speech": 0.1}},
    )
    assert_is(responses["speech"], TO_SOUND)
    assert_is(responses["1"], TO_CLICK)
    assert responses.summary["used"].tolist() == [150, 1]


@pytest.mark.parametrize("form", ["lists", "dicts", "joined"])
def test_runs_with_a_delay(form):
    parts = SOUND[:1500], SOUND[1500:]
    raws = [as_raw(evoked(part, np.r_[0, 0, 0, TO_SOUND])) for part in parts]
    regressors = {
        "lists": {"s": list(parts)},
        "dicts": [{"s": part} for part in parts],
        "joined": {"s": SOUND},
    }[form]
    before = SOUND.copy()
    responses = skaep.deconvolve(raws, regressors=regressors, delay=0.03, **EXACT)
    assert_is(responses["s"], TO_SOUND)
    np.testing.assert_array_equal(SOUND, before)


@pytest.mark.parametrize("preload", [False, True])
def test_a_sound_channel_is_no_eeg(tmp_path, preload):
    eeg = evoked(SOUND, TO_SOUND)
    as_raw(eeg, -eeg, SOUND).save(tmp_path / "a_raw.fif", fmt="double")
    raw = mne.io.read_raw_fif(tmp_path / "a_raw.fif", preload=preload)
    responses = skaep.deconvolve(
        raw, regressors={"s": "Erg1"}, reference="average", reject=1e-3, **EXACT
    )
    assert responses["s"].ch_names == ["Cz", "Fz"]
    assert_is(responses["s"], TO_SOUND)
    assert raw.get_channel_types() == ["eeg"] * 3


@pytest.mark.parametrize("noise", ["white", "adaptive"])
def test_the_design_gives_the_same_fit_and_errors(noise):
    eeg = evoked(SOUND, 1e-6 * np.hanning(15)) + np.random.default_rng(1).normal(
        0, 1e-6, N
    )
    raw = as_raw(eeg).set_annotations(mne.Annotations([10], [2], ["bad"]))
    given = {"events": EVENTS, "regressors": {"s": SOUND}}
    responses = skaep.deconvolve(raw, tmin=-0.05, tmax=0.2, noise=noise, **given)
    design = skaep.make_design(raw, **given)
    data = design.X.toarray(), design.y, design.sample_weight
    basis = skaep.LinLogRRCBasis(tail="full")
    model = skaep.SubspaceConstrainedLS(-0.05, 0.2, SFREQ, basis=basis, noise=noise)
    model.fit(*data)
    kept = pickle.loads(pickle.dumps(responses.model))
    np.testing.assert_allclose(kept.response_, model.response_, atol=1e-13)
    np.testing.assert_allclose(
        responses.quality.std, skaep.assess(model, *data).std, rtol=1e-6
    )
    assert design.summary(-0.05, 0.2).equals(responses.summary)
    assert skaep.to_evokeds(model, design)["s"].nave == 1


def test_mixed_columns_equal_dense_ones(monkeypatch):
    monkeypatch.setattr("skaep.core.data.stimulus._BLOCK", 700)
    X = np.c_[np.bincount(CLICKS, minlength=N), SOUND]
    both = MixedStimulus(as_stimulus(X[:, :1]), DenseStimulus(X[:, 1:]))
    weights = Steps.excluding(np.array([[600, 900]]), 3000)
    for shift in (-20, 0, 20):
        ours, dense = (s.crop(5, 3500).shift(shift) for s in (both, DenseStimulus(X)))
        for ask in (
            lambda s: s.values,
            lambda s: s.copy().to_array(-30, 50),
            lambda s: s.autocorrelate(weights, 30),
            lambda s: s.squared().total(weights),
            lambda s: s.peaks(),
            lambda s: s.energies(np.array([-5, 100, 3800])),
        ):
            np.testing.assert_allclose(ask(ours), ask(dense), atol=1e-9)


def test_a_preset_does_not_shorten_a_sound_s_window():
    steady = np.arange(50, N - 50, 50)
    responses = skaep.deconvolve(
        as_raw(evoked(SOUND, TO_SOUND)),
        np.c_[steady, 0 * steady, 0 * steady + 1],
        regressors={"s": SOUND},
        preset="cortical",
        noise="white",
        assess=False,
    )
    assert (responses["s"].tmin, responses["s"].tmax) == pytest.approx((-0.2, 0.6))
    assert responses["1"].tmax < 0.5


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"regressors": SOUND}, "must be a dict"),
        ({"regressors": {"s": SOUND[1:]}}, r"shape \(3999,\).*4000 samples"),
        ({"regressors": {"s": [SOUND, SOUND]}}, r"2 run\(s\), but there are 1"),
        ({"regressors": {"s": "story.wav"}}, "channels are 'Cz'.*place_sound"),
        ({"regressors": {"s": np.r_[SOUND[1:], np.nan]}}, "infinite at 39.990 s"),
        ({"regressors": {"s": 0 * SOUND}}, "0 throughout"),
        ({"regressors": {"s": 1j * SOUND}}, "real numbers"),
        ({"regressors": {"1": SOUND}, "events": EVENTS}, "would be named '1'"),
        ({"regressors": {"s": SOUND}, "blank": (0, 0.01)}, "timed from triggers"),
        ({"regressors": {"s": SOUND}, "event_id": 1}, "no events of that type"),
        ({"regressors": {}}, "There are no events"),
    ],
)
def test_bad_input_is_refused(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        skaep.make_design(as_raw(1e-5 * SOUND), **given)
