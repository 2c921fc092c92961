"""Events as samples with labels, and what ``event_id`` selects among them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...core.exceptions import warn_of_input
from ...core.types import BoolArray, FloatArray, IntArray
from ...core.wording import quoted

Code: TypeAlias = int | str
EventId: TypeAlias = Mapping[str, Code | Sequence[Code]] | Sequence[Code] | Code | None

# "3", "3.0" and BrainVision's "Stimulus/S  3" all spell code 3.
_NUMBERED = re.compile(r"(?:Stimulus/)?S?\s*(-?[0-9]+)(?:\.0*)?\s*")


@dataclass(frozen=True)
class Events:
    """Events in the order they were given or found.

    ``samples`` count as in an MNE events array, so they include ``first_samp``.
    ``labels`` are free text where ``named``, and otherwise codes as text.
    """

    samples: IntArray
    labels: NDArray[np.str_]
    named: bool = False

    @classmethod
    def from_array(cls, events: ArrayLike) -> Events:
        """Check and convert an MNE events array."""
        expected = "events must be an (n_events, 3) array of sample, 0 and code"
        try:
            table = unmasked(events)
        except (TypeError, ValueError):
            remedy = "If a reader returned it, unpack it: events, event_id = ..."
            if isinstance(events, str | os.PathLike):
                remedy = "Read the file first: events, event_id = read_events(...)."
            elif isinstance(events, Mapping):
                remedy = "Pass names and codes as event_id=."
            raise ValueError(
                f"{expected}, but got a {type(events).__name__}. {remedy}"
            ) from None
        if table.size == 0:
            table = table.reshape(0, 3)
        if table.ndim != 2 or table.shape[1] != 3:
            raise ValueError(
                f"{expected}, but its shape is {table.shape}. From onsets in samples, "
                "build it as np.c_[onsets, 0 * onsets, codes]."
            )
        table = table[:, [0, 2]]
        if np.ma.is_masked(events) and np.isnan(table).any():
            raise ValueError(
                "Some of the events are masked. Leave those rows out, with "
                "np.ma.compress_rows(events), and out of any covariates."
            )
        whole = (table == np.rint(table)) & (np.abs(table) < 2**53)
        if not whole.all():
            raise ValueError(
                f"events must hold whole numbers, but holds {table[~whole][0]:g}. Turn "
                "seconds into samples with np.round(seconds * sfreq) + raw.first_samp."
            )
        samples, codes = table.astype(np.int64).T
        distinct, inverse = np.unique(codes, return_inverse=True)
        return cls(samples, np.array([str(code) for code in distinct], str)[inverse])

    @classmethod
    def join(cls, parts: Sequence[Events]) -> Events:
        """Pool the events of several recordings."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.samples for part in parts]),
            np.concatenate([part.labels for part in parts]),
            any(part.named for part in parts),
        )

    def __len__(self) -> int:
        return len(self.samples)

    @cached_property
    def members(self) -> dict[str, IntArray]:
        """The indices of each label's events."""
        order = np.argsort(self.labels, kind="stable")
        labels = self.labels[order]
        starts = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        groups = np.split(order, starts) if len(order) else []
        return {str(self.labels[group[0]]): group for group in groups}

    @cached_property
    def distinct(self) -> list[str]:
        """The labels that occur, with numbers in numerical order."""
        return sorted(self.members, key=_natural_order)

    def indices(self, labels: Sequence[str]) -> IntArray:
        """Return, in order, the indices of the events that bear any of the labels."""
        groups = [self.members[label] for label in self.members.keys() & labels]
        return np.sort(np.concatenate([np.zeros(0, np.int64), *groups]))

    def having(self, labels: Sequence[str]) -> BoolArray:
        """Mark the events that bear any of the labels."""
        marked = np.zeros(len(self), bool)
        marked[self.indices(labels)] = True
        return marked

    def repeated(self) -> BoolArray:
        """Mark, with a warning, events that repeat an earlier sample and label."""
        repeated = np.zeros(len(self), bool)
        if np.all(np.diff(self.samples) > 0):
            return repeated
        order = np.lexsort((self.labels, self.samples))
        samples, labels = self.samples[order], self.labels[order]
        repeated[order[1:]] = (np.diff(samples) == 0) & (labels[1:] == labels[:-1])
        if repeated.any():
            warn_of_input(
                f"Dropped {repeated.sum()} duplicate events, the first at sample "
                f"{self.samples[repeated][0]}. Counting an event twice would halve "
                "its response."
            )
        return repeated


def unmasked(values: ArrayLike) -> FloatArray:
    """Return floats with NaN for masked values, where ``np.asarray`` would unmask."""
    return np.asarray(np.ma.filled(np.ma.asarray(values, float), np.nan))


def _natural_order(label: str) -> tuple[int, float, list[Any]]:
    number = _NUMBERED.fullmatch(label)
    pieces = re.split("([0-9]+)", label)
    words = [float(piece) if i % 2 else piece for i, piece in enumerate(pieces)]
    return (0, float(number[1]), words) if number else (1, 0.0, words)


def _labels_of(code: Code, found: Sequence[str]) -> list[str]:
    """Return the labels among ``found`` that a code or a label stands for."""
    if isinstance(code, bool) or not isinstance(code, str | Integral):
        raise TypeError(f"An event code must be an integer or a label, got {code!r}.")
    if isinstance(code, str) and code in found:
        return [code]
    numbers = (_NUMBERED.fullmatch(label) for label in found)
    return [match[0] for match in numbers if match and str(int(match[1])) == str(code)]


def requested_codes(events: Events, event_id: EventId) -> dict[str, list[Code]]:
    """Spell out ``event_id`` as the codes or labels of each response."""
    if event_id is None:
        return {label: [label] for label in events.distinct}
    if not isinstance(event_id, Mapping):
        return {str(code): [code] for code in _as_list(event_id)}
    requested = {str(name): _as_list(codes) for name, codes in event_id.items()}
    if events.named and _keys_are_labels(requested, events.distinct):
        return {name: [name] for name in requested}
    return requested


def listed_numbers(event_id: EventId) -> list[int]:
    """Return the numbers among the codes of ``event_id``."""
    each = event_id.values() if isinstance(event_id, Mapping) else [event_id]
    found = (_NUMBERED.fullmatch(str(x)) for codes in each for x in _as_list(codes))
    return [int(match[1]) for match in found if match]


def _as_list(codes: Any) -> list[Any]:
    several = isinstance(codes, Iterable) and not isinstance(codes, str)
    return list(codes) if several else [codes]


def _keys_are_labels(requested: dict[str, list[Code]], found: list[str]) -> bool:
    """Tell whether ``event_id`` picks events by its keys or by its values.

    In the mapping of ``mne.events_from_annotations``, the keys are the labels and the
    numbers are arbitrary. In ``{"soft": 1}``, the key is a new name for code 1.

    All keys are read one way. Otherwise a label that is absent would fall back on
    its arbitrary number, and silently pick other events.
    """
    if any(
        len(codes) != 1 or (isinstance(codes[0], str) and codes[0] != name)
        for name, codes in requested.items()
    ):
        return False
    numeric = all(text.isdigit() for text in (*requested, *found))
    return numeric or any(name in found for name in requested)


def select_labels(events: Events, event_id: EventId) -> dict[str, list[str]]:
    """Return the labels that each response takes, which may be none."""
    found = events.distinct
    if event_id is None:
        return {label: [label] for label in found}
    return {
        name: [label for code in codes for label in _labels_of(code, found)]
        for name, codes in requested_codes(events, event_id).items()
    }


def require_code(code: Code, found: Sequence[str], keyword: str) -> list[str]:
    """Return a code's labels, or raise an error that lists the labels there are."""
    labels = _labels_of(code, found)
    if not labels:
        shown = code if isinstance(code, str) else int(code)
        raise ValueError(
            f"{keyword} asks for {shown!r}, but there are no events of that type. "
            f"The types found are {quoted(found)}."
        )
    return labels
