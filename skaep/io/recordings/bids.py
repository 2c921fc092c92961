"""The parts of a BIDS folder that an analysis of its EEG needs."""

from __future__ import annotations

import re
from pathlib import Path

import mne

from ...core.exceptions import warn_of_input
from ...core.wording import quoted
from ..text.tables import Table, find_table, read_bids_table, simplify
from ..text.text_files import read_lines

_RECORDING = re.compile(
    r"sub-[^_]+(_[^_-]+-[^_]+)*_(eeg|ieeg|meg)\.(edf|bdf|vhdr|set|fif|mefd|ds|con|sqd)",
    re.IGNORECASE,
)
_MNE_TYPES = {
    "TRIG": "stim",
    **{kind.upper(): kind for kind in ("ecg", "emg", "seeg", "ecog", "dbs")},
}
_OTHER_TYPES = re.compile(
    r"[HV]?EOG|MEG\w+|MISC|OTHER|REF|AUDIO|EYEGAZE|PUPIL|GSR|PPG|RESP|TEMP|SYSCLOCK|PD|"
    r"ADC|DAC|HLU|FITERR|ACCEL|GYRO"
)


def find_recordings(root: Path) -> list[Path]:
    """Return the recordings of a dataset or of one subject, in order of name.

    These are its EEG or, if it has none, its intracranial EEG or else its MEG.
    """
    for kind in ("eeg", "ieeg", "meg"):
        folders = (
            f"{above}{kind}/*" for above in ("sub-*/", "sub-*/ses-*/", "ses-*/", "")
        )
        found = sorted(
            path
            for pattern in (*folders, "sub-*")
            for path in root.glob(pattern)
            if path.stem.lower().endswith(f"_{kind}") and _starts_a_recording(path)
        )
        if found:
            break
    return found


def _starts_a_recording(path: Path) -> bool:
    """Leave out the later parts of a split file, and MEG's files with no person."""
    named = entities(path)
    return (
        is_recording(path)
        and named.get("split", "1").lstrip("0") == "1"
        and named.get("acq") != "crosstalk"
        and named.get("sub") != "emptyroom"
    )


def is_recording(path: Path) -> bool:
    """Tell whether a file is named as BIDS names EEG, intracranial EEG or MEG."""
    return _RECORDING.fullmatch(path.name) is not None


def entities(path: Path) -> dict[str, str]:
    """Return the pairs in a file's name.

    Examples
    --------
    >>> entities(Path("sub-01_task-clicks_eeg.edf"))
    {'sub': '01', 'task': 'clicks'}
    """
    pairs = (part.partition("-") for part in path.name.split("_")[:-1])
    return {key: value for key, _, value in pairs}


def sidecar(recording: Path, kind: str) -> Path | None:
    """Return the nearest table of "events" or "channels" that applies to a file."""
    if not is_recording(recording):
        return None
    own = entities(recording).items()
    for folder in _levels(recording):
        tables = [*folder.glob(f"{kind}.tsv"), *sorted(folder.glob(f"*_{kind}.tsv"))]
        if fitting := [path for path in tables if entities(path).items() <= own]:
            return max(fitting, key=lambda path: len(entities(path)))
    return None


def _levels(recording: Path) -> list[Path]:
    """Return the folders from a recording's own up to any dataset's that it is in."""
    folders = list(recording.absolute().parents[:4])
    names = [folder.name for folder in folders]
    subject = f"sub-{entities(recording).get('sub')}"
    return folders[: names.index(subject) + 2 if subject in names else 1]


def apply_channels(raw: mne.io.BaseRaw, path: Path) -> None:
    """Mark bad channels, and those that are not EEG, which EDF and others cannot."""
    lines = read_lines(path)
    table = read_bids_table(path, lines, ["name", "type"]) or find_table(
        path, lines, lambda row: "name" in map(simplify, row)
    )
    if table is None:
        raise ValueError(f"{path} has no column 'name', which BIDS requires.")
    names, kinds, states = (_column(table, key) for key in ("name", "type", "status"))
    kinds = [kind.upper() for kind in kinds]
    read_as = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    if unknown := [name for name in names if name not in read_as]:
        raise ValueError(
            f"{path} lists channels that its recording lacks: {unknown}. Spell them "
            "as the recording does."
        )
    others = {
        name: "eog" if kind.endswith("EOG") else _MNE_TYPES.get(kind, "misc")
        for name, kind in zip(names, kinds, strict=True)
        if read_as[name] == "eeg" and kind not in ("EEG", "N/A", "")
    }
    if odd := [
        name
        for name, kind in zip(names, kinds, strict=True)
        if others.get(name) == "misc" and not _OTHER_TYPES.fullmatch(kind)
    ]:
        warn_of_input(
            f"{path} gives {quoted(odd)} a type that BIDS does not have, so they "
            "are not taken for EEG.",
            "Write EEG or MISC as their type.",
            channels=odd,
        )
    raw.set_channel_types(others, on_unit_change="ignore", verbose="error")
    bads = [name for name, s in zip(names, states, strict=True) if s.lower() == "bad"]
    raw.info["bads"] = list(dict.fromkeys(raw.info["bads"] + bads))


def _column(table: Table, name: str) -> list[str]:
    column = table.find(name)
    return [""] * len(table.cells) if column is None else list(table.cells[:, column])
