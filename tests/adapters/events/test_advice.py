"""Each remedy in a message about events, followed as it is written."""

import re
import shlex

import mne
import numpy as np
import pytest
from click.testing import CliRunner
from wiring import (
    ALL,
    KINDS,
    advised,
    as_raw,
    by_kind,
    columns,
    heard,
    line,
    onsets,
    two_kinds,
)

import skaep
from skaep.cli import main

ONE = {"1": ALL}
EVENTS = np.c_[onsets(), 0 * KINDS, KINDS]
HELD = 256 * (np.arange(10_000) // 700 % 3 == 1)
SQUARE = (np.arange(10_000) // 50 % 2) * 4 + 1


def design(raw, **keywords):
    """Return the onsets of each response, or None, and the messages."""
    result, messages = heard(skaep.make_design, raw, **keywords)
    return result and columns(result), messages


@pytest.mark.parametrize(
    ("levels", "wrong", "keyword", "expected"),
    [
        (line([1] * 5), {"trigger_mask": 256}, "trigger_mask", ONE),
        (line([1, 1, 0, 0, 1, 1, 1]), {}, "min_duration", ONE),
        (line([1] * 20 + [0] * 15 + [1]), {}, "min_duration", ONE),
        (line([1] * 5) | HELD, {"event_id": 1}, "trigger_mask", ONE),
    ],
)
def test_a_keyword_with_its_value(levels, wrong, keyword, expected):
    raw = as_raw(STI=levels)
    _, (message,) = design(raw, **wrong)
    right = {keyword: advised(message, keyword)[-1 if keyword in wrong else 0]}
    assert design(raw, **wrong | right) == (expected, [])


def test_either_resting_level():
    raw = as_raw(STI=SQUARE)
    _, (message,) = design(raw)
    assert advised(message, "trigger_rest") == [0, 1]
    low, high = ([*range(first, 10_000, 100)] for first in (0, 50))
    assert design(raw, trigger_rest=0) == ({"1": low, "5": high}, [])
    assert design(raw, trigger_rest=1) == ({"5": high}, [])


@pytest.mark.parametrize(
    ("keyword", "value"),
    [
        ("min_duration", 2),
        ("min_duration", 0.5),
        ("min_duration", 0.02),
        ("delay", 0.9),
    ],
)
def test_a_number_in_place_of_a_wrong_one(keyword, value):
    raw = as_raw(STI=line([1] * 5))
    _, (message, *_) = design(raw, **{keyword: value})
    number = float(re.search(r"(?:write|try) ([\d.e-]*\d)", message)[1])
    shift = keyword == "delay"
    assert design(raw, **{keyword: number}) == ({"1": [*onsets() + shift]}, [])


def test_listing_the_levels_of_a_held_bit():
    raw = as_raw(STI=line([1] * 5) | HELD)
    assert "list its levels in event_id" in design(raw)[1][0]
    found, messages = design(raw, event_id=[1, 257])
    assert (sorted(found["1"] + found["257"]), messages) == (ALL, [])
    assert HELD[found["257"]].all()


def test_codes_that_two_channels_share():
    raw = as_raw(**dict(zip(("left", "right"), two_kinds((1, 1)), strict=True)))
    _, (message,) = design(raw, event_id=1)
    names = re.findall(r"'(\w+)'", message)
    assert design(raw, event_id=names) == (by_kind("left", "right"), [])
    assert design(raw, event_id=1, stim_channel="left") == (by_kind("1"), [])


def test_annotations_that_disagree_with_the_triggers():
    raw = as_raw(STI=sum(two_kinds((5, 7))))
    raw.set_annotations(mne.Annotations(onsets() / 1e3, 0, np.array([*"_ab"])[KINDS]))
    swapped = {"a": 7, "b": 5}
    _, (message,) = design(raw, event_id=swapped)
    (names,) = advised(message, "event_id")
    assert design(raw, event_id=names) == (by_kind("a", "b"), [])
    assert design(raw, event_id=swapped, stim_channel="STI") == (by_kind("b", "a"), [])


@pytest.mark.parametrize("n_marks", [10, 11])
def test_annotations_that_no_trigger_stands_for(n_marks):
    raw = as_raw(STI=line([1] * 5, at=np.array([100, 200])))
    raw.set_annotations(mne.Annotations(onsets()[:n_marks] / 1e3, 0, "tone"))
    found, messages = design(raw)
    assert (found, len(messages)) == ({"1": [100, 200]}, n_marks - 10)
    for (names,) in (advised(message, "event_id") for message in messages):
        assert design(raw, event_id=names) == ({"tone": ALL[:11]}, [])
    assert design(raw, stim_channel="STI") == (found, [])


def test_a_channel_that_is_not_typed_as_triggers():
    raw = as_raw(Erg1=line([1] * 5))
    raw.set_channel_types({"Erg1": "misc"}, on_unit_change="ignore")
    _, (message,) = design(raw)
    (name,) = re.findall(r"stim_channel, such as '(\w+)'", message)
    assert design(raw, stim_channel=name) == (ONE, [])
    raw.set_annotations(mne.Annotations([1], 0, "note"))
    assert "give stim_channel" in design(raw, trigger_mask=1)[1][0]
    assert design(raw, trigger_mask=1, stim_channel=name) == (ONE, [])


def test_events_that_were_found_before_resampling():
    raw = as_raw(STI=sum(two_kinds(width=10)))
    _, messages = design(raw.copy().resample(800), events=EVENTS)
    assert "raw.resample(sfreq, events=events)" in messages[0]
    raw, events = raw.resample(800, events=EVENTS)
    found, messages = design(raw, events=events)
    assert (sorted(found["1"] + found["2"]), messages) == ([*events[:, 0]], [])


def table(header, *cells):
    rows = [header, *(",".join(map(str, row)) for row in zip(*cells, strict=True))]
    return "\n".join(rows).encode("cp1251")


NAMES = np.array(["", "тон", "щелчок"])[KINDS]
# What an event file leaves in doubt, the keyword that settles it, and the answer.
FILES = [
    (table("time,trial_type", ALL, KINDS), "onset_unit", "ms"),
    (table("onset,trial_type", ALL, KINDS), "onset_unit", "ms"),
    (table("onset_ms,ear", ALL, KINDS), "event_column", "ear"),
    (
        table("onset_ms,trial_type,value", ALL, ["a"] * 80, KINDS),
        "event_column",
        "value",
    ),
    (table("onset_ms,trial_type", ALL, NAMES), "event_encoding", "cp1251"),
]


@pytest.mark.parametrize(("content", "keyword", "value"), FILES)
def test_an_event_file_is_advised_on_in_the_callers_words(
    tmp_path, content, keyword, value
):
    raw, path = as_raw(STI=line([0])), tmp_path / "events.csv"
    path.write_bytes(content)
    quick = {"tmax": 0.05, "method": "rslsd", "assess": False}
    assert re.search(
        rf"\b{keyword}\b", heard(skaep.deconvolve, raw, path, **quick)[1][0]
    )
    responses = skaep.deconvolve(raw, path, **quick, **{keyword: value})
    assert sorted(responses.summary["used"]) == sorted(np.bincount(KINDS)[1:])
    own = keyword.removeprefix("event_").removeprefix("onset_")
    assert keyword not in "".join(heard(skaep.read_events, path, 1000)[1])
    assert skaep.read_events(path, 1000, **{own: value})[0][:, 0].tolist() == ALL


def test_a_tables_channels_are_advised_on_in_the_callers_words(tmp_path):
    samples = as_raw(Trigger=line([1])).rename_channels({"Cz": "Stirn"}).to_data_frame()
    samples.to_csv(path := tmp_path / "a.csv", index=False)
    quick = {"tmax": 0.05, "method": "rslsd", "assess": False}
    (picks,) = advised(*heard(skaep.deconvolve, path, **quick)[1], "picks")
    assert skaep.deconvolve(path, picks=picks, **quick)["1"].nave == 80
    (channels,) = advised(*heard(skaep.read_recording, path)[1], "channels")
    assert skaep.read_recording(path, channels=channels).ch_names[0] == "Stirn"


@pytest.mark.parametrize(
    ("levels", "flags", "flag", "n_events"),
    [
        (line([1, 1, 0, 0, 1, 1, 1]), "", "--min-duration", 80),
        (line([1] * 5) | HELD, "--event-id 1", "--trigger-mask", 80),
        (SQUARE - 2, "", "--trigger-rest", 200),
    ],
)
def test_a_flag_with_its_value(tmp_path, levels, flags, flag, n_events):
    def run(more):
        quick = "--tmax 0.04 --method rslsd --no-assess --overwrite"
        paths = [str(tmp_path / "a_raw.fif"), "--out", str(tmp_path)]
        words = shlex.split(f"{quick} {flags} {more}")
        return CliRunner().invoke(main, ["deconvolve", *paths, *words]).stderr

    as_raw(STI=levels).save(tmp_path / "a_raw.fif")
    assert run(re.search(rf"{flag} [-\d.,]*\d", run(""))[0]) == ""
    saved = skaep.read_responses(next(tmp_path.glob("*.npz")))
    assert saved.summary["used"].sum() == n_events
