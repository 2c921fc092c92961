"""Steady-state and frequency-following responses, through every entry point."""

import json
import pickle
import runpy
import shlex
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import signal

import skaep
from skaep.cli import main

SFREQ = 500
TIMES = np.arange(501) / SFREQ
ONSET = -3e-6 * np.exp(-(((TIMES - 0.1) / 0.03) ** 2))


def tone(frequency, size=1e-6, phase=0.7):
    gate = np.clip(np.minimum(TIMES, 0.9 - TIMES) / 0.1, 0, 1)
    return size * gate * np.cos(2 * np.pi * frequency * TIMES + phase)


def record(responses, isi=(0.2, 0.6), noise=3e-6, seconds=80, seed=0, n_channels=1):
    """Return overlapping responses in coloured noise with hum, and their events."""
    rng, n_times = np.random.default_rng(seed), seconds * SFREQ
    onsets = np.cumsum(np.rint(SFREQ * rng.uniform(*isi, int(seconds / isi[0]))))
    onsets = onsets[onsets < n_times - len(TIMES)].astype(int)
    codes = rng.integers(len(responses), size=len(onsets))
    eeg = signal.lfilter([noise], [1, -0.8], rng.normal(size=(n_channels, n_times)))
    eeg += 3 * noise * np.sin(2 * np.pi * 50.3 * np.arange(n_times) / SFREQ)
    for onset, code in zip(onsets, codes, strict=True):
        eeg[:, onset : onset + len(TIMES)] += responses[code]
    info = mne.create_info(n_channels, SFREQ, "eeg")
    events = np.c_[onsets, 0 * onsets, codes + 1]
    return mne.io.RawArray(eeg, info, verbose="error"), events


def sweeps(response, n_sweeps=60, seed=0):
    noise = np.random.default_rng(seed).normal(0, 3e-6, (n_sweeps, 1, len(TIMES)))
    info = mne.create_info(["Cz"], SFREQ, "eeg")
    return mne.EpochsArray(response + noise, info, verbose="error")


def assert_tone(row, size=1e-6, phase=0.7):
    error = abs(row.amplitude * np.exp(1j * row.phase) - size * np.exp(1j * phase))
    assert error < 4 * row.amplitude_std < 0.4 * size
    assert row.p_value < 1e-6


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": "adaptive"},
        {"preset": "cortical", "tmax": 1},
        {"method": "rslsd"},
        {"method": "rslsd", "noise": "adaptive"},
        {"method": "irsa"},
        {"tmax": {"1": 1, "2": 1.1}},
    ],
    ids=str,
)
def test_one_fit_gives_the_onset_and_the_steady_state(options, tmp_path):
    raw, events = record([ONSET + tone(40), ONSET + tone(87)])
    responses = skaep.deconvolve(raw, events, frequencies=[40, 87], **options)
    responses.save(tmp_path / "a.npz")
    table = responses.spectrum(0.2, 0.8)
    for again in (
        skaep.read_responses(tmp_path / "a.npz"),
        pickle.loads(pickle.dumps(responses)),
    ):
        pd.testing.assert_frame_equal(again.spectrum(0.2, 0.8), table)
    own, crossed = table.iloc[[0, 3]], table.iloc[[1, 2]]
    assert own["frequency"].tolist() == [40, 87]
    for row in own.itertuples():
        assert_tone(row)
    assert (crossed["p_value"] > 0.001).all()
    assert (responses.quality.p_value(0.3, 0.8) < 1e-6).all()
    n1 = responses.mean_amplitude(0.08, 0.12)
    assert_allclose(n1["amplitude"], ONSET[40:61].mean(), atol=1e-6)
    difference = responses.contrast("1-2").spectrum(0.2, 0.8)
    assert_tone(difference.iloc[0])
    assert_tone(difference.iloc[1], phase=0.7 - np.pi)


def test_hum_in_free_lags_does_not_leak_into_a_tone():
    raw, events = record([0 * ONSET], isi=(1.1, 1.3), noise=1e-6, seconds=40)
    raw.apply_function(lambda x: x + 1e-4 * np.sin(2 * np.pi * 230.1 * raw.times))
    responses = skaep.deconvolve(raw, events, tmax=1.5, method="rslsd", frequencies=180)
    assert np.abs(responses["1"].data).max() > 5e-6
    assert responses.spectrum(0.4, 0.73)["p_value"][0] > 0.01


def test_the_spectrum_is_least_squares_on_the_waveform():
    raw, events = record([ONSET + tone(40) + tone(43, 5e-6)])
    responses = skaep.deconvolve(raw, events, frequencies=[40, 43], assess=False)
    evoked = responses["1"].copy().crop(0.2, 0.75)
    angles = 2 * np.pi * np.outer(evoked.times, [40, 43])
    model = np.c_[np.cos(angles), -np.sin(angles), np.vander(evoked.times, 2)]
    weights = np.linalg.lstsq(model, evoked.data[0])[0]
    table = responses.spectrum(0.2, 0.75)
    found = table["amplitude"] * np.exp(1j * table["phase"])
    assert_allclose(found, weights[:2] + 1j * weights[2:4], rtol=1e-8)
    assert table[["amplitude_std", "p_value"]].isna().all(axis=None)


@pytest.mark.parametrize("noise", ["white", "colored", "adaptive"])
def test_an_endless_tone_with_a_trigger_every_second(noise):
    raw, events = record([0 * ONSET], isi=(1, 1))
    raw.apply_function(lambda x: x + 1e-6 * np.cos(2 * np.pi * 40 * raw.times + 0.7))
    responses = skaep.deconvolve(raw, events, tmax=0.99, noise=noise, frequencies=40)
    assert_tone(responses.spectrum().iloc[0])


def test_weights_leave_no_notch_at_a_tone_that_varies():
    raw, events = record([tone(40, 1e-5), tone(40, 2e-6)], isi=(1.1, 1.3), seconds=150)
    events[:, 2] = 1
    responses = skaep.deconvolve(raw, events, noise="adaptive", frequencies=[40])
    notches = responses.model.result_.weighted.model.notches()
    assert len(notches) and np.abs(notches - 50).max() < 3
    plain = skaep.deconvolve(raw, events, frequencies=[40])
    sizes = [x.spectrum(0.2, 0.8)["amplitude"] for x in (responses, plain)]
    assert_allclose(*sizes, rtol=0.1)


@pytest.mark.parametrize(
    "model",
    [skaep.SubspaceConstrainedLS, skaep.IRSARegressor, skaep.SplitIRSARegressor],
)
def test_any_regressor_takes_the_basis(model):
    truth = 1e-6 * np.cos(2 * np.pi * 40 * TIMES)
    raw, events = record([truth], noise=0, seconds=30)
    X = np.zeros((raw.n_times, 1))
    X[events[:, 0]] = 1
    basis = skaep.LinLogRRCBasis(frequencies=[40])
    fitted = model(0, 1, SFREQ, basis=basis).fit(X, raw.get_data().T)
    assert np.abs(fitted.response_ - truth).max() < 1e-9


@pytest.mark.parametrize("noise", ["white", "colored", "adaptive", "shared", "sweeps"])
@pytest.mark.parametrize("frequency", [37.5, 100])
def test_a_tone_that_is_not_fitted_is_named(noise, frequency):
    def analyse(**options):
        if noise == "sweeps":
            return skaep.average_epochs(sweeps(tone(frequency)), **options)
        raw, events = record([ONSET + tone(frequency, 2e-6)], isi=(1.1, 1.3))
        return skaep.deconvolve(raw, events, noise=noise, **options)

    with pytest.warns(skaep.MisfitWarning, match="sustained response at") as caught:
        responses = analyse()
    (named,) = json.loads(str(caught[0].message).split("frequencies=")[1].split(",")[0])
    assert named == pytest.approx(frequency, abs=0.5)
    with pytest.raises(ValueError, match=f"does not hold {frequency:g} Hz"):
        responses.spectrum(0.4, 0.8, [frequency])
    assert analyse(frequencies=[named]).spectrum(0.2, 0.8)["p_value"][0] < 1e-6


def test_sweeps_get_the_error_of_their_own_scatter():
    epochs = sweeps(tone(40))
    row = (
        skaep.average_epochs(epochs, noise="white", frequencies=[40])
        .spectrum(0.2, 0.798)
        .iloc[0]
    )
    each = 2 * np.mean(
        (epochs.get_data()[:, 0] * np.exp(-2j * np.pi * 40 * TIMES))[:, 100:400], axis=1
    )
    radial = (each * np.exp(-1j * row.phase)).real
    assert row.amplitude == pytest.approx(abs(each.mean()), rel=0.01)
    assert row.amplitude_std == pytest.approx(radial.std(ddof=1) / 60**0.5, rel=0.1)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"frequencies": [0.04]}, ValueError, "0.04 cycles"),
        ({"frequencies": [0]}, ValueError, "positive numbers"),
        ({"frequencies": [250], "method": "rslsd"}, ValueError, "cannot hold 250 Hz"),
        ({"spectrum_window": (0.2, 0.8)}, ValueError, "needs frequencies"),
        ({"frequencies": 40, "spectrum_window": (1, 0)}, ValueError, "end of spectrum"),
        (
            {"frequencies": 40, "spectrum_window": (200, 800)},
            ValueError,
            "holds 0 cycles",
        ),
        ({"frequencies": 40, "h_freq": 30}, skaep.RecordingWarning, "shrinks or rem"),
    ],
)
def test_what_cannot_show_a_tone_is_refused(options, kind, message):
    with pytest.raises(kind, match=message):
        skaep.deconvolve(*record([ONSET], seconds=10), **options)


def test_features_have_columns_for_each_tone():
    raw, events = record([tone(40)], n_channels=2)
    options = {"frequencies": [40, 80], "spectrum_window": (0.2, 0.8)}
    features = skaep.AEPFeatures(std=True, p_values=True, **options)
    row = features.set_output(transform="pandas").fit_transform([(raw, events)]).iloc[0]
    for own in skaep.deconvolve(raw, events, **options).spectrum().itertuples():
        for measure in ("amplitude", "phase", "amplitude_std", "p_value"):
            name = f"{own.channel}/1/{own.frequency:g}Hz_{measure}"
            assert row[name] == pytest.approx(getattr(own, measure), rel=1e-6, abs=0)
    epochs = sweeps(tone(40))
    rows = [
        epochs,
        epochs.average(),
        epochs.copy().crop(0, 0.998).resample(400, npad=0),
    ]
    features = skaep.AEPFeatures(tmax=0.95, **options).set_output(transform="pandas")
    table = features.fit_transform(rows)
    assert_allclose(table["Cz/1/40Hz_amplitude"], 1e-6, rtol=0.1)
    assert_allclose(table["Cz/1/40Hz_phase"], 0.7, atol=0.1)
    waveforms = features.inverse_transform(table)[:, 0, 0, 100:300]
    assert (
        np.std(waveforms - np.interp(features.times_, TIMES, tone(40))[100:300]) < 3e-7
    )


def test_the_command_writes_the_spectrum_and_contrasts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw, events = record([tone(40), 0 * ONSET], seconds=40)
    raw.save("a_raw.fif")
    mne.write_events("a-eve.fif", events)

    def run(options):
        line = "deconvolve a_raw.fif --events a-eve.fif --event-id on-1=1,off=2 --out o"
        return CliRunner().invoke(main, shlex.split(f"{line} {options}"))

    tones = "--frequencies 40,80 --spectrum-window 0.2,0.8"
    with monkeypatch.context() as patch:  # the refusal must not wait for a fit
        patch.delattr("skaep.workflows.analysis.Analysis.fit")
        assert "is no such difference" in run(f"{tones} --contrast on-off").output
    assert run(f"{tones} --contrast on-1-off").exit_code == 0
    table = pd.read_csv("o/spectrum.csv").query("frequency == 40").set_index("response")
    assert table.index.tolist() == ["on-1", "off", "on-1 - off"]
    assert_allclose(table["amplitude"], [1e-6, 0, 1e-6], atol=2e-7)
    assert "on-1 - off" in set(pd.read_csv("o/detection.csv")["response"])
    on, off, difference = mne.read_evokeds("o/responses-ave.fif", verbose="error")
    assert_allclose(difference.data, on.data - off.data, atol=1e-11)
    page = (tmp_path / "o/report.html").read_text("utf-8")
    assert "<h2>Spectrum</h2>" in page and "on-1 - off&#x27;: Spectrum" in page
    assert run("--no-assess --overwrite").exit_code == 0
    assert pd.read_csv("o/spectrum.csv").empty


LEVELS, SIZES = [0, 20, 40, 60], [0, 0, 4e-7, 1e-6]


@pytest.mark.parametrize("form", ["responses", "sweeps", "averages", "repeats"])
def test_a_level_series_finds_the_threshold_of_a_tone(form):
    data = [sweeps(ONSET + tone(40, x), seed=k) for k, x in enumerate(SIZES)]
    series = skaep.LevelSeries(0.2, 0.8, frequencies=[40])
    if form == "responses":  # whose own frequencies serve
        raw, events = record(
            [(1 + 2e6 * x) * ONSET + tone(40, x) for x in SIZES], seconds=200
        )
        data = skaep.deconvolve(raw, events, frequencies=[40])
        series = skaep.LevelSeries(0.2, 0.8)
        onset = skaep.LevelSeries(0.05, 0.2, frequencies=[])
        onset.fit([data] * 3, LEVELS[1:], response=["2", "3", "4"])
        assert onset.status_ == "below" and onset.spectrum_ is None
    elif form == "averages":
        data = [epochs.average() for epochs in data]
    elif form == "repeats":
        data = [[epochs[:30], epochs[30:].average()] for epochs in data]
    series.fit(data, LEVELS)
    assert series.present_.tolist() == [False, False, True, True]
    assert 20 < series.threshold_ <= 40
    assert_tone(series.spectrum_.iloc[-1])
    pyplot.close(figure := series.plot())
    assert figure.axes[0].get_title("left").startswith("Threshold")


def test_bare_averages_get_the_f_test():
    p_values = [
        skaep.LevelSeries(0.2, 0.8, frequencies=[40], significance=1e-9)
        .fit([sweeps(ONSET, 1, 10 * k + n).average() for n in range(10)], range(10))
        .p_values_
        for k in range(20)
    ]
    assert 0.02 < np.mean(np.less(p_values, 0.05)) < 0.09


def test_a_level_series_refuses_a_tone_that_was_not_fitted():
    responses = skaep.deconvolve(*record([ONSET, ONSET], seconds=30))
    with pytest.raises(ValueError, match=r"again with frequencies=\[40.0\]"):
        skaep.LevelSeries(0.4, 0.8, frequencies=[40]).fit(responses, [20, 40])


@pytest.fixture(scope="module")
def benchmark():
    folder = Path(__file__).parents[2] / "examples" / "benchmarks"
    return runpy.run_path(str(folder / "steady_state.py"))


@pytest.fixture(scope="module")
def headband(benchmark, data_dir):
    return benchmark["timed_runs"](data_dir)


@pytest.mark.parametrize("options", [{}, {"noise": "shared"}, None], ids=str)
def test_real_steady_state_responses(benchmark, headband, options):
    table = pd.concat([benchmark["own_tones"](run, options) for run in headband])
    assert len(table) == 12 and (table["p_value"] < 0.001).all()
    assert_allclose(table["ratio"], 1, atol=0.1)


def test_real_weighted_fits_name_the_frequencies(headband):
    raws, events = map(list, zip(*headband, strict=True))
    with warnings.catch_warnings(action="ignore"):
        found = skaep.deconvolve(raws, events, None, -0.1, 3.2, noise="adaptive")
    (remedy,) = [x.remedy for x in found.warnings if "sustained" in x]
    named = json.loads(remedy.split("frequencies=")[1].partition("]")[0] + "]")
    assert_allclose(named, [40, 45], atol=0.11)
