"""Settings shared by the tests and the docstring examples."""

import os
from pathlib import Path

import matplotlib
import mne
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
mne.set_log_level("WARNING")
settings.register_profile(
    "skaep",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("skaep")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("SKAEP_TEST_DATA")
    if not folder:
        pytest.skip("SKAEP_TEST_DATA does not name the folder of public recordings")
    return Path(folder)


@pytest.fixture(params=["numpy", "numba"])
def kernels(request, monkeypatch):
    if request.param == "numba":
        pytest.importorskip("numba")
    monkeypatch.setenv("SKAEP_KERNELS", request.param)
