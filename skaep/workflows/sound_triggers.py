"""Placing the command's sound files in the recordings, by their triggers."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from ..adapters.eeg.pauses import with_joins
from ..adapters.events.finding import gather_events
from ..adapters.events.labels import Events, require_code
from ..core.exceptions import RecordingWarning
from ..core.types import FloatArray
from ..core.wording import quoted, setting
from ..io.stimuli.regressors import Kind, place_sound, sound_seconds
from .notices import collected_warnings

# Seconds. A file this close to its recording's length was cut to match it.
_SAME_LENGTH = 0.05


class SoundFile(NamedTuple):
    """A file, and the code or label of the events that start it, if that was given."""

    trigger: str | None
    path: Path


@dataclass(frozen=True)
class PlacedSounds:
    """A regressor of each kind for each run, and where its files went.

    ``triggers`` are the types of event that start a file, and ``others`` the rest.
    """

    regressors: dict[str, list[FloatArray]]
    notes: list[str]
    triggers: list[str]
    others: list[str]


def place_sounds(
    sounds: Sequence[SoundFile],
    kinds: Sequence[Kind],
    channel: int | None,
    raws: Sequence[mne.io.BaseRaw],
    events: Sequence[Events | None],
    keywords: Mapping[str, Any],
) -> PlacedSounds:
    """Add up the files at their triggers. ``keywords`` are those of `deconvolve`.

    Files without a trigger are one for each recording, or one for them all.
    """
    bare = [sound for sound in sounds if sound.trigger is None]
    if len(bare) not in (0, 1, len(raws)):
        raise ValueError(
            f"There are {len(raws)} recording(s) but {len(bare)} sounds without a "
            f"trigger. Give each its code, as in {setting('sounds', '1=story.wav')}."
        )
    coded = [sound for sound in sounds if sound.trigger is not None]
    parts = _find_events(raws, events, [s.trigger for s in coded] or None, keywords)
    found = Events.join(parts).distinct
    labels = {s: require_code(str(s.trigger), found, setting("sounds")) for s in coded}
    regressors = {str(kind): [np.zeros(raw.n_times) for raw in raws] for kind in kinds}
    notes, triggers = [], set()
    for index, (raw, part) in enumerate(zip(raws, parts, strict=True)):
        own = dict(labels)
        if bare:
            sound = bare[index % len(bare)]
            own[sound] = _likely_trigger(sound.path, raw, part)
        for sound, types in own.items():
            onsets = part.samples[part.indices(types)] if types else [raw.first_samp]
            if not len(onsets):
                continue
            triggers.update(types)
            for kind in dict.fromkeys(kinds):
                regressors[kind][index] += place_sound(
                    sound.path, raw, onsets, kind=kind, channel=channel
                )
            at = f"{len(onsets)} event(s) of {quoted(types)}" if types else "the start"
            where = f" in run {index + 1}" if raws[1:] else ""
            notes.append(f"{sound.path.name} at {at}{where}")
    others = [label for label in found if label not in triggers]
    return PlacedSounds(regressors, notes, sorted(triggers), others)


def _find_events(
    raws: Sequence[mne.io.BaseRaw],
    events: Sequence[Events | None],
    event_id: Any,
    keywords: Mapping[str, Any],
) -> list[Events]:
    rules = {key: keywords.get(key) for key in ("trigger_mask", "min_duration")}
    own_events = all(part is None for part in events)
    with collected_warnings():  # the analysis searches again, and then gives them
        searches = gather_events(
            [with_joins(raw, own_events) for raw in raws],
            list(events),
            event_id,
            keywords.get("stim_channel"),
            progress=False,
            required=event_id is not None,
        )
        return [search(**rules) for search in searches]


def _likely_trigger(path: Path, raw: mne.io.BaseRaw, events: Events) -> list[str]:
    """Return the one type of event that can start a file; none for the first sample."""
    seconds, sfreq = sound_seconds(path), raw.info["sfreq"]
    if abs(seconds - raw.n_times / sfreq) <= _SAME_LENGTH:
        return []
    if not len(events):
        warning = RecordingWarning(
            f"The recording has no events, so {path.name} ({seconds:.4g} s) is taken "
            f"to start with it ({raw.n_times / sfreq:.4g} s).",
            f"If it started later, give that moment in {setting('event_files')}.",
        )
        warnings.warn(warning, stacklevel=2)
        return []
    spaced = [
        label
        for label, members in events.members.items()
        if np.all(np.diff(np.unique(events.samples[members])) >= seconds * sfreq - 1)
    ]
    if len(spaced) != 1:
        example = f"{(spaced or events.distinct)[0]}={path.name}"
        raise ValueError(
            f"It is not clear which events start {path.name}, which lasts "
            f"{seconds:.4g} s. The types are {quoted(events.distinct)}. Name one, as "
            f"in {setting('sounds', example)}."
        )
    return spaced
