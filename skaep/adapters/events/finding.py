"""Where each recording's events come from: the user, the triggers or annotations."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ...core.checks import check_number
from ...core.exceptions import warn_of_input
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

if TYPE_CHECKING:
    from ..preparation import Preparation


def gather_events(
    raws: Sequence[mne.io.BaseRaw], events: Any, asked: Preparation, required: bool
) -> list[Events]:
    """Return each recording's events: as given, else its pulses, else annotations.

    Finding none at all is an error if they are ``required``.
    """
    given = [
        part if part is None or isinstance(part, Events) else Events.from_array(part)
        for part in events_by_run(events, len(raws))
    ]
    if asked.stim_channel is not None and any(part is not None for part in given):
        listed = setting("events", option="event_files")
        raise ValueError(
            f"Give either {listed} or {setting('stim_channel')}, not both."
        )
    if asked.event_id is None:  # refuse now what would be refused after the search
        check_number_of_types(max(len(part.members) if part else 0 for part in given))
    parts = _search(raws, given, asked)
    if required and not any(parts):
        raise ValueError(_no_events(given))
    return parts


def events_by_run(events: Any, n_runs: int) -> list[Any]:
    """Return an array, `Events`, an event file or None for each run."""
    if events is None:
        return [None] * n_runs
    one_each = isinstance(events, list | tuple) and all(
        isinstance(item, Events | str | os.PathLike | None)
        or np.ndim(item) == 2
        or np.size(item) == 0
        for item in events
    )
    parts = list(events) if one_each and len(events) else [events]
    if len(parts) != n_runs:
        are_files = any(isinstance(part, str | os.PathLike) for part in parts)
        raise ValueError(
            f"There are {n_runs} recordings but {len(parts)} "
            f"{'event files' if are_files else 'events arrays'}. Give one for each "
            "recording, in the same order, or none to use the recordings' own."
        )
    return parts


def _search(
    raws: Sequence[mne.io.BaseRaw], given: Sequence[Events | None], asked: Preparation
) -> list[Events]:
    event_id, stim_channel = asked.event_id, asked.stim_channel
    trigger_mask, min_duration = asked.trigger_mask, asked.min_duration
    if min_duration is not None:
        min_duration = check_number(setting("min_duration"), min_duration, at_least=0)
    channels = [
        read_pulses(raw, stim_channel, trigger_mask, min_duration, asked.progress)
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
        warn_of_input(
            "The events do not come from a stimulus channel, so "
            f"{' and '.join(unused)} had no effect.",
            f"To read a channel, give {setting('stim_channel')} and no events.",
        )
