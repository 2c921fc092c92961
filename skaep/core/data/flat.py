"""Flat stretches, where an amplifier was at its rail or its samples were lost.

There are three steps. `find_flat` finds equal samples, `is_noiseless` tells a
simulation that rests between its responses, and `choose_dropped` decides what the
channels, which share their weights, leave out. A channel's stretches are `Steps` that
are 0 where it is flat, and 1 elsewhere.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..types import FloatArray, IntArray
from .intervals import as_events
from .recording import FitData
from .steps import Steps, spans_of

# A flat stretch lasts at least these seconds and samples. Coarsely quantised EEG from
# a headband repeats a value for up to 6 samples, or 0.023 s.
_SHORTEST, _FEWEST = 0.1, 25
# Seconds after its sound by which any auditory response has begun, and has ended.
_LATEST_ONSET, _LATEST_END = 0.5, 5.0
# A simulated response recurs, to the sample, after at least this many flat stretches
# and this share of them. Dropouts match the sounds so well only by rare chance.
_FEWEST_REPEATS, _SHARE_OF_REPEATS = 3, 0.1
# Channels are a small minority up to this share, which is one of three.
_MINORITY = 0.34
# The share of the data that such a channel may cost the others. It adds 5 % of noise.
_MOST_COST = 0.1
_READ_VALUES = 2**21  # 16 MB


def find_flat(
    read: Callable[[int, int], FloatArray],
    weights: Steps,
    n_channels: int,
    sfreq: float,
) -> dict[int, Steps]:
    """Return the flat stretches of each channel that has some, and is not all flat.

    ``read(start, stop)`` gives ``(stop - start, n_channels)``. Samples with a weight
    of 0 are neither read nor counted.
    """
    search = FlatSearch(weights, sfreq)
    length = max(_READ_VALUES // max(n_channels, 1), 1)
    for start, stop in spans_of(weights.nonzero(), 1).tolist():
        for first in range(start, stop, length):
            search.add(first, read(first, min(first + length, stop)).T)
    return search.found()


def without_flat(recording: FitData, sfreq: float) -> tuple[FitData, list[int]]:
    """Take all three steps. Also return the channels that have faulty stretches."""
    weights, n_channels = recording.weights, recording.n_channels
    if recording.is_screened:
        return recording, []
    if not (flats := find_flat(recording.read, weights, n_channels, sfreq)):
        return recording, []
    columns = [samples for _, samples, _ in as_events(recording.stimulus).columns]
    flats = {
        channel: flat
        for channel, flat in flats.items()
        if columns and not is_noiseless(flat, columns, recording.run_steps, sfreq)
    }
    kept, _ = choose_dropped(flats, np.full(n_channels, 1 / n_channels), weights)
    return recording.reweighted(kept), list(flats)


class FlatSearch:
    """`find_flat`, for blocks that go by for another purpose."""

    def __init__(self, weights: Steps, sfreq: float) -> None:
        self._shortest = max(round(_SHORTEST * sfreq), _FEWEST)
        searched = spans_of(weights.nonzero(), 1)
        self._searched = searched[np.diff(searched)[:, 0] >= self._shortest]
        self._n_times = weights.n_times
        self._spans: dict[int, list[IntArray]] = defaultdict(list)
        self._seen = 0
        self._tail: FloatArray = np.zeros((0, 0))  # the last samples seen

    def add(self, start: int, block: FloatArray) -> None:
        """Search ``(n_channels, n_samples)``. Blocks come in order, and may overlap."""
        stop, (starts, stops) = start + block.shape[1], self._searched.T
        reached = np.searchsorted(stops, start, "right"), np.searchsorted(starts, stop)
        for begins, ends in self._searched[slice(*reached)].tolist():
            first, last = max(begins, start, self._seen), min(ends, stop)
            if first >= last:
                continue
            new = seam = block[:, first - start : last - start]
            self._search(first, new)
            if first > begins:  # a stretch may have begun in the block before
                seam = np.hstack([self._tail, new[:, : self._shortest]])
                self._search(first - self._tail.shape[1], seam)
            latest = new if last - first > self._shortest else seam
            self._tail, self._seen = latest[:, -self._shortest :].copy(), last

    def _search(self, start: int, block: FloatArray) -> None:
        if block.shape[1] < self._shortest:
            return
        # Every flat stretch holds two neighbouring probes, and all between them.
        stride = self._shortest // 2
        probes = np.ascontiguousarray(block[:, ::stride])
        channels, places = np.nonzero(probes[:, 1:] == probes[:, :-1])
        between = sliding_window_view(block, stride, axis=1)[channels, places * stride]
        for channel in np.unique(channels[(between == between[:, :1]).all(axis=1)]):
            repeats = Steps.from_array(block[channel, 1:] == block[channel, :-1])
            spans = spans_of(repeats, True) + np.array([start, start + 1])
            if len(spans := spans[np.diff(spans)[:, 0] >= self._shortest]):
                self._spans[int(channel)].append(spans)

    def found(self) -> dict[int, Steps]:
        """Return what `find_flat` does."""
        all_flat = Steps.excluding(self._searched, self._n_times).total()
        found = {
            channel: Steps.excluding(np.concatenate(spans), self._n_times)
            for channel, spans in sorted(self._spans.items())
        }
        return {c: flat for c, flat in found.items() if flat.total() > all_flat}


def is_noiseless(
    flat: Steps, columns: Sequence[IntArray], runs: Steps, sfreq: float
) -> bool:
    """Tell whether a channel is flat only for want of a response, as in a simulation.

    ``columns`` has, for each feature, the sorted samples at which it is not 0.
    """
    spans, sounds = spans_of(flat), np.unique(np.concatenate(columns))
    # One feature alone may have a response, but a few stretches could fit it by chance.
    choices = [sounds, *columns] if len(spans) >= _FEWEST_REPEATS else [sounds]
    return len(sounds) > 0 and (
        _responses_repeat(spans, sounds, sfreq)
        or any(_rests_in_pauses(spans, own, runs, sfreq) for own in choices if len(own))
    )


def _responses_repeat(spans: IntArray, sounds: IntArray, sfreq: float) -> bool:
    """Tell whether what lies between the stretches recurs, in step with the sounds."""
    starts, lengths = spans[:-1, 1], spans[1:, 0] - spans[:-1, 1]
    nearest = np.searchsorted((sounds[1:] + sounds[:-1]) / 2, starts)
    shapes = np.c_[starts - sounds[nearest], lengths][lengths <= _LATEST_END * sfreq]
    repeats = np.unique(shapes, axis=0, return_counts=True)[1].max(initial=0)
    return bool(repeats >= max(_FEWEST_REPEATS, _SHARE_OF_REPEATS * len(starts)))


def _rests_in_pauses(
    spans: IntArray, sounds: IntArray, runs: Steps, sfreq: float
) -> bool:
    """Tell whether each stretch fills a pause in the sounds, and most such are flat."""
    before, after = np.r_[0, sounds], np.r_[sounds, runs.n_times]
    # No response reaches into a run, so the pauses at its ends are as good as endless.
    same_run = np.diff(np.searchsorted(runs.starts, sounds, "right")) == 0
    pauses = np.where(np.r_[False, same_run, False], after - before, np.inf)
    filled = []
    for start, stop in spans.tolist():
        # A late response leaves the channel flat for a while after its sound.
        first = np.searchsorted(after, stop - _LATEST_ONSET * sfreq)
        near = slice(first, np.searchsorted(before, start, "right"))
        unfilled = after[near] - before[near] - (stop - start)
        fits = (pauses[near] >= stop - start) & (unfilled <= _LATEST_END * sfreq)
        if not fits.any():
            return False
        filled.append(pauses[near][fits].max())
    as_long = np.isfinite(pauses) & (pauses >= np.median(filled))
    return bool(as_long.sum() <= 2 * len(spans))


def choose_dropped(
    flats: Mapping[int, Steps], shares: FloatArray, weights: Steps
) -> tuple[Steps, list[int]]:
    """Return 0 where all channels are left out, and the channels that stay flat.

    Those are in a small minority, and would cost the others too much. ``shares`` says
    how much of the result rests on each channel: ``1 / n_channels`` if they are alike.
    """
    n_times, usable = weights.n_times, weights.nonzero()
    starts = np.unique(np.concatenate([[0], *(f.starts for f in flats.values())]))
    affected = np.zeros(len(starts))
    for channel, flat in flats.items():
        affected += shares[channel] * (flat.at(starts) == 0)
    kept = Steps.from_starts(starts, 1.0 * (affected <= _MINORITY), n_times)
    rest, too_costly = usable * kept, []
    for channel, flat in flats.items():
        if rest.total() - (rest * flat).total() > _MOST_COST * usable.total():
            too_costly.append(channel)
        else:
            kept = kept * flat
    return kept, too_costly
