import re

import numpy as np


def check(output):
    assert re.search(r"about 9[1-3] ms late", output)
    gains = np.array(re.findall(r"\| ([\d.]+) \|$", output, re.MULTILINE), float)
    assert (len(gains), gains.mean() >= 3) == (3, True)
    thresholds = np.array(re.findall(r"threshold (\d+) dB", output), float)
    assert np.abs(thresholds - [33, 26, 27, 38, 42]).max() < 12  # the authors' method
