"""Fits weighted by the noise's power."""

import mne
import numpy as np
import pytest
from oracles import assert_close, train
from scipy import io, signal

from skaep import (
    IllConditionedWarning,
    LinLogRRCBasis,
    RecordingWarning,
    RSLSDRegressor,
    SubspaceConstrainedLS,
    assess,
    simulate,
)
from skaep.core.noise import reweighting

each_weighting = pytest.mark.parametrize("noise", ["colored", "adaptive", "shared"])
each_regressor = pytest.mark.parametrize(
    "estimator", [RSLSDRegressor, SubspaceConstrainedLS]
)


def record(duration=30, kind="eeg", seed=0):
    return simulate.recording(duration, 1000, tmax=0.7, noise=kind, random_state=seed)


def errors(background, sfreq, isi, noise, seeds, runs=None):
    """Return the error's power at 10-80 ms and later, which no response changes."""
    powers = []
    for seed in seeds:
        y = background(seed)
        onsets = simulate.jittered_onsets(len(y) / sfreq, sfreq, isi, random_state=seed)
        model = SubspaceConstrainedLS(0, 0.5, sfreq, noise=noise)
        error = model.fit(train(onsets, len(y)), y, runs=runs).response_[0, 0]
        early, late = (
            (model.times_ >= 0.01) & (model.times_ < 0.08),
            model.times_ >= 0.08,
        )
        powers.append([np.mean(error[early] ** 2), np.mean(error[late] ** 2)])
    return np.mean(powers, axis=0)


def gain(background, sfreq, isi, seeds, runs=None):
    plain, weighted = (
        errors(background, sfreq, isi, n, seeds, runs) for n in ("white", "adaptive")
    )
    return 10 * np.log10(plain / weighted)


@each_regressor
@each_weighting
def test_a_planted_response_is_added_undistorted(estimator, noise):
    sim = record()
    plain = estimator(0, 0.7, 1000).fit(sim.X, sim.y)
    planted = plain.predict(sim.X) - plain.intercept_  # slow, and within the model
    background = sim.y - planted
    fits = [
        estimator(0, 0.7, 1000, noise=noise).fit(sim.X, y).response_
        for y in (planted + background, planted - background)
    ]
    # The error is odd in the noise, so the estimate has no bias at all.
    assert_close(np.mean(fits, axis=0), plain.response_, 1e-6)


@each_weighting
def test_unit_and_offset_change_nothing(noise):
    sim = record()
    model = SubspaceConstrainedLS(0, 0.7, 1000, noise=noise, alpha=50)
    volts = model.fit(sim.X, sim.y).response_
    assert_close(model.fit(sim.X, 1e6 * (sim.y + 0.02)).response_, 1e6 * volts, 1e-6)


def test_little_is_lost_in_white_noise():
    def white(seed):
        return simulate.noise(10_000, 500, "white", random_state=seed)

    assert gain(white, 500, (0.03, 0.06), range(12)).min() > -0.5


@pytest.mark.parametrize("isi", [(0.03, 0.06), (0.24, 0.48)])
def test_gain_in_real_eeg(isi, data_dir):
    folder = data_dir / "background_eeg"
    runs = [mne.io.read_raw(f).get_data("TP9")[0] for f in sorted(folder.glob("*.fif"))]
    labels = np.repeat(range(3), [len(run) for run in runs])
    blinks = io.loadmat(folder / "blinks_1khz.mat")["y"].ravel()
    assert (gain(lambda _: np.hstack(runs), 256, isi, range(10), labels) > [6, 5]).all()
    assert (gain(lambda _: blinks, 1000, isi, range(10)) > [6, 5]).all()


def filtered(*design):
    return lambda y, t: signal.sosfiltfilt(
        signal.butter(*design, fs=1000, output="sos"), y
    )


@each_regressor
@each_weighting
@pytest.mark.parametrize(
    "spoil",
    [
        filtered(4, [1, 30], "bandpass"),
        filtered(2, [48, 52], "bandstop"),
        lambda y, t: y + 3e-3 * np.sin(0.2 * t) + 1e-4 * t,
        lambda y, t: y + 2e-4 * np.sin(2 * np.pi * 50.02 * t),
    ],
    ids=["band-pass", "notch", "drift", "hum"],
)
def test_untidy_recordings(estimator, noise, spoil):
    sim = record(40, "pink")
    evoked = signal.fftconvolve(sim.X.toarray()[:, 0], sim.response[0, 0])[: len(sim.y)]
    y = evoked + spoil(0.1 * (sim.y - evoked), np.arange(len(sim.y)) / 1000)
    weights = np.ones(len(y))
    weights[9000:10_500] = weights[22_000:22_100] = 0
    y[weights == 0] = np.nan
    model = estimator(0, 0.7, 1000, noise=noise).fit(sim.X, y, weights)
    assert np.sqrt(np.mean((model.response_ - sim.response) ** 2)) < 0.5e-6


@each_regressor
@each_weighting
def test_flat_and_noiseless_channels_in_ten_seconds(estimator, noise):
    sim = record(10)
    plain = estimator(0, 0.7, 1000).fit(sim.X, sim.y)
    y = np.c_[np.zeros(10_000), np.full(10_000, 0.02), plain.predict(sim.X), sim.y]
    model = estimator(0, 0.7, 1000, noise=noise).fit(sim.X, y)
    response = model.response_
    assert assess(model, sim.X, y).p_value()[:3, 0].round().tolist() == [1, 1, 0]
    assert np.abs(response[:2]).max() < 1e-10 * 0.02
    assert_close(response[2], plain.response_[0])
    assert np.abs(response[3]).max() < 3 * np.abs(plain.response_).max()


@each_weighting
@pytest.mark.parametrize("h_freq", [40, 150])
def test_errors_hold_after_a_low_pass(noise, h_freq):
    sim = record(20)
    taps = signal.firwin(201, h_freq, fs=1000)[:, None]
    y = np.random.default_rng(0).normal(size=(20_000, 20))
    y = signal.fftconvolve(y, taps, "same", axes=0)
    model = SubspaceConstrainedLS(0, 0.1, 1000, noise=noise).fit(sim.X, y)
    assert model.result_.weighted.model.top < 400  # the stop band is not followed
    assert np.std(model.response_ / assess(model).std) == pytest.approx(1, abs=0.15)


def without_noise(model, X, evoked, noise):
    """Return the estimate's expected value, since its error is odd in the noise."""
    fits = [model.fit(X, evoked + sign * noise).response_[0, 0] for sign in (1, -1)]
    return np.mean(fits, axis=0)


@each_weighting
@pytest.mark.parametrize(("tmin", "peak"), [(0, 0.6), (-0.2, -0.2), (0.2, 0.2)])
@pytest.mark.parametrize("basis", [None, LinLogRRCBasis(tail="full")])
def test_a_wave_at_the_edge_of_the_window_keeps_its_size(noise, tmin, peak, basis):
    rng = np.random.default_rng(0)
    X = train(np.cumsum(rng.integers(250, 400, 150)), 50_000)
    times = np.arange(-250, 251) / 250
    wave = np.exp(-(((times - peak) / 0.04) ** 2))
    evoked = signal.fftconvolve(X.toarray()[:, 0], wave, "same")
    background = signal.lfilter([1], [1, -0.95], rng.normal(size=50_000))
    model = RSLSDRegressor(tmin, 0.6, 250, noise=noise)
    if basis:
        model = SubspaceConstrainedLS(tmin, 0.6, 250, basis=basis, noise=noise)
    found = without_noise(model, X, evoked, background)
    assert np.abs(found - np.interp(model.times_, times, wave)).max() < 0.15


@each_regressor
@each_weighting
@pytest.mark.parametrize(("tmin", "lag"), [(0.001, 0), (0, -8)])
def test_an_artefact_before_the_window_stays_out_of_it(estimator, noise, tmin, lag):
    rng = np.random.default_rng(0)
    onsets = np.cumsum(rng.integers(200, 300, 780))
    X, artefact = train(onsets, 200_000), np.zeros(200_000)
    artefact[onsets[:, None] + lag + np.arange(3)] = [50, 50, -25]
    background = signal.lfilter([1], [1, -0.99], rng.normal(size=200_000))
    model = estimator(tmin, 0.015, 10_000, noise=noise)
    bias = without_noise(model, X, artefact, background)
    assert np.abs(bias / assess(model).std).max() < 1


@each_weighting
@pytest.mark.parametrize("level", [0, 3e-3])
def test_a_flat_stretch_is_left_out(noise, level):
    sim = record(30, "white")
    y, weights = sim.y.copy(), np.ones(30_000)
    y[10_000:20_000], weights[10_000:20_000] = level, 0
    model = SubspaceConstrainedLS(0, 0.7, 1000, noise=noise)
    marked = assess(model.fit(sim.X, y, weights), sim.X, y, weights)
    with pytest.warns(RecordingWarning, match="flat stretches.*leave out 10 s"):
        model.fit(sim.X, y)
    assert np.abs((model.response_ - marked.response) / marked.std).mean() < 0.3
    assert np.mean(assess(model, sim.X, y).std / marked.std) == pytest.approx(1, 0.05)


def slow_train_in_hum(seed):
    rng = np.random.default_rng(seed)
    phase = 2 * np.pi * np.cumsum(60 + rng.normal(0, 1, 30_000)) / 250
    y = rng.normal(size=30_000) + 30 * np.sin(phase)
    return train(np.cumsum(rng.integers(875, 925, 32)), 30_000), y


@each_weighting
@pytest.mark.parametrize("seed", range(3))
def test_hum_in_a_long_free_window_is_no_worse_than_without_weights(noise, seed):
    X, y = slow_train_in_hum(seed)
    plain = RSLSDRegressor(0, 3.2, 250).fit(X, y)
    model = RSLSDRegressor(0, 3.2, 250, noise=noise).fit(X, y)
    assert model.response_.std() < 1.2 * plain.response_.std()
    assert assess(model, X, y).p_value() > 1e-3


def test_steps_that_overshoot_are_taken_back_and_owned_up_to(monkeypatch):
    sim = record()
    plain = SubspaceConstrainedLS(0, 0.7, 1000).fit(sim.X, sim.y)
    solve = reweighting.ToeplitzSystem.solve
    monkeypatch.setattr(
        reweighting.ToeplitzSystem, "solve", lambda *a, **k: 1e9 * solve(*a, **k)
    )
    with pytest.warns(IllConditionedWarning, match="did not converge"):
        model = SubspaceConstrainedLS(0, 0.7, 1000, noise="adaptive").fit(sim.X, sim.y)
    assert_close(model.response_, plain.response_)


@pytest.mark.parametrize("vast", [0, 50_000], ids=["approximate", "exact"])
def test_errors_of_many_free_lags_equal_those_of_the_formed_matrix(vast, monkeypatch):
    sim = record(40, "pink")
    model = RSLSDRegressor(0, 0.5, 1000, noise="adaptive")
    formed = assess(model.fit(sim.X, sim.y))
    for module in ("normal.equations", "fit.problem", "noise.spectra", "noise.passes"):
        monkeypatch.setattr(f"skaep.core.{module}.SMALL", 0)
    monkeypatch.setattr("skaep.core.basis.guards._VAST", vast)
    free = assess(model.fit(sim.X, sim.y))
    assert np.abs((free.response - formed.response) / formed.std).max() < 0.1
    np.testing.assert_allclose(free.std, formed.std, rtol=0.1)
    probes = LinLogRRCBasis(10).fit(free.response[0]).components_[:, :]
    ours, right = (np.diag(q.covariance_of(probes)[0, 0]) for q in (free, formed))
    np.testing.assert_allclose(ours, right, rtol=0.1)
