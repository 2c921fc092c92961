"""The parts of the noise weights, each against an obvious version."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_close, make_problem, train
from scipy import signal, sparse

from skaep.core.basis.terms import Term, Terms
from skaep.core.data.recording import FitData
from skaep.core.data.steps import Steps
from skaep.core.fit.problem import Problem
from skaep.core.fit.stream import weighted_passes
from skaep.core.noise.pieces import Piece, PieceStack, cut_pieces, whole_runs
from skaep.core.noise.spectra import Framer, stimulus_spectrum, vorbis
from skaep.core.noise.weights import filter_bank
from skaep.core.window import Window


def runs_of(X, window, weights=None, runs=None):
    steps = [
        None if each is None else Steps.from_array(each) for each in (weights, runs)
    ]
    return list(FitData.without_eeg(X, *steps).split_runs(window))


@given(length=st.integers(1, 3000), sfreq=st.sampled_from([1, 100, 500, 44_100]))
def test_splitting_and_merging_gives_the_signal_back(length, sfreq):
    coef = np.random.default_rng(0).normal(size=(2, length))
    back = np.zeros_like(coef)
    for band in filter_bank(length, sfreq):
        band.merge(band.split(coef), back)
    assert_close(back, coef, 1e-6)


def test_a_click_stays_as_brief_as_its_band_allows():
    coef = np.cos(np.pi * np.arange(20_000) * 0.37)  # at 37 % of ten seconds
    for band in filter_bank(20_000, 2000):
        power = band.power(band.split(coef))
        cell = int(0.37 * band.n_cells)
        assert power[cell - 1 : cell + 2].sum() > 0.97 * power.sum()
    assert 10 / band.n_cells < 0.005


@given(seed=st.integers(0, 99), n_times=st.integers(2, 300), centre=st.booleans())
def test_scatter_is_the_adjoint_of_gather(seed, n_times, centre):
    rng = np.random.default_rng(seed)
    weights = rng.choice([0, 1, 2.5] if seed % 3 else [1.0], n_times)
    weights[n_times // 2] = 1
    (run,) = runs_of(np.ones((n_times, 1)), Window(0, 1, 100), weights)
    stack = PieceStack([Piece(run, 0, n_times)])
    a, b = rng.normal(size=(2, n_times)), rng.normal(size=(1, 2, stack.length))
    detrending = np.array([0.01 * (seed % 2), 0])
    (back,) = stack.scatter(b, centre, detrending)
    gathered = stack.gather([a], np.ones(2), centre, detrending)
    assert np.vdot(gathered, b) == pytest.approx(np.vdot(a, back), abs=1e-9)
    assert not back[:, weights == 0].any()


def test_pieces_leave_out_gaps_and_pauses_but_not_a_baseline():
    dense = np.r_[500:2000:7, 2300:4000:7]
    weights = np.ones(6000)
    weights[1000:1002] = weights[3000:3100] = 0
    window = Window(0, 20, 100)
    pieces = cut_pieces(runs_of(train([*dense, 5000], 6000), window, weights), window)
    # The trains lose their ramps: a window, less an interval, at each end.
    expected = [(513, 2005), (2313, 3000), (3100, 4001), (4810, 5210)]
    assert [(piece.start, piece.stop) for piece in pieces] == expected


def test_a_ramp_stays_if_a_response_needs_it():
    X = sparse.hstack([train(np.r_[500:2000:7], 3000), train([500], 3000)])
    window = Window(0, 20, 100)
    (piece,) = cut_pieces(runs_of(X, window), window)
    assert (piece.start, piece.stop) == (500, 2018)


@given(cuts=st.lists(st.integers(0, 500), max_size=4))
def test_frames_of_blocks_equal_those_of_the_whole(cuts):
    x, framer = np.random.default_rng(0).normal(size=(2, 500)), Framer(2, 64)
    blocks = np.split(x, sorted(cuts), axis=1)
    ours = np.hstack([framer.spectra(block, block is blocks[-1]) for block in blocks])
    theirs = signal.ShortTimeFFT(vorbis(64), 32, 1, phase_shift=None).stft(x)
    np.testing.assert_allclose(ours, theirs.swapaxes(1, 2), atol=1e-12)


@given(
    seed=st.integers(0, 99),
    weights=st.sampled_from(["none", "spans", "steps"]),
    first_lag=st.integers(-9, 9),
)
def test_counting_pairs_equals_correlating_the_trains(
    seed, weights, first_lag, kernels
):
    problem = make_problem(seed, 12, first_lag, 2, "events", weights, 2)
    window, n_fft = Window(first_lag, 12, 100), 48
    pieces = whole_runs(runs_of(problem.X, window, problem.weights, problem.runs))
    lags = np.zeros((2, 2, 2 * n_fft - 1))
    for piece in pieces:
        x, w = (
            piece.run.stimulus.to_array(-6, piece.n_times - 6),
            piece.weights.to_array(),
        )
        x = np.pad(
            (x - np.average(x, 1, w, keepdims=True)) * w**0.5, [(0, 0), (47, 47)]
        )
        lags += [[np.correlate(g, f[47:-47]) for g in x] for f in x]
    lags *= np.correlate(vorbis(n_fft), vorbis(n_fft), "full") / (n_fft / 2)
    turns = np.outer(np.arange(1 - n_fft, n_fft), np.arange(25)) / n_fft
    cross = stimulus_spectrum(pieces, window, n_fft, True).cross
    assert_close(cross, lags @ np.exp(-2j * np.pi * turns))


def test_events_and_their_dense_form_have_one_spectrum(monkeypatch):
    rng, window = np.random.default_rng(0), Window(0, 20, 100)
    onsets = np.cumsum(rng.integers(5, 12, 4000))
    X = np.c_[train(onsets, 40_000).toarray(), train(onsets[::3] + 2, 40_000).toarray()]
    (run,) = runs_of(X, window)
    sparse = stimulus_spectrum(whole_runs([run]), window, 80, True).cross
    monkeypatch.setattr("skaep.core.noise.spectra._MAX_PAIRS", 0)
    assert_close(
        stimulus_spectrum(whole_runs([run]), window, 80, True).cross, sparse, 0.05
    )


def test_steady_weights_are_symmetric_and_positive():
    rng, window = np.random.default_rng(0), Window(0, 30, 100)
    X, weights = (rng.random((2500, 1)) < 0.1) * 1.0, np.ones(2500)
    weights[700:702] = weights[1500:1600] = 0
    problem = Problem(Terms([Term(0, window)]), True, "adaptive")

    def passes(y):
        data = FitData.from_arrays(X, y, Steps.from_array(weights), None)
        return weighted_passes(data, problem)

    nothing, first = np.zeros((1, 1, 30)), np.arange(1)
    model = passes(np.cumsum(rng.normal(size=2500))).estimate(nothing, first)
    model = replace(model, usual=1e9 * model.usual)  # so that no time is turned down

    def weigh(y):
        out = np.zeros(2500)
        for part in passes(y).map(lambda part: part, nothing, first, model):
            for piece, residual in zip(part.stack.pieces, part.residuals, strict=True):
                out[piece.start : piece.stop] = residual[0]
        return out

    a, b = rng.normal(size=(2, 2500))
    assert a @ weigh(b) == pytest.approx(b @ weigh(a), rel=1e-5)
    assert a @ weigh(a) > 0
