"""Analogue triggers. Any warning not expected fails."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from wiring import ALL, as_raw, by_kind, columns, found, heard, line, onsets, two_kinds

from skaep import make_design

NOISE = np.random.default_rng(0).normal(size=10_000)
GATE = line([1] * 10)


def slowed(pulses, samples):
    """Pass pulses through a resistor and a capacitor with this time constant."""
    keep = np.exp(-1 / samples)
    return signal.lfilter([1 - keep], [1, -keep], pulses)


@given(
    height=st.sampled_from([0.3, 4.5, 5, -4.5, 3e-3, 2000]),
    baseline=st.floats(-2, 2),
    noise=st.floats(0.001, 0.03),
    edge=st.floats(0.1, 3),
    block=st.sampled_from([2**21, 999 * 8]),
)
def test_a_pulse_is_timed_at_half_its_height(
    monkeypatch, height, baseline, noise, edge, block
):
    monkeypatch.setattr("skaep.adapters.eeg.samples.BLOCK_VALUES", block)
    shape = slowed(GATE, edge)
    volts = height * (baseline + shape + noise * NOISE)
    (rows,) = found(np.rint(volts) if height > 100 else volts).values()
    crossings = np.flatnonzero(np.diff(1 * (shape > shape.max() / 2)) > 0) + 1
    np.testing.assert_allclose(rows, crossings, rtol=0, atol=1)


@pytest.mark.parametrize(
    ("rest", "volts", "noise", "label"),
    [
        (0, 5, 0.1, "5"),
        (0, 3.3, 0.02, "3"),
        (3.3, 0, 0.02, "3"),
        (0, 4.5, 0.02, "1"),
        (0, 4.5, 0, "4"),
        (0, 0.3, 0, "1"),
        (0, 0.1, 0.002, "1"),
        (4, 4.005, 1e-4, "4"),
    ],
)
def test_a_height_near_a_whole_number_is_its_code(rest, volts, noise, label):
    assert found(rest + (volts - rest) * GATE + noise * NOISE) == {label: ALL}


@pytest.mark.parametrize(
    "fault",
    [
        lambda x: np.convolve(x, signal.firwin(15, 0.6), "same"),
        lambda x: signal.lfilter(*signal.butter(1, 0.5, "high", fs=1000), x),
        lambda x: x + 0.04 * np.sin(0.314 * np.arange(len(x))),
        lambda x: x + np.linspace(0, 0.15, len(x)),
        lambda x: x + 0.03 * np.roll(x, 30),
    ],
    ids=["ringing", "high-pass", "hum", "drift", "crosstalk"],
)
def test_faults_of_the_wiring_add_no_events(fault):
    assert found(0.3 * fault(GATE) + 5e-4 * NOISE) == {"1": ALL}


def test_wide_pulses_and_spans_that_were_not_recorded():
    assert found(0.3 * line([1] * 58) + 0.003 * NOISE) == {"1": ALL}
    assert found(np.where(GATE, 0.3, np.nan)) == {"1": ALL}
    volts = 0.2 + 0.1 * GATE + 0.001 * NOISE
    volts[100:200], volts[300:400] = 0, np.nan
    marks = mne.Annotations([0.1], [0.1], ["BAD_ACQ_SKIP"])
    assert found(as_raw(STI=volts).set_annotations(marks)) == {"1": ALL}


@pytest.mark.parametrize(
    ("heights", "codes"), [((0.2, 0.4), (1, 2)), ((4.5, -4.5), (1, -1))]
)
def test_heights_are_types_that_are_confirmed_by_listing_them(heights, codes):
    first, second = two_kinds((1, 1))
    volts = heights[0] * first + heights[1] * second + 0.005 * NOISE
    events, (message,) = heard(found, volts)
    assert "analogue" in message
    assert f"have code {codes[1]}" in message
    assert events == found(volts, codes) == by_kind(*map(str, codes))


def test_a_height_has_one_code_in_all_runs():
    runs = [as_raw(STI=h * GATE + 0.005 * NOISE) for h in (0.4, 0.2, 0.401)]
    rows = columns(make_design(runs, None, [1, 2]))
    assert rows == {"1": [*onsets() + 10_000], "2": [*ALL, *onsets() + 20_000]}


def test_pulses_that_may_be_lost_or_merged_are_reported():
    faint = as_raw(STI=0.3 * GATE + 0.04 * NOISE)
    assert "may hide pulses" in heard(found, faint, stim_channel="STI")[1][0]
    uneven = GATE * np.linspace(0.3, 0.6, len(GATE)) + 0.002 * NOISE
    events, (message,) = heard(found, uneven)
    assert (events, "80 of height 0.3" in message) == ({"1": ALL}, True)
    given = np.c_[ALL, ALL, np.ones(80)]
    assert found(uneven, events=given) == {"1": ALL}


def test_an_idle_input_leaves_the_events_to_the_annotations():
    raw = as_raw(
        STI=0.01 * NOISE + 0.1 * (np.arange(10_000) == 7), flat=0 * NOISE + 0.4
    )
    raw.set_annotations(mne.Annotations(onsets() / 1000, 0, "tone"))
    assert found(raw) == {"tone": ALL}


def test_dense_codes_are_no_noise():
    codes = np.tile([1, 0, 0, 2, 0, 0], 500)
    codes[0] = 255
    assert len(found(as_raw(128, STI=codes))["2"]) == 500
