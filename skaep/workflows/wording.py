"""The regressors' warnings, for users who know names and have never seen ``X``."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..adapters.labels import quoted
from ..core.exceptions import IllConditionedWarning, MisfitWarning
from .notices import collected_warnings

_PHRASES = {
    "Remove that column or event type": "Leave it out of event_id",
    "on weighted samples": "in good data",
    "no weighted sample": "no good sample",
    "Merge them or remove one": "Pool them or leave one out with event_id",
    "columns of X add up": "event types or covariates add up",
    "a regressor lacks some frequencies, ": "",
    "use a smaller basis": "lower samples_per_decade",
    "RSLSDRegressor (method='rslsd')": "method='rslsd'",
}
_PLACES = re.compile(
    r"columns? (?P<columns>\d+(?:(?:, | and )\d+)*) of X"
    r"|response (?P<response>\d+) of channel (?P<channel>\d+) \(counting from 0\)"
)


def with_names(text: str, channels: Sequence[str], responses: Sequence[str]) -> str:
    """Put names in place of the numbers of columns, responses and channels.

    Examples
    --------
    >>> with_names("columns 0 and 1 of X coincide", ["Cz"], ["tone", "trigger"])
    "'tone' and 'trigger' coincide"
    """

    def name(place: re.Match[str]) -> str:
        if place["channel"]:
            response = responses[int(place["response"])]
            return f"{response!r} on channel {channels[int(place['channel'])]!r}"
        names = [responses[int(n)] for n in re.findall(r"\d+", place["columns"])]
        pair = " and " in place["columns"]
        return " and ".join(map(repr, names)) if pair else quoted(names)

    for phrase, plainer in _PHRASES.items():
        text = text.replace(phrase, plainer)
    return _PLACES.sub(name, text)


@contextmanager
def named_warnings(channels: Sequence[str], responses: Sequence[str]) -> Iterator[None]:
    """Reword the warnings of a fit with `with_names`."""
    try:
        with collected_warnings() as notices:
            yield
    finally:
        for text, category in notices:
            if issubclass(category, IllConditionedWarning | MisfitWarning):
                text = with_names(text, channels, responses)
            warnings.warn(text, category, stacklevel=3)
