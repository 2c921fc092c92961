from printed import rows


def check(output):
    assert "features at 2000 Hz" in output
    assert rows(output, "AUC of the listeners held out")[0, 0] > 0.9
