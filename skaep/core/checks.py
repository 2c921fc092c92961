"""Checks of scalar arguments."""

import math
import reprlib
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from .wording import setting

Seed: TypeAlias = (
    int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
)


def check_number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
) -> float:
    """Return a finite number within its bounds, or say what was expected."""
    if isinstance(value, Real) or getattr(value, "shape", None) == ():
        number = float(value)
        if math.isfinite(number) and above < number and at_least <= number <= at_most:
            return number
    bounds = {"above": above, "at least": at_least, "at most": at_most}
    wanted = [f", {word} {x:g}" for word, x in bounds.items() if math.isfinite(x)]
    got = reprlib.repr(value)
    raise ValueError(
        f"{setting(name)} must be a finite number{''.join(wanted)}; got {got}."
    )


def check_count(name: str, value: Any, *, at_least: int = 1) -> int:
    """Return a whole number that is large enough, or say what was expected."""
    if not isinstance(value, Integral) or int(value) < at_least:
        raise ValueError(
            f"{setting(name)} must be a whole number, at least {at_least}; got "
            f"{reprlib.repr(value)}."
        )
    return int(value)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(
            f"{setting(name)} must be one of {listed}; got {reprlib.repr(value)}."
        )


def make_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator from anything that NumPy or scikit-learn takes as a seed."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    return np.random.default_rng(random_state)
