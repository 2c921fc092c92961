import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from studies import latencies, mouse

import skaep
from skaep.workflows.audiograms import result
from skaep.workflows.review.server import make_app
from skaep.workflows.review.session import Session

TOP, LEVELS = 4, (80, 60, 40)
ALL = np.array([latencies(level) for level in LEVELS])
TABLES = ("waves.csv", "thresholds.csv", "wide.csv")


def edit(session, action, value=None, row=TOP, wave=0, carry=True, index=0):
    asked = {"action": action, "value": value, "row": row, "wave": wave}
    return session.edit(asked | {"carry": carry, "index": index})


def saved(out, column="latency"):
    return pd.read_csv(out / "waves.csv")[column][:15].to_numpy().reshape(3, 5)


def tables(out):
    return [(out / name).read_bytes() for name in TABLES]


def test_a_peak_snaps_carries_and_pushes_another_wave_out(out):
    session, before = Session(out), tables(out)
    edit(session, "place", ALL[0, 1] + 0.00025)
    expected = ALL.copy()
    expected[:, 0], expected[:, 1] = ALL[:, 1], np.nan
    assert_allclose(saved(out), expected, atol=6e-5)
    assert_allclose(saved(out, "automatic_latency"), ALL, atol=6e-5)
    assert saved(out, "carried")[:, 0].tolist() == [False, True, True]
    assert_allclose(saved(out, "amplitude")[0, 0], mouse(80, times=ALL[0, 1:2]), 0.1)
    edit(session, "undo")
    assert tables(out) == before


def test_a_carry_stops_at_a_peak_that_was_placed_by_hand(out):
    session = Session(out)
    edit(session, "step", 1, row=TOP - 1, wave=3, carry=False)
    edit(session, "step", -1, wave=3)
    assert_allclose(saved(out)[:, 3], [ALL[0, 2], ALL[1, 4], ALL[2, 3]], atol=6e-5)
    edit(session, "restore")
    assert not saved(out, "corrected").any()


def test_an_absent_wave_does_not_step_onto_another(out):
    session = Session(out)
    for wave in range(1, 5):
        for row in (TOP, TOP - 1, TOP - 2):
            edit(session, "remove", row=row, wave=wave)
    edit(session, "place", ALL[0, 1])  # wave I, where wave II is usually
    edit(session, "step", 1, wave=1)
    assert_allclose(saved(out)[0, :2], ALL[0, 1:3], atol=6e-5)


def test_moving_a_peak_back_leaves_the_other_levels_automatic(out):
    session = Session(out)
    edit(session, "step", 1, wave=4)
    edit(session, "place", ALL[0, 4], wave=4)
    assert saved(out, "corrected").sum() == 1


def test_removing_and_nudging(out):
    session, before = Session(out), saved(out)
    edit(session, "remove", row=TOP - 1, wave=2)
    edit(session, "nudge", 1)
    assert np.isnan(saved(out)[:, 2]).tolist() == [False, True, True]
    assert_allclose((saved(out) - before)[:, 0], [8e-5, 0, 0], atol=1e-6)


def test_edits_survive_a_crash_and_a_rerun(out, monkeypatch):
    session = Session(out)
    edit(session, "step", 1, wave=4)
    edit(session, "threshold", 47.5)
    edit(session, "no response", index=1)
    edit(session, "reviewed", True)
    edited = tables(out)
    assert Session(out).view(0)["threshold"] == "47.5 dB; corrected"
    monkeypatch.setattr(result.Audiogram, "_pictures", lambda _: {})
    audiogram = skaep.measure_audiogram(out.parent, table=out.parent / "t.csv")
    audiogram.save(out, overwrite=True)
    assert tables(out) == edited
    assert audiogram.thresholds["status"].tolist() == ["within", "above"]
    with pytest.raises(ValueError, match="start skaep review again"):
        edit(session, "undo")


def test_what_is_typed_during_a_review_is_kept(out):
    session, typed = Session(out), pd.read_csv(out / "thresholds.csv")
    typed.loc[1, "threshold"] = 70
    typed.to_csv(out / "thresholds.csv", sep=";", index=False)
    edit(session, "threshold", 50)
    assert pd.read_csv(out / "thresholds.csv")["threshold"].tolist() == [50, 70]


def test_an_edit_that_cannot_be_written_changes_nothing(out, monkeypatch):
    session, before = Session(out), tables(out)
    view = session.view(0)

    def locked(*_):
        raise PermissionError("locked")

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(OSError, match="spreadsheet"):
        edit(session, "remove")
    assert tables(out) == before and session.view(0) == view
    assert not list(out.glob(".*"))


def test_doubtful_series_come_first_and_a_blind_view_names_nobody(out):
    session = Session(out)
    assert session.view(None)["title"] == "Mouse2, 8 kHz"
    for index in (0, 1):
        text = json.dumps(session.view(index, blind=True))
        assert not [
            x
            for x in ("img src", "Mouse2", "knockout", "wild", ".arf", "2023")
            if x in text
        ]


def test_version_1_of_the_stored_study_opens(tmp_path):
    out = shutil.copytree(
        Path(__file__).parents[2] / "reference" / "study-v1", tmp_path / "a"
    )
    session = Session(out)
    view = session.view(None)
    assert (view["levels"], view["reviewed"]) == ([20, 50, 80], True)
    assert view["threshold"] == "45 dB; corrected"
    assert view["table"].count("corrected") == 2
    session.redraw()
    assert "threshold corrected" in (out / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "Upgrade skaep"), ({"series": [{}]}, "cannot be read")],
)
def test_a_newer_or_damaged_study_is_refused(out, change, message):
    with np.load(out / "review.npz") as stored:
        header, values = (
            json.loads(stored["header"].tobytes()) | change,
            stored["values"],
        )
    np.savez(
        out / "review.npz",
        header=np.frombuffer(json.dumps(header).encode(), "u1"),
        values=values,
    )
    with pytest.raises(ValueError, match=message):
        Session(out)


OWN = {"Host": "127.0.0.1:8000", "X-Token": "secret", "Origin": "http://127.0.0.1:8000"}
REMOVE = {"action": "remove", "index": 0, "row": TOP, "wave": 0}


@pytest.fixture
def client(out):
    return make_app(Session(out), "secret", 8000).test_client()


@pytest.mark.parametrize(
    "headers",
    [
        {"X-Token": ""},
        {"X-Token": "sécret"},
        {"Origin": "http://127.0.0.1:8001"},
        {"Origin": "null"},
        {"Host": "example.test:8000", "Origin": "http://example.test:8000"},
    ],
)
def test_strangers_are_refused(client, out, headers):
    before = tables(out)
    assert client.get("/", headers=OWN | headers).status_code == 403
    assert client.post("/series", json=REMOVE, headers=OWN | headers).status_code == 403
    assert tables(out) == before
    assert client.post("/series", json=REMOVE, headers=OWN).status_code == 200


@pytest.mark.parametrize(
    "path", ["/waves.csv", "/../t.csv", "/%2e%2e/t.csv", "/static/page.js"]
)
def test_no_file_is_served(client, path):
    assert client.get(path, headers=OWN).status_code == 404


@pytest.mark.parametrize(
    "change",
    [
        {"action": "erase"},
        {"action": ["remove"]},
        {"index": -1},
        {"row": 1.5},
        {"wave": True},
        {"action": "place", "value": "soon"},
        {"action": "threshold", "value": float("nan")},
        {"action": "threshold", "value": 500},
        {"action": "undo"},
    ],
)
def test_a_bad_edit_gets_a_reason(client, out, change):
    before = tables(out)
    answer = client.post("/series", json=REMOVE | change, headers=OWN)
    assert answer.status_code == 400 and answer.json["error"]
    assert tables(out) == before
