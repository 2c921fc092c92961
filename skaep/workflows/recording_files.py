"""From the paths of recordings and event files to responses."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np

from ..adapters.labels import Events
from ..io.events import read_events
from ..io.recordings import read_recording
from .deconvolution import deconvolve
from .notices import noted_warnings
from .responses import Responses

Paths: TypeAlias = Sequence[str | os.PathLike[str]]


def deconvolve_files(
    recordings: Paths,
    event_files: Paths = (),
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    marker: str | None = None,
    encoding: str | None = None,
    event_column: str | None = None,
    onset_column: str | None = None,
    onset_unit: str | None = None,
    event_encoding: str | None = None,
    **keywords: Any,
) -> Responses:
    """Open the runs of one session, with an event file each or none, and deconvolve.

    ``sfreq`` to ``encoding`` go to `read_recording`, ``event_column`` to
    ``event_encoding`` go to `read_events`, and ``keywords`` to `deconvolve`.
    """
    if event_files and len(event_files) != len(recordings):
        raise ValueError(
            f"There are {len(recordings)} recordings but {len(event_files)} event "
            "files. Give one for each recording, in the same order."
        )
    _refuse_repeats(recordings)
    table = {
        "column": event_column,
        "onset_column": onset_column,
        "unit": onset_unit,
        "encoding": event_encoding,
    }
    if not event_files and any(table.values()):
        raise ValueError("Options for an event file were given, but no event file.")
    with noted_warnings() as noted:
        raws = [
            read_recording(
                path, sfreq=sfreq, unit=unit, marker=marker, encoding=encoding
            )
            for path in recordings
        ]
        events = [
            _named_events(path, raw, **table)
            for path, raw in zip(event_files, raws, strict=False)
        ]
    responses = deconvolve(raws, events or None, **keywords)
    estimate = responses._estimate
    names = {
        "files": [Path(path).name for path in recordings],
        "event_files": [Path(path).name for path in event_files],
    }
    estimate = replace(
        estimate,
        settings=estimate.settings | {key: v for key, v in names.items() if v},
        warnings=noted + estimate.warnings,
    )
    return Responses(estimate, responses.model, responses.quality)


def _refuse_repeats(recordings: Paths) -> None:
    seen = set()
    for path in recordings:
        if (resolved := Path(path).resolve()) in seen:
            raise ValueError(
                f"{path} is listed twice, which would understate the noise. List each "
                "run once."
            )
        seen.add(resolved)


def _named_events(
    path: str | os.PathLike[str], raw: mne.io.BaseRaw, **table: Any
) -> Events:
    """Label events by name, since one name can get another code in the next file."""
    events, event_id = read_events(
        path, raw.info["sfreq"], first_samp=raw.first_samp, **table
    )
    names = {code: name for name, code in event_id.items()}
    labels = np.array([names[code] for code in events[:, 2].tolist()], str)
    return Events(events[:, 0], labels, named=True)
