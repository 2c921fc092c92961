import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skaep.core.basis.resampling import resampling
from skaep.core.window import Window

RATES = st.sampled_from([250, 256, 1000, 2000, 2048, 14_700, 24_414.0625])


@given(own=RATES, other=RATES, share=st.floats(0, 0.4), tmin=st.floats(-0.1, 0.1))
def test_what_both_rates_hold_is_kept_and_the_rest_removed(own, other, share, tmin):
    source, target = (Window.from_times(tmin, tmin + 0.2, x) for x in (own, other))
    matrix, lower = resampling(source, target), min(own, other)
    inside = np.abs(target.times - tmin - 0.1) < 0.1 - 17 / lower

    def tone(window, share):
        return np.cos(2 * np.pi * share * lower * window.times + 1)

    assert (
        np.abs(matrix @ tone(source, share) - tone(target, share))[inside].max() < 1e-3
    )
    assert_allclose(matrix @ (1 + source.times), 1 + target.times, atol=1e-5)
    if own > 2 * other:
        assert np.abs(matrix @ tone(source, 0.6 + share))[inside].max() < 1e-3


def test_at_one_rate_it_only_crops():
    matrix = resampling(Window(-3, 12, 100.0), Window(0, 5, 100.0))
    assert_allclose(matrix.toarray(), np.eye(12)[3:8], atol=1e-14)
