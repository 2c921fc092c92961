"""Exports, sweeps and continuous recordings as labelled responses."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ...adapters.eeg.channels import reference_names
from ...adapters.preparation import FilePath, Preparation
from ...adapters.presets import describe_preset
from ...core.exceptions import RecordingWarning
from ...core.types import IntArray
from ...core.wording import quoted, setting, worded
from ...io.files import naming_failures
from ...io.levels.conditions import Condition, cell_value, event_condition, find_columns
from ...io.levels.formats import PLAIN, READABLE, read_averages
from ...io.vendors.averages import Average, NoLevelSeries
from ..analysis import Analysis
from ..averaging import average_epochs
from ..notices import about, collected_warnings
from ..runs import runs_of
from .files import CONTINUOUS, EVOKEDS, SWEEPS
from .interleaved import fit_in_parts
from .labelling import EventType, Labelled, Labeller

_SHARED = {"picks", "delay", "l_freq", "h_freq", "preset", "progress"}
_AVERAGING = {"samples_per_decade", "noise"}  # the keywords of `average_epochs`
_OF_TDT = {"level_column", "unattenuated_level"}
_OWN = {  # what each kind of file is called, and the keywords that it takes
    "TDT": ("TDT exports", _OF_TDT),
    PLAIN: ("plain tables", {"sfreq", "unit"}),
    EVOKEDS: ("-ave.fif files", {"reference"}),
    SWEEPS: ("sweeps", {"reference", *_AVERAGING}),
}
_MOST_CHANNELS = 4  # as many as an ABR system has; more are a cap, to choose from
_FEWEST_TO_HALVE = 20  # sweeps
_SHORTEST_INTERVAL = 0.002  # seconds; closer events only number the sweeps


def check_options(kinds: Mapping[Path, str], options: Mapping[str, Any]) -> None:
    """Refuse the keywords that none of these kinds of file takes."""
    known = _SHARED.union(*(_OWN[kind][1] for kind in _OWN.keys() & kinds.values()))
    for name in options.keys() - known:
        if CONTINUOUS not in kinds.values() or name in _OF_TDT:
            takers = [kind for kind, names in _OWN.values() if name in names]
            takers += ["continuous recordings"] * (name not in _OF_TDT)
            raise ValueError(
                f"{setting(name)} is for {' and '.join(takers)}, and there are none. "
                "Leave it out."
            )


def read_file(
    labeller: Labeller,
    kind: str,
    events: FilePath | None,
    asked: Preparation,
    options: Mapping[str, Any],
) -> tuple[list[Labelled], Labeller]:
    """Return a file's responses, and its labeller as it is afterwards."""
    if kind == CONTINUOUS:
        found = _deconvolved(labeller, events, asked)
    elif kind == SWEEPS:
        found = _averaged(labeller, asked, options)
    elif kind == EVOKEDS:
        found = _evokeds(labeller, asked)
    else:
        found = _exported(labeller, kind, asked, options)
    return list(found), labeller


def _exported(
    labeller: Labeller, system: str, asked: Preparation, options: Mapping[str, Any]
) -> Iterator[Labelled]:
    path = labeller.path
    keywords = {
        key: options[key] for key in options.keys() & {"sfreq", "unit", *_OF_TDT}
    }
    averages = _of_levels(path, read_averages(path, **keywords))
    channels = [average.channel or "1" for average in averages]
    picks = asked.picks or channels
    if not set(picks) & set(channels):
        raise ValueError(
            f"{path} has no channel {quoted(picks)}; choose from "
            f"{quoted(sorted(set(channels)))}."
        )
    labels = labeller.of_averages(averages, system)
    for average, label, channel in zip(averages, labels, channels, strict=True):
        if channel in picks:
            for part in (average, *average.replicates):
                _prepare(part, asked)
            # From here on the label holds, since a table may have changed it.
            average.frequency = average.ear = None
            halves = [part.data[0] for part in average.replicates]
            date, rate = average.date, average.rate
            yield Labelled(
                average, label, channel, path, system, None, date, rate, halves
            )


def _of_levels(path: Path, averages: list[Average]) -> list[Average]:
    """Leave out the series that vary something other than the sound's level."""
    kept = [average for average in averages if average.varied is None]
    if len(kept) < len(averages):
        what = next(average.varied for average in averages if average.varied)
        cause = f"{path} varies {what}, and not the sound's level."
        remedy = "A threshold needs a series of the sound's own levels."
        if "atten" in what.casefold():
            remedy = (
                f"For a TDT file, give {setting('unattenuated_level')}, the level at 0 "
                "dB of attenuation. In a plain table, write the levels."
            )
        if not kept:
            raise NoLevelSeries(f"{cause} {remedy}")
        count = len(averages) - len(kept)
        cause += f" Those {count} of its waveforms are left out."
        warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
    return kept


def _evokeds(labeller: Labeller, asked: Preparation) -> Iterator[Labelled]:
    path = labeller.path
    with naming_failures(path, "MNE averages"):
        evokeds = mne.read_evokeds(path, verbose="error")
        evokeds = [evoked for evoked in evokeds if evoked.kind == "average"]
        info = evokeds[0].info
    types = [EventType((evoked.comment or "",)) for evoked in evokeds]
    channels = _channels(path, info, asked, labeller)
    labels = labeller.of_events(types, _subject(info))
    for evoked, label in zip(evokeds, labels, strict=True):
        if label is None:
            continue
        if asked.reference:
            evoked.set_eeg_reference(asked.reference, verbose="error")
        _prepare(evoked, asked)
        for channel in channels:
            own = evoked.copy().pick([channel])
            yield Labelled(own, label, channel, path, EVOKEDS, date=_date(info))


def _prepare(data: Any, asked: Preparation) -> None:
    """Filter and shift averages or sweeps in place."""
    low, high = asked.l_freq or None, asked.h_freq or None
    if low or high:
        # A first-order filter is short enough for a sweep of a few milliseconds.
        design = {"order": 1, "ftype": "butter"}
        data.filter(low, high, method="iir", iir_params=design, verbose="error")
    if delay := asked.delay:
        data.shift_time(-round(delay * data.info["sfreq"]) / data.info["sfreq"])


def _averaged(
    labeller: Labeller, asked: Preparation, options: Mapping[str, Any]
) -> Iterator[Labelled]:
    path = labeller.path
    with naming_failures(path, "MNE epochs"):
        epochs = mne.read_epochs(path, verbose="error")
    if asked.reference:
        epochs.set_eeg_reference(asked.reference, verbose="error")
    channels = _channels(path, epochs.info, asked, labeller)
    _prepare(epochs.pick(channels), asked)
    names = {code: name for name, code in epochs.event_id.items()}
    sweeps = [
        EventType((names[code], str(code)), stated)
        for code, stated in zip(
            epochs.events[:, 2], _metadata(path, epochs), strict=True
        )
    ]
    types = list(dict.fromkeys(sweeps))
    epochs.metadata = None  # or it would be copied for each level
    found = labeller.of_events(types, _subject(epochs.info))
    labels = dict(zip(types, found, strict=True))
    rows = defaultdict(list)
    for row, sweep in enumerate(sweeps):
        rows[labels[sweep]].append(row)
    given = {key: options[key] for key in options.keys() & _AVERAGING}
    average: Any = partial(average_epochs, picks=channels, **given)
    date, rate = _date(epochs.info), _rate(epochs.events[:, 0], epochs.info["sfreq"])
    # Both polarities go into one average, in which the stimulus artefact cancels.
    for label in filter(None, rows):
        own = epochs[rows[label]]
        name = f"{label.condition.level:g} dB"
        own.events[:, 2], own.event_id = 1, {name: 1}
        with about(f"{path}, {name}"):
            responses = average(own)
        middle = len(own) // 4 * 2
        parts = [own[:middle], own[middle:]] if len(own) >= _FEWEST_TO_HALVE else []
        with collected_warnings():  # they would repeat those of the whole
            halved = [average(part)[name].data for part in parts]
        for row, channel in enumerate(channels):
            halves = [part[row] for part in halved]
            yield Labelled(
                responses, label, channel, path, SWEEPS, name, date, rate, halves
            )


def _metadata(path: Path, epochs: mne.BaseEpochs) -> list[Condition]:
    """Return what the metadata say of each sweep."""
    stated = [Condition()] * len(epochs)
    if epochs.metadata is None:
        return stated
    header = [str(name) for name in epochs.metadata.columns]
    for field, place in find_columns(header, path).items():
        if not hasattr(Condition, field):
            continue
        cells, values = list(map(str, epochs.metadata.iloc[:, place])), {}
        for cell in set(cells):
            try:
                values[cell] = cell_value(field, cell, header[place])
            except ValueError as error:
                raise ValueError(
                    f"{path}: {cell!r} in the metadata's {header[place]!r} {error}."
                ) from None
        stated = [
            replace(one, **{field: values[cell]})
            for one, cell in zip(stated, cells, strict=True)
        ]
    return stated


def _deconvolved(
    labeller: Labeller, events: FilePath | None, asked: Preparation
) -> Iterator[Labelled]:
    path = labeller.path
    try:
        run = runs_of(path, events)[0].open(asked)
    except ValueError as error:
        if path.suffix.lower() == ".csv":
            hint = worded(
                " A table of levels goes in table=.",
                command=" A table of levels follows --table, and a waves.csv follows "
                "--corrections.",
            )
        else:
            hint = ""
        raise ValueError(
            f"{path.name} is no {READABLE}, nor named like -epo.fif or -ave.fif. As a "
            f"continuous recording: {error}{hint}"
        ) from error
    raw = run.raw
    channels = _channels(path, raw.info, asked, labeller)
    asked = replace(asked, picks=channels)
    by_codes = bool(asked.event_id or asked.stim_channel or asked.trigger_mask)
    by_codes |= any(row.event for row in labeller.table.rows)
    if run.events is None and not by_codes and "stim" in raw.get_channel_types():
        # Triggers would come first, but annotations may say what was played.
        noted = map(str, dict.fromkeys(raw.annotations.description))
        sounds = {x: x for x in noted if event_condition(x)[0].level is not None}
        asked = replace(asked, event_id=sounds if len(sounds) > 1 else None)
    with about(Path(path.name)):
        analysis = Analysis.of([run], asked)
    names, stimulus = list(analysis.windows), analysis.source.stimulus
    found = labeller.of_events([EventType((x,)) for x in names], _subject(raw.info))
    labels = {name: label for name, label in zip(names, found, strict=True) if label}
    date, rate = _date(raw.info), _rate(stimulus.events.rows, raw.info["sfreq"])
    with about(Path(path.name)):
        fitted = fit_in_parts(analysis)
    for name, label in labels.items():
        responses = fitted[name]
        replicates = getattr(responses.quality, "replicates", None)
        for row, channel in enumerate(responses[name].ch_names):
            halves = (
                []
                if replicates is None
                else replicates[:, row, list(responses).index(name)]
            )
            yield Labelled(
                responses,
                label,
                channel,
                path,
                CONTINUOUS,
                name,
                date,
                rate,
                list(halves),
            )
    labeller.notes.append(describe_preset(analysis.settings))


def _date(info: mne.Info) -> datetime | None:
    return info["meas_date"] and info["meas_date"].replace(tzinfo=None)


def _rate(samples: IntArray, sfreq: float) -> float | None:
    """Return the sounds a second, without the pauses between blocks."""
    intervals = np.diff(np.unique(samples)) / sfreq
    if not len(intervals) or np.median(intervals) < _SHORTEST_INTERVAL:
        return None
    return float(f"{1 / intervals[intervals < 5 * np.median(intervals)].mean():.3g}")


def _subject(info: mne.Info) -> str | None:
    about = info["subject_info"] or {}
    known = about.get("his_id"), about.get("id"), about.get("last_name")
    # EDF writes X for what is unknown.
    return next((str(name) for name in known if name and name != "X"), None)


def _channels(
    path: Path, info: mne.Info, asked: Preparation, labeller: Labeller
) -> list[str]:
    """Return the channels that were asked for, or else the vertex, or else all."""
    if picks := asked.picks:
        if missing := [name for name in picks if name not in info.ch_names]:
            raise ValueError(
                f"{path} has no channel {quoted(missing)}; choose from "
                f"{quoted(info.ch_names)}."
            )
        return list(picks)
    names = [info.ch_names[i] for i in mne.pick_types(info, eeg=True)]
    names = [name for name in names if name not in reference_names(asked.reference)]
    vertex = [name for name in names if name.casefold() in ("cz", "vertex")]
    if vertex and len(names) > 1:
        labeller.notes.append(
            f"Channel {vertex[0]!r} is used, as the vertex; {setting('picks')} chooses "
            "others."
        )
        return vertex[:1]
    if not 0 < len(names) <= _MOST_CHANNELS:
        raise ValueError(
            f"{path} has {len(names)} EEG channels, and no Cz. Choose with "
            f"{setting('picks')} from {quoted(names or info.ch_names)}."
        )
    return names
