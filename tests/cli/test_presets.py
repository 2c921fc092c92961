"""From a clinic's file to its waves, with one command."""

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import skaep
from skaep.adapters.presets import PRESETS
from skaep.cli import main

SFREQ, SECONDS = 16384, 15
WAVES = {"I": (0.0016, 0.3e-6), "III": (0.0037, 0.35e-6), "V": (0.0057, 0.6e-6)}
CLINIC = "--preset abr --channels Cz --reference M1,M2 --blank 0,0.0004"


def write_clinic_file(path, intervals):
    """Write unreferenced channels with offsets, hum, an artefact and a button's bit."""
    rng = np.random.default_rng(0)
    times, lags = np.arange(SFREQ * SECONDS) / SFREQ, np.arange(160)
    onsets = np.rint(np.cumsum(rng.uniform(*intervals, 2000)) * SFREQ).astype(int)
    onsets = onsets[onsets < len(times) - 200]
    eeg = rng.normal(0, 1e-6, (3, len(times))) + np.array([[0.012], [-0.007], [0.02]])
    eeg += np.outer([1, 0.99, 0.98], 3e-4 * np.sin(2 * np.pi * 50 * times))
    wave = sum(
        a * np.exp(-(((lags / SFREQ - t) / 4e-4) ** 2)) for t, a in WAVES.values()
    )
    wave[1:4] += 3e-5
    status = 2**20 + 256 * (times % 1 < 0.3)
    for onset in onsets:
        eeg[0, onset + lags] += wave
        status[onset : onset + 16] += 1
    full = (-(2**23), 2**23 - 1)
    signals = [
        edfio.BdfSignal(1e6 * data, SFREQ, label=name, physical_dimension="uV")
        for name, data in zip(["Cz", "M1", "M2"], eeg, strict=True)
    ]
    line = edfio.BdfSignal(
        1.0 * status, SFREQ, label="Status", physical_range=full, digital_range=full
    )
    edfio.Bdf([*signals, line]).write(path)


def run(arguments):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert (result.exit_code, result.stderr) == (0, "")
    return result.stdout


@pytest.fixture(autouse=True)
def _in_a_folder_without_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(skaep.Responses, "plot", lambda self: Figure((1, 1)))
    monkeypatch.setattr(skaep.Responses, "report", lambda self, path, **_: path.touch())


@pytest.mark.parametrize(
    ("intervals", "window"),
    [((0.02, 0.03), "-0.005 --tmax 0.015"), ((1 / 77.3,) * 2, "-0.0006 --tmax 0.0114")],
    ids=["jittered", "unjittered"],
)
def test_a_clinics_file(intervals, window):
    write_clinic_file("a.bdf", intervals)
    text = run(
        f"deconvolve a.bdf {CLINIC} --trigger-mask 0xFF --min-duration 5e-4 --out o"
    )
    assert f"Preset abr: --tmin {window} --l-freq 100" in text
    waves = pd.read_csv("o/waves.csv").set_index("wave")
    for name, (latency, _) in WAVES.items():
        assert waves.loc[name, "latency"] == pytest.approx(latency, abs=1.5e-4)
    detection = pd.read_csv("o/detection.csv")
    assert list(waves)[:2] == list(detection)[:2] == ["channel", "response"]
    assert detection["p_value"].max() < 1e-6
    assert skaep.read_responses("o/responses.npz").settings["preset"] == "abr"


def test_options_hold_even_at_their_default_values():
    write_clinic_file("a.bdf", (0.02, 0.03))
    given = "--tmin 0 --noise white --h-freq 1500 --trigger-mask 255"
    text = run(f"batch a.bdf {CLINIC} {given} --out t.csv")
    assert (
        "Preset abr: --tmin 0.0 --tmax 0.015 --l-freq 100.0 --h-freq 1500.0 "
        "--noise white --no-fit-intercept\n"
    ) in text


def test_the_command_offers_every_preset():
    (option,) = [p for p in main.commands["batch"].params if p.name == "preset"]
    assert list(option.type.choices) == list(PRESETS)


def chosen(preset, sfreq, onsets, codes=1, **keywords):
    rows = np.rint(np.asarray(onsets) * sfreq).astype(int)
    eeg = np.random.default_rng(0).normal(0, 1e-5, (1, rows[-1] + sfreq))
    raw = mne.io.RawArray(eeg, mne.create_info(1, sfreq, "eeg"))
    events = np.c_[rows, 0 * rows, 0 * rows + codes]
    keywords = {"assess": False, "noise": "white", **keywords}
    return skaep.deconvolve(raw, events, preset=preset, **keywords).settings


def test_presets_fit_the_sampling_rate():
    onsets = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.1, 100))
    assert "h_freq" not in chosen("abr", 5000, onsets)
    assert chosen("mlr", 1000, onsets)["h_freq"] == 300
    assert chosen("mlr", 1000, onsets, l_freq=None)["fit_intercept"]
    with pytest.raises(ValueError, match=r"2000 Hz or more.*500 Hz"):
        chosen("abr", 500, onsets)
    with pytest.raises(ValueError, match="'abr', 'mlr'"):
        chosen("asr", 500, onsets)


def test_presets_fit_an_unjittered_train():
    onsets = 0.5 * np.arange(1, 81)
    oddball = chosen("cortical", 250, onsets, 1 + (np.arange(80) % 7 == 0))
    assert 0.45 < oddball["tmax"] - oddball["tmin"] < 0.5
    assert chosen("cortical", 250, onsets, tmin=-0.1)["tmax"] == 0.39
    assert chosen("cortical", 250, onsets, tmax=0.4)["tmin"] == -0.09
    with pytest.warns(skaep.RecordingWarning, match="every 25 ms with no jitter"):
        chosen("mlr", 1000, 0.025 * np.arange(1, 300))


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ("--out .", "pass --overwrite to"),
        ("--out new --channels cz", "--channels cz"),
        ("--out new --alpha -1", "--alpha"),
        ("--out new --method irsa --noise adaptive", "--method subspace"),
    ],
)
def test_errors_name_flags(tmp_path, given, named):
    skaep.simulate.recording(5, 250, random_state=0).to_raw().save("a_raw.fif")
    (tmp_path / "waves.csv").touch()
    result = CliRunner().invoke(main, f"deconvolve a_raw.fif {given}")
    assert result.exit_code and named in result.stderr and "=" not in result.stderr
