"""Guard lags, against padding and cropping the waveforms themselves."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from oracles import assert_close

import skaep
from skaep.core.basis.guards import Guarded, guard_lengths
from skaep.core.basis.terms import Term, Terms
from skaep.core.window import Window

windows = st.builds(Window, st.integers(-30, 30), st.integers(1, 60), st.just(1000.0))
lengths = st.tuples(st.integers(0, 20), st.integers(0, 20))


@given(
    pairs=st.lists(st.tuples(windows, lengths), min_size=1, max_size=3),
    kind=st.sampled_from(["basis", "formed", "free"]),
)
@example(  # both come to the same wide window
    pairs=[(Window(1, 8, 1000.0), (2, 2)), (Window(2, 8, 1000.0), (3, 1))], kind="basis"
)
def test_the_window_keeps_its_own_coefficients(pairs, kind):
    terms = Terms([Term(k, window) for k, (window, _) in enumerate(pairs)])
    terms = terms.on_lin_log_bases() if kind == "basis" else terms
    guarded = Guarded(terms, [n for _, n in pairs], formed=kind != "free")
    inside = guarded.wide.window.locate(terms.window)
    rng = np.random.default_rng(0)
    coef = terms.compress(rng.normal(size=(2, len(terms), terms.window.n_lags)))
    padded = np.zeros((2, len(terms), guarded.wide.window.n_lags))
    padded[..., inside] = terms.expand(coef)
    assert_close(guarded.wide.expand(guarded.widen(coef)), padded)
    assert not guarded.widen(coef)[:, guarded.is_penalised].any()
    waves = rng.normal(size=padded.shape)
    cropped = guarded.crop(guarded.wide.compress(waves))
    assert_close(cropped, terms.compress(waves[..., inside]))


@pytest.mark.parametrize(
    ("first_lag", "period", "is_filtered", "expected"),
    [
        (-100, np.inf, False, (100, 100)),
        (0, np.inf, False, (2, 100)),  # nothing comes before the sound but an artefact
        (0, np.inf, True, (100, 100)),
        (300, np.inf, False, (302, 100)),
        (5000, np.inf, False, (1600, 100)),
        (-100, 600, False, (50, 50)),  # half of what the windows leave free
        (-100, 400, False, (0, 0)),
    ],
)
def test_lengths(first_lag, period, is_filtered, expected):
    assert guard_lengths(Window(first_lag, 400, 1000), period, is_filtered) == expected


@pytest.mark.parametrize(
    ("first_lag", "n_lags", "expected"),
    [
        (300, 400, (302, 100)),
        (0, 280, (20, 100)),
        (0, 500, (0, 100)),
        (730, 50, (302, 30)),
        (0, 2000, (0, 0)),
        (900, 50, (302, 100)),
    ],
)
def test_guards_stop_at_a_window_that_is_taken(first_lag, n_lags, expected):
    taken = [Window(first_lag, n_lags, 1000)]
    assert guard_lengths(Window(300, 400, 1000), np.inf, False, taken) == expected


@pytest.mark.parametrize("is_one_sound", [True, False])
def test_regressors_of_one_sound_keep_their_lags_apart(is_one_sound):
    rng = np.random.default_rng(0)
    first, other, y = rng.random((3, 20_000))
    X = np.c_[first, other * 0.1 + first if is_one_sound else other]
    plain, weighted = (
        skaep.RSLSDRegressor([0, 0.05], [0.04, 0.2], 500, noise=noise).fit(X, y)
        for noise in ("white", "colored")
    )
    assert weighted.response_[0].std() < 1.2 * plain.response_[0].std()
    assert (weighted.result_.problem.guards[1][0] < 10) == is_one_sound
