"""Noise that is placed so as to pass for a response."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from oracles import train
from scipy import io, signal, sparse

from skaep import (
    LinLogRRCBasis,
    MisfitWarning,
    RSLSDRegressor,
    SubspaceConstrainedLS,
    assess,
    simulate,
)

BENCHMARKS = Path(__file__).parents[2] / "examples" / "benchmarks"


@pytest.fixture(scope="module")
def troubles():
    return runpy.run_path(str(BENCHMARKS / "troubles.py"))


@pytest.mark.parametrize("noise", ["white", "adaptive"])
@pytest.mark.parametrize(
    "name",
    [
        "blinks before the first sound",
        "movement in a pause",
        "start-up transient",
        "zero padding",
        "drift of 2 µV/s",
        "unjittered, hum",
    ],
)
@pytest.mark.slow
def test_noise_is_not_detected(name, noise, troubles):
    covered, detected, warned, _ = troubles["draw"](name, noise, 100).mean(axis=0)
    assert covered > 0.88
    assert detected <= 0.2  # of 20, and most would be without the checks
    assert (warned > 0) == (noise == "white")


def test_trials_of_varying_size_keep_their_mean_and_its_error(troubles):
    rows = [troubles["draw"]("trials of varying size", "adaptive", k) for k in (0, 1)]
    covered, _, warned, size = np.vstack(rows).mean(axis=0)
    assert size == pytest.approx(1, abs=0.03)
    assert (covered > 0.92, warned) == (True, 0)


def problems(case, model):
    eeg, _, onsets, *_ = case
    X, y = train(onsets, eeg.shape[1]), eeg[:2].T
    with warnings.catch_warnings(record=True, action="always") as caught:
        assess(model.fit(X, y), X, y)
    return [warning.message for warning in caught]


def test_warnings_name_the_cause(troubles):
    rng, model = np.random.default_rng(0), SubspaceConstrainedLS(0, 0.4, 250)
    (drift,) = problems(troubles["drift"](rng), model)
    assert drift.cause.startswith("Slow drift")
    assert (drift.channels, "noise='adaptive'" in drift.remedy) == ((0, 1), True)
    (padding,) = problems(troubles["zero_padding"](rng), model)
    assert "An artefact or drift at 0.0 to " in padding.cause
    assert problems(troubles["train"](rng, 5), model) == []


@pytest.mark.parametrize("tmax", [0.015, 0.085])
def test_hum_is_named_with_a_safer_rate(tmax, troubles):
    case = troubles["hum"](np.random.default_rng(0))
    (hum,) = problems(case, RSLSDRegressor(-0.005, tmax, 4096))
    assert "Mains hum at 550 Hz" in hum.cause
    rate = float(hum.remedy.split("such as ")[1].split()[0])
    turns = 50 * np.arange(1, 21) / rate
    assert abs(rate - 11) < 1
    assert np.abs(turns - np.rint(turns)).min() * rate > 0.15


@pytest.mark.parametrize("noise", ["white", "adaptive"])
def test_an_unjittered_train_is_not_told_to_raise_tmax(noise):
    onsets, times = np.arange(4000, 470_000, 379), np.arange(3200) / 8000
    X = train(onsets, 480_000)
    y = signal.fftconvolve(X.toarray()[:, 0], simulate.pathway_response(times))[
        :480_000
    ]
    y += np.random.default_rng(0).normal(0, 1e-6, len(y))
    basis = LinLogRRCBasis(tail="full")
    model = SubspaceConstrainedLS(0, 0.012, 8000, basis=basis, noise=noise).fit(X, y)
    quality = assess(model, X, y)
    assert quality.warnings == []
    assert quality.p_value(0.001, 0.01) < 1e-9


def abr(times):
    waves = [(0.0017, 0.2), (0.0038, 0.25), (0.0058, 0.5), (0.0072, -0.4)]
    return 1e-6 * sum(a * np.exp(-(((times - at) / 4e-4) ** 2)) for at, a in waves)


def clicks(response, values=1.0, first=0):
    rng = np.random.default_rng(0)
    x = np.zeros(600_000)
    onsets = np.cumsum(rng.integers(250, 500, 1500)) + 5000
    x[onsets] = np.resize(values, 1500)
    y = signal.fftconvolve(x, response)[first:][: len(x)] + rng.normal(0, 1e-6, len(x))
    return sparse.csc_array(x[:, None]), y


@pytest.mark.parametrize(
    ("delay", "tmax"), [(0.05, 0.012), (0.2, 0.012), (0.05, 0.3), (-0.015, 0.1)]
)
def test_a_delay_is_given_its_size(delay, tmax):
    X, y = clicks(abr(np.arange(-400, 4000) / 16_000 - delay), first=400)
    model = SubspaceConstrainedLS(0, tmax, 16_000).fit(X, y)
    with pytest.warns(MisfitWarning, match="uncorrected delay") as caught:
        assess(model, X, y)
    (warning,) = (each.message for each in caught)
    size = float(warning.remedy.split("X by ")[1].split()[0])
    assert size == pytest.approx(delay, abs=0.0025)
    assert warning.latency[0] == pytest.approx(delay + 0.003, abs=0.003)


@pytest.mark.parametrize("start", [-14, 0, 10])
def test_a_polarity_difference_may_hold_an_artefact_but_not_a_microphonic(start):
    times = np.arange(-80, 200) / 16_000
    artefact = 3e-5 * np.isin(np.arange(-80, 200) - start, [0, 1])
    microphonic = 5e-7 * np.sin(4e3 * np.pi * times) * (times > 0) * (times < 0.008)
    model = SubspaceConstrainedLS(0, 0.012, 16_000)
    X, y = clicks(artefact, [1, -1], 80)
    assert assess(model.fit(X, y), X, y).warnings == []
    X, y = clicks(artefact + microphonic, [1, -1], 80)
    with pytest.warns(MisfitWarning, match="default basis smooths a cochlear micro"):
        assess(model.fit(X, y), X, y)


def test_the_parallel_abr_shows_its_delay_and_gains_from_weights(parallel_abr_dir):
    def read(level):
        held = io.loadmat(
            parallel_abr_dir / f"Example_Voltage_And_Triggers_{level}.mat"
        )
        return 1e-3 * held["voltage"].ravel(), held["triggers"].astype(int) - 1

    def stimulus(onsets):
        return sparse.hstack([train(row, len(y)) for row in onsets])

    y, onsets = read(80)
    model, X = SubspaceConstrainedLS(0, 0.012, 44_100), stimulus(onsets)
    with pytest.warns(MisfitWarning, match="about 9[1-4] ms late"):
        assess(model.fit(X, y), X, y)
    y = read(10)[0]
    X = stimulus(np.random.default_rng(0).integers(len(y), size=(10, 500)))
    plain, weighted = (
        np.mean(model.set_params(noise=noise).fit(X, y).response_ ** 2)
        for noise in ("white", "adaptive")
    )
    assert 10 * np.log10(plain / weighted) > 2.5
