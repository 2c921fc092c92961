"""Random generators from seeds."""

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
