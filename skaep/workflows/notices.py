"""Collecting the warnings of an analysis, and saying which file they are about."""

from __future__ import annotations

import inspect
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from sklearn.exceptions import ConvergenceWarning

from ..core.exceptions import Notice, RecordingWarning, SkaepWarning

Message = TypeVar("Message", Warning, Notice)

_LIBRARIES = {"skaep", "sklearn", "joblib", "contextlib"}
_EXPECTED_ERRORS = FileNotFoundError, ValueError, TypeError, OSError
_lock = threading.Lock()
_hook = ExitStack()
_collecting: dict[int, list[list[Warning]]] = {}  # by thread, the innermost last


@contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Give a list that takes this thread's warnings, once each, whatever the filters.

    Python's hook is global, so overlapping threads and nested blocks share one.
    """
    thread = threading.get_ident()
    notices: list[Warning] = []
    with _lock:
        if not _collecting:
            _install_hook()
        _collecting.setdefault(thread, []).append(notices)
    try:
        yield notices
    finally:
        with _lock:
            _collecting[thread].pop()
            if not _collecting[thread]:
                del _collecting[thread]
            if not _collecting:
                _hook.close()


def _install_hook() -> None:
    show = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if not (lists := _collecting.get(threading.get_ident())):
            show(message, category, *where)
        elif (str(message), category) not in [(str(w), type(w)) for w in lists[-1]]:
            is_text = isinstance(message, str)
            lists[-1].append(category(message) if is_text else message)  # type: ignore[arg-type]

    _hook.enter_context(warnings.catch_warnings())
    for category in (UserWarning, RuntimeWarning):
        warnings.simplefilter("always", category)
    warnings.showwarning = collect  # type: ignore[assignment]


@contextmanager
def noted_warnings() -> Iterator[list[Warning]]:
    """Collect warnings, and then give them at the user's line."""
    try:
        with collected_warnings() as notices:
            yield notices
    finally:
        for notice in notices:
            warn_at_users_line(notice)


def warn_at_users_line(notice: Warning) -> None:
    """Give a warning at the user's line, however deep a pipeline has called from."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(notice, stacklevel=level)


def worth_keeping(notices: Sequence[Warning]) -> list[Notice]:
    """Return the warnings that a result keeps: not other libraries'."""
    ours = SkaepWarning, ConvergenceWarning
    return [Notice.of(notice) for notice in notices if isinstance(notice, ours)]


@contextmanager
def about(origin: str | Path, *, reading: bool = False) -> Iterator[None]:
    """Make the warnings and errors of a block say which file or series they are about.

    While ``reading`` a file, what MNE warns of counts as skaep's, so results keep it.
    """
    try:
        with collected_warnings() as notices:
            yield
    except _EXPECTED_ERRORS as error:
        if (text := _naming(origin, str(error))) == str(error):
            raise
        kind = next(kind for kind in _EXPECTED_ERRORS if isinstance(error, kind))
        raise kind(text) from error
    except Exception as error:
        error.add_note(f"Raised for: {origin}")
        raise
    finally:
        for notice in notices:
            if reading and type(notice) is RuntimeWarning:
                notice = RecordingWarning(" ".join(str(notice).split()))
            warn_at_users_line(with_origin(notice, origin))


def with_origin(notice: Message, origin: str | Path) -> Message:
    """Return a warning that says what it is about, in its text and as a field."""
    if not isinstance(notice, SkaepWarning | Notice):
        return type(notice)(_naming(origin, str(notice)))
    named: dict[str, Any] = {
        "cause": _naming(origin, notice.cause),
        "origin": str(origin),
    }
    return type(notice)(**(vars(notice) | named))


def _naming(origin: str | Path, text: str) -> str:
    """Start a text with what it is about, unless that is a file which it names."""
    whole_name = rf"(?<![\w.-]){re.escape(str(origin))}(?![\w-]|\.\w)"
    is_named = isinstance(origin, Path) and re.search(whole_name, text)
    return text if is_named else f"{origin}: {text}"
