"""The warnings and errors that skaep gives, and the form in which results keep them."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any


class NoEventsError(ValueError):
    """No event reaches a sample that has weight."""


class SkaepWarning(UserWarning):
    """Base of skaep's warnings, so that one filter can catch them all.

    Parameters
    ----------
    cause : str
        What is wrong.
    remedy : str
        What to do about it.
    responses, channels : sequence of str or int
        Those that it concerns: by name, or by number for a regressor's arrays. Empty
        if it concerns the whole recording.
    latency : tuple of float, optional
        The span of latencies that it concerns, in seconds.
    origin : str
        The file, series or person that it is about, where an analysis has several.

    Examples
    --------
    >>> import warnings, skaep
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", skaep.SkaepWarning)
    >>> warning = skaep.SkaepWarning("Cz is flat.", "Leave it out.", channels=["Cz"])
    >>> str(warning), warning.channels
    ('Cz is flat. Leave it out.', ('Cz',))
    """

    def __init__(
        self,
        cause: str = "",
        remedy: str = "",
        *,
        responses: Iterable[str | int] = (),
        channels: Iterable[str | int] = (),
        latency: tuple[float, float] | None = None,
        origin: str = "",
    ) -> None:
        super().__init__(f"{cause} {remedy}" if remedy else cause)
        self.cause, self.remedy = cause, remedy
        self.latency = None if latency is None else (latency[0], latency[1])
        self.responses, self.channels = tuple(responses), tuple(channels)
        self.origin = origin


class IllConditionedWarning(SkaepWarning):
    """The stimulus does not determine the responses, or only barely."""


class MisfitWarning(SkaepWarning):
    """The model misses activity that is locked to the stimulus, or drift, or hum."""


class RecordingWarning(SkaepWarning):
    """A recording or its events look wrong, or had to be tidied."""


def warn_of_input(cause: str, remedy: str = "", **fields: Any) -> None:
    """Give a `RecordingWarning` with these arguments."""
    warnings.warn(RecordingWarning(cause, remedy, **fields), stacklevel=3)


class Notice(str):
    """The text of a warning that a result keeps, with the warning's fields.

    Attributes
    ----------
    kind : str
        The name of the warning's class, such as ``"MisfitWarning"``.
    cause, remedy, responses, channels, latency, origin
        As in `SkaepWarning`. Results of skaep 0.2.0 and before kept only the text,
        which is then the ``cause``.

    Examples
    --------
    >>> import skaep
    >>> warning = skaep.RecordingWarning("Cz is flat.", "Drop it.", channels=["Cz"])
    >>> notice = skaep.Notice.of(warning)
    >>> notice, notice.kind, notice.channels
    ('Cz is flat. Drop it.', 'RecordingWarning', ('Cz',))
    """

    kind: str
    cause: str
    remedy: str
    responses: tuple[str | int, ...]
    channels: tuple[str | int, ...]
    latency: tuple[float, float] | None
    origin: str

    def __new__(cls, cause: str, kind: str = "SkaepWarning", **fields: Any) -> Notice:
        """Take the arguments of `SkaepWarning`, and the name of its class."""
        warning = SkaepWarning(cause, **fields)
        notice = super().__new__(cls, warning)
        vars(notice).update(vars(warning), kind=kind)
        return notice

    @classmethod
    def of(cls, warning: Warning | str) -> Notice:
        """Return any library's warning, or a plain text, as a notice."""
        if isinstance(warning, str):
            return warning if isinstance(warning, Notice) else cls(warning)
        fields = vars(warning) if isinstance(warning, SkaepWarning) else {}
        return cls(**{"cause": str(warning), **fields}, kind=type(warning).__name__)
