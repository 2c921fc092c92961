"""Recordings in MNE's formats, in XDF, or as tables of samples."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from ...adapters.eeg.mne_private import rescale
from ...core.checks import check_number
from ...core.exceptions import warn_of_input
from ...core.wording import setting, worded
from ..files import naming_failures, refuse_table_options
from ..text.tables import HEAD_ROWS
from ..text.text_files import read_lines
from .assembly import mark_joins
from .headsets import is_openbci, mind_monitor_table, read_mind_monitor, read_openbci
from .sample_tables import find_sample_table, read_sample_table
from .signals import ReadOptions
from .xdf import read_xdf

_NUMBERED = re.compile(r"(.+)-\d+(\.fif(?:\.gz)?)")
_BIDS_SPLIT = re.compile(r"(.*_split-)(\d+)(_.+\.fif)")
_COARSEST_STEP = 1e-5  # volts; every EEG amplifier's converter has finer ones


def read_recording(
    path: str | os.PathLike[str],
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    marker: str | None = None,
    encoding: str | None = None,
    channels: str | Sequence[str] | None = None,
    stream: str | None = None,
) -> mne.io.BaseRaw:
    r"""Open a recording: any format of `mne.io.read_raw`, EGI, XDF or a table.

    MNE's formats are not preloaded. A table (``.csv``, ``.tsv``, ``.txt``) has a
    header row, a column for each channel and a row for each sample, or comes from the
    OpenBCI GUI or Mind Monitor. The keywords are for tables and XDF only.

    Parameters
    ----------
    path : path-like
        The file.
    sfreq : float, optional
        The sampling rate in hertz. By default it comes from a ``time`` or
        ``timestamps`` column, if that leaves no doubt.
    unit : {"V", "mV", "uV", "nV"}, optional
        The unit of the samples. By default it comes from headers such as
        ``Cz (uV)``, or from the size of the numbers if only one unit fits EEG.
    marker : str, optional
        The column of events. By default the one named ``marker``, ``trigger`` or
        the like. Numbers become a stimulus channel, and words become annotations.
        For XDF, one stream of markers or a channel; by default all of them.
    encoding : str, optional
        The code page of a file that is neither Unicode nor Windows-1252.
    channels : str or list of str, optional
        The columns that are EEG. Other electrodes then become ``misc``. By default,
        those named like electrodes or numbered. A column whose name tells nothing is
        judged by its numbers, with a warning that lists what was taken and left.
    stream : str, optional
        The name of the EEG stream, in an XDF file that has several. Streams that
        share a name are also known as ``"<name>#1"``, ``"<name>#2"`` and so on.

    Returns
    -------
    raw : mne.io.Raw
        The recording, in volts.

    Examples
    --------
    >>> import pathlib, tempfile, skaep
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "run.csv")
    ...     _ = path.write_text("time,Cz (uV),marker\n0,3,0\n0.002,5,1\n0.004,4,0\n")
    ...     raw = skaep.io.read_recording(path)
    >>> raw.info["sfreq"], raw.ch_names, raw.get_channel_types()
    (500.0, ['Cz', 'marker'], ['eeg', 'stim'])
    """
    if sfreq is not None:
        sfreq = check_number("sfreq", sfreq, above=0)
    named = () if channels is None else tuple(np.ravel(channels).tolist())
    if channels is not None and not (named and all(isinstance(n, str) for n in named)):
        raise ValueError(f"channels must be names of columns, got {channels!r}.")
    options = ReadOptions(sfreq, unit, marker, encoding, stream, named)
    return open_recording(Path(path).expanduser(), options)


def open_recording(path: Path, options: ReadOptions) -> mne.io.BaseRaw:
    """Do as `read_recording`."""
    if options.sfreq is not None:
        check_number("sfreq", options.sfreq, above=0)
    if path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz")):
        refuse_table_options(path, encoding=options.encoding)
        return read_xdf(path, options)
    if options.stream is not None:
        raise ValueError(
            f"{setting('stream', options.stream)} is for XDF only, and {path} has no "
            "streams; leave it out."
        )
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        lines = read_lines(path, options.encoding)
        if not lines[0].startswith("BOXY"):  # the one .txt format that MNE reads
            return _read_text(path, lines, options)
    refuse_table_options(
        path,
        sfreq=options.sfreq,
        unit=options.unit,
        marker=options.marker,
        encoding=options.encoding,
        channels=list(options.channels) or None,
    )
    return _read_with_mne(main_file(path))


def _read_text(path: Path, lines: list[str], options: ReadOptions) -> mne.io.BaseRaw:
    if any(line.lower().startswith("data pnt:") for line in lines[:HEAD_ROWS]):
        raise ValueError(
            f"{path} holds averages from IHS SmartEP, not a continuous recording. "
            f"Open it with {worded('skaep.read_ihs', command='skaep audiogram')}."
        )
    if is_openbci(lines):
        return read_openbci(path, lines, options)
    if table := mind_monitor_table(path, lines):
        return read_mind_monitor(table, options)
    return read_sample_table(find_sample_table(path, lines), options)


def _read_with_mne(path: Path) -> mne.io.BaseRaw:
    with naming_failures(path, "a recording"):
        if path.suffix.lower() == ".raw":
            raw = _read_egi(path)
        else:
            raw = mne.io.read_raw(path, preload=False)
        # A file that was cut short opens, and would fail only in mid-analysis.
        raw.get_data(start=raw.n_times - 1)
    if first := first_part(path):
        warn_of_input(
            f"{path} is a later part of the recording in {first.name}, and lacks its "
            "beginning.",
            f"Open {first.name} alone, which brings all the parts with it.",
        )
    return raw


def _read_egi(path: Path) -> mne.io.BaseRaw:
    """Read Net Station's simple binary format.

    Its event "epoc" marks where the recording resumed, and "tim0" the zero of such an
    epoch. Neither is a stimulus.
    """
    raw = mne.io.read_raw_egi(path, preload=False)
    # The header's range is in microvolts, which MNE takes for volts.
    if raw.info["chs"][0]["cal"] > _COARSEST_STEP:
        rescale(raw, mne.pick_types(raw.info, eeg=True), 1e-6)
    if "epoc" not in raw.ch_names:
        return raw
    starts = np.flatnonzero(raw.get_data("epoc")[0])
    marks = [name for name in ("epoc", "tim0") if name in raw.ch_names]
    raw.annotations.delete(
        [i for i, a in enumerate(raw.annotations) if a["description"] in marks]
    )
    mark_joins(raw, starts[starts > 0])
    return raw.drop_channels(marks)


def main_file(path: Path) -> Path:
    """Return the header for BrainVision's data or markers, and else the path itself."""
    if path.suffix.lower() in (".eeg", ".vmrk") and path.exists():
        header = path.with_suffix(".vhdr")
        return header if header.exists() else path
    return path


def first_part(path: Path) -> Path | None:
    """Return the file with which MNE opens this one, if this is a later part."""
    if split := _BIDS_SPLIT.fullmatch(path.name):
        first = path.with_name(f"{split[1]}{1:0{len(split[2])}}{split[3]}")
    elif numbered := _NUMBERED.fullmatch(path.name):
        first = path.with_name(numbered[1] + numbered[2])
    else:
        return None
    if first == path or not first.is_file():
        return None
    # The names alone prove nothing: a-1.fif may be another person's recording.
    try:
        parts = mne.io.read_raw_fif(
            first, allow_maxshield="yes", on_split_missing="ignore", verbose="error"
        ).filenames
    except Exception:  # whoever opens that file is told what is wrong with it
        return None
    later = {os.path.realpath(part) for part in parts[1:]}
    return first if os.path.realpath(path) in later else None
