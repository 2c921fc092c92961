"""Compressing, filtering and denoising MNE's objects."""

import json

import mne
import numpy as np
import pandas as pd
import pytest
import sklearn
from mne.decoding import Vectorizer
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import skaep
from skaep import (
    BandLimitedBasis,
    GSADenoiser,
    LinLogRRCBasis,
    SDEMDenoiser,
    compress,
    denoise_epochs,
    filter_by_latency,
    simulate,
)
from skaep.simulate import recording


@pytest.fixture
def epochs():
    made = recording(
        30,
        1000,
        (0.4, 0.5),
        level=[0, 80],
        n_channels=2,
        noise="white",
        noise_std=2e-6,
        random_state=0,
    )
    raw = made.to_raw().set_eeg_reference(projection=True)
    raw.info["description"] = "left ear"
    metadata = pd.DataFrame({"trial": np.arange(len(made.events))})
    return mne.Epochs(
        raw, made.events, made.event_id, -0.05, 0.3, metadata=metadata, proj=False
    )


def fitted_basis(data):
    return LinLogRRCBasis(tail="full", sfreq=1000, tmin=-0.05).fit(data)


def test_compressed_epochs_keep_their_trials_and_latencies(epochs, tmp_path):
    small = compress(epochs)
    assert not epochs.preload and epochs.info["sfreq"] == 1000
    data = epochs.drop_bad().get_data()
    basis = fitted_basis(data)
    assert isinstance(small, mne.BaseEpochs)
    np.testing.assert_allclose(small.get_data(), basis.transform(data), atol=1e-18)
    np.testing.assert_array_equal(small.times, np.arange(basis.n_components_))
    np.testing.assert_array_equal(small.events, epochs.events)
    assert (small.event_id, small.drop_log) == (epochs.event_id, epochs.drop_log)
    pd.testing.assert_frame_equal(small.metadata, epochs.metadata)

    small.save(tmp_path / "small-epo.fif")
    mne.read_epochs(tmp_path / "small-epo.fif")["80 dB"].average().save(
        tmp_path / "small-ave.fif"
    )
    [read] = mne.read_evokeds(tmp_path / "small-ave.fif")
    described = json.loads(read.info["description"])
    assert described["latencies"] == basis.latencies_.tolist()
    assert (described["sfreq"], described["description"]) == (1000, "left ear")
    with pytest.raises(ValueError, match="not waveforms"):
        filter_by_latency(read)


def test_compressing_commutes_with_averaging(epochs):
    evoked = epochs["80 dB"].average()
    small = compress(evoked)
    assert isinstance(small, mne.Evoked)
    assert (small.nave, small.comment) == (evoked.nave, "80 dB")
    np.testing.assert_allclose(
        small.data, compress(epochs)["80 dB"].average().data, atol=1e-18
    )


def test_filtering_projects_all_but_triggers(epochs):
    epochs.load_data().info["bads"] = ["EEG 002"]
    data = epochs.get_data()
    basis = fitted_basis(data)
    expected = basis.inverse_transform(basis.transform(data))
    expected[:, 2] = data[:, 2]
    filtered = filter_by_latency(epochs)
    np.testing.assert_allclose(filtered.get_data(), expected, atol=1e-18)
    np.testing.assert_array_equal(filtered.times, epochs.times)
    np.testing.assert_array_equal(epochs.get_data(), data)
    evoked = filter_by_latency(epochs.average())
    np.testing.assert_allclose(evoked.data, expected[:, :2].mean(axis=0), atol=1e-18)
    assert compress(epochs).info["bads"] == ["EEG 002"]
    assert compress(epochs.average()).data.shape == (2, basis.n_components_)


def test_other_bases(epochs):
    evoked, band = epochs.average(), BandLimitedBasis(1, 30, sfreq=1)
    small = compress(evoked, band)
    frequencies = json.loads(small.info["description"])["frequencies"]
    np.testing.assert_allclose(frequencies, np.arange(1, 22) * 1000 / 702)
    assert band.sfreq == 1
    first = compress(evoked, np.eye(351)[:3])
    np.testing.assert_array_equal(first.data, evoked.data[:, :3])


@pytest.mark.parametrize("helper", [compress, filter_by_latency])
def test_bad_input(epochs, helper):
    with pytest.raises(TypeError, match="For an array"):
        helper(np.zeros((2, 100)))
    with pytest.raises(ValueError, match="one column per lag"):
        helper(epochs, np.eye(5))


def test_the_basis_feeds_the_vectorizer(epochs):
    data, labels = epochs.get_data("eeg"), epochs.events[:, 2]
    basis = LinLogRRCBasis(10, sfreq=epochs.info["sfreq"], tmin=epochs.tmin)
    pipeline = make_pipeline(
        basis, Vectorizer(), LinearDiscriminantAnalysis("lsqr", "auto")
    )
    assert cross_val_score(pipeline, data, labels, cv=3).mean() > 0.9
    np.testing.assert_allclose(
        pipeline[:2].fit_transform(data),
        (data @ basis.components_.T).reshape(len(data), -1),
        atol=1e-18,
    )


def make_epochs(seed=0, **options):
    made = simulate.recording(
        60,
        200,
        (0.7, 0.9),
        level=[60, 80],
        n_channels=3,
        noise="white",
        noise_std=1e-6,
        random_state=seed,
    )
    options = {"tmin": -0.2, "tmax": 0.4, "baseline": None, **options}
    return mne.Epochs(made.to_raw(), made.events, made.event_id, **options)


@pytest.mark.parametrize("baseline", [None, (None, 0)])
def test_result_is_the_estimators_and_can_be_saved(baseline, tmp_path):
    epochs = make_epochs(baseline=baseline)
    epochs.info["bads"] = ["EEG 002"]
    denoised = denoise_epochs(epochs)
    assert not epochs.preload
    expected = GSADenoiser(-0.2, 200).fit_transform(epochs.get_data([0, 2]))
    denoised.save(tmp_path / "denoised-epo.fif", fmt="double")
    for result in denoised, mne.read_epochs(tmp_path / "denoised-epo.fif"):
        assert result.ch_names == ["EEG 001", "EEG 003"]
        assert result.tmin == 0
        assert_array_equal(result.events, epochs.events)
        assert_allclose(result.get_data(), expected, atol=1e-15)


def test_training_channels_are_matched_by_name():
    epochs, train = make_epochs(preload=True), make_epochs(1, preload=True)
    expected = SDEMDenoiser(-0.2, 200, rank=2).fit(train.get_data("eeg"))
    train.reorder_channels(train.ch_names[::-1])
    denoiser = SDEMDenoiser(-1, 1, rank=2)
    denoised = denoise_epochs(epochs, denoiser, train=train)
    assert_allclose(denoised.get_data(), expected.transform(epochs.get_data("eeg")))
    assert denoiser.tmin == -1


def test_unsuitable_input_is_explained():
    epochs = make_epochs(preload=True)
    with pytest.raises(ValueError, match="EEG 003"):
        denoise_epochs(epochs, train=epochs.copy().drop_channels("EEG 003"))
    with pytest.raises(ValueError, match="Cut both alike"):
        denoise_epochs(epochs, train=make_epochs(tmin=-0.1, tmax=0.5))
    with pytest.raises(TypeError, match="instance such as"):
        denoise_epochs(epochs, "gsa")
    with pytest.raises(TypeError, match="fit_transform"):
        denoise_epochs(epochs.get_data())


MADE = skaep.simulate.recording(
    30, 250, (0.5, 0.7), noise="white", noise_std=5e-7, random_state=0
)
EPOCHS = mne.Epochs(MADE.to_raw(), MADE.events, tmax=0.3, baseline=None)


def split_evoked():
    design = skaep.make_design(MADE.to_raw())
    model = skaep.SplitIRSARegressor(0, 0.3, 250, isi_bins=2).fit(design.X, design.y)
    return skaep.to_evokeds(model, design)["1_isi1"]


@pytest.mark.parametrize(
    "work",
    [
        split_evoked,
        lambda: skaep.compress(EPOCHS),
        lambda: skaep.filter_by_latency(EPOCHS),
        lambda: skaep.denoise_epochs(EPOCHS),
    ],
)
def test_global_settings_of_scikit_learn_change_nothing(work):
    expected = work().get_data()
    with sklearn.config_context(
        transform_output="pandas", enable_metadata_routing=True
    ):
        np.testing.assert_array_equal(work().get_data(), expected)
