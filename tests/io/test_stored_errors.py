import copy
import json
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from compared import KINDS, fit
from numpy.testing import assert_allclose, assert_array_equal

import skaep
from skaep import read_responses
from skaep.workflows import grand_average

REFERENCE = Path(__file__).parents[1] / "reference"
WEIGHTS = {"high": 1, "press": -1}


def again(responses, folder, **keywords):
    responses.save(folder / "a.npz", overwrite=True, **keywords)
    return read_responses(folder / "a.npz")


def header_of(path):
    with np.load(path, allow_pickle=False) as stored:
        return json.loads(stored["header"].tobytes())


def assert_same(loaded, responses):
    assert repr(loaded) == repr(responses)
    assert loaded.coef_table().equals(responses.coef_table())
    assert loaded.summary.equals(responses.summary)
    for name, evoked in responses.items():
        assert_array_equal(loaded[name].times, evoked.times)
        assert loaded[name].nave == evoked.nave
    ours, theirs = loaded.quality, responses.quality
    assert (type(ours), ours.warnings) == (type(theirs), theirs.warnings)
    for name in ("response", "std", "wave_std", "replicates", "coef_cov"):
        if (right := getattr(theirs, name)) is None:
            assert getattr(ours, name) is None
        else:
            assert_allclose(
                getattr(ours, name), right, 1e-6, 1e-9 * np.abs(right).max()
            )
    assert_allclose(loaded.detection()["p_value"], responses.detection()["p_value"])


@pytest.mark.parametrize("kind", KINDS)
def test_errors_contrasts_and_groups_survive(kind, tmp_path):
    responses = fit(kind, replicates=2)
    loaded, contrast = again(responses, tmp_path), responses.contrast(WEIGHTS)
    assert_same(loaded, responses)
    assert_allclose(loaded.contrast(WEIGHTS).quality.std, contrast.quality.std, 1e-6)
    assert_same(again(contrast, tmp_path), contrast)
    other = fit(kind, 1, assess=False)
    group = grand_average([loaded, other])
    assert_same(again(group, tmp_path), group)
    assert_allclose(again(group, tmp_path).by_person("press")[1].T, other["press"].data)


def test_a_level_series_of_averages_the_next_day(tmp_path):
    rng, times = np.random.default_rng(0), np.arange(100) / 10_000
    sizes = np.repeat([0, 0.1, 1, 2], 60)
    data = rng.normal(0, 1e-6, (240, 1, 100))
    data[:, 0] += 1e-6 * np.outer(sizes, np.sin(3000 * times))
    events = np.c_[np.arange(240) * 200, np.zeros(240, int), np.arange(240) // 60]
    info = mne.create_info(["Cz"], 10_000.0, "eeg")
    averages = skaep.average_epochs(mne.EpochsArray(data, info, events))
    loaded = again(averages, tmp_path)
    assert_same(loaded, averages)
    assert loaded.contrast({"3": 1, "2": -1}).quality.p_value() < 1e-6
    before, after = (
        skaep.LevelSeries(0.001, 0.009).fit(each, [0, 20, 40, 60]).threshold_
        for each in (averages, loaded)
    )
    assert after == pytest.approx(before)


def test_coefficients_alone_are_version_1_unless_windows_differ(tmp_path):
    for kind, version in [("basis", 1), ("basis, windows", 2), ("lags, windows", 2)]:
        responses = fit(kind, replicates=2)
        loaded = again(responses, tmp_path, errors=False)
        assert loaded.quality is None
        assert_array_equal(loaded["press"].data, responses["press"].data)
        assert header_of(tmp_path / "a.npz")["version"] == version


def test_an_unknown_covariance_stays_unknown(tmp_path):
    responses = copy.deepcopy(fit("basis", replicates=2))
    responses.quality.errors = replace(responses.quality.errors, cross=None)
    with pytest.warns(skaep.SkaepWarning, match="no errors"):
        again(responses, tmp_path).contrast(WEIGHTS)


def test_version_2_gives_the_same_results_for_ever():
    """These two files must never be regenerated."""
    loaded = read_responses(REFERENCE / "responses-v2.npz")
    with np.load(REFERENCE / "responses-v2-results.npz") as right:
        for name, evoked in loaded.items():
            assert_allclose(evoked.data, right[name], rtol=0, atol=1e-15)
            assert_allclose(evoked.times, right[f"{name} times"])
        assert_allclose(loaded.quality.std, right["std"], 1e-6)
        assert_allclose(loaded.quality.replicates, right["replicates"], 0, 1e-15)
        assert_allclose(loaded.contrast(WEIGHTS).quality.std, right["contrast"], 1e-6)


@pytest.mark.parametrize("name", ["sweeps", "groups"])
def test_version_3_gives_the_same_results_for_ever(name):
    """These three files must never be regenerated."""
    path = REFERENCE / f"responses-v3-{name}.npz"
    assert header_of(path)["version"] == 3
    loaded = read_responses(path)
    with np.load(REFERENCE / "responses-v3-results.npz") as right:
        assert_allclose(loaded["1"].data, right[name], rtol=0, atol=1e-15)
        assert_allclose(loaded["1"].times, right[f"{name} times"])
        assert_allclose(loaded.quality.std, right[f"{name} std"], 1e-6)
        tones = loaded.spectrum()[["amplitude", "phase", "amplitude_std"]]
        assert_allclose(tones, right[f"{name} spectrum"], 1e-5)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda h, _: h["errors"].update(n_replicates=10**9), "past the limit"),
        (lambda h, _: h["errors"].update(n_replicates=3), "do not fit"),
        (lambda h, _: h["errors"].update(kind="people", n_people=10**9), "the limit"),
        (lambda h, _: h["errors"].update(kind="other"), "unknown"),
        (lambda h, _: h["errors"].update(between="other"), "'other', is unknown"),
        (lambda h, _: h.update(windows=[[0, 10**9]] * 3), "past the limit"),
        (lambda h, _: h["windows"].pop(), "windows do not fit"),
        (lambda h, _: h.update(basis=h["basis"][0]), "one basis"),
        (lambda _, arrays: arrays.pop("cross"), "damaged"),
        (lambda _, arrays: arrays.update(cross=np.array([{}])), "wrong type"),
        (lambda _, arrays: arrays.update(rounding=np.zeros(10**5)), "type or size"),
    ],
)
def test_edited_files(tmp_path, edit, message):
    header = header_of(REFERENCE / "responses-v2.npz")
    with np.load(REFERENCE / "responses-v2.npz") as stored:
        arrays = dict(stored)
    edit(header, arrays)
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        read_responses(tmp_path / "a.npz")
