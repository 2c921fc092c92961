"""Where each recording's events come from: the user, the triggers or annotations."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import mne
import numpy as np

from ...core.checks import check_number
from ...core.exceptions import RecordingWarning
from ...core.wording import setting
from .annotated import annotated_events, keys_mean_annotations, warn_if_rounded
from .columns import check_number_of_types
from .labels import EventId, Events, requested_codes, select_labels
from .timing import warn_if_other_rate, warn_if_repeated
from .triggers import (
    TriggerMask,
    check_channels,
    keep_pooled,
    name_shared_codes,
    pulse_events,
    read_pulses,
)

# Takes trigger_mask and min_duration, and returns one recording's events.
Search: TypeAlias = Callable[..., Events]


def gather_events(
    raws: Sequence[mne.io.BaseRaw],
    events: Any,
    event_id: EventId,
    stim_channel: str | None,
    progress: bool | None,
    required: bool = True,
) -> list[Search]:
    """Check the events that were given, and return a search for each recording's.

    Finding none at all is an error if they are ``required``.
    """
    given = [
        part if part is None or isinstance(part, Events) else Events.from_array(part)
        for part in _per_recording(events, len(raws))
    ]
    if stim_channel is not None and any(part is not None for part in given):
        listed = setting("events", option="event_files")
        raise ValueError(
            f"Give either {listed} or {setting('stim_channel')}, not both."
        )
    if event_id is None:  # refuse now what would be refused after reading the file
        check_number_of_types(max(len(part.members) if part else 0 for part in given))
    parts: list[Events] = []

    def search(index: int, **rules: Any) -> Events:
        if not parts:  # the first call searches all the recordings together
            parts.extend(
                _search(raws, given, event_id, stim_channel, progress, **rules)
            )
            if required and not any(parts):
                raise ValueError(_no_events(given))
        return parts[index]

    return [partial(search, index) for index in range(len(raws))]


def _per_recording(events: Any, n_raws: int) -> list[Any]:
    if events is None:
        return [None] * n_raws
    one_each = isinstance(events, list | tuple) and all(
        item is None
        or isinstance(item, Events)
        or np.ndim(item) == 2
        or np.size(item) == 0
        for item in events
    )
    parts = list(events) if one_each and len(events) else [events]
    if len(parts) != n_raws:
        raise ValueError(
            f"There are {n_raws} recordings but {len(parts)} events arrays. Pass a "
            "list with one array for each, or None to use the recordings' own."
        )
    return parts


def _search(
    raws: Sequence[mne.io.BaseRaw],
    given: Sequence[Events | None],
    event_id: EventId,
    stim_channel: str | None,
    progress: bool | None,
    trigger_mask: TriggerMask,
    min_duration: float | None,
) -> list[Events]:
    """Return each recording's events: as given, else its pulses, else annotations."""
    if min_duration is not None:
        min_duration = check_number(setting("min_duration"), min_duration, at_least=0)
    channels = [
        read_pulses(raw, stim_channel, trigger_mask, min_duration, progress)
        if part is None
        else []
        for raw, part in zip(raws, given, strict=True)
    ]
    # Names and meanings are settled for all runs at once, so that they agree.
    names = name_shared_codes(channels)
    recordings = list(zip(raws, channels, strict=True))
    found = [pulse_events(raw, own, names) for raw, own in recordings]
    by_keys = stim_channel is None and keys_mean_annotations(raws, found, event_id)
    if names and event_id is not None and not by_keys:
        requested = requested_codes(Events.join(found), event_id).values()
        names = keep_pooled(names, {str(code) for own in requested for code in own})
        found = [pulse_events(raw, own, names) for raw, own in recordings]

    parts = []
    for (raw, own), part, pulses in zip(recordings, given, found, strict=True):
        sfreq = raw.info["sfreq"]
        if part is not None:
            warn_if_other_rate(raw, part)
        elif stim_channel is None:
            part = _annotations_if_wanted(raw, pulses, event_id, by_keys)
        if part is None:
            check_channels(own, names, pulses, event_id, sfreq, min_duration)
        elif len(part):
            warn_if_rounded(raw, part)
            _warn_if_unused(trigger_mask, min_duration)
            if min_duration != 0:
                warn_if_repeated(part, event_id, sfreq)
        parts.append(pulses if part is None else part)
    return parts


def _no_events(given: Sequence[Events | None]) -> str:
    if any(part is not None for part in given):
        return "There are no events: the events given are empty."
    return (
        "There are no events: the recording has no pulse on a stimulus channel and no "
        "annotation. Supply them from an event file, or name the stimulus channel."
    )


def _annotations_if_wanted(
    raw: mne.io.BaseRaw, pulses: Events, event_id: EventId, by_keys: bool
) -> Events | None:
    """Return the annotations, unless the pulses serve."""
    if not by_keys and any(select_labels(pulses, event_id).values()):
        return None
    annotated = annotated_events(raw)
    wanted = by_keys or any(select_labels(annotated, event_id).values())
    return annotated if wanted or len(pulses) == 0 else None


def _warn_if_unused(trigger_mask: TriggerMask, min_duration: float | None) -> None:
    unused = [setting("trigger_mask")] * (trigger_mask is not None)
    unused += [setting("min_duration")] * bool(min_duration)
    if unused:
        warning = RecordingWarning(
            "The events do not come from a stimulus channel, so "
            f"{' and '.join(unused)} had no effect.",
            f"To read a channel, give {setting('stim_channel')} and no events.",
        )
        warnings.warn(warning, stacklevel=2)
