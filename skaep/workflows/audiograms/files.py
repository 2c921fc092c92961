"""Finding a study's files, and the kind of each."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...core.exceptions import RecordingWarning
from ...core.wording import quoted
from ...io.levels.corrections import EDITABLE
from ...io.levels.formats import export_system, unreadable_kind
from ..runs import without_later_parts

SWEEPS = "sweeps"
EVOKEDS = "evokeds"
CONTINUOUS = "continuous"
_RECORDINGS = (".fif", ".fif.gz", ".bdf", ".edf", ".vhdr", ".set", ".xdf")
_FOLDER_FORMATS = (".ds", ".mff")  # a recording that is itself a folder
_NO_RECORDING = r".*[-_](eve|annot|cov|ica|proj|trans|src|bem|sol|fwd|inv)\.fif(\.gz)?"
# In a folder, these may well be averages, so leaving them out needs a word.
_WORTH_A_WORD = (".xls", ".ods", ".anx", ".mat", ".zip")


def sort_files(paths: Sequence[Path], table: Path | None) -> dict[Path, str]:
    """Return each file's kind. A folder stands for the recordings in and below it."""
    found: dict[Path, tuple[Path, str]] = {}
    for path in paths:
        path.stat()
        if path.is_dir() and path.suffix.lower() not in _FOLDER_FORMATS:
            kinds = _in_folder(path, table)
        else:
            kinds = {path: _kind(path)}
            if kinds[path] == CONTINUOUS and (what := unreadable_kind(path)):
                raise ValueError(f"{path} is {what}")
        # A file that is given twice counts once.
        found |= {file.resolve(): (file, kind) for file, kind in kinds.items()}
    if not found:
        raise ValueError("No files were given.")
    return dict(found.values())


def _in_folder(folder: Path, table: Path | None) -> dict[Path, str]:
    kinds, skipped = {}, defaultdict(list)
    for path in _files_below(folder, set()):
        name = path.name.lower()
        if table and path.resolve() == table.resolve():
            continue
        is_recording = name.endswith(_RECORDINGS) and not re.match(_NO_RECORDING, name)
        if (kind := _kind(path)) != CONTINUOUS or is_recording:
            kinds[path] = kind
        elif name.endswith(_WORTH_A_WORD):
            skipped[unreadable_kind(path)].append(path.name)
    for what, names in skipped.items():
        cause = f"In {folder}, {quoted(names, 3)} cannot be read. Each is {what}"
        warnings.warn(RecordingWarning(cause), stacklevel=2)
    if not kinds:
        raise ValueError(
            f"{folder} holds no exports, tables of averages, sweeps or recordings. "
            "Give one of its files, to be told why that cannot be read."
        )
    return {path: kinds[path] for path in without_later_parts(list(kinds))}


def _files_below(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Yield the visible files, apart from those that a spreadsheet has open."""
    if folder.resolve() in seen:  # a link may lead round in a circle
        return
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$", "__MACOSX")) or path.name == "derivatives":
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and not _holds_results(path):
            yield from _files_below(path, seen)


def _holds_results(folder: Path) -> bool:
    return all((folder / name).exists() for name in EDITABLE)


def _kind(path: Path) -> str:
    if match := re.search(r"[-_](epo|ave)\.fif(\.gz)?$", path.name.lower()):
        return SWEEPS if match[1] == "epo" else EVOKEDS
    return export_system(path) or CONTINUOUS
