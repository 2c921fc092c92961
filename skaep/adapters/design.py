"""From MNE recordings to the arrays that the regressors take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import sparse

from ..core.data.steps import Steps
from ..core.types import FloatArray, IntArray
from .eeg.artefact import Blank
from .eeg.channels import Reference, as_raws
from .eeg.rejection import Limit
from .events.columns import Covariates, Polarity
from .events.continuous import Regressors
from .events.labels import EventId
from .preparation import Preparation, TriggerMask
from .source import open_source, summarize
from .windows import Latency, response_windows


@dataclass(eq=False, repr=False)
class Design:
    """A recording as arrays for the regressors, made by `make_design`.

    Attributes
    ----------
    X : scipy.sparse.csc_array, shape (n_times, n_features)
        The stimulus.
    y : ndarray, shape (n_times, n_channels)
        The EEG in volts.
    sample_weight : ndarray, shape (n_times,)
        0 in bad spans and rejected blocks, and 1 elsewhere.
    runs : ndarray of int, shape (n_times,)
        The unbroken stretch that each sample belongs to, counted from 0.
    sfreq : float
        The sampling rate in hertz.
    feature_names : list of str
        The name of each column of ``X``.
    info : mne.Info
        The channels of ``y``.
    n_outside : ndarray of int, shape (n_features,)
        How many events were left out of ``X`` for lying outside the data. Unlike
        `deconvolve`, a fit on ``X`` cannot model what they leave in the data.
    continuous : tuple of str
        The names of the continuous regressors among the columns.

    Examples
    --------
    >>> import mne, numpy as np, skaep
    >>> eeg = np.random.default_rng(0).normal(0, 1e-5, (1, 1000))
    >>> raw = mne.io.RawArray(eeg, mne.create_info(["Cz"], 100.0, "eeg"))
    >>> skaep.make_design(raw, [[100, 0, 1], [250, 0, 1]], {"tone": 1})
    <Design | 'tone' | 1 channel(s), 10 s at 100 Hz>
    """

    X: sparse.csc_array
    y: FloatArray
    sample_weight: FloatArray
    runs: IntArray
    sfreq: float
    feature_names: list[str]
    info: mne.Info
    n_outside: IntArray
    continuous: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"<Design | {', '.join(map(repr, self.feature_names))} | "
            f"{self.y.shape[1]} channel(s), {len(self.y) / self.sfreq:g} s at "
            f"{self.sfreq:g} Hz>"
        )

    def summary(self, tmin: Latency, tmax: Latency) -> pd.DataFrame:
        """Count the events and seconds that a fit with this window can use.

        Parameters
        ----------
        tmin, tmax : float, or dict of response name: float
            The response window in seconds.

        Returns
        -------
        pandas.DataFrame
            One row per response. ``used`` counts the events with any good sample in
            their window, ``in_bad_spans`` those with none, and ``outside`` those
            outside the data. ``seconds_used`` and ``seconds_rejected`` divide the
            whole recording. A continuous regressor counts as one event.
        """
        X, names = sparse.csc_array(self.X), self.feature_names
        sounds = {n: X[:, [names.index(n)]].toarray()[:, 0] for n in self.continuous}
        if sounds:
            X = sparse.csc_array(
                X @ sparse.diags_array(1.0 - np.isin(names, [*sounds]))
            )
        return summarize(
            X,
            self.feature_names,
            self.n_outside,
            Steps.from_array(self.sample_weight),
            Steps.from_array(self.runs),
            response_windows(tmin, tmax, self.feature_names, self.sfreq),
            sounds,
        )


def make_design(
    raw: Any,
    events: Any = None,
    event_id: EventId = None,
    *,
    picks: Any = None,
    delay: float = 0.0,
    covariates: Covariates = None,
    polarity: Polarity = None,
    stim_channel: str | None = None,
    l_freq: float | None = None,
    h_freq: float | None = None,
    reject: Limit = None,
    flat: Limit = None,
    tstep: float = 1.0,
    reject_by_annotation: bool = True,
    reference: Reference = None,
    blank: Blank = None,
    trigger_mask: TriggerMask = None,
    trigger_rest: int | None = None,
    min_duration: float | None = None,
    regressors: Regressors = None,
) -> Design:
    """Turn MNE recordings and their events into arrays for the regressors.

    Bad data get weight 0, and the events in them stay in ``X``, since their
    responses reach into good data. The arguments are not changed. The whole EEG is
    loaded; `deconvolve` does the same work a block at a time.

    Parameters
    ----------
    raw : mne.io.Raw or list of mne.io.Raw
        The recording, or its runs. No response crosses from one run to the next,
        nor the join of concatenated files. Channels are matched by name.
    events : array of int, shape (n_events, 3), or a list with one per run
        MNE events, whose samples include ``raw.first_samp``. By default they come
        from the stimulus channel, or else from the annotations.
    event_id : dict, list, int, str or None
        The responses to estimate, as ``{name: code}``, or ``{name: [codes]}`` to
        pool codes. With annotations, a description serves as a key or as a code. By
        default each code or description is one response. Other events are ignored.
    picks : str, list of str or list of int, optional
        Channel names, types or indices. By default all data channels. As in
        ``mne.Epochs``, bad channels are kept and marked but take no part in
        rejection, and projectors are applied to the picked channels.
    delay : float
        The seconds from a trigger to its sound, rounded to a sample.
    covariates : dict or DataFrame of name: (n_events,), or a list with one per run
        Each adds a response that is scaled by the event's value. Centre the
        values to keep the other responses those of an average event.
    polarity : "alternating" or dict of code: +1 or -1, optional
        The sign of each sound. Each response becomes the half-sum of its two
        polarities, and ``"<name>/difference"`` is their half-difference. With
        "alternating", each type's first event in each run is positive.
    stim_channel : str, optional
        The channel with the triggers, if not the channels of type "stim". An analogue
        pulse is timed where it passes half its height.
    l_freq, h_freq : float, optional
        The edges in hertz of MNE's default zero-phase filter. Each stretch between
        joins and bad spans is filtered on its own.
    reject, flat : float or dict of channel type: float, optional
        Drop each block in which a good channel's peak-to-peak amplitude, in volts,
        is above ``reject`` or below ``flat``.
    tstep : float
        The length of those blocks in seconds.
    reject_by_annotation : bool
        Whether to drop spans whose description starts with "bad".
    reference : str, list of str or dict, optional
        As in ``raw.set_eeg_reference``: "average", the channels whose mean the good
        EEG channels lose, or each channel's own. They need not be among ``picks``.
    blank : (start, stop), optional
        The seconds from each trigger, modelled or not, that hold a stimulus artefact.
        Both ends are rounded to samples and included, and ``delay`` does not move
        them. They are bridged from the EEG on both sides, before any filter.
    trigger_mask : int or list of int, optional
        The bits of the stimulus channel that hold the sounds' codes, such as 0xFF.
        Several masks are read as separate channels.
    trigger_rest : int, optional
        The level of the stimulus channel between pulses, after any mask.
    min_duration : float, optional
        The seconds that a level on the stimulus channel must last to be an event.
    regressors : dict of name: array or channel name, optional
        Continuous sounds, such as `place_sound` gives. Each adds a response in volts
        per unit of the regressor at one sample. For several runs, give a list of
        arrays or of dicts. They are moved by ``delay``, and not filtered. There need
        be no events, and ``event_id=[]`` leaves out those that there are. An array
        is ``(n_times,)``, or ``(n_times, n_bands)`` for ``"<name>/0"`` and on.

    Returns
    -------
    Design
        ``X``, ``y``, ``sample_weight`` and ``runs``, with names and ``info``.

    Examples
    --------
    >>> import mne, numpy as np, skaep
    >>> eeg = np.random.default_rng(0).normal(0, 1e-5, (2, 1000))
    >>> raw = mne.io.RawArray(eeg, mne.create_info(["Cz", "Fz"], 100.0, "eeg"))
    >>> _ = raw.set_annotations(
    ...     mne.Annotations([1, 2.5, 4], [0, 0, 2], ["tone", "tone", "bad_blink"])
    ... )
    >>> design = skaep.make_design(raw)
    >>> design.feature_names, design.X.shape, design.y.shape
    (['tone'], (1000, 1), (1000, 2))
    >>> float(design.sample_weight.mean())
    0.8
    """
    asked = Preparation.of({**locals(), "progress": False}, besides=("raw", "events"))
    source = open_source(as_raws(raw), events, asked)
    return Design(
        source.stimulus.matrix(),
        source.read_all(),
        source.weights.to_array(),
        source.signals.runs.to_array(),
        source.signals.info["sfreq"],
        source.stimulus.names,
        source.signals.info,
        source.stimulus.outside.counts(),
        tuple(source.stimulus.continuous),
    )
