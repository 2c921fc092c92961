"""Placing sound files in the recordings, by their triggers."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..adapters.eeg.pauses import with_joins
from ..adapters.events.finding import gather_events
from ..adapters.events.labels import EventId, Events, require_code
from ..adapters.preparation import Preparation, SoundFile
from ..core.exceptions import RecordingWarning
from ..core.types import FloatArray
from ..core.wording import addressing, quoted, setting, worded
from ..io.stimuli.regressors import band_edges, place_sound, sound_seconds
from .notices import collected_warnings
from .runs import OpenRun

# Seconds. A file this close to its recording's length was cut to match it.
_SAME_LENGTH = 0.05


@dataclass(frozen=True)
class PlacedSounds:
    """A regressor of each kind for each run, and where its files went.

    ``triggers`` are the types of event that start a file, and ``others`` the rest.
    """

    regressors: dict[str, list[FloatArray]]
    notes: list[str]
    triggers: list[str]
    others: list[str]

    def modelled(self, event_id: EventId) -> EventId:
        """Give the events that start a sound a response only if one is asked for."""
        return self.others if event_id is None else event_id


@addressing(renamed={"channel": "sound_channel", "bands": "sound_bands"})
def place_sounds(runs: Sequence[OpenRun], asked: Preparation) -> PlacedSounds:
    """Add up the files at their triggers."""
    raws = [run.raw for run in runs]
    kinds: list[Any] = np.ravel(asked.sound_kind).tolist()
    by_run = sounds_by_run(asked.sounds, len(runs))
    codes = [sound.trigger for sound in asked.sounds if sound.trigger is not None]
    parts = _find_events(runs, replace(asked, event_id=codes or None))
    found = Events.join(parts).distinct
    labels = {code: require_code(code, found, setting("sounds")) for code in codes}
    bands = asked.sound_bands
    shape = () if bands is None else (len(band_edges(bands)) - 1,)
    regressors: dict[Any, list[FloatArray]] = {
        kind: [np.zeros((raw.n_times, *shape)) for raw in raws] for kind in kinds
    }
    notes, triggers = [], set()
    for index, (raw, part) in enumerate(zip(raws, parts, strict=True)):
        for sound in by_run[index]:
            if sound.trigger is None:
                types = _likely_trigger(sound.path, raw, part)
            else:
                types = labels[sound.trigger]
            onsets = part.samples[part.indices(types)] if types else [raw.first_samp]
            if not len(onsets):
                continue
            triggers.update(types)
            for kind in regressors:
                regressors[kind][index] += place_sound(
                    sound.path,
                    raw,
                    onsets,
                    kind=kind,
                    channel=asked.sound_channel,
                    bands=bands,
                )
            at = f"{len(onsets)} event(s) of {quoted(types)}" if types else "the start"
            where = f" in run {index + 1}" if raws[1:] else ""
            notes.append(f"{sound.path.name} at {at}{where}")
    others = [label for label in found if label not in triggers]
    return PlacedSounds(regressors, notes, sorted(triggers), others)


def sounds_by_run(
    sounds: Sequence[SoundFile], n_runs: int
) -> list[tuple[SoundFile, ...]]:
    """Share out the files. Those without a trigger are one for each run, or for all."""
    coded = dict.fromkeys(sound for sound in sounds if sound.trigger is not None)
    bare = [sound for sound in sounds if sound.trigger is None]
    if len(bare) not in (0, 1, n_runs):
        raise ValueError(
            f"There are {n_runs} recording(s) but {len(bare)} sounds without a "
            f"trigger. Give each its code, as in {_example('1', 'story.wav')}."
        )
    return [(*coded, *(bare[k : k + 1] or bare)) for k in range(n_runs)]


def _find_events(runs: Sequence[OpenRun], asked: Preparation) -> list[Events]:
    events = [run.events for run in runs]
    own_events = all(part is None for part in events)
    with collected_warnings():  # the analysis searches again, and then gives them
        raws = [with_joins(run.raw, own_events) for run in runs]
        quiet = replace(asked, progress=False)
        return gather_events(raws, events, quiet, required=asked.event_id is not None)


def _likely_trigger(path: Path, raw: mne.io.BaseRaw, events: Events) -> list[str]:
    """Return the one type of event that can start a file; none for the first sample."""
    seconds, sfreq = sound_seconds(path), raw.info["sfreq"]
    if abs(seconds - raw.n_times / sfreq) <= _SAME_LENGTH:
        return []
    if not len(events):
        warning = RecordingWarning(
            f"The recording has no events, so {path.name} ({seconds:.4g} s) is taken "
            f"to start with it ({raw.n_times / sfreq:.4g} s).",
            "If it started later, give that moment in "
            f"{setting('events', option='event_files')}.",
        )
        warnings.warn(warning, stacklevel=2)
        return []
    spaced = [
        label
        for label, members in events.members.items()
        if np.all(np.diff(np.unique(events.samples[members])) >= seconds * sfreq - 1)
    ]
    if len(spaced) != 1:
        example = _example((spaced or events.distinct)[0], path.name)
        raise ValueError(
            f"It is not clear which events start {path.name}, which lasts "
            f"{seconds:.4g} s. The types are {quoted(events.distinct)}. Name one, as "
            f"in {example}."
        )
    return spaced


def _example(trigger: str, name: str) -> str:
    command = setting("sounds", f"{trigger}={name}")
    return worded(setting("sounds", {trigger: name}), command=command)
