import warnings

import mne
import numpy as np
import pytest
from studies import TIMES, evokeds, series

from skaep import LevelSeries, RecordingWarning

LEVELS = range(10, 91, 10)
HUM = 3e-7 * np.sin(2 * np.pi * 180 * TIMES)
RINGING = 4e-7 * np.sin(2 * np.pi * 1100 * TIMES) * np.exp(-TIMES / 0.003)


def fit(averages):
    return LevelSeries(0.001, 0.008).fit(evokeds(averages), list(averages))


@pytest.mark.parametrize("artefact", [HUM, RINGING], ids=["hum", "ringing"])
@pytest.mark.parametrize("threshold", [35, 65, 100])
def test_what_every_level_has_is_no_response(artefact, threshold):
    clean = series(threshold, threshold, LEVELS)
    with pytest.warns(RecordingWarning, match="same from 10 to .* hum or an artefact"):
        found = fit({level: volts + artefact for level, volts in clean.items()})
    assert found.present_.tolist() == [level > threshold for level in LEVELS]
    assert np.std(found.artefact_ - artefact) < 4e-8


@pytest.mark.parametrize("levels", [(60, 70, 80, 90), (80, 85, 90), (20, 50, 80)])
def test_a_response_at_every_level_is_no_artefact(levels):
    for seed in range(5):
        found = fit(series(-20, seed, levels, noise=2e-7))
        assert found.artefact_ is None and found.status_ == "below"


def test_a_response_that_only_moves_is_no_artefact():
    averages = {x: v * 50 / x for x, v in series(0, 0, (40, 60, 80)).items()}
    assert fit(averages).artefact_ is None


def test_a_real_mouse_has_no_artefact(data_dir):
    with np.load(data_dir / "mouse_sweeps" / "sweeps.npz") as file:
        sweeps = {int(name[2:]): file[name] for name in file}
    rng, info = np.random.default_rng(0), mne.create_info(1, 24_414, "eeg")
    levels, found = [0, 10, 20, 30, 60], []
    for _ in range(40):
        drawn = [rng.permutation(sweeps[level])[:330, None] for level in levels]
        with warnings.catch_warnings(action="ignore"):
            epochs = [mne.EpochsArray(each, info) for each in drawn]
            found.append(LevelSeries(0.001, 0.008).fit(epochs, levels).artefact_)
    assert sum(artefact is not None for artefact in found) <= 1


def test_attenuations_run_backwards():
    averages = {100 - level: volts for level, volts in series(45, 0, LEVELS).items()}
    with warnings.catch_warnings(record=True, action="always") as seen:
        assert fit(averages).backwards_
    assert "run backwards" in str(seen[0].message)
    assert not fit(series(45, 0, LEVELS)).backwards_
