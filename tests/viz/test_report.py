import re
from html import unescape

import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import skaep
from skaep.stats.detection import detection_table
from skaep.stats.quality import Quality
from skaep.viz.report import (
    measured_channel,
    render_report,
)
from skaep.viz.traces import gather


def render(evokeds, quality, **parts):
    parts = {"tables": {}, "warnings": [], "settings": {}, **parts}
    return render_report(evokeds, quality=quality, **parts).partition("</head>")[2]


def rows(page):
    return [
        [unescape(cell) for cell in re.findall("<td>(.*?)</td>", row)]
        for row in page.split("<tr>")
    ]


def test_page_tells_a_response_from_none(fitted):
    evokeds, quality = fitted((80, 0), 2)
    page = render(evokeds, quality, settings={"method": "subspace"})
    cells = {tuple(row[:2]): row[2:] for row in reversed(rows(page))}
    loud, silent = (cells[name, "Cortical, 80 to 300 ms"] for name in evokeds)
    assert (loud[0], loud[2], silent[0]) == ("yes", "< 0.0001", "no")
    noise = 1e6 * quality.residual_noise(0.08, 0.3)[int(loud[1][1]), 0]
    assert float(loud[-1]) == pytest.approx(noise, rel=0.01)
    assert float(cells["80 dB", "latency (ms)"][-1]) == pytest.approx(180, abs=3)
    assert ("0 dB", "latency (ms)") not in cells  # it would only say "absent"
    assert {("method", "subspace"), ("skaep", skaep.__version__)} <= set(cells)
    assert {source[:5] for source in re.findall('src="(.*?)"', page)} == {"data:"}
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("n_channels", [1, 8])
def test_the_verdicts_are_those_of_detection(tmp_path, n_channels):
    made = skaep.simulate.recording(
        30, 500, n_channels=n_channels, level=5, noise_std=30e-6, random_state=3
    )
    responses = skaep.deconvolve(made.to_raw(), preset="cortical")
    responses.report(tmp_path / "a.html")
    best, _, every = (tmp_path / "a.html").read_text("utf-8").partition("<details>")

    def shown(html):
        cells = (row for row in rows(html) if len(row) == 7)
        return {(r[1].split(",")[0], r[3]): (r[2] == "yes", r[4]) for r in cells}

    def returned(**keywords):
        return {
            (row.window, row.channel): (row.detected, f"{row.p_value:.3g}")
            for row in responses.detection(**keywords).itertuples()
        }

    assert shown(every or best) == returned()
    if n_channels > 1:
        assert 'detection(correction="holm")' in best
        assert shown(best).items() <= returned(correction="holm").items()
        # Here the correction matters: one channel passes alone, and none after it.
        verdicts = [[yes for yes, _ in shown(x).values()] for x in (best, every)]
        assert verdicts[0] == [False, False] and any(verdicts[1])


def test_names_stay_text(fitted):
    name = '<i id="x">$^$ & {{ 1 }}'
    evokeds, quality = fitted()
    evoked = evokeds["80 dB"].copy().rename_channels({"E0": name})
    table = pd.DataFrame({name: [name]}, index=pd.Index([name], name=name))
    page = render(
        {name: evoked},
        quality,
        tables={name: table},
        warnings=[name, "not Unicode: \udcff"],
        settings={name: name * 9},
    )
    assert "<i id" not in page
    assert [name, name * 9] in rows(page)
    assert [name, name] in rows(page)


def test_without_errors_nothing_is_claimed(fitted):
    page = render(fitted()[0], None)
    assert "errors are not known" in page
    assert "Detected" not in page


@pytest.mark.filterwarnings("ignore::skaep.SkaepWarning")
@pytest.mark.parametrize(("tmin", "tmax"), [(-0.1, 0.3), (-0.3, -0.1), (0, 0)])
def test_a_flat_channel_and_a_response_without_events_are_not_detected(tmin, tmax):
    made = skaep.simulate.recording(20, 500, n_channels=2, random_state=0)
    X, y = made.X.toarray() * [1, 0], made.y * [1, 0]
    model = skaep.RSLSDRegressor(tmin, tmax, 500).fit(X, y)
    info = mne.create_info(["Cz", "flat"], 500, "eeg")
    evokeds = {
        name: mne.EvokedArray(response, info, tmin)
        for name, response in zip("ab", np.swapaxes(model.response_, 0, 1), strict=True)
    }
    page = render(evokeds, skaep.assess(model, X, y))
    verdicts = [row[2] for row in rows(page) if len(row) == 7 and row[0] == "b"]
    assert verdicts and "yes" not in verdicts


def brainstem(gains, delay=0.0, tmax=0.015):
    """Return an ABR on some channels, with known white errors."""
    times = np.arange(round(tmax * 10_000)) / 10_000
    wave = skaep.simulate.pathway_response(times - delay)
    data = np.outer(list(gains.values()), wave)
    covariance = np.tile(1e-16 * np.eye(len(times)), (len(gains), 1, 1, 1))
    quality = Quality.from_covariance(
        data[:, None], covariance, sfreq=10_000, tmin=0, n_sweeps=1000
    )
    info = mne.create_info(list(gains), 10_000, "eeg")
    return {"click": mne.EvokedArray(data, info)}, quality


def latencies(page):
    (row,) = (row for row in rows(page) if row[1:2] == ["latency (ms)"])
    return row[2:]


def test_an_upside_down_mastoid_is_not_measured_in_silence():
    page = render(*brainstem({"M1": -2, "Cz": 1}))
    assert "upside down" in page and "Measured on Cz." in page
    assert latencies(page) == ["1.60", "3.70", "5.60"]


@pytest.mark.parametrize(
    ("gains", "measured", "said"),
    [
        ({"E1": -2, "E2": 1, "E3": 0}, "E2", "seems to be upside down"),
        ({"E1": 2, "E2": -1}, "E1", "'E2' is upside down"),
        ({"EEG A2": -1}, "EEG A2", "may be upside down"),
        ({"M1-Cz": -1, "Fz": 0}, "M1-Cz", "may be upside down"),
        ({"Cz": -1}, "Cz", "may be upside down"),
        ({"Cz-M1": 1, "Fz": 0.5}, "Cz-M1", ""),
        ({"A1": 1}, "A1", ""),
        ({"M1": 0}, "M1", ""),
    ],
)
def test_polarity_is_judged_by_name_and_by_shape(gains, measured, said):
    evokeds, quality = brainstem(gains)
    traces = gather(evokeds, quality, None)
    detection = detection_table(evokeds, quality)
    channel, note = measured_channel(evokeds, traces, "abr", detection)
    assert list(gains)[channel] == measured
    assert said in note and bool(note) == bool(said)


def test_windows_follow_the_preset():
    evokeds, quality = brainstem({"Cz": 1}, delay=0.006, tmax=0.05)
    page = render(evokeds, quality, settings={"preset": "mlr"})
    assert "Middle latency, 12 to" in page and "Brainstem" not in page
    page = render(evokeds, quality, settings={"preset": "mlr"}, waves="tone_pip")
    assert "Brainstem, 1 to 20 ms" in page and "Middle latency" not in page
    assert latencies(page)[-1] == "11.60"


def mixed_recording(kinds):
    made = skaep.simulate.recording(
        40, 250, (0.3, 0.5), n_channels=len(kinds), noise_std=3e-6, random_state=0
    )
    sizes = [{"eeg": 1, "mag": 1e-7, "grad": 1e-5}[kind] for kind in kinds]
    names = ["Fz", "Cz", "Pz", "T7", "T8", "Oz"][: len(kinds)]
    data = made.to_raw().get_data("eeg") * np.c_[sizes]
    return mne.io.RawArray(data, mne.create_info(names, 250, kinds)), made.events


def test_each_type_of_channel_is_shown_in_its_own_unit(tmp_path):
    raw, events = mixed_recording(["mag", "eeg", "grad", "eeg"])
    responses = skaep.deconvolve(raw, events, tmax=0.4)
    responses.report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    noise = responses.detection().groupby("channel")["residual_noise"].first()
    for title, unit, name, scale in [
        ("EEG", "µV", "Cz", 1e6),
        ("Magnetometers", "fT", "Fz", 1e15),
        ("Gradiometers", "fT/cm", "Pz", 1e13),
    ]:
        section = page.split(f"residual noise, {title}</h2>")[1].split("<h2>")[0]
        assert f"Residual noise ({unit})" in section
        first = next(row for row in rows(section) if row[3:4] == [name])
        assert float(first[-1]) == pytest.approx(scale * noise[name], rel=0.01)
    assert page.count("<h2>Waves") == 1 and "Topographies" not in page
    series = skaep.LevelSeries(0.05, 0.3, picks="Fz").fit(responses, [60])
    assert series.plot().axes[0].texts[-1].get_text().endswith(" fT")


@pytest.mark.parametrize("n_placed", [3, 5])
def test_topographies_need_four_places(tmp_path, n_placed):
    raw, events = mixed_recording(["eeg"] * 6)
    raw.rename_channels({name: f"x{name}" for name in raw.ch_names[n_placed:]})
    raw.set_montage("biosemi64", on_missing="ignore")
    responses = skaep.deconvolve(raw, events, tmax=0.4, frequencies=[40])
    responses.report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert ("<h2>Topographies</h2>" in page) == (n_placed > 3)
    assert not pyplot.get_fignums()


def test_a_table_that_would_only_say_absent_is_left_out(fitted):
    assert "absent" not in render(*fitted((-20,), 1))
