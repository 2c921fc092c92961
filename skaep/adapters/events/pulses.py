"""The pulses on one stimulus channel: their onsets and codes, and the resting level.

A level is a binary number with one bit for each trigger line. A step is a stretch of
samples at one level.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from ...core.data.steps import Steps
from ...core.types import BoolArray, FloatArray, IntArray
from ..eeg.samples import blocks, tracked
from ..eeg.spans import skipped_spans

_MISSING = -1  # the level where nothing was recorded

# Pulses alternate with rest, so half of a channel's steps are at rest. Buttons that
# overlap the pulses make it somewhat fewer; three codes in rotation give a third.
_SHARE_AT_REST = 0.4
# Pulses are seldom on for more than a quarter of the time.
_REST_PER_PULSE = 3
# Triggers are mostly set to 10 ms or less, and seldom to more than 20 ms. Few
# stimuli leave so short a silence.
_USUAL_TRIGGER, _LONG_TRIGGER = 0.01, 0.02  # seconds
# A first or last step this many times its level's usual length is no fixed-width pulse.
_LEAD_IN_RATIO = 1.5
_WIDTH_JITTER = 0.002  # seconds, where software times the end of a pulse

# Contacts bounce, and optical isolators settle, within a few milliseconds.
_LONGEST_GLITCH = 0.005  # seconds
# A detector that fires on each cycle of a tone, down to 100 Hz, repeats within this.
_LONGEST_REPEAT = 0.01  # seconds
# Fewer than ten pulses say too little about a run's own resting level.
_STEPS_TO_JUDGE_A_RUN = 20


@dataclass(frozen=True)
class Pulses:
    """A channel's levels, with the resting level that applies at each of them.

    ``rival`` is another level that could as well be rest. ``independent`` says whether
    the lines switch each on its own. ``n_unfiltered`` counts the pulses before
    ``min_duration`` removed any, and ``removed`` has their lengths.
    """

    channel: str
    steps: Steps
    rest: IntArray
    rival: int | None
    independent: bool
    n_unfiltered: int
    removed: IntArray

    @cached_property
    def active(self) -> IntArray:
        """The bits of the lines that are away from rest, at each step."""
        return self.steps.values ^ self.rest

    @cached_property
    def previous(self) -> IntArray:
        """The active bits of the step before."""
        return np.r_[0, self.active[:-1]]

    def codes(self, active: IntArray) -> IntArray:
        """Return the code that stands for these active bits, at each step.

        That is the level itself. Since 0 is no event code, a pulse that pulls every
        line down to 0 is known by the lines that it pulls.
        """
        level = active ^ self.rest
        return np.where(level == 0, self.rest, level)

    @cached_property
    def overlaps(self) -> BoolArray:
        """Mark pulses that begin while other lines, such as a button's, are active.

        Only a code that also occurs by itself counts as such a pulse.
        """
        now, before = self.active, self.previous
        if not self.independent:
            return np.zeros(len(now), bool)
        added = (before != 0) & (now != before) & ((before & now) == before)
        alone = now[(before == 0) & (np.r_[now[1:], 0] == 0)]
        return added & np.isin(now & ~before, alone)

    @cached_property
    def onsets(self) -> BoolArray:
        """Mark the steps that are events."""
        if self.overlaps.any():  # what is left when a line is released is no new pulse
            return (self.active & ~self.previous) != 0
        return self.active != 0


def read_levels(
    raw: mne.io.BaseRaw, names: Sequence[str], progress: bool | None
) -> list[Steps]:
    """Read channels in one pass, keeping only the samples at which each changes.

    ``mne.find_events`` would hold a whole channel in memory.
    """
    picks = [raw.ch_names.index(name) for name in names]
    starts: list[list[IntArray]] = [[] for _ in names]
    values: list[list[FloatArray]] = [[] for _ in names]
    # From memory, short blocks stay in the processor's cache. A file is read across
    # all its channels, whichever are asked for.
    width = 8 * len(picks) if raw.preload else len(raw.ch_names)

    def read(start: int, stop: int) -> FloatArray:
        return np.ascontiguousarray(raw.get_data(picks, start, stop), float)

    with tracked(read, raw.n_times, "Finding events", progress) as read_tracked:
        for first, last in blocks(0, raw.n_times, width):
            for index, line in enumerate(read_tracked(first, last)):
                # Compared by bit pattern, so that a span of NaN is a single step.
                changes = Steps.from_array(line.view(np.int64)).starts
                # Rounding leaves few of the changes of a noisy analogue channel.
                rounded = np.rint(line[changes])
                kept = Steps.from_array(rounded.view(np.int64)).starts
                starts[index].append(changes[kept] + first)
                values[index].append(rounded[kept])
    return [
        Steps(np.concatenate(at), np.concatenate(value), int(raw.n_times))
        for at, value in zip(starts, values, strict=True)
    ]


def as_codes(
    raw: mne.io.BaseRaw, name: str, recorded: Steps, mask: int | None
) -> Steps:
    """Turn a channel's values into codes, with `_MISSING` where there are none."""
    missing = ~np.isfinite(recorded.values)
    if missing.mean() >= _SHARE_AT_REST:  # a column of markers, empty between them
        missing[:] = False
    codes = np.nan_to_num(recorded.values, posinf=0, neginf=0).astype(np.int64)
    missing |= (codes == 0) & _in_skipped_span(raw, recorded)
    biosemi = name.lower() == "status" or str(raw.filenames[0]).lower().endswith(".bdf")
    if mask is None:
        # BioSemi keeps the amplifier's state above bit 15.
        codes = codes & 0xFFFF if biosemi else np.abs(codes)
    else:
        # A large negative value is a word whose top bit was read as its sign. A small
        # one is a pulse of negative voltage.
        codes = (codes if biosemi or codes.min() < -255 else np.abs(codes)) & mask
    codes[missing] = _MISSING
    return Steps.from_starts(recorded.starts, codes, recorded.n_times)


def find_pulses(
    channel: str,
    steps: Steps,
    run_starts: IntArray,
    sfreq: float,
    min_duration: float | None,
) -> Pulses:
    """Tidy a channel's edges and find its rest. ``min_duration=0`` tidies nothing."""
    recorded = steps.values
    if min_duration != 0:
        steps = _debounced(steps, glitch_samples(sfreq))
    rest, rival = _resting_level(steps, sfreq)
    rests = _rest_of_each_run(steps, run_starts, rest, sfreq)
    steps = _without_gaps(_split(steps, rests.starts), rests)
    n_unfiltered = int(np.sum(steps.values != rests.at(steps.starts)))
    removed = np.zeros(0, np.int64)
    if min_duration:
        shortest = min_duration * sfreq - 1e-6  # 0.002 * 3500 is not exactly 7
        steps = _fill_dropouts(steps, rests, min(shortest, repeat_samples(sfreq) + 1))
        active = steps.values != rests.at(steps.starts)
        removed = steps.lengths[active & (steps.lengths < shortest)]
        steps = _drop_brief_levels(steps, rests, shortest)
    # A pulse after a join is a new one, even if the run before ended on its code.
    steps = _split(steps, run_starts)
    independent = _switch_independently(recorded[recorded != _MISSING] ^ rest)
    rest_at = rests.at(steps.starts)
    return Pulses(channel, steps, rest_at, rival, independent, n_unfiltered, removed)


def glitch_samples(sfreq: float) -> int:
    """Return the longest glitch. At any rate, a sample can catch lines mid-switch."""
    return max(int(_LONGEST_GLITCH * sfreq), 1)


def repeat_samples(sfreq: float) -> int:
    """Return the longest gap between two triggers of one sound."""
    return max(int(_LONGEST_REPEAT * sfreq), 2)


def distinct_values(values: IntArray) -> IntArray:
    """Do as ``np.unique``, whose hash table is slower than a sort for integers."""
    ordered = np.sort(values)
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]


def _in_skipped_span(raw: mne.io.BaseRaw, steps: Steps) -> BoolArray:
    """Mark the steps that touch a span that was not acquired, which MNE reads as 0."""
    starts, stops = np.sort(skipped_spans(raw), axis=0).T
    begun = np.searchsorted(starts, steps.stops)
    return begun > np.searchsorted(stops, steps.starts, "right")


def _debounced(steps: Steps, longest_glitch: int) -> Steps:
    """Make one edge of the brief levels on the way from one level to another.

    Lines that switch out of step, or that bounce, pass through levels whose every bit
    is that of the level before or of the level after. The edge is put at the first
    change, which is when the trigger was sent.
    """
    # From the briefest up, since a whole pulse may be shorter than the longest glitch.
    for power in range(longest_glitch.bit_length() + 1):
        levels, lengths = steps.values, steps.lengths
        lasting = lengths > min(2**power, longest_glitch)
        lasting[[0, -1]] = True
        # The brief levels on an edge lie between two lasting ones that differ.
        kept = np.flatnonzero(lasting)
        kept_levels, counts = levels[kept], np.diff(kept) - 1
        edges = np.flatnonzero((counts > 0) & (kept_levels[1:] != kept_levels[:-1]))
        if len(edges):
            steps = _merge_into_edges(steps, kept[edges], kept[edges + 1])
    return steps


def _merge_into_edges(steps: Steps, before: IntArray, after: IntArray) -> Steps:
    """Give the steps from ``before`` to ``after`` the latter's level, if an edge."""
    levels, lengths, counts = steps.values.copy(), steps.lengths, after - before - 1
    first = np.cumsum(counts) - counts
    inside = np.arange(counts.sum()) + np.repeat(before + 1 - first, counts)
    old, new = np.repeat(levels[before], counts), np.repeat(levels[after], counts)
    passing = levels[inside]
    on_the_way = ((passing ^ old) & ~(new ^ old)) == 0
    on_the_way &= (old != _MISSING) & (new != _MISSING)
    # A short rest between two different codes is no part of an edge. Rest is not known
    # yet, but it is one of these.
    rests = [0, _longest_held(levels, lengths), levels[0], levels[-1]]
    on_the_way &= ~np.isin(passing, rests) | (passing == old) | (passing == new)
    # Pulses that merely follow one another are about equally long.
    flank = np.minimum(lengths[before], lengths[after])
    is_edge = (
        np.logical_and.reduceat(on_the_way, first)
        & (flank > 2 * np.maximum.reduceat(lengths[inside], first))
        & (flank >= np.add.reduceat(lengths[inside], first))
    )
    levels[inside] = np.where(np.repeat(is_edge, counts), new, passing)
    return _with_values(steps, levels)


def _resting_level(steps: Steps, sfreq: float) -> tuple[int, int | None]:
    """Return the level between pulses, and a second one if it is as likely.

    Rest is 0, unless lines idle high. A channel that holds each code until the next
    never rests, and gets 0 as well.
    """
    known = steps.values != _MISSING
    levels, lengths = steps.values[known], steps.lengths[known]
    distinct, visits = np.unique(levels, return_counts=True)
    if len(distinct) < 2:
        return int(distinct.max(initial=0)), None
    # Unused lines above the first eight often float high.
    floor = int(distinct[0]) if distinct[0] % 256 == 0 else 0
    usual = _longest_held(levels, lengths)
    often = visits >= _SHARE_AT_REST * len(levels)
    # Of two levels that keep coming back, rest is the one that surrounds the others.
    frequent = distinct[often & (visits >= visits.max() - 1)].tolist()
    if often[distinct == usual].all() and floor not in frequent:
        frequent = [usual, *(level for level in frequent if level != usual)]
    if frequent == [floor]:
        return floor, None
    scores = {level: _rest_score(level, levels, lengths, sfreq) for level in frequent}
    if floor in scores:
        floor_score = scores.pop(floor) + 1  # rest at 0 is by far the commoner wiring
        rival = max(scores, key=scores.__getitem__)
        if scores[rival] < floor_score:
            return floor, None
        return (rival, None) if scores[rival] > floor_score else (floor, rival)
    for level in sorted(scores, key=scores.__getitem__, reverse=True):
        # A score of 1 is not enough: the last of a series of held codes is long too.
        lead_in = lengths[0] > _LEAD_IN_RATIO * np.median(lengths[levels == level])
        opens = level == levels[0] and (lead_in or scores[level] >= 2)
        if opens or _outlasts_pulses(level, levels, lengths):
            return level, None
    # Busy buttons can make the returns to rest too few to stand out.
    opens = usual == levels[0] and _outlasts_pulses(usual, levels, lengths)
    return usual if opens else floor, None


def _longest_held(levels: IntArray, lengths: IntArray) -> int:
    """Return the level that takes the most time, however long a pause or two are."""
    cap = np.partition(lengths, -3)[-3] if len(lengths) > 8 else lengths.max()
    distinct = distinct_values(levels)
    times = np.bincount(np.searchsorted(distinct, levels), np.minimum(lengths, cap))
    return int(distinct[times.argmax()])


def _outlasts_pulses(level: int, levels: IntArray, lengths: IntArray) -> bool:
    own, after = lengths[levels == level], lengths[1:][levels[:-1] == level]
    return len(after) > 0 and bool(own.mean() >= _REST_PER_PULSE * np.median(after))


def _rest_score(level: int, levels: IntArray, lengths: IntArray, sfreq: float) -> int:
    """Count the ways in which a level behaves as the silence between sounds does."""
    inner = np.flatnonzero(levels[1:-2] == level) + 1
    if len(inner) < 3:  # too few for statistics, so go by where the channel begins
        return 2 * int(levels[0] == level == levels[-1])
    own, after = np.percentile([lengths[inner], lengths[inner + 1]], [10, 50, 90], 1).T
    own_spread, pulse_spread = own[2] - own[0], after[2] - after[0]
    steady, ratio = pulse_spread <= _WIDTH_JITTER * sfreq + 1, own[1] / after[1]
    signs = (
        # The briefer and steadier the other level is, the surer that it is the pulse.
        ratio >= _REST_PER_PULSE,
        steady and ratio >= 5 and after[1] <= max(_LONG_TRIGGER * sfreq, 2),
        steady and ratio >= 10 and after[1] <= max(_USUAL_TRIGGER * sfreq, 1),
        # Intervals are jittered, while a pulse's width varies by a sample or two.
        own_spread > 3 * pulse_spread + 2,
        # A recording starts before its first sound, and stops after its last.
        levels[0] == level and lengths[0] > _LEAD_IN_RATIO * own[1],
        levels[-1] == level and lengths[-1] > _LEAD_IN_RATIO * own[1],
    )
    return sum(map(int, signs))


def _rest_of_each_run(
    steps: Steps, run_starts: IntArray, rest: int, sfreq: float
) -> Steps:
    """Let a run that hardly visits the common resting level have its own.

    Files that were joined may come from set-ups with different wiring.
    """
    rests = np.full(len(run_starts), rest)
    stops = np.r_[run_starts[1:], steps.n_times]
    for run in range(len(run_starts) if len(run_starts) > 1 else 0):
        own = steps.crop(run_starts[run], stops[run])
        enough = len(own.values) >= _STEPS_TO_JUDGE_A_RUN
        if enough and np.sum(own.values == rest) <= 2:  # at most at its two ends
            rests[run] = _resting_level(own, sfreq)[0]
    return Steps.from_starts(run_starts, rests, steps.n_times)


def _without_gaps(steps: Steps, rests: Steps) -> Steps:
    """Put the channel to rest wherever it was not recorded, or not driven.

    Lines that idle high read 0 before their port is opened and in padded data. Such
    a span lasts far longer than the pulses do.
    """
    levels, lengths, rest = steps.values, steps.lengths, rests.at(steps.starts)
    gap = levels == _MISSING
    pulse = ~gap & (levels != rest)
    if np.any(pulse & (levels == 0)):
        gap |= (levels == 0) & (lengths > 3 * np.percentile(lengths[pulse], 90))
        # However brief, zeros that occur only at the two ends are no pulses.
        if np.sum(pulse & (levels == 0)) <= 2 < np.sum(pulse):
            gap[[0, -1]] |= levels[[0, -1]] == 0
    return _with_values(steps, np.where(gap, rest, levels))


def _fill_dropouts(steps: Steps, rests: Steps, shortest: float) -> Steps:
    """Fill brief returns to rest within a pulse."""
    levels = steps.values.copy()
    brief = (levels == rests.at(steps.starts)) & (steps.lengths < shortest)
    dropouts = np.flatnonzero(brief[1:-1] & (levels[:-2] == levels[2:])) + 1
    levels[dropouts] = levels[dropouts + 1]
    return _with_values(steps, levels)


def _drop_brief_levels(steps: Steps, rests: Steps, shortest: float) -> Steps:
    """Replace each level that is too brief by the next that is long, or is rest."""
    rest = rests.at(steps.starts)
    kept = (steps.lengths >= shortest) | (steps.values == rest)
    following = np.searchsorted(np.flatnonzero(kept), np.arange(len(kept)))
    return _with_values(steps, np.r_[steps.values[kept], rest[-1]][following])


def _switch_independently(active: IntArray) -> bool:
    """Tell overlapping pulses on separate lines from codes that follow one another.

    From one code to the next, bits change at random. Separate lines only add bits or
    drop them, save for the few times when two switch on the same sample.
    """
    direct = np.flatnonzero((active[1:] != 0) & (active[:-1] != 0))
    before, now = active[direct], active[direct + 1]
    added, dropped = (before & now) == before, (before & now) == now
    return bool(dropped.any() and np.mean(added | dropped) >= 0.9)


def _split(steps: Steps, rows: IntArray) -> Steps:
    """Start a new step at each of the rows, whether or not the level changes."""
    at = np.searchsorted(steps.starts, rows, "right")
    new = steps.starts[at - 1] != rows
    starts = np.insert(steps.starts, at[new], rows[new])
    values = np.insert(steps.values, at[new], steps.values[at[new] - 1])
    return Steps(starts, values, steps.n_times)


def _with_values(steps: Steps, values: IntArray) -> Steps:
    return Steps.from_starts(steps.starts, values, steps.n_times)
