import subprocess
import sys

import mne
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from planted import (
    SFREQ,
    TRUTH,
    WAVES,
    assert_recovered,
    make_raw,
    names_of,
    random_events,
)

from skaep import Responses, read_responses
from skaep.cli import main
from skaep.cli.deconvolve import OUTPUTS

EVENTS = random_events()
QUICK = "--tmin -0.05 --tmax 0.2 --method rslsd --no-assess --out out"


def run(arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_raw(EVENTS, first_samp=50).save("a_raw.fif", fmt="double")
    return tmp_path


@pytest.fixture
def no_pictures(monkeypatch):
    """Skip the slow drawing, which one test covers."""
    from matplotlib.figure import Figure

    monkeypatch.setattr(Responses, "plot", lambda self: Figure((1, 1)))
    monkeypatch.setattr(Responses, "report", lambda self, path, **_: path.touch())


def test_all_outputs_with_awkward_names(folder):
    rng = np.random.default_rng(0)
    raw = make_raw(EVENTS).rename_channels({"Cz": "=1+1", "Fz": "../Fz"})
    raw.apply_function(lambda x: x + rng.normal(0, 1e-6, x.shape), picks="eeg")
    raw.save("b_raw.fif")

    result = run(
        "deconvolve b_raw.fif --tmin -0.05 --tmax 0.2 --method rslsd --out new/out "
        "--event-id ../../<i>$x^$=1 --event-id @SUM(A1)=2"
    )

    assert (result.exit_code, result.stderr) == (0, "")
    assert f"'@SUM(A1)': {np.sum(EVENTS[:, 2] == 2)} events used" in result.stdout
    out = folder / "new" / "out"
    written = {path for path in folder.rglob("*") if path.is_file()}
    assert written - set(folder.glob("?_raw.fif")) == {out / name for name in OUTPUTS}
    truth = {"../../<i>$x^$": WAVES[1], "@SUM(A1)": WAVES[2]}
    stored = read_responses(out / "responses.npz")
    assert_recovered(stored, truth, atol=6e-7)
    evokeds = mne.read_evokeds(out / "responses-ave.fif")
    assert_recovered({evoked.comment: evoked for evoked in evokeds}, truth, atol=6e-7)
    table = pd.read_csv(out / "coefficients.csv")
    rows = table[(table["response"] == "'@SUM(A1)") & (table["channel"] == "'=1+1")]
    np.testing.assert_allclose(rows["coefficient"], stored.coef["@SUM(A1)"][0])
    assert (out / "responses.png").read_bytes().startswith(b"\x89PNG")
    assert "../../<i>" not in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ("", {"1": WAVES[1], "2": WAVES[2]}),
        ("--event-id 1,2 --no-fit-intercept", {"1": WAVES[1], "2": WAVES[2]}),
        ("--event-id low=1,high=2 --reject 100uV --flat 1e-8", TRUTH),
        ("--channels Pz,Cz", {"1": WAVES[1][[2, 0]], "2": WAVES[2][[2, 0]]}),
        (
            "--event-id c=1,2 --polarity 2,1",
            {"c": (WAVES[1] + WAVES[2]) / 2, "c/difference": (WAVES[2] - WAVES[1]) / 2},
        ),
    ],
)
def test_options(no_pictures, options, truth):
    assert run(f"deconvolve a_raw.fif {QUICK} {options}").exit_code == 0
    assert_recovered(read_responses("out/responses.npz"), truth, atol=1e-12)


@pytest.mark.parametrize("chosen", ["", "--event-id low=1 --event-id high"])
def test_event_files_are_matched_by_name(no_pictures, chosen):
    only_low = EVENTS[EVENTS[:, 2] == 1]  # "low" is its first type, and a's second
    make_raw(only_low, stim=False).save("b_raw.fif")
    for name, events in (("a.tsv", np.r_[EVENTS, EVENTS]), ("b.tsv", only_low)):
        table = {"onset": events[:, 0] / SFREQ, "trial_type": names_of(events)}
        pd.DataFrame(table).to_csv(name, sep="\t", index=False)

    result = run(
        f"deconvolve a_raw.fif b_raw.fif --events a.tsv --events b.tsv {QUICK} {chosen}"
    )

    stored = read_responses("out/responses.npz")
    assert_recovered(stored, atol=1e-12)
    assert result.stderr.splitlines() == [f"Warning: {stored.warnings[0]}"]


def test_a_table_of_samples_with_a_name_that_fif_cannot_hold(folder, no_pictures):
    data = make_raw(EVENTS).get_data().T * [1e6, 1e6, 1e6, 1]
    pd.DataFrame(data, columns=["Cz", "Stirn ö", "Pz", "code"]).to_csv(
        "a.csv", index=False
    )
    result = run(f"deconvolve a.csv --sfreq 200 --unit uV --marker code {QUICK}")
    assert "ASCII" in result.stderr
    stored = read_responses("out/responses.npz")
    assert_recovered(stored, {"1": WAVES[1], "2": WAVES[2]})
    assert stored["1"].ch_names[1] == "Stirn ö"
    assert mne.read_evokeds("out/responses-ave.fif")[0].ch_names[1] == "Stirn &#246;"


def test_results_are_replaced_only_on_request_and_together(
    folder, no_pictures, monkeypatch
):
    def contents():
        return {path.name: path.read_bytes() for path in (folder / "out").iterdir()}

    def full_disk(self, path, **_):
        raise OSError("No space left on device")

    run(f"deconvolve a_raw.fif {QUICK}")
    before = contents()
    again = f"deconvolve a_raw.fif {QUICK} --channels Cz"
    assert "--overwrite" in run(again).stderr
    with monkeypatch.context() as patch:
        patch.setattr(Responses, "report", full_disk)
        assert run(f"{again} --overwrite").exit_code == 1
    assert contents() == before
    assert run(f"{again} --overwrite").exit_code == 0
    assert read_responses("out/responses.npz")["1"].ch_names == ["Cz"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.fif", "does not exist"),
        ("junk.fif", "cannot be read as a recording"),
        ("cut_raw.fif", "cannot be read as a recording"),
        ("a_raw.fif --tstep 1e300 --flat 1V", "Nothing is left"),
        ("a_raw.fif a_raw.fif", "listed twice"),
        ("a_raw.fif --tmax 500", "in seconds"),
        ("a_raw.fif --tmax soon", "not a valid float"),
        ("a_raw.fif --tmax nan", "finite"),
        ("a_raw.fif --event-id odd=7", "'1', '2'"),
        ("a_raw.fif --channels Oz", "'Cz', 'Fz', 'Pz'"),
        ("a_raw.fif --reject 100", "100uV"),
        ("a_raw.fif --reject 0.1uV", "Nothing is left"),
        ("a_raw.fif --h-freq 500", "half the sampling rate"),
        ("a_raw.fif --polarity both", "alternating"),
        ("a_raw.fif --events junk.fif --events junk.fif", "1 recordings but 2"),
        ("a_raw.fif --event-column value", "no event file"),
        ("a_raw.fif --out junk.fif/out", "is a file"),
        ("a_raw.fif --colour", "No such option"),
    ],
)
def test_user_errors_take_one_line(folder, arguments, message):
    (folder / "junk.fif").write_text("not a recording, but long enough to look at")
    (folder / "cut_raw.fif").write_bytes((folder / "a_raw.fif").read_bytes()[:50_000])
    result = run(f"deconvolve {QUICK} {arguments}")
    assert result.exit_code != 0
    (line,) = result.stderr.splitlines()
    assert line.startswith("Error: ")
    assert message in line
    assert not (folder / "out").exists()


def test_the_demo_beats_the_average_and_keeps_an_earlier_figure(folder):
    (folder / "skaep-demo").mkdir()
    (folder / "skaep-demo" / "demo.png").write_text("earlier")
    result = run("demo")
    average, ours = (
        float(line.split()[-2]) for line in result.stdout.splitlines() if "RMS" in line
    )
    assert ours < average / 3
    assert (folder / "skaep-demo" / "demo.png").read_text() == "earlier"
    assert (folder / "skaep-demo" / "demo-2.png").read_bytes().startswith(b"\x89PNG")


def test_help_runs_as_a_module_without_loading_mne():
    command = [sys.executable, "-X", "importtime", "-m", "skaep", "deconvolve", "-h"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Usage: skaep deconvolve" in result.stdout
    assert " mne" not in result.stderr


def test_messages_name_the_options_and_the_events_left_out(folder, no_pictures):
    (folder / "e.csv").write_text("time,type\n500,a\n900,a\n")
    assert "--onset-unit" in run(f"deconvolve a_raw.fif {QUICK} --events e.csv").stderr
    result = run(f"deconvolve a_raw.fif {QUICK} --event-id 1")
    assert f"Not modelled: {np.sum(EVENTS[:, 2] == 2)} events of '2'" in result.stdout
