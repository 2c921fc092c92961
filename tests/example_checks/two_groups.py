import pytest
from printed import rows


def check(output):
    controls, patients, between = (
        rows(output, f"{name}:")[0] for name in ("controls", "patients", "difference")
    )
    assert controls[0] < patients[0] < 0
    assert between[0] == pytest.approx(patients[0] - controls[0], abs=0.02)
    assert between[2] < 0.05
