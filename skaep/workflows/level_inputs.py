"""Sorting what `LevelSeries` is given into one channel's waveforms on one time axis."""

from __future__ import annotations

import reprlib
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import mne
import numpy as np
from scipy import sparse

from ..adapters.eeg.channels import unit_kinds
from ..adapters.evoked import window_of
from ..adapters.presets import usual_waves
from ..core.assess.errors import Errors
from ..core.exceptions import RecordingWarning
from ..core.types import BoolArray, FloatArray
from ..core.window import Window
from ..core.wording import quoted, setting
from .averaging import average_epochs
from .responses import Responses

_SAME_LEVEL = 2  # decimals; calibration leaves repeats of a level a hair apart
_SHORTFALL = 0.05  # of the window, by which a replicate may fall short of the others
_BUFFER_MISMATCH = 0.02  # of the peak, between an average and the mean of its buffers
# Of the largest waveform. After an amplifier stops, its filters never quite reach zero.
_FLAT = 1e-8


@dataclass(frozen=True, eq=False)
class LevelWaveform:
    """One channel's response at one level, with its errors if they are known."""

    level: float
    waveform: FloatArray
    lags: Window
    n_sweeps: float
    channel: str
    kind: str  # MNE's type, as `unit_kinds` gives it
    samples_per_decade: float | None = None  # if it lies in a lin-log basis
    errors: Errors | None = None
    ripple: FloatArray | float = 0.0  # what its basis made of an offset: no response
    usual_waves: str = "abr"  # those of the preset that it was deconvolved with

    def on(self, lags: Window, rows: FloatArray) -> LevelWaveform:
        """Interpolate at other lags, and give the errors on orthonormal ``rows``."""
        last = self.lags.n_lags - 1
        places = np.clip(lags.times * self.lags.sfreq - self.lags.start, 0, last)
        left = np.minimum(places.round(6).astype(int), last - 1)
        cells = np.tile(np.arange(lags.n_lags), 2), np.r_[left, left + 1]
        shares = np.r_[left + 1 - places, places - left]
        onto = sparse.csr_array((shares, cells), (lags.n_lags, self.lags.n_lags))
        moved = replace(self, waveform=onto @ self.waveform, lags=lags)
        if (own := self.errors) is None:
            return moved
        covariance = own.covariance_of(rows @ onto)
        errors = Errors.independent(lags, rows, covariance, own.dof)
        return replace(moved, errors=errors, ripple=onto @ self.ripple)


def level_inputs(
    data: Any, levels: Any, picks: Any, response: Any, frequencies: Any = None
) -> list[LevelWaveform]:
    """Return every waveform in ``data``, with its level."""
    if isinstance(data, mne.BaseEpochs):
        data = _averaged(data, picks, frequencies)
        picks = None
    if isinstance(data, Responses):
        if response is not None:
            raise ValueError(
                f"response={response!r} chooses from each item of a list, but in this "
                "data every response is a level. Leave it out."
            )
        named = _levels(levels, list(data), "responses").tolist()
        inputs = _from_responses(data, dict(zip(data, named, strict=True)), picks)
    else:
        if isinstance(data, Mapping):
            levels, data = list(data) if levels is None else levels, list(data.values())
        if not isinstance(data, list | tuple):
            raise TypeError(
                "data must be Responses or Epochs with one response a level, or a list "
                f"with one item a level; got {type(data).__name__}. Wrap each array in "
                "mne.EvokedArray or mne.EpochsArray."
            )
        _check_one_series(data)
        if levels is None and data:
            levels = [_own_level(item) for item in data]
        chosen = (
            response if isinstance(response, list | tuple) else [response] * len(data)
        )
        if len(chosen) != len(data):
            raise ValueError(
                f"data has {len(data)} items, but response has {len(chosen)} names. "
                "Give one name for all, or one for each."
            )
        each = zip(data, _levels(levels, data, "items"), chosen, strict=True)
        inputs = [
            part
            for item, level, name in each
            for part in _from_item(item, float(level), picks, name, frequencies)
        ]
    for part in inputs:
        if not np.isfinite(part.waveform).all():
            raise ValueError(
                f"A waveform at {part.level:g} dB holds NaN or infinity. Leave it out."
            )
    return _without_flat(inputs)


def shared_lags(
    inputs: list[LevelWaveform], tmin: float, tmax: float
) -> tuple[list[LevelWaveform], Window]:
    """Return the inputs that reach across the window, and the lags that they share."""

    def covered(part: LevelWaveform) -> float:
        times = part.lags.times
        return (min(times[-1], tmax) - max(times[0], tmin)) / (tmax - tmin)

    # A short replicate is left out, so that it does not cut the window for all.
    best = {part.level: covered(part) for part in sorted(inputs, key=covered)}
    short = [part for part in inputs if covered(part) < best[part.level] - _SHORTFALL]
    if short:
        listed = ", ".join(f"{x:g}" for x in sorted({part.level for part in short}))
        cause = (
            f"{len(short)} of the waveforms at {listed} dB do not reach from "
            f"{1e3 * tmin:g} to {1e3 * tmax:g} ms, and are left out."
        )
        warnings.warn(
            RecordingWarning(cause, "A shorter window keeps them."), stacklevel=2
        )
    inputs = [part for part in inputs if part not in short]
    grids = Counter((part.lags.sfreq, part.lags.shift) for part in inputs)
    sfreq, shift = grids.most_common(1)[0][0]
    ends = np.array([part.lags.times[[0, -1]] for part in inputs]) * sfreq - shift
    first = int(np.ceil(ends[:, 0].max() - 0.01))
    last = int(np.floor(ends[:, 1].min() + 0.01))
    if last <= first:
        raise ValueError("The waveforms have no times in common. Cut them all alike.")
    return inputs, Window(first, last - first + 1, sfreq, shift)


def _levels(levels: Any, items: Any, kind: str) -> FloatArray:
    """Return one level for each item. They may repeat, and -inf is a control."""
    if isinstance(levels, Mapping) and kind == "responses":
        if missing := [name for name in items if name not in levels]:
            raise ValueError(f"levels has no level for {quoted(missing)}.")
        levels = [levels[name] for name in items]
    try:
        values = np.array(list(levels), float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not (values < np.inf).all() or not np.isfinite(values).any():
        raise ValueError(
            "levels must be a list of decibels, with -inf for a control without "
            f"sound; got {reprlib.repr(levels)}."
        )
    if len(values) != len(items):
        raise ValueError(
            f"data has {len(items)} {kind}, but there are {len(values)} levels. Give "
            "one level for each, in the same order."
        )
    _, first, group = np.unique(
        values.round(_SAME_LEVEL), return_index=True, return_inverse=True
    )
    return values[first][group]


def _check_one_series(items: Any) -> None:
    """Refuse exports of several tones or ears, which would pass for repeats."""
    parts = [
        x
        for item in items
        for x in (item if isinstance(item, list | tuple) else [item])
    ]
    sounds = [part for part in parts if getattr(part, "level", None) != -np.inf]
    for name in ("frequency", "ear"):
        found = {getattr(part, name, None) for part in sounds} - {None}
        if len(found) > 1:
            raise ValueError(
                f"The averages differ in {name}: {quoted(sorted(map(str, found)))}. "
                f"Fit one LevelSeries for each {name}."
            )


def _own_level(item: Any) -> float:
    parts = item if isinstance(item, list | tuple) else [item]
    found = {getattr(part, "level", None) for part in parts}
    if len(found) != 1 or (level := found.pop()) is None:
        raise ValueError(
            "Give levels, one for each item of data. Only the averages of read_ihs, "
            "read_epl and read_tdt know their own."
        )
    return level


def _from_item(
    item: Any, level: float, picks: Any, response: str | None, frequencies: Any
) -> list[LevelWaveform]:
    if isinstance(item, list | tuple) and item:
        return [
            part
            for one in item
            for part in _from_item(one, level, picks, response, frequencies)
        ]
    if isinstance(item, mne.Evoked):
        return _from_evoked(item, level, picks)
    if isinstance(item, mne.BaseEpochs):
        item = item.copy() if response is None else item[response]
        if len(item.event_id) > 1:  # such as the two polarities
            item = _as_one_type(item)
        item = _averaged(item, picks, frequencies)
        picks = response = None
    if not isinstance(item, Responses):
        raise TypeError(
            f"The item for {level:g} dB must be Responses, Epochs, an Evoked or a list "
            f"of Evoked; got {reprlib.repr(item)}. Wrap an array in mne.EvokedArray."
        )
    if response is None and len(item) > 1:
        raise ValueError(
            f"The Responses at {level:g} dB hold {quoted(list(item))}. Choose one, as "
            f"in fit(data, levels, response={next(iter(item))!r})."
        )
    name = next(iter(item)) if response is None else response
    return _from_responses(item, {name: level}, picks)


def _averaged(epochs: mne.BaseEpochs, picks: Any, frequencies: Any) -> Responses:
    channel = _channel(epochs.info, picks)
    return average_epochs(epochs, picks=[channel], frequencies=frequencies)


def _as_one_type(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    epochs.events = np.column_stack(
        [epochs.events[:, :2], np.ones(len(epochs.events), int)]
    )
    epochs.event_id = {"all": 1}
    return epochs


def _from_responses(
    responses: Responses, levels: Mapping[str, float], picks: Any
) -> list[LevelWaveform]:
    if responses.quality is not None:
        responses._fitted()  # warns that a changed Evoked is ignored
    return [_one_response(responses, *pair, picks) for pair in levels.items()]


def _one_response(
    responses: Responses, name: str, level: float, picks: Any
) -> LevelWaveform:
    evoked, quality = responses[name], responses.quality
    channel = _channel(evoked.info, picks)
    label, count = evoked.ch_names[channel], max(evoked.nave, 1)
    estimate, k = responses._estimate, list(responses).index(name)
    resolution = getattr(estimate.basis_of(k), "samples_per_decade", None)
    one = LevelWaveform(
        level,
        evoked.data[channel],
        window_of(evoked),
        count,
        label,
        unit_kinds(evoked.info)[channel],
        resolution,
    )
    one = replace(one, usual_waves=usual_waves(estimate.settings, "abr"))
    if quality is None:
        return one
    # As it was assessed, even if the Evoked has been filtered since.
    waveform = estimate.waveform_of(k)[channel]
    errors = quality.errors.of_trace(channel, k)
    one = replace(one, waveform=waveform, lags=errors.window)
    return replace(one, errors=errors, ripple=errors.ripple(waveform))


def _from_evoked(evoked: mne.Evoked, level: float, picks: Any) -> list[LevelWaveform]:
    """Return an average, or its buffers if it has some that still add up to it."""
    channel = _channel(evoked.info, picks)
    parts = getattr(evoked, "replicates", None) or [evoked]
    if any(part.data.shape != evoked.data.shape for part in parts):
        parts = [evoked]
    mean = np.mean([part.data for part in parts], axis=0)
    if (
        not np.abs(mean - evoked.data).max()
        <= _BUFFER_MISMATCH * np.abs(evoked.data).max()
    ):
        parts = [evoked]  # it was filtered since, and they were not
    lags, label = window_of(evoked), evoked.ch_names[channel]
    kind = unit_kinds(evoked.info)[channel]
    return [
        LevelWaveform(level, part.data[channel], lags, max(part.nave, 1), label, kind)
        for part in parts
    ]


def _channel(info: mne.Info, picks: Any) -> int:
    """Return the position of the one channel that is meant."""
    names = info.ch_names
    if picks is not None or len(names) > 1:
        # A one-sample Evoked is the public way to MNE's rules for picks.
        holder = mne.EvokedArray(np.zeros((len(names), 1)), info, verbose="error")
        wanted = "data" if picks is None else picks
        names = holder.pick(wanted, exclude="bads", verbose="error").ch_names
    if len(names) > 1:
        raise ValueError(
            f"A level series is of one channel, but these are {quoted(names)}. Choose "
            f"one, as in {setting('picks', names[0])}."
        )
    return info.ch_names.index(names[0])


def are_live(waveforms: Iterable[FloatArray]) -> BoolArray:
    """Tell which of a series' waveforms hold a recording, and are not flat."""
    sizes = np.array([np.ptp(waveform) for waveform in waveforms])
    return sizes > _FLAT * sizes.max(initial=0)


def _without_flat(inputs: list[LevelWaveform]) -> list[LevelWaveform]:
    """Leave out waveforms that hold nothing, since they would seem free of noise."""
    kept = list(compress(inputs, are_live(part.waveform for part in inputs)))
    if not any(np.isfinite(part.level) for part in kept):
        raise ValueError(
            f"Every waveform is flat on {inputs[0].channel!r}. Choose another channel."
        )
    if flat := sorted({part.level for part in inputs if part not in kept}):
        listed = ", ".join(f"{level:g}" for level in flat)
        cause = f"Waveforms at {listed} dB are flat, and are left out."
        warnings.warn(RecordingWarning(cause, "Check those recordings."), stacklevel=2)
    return kept
