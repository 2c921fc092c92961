"""The warnings and errors that skaep gives."""


class NoEventsError(ValueError):
    """No event reaches a sample that has weight."""


class SkaepWarning(UserWarning):
    """Base of skaep's warnings, so that one filter can catch them all.

    Examples
    --------
    >>> import warnings, skaep
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", skaep.SkaepWarning)
    """


class IllConditionedWarning(SkaepWarning):
    """The stimulus does not determine the responses, or only barely."""


class MisfitWarning(SkaepWarning):
    """The residual still holds activity that is locked to the stimulus."""


class RecordingWarning(SkaepWarning):
    """A recording or its events look wrong, or had to be tidied."""
