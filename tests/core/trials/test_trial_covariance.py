import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, signal

from skaep.core.trials.single_trial import (
    noise_autocovariance,
    tapered_autocovariance,
)


def test_a_known_process_is_followed_past_the_baseline():
    model = [1, -1.6, 0.8]
    white = np.random.default_rng(0).normal(size=(5000, 200))
    impulse = signal.lfilter([1], model, signal.unit_impulse(500))
    truth = np.correlate(impulse, impulse, "full")[499:][:40]
    found = noise_autocovariance(signal.lfilter([1], model, white)[:, -15:], 40)
    assert_allclose(found, truth, atol=0.04 * truth[0])


@given(st.integers(1, 4), st.integers(1, 40), st.floats(0, 3), st.floats(0, 1e4))
def test_covariance_is_positive_definite_even_for_a_pure_tone(rows, size, step, offset):
    baselines = offset + np.cos(step * np.arange(rows * size)).reshape(rows, size)
    assert linalg.eigvalsh(linalg.toeplitz(noise_autocovariance(baselines, 60)))[0] > 0


def test_tapered_autocovariance_is_the_sum_of_products():
    samples = np.random.default_rng(0).normal(size=20)
    sums = [samples[lag:] @ samples[: 20 - lag] / 20 for lag in range(5)]
    expected = np.r_[sums * signal.windows.parzen(9)[4:], 0, 0]
    assert_allclose(tapered_autocovariance(samples, 5, 7), expected)
