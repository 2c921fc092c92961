"""One set of noise weights for all the channels of a type."""

import pickle

import mne
import numpy as np
import pytest
from click.testing import CliRunner
from oracles import assert_close, train
from scipy import signal

import skaep
from skaep.cli import main

SFREQ, N_TIMES = 200, 24_000
ONSETS = np.cumsum(np.random.default_rng(0).integers(50, 90, 330))
EVENTS = np.c_[ONSETS, 0 * ONSETS, 1 + ONSETS % 2]


def background(n_channels=4, seed=1):
    """Return correlated noise, with blinks that are largest on the first channel."""
    rng = np.random.default_rng(seed)
    sources = signal.lfilter([2e-6], [1, -0.9], rng.normal(size=(n_channels, N_TIMES)))
    blinks = signal.lfilter(2e-4 * np.hanning(60), 1, rng.random(N_TIMES) < 1e-3)
    reach = 0.5 ** np.arange(n_channels)[:, None]
    return sources + 0.5 * sources[::-1] + reach * blinks


def fit(eeg, kinds="eeg", bads=(), **options):
    info = mne.create_info(len(eeg), SFREQ, kinds)
    info["bads"] = list(bads)
    options = (
        options if "preset" in options else {"tmax": 0.5, "noise": "shared"} | options
    )
    return skaep.deconvolve(mne.io.RawArray(eeg, info), EVENTS, **options)


def decibels(worse, better):
    return 10 * np.log10(np.sum(worse**2) / np.sum(better**2))


@pytest.mark.parametrize("method", ["subspace", "rslsd"])
@pytest.mark.parametrize("n_channels", [3, 20])
def test_an_average_reference_still_sums_to_zero(method, n_channels):
    eeg = background(n_channels)
    eeg -= eeg.mean(axis=0)
    shared, own = (
        fit(eeg, method=method, noise=noise).quality.response
        for noise in ("shared", "adaptive")
    )
    assert np.abs(shared.sum(axis=0)).max() < 1e-5 * np.abs(shared).max()
    assert np.abs(own.sum(axis=0)).max() > 0.05 * np.abs(own).max()


def test_it_gains_as_much_as_each_channel_s_own_weights():
    white, own, shared = (
        fit(background(), noise=noise).quality.response
        for noise in ("white", "adaptive", "shared")
    )
    assert decibels(white, shared) > 6
    assert decibels(shared, own) < 0.5


def test_it_loses_nothing_in_the_differences_of_neighbouring_channels():
    """Nearly all their noise is common, and cancels only under the same weights."""
    rng = np.random.default_rng(3)
    reach = np.exp(-((np.arange(24)[:, None] - np.arange(0, 24, 4)) ** 2) / 50)
    eeg = reach @ background(6) + rng.normal(0, 2e-7, (24, N_TIMES))
    white, own, shared = (
        np.diff(fit(eeg, noise=noise, assess=False)["1"].data, 2, axis=0)
        for noise in ("white", "adaptive", "shared")
    )
    assert decibels(white, shared) > 0
    assert decibels(own, shared) > 3


def test_one_channel_gets_the_adaptive_weights():
    own, shared = (
        fit(background()[:1], noise=n).quality for n in ("adaptive", "shared")
    )
    assert_close(shared.response, own.response)
    assert_close(shared.std, own.std)


def test_a_channel_s_gain_changes_nothing():
    gains = np.array([1, 1e-7, 1e6, -3])[:, None]
    scaled = fit(gains * background()).quality.response / gains[..., None]
    assert_close(scaled, fit(background()).quality.response, 1e-4)


@pytest.mark.filterwarnings("ignore:.*is flat:skaep.RecordingWarning")
@pytest.mark.parametrize("n_good", [2, 3])
@pytest.mark.parametrize("fault", ["noisy", "bursts", "hum", "flat"])
def test_one_bad_channel_does_not_spoil_the_others(fault, n_good):
    rng = np.random.default_rng(2)
    noise = rng.normal(0, 1e-5, N_TIMES)
    bad = {
        "noisy": 100 * noise,
        "bursts": noise * np.where(rng.random(120) < 0.4, 300, 1).repeat(200),
        "hum": noise + 1e-3 * np.sin(np.arange(N_TIMES) * 2 * np.pi * 50 / SFREQ),
        "flat": 0 * noise,
    }[fault]
    good = background(n_good)
    beside, alone = fit(np.vstack([good, bad])).quality, fit(good).quality
    assert decibels(beside.std[:-1], alone.std) < 0.5
    assert np.std(beside.response[:-1] / beside.std[:-1]) < 1.3


def test_other_types_and_marked_channels_keep_out_of_it():
    eeg = background(6)
    kinds = ["eeg", "mag", "eeg", "mag", "eeg", "eeg"]
    together = fit(eeg, kinds, bads=["5"]).quality
    for rows in ([0, 2, 4], [1, 3], [5]):
        apart = fit(eeg[rows]).quality
        assert_close(together.response[rows], apart.response)
        assert_close(together.std[rows], apart.std)


@pytest.mark.parametrize(
    ("kinds", "bads", "given", "chosen"),
    [
        (["eeg", "eeg"], [], {}, "shared"),
        (["eeg", "mag"], [], {}, "adaptive"),
        (["eeg", "eeg"], ["1"], {}, "adaptive"),
        (["eeg", "eeg"], [], {"picks": ["0"]}, "adaptive"),
        (["eeg", "eeg"], [], {"noise": "adaptive"}, "adaptive"),
        (["eeg", "eeg"], [], {"method": "irsa"}, "white"),
    ],
)
def test_a_preset_shares_among_several_channels_of_a_type(kinds, bads, given, chosen):
    responses = fit(
        background(2), kinds, bads, preset="cortical", assess=False, **given
    )
    assert responses.settings["noise"] == chosen
    assert getattr(responses.model, "noise", "white") == chosen


def test_a_recording_on_disk_gives_the_same_through_the_command(tmp_path):
    info = mne.create_info(4, SFREQ, "eeg")
    raw = mne.io.RawArray(background(), info)
    raw.set_annotations(mne.annotations_from_events(EVENTS, SFREQ))
    raw.save(tmp_path / "a_raw.fif", fmt="double")
    words = ["deconvolve", tmp_path / "a_raw.fif", "--out", tmp_path / "out"]
    result = CliRunner().invoke(main, [*map(str, words), "--noise=shared", "--tmax=.5"])
    assert result.exit_code == 0, result.output
    read, loaded = (
        skaep.read_responses(tmp_path / "out/responses.npz"),
        fit(background()),
    )
    assert_close(read.quality.response, loaded.quality.response)
    assert_close(read.quality.std, loaded.quality.std, 1e-5)
    assert loaded.model.result_.last_pass is None  # which is as large as the EEG


def test_chunks_and_pickles_continue_a_shared_fit():
    X, y = train(ONSETS, N_TIMES).tocsr(), background().T
    y = y - y.mean(axis=1, keepdims=True)
    whole = skaep.SubspaceConstrainedLS(0, 0.5, SFREQ, noise="shared").fit(X, y)
    model = skaep.SubspaceConstrainedLS(0, 0.5, SFREQ, noise="shared")
    for rows in np.array_split(np.arange(N_TIMES), 8):
        model = pickle.loads(pickle.dumps(model.partial_fit(X[rows], y[rows])))
    assert np.abs(model.response_.sum(axis=0)).max() < 1e-5 * model.response_.max()
    ratios = skaep.assess(model, X, y).std / skaep.assess(whole, X, y).std
    assert ratios.mean() == pytest.approx(1, abs=0.1)
    assert decibels(model.response_, whole.response_) < 1
