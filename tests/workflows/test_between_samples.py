"""Sweeps and averages whose time zero falls between two samples keep their times."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import skaep

SFREQ = 4096
SHIFTS = [-1e-4, -1.5e-4, 0.5 / SFREQ, 3.5e-4]


def bump(times):
    return 1e-6 * np.exp(-0.5 * ((times - 0.0056) / 6e-4) ** 2)


def sweeps(shift, size=1.0, seed=0):
    """Sample one bump, at times that are all later by ``shift``."""
    times = np.arange(-8, 60) / SFREQ + shift
    noise = np.random.default_rng(seed).normal(0, 2e-8, (60, 1, len(times)))
    info = mne.create_info(["Cz"], SFREQ, "eeg")
    epochs = mne.EpochsArray(size * bump(times) + noise, info, verbose="error")
    return epochs.shift_time(times[0], relative=False)


def latency(table):
    return table.set_index("wave").loc["V", "latency"]


@pytest.mark.parametrize("shift", SHIFTS)
def test_every_result_has_the_sweeps_own_times(shift, tmp_path):
    epochs = sweeps(shift)
    responses = skaep.average_epochs(epochs)
    responses.save(tmp_path / "a.npz")
    stored = skaep.read_responses(tmp_path / "a.npz")
    for each in (responses, stored, responses.contrast({"1": 2}, name="1")):
        assert_allclose(each["1"].times, epochs.times, atol=1e-7)
        assert_allclose(each.quality.times, epochs.times, atol=1e-7)
        assert latency(each.waves("abr")) == pytest.approx(0.0056, abs=2e-5)


def test_a_window_takes_the_nearest_of_those_times():
    window = skaep.average_epochs(sweeps(1e-4)).quality.errors.window
    for tmin in np.linspace(0, 0.004, 23):
        first = window.times[window.select(tmin, None)][0]
        assert abs(first - tmin) <= 0.5001 / SFREQ


@pytest.mark.parametrize("averaged", [False, True])
def test_rows_of_features_and_people_line_up(averaged):
    people = [sweeps(shift, seed=k) for k, shift in enumerate([0, *SHIFTS])]
    rows = [epochs.average() for epochs in people] if averaged else people
    features = skaep.AEPFeatures(tmin=0, tmax=0.012)
    for waveform in features.inverse_transform(features.fit_transform(rows)):
        assert_allclose(waveform[0, 0], bump(features.times_), atol=3e-8)
    with pytest.warns(skaep.RecordingWarning, match="windows for '1' differ"):
        group = skaep.grand_average([skaep.average_epochs(x) for x in people[::-1]])
    for waveform in group.by_person():
        assert_allclose(waveform[:, 0], bump(group["1"].times), atol=3e-8)


@pytest.mark.parametrize("averaged", [False, True])
def test_a_level_series_keeps_them(averaged):
    data = [sweeps(1e-4, size, seed) for seed, size in enumerate([0, 0.5, 1])]
    data = [epochs.average() for epochs in data] if averaged else data
    series = skaep.LevelSeries(0.001, 0.012).fit(data, [0, 40, 80])
    assert_allclose(series.times_, data[0].times, atol=1e-7)
    waves = series.waves(pooled=False).query("level == 80")
    assert latency(waves) == pytest.approx(0.0056, abs=2e-5)
