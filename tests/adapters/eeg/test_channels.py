"""Re-referencing, against MNE's."""

import mne
import numpy as np
import pytest
from planted import TRUTH, assert_recovered, deconvolve, make_raw, random_events

import skaep

EVENTS = random_events()


@pytest.fixture
def raw():
    common = np.random.default_rng(0).normal(0.03, 1e-3, 4000)
    return make_raw(EVENTS).apply_function(lambda x: x + common, picks="eeg")


@pytest.mark.parametrize("reference", ["average", ["Fz", "Pz"], ["Pz"]])
@pytest.mark.parametrize("picks", [["Cz"], ["Pz", "Cz"], None])
@pytest.mark.parametrize("l_freq", [None, 2])
def test_equals_mnes(raw, reference, picks, l_freq):
    expected = raw.copy().set_eeg_reference(reference).filter(l_freq, None)
    design = skaep.make_design(raw, picks=picks, reference=reference, l_freq=l_freq)
    np.testing.assert_allclose(
        design.y.T, expected.get_data(picks or "eeg"), atol=1e-15
    )
    assert design.info["custom_ref_applied"]
    assert not raw.info["custom_ref_applied"]


def test_the_average_leaves_out_bad_channels_and_replaces_a_projector(raw):
    raw.info["bads"] = ["Fz"]
    raw.set_eeg_reference(projection=True)
    truth = {name: (wave[:1] - wave[2:]) / 2 for name, wave in TRUTH.items()}
    assert_recovered(deconvolve(raw, picks="Cz", reference="average"), truth)


def test_a_channel_that_is_its_own_reference_is_zero_and_not_rejected(raw):
    responses = deconvolve(raw, reference="Pz", flat=1e-8, assess=False)
    assert_recovered(responses, {name: w - w[2] for name, w in TRUTH.items()})


def test_features_take_a_reference_of_another_type(raw):
    raw.set_channel_types({"Pz": "eog"})
    model = skaep.RSLSDRegressor(-0.05, 0.2, 200)
    features = skaep.AEPFeatures(model, picks="Cz", reference="Pz")
    expected = np.ravel([wave[0] - wave[2] for wave in TRUTH.values()])
    np.testing.assert_allclose(features.fit_transform([raw])[0], expected, atol=1e-13)


def test_refusals(raw):
    raw.info["bads"] = ["Fz"]
    for keywords, message in [
        ({"reference": ["Pz", "M2"]}, "'M2'.*'Cz'"),
        ({"reference": "Fz"}, "marked bad"),
        ({"reference": "STI"}, "triggers"),
        ({"reference": "Cz", "picks": "Cz"}, "no channel"),
    ]:
        with pytest.raises(ValueError, match=message):
            skaep.make_design(raw, **keywords)
    raw[2, 100] = np.nan
    with pytest.raises(ValueError, match="'Pz' holds NaN"):
        skaep.make_design(raw, picks="Cz", reference="Pz")
    alone = mne.io.RawArray(raw.get_data([0]), mne.create_info(1, 200, "eeg"))
    with pytest.raises(ValueError, match="two good EEG channels"):
        skaep.make_design(alone, EVENTS, reference="average")
