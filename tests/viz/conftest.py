import warnings
from functools import cache

import mne
import pytest
from matplotlib import pyplot

import skaep


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def fitted():
    """Return a function that gives simulated Evokeds and their quality."""

    @cache
    def fit(levels=(80,), n_channels=1, sfreq=1000, replicates=0):
        made = skaep.simulate.recording(
            20,
            sfreq,
            tmax=0.3,
            level=levels,
            n_channels=n_channels,
            noise="white",
            noise_std=5e-7,
            random_state=0,
        )
        basis = skaep.LinLogRRCBasis(tail="full")
        model = skaep.SubspaceConstrainedLS(0, 0.3, sfreq, basis=basis)
        model.fit(made.X, made.y)
        info = mne.create_info([f"E{i}" for i in range(n_channels)], sfreq, "eeg")
        evokeds = {
            name: mne.EvokedArray(model.response_[:, i], info, comment=name)
            for i, name in enumerate(made.event_id)
        }
        # At low rates the brainstem waves are too sharp for the basis; no plot minds.
        with warnings.catch_warnings(action="ignore", category=skaep.MisfitWarning):
            return evokeds, skaep.assess(model, made.X, made.y, replicates=replicates)

    return fit
