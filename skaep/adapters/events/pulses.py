"""The pulses among the levels of a trigger line: their onsets, and the resting level.

A level is a binary number with one bit for each wire, in two's complement if it is
negative. A step is a stretch of samples at one level.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import mne
import numpy as np

from ...core.data.steps import Steps
from ...core.types import BoolArray, IntArray
from ...core.wording import setting
from ..eeg.spans import run_starts
from ..preparation import Preparation
from .labels import Events
from .lines import SHARE_AT_REST, Doubts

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
    """A line's levels, cut at the joins, and the resting level of each run.

    ``doubts`` are about the whole line, and ``names`` has the label of each code.
    """

    channel: str
    sfreq: float
    steps: Steps
    rests: Steps
    doubts: Doubts
    names: dict[int, str] = field(default_factory=dict)

    @cached_property
    def active(self) -> IntArray:
        """The bits that are away from rest, at each step."""
        return self.steps.values ^ self.rests.at(self.steps.starts)

    @cached_property
    def codes(self) -> IntArray:
        """Each step's level or, for a pulse to 0, the level that it leaves."""
        return np.where(self.steps.values == 0, self.active, self.steps.values)

    @cached_property
    def onsets(self) -> BoolArray:
        """Mark the steps that are events."""
        return np.not_equal(self.active, 0)

    @cached_property
    def types(self) -> list[int]:
        """The codes of the events, in order."""
        return sorted(set(self.codes[self.onsets].tolist()))

    def events(self) -> Events:
        """Return the row and the name of each event."""
        labels = np.array([self.names[code] for code in self.types], str)
        index = np.searchsorted(self.types, self.codes[self.onsets])
        is_text = not all(label.lstrip("-").isdigit() for label in labels)
        return Events(self.steps.starts[self.onsets], labels[index], is_text)

    def lasting(self, min_duration: float) -> Pulses:
        """Bridge brief dropouts, and then let each brief level give way to the next."""
        shortest = min_duration * self.sfreq - 1e-6  # 0.002 * 3500 is not exactly 7
        levels, lengths = self.steps.values.copy(), self.steps.lengths
        brief = lengths < min(shortest, repeat_samples(self.sfreq) + 1)
        within = (brief & (self.active == 0))[1:-1] & (levels[:-2] == levels[2:])
        levels[1:-1][within] = levels[2:][within]
        steps = with_levels(self.steps, levels)
        rest = self.rests.at(steps.starts)
        kept = (steps.lengths >= shortest) | (steps.values == rest)
        levels = np.r_[steps.values[kept], rest[-1]][np.cumsum(kept) - kept]
        return replace(self, steps=_cut(with_levels(steps, levels), self.rests.starts))


def find_pulses(
    raw: mne.io.BaseRaw, channel: str, recorded: Steps, asked: Preparation
) -> Pulses:
    """Tidy a line's edges, and find the level at which it rests.

    Joined files may differ in their wiring, so a run that keeps away has its own.
    """
    sfreq, joins, rest = raw.info["sfreq"], run_starts(raw), asked.trigger_rest
    steps = recorded if asked.min_duration == 0 else debounced(recorded, sfreq)
    rest, rival = _resting_level(steps, sfreq) if rest is None else (rest, None)
    rests = Steps(joins, np.full(len(joins), rest), steps.n_times)
    for run, (start, stop, _) in enumerate(rests if len(joins) > 1 else ()):
        own = steps.crop(start, stop)
        if len(own.values) >= _STEPS_TO_JUDGE_A_RUN and np.sum(own.values == rest) <= 2:
            rests.values[run] = _resting_level(own, sfreq)[0]
    # Lines that idle high read 0 before their port is opened, and in padded data. Such
    # zeros last far longer than the pulses do, or occur only at the two ends.
    steps = _cut(steps, joins)
    pulse = steps.values != rests.at(steps.starts)
    if (zero := pulse & (steps.values == 0)).any():
        gap = steps.lengths > 3 * np.percentile(steps.lengths[pulse], 90)
        gap[[0, -1]] |= zero.sum() <= 2 < pulse.sum()
        levels = np.where(zero & gap, rests.at(steps.starts), steps.values)
        steps = _cut(with_levels(steps, levels), joins)
    cause = f"{channel!r} is taken to rest at {rest}, but {rival} is as likely."
    either = " or ".join(setting("trigger_rest", level) for level in (rest, rival))
    doubts = {} if rival is None else {cause: f"Say which it is, with {either}."}
    return Pulses(channel, sfreq, steps, rests, doubts)


def held_bits(steps: Steps, sfreq: float) -> int:
    """Return bits that are no part of the commonest codes: a button's, or a sign.

    The same switch occurs while these are on and while they are off. Unlike the bits
    of codes that follow one another, they switch by themselves, or else seldom and
    from bit 7 up.
    """
    levels = debounced(steps, sfreq).values
    changes = steps.values[1:] ^ steps.values[:-1]
    switches = levels[1:] ^ levels[:-1]
    distinct, counts = np.unique(switches, return_counts=True)
    for switch in distinct[np.argsort(-counts)][:8]:
        beside = levels[1:][switches == switch] & ~switch
        held = int(np.bitwise_or.reduce(beside ^ beside[0]))
        own, others = (changes & held) != 0, (changes & ~held) != 0
        is_status = held % 128 == 0 and 2 * own.sum() < others.sum()
        if held and (is_status or np.sum(own & others) <= own.sum() / 10):
            return held
    return 0


def glitch_samples(sfreq: float) -> int:
    """Return the longest glitch. At any rate, a sample can catch lines mid-switch."""
    return max(int(_LONGEST_GLITCH * sfreq), 1)


def repeat_samples(sfreq: float) -> int:
    """Return the longest gap between two triggers of one sound."""
    return max(int(_LONGEST_REPEAT * sfreq), 2)


def debounced(steps: Steps, sfreq: float) -> Steps:
    """Make one edge of the brief levels on the way from one level to another.

    Lines that switch out of step, or that bounce, pass through levels whose every bit
    is that of the level before or of the level after. The edge is put at the first
    change, which is when the trigger was sent.
    """
    # From the briefest up, since a whole pulse may be shorter than the longest glitch.
    for power in range(glitch_samples(sfreq).bit_length() + 1):
        lasting = steps.lengths > min(2**power, glitch_samples(sfreq))
        lasting[[0, -1]] = True
        # The brief levels on an edge lie between two lasting ones that differ.
        kept = np.flatnonzero(lasting)
        edges = np.flatnonzero((np.diff(kept) > 1) & (np.diff(steps.values[kept]) != 0))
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
    # A short rest between two different codes is no part of an edge. Rest is not known
    # yet, but it is one of these.
    rests = [0, longest_held(steps), levels[0], levels[-1]]
    on_the_way &= ~np.isin(passing, rests) | (passing == old) | (passing == new)
    # Pulses that merely follow one another are about equally long.
    flank = np.minimum(lengths[before], lengths[after])
    is_edge = (
        np.logical_and.reduceat(on_the_way, first)
        & (flank > 2 * np.maximum.reduceat(lengths[inside], first))
        & (flank >= np.add.reduceat(lengths[inside], first))
    )
    levels[inside] = np.where(np.repeat(is_edge, counts), new, passing)
    return with_levels(steps, levels)


def _resting_level(steps: Steps, sfreq: float) -> tuple[int, int | None]:
    """Return the level between pulses, and a second one if it is as likely.

    Of the levels that come back most often, rest is the one that is most like silence.
    A line that holds each code until the next never rests, and gets 0.
    """
    distinct, visits = np.unique(steps.values, return_counts=True)
    # Rest at 0 is by far the commonest wiring, but wires above the eighth may float.
    floor = 0 if 0 in distinct or distinct[0] % 256 else int(distinct[0])
    often = visits >= max(visits.max() - 1, SHARE_AT_REST * len(steps.values))
    likely = distinct[often].tolist() or [longest_held(steps)]
    if len(distinct) == 1 or likely == [floor]:
        return likely[0], None
    scores = {floor: 2.0 if steps.values[0] == floor else 0.5}  # as for held codes
    for level in likely:
        # The floor has a head start, and so has a level that surrounds the others.
        ends = float(steps.values[0] == level == steps.values[-1])
        start = 1 if level == floor or often.sum() == 1 else ends / 2
        scores[level] = start + _rest_score(level, steps, sfreq)
    best, second = sorted(scores, key=scores.__getitem__, reverse=True)[:2]
    return best, second if scores[best] - scores[second] < 1 else None


def longest_held(steps: Steps) -> int:
    """Return the level that takes the most time, however long a pause or two are."""
    lengths = steps.lengths
    cap = np.partition(lengths, -3)[-3] if len(lengths) > 8 else lengths.max()
    distinct, index = np.unique(steps.values, return_inverse=True)
    return int(distinct[np.bincount(index, np.minimum(lengths, cap)).argmax()])


def _rest_score(level: int, steps: Steps, sfreq: float) -> int:
    """Count the ways in which a level behaves as the silence between sounds does."""
    levels, lengths = steps.values, steps.lengths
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


def _cut(steps: Steps, rows: IntArray) -> Steps:
    """Start a step at each of the rows, so that a pulse after a join is a new one."""
    new = rows[steps.starts[steps.starts.searchsorted(rows, "right") - 1] != rows]
    starts = np.sort(np.r_[steps.starts, new])
    return Steps(starts, steps.at(starts), steps.n_times)


def with_levels(steps: Steps, levels: IntArray) -> Steps:
    """Return the steps with other levels, and equal neighbours merged."""
    return Steps.from_starts(steps.starts, levels, steps.n_times)
