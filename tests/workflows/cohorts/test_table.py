"""Errors, waves and p-values as columns, and responses with windows of their own."""

import io
import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from planted import EVENT_ID, SFREQ, WAVES, make_raw, random_events

import skaep
from skaep import AEPFeatures, LinLogRRCBasis, RSLSDRegressor, SubspaceConstrainedLS
from skaep.cli import main

FULL = SubspaceConstrainedLS(0, 0.4, 500, basis=LinLogRRCBasis(tail="full"))
EXTRAS = {"std": True, "waves": "cortical", "p_values": True}
MEASURES = ["present", "ambiguous", "latency", "amplitude", "peak_to_trough"]


@pytest.fixture(scope="module")
def raws():
    """Return recordings in which code 1 evokes nothing, and code 2 clear waves."""
    options = {"level": [0, 80], "n_channels": 2, "noise": "white", "noise_std": 1e-6}
    return [
        skaep.simulate.recording(20, 500, random_state=seed, **options).to_raw()
        for seed in range(2)
    ]


def table_of(model, recordings, **options):
    features = AEPFeatures(model, **options).set_output(transform="pandas")
    table = features.fit_transform(recordings)
    assert list(table) == list(features.fit(recordings).get_feature_names_out())
    assert table.columns.is_unique
    return table


def test_the_columns_are_the_answers_of_deconvolve(raws):
    turned = raws[1].copy().reorder_channels(raws[1].ch_names[::-1])
    table = table_of(FULL, [raws[0], turned], **EXTRAS)
    row, responses = table.iloc[1], skaep.deconvolve(raws[1], tmax=0.4)
    coef, quality = responses.model.coef_, responses.quality
    std = np.sqrt(np.diagonal(quality.coef_cov, axis1=2, axis2=3))
    assert_allclose(row.iloc[: coef.size], coef.ravel(), atol=1e-15)
    assert_allclose(row.filter(regex="ms_std$"), std.ravel())
    for _, wave in responses.waves("cortical").iterrows():
        names = [f"{wave.channel}/{wave.response}/{wave.wave}_{m}" for m in MEASURES]
        assert_allclose(row[names], wave[MEASURES].astype(float))
    assert_allclose(row.filter(like="/p_value"), quality.p_value().ravel(), 1e-5)
    cortical = quality.p_value(0.08, 0.4).ravel()
    assert_allclose(row.filter(like="/cortical_p_value"), cortical, 1e-5)
    assert table["EEG 001/1/N1_latency"].isna().all()
    assert not table["EEG 001/1/N1_present"].any()
    assert_allclose(table["EEG 001/2/N1_latency"], 0.1, atol=0.015)


def test_the_command_gives_the_same_table_and_resumes(raws, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paths = [f"{k}_raw.fif" for k in range(2)]
    for raw, path in zip(raws, paths, strict=True):
        raw.save(path)
    basis = LinLogRRCBasis(tail="full")
    model = SubspaceConstrainedLS(
        -0.1, 0.4, 500, basis=basis, noise="shared", fit_intercept=False
    )
    expected = table_of(model, paths, l_freq=1, h_freq=30, **EXTRAS)
    command = "batch . --preset cortical --tmin -0.1 --tmax 0.4 --out t.csv"
    for counts in ("2 analysed, 0 reused", "0 analysed, 2 reused"):
        result = CliRunner().invoke(
            main, f"{command} --std --waves cortical --p-values"
        )
        assert counts in result.output
        table = pd.read_csv("t.csv").drop(columns="recording")
        pd.testing.assert_frame_equal(table, expected, rtol=1e-6, atol=1e-18)


@pytest.mark.parametrize("tmin", [{"high": -0.05, "low": -0.1}, [-0.1, -0.05]])
def test_each_response_has_the_columns_of_its_own_window(tmin):
    model = RSLSDRegressor(tmin, {"low": 0.2, "high": 0.25}, SFREQ)
    table = table_of(model, [make_raw(random_events())], event_id=EVENT_ID)
    low, high = np.pad(WAVES[1], [(0, 0), (10, 0)]), np.pad(WAVES[2], [(0, 0), (0, 10)])
    assert_allclose(table.iloc[0], np.hstack([low, high]).ravel(), atol=1e-13)
    assert list(table.columns[[0, 60, 61, 121]]) == [
        *("Cz/low/-100ms", "Cz/low/200ms", "Cz/high/-50ms", "Cz/high/250ms")
    ]


@pytest.mark.parametrize("method", [SubspaceConstrainedLS, RSLSDRegressor])
def test_extra_columns_follow_each_window(raws, method):
    model = method({"1": 0.01, "2": -0.05}, {"1": 0.05, "2": 0.45}, 500)
    tests = {"early": (0, 0.04), "late": (0.1, 0.3)}
    table = table_of(model, raws[:1], std=True, waves="cortical", p_values=tests)
    design = skaep.make_design(raws[0])
    model.set_params(tmin=[0.01, -0.05], tmax=[0.05, 0.45]).fit(design.X, design.y)
    quality = skaep.assess(model, design.X, design.y)
    if method is RSLSDRegressor:
        std = quality.std
    else:
        std = np.sqrt(np.diagonal(quality.coef_cov, axis1=2, axis2=3))
    own = model.coef_ != 0
    assert_allclose(table.filter(regex="ms$").iloc[0], model.coef_[own], atol=1e-15)
    assert_allclose(table.filter(like="_std").iloc[0], std[own])
    others = table.filter(regex="^EEG 001/.*(present|p_value)$").columns
    assert [name.removeprefix("EEG 001/") for name in others] == [
        *("2/P1_present", "2/N1_present", "2/P2_present"),
        *("1/early_p_value", "2/early_p_value", "2/late_p_value"),
    ]


def test_classes_of_interval_get_their_own_tests(raws):
    model = skaep.SplitIRSARegressor(0, 0.4, 500, isi_bins=2, basis=LinLogRRCBasis(15))
    row = table_of(model, raws[:1], picks="EEG 001", **EXTRAS).iloc[0]
    found = row.filter(like="/p_value") < 1e-4
    assert list(found.index[found]) == [f"EEG 001/2_isi{k}/p_value" for k in (0, 1)]


def test_an_empty_class_of_interval_is_named(raws):
    model = skaep.SplitIRSARegressor(0, 0.1, 500, isi_bins=[0, 5, 6])
    with pytest.warns(skaep.IllConditionedWarning, match="'1_isi1' and '2_isi1'"):
        AEPFeatures(model).fit_transform(raws[:1])


@pytest.mark.parametrize("method", ["subspace", "rslsd"])
def test_the_command_takes_a_window_for_each_type(raws, tmp_path, method):
    raws[0].save(path := tmp_path / "a_raw.fif")
    ends = {"1": -0.02, "2": 0}, {"1": 0.1, "2": 0.45}
    model = RSLSDRegressor(*ends, 500)
    if method == "subspace":
        model = SubspaceConstrainedLS(*ends, 500, basis=LinLogRRCBasis(tail="full"))
    expected = table_of(model, [path], **EXTRAS)
    options = f"--tmin 1=-0.02 --tmax 1=0.1 --tmax 2=0.45 --method {method} --std"
    command = ["batch", str(path), "--out", str(tmp_path), *options.split()]
    for _ in ("fitted", "resumed"):
        CliRunner().invoke(main, [*command, "--waves", "cortical", "--p-values"])
        table = pd.read_csv(tmp_path / "features.csv").drop(columns="recording")
        pd.testing.assert_frame_equal(table, expected, rtol=1e-6, atol=1e-18)


def test_each_recording_brings_its_own_sound():
    kernel, recordings = WAVES[1][0, :21], []
    for seed, n_times in enumerate([1500, 2000]):
        sound = np.random.default_rng(seed).random(n_times)
        eeg = (seed + 1) * np.convolve(sound, kernel)[:n_times]
        info = mne.create_info(["Cz", "Audio"], SFREQ, "eeg")
        recordings.append(mne.io.RawArray([eeg, sound], info))
    model = RSLSDRegressor(0, 0.1, SFREQ)
    table = table_of(model, recordings, regressors={"speech": "Audio"})
    assert table.columns[-1] == "Cz/speech/100ms"
    assert_allclose(table, [kernel, 2 * kernel], atol=1e-12)


def test_a_window_that_changed_since_fit_is_refused(raws):
    features = AEPFeatures(SubspaceConstrainedLS(0, 0.4, 500)).fit(raws)
    for change in ({"estimator__tmax": 0.402}, {"estimator__tmax": 0.4, "std": True}):
        with pytest.raises(ValueError, match="Fit again"):
            features.set_params(**change).transform(raws[:1])


def test_a_pickle_names_only_public_classes(raws):
    named = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(name)
            return super().find_class(module, name)

    features = AEPFeatures(FULL, **EXTRAS).fit(raws)
    copy = Noting(io.BytesIO(pickle.dumps(features))).load()
    assert named == {"AEPFeatures", "SubspaceConstrainedLS", "LinLogRRCBasis"}
    assert list(copy.get_feature_names_out()) == list(features.get_feature_names_out())


def test_picks_and_the_reference_reach_a_tables_reader(tmp_path):
    raw, path = make_raw(random_events()), tmp_path / "a.csv"
    eeg = 1e6 * raw.get_data("eeg")
    columns = {"time": raw.times, "Cz (uV)": eeg[0], "Aux (uV)": eeg[1]}
    pd.DataFrame(columns).assign(marker=raw.get_data("stim")[0]).to_csv(
        path, index=False
    )
    model = RSLSDRegressor(-0.05, 0.2, SFREQ)
    table = table_of(model, [path], picks=["Cz"], reference=["Aux"])
    expected = np.r_[WAVES[1][0] - WAVES[1][1], WAVES[2][0] - WAVES[2][1]]
    assert_allclose(table.iloc[0], expected, atol=1e-13)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"std": "no"}, "std must be True or False"),
        ({"regressors": {"speech": np.ones(9)}}, "must name a channel"),
        ({"waves": True}, "waves must be one of"),
        ({"waves": "abr"}, "too coarsely sampled for waves='abr'"),
        ({"p_values": (0, 0.1)}, "named windows in seconds"),
        ({"p_values": {"N1": (70, 160)}}, "70 to 160 s does not fit"),
    ],
)
def test_bad_columns_are_refused(raws, options, message):
    with pytest.raises(ValueError, match=message):
        AEPFeatures(FULL, **options).fit(raws)
