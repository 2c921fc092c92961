"""From windows that are given by response name to a window for each column of X."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from ..core.checks import check_number
from ..core.window import Window
from ..core.wording import quoted, setting
from ..estimators.terms import one_a_column
from .events.continuous import without_band

# One end of the window in seconds: for all responses, or by name.
Latency: TypeAlias = float | Mapping[Any, float]
OTHERS = "*"  # the key for the responses that a dict does not name


def with_default(given: Any, default: float) -> Any:
    """Give a dict by name a value for the responses that it leaves out."""
    return {OTHERS: default, **given} if isinstance(given, Mapping) else given


def _parent(name: str, names: Sequence[str]) -> str:
    """Return the name that a response's window follows, or else its own."""
    sound = without_band(name)
    # A sound in bands is no response itself: beside "click", "click/80" is no band.
    return name.removesuffix("/difference") if sound in names else sound


def named_values(keyword: str, given: Any, names: Sequence[str]) -> dict[str, float]:
    """Return one end of the window for those responses for which it is given.

    A half-difference of polarities follows its half-sum, and a band its sound, unless
    it is named.
    """
    if not isinstance(given, Mapping):
        values = one_a_column(keyword, given, len(names))
        return dict(zip(names, values * (len(names) // len(values)), strict=True))
    own = {str(name): value for name, value in given.items() if name != OTHERS}
    parents = {name: _parent(name, names) for name in names}
    if unknown := [x for x in own if x not in names and x not in parents.values()]:
        raise ValueError(
            f"{setting(keyword)} names {quoted(unknown)}, but the responses are "
            f"{quoted(list(names))}. Use their names; pooled codes go by the name "
            f"that {setting('event_id')} gives them."
        )
    found = {
        name: own.get(name, own.get(parents[name], given.get(OTHERS))) for name in names
    }
    return {
        name: check_number(f"{setting(keyword)} of {name!r}", value)
        for name, value in found.items()
        if value is not None or name in own
    }


def column_values(keyword: str, given: Any, names: Sequence[str]) -> list[float]:
    """Return one end of the window for every response."""
    found = named_values(keyword, given, names)
    if missing := [name for name in names if name not in found]:
        raise ValueError(
            f"{setting(keyword)} has no value for {quoted(missing)}. Name every "
            f"response, or give the value for the others under the key {OTHERS!r}."
        )
    return [found[name] for name in names]


def response_windows(
    tmin: Any, tmax: Any, names: Sequence[str], sfreq: float
) -> list[Window]:
    """Return the window of each response, from numbers, lists or dicts by name."""
    starts, ends = (
        column_values("tmin", tmin, names),
        column_values("tmax", tmax, names),
    )
    windows = []
    for name, start, end in zip(names, starts, ends, strict=True):
        try:
            windows.append(Window.from_times(start, end, sfreq))
        except ValueError as error:
            if not isinstance(tmin, Mapping) and not isinstance(tmax, Mapping):
                raise
            raise ValueError(f"The window of {name!r}: {error}") from None
    return windows


def one_each(window: Window | Sequence[Window], n_responses: int) -> list[Window]:
    """Repeat a window that all responses share."""
    return [window] * n_responses if isinstance(window, Window) else list(window)
