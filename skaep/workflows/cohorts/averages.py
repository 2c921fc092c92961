"""The row of what is no longer continuous: Epochs, Evoked or Responses."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from ...adapters.eeg.channels import picked_info
from ...adapters.events.columns import required_labels
from ...adapters.events.labels import EventId, Events, requested_codes
from ...adapters.evoked import window_of
from ...adapters.preparation import Preparation
from ...adapters.transforms import loaded_waveforms
from ...adapters.windows import column_values
from ...core.exceptions import RecordingWarning
from ...core.window import SAME_TIME, Window
from ...core.wording import quoted, setting
from ...estimators.bases import LinLogRRCBasis
from ...io.stored import Estimate
from ..analysis import basis_for
from ..averaging import average_epochs
from ..responses import Responses, read_responses
from .extras import Extras
from .recordings import Grid, check_rate
from .table import Columns, Row, check_usable

_FILE = re.compile(r"[^.].*(\.npz|[-_](?P<kind>ave|epo)\.fif(\.gz)?)", re.IGNORECASE)
_EVERY_LAG = 1e9  # samples a decade at which the lin-log basis removes nothing
_OCTAVE = 2  # laboratories' filters for one response differ by up to this much


def is_averages(item: Any) -> bool:
    """Tell Epochs, Evokeds, Responses and their files from a continuous recording."""
    if isinstance(item, str | os.PathLike):
        return _FILE.fullmatch(Path(item).name) is not None
    parts = _as_list(item)
    is_evoked = bool(parts) and all(isinstance(part, mne.Evoked) for part in parts)
    return is_evoked or isinstance(item, mne.BaseEpochs)


@dataclass(frozen=True)
class Averages:
    """One row's input and settings. ``fixed`` are the window's ends that are given."""

    given: Any
    asked: Preparation
    fixed: frozenset[str]

    @property
    def file(self) -> Path | None:
        """The file, if it is one."""
        return self.given if isinstance(self.given, Path) else None

    def measure(self, extras: Extras, grid: Grid) -> Row:
        """Return the row: the waveforms, in the window and basis of the table."""
        responses, sources = self._responses()
        estimate = responses._fitted()
        info = picked_info(estimate.info, self.asked.picks)
        check_usable(estimate.summary.loc[[*sources.values()]], info)
        check_rate(info["sfreq"], grid, self.asked)
        asked = self.asked.at_rate(info["sfreq"])
        _warn_if_unfiltered(info, asked)
        own = {
            name: estimate.window_of(estimate.names.index(source))
            for name, source in sources.items()
        }
        windows, extras = self._windows(own, asked, grid), extras.with_tones_of(asked)
        columns = Columns(info, windows, sources, basis_for(asked), extras)
        return columns.row_of(responses)

    survey = measure  # there is no deconvolution to spare

    def _responses(self) -> tuple[Responses, dict[str, str]]:
        """Return the waveforms, and the name among them of each that is wanted."""
        given = _read(self.file) if self.file else self.given
        if isinstance(given, mne.BaseEpochs):
            responses = _averaged(given, self.asked)
            return responses, {name: name for name in responses}
        responses = given if isinstance(given, Responses) else _as_responses(given)
        found = Events(np.arange(len(responses)), np.array([*responses]), named=True)
        labels = required_labels(found, self.asked.event_id)
        if pooled := [name for name, own in labels.items() if len(own) > 1]:
            raise ValueError(
                f"event_id pools several types in {quoted(pooled)}, but these are "
                "averages already. Combine them first, or give the Epochs."
            )
        return responses, {name: own[0] for name, own in labels.items()}

    def _windows(
        self, own: dict[str, Window], asked: Preparation, grid: Grid
    ) -> dict[str, Window]:
        """Keep the waveforms' own ends, within a preset's, unless others are given."""
        model = asked if asked.estimator is None else asked.estimator
        starts = column_values("tmin", model.tmin, [*own])
        ends = column_values("tmax", model.tmax, [*own])
        windows = {}
        for (name, window), start, end in zip(own.items(), starts, ends, strict=True):
            first, last = window.times[[0, -1]]
            if "tmin" not in self.fixed:
                start = max(start, first) if asked.preset else first
            if "tmax" not in self.fixed:
                end = min(end, last) if asked.preset else last
            wanted = (grid.windows or {}).get(name) or Window.from_times(
                start, end, grid.sfreq or window.sfreq
            )
            _check_covers(window, wanted, name)
            windows[name] = wanted
        return windows


def _as_list(item: Any) -> list[Any]:
    if isinstance(item, Mapping):
        return list(item.values())
    return list(item) if isinstance(item, list | tuple) else [item]


def _read(path: Path) -> Any:
    match = _FILE.fullmatch(path.name)
    if not match or not match["kind"]:
        return read_responses(path)
    if match["kind"].lower() == "epo":
        return mne.read_epochs(path, verbose="error")
    evokeds = mne.read_evokeds(path, verbose="error")
    return [evoked for evoked in evokeds if evoked.kind == "average"] or evokeds


def _averaged(epochs: mne.BaseEpochs, asked: Preparation) -> Responses:
    """Average the types that are asked for, with the weights that a fit would use."""
    epochs = loaded_waveforms(epochs)
    events = _events_of(epochs, asked.event_id)
    types = required_labels(events, asked.event_id)
    epochs.event_id = {name: code for code, name in enumerate(types, 1)}
    epochs.events[:, 2] = 0
    for name, labels in types.items():
        epochs.events[events.indices(labels), 2] = epochs.event_id[name]
    asked, basis = asked.at_rate(epochs.info["sfreq"]), basis_for(asked)
    noise = getattr(asked.estimator or asked, "noise", "white")
    if asked.preset and asked.estimator is None:
        noise = asked.preset.noise(noise, picked_info(epochs.info, asked.picks))
    is_lin_log = isinstance(basis, LinLogRRCBasis)
    return average_epochs(
        epochs,
        noise="white" if noise == "colored" else noise,  # type: ignore[arg-type]
        samples_per_decade=basis.samples_per_decade if is_lin_log else _EVERY_LAG,
        picks=asked.picks,
        frequencies=asked.tones,
    )


def _events_of(epochs: mne.BaseEpochs, event_id: EventId) -> Events:
    """Label the epochs by their own names, unless ``event_id`` knows only codes."""
    by_code = Events.from_array(epochs.events)
    names = {code: str(name) for name, code in epochs.event_id.items()}
    requested = requested_codes(by_code, event_id)
    words = {*requested, *(code for codes in requested.values() for code in codes)}
    if event_id is not None and words.isdisjoint(names.values()):
        return by_code
    labels = np.array([names[code] for code in epochs.events[:, 2]])
    return Events(by_code.samples, labels, named=True)


def _as_responses(given: Any) -> Responses:
    """Name Evokeds by their keys or comments. One without is "1", as a lone code is."""
    evokeds = [loaded_waveforms(x).apply_proj(verbose="error") for x in _as_list(given)]
    comments = [evoked.comment or "1" for evoked in evokeds]
    names = [*map(str, given if isinstance(given, Mapping) else comments)]
    first = evokeds[0]
    if len(set(names)) < len(names) or any(
        each.ch_names != first.ch_names or not np.array_equal(each.times, first.times)
        for each in evokeds
    ):
        raise ValueError(
            "The Evokeds of a row need the same channels and times, and each its own "
            f"comment; their comments are {quoted(names)}."
        )
    data = np.stack([evoked.data for evoked in evokeds], axis=1)
    if not np.isfinite(data).all():
        raise ValueError("An Evoked holds NaN or infinity. Drop those channels.")
    summary = pd.DataFrame({"used": [evoked.nave for evoked in evokeds]}, names)
    lags = window_of(first)
    return Responses(
        Estimate(
            data, None, lags.first_lag, first.info, summary, {}, [], shift=lags.shift
        )
    )


def _check_covers(own: Window, wanted: Window, name: str) -> None:
    (first, last), (start, end) = own.times[[0, -1]], wanted.times[[0, -1]]
    rounding = 1 / min(own.sfreq, wanted.sfreq) + SAME_TIME
    if start < first - rounding or end > last + rounding:
        raise ValueError(
            f"{name!r} runs from {first:.4g} to {last:.4g} s, and the features from "
            f"{start:.4g} to {end:.4g} s. Give a tmin and tmax that all rows cover."
        )


def _warn_if_unfiltered(info: mne.Info, asked: Preparation) -> None:
    low, high = info["highpass"], info["lowpass"]
    if low * _OCTAVE < (asked.l_freq or 0) or high > _OCTAVE * (asked.h_freq or np.inf):
        warnings.warn(
            RecordingWarning(
                f"Its band is {low:g} to {high:g} Hz, and stays so: only continuous "
                f"recordings get {setting('l_freq', asked.l_freq)} and "
                f"{setting('h_freq', asked.h_freq)}.",
                "Filter the recording before you cut it, or ask for no filter: give "
                "tmin and tmax in place of a preset.",
            ),
            stacklevel=2,
        )
