import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skaep.io.levels.conditions import (
    Condition,
    event_condition,
    file_condition,
    stimulus_name,
)


@pytest.mark.parametrize(
    ("name", "expected", "others"),
    [
        ("40 dB", (40,), ""),
        ("8kHz-40dB", (40, 8000), ""),
        ("500 Hz/-10 dB/R", (-10, 500, "right"), ""),
        ("left_ear_0,5kHz_42,5dB_rare", (42.5, 500, "left"), "rare"),
        ("16k/level=30/pos", (30, 16000), ""),
        ("Click 21Hz 60dB", (60, 0), "21hz"),
        ("no sound", (-math.inf,), "no sound"),
        ("chirp/40dB", (40, "chirp"), "chirp"),
        ("click/40dB/noise", (40, 0), "noise"),
        ("control/40dB", (40,), "control"),
        ("tone 40dB/masker 60dB", (), "tone masker"),
    ],
)
def test_event_names(name, expected, others):
    assert event_condition(name) == (Condition(*expected), others)


def test_file_names():
    assert file_condition("TEMP-03-05db.TXT") == Condition(5)
    assert file_condition("sub-a1_L_4kHz_right.bdf") == Condition(
        None, 4000, "right", "a1"
    )


@given(st.integers(-40, 260), st.integers(100, 99_000), st.sampled_from("/_ "))
def test_a_written_name_reads_back(halves, hertz, mark):
    name = f"{stimulus_name(hertz)}{mark}{halves / 2:g} dB"
    assert event_condition(name)[0] == Condition(halves / 2, hertz)


def test_noise_in_a_files_name_is_no_stimulus():
    assert file_condition("m1_after_noise.csv") == Condition()
    assert file_condition("sub-1_ses-pre_noiseburst.csv") == Condition(
        None, "noise", None, "1", "pre"
    )
