"""Which row is the header, which columns are EEG, and what the times say."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skaep import RecordingWarning
from skaep.io.recordings import read_recording
from skaep.io.recordings.signals import kind_by_name
from skaep.io.recordings.timestamps import counter_gaps, fit_clock

ROWS = np.arange(400)
EEG, OTHER = np.random.default_rng(0).normal(0, 20, (2, 400)).round(3)


@pytest.fixture
def read(tmp_path):
    def save_and_read(columns, second_row="", title="", **options):
        table = pd.DataFrame({"time": ROWS / 250, "Cz": EEG} | columns)
        text = table.dropna(axis=1, how="all").to_csv(index=False, lineterminator="\n")
        text = title + text.replace("\n", f"\n{second_row}\n", 1)
        (tmp_path / "run.csv").write_text(text, encoding="utf-8")
        return read_recording(tmp_path / "run.csv", **options)

    return save_and_read


def eeg_names(raw):
    return raw.copy().pick("eeg").ch_names


@pytest.mark.parametrize(
    "name",
    [
        "Fpz",
        "AFp3h",
        "FCC5h",
        "FFT7h",
        "TTP8h",
        "CPP1h",
        "TPP10h",
        "POO9h",
        "OI1h",
        "Iz",
        "T3",
        "FT10",
        "M1",
        "A2",
        "CzM1",
        "Cz-M1",
        "EEG.AF3",
        "RAW_TP9",
        "EXG1",
        "Vertex",
        "Left_mastoid",
    ],
)
def test_names_of_electrodes(name):
    assert kind_by_name(name) == "eeg"


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Time (delay corrected)", ROWS / 10 - 15),
        ("LSL timestamp", 4000 + ROWS / 250),
        ("Trigger Channel", ROWS // 50 % 3),
        ("Event code", ROWS // 50 % 3),
        ("Alpha_Cz", OTHER),
        ("Cz impedance", OTHER),
        ("Photodiode", OTHER),
        ("Packet", ROWS // 12),
        ("acc_x", np.where(ROWS % 10, np.nan, 0.98)),
        ("VEOG", np.where(ROWS % 2, np.nan, OTHER)),
    ],
)
def test_a_telling_name_keeps_a_column_out(read, name, values):
    raw = read({name: values})
    assert (eeg_names(raw), len(raw.annotations)) == (["Cz"], 0)
    assert_allclose(raw.get_data("Cz")[0], EEG * 1e-6)


@pytest.mark.parametrize(
    ("name", "values", "taken"),
    [
        ("Stirn", OTHER, True),
        ("Stirn", OTHER / 1000, False),
        ("block", ROWS // 100 + 1, False),
        ("rating", ROWS % 5 * 10, False),
        ("gain", 0 * ROWS + 24, False),
        ("elapsed", ROWS * 0.13, False),
        ("ch2", ROWS % 256, False),
    ],
)
def test_other_columns_are_judged_aloud(read, name, values, taken):
    listed = (
        f"'Cz', '{name}'. Not taken: none" if taken else f"'Cz'. Not taken: '{name}'"
    )
    with pytest.warns(RecordingWarning, match=f"Taken for EEG: {listed}"):
        assert eeg_names(read({name: values})) == ["Cz", name][: 1 + taken]


def test_the_user_names_the_eeg(read):
    raw = read({"Right AUX": OTHER, "gain": 0 * ROWS + 24}, channels="right aux")
    assert eeg_names(raw) == ["Right AUX"]
    assert_allclose(raw.get_data(["Cz", "Right AUX"]), np.array([EEG, OTHER]) * 1e-6)
    with pytest.raises(ValueError, match="named 'Pz'; choose from 'Cz'"):
        read({}, channels=["Cz", "Pz"])


def test_v_may_mean_vertical_or_volts(read):
    raw = read({"EOG_V": OTHER, "Fz_V": OTHER * 1e-6})
    assert_allclose(raw.get_data(["EOG_V", "Fz"]), [OTHER * 1e-6] * 2)
    with pytest.warns(RecordingWarning, match="varies by 20 V"):
        read({"Cz": np.nan, "Cz (V)": EEG})


@pytest.mark.parametrize("units", ["ms,mV,-", "(ms),(mV),", "msec,millivolts,code"])
@pytest.mark.parametrize("title", ["", "Name,Ear,Side\nRate,250\n"])
def test_a_row_of_units_is_used(read, units, title):
    columns = {"time": 4 * ROWS, "Cz": EEG / 1e3, "marker": 1 * (ROWS == 9)}
    raw = read(columns, units, title)
    assert (raw.info["sfreq"], raw.ch_names) == (250, ["Cz", "marker"])
    assert_allclose(raw.get_data("Cz")[0], EEG * 1e-6)


@pytest.mark.parametrize("second_row", ["clock,EEG", "?,?", "0,clipped"])
def test_another_second_row_is_pointed_at(read, second_row):
    with pytest.raises(ValueError, match="line 2"):
        read({}, second_row)


@pytest.mark.parametrize(
    "columns",
    [
        {"time": np.where(ROWS % 100, ROWS / 250, np.nan)},
        {"time": 1_600_000_000_000 + 4 * ROWS},
        {"time": np.datetime64("2020-01-01T23:59:59.000") + 4 * ROWS},
        {"time": np.nan, "Time (min)": ROWS / 250 / 60},
        {"time": 4000 + ROWS / 250.4},
        {"time": ROWS / 249.97},
    ],
)
def test_times_in_any_form_give_the_devices_rate(read, columns):
    raw = read(columns)
    assert (raw.info["sfreq"], len(raw.annotations)) == (250, 0)


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("t", 0.01),
        ("t", 1 / 64),
        ("t", 1 / 97.65625),
        ("time_s", 0.05),
        ("time_ms", 0.001),
    ],
)
def test_times_of_another_units_size_are_reported(read, name, step):
    with pytest.warns(RecordingWarning, match="State the right unit"):
        read({"time": np.nan, name: ROWS * step})


def test_sounds_minutes_apart_cast_doubt_on_seconds(read):
    rows = np.arange(10_000)
    columns = {"time": rows / 200, "Cz": np.tile(EEG, 25)}
    assert read(columns | {"marker": 1 * (rows % 100 == 9)}).info["sfreq"] == 200
    with pytest.warns(RecordingWarning, match="200 kHz"):
        read(columns | {"marker": 1 * (rows % 3000 == 9)})


def test_a_counter_shows_lost_samples(read):
    counts = np.delete(np.arange(402), [120, 300]) % 256
    with pytest.warns(RecordingWarning, match="jump 2 time"):
        raw = read({"time": np.nan, "Sample Index": counts}, sfreq=250)
    assert_allclose(np.unique(raw.annotations.onset) * 250, [120, 299])
    assert counter_gaps(np.tile(np.r_[0, 101:201], 5)).size == 0


def test_a_held_bad_word_is_a_span(read):
    raw = read({"marker": np.where((ROWS >= 50) & (ROWS < 75), "BAD_move", "0.0")})
    assert (raw.annotations.onset, raw.annotations.duration) == (0.2, 0.1)


def test_frequent_losses_do_not_change_the_rate():
    kept = np.flatnonzero(np.arange(5000) % 40 != 7)
    clock = fit_clock((kept / 250).round(3))
    assert clock.nominal_rate(1.0) == 250
    assert clock.gaps.tolist() == (np.flatnonzero(np.diff(kept) > 1) + 1).tolist()


@pytest.mark.parametrize("sfreq", [256, 512, 800, 976.5625, 1000, 1024, 5000])
def test_rounded_stamps_have_no_gaps(sfreq):
    clock = fit_clock((np.arange(20_000) / sfreq).round(3))
    assert clock.gaps.size == 0
    assert clock.nominal_rate(1.0) == pytest.approx(sfreq, rel=1e-5)


@given(
    packet=st.sampled_from([1, 12, 100, 500]),
    in_bursts=st.booleans(),
    seed=st.integers(0, 100),
)
def test_a_gap_is_told_from_the_jitter_of_any_packet(packet, in_bursts, seed):
    rows = np.arange(60_000)
    times = rows / 5000 + 0.7 * (rows >= 30_000)
    jitter = np.random.default_rng(seed).normal(0, 5e-4, len(rows))[rows // packet]
    clock = fit_clock(times[rows - rows % packet * in_bursts] + jitter)
    assert clock.gaps.tolist() == [30_000]
    assert clock.nominal_rate(1.0) == 5000


def test_a_stall_that_is_made_up_is_no_gap():
    times = np.arange(20_000) / 250
    stamps = times.copy()
    stamps[9000:9300] = times[9300]
    clock = fit_clock(stamps)
    assert clock.gaps.size == 0
    assert clock.rows_at(times[[50, 9100, 15_000]]).tolist() == [50, 9100, 15_000]
