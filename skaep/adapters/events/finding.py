"""Where each recording's events come from: the user, the triggers or annotations."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from ...core.exceptions import warn_of_input
from ...core.wording import quoted, setting
from ..preparation import Preparation
from .annotated import annotations_if_wanted, keys_mean_annotations, warn_if_rounded
from .columns import check_number_of_types
from .labels import Events, requested_codes
from .pulse_checks import pulse_warnings, warn_if_repeated
from .timing import warn_if_other_rate
from .triggers import name_shared_codes, pulse_events, read_pulses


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
        both = setting("events", option="event_files"), setting("stim_channel")
        raise ValueError(f"Give either {' or '.join(both)}, not both.")
    if asked.event_id is None:  # refuse now what would be refused after the search
        check_number_of_types(max(len(part.members) if part else 0 for part in given))
    parts = _search(raws, given, asked)
    if required and not any(parts):
        raise ValueError(f"There are no events: {_why_none(raws[0], given)}")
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
    event_id = asked.event_id
    own = [raw for raw, part in zip(raws, given, strict=True) if part is None]
    # Names and meanings are settled for all runs at once, so that they agree.
    numbered = read_pulses(own, asked)
    lines = name_shared_codes(numbered, [])
    found = list(map(pulse_events, own, lines))
    by_keys = asked.stim_channel is None and keys_mean_annotations(own, found, event_id)
    if any(part.named for part in found) and event_id is not None and not by_keys:
        requested = requested_codes(Events.join(found), event_id).values()
        lines = name_shared_codes(numbered, {str(c) for x in requested for c in x})
        found = list(map(pulse_events, own, lines))

    parts = []
    for raw, part in zip(raws, given, strict=True):
        if part is not None:
            warn_if_other_rate(raw, part)
        else:
            channels, pulses = lines.pop(0), found.pop(0)
            if asked.stim_channel is None:
                part = annotations_if_wanted(raw, pulses, event_id, by_keys)
            if part is None:
                for warning in pulse_warnings(channels, pulses, asked):
                    warnings.warn(warning, stacklevel=2)
        if part:
            warn_if_rounded(raw, part)
            _warn_if_unused(asked)
            if asked.min_duration != 0:
                warn_if_repeated(part, event_id, raw.info["sfreq"])
        parts.append(pulses if part is None else part)
    return parts


def _why_none(raw: mne.io.BaseRaw, given: Sequence[Events | None]) -> str:
    if any(part is not None for part in given):
        return "the events given are empty."
    others = [raw.ch_names[k] for k in mne.pick_types(raw.info, misc=True)]
    return (
        "no pulse stands out on a stimulus channel, and nothing is annotated. Give "
        f"{setting('events', option='event_files')}, or name a channel with "
        f"{setting('stim_channel')}{f', such as {quoted(others)}' * bool(others)}."
    )


def _warn_if_unused(asked: Preparation) -> None:
    keys = "trigger_mask", "trigger_rest", "min_duration"
    if unused := [setting(key) for key in keys if getattr(asked, key)]:
        warn_of_input(
            "The events do not come from a stimulus channel, so "
            f"{' and '.join(unused)} had no effect.",
            f"To read a channel, give {setting('stim_channel')} and no events.",
        )
