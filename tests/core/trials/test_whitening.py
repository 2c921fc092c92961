import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import fft, signal

from skaep.core.trials import whitening
from skaep.core.trials.frames import from_cells, to_cells
from skaep.core.trials.whitening import WhiteningFilter, turn_down_loud_cells

WHOLE_BAND = 0, 0.5


def coloured(n_times):
    sources = np.random.default_rng(0).normal(size=(2, n_times))
    sources[0] = signal.lfilter([1], [1, -0.9], sources[0])
    return [[1e-5, 1e-5], [-1e-13, 3e-13]] @ sources + [[0.1], [0]]


@given(n_times=st.integers(1, 50), hop=st.integers(1, 30))
def test_frames_give_back_the_samples(n_times, hop):
    samples = np.random.default_rng(0).normal(size=(2, n_times))
    assert_allclose(from_cells(to_cells(samples, hop), n_times), samples, atol=1e-12)


def test_noise_comes_out_white_and_uncorrelated():
    noise = coloured(60_000)
    white = WhiteningFilter.of([noise], 64, WHOLE_BAND).apply(noise)
    spectra = signal.csd(white[:, None], white[None], nperseg=32)[1][..., 2:-1] / 2
    level = spectra[0, 0].real.mean()
    assert 0.9 < level < 1.7  # it is learnt from the quieter frames
    assert np.abs(spectra / level - np.eye(2)[..., None]).max() < 0.15


@pytest.mark.parametrize("block", [2**21, 100])
def test_the_filter_is_a_plain_convolution(monkeypatch, block):
    monkeypatch.setattr(whitening, "_BLOCK_VALUES", block)
    noise = coloured(501)
    model = WhiteningFilter.of([noise], 8, WHOLE_BAND)
    taps = np.roll(fft.irfft(model.gains, axis=0), 8, axis=0)[:17]
    padded = np.pad(noise, [(0, 0), (8, 8)], "edge")
    right = [
        sum(np.convolve(padded[j], taps[:, i, j], "valid") for j in (0, 1))
        for i in (0, 1)
    ]
    assert_allclose(
        taps, taps[::-1], rtol=1e-9, atol=1e-6
    )  # so peaks keep their latency
    assert_allclose(model.apply(noise), right, atol=1e-9)


def test_a_stop_band_stays_quiet():
    taps = signal.firwin(101, 0.125, fs=1)
    noise = signal.lfilter(taps, 1, np.random.default_rng(0).normal(size=(1, 20_000)))
    white = WhiteningFilter.of([noise], 128, (0, 0.1)).apply(noise)
    frequencies, power = signal.welch(white[0])
    assert power[frequencies > 0.2].max() < 1e-3 * power[5]


def test_a_burst_is_turned_down_and_the_rest_kept(monkeypatch):
    steady = np.random.default_rng(0).normal(size=(4, 5000))
    whole = steady.copy()
    whole[:, 2000:2100] *= 30
    in_blocks = whole.copy()
    turn_down_loud_cells([whole], 25)
    assert whole[:, 2000:2100].std() < 0.2
    assert np.std((whole - steady)[:, :1900]) < 0.15
    monkeypatch.setattr(whitening, "_BLOCK_VALUES", 500)
    turn_down_loud_cells([in_blocks], 25)
    assert_allclose(in_blocks, whole, atol=1e-12)
