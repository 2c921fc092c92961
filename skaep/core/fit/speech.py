"""The penalty for a cortical response to a continuous sound, which needs no EEG.

Such a response is so faint that cross-validation chooses its penalty mostly by chance.
A penalty that is worth a fixed time of recording predicts held-out EEG better, costs
nothing, and fades as the recording grows.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..data.recording import FitData
from ..noise.pieces import whole_runs
from ..noise.spectra import frame_length, stimulus_spectrum
from ..types import BoolArray, FloatArray
from ..window import Window

# Seconds of the sound, heard with no response. From a quarter to twice this, held-out
# correlations in real EEG differ by about 2 % at most.
_WORTH = 25
_BAND = 1, 8  # hertz, in which the cortex follows a sound


def speech_penalties(
    recording: FitData, sfreq: float, is_sound: BoolArray
) -> FloatArray:
    """Return each sound's penalty, which does not depend on its unit or the rate."""
    window = Window(0, 1, sfreq)
    pieces = whole_runs(list(recording.split_runs(window)))
    n_fft = frame_length(window, len(is_sound), max(p.n_times for p in pieces))
    stimulus = stimulus_spectrum(pieces, window, n_fft, fit_intercept=True)
    first, last = np.searchsorted(fft.rfftfreq(n_fft, 1 / sfreq)[:-1], _BAND)
    power = stimulus.own_power[:, first : last + 1].mean(axis=1) / stimulus.n_times
    # Bands rise and fall together, so each is expected to evoke only its share.
    return _WORTH * sfreq * np.maximum(power, 0) * is_sound.sum()
