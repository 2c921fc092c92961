import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_close
from scipy import fft

from skaep import BandLimitedBasis, LinLogRRCBasis
from skaep.core.basis import subspace


def fitted(n_lags, *args, **options):
    return LinLogRRCBasis(*args, **options).fit(np.zeros((1, n_lags)))


@given(
    n_lags=st.integers(1, 600),
    first_lag=st.integers(-300, 300),
    density=st.floats(2, 200),
    rolloff=st.sampled_from([0, 0.2, 0.25, 1]),
)
def test_rows_are_orthonormal_and_the_tail_only_adds(
    n_lags, first_lag, density, rolloff
):
    options = {"sfreq": 1000, "tmin": first_lag / 1000, "rolloff": rolloff}
    full = fitted(n_lags, density, tail="full", **options)
    published = fitted(n_lags, density, **options).components_
    rows = full.components_
    np.testing.assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-12)
    np.testing.assert_allclose(rows[: len(published)], published, atol=1e-9)
    assert len(set(full.get_feature_names_out())) == len(full.latencies_) == len(rows)


def test_the_full_tail_keeps_a_late_wave():
    times = np.arange(2940) / 14_700
    wave = np.exp(-0.5 * ((times[None] - 0.18) / 0.03) ** 2)
    errors = []
    for tail in ("published", "full"):
        basis = fitted(2940, tail=tail)
        errors.append(
            np.abs(basis.inverse_transform(basis.transform(wave)) - wave).max()
        )
    assert errors[0] > 0.5 > 0.1 > errors[1]
    assert fitted(14_700, tail="full").n_components_ == 119


def test_resolution_is_finest_at_time_zero():
    basis = fitted(3000, sfreq=10_000, tmin=-0.1)
    assert basis.latencies_[np.argmax(basis.bandwidths_)] == 0
    assert basis.bandwidths_.max() == pytest.approx(4000)
    peaks = np.abs(basis.components_).argmax(axis=1) / 10_000 - 0.1
    np.testing.assert_allclose(peaks[5:], basis.latencies_[5:], rtol=0.04, atol=1e-4)


def test_any_number_of_axes_and_any_latency():
    epochs = np.random.default_rng(0).normal(size=(4, 3, 200))
    basis = LinLogRRCBasis(sfreq=1000, tmin=-0.05)
    coef = basis.fit_transform(epochs)
    assert_close(coef[:, 1], basis.transform(epochs[:, 1]))
    times = np.arange(-50, 150) / 1000
    assert_close(basis.reconstruct(coef, times), basis.inverse_transform(coef))
    assert not basis.reconstruct(coef, [-0.051, 0.15]).any()


def test_seconds_need_a_rate():
    basis = fitted(100)
    for use in (
        lambda: basis.latencies_,
        lambda: basis.reconstruct(np.zeros(basis.n_components_), [0.1]),
        lambda: fitted(100, tmin=-0.1),
    ):
        with pytest.raises(ValueError, match="sfreq"):
            use()


def test_band_limited_is_the_dct():
    x = np.random.default_rng(0).normal(size=(2, 250))
    basis = BandLimitedBasis(4, 30, 500)
    assert_close(basis.fit_transform(x), fft.dct(x, norm="ortho")[:, 4:31])
    assert list(basis.get_feature_names_out()[[0, -1]]) == ["4Hz", "30Hz"]
    with pytest.raises(ValueError, match="h_freq"):
        BandLimitedBasis(30, 4, 500).fit(x)


def test_the_cache_is_bounded(monkeypatch):
    monkeypatch.setattr(subspace, "_CACHE_BYTES", 3_000_000)
    first = fitted(1000).components_
    assert fitted(1000).components_ is first
    fitted(1001)
    assert fitted(1000).components_ is not first
