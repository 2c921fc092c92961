"""Telling the files of averages apart, and reading any of them."""

from __future__ import annotations

import os
import re
from pathlib import Path

from ..text.tables import find_header, simplify
from ..text.text_files import first_lines
from ..vendors.averages import Average
from ..vendors.epl import read_epl
from ..vendors.ihs import read_ihs
from ..vendors.tdt import is_biosig_text, read_all_tdt
from .plain_tables import holds_samples, is_averages_header, read_plain_averages

PLAIN = "plain"
READABLE = (
    "TDT, EPL or IHS file, nor a table with a column named like '40 dB' or a row with "
    "a 'Level' for each waveform"
)
_LARGEST_EXPORT = 200e6  # bytes; a larger text is a continuous recording
_AS_TABLE = "Export its waveforms as CSV, with a column for each level."
# What is often kept with level series, and what to do with it.
_UNREADABLE = {
    (".awf",): "a TDT BioSig worksheet. Give the .arf file, or export it as CSV.",
    (".sig", ".acf"): "a TDT file of settings. Give the .arf file.",
    (".xls", ".ods", ".numbers"): "a spreadsheet in another format. Save it as xlsx.",
    (".anx",): f"an ANECS recording. {_AS_TABLE}",
    (".xml",): f"XML, as from an Interacoustics Eclipse. {_AS_TABLE}",
    (".mat",): f"a MATLAB file, which has no fixed layout. {_AS_TABLE}",
    (".h5", ".hdf5", ".npy", ".npz", ".pkl"): f"a file of arrays. {_AS_TABLE}",
    (".zip", ".7z", ".rar", ".tar"): "an archive. Unpack it, and give the folder.",
    (".pdf", ".png", ".jpg", ".jpeg", ".docx"): f"a picture or document. {_AS_TABLE}",
}


def read_averages(
    path: str | os.PathLike[str],
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    level_column: str | None = None,
    unattenuated_level: float | None = None,
) -> list[Average]:
    r"""Read every waveform in a file of averages, whichever system saved it.

    Parameters
    ----------
    path : path-like
        What `read_tdt`, `read_epl` or `read_ihs` reads. Or a table in CSV, text or
        xlsx that has a column for each level, named like ``40 dB`` or ``8kHz40dB``,
        or a row for each, with a column ``Level`` and numbered columns of samples.
    sfreq : float, optional
        The sampling rate in hertz, for a table that has no times.
    unit : {"V", "mV", "uV", "nV"}, optional
        The unit, for a table that states none.
    level_column : str, optional
        For a TDT file, as in `read_tdt`.
    unattenuated_level : float, optional
        Likewise.

    Returns
    -------
    averages : list of Average
        One `mne.Evoked` for each waveform, in the file's order and in volts.

    Examples
    --------
    >>> import pathlib, tempfile, skaep
    >>> rows = ["Time (ms),40 dB,80 dB", "0,0.1,0.3", "0.05,0.2,0.9", "0.1,0.1,0.4"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "click.csv")
    ...     _ = path.write_text("\n".join(rows))
    ...     soft, loud = skaep.io.read_averages(path, unit="uV")
    >>> loud.level, loud.info["sfreq"]
    (80.0, 20000.0)
    """
    path = Path(path).expanduser()
    path.stat()
    system = export_system(path)
    if system == "TDT":
        return read_all_tdt(path, level_column, unattenuated_level)
    if system == PLAIN:
        return read_plain_averages(path, sfreq, unit)
    if system is None:
        raise ValueError(f"{path} is {unreadable_kind(path) or f'no {READABLE}.'}")
    return read_ihs(path) if system == "IHS" else read_epl(path)


def export_system(path: Path) -> str | None:
    """Return "IHS", "EPL", "TDT" or `PLAIN` by a file's contents, or else None."""
    if path.suffix.lower() == ".arf":
        return "TDT"
    if not path.is_file() or path.stat().st_size > _LARGEST_EXPORT:
        return None
    for lines in first_lines(path):
        text = simplify(" ".join(line[:5000] for line in lines))
        if "data_pnt" in text and "smp_period" in text:
            return "IHS"
        if ("samp_per" in text and "no_samps" in text) or is_biosig_text(lines):
            return "TDT"
        if any(re.match(r"(?i)\W*(:LEVELS:|\[\w+ ABR\])", line) for line in lines):
            return "EPL"
        if _has_plain_header(path, lines):
            return PLAIN
    return None


def _has_plain_header(path: Path, lines: list[str]) -> bool:
    try:
        found = find_header(path, lines, is_averages_header)
    except ValueError:  # a text that is no table at all
        return False
    if found is None:
        return False
    # Notes and summaries can name levels too, but words follow those.
    below = [line for line in lines[found[0] :] if line.strip()]
    rows = [re.findall(r"[^\s,;|\"]+", line) for line in below[:3]]
    return any(holds_samples(found[1], row) for row in rows)


def unreadable_kind(path: Path) -> str | None:
    """Say what a file is that skaep knows but cannot read, and what to do."""
    if path.name.lower().endswith("analyzed.txt"):
        return "EPL's list of peaks, which has no waveforms. Give the file it is from."
    suffix = path.suffix.lower()
    return next((what for ends, what in _UNREADABLE.items() if suffix in ends), None)
