"""A new reference or a baseline does what MNE's does, and the errors follow."""

import pickle
import warnings
from dataclasses import replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import skaep

SFREQ, CHANNELS = 100, ["Cz", "Fz", "M1", "M2", "bad", "MEG"]
WAVE = 3e-6 * np.hanning(21) * np.array([[1], [0.5], [-0.3], [-0.2], [1], [1e-7]])


def record(seed=0, size=1.0):
    """Return EEG whose channels share their slow noise, but not their fast noise."""
    rng = np.random.default_rng(seed)
    eeg = signal.lfilter([1e-5], [1, -0.9], rng.normal(size=12_000))
    eeg = eeg + rng.normal(0, 3e-6, (6, len(eeg)))
    eeg[-1] *= 1e-7
    onsets = np.cumsum(rng.integers(25, 60, 270))
    codes = rng.integers(1, 3, len(onsets))
    for onset, code in zip(onsets, codes, strict=True):
        eeg[:, onset + 5 : onset + 26] += size * code * WAVE
    info = mne.create_info(CHANNELS, SFREQ, ["eeg"] * 5 + ["mag"])
    info["bads"] = ["bad"]
    return mne.io.RawArray(eeg, info, verbose="error"), np.c_[onsets, 0 * onsets, codes]


def analyse(kind, seed=0, size=1.0, **options):
    raw, events = record(seed, size)
    if kind == "sweeps":
        epochs = mne.Epochs(raw, events[1::2], None, -0.1, 0.4, (None, -0.05))
        return skaep.average_epochs(epochs, noise="shared")
    if kind == "people":
        with pytest.warns(skaep.RecordingWarning, match="marked bad in the mean"):
            return skaep.grand_average(
                [analyse("plain", k, assess=False) for k in range(4)]
            )
    options |= {
        "weighted": {"noise": "shared"},
        "few lags": {"method": "rslsd"},
        "many lags": {"method": "rslsd", "tmax": 3.2},
        "windows": {"tmax": {"1": 0.4, "2": 0.5}, "replicates": 2},
    }.get(kind, {})
    return skaep.deconvolve(raw, events, **{"tmin": -0.1, "tmax": 0.4} | options)


KINDS = ["plain", "weighted", "few lags", "many lags", "windows", "sweeps", "people"]
CHANGES = {
    "average": lambda x: x.set_eeg_reference("average", verbose="error"),
    "mastoids": lambda x: x.set_eeg_reference(["M1", "M2"], verbose="error"),
    "baseline": lambda x: x.apply_baseline((-0.075, 0)),
    "both": lambda x: x.apply_baseline().set_eeg_reference(["M1"], verbose="error"),
}


@pytest.fixture(scope="module", params=KINDS)
def responses(request):
    return analyse(request.param)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_the_waveforms_are_mnes_in_every_later_step(responses, change, tmp_path):
    changed = responses.copy()
    assert change(changed) is changed
    changed.save(tmp_path / "a.npz")
    stored = skaep.read_responses(tmp_path / "a.npz")
    for k, (name, evoked) in enumerate(responses.items()):
        expected = change(evoked.copy())
        units = np.abs(evoked.data).max(axis=1, keepdims=True)
        assert not np.allclose(expected.data / units, evoked.data / units)
        for each in (changed, stored):
            assert_allclose(each[name].data / units, expected.data / units, atol=1e-6)
            lags = slice(len(evoked.times))
            assert_allclose(
                each.quality.response[:, k, lags], each[name].data, atol=1e-15
            )
    assert_allclose(stored.quality.std, changed.quality.std, rtol=1e-6, atol=1e-20)
    means = changed.mean_amplitude(0.1, 0.2).set_index("response")["amplitude"]
    difference = stored.contrast("2-1").mean_amplitude(0.1, 0.2)
    assert_allclose(
        difference["amplitude"], means["2"].values - means["1"].values, atol=1e-15
    )
    assert difference["p_value"].notna().all()


@pytest.mark.parametrize("kind", ["plain", "few lags", "windows"])
def test_errors_are_those_of_a_fit_with_that_reference(kind):
    before = analyse(kind)
    after = before.copy().set_eeg_reference(["M1", "M2"])
    expected = analyse(kind, reference=["M1", "M2"])
    for found, right in [
        (after, expected),
        *[[x.contrast("2-1") for x in (after, expected)]],
    ]:
        noise = [x.quality.residual_noise() for x in (found, right)]
        assert_allclose(*noise, rtol=0.25)
    assert (before.quality.residual_noise() > 2 * after.quality.residual_noise())[
        :4
    ].all()
    assert_allclose(after.quality.std[4:], before.quality.std[4:], rtol=1e-5)


@pytest.mark.parametrize("kind", ["plain", "weighted", "sweeps"])
@pytest.mark.slow
def test_p_values_stay_calibrated(kind):
    with warnings.catch_warnings(action="ignore"):
        each = [CHANGES["both"](analyse(kind, seed, 0)) for seed in range(30)]
    whole = np.array([x.quality.p_value(0, 0.4)[[0, 1, 3]] for x in each])
    means = np.array(
        [x.mean_amplitude(0.1, 0.2)["p_value"][[0, 1, 3, 6, 7, 9]] for x in each]
    )
    assert np.mean(whole < 0.05) < 0.11 and 0.3 < np.median(whole) < 0.8
    assert 0.01 < np.mean(means < 0.05) < 0.11


@pytest.mark.parametrize("kind", ["plain", "few lags", "windows"])
def test_a_baseline_adds_exactly_its_own_error(kind):
    before = analyse(kind)
    times = before.quality.times
    step = np.eye(len(times))[[25]] - (times <= 0) / np.sum(times <= 0)
    expected = np.sqrt(before.quality.covariance_of(step)[..., 0, 0])
    assert_allclose(before.apply_baseline().quality.std[..., 25], expected, rtol=1e-6)


def test_mean_amplitude_is_the_t_test_of_sweeps():
    raw, events = record()
    epochs = mne.Epochs(raw, events[1:100:2], 1, -0.1, 0.4, picks="Cz")
    responses = skaep.average_epochs(epochs, noise="white", samples_per_decade=1e6)
    row = responses.mean_amplitude(0.1, 0.2).iloc[0]
    means = epochs.get_data()[:, 0, 20:31].mean(axis=1)
    expected = means.mean(), stats.sem(means), stats.ttest_1samp(means, 0).pvalue
    assert_allclose(row[["amplitude", "std", "p_value"]].tolist(), expected, rtol=1e-3)


def test_errors_that_cannot_follow_are_dropped_with_the_reason():
    responses = analyse("plain")
    responses.quality.errors = replace(responses.quality.errors, parts=None)
    with pytest.warns(
        skaep.SkaepWarning, match="lose their errors.*reference='average'"
    ):
        assert responses.set_eeg_reference().quality is None


def test_a_baseline_warns_of_the_ripple_of_a_large_offset():
    data = np.random.default_rng(0).normal(1e-2, 1e-6, (40, 1, 400))
    epochs = mne.EpochsArray(data, mne.create_info(1, 1000, "eeg"), tmin=-0.1)
    with pytest.warns(skaep.SkaepWarning, match="apply_baseline on the Epochs"):
        skaep.average_epochs(epochs).apply_baseline()
    assert not skaep.average_epochs(epochs.apply_baseline()).apply_baseline().warnings


@pytest.mark.parametrize("baseline", [(-200, 0), (0.2, 0.1), (None, -0.1), 0.1, "ab"])
def test_a_bad_baseline_is_refused_and_nothing_changes(baseline):
    responses = analyse("plain", assess=False)
    with pytest.raises(ValueError, match="baseline"):
        responses.apply_baseline(baseline)
    assert responses.model is not None


EDITS = {
    "reference": CHANGES["average"],
    "projector": lambda x: x.set_eeg_reference(projection=True, verbose="error"),
    "crop": lambda x: x.crop(0, 0.3),
    "shift": lambda x: x.shift_time(0.002),
    "bads": lambda x: x.info["bads"].append("Fz"),
    "montage": lambda x: x.set_montage("biosemi64", on_missing="ignore"),
}
USES = {
    "contrast": lambda x: x.contrast("2-1"),
    "waves": lambda x: x.waves("cortical"),
    "detection": lambda x: x.detection(),
    "mean": lambda x: x.mean_amplitude(0.1, 0.2),
    "coefficients": lambda x: x.coef_table(),
    "baseline": lambda x: x.apply_baseline(),
    "group": lambda x: skaep.grand_average([x, x]),
    "features": lambda x: skaep.AEPFeatures(picks="Cz").fit_transform([x]),
    "series": lambda x: skaep.LevelSeries(0.05, 0.3, picks="Cz").fit(x, [20, 40]),
}


@pytest.mark.parametrize(
    ("edit", "use"),
    [*((edit, "contrast") for edit in EDITS), *(("reference", use) for use in USES)],
)
def test_an_edit_that_is_ignored_is_warned_of(edit, use):
    responses = pickle.loads(pickle.dumps(analyse("plain")))
    EDITS[edit](responses["2"].copy())
    responses.contrast("2-1")
    EDITS[edit](responses["2"])
    with warnings.catch_warnings(record=True, action="always") as caught:
        USES[use](responses)
    assert any("'2' was changed in place" in str(x.message) for x in caught)
