"""Transformers that are given Epochs, and bases whose output is a table."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import skaep
from skaep import LatencyBandPower, LinLogRRCBasis

DATA = np.random.default_rng(0).normal(size=(12, 2, 100))
INFO = mne.create_info(["Cz", "Fz"], 500, "eeg")
EPOCHS = mne.EpochsArray(DATA, INFO, tmin=-0.05)
TIMING = {"sfreq": 500, "tmin": -0.05}


@pytest.mark.parametrize(
    "bare",
    [
        LinLogRRCBasis(),
        LinLogRRCBasis(sfreq=500),
        skaep.BandLimitedBasis(5, 90, 500),
        LatencyBandPower(),
        skaep.SDEMDenoiser(0, 500, rank=2),
    ],
)
def test_epochs_give_their_rate_and_first_latency(bare):
    told = clone(bare).set_params(**TIMING).fit(DATA)
    model = clone(bare).fit(EPOCHS)
    for given in (EPOCHS, DATA, [EPOCHS[:5], EPOCHS[5:]]):
        assert_allclose(model.transform(given), told.transform(DATA))
    assert_allclose(told.transform(EPOCHS), told.transform(DATA))
    assert model.get_params() == bare.get_params()
    for other in (EPOCHS.copy().shift_time(0.01), EPOCHS.copy().pick(["Fz", "Cz"])):
        with pytest.raises(ValueError, match="Cut, resample and pick them alike"):
            model.transform(other)


def test_parameters_that_contradict_the_epochs_are_not_passed_over():
    with pytest.raises(ValueError, match="at 500 Hz, but sfreq=1000"):
        LinLogRRCBasis(sfreq=1000).fit(EPOCHS)
    with pytest.warns(skaep.SkaepWarning, match="tmin=-0.06 is used"):
        delayed = LinLogRRCBasis(sfreq=500, tmin=-0.06).fit(EPOCHS)
    assert delayed.latencies_[0] < LinLogRRCBasis().fit(EPOCHS).latencies_[0]
    with pytest.raises(ValueError, match="Fit to the Epochs"):
        LinLogRRCBasis().fit(DATA).transform(EPOCHS)
    assert not hasattr(LinLogRRCBasis().fit(EPOCHS).fit(DATA), "latencies_")


def test_a_basis_gives_a_named_row_for_each_trial_on_request():
    basis = LinLogRRCBasis(10)
    coef, names = basis.fit_transform(EPOCHS), basis.get_feature_names_out()
    with config_context(transform_output="pandas"):
        by_config = clone(basis).fit_transform(EPOCHS)
        unchanged = clone(basis).set_output(transform="default").fit_transform(EPOCHS)
    assert unchanged.shape == coef.shape == (12, 2, len(names))
    asked = clone(clone(basis).set_output(transform="pandas"))
    for table in (by_config, asked.fit_transform(EPOCHS)):
        assert_allclose(table[[f"Fz/{name}" for name in names]], coef[:, 1])
    assert_allclose(asked.inverse_transform(table), basis.inverse_transform(coef))

    flat = LinLogRRCBasis(10, flatten=True, **TIMING)
    assert_allclose(flat.fit_transform(DATA), table)
    assert flat.get_feature_names_out()[-1] == f"1/{names[-1]}"
    power = make_pipeline(flat, LatencyBandPower(baseline=None)).fit_transform(DATA)
    assert_allclose(power, LatencyBandPower(baseline=None).fit_transform(table))
    with pytest.raises(ValueError, match="same channels"):
        flat.transform(DATA[:, :1])


def test_epochs_can_be_cross_validated():
    model = make_pipeline(LinLogRRCBasis(10, flatten=True), LogisticRegression())
    options = {"y": np.arange(12) % 2, "cv": 2, "scoring": "neg_log_loss"}
    got = cross_val_score(model, EPOCHS, **options)
    model[0].set_params(**TIMING)
    assert_allclose(got, cross_val_score(model, DATA, **options))


def test_the_default_basis_can_be_searched():
    model = skaep.SubspaceConstrainedLS(0, 0.4, 500)
    key = "estimator__basis__samples_per_decade"
    tuned = clone(skaep.AEPFeatures(model)).set_params(**{key: 15})
    assert tuned.estimator.basis.get_params() == LinLogRRCBasis(15).get_params()
    assert model.basis is None
    assert skaep.AEPFeatures().set_params(**{key: 15}).samples_per_decade == 15
    with pytest.raises(ValueError, match="Give it basis=LinLogRRCBasis"):
        skaep.IRSARegressor(0, 0.4, 500).set_params(basis__samples_per_decade=15)
