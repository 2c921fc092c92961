from numpy.testing import assert_allclose
from printed import rows


def check(output):
    found, _, planted, p_values = rows(output, r"\d+ dB:").T
    assert_allclose(found, planted, atol=0.07)
    assert (p_values < 0.01).tolist() == (planted > 0).tolist()
    assert 20 < rows(output, "Threshold")[0, 0] <= 40
