"""Exports, sweeps and continuous recordings as labelled responses."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ...adapters.events.finding import events_by_run
from ...adapters.preparation import FilePath, Preparation
from ...adapters.presets import describe_preset
from ...core.wording import quoted, setting, worded
from ...io.files import naming_failures
from ...io.levels.conditions import (
    CLICK,
    Condition,
    cell_value,
    event_condition,
    find_columns,
)
from ...io.vendors.averages import (
    export_channel,
    export_rate,
    export_subject,
    export_system,
)
from ...io.vendors.epl import read_epl
from ...io.vendors.ihs import read_ihs
from ...io.vendors.tdt import read_all_tdt
from ..analysis import Analysis
from ..averaging import average_epochs
from ..notices import about
from ..runs import runs_of
from .grouping import EventType, Labelled, Labeller

SWEEPS, CONTINUOUS = "sweeps", "continuous"
_RECORDINGS = (".fif", ".fif.gz", ".bdf", ".edf", ".vhdr", ".set", ".xdf")
_SHARED = {"picks", "delay", "l_freq", "h_freq", "preset", "progress"}
_AVERAGING = {"samples_per_decade", "noise"}  # the keywords of `average_epochs`
_OWN = {
    "TDT": {"level_column", "unattenuated_level"},
    SWEEPS: {"reference", *_AVERAGING},
}
_MOST_CHANNELS = 4  # as many as an ABR system has; more are a cap, to choose from


def sort_files(paths: Sequence[Path]) -> dict[Path, str]:
    """Return each file's kind. A plain folder stands for the recordings in it."""
    found: dict[Path, tuple[Path, str]] = {}
    for path in paths:
        path.stat()
        is_folder = path.is_dir() and path.suffix.lower() not in (".ds", ".mff")
        kinds = _in_folder(path) if is_folder else {path: _kind(path)}
        # A file that is given twice counts once.
        found |= {file.resolve(): (file, kind) for file, kind in kinds.items()}
    if not found:
        raise ValueError("No files were given.")
    return dict(found.values())


def _in_folder(folder: Path) -> dict[Path, str]:
    visible = [path for path in sorted(folder.iterdir()) if path.name[0] != "."]
    kinds = {
        path: kind
        for path in visible
        if (kind := _kind(path)) != CONTINUOUS
        or path.name.lower().endswith(_RECORDINGS)
    }
    if not kinds:
        raise ValueError(
            f"{folder} holds no exports, sweeps or recordings. Give the files, or the "
            "folders that they are in."
        )
    return kinds


def _kind(path: Path) -> str:
    if re.search(r"[-_]epo\.fif(\.gz)?$", path.name, re.IGNORECASE):
        return SWEEPS
    return export_system(path) or CONTINUOUS


def read_files(
    kinds: Mapping[Path, str],
    labeller: Labeller,
    asked: Preparation,
    options: Mapping[str, Any],
) -> list[Labelled]:
    """Return the responses in all the files. ``options`` are the keywords given."""
    known = _SHARED.union(*(_OWN.get(kind, ()) for kind in kinds.values()))
    recordings = [path for path, kind in kinds.items() if kind == CONTINUOUS]
    for name in options.keys() - known:
        if not recordings or name in _OWN["TDT"]:
            kind = "TDT exports" if name in _OWN["TDT"] else "continuous recordings"
            kind = f"sweeps and {kind}" if name in _OWN[SWEEPS] else kind
            raise ValueError(
                f"{setting(name)} is for {kind}, and there are none. Leave it out."
            )
    events = events_by_run(options.get("event_files") or None, len(recordings))
    found: list[Labelled] = []
    for path, kind in kinds.items():
        if kind == CONTINUOUS:
            found += _deconvolved(path, events[recordings.index(path)], labeller, asked)
        elif kind == SWEEPS:
            found += _averaged(path, labeller, asked, options)
        else:
            found += _exported(path, kind, labeller, asked, options)
    labeller.check_table_used(list(kinds))
    return found


def _exported(
    path: Path,
    system: str,
    labeller: Labeller,
    asked: Preparation,
    options: Mapping[str, Any],
) -> Iterator[Labelled]:
    if system == "TDT":
        column, top = options.get("level_column"), options.get("unattenuated_level")
        averages = read_all_tdt(path, column, top)
    else:
        averages = read_ihs(path) if system == "IHS" else read_epl(path)
    given = labeller.table.lookup(path)
    if given.level is not None:
        labeller.check_one_level(path, {average.level for average in averages})
    channels = [export_channel(system, path, average) for average in averages]
    picks = asked.picks or channels
    if not set(picks) & set(channels):
        raise ValueError(
            f"{path} has no channel {quoted(picks)}; choose from "
            f"{quoted(sorted(set(channels)))}."
        )
    for average, channel in zip(averages, channels, strict=True):
        subject = export_subject(system, path, average)
        stated = Condition(average.level, average.frequency, average.ear, subject)
        condition = given.over(labeller.of_file(path, stated))
        condition = condition.over(Condition(frequency=CLICK))
        if channel in picks:
            for part in (average, *average.replicates):
                _prepare(part, asked)
            # From here on the condition holds, since a table may have changed it.
            average.frequency = average.ear = None
            rate = export_rate(average)
            yield Labelled(average, condition, channel, path, system, rate)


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
    path: Path, labeller: Labeller, asked: Preparation, options: Mapping[str, Any]
) -> Iterator[Labelled]:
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
    found = labeller.of_events(path, types, _subject(epochs.info))
    labels = dict(zip(types, found, strict=True))
    rows = defaultdict(list)
    for row, sweep in enumerate(sweeps):
        rows[labels[sweep]].append(row)
    given = {key: options[key] for key in options.keys() & _AVERAGING}
    # Both polarities go into one average, in which the stimulus artefact cancels.
    for label in filter(None, rows):
        own = epochs[rows[label]]
        name = f"{label[0].level:g} dB"
        own.events[:, 2], own.event_id = 1, {name: 1}
        with about(f"{path}, {name}"):
            responses = average_epochs(own, picks=channels, **given)
        for channel in channels:
            yield Labelled(responses, label[0], channel, path, SWEEPS, label[1], name)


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
    path: Path, events: FilePath | None, labeller: Labeller, asked: Preparation
) -> Iterator[Labelled]:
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
            f"{path.name} is no IHS, EPL or TDT export, nor named like -epo.fif. As a "
            f"continuous recording: {error}{hint}"
        ) from error
    raw = run.raw
    channels = _channels(path, raw.info, asked, labeller)
    asked = replace(asked, picks=channels)
    by_codes = bool(asked.event_id or asked.stim_channel or asked.trigger_mask)
    by_codes |= any(row.event for row in labeller.table.rows)
    if run.events is None and not by_codes and "stim" in raw.get_channel_types():
        # Triggers would come first, but annotations may say what was played.
        names = map(str, dict.fromkeys(raw.annotations.description))
        sounds = {x: x for x in names if event_condition(x)[0].level is not None}
        asked = replace(asked, event_id=sounds if len(sounds) > 1 else None)
    with about(Path(path.name)):
        responses = Analysis.of([run], asked).fit()
    labeller.notes.append(describe_preset(responses.settings))
    types = [EventType((name,)) for name in responses]
    labels = labeller.of_events(path, types, _subject(raw.info))
    for name, label in zip(responses, labels, strict=True):
        if label is not None:
            condition, variant = label
            for one in channels:
                yield Labelled(
                    responses, condition, one, path, CONTINUOUS, variant, name
                )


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
    names = [name for name in names if name not in np.ravel(asked.reference or [])]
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
