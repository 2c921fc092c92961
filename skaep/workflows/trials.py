"""From recordings to single trials, without their neighbours' responses."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..adapters.events.labels import EventId
from ..adapters.events.placement import ListedEvents
from ..adapters.preparation import Preparation
from ..adapters.source import Source, kept_before
from ..core.data.recording import FitData, predict_run
from ..core.data.steps import unbroken_spans
from ..core.exceptions import RecordingWarning
from ..core.limits import check_memory
from ..core.threads import own_threads
from ..core.trials.whitening import WhiteningFilter, turn_down_loud_cells
from ..core.types import FloatArray, IntArray
from ..core.window import FEWEST_LAGS, Window
from ..core.wording import quoted
from .analysis import Analysis
from .notices import noted_warnings
from .runs import runs_of

# Seconds. A filter this long resolves slow waves, the alpha rhythm and the mains. A
# longer one would spread a blink over many trials.
_WHITENING_LENGTH = 2.0
_FEWEST_FRAMES = 16  # of that length; a short recording gets a shorter filter
_WEIGHTS_A_TRIAL = 4  # so that a blink costs a part of a trial, and not all


def single_trials(
    raw: Any,
    events: Any = None,
    event_id: EventId = None,
    tmin: float | None = None,
    tmax: float | None = None,
    *,
    picks: Any = None,
    whiten: bool = False,
    by_type: bool = False,
    **keywords: Any,
) -> mne.BaseEpochs:
    """Cut a trial for each event, and remove its neighbours' responses from it.

    All the events are deconvolved together into one mean response, which is subtracted
    at every onset but the trial's own. Nothing else is changed, so trials that overlap
    no other are those of ``mne.Epochs(..., baseline=None)``. The types only label the
    result, and so cannot leak into a classifier's test trials.

    Parameters
    ----------
    raw, events, event_id
        As in `deconvolve`. Events that ``event_id`` leaves out are not removed, so
        include every sound, and choose among the trials afterwards.
    tmin, tmax : float, optional
        The window in seconds; by default the preset's, or else 0 to 1. It must outlast
        the response, since nothing beyond it is removed.
    picks : str, list of str or list of int, optional
        The channels; by default all data channels.
    whiten : bool
        Whether to whiten the EEG across channels and frequencies, and turn it down
        wherever it is loud, as in a blink. That is for classifiers, and takes the place
        of a filter and of rejection. The result is not in volts: the usual noise has a
        standard deviation near 1. Whiten runs that will be compared in one call.
    by_type : bool
        Whether each neighbour loses the response of its own type. Without this, what a
        neighbour's response differs from the mean stays in the trial. Use it to measure
        trials, but **not to classify their types**: the labels then shape the data.
    **keywords
        Others of `deconvolve`, such as ``preset``, ``l_freq``, ``reference``, ``delay``
        or ``reject``. Here the defaults are ``method="rslsd"``, which assumes nothing
        of the waveform, and ``assess=False``; ``assess=True`` warns if the window is
        too short. The responses to continuous sounds are removed whole.

    Returns
    -------
    mne.Epochs
        In the order of the events, with no baseline correction. A trial that reaches
        into a bad span or beyond its run is dropped; see ``selection`` and
        ``drop_log``. ``metadata["run"]`` counts unbroken runs from 0. The types are
        numbered from 1 unless each has one code of its own.

    See Also
    --------
    MatchedFilterClassifier : Classifies the trials.
    denoise_epochs : Estimates the waveform in each.

    Examples
    --------
    >>> import skaep
    >>> made = skaep.simulate.recording(60, 250, (0.1, 0.2), level=[20, 80])
    >>> trials = skaep.single_trials(made.to_raw(), made.events, made.event_id, 0, 0.4)
    >>> trials.event_id, trials.get_data().shape[1:]
    ({'20 dB': 1, '80 dB': 2}, (1, 101))
    """
    ends = {"tmin": tmin, "tmax": tmax}
    if any(isinstance(end, Mapping) for end in ends.values()):
        raise ValueError(f"Trials share one window, so give two numbers; got {ends}.")
    if "estimator" in keywords:
        raise TypeError("single_trials takes no estimator. Give method instead.")
    given: dict[str, Any] = {key: end for key, end in ends.items() if end is not None}
    given |= {"event_id": event_id, "picks": picks, "method": "rslsd", "assess": False}
    asked = Preparation.of(given | keywords, besides=("whiten", "by_type"))
    with noted_warnings():
        runs = [run.open(asked) for run in runs_of(raw, events)]
        analysis = Analysis.of(runs, asked, pooled=not by_type)
        source, window = analysis.source, next(iter(analysis.windows.values()))
        codes = _codes(source.stimulus.events, event_id)
        kept, drop_log = _whole_trials(source, window)
        trials = _cut(analysis, window, source.stimulus.events.rows[kept], whiten)
    return _as_epochs(trials, source, window, codes, kept, drop_log)


def _codes(events: ListedEvents, event_id: EventId) -> dict[str, int]:
    """Return the user's code for each type or, failing that, number them."""
    given = event_id if isinstance(event_id, Mapping) else {}
    named = {str(name): code for name, code in given.items()}
    codes = {
        name: int(code)
        for name in events.types
        if isinstance(code := named.get(name, name), Integral | str)
        and str(code).removeprefix("-").isdecimal()
    }
    if len(set(codes.values())) == len(events.types):
        return codes
    return {name: number for number, name in enumerate(events.types, 1)}


def _whole_trials(
    source: Source, window: Window
) -> tuple[IntArray, list[tuple[str, ...]]]:
    """Return the events whose window lies in good data, and why the others' do not."""
    events, runs = source.stimulus.events, source.signals.runs
    if not events.types:
        raise ValueError("There are no events to cut trials at. Check event_id.")
    chosen = np.sort(np.concatenate([*events.types.values()]))
    rows, run = events.rows[chosen], events.runs[chosen]
    start, stop = rows + window.first_lag, rows + window.first_lag + window.n_lags
    inside = np.minimum(start, rows) >= runs.starts[run]
    inside &= np.maximum(stop, rows + 1) <= runs.stops[run]
    good = kept_before(source.weights, stop) - kept_before(source.weights, start)
    reasons = np.full(len(events.rows), "IGNORED", object)
    reasons[chosen] = np.select([~inside, good < window.n_lags], ["NO_DATA", "BAD"], "")
    kept = chosen[reasons[chosen] == ""]
    if n_shared := len(kept) - len(np.unique(events.rows[kept])):
        raise ValueError(
            f"{n_shared} events fall on the sample of another, and Epochs hold one "
            "event a sample. Give each sound one type, with event_id."
        )
    if lost := [name for name, at in events.types.items() if all(reasons[at])]:
        cause = f"No trial of {quoted(lost)} lies wholly in good data."
        remedy = "Check the annotations, reject and flat, or shorten the window."
        if not len(kept):
            raise ValueError(f"{cause} {remedy}")
        warnings.warn(RecordingWarning(cause, remedy, responses=lost), stacklevel=2)
    return kept, [(reason,) if reason else () for reason in reasons]


def _cut(
    analysis: Analysis, window: Window, rows: IntArray, whiten: bool
) -> FloatArray:
    """Return each trial as the residual plus its own fitted response."""
    if whiten and window.n_lags < FEWEST_LAGS:
        raise ValueError(
            f"The trials have {window.n_lags} samples, and whiten=True needs "
            f"{FEWEST_LAGS}. tmin and tmax are in seconds."
        )
    source = analysis.source
    n_channels, n_times = source.signals.info["nchan"], source.signals.n_times
    check_memory(
        8 * n_channels * (3 * n_times + len(rows) * window.n_lags),
        f"The recording has {n_channels} channel(s) of {n_times:,} samples, gives "
        f"{len(rows):,} trials of {window.n_lags:,}",
        "Pick fewer channels, resample the recording, or cut one run at a time.",
    )
    estimate = analysis.fit()._estimate
    with own_threads():
        response = estimate.response()
        residual = _residual(source, estimate.span, response)
        response = response[:, :, estimate.span.locate(window)]
        if whiten:
            response = _whiten(source, window, residual, response)
    trials = np.empty((len(rows), n_channels, window.n_lags))
    shares = source.stimulus.X[rows].toarray()  # a continuous sound's column is empty
    for trial, own, start in zip(trials, shares, rows + window.first_lag, strict=True):
        trial[:] = residual[:, start : start + window.n_lags] + own @ response
    return trials


def _residual(source: Source, span: Window, response: FloatArray) -> FloatArray:
    """Return the EEG less all fitted responses, ``(n_channels, n_times)``."""
    stimulus, residual = source.stimulus, source.read_all().T
    design = FitData.without_eeg(stimulus.matrix(), runs=source.signals.runs)
    outside = stimulus.outside
    for number, run in enumerate(design.split_runs(span)):
        own = residual[:, run.start : run.start + run.n_times]
        own -= predict_run(run, response, 0, run.n_times)
        # A sound just beyond the run's ends still reaches into it.
        starts = outside.rows + span.first_lag
        reaches = (-span.n_lags < starts) & (starts < run.n_times)
        for event in np.flatnonzero(reaches & (outside.runs == number)):
            start, (shares,) = starts[event], outside.values[[event]].toarray()
            tail = shares @ response[..., max(-start, 0) :]
            part = own[:, max(start, 0) : start + span.n_lags]
            part -= tail[:, : part.shape[1]]
    return residual


def _whiten(
    source: Source, window: Window, residual: FloatArray, response: FloatArray
) -> FloatArray:
    """Whiten and weight the residual in place, and return the response whitened."""
    signals, sfreq = source.signals, window.sfreq
    spans = unbroken_spans(signals.runs, source.weights)
    spans = spans[np.diff(spans)[:, 0] >= window.n_lags]  # the others hold no trial
    lengths = np.diff(spans)[:, 0]
    length = min(_WHITENING_LENGTH * sfreq, lengths.sum() / _FEWEST_FRAMES)
    hop = max(math.floor(min(length, np.median(lengths) - 1) / 2), 1)
    band = signals.info["highpass"] / sfreq, signals.info["lowpass"] / sfreq
    whitened = np.empty_like(response)
    # A channel that is marked bad is whitened alone, or it would weight the others.
    kinds = np.where(signals.good, -1, np.arange(len(residual)))
    for group in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
        stretches = [residual[group, start:stop] for start, stop in spans]
        whitening = WhiteningFilter.of(stretches, hop, band)
        for stretch in stretches:
            stretch[:] = whitening.apply(stretch)
        turn_down_loud_cells(stretches, window.n_lags // _WEIGHTS_A_TRIAL)
        for (start, stop), stretch in zip(spans, stretches, strict=True):
            residual[group, start:stop] = stretch
        for k in range(response.shape[1]):
            padded = np.pad(response[group, k], [(0, 0), (1, 1)])
            whitened[group, k] = whitening.apply(padded)[:, 1:-1]
    return whitened


def _as_epochs(
    trials: FloatArray,
    source: Source,
    window: Window,
    codes: dict[str, int],
    kept: IntArray,
    drop_log: list[tuple[str, ...]],
) -> mne.BaseEpochs:
    events = source.stimulus.events
    table = np.zeros((len(events.rows), 3), int)
    table[:, 0] = events.rows + source.signals.raws[0].first_samp
    for name, members in events.types.items():
        table[members, 2] = codes[name]
    return mne.EpochsArray(
        trials,
        source.signals.info,
        table[kept],
        window.times[0],
        codes,
        proj=False,  # the projectors have been applied, and whitening must stay
        on_missing="ignore",
        metadata=pd.DataFrame({"run": events.runs[kept]}),
        selection=kept,
        drop_log=tuple(drop_log),
        verbose="error",
    )
