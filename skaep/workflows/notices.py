"""Keeping a copy of the warnings that an analysis gives."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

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
    caught: list[tuple[str, type[Warning]]] = []
    thread: int | None = threading.get_ident()
    show = warnings.showwarning

    # The hook is global, and overlapping threads can leave it installed. Unlike
    # record=True, this one then loses nothing and keeps the threads apart.
    def note(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if threading.get_ident() == thread:
            caught.append((str(message), category))
        else:
            show(message, category, *where)

    try:
        with warnings.catch_warnings():
            for category in _ABOUT_THE_RESULT:
                warnings.simplefilter("always", category)
            warnings.showwarning = note  # type: ignore[assignment]
            yield noted
    finally:
        thread = None
        for text, kind in dict.fromkeys(caught):
            if issubclass(kind, _ABOUT_THE_RESULT):
                noted.append(text)
            warnings.warn(text, kind, stacklevel=4)
