import pickle

import numpy as np
import pytest
from oracles import assert_close, lagged_design, make_problem, train
from scipy import signal, sparse

from skaep import (
    BandLimitedBasis,
    IllConditionedWarning,
    IRSARegressor,
    LinLogRRCBasis,
    RSLSDRegressor,
    SkaepWarning,
    SplitIRSARegressor,
    SubspaceConstrainedLS,
    SubspaceConstrainedLSCV,
    assess,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("ignore::skaep.MisfitWarning")
SFREQ, N = 250, 7500


def two_types(seed, n_times=N):
    onsets = simulate.jittered_onsets(
        n_times / SFREQ, SFREQ, (0.05, 0.15), random_state=seed
    )
    rare = np.random.default_rng(seed).random(len(onsets)) < 0.3
    return sparse.hstack([train(onsets[~rare], n_times), train(onsets[rare], n_times)])


@pytest.mark.parametrize("small", [0, 600], ids=["large", "small"])
@pytest.mark.parametrize(
    "model",
    [
        RSLSDRegressor(-0.1, 0.4, SFREQ),
        RSLSDRegressor(-0.1, 0.4, SFREQ, alpha=300, fit_intercept=False),
        SubspaceConstrainedLS(-0.1, 0.4, SFREQ, basis=LinLogRRCBasis(15, tail="full")),
        SubspaceConstrainedLS(-0.1, 0.4, SFREQ, basis=BandLimitedBasis(2, 30, SFREQ)),
        IRSARegressor(-0.1, 0.4, SFREQ, max_iter=5, tol=0),
    ],
    ids=["rslsd", "ridge", "lin-log", "band", "early stop"],
)
def test_std_equals_the_dense_formula(model, small, monkeypatch):
    monkeypatch.setattr("skaep.core.normal.equations.SMALL", small)
    n_times = 30_000
    X, runs = two_types(0, n_times), np.arange(n_times) // 18_000
    weights = np.where(runs, 0.4, 1)
    weights[3000:4000] = 0
    colour = 0.8 ** np.arange(60)
    y = signal.lfilter(colour, 1, np.random.default_rng(0).normal(size=n_times))
    quality = assess(model.fit(X, y, weights, runs), X, y, weights, runs)

    design = lagged_design(X, np.arange(-25, 101), runs)
    rows = np.eye(126) if model.basis_ is None else model.basis_.components_
    design = (design @ rows.T).reshape(n_times, -1)
    for run in (0, 1) if model.fit_intercept else ():
        design[runs == run] -= np.average(design, 0, weights * (runs == run))
    matrix = design.T * weights @ design
    inverse = np.linalg.inv(matrix + getattr(model, "alpha", 0) * np.eye(len(matrix)))
    if isinstance(model, IRSARegressor):
        energy = np.einsum(
            "n,nfl->fl", weights, lagged_design(X, np.arange(-25, 101), runs) ** 2
        )
        update = np.eye(252) - model.step_ * matrix / energy.max(1).repeat(126)[:, None]
        inverse -= np.linalg.matrix_power(update, 5) @ inverse
    shaped = (
        signal.lfilter(colour, 1, (design * weights[:, None])[::-1], axis=0) @ inverse.T
    )
    covariance = (shaped.T @ shaped).reshape(2, len(rows), 2, len(rows))
    blocks = np.einsum("fifj->fij", covariance)
    expected = np.sqrt(np.einsum("il,fij,jl->fl", rows, blocks, rows))
    np.testing.assert_allclose(quality.std[0], expected, rtol=0.12)
    if model.basis_ is None:
        assert quality.coef_cov is None
    else:
        assert np.linalg.norm(quality.coef_cov[0] - blocks) < 0.15 * np.linalg.norm(
            blocks
        )


@pytest.mark.parametrize(
    ("kind", "noise"), [("white", "white"), ("eeg", "white"), ("eeg", "adaptive")]
)
@pytest.mark.slow
def test_calibration(kind, noise):
    covered, p_values, ratios, n_warned = [], [], [], 0
    for seed in range(100):
        X, y = two_types(seed), simulate.noise(N, SFREQ, kind, random_state=seed)
        model = SubspaceConstrainedLS(0, 0.4, SFREQ, noise=noise).fit(X, y)
        quality = assess(model, X, y)
        covered.append(np.abs(model.response_) < 1.96 * quality.std)
        p_values += [quality.p_value(0.01, 0.08), quality.p_value(0.08, 0.3)]
        ratios.append(quality.fmp(0.01, 0.3))
        n_warned += bool(quality.warnings)
    assert 0.92 < np.mean(covered) < 0.98
    assert 0.025 <= np.mean(np.array(p_values) < 0.05) <= 0.075
    assert 0.85 < np.mean(ratios) < 1.2
    assert n_warned <= 1


def test_a_response_is_found_only_in_its_window_and_channel():
    X, times = two_types(1), np.arange(101) / SFREQ
    y = np.random.default_rng(1).normal(size=(N, 3)) * [1, 1, 0] + 0.3
    wave = np.exp(-0.5 * ((times - 0.2) / 0.02) ** 2)
    y[:, 0] += np.convolve(X.toarray()[:, 0], wave)[:N]
    quality = assess(SubspaceConstrainedLS(0, 0.4, SFREQ).fit(X, y), X, y, replicates=2)
    quality = pickle.loads(pickle.dumps(quality))
    assert (quality.p_value(0.15, 0.25) < 1e-3).tolist() == [[1, 0], [0, 0], [0, 0]]
    assert quality.p_value(0, 0.1).min() > 0.01
    assert quality.p_value()[2].min() > 0.99
    lags = slice(38, 63)
    noise = np.sqrt(np.mean(quality.std[0, 0, lags] ** 2))
    assert quality.residual_noise(0.152, 0.248)[0, 0] == pytest.approx(noise)
    snr = 10 * np.log10(np.mean(wave[lags] ** 2) / noise**2)
    assert quality.snr(0.152, 0.248)[0, 0] == pytest.approx(snr, abs=1)
    first = SubspaceConstrainedLS(0, 0.4, SFREQ).fit(X, y, np.arange(N) < N // 2)
    assert_close(quality.replicates[0], first.response_)
    with pytest.raises(ValueError, match="in seconds"):
        quality.p_value(100, 200)
    for method in (quality.p_value, quality.snr, quality.fmp, quality.residual_noise):
        for window in [(0, 10), (-10, 0.4)]:
            with pytest.warns(SkaepWarning, match="in seconds") as caught:
                assert np.array_equal(method(*window), method(), equal_nan=True)
            assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "model",
    [
        SplitIRSARegressor(0, 0.2, SFREQ, isi_bins=2),
        SubspaceConstrainedLSCV(0, 0.2, SFREQ, alphas=[0]),
        RSLSDRegressor(0, 1.4, SFREQ, noise="colored", alpha=1),
        RSLSDRegressor(0.1, 0.1, SFREQ),
        RSLSDRegressor(-0.3, -0.2, SFREQ, noise="adaptive"),
    ],
    ids=repr,
)
def test_other_regressors(model):
    X, y = two_types(2), np.random.default_rng(2).normal(size=(N, 2))
    quality = assess(model.fit(X, y), X, y, replicates=3)
    assert quality.replicates.shape == (3, *model.response_.shape)
    assert 0.25 < np.sqrt(np.mean((model.response_ / quality.std) ** 2)) < 2
    assert quality.p_value().min() > 1e-3


def test_a_replicate_without_events_is_nan():
    onsets = simulate.jittered_onsets(30, SFREQ, (0.05, 0.15), random_state=0)
    X = sparse.hstack([train(onsets, N), train(onsets[:60:2], N)])
    y = np.random.default_rng(0).normal(size=N)
    quality = assess(RSLSDRegressor(0, 0.1, SFREQ).fit(X, y), X, y, replicates=2)
    assert np.isnan(quality.replicates).all(axis=-1)[:, 0].tolist() == [[0, 0], [0, 1]]


def test_blocks_and_units_change_nothing(monkeypatch):
    problem = make_problem(1, 200, -20, 2, "events", "spans", 2)
    X, y, weights, runs = problem.data
    model = SubspaceConstrainedLS(*problem.window)
    whole = assess(model.fit(*problem.data), *problem.data)
    monkeypatch.setattr("skaep.core.assess.residuals._BLOCK_VALUES", 1)
    data = X, 1e-6 * y + 0.02, weights, runs
    volts = assess(model.fit(*data), *data)
    assert_close(1e6 * volts.std, whole.std, 1e-6)
    assert_close(volts.p_value(), whole.p_value(), 1e-5)


def test_other_data_than_were_fitted_are_refused():
    X, y = two_types(0), np.random.default_rng(0).normal(size=N)
    model = RSLSDRegressor(0, 0.1, SFREQ).fit(X, y)
    for data in [(X, y, y > 0), (X, y, None, np.arange(N) > 99), (two_types(1), y)]:
        with pytest.raises(ValueError, match="same data"):
            assess(model, *data)


def test_errors_of_an_ill_conditioned_fit_are_flagged():
    X, y = train(np.arange(0, N, 10), N), np.random.default_rng(0).normal(size=N)
    with pytest.warns(IllConditionedWarning, match="jitter"):
        model = RSLSDRegressor(0, 0.2, SFREQ).fit(X, y)
    with pytest.warns(IllConditionedWarning, match="unreliable"):
        assert "unreliable" in assess(model, X, y).warnings[-1]


def test_a_fit_without_offset_has_the_published_gain_of_the_basis():
    sim = simulate.recording(
        684, 14_700, (0.12, 0.24), tmax=1, noise="bandpass", random_state=0
    )
    models = (
        m(0, 1, 14_700, fit_intercept=False)
        for m in (RSLSDRegressor, SubspaceConstrainedLS)
    )
    full, compact = (assess(m.fit(sim.X, sim.y), sim.X, sim.y) for m in models)
    gain = 10 * np.log10(np.sum(full.std**2) / np.trace(compact.coef_cov[0, 0]))
    assert gain == pytest.approx(12.19 + 0.033, abs=0.1)
