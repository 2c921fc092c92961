"""Guard lags, against padding and cropping the waveforms themselves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_close

from skaep.core.basis.guards import Guarded, guard_lengths
from skaep.core.basis.terms import Term, Terms
from skaep.core.window import Window

windows = st.builds(Window, st.integers(-30, 30), st.integers(1, 60), st.just(1000.0))
lengths = st.tuples(st.integers(0, 20), st.integers(0, 20))


@given(
    pairs=st.lists(st.tuples(windows, lengths), min_size=1, max_size=3),
    kind=st.sampled_from(["basis", "formed", "free"]),
)
def test_the_window_keeps_its_own_coefficients(pairs, kind):
    by_window = dict(pairs)  # equal windows get equal guards
    if len({w.first_lag - n[0] for w, n in by_window.items()}) < len(by_window):
        by_window = dict(pairs[:1])
    terms = Terms([Term(k, window) for k, window in enumerate(by_window)])
    terms = terms.on_lin_log_bases() if kind == "basis" else terms
    guarded = Guarded(terms, list(by_window.values()), formed=kind != "free")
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
