import pickle
import threading
import warnings

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import (
    CHANNELS,
    EVENT_ID,
    SFREQ,
    TMAX,
    TMIN,
    WAVES,
    annotate,
    make_raw,
    names_of,
    random_events,
)
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import skaep
from skaep import AEPFeatures
from skaep.cli import main
from skaep.core.threads import n_threads
from skaep.workflows.cohorts import features as module
from skaep.workflows.cohorts.workers import attempt

MODEL = skaep.RSLSDRegressor(TMIN, TMAX, SFREQ)
EVENTS = random_events()
# Channels, then "high" before "low" as in the alphabet, then lags.
ROW = np.stack([WAVES[2], WAVES[1]], axis=1).ravel()
BY_NAME = {"high": 2, "low": 1}


def assert_rows(table, scales=1):
    expected = np.broadcast_to(np.multiply.outer(scales, ROW), table.shape)
    np.testing.assert_allclose(table, expected, rtol=0, atol=1e-12)


def saved(folder, count):
    """Return files whose responses grow with their place in the list."""
    paths = [folder / f"s{k}_raw.fif" for k in range(count)]
    for scale, path in enumerate(paths, 1):
        raw = make_raw(random_events(seed=scale))
        make_raw(random_events(seed=scale), eeg=scale * raw.get_data("eeg")).save(
            path, fmt="double"
        )
    return paths


def test_every_form_of_recording_gives_the_same_row(tmp_path):
    bare = make_raw(EVENTS, stim=False)
    bare.save(tmp_path / "bare_raw.fif", fmt="double")
    table = pd.DataFrame({"onset": EVENTS[:, 0] / SFREQ, "type": names_of(EVENTS)})
    table.to_csv(tmp_path / "events.csv", index=False)
    annotated = annotate(bare.copy(), EVENTS[:, 0], names_of(EVENTS))
    recordings = [
        annotated,
        (bare, tmp_path / "events.csv"),
        (str(tmp_path / "bare_raw.fif"), str(tmp_path / "events.csv")),
        (bare, EVENTS * [1, 1, 7], {"low": 7, "high": 14}),
        (bare, *skaep.read_events(tmp_path / "events.csv", SFREQ)),
        [annotated, (bare, EVENTS, EVENT_ID)],
    ]
    assert_rows(AEPFeatures(MODEL).fit_transform(recordings))
    recordings += [make_raw(EVENTS, first_samp=9), (bare, EVENTS), [bare, EVENTS]]
    features = AEPFeatures(MODEL, event_id=BY_NAME)
    assert_rows(features.fit(recordings).transform(recordings))
    files = pd.DataFrame([recordings[2]] * 2, index=["ann", "bo"])
    assert list(features.set_output(transform="pandas").transform(files).index) == [
        "ann",
        "bo",
    ]
    assert not hasattr(MODEL, "coef_")


@settings(max_examples=8)
@given(st.permutations(CHANNELS), st.permutations([3, 20, 100]))
def test_order_of_channels_and_codes_does_not_matter(order, codes):
    raw = make_raw(EVENTS, stim=False)
    recoded = np.c_[EVENTS[:, :2], np.take(codes, EVENTS[:, 2])]
    other = raw.copy().reorder_channels(order), recoded[::-1]
    recordings = [
        (raw, EVENTS, EVENT_ID),
        (*other, {"high": codes[2], "low": codes[1]}),
    ]
    assert_rows(AEPFeatures(MODEL).fit_transform(recordings))


def test_names_give_channel_response_and_latency():
    features = AEPFeatures(MODEL, event_id=EVENT_ID, picks=["Pz", "Cz"])
    with pytest.raises(NotFittedError):
        features.transform([make_raw(EVENTS)])
    table = features.set_output(transform="pandas").fit_transform([make_raw(EVENTS)])
    assert table.columns[0] == "Pz/low/-50ms" and table.columns.is_unique
    assert table["Cz/high/25ms"][0] == pytest.approx(WAVES[2][0, 15], abs=1e-13)
    copy = pickle.loads(pickle.dumps(features))
    assert (copy.channels_, copy.responses_) == (["Pz", "Cz"], ["low", "high"])


@pytest.mark.parametrize(
    ("model", "last"),
    [
        (skaep.SubspaceConstrainedLS(TMIN, TMAX, SFREQ), "Pz/high/"),
        (skaep.IRSARegressor(0, TMAX, SFREQ, basis=np.eye(41)[:4]), "Pz/high/c3"),
        (skaep.SplitIRSARegressor(0, TMAX, SFREQ, isi_bins=2), "Pz/high_isi1/200ms"),
    ],
)
def test_a_row_is_the_regressors_coefficients(model, last):
    raw = annotate(make_raw(EVENTS[:-1]), 1000, "bad", 200)
    keywords = {"event_id": EVENT_ID, "delay": 0.01, "h_freq": 40}
    design = skaep.make_design(raw, **keywords)
    coef = clone(model).fit(design.X, design.y, design.sample_weight).coef_
    features = AEPFeatures(model, **keywords)
    np.testing.assert_allclose(features.fit_transform([raw])[0], coef.ravel(), 0, 1e-13)
    names = features.get_feature_names_out()
    assert len(names) == coef.size and names[-1].startswith(last)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda raw: raw.drop_channels("Fz"), "lacks the channel 'Fz'"),
        (lambda raw: raw.rename_channels({"Fz": "F3"}), "extra channel 'F3'"),
        (lambda raw: raw.resample(100), "100 Hz, is too low"),
        (lambda raw: make_raw(EVENTS[EVENTS[:, 2] == 1]), "lacks the event type '2'"),
        (lambda raw: make_raw(np.r_[EVENTS, [[2, 0, 3]]]), "extra event type '3'"),
    ],
)
def test_the_odd_recording_is_named(tmp_path, spoil, message):
    good, odd = make_raw(EVENTS), tmp_path / "odd_raw.fif"
    spoil(make_raw(EVENTS)).save(odd)
    features = AEPFeatures(MODEL)
    with warnings.catch_warnings(action="ignore"):
        for call in (features.fit, features.fit_transform):
            with pytest.raises(ValueError, match=rf"X\[0\] .*odd_raw.fif.*{message}"):
                call([odd, good, good])
        with pytest.raises(ValueError, match=rf"X\[1\] .*odd_raw.fif.*{message}"):
            features.fit([good]).transform([good, odd])


def test_a_response_without_data_is_refused_and_a_bad_channel_warns():
    events = EVENTS.copy()
    events[events[:, 0] > 500, 2] = 1
    with pytest.raises(ValueError, match=r"X\[0\]: No event of '2'"):
        AEPFeatures(MODEL).fit([annotate(make_raw(events), 0, "bad", 700)])
    raw = make_raw(EVENTS)
    raw.info["bads"] = ["Fz"]
    with pytest.warns(skaep.RecordingWarning, match=r"X\[0\]: .*'Fz' is marked bad"):
        AEPFeatures(MODEL).fit([raw])


@pytest.mark.parametrize(
    ("X", "kind", "message"),
    [
        ("a.fif", TypeError, "list of recordings"),
        ([], ValueError, "empty"),
        ([np.zeros((3, 9))], TypeError, r"X\[0\]: Expected a path"),
        (["absent.fif"], FileNotFoundError, "absent.fif"),
        ([("a.fif", EVENTS, {"a": 1, "b": 1})], ValueError, "each code one"),
        ([(make_raw(EVENTS, first_samp=5), "e.tsv")], ValueError, "cropped"),
    ],
)
def test_bad_recordings(X, kind, message):
    with pytest.raises(kind, match=message):
        AEPFeatures(MODEL).fit(X)


def test_bad_estimators():
    with pytest.raises(TypeError, match="skaep's regressors"):
        AEPFeatures(LogisticRegression()).fit(["a.fif"])
    with pytest.raises(ValueError, match="would not line up"):
        AEPFeatures(skaep.SubspaceConstrainedLSCV(0, 1, 100)).fit(["a.fif"])


def test_classification_with_groups_search_and_memory(tmp_path, monkeypatch):
    labels, groups = np.arange(8) % 2, np.arange(8) // 2
    raws = [
        skaep.simulate.recording(
            10,
            250,
            level=80 - 70 * label,
            noise="white",
            noise_std=1e-6,
            random_state=k,
        ).to_raw()
        for k, label in enumerate(labels)
    ]
    model = skaep.SubspaceConstrainedLS(0, 0.4, 250, basis=skaep.LinLogRRCBasis(10))
    pipeline = make_pipeline(AEPFeatures(model), StandardScaler(), LogisticRegression())
    folds = GroupKFold(2)
    assert cross_val_score(pipeline, raws, labels, groups=groups, cv=folds).min() == 1
    assert pipeline[:2].fit_transform(raws).std(axis=0) == pytest.approx(1)

    grid = {"aepfeatures__estimator__basis__samples_per_decade": [5, 20]}
    search = GridSearchCV(pipeline, grid, cv=folds, error_score="raise")
    assert search.fit(raws, labels, groups=groups).best_score_ == 1

    pipeline.set_params(memory=str(tmp_path)).set_output(transform="pandas")
    names = pipeline.fit(raws, labels)[-1].feature_names_in_
    monkeypatch.delattr(module, "_do")
    assert list(clone(pipeline).fit(raws, labels)[-1].feature_names_in_) == list(names)


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.slow
def test_workers_keep_order_warnings_and_errors(tmp_path, monkeypatch, backend):
    monkeypatch.chdir(tmp_path)
    paths = [path.name for path in saved(tmp_path, 4)]
    doubled = make_raw(EVENTS), np.r_[EVENTS, EVENTS[:1]]
    features = AEPFeatures(MODEL, event_id=BY_NAME, n_jobs=2)
    hook = warnings.showwarning
    with joblib.parallel_config(backend):
        with pytest.warns(skaep.RecordingWarning, match=r"X\[4\]: Dropped 1 dupl"):
            assert_rows(features.fit_transform([*paths, doubled]), [1, 2, 3, 4, 1])
        with pytest.raises(FileNotFoundError, match=r"X\[1\] .*absent"):
            features.transform([paths[0], "absent.fif", *paths])
    assert warnings.showwarning is hook


def test_threads_share_what_blas_is_allowed():
    both = threading.Barrier(2, timeout=30)

    def share():
        both.wait()
        count = n_threads()
        both.wait()
        return count

    with threadpool_limits(2):
        outcomes = joblib.Parallel(2, backend="threading")(
            joblib.delayed(attempt)(share) for _ in range(2)
        )
    assert [outcome.value for outcome in outcomes] == [1, 1]


@pytest.mark.slow
def test_a_dask_cluster_gets_paths_and_not_signals(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    paths = saved(tmp_path, 4)
    # Only the workers, which are other processes, can open a recording now.
    monkeypatch.delattr(mne.io, "read_raw")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            local_directory=tmp_path,
        ) as cluster,
    ):
        with distributed.Client(cluster), joblib.parallel_config(backend="dask"):
            table = AEPFeatures(MODEL, event_id=BY_NAME).fit_transform(paths)
        options = f"--tmin {TMIN} --tmax {TMAX} --method rslsd --event-id 2,1"
        where = ["--out", str(tmp_path), "--scheduler", cluster.scheduler_address]
        result = CliRunner().invoke(
            main, ["batch", *map(str, paths), *options.split(), *where]
        )
    assert_rows(table, [1, 2, 3, 4])
    assert result.exit_code == 0, result.output
    assert_rows(pd.read_csv(tmp_path / "features.csv", index_col=0), [1, 2, 3, 4])


def test_warnings_point_at_the_users_line():
    raw = skaep.simulate.recording(10, 500, (0.04, 0.04), random_state=0).to_raw()
    features = AEPFeatures(skaep.RSLSDRegressor(0, 0.2, 500))
    for user in features, make_pipeline(features, StandardScaler()):
        with pytest.warns(skaep.IllConditionedWarning) as caught:
            user.fit_transform([raw])
        assert {warning.filename for warning in caught} == {__file__}
