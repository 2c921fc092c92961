"""Warnings of triggers that would distort the responses, with their remedies."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.exceptions import RecordingWarning, warn_of_input
from ...core.types import BoolArray, IntArray
from ...core.wording import setting
from ..preparation import Preparation
from .labels import EventId, Events, select_labels
from .pulses import Pulses, glitch_samples, repeat_samples

# A share of false events shrinks a response by about as much. Less than this is lost
# in the noise of any recording.
_HARMLESS_SHARE = 0.01
# No glitch needs a longer min_duration, so a larger one was probably in milliseconds.
_LONGEST_USUAL_MIN_DURATION = 0.1  # seconds
# A tone burst has at most some dozens of cycles. A longer train is a fast stimulus.
_LARGEST_CLUSTER = 50
_COUNTED_TWICE = "Counting a sound several times shrinks its response."


def pulse_warnings(
    lines: Sequence[Pulses], events: Events, asked: Preparation
) -> Iterator[RecordingWarning]:
    """Yield the faults of the pulses that ``event_id`` takes from the lines' events."""
    selected = select_labels(events, asked.event_id)
    response_of = {label: name for name, own in selected.items() for label in own}
    concerned: dict[tuple[str, str], set[str]] = {}
    for pulses in lines:
        names = {c: response_of[x] for c, x in pulses.names.items() if x in response_of}
        faults = [(*doubt, [*names]) for doubt in pulses.doubts.items() if names]
        if names and asked.min_duration != 0:
            faults += _stray_pulses(pulses, [*names])
        for cause, remedy, codes in faults:
            own = concerned.setdefault((cause, remedy), set())
            own.update(names[code] for code in codes if code in names)
    return (RecordingWarning(*key, responses=sorted(x)) for key, x in concerned.items())


def _stray_pulses(pulses: Pulses, codes: list[int]) -> list[tuple[str, str, list[int]]]:
    """Return any fault of repeats or glitches, a tried remedy, and its codes."""
    wanted = pulses.onsets & np.isin(pulses.codes, codes)
    active, lengths, sfreq = pulses.active, pulses.steps.lengths, pulses.sfreq
    rests = np.flatnonzero(active[1:-1] == 0) + 1
    gaps = rests[_clustered(lengths[rests], repeat_samples(sfreq))]
    gaps = gaps[(active[gaps - 1] == active[gaps + 1]) & wanted[gaps + 1]]
    if len(gaps) > _HARMLESS_SHARE * wanted.sum():
        stray, longest = np.isin(np.arange(len(active)), gaps + 1), lengths[gaps].max()
        how = (
            f"repeat their code within {longest / sfreq * 1e3:.2g} ms, as when a line "
            f"bounces or a detector fires on each cycle of a tone. {_COUNTED_TWICE}"
        )
    elif (stray := _too_brief(pulses, wanted)).sum() > _HARMLESS_SHARE * wanted.sum():
        longest = lengths[stray].max()
        how = (
            f"last at most {longest / sfreq * 1e3:.2g} ms, less than the pulses around "
            "them. They look like glitches, or like lines that are still settling."
        )
    else:
        return []
    seconds, n_sounds = float(f"{(longest + 0.5) / sfreq:.3g}"), np.sum(wanted & ~stray)
    tried = pulses.lasting(seconds)
    remedy = f"Leave them out with {setting('min_duration', seconds)}."
    n_left = np.sum(tried.onsets & np.isin(tried.codes, codes))
    if n_left < (1 - _HARMLESS_SHARE) * n_sounds or not n_left:
        remedy = "Give the events yourself, with only the first of each sound."
    cause = f"{stray.sum()} of {np.sum(wanted | stray)} pulses on {pulses.channel!r}"
    remedy += f" If each is a sound, say so with {setting('min_duration', 0)}."
    return [(f"{cause} {how}", remedy, pulses.codes[stray].tolist())]


def _clustered(gaps: IntArray, longest: int) -> BoolArray:
    """Mark the brief gaps within small clusters of events that lie well apart.

    The intervals of a fast stimulus, random or from a maximum-length sequence, rise
    evenly from the shortest. Repeated triggers give two distinct sizes of gap.
    """
    ordered = np.sort(gaps)
    jumps = (ordered[:-1] <= longest) & (ordered[1:] >= 4 * ordered[:-1])
    for below, above in np.c_[ordered[:-1], ordered[1:]][jumps][::-1]:
        brief = gaps <= below
        # The two or three shortest of random intervals can lie apart by chance.
        enough = brief.sum() > 2 and (above > longest or brief.mean() > 0.1)
        if enough and brief.sum() <= _LARGEST_CLUSTER * np.sum(~brief):
            return brief
    return np.zeros(len(gaps), bool)


def _too_brief(pulses: Pulses, wanted: BoolArray) -> BoolArray:
    """Mark events that are stray spikes, or leftovers of another pulse's edge."""
    active, lengths = pulses.active, pulses.steps.lengths
    brief = pulses.onsets & (lengths <= glitch_samples(pulses.sfreq))
    doubtful = np.zeros(len(active), bool)
    spikes = brief & wanted & (4 * lengths <= lengths[wanted].max())
    for bits in np.unique(active[spikes]):
        own = wanted & (active == bits)
        doubtful |= own & brief & (4 * lengths <= np.percentile(lengths[own], 90))
    for shift in (-1, 1):
        other, other_length = np.roll(active, shift), np.roll(lengths, shift)
        beside = (other != 0) & (other != active) & (wanted | np.roll(wanted, shift))
        part_of_it = beside & pulses.onsets & ((active & other) == active)
        doubtful |= (part_of_it | (beside & brief)) & (2 * lengths < other_length)
        # Steps as long as the pulse itself are an edge if most pulses have them.
        if np.sum(part_of_it & brief) > np.sum(np.roll(active, 1)[wanted] == 0) / 4:
            doubtful |= part_of_it & brief
    doubtful[[0, -1]] = False  # cut short by the recording's own ends
    return doubtful


def check_min_duration(
    before: Sequence[Pulses], after: Sequence[Pulses], min_duration: float
) -> None:
    """Refuse a ``min_duration`` that leaves no pulse, and question a doubtful one."""
    if not any(pulses.onsets.any() for pulses in before):
        return
    found, kept = (
        np.concatenate([p.steps.lengths[p.onsets] for p in x]) for x in (before, after)
    )
    sfreq, usual = before[0].sfreq, np.median(kept if len(kept) else found)
    is_long = min_duration > _LONGEST_USUAL_MIN_DURATION
    # Pulses of one width differ by a sample, and min_duration can fall between them.
    alike = (found < min_duration * sfreq - 1e-6) & (found + 1 >= max(usual, 3))
    few = len(kept) < len(found) / (2 if is_long else 2 * _LARGEST_CLUSTER)
    cause = (
        f"{setting('min_duration', min_duration)} is in seconds, and leaves "
        f"{len(kept)} of the {len(found)} pulses on the stimulus channel, which last "
        f"up to {found.max() / sfreq * 1e3:.3g} ms."
    )
    lower = min(min_duration / (1e3 if is_long else 2), np.median(found) / sfreq)
    unit = f"for {min_duration:g} ms, write" if lower * 999 < min_duration else "try"
    remedy = f"Lower it; {unit} {lower:.3g}."
    if not len(kept):
        raise ValueError(f"{cause} {remedy}")
    if few or alike.sum() > _HARMLESS_SHARE * len(kept):
        warn_of_input(cause, remedy)


def warn_if_repeated(events: Events, event_id: EventId, sfreq: float) -> None:
    """Warn of listed events that come in tight clusters, as from a bouncing line."""
    counts = {}
    for name, labels in select_labels(events, event_id).items():
        gaps = np.diff(np.sort(events.samples[events.indices(labels)])).astype(int)
        n_repeats = _clustered(gaps[gaps > 0], repeat_samples(sfreq)).sum()
        if n_repeats > _HARMLESS_SHARE * len(gaps):
            counts[name] = n_repeats
    if counts:
        warn_of_input(
            f"{sum(counts.values())} events follow another of their type within "
            f"{repeat_samples(sfreq) / sfreq * 1e3:.2g} ms, while the rest lie far "
            f"apart. {_COUNTED_TWICE}",
            "Keep only the first event of each sound. If each is a sound, say so with "
            f"{setting('min_duration', 0)}.",
            responses=counts,
        )
