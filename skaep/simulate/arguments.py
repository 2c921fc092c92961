"""Checks of the arguments that the simulators share."""

from numbers import Integral
from typing import TypeAlias

import numpy as np

Seed: TypeAlias = (
    int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
)


def make_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator from anything that NumPy or scikit-learn takes as a seed."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    return np.random.default_rng(random_state)


def check_positive(name: str, value: float, unit: str) -> None:
    """Refuse a value that is not finite and above zero."""
    if not 0 < value < np.inf:
        raise ValueError(f"{name} must be a positive number of {unit}, got {value!r}.")


def check_count(name: str, value: int) -> None:
    """Refuse a value that is not a whole number above zero."""
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be an integer of at least 1, got {value!r}.")
