import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from skaep import RecordingWarning
from skaep.simulate import pathway_response
from skaep.stats import estimate_threshold
from skaep.stats.levels.thresholds import agreement_p_value

TIMES = np.arange(200) / 20_000
LEVELS = np.arange(0, 70, 5)


@pytest.mark.parametrize(
    ("detections", "status", "words"),
    [
        ("000111", "within", "30 dB"),
        ("010011", "within", "40 dB"),
        ("011011", "within", "10 dB"),
        ("001011", "within", "40 dB"),
        ("111111", "below", "at or below 0 dB, the lowest level tried"),
        ("000000", "above", "above 50 dB, the highest level tried"),
        ("001000", "above", "above 50 dB, the highest level tried"),
    ],
)
def test_step_in_the_p_values(detections, status, words):
    p_values = [0.001 if mark == "1" else 0.4 for mark in detections]
    threshold = estimate_threshold(range(50, -10, -10), p_values[::-1])
    assert (threshold.status, str(threshold)) == (status, words)
    assert np.isnan(threshold.level) == (status != "within")


@pytest.mark.filterwarnings("ignore::skaep.RecordingWarning")
@given(st.lists(st.booleans(), min_size=1, max_size=12))
def test_step_is_the_one_that_fewest_tests_contradict(found):
    count = len(found)
    misses = [sum(found[:i]) + found[i:].count(False) for i in range(count + 1)]
    best = max(i for i in range(count + 1) if misses[i] == min(misses))
    threshold = estimate_threshold(range(count), np.where(found, 0.0, 1.0))
    assert {"below": 0, "above": count}.get(threshold.status, threshold.level) == best


@pytest.mark.parametrize("alpha", [0.05, 0.01])
def test_near_misses_do_not_outvote_certain_detections(alpha):
    p_values = [0.5, 1e-9, 1e-12, 0.06, 0.07, 1e-30]
    with pytest.warns(RecordingWarning, match="none was detected at 40, 50 dB"):
        threshold = estimate_threshold(range(10, 70, 10), p_values, alpha=alpha)
    assert (threshold.level, threshold.consistent) == (20, False)


def test_one_artefact_does_not_outvote_the_silence_above_it():
    with pytest.warns(RecordingWarning, match="inconsistent"):
        threshold = estimate_threshold(range(5), [1e-80, 0.5, 0.6, 1e-5, 1e-9])
    assert threshold.level == 3


@pytest.mark.filterwarnings("ignore::skaep.RecordingWarning")
@pytest.mark.parametrize("count", [1, 4, 60])
def test_noise_rarely_gets_a_threshold(count):
    draws = np.random.default_rng(0).uniform(size=(1500, count))
    found = [estimate_threshold(range(count), p).status != "above" for p in draws]
    assert 0.01 < np.mean(found) <= 0.05


@pytest.mark.filterwarnings("ignore::skaep.RecordingWarning")
@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_interval_holds_the_threshold(p_values):
    found = estimate_threshold(5 * np.arange(len(p_values)), p_values)
    low, high = found.interval
    if found.status == "within":
        assert low <= found.level - 5 <= found.interpolated <= high
        assert found.level <= high
    else:
        assert np.isinf(high if found.status == "above" else low)


@pytest.mark.parametrize("n_replicates", [2, 8])
@pytest.mark.parametrize("band", [(20, 9000), (100, 1500), (30, 300)])
def test_agreement_holds_its_false_alarm_rate(n_replicates, band):
    sos = signal.butter(2, band, "bandpass", fs=20_000, output="sos")
    white = np.random.default_rng(0).normal(size=(300, n_replicates, 1000))
    noise = signal.sosfilt(sos, white)[..., -200:]
    p_values = np.array([agreement_p_value(replicates) for replicates in noise])
    assert 0.01 < np.mean(p_values < 0.05) < 0.09


def test_agreement_in_white_noise_is_the_test_of_a_correlation():
    pairs = np.random.default_rng(0).normal(size=(40, 2, 2000))
    ours = [agreement_p_value(pair) for pair in pairs]
    pearson = stats.pearsonr(*pairs.transpose(1, 0, 2), alternative="greater", axis=1)
    assert np.corrcoef(ours, pearson.pvalue)[0, 1] > 0.85


def test_shared_offset_or_slope_is_no_response():
    noise = np.random.default_rng(0).normal(size=(2, 200))
    tilted = agreement_p_value(noise + 50 + 1e4 * TIMES)
    assert tilted == pytest.approx(agreement_p_value(noise))
    assert agreement_p_value(np.ones((2, 200))) == 1


@pytest.mark.parametrize("source", ["replicates", "responses"])
def test_planted_threshold(source):
    clean = np.array([pathway_response(TIMES, level=x) * (x >= 30) for x in LEVELS])
    replicates = clean[:, None] + np.random.default_rng(0).normal(0, 5e-8, (14, 4, 200))
    given = replicates if source == "replicates" else replicates.mean(axis=1)
    order = np.random.default_rng(0).permutation(14)
    assert estimate_threshold(LEVELS[order], **{source: given[order]}).level == 30


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one"),
        ({"p_values": [0, 1], "responses": np.ones((2, 9))}, "exactly one"),
        ({"p_values": [0.1]}, "one item for each"),
        ({"p_values": [0.1, np.nan]}, "from 0 to 1"),
        ({"p_values": np.zeros((2, 3))}, "choose a channel"),
        ({"p_values": [0, 1], "alpha": 5}, "alpha"),
        ({"replicates": np.ones((2, 1, 50))}, "two or more"),
        ({"replicates": np.ones((2, 2, 3, 50))}, "one channel"),
        ({"responses": np.full((2, 50), np.nan)}, "NaN"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        estimate_threshold([20, 40], **arguments)


def test_evokeds_serve_as_arrays():
    info, levels = mne.create_info(1, 20_000, "eeg"), [20, 40, 60]
    data = np.random.default_rng(0).normal(size=(3, 2, 1, 200))
    evokeds = [[mne.EvokedArray(half, info) for half in pair] for pair in data]
    for name, objects, arrays in [
        ("replicates", evokeds, data),
        ("responses", [pair[0] for pair in evokeds], data[:, 0]),
    ]:
        ours, expected = (
            estimate_threshold(levels, **{name: waveforms}).p_values
            for waveforms in (objects, arrays)
        )
        assert np.array_equal(ours, expected)
    with pytest.raises(ValueError, match="as responses=") as error:
        estimate_threshold(levels, [pair[0] for pair in evokeds])
    assert len(str(error.value)) < 400
    evokeds[1][1].shift_time(0.001)
    with pytest.raises(ValueError, match="crop them all alike"):
        estimate_threshold(levels, replicates=evokeds)
