"""Small noiseless recordings whose responses are known exactly."""

import mne
import numpy as np

import skaep

SFREQ = 200.0
TMIN, TMAX = -0.05, 0.2
LAGS = np.arange(-10, 41)
CHANNELS = ["Cz", "Fz", "Pz"]
EVENT_ID = {"low": 1, "high": 2}
# Rough waveforms, so that an error of one sample shows.
WAVES = dict(enumerate(np.random.default_rng(0).normal(0, 2e-6, (3, 3, 51)), start=1))
TRUTH = {"low": WAVES[1], "high": WAVES[2]}


def random_events(n_times=4000, seed=0):
    """Return overlapping events of codes 1 and 2, from the first sample to the last."""
    rng = np.random.default_rng(seed)
    samples = np.r_[0, np.cumsum(rng.integers(4, 25, n_times // 4))]
    samples = np.r_[samples[samples < n_times - 5], n_times - 1]
    return np.c_[samples, 0 * samples, rng.integers(1, 3, len(samples))]


def overlap(samples, waves, n_times=4000):
    """Add one (n_channels, n_lags) wave at each sample."""
    eeg = np.zeros((len(CHANNELS), n_times))
    for sample, wave in zip(samples, waves, strict=True):
        inside = (sample + LAGS >= 0) & (sample + LAGS < n_times)
        eeg[:, sample + LAGS[inside]] += wave[:, inside]
    return eeg


def make_raw(events, n_times=4000, *, eeg=None, stim=True, offset=0.0, first_samp=0):
    """Return a Raw with WAVES at events that count from its first sample."""
    if eeg is None:
        eeg = overlap(events[:, 0], [WAVES[code] for code in events[:, 2]], n_times)
    pulses = np.zeros((1, n_times))
    pulses[0, events[:, 0]] = events[:, 2]
    info = mne.create_info([*CHANNELS, "STI"], SFREQ, ["eeg"] * 3 + ["stim"])
    raw = mne.io.RawArray(np.r_[eeg + offset, pulses], info, first_samp)
    return raw if stim else raw.pick("eeg")


def annotate(raw, rows, descriptions, n_samples=0):
    """Add annotations at rows that count from the first sample."""
    rows = np.atleast_1d(rows)
    onsets = raw.first_time + rows / SFREQ
    durations = np.broadcast_to(n_samples, rows.shape) / SFREQ
    raw.annotations.append(onsets, durations, np.broadcast_to(descriptions, rows.shape))
    return raw


def names_of(events):
    return np.where(events[:, 2] == 1, "low", "high")


def deconvolve(raw, events=None, event_id=EVENT_ID, **keywords):
    """Estimate every lag of the planted window."""
    keywords = {"method": "rslsd", "assess": False, **keywords}
    return skaep.deconvolve(raw, events, event_id, TMIN, TMAX, **keywords)


def assert_recovered(responses, truth=TRUTH, atol=1e-13):
    assert set(responses) == set(truth)
    for name, wave in truth.items():
        np.testing.assert_allclose(responses[name].data, wave, rtol=0, atol=atol)
