"""Rows of any kind and rate, the way back to waveforms, and the cache."""

import os
import pickle

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from planted import EVENT_ID, TMAX, TMIN, WAVES, make_raw, random_events
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skaep
from skaep import AEPFeatures
from skaep.cli import main
from skaep.workflows.analysis import Analysis

EVENTS = random_events()
EXACT = {"method": "rslsd", "tmin": TMIN, "tmax": TMAX, "event_id": EVENT_ID}
ONSETS = 0.5 + np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 180))


def wave(times):
    return (
        1e-6 * np.sin(2 * np.pi * 8 * times) * np.exp(-(((times - 0.15) / 0.05) ** 2))
    )


def at_rate(sfreq, noise=0.0, seed=0):
    """Return 20 s in which `wave` overlaps itself, with an event of code 1 for each."""
    onsets = np.rint(ONSETS * sfreq).astype(int)
    pulses = np.bincount(onsets, minlength=20 * sfreq).astype(float)
    eeg = np.convolve(pulses, wave(np.arange(round(0.4 * sfreq)) / sfreq))[
        : len(pulses)
    ]
    eeg += np.random.default_rng(seed).normal(0, noise * np.sqrt(sfreq), len(eeg))
    info = mne.create_info(["Cz", "STI"], sfreq, ["eeg", "stim"])
    return mne.io.RawArray([eeg, pulses], info)


@pytest.fixture
def fits(monkeypatch):
    """Count the deconvolutions."""
    counted, fit = [], Analysis.fit
    monkeypatch.setattr(Analysis, "fit", lambda self: counted.append(1) or fit(self))
    return counted


@pytest.mark.parametrize(
    "features",
    [
        AEPFeatures(tmax=0.4),
        AEPFeatures(tmin=-0.013, tmax=0.4, method="rslsd"),
        AEPFeatures(skaep.SubspaceConstrainedLS(0, 0.4, 500)),
        AEPFeatures(skaep.SplitIRSARegressor(0, 0.4, 500, isi_bins=2, tol=1e-4)),
    ],
)
def test_rates_give_the_columns_of_the_lowest(features):
    raws = [at_rate(sfreq) for sfreq in (512, 500, 500, 1200)]
    alone = features.fit_transform(raws[1:2])
    names, later = list(features.get_feature_names_out()), features.transform(raws)
    assert list(features.fit(raws).get_feature_names_out()) == names
    table = features.fit_transform(raws)
    assert features.sfreq_ == 500
    assert_allclose(table, later, atol=1e-15)
    assert_allclose(table, np.tile(alone, (4, 1)), atol=0.01 * np.abs(alone).max())
    waveforms = features.inverse_transform(table)
    assert np.abs(waveforms - wave(features.times_)).max() < 2e-8


def test_only_a_rate_too_low_for_the_features_is_refused():
    features = AEPFeatures(tmax=0.4).fit([at_rate(512)])
    assert features.transform([at_rate(500)]).shape[0] == 1
    with pytest.raises(ValueError, match=r"X\[0\].*128 Hz, is too low.*h_freq=51.2"):
        features.transform([at_rate(128)])
    table = features.set_params(h_freq=51.2).transform([at_rate(512), at_rate(128)])
    assert_allclose(table[1], table[0], atol=0.02 * np.abs(table).max())
    with pytest.warns(skaep.RecordingWarning, match=r"X\[1\].*above 51.2 Hz"):
        AEPFeatures(tmax=0.4).fit([at_rate(512), at_rate(128), at_rate(512)])


def test_errors_waves_and_p_values_mean_the_same_at_each_rate():
    features = AEPFeatures(tmax=0.4, std=True, waves="cortical", p_values=True)
    raws = [at_rate(sfreq, 2e-8) for sfreq in (250, 1000)]
    table = features.set_output(transform="pandas").fit_transform(raws)
    errors = table.filter(like="_std").to_numpy()
    assert_allclose(errors[1, 1:] / errors[0, 1:], 1, atol=0.2)
    assert_allclose(table["Cz/1/P2_latency"], 0.154, atol=0.005)
    assert (table["Cz/1/p_value"] < 1e-6).all()


def test_a_sounds_response_keeps_its_size_at_another_rate():
    rows, rng = [], np.random.default_rng(0)
    for sfreq in (200, 400):
        sound, times = rng.normal(size=10 * sfreq), np.arange(0.4 * sfreq) / sfreq
        eeg = np.convolve(sound, wave(times) / sfreq)[: len(sound)]
        raw = mne.io.RawArray([eeg], mne.create_info(["Cz"], sfreq, "eeg"))
        rows.append({"raw": raw, "regressors": {"speech": sound}})
    table = AEPFeatures(tmax=0.4).fit_transform(rows)
    assert_allclose(table[1], table[0], atol=0.01 * np.abs(table).max())


@pytest.mark.filterwarnings("ignore::skaep.MisfitWarning")
def test_a_folder_gives_the_table_of_the_batch(tmp_path):
    for name, sfreq in {"b": 2048, "a": 2000}.items():
        at_rate(sfreq, 1e-8).save(tmp_path / f"{name}_raw.fif")
    features = AEPFeatures(preset="abr", std=True).set_output(transform="pandas")
    out = tmp_path / "out" / "table.csv"
    table = features.fit_transform(tmp_path)
    assert [path.name for path in features.recordings_] == ["a_raw.fif", "b_raw.fif"]
    options = "--preset", "abr", "--std", "--out", str(out)
    result = CliRunner().invoke(main, ["batch", str(tmp_path), *options])
    assert result.exit_code == 0 and "2 analysed, 0 reused" in result.output
    pd.testing.assert_frame_equal(
        pd.read_csv(out).iloc[:, 1:], table, atol=0, rtol=1e-9
    )
    stored = features.set_params(std=False).fit_transform(
        out.with_name("table-responses")
    )
    assert_allclose(stored, table[stored.columns])


def test_averages_give_the_row_of_their_recording(tmp_path):
    events = EVENTS[7:-7:10]
    raw = make_raw(events)
    responses = skaep.deconvolve(raw, tmin=-0.1, tmax=0.3, method="rslsd", assess=False)
    epochs = mne.Epochs(raw, events, EVENT_ID, -0.08, 0.25, None, preload=True)
    evokeds = epochs.average(by_event_type=True)
    paths = [tmp_path / name for name in ("a.npz", "b-epo.fif", "c-ave.fif")]
    responses.save(paths[0])
    epochs.save(paths[1])
    mne.write_evokeds(paths[2], evokeds)
    other_names = mne.Epochs(raw, events, {"a": 1, "b": 2}, TMIN, TMAX, None)
    rows = [raw, responses, epochs, other_names, evokeds[::-1], dict(responses), *paths]
    features = AEPFeatures(picks=["Pz", "Cz"], **EXACT)
    waveforms = features.inverse_transform(features.fit(rows).transform(rows))
    right = np.stack([WAVES[1], WAVES[2]], axis=1)[[2, 0]]
    assert_allclose(waveforms, np.broadcast_to(right, waveforms.shape), atol=1e-12)
    assert len(epochs.ch_names) == 4 and epochs.event_id == EVENT_ID


def test_averages_keep_their_own_window_within_a_presets():
    responses = skaep.deconvolve(
        at_rate(500, 1e-8), tmax=0.4, l_freq=1, h_freq=30, assess=False
    )
    assert_allclose(AEPFeatures().fit_transform([responses]), responses.coef["1"])
    evoked = responses["1"].copy()
    evoked.comment = None
    features = AEPFeatures(preset="cortical")
    table = features.fit_transform([responses, evoked, evoked])
    assert_allclose(table, np.tile(responses.coef["1"], (3, 1)), atol=1e-15)
    assert_allclose(features.times_, evoked.times)
    with pytest.raises(
        ValueError, match=r"runs from 0 to 0.3 s, and the features from"
    ):
        features.transform([evoked.copy().crop(0, 0.3)])
    with pytest.warns(
        skaep.RecordingWarning, match="band is 0 to 250 Hz, and stays so"
    ):
        features.transform(
            [mne.EvokedArray(evoked.data, mne.create_info(["Cz"], 500, "eeg"))]
        )
    for keywords, row, message in [
        ({"std": True}, evoked, "need errors"),
        ({}, [evoked, evoked], "each its own comment"),
        ({}, skaep.compress(evoked), "not waveforms"),
    ]:
        with pytest.raises(ValueError, match=message):
            AEPFeatures(**keywords).fit([row])


def test_epochs_have_the_errors_of_their_average():
    epochs = mne.Epochs(
        raw := at_rate(250, 1e-7), mne.find_events(raw)[::9], None, 0, 0.4, None
    )
    average = skaep.average_epochs(epochs, noise="adaptive")
    (row,) = AEPFeatures(std=True, noise="adaptive").fit_transform([epochs])
    errors = np.sqrt(np.diag(average.quality.coef_cov[0, 0]))
    assert_allclose(row, np.r_[average.coef["1"][0], errors])


def test_rows_turn_back_into_waveforms_on_their_own_windows():
    raw, ends = make_raw(EVENTS), {"low": 0.2, "high": 0.3}
    features = AEPFeatures(event_id=EVENT_ID, tmin=TMIN, tmax=ends)
    table = features.set_output(transform="pandas").fit_transform([raw])
    responses = skaep.deconvolve(raw, None, EVENT_ID, TMIN, ends, assess=False)
    features = pickle.loads(pickle.dumps(features.set_params(samples_per_decade=5)))
    for given in (table, table.iloc[:, ::-1], table.to_numpy()[0]):
        (waveforms,) = features.inverse_transform(given)
        assert_allclose(waveforms[:, 1], responses["high"].data, atol=1e-18)
        assert_allclose(
            waveforms[:, 0],
            np.pad(responses["low"].data, [(0, 0), (0, 20)]),
            atol=1e-18,
        )
    assert_allclose(features.times_, responses["high"].times)
    with pytest.raises(ValueError, match="lacks the coefficients"):
        features.inverse_transform(table.iloc[:, 1:])
    with pytest.raises(ValueError, match="but a row has"):
        features.inverse_transform(table.to_numpy()[:, 1:])


def test_a_pattern_is_where_the_groups_differ_and_not_where_noise_is_cancelled():
    rng, times, labels = (
        np.random.default_rng(0),
        np.arange(41) / 100,
        np.arange(150) % 2,
    )
    data = np.repeat(0.3 * rng.normal(size=(150, 1, 1)) * wave(times), 2, axis=1)
    data += rng.normal(0, 1e-8, data.shape)
    data[:, 0] += labels[:, None] * wave(times)  # the second channel holds only noise
    info = mne.create_info(["$a$", "b"], 100, "eeg")
    features = AEPFeatures()
    table = features.fit_transform([mne.EvokedArray(each, info) for each in data])
    model = make_pipeline(StandardScaler(), LogisticRegression(C=100)).fit(
        table, labels
    )
    weights = features.inverse_transform(model[-1].coef_ / model[0].scale_)[0, :, 0]
    ((pattern,),) = features.patterns(model, table).swapaxes(1, 2)
    assert weights[1] @ wave(times) < -0.5 * weights[0] @ wave(times)
    assert_allclose(pattern, np.outer([0.5, 0], wave(times)), atol=8e-8)
    (ax,) = features.plot_patterns(model, table).axes
    assert_allclose(ax.lines[1].get_ydata(), 1e6 * pattern[0])
    assert ax.get_title(loc="left") == "1 against 0"


def saved(folder, count):
    paths = [folder / f"s{k}_raw.fif" for k in range(count)]
    for seed, path in enumerate(paths):
        at_rate(100, 1e-8, seed).save(path)
    return paths


def test_a_search_fits_each_recording_once_for_each_setting(tmp_path, fits):
    paths, labels = saved(tmp_path, 4), [0, 1, 0, 1]
    features = AEPFeatures(tmax=0.4, memory=tmp_path / "cache")
    pipeline = make_pipeline(features, StandardScaler(), LogisticRegression())
    grid = {"logisticregression__C": [1, 9], "aepfeatures__samples_per_decade": [9, 40]}
    with joblib.parallel_config("threading"):
        GridSearchCV(pipeline, grid, cv=2, n_jobs=4, error_score="raise").fit(
            paths, labels
        )
    assert len(fits) == 8
    features.set_params(memory=joblib.Memory(tmp_path / "cache"))
    assert_allclose(
        features.fit_transform(paths), AEPFeatures(tmax=0.4).fit_transform(paths)
    )
    assert len(fits) == 12


def test_the_cache_notices_every_change_and_keeps_warnings(tmp_path, fits):
    (path,) = saved(tmp_path, 1)
    raw = mne.io.read_raw(path, preload=True)
    features = AEPFeatures(skaep.RSLSDRegressor(0, 0.4, 100), memory=tmp_path)
    before, status = features.fit_transform([path, raw]), path.stat()
    raw.apply_function(lambda x: 2 * x).save(path, overwrite=True)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert_allclose(features.transform([path, raw]), 2 * before, atol=1e-12)
    assert not np.allclose(
        features.set_params(estimator__alpha=99).transform([path]),
        2 * before,
        atol=1e-9,
    )
    raw.info["bads"], count = ["Cz"], len(fits)
    for damaged in (False, False, True):
        for kept in (tmp_path / "skaep").glob("*.pickle") if damaged else ():
            kept.write_bytes(kept.read_bytes()[:50])
        with pytest.warns(skaep.RecordingWarning, match="marked bad"):
            features.transform([raw])
    assert len(fits) == count + 2
