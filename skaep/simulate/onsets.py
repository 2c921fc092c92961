"""Trains of stimulus onsets."""

import numpy as np

from ..core.checks import check_number
from ..core.types import IntArray
from .seeds import Seed, make_generator


def jittered_onsets(
    duration: float,
    sfreq: float,
    isi: tuple[float, float] = (0.03, 0.06),
    *,
    random_state: Seed = None,
) -> IntArray:
    """Draw onsets whose intervals are uniformly distributed.

    Parameters
    ----------
    duration : float
        Length of the recording, in seconds.
    sfreq : float
        Sampling rate, in hertz.
    isi : (float, float)
        Shortest and longest interval, in seconds. Intervals are whole numbers of
        samples, so equal limits give an exactly periodic train.
    random_state : int, Generator, RandomState or None
        Seed.

    Returns
    -------
    ndarray of int, shape (n_events,)
        Rising sample indices below ``round(duration * sfreq)``. The first comes
        one interval after the start.

    Examples
    --------
    >>> from skaep.simulate import jittered_onsets
    >>> jittered_onsets(1.0, 1000, isi=(0.25, 0.25))
    array([250, 500, 750])
    """
    check_number("duration", duration, above=0)
    check_number("sfreq", sfreq, above=0)
    if np.shape(isi) != (2,) or not 0 < isi[0] <= isi[1] < np.inf:
        raise ValueError(
            "isi must be (shortest, longest) in seconds, such as (0.03, 0.06), "
            f"got {isi!r}."
        )
    n_times = round(duration * sfreq)
    shortest, longest = (round(limit * sfreq) for limit in isi)
    if shortest < 1:
        raise ValueError(
            f"The shortest interval, {isi[0]} s, is under one sample at {sfreq} Hz. "
            "Lengthen it or raise sfreq."
        )
    if longest >= n_times:
        raise ValueError(
            f"Intervals of up to {isi[1]} s do not fit in a duration of {duration} s. "
            "Both are in seconds."
        )
    rng = make_generator(random_state)
    intervals = rng.integers(shortest, longest + 1, n_times // shortest)
    onsets = np.cumsum(intervals)
    return onsets[onsets < n_times]
