"""Per-sample values that seldom change, such as weights and run labels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..types import IntArray


@dataclass(frozen=True)
class Steps:
    """A step function on samples ``0 .. n_times - 1``.

    ``values[i]`` holds from ``starts[i]`` to the next start. ``starts`` rises
    strictly from 0, and neighbouring values differ.
    """

    starts: IntArray
    values: NDArray[Any]
    n_times: int

    @classmethod
    def constant(cls, value: Any, n_times: int) -> Steps:
        """Return one value throughout."""
        return cls(np.zeros(1, np.int64), np.array([value]), n_times)

    @classmethod
    def from_array(cls, array: NDArray[Any]) -> Steps:
        """Compress one value per sample."""
        starts = np.r_[0, np.flatnonzero(array[1:] != array[:-1]) + 1]
        return cls(starts, array[starts], len(array))

    @classmethod
    def from_starts(cls, starts: ArrayLike, values: ArrayLike, n_times: int) -> Steps:
        """Build from sorted starts, dropping empty steps and merging equal ones."""
        starts = np.asarray(starts, np.int64)
        filled = np.diff(starts, append=n_times) > 0
        merged = cls.from_array(np.asarray(values)[filled])
        return cls(starts[filled][merged.starts], merged.values, n_times)

    @classmethod
    def excluding(cls, spans: ArrayLike, n_times: int) -> Steps:
        """Return weights of 1, and 0 in ``(start, stop)`` spans, which may overlap."""
        spans = np.clip(np.asarray(spans, np.int64).reshape(-1, 2), 0, n_times)
        starts = np.unique(np.r_[0, spans.ravel()])
        opened, closed = (np.searchsorted(np.sort(s), starts, "right") for s in spans.T)
        return cls.from_starts(starts, (opened <= closed).astype(float), n_times)

    @property
    def lengths(self) -> IntArray:
        """The number of samples in each step."""
        return self.stops - self.starts

    @property
    def stops(self) -> IntArray:
        """The sample after the last of each step."""
        return np.concatenate([self.starts[1:], [self.n_times]])

    @property
    def is_unit(self) -> bool:
        """Whether the value is 1 throughout."""
        return len(self.values) == 1 and bool(self.values[0] == 1)

    def __iter__(self) -> Iterator[tuple[int, int, Any]]:
        """Yield each step's start, stop and value."""
        starts = self.starts.tolist()
        return zip(starts, [*starts[1:], self.n_times], self.values, strict=True)

    def __mul__(self, other: Steps) -> Steps:
        starts = np.union1d(self.starts, other.starts)
        values = self.at(starts) * other.at(starts)
        return Steps.from_starts(starts, values, self.n_times)

    def nonzero(self) -> Steps:
        """Return 1 where the value is not 0, and 0 elsewhere."""
        return Steps.from_starts(self.starts, (self.values != 0) * 1.0, self.n_times)

    def total(self) -> float:
        """Return the sum over all samples."""
        return float(self.values @ self.lengths)

    def at(self, samples: ArrayLike) -> NDArray[Any]:
        """Return the values at the given samples."""
        return self.values[np.searchsorted(self.starts, samples, "right") - 1]

    def crop(self, start: int, stop: int) -> Steps:
        """Return samples ``start .. stop - 1``, renumbered from 0."""
        first = np.searchsorted(self.starts, start, "right") - 1
        last = np.searchsorted(self.starts, stop)
        starts = np.maximum(self.starts[first:last] - start, 0)
        return Steps(starts, self.values[first:last], stop - start)

    def append(self, other: Steps) -> Steps:
        """Return these samples followed by another function's."""
        return Steps.from_starts(
            np.r_[self.starts, other.starts + self.n_times],
            np.r_[self.values, other.values],
            self.n_times + other.n_times,
        )

    def to_array(self) -> NDArray[Any]:
        """Expand to one value per sample."""
        return np.repeat(self.values, self.lengths)


def spans_of(steps: Steps, value: float = 0) -> IntArray:
    """Return the start and stop of each step that has a value."""
    return np.c_[steps.starts, steps.stops][steps.values == value]


def unbroken_spans(runs: Steps, weights: Steps) -> IntArray:
    """Return the start and stop of each stretch of one run and one weight above 0."""
    starts = np.union1d(runs.starts, weights.starts)
    return np.c_[starts, np.r_[starts[1:], runs.n_times]][weights.at(starts) > 0]
