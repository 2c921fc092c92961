import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

from skaep.stats.levels import pooling
from skaep.stats.levels.presence import _matched_p_value
from skaep.stats.levels.projections import delayed

LEVELS = np.arange(0.0, 80, 10)


@pytest.fixture
def series():
    places = np.arange(20) + 0.05 * LEVELS[:, None]
    clean = LEVELS[:, None] / 20 * np.sin(places) * np.exp(-(((places - 10) / 5) ** 2))
    noisy = clean + np.random.default_rng(0).normal(0, 0.5, clean.shape)
    return clean, noisy, np.tile(0.25 * np.eye(20), (8, 1, 1))


@pytest.mark.parametrize("longest", [20, 10])
def test_likelihood_and_gradient_are_the_obvious_ones(series, longest):
    _, coef, noise = series
    whole = pooling._Prior(LEVELS, (0, 70), np.ones(20), noise[0], 20)
    prior = pooling._Prior(LEVELS, (0, 70), np.ones(20), noise[0], longest)
    settings = np.random.default_rng(0).normal(0, 0.3, 37)
    settings[:11] += pooling._START
    data = prior.by_stretch(coef, noise)
    value, gradient = prior.negative_log_likelihood(settings, *data)
    total = sum(whole.covariances(settings))[0] + linalg.block_diag(*noise)
    stretch = np.tile(np.arange(20) // longest, 8)
    total *= stretch[:, None] == stretch
    density = stats.multivariate_normal(cov=total).logpdf(coef.ravel())
    assert value == pytest.approx(-density - coef.size / 2 * np.log(2 * np.pi))
    numeric = optimize.approx_fprime(
        settings, lambda x: prior.negative_log_likelihood(x, *data)[0], 1e-6
    )
    assert_allclose(gradient, numeric, atol=2e-3)


def test_long_series_in_parts_is_close_to_the_whole(series, monkeypatch):
    clean, coef, noise = series
    whole, _ = pooling.pool_levels(LEVELS, coef, noise, np.ones(20))
    monkeypatch.setattr(pooling, "_MOST_SOLVED", 120)
    parts, _ = pooling.pool_levels(LEVELS, coef, noise, np.ones(20))
    assert np.std(parts - whole) < 0.1
    assert np.mean((parts - clean) ** 2) < 0.25 / 3


def test_choice_of_delay_is_allowed_for():
    template = np.sin(np.arange(60.0)) * np.hanning(60)
    copies = delayed(template, np.arange(0, 8, 0.25))
    noise = np.random.default_rng(0).normal(size=(3000, 60))
    p_values = np.array([_matched_p_value(one, copies, 1e6)[0] for one in noise])
    assert 0.035 < np.mean(p_values < 0.05) < 0.06
