"""Every example runs as a user would run it, and shows what it is meant to show."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

pytestmark = pytest.mark.examples

SCRIPTS = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))
TIMEOUT = 180


def rows(output, label):
    """Return the numbers after a label, for each line that starts with it."""
    lines = re.findall(rf"^\s*(?:{label})(.*)$", output, re.MULTILINE)
    assert lines, f"No line starts with {label!r}"
    number = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"
    return np.array([re.findall(number, line) for line in lines], dtype=float)


def check_adaptation(output):
    classes = rows(output, r"\d+-\d+ ms")
    assert len(classes) == 3
    assert_allclose(classes[:, 3:], classes[:, 1:3], atol=0.06)
    assert (np.diff(classes[:, 3]) < 0).all()
    assert (np.diff(classes[:, 4]) > 0).all()


def check_adaptive_noise(output):
    assert (rows(output, "adaptive") < rows(output, "white")).all()


def check_hearing_loss_cohort(output):
    assert rows(output, "StandardScaler")[0, 1] > 0.9


def check_level_series(output):
    for level in (90, 70, 50, 40):
        planted, found, *_ = rows(output, f"{level} dB")[0]
        assert found == pytest.approx(planted, abs=0.2)
    assert re.search(r"^10 dB +absent +absent +absent", output, re.MULTILINE)
    assert rows(output, r"Threshold at p < 0\.01:").item() in (30, 40)


def check_live_updating(output):
    assert (np.diff(rows(output, "After")[:, 1]) < 0).all()
    assert rows(output, "Relative difference").item() < 1e-9


def check_mouse_classification(output):
    assert (rows(output, "logistic, scaled")[0, [0, 2]] > 0.9).all()


def check_oddball(output):
    ours, theirs = rows(output, "skaep  |linear_regression_raw")
    assert_allclose(ours, theirs, rtol=0.1)


def check_real_abr(output):
    assert len(re.findall(r"threshold \d+ dB", output)) == 4
    assert (rows(output, "Largest difference at 40 dB") < 0.05).all()


def check_single_trial_oddball(output):
    assert rows(output, "SRM, rank 3")[0, 1] < rows(output, "raw trial")[0, 1]


def check_single_trial_simulation(output):
    assert (rows(output, "GSA, pooled") < rows(output, "raw trial")).all()


def check_six_rates(output):
    table = rows(output, r"\d+-\d+ ")
    averaged, deconvolved = table[:, 1:4], table[:, 4:]
    assert deconvolved.shape == (6, 3)
    assert (deconvolved < 100).all()
    assert (deconvolved[2:, 1:] < averaged[2:, 1:] / 10).all()


def check_speech_regressor(output):
    assert rows(output, "Error of deconvolution").item() < 0.2
    assert rows(output, "Wave V")[0, 0] == pytest.approx(5.6, abs=0.1)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_example(script, tmp_path, request):
    source = script.read_text(encoding="utf-8")
    takes_data = re.search(r'add_argument\(\s*"data', source)
    arguments = [request.getfixturevalue("data_dir").resolve()] if takes_data else []
    result = subprocess.run(
        [sys.executable, script, *arguments],
        cwd=tmp_path,
        env={**os.environ, "MPLBACKEND": "Agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        timeout=TIMEOUT,
    )
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr
    assert re.search(r"\d", result.stdout)
    assert not re.search(r"\bnan\b", result.stdout, re.IGNORECASE)
    for name in re.findall(r'savefig\("([^"]+)"', source):
        assert imread(tmp_path / name)[..., :3].std() > 0.01, f"{name} is blank"
    if check := globals().get(f"check_{script.stem}"):
        check(result.stdout)
