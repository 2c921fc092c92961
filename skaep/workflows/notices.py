"""Keeping a copy of the warnings that an analysis gives."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from sklearn.exceptions import ConvergenceWarning

from ..core.exceptions import SkaepWarning

_ABOUT_THE_RESULT = (SkaepWarning, ConvergenceWarning)


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Give a list that, after the block, holds its warnings about the result.

    All warnings are then given once each, at the line that called the analysis.
    They are noted even if the caller's filters hide them.
    """
    noted: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            for category in _ABOUT_THE_RESULT:
                warnings.simplefilter("always", category)
            yield noted
    finally:
        for text, category in dict.fromkeys(
            (str(w.message), w.category) for w in caught
        ):
            if issubclass(category, _ABOUT_THE_RESULT):
                noted.append(text)
            warnings.warn(text, category, stacklevel=4)
