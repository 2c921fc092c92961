import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone

from skaep import LinLogRRCBasis

SFREQ = 1000
FREQUENCIES = st.lists(st.floats(5, 480), min_size=1, max_size=6)


def fitted(frequencies, n_lags, tmin):
    basis = LinLogRRCBasis(sfreq=SFREQ, tmin=tmin, tail="full", frequencies=frequencies)
    return clone(basis).fit(np.zeros((1, n_lags)))


@given(FREQUENCIES, st.integers(50, 900), st.sampled_from([-0.1, 0, 0.02]))
def test_the_basis_keeps_its_pulses_and_holds_every_tone(frequencies, n_lags, tmin):
    basis, plain = fitted([*frequencies, 0], n_lags, tmin), fitted(None, n_lags, tmin)
    rows, times = basis.components_, tmin + np.arange(n_lags) / SFREQ
    assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-10)
    assert_allclose(rows[: plain.n_components_], plain.components_, atol=1e-12)
    tones = np.cos(2 * np.pi * np.outer([*frequencies, 0], times) + 1)
    assert_allclose(basis.inverse_transform(basis.transform(tones)), tones, atol=1e-3)
    assert len(set(basis.get_feature_names_out())) == len(basis.latencies_) == len(rows)


@pytest.mark.parametrize(
    "frequencies", [[40, 40.018, 41], np.arange(30, 50), np.arange(77, 104, 3.7)]
)
def test_overlapping_bands_do_not_depend_on_rounding(frequencies):
    """A saved file rebuilds its basis, perhaps on another computer."""
    nudged = np.multiply(frequencies, 1 + 1e-15)
    one, other = (fitted(f, 1200, -0.1).components_ for f in (frequencies, nudged))
    assert_allclose(one, other, atol=1e-8)


def test_a_tone_may_build_up_and_stop():
    times = np.arange(1500) / SFREQ
    envelope = (1 - np.exp(-times / 0.1)) * np.clip((1.2 - times) / 0.1, 0, 1)
    tone = envelope * np.sin(2 * np.pi * 40 * times)[None]
    basis = fitted([40], 1500, 0)
    assert np.std(basis.inverse_transform(basis.transform(tone)) - tone) < 0.03


@pytest.mark.parametrize(
    ("frequencies", "message"),
    [
        ([500], "cannot hold 500 Hz"),
        ([-40], "positive numbers"),
        ([np.nan], "positive numbers"),
        ("40,45", "got '40,45'"),
        ([[40], [45, 50]], "positive numbers"),
    ],
)
def test_bad_frequencies_are_refused(frequencies, message):
    with pytest.raises(ValueError, match=message):
        fitted(frequencies, 100, 0)
