"""Events from the pulses on stimulus channels, each with the label of its code."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, TypeAlias

import mne
import numpy as np

from ...core.checks import check_number
from ...core.data.steps import Steps
from ...core.exceptions import warn_of_input
from ...core.wording import quoted, setting
from ..preparation import Preparation
from .labels import Events, listed_numbers
from .lines import Doubts, analogue_levels, digital_levels
from .pulse_checks import check_min_duration
from .pulses import Pulses, find_pulses, held_bits, longest_held, with_levels

Recordings: TypeAlias = list[list[Pulses]]  # the lines of each
_ByName: TypeAlias = dict[str, Doubts]

# Neuromag's sums of all trigger lines, which MNE also prefers to the single lines.
_COMBINED_CHANNELS = ("STI101", "STI 014")
_LOWEST_VOLTAGE = -64  # a lower level is a word whose top bit was read as its sign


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


def read_pulses(raws: Sequence[mne.io.BaseRaw], asked: Preparation) -> Recordings:
    """Return the pulses of each recording's stimulus channels, under each mask."""
    if asked.min_duration is not None:
        check_number(setting("min_duration"), asked.min_duration, at_least=0)
    names = [stimulus_channels(raw, asked.stim_channel) for raw in raws]
    lines = [digital_levels(*run, asked) for run in zip(raws, names, strict=True)]
    doubts = {}
    analogue = {x for k, own in enumerate(names) for x in own if x not in lines[k]}
    for name in sorted(analogue):
        having = [k for k, own in enumerate(names) if name in own]
        each, doubts[name] = analogue_levels([raws[k] for k in having], name, asked)
        for k, steps in zip(having, each, strict=True):
            lines[k][name] = steps
    runs = zip(raws, lines, strict=True)
    return _numbered([_pulses(*run, doubts, asked) for run in runs], asked)


def _masks(trigger_mask: Any) -> list[int]:
    several = isinstance(trigger_mask, list | tuple | np.ndarray)
    masks = list(trigger_mask) if several else [trigger_mask]
    whole = all(isinstance(m, Integral) and not isinstance(m, bool) for m in masks)
    if not (masks and whole and all(0 < abs(int(mask)) < 2**63 for mask in masks)):
        raise ValueError(
            f"{setting('trigger_mask')} must be the sum of the bits to keep, such as "
            f"255 (0xFF) for the lowest eight; got {trigger_mask!r}."
        )
    return [int(mask) for mask in masks]


def _pulses(
    raw: mne.io.BaseRaw, lines: dict[str, Steps], doubts: _ByName, asked: Preparation
) -> list[Pulses]:
    found, given, rest = [], asked.trigger_mask, asked.trigger_rest
    is_bdf = str(raw.filenames[0]).lower().endswith(".bdf")
    for name, steps in lines.items():
        # BioSemi keeps the amplifier's state above bit 15.
        usual = 0xFFFF if is_bdf or name.lower() == "status" else ~0
        for mask in (masks := _masks(usual if given is None else given)):
            levels = steps.values & mask
            if steps.values.min() >= _LOWEST_VOLTAGE:
                levels = np.sign(steps.values) * (np.abs(steps.values) & mask)
            if rest and np.ptp(levels) and rest not in levels:
                raise ValueError(
                    f"{setting('trigger_rest', rest)} is not among the levels of "
                    f"{name!r}, which are {quoted(np.unique(levels).tolist())}."
                )
            label = name if len(masks) == 1 else f"{name}&{mask}"
            parts = _parts(raw, label, with_levels(steps, levels), asked)
            shared = doubts.get(name, {}) | _overlap(name, parts)
            found += [replace(part, doubts=part.doubts | shared) for part in parts]
    changing = [steps.values for steps in lines.values() if len(steps.values) > 1]
    if given is not None and changing and not any(p.onsets.any() for p in found):
        levels = np.unique(np.concatenate(changing))
        used = int(np.bitwise_or.reduce(levels ^ levels[0]))
        raise ValueError(
            f"{setting('trigger_mask', given)} hides every pulse on "
            f"{quoted([*lines])}, whose levels are {quoted(levels.tolist())}. The mask "
            f"is the sum of the bits to keep: try {setting('trigger_mask', used)}."
        )
    if not asked.min_duration:
        return found
    lasting = [pulses.lasting(asked.min_duration) for pulses in found]
    check_min_duration(found, lasting, asked.min_duration)
    return lasting


def _parts(
    raw: mne.io.BaseRaw, name: str, steps: Steps, asked: Preparation
) -> list[Pulses]:
    """Return a line's pulses, and apart from them those of any bits that are held."""
    if not (held := held_bits(steps, raw.info["sfreq"])):
        return [find_pulses(raw, name, steps, asked)]
    levels, idle = steps.values, asked.trigger_rest
    idle = (0 if 0 in levels else longest_held(steps)) if idle is None else idle
    own = with_levels(steps, levels & ~held | idle & held)
    rest = find_pulses(raw, name, own, asked).rests.values[0].item() & ~held
    other = with_levels(steps, levels & held | rest)
    # A pulse keeps the held bits in its code if that code is asked for.
    whole, numbers = steps.at(own.starts), np.abs(listed_numbers(asked.event_id))
    is_asked = np.isin(np.abs(whole), np.setdiff1d(numbers, np.abs(other.values)))
    own = with_levels(own, np.where(is_asked, whole, own.values))
    plain = replace(asked, event_id=None)
    at_idle = replace(plain, trigger_rest=idle & held | rest)
    return [*_parts(raw, name, own, plain), *_parts(raw, name, other, at_idle)]


def _overlap(name: str, parts: list[Pulses]) -> Doubts:
    """Say that groups of bits were read apart, unless their sums were asked for."""
    masks = [int(np.bitwise_or.reduce(part.active)) for part in parts]
    cause = f"Pulses on {name!r} count without the other bits that are held meanwhile."
    remedy = (
        "If those are a button's, a sign or a status, give "
        f"{setting('trigger_mask', masks)}, or the sounds' bits alone. If they make "
        f"another type of sound, list its levels in {setting('event_id')}."
    )
    return {} if masks[0] & masks[-1] or len(parts) == 1 else {cause: remedy}


def _numbered(recordings: Recordings, asked: Preparation) -> Recordings:
    """Give codes the numbers by which users know them.

    As in MNE, that is without their sign, unless it tells two apart or is asked for.
    A number that is asked for, and that no code has, may also mean a code's size, or
    the bits that it adds to rest.
    """
    wanted = set(listed_numbers(asked.event_id))
    codes = {code for own in recordings for p in own for code in p.types}
    is_signed = min(wanted, default=0) < 0 or any(-code in codes for code in codes)
    numbers = {code: code if is_signed else abs(code) for code in codes}
    absent = wanted - {*numbers.values()}

    def name(code: int, rests: Steps) -> str:
        rest = int(rests.values[0])
        others = [abs(code), code ^ rest if code & rest == rest else code]
        return str(next((n for n in others if n in absent), numbers[code]))

    return [
        [replace(p, names={c: name(c, p.rests) for c in p.types}) for p in own]
        for own in recordings
    ]


def name_shared_codes(recordings: Recordings, pooled: Collection[str]) -> Recordings:
    """Name a code after its channel, wherever channels use it for different events.

    EGI, for one, gives each type of event a channel of zeros and ones. A channel that
    only copies another's pulses is no new type. ``pooled`` codes are left as they are.
    """
    # Runs may also call their only stimulus channel by different names.
    if all(len({pulses.channel for pulses in own}) < 2 for own in recordings):
        return recordings
    uses: dict[str, dict[str, bytes]] = {}  # the onsets of each code on each channel
    for run, own in enumerate(recordings):
        for pulses in own:
            for code, at in (events := pulses.events()).members.items():
                rows = np.r_[~run, events.samples[at]].tobytes()
                users = uses.setdefault(code, {})
                users[pulses.channel] = users.get(pulses.channel, b"") + rows
    names = {}
    for code, users in uses.items():
        originals = {rows: channel for channel, rows in reversed(users.items())}
        for channel, rows in users.items() if len(originals) > 1 else ():
            first = originals[rows]
            is_only_code = sum(first in others for others in uses.values()) == 1
            names[channel, code] = first if is_only_code else f"{first}/{code}"
    if apart := {key: names.pop(key) for key in [*names] if key[1] in pooled}:
        warn_of_input(
            f"Several stimulus channels use code {', '.join({c: 0 for _, c in apart})} "
            f"for different events, which {setting('event_id')} now pools.",
            f"To keep them apart, ask for {quoted(sorted({*apart.values()}))}, or "
            f"choose one channel with {setting('stim_channel')}.",
        )

    def renamed(pulses: Pulses) -> Pulses:
        own = {c: names.get((pulses.channel, x), x) for c, x in pulses.names.items()}
        return replace(pulses, names=own)

    return [[*map(renamed, own)] for own in recordings]


def pulse_events(raw: mne.io.BaseRaw, lines: Sequence[Pulses]) -> Events:
    """Return the pulses of a recording's lines as events, in order of time."""
    none = Events(np.zeros(0, np.int64), np.zeros(0, str))
    events = Events.join([pulses.events() for pulses in lines] or [none])
    rows, texts = events.samples, events.labels
    if len(lines) > 1:
        order = np.lexsort((texts, np.strings.str_len(texts), rows))
        rows, texts = rows[order], texts[order]
        is_new = np.ones(len(rows), bool)  # as opposed to a copy on another channel
        is_new[1:] = (rows[1:] != rows[:-1]) | (texts[1:] != texts[:-1])
        rows, texts = rows[is_new], texts[is_new]
    return Events(rows + raw.first_samp, texts, events.named)
