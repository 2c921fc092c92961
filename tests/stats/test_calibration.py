"""A seeded part of the calibration grid, and the errors' check of themselves."""

import runpy
from pathlib import Path

import mne
import numpy as np
import pytest
from oracles import train
from scipy import signal

import skaep

BENCHMARKS = Path(__file__).parents[2] / "examples" / "benchmarks"
N_TESTS = 200  # a true rate of 15 % then stays under 10 % once in fifty times


@pytest.fixture(scope="module")
def grid():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(BENCHMARKS)
        return runpy.run_path(str(BENCHMARKS / "calibration.py"))


def assert_calibrated(p_values, covered):
    assert 0.01 <= np.mean(p_values < 0.05) < 0.1
    assert p_values.min() > 1e-5
    assert covered.min() > 0.9
    assert covered.mean() < 0.98


def test_the_grid_has_every_pair_of_choices(grid):
    rows, choices = grid["grid"](), grid["CHOICES"]
    for first in range(len(choices)):
        for second in range(first):
            pairs = {(row[second], row[first]) for row in rows}
            impossible = 3 * ((second, first) == (0, 1))  # an ABR at a low rate
            assert len(pairs) == len(choices[first]) * len(choices[second]) - impossible


@pytest.mark.parametrize(
    "row",
    [
        ("oddball", "cortical", "shared", "ours", "subspace", 2),
        ("headband", "mlr", "adaptive", "beforehand", "rslsd", 1),
        ("headband", "mlr", "white", "ours", "subspace", 2),
        ("blinks", "cortical", "adaptive", "ours", "subspace", 2),
        ("parallel ABR", "pathway", "adaptive", "ours", "subspace", 2),
    ],
    ids=lambda row: "-".join(map(str, row)),
)
def test_real_eeg_has_no_response_at_sham_onsets(row, grid, request):
    name = "parallel_abr_dir" if row[0] == "parallel ABR" else "data_dir"
    tests = grid["measure"](grid["Row"](*row), request.getfixturevalue(name), N_TESTS)
    assert_calibrated(np.r_[tests.whole, tests.contrast], tests.covered.mean(axis=0))
    assert np.mean(tests.windows < 0.05) < 0.1
    assert tests.warned.mean() < 0.05


def sham(eeg, sfreq, isi, rng, **options):
    times = np.cumsum(rng.uniform(*isi, int(eeg.shape[1] / sfreq / isi[0])))
    onsets = (sfreq * times[times < eeg.shape[1] / sfreq]).astype(int)
    raw = mne.io.RawArray(eeg, mne.create_info(len(eeg), sfreq, "eeg"))
    return skaep.deconvolve(raw, np.c_[onsets, 0 * onsets, 0 * onsets + 1], **options)


@pytest.mark.parametrize("noise", ["adaptive", "shared"])
@pytest.mark.slow
def test_blinks_of_one_sign_give_no_response_after_a_high_pass(noise):
    p_values, covered = [], []
    for seed in range(N_TESTS // 10):
        rng = np.random.default_rng(seed)
        eeg = signal.lfilter([2e-6], [1, -0.9], rng.normal(size=(10, 12_000)))
        blinks = 3e-4 * (
            rng.random(eeg.shape if noise == "adaptive" else 12_000) < 2e-3
        )
        eeg += signal.lfilter(np.hanning(35), 1, blinks)
        quality = sham(
            eeg, 125, (0.5, 0.7), rng, preset="cortical", noise=noise
        ).quality
        p_values.append(quality.p_value())
        covered.append(np.abs(quality.response[:, 0]) < quality.margin()[:, 0])
    tenths = np.array_split(np.vstack(covered), 10, axis=1)
    assert_calibrated(np.array(p_values), np.array([x.mean() for x in tenths]))


def test_a_filter_that_rings_at_the_ends_costs_nothing():
    """Noise without slow waves, as from an ABR amplifier, in a dense, short train."""
    sos = signal.butter(2, 30, "highpass", fs=500, output="sos")
    eeg = signal.sosfilt(sos, np.random.default_rng(0).normal(0, 1e-5, (8, 12_500)))
    filtered, unfiltered = (
        sham(eeg, 500, (0.03, 0.06), np.random.default_rng(1), preset="pathway", **band)
        for band in ({}, {"l_freq": None})
    )
    assert filtered["1"].data.std() < 1.1 * unfiltered["1"].data.std()
    assert filtered.quality.p_value().min() > 1e-3


def test_a_sound_at_the_last_sample_does_not_respond_with_the_filters_jump():
    """Fast noise makes the jump far larger than what the filter leaves of the EEG."""
    rng = np.random.default_rng(0)
    sos = signal.butter(2, 100, "highpass", fs=2000, output="sos")
    eeg = signal.sosfilt(sos, rng.normal(0, 1e-5, (8, 40_000)))
    onsets = 39_998 - np.cumsum(np.r_[0, rng.integers(1000, 1400, 30)])[::-1]
    raw = mne.io.RawArray(eeg, mne.create_info(8, 2000, "eeg"))
    events = np.c_[onsets, 0 * onsets, 0 * onsets + 1]
    responses = skaep.deconvolve(raw, events, preset="cortical", noise="adaptive")
    assert responses.quality.p_value().min() > 1e-3


def test_errors_are_widened_where_the_residual_is_noisier_than_its_spectrum(
    monkeypatch,
):
    """Each sound is followed by a burst of noise, which no spectrum can place."""
    rng = np.random.default_rng(0)
    onsets = np.cumsum(rng.integers(120, 160, 400))
    y = rng.normal(size=(onsets[-1] + 200, 12))
    y[onsets[:, None] + np.arange(5, 20)] *= 4
    X, model = (
        train(onsets, len(y)),
        skaep.RSLSDRegressor(0, 0.395, 200, noise="colored"),
    )
    model.fit(X, y)

    def scores():
        z = model.response_ / skaep.assess(model, X, y).std
        return z[..., 10:20].std(), z[..., 30:].std()

    burst, elsewhere = scores()
    assert burst == pytest.approx(1, abs=0.2)
    monkeypatch.setattr("skaep.core.assess.examination.widened", lambda given, _: given)
    unchecked = scores()
    assert unchecked[0] > 1.8
    assert elsewhere == pytest.approx(unchecked[1], rel=0.15)
