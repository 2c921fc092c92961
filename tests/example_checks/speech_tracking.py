from numpy.testing import assert_allclose
from printed import rows


def check(output):
    assert rows(output, "Two bands")[0, 0] > rows(output, "One envelope")[0, 0] > 0.1
    found, planted = rows(output, r"envelope/\d: N1").T
    assert_allclose(found, planted, atol=10)
