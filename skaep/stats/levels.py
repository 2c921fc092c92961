"""The levels of a level series."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.types import FloatArray


def check_levels(levels: ArrayLike, n_items: int, name: str) -> FloatArray:
    """Return distinct, finite levels, one for each item of the argument ``name``."""
    levels = np.asarray(levels, float)
    if levels.ndim != 1 or not levels.size or not np.isfinite(levels).all():
        raise ValueError(f"levels must be a list of decibels, got {levels.tolist()}.")
    if len(levels) != n_items:
        raise ValueError(
            f"{name} must have one item for each of the {len(levels)} levels, got "
            f"{n_items}."
        )
    if len(set(levels)) < len(levels):
        raise ValueError(
            f"levels must differ, got {levels.tolist()}. Combine the recordings at "
            "each level first."
        )
    return levels
