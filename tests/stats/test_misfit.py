"""Cases that would otherwise be silently wrong."""

import warnings

import numpy as np
import pytest

from skaep import (
    IRSARegressor,
    LinLogRRCBasis,
    MisfitWarning,
    RSLSDRegressor,
    SubspaceConstrainedLS,
    assess,
    deconvolve,
    simulate,
)

SFREQ = 8000
TIMES = np.arange(4001) / SFREQ
PATHWAY = simulate.pathway_response(TIMES)


def check(model, response=PATHWAY, noise="eeg", noise_std=5e-6):
    sim = simulate.recording(
        120,
        SFREQ,
        tmax=0.5,
        response=response,
        noise=noise,
        noise_std=noise_std,
        random_state=0,
    )
    return assess(model.fit(sim.X, sim.y), sim.X, sim.y).warnings


def subspace(tmax=0.5, density=40, **options):
    basis = LinLogRRCBasis(density, tail="full")
    return SubspaceConstrainedLS(0, tmax, SFREQ, basis=basis, **options)


@pytest.mark.parametrize(
    "model",
    [
        subspace(0.1),
        subspace(0.1, noise="adaptive"),
        subspace(0.012),
        RSLSDRegressor(0, 0.1, SFREQ),
    ],
    ids=repr,
)
def test_a_short_window(model):
    with pytest.warns(MisfitWarning, match="too short: raise tmax"):
        assert len(check(model)) == 1


@pytest.mark.parametrize(
    ("model", "response"),
    [
        (subspace(), simulate.pathway_response(TIMES - 0.02)),
        (subspace(noise="adaptive"), simulate.pathway_response(TIMES - 0.02)),
        (subspace(), PATHWAY + 2e-6 * np.sin(2e3 * np.pi * TIMES) * (TIMES < 0.02)),
        (subspace(density=6), PATHWAY),
    ],
    ids=["delay", "delay, adaptive", "artefact", "resolution"],
)
def test_activity_outside_the_subspace(model, response):
    with pytest.warns(MisfitWarning, match="outside the subspace.*samples_per_decade"):
        assert len(check(model, response)) == 1


@pytest.mark.parametrize("noise", ["white", "adaptive"])
def test_a_sustained_response_is_named_and_the_remedy_works(noise):
    response = PATHWAY + 5e-7 * np.sin(2 * np.pi * 100 * TIMES) * (TIMES < 0.4)
    with pytest.warns(MisfitWarning, match=r"at 100 Hz.*basis frequencies=\[100.0\]"):
        assert len(check(subspace(noise=noise), response)) == 1
    steady = PATHWAY + 5e-7 * np.sin(2 * np.pi * 100 * TIMES)
    assert (
        check(subspace(noise=noise).set_params(basis__frequencies=[100]), steady) == []
    )


def test_a_cut_wave_and_an_artefact_get_their_own_remedies():
    cut = 3e-6 * np.exp(-(((TIMES - 0.1) / 0.004) ** 2)) * (TIMES <= 0.1)
    with pytest.warns(MisfitWarning, match="end of the window cuts.*Raise tmax"):
        check(SubspaceConstrainedLS(0, 0.1, SFREQ), cut)
    with pytest.warns(MisfitWarning, match="Interpolate the EEG over an artefact"):
        check(subspace(density=10), 2e-5 * np.isin(np.arange(4001), [3, 5]))


@pytest.mark.parametrize(
    "model",
    [
        subspace(),
        subspace(alpha=3000),
        subspace(alpha=3000, noise="colored"),
        IRSARegressor(0, 0.5, SFREQ, max_iter=3, tol=0),
    ],
    ids=repr,
)
@pytest.mark.parametrize("noise_std", [0, 5e-6])
def test_a_model_that_fits_is_quiet(model, noise_std):
    assert check(model, noise_std=noise_std) == []


@pytest.mark.parametrize("noise", ["white", "adaptive"])
@pytest.mark.parametrize("seed", range(3))
def test_a_window_that_is_too_short_for_the_filtered_response(noise, seed):
    made = simulate.recording(
        120, 1000, noise="pink", noise_std=5e-6, random_state=seed
    )
    options = {"l_freq": 10, "h_freq": 300, "noise": noise, "fit_intercept": False}
    with warnings.catch_warnings(action="ignore", category=MisfitWarning):
        short = deconvolve(made.to_raw(), tmax=0.1, **options)
        long = deconvolve(made.to_raw(), tmin=-0.2, tmax=0.4, **options)
    assert "the window" in short.warnings[0]
    assert not any("the window" in warning for warning in long.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_high_passed_white_noise_is_not_told_of_drift(seed):
    made = simulate.recording(60, 500, noise="white", noise_std=1e-6, random_state=seed)
    options = {"l_freq": 1, "h_freq": 30, "fit_intercept": False}
    with warnings.catch_warnings(action="ignore", category=MisfitWarning):
        responses = deconvolve(made.to_raw(), tmin=-0.1, tmax=0.4, **options)
    assert all("window" in text and "drift" not in text for text in responses.warnings)


def test_an_artefact_before_the_window_is_named():
    made = simulate.recording(30, 10_000, (0.02, 0.03), level=0, random_state=0)
    y = made.y.copy()
    y[made.onsets[:, None] + np.arange(2)] += 1e-4
    model = RSLSDRegressor(0.001, 0.015, 10_000).fit(made.X, y)
    with pytest.warns(MisfitWarning, match="before the window: a stimulus artefact"):
        assess(model, made.X, y)
