"""Flat stretches are left out like bad spans, unless they are no fault."""

import mne
import numpy as np
import pytest
from planted import (
    WAVES,
    annotate,
    assert_recovered,
    deconvolve,
    make_raw,
    overlap,
    random_events,
)

from skaep import RecordingWarning, make_design
from skaep.adapters.eeg import rejection, samples

EVENTS = random_events()
RAIL = 3.2767e-3


@pytest.fixture
def raw():
    return make_raw(EVENTS)


def dropped(raw, **keywords):
    return np.flatnonzero(make_design(raw, **keywords).sample_weight == 0).tolist()


@pytest.mark.parametrize("level", [0.0, RAIL])
def test_the_response_keeps_its_size(raw, level):
    raw[:3, 1000:2400] = level
    message = r"'Cz', 'Fz', 'Pz' is flat for 7 of 20 s \(5 to 12 s\)"
    with pytest.warns(RecordingWarning, match=message) as caught:
        assert_recovered(deconvolve(raw))
    assert [w.message.channels for w in caught] == [("Cz", "Fz", "Pz")]


@pytest.mark.parametrize("preload", [True, False])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"l_freq": 2, "reject": 1e-4},
        {"h_freq": 40, "blank": (0, 0.005)},
        {"l_freq": 2, "picks": ["Cz"], "reference": "Fz"},
        {"l_freq": 2, "reference": "average"},
    ],
)
def test_a_stretch_equals_a_bad_span(raw, tmp_path, monkeypatch, keywords, preload):
    monkeypatch.setattr(rejection, "BLOCK_VALUES", 600)
    raw[1, 1190:1530] = RAIL
    raw.save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif", preload=preload)
    with pytest.warns(RecordingWarning, match=r"^'Fz' is flat for 1.7 of 20 s"):
        design = make_design(raw, **keywords)
    expected = make_design(annotate(raw, 1190, "bad", 340), **keywords)
    assert expected.sample_weight.sum() == 4000 - 340
    np.testing.assert_array_equal(design.sample_weight, expected.sample_weight)
    np.testing.assert_array_equal(design.y, expected.y)


def test_the_place_is_told_within_its_run(raw):
    second = raw.copy()
    for start in range(200, 1700, 300):
        second[:3, start : start + 40] = 0
    message = r"1 of 40 s \(1 to 1.2 s of run 2, 2.5 to .* and 2 more\)"
    with pytest.warns(RecordingWarning, match=message):
        make_design([raw, second])


def test_one_faulty_channel_does_not_cost_the_others_much(raw):
    raw[1, 1000:2400] = 0
    with pytest.warns(RecordingWarning, match=r"too small.*picks=\['Fz'\].*as bad"):
        assert dropped(raw) == []
    with pytest.warns(RecordingWarning, match="left out"):
        alone = deconvolve(raw, picks=["Fz"])
    assert_recovered(alone, {"low": WAVES[1][[1]], "high": WAVES[2][[1]]})
    with pytest.warns(RecordingWarning, match="left out"):
        assert dropped(raw, reference="Fz") == list(range(1000, 2400))
    raw.info["bads"] = ["Fz"]
    assert dropped(raw) == []


def test_a_reference_that_is_flat_throughout_and_a_trigger_line_are_no_fault(raw):
    raw[1] = 0
    assert dropped(raw, picks=["Cz"], reference="Fz") == []
    raw[3, 1000:2400] = 0
    assert dropped(raw, events=EVENTS, picks=["Cz", "STI"]) == []


def test_nothing_is_said_of_what_the_users_limit_drops(raw):
    raw[1, 1050:2450] = RAIL
    assert dropped(raw, flat=1e-7) == list(range(1050, 2450))
    raw[1, 3010:3100] = RAIL  # shorter than a block
    with pytest.warns(RecordingWarning, match=r"\(15.05 to 15.5 s\)"):
        make_design(raw, flat=1e-7)


def test_nothing_left(raw):
    raw[0, :2000] = raw[1, 2000:] = 0
    with (
        pytest.warns(RecordingWarning, match="left out"),
        pytest.raises(ValueError, match=r"Nothing is left.*flat stretches cover 20 s"),
    ):
        make_design(raw, picks=["Cz", "Fz"])


@pytest.mark.parametrize("offset", [0.0, 1e-4])
@pytest.mark.parametrize("event_id", [None, 1])
@pytest.mark.parametrize("intervals", [(5, 25), (5, 120), (100, 101), (90, 300)])
@pytest.mark.parametrize("sizes", ["equal", "varying", "one type"])
def test_a_noiseless_simulation_is_whole(offset, event_id, intervals, sizes):
    rng = np.random.default_rng(0)
    onsets = 200 + np.cumsum(rng.integers(*intervals, 400))
    onsets = onsets[onsets < 3600]
    codes = rng.integers(1, 3, len(onsets))
    gains = {
        "equal": np.ones(len(codes)),
        "varying": rng.uniform(1, 2, len(codes)),
        "one type": codes == 1,
    }[sizes]
    eeg = overlap(onsets, gains[:, None, None] * WAVES[1])
    raw = make_raw(np.c_[onsets, 0 * onsets, codes], eeg=eeg, offset=offset)
    assert dropped(raw, event_id=event_id) == []


def test_a_noiseless_response_to_a_continuous_sound_is_whole():
    sound = np.random.default_rng(0).uniform(1, 2, 4000)
    sound[:300] = sound[1500:2100] = 0
    eeg = np.array([np.convolve(sound, wave)[:4000] for wave in WAVES[1]])
    raw = make_raw(EVENTS, eeg=eeg, stim=False)
    assert dropped(raw, regressors={"speech": sound}) == []
    raw[:, 3000:3200] = 0
    with pytest.warns(RecordingWarning, match="15 to 16 s"):
        make_design(raw, regressors={"speech": sound})


def test_the_search_reads_nothing_more(raw, monkeypatch):
    read, asked = samples.ChannelReader.__call__, []

    def counted(self, start, stop):
        asked.append(stop - start)
        return read(self, start, stop)

    monkeypatch.setattr(samples.ChannelReader, "__call__", counted)
    make_design(raw, l_freq=2)
    assert sum(asked) == 4000


def test_real_recordings_have_none(data_dir):
    paths = [*data_dir.glob("auditory_oddball/*.fif"), *data_dir.glob("back*/*.fif")]
    assert paths
    for path in paths:
        assert dropped(mne.io.read_raw(path), events=[[100, 0, 1]]) == []
