import re
from html import unescape

import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import skaep
from skaep.viz.findings import detection_table
from skaep.viz.report import render_report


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
    assert set(cells["0 dB", "latency (ms)"]) == {"absent"}
    assert {("method", "subspace"), ("skaep", skaep.__version__)} <= set(cells)
    assert {source[:5] for source in re.findall('src="(.*?)"', page)} == {"data:"}
    assert not pyplot.get_fignums()


def test_the_best_channel_pays_for_being_chosen():
    table = pd.DataFrame({"Channel": list("abc"), "p": [0.5, 0.02, 0.9], "SNR (dB)": 0})
    (best,) = detection_table(table.assign(Response="x", Window="w")).itertuples()
    assert (best.Channel, best.p, best.Detected) == ("b", pytest.approx(0.06), "no")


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
