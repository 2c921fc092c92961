"""Settings shared by the tests and the docstring examples."""

import os
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

# The workers of `pytest -n` start after this, and already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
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


@pytest.fixture(autouse=True)
def _seeded(monkeypatch):
    """Seed what has no seed: short examples, and scikit-learn's order check."""
    make = np.random.default_rng
    seeds = np.random.SeedSequence(0)
    monkeypatch.setattr(
        np.random,
        "default_rng",
        lambda seed=None: make(seeds.spawn(1)[0] if seed is None else seed),
    )
    np.random.seed(0)  # noqa: NPY002


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("SKAEP_TEST_DATA")
    if not folder:
        pytest.skip("SKAEP_TEST_DATA does not name the folder of public recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def parallel_abr_dir():
    folder = os.environ.get("SKAEP_TEST_PABR")
    if not folder:
        pytest.skip("SKAEP_TEST_PABR does not name the folder of the parallel ABR")
    return Path(folder)


@pytest.fixture(params=["numpy", "numba"])
def kernels(request, monkeypatch):
    if request.param == "numba":
        pytest.importorskip("numba")
    monkeypatch.setenv("SKAEP_KERNELS", request.param)
