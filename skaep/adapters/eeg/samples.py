"""The samples of a Raw, read a block at a time.

MNE has no public way to tell which part of which file a Raw holds, or to view loaded
data without a copy. This module alone uses its private attributes.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

import mne
import numpy as np
from tqdm.auto import tqdm

from ...core.limits import MAX_VALUES
from ...core.types import FloatArray
from ...core.wording import quoted

Read: TypeAlias = Callable[[int, int], FloatArray]

Block = TypeVar("Block")

BLOCK_VALUES = 2**21  # 16 MB


class FilePart(NamedTuple):
    """``n_times`` rows of a Raw from ``row`` on, which start at a file's ``sample``.

    ``header`` is what MNE's reader noted about the file.
    """

    path: Path | None
    row: int
    sample: int
    n_times: int
    header: dict[str, Any]


def file_parts(raw: mne.io.BaseRaw) -> list[FilePart]:
    """Return the parts of a Raw that may have been cropped or concatenated."""
    lengths = np.asarray(raw._last_samps) - raw._first_samps + 1
    rows = np.cumsum(lengths) - lengths
    paths = [Path(name) if name else None for name in raw.filenames]
    places = np.c_[rows, raw._first_samps, lengths].tolist()
    return [
        FilePart(path, row, sample, length, header)
        for path, (row, sample, length), header in zip(
            paths, places, raw._raw_extras, strict=False
        )
    ]


def sharing_samples(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Return a copy that can be given other annotations, and shares all the rest."""
    twin = copy.copy(raw)
    if raw.preload:
        # Some versions of MNE delete a memory map's file along with its Raw.
        twin._data = np.asarray(raw._data)
    return twin


class ChannelReader:
    """Reads some channels of a Raw, a block at a time. A block must not be changed."""

    def __init__(self, raw: mne.io.BaseRaw, names: list[str]) -> None:
        self._raw = raw
        self._picks = np.array([raw.ch_names.index(name) for name in names])
        self._slower = {} if raw.preload else _slower_channels(raw, self._picks)

    def __call__(self, start: int, stop: int) -> FloatArray:
        """Return ``(n_channels, stop - start)`` samples."""
        raw, picks = self._raw, self._picks
        if raw.preload and (np.diff(picks) == 1).all():
            view = np.asarray(raw._data)[picks[0] : picks[-1] + 1, start:stop]
            view.flags.writeable = False
            return view if view.dtype == float else view.astype(float)
        if not self._slower:
            return raw.get_data(picks, start, stop)
        block = np.empty((len(picks), stop - start))
        if others := [k for k in range(len(picks)) if k not in self._slower]:
            block[others] = raw.get_data(picks[others], start, stop)
        for k, channel in self._slower.items():
            block[k] = channel[start:stop]
        return block


def _slower_channels(raw: mne.io.BaseRaw, picks: np.ndarray) -> dict[int, FloatArray]:
    """Load the picked channels that EDF, BDF or GDF stores below the Raw's rate.

    MNE resamples these within each read, which is right only for the whole file.
    """
    headers = raw._raw_extras
    if not all("max_samp" in header for header in headers):
        return {}
    slower = np.zeros(len(picks), bool)
    for header, in_file in zip(headers, raw._read_picks, strict=True):
        slower |= header["n_samps"][header["sel"][in_file[picks]]] != header["max_samp"]
    if not slower.any():
        return {}
    lengths = np.array([header["nsamples"] for header in headers])
    if slower.sum() * lengths.sum() > MAX_VALUES:
        names = [raw.ch_names[index] for index in picks[slower]]
        raise ValueError(
            f"The file stores {quoted(names)} at less than its highest rate, "
            f"{raw.info['sfreq']:g} Hz, and they are too long to resample in memory. "
            "Pick fewer channels, or leave out the faster ones when you open the file, "
            "with mne.io.read_raw(path, exclude=[...])."
        )
    uncropped = sharing_samples(raw)
    uncropped._first_samps, uncropped._last_samps = 0 * lengths, lengths - 1
    stops = np.cumsum(lengths)

    def load(index: int) -> FloatArray:
        files = zip(stops - lengths, stops, file_parts(raw), strict=True)
        return np.concatenate(
            [
                uncropped.get_data([index], a, b)[0, part.sample :][: part.n_times]
                for a, b, part in files
            ]
        )

    return {int(k): load(picks[k]) for k in np.flatnonzero(slower)}


def blocks(start: int, stop: int, n_channels: int) -> Iterator[tuple[int, int]]:
    """Cut samples ``start .. stop - 1`` into blocks that are cheap to hold."""
    length = max(BLOCK_VALUES // n_channels, 1)
    for first in range(start, stop, length):
        yield first, min(first + length, stop)


@contextmanager
def tracked(
    read: Callable[[int, int], Block], n_times: int, task: str, progress: bool | None
) -> Iterator[Callable[[int, int], Block]]:
    """Give a ``read(start, stop)`` that moves a progress bar.

    With ``progress=None`` the bar appears after a second, in a terminal or notebook.
    """
    with tqdm(
        total=n_times,
        desc=task,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
        disable=None if progress is None else not progress,
        delay=1.0 if progress is None else 0.0,
        leave=False,
    ) as bar:

        def read_and_report(start: int, stop: int) -> Block:
            block = read(start, stop)
            bar.update(stop - bar.n)  # negative when another pass begins
            return block

        yield read_and_report
