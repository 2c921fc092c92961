import mne
import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

import skaep
from skaep.cli import main
from skaep.io import sound_regressor

RESPONSE = 1e-5 * np.array([0, 1, 3, 1, -2, -1, 0, 0, 0, 0, 0])
EXACT = {"method": "rslsd", "tmax": 0.1, "assess": False}


@pytest.fixture
def session(tmp_path, monkeypatch):
    """Return a function that records 10 s sounds at (sample, code, file) triggers."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for name in ("a.wav", "b.wav"):
        soundfile.write(name, rng.uniform(-1, 1, 20_000), 2000)

    def record(*triggers, n_times=3000):
        data = np.zeros((2, n_times))
        for sample, code, name in triggers:
            data[1, sample] = code
            if name:
                data[0, sample : sample + 1000] = sound_regressor(name, 100)
        data[0] = np.convolve(data[0], RESPONSE)[:n_times]
        data[0] += rng.normal(0, 1e-9, n_times)
        info = mne.create_info(["Cz", "STI"], 100.0, ["eeg", "stim"])
        mne.io.RawArray(data, info, first_samp=7).save("s_raw.fif", overwrite=True)
        return [tmp_path / "s_raw.fif"]

    return record


def run(line):
    return CliRunner().invoke(main, f"deconvolve s_raw.fif --out out {line}")


def test_sounds_beside_events_with_their_own_windows(session):
    clicks = [(n, 9, None) for n in np.cumsum(np.arange(41, 85))]
    session((100, 1, "a.wav"), (1500, 2, "b.wav"), *clicks)
    result = run(
        "--sound 1=a.wav --sound 2=b.wav --tmax envelope=0.1 --tmax 0.2 "
        "--tmin 9=-0.05 --method rslsd"
    )
    assert result.exit_code == 0, result.output
    assert "Placed b.wav at 1 event(s) of '2'" in result.output
    assert "Not modelled" not in result.output
    responses = skaep.read_responses("out/responses.npz")
    assert list(responses) == ["9", "envelope"]
    assert responses.settings["tmin"] == {"9": -0.05, "envelope": 0}
    assert responses.settings["tmax"] == {"9": 0.2, "envelope": 0.1}
    np.testing.assert_allclose(responses["envelope"].data[0], RESPONSE, atol=1e-8)


def test_the_chosen_penalty_is_shown(session):
    session((100, 1, "a.wav"))
    result = run("--sound a.wav --tmax 0.1 --alpha cv --no-assess")
    chosen = skaep.read_responses("out/responses.npz").settings["alpha_chosen"]
    assert f"alpha {chosen['envelope']:.3g}" in result.output


@pytest.mark.parametrize(
    ("triggers", "n_times"),
    [([(100, 1, "a.wav"), (1500, 1, "a.wav")], 3000), ([(0, 0, "a.wav")], 1000)],
)
def test_a_sound_finds_its_only_possible_place(session, tmp_path, triggers, n_times):
    files = session(*triggers, n_times=n_times)
    responses = skaep.deconvolve(files, sounds=tmp_path / "a.wav", **EXACT)
    assert list(responses) == ["envelope"]
    np.testing.assert_allclose(responses["envelope"].data[0], RESPONSE, atol=1e-8)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--sound a.wav", "Name one, as in --sound 1=a.wav"),
        ("--sound 3=a.wav", "--sound asks for '3'"),
        ("--sound a.wav --sound b.wav", "2 sounds without a trigger"),
        ("--sound 1=c.wav", "no file 'c.wav'"),
        ("--sound-kind rectified", "need --sound"),
        ("--tmax tone=0.3", "--tmax names 'tone'"),
        ("--tmax 1=long", "'1=long' is not a valid float"),
        ("--alpha best", "neither a number nor 'cv'"),
    ],
)
def test_mistakes_get_one_line(session, line, message):
    session((100, 1, "a.wav"), (1500, 2, "b.wav"))
    result = run(line)
    assert result.exit_code != 0
    assert message in result.output
