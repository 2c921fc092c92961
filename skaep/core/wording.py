"""The words in which a message names settings, responses, channels and numbers.

A regressor's user knows columns of ``X``, a user of `deconvolve` knows names, and a
user of the command knows flags. The caller says who is listening, and each message
is written once, in that listener's words.
"""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .types import FloatArray


@dataclass(frozen=True)
class Listener:
    """What the reader of a message knows things by."""

    flags: Mapping[str, str] | None = None  # the command's flag for each keyword
    channels: Sequence[str] | None = None
    responses: Sequence[str] | None = None
    renamed: Mapping[str, str] | None = None  # the caller's keyword for a reader's own


_listener: ContextVar[Listener] = ContextVar("listener", default=Listener())  # noqa: B039


@contextmanager
def addressing(**known: Any) -> Iterator[None]:
    """Word the messages of a block with these `Listener` fields."""
    token = _listener.set(replace(_listener.get(), **known))
    try:
        yield
    finally:
        _listener.reset(token)


def for_this_listener(work: Callable[..., Any]) -> Callable[..., Any]:
    """Return work that keeps the present wording in another thread or process."""
    return partial(_call, _listener.get(), work)


def _call(listener: Listener, work: Callable[..., Any], *arguments: Any) -> Any:
    with addressing(**vars(listener)):
        return work(*arguments)


def setting(keyword: str, value: Any = ..., *, option: str | None = None) -> str:
    """Name a setting, or the way to give it a value.

    ``option`` is the command's own keyword for it, where that differs.

    Examples
    --------
    >>> setting("noise", "adaptive")
    "noise='adaptive'"
    >>> with addressing(flags={"noise": "--noise"}):
    ...     setting("noise", "adaptive")
    '--noise adaptive'
    """
    keyword = (_listener.get().renamed or {}).get(keyword, keyword)
    flag = (_listener.get().flags or {}).get(option or keyword)
    if value is ...:
        return flag or keyword
    if flag is None:
        return f"{keyword}={value!r}"
    if isinstance(value, bool):
        return flag if value else f"--no-{flag.removeprefix('--')}"
    items = value if isinstance(value, list | tuple) else [value]
    return f"{flag} {shlex.quote(','.join(map(str, items)))}"


def is_offered(keyword: str) -> bool:
    """Tell whether the reader can give a setting: in Python, or by a flag."""
    flags = _listener.get().flags
    return flags is None or keyword in flags


def worded(python: str, *, command: str = "", arrays: str = "") -> str:
    """Choose a phrase: for the command, for a regressor's user, or else for Python."""
    listener = _listener.get()
    if listener.flags is not None:
        return command or python
    return arrays if arrays and listener.responses is None else python


def response_names(columns: Iterable[int]) -> tuple[str | int, ...]:
    """Return the names of columns of ``X``, or their numbers if they have none."""
    names = _listener.get().responses
    return tuple(int(k) if names is None else names[k] for k in columns)


def channel_names(channels: Iterable[int]) -> tuple[str | int, ...]:
    """Return the names of channels, or their numbers if they have none."""
    names = _listener.get().channels
    return tuple(int(k) if names is None else names[k] for k in channels)


def describe_responses(columns: Sequence[int]) -> str:
    """Name some responses, as ``'tone' and 'click'`` or ``columns 0 and 1 of X``."""
    names = [repr(name) for name in response_names(columns)]
    listed = " and ".join(names) if len(names) == 2 else ", ".join(names[:12])
    if _listener.get().responses is None:
        return f"column{'s' * (len(names) > 1)} {listed} of X"
    return listed if len(names) < 3 else quoted([*map(str, response_names(columns))])


def describe_trace(column: int, channel: int) -> str:
    """Name one response on one channel."""
    (response,), (where,) = response_names([column]), channel_names([channel])
    if _listener.get().responses is None:
        return f"response {response} of channel {where} (counting from 0)"
    return f"{response!r} on channel {where!r}"


def distinct_labels(values: FloatArray, unit: str) -> list[str]:
    """Format numbers with as few digits as keep them apart, and at least three."""
    for digits in range(3, 18):
        labels = [
            np.format_float_positional(v + 0.0, digits, fractional=False, trim="-")
            + unit
            for v in values
        ]
        if len(set(labels)) == len(labels):
            break
    return labels


def quoted(names: Sequence[str], limit: int = 12) -> str:
    """List names for a message."""
    listed = ", ".join(repr(str(name)) for name in names[:limit])
    return listed + (f" and {len(names) - limit} more" if len(names) > limit else "")
