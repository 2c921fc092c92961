"""Checks of the levels and the waveforms that a caller gives as a level series."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.types import FloatArray
from ..core.window import SAME_TIME


def check_levels(levels: ArrayLike, n_items: int, name: str) -> FloatArray:
    """Return distinct, finite levels, one for each item of the argument ``name``."""
    levels = np.asarray(levels, float)
    if levels.ndim != 1 or not levels.size or not np.isfinite(levels).all():
        got = reprlib.repr(levels.tolist())
        raise ValueError(f"levels must be a list of decibels, got {got}.")
    if len(levels) != n_items:
        raise ValueError(
            f"{name} must have one item for each of the {len(levels)} levels, got "
            f"{n_items}."
        )
    if len(set(levels)) < len(levels):
        raise ValueError(
            f"levels must differ, got {reprlib.repr(levels.tolist())}. Combine the "
            "recordings at each level first."
        )
    return levels


def without_evokeds(given: Any, times: ArrayLike | None = None) -> Any:
    """Replace each Evoked by its data, within lists and mappings too.

    Evoked objects in one list must share their times, which are ``times`` if given.
    """
    if hasattr(given, "times") and hasattr(given, "data"):
        own, wanted = given.times, given.times if times is None else np.ravel(times)
        if len(own) != len(wanted) or not np.allclose(own, wanted, 0, SAME_TIME):
            raise ValueError(
                f"An Evoked has {len(own)} samples from {own[0]:g} to {own[-1]:g} s, "
                f"where {len(wanted)} from {wanted[0]:g} to {wanted[-1]:g} s are "
                "expected. Resample and crop them all alike."
            )
        return given.data
    if isinstance(given, Mapping):
        given = list(given.values())
    if isinstance(given, list | tuple) and given and not np.isscalar(given[0]):
        times = getattr(given[0], "times", None) if times is None else times
        return [without_evokeds(item, times) for item in given]
    return given
