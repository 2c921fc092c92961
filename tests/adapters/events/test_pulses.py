"""Stimulus channels as real wiring leaves them. Any warning not expected fails."""

import mne
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from wiring import (
    ALL,
    KINDS,
    SECONDS,
    advised,
    as_raw,
    by_kind,
    found,
    heard,
    line,
    onsets,
    two_kinds,
)

from skaep import RecordingWarning, make_design


@given(
    st.lists(st.tuples(st.sampled_from([1, 2, 4]), st.integers(0, 3)), min_size=1),
    st.integers(1, 4),
    st.integers(1, 9),
)
def test_pulses_equal_mnes_most_careful_search(monkeypatch, pulses, width, block):
    monkeypatch.setattr("skaep.adapters.eeg.samples.BLOCK_VALUES", block)
    levels = [x for code, gap in pulses for x in [code] * width + [0] * gap]
    raw = mne.io.RawArray(
        [[0] * 9 + levels + [0] * 9], mne.create_info(["STI"], 100.0, "stim"), 7
    )
    events = mne.find_events(raw, consecutive=True, shortest_event=1, verbose="error")
    expected = {str(c): events[events[:, 2] == c, 0].tolist() for c in events[:, 2]}
    assert found(raw, min_duration=0) == expected


@pytest.mark.parametrize(
    ("levels", "name", "labels"),
    [
        ([2**16, 2**16 + 1, 2**16, 0, 2, 0], "Status", ["1", "2"]),
        (0xFF00 + np.array([0, 1, 0, 0, 2, 0]), "Status", ["65281", "65282"]),
        ([0, 2**16, 0, np.nan, 0.9999, 0], "STI", ["65536", "1"]),
        ([np.nan, 1, np.nan, np.nan, -2, np.nan], "STI", ["1", "2"]),
    ],
)
def test_status_bits_and_empty_cells(levels, name, labels):
    assert found(as_raw(100, **{name: levels})) == {labels[0]: [1], labels[1]: [4]}


@pytest.mark.parametrize("width", [1, 2, 10, 40, 55])
@pytest.mark.parametrize(
    ("rest", "level", "label"),
    [
        (0, 1, "1"),
        (1, 0, "1"),
        (255, 0, "255"),
        (255, 254, "254"),
        (255, 3, "3"),
        (4, 5, "5"),
        (256, 0, "256"),
        (0xFF00, 0xFE00, "65024"),
    ],
)
def test_a_pulse_is_timed_where_it_leaves_rest(rest, level, label, width):
    assert found(line([level] * width, rest=rest)) == {label: ALL}


@pytest.mark.parametrize("invert", [False, True])
def test_a_gate_that_is_on_most_of_the_time(invert):
    at = 300 + np.cumsum(np.random.default_rng(2).integers(105, 120, 80))
    gate = line([1] * 100, at=at)
    assert found(1 - gate if invert else gate) == {"1": at.tolist()}


def test_sounds_of_any_length_with_a_fixed_silence():
    gate = np.zeros(SECONDS * 1000)
    for start, stop in zip(ALL, [*ALL[1:], ALL[-1] + 99], strict=True):
        gate[start : stop - 15] = 1
    events, (message,) = heard(found, gate)
    low, high = advised(message, "trigger_rest")
    assert events == found(gate, trigger_rest=low) == {"1": ALL}
    ends = np.flatnonzero(np.diff(gate) < 0) + 1
    assert found(gate, trigger_rest=high) == {"1": ends[:-1].tolist()}


@pytest.mark.parametrize("clear", [0, 1, 2])
def test_codes_that_are_held_until_the_next(clear):
    codes = 1 + (np.arange(80) % 16 == 5) if clear else 1 + np.arange(80) % 2
    levels = np.zeros(SECONDS * 1000)
    for at, code in zip(ALL, codes, strict=True):
        levels[at - clear : at], levels[at:] = 0, code
    assert found(levels) == {str(c): onsets()[codes == c].tolist() for c in (1, 2)}


@pytest.mark.parametrize(("level", "label"), [(254, "254"), (0, "255")])
@pytest.mark.parametrize("blank", [0, np.nan])
def test_spans_in_which_high_lines_were_not_recorded(level, label, blank):
    levels = line([level] * 3, rest=255).astype(float)
    levels[:300] = levels[ALL[20] - 9 : ALL[40] - 9] = levels[-200:] = blank
    assert found(levels) == {label: ALL[:20] + ALL[40:]}


def test_a_skip_as_short_as_a_pulse_is_known_by_its_annotation():
    levels = line([254] * 20, rest=255)
    levels[ALL[9] + 30 : ALL[9] + 50] = 0
    marks = mne.Annotations([(ALL[9] + 30) / 1000], [0.02], ["BAD_ACQ_SKIP"])
    assert found(as_raw(STI=levels).set_annotations(marks)) == {"254": ALL}


def test_joined_files_with_different_wiring():
    parts = [as_raw(STI=line([1] * 5)), as_raw(STI=line([1] * 5, rest=255))]
    assert found(mne.concatenate_raws(parts)) == {"1": ALL + [x + 10_000 for x in ALL]}


@pytest.mark.parametrize("rest", [0, 255])
@pytest.mark.parametrize(
    ("sfreq", "shape"),
    [
        (250, [1, 3, 3, 3, 2]),
        (1000, [1] * 3 + [3] * 10 + [2] * 3),
        (16_384, [2] * 8 + [3] * 80),
        (20_000, [1, 1, 3, 3] + [7] * 20 + [6, 4]),
        (5000, [3, 3, 3, 0] + [3] * 16),
        (5000, [3, 0, 3, 0] + [3] * 16 + [0, 3]),
        (5000, [1, 0, 2] + [3] * 16),
    ],
)
def test_an_edge_that_settles_or_bounces_is_one_event(sfreq, shape, rest):
    raw = as_raw(sfreq, STI=line(shape, sfreq) ^ rest)
    assert found(raw) == {str(max(shape) ^ rest): onsets(sfreq).tolist()}


def test_a_short_rest_between_two_codes_is_no_edge():
    expected = {"1": ALL, "2": [at + 12 for at in ALL]}
    assert found(line([1] * 10 + [0] * 2 + [2] * 10)) == expected


@pytest.mark.parametrize(
    ("shape", "message", "minimum"),
    [
        (
            [1, 1, 1, 0, 0, 0, 0, 0, 0, 0] * 10,
            "repeat their code within 1.4 ms",
            0.0015,
        ),
        ([1] * 50 + [0] * 2 + [1] * 50, "repeat their code", 0.0005),
        ([2, 2] + [1] * 40, "last at most 0.4 ms", 0.0005),
        ([1] * 40 + [0] * 100 + [1], "look like glitches", 0.0003),
    ],
)
def test_doubtful_pulses_get_a_remedy_that_works(shape, message, minimum):
    raw = as_raw(5000, STI=line(shape, 5000))
    with pytest.warns(RecordingWarning, match=f"{message}.*min_duration={minimum}"):
        literal = found(raw)
    assert found(raw, min_duration=0) == literal
    assert found(raw, min_duration=minimum) == {"1": onsets(5000).tolist()}


@pytest.mark.parametrize("steps", ["random", "mls", "steady"])
def test_fast_stimuli_are_not_taken_for_bounce(steps):
    rng = np.random.default_rng(3)
    gaps = {
        "random": 3 + rng.exponential(120, 600).astype(int),
        "mls": 10 * rng.geometric(0.5, 2000),
        "steady": np.where(np.arange(2000) % 500 == 0, 5000, 30),
    }[steps]
    at = np.cumsum(gaps)
    raw = as_raw(10_000, STI=line([1, 1], 10_000, at))
    assert (
        found(raw) == found(raw, events=np.c_[at, 0 * at, 0 * at + 1]) == {"1": [*at]}
    )


def test_repeats_among_listed_events():
    at = np.sort(np.r_[ALL, onsets()[::3] + 2])
    raw, events = as_raw(STI=line([0])), np.c_[at, 0 * at, 0 * at + 1]
    with pytest.warns(RecordingWarning, match="27 events follow another") as seen:
        found(raw, events=events)
    assert seen[0].message.responses == ("1",)
    assert found(raw, events=events, min_duration=0) == {"1": at.tolist()}


def with_button(bit, rest=0, width=10):
    button = np.zeros(SECONDS * 1000, int)
    for first, last in zip(ALL[5::15], ALL[7::15], strict=True):
        button[first + 30 : last + 30] = bit
    return (line([1] * width) | button) ^ rest


@pytest.mark.parametrize(
    ("bit", "rest"),
    [(256, 0), (128, 0), (256, 0xFF00), (2, 0), (-(2**15), 0), (-128, 0)],
)
@pytest.mark.parametrize("chosen", [False, True])
def test_a_held_bit_loses_nothing(bit, rest, chosen):
    levels, code = with_button(bit, rest), 1 ^ rest
    events, (message,) = heard(found, levels, code if chosen else None)
    presses = [at + 30 for at in ALL[5::15]]
    assert events == {str(code): ALL, str(abs(bit ^ rest)): presses}
    (masks,) = advised(message, "trigger_mask")
    assert found(levels, mask=masks) == {"1": ALL, str(abs(bit)): presses}
    assert found(levels, mask=masks[0]) == {"1": ALL}
    apart = found(levels, [code, abs(code ^ bit)])
    assert apart[str(abs(code ^ bit))] == sorted(ALL[6::15] + ALL[7::15])


def test_a_status_bit_that_is_sent_with_a_code():
    levels = sum(two_kinds())
    levels[ALL[40] :] += 1024
    assert heard(found, levels)[0] == {**by_kind("1", "2"), "1024": [ALL[40]]}


@pytest.mark.parametrize("bit", [256, -(2**15)])
def test_a_bit_that_is_held_throughout(bit):
    assert found(sum(two_kinds()) | bit, [1, 2]) == by_kind("1", "2")


@pytest.mark.parametrize(
    ("rest", "levels", "event_id", "labels"),
    [
        (-1, (1, 2), None, ("1", "2")),
        (-1, (0, 1), None, ("-1", "1")),
        (0, (1, -1), None, ("1", "-1")),
        (0, (1, -1), 1, ("1", "-1")),
        (0, (-1, -2), None, ("1", "2")),
        (0, (-1, -2), [1, 2], ("1", "2")),
        (0, (-1, -2), [-1, -2], ("-1", "-2")),
        (-5, (-4, 5), None, ("4", "5")),
    ],
)
def test_signs(rest, levels, event_id, labels):
    pulses = rest + sum(two_kinds(np.subtract(levels, rest)))
    assert found(pulses, event_id) == by_kind(*labels)


def test_opposite_signs_stay_apart_under_a_mask_and_across_runs():
    assert found(sum(two_kinds((1, -1))), mask=255) == by_kind("1", "-1")
    runs = [as_raw(STI=line([sign] * 5)) for sign in (1, -1)]
    assert make_design(runs).feature_names == ["-1", "1"]


@settings(max_examples=300)
@given(
    rest=st.sampled_from([0, -1, 255, 0xFF00, -(2**15)]) | st.integers(-300, 300),
    steps=st.sets(st.integers(-9, 9).filter(bool), min_size=1, max_size=3),
    width=st.integers(1, 55),
    held=st.sampled_from([0, 2**12, 2**20, -(2**15), -(2**31)]),
    switches=st.sets(st.integers(ALL[3], ALL[-3]), min_size=1, max_size=12),
)
def test_events_come_back_exactly_or_with_a_message(rest, steps, width, held, switches):
    levels = rest + np.resize(sorted(steps), len(ALL))[np.argsort(KINDS, kind="stable")]
    assume(not held & np.bitwise_or.reduce([rest, *levels]))
    pulses = line([rest], rest=rest)
    pulses[np.add.outer(ALL, np.arange(width))] = levels[:, None]
    is_held = np.searchsorted(sorted(switches), np.arange(len(pulses)), "right") % 2
    events, said = heard(found, pulses | held * is_held)
    expected = sorted(onsets()[levels == level].tolist() for level in set(levels))
    # A bit that is on for a moment between two pulses is an event of its own.
    sounds = sorted(at for at in events.values() if not {*at} <= switches - {*ALL})
    assert sounds == expected or said
    assert held or (sounds == expected and not said)


def test_buttons_apart_from_sounds():
    presses = [at + 30 for at in ALL[5::15]]
    assert found(with_button(256), mask=[255, 256]) == {"1": ALL, "256": presses}
    assert found(with_button(256), mask=~256) == {"1": ALL}
    pooled = found(with_button(256), {"click": [1, 257], "press": 256})
    assert (sorted(pooled["1"] + pooled["257"]), pooled["256"]) == (ALL, presses)


def test_a_mask_reads_a_word_whose_top_bit_became_its_sign():
    assert found(with_button(2**15).astype(np.int16), mask=255) == {"1": ALL}


def test_codes_that_are_sums_of_others_are_ordinary():
    codes = np.random.default_rng(4).integers(0, 4, 3000)
    codes[:200] = codes[1::3] = codes[-200:] = 0
    starts = np.diff(codes, prepend=0) != 0
    expected = np.flatnonzero(starts & (codes == 1)).tolist()
    assert found(as_raw(100, STI=codes), {"a": 1})["1"] == expected


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mask": 256}, "hides every pulse on 'STI', whose levels are '0', '1'"),
        ({"mask": 0}, "sum of the bits"),
        ({"mask": 0.5}, "sum of the bits"),
        ({"min_duration": 2}, "in seconds.*up to 5 ms.*for 2 ms, write 0.002"),
        ({"trigger_rest": 3}, "trigger_rest=3 is not among the levels"),
        ({"min_duration": -1}, "min_duration must be"),
    ],
)
def test_bad_settings(keywords, message):
    with pytest.raises(ValueError, match=message):
        found(line([1] * 5), **keywords)


def test_settings_that_are_doubtful_or_idle():
    levels = line([1] * 4) | line([1] * 5, at=onsets()[::2])
    with pytest.warns(RecordingWarning, match="leaves 40 of the 80 pulses"):
        found(levels, min_duration=0.0045)
    levels[-800:-100] = 9
    with pytest.warns(RecordingWarning, match="for 0.5 ms, write 0.0005"):
        found(levels, min_duration=0.5)
    with pytest.warns(RecordingWarning, match="trigger_mask had no effect"):
        found(levels, mask=255, events=[[5, 0, 1]])


def test_no_remedy_is_given_that_would_drop_sounds():
    levels = line([1]) | line([1], at=onsets()[::4] + 8)
    with pytest.warns(RecordingWarning, match="20 of 100 pulses.*events yourself"):
        found(levels)


def test_parallel_trains_on_lines_of_their_own():
    rng = np.random.default_rng(5)
    trains = {bit: 99 + np.cumsum(rng.integers(12, 400, 400)) for bit in (1, 2, 4, 8)}
    levels = sum(line([bit] * 10, 10_000, at) for bit, at in trains.items())
    raw = as_raw(10_000, STI=levels)
    events, (message,) = heard(found, raw)
    expected = {str(bit): at.tolist() for bit, at in trains.items()}
    assert events == found(raw, mask=advised(message, "trigger_mask")[0]) == expected
