"""The recordings that a folder holds, whether or not it follows BIDS."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from pathlib import Path

from . import bids
from .reading import main_file

_FOLDER_FORMATS = (".ds", ".mff", ".mefd")  # a recording that is itself a folder
# Only a recording's main file, and no ending that other data have too, such as .mat.
_RECORDINGS = (
    *_FOLDER_FORMATS,
    *(".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".eeg", ".set", ".fif", ".fif.gz"),
    *(".cnt", ".cdt", ".raw", ".nedf", ".nxe", ".lay", ".con", ".sqd"),
    *(".xdf", ".xdfz", ".xdf.gz"),
)
_TABLES = (".csv", ".tsv", ".txt")
# What is kept beside recordings with the same endings: MNE's results, and BIDS's or a
# laboratory's lists.
_NO_RECORDING = re.compile(
    r".*[-_](ave|epo|eve|annot|cov|ica|proj|trans|src|bem|sol|fwd|inv)\.fif(\.gz)?"
    r"|(.*[-_. ])?(eve|events?|annot|channels|electrodes|scans|participants|labels"
    r"|readme)\.(csv|tsv|txt)"
)


def recordings_in(path: Path, besides: Collection[Path] = ()) -> list[Path]:
    """Return a folder's recordings in order of name, or a recording's own path.

    A folder that is not BIDS yields the recordings in it or, if there are none, those
    in the folders below. Tables of samples count only where there is no other format,
    since notes and event files look the same. ``besides`` are known to be none.
    """
    if not path.is_dir() or path.suffix.lower() in _FOLDER_FORMATS:
        return [path]
    found = bids.find_recordings(path)
    is_dataset = any(file.parent.name in ("eeg", "ieeg", "meg") for file in found)
    if is_dataset:
        return found
    excluded = {file.resolve() for file in besides}
    if found:  # BIDS names on some of a plain folder's files
        others = _matching(path, _RECORDINGS, excluded, below=False)
        return sorted([*found, *(f for f in others if not bids.is_recording(f))])
    for endings in (_RECORDINGS, _TABLES):
        for below in (False, True):
            if found := sorted(_matching(path, endings, excluded, below=below)):
                return found
    raise ValueError(
        f"{path} is a folder with no BIDS recording such as "
        "sub-01/eeg/sub-01_task-x_eeg.edf, and no other such as a.bdf, a.vhdr or "
        "a_raw.fif. Give the files themselves."
    )


def _matching(
    folder: Path, endings: tuple[str, ...], excluded: set[Path], *, below: bool
) -> Iterator[Path]:
    for path in folder.iterdir():
        name = path.name.lower()
        if name.startswith(".") or name == "derivatives":
            continue
        if path.is_dir() and not name.endswith(_FOLDER_FORMATS):
            if below and not path.is_symlink():  # a link may lead round in a circle
                yield from _matching(path, endings, excluded, below=True)
        elif (
            name.endswith(endings)
            and not _NO_RECORDING.fullmatch(name)
            and main_file(path) == path
            and path.resolve() not in excluded
        ):
            yield path
