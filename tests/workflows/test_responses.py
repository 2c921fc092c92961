import copy
import json
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from planted import deconvolve, make_raw, random_events

import skaep
from skaep import read_responses

REFERENCE = Path(__file__).parents[1] / "reference"
NAMES = {"=low/../音": 1, "high": 2}


@pytest.fixture(scope="module", params=["subspace", "rslsd"])
def responses(request):
    raw = make_raw(random_events()).set_montage("biosemi32").set_meas_date(1e9)
    raw.set_eeg_reference(projection=True).info["bads"] = ["Fz"]
    return deconvolve(
        raw,
        event_id=NAMES,
        method=request.param,
        picks=np.arange(3),
        h_freq=np.float32(40),
    )


@pytest.fixture
def path(responses, tmp_path):
    responses.save(tmp_path / "a.npz")
    return tmp_path / "a.npz"


def test_round_trip(responses, path):
    loaded = read_responses(str(path))
    assert list(loaded) == list(NAMES)
    assert (loaded.model, loaded.quality) == (None, None)
    assert loaded.summary.equals(responses.summary)
    assert (loaded.settings, repr(loaded)) == (responses.settings, repr(responses))
    for name, evoked in responses.items():
        np.testing.assert_array_equal(loaded.coef[name], responses.coef[name])
        np.testing.assert_array_equal(loaded[name].data, evoked.data)
        np.testing.assert_array_equal(loaded[name].times, evoked.times)
        assert (loaded[name].nave, loaded[name].comment) == (evoked.nave, name)
        assert mne.utils.object_diff(loaded[name].info, evoked.info) == ""
    loaded.save(path, overwrite=True)
    assert read_responses(path).coef_table().equals(responses.coef_table())


def test_version_1_gives_the_same_waveforms_for_ever():
    """These two files must never be regenerated."""
    loaded = read_responses(REFERENCE / "responses-v1.npz")
    with np.load(REFERENCE / "responses-v1-waveforms.npz") as expected:
        assert list(loaded) == ["40 dB", "80 dB"]
        for name, evoked in loaded.items():
            np.testing.assert_allclose(evoked.data, expected[name], rtol=0, atol=1e-15)
            np.testing.assert_allclose(evoked.times, expected["times"])
            assert evoked.ch_names == ["EEG 001", "EEG 002"]


def test_a_second_at_14700_hz_takes_about_a_kilobyte_a_channel(tmp_path):
    sizes = []
    for n_channels in (1, 9):
        made = skaep.simulate.recording(
            6, 14_700, (0.1, 0.3), n_channels=n_channels, noise="white", random_state=0
        )
        skaep.deconvolve(made.to_raw(), assess=False).save(tmp_path / f"{n_channels}")
        sizes.append((tmp_path / f"{n_channels}").stat().st_size)
    assert sizes[0] < 2500
    assert (sizes[1] - sizes[0]) / 8 < 1050


def test_changing_an_evoked_does_not_change_what_is_saved(path):
    loaded = read_responses(path)
    before = loaded["high"].data.copy()
    loaded["high"].data[:] = 0
    loaded["high"].drop_channels("Cz")
    with pytest.warns(skaep.SkaepWarning, match="'high' was changed in place"):
        loaded.save(path, overwrite=True)
    np.testing.assert_array_equal(read_responses(path)["high"].data, before)


def test_coef_table(responses):
    table = responses.coef_table().query("response == 'high' and channel == 'Pz'")
    np.testing.assert_array_equal(table["coefficient"], responses.coef["high"][2])
    assert table["latency"].is_monotonic_increasing
    assert table["latency"].iloc[[0, -1]].tolist() == pytest.approx([-0.05, 0.2], 0.2)


def test_an_unknown_name_lists_the_known(responses):
    assert "hi" not in responses
    with pytest.raises(KeyError, match="'high'"):
        responses["hi"]


def test_an_earlier_file_survives(responses, path, monkeypatch):
    def interrupted(file, **arrays):
        file.write(b"half")
        raise KeyboardInterrupt

    before = path.read_bytes()
    monkeypatch.setattr(np, "savez_compressed", interrupted)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        responses.save(path)
    with pytest.raises(KeyboardInterrupt):
        responses.save(path, overwrite=True)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_damage_never_gives_other_numbers(responses, path):
    whole = path.read_bytes()
    for position in range(0, len(whole), 97):
        path.write_bytes(whole[:position])
        with pytest.raises(ValueError, match=r"a\.npz.*cut short"):
            read_responses(path)
        flipped = bytearray(whole)
        flipped[position] ^= 0x10
        path.write_bytes(flipped)
        try:
            data = read_responses(path)["high"].data
        except ValueError as error:
            assert "a.npz" in str(error)
        else:
            np.testing.assert_array_equal(data, responses["high"].data)


def test_foreign_files(tmp_path):
    np.savez(tmp_path / "a.npz", coef=np.ones(3))
    with pytest.raises(ValueError, match="did not write"):
        read_responses(tmp_path / "a.npz")
    np.savez(tmp_path / "a.npz", header=np.array([{}]))
    with pytest.raises(ValueError, match="wrong type"):
        read_responses(tmp_path / "a.npz")
    with pytest.raises(FileNotFoundError):
        read_responses(tmp_path / "b.npz")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda header: header.update(version=4), "version 4.*Upgrade skaep"),
        (lambda header: header.update(n_lags=10**12), "past the limit"),
        (lambda header: header.update(responses=["a", "b", "c"]), "do not fit"),
        (lambda header: header.pop("summary"), "damaged"),
        (lambda header: header["basis"].update(rolloff=0.21), "not the one"),
    ],
)
def test_edited_headers(tmp_path, edit, message):
    with np.load(REFERENCE / "responses-v1.npz", allow_pickle=False) as stored:
        header, coef = json.loads(stored["header"].tobytes()), stored["coef"]
    edit(header)
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(tmp_path / "a.npz", header=text, coef=coef)
    with pytest.raises(ValueError, match=message):
        read_responses(tmp_path / "a.npz")


def test_a_file_can_be_plotted_and_reported(tmp_path):
    loaded = read_responses(REFERENCE / "responses-v1.npz")
    figure = loaded.plot(picks="EEG 002")
    pyplot.close(figure)
    drawn = max(np.max(line.get_ydata()) for line in figure.axes[0].lines)
    assert drawn == pytest.approx(1e6 * loaded["80 dB"].data[1].max(), 0.05)
    loaded.report(tmp_path / "a.html")
    assert "80 dB" in (tmp_path / "a.html").read_text(encoding="utf-8")
    with pytest.raises(FileExistsError):
        loaded.report(tmp_path / "a.html")


@pytest.mark.parametrize("name", ["a-ave.fif", "a-ave.fif.gz", "A.CSV"])
def test_the_name_of_another_format_is_refused(responses, tmp_path, name):
    with pytest.raises(ValueError, match="write_evokeds"):
        responses.save(tmp_path / name)
    assert list(tmp_path.iterdir()) == []


@pytest.fixture(scope="module")
def pathway():
    made = skaep.simulate.recording(
        20, 5000, tmax=0.3, noise="white", noise_std=3e-7, random_state=0
    )
    return skaep.deconvolve(made.to_raw(), event_id={"click": 1}, tmax=0.3)


def test_waves_and_detection_as_tables(pathway):
    table = pathway.waves()
    assert list(table)[:3] == ["channel", "response", "wave"]
    np.testing.assert_allclose(table["latency"], [0.0016, 0.0037, 0.0056], atol=1e-4)
    assert pathway.waves(waves=["abr", "mlr", "cortical"])["present"].sum() == 10
    tested = pathway.detection(waves="mlr", correction="holm")
    assert tested["window"].tolist() == ["Whole response", "Middle latency"]
    assert tested["detected"].all()


def test_without_errors_there_are_waves_but_no_detection(pathway):
    bare = copy.copy(pathway)
    bare.quality = None
    np.testing.assert_allclose(bare.waves()["latency"], pathway.waves()["latency"])
    assert bare.waves()["latency_std"].isna().all()
    with pytest.raises(ValueError, match="assess=True"):
        bare.detection()


def test_a_rate_too_low_for_the_waves_gives_an_empty_table(responses, pathway):
    with pytest.warns(skaep.SkaepWarning, match="table is empty.* waves I, III, V"):
        table = responses.waves("abr")
    assert table.empty
    assert table.dtypes.equals(pathway.waves().dtypes)


def test_a_printed_table_shows_the_answer(pathway):
    with pd.option_context("display.max_columns", 6):  # as in a narrow terminal
        assert {"wave", "latency", "present"} <= set(repr(pathway.waves()).split())
        tested = set(repr(pathway.detection()).split())
    assert {"window", "p_value", "detected"} <= tested


@pytest.mark.parametrize(("sfreq", "cause"), [(500, "is empty"), (4000, "at 30 Hz")])
def test_after_the_cortical_preset_the_tables_lead_to_its_waves(sfreq, cause):
    raw = skaep.simulate.recording(20, sfreq, (0.2, 0.5), random_state=0).to_raw()
    cortical = skaep.deconvolve(raw, preset="cortical", noise="white")
    with pytest.warns(skaep.SkaepWarning, match=cause) as caught:
        cortical.waves("abr")
    assert caught[0].message.remedy == "Ask for waves='cortical'."
    assert caught[0].filename == __file__
    assert cortical.waves()["wave"].tolist() == ["P1", "N1", "P2"]
    assert cortical.detection()["window"].tolist() == ["Whole response", "Cortical"]


def test_a_small_stimulus_artefact_is_not_a_response():
    rng = np.random.default_rng(0)
    eeg, onsets = rng.normal(0, 2e-6, (1, 160_000)), np.arange(500, 159_000, 467)
    eeg[0, onsets + 2] += 1.5e-6
    raw = mne.io.RawArray(eeg, mne.create_info(["Cz"], 16_000, "eeg"))
    events = np.c_[onsets, 0 * onsets, 0 * onsets + 1]
    deaf = skaep.deconvolve(raw, events, tmax=0.015)
    assert deaf.quality.p_value(0, 0.015) < 1e-6
    assert not deaf.detection()["detected"].any()
