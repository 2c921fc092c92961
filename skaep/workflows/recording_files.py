"""From the paths of one session's recordings and event files to responses."""

from __future__ import annotations

from typing import Any

from .deconvolution import deconvolve
from .notices import about_the_result, noted_warnings
from .responses import Responses, with_origin
from .runs import FileOptions, Paths, pair_files


def deconvolve_files(
    recordings: Paths, event_files: Paths = (), **options: Any
) -> Responses:
    """Open the runs, with an event file each or none, and deconvolve.

    ``options`` are the fields of `FileOptions` and the keywords of `deconvolve`.
    """
    runs = pair_files(recordings, event_files).values()
    reading, keywords = FileOptions.split(options)
    stim_channel = keywords.get("stim_channel")
    with noted_warnings() as notices:
        opened = [run.open(reading, stim_channel) for run in runs]
    raws, events = zip(*opened, strict=True)
    return with_origin(
        deconvolve(raws, events if any(events) else None, **keywords),
        [run.recording for run in runs],
        [path for run in runs if (path := run.event_file(stim_channel))],
        about_the_result(notices),
    )
