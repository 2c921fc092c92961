"""Numbers as names."""

import numpy as np

from .types import FloatArray


def distinct_labels(values: FloatArray, unit: str) -> list[str]:
    """Format numbers with as few digits as keep them apart, and at least three."""
    for digits in range(3, 18):
        labels = [
            np.format_float_positional(v + 0.0, digits, fractional=False, trim="-")
            + unit
            for v in values
        ]
        if len(set(labels)) == len(labels):
            break
    return labels
