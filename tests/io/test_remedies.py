"""What reading and preparing a file tell the command's user, who has only flags."""

import re
import shlex
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from planted import SFREQ, make_raw, random_events

from skaep import Responses
from skaep.adapters.eeg import samples
from skaep.cli import main
from skaep.cli.deconvolve import deconvolve_command

EVENTS = random_events()
FLAGS = {flag for option in deconvolve_command.params for flag in option.opts}
PYTHON = r"\braw\.|\bmne\.|\bskaep\.|\b(event_id|polarity|column|unit|encoding|tm..)="


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    from matplotlib.figure import Figure

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Responses, "plot", lambda self: Figure((1, 1)))
    monkeypatch.setattr(Responses, "report", lambda self, path, **_: path.touch())
    save(make_raw(EVENTS))
    mne.write_events("a-eve.fif", EVENTS)
    Path("late.tsv").write_text("onset\tduration\ttrial_type\n100.5\t0\tlow\n")
    Path("table.csv").write_text("time,Cz\n0,3\n0.002,5\n0.004,4\n")
    Path("ihs.txt").write_text("Data Pnt:,Average(uV):\n1,0\n")
    soundfile.write("a.wav", np.sin(np.arange(8000)) / 2, 8000)


def save(raw):
    raw.save("a.fif", fmt="double", overwrite=True, verbose="error")


def complaint(arguments):
    """Run the command, and return its warnings and errors if they name only flags."""
    quick = "--tmin -0.05 --tmax 0.2 --method rslsd --no-assess --out out --overwrite"
    command = ["deconvolve", *shlex.split(f"{arguments} {quick}")]
    text = CliRunner().invoke(main, command, catch_exceptions=False).stderr
    assert not re.search(PYTHON, text)
    assert set(re.findall(r"--[a-z-]+", text)) <= FLAGS
    return text


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("a.fif --events a-eve.fif --stim-channel Cz", "--events or --stim-channel"),
        ("a.fif --events a-eve.fif --onset-unit ms", "--onset-unit ms is for tables"),
        ("a.fif --events a-eve.fif --event-column x", "--event-column x is for tables"),
        ("a.fif --events a-eve.fif --event-encoding x", "--event-encoding x is for"),
        ("a.fif --events late.tsv --event-encoding x", "encoding 'x' is unknown"),
        ("a.fif --events late.tsv", "count from its start"),
        (
            "a.fif --events late.tsv --sound low=a.wav",
            "events belong to this recording",
        ),
        ("a.fif --polarity 1,2", "--event-id click=1,2 --polarity 1,2"),
        ("table.csv --unit counts", "--unit must be"),
        ("ihs.txt", "skaep audiogram"),
        ("a.fif --covariate level", "--covariate level names columns"),
        ("a.fif --tmin 1=0.3", "--tmax 0.2 is before --tmin 0.3"),
    ],
)
def test_messages_name_the_commands_flags(arguments, expected):
    assert expected in complaint(arguments)


def test_a_polarity_for_other_events():
    events = EVENTS.copy()
    events[::3, 2] = 3
    save(make_raw(events))
    text = complaint("a.fif --event-id 3 --polarity 1,2")
    assert "--polarity concerns no event in --event-id" in text


def test_both_remedies_for_nan_work():
    raw = make_raw(EVENTS)
    raw[0, 1000] = np.nan
    save(raw)
    assert re.search("NaN.*at 5.000 s.*--channels.*--events", complaint("a.fif"))
    Path("bad.tsv").write_text("onset\tduration\ttrial_type\n4.9\t0.2\tBAD_nan\n")
    assert complaint("a.fif --events bad.tsv") == ""
    assert complaint("a.fif --channels Fz,Pz") == ""


def test_the_remedy_for_a_wrong_unit_suits_the_format():
    raw = make_raw(EVENTS).apply_function(lambda x: 1e4 * x, picks="eeg")
    save(raw)
    assert re.search(
        "too large. Export it again, multiplied by 1e-3", complaint("a.fif")
    )
    raw.to_data_frame(scalings={"eeg": 1}).to_csv("a.csv", index=False)
    assert "--unit mV" in complaint("a.csv --unit V")
    assert complaint("a.csv --unit mV") == ""


def test_a_projector_that_leaves_nothing():
    save(make_raw(EVENTS).set_eeg_reference(projection=True))
    assert "more channels, with --channels" in complaint("a.fif --channels Cz")


def test_slower_channels_too_long_to_hold(monkeypatch):
    data = make_raw(EVENTS).get_data("Cz")[0]
    signals = [edfio.EdfSignal(data[::k], SFREQ / k, label=f"C{k}") for k in (1, 2)]
    edfio.Edf(signals).write("a.edf")
    monkeypatch.setattr(samples, "MAX_VALUES", 100)
    assert "fewer channels, with --channels" in complaint("a.edf --events a-eve.fif")
