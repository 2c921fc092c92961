"""Problems that would not fit in memory are refused before they take any."""

import re
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from skaep import RSLSDRegressor, SubspaceConstrainedLS
from skaep.core.limits import check_size


def events(n_times, n_types):
    onsets = np.arange(0, n_times, 37)
    entries = np.ones(len(onsets)), (onsets, np.arange(len(onsets)) % n_types)
    return sparse.csc_array(entries, (n_times, n_types))


@pytest.mark.parametrize(
    ("model", "n_types", "n_channels", "remedy"),
    [
        (SubspaceConstrainedLS(0, 400, 1000), 1, 1, "in seconds"),
        (SubspaceConstrainedLS(0, 0.2, 1000), 300, 1, "300 event types"),
        (RSLSDRegressor(0, 5, 1000, noise="colored"), 45, 1, "45 event types"),
        (RSLSDRegressor(0, 200, 1000), 1, 200, "fewer channels"),
    ],
)
def test_the_refusal_names_the_likely_mistake(model, n_types, n_channels, remedy):
    X = events(450_000, n_types)
    y = np.broadcast_to(np.float32(1), (450_000, n_channels))
    tracemalloc.start()
    with pytest.raises(ValueError, match=rf"GB, past the limit.*{remedy}"):
        model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_following_the_refusal_raises_the_limit(monkeypatch):
    monkeypatch.delenv("SKAEP_MAX_GB", raising=False)
    size = {"n_lags": 200_001, "n_channels": 200}
    with pytest.raises(ValueError, match=r"limit of 2.6 GB.*SKAEP_MAX_GB=4\.$"):
        check_size(**size)
    monkeypatch.setenv("SKAEP_MAX_GB", "3")
    with pytest.raises(ValueError, match="limit of 3 GB"):
        check_size(**size)
    monkeypatch.setenv("SKAEP_MAX_GB", "4")
    check_size(**size)


def test_a_refused_fit_runs_with_the_value_that_it_was_told(monkeypatch):
    X, model = events(2000, 1), RSLSDRegressor(0, 0.02, 1000, fit_intercept=False)
    monkeypatch.setenv("SKAEP_MAX_GB", "1e-6")
    with pytest.raises(ValueError, match="past the limit") as refusal:
        model.fit(X, X.toarray()[:, 0])
    monkeypatch.setenv(*re.findall(r"(SKAEP_\w+)=(\d+)", str(refusal.value))[0])
    model.fit(X, X.toarray()[:, 0])
    np.testing.assert_allclose(model.predict(X), X.toarray()[:, 0], atol=1e-9)


@pytest.mark.parametrize("value", ["8GB", "0", "-1", "nan", "2,6"])
def test_a_limit_that_is_no_positive_number(monkeypatch, value):
    monkeypatch.setenv("SKAEP_MAX_GB", value)
    with pytest.raises(ValueError, match=f"SKAEP_MAX_GB must be.*got '{value}'"):
        check_size()
