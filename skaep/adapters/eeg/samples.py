"""The samples of a Raw, read a block at a time, with a progress bar."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias, TypeVar

import mne
import numpy as np
from tqdm.auto import tqdm

from ...core.limits import MAX_VALUES
from ...core.types import FloatArray
from ...core.wording import quoted, setting, worded
from .mne_private import file_parts, loaded_samples, stored_at_lower_rate, uncropped

Read: TypeAlias = Callable[[int, int], FloatArray]

Block = TypeVar("Block")

BLOCK_VALUES = 2**21  # 16 MB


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
            view = loaded_samples(raw)[picks[0] : picks[-1] + 1, start:stop]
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
    slower = stored_at_lower_rate(raw, picks)
    if not slower.any():
        return {}
    whole = uncropped(raw)
    if slower.sum() * whole.n_times > MAX_VALUES:
        names = [raw.ch_names[index] for index in picks[slower]]
        raise ValueError(
            f"The file stores {quoted(names)} at less than its highest rate, "
            f"{raw.info['sfreq']:g} Hz, and they are too long to resample in memory. "
            "Pick fewer channels"
            + worded(
                ", or leave out the faster ones when you open the file, with "
                "mne.io.read_raw(path, exclude=[...]).",
                command=f", with {setting('picks')}.",
            )
        )

    def load(index: int) -> FloatArray:
        pieces = []
        for file, part in zip(file_parts(whole), file_parts(raw), strict=True):
            channel = whole.get_data([index], file.row, file.row + file.n_times)[0]
            pieces.append(channel[part.sample :][: part.n_times])
        return np.concatenate(pieces)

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
