from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import butter, sosfiltfilt

from skaep import find_waves, read_epl, track_waves
from skaep.stats.waves import picking
from skaep.stats.waves.picking import Waveform
from skaep.stats.waves.presets import PRESETS

TIMES = np.arange(400) / 20_000
MOUSE = [1.4, 2.2, 3.1, 4.1, 5.3]


def waves_at(latencies, heights=1.0, width=0.2):
    """Return peaks, each with a trough after it, at some latencies in ms."""
    distance = (1e3 * TIMES[:, None] - latencies) / width
    shapes = np.exp(-(distance**2) / 2) - 0.6 * np.exp(-((distance - 2.8) ** 2) / 3)
    return np.sum(shapes * heights, axis=1)


def milliseconds(table):
    return 1e3 * table["latency"].to_numpy()


@given(
    steps=st.tuples(st.floats(1.4, 3), st.floats(1.9, 3.3), st.floats(1.7, 2.7)),
    heights=st.tuples(*[st.floats(0.1, 0.5)] * 3),
)
def test_abnormal_abrs_are_named_rightly_or_flagged(steps, heights):
    one, three, five = latencies = np.cumsum(steps)
    minor = waves_at([(one + three) / 2, five - 0.8], [heights[0] / 4, heights[2] / 4])
    table = find_waves(waves_at(latencies, heights) + minor, TIMES, std=0.005)
    is_right = np.abs(milliseconds(table) - latencies) < 0.15
    assert (is_right | table["ambiguous"]).all()


@pytest.mark.parametrize(
    ("preset", "latencies", "heights", "width"),
    [
        ("abr", [1.6, 5.1, 7.4], [3, 2, 1], 0.2),
        ("abr", [3.0, 5.2, 7.1], [1, 3, 2], 0.2),
        ("abr", [1.6, np.nan, 5.6], [1, 1, 1], 0.2),
        ("abr", [np.nan, np.nan, 7.6], [1, 1, 1], 0.4),
        ("infant", [3.1, 6.6, 9.6], [3, 3, 1], 0.3),
        ("tone_pip", [np.nan, np.nan, 13.5], [1, 1, 1], 0.8),
        ("tone_pip", [4.4, 6.6, 8.6], [1, 1, 3], 0.3),
        ("mouse", MOUSE, [3, 2, 1, 2, 1], 0.14),
        ("mouse", [1.4, 2.2, np.nan, 4.1, 5.3], [1, 3, 1, 2, 1], 0.14),
    ],
)
def test_presets(preset, latencies, heights, width):
    is_there = np.isfinite(latencies)
    response = waves_at(*np.array([latencies, heights])[:, is_there], width)
    table = find_waves(response, TIMES, waves=preset, std=0.05)
    assert_allclose(milliseconds(table), latencies, atol=width / 4)
    assert not table["ambiguous"].any()


def test_two_peaks_that_fit_one_name_are_ambiguous():
    table = find_waves(waves_at([1.6, 3.7, 5.5, 6.3], width=0.12), TIMES, std=0.02)
    assert table["ambiguous"].tolist() == [False, False, True]
    series = [waves_at([5.6, 6.4], width=0.12), waves_at([5.7, 6.5], width=0.12)]
    assert track_waves(series, TIMES, [80, 70], std=0.02)["ambiguous"][5]


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_best_of_all_namings(seed):
    (pattern,) = PRESETS["mouse"]
    noise = np.convolve(np.random.default_rng(seed).normal(size=400), np.hanning(15))
    waveform = Waveform.checked(noise[:400], TIMES, None)
    options = [waveform.candidates(wave)[:3] for wave in pattern.waves]
    largest = max(peak.peak_to_trough for each in options for peak in each)

    def score(peaks):
        named = {i: peak for i, peak in enumerate(peaks) if peak}
        shares = {i: np.array([p.peak_to_trough / largest]) for i, p in named.items()}
        return sum(
            picking._earned(pattern.waves[i], [named[i]], shares[i])[0] for i in named
        ) - sum(
            limits.penalty(named[j].latency - named[i].latency)
            for (i, j), limits in pattern.intervals.items()
            if i in named and j in named
        )

    best = max(map(score, product(*([*each, None] for each in options))))
    assert picking._rank_namings(pattern, options)[1][0] == pytest.approx(best)


@pytest.mark.parametrize("faded", range(5))
@pytest.mark.parametrize("own_windows", [False, True])
def test_a_faded_wave_leaves_its_neighbours_their_names(faded, own_windows):
    levels = np.arange(90, 10, -10)
    planted = MOUSE + 0.013 * (90 - levels[:, None])
    is_there = (np.arange(5) != faded) | (levels[:, None] > 70)
    series = [waves_at(*x, 0.14) for x in zip(planted, is_there, strict=True)]
    windows = {f"P{i}": (x / 1e3 - 4e-4, x / 1e3 + 4e-4) for i, x in enumerate(MOUSE)}
    waves = windows if own_windows else "mouse"
    table = track_waves(series, TIMES, levels, waves=waves, std=0.05)
    expected = np.where(is_there, planted, np.nan).ravel()
    assert_allclose(milliseconds(table), expected, atol=0.05)


def test_the_five_waves_of_a_recorded_mouse_meet_their_labels(data_dir):
    averages = read_epl(data_dir / "epl_abr" / "ABR-52-3")
    labels = pd.read_csv(
        data_dir / "epl_abr" / "ABR-52-3-analyzed.txt",
        sep="\t",
        skiprows=5,
        index_col=False,
    ).query("Level >= 40")
    sos = butter(1, [100, 5000], "band", fs=averages[0].info["sfreq"], output="sos")
    series = [sosfiltfilt(sos, average.data[0]) for average in averages]
    levels = [average.level for average in averages]
    table = track_waves(series, averages[0].times, levels, waves="mouse")
    expected = labels[[f"P{i} Latency" for i in range(1, 6)]].to_numpy().ravel()
    assert_allclose(milliseconds(table.query("level >= 40")), expected, atol=0.05)


def test_wave_iv_of_recorded_sweeps_outlasts_wave_iii(data_dir):
    sfreq, levels = 24414.0625, range(30, 100, 10)
    sos = butter(2, [300, 3000], "band", fs=sfreq, output="sos")
    with np.load(data_dir / "mouse_sweeps" / "sweeps.npz") as stored:
        sweeps = [stored[f"db{level}"].astype(float) for level in levels]
    sweeps = [sosfiltfilt(sos, x[np.abs(x).max(axis=1) < 55e-6]) for x in sweeps]
    means = [x.mean(axis=0) for x in sweeps]
    std = [x.std(axis=0) / len(x) ** 0.5 for x in sweeps]
    table = track_waves(means, np.arange(366) / sfreq, levels, waves="mouse", std=std)
    latency = 1e3 * table.pivot(index="level", columns="wave", values="latency")
    assert latency["III"].notna().tolist() == [level >= 70 for level in levels]
    assert latency["IV"].between(3.9, 4.7).all()
