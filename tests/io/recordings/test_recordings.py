import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from wiring import found

from skaep import RecordingWarning
from skaep.io import read_recording
from skaep.io.recordings.timestamps import fit_clock


@pytest.fixture
def samples():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(0, 20, (1000, 2)).round(3), columns=["Cz", "Fz"])
    table.insert(0, "time", np.arange(1000) / 500)
    return table.assign(Trigger=np.where(np.arange(1000) % 300 == 100, 2, 0))


@pytest.fixture
def read(tmp_path):
    def save_and_read(table, **options):
        table.to_csv(tmp_path / "run.csv", index=False)
        return read_recording(tmp_path / "run.csv", **options)

    return save_and_read


@pytest.fixture
def raw(samples):
    info = mne.create_info(["Cz", "Fz"], 500.0, "eeg")
    return mne.io.RawArray(samples[["Cz", "Fz"]].to_numpy().T * 1e-6, info)


def assert_same(loaded, raw):
    assert loaded.info["sfreq"] == 500.0
    assert loaded.copy().pick("eeg").ch_names == raw.ch_names
    assert_allclose(loaded.get_data("eeg"), raw.get_data(), atol=1e-8)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("suffix", ["fif", "edf", "bdf", "vhdr"])
def test_mne_formats_open_without_loading(tmp_path, raw, suffix):
    path = tmp_path / f"run.{suffix}"
    (raw.save if suffix == "fif" else raw.export)(path)
    loaded = read_recording(path)
    assert not loaded.preload
    assert_same(loaded, raw)
    if suffix == "vhdr":
        assert_same(read_recording(path.with_suffix(".eeg")), raw)
    with pytest.raises(ValueError, match="for tables only"):
        read_recording(path, sfreq=250.0)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("suffix", ["fif", "edf", "bdf", "vhdr", "set", "csv", "xyz"])
@pytest.mark.parametrize("content", [None, b"", b"not a recording\n" * 50])
def test_unreadable_file_is_named_in_one_line(tmp_path, suffix, content):
    path = tmp_path / f"run.{suffix}"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises((ValueError, OSError), match=path.name) as error:
        read_recording(path)
    assert "\n" not in str(error.value)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_truncated_file_is_refused_on_opening(tmp_path, raw):
    path = tmp_path / "run_raw.fif"
    raw.save(path)
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(ValueError, match="cannot be read as a recording"):
        read_recording(path)


@pytest.mark.parametrize(
    "saving",
    [
        {},
        {"sep": ";", "decimal": ",", "encoding": "utf-16"},
        {"sep": "\t", "index": False},
        {"sep": " ", "index": False},
    ],
)
@pytest.mark.parametrize("title", ["", "Subject 3\nRate,500\n\n"])
def test_table_gives_samples_rate_and_events(tmp_path, samples, raw, saving, title):
    path = tmp_path / "run.txt"
    path.write_text(title + samples.to_csv(**saving), saving.get("encoding"))
    loaded = read_recording(path)
    assert_same(loaded, raw)
    assert mne.find_events(loaded).tolist() == [[s, 0, 2] for s in (100, 400, 700)]


def test_units_from_headers_arguments_and_size(read, samples, raw):
    millivolts = samples.assign(Cz=samples.Cz / 1e3, Fz=samples.Fz / 1e3)
    with pytest.raises(ValueError, match="give unit="):
        read(millivolts)
    with pytest.raises(ValueError, match="give unit="):
        read(samples.round({"Cz": 0, "Fz": 0}))
    assert_same(read(millivolts, unit="mV"), raw)
    assert_same(read(samples.assign(Cz=samples.Cz / 1e6, Fz=samples.Fz / 1e6)), raw)
    mixed = millivolts.assign(Fz=samples.Fz)
    mixed = mixed.rename(columns={"Cz": "Cz [mV]", "Fz": "Fz (µV)"})
    assert_same(read(mixed), raw)
    with pytest.raises(ValueError, match="contradicts"):
        read(mixed, unit="V")


def test_rate_is_asked_for_when_in_doubt(read, samples, raw):
    milliseconds = samples.assign(time=samples.time * 1e3)
    for table in (milliseconds, samples.drop(columns="time")):
        with pytest.raises(ValueError, match="give sfreq"):
            read(table)
        assert_same(read(table, sfreq=500.0), raw)
    assert_same(read(milliseconds.rename(columns={"time": "Time (ms)"})), raw)
    with pytest.warns(RecordingWarning, match="Check sfreq"):
        read(samples, sfreq=512.0)


@given(
    sfreq=st.sampled_from([250.0, 256.0, 500.0, 512.0, 2048.0]),
    error=st.floats(-2e-4, 2e-4),
    seed=st.integers(0, 100),
)
def test_jittered_packets_give_the_nominal_rate_and_no_gap(sfreq, error, seed):
    lateness = np.random.default_rng(seed).exponential(1 / sfreq, 1000).repeat(12)
    clock = fit_clock(1.6e9 + np.arange(12_000) / sfreq * (1 + error) + lateness)
    assert clock.nominal_rate(1.0) == sfreq
    assert clock.gaps.size == 0


def test_exact_stamps_keep_an_odd_rate():
    clock = fit_clock((np.arange(50_000) / 24_414.0625).round(6))
    assert clock.nominal_rate(1.0) == pytest.approx(24_414.0625, abs=1e-3)


def test_lost_rows_become_joins(read, samples):
    with pytest.warns(RecordingWarning, match="jump 2 time"):
        loaded = read(samples.drop([200, *range(600, 650)]))
    assert loaded.info["sfreq"] == 500.0
    joins = loaded.annotations[loaded.annotations.description == "EDGE boundary"]
    assert_allclose(joins.onset * 500, [200, 599])


def test_missing_samples_become_bad_spans(read, samples):
    samples.loc[10:12, "Fz"] = np.nan
    with pytest.warns(RecordingWarning, match="3 row.* line 12"):
        loaded = read(samples)
    rejected = np.isnan(loaded.get_data("Fz", reject_by_annotation="nan")[0])
    assert np.flatnonzero(rejected).tolist() == [10, 11, 12]
    assert np.isfinite(loaded.get_data()).all()


def test_marker_column(read, samples, raw):
    assert_same(read(samples.rename(columns={"Trigger": "TTL"})), raw)
    two = samples.assign(Marker=samples.Trigger * 2)
    with pytest.raises(ValueError, match="choose one with marker="):
        read(two)
    assert_same(read(two, marker="marker"), raw)
    assert set(mne.find_events(read(two, marker="marker"))[:, 2]) == {4}


@pytest.mark.parametrize("name", ["Trigger", "Trigger (V)", "trig_in [V]"])
@pytest.mark.parametrize(("rest", "height"), [(0, 4.5), (0, 0.3), (3.3, -3.3)])
def test_an_analogue_trigger_column(read, samples, raw, name, rest, height):
    pulses = np.convolve(samples.pop("Trigger") / 2, [0.2, 0.8, 1, 1, 1, 0.3])[:1000]
    noise = np.random.default_rng(0).normal(0, 0.005, 1000)
    loaded = read(samples.assign(**{name: rest + height * (pulses + noise)}))
    assert_same(loaded, raw)
    assert [*found(loaded).values()] == [[101, 401, 701]]


@pytest.mark.parametrize("rest", [0, -1, 255, np.nan])
def test_a_marker_column_rests_at_any_level_and_may_lack_cells(read, samples, rest):
    codes = np.where(samples.Trigger, 2, rest)
    codes = np.where(np.isin(np.arange(1000), [50, 99, 402]), np.nan, codes)
    assert found(read(samples.assign(Trigger=codes))) == {"2": [100, 400, 700]}


def test_a_code_that_is_held_for_most_rows_between_blanks(read, samples):
    codes = np.where(np.arange(1000) % 250 < 20, np.nan, 1)
    loaded = read(samples.assign(Trigger=codes))
    assert found(loaded, trigger_rest=0) == {"1": [20, 270, 520, 770]}


def test_a_recorded_sound_is_no_trigger(read, samples):
    table = samples.drop(columns="Trigger").assign(**{"Stimulus (V)": samples.Cz / 99})
    assert read(table).get_channel_types(["Stimulus"]) == ["misc"]


@pytest.mark.parametrize(
    ("factor", "wrong", "right"), [(1, "V", "uV"), (1e-6, "uV", "V"), (1e3, "mV", "nV")]
)
def test_the_unit_that_is_advised_is_the_files(
    read, samples, raw, factor, wrong, right
):
    samples[["Cz", "Fz"]] *= factor
    with pytest.warns(RecordingWarning, match=f"unit='{right}'"):
        read(samples, unit=wrong)
    assert_same(read(samples, unit=right), raw)


def test_words_as_markers_become_annotations(read, samples):
    loaded = read(samples.assign(Trigger=np.where(samples.Trigger, "tone", "")))
    events, event_id = mne.events_from_annotations(loaded)
    assert (events[:, 0].tolist(), event_id) == ([100, 400, 700], {"tone": 1})


def test_column_of_remarks_is_no_channel(read, samples, raw):
    assert_same(read(samples.assign(Remarks="fine")), raw)


def test_word_among_samples_is_pointed_at(read, samples):
    table = samples.astype({"Cz": object})
    table.loc[5, "Cz"] = "clipped"
    with pytest.raises(ValueError, match="line 7: 'clipped' in column 'Cz'"):
        read(table)


def test_headband_table_agrees_with_its_fif(data_dir):
    table = read_recording(data_dir / "auditory_oddball" / "run-1.csv")
    fif = read_recording(data_dir / "auditory_oddball" / "run-1_raw.fif")
    assert table.info["sfreq"] == fif.info["sfreq"]
    assert_allclose(table.get_data("eeg"), fif.get_data("eeg"), rtol=1e-6)
    assert_array_equal(mne.find_events(table), mne.find_events(fif))


def test_a_word_held_for_several_rows_is_one_event(tmp_path):
    words = ["", "low", "low", "low", "high", "high", "", "high"]
    rows = "".join(f"{row}.5,{word}\n" for row, word in enumerate(words))
    (tmp_path / "held.csv").write_text("Cz (uV),marker\n" + rows)
    marks = read_recording(tmp_path / "held.csv", sfreq=1).annotations
    assert marks.onset.tolist() == [1, 4, 7]
    assert marks.description.tolist() == ["low", "high", "high"]
