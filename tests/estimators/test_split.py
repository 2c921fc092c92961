import numpy as np
import pytest
from oracles import assert_close, train
from scipy import sparse

from skaep import ISISplitter, SplitIRSARegressor, simulate


def classes(split):
    return [np.flatnonzero(column).tolist() for column in split.toarray().T]


def test_every_event_gets_a_class():
    X = train([0, 1, 8, 11, 50, 52], 60)
    splitter = ISISplitter(100, isi_bins=[0.02, 0.07, 0.1])
    assert classes(splitter.fit_transform(X)) == [[1, 11, 52], [0, 8, 50]]
    runs = np.arange(60) >= 10
    assert classes(splitter.fit_transform(X, runs=runs)) == [[1, 52], [0, 8, 11, 50]]
    splitter.set_params(n_previous=2)
    assert classes(splitter.fit_transform(X)) == [[1, 8, 11], [0, 50, 52]]


def test_a_number_fills_each_columns_classes_equally():
    trains = [
        train(simulate.jittered_onsets(60, 5000, isi, random_state=0), 300_000)
        for isi in [(0.03, 0.06), (0.1, 0.3)]
    ]
    split = ISISplitter(5000, isi_bins=3).fit_transform(sparse.hstack(trains))
    counts = split.sum(axis=0).reshape(2, 3)
    np.testing.assert_allclose(counts / counts.sum(axis=1)[:, None], 1 / 3, atol=0.01)


def test_adapted_responses_come_back():
    onsets = simulate.jittered_onsets(30, 1000, (0.02, 0.06), random_state=1)
    truth = np.outer([0.4, 1], np.hanning(80))
    y = np.zeros(30_100)
    for onset, interval in zip(onsets, np.diff(onsets, prepend=-999), strict=True):
        y[onset : onset + 80] += truth[int(interval >= 40)]
    model = SplitIRSARegressor(0, 0.079, 1000, isi_bins=[0.02, 0.04, 0.06], tol=1e-12)
    X = train(onsets, len(y))
    assert_close(model.fit(X, y).response_[0], truth)
    assert_close(model.predict(X), y)
    assert not hasattr(model.set_params(isi_bins=3), "partial_fit")


@pytest.mark.parametrize("bins", [0, [0.05], [0.06, 0.03], "three", 2.5])
def test_bad_bins(bins):
    with pytest.raises(ValueError, match="isi_bins"):
        ISISplitter(100, isi_bins=bins).fit(train([1, 5], 10))
