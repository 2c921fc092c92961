import subprocess
import sys
import warnings

import joblib
import pytest

from skaep import RecordingWarning
from skaep.core.wording import addressing, setting
from skaep.workflows.cohorts.workers import attempt_each, attempt_until_failure

# One task for two workers, so that one of them stays idle.
PROGRAM = """
import os, time
from skaep.workflows.cohorts.workers import attempt_each

list(attempt_each(os.getpid, [()], 2))
print("started", flush=True)
time.sleep(60)
"""


@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing"])
def test_every_backend_gives_the_outcomes_in_order(backend):
    notice = RecordingWarning("Cz is flat.", channels=["Cz"])
    with joblib.parallel_config(backend), addressing(flags={"tmax": "--tmax"}):
        first, second = attempt_each(int, [("1",), ("one",)], 2)
        (warned,) = attempt_each(warnings.warn, [(notice,)], 2)
        (worded,) = attempt_each(setting, [("tmax",)], 2)
    assert first.value == 1 and isinstance(second.error, ValueError)
    assert warned.warnings[0].channels == ("Cz",)
    assert worded.value == "--tmax"


def test_nothing_starts_after_a_failure():
    outcomes = attempt_until_failure(int, [("1",), ("one",), ("3",)], 1)
    assert [outcome.value for outcome in outcomes] == [1, None]


@pytest.mark.slow
def test_workers_end_when_the_program_is_killed():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    program = subprocess.Popen([sys.executable, "-c", PROGRAM], **pipes)
    assert program.stdout.readline() == "started\n"
    program.kill()
    # The workers share the pipe, so it closes only once they have all gone.
    assert program.communicate(timeout=30)[0] == ""
