import runpy
import shutil
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from scipy.io import loadmat

import skaep
from skaep import RecordingWarning
from skaep.cli import main
from skaep.io.levels.records import read_study
from skaep.workflows import runs
from skaep.workflows.audiograms import measure_audiogram
from skaep.workflows.audiograms.result import OUTPUTS

SFREQ, LEVELS = 10_000, (20, 40, 60)
TIMES = np.arange(140) / SFREQ
INFO = mne.create_info(["Cz"], SFREQ, "eeg")


def wave_v(level):
    return 0.0056 + 2e-5 * (60 - level)


def abr(level, threshold=30, times=TIMES):
    peaks = wave_v(level) - np.array([[0.004], [0.002], [0]])
    shapes = np.exp(-0.5 * ((times - peaks) / 3e-4) ** 2)
    return (level > threshold) * 1e-6 * np.array([0.4, 0.4, 0.8]) @ shapes


def save_sweeps(path, shapes, seed=0, metadata=None):
    data = np.repeat(list(shapes.values()), 40, axis=0)[:, None]
    data += np.random.default_rng(seed).normal(0, 4e-7, data.shape)
    rows = np.arange(len(data))
    events = np.c_[200 * rows, 0 * rows, rows // 40 + 1]
    event_id = {name: i for i, name in enumerate(shapes, 1)}
    epochs = mne.EpochsArray(data, INFO, events, 0, event_id, metadata=metadata)
    epochs.save(path)


def save_tdt(path, subjects, delay=0.0):
    rng, times = np.random.default_rng(0), np.arange(300) / SFREQ - delay
    names = "Sub. ID,No. Avgs,Freq(Hz),Level(dB),Samp. Per.,No. Samps.,O.S. Time"
    lines = [f"{names},Data(uv)...,{','.join(map(str, range(300)))}"]
    for subject, threshold in subjects.items():
        for level in (0, *LEVELS, 70):
            values = 1e6 * abr(level, threshold, times) + rng.normal(0, 0.03, 300)
            samples = ",".join(map(str, values))
            lines.append(f"{subject},512,8000,{level},100,300,0,,{samples}")
    Path(path).write_text("\n".join(lines))


def run(arguments, code=0):
    result = CliRunner().invoke(main, f"audiogram {arguments}", catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def contents():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


@pytest.fixture(autouse=True)
def clicks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_sweeps("a-epo.fif", {f"{level} dB": abr(level) for level in LEVELS})


def test_corrections_are_marked_kept_and_never_lost(monkeypatch):
    output = run("a-epo.fif --out out")
    assert "Warning" not in output and "--waves abr" in output
    assert set(contents()) == set(OUTPUTS)
    assert 20 < pd.read_csv("out/thresholds.csv")["threshold"].item() <= 40
    waves = pd.read_csv("out/waves.csv")
    assert waves["latency"][[2, 5]].tolist() == pytest.approx([0.0056, 0.006], abs=1e-4)
    assert "--overwrite" in run("a-epo.fif --out out", 1)

    waves.loc[[0, 2], "latency"] = np.nan, 0.0059
    waves.to_csv("out/waves.csv", sep=";", decimal=",", index=False)
    output = run("a-epo.fif --out out --overwrite")
    assert "Kept 2 corrected" in output and "0.0059 s is no peak" in output
    assert "no peak" not in run("a-epo.fif --out out --overwrite --no-pooled")
    kept = pd.read_csv("out/waves.csv")
    assert kept.index[kept["corrected"]].tolist() == [0, 2]
    assert not kept["present"][0] and kept["latency"][2] == 0.0059
    assert kept["interval"][2] == pytest.approx(0.0059 - kept["latency"][1])
    assert kept["amplitude"][2] == pytest.approx(abr(60)[59], abs=1.5e-7)
    assert Path("out/report.html").read_text("utf-8").count(" corrected</td>") == 2

    before = contents()
    assert "would be lost" in run("a-epo.fif --out out --overwrite --waves cap", 1)
    monkeypatch.setattr("skaep.workflows.audiograms.result.write_csv", open)
    with pytest.raises(TypeError):
        run("a-epo.fif --out out --overwrite")
    assert contents() == before


def test_corrections_in_python():
    audiogram = measure_audiogram("a-epo.fif")
    edited = audiogram.waves.astype({"latency": object})

    def correct(latency):
        edited.loc[2, "latency"] = latency
        edited.to_csv("mine.csv", index=False)
        return audiogram.correct("mine.csv")

    with pytest.raises(ValueError, match=r"line 4: .* in seconds, as in 0\.0059"):
        correct(5.9)
    figure = correct(0.0059).plot_series()
    marks = [x.get_xdata()[0] for x in figure.axes[0].lines if x.get_marker() == "D"]
    pyplot.close(figure)
    assert marks == pytest.approx([5.9])
    edited.loc[2, ["automatic_latency", "corrected"]] = 0.0065, True
    with pytest.warns(RecordingWarning, match="waveform has changed under 1"):
        correct(0.0059).save("out")
    assert not correct("auto").waves["corrected"].any()


def test_ears_and_thresholds_beyond_the_levels():
    series = {"4kHz/left": 30, "4kHz/right": 90, "click/right": 0}
    shapes = {
        f"{k}/{x}dB": abr(x, limit) for k, limit in series.items() for x in LEVELS
    }
    save_sweeps("b-epo.fif", shapes | {"silence": abr(0)})
    audiogram = measure_audiogram("b-epo.fif")
    assert audiogram.thresholds[["ear", "stimulus", "status"]].to_numpy().tolist() == [
        ["left", "4 kHz", "within"],
        ["right", "4 kHz", "above"],
        ["right", "click", "below"],
    ]
    figure = audiogram.plot()
    pyplot.close(figure)
    (ax,) = figure.axes
    assert ax.yaxis_inverted()
    circles = [x.get_ydata()[0] for x in ax.lines if x.get_marker() == "o"]
    assert circles == [60, 20]
    assert [np.sign(arrow.xyann[1]) for arrow in ax.texts] == [-1, 1]


def test_levels_from_metadata():
    metadata = pd.DataFrame({"Level (dB)": np.repeat(LEVELS, 40), "freq": 16})
    save_sweeps("b-epo.fif", {str(x): abr(x) for x in LEVELS}, metadata=metadata)
    (row,) = measure_audiogram("b-epo.fif").thresholds.itertuples()
    assert (row.frequency, row.waves, row.status) == (16_000, "mouse", "within")


def test_subjects_are_kept_apart_and_stay_text():
    save_tdt("m.csv", {"<b>$x_$": 30, "=1+1": 50})
    output = run("m.csv --out out --waves abr")
    assert "2 subjects" in output and "Warning" not in output
    table = pd.read_csv("out/thresholds.csv")
    assert table["subject"].tolist() == ["<b>$x_$", "'=1+1"]
    assert 20 < table["threshold"][0] <= 40 < table["threshold"][1] <= 60
    assert "<b>" not in Path("out/report.html").read_text("utf-8")


def test_unnamed_subjects_are_not_pooled_in_silence():
    save_sweeps("b-epo.fif", {f"{x} dB": abr(x, 50) for x in LEVELS}, seed=1)
    with pytest.warns(RecordingWarning, match="name no subject"):
        measure_audiogram(".")
    Path("t.csv").write_text("file,subject\na,one\nb,two\n")
    first, second = measure_audiogram(".", table="t.csv").thresholds["threshold"]
    assert first <= 40 < second


def test_different_stimuli_are_not_pooled_in_silence():
    save_sweeps("b-epo.fif", {"60 dB/quiet": abr(60), "60 dB/masked": abr(0)})
    with pytest.warns(RecordingWarning, match="taken as one stimulus"):
        measure_audiogram("b-epo.fif")


def test_a_late_response_is_found_and_named_once_its_delay_is_given():
    save_tdt("m.csv", {"m": 30}, delay=0.01)
    shutil.copy("m.csv", "copy.csv")  # which must not pass for a replicate
    with pytest.warns(RecordingWarning, match="too late for an ABR"):
        assert 20 < measure_audiogram(["m.csv", "copy.csv"]).series[0].threshold_ <= 40
    waves = measure_audiogram("m.csv", delay=0.01, waves="abr").waves
    assert waves["latency"][2] == pytest.approx(wave_v(70), abs=1e-4)


def test_a_large_late_muscle_response_does_not_move_the_window():
    times = np.arange(300) / SFREQ
    muscle = 10 * abr(60, times=times - 0.012)
    shapes = {f"{x} dB": abr(x, times=times) + (x == 60) * muscle for x in LEVELS}
    save_sweeps("b-epo.fif", shapes)
    assert measure_audiogram("b-epo.fif").thresholds["tmin"].item() == 0.001


def test_a_continuous_recording_with_a_table_or_annotations():
    rng = np.random.default_rng(0)
    data = np.array([rng.normal(0, 5e-7, 62_000), np.zeros(62_000)])
    for i, at in enumerate(500 + np.cumsum(rng.integers(100, 280, 300))):
        data[0, at : at + len(TIMES)] += abr(LEVELS[i % 3])
        data[1, at : at + 5] = 1 + i % 3
    info = mne.create_info(["Cz", "STI"], SFREQ, ["eeg", "stim"])
    raw = mne.io.RawArray(data, info)
    raw.save("c_raw.fif")
    assert "gives no level" in run("c_raw.fif --out out", 1)
    Path("t.csv").write_text("Code;Level (dB);Ear\n1;20;L\n2;40;L\n3;60;L\n")
    assert "Preset abr" in run("c_raw.fif --table t.csv --h-freq 2500 --out out")
    (row,) = pd.read_csv("out/thresholds.csv").itertuples()
    assert row.ear == "left" and 20 < row.threshold <= 40

    names = {code: f"{level} dB" for code, level in enumerate(LEVELS, 1)}
    raw.set_annotations(mne.annotations_from_events(mne.find_events(raw), SFREQ, names))
    raw.save("named_raw.fif")
    (series,) = measure_audiogram("named_raw.fif", h_freq=2500).series
    assert series.threshold_ == pytest.approx(row.threshold, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--tmin 1 --tmax 10", "in seconds"),
        ("--reject 100uV", "--reject is for continuous recordings"),
        ("--channels Fz", "has no channel 'Fz'"),
        ("--table t.csv", "gives one level to all of a-epo.fif"),
    ],
)
def test_refusals_write_nothing(options, message):
    Path("t.csv").write_text("file,level\na-epo.fif,40\n")
    assert message in run(f"a-epo.fif --out out {options}", 1)
    assert not Path("out").exists()


def test_real_late_responses_are_never_taken_for_deafness(data_dir):
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / "audiogram.py")
    path = data_dir / "chinchilla_abr" / "Q358_HI_2018_10_19.mat"
    waves = loadmat(path, simplify_cells=True)["abrs"]["waves"]
    example["as_tdt_rows"]("Q", waves[waves[:, 0] == 2000]).to_csv("q.csv", index=False)
    with pytest.warns(RecordingWarning, match="too late for an ABR"):
        (series,) = measure_audiogram("q.csv").series
    assert series.threshold_ == pytest.approx(31.6, abs=5)  # the laboratory's


def test_real_exports_agree_with_their_authors_labels(data_dir):
    audiogram = measure_audiogram(data_dir / "epl_abr")
    assert audiogram.thresholds["waves"].tolist() == ["cap", "mouse"]
    loudest = audiogram.waves.query("level == 80").set_index("wave")["latency"] * 1e3
    labelled = {"P1": 1.79, "I": 1.19, "II": 2.07, "III": 2.85, "IV": 3.97, "V": 5.17}
    assert loudest[list(labelled)].to_dict() == pytest.approx(labelled, abs=0.05)


@pytest.mark.parametrize(
    ("typed", "meant"), [("l_frq", "l_freq"), ("signifcance", "significance")]
)
def test_a_mistyped_keyword_is_named_as_such(typed, meant):
    save_sweeps("n-epo.fif", {f"{level}dB": abr(level) for level in LEVELS})
    with pytest.raises(
        TypeError, match=f"no keyword '{typed}'. Did you mean '{meant}'"
    ):
        measure_audiogram("n-epo.fif", **{typed: 0.05})


def test_sweeps_take_noise():
    save_sweeps("n-epo.fif", {f"{level}dB": abr(level) for level in LEVELS})
    epochs = mne.read_epochs("n-epo.fif")
    noisy = epochs.get_data(copy=False)[::4]
    noisy += np.random.default_rng(1).normal(0, 5e-6, noisy.shape)
    epochs.save("n-epo.fif", overwrite=True, fmt="double")
    found = {}
    for noise in ("white", "adaptive"):
        (series,) = measure_audiogram("n-epo.fif", noise=noise).series
        expected = skaep.average_epochs(epochs, noise=noise)["60dB"].data[0]
        found[noise] = series.unpooled_response_[-1]
        np.testing.assert_allclose(found[noise], expected, atol=1e-12)
    assert np.ptp(found["white"] - found["adaptive"]) > 1e-6


def test_a_recording_is_opened_once_and_fitted_over_what_is_sought(monkeypatch):
    made = skaep.simulate.recording(
        20, SFREQ, (0.03, 0.05), level=[20, 80], noise_std=1e-6, random_state=0
    )
    made.to_raw().save("a_raw.fif")
    opened, read = [], runs.open_recording
    monkeypatch.setattr(runs, "open_recording", lambda *a: opened.append(a) or read(*a))
    with warnings.catch_warnings(action="ignore"):
        audiogram = measure_audiogram("a_raw.fif", event_id=made.event_id, tmin=-0.01)
    assert len(opened) == 1
    assert audiogram.series[0].times_[0] == -0.01


def test_sweeps_give_their_count_and_replicates():
    run("a-epo.fif --out out --progress")
    (record,) = read_study(Path("out/review.npz")).records
    assert record.n_sweeps.tolist() == [40, 40, 40]
    assert np.abs(record.halves.mean(axis=0) - record.own).max() < 1e-7
    assert np.abs(np.diff(record.halves, axis=0)).max() > 1e-7


def test_a_mastoid_is_said_to_be_upside_down_and_can_be_turned_over():
    epochs = mne.read_epochs("a-epo.fif").rename_channels({"Cz": "M1"})
    epochs.apply_function(np.negative).save("b-epo.fif")
    with pytest.warns(RecordingWarning, match="upside down.*invert=True"):
        measure_audiogram("b-epo.fif")
    turned = measure_audiogram("b-epo.fif", invert=True).waves["latency"]
    np.testing.assert_allclose(turned, measure_audiogram("a-epo.fif").waves["latency"])


@pytest.mark.parametrize("person", ["P3", "P6"])
def test_real_people_have_wave_one_and_show_which_way_is_up(data_dir, person):
    files = sorted((data_dir / "human_abr" / person).glob("*-[456]?db.TXT"))
    loudest = measure_audiogram(files, tmax=0.0119).waves.query("level == 60")
    assert (1e3 * loudest["latency"]).tolist() == pytest.approx(
        [2.4, 4.4, 6.1], abs=0.3
    )
    with pytest.warns(RecordingWarning, match="upside down"):
        measure_audiogram(files, tmax=0.0119, invert=True)
