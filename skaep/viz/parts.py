"""The parts of the auditory pathway's response, and their waves."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..core.types import FloatArray

Waves: TypeAlias = str | Mapping[str, Sequence[float]]


class Part(NamedTuple):
    """A part's name, its key for ``find_waves``, and its times in seconds."""

    title: str
    waves: str
    start: float
    stop: float
    longest_step: float  # between samples, for its waves to be resolved


PARTS = (
    Part("Brainstem", "abr", 0.001, 0.012, 1 / 3900),
    Part("Middle latency", "mlr", 0.012, 0.08, 1 / 490),
    Part("Cortical", "caep", 0.08, 0.5, 1 / 49),
)


def parts_in(times: FloatArray) -> list[Part]:
    """Return the parts that a window resolves and covers for the most part."""
    step = np.ptp(times) / (len(times) - 1) if len(times) > 1 else np.inf
    return [
        part._replace(start=max(part.start, times[0]), stop=min(part.stop, times[-1]))
        for part in PARTS
        if step <= part.longest_step
        and times[0] <= 1.5 * part.start
        and times[-1] >= 0.5 * part.stop
    ]
