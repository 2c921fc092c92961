"""Events from the pulses on stimulus channels, and warnings of faulty pulses."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any, TypeAlias

import mne
import numpy as np

from ...core.exceptions import warn_of_input
from ...core.types import BoolArray, IntArray
from ...core.wording import quoted, setting, worded
from ..eeg.spans import run_starts
from .labels import EventId, Events, select_labels
from .pulses import (
    Pulses,
    as_codes,
    distinct_values,
    find_pulses,
    glitch_samples,
    read_levels,
    repeat_samples,
)

TriggerMask: TypeAlias = int | Sequence[int] | None
CodeLabels: TypeAlias = dict[tuple[str, int], str]  # the label of a channel's code

# Neuromag's sums of all trigger lines, which MNE also prefers to the single lines.
_COMBINED_CHANNELS = ("STI101", "STI 014")

# A share of false events shrinks a response by about as much. Less than this is lost
# in the noise of any recording.
HARMLESS_SHARE = 0.01
# No glitch needs a longer min_duration, so a larger one was probably in milliseconds.
_LONGEST_USUAL_MIN_DURATION = 0.1  # seconds
# A tone burst has at most some dozens of cycles. A longer train is a fast stimulus.
_LARGEST_CLUSTER = 50


def stimulus_channels(raw: mne.io.BaseRaw, stim_channel: str | None) -> list[str]:
    """Return the names of the channels that hold the triggers."""
    if stim_channel is not None:
        if stim_channel not in raw.ch_names:
            raise ValueError(
                f"{setting('stim_channel', stim_channel)} is not among the channels, "
                f"which are {quoted(raw.ch_names)}."
            )
        return [stim_channel]
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    names = [name for name, kind in kinds if kind == "stim"]
    return [name for name in _COMBINED_CHANNELS if name in names][:1] or names


def read_pulses(
    raw: mne.io.BaseRaw,
    stim_channel: str | None = None,
    trigger_mask: TriggerMask = None,
    min_duration: float | None = None,
    progress: bool | None = False,
) -> list[Pulses]:
    """Return the pulses of each stimulus channel, and of each mask if several."""
    names, masks = stimulus_channels(raw, stim_channel), _masks(trigger_mask)
    sfreq, joins = raw.info["sfreq"], run_starts(raw)
    recorded = read_levels(raw, names, progress) if names else []
    channels = [
        find_pulses(
            name if len(masks) == 1 else f"{name}&{mask}",
            as_codes(raw, name, steps, mask),
            joins,
            sfreq,
            min_duration,
        )
        for name, steps in zip(names, recorded, strict=True)
        for mask in masks
    ]
    changing = [steps.values for steps in recorded if np.ptp(steps.values) != 0]
    has_pulses = any(pulses.n_unfiltered for pulses in channels)
    if trigger_mask is not None and changing and not has_pulses:
        levels = [f"{level:.0f}" for level in np.unique(np.concatenate(changing))]
        raise ValueError(
            f"{setting('trigger_mask', trigger_mask)} hides every pulse on "
            f"{quoted(names)}, whose levels are {quoted(levels)}. "
            "The mask is the sum of the bits to keep: 255 keeps the lowest eight."
        )
    if min_duration:
        _check_min_duration(channels, min_duration, sfreq)
    return channels


def _masks(trigger_mask: Any) -> list[Any]:
    if trigger_mask is None:
        return [None]
    several = isinstance(trigger_mask, list | tuple | np.ndarray)
    masks = list(trigger_mask) if several else [trigger_mask]
    whole = all(isinstance(m, Integral) and not isinstance(m, bool) for m in masks)
    if not (masks and whole and all(0 < abs(int(mask)) < 2**63 for mask in masks)):
        raise ValueError(
            f"{setting('trigger_mask')} must be the sum of the bits to keep, such as "
            f"255 (0xFF) for the lowest eight; got {trigger_mask!r}."
        )
    return [int(mask) & (2**63 - 1) for mask in masks]  # ~256 keeps all bits but one


def _onsets(pulses: Pulses) -> tuple[IntArray, IntArray]:
    """Return the row and code of each event."""
    at = np.flatnonzero(pulses.onsets)
    return pulses.steps.starts[at], pulses.codes(pulses.active)[at]


def name_shared_codes(recordings: Sequence[Sequence[Pulses]]) -> CodeLabels:
    """Name a code after its channel, wherever channels use it for different events.

    EGI, for one, gives each type of event a channel of zeros and ones. A channel that
    only copies another's pulses is no new type.
    """
    if len({pulses.channel for channels in recordings for pulses in channels}) < 2:
        return {}
    uses: dict[int, dict[str, list[IntArray]]] = {}
    offset = 0
    for channels in recordings:
        for pulses in channels:
            rows, codes = _onsets(pulses)
            for code in distinct_values(codes).tolist():
                own = uses.setdefault(code, {}).setdefault(pulses.channel, [])
                own.append(rows[codes == code] + offset)
        offset += channels[0].steps.n_times if channels else 0
    names = {}
    for code, by_channel in uses.items():
        originals: dict[bytes, str] = {}
        original_of = {
            channel: originals.setdefault(np.concatenate(rows).tobytes(), channel)
            for channel, rows in by_channel.items()
        }
        # Runs may also call their only stimulus channel by different names.
        together = any(
            len(by_channel.keys() & {pulses.channel for pulses in channels}) > 1
            for channels in recordings
        )
        if len(originals) > 1 and together:
            for channel, original in original_of.items():
                only_code = sum(original in users for users in uses.values()) == 1
                names[channel, code] = original if only_code else f"{original}/{code}"
    return names


def keep_pooled(names: CodeLabels, wanted_codes: set[str]) -> CodeLabels:
    """Leave the codes that ``event_id`` asks for by number as they are, and warn."""
    pooled = {key: name for key, name in names.items() if str(key[1]) in wanted_codes}
    if pooled:
        codes = ", ".join(map(str, sorted({code for _, code in pooled})))
        warn_of_input(
            f"Several stimulus channels use code {codes} for different events, which "
            f"{setting('event_id')} now pools.",
            f"To keep them apart, ask for {quoted(sorted({*pooled.values()}))}, or "
            f"choose one channel with {setting('stim_channel')}.",
        )
    return {key: name for key, name in names.items() if key not in pooled}


def pulse_events(
    raw: mne.io.BaseRaw, channels: Sequence[Pulses], names: CodeLabels
) -> Events:
    """Return the pulses of a recording's channels as events, in order of time."""
    if not channels:
        return Events(np.zeros(0, np.int64), np.zeros(0, str))
    parts = []
    for pulses in channels:
        rows, codes = _onsets(pulses)
        distinct = distinct_values(codes)
        index = np.searchsorted(distinct, codes)
        labels = [names.get((pulses.channel, c), str(c)) for c in distinct.tolist()]
        parts.append((rows, codes, np.array(labels, str)[index]))
    rows, codes, texts = map(np.concatenate, zip(*parts, strict=True))
    if len(parts) > 1:
        order = np.lexsort((texts, codes, rows))
        rows, texts = rows[order], texts[order]
        is_new = np.ones(len(rows), bool)  # as opposed to a copy on another channel
        is_new[1:] = (rows[1:] != rows[:-1]) | (texts[1:] != texts[:-1])
        rows, texts = rows[is_new], texts[is_new]
    return Events(rows + raw.first_samp, texts, named=bool(names))


def check_channels(
    channels: Sequence[Pulses],
    names: CodeLabels,
    events: Events,
    event_id: EventId,
    sfreq: float,
    min_duration: float | None,
) -> None:
    """Warn of faults in the pulses that ``event_id`` takes from ``events``."""
    selected = select_labels(events, event_id)
    response_of = {label: name for name, own in selected.items() for label in own}
    for pulses in channels:
        codes = distinct_values(_onsets(pulses)[1]).tolist()
        labels = {code: names.get((pulses.channel, code), str(code)) for code in codes}
        responses = {c: response_of[x] for c, x in labels.items() if x in response_of}
        _check_pulses(pulses, responses, event_id is not None, sfreq, min_duration)


def _check_pulses(
    pulses: Pulses,
    responses: dict[int, str],
    chosen: bool,
    sfreq: float,
    min_duration: float | None,
) -> None:
    """Warn of what would distort the responses.

    ``responses`` names the response of each code that is analysed, and ``chosen``
    says whether the user picked these codes.
    """
    codes = pulses.codes(pulses.active)
    wanted = pulses.onsets & np.isin(codes, list(responses))
    if pulses.overlaps.any():
        _warn_of_overlaps(pulses, responses, chosen)
    if not wanted.any():
        return

    def warn(cause: str, remedy: str, concerned: BoolArray) -> None:
        names = {responses.get(code) for code in np.unique(codes[concerned]).tolist()}
        warn_of_input(cause, remedy, responses=sorted(filter(None, names)))

    if pulses.rival is not None:
        warn(
            f"{pulses.channel!r} alternates between {pulses.rest[0]} and "
            f"{pulses.rival}, and either could be its resting level. The changes to "
            f"{pulses.rival} were taken as the onsets.",
            "If its lines idle high, these are the ends of the pulses: "
            + worded(
                "pass the events yourself, from mne.find_events(raw, output='step').",
                command="give the onsets in an event file.",
            ),
            wanted,
        )
    if min_duration == 0:
        return
    lengths, glitch = pulses.steps.lengths, glitch_samples(sfreq)
    keep = f"If each is a sound, say so with {setting('min_duration', 0)}."
    repeats, gaps = _repeats(pulses, repeat_samples(sfreq))
    brief = _too_brief(pulses, wanted, glitch)
    if np.sum(repeats & wanted) > HARMLESS_SHARE * wanted.sum():
        remedy = f"Join them with {_min_duration(gaps.max(), sfreq)}."
        lone = wanted & ~repeats & ~np.roll(repeats, -2)
        if np.any(lengths[lone][1:-1] <= gaps.max()):  # min_duration would drop them
            remedy = "Give the events yourself, with only the first of each sound."
        warn(
            f"{np.sum(repeats & wanted)} of {wanted.sum()} pulses on "
            f"{pulses.channel!r} repeat their code within "
            f"{gaps.max() / sfreq * 1e3:.2g} ms, as when a line bounces or a detector "
            "fires on each cycle of a tone. Counting a sound several times shrinks "
            "its response.",
            f"{remedy} {keep}",
            repeats & wanted,
        )
    elif brief.sum() > HARMLESS_SHARE * wanted.sum():
        warn(
            f"{brief.sum()} events on {pulses.channel!r} last at most "
            f"{lengths[brief].max() / sfreq * 1e3:.2g} ms, less than the pulses around "
            "them. They look like glitches, or like lines that are still settling.",
            f"Leave them out with {_min_duration(lengths[brief].max(), sfreq)}. {keep}",
            brief,
        )


def _min_duration(n_samples: int, sfreq: float) -> str:
    """Word the ``min_duration`` that just removes levels of this length."""
    return setting("min_duration", float(f"{(n_samples + 0.5) / sfreq:.3g}"))


def clustered(gaps: IntArray, longest: int) -> BoolArray:
    """Mark the brief gaps within small clusters of events that lie well apart.

    The intervals of a fast stimulus, random or from a maximum-length sequence, rise
    evenly from the shortest. Repeated triggers give two distinct sizes of gap.
    """
    ordered = distinct_values(gaps)
    jumps = (ordered[:-1] <= longest) & (ordered[1:] >= 4 * ordered[:-1])
    for below, above in np.c_[ordered[:-1], ordered[1:]][jumps][::-1]:
        brief = gaps <= below
        # The two or three shortest of random intervals can lie apart by chance.
        enough = brief.sum() > 2 and (above > longest or brief.mean() > 0.1)
        if enough and brief.sum() <= _LARGEST_CLUSTER * np.sum(~brief):
            return brief
    return np.zeros(len(gaps), bool)


def _repeats(pulses: Pulses, longest: int) -> tuple[BoolArray, IntArray]:
    """Mark pulses that follow their own code after a brief rest, and give the rests."""
    active, lengths = pulses.active, pulses.steps.lengths
    rests = np.flatnonzero(active[1:-1] == 0) + 1
    brief = rests[clustered(lengths[rests], longest)]
    again = brief[(active[brief - 1] == active[brief + 1]) & (active[brief + 1] != 0)]
    marked = np.zeros(len(active), bool)
    marked[again + 1] = True
    return marked, lengths[again]


def _too_brief(pulses: Pulses, wanted: BoolArray, longest_glitch: int) -> BoolArray:
    """Mark events that are stray spikes, or leftovers of another pulse's edge."""
    active, lengths = pulses.active, pulses.steps.lengths
    brief = pulses.onsets & (lengths <= longest_glitch)
    doubtful = np.zeros(len(active), bool)
    spikes = brief & wanted & (4 * lengths <= lengths[wanted].max())
    for bits in np.unique(active[spikes]):
        own = wanted & (active == bits)
        doubtful |= own & brief & (4 * lengths <= np.percentile(lengths[own], 90))
    touching = np.any((active != 0) & (pulses.previous != 0))
    if touching and not pulses.overlaps.any():
        for shift in (-1, 1):
            other, other_length = np.roll(active, shift), np.roll(lengths, shift)
            beside = (
                (other != 0) & (other != active) & (wanted | np.roll(wanted, shift))
            )
            part_of_it = beside & pulses.onsets & ((active & other) == active)
            doubtful |= (part_of_it | (beside & brief)) & (2 * lengths < other_length)
            # Steps as long as the pulse itself are an edge if most pulses have them.
            if np.sum(part_of_it & brief) > np.sum(pulses.previous[wanted] == 0) / 4:
                doubtful |= part_of_it & brief
    doubtful[[0, -1]] = False  # cut short by the recording's own ends
    return doubtful


def _warn_of_overlaps(pulses: Pulses, responses: dict[int, str], chosen: bool) -> None:
    """Warn if pulses get another code, and so another response, from a held line."""
    at, held = pulses.overlaps, pulses.previous
    plain, summed = pulses.codes(pulses.active & ~held), pulses.codes(pulses.active)
    is_plain, is_summed = (np.isin(c, list(responses)) for c in (plain, summed))
    # A user who asked for both the plain and the summed code needs no warning.
    lost = at & ((is_plain != is_summed) if chosen else is_plain)
    concerned = pulses.onsets & np.isin(summed, plain[lost])
    if lost.sum() <= HARMLESS_SHARE * concerned.sum():
        return
    pairs, counts = np.unique(np.c_[plain, summed][lost], axis=0, return_counts=True)
    code, total = pairs[counts.argmax()].tolist()
    others = code ^ total
    in_use = int(np.bitwise_or.reduce(pulses.active))
    mask = 255 if others % 256 == 0 and in_use % 256 else in_use & ~others
    groups = [mask, others]
    lines = np.unique((pulses.active & ~held)[at]).tolist()
    if len(lines) > 2 and all(bits.bit_count() == 1 for bits in lines):
        groups = lines  # as in a parallel ABR, with a line for each frequency
    how = f"{code} + {others}" if total == code + others else f"{code} on other lines"
    names = {responses.get(c) for c in np.unique(pairs).tolist()}
    warn_of_input(
        f"{lost.sum()} pulses on {pulses.channel!r} come while another line is held, "
        f"as by a button, which changes their code: {total} is {how}. They are missing "
        "from their own response.",
        f"Read only the lines of the sounds, such as {setting('trigger_mask', mask)}"
        + worded(
            f", or each group of lines apart, with trigger_mask={groups}.",
            command=".",
        ),
        responses=sorted(filter(None, names)),
    )


def _check_min_duration(
    channels: list[Pulses], min_duration: float, sfreq: float
) -> None:
    """Refuse a ``min_duration`` that leaves no pulse, and question a doubtful one."""
    n_before = sum(pulses.n_unfiltered for pulses in channels)
    if n_before == 0:
        return
    removed = np.concatenate([pulses.removed for pulses in channels])
    kept = np.concatenate([p.steps.lengths[p.active != 0] for p in channels])
    cause = (
        f"{setting('min_duration', min_duration)} is in seconds, and leaves "
        f"{len(kept)} of the {n_before} pulses on the stimulus channel."
    )
    if len(removed):
        cause += f" Those it removes last up to {removed.max() / sfreq * 1e3:.3g} ms."
    remedy = f"Lower it; for {min_duration:g} ms, write {min_duration / 1e3:g}."
    if len(kept) == 0:
        raise ValueError(f"{cause} {remedy}")
    most = len(kept) < n_before / 2 and min_duration > _LONGEST_USUAL_MIN_DURATION
    nearly_all = len(kept) < n_before / (2 * _LARGEST_CLUSTER)
    # Pulses of one width differ by a sample, and min_duration can fall between them.
    alike = np.sum(removed + 1 >= max(np.median(kept), 3))
    if most or nearly_all or alike > HARMLESS_SHARE * len(kept):
        warn_of_input(cause, remedy)
