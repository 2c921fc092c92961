import pickle
import tracemalloc
import warnings

import mne
import numpy as np
import pytest
from planted import (
    EVENT_ID,
    SFREQ,
    TMAX,
    TMIN,
    annotate,
    assert_recovered,
    deconvolve,
    make_raw,
    random_events,
)

import skaep
from skaep.adapters.eeg import rejection
from skaep.core.data import recording

EVENTS = random_events()


def noisy_raw(seed=0):
    rng = np.random.default_rng(seed)
    raw = make_raw(random_events(seed=seed))
    return raw.apply_function(lambda x: x + rng.normal(0, 2e-6, x.shape), picks="eeg")


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("skaep.adapters.eeg.samples.BLOCK_VALUES", 2**13)
    monkeypatch.setattr(rejection, "BLOCK_VALUES", 2**13)
    monkeypatch.setattr(recording, "_READ_VALUES", 2**13)


@pytest.mark.parametrize("method", ["subspace", "rslsd", "irsa"])
def test_streaming_equals_a_fit_on_the_design(tmp_path, small_blocks, method):
    raws = []
    for seed in (1, 2):
        raw = annotate(noisy_raw(seed), 300 * seed, "bad", 90)
        raw[0, 2500] = 1e-3
        raw.set_eeg_reference(projection=True).save(tmp_path / f"{seed}_raw.fif")
        raws.append(mne.io.read_raw(tmp_path / f"{seed}_raw.fif"))
    keywords = {"reject": 1e-4, "l_freq": 1.0}
    basis = skaep.LinLogRRCBasis(tail="full")
    model = {
        "subspace": skaep.SubspaceConstrainedLS(TMIN, TMAX, SFREQ, basis=basis),
        "rslsd": skaep.RSLSDRegressor(TMIN, TMAX, SFREQ),
        "irsa": skaep.IRSARegressor(TMIN, TMAX, SFREQ),
    }[method]
    design = skaep.make_design(raws, None, EVENT_ID, **keywords)
    model.fit(design.X, design.y, design.sample_weight, design.runs)
    expected = skaep.to_evokeds(model, design)

    responses = deconvolve(raws, method=method, **keywords)

    assert_recovered(responses, {n: e.data for n, e in expected.items()}, atol=1e-15)
    np.testing.assert_allclose(responses.coef["high"], model.coef_[:, 1], atol=1e-15)
    assert responses.summary.equals(design.summary(TMIN, TMAX))
    assert responses["low"].nave == expected["low"].nave
    assert responses.summary["seconds_rejected"].iloc[0] > 2


def assert_equals_mne(raw, events, event_id, tmin, tmax, **keywords):
    expected = mne.stats.linear_regression_raw(
        raw, events, event_id, tmin, tmax, **keywords
    )
    responses = skaep.deconvolve(
        *(raw, events, event_id, tmin, tmax),
        method="rslsd",
        fit_intercept=False,
        assess=False,
        **keywords,
    )
    peak = max(np.abs(evoked.data).max() for evoked in expected.values())
    assert_recovered(responses, {n: e.data for n, e in expected.items()}, 1e-10 * peak)
    for name, evoked in expected.items():
        assert responses[name].nave == evoked.nave
        np.testing.assert_allclose(responses[name].times, evoked.times)


def test_equals_linear_regression_raw():
    covariates = {"level": np.cos(EVENTS[:, 0])}
    assert_equals_mne(noisy_raw(), EVENTS, EVENT_ID, TMIN, TMAX, covariates=covariates)


def test_equals_linear_regression_raw_on_a_real_run(data_dir):
    raw = mne.io.read_raw(data_dir / "auditory_oddball" / "run-1_raw.fif")
    event_id = {"standard": 1, "deviant": 2}
    assert_equals_mne(raw, mne.find_events(raw), event_id, -0.25, 1.0)


def test_the_deviants_peak_in_six_real_runs(data_dir):
    def peak(raw, **band):
        deviant = skaep.deconvolve(
            raw,
            tmin=-0.4,
            method="rslsd",
            fit_intercept=False,
            reject=100e-6,
            assess=False,
            **band,
        )["2"]
        wave = deviant.get_data(["TP9", "TP10"]).mean(axis=0)
        return 1e6 * wave.max(), round(1e3 * deviant.times[wave.argmax()])

    paths = sorted((data_dir / "auditory_oddball").glob("run-?_raw.fif"))
    raws = [mne.io.read_raw(path) for path in paths]
    assert peak(raws, l_freq=1, h_freq=30) == (pytest.approx(3.9, abs=0.3), 387)
    # linear_regression_raw ignores the joins. Without them we get its very figure.
    joined = mne.concatenate_raws(raws, preload=True).filter(1, 30)
    assert peak(joined.set_annotations(None)) == (pytest.approx(3.905, abs=1e-3), 387)


def test_the_default_keeps_the_end_of_the_window():
    made = skaep.simulate.recording(20, 2000, tmax=0.2, noise_std=0, random_state=0)
    evoked = skaep.deconvolve(made.to_raw(), tmax=0.2, assess=False)["1"]
    late = made.times > 0.15
    np.testing.assert_allclose(
        evoked.data[0, late], made.response[0, 0, late], atol=2e-7
    )


@pytest.mark.parametrize("noise", ["white", "colored", "adaptive"])
def test_quality_equals_that_of_the_design(small_blocks, noise):
    raw = annotate(noisy_raw(), 300, "bad", 90)
    responses = deconvolve(raw, assess=True, replicates=2, noise=noise)
    design = skaep.make_design(raw, None, EVENT_ID)
    arrays = (design.X, design.y, design.sample_weight, design.runs)
    model = skaep.RSLSDRegressor(TMIN, TMAX, SFREQ, noise=noise).fit(*arrays)
    expected = skaep.assess(model, *arrays)
    np.testing.assert_allclose(responses.quality.std, expected.std, rtol=1e-3)
    np.testing.assert_allclose(responses.model.coef_, model.coef_, atol=1e-11)
    assert len(responses.quality.replicates) == 2


def test_memory_does_not_grow_with_length(tmp_path, small_blocks):
    def peak(n_times):
        eeg = np.random.default_rng(0).normal(0, 1e-5, (3, n_times))
        make_raw(EVENTS, n_times, eeg=eeg).save(tmp_path / f"{n_times}_raw.fif")
        raw = mne.io.read_raw(tmp_path / f"{n_times}_raw.fif")
        tracemalloc.start()
        try:
            deconvolve(raw, h_freq=40, reject=1e-3)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    short = peak(10_000)
    assert peak(150_000) - short < 150_000  # under a byte a sample


@pytest.mark.parametrize("progress", [True, False, None])
def test_progress(capsys, progress):
    deconvolve(make_raw(EVENTS), progress=progress)
    assert ("Deconvolving" in capsys.readouterr().err) == bool(progress)


def test_warnings_point_at_the_caller_and_are_kept():
    raw, doubled = make_raw(EVENTS), np.r_[EVENTS, EVENTS]
    with pytest.warns(skaep.RecordingWarning, match="duplicate") as caught:
        skaep.deconvolve(raw, doubled, assess=False)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="ignore"):
        assert deconvolve(raw, doubled).warnings == [str(caught[0].message)]


def test_a_resolution_without_a_basis_is_not_ignored_silently():
    with pytest.warns(skaep.SkaepWarning, match="no effect"):
        deconvolve(make_raw(EVENTS), samples_per_decade=20)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"tmax": 500}, "in seconds"),
        ({"tmax": 1e9}, "past the limit"),
        ({"tmin": 0.5, "tmax": 0.1}, "before tmin"),
        ({"method": "lsq"}, "method must be one of"),
        ({"noise": "pink"}, "noise must be one of"),
        ({"alpha": -1}, "alpha"),
        ({"samples_per_decade": 0}, "samples_per_decade"),
        ({"method": "irsa", "noise": "adaptive"}, "no penalty or noise model"),
        ({"assess": False, "replicates": 2}, "needs assess"),
        ({"events": np.c_[:2000, :2000, :2000]}, "2,000 responses"),
    ],
)
def test_bad_settings_are_refused_before_any_reading(monkeypatch, keywords, message):
    raw = make_raw(EVENTS)
    monkeypatch.setattr(raw, "get_data", None)
    with pytest.raises(ValueError, match=message):
        skaep.deconvolve(raw, **keywords)


def test_responses_can_be_pickled_for_parallel_work():
    assert_recovered(pickle.loads(pickle.dumps(deconvolve(make_raw(EVENTS)))))
