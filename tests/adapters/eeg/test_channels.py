"""Re-referencing, against MNE's."""

import edfio
import mne
import numpy as np
import pytest
from click.testing import CliRunner
from planted import SFREQ, TRUTH, assert_recovered, deconvolve, make_raw, random_events
from wiring import advised, heard

import skaep
from skaep.cli import main

EVENTS = random_events()


@pytest.fixture
def raw():
    common = np.random.default_rng(0).normal(0.03, 1e-3, 4000)
    return make_raw(EVENTS).apply_function(lambda x: x + common, picks="eeg")


@pytest.mark.parametrize(
    "reference", ["average", ["Fz", "Pz"], ["Pz"], {"Cz": ["Fz", "Pz"], "Pz": "Cz"}]
)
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


@pytest.mark.parametrize("reference", ["average", ["Pz"], ["Fz", "Pz"]])
@pytest.mark.parametrize(
    "kinds",
    [
        *([kind] * 3 for kind in ("ecog", "seeg", "dbs")),
        ["seeg", "seeg", "eog"],
        ["seeg", "ecog", "ecog"],
        ["eeg", "eeg", "ecog"],
        ["eeg", "eeg", "misc"],
    ],
)
def test_each_type_of_channel_fares_as_in_mne(raw, kinds, reference):
    names = raw.ch_names[:3]
    raw.set_channel_types(dict(zip(names, kinds, strict=True)), on_unit_change="ignore")
    expected = raw.copy().set_eeg_reference(reference).get_data(names)
    design = skaep.make_design(raw, picks=names, reference=reference)
    np.testing.assert_allclose(design.y.T, expected, atol=1e-15)


def test_a_reference_that_changes_nothing_is_reported(raw, tmp_path):
    raw.set_channel_types({"Fz": "eog", "Pz": "eog"})
    with pytest.warns(skaep.RecordingWarning, match="changes none.*dict"):
        deconvolve(raw, picks="Fz", reference="Pz")
    responses = deconvolve(raw, picks="Fz", reference={"Fz": "Pz"})
    responses.save(tmp_path / "a.npz")
    loaded = skaep.read_responses(tmp_path / "a.npz")
    assert_recovered(loaded, {name: w[1:2] - w[2] for name, w in TRUTH.items()})
    assert loaded.settings["reference"] == {"Fz": "Pz"}


def test_without_electrodes_a_reference_serves_its_own_type(raw):
    raw.set_channel_types(dict.fromkeys(raw.ch_names[:3], "emg"))
    truth = {name: wave[:1] - wave[2] for name, wave in TRUTH.items()}
    assert_recovered(deconvolve(raw, picks="Cz", reference="Pz"), truth)


def bdf(path, names, transducer="Active Electrode", triggers="Status"):
    *eeg, codes = make_raw(EVENTS).get_data()
    signals = [
        edfio.BdfSignal(
            1e6 * x,
            SFREQ,
            label=name,
            physical_dimension="uV",
            transducer_type=transducer,
        )
        for name, x in zip(names, eeg, strict=True)
    ]
    full = (-(2**23), 2**23 - 1)
    status = edfio.BdfSignal(codes, SFREQ, label=triggers, physical_range=full)
    edfio.Bdf([*signals, status]).write(path)
    return path


@pytest.mark.parametrize(
    ("names", "transducer", "advice"),
    [
        (["Cz", "M1", "M2"], "Active Electrode", ["M1", "M2"]),
        (["A1", "EXG1", "EXG2"], "", ["EXG1", "EXG2"]),
        (["A1", "A2", "A3"], "Active Electrode", "average"),
    ],
)
def test_biosemi_is_told_which_reference_to_give(tmp_path, names, transducer, advice):
    path = bdf(tmp_path / "a.BDF", names, transducer)
    _, (message,) = heard(deconvolve, path, picks=names[0])
    assert advised(message, "reference") == [advice, []]
    for reference in (advice, []):
        assert heard(deconvolve, path, picks=names[0], reference=reference)[1] == []
    raw = mne.io.read_raw(path, preload=True)
    assert heard(deconvolve, raw.copy().set_eeg_reference(advice))[1] == []
    assert heard(deconvolve, raw.set_eeg_reference(projection=True))[1] == []


def test_biosemi_is_known_in_another_format_and_other_bdf_is_not(tmp_path):
    raw = mne.io.read_raw(bdf(tmp_path / "a.bdf", ["A1", "EXG1", "EXG2"]))
    raw.save(tmp_path / "a_raw.fif")
    with pytest.warns(skaep.RecordingWarning, match="BioSemi"):
        deconvolve(tmp_path / "a_raw.fif")
    with pytest.warns(skaep.RecordingWarning, match="BioSemi"):
        deconvolve(make_raw(EVENTS).rename_channels({"Cz": "A1", "STI": "Trig1"}))
    other = bdf(tmp_path / "b.bdf", ["Cz", "M1", "M2"], "AgCl", "Trigger")
    assert heard(deconvolve, other)[1] == []


def test_the_command_takes_both_remedies_for_biosemi(tmp_path):
    def errors(*flags):
        quick = [
            "--tmin",
            "-0.05",
            "--tmax",
            "0.2",
            "--method",
            "rslsd",
            "--no-assess",
            "--overwrite",
        ]
        command = ["deconvolve", str(path), "--out", str(tmp_path / "out"), *quick]
        return CliRunner().invoke(main, [*command, *flags]).stderr

    path = bdf(tmp_path / "a.bdf", ["Cz", "M1", "M2"])
    assert "--reference M1,M2. If it has one, give --reference none" in errors()
    assert errors("--reference", "M1,M2") == errors("--reference", "none") == ""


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
