"""A design whose EEG stays on disk until it is asked for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import sparse

from ..core.data.flat import FlatSearch, is_noiseless
from ..core.data.recording import FitData
from ..core.data.steps import Steps
from ..core.exceptions import warn_of_input
from ..core.threads import own_threads
from ..core.types import BoolArray, FloatArray, IntArray
from ..core.window import Window
from ..core.wording import setting, worded
from .eeg.artefact import (
    ArtefactCheck,
    blank_lags,
    blanked_samples,
    warn_if_blanks_overlap,
)
from .eeg.channels import Reference, channel_kinds, picked_infos, warn_if_unreferenced
from .eeg.filtering import warn_of_kilohertz
from .eeg.pauses import with_joins
from .eeg.rejection import (
    Amplitudes,
    Limit,
    check_limit,
    limited_types,
    warn_if_blocks_are_long,
    without_dropouts,
)
from .eeg.samples import blocks, tracked
from .eeg.signals import Inspect, Signals
from .events.continuous import regressors_by_run, with_sound_channels
from .events.finding import gather_events
from .events.placement import Placement, place_events, with_margins
from .events.timing import check_delay
from .preparation import Preparation
from .windows import one_each

# Seconds. No auditory response lasts so long, and an ABR's window does in milliseconds.
_LONGEST_USUAL_LATENCY = 5.0
_LOWEST_USUAL_EDGE = 10  # hertz; a low-pass below it was likely meant in kilohertz
_AMPLIFIER_HIGH_PASS = 0.2  # hertz; so low an edge spreads no auditory response
# Samples. A pass holds several copies of a block, and longer ones are no quicker, ...
_LONGEST_READ = 2**20
# ... unless the filter is long, since each block is read with its length to spare.
_FILTERS_PER_READ = 12


@dataclass(frozen=True)
class Source:
    """The stimulus, the weights, and the signals to read.

    ``blanked`` is 0 at the samples that are bridged, if any are.
    """

    stimulus: Placement
    weights: Steps
    signals: Signals
    blanked: Steps | None = None

    def read(self, start: int, stop: int) -> FloatArray:
        """Return the EEG of part of a run, as ``(stop - start, n_channels)``."""
        return self.signals.read(start, stop).T

    def read_all(self) -> FloatArray:
        """Return the whole EEG, as ``(n_times, n_channels)``."""
        n_channels = self.signals.info["nchan"]
        y = np.empty((self.signals.n_times, n_channels), order="F")
        for run_start, run_stop, _ in self.signals.runs:
            for start, stop in blocks(run_start, run_stop, n_channels):
                y[start:stop] = self.read(start, stop)
        return y

    def check_window(self, windows: Window | Sequence[Window]) -> None:
        """Warn if the window does not suit the filter or the blanks, or is in ms."""
        window = Window.spanning(one_each(windows, 1))
        first, last = window.times[[0, -1]]
        if max(-first, last) >= _LONGEST_USUAL_LATENCY:
            warn_of_input(
                f"The window from {first:g} to {last:g} s is very long for an "
                f"evoked response: {setting('tmin')} and {setting('tmax')} are in "
                "seconds.",
                f"For milliseconds, write {first / 1e3:g} and {last / 1e3:g}.",
            )
        h_freq = self.signals.info["lowpass"]
        # Less than half a cycle of the highest frequency is no waveform.
        is_flat = h_freq * (last - first) < 0.5
        if self.signals.filter and h_freq < _LOWEST_USUAL_EDGE and is_flat:
            warn_of_kilohertz(h_freq, f"a window of {(last - first) * 1e3:.3g} ms")
        if self.blanked is not None:
            warn_if_blanks_overlap(self.blanked, self.stimulus.X, window)

    def summary(self, windows: Window | Sequence[Window]) -> pd.DataFrame:
        """Count the events and seconds that a fit with this window can use."""
        stimulus, runs = self.stimulus, self.signals.runs
        windows = one_each(windows, len(stimulus.names))
        n_outside = stimulus.outside.counts()
        columns = [] if stimulus.sounds is None else list(stimulus.sounds.T)
        sounds = dict(zip(stimulus.continuous, columns, strict=True))
        return summarize(
            stimulus.X, stimulus.names, n_outside, self.weights, runs, windows, sounds
        )

    @contextmanager
    def streamed(
        self, window: Window, task: str, progress: bool | None
    ) -> Iterator[FitData]:
        """Give the recording that ``fit_recording`` takes, with a progress bar."""
        X, signals = self.stimulus.X, self.signals
        with tracked(self.read, signals.n_times, task, progress) as read:
            recording = FitData.from_reader(
                X, read, signals.info["nchan"], weights=self.weights, runs=signals.runs
            )
            recording = replace(
                recording,
                kinds=channel_kinds(signals.info),
                is_filtered=signals.info["highpass"] > _AMPLIFIER_HIGH_PASS,
                is_screened=True,
                is_loaded=all(raw.preload for raw in signals.raws),
            )
            outside, sounds = self.stimulus.outside, self.stimulus.sounds
            recording = with_margins(recording, X, outside, window, sounds)
            n_taps = len(signals.filter.taps) if signals.filter else 0
            longest = max(_LONGEST_READ, _FILTERS_PER_READ * n_taps)
            yield replace(recording, block=min(recording.block, longest))


def open_source(
    raws: Sequence[mne.io.BaseRaw], events: Any, asked: Preparation
) -> Source:
    """Do all of ``make_design``'s work, short of holding a long EEG in memory."""
    given = events if isinstance(events, list | tuple) else [events]
    raws = [with_joins(raw, all(each is None for each in given)) for raw in raws]
    sounds = regressors_by_run(asked.regressors, len(raws))
    raws = with_sound_channels(raws, sounds)
    sfreq, picks = raws[0].info["sfreq"], asked.picks
    lags = None if asked.blank is None else blank_lags(asked.blank, sfreq)
    if picks is None and asked.stim_channel is not None:
        names = picked_infos(raws, None)[0].ch_names
        picks = [name for name in names if name != asked.stim_channel]
    signals = _signals(raws, picks, asked)
    _check_reference(signals, asked.reference)
    check_limit("reject", asked.reject, raws[0].info)
    check_limit("flat", asked.flat, raws[0].info)
    check_delay(asked.delay, signals.n_times, sfreq)
    found = gather_events(raws, events, asked, required=not sounds)
    stimulus = place_events(signals, found, asked, sounds)
    blanked = None
    if lags is not None:
        blanked = blanked_samples(stimulus.triggers, lags, signals.runs, sfreq)
    return Source(
        stimulus, _screen(signals, stimulus, blanked, asked), signals, blanked
    )


def _signals(raws: Sequence[mne.io.BaseRaw], picks: Any, asked: Preparation) -> Signals:
    keywords = ("l_freq", "h_freq", "reject_by_annotation", "reference", "stim_channel")
    return Signals(raws, picks, **{key: getattr(asked, key) for key in keywords})


def _screen(
    signals: Signals, stimulus: Placement, blanked: Steps | None, asked: Preparation
) -> Steps:
    """Read the EEG for flat stretches, artefacts and amplitudes, and return weights."""
    reject, flat, sfreq = asked.reject, asked.flat, signals.info["sfreq"]
    shift = round(float(asked.delay) * sfreq)
    first_pass = partial(_first_pass, signals, stimulus, blanked, shift, asked)
    annotated, search = signals.unmarked, FlatSearch(signals.unmarked, sfreq)
    measured, check = first_pass(search.add)
    by_limit = measured.weights(measured.beyond(flat, np.less))
    flats = _faults(search.found(), stimulus, shift, signals)
    live = without_dropouts(signals, flats, by_limit)
    if not live.is_unit:  # the filter rang at their edges, so the pass is void
        signals.mark(live)
        measured, check = first_pass()
    if check and signals.filter:
        names = zip(signals.info.ch_names, signals.good, strict=True)
        good = [name if ok else None for name, ok in names]
        check.warn(signals.filter.taps, good, stimulus.names)
    amplitudes = [measured]
    measured.warn_if_implausible(reject, signals.raws[0].info)
    if reject is not None or flat is not None:
        warn_if_blocks_are_long(asked.tstep)
    # A limit on a type that is not analysed, such as EOG, still counts.
    analysed = signals.info.get_channel_types()
    if others := {*limited_types(reject), *limited_types(flat)} - {*analysed}:
        watched = _signals(signals.raws, sorted(others), asked)
        watched.mark(live)
        if blanked is not None:
            watched.bridge(blanked)
        amplitudes.append(Amplitudes.measure(watched, asked.tstep, asked.progress))
    return _weights(signals, annotated, amplitudes, reject, flat)


def _check_reference(signals: Signals, reference: Reference) -> None:
    derivation, named = signals.derivation, setting("reference", reference)
    if reference is None:
        warn_if_unreferenced(signals.raws[0], signals.info)
    elif derivation.means.any() and not signals.good.any():
        raise ValueError(
            f"{named} leaves no channel to analyse, since a channel less itself is "
            "zero. Pick an EEG channel other than the reference."
        )
    elif len(reference) and not derivation.means.any():
        warn_of_input(
            f"{named} changes none of the analysed channels. As in MNE, it applies to "
            "good EEG channels or, if there is no EEG, to ECoG, sEEG or DBS.",
            worded("For others, give a dict of each one's own.", command="Drop it."),
        )


def _first_pass(
    signals: Signals,
    stimulus: Placement,
    blanked: Steps | None,
    delay: int,
    asked: Preparation,
    watch: Inspect | None = None,
) -> tuple[Amplitudes, ArtefactCheck | None]:
    """Measure the amplitudes and, in the same reading, look for a stimulus artefact."""
    tstep, progress = asked.tstep, asked.progress
    if blanked is not None:
        signals.bridge(blanked)
    signals.keep_if_small()
    with signals.watched(watch), own_threads():
        if signals.filter is None:
            return Amplitudes.measure(signals, tstep, progress), None
        info = signals.info
        check = ArtefactCheck(stimulus.X, delay, info["sfreq"], info["nchan"])
        return Amplitudes.measure(signals, tstep, progress, check.add), check


def _faults(
    flats: dict[int, Steps], stimulus: Placement, delay: int, signals: Signals
) -> dict[int, Steps]:
    """Leave out the channels of a noiseless simulation, whose flatness is no fault."""
    if not flats:
        return flats
    modelled = np.split(stimulus.X.indices.astype(np.int64), stimulus.X.indptr[1:-1])
    if stimulus.sounds is not None:
        modelled += [np.flatnonzero(sound) for sound in stimulus.sounds.T]
    # The events that are not modelled may have responses, or be mere markers.
    choices = modelled, [*modelled, np.sort(stimulus.triggers) + delay]
    runs, sfreq = signals.runs, signals.info["sfreq"]
    return {
        channel: flat
        for channel, flat in flats.items()
        if not any(is_noiseless(flat, columns, runs, sfreq) for columns in choices)
    }


def _weights(
    signals: Signals,
    annotated: Steps,
    amplitudes: Sequence[Amplitudes],
    reject: Limit,
    flat: Limit,
) -> Steps:
    def seconds_removed(weights: Steps) -> float:
        return float(weights.lengths @ (1 - weights.values)) / signals.info["sfreq"]

    weights = signals.unmarked
    causes = []
    if marked := seconds_removed(annotated):
        causes.append(f"annotations marked as bad cover {marked:g} s")
    if lost := seconds_removed(weights) - marked:
        causes.append(f"flat stretches cover {lost:g} s")
    rules = [("reject", reject, np.greater), ("flat", flat, np.less)]
    for keyword, limit, compare in rules:
        for measured in amplitudes:
            beyond = measured.beyond(limit, compare)
            if beyond.any():
                kept = measured.weights(beyond)
                weights = weights * kept
                causes.append(
                    f"{setting(keyword, limit)} removes {seconds_removed(kept):g} s "
                    f"({measured.worst(beyond)} peak to peak)"
                )
    if not weights.values.any():
        raise ValueError(
            f"Nothing is left of the {seconds_removed(weights):g} s of data: "
            f"{'; '.join(causes)}. Limits are in volts, so 1 µV is 1e-6. Loosen them, "
            "filter out drift, or mark a faulty channel or less of the recording "
            "as bad."
        )
    return weights


def summarize(
    X: sparse.csc_array,
    names: list[str],
    n_outside: IntArray,
    weights: Steps,
    runs: Steps,
    windows: Sequence[Window],
    sounds: Mapping[str, FloatArray],
) -> pd.DataFrame:
    """Tabulate each response's events.

    An event is used if any sample of its window, within its run, has weight. A
    continuous regressor, which is in ``sounds`` and not in ``X``, counts as one event.
    """
    run = np.searchsorted(runs.starts, X.indices, "right") - 1
    run_start, run_stop = runs.starts[run], runs.stops[run]
    rows = X.indices.astype(np.int64)
    columns = np.repeat(np.arange(X.shape[1]), np.diff(X.indptr))
    first_lag, n_lags = np.array([(w.first_lag, w.n_lags) for w in windows]).T
    first = rows + first_lag[columns]
    start = np.clip(first, run_start, run_stop)
    stop = np.clip(first + n_lags[columns], run_start, run_stop)
    used = kept_before(weights, stop) > kept_before(weights, start)

    def count(marked: BoolArray) -> IntArray:
        return np.bincount(columns[marked & (X.data != 0)], minlength=X.shape[1])

    n_kept = int(weights.lengths[weights.values > 0].sum())
    table = pd.DataFrame(
        {
            "used": count(used),
            "outside": n_outside + count(start == stop),
            "in_bad_spans": count(~used & (start < stop)),
            "seconds_used": n_kept / windows[0].sfreq,
            "seconds_rejected": (weights.n_times - n_kept) / windows[0].sfreq,
        },
        index=pd.Index(names, name="response"),
    )
    for name, sound in sounds.items():
        heard = any(weight and sound[a:b].any() for a, b, weight in weights)
        table.loc[name, "used" if heard else "in_bad_spans"] = 1
    return table


def kept_before(weights: Steps, samples: IntArray) -> IntArray:
    """Count the samples that have weight, before each of these."""
    totals = np.r_[0, np.cumsum(weights.lengths * (weights.values > 0))]
    edges = np.r_[weights.starts, weights.n_times]
    return np.rint(np.interp(samples, edges, totals)).astype(np.int64)
