"""From a study's files to its series: formats, stimuli, visits and the table."""

import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from studies import (
    DAY,
    MARCH_13,
    TIMES,
    arf_bytes,
    evokeds,
    latencies,
    save_arf,
    save_tdt,
    series,
)

import skaep
from skaep import RecordingWarning
from skaep.adapters.preparation import Preparation
from skaep.io.levels.records import read_study
from skaep.workflows.analysis import Analysis
from skaep.workflows.audiograms import interleaved
from skaep.workflows.runs import runs_of


def measure(files=".", **options):
    return skaep.measure_audiogram(files, **{"pooled": False} | options)


def rows(audiogram, *columns):
    return audiogram.thresholds[list(columns)].to_numpy().tolist()


def test_every_format_gives_one_threshold():
    averages = series(noise=1.5e-7)
    save_arf("a.arf", "m", {8000: averages})
    save_tdt("a.csv", "m", {8000: averages})
    mne.write_evokeds("a-ave.fif", evokeds(averages))
    table = pd.DataFrame({f"{k} dB": x for k, x in averages.items()})
    table.set_index(pd.Index(TIMES, name="t")).to_excel("a.xlsx")
    found = [measure(name, waves="mouse") for name in ("a.arf", "a.csv", "a-ave.fif")]
    found.append(measure("a.xlsx", waves="mouse", unit="V"))
    thresholds = [one.thresholds["threshold"].item() for one in found]
    assert 20 < thresholds[0] <= 40 and np.ptp(thresholds) < 0.2


def test_subfolders_are_searched_but_not_for_results_or_the_table():
    save_arf("study/a/deep/m1.arf", "m1", {8000: series()})
    save_arf("study/.trash/m2.arf", "m2", {8000: series()})
    Path("study/a/loop").symlink_to("..")
    Path("study/notes.txt").write_text("Levels were 10 dB, 20 dB, 40 dB\nand so on")
    measure("study").save("study/results")
    assert rows(measure("study"), "subject") == [["m1"]]
    Path("study/m3.xls").write_bytes(b"\0")
    with pytest.warns(RecordingWarning, match=r"'m3\.xls' cannot be read.*xlsx"):
        measure("study")


def test_the_frequency_100_is_a_click_unless_it_is_among_low_tones_or_listed():
    save_tdt("a.csv", "m", {100: series(), 8000: series(seed=1)})
    save_tdt("b.csv", "m", {100: series(), 250: series(seed=1)})
    Path("t.txt").write_text("event,frequency\n100 Hz,100 Hz")
    assert rows(measure("a.csv"), "stimulus") == [["8 kHz"], ["click"]]
    assert rows(measure("b.csv"), "stimulus") == [["100 Hz"], ["250 Hz"]]
    assert rows(measure("a.csv", table="t.txt"), "stimulus") == [["100 Hz"], ["8 kHz"]]


def test_a_masker_series_is_refused_alone_and_left_out_of_a_study():
    records = [((8000, 70, level), volts) for level, volts in series().items()]
    Path("a.arf").write_bytes(
        arf_bytes([("m", 0, records)], ("Freq", "Level", "Masker"))
    )
    with pytest.raises(ValueError, match="varies 'Masker', and not the sound's level"):
        measure()
    save_arf("b.arf", "m", {8000: series(seed=1)})
    with pytest.warns(RecordingWarning, match=r"Left out: a\.arf"):
        assert rows(measure(), "files") == [["b.arf"]]


@pytest.mark.parametrize(
    ("hours", "visits"), [(7, [""]), (9, ["2023-03-13", "2023-03-14"])]
)
def test_a_night_between_dates_makes_two_visits(hours, visits):
    evening = MARCH_13 + 10 * 3600
    save_arf("a.arf", "m", {8000: series()}, evening)
    save_arf("b.arf", "m", {8000: series(seed=1)}, evening + hours * 3600)
    assert measure().thresholds["visit"].tolist() == visits


@pytest.mark.parametrize(
    "layout", ["{visit}/{subject}.csv", "{subject}/{visit}/tone/a.csv"]
)
def test_folders_make_visits_that_subjects_share(layout):
    for seed, (subject, visit, threshold) in enumerate(
        [("m1", "post", 50), ("m1", "pre", 30), ("m2", "post", 50)]
    ):
        path = layout.format(subject=subject, visit=visit)
        save_tdt(path, subject, {8000: series(threshold, seed)})
    assert rows(measure(), "subject", "visit", "lowest_response") == [
        ["m1", "pre", 40],
        ["m1", "post", 60],
        ["m2", "post", 60],
    ]


def test_folders_of_other_stimuli_are_one_visit():
    save_tdt("low/a.csv", "m", {8000: series()})
    save_tdt("high/a.csv", "m", {16_000: series(seed=1)})
    assert rows(measure(), "visit") == [[""], [""]]


def test_files_that_disagree_are_warned_of_and_the_remedy_works():
    save_tdt("a.csv", "m", {8000: series()})
    save_tdt("b.csv", "m", {8000: series(seed=1)})
    assert "combined, as one visit" in " ".join(measure().notes)
    save_tdt("b.csv", "m", {8000: series(55, seed=1)})
    with pytest.warns(RecordingWarning, match=r"'a\.csv', 'b\.csv' disagree at 40, 60"):
        assert "files disagree" in measure().thresholds["doubts"].item()
    Path("t.txt").write_text("file,visit\nb,day 10\na,day 2")
    found = rows(measure(table="t.txt"), "visit", "lowest_response")
    assert sorted(found) == [["day 10", 60], ["day 2", 40]]


def test_the_table_gives_each_subject_of_a_file_its_own_columns():
    groups = [
        (name, MARCH_13, [((8000, x), v) for x, v in series(seed=i).items()])
        for i, name in enumerate(["m1", "m2"])
    ]
    Path("a.arf").write_bytes(arf_bytes(groups))
    for text in (
        "subject,Group,status\nm1,KO,well\nM2,WT,",
        "file,subject,group,status\na,m1,KO,well\na,m2,WT,",
    ):
        Path("t.txt").write_text(text)
        audiogram = measure(table="t.txt")
        assert rows(audiogram, "group", "table_status") == [["KO", "well"], ["WT", ""]]
        assert audiogram.waves["group"].tolist() == ["KO"] * 25 + ["WT"] * 25
    Path("t.txt").write_text("subject,group\nm1,KO\nm 2,WT")
    with pytest.warns(RecordingWarning, match="no row for the subjects 'm2'"):
        measure(table="t.txt")


def test_subjects_that_may_be_one_are_pointed_out():
    for seed, name in enumerate(["618", "618 F", "7F", "7M"]):
        save_arf(f"{seed}.arf", name, {8000: series(seed=seed)})
    with pytest.warns(RecordingWarning, match=r"may be one: '618' and '618 F'\. "):
        measure()


def test_a_rigs_delay_names_the_waves_of_a_mouse_that_lacks_wave_one():
    for seed, first in enumerate([1, 1, 0]):
        shape = {"delay": 0.001, "sizes": [first, 0.6, 0.8, 0.7, 0.4]}
        save_arf(f"{seed}.arf", f"m{seed}", {8000: series(seed=seed, **shape)})
    audiogram = measure(pooled=True)
    expected = np.tile(latencies(80, 0.001), 3)
    expected[10] = np.nan
    assert_allclose(
        audiogram.waves.query("level == 80")["latency"], expected, atol=1e-4
    )
    assert "at about 2.4 ms in 3 series" in " ".join(audiogram.notes)


def test_an_early_mouse_is_not_renamed_by_a_late_study():
    for seed, delay in enumerate([0.0015, 0.0015, 0]):
        save_arf(f"{seed}.arf", f"m{seed}", {8000: series(seed=seed, delay=delay)})
    with warnings.catch_warnings(action="ignore"):  # it is unlike the others
        waves = measure().waves.query("level == 80 and wave == 'I'")
    assert_allclose(waves["latency"], [0.0029, 0.0029, 0.0014], atol=1e-4)


def test_a_mouse_that_is_opposite_to_the_others_can_be_turned_over():
    for seed, sign in enumerate([1, 1, 1, -1]):
        averages = {level: sign * x for level, x in series(seed=seed).items()}
        save_arf(f"{seed}.arf", f"m{seed}", {8000: averages}, MARCH_13 + seed * DAY)
    with pytest.warns(RecordingWarning, match="upside down in 'm3'.*column invert"):
        measure()
    Path("t.txt").write_text("file,invert\n3,yes")
    waves = measure(table="t.txt").waves.query("level == 80 and subject == 'm3'")
    assert_allclose(waves["latency"], latencies(80), atol=1e-4)


def test_a_deaf_mouse_with_late_waves_is_not_upside_down():
    for seed in range(3):
        save_arf(f"{seed}.arf", f"m{seed}", {8000: series(seed=seed)})
    late = series(55, levels=range(40, 81, 10), delay=0.00045)
    save_arf("3.arf", "m3", {8000: late})
    assert not measure().warnings


def test_what_a_dead_amplifier_saved_is_left_out():
    live = [((8000, level), volts) for level, volts in series().items()]
    dead = [((8000, level), 1e-18 * live[0][1]) for level in (60, 50, 40)]
    Path("a.arf").write_bytes(arf_bytes([("m", MARCH_13, live)]))
    Path("b.arf").write_bytes(arf_bytes([("m", MARCH_13, dead + live)]))
    expected = measure("a.arf", pooled=True)
    with pytest.warns(RecordingWarning, match="40, 50, 60 dB are flat"):
        found = measure("b.arf", pooled=True)
    pd.testing.assert_frame_equal(found.waves, expected.waves)
    found.save("out")
    assert read_study(Path("out/review.npz")).records[0].n_sweeps.tolist() == [512] * 5


@pytest.mark.slow
def test_workers_give_the_same_tables_and_warnings():
    save_arf("a.arf", "m", {8000: series(), 16_000: series(seed=1)})
    save_arf("b.arf", "m ", {4000: {100 - k: x for k, x in series().items()}})
    found = []
    for n_jobs in (1, 2):
        with warnings.catch_warnings(action="ignore"):
            found.append(measure(n_jobs=n_jobs))
    pd.testing.assert_frame_equal(found[0].waves, found[1].waves)
    assert found[0].warnings == found[1].warnings != []
    assert found[0].wide["4 kHz status"].item() == "backwards"


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_overlapping_types_fitted_in_parts_are_as_in_one_fit(monkeypatch, is_shuffled):
    rng, codes = np.random.default_rng(0), np.tile(np.arange(24), 150)
    codes = rng.permutation(codes) if is_shuffled else codes
    onsets = 50 + np.cumsum(rng.integers(5, 16, len(codes)))
    shapes = rng.normal(0, 1e-6, (24, 12))
    eeg = rng.normal(0, 1e-6, onsets[-1] + 50)
    np.add.at(eeg, onsets[:, None] + np.arange(12), shapes[codes])
    raw = mne.io.RawArray([eeg], mne.create_info(["Cz"], 1000, "eeg"))
    asked = Preparation(tmax=0.011, method="rslsd", assess=False)
    (run,) = runs_of(raw, np.c_[onsets, 0 * codes, codes + 1])
    analysis = Analysis.of([run.open(asked)], asked)
    monkeypatch.setattr(interleaved, "_MOST_AT_ONCE", 12)
    monkeypatch.setattr(interleaved, "_PART", 6)
    whole, parts = analysis.fit(), interleaved.fit_in_parts(analysis)
    assert max(map(len, parts.values())) <= 12
    errors = [
        [x[k].data[0] for k in whole] - shapes
        for x in (whole, {k: parts[k][k] for k in whole})
    ]
    assert np.std(errors[1]) < 1.25 * np.std(errors[0])
