"""What a study's results hold, and what survives a rerun."""

import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from studies import DAY, MARCH_13, save_arf, series

import skaep
from skaep import RecordingWarning
from skaep.io.levels.records import read_study
from skaep.viz.panels import stack_svg
from skaep.workflows.audiograms import result
from skaep.workflows.audiograms.tables import for_means

REFERENCE = Path(__file__).parents[2] / "reference"
THRESHOLDS = {"<m1>": (30, 50), "m2": (30, 100), "m3": (15, 15)}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for i, (name, thresholds) in enumerate(THRESHOLDS.items()):
        for visit, threshold in enumerate(thresholds):
            tones = {8000: series(threshold, 2 * i + visit)}
            save_arf(
                folder / f"{i}-{visit}.arf",
                name,
                tones,
                MARCH_13 + (i + 7 * visit) * DAY,
            )
    (folder / "t.csv").write_text("subject,group\n<m1>,$KO_\nm2,$KO_\nm3,WT")
    return skaep.measure_audiogram(folder, table=folder / "t.csv", pooled=False)


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(result.Audiogram, "_pictures", lambda _: {})


def test_the_wide_table_is_the_long_ones_in_other_units(study):
    wide, first = study.wide, study.waves.query("level == 80 and wave == 'I'")
    assert wide["subject"].tolist() == [*np.repeat([*THRESHOLDS], 2)]
    assert wide["group"].tolist() == ["$KO_"] * 4 + ["WT"] * 2
    for name, expected in {
        "threshold (dB)": study.thresholds["threshold"],
        "lowest response (dB)": [40, 60, 40, np.nan, 20, 20],
        "wave I latency at 80 dB (ms)": 1e3 * first["latency"],
        "wave I peak to trough at 80 dB (µV)": 1e6 * first["peak_to_trough"],
    }.items():
        np.testing.assert_allclose(wide[f"8 kHz {name}"], expected, 1e-3)
    assert wide["8 kHz I-V at 80 dB (ms)"][0] == pytest.approx(3.9, abs=0.1)


def test_means_count_a_deaf_ear_and_pair_visits_on_other_dates(study):
    values = study.thresholds["threshold"].fillna(85).to_numpy()
    figure = study.plot_shift()
    means = [bars[0].get_ydata()[0] for bars in figure.axes[0].containers]
    pyplot.close(figure)
    shifts = values[1::2] - values[::2]
    assert means == pytest.approx([shifts[:2].mean(), shifts[2]], abs=0.1)
    sizes = for_means(study._records)[1].query("subject == 'm2' and visit == 'visit 2'")
    assert sizes["value"].tolist() == [0] * 5


def test_the_report_has_an_index_and_a_page_for_each_subject(study):
    study.save("out")
    assert {path.name for path in Path("out").iterdir()} == set(study.outputs)
    assert {"groups.png", "shift.png", "growth.png"} < set(study.outputs)
    page = Path("out/report.html").read_text("utf-8")
    assert re.findall(r'href="#([\w-]+)"', page) == re.findall(
        r'<section id="([\w-]+)"', page
    )
    assert page.count("<section") == 3 and "<m1>" not in page
    own = page.split("<section")[1]
    assert own.count("Waveforms stacked") == own.count("Latency against level") == 2
    for text in ("&lt;m1&gt;", "8 kHz", "<td>512</td>", "I-III", "III-V", "I-V"):
        assert text in own


def test_stacked_traces_do_not_cross(study):
    paths = re.findall(
        r'd="M([^"]+)"[^>]*data-row', stack_svg(study._records[0], (300, 300))
    )
    steps = np.array([path.replace("l", " ").split() for path in paths], int)
    heights = -steps[:, 1::2].cumsum(axis=1)
    assert len(heights) == 5 and (np.diff(heights, axis=0) > 0).all()


def rerun(**options):
    audiogram = skaep.measure_audiogram("in", pooled=False, **options)
    audiogram.save("out", overwrite=True)
    return pd.read_csv("out/thresholds.csv"), pd.read_csv("out/waves.csv")


def test_a_typed_threshold_is_kept_and_takes_away_the_waves_below(undrawn):
    save_arf("in/a.arf", "m", {8000: series()})
    first, automatic = rerun()
    first.assign(threshold=55, reviewed="x").to_csv("out/thresholds.csv", index=False)
    for _ in range(2):
        thresholds, waves = rerun()
        (row,) = thresholds.itertuples()
        assert (row.threshold, row.lowest_response, row.corrected, row.reviewed) == (
            55,
            60,
            True,
            True,
        )
        assert row.automatic_threshold == first["threshold"].item()
        assert set(waves.query("present")["level"]) == {60, 80}
        assert not waves["corrected"].any()
    assert pd.read_csv("out/wide.csv")["8 kHz threshold (dB)"].item() == 55
    thresholds.assign(threshold="auto").to_csv("out/thresholds.csv", index=False)
    pd.testing.assert_frame_equal(rerun()[1], automatic)
    first.assign(threshold=550).to_csv("out/thresholds.csv", index=False)
    with pytest.raises(ValueError, match="line 2: the threshold 550 is far"):
        rerun()


def test_corrections_follow_their_waveforms_when_the_study_grows(undrawn):
    save_arf("in/pre/a.arf", "m", {8000: series()})
    rerun()[0].assign(threshold=55).to_csv("out/thresholds.csv", index=False)
    save_arf("in/post/a.arf", "m", {8000: series(seed=1)}, MARCH_13 + DAY)
    thresholds, _ = rerun()
    assert thresholds[["visit", "corrected"]].to_numpy().tolist() == [
        ["pre", True],
        ["post", False],
    ]
    Path("t.csv").write_text("file,visit\npre/a,post\npost/a,pre")
    assert rerun(table="t.csv")[0].query("corrected")["visit"].item() == "post"
    shutil.rmtree("in/pre")
    with pytest.raises(ValueError, match="would be lost"):
        rerun()


def test_columns_that_a_program_added_are_saved(undrawn):
    save_arf("in/a.arf", "m", {8000: series()})
    audiogram = skaep.measure_audiogram("in", pooled=False)
    audiogram.thresholds["mine"] = 3
    audiogram.save("out")
    assert pd.read_csv("out/thresholds.csv")["mine"].item() == 3


def test_tables_that_were_corrected_with_0_2_0_open_whole(undrawn):
    """That release called this click 100 Hz, and kept no copy of a threshold."""
    shutil.copytree(REFERENCE / "audiogram-0.2.0", ".", dirs_exist_ok=True)
    with warnings.catch_warnings(record=True, action="always") as seen:
        thresholds, waves = rerun()
    corrected = waves.query("corrected")[["stimulus", "level", "wave", "latency"]]
    assert corrected.fillna(0).to_numpy().tolist() == [
        ["8 kHz", 80, "II", 0],
        ["click", 80, "V", 0.0062],
    ]
    assert thresholds["corrected"].tolist() == [False, True]
    assert thresholds["threshold"][1] == 70
    assert any("33 dB in out" in str(one.message) for one in seen)


def test_a_stored_study_reads_back(study, undrawn):
    study.save("out")
    again = result.Audiogram(*read_study(Path("out/review.npz")))
    pd.testing.assert_frame_equal(again.thresholds, study.thresholds)
    pd.testing.assert_frame_equal(again.waves, study.waves)
    assert (again.notes, again.describe()) == (study.notes, study.describe())


def test_a_correction_on_changed_data_is_pointed_out(undrawn):
    save_arf("in/a.arf", "m", {8000: series()})
    rerun()[0].assign(threshold=55).to_csv("out/thresholds.csv", index=False)
    save_arf("in/a.arf", "m", {8000: series(50)})
    with pytest.warns(RecordingWarning, match="changed under 1 correction"):
        assert rerun()[0]["threshold"].item() == 55
