"""What a release stored, and programs written against it, keep working."""

import gzip
import json
import pickle
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from released_inputs import SPLIT, arrays, flags, raw, signatures, sweeps, trials
from sklearn.base import clone

import skaep

FOLDER = Path(__file__).parent / "released"
RELEASES = {
    name: pickle.loads(gzip.decompress((FOLDER / name / "pickles.gz").read_bytes()))
    for name in ("0.1.0", "0.2.0")
}
RESULTS = pickle.loads(gzip.decompress((FOLDER / "0.2.0/results.gz").read_bytes()))

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)


def named(kind):
    return [name for name in RELEASES["0.1.0"] if name.startswith(kind)]


@pytest.fixture(params=["0.1.0", "0.1.0, stored again", "0.2.0"])
def load(request):
    def load(name):
        stored, right = RELEASES[request.param[:5]][name]
        item = pickle.loads(stored)
        if "again" in request.param:
            item = pickle.loads(pickle.dumps(item))
        return item, right

    return load


@pytest.mark.filterwarnings("ignore::skaep.MisfitWarning")
@pytest.mark.parametrize("name", named("fitted"))
def test_regressors_predict_and_are_assessed(name, load):
    model, (prediction, std) = load(name)
    X, y, weights, runs = arrays()
    assert_allclose(model.predict(X[:300], runs[:300]), prediction, atol=1e-10)
    # Errors are estimates, and may be improved.
    assert_allclose(skaep.assess(model, X, y, weights, runs).std, std, rtol=0.2)


@pytest.mark.parametrize("name", [*named("begun"), "dense"])
def test_regressors_continue(name, load):
    model, response = load(name)
    X, *rest = arrays()
    if name == "dense":
        X = np.cos(np.arange(3000.0) ** 1.5)[:, None]
    model.partial_fit(*(part[SPLIT:] for part in (X, *rest)))
    assert_allclose(model.response_, response, atol=1e-8)


@pytest.mark.parametrize("name", ["fitted colored", "fitted adaptive"])
def test_weighted_regressors_continue_without_guard_lags(name):
    model = pickle.loads(RELEASES["0.2.0"][name][0])
    before, std = model.response_, skaep.assess(model).std
    X, y, weights, _ = arrays()
    model.partial_fit(X, y, weights, np.full(len(y), 7))  # so the same data twice
    assert np.abs((model.response_ - before) / std).mean() < 0.3
    assert np.mean(skaep.assess(model).std / std) == pytest.approx(0.5**0.5, rel=0.1)


def test_irsa_keeps_its_convergence(load):
    model, _ = load("fitted irsa")
    assert model.convergence_.shape == (model.n_iter_, 2)
    assert model.convergence_[-1].max() < 1e-6


@pytest.mark.parametrize("name", named("trials"))
def test_transformers_transform(name, load):
    model, right = load(name)
    assert_allclose(model.transform(trials()), right, atol=1e-10)


def test_the_splitter_splits(load):
    model, right = load("splitter")
    assert_allclose(model.transform(arrays()[0]).toarray(), right)


def fitted_waveforms(features):
    design = skaep.make_design(raw(0), event_id=features.event_id)
    return clone(features.estimator).fit(design.X, design.y).response_


@pytest.mark.filterwarnings("ignore::skaep.SkaepWarning")
def test_features_keep_their_columns(load):
    features, (rows, names) = load("features")
    assert_allclose(features.transform([raw(0), raw(1)]), rows, atol=1e-14)
    assert list(features.get_feature_names_out()) == names
    waveforms = features.inverse_transform(rows)
    assert_allclose(waveforms[0], fitted_waveforms(features), atol=1e-14)
    assert repr(features).startswith("AEPFeatures(")


def test_responses_open_whole(load, tmp_path):
    responses, (tone, p_value, wave_std) = load("responses")
    assert_allclose(responses["tone"].data, tone)
    assert_allclose(np.log(responses.quality.p_value(0, 0.1)), np.log(p_value), 0.2)
    assert_allclose(responses.quality.wave_std, wave_std)
    assert_allclose(responses.model.response_[:, 1], tone)
    responses.report(tmp_path / "report.html")
    responses.save(tmp_path / "again.npz")
    assert_allclose(skaep.read_responses(tmp_path / "again.npz")["tone"].data, tone)


def result(name):
    stored, right = RESULTS[name]
    return pickle.loads(pickle.dumps(pickle.loads(stored))), right


@pytest.mark.parametrize("name", ["windows subspace", "windows rslsd"])
def test_responses_keep_the_errors_between_them(name, tmp_path):
    responses, std = result(name)
    responses.save(tmp_path / "again.npz")
    for each in (responses, skaep.read_responses(tmp_path / "again.npz")):
        assert_allclose(each.contrast({"tone": 1, "click": -1}).quality.std, std, 1e-6)


def test_averages_of_people_and_of_sweeps_are_tested():
    group, p_value = result("group")
    assert_allclose(group.quality.p_value(), p_value)
    assert group.by_person("tone").shape == (5, 21, 2)
    average, p_value = result("average")
    assert_allclose(average.quality.p_value(0.001, 0.01), p_value)


def test_a_sequential_test_goes_on():
    test, p_value = result("sequential")
    assert_allclose(test.p_value_, p_value)
    assert test.update(skaep.average_epochs(sweeps(2)).quality) == "present"


def test_level_series_and_audiograms_open_whole(tmp_path):
    series, pooled = result("series")
    assert_allclose(series.response_, pooled, atol=1e-10)
    assert series.waves(pooled=False)["present"].any()
    audiogram, lines = result("audiogram")
    assert audiogram.describe() == lines
    audiogram.save(tmp_path)
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("release", RELEASES)
def test_public_names_are_found_where_they_were_defined(release):
    for home in (FOLDER / release / "homes.txt").read_text().split():
        assert pkgutil.resolve_name(home).__name__ == home.partition(":")[2]


@pytest.mark.parametrize("release", RELEASES)
def test_calls_and_flags_keep_their_meaning(release):
    interface = json.loads((FOLDER / release / "interface.json").read_text())
    today = signatures() | flags()
    assert not interface.keys() - today.keys()
    # Their arguments are private types, and only skaep builds them.
    built = ("Quality", "Responses")
    for name, released in interface.items():
        if not isinstance(released, list):
            assert released in (None, today[name]), name
        elif not name.endswith(built):
            # An argument that was required may become optional.
            required = {p[0] for p in released if p[2] is None}
            today[name] = [
                [n, k, None if n in required else d] for n, k, d in today[name]
            ]
            ordered = [p for p in released if "POSITIONAL" in p[1]]
            assert today[name][: len(ordered)] == ordered, name
            assert all(p in today[name] for p in released), name
            added = [p for p in today[name] if p not in released]
            assert all(default is not None for _, _, default in added), name
