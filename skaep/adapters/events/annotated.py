"""Events from a recording's annotations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral

import mne
import numpy as np

from ...core.exceptions import warn_of_input
from ...core.types import BoolArray
from ...core.wording import quoted, setting
from ..eeg.spans import are_events, run_starts, to_rows
from .labels import EventId, Events, select_labels

# FIF keeps onsets as float32, whose 24 bits tell samples apart only up to here.
_LAST_SAFE_SAMPLE = 2**23
# A sound's marker from a log can lie this far from its trigger.
_LONGEST_MARKER_LAG = 0.1  # seconds
# Two lists of the same events can differ in a few, which were missed or rounded apart.
NEARLY_ALL = 0.9
_NOTES = 10  # annotations; more than this may be sounds


def annotated_events(raw: mne.io.BaseRaw) -> Events:
    """Return every annotation that is neither a bad span nor a join."""
    kept = are_events(raw.annotations.description) & ~_cut_by_crop(raw)
    samples = to_rows(raw, raw.annotations.onset[kept]) + raw.first_samp
    labels = np.array(raw.annotations.description[kept].tolist(), str)
    return Events(samples, labels, named=True)


def _cut_by_crop(raw: mne.io.BaseRaw) -> BoolArray:
    """Mark sounds that began before their run, and that cropping moved to its start.

    They show by being shorter than the fixed duration of others of their type.
    """
    marks = raw.annotations
    lengths = marks.duration * raw.info["sfreq"]
    cut = np.isin(to_rows(raw, marks.onset), run_starts(raw))
    for index in np.flatnonzero(cut):
        alike = lengths[marks.description == marks.description[index]]
        usual = np.median(alike)
        cut[index] = lengths[index] + 0.5 < usual and alike.max() < usual + 0.5
    return cut


def annotations_if_wanted(
    raw: mne.io.BaseRaw, pulses: Events, event_id: EventId, by_keys: bool
) -> Events | None:
    """Return the annotations, unless the pulses serve."""
    if not by_keys and any(select_labels(pulses, event_id).values()):
        if event_id is None:
            _warn_if_passed_over(annotated_events(raw), pulses, raw.info["sfreq"])
        return None
    annotated = annotated_events(raw)
    wanted = by_keys or any(select_labels(annotated, event_id).values())
    return annotated if wanted or len(pulses) == 0 else None


def keys_mean_annotations(
    raws: Sequence[mne.io.BaseRaw], triggers: Sequence[Events], event_id: EventId
) -> bool:
    """Tell whether ``event_id`` picks annotations, although its numbers fit pulses.

    ``mne.events_from_annotations`` numbers the descriptions alphabetically, whatever
    codes the stimulus channel gave those sounds. Read as trigger codes, such numbers
    would swap the conditions.
    """
    if not isinstance(event_id, Mapping) or not all(
        isinstance(code, Integral) for code in event_id.values()
    ):
        return False
    codes = {str(name): str(code) for name, code in event_id.items()}
    for raw, pulses in zip(raws, triggers, strict=True):
        n_pulses = len(pulses.indices(list(codes.values())))
        if not n_pulses or not codes.keys() & raw.annotations.description.tolist():
            continue
        marks = annotated_events(raw)
        keys = [name for name in codes if name in marks.members]
        # A few annotations among many pulses are notes, such as a block's name.
        if len(marks.indices(keys)) < min(n_pulses / 2, _NOTES * len(keys)) or not keys:
            continue
        sfreq = raw.info["sfreq"]
        n_marks, n_agreeing, n_exact = _agreement(marks, pulses, codes, sfreq)
        same_sounds = n_agreeing >= NEARLY_ALL * n_marks
        if n_exact >= NEARLY_ALL * max(n_marks, n_pulses):
            continue
        from_mne = _numbered_by_mne(raw, event_id)
        if from_mne and not same_sounds:
            return True
        if from_mne or not same_sounds:
            warn_of_input(
                f"The annotations {quoted(keys)} are not the same events as the "
                f"trigger codes that {setting('event_id')} gives those names. The "
                "triggers were used.",
                f"To use the annotations, give only their names, as in "
                f"{setting('event_id', keys)}. To confirm the triggers, name their "
                f"channel with {setting('stim_channel')}.",
                responses=keys,
            )
    return False


def _warn_if_passed_over(marks: Events, pulses: Events, sfreq: float) -> None:
    """Warn of annotations that are too many for notes, and that no pulse stands for."""
    reach = marks.samples + np.c_[[-1, 1]] * _LONGEST_MARKER_LAG * sfreq
    if (n_apart := np.sum(np.diff(pulses.samples.searchsorted(reach).T) == 0)) > _NOTES:
        warn_of_input(
            f"The triggers were used, and not the annotations, although {n_apart} of "
            "those have no trigger.",
            f"Choose, as with {setting('event_id', marks.distinct[:4])}, or name the "
            f"triggers' channel with {setting('stim_channel')}.",
        )


def _agreement(
    marks: Events, pulses: Events, codes: dict[str, str], sfreq: float
) -> tuple[int, int, int]:
    """Count all annotations, those near a pulse of their code, and those on one."""
    at = marks.indices(list(codes))
    samples = marks.samples[at]
    nearest = np.searchsorted((pulses.samples[1:] + pulses.samples[:-1]) / 2, samples)
    expected = np.array([codes[label] for label in marks.labels[at].tolist()])
    distance = np.abs(pulses.samples[nearest] - samples)
    near = distance <= _LONGEST_MARKER_LAG * sfreq
    agreeing = near & (pulses.labels[nearest] == expected)
    exact = distance <= 1 + samples / _LAST_SAFE_SAMPLE  # up to float32's rounding
    return len(at), int(agreeing.sum()), int(np.sum(agreeing & exact))


def _numbered_by_mne(raw: mne.io.BaseRaw, event_id: Mapping[str, object]) -> bool:
    """Tell whether a mapping could be that of ``mne.events_from_annotations``."""
    in_order = {name: rank for rank, name in enumerate(sorted(event_id, key=str), 1)}
    own = mne.events_from_annotations(raw, verbose="error")[1]
    return dict(event_id) == in_order or event_id.items() <= own.items()


def warn_if_rounded(raw: mne.io.BaseRaw, events: Events) -> None:
    """Warn if late events came from annotations that were stored as float32."""
    late = events.samples[events.samples > _LAST_SAFE_SAMPLE]
    annotated = to_rows(raw, raw.annotations.onset) + raw.first_samp
    if len(late) == 0 or np.isin(late, annotated).mean() < NEARLY_ALL:
        return
    onsets = raw.annotations.onset[np.isin(annotated, late)]
    positions = onsets * raw.info["sfreq"]
    # The signs are a FIF file, onsets that float32 holds exactly, and onsets between
    # samples. Each can be innocent alone, and concatenation or a copy can hide one.
    signs = (
        isinstance(raw, mne.io.Raw),
        np.abs(onsets - onsets.astype(np.float32)).max() < 2e-6,  # MNE keeps whole µs
        np.abs(positions - np.rint(positions)).max() > 0.1,
    )
    if sum(map(int, signs)) >= 2:
        error = np.spacing(np.float32(onsets.max())) / 2
        warn_of_input(
            f"The onsets of {len(late)} events after "
            f"{_LAST_SAFE_SAMPLE / raw.info['sfreq']:.0f} s come from annotations that "
            f"FIF rounded to float32, by up to {error * 1e3:.2g} ms, which smears fast "
            "waves.",
            "Take the events from a stimulus channel, an event file or the original "
            "recording.",
        )
