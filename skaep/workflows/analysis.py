"""Fitting a regressor to an opened recording, as every workflow does."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from sklearn.base import clone

from ..adapters.evoked import splitter_of
from ..adapters.source import Source
from ..adapters.windows import column_values, response_windows
from ..core.exceptions import RecordingWarning
from ..core.window import Window
from ..core.wording import addressing, quoted, setting
from ..stats.assessment import assess_result
from ..stats.quality import Quality


@dataclass(frozen=True, eq=False)
class Analysis:
    """A fitted regressor, its errors if they were asked for, and what it could use.

    ``summary`` has a row, and ``windows`` an item, for each column of the stimulus.
    Split-IRSA divides each of these into several responses, which share its window.
    """

    model: Any
    quality: Quality | None
    summary: pd.DataFrame
    windows: list[Window]


def analyse(
    model: Any,
    source: Source,
    *,
    assess: bool,
    replicates: int = 0,
    progress: bool | None = None,
) -> Analysis:
    """Fit a clone of a regressor, whose ``tmin`` and ``tmax`` may be dicts by name."""
    names, signals = source.stimulus.names, source.signals
    windows = response_windows(model.tmin, model.tmax, names, model.sfreq)
    model = clone(model)
    for keyword in ("tmin", "tmax"):
        if isinstance(given := getattr(model, keyword), Mapping):
            model.set_params(**{keyword: column_values(keyword, given, names)})
    span = Window.spanning(windows)
    span.check_fits(signals.n_times)
    source.check_window(windows)
    summary = source.summary(windows)
    _check_events_are_left(summary)
    if getattr(model, "isi_bins", None) is not None:  # each class is a response
        splitter = splitter_of(model).fit(source.stimulus.X)
        names = splitter.get_feature_names_out(names).tolist()
    quality = None
    with addressing(channels=signals.info.ch_names, responses=names):
        with source.streamed(span, "Deconvolving", progress) as recording:
            model.fit_recording(recording, for_errors=assess)
        if assess:
            with source.streamed(span, "Assessing", progress) as recording:
                quality = assess_result(model.result_, recording, replicates=replicates)
            model.result_ = replace(model.result_, last_pass=None)
    return Analysis(model, quality, summary, windows)


def _check_events_are_left(summary: pd.DataFrame) -> None:
    unused = summary[summary["used"] == 0]
    if not len(unused):
        return
    message = (
        f"No event of {quoted(unused.index.tolist())} is left: "
        f"{unused['in_bad_spans'].sum()} lie in bad spans or rejected blocks, and "
        f"{unused['outside'].sum()} outside the data."
    )
    if len(unused) == len(summary):
        raise ValueError(
            f"{message} Check the annotations, {setting('reject')} and "
            f"{setting('flat')}."
        )
    warnings.warn(
        RecordingWarning(
            message,
            f"Such a response is all zeros; leave it out of {setting('event_id')}.",
            responses=unused.index,
        ),
        stacklevel=2,
    )
