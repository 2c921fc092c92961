"""The entry points take the same keywords, and give the same answers with them."""

import inspect
import shlex
import warnings
from dataclasses import fields

import mne
import numpy as np
import pandas as pd
import pytest
import soundfile
from click.testing import CliRunner
from numpy.testing import assert_allclose
from sklearn.base import clone

import skaep
from skaep.adapters.preparation import Preparation
from skaep.cli import main

SFREQ, N_TIMES = 100.0, 4000
TONE, SLOPE, SPEECH = 1e-5 * np.random.default_rng(0).normal(size=(3, 11))
EXACT = {"method": "rslsd", "tmax": 0.1}
FLAGS = "--method rslsd --tmax 0.1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(name, seed):
    """Save tones that scale with a column of their table, over a sound of 30 s."""
    rng = np.random.default_rng(seed)
    soundfile.write(f"{name}.wav", rng.uniform(-1, 1, 60_000), 2000)
    onsets = np.sort(rng.choice(np.arange(20, N_TIMES - 20, 3), 150, replace=False))
    levels = rng.normal(size=len(onsets)).round(3)
    X = np.zeros((3, N_TIMES))
    X[0, onsets], X[1, onsets] = 1, levels
    X[2, 500:3500] = skaep.io.sound_regressor(f"{name}.wav", SFREQ)
    eeg = sum(map(np.convolve, X, (TONE, SLOPE, SPEECH)))[:N_TIMES]
    raw = mne.io.RawArray([eeg], mne.create_info(["Cz"], SFREQ, "eeg"))
    raw.save(f"{name}_raw.fif", fmt="double")
    table = pd.DataFrame(
        {"onset": onsets / SFREQ, "trial_type": "tone", "level": levels}
    )
    table.loc[len(table)] = 5.0, "story", np.nan
    table = table.sample(frac=1, random_state=0)  # out of order, as people leave it
    table.to_csv(f"{name}.csv", index=False)
    return raw, np.c_[onsets, 0 * onsets, 0 * onsets + 1], levels, X[2]


def batch(line):
    command = shlex.split(f"batch {line} {FLAGS} --out table.csv")
    result = CliRunner().invoke(main, command, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return pd.read_csv("table.csv").drop(columns="recording"), result.output


def keywords(function):
    return set(inspect.signature(function).parameters)


def test_every_entry_point_has_every_keyword():
    every = {field.name for field in fields(Preparation)} - {"estimator"}
    assert keywords(skaep.deconvolve) == every | {"raw", "events"}
    # A table has no use for these, and the commands read regressors from sound files.
    every -= {"assess", "replicates", "progress"}
    assert every <= keywords(skaep.AEPFeatures)
    for command in ("deconvolve", "batch"):
        assert every - {p.name for p in main.commands[command].params} == {"regressors"}


def test_the_defaults_are_those_of_deconvolve():
    defaults = inspect.signature(skaep.deconvolve).parameters
    given = {key: p.default for key, p in defaults.items() if p.default is not p.empty}
    assert Preparation.of(given, besides=["events"]) == Preparation()
    for option in main.commands["deconvolve"].params:
        if isinstance(option.default, float | int | str) and option.name in given:
            assert option.default == given[option.name], option.name


def test_deconvolve_takes_files_with_their_covariates_and_sounds():
    record("a", 1)
    responses = skaep.deconvolve(
        "a_raw.fif", "a.csv", covariates="level", sounds={"story": "a.wav"}, **EXACT
    )
    assert list(responses) == ["tone", "level", "envelope"]
    found = [evoked.data[0] for evoked in responses.values()]
    assert_allclose(found, [TONE, SLOPE, SPEECH], atol=1e-11)
    expected = {
        "files": ["a_raw.fif"],
        "event_files": ["a.csv"],
        "covariates": ["level"],
    }
    assert expected.items() <= responses.settings.items()


def test_runs_have_a_table_and_a_sound_each():
    record("a", 1), record("b", 2)
    responses = skaep.deconvolve(
        ["a_raw.fif", "b_raw.fif"],
        ["a.csv", "b.csv"],
        covariates=["level"],
        sounds=["a.wav", "b.wav"],
        **EXACT,
    )
    assert_allclose(responses["level"].data[0], SLOPE, atol=1e-11)
    assert_allclose(responses["envelope"].data[0], SPEECH, atol=1e-11)


def test_features_and_the_batch_take_covariates_and_sounds():
    made = [record("a", 1), record("b", 2)]
    expected = np.tile(np.r_[TONE, SLOPE, SPEECH], (2, 1))
    files = [
        {"raw": f"{x}_raw.fif", "events": f"{x}.csv", "sounds": f"{x}.wav"}
        for x in "ab"
    ]
    features = clone(skaep.AEPFeatures(covariates="level", **EXACT))
    assert_allclose(features.fit(files).transform(files), expected, atol=1e-11)

    arrays = [
        {"raw": raw, "events": events, "covariates": {"level": levels}}
        | {"regressors": {"envelope": sound}}
        for raw, events, levels, sound in made
    ]
    assert_allclose(
        skaep.AEPFeatures(**EXACT).fit_transform(arrays), expected, atol=1e-11
    )

    line = (
        "a_raw.fif b_raw.fif --events a.csv --events b.csv --covariate level "
        "--sound a.wav --sound b.wav"
    )
    table, _ = batch(line)
    assert list(table) == list(features.get_feature_names_out())
    assert_allclose(table, expected, atol=1e-11)


def test_the_batch_redoes_a_recording_whose_sound_or_covariate_changed():
    record("a", 1)
    line = "a_raw.fif --events a.csv --covariate level --sound story=a.wav"
    batch(line)
    assert "1 reused" in batch(line)[1]
    table = pd.read_csv("a.csv")
    table.assign(level=2 * table["level"]).to_csv("a.csv", index=False)
    assert_allclose(batch(line)[0].filter(like="level").iloc[0], SLOPE / 2, atol=1e-11)
    soundfile.write("a.wav", soundfile.read("a.wav")[0] / 2, 2000, "DOUBLE")
    found = batch(line)[0].filter(like="envelope").iloc[0]
    assert_allclose(found, 2 * SPEECH, atol=1e-11)


@pytest.mark.parametrize("given", [{}, {"tmax": 0.4, "l_freq": 2, "noise": "white"}])
def test_features_follow_a_preset_as_deconvolve_does(given):
    raw = skaep.simulate.recording(40, 250, noise_std=5e-6, random_state=0).to_raw()
    with warnings.catch_warnings(action="ignore"):
        expected = skaep.deconvolve(raw, preset="cortical", **given).coef["1"]
        found = skaep.AEPFeatures(preset="cortical", **given).fit_transform([raw])
    assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("given", "kind", "message"),
    [
        ({"covariates": "loudness"}, ValueError, "no column 'loudness'"),
        ({"covariates": "trial_type"}, ValueError, "line .* is not a number"),
        ({"covariates": "level"}, ValueError, "'level' is masked, NaN"),
        ({"sounds": np.zeros(9)}, TypeError, "Give an array as regressors"),
        ({"sounds": "a.wav", "regressors": {"x": "Cz"}}, ValueError, "either sounds"),
        ({"sound_kind": "rectified"}, ValueError, "need sounds"),
        ({"sounds": "a.wav", "sound_kind": "loud"}, ValueError, "got 'loud'"),
        ({"sounds": "a.wav", "sound_kind": []}, ValueError, "sound_kind"),
        ({"sfreq": 100}, ValueError, "sfreq"),
    ],
)
def test_what_cannot_be_used_is_refused(given, kind, message):
    raw = record("a", 1)[0]
    for recording in (raw, "a_raw.fif"):
        with pytest.raises(kind, match=message):
            skaep.deconvolve(recording, "a.csv", **EXACT, **given)


def test_features_refuse_what_is_given_twice_or_mistyped():
    raw, events, *_ = record("a", 1)
    model = skaep.RSLSDRegressor(0, 0.1, SFREQ)
    with pytest.raises(ValueError, match="estimator decides 'tmax'"):
        skaep.AEPFeatures(model, tmax=0.2).fit([(raw, events)])
    with pytest.raises(TypeError, match=r"X\[0\].*Did you mean 'covariates'"):
        skaep.AEPFeatures(model).fit([{"raw": raw, "covariate": "level"}])


@pytest.mark.filterwarnings("ignore::skaep.SkaepWarning")
def test_waves_follow_the_preset_unless_they_are_named():
    made = skaep.simulate.recording(40, 5000, level=[60, 80], random_state=0)
    responses = skaep.deconvolve(made.to_raw(), preset="cortical")
    series = skaep.LevelSeries(0.05, 0.3).fit(responses, [60, 80])
    for result in (responses, series):
        assert set(result.waves()["wave"]) == {"P1", "N1", "P2"}
        assert set(result.waves("abr")["wave"]) == {"I", "III", "V"}
    plain = skaep.deconvolve(made.to_raw(), tmax=0.4)
    assert set(plain.waves()["wave"]) == {"I", "III", "V"}


@pytest.mark.parametrize("kind", [skaep.LevelSeries, skaep.SequentialTest])
def test_level_series_and_the_sequential_test_clone(kind):
    copy = clone(kind(0.001, 0.01, significance=0.02)).set_params(tmax=0.012)
    assert (copy.tmin, copy.tmax, copy.significance) == (0.001, 0.012, 0.02)
