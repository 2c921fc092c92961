from printed import rows


def check(output):
    plain, cleaned, whitened, shuffled = rows(output, "MNE's|neigh|whitened|labels")[
        :, 0
    ]
    assert whitened > cleaned > plain > 0.6
    assert abs(shuffled - 0.5) < 0.04
