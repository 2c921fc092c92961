"""Knowing a recording and its settings again, so that it is fitted only once."""

from __future__ import annotations

import hashlib
import pickle
import sqlite3
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import mne
import numpy as np
from sklearn.base import BaseEstimator

from ... import __version__
from ...adapters.eeg.samples import blocks
from ...adapters.preparation import Preparation
from ...adapters.presets import CHOSEN
from ...io.files import atomic_path
from ..notices import noted_warnings
from ..runs import OpenRun

Result = TypeVar("Result")

_LONGEST_WAIT = 3600  # seconds for another worker's fit, before making one's own
_COARSEST_CLOCK = 2  # seconds within which a file system may miss a second change


def fingerprint(runs: Sequence[OpenRun], asked: Preparation) -> str:
    """Digest all that decides a result. Headers and markers count as they were read."""
    preset = asked.preset
    options = vars(asked) | {
        "preset": preset and [preset.name, sorted(preset.given & {*CHOSEN})],
        "sounds": [[sound.trigger, file_digest(sound.path)] for sound in asked.sounds],
    }
    described = _plain([__version__, options, [*map(_describe, runs)]])
    return hashlib.sha256(repr(described).encode()).hexdigest()[:20]


def file_digest(path: Path) -> str:
    """Digest a file's contents, which are read once for as long as it is untouched."""
    status = path.stat()
    if time.time() - max(status.st_mtime, status.st_ctime) <= _COARSEST_CLOCK:
        return _digest.__wrapped__(path)
    return _digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def remembered(path: Path, work: Callable[[], Result]) -> Result:
    """Do some work, unless a file has its result and warnings from any other worker."""
    with _one_at_a_time(path.with_suffix(".lock")):
        try:
            result, notices = pickle.loads(path.read_bytes())
        except Exception:  # absent, damaged, or from another version of a library
            notices = None
        if notices is None:
            with noted_warnings() as given:
                result = work()
            with atomic_path(path, overwrite=True) as scratch:
                scratch.write_bytes(pickle.dumps((result, given)))
    for notice in notices or ():
        warnings.warn(notice, stacklevel=2)
    return result  # type: ignore[no-any-return]


@contextmanager
def _one_at_a_time(path: Path) -> Iterator[None]:
    """Hold SQLite's lock, which spans threads and processes. A crash frees it."""
    with closing(sqlite3.connect(path, _LONGEST_WAIT)) as database:
        with suppress(sqlite3.Error):  # without locks, some work is merely done twice
            database.execute("BEGIN EXCLUSIVE")
        yield


@lru_cache(maxsize=4096)
def _digest(path: Path, *status: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _describe(run: OpenRun) -> list[Any]:
    raw, events, spans = run.raw, run.events, run.raw.annotations
    return [
        _contents(run),
        [raw.info[key] for key in ("sfreq", "highpass", "lowpass", "bads", "projs")],
        [raw.first_samp, raw.ch_names, raw.get_channel_types()],
        [channel["cal"] * channel["range"] for channel in raw.info["chs"]],
        [spans.onset, spans.duration, spans.description, spans.ch_names],
        events and [events.samples, events.labels, events.named],
        run.covariates,
    ]


def _contents(run: OpenRun) -> list[Any]:
    """Digest the files or, since a user's Raw may have been changed, its samples."""
    raw: mne.io.BaseRaw = run.raw
    if not run.is_as_read:
        spans = blocks(0, raw.n_times, raw.info["nchan"])
        return [
            _plain(raw.get_data(start=a, stop=b, verbose="error")) for a, b in spans
        ]
    named = dict.fromkeys([*run.files, *(Path(name) for name in raw.filenames if name)])
    files = [file for each in named for file in (each, *sorted(each.rglob("*")))]
    return [file_digest(file) for file in files if file.is_file()]


def _plain(value: Any) -> Any:
    """Return built-ins whose repr is whole, and the same in every process."""
    if isinstance(value, BaseEstimator):
        return [type(value).__name__, _plain(value.get_params(deep=False))]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        numbers = np.ma.filled(value.astype(float, order="C", copy=False), np.nan)
        return [value.shape, hashlib.sha256(numbers.tobytes()).hexdigest()]
    if hasattr(value, "items"):  # in their order, which is that of the responses
        return [[_plain(key), _plain(item)] for key, item in value.items()]
    if hasattr(value, "tolist"):
        value = value.tolist()
    return [*map(_plain, value)] if isinstance(value, list | tuple) else value
