"""Every use of MNE's private attributes, each of which has a test.

MNE has no public way to tell which part of which file a Raw holds and how that file
stores it, to scale it unread, or to view loaded data without a copy.
"""

import copy
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from ...core.types import BoolArray, IntArray


class FilePart(NamedTuple):
    """``n_times`` rows of a Raw from ``row`` on, which start at a file's ``sample``."""

    path: Path | None
    row: int
    sample: int
    n_times: int
    sample_bytes: int | None  # in Neuroscan's .cnt files, and None in ANT Neuro's


def file_parts(raw: mne.io.BaseRaw) -> list[FilePart]:
    """Return the parts of a Raw that may have been cropped or concatenated."""
    parts, row = [], 0
    for name, first, last, header in zip(
        raw.filenames, raw._first_samps, raw._last_samps, raw._raw_extras, strict=False
    ):
        path, n_times = Path(name) if name else None, int(last - first + 1)
        parts.append(FilePart(path, row, int(first), n_times, header.get("n_bytes")))
        row += n_times
    return parts


def loaded_samples(raw: mne.io.BaseRaw) -> np.ndarray:
    """Return a preloaded Raw's own ``(n_channels, n_times)`` array, without a copy."""
    return np.asarray(raw._data)


def shallow_copy(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Return a copy that can be given other annotations, and shares all the rest."""
    copied = copy.copy(raw)
    if raw.preload:
        # Some versions of MNE delete a memory map's file along with its Raw.
        copied._data = loaded_samples(raw)
    return copied


def rescale(raw: mne.io.BaseRaw, picks: IntArray, factor: float) -> None:
    """Scale channels that are still on disk, whenever they are read."""
    for pick in picks:
        raw._cals[pick] *= factor
        raw.info["chs"][pick]["cal"] *= factor


def stored_at_lower_rate(raw: mne.io.BaseRaw, picks: IntArray) -> BoolArray:
    """Mark the picked channels that EDF, BDF or GDF stores below the Raw's rate."""
    slower = np.zeros(len(picks), bool)
    if all("max_samp" in header for header in raw._raw_extras):
        for header, in_file in zip(raw._raw_extras, raw._read_picks, strict=True):
            per_record = header["n_samps"][header["sel"][in_file[picks]]]
            slower |= per_record != header["max_samp"]
    return slower


def uncropped(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Return a Raw that reads its EDF, BDF or GDF files from start to end."""
    lengths = np.array([header["nsamples"] for header in raw._raw_extras])
    whole = shallow_copy(raw)
    whole._first_samps, whole._last_samps = 0 * lengths, lengths - 1
    return whole
