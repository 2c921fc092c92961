"""Telling exports, sweeps and continuous recordings apart."""

import re
from collections.abc import Sequence
from pathlib import Path

from ...io.vendors.averages import export_system

SWEEPS, CONTINUOUS = "sweeps", "continuous"
_RECORDINGS = (".fif", ".fif.gz", ".bdf", ".edf", ".vhdr", ".set", ".xdf")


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
