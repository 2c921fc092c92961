"""The records of Tucker-Davis Technologies' BioSigRZ: ``.arf``, CSV or text."""

import os
import re
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from ...core.checks import check_number
from ...core.exceptions import RecordingWarning
from ...core.types import FloatArray
from ...core.wording import quoted, setting
from ..text.tables import VOLTS_PER_UNIT, Table, find_table, is_number, simplify
from ..text.text_files import read_lines
from .averages import Average, ear_named, header_date, header_text, sound_named
from .biosig import Record, read_arf, read_biosig_text

# Each laboratory names its own stimulus variables. These match simplified names.
_LEVEL = r"(level|intensity|spl)(_db\w*)?"
_ATTENUATION = r"\w*atten\w*"
_FREQUENCY = r"freq(uency)?(_k?hz)?"
_MASKER = r"\w*mask\w*"
_NOTES = r"sub_(ref_\d|memo)"
_VOLTS = {f"data_{unit}": volts for unit, volts in VOLTS_PER_UNIT.items()}


def read_tdt(
    path: str | os.PathLike[str],
    *,
    subject: str | None = None,
    channel: int | None = None,
    level_column: str | None = None,
    unattenuated_level: float | None = None,
) -> list[Average]:
    r"""Read the waveforms of a TDT BioSigRZ ``.arf`` file, or a CSV or text export.

    Parameters
    ----------
    path : path-like
        The file. Each of its records, or rows, is a waveform.
    subject : str, optional
        Read only the rows with this ``Sub. ID``.
    channel : int, optional
        Read only the rows with this ``Chan``.
    level_column : str, optional
        The column of levels, if it is not named like ``Level(dB)``.
    unattenuated_level : float, optional
        For a file that gives attenuations: the level at 0 dB of attenuation. The
        column named like ``PostAtten(dB)``, or ``level_column``, is subtracted from it.

    Returns
    -------
    averages : list of Average
        One `mne.Evoked` for each row, in the file's order, with ``level``,
        ``frequency``, ``nave`` and ``header``. The samples are converted to volts
        from the unit in ``Data(uv)...``, without applying ``Gain``. The first is at
        ``O.S. Time``. ``ear`` comes from a column named ``Ear``, or from a subject
        reference or memo that is just "left" or "right".

    Warns
    -----
    RecordingWarning
        If the rows that are read mix subjects or channels.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skaep.io.vendors.tdt import read_tdt
    >>> names = "No. Avgs,Freq(Hz),Level(dB),Samp. Per.,No. Samps.,O.S. Time"
    >>> rows = [f"{names},Data(uv)...,0,1,2", "512,8000,70,40.96,3,0,,0.1,0.4,0.2"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "mouse.csv")
    ...     _ = path.write_text("\n".join(rows))
    ...     (average,) = read_tdt(path)
    >>> average.level, average.frequency, average.nave
    (70.0, 8000.0, 512)
    """
    groups = _read_groups(Path(path))
    groups = _choose(groups, "Sub. ID", "subject", subject)
    groups = _choose(groups, "Chan", "channel", channel)
    return _all_averages(groups, level_column, unattenuated_level)


def read_all_tdt(
    path: Path, level_column: str | None, unattenuated_level: float | None
) -> list[Average]:
    """Read every row, for a caller that separates the subjects and channels itself."""
    return _all_averages(_read_groups(path), level_column, unattenuated_level)


class _Group(NamedTuple):
    """The fields of some records, and what gives the waveforms of any of those rows."""

    fields: Table
    waveforms: Callable[[Table], list[FloatArray]]


def _read_groups(path: Path) -> list[_Group]:
    if path.suffix.lower() == ".arf":
        records = read_arf(path)
    elif is_biosig_text(lines := read_lines(path)):
        records = read_biosig_text(path, lines)
    else:
        return [_read_csv(path, lines)]
    return [_as_group(path, group) for group in records if group]


def is_biosig_text(lines: list[str]) -> bool:
    """Tell a text export, which has a line for each field, from a CSV one."""
    return any(simplify(line[:80]).startswith("record_number_") for line in lines[:200])


def _as_group(path: Path, records: list[Record]) -> _Group:
    header = list(dict.fromkeys(name for one in records for name in one.fields))
    rows = [[one.fields.get(name, "") for name in header] for one in records]
    volts = {one.start: one.waveform for one in records}
    fields = Table(path, header, np.array(rows, StringDType()), np.array([*volts]), ";")
    return _Group(fields, lambda rows: [volts[start] for start in rows.lines])


def _all_averages(
    groups: list[_Group], level_column: str | None, unattenuated_level: float | None
) -> list[Average]:
    averages = [
        average
        for group in groups
        for average in _averages(group, level_column, unattenuated_level)
    ]
    _note_what_varies(averages)
    return averages


def _averages(
    group: _Group, level_column: str | None, unattenuated_level: float | None
) -> list[Average]:
    fields = group.fields
    levels = _levels(fields, level_column, unattenuated_level)
    periods, counts = _positive(fields, "Samp. Per."), _positive(fields, "No. Avgs")
    starts = fields.numbers(fields.require("O.S. Time"), complete=True)
    frequencies, maskers, averages = _frequencies(fields), _columns(fields, _MASKER), []
    for row, waveform in enumerate(group.waveforms(fields)):
        header = _header(fields, row)
        average = Average(
            waveform,
            sfreq=1e6 / periods[row],
            tmin=1e-3 * starts[row],
            level=float(levels[row]),
            nave=round(counts[row]),
            header=header,
            frequency=float(frequencies[row]) if frequencies[row] > 0 else None,
            ear=_ear(fields, row),
        )
        average.subject = header_text(header, "Sub. ID") or None
        average.channel = header_text(header, "Chan") or None
        average.date = header_date(header_text(header, "Date"))
        # Without a frequency, only the name of the SigGen file tells the sound.
        signal = PureWindowsPath(header_text(header, "SigGen File") or "").name
        if average.frequency is None and "click" not in signal.casefold():
            average.sound = sound_named(signal)
        average.variant = ", ".join(
            f"{fields.header[i]} {fields.cells[row, i]}" for i in maskers
        )
        averages.append(average)
    return averages


def _note_what_varies(averages: list[Average]) -> None:
    """Mark each series whose level stays while a masker or an attenuation changes."""
    series = defaultdict(list)
    for one in averages:
        series[one.subject, one.channel, one.ear, one.frequency, one.sound].append(one)
    for own in series.values():
        if len({one.level for one in own}) > 1:
            continue
        for name in own[0].header:
            values = {one.header.get(name) for one in own}
            if len(values) > 1 and re.fullmatch(
                f"{_MASKER}|{_ATTENUATION}", simplify(name)
            ):
                for one in own:
                    one.varied = repr(name)


def _read_csv(path: Path, lines: list[str]) -> _Group:
    def is_header(cells: list[str]) -> bool:
        names = [simplify(cell) for cell in cells]
        return "samp_per" in names and sum(name in _VOLTS for name in names) == 1

    table = find_table(path, lines, is_header)
    if table is not None:
        # Each export that is appended to a file may bring its own title line.
        alone = (table.cells[:, 1:] == "").all(axis=1)
        numbered = np.array([is_number(cell) for cell in table.cells[:, 0]], bool)
        table = table.select(np.flatnonzero(numbered | ~alone))
    if table is None or not len(table.cells):
        raise ValueError(
            f"{path} is not a BioSigRZ CSV export: it has no waveforms under a row "
            "with 'Samp. Per.' and 'Data(uv)...', which give their rate and unit. "
            "Export the records from BioSigRZ as CSV, and keep every column."
        )
    (data,) = _columns(table, "|".join(_VOLTS))
    # Without the samples, each of the other columns is much quicker to check.
    fields = replace(table, header=table.header[:data], cells=table.cells[:, :data])
    return _Group(fields, partial(_waveforms, table, data))


def _columns(table: Table, pattern: str) -> list[int]:
    names = map(simplify, table.header)
    return [i for i, name in enumerate(names) if re.fullmatch(pattern, name)]


def _choose(
    groups: list[_Group], name: str, keyword: str, wanted: str | int | None
) -> list[_Group]:
    """Keep the rows of one subject or channel, or warn if there are several."""
    first = groups[0].fields
    if wanted is None and first.find(name) is None:
        return groups
    columns = [fields.cells[:, fields.require(name)] for fields, _ in groups]
    present = list(dict.fromkeys(np.concatenate(columns)))
    if wanted is None:
        if len(present) > 1:
            cause = f"{first.path} mixes the {keyword}s {quoted(present)}."
            remedy = f"Choose one with {setting(keyword)}."
            warnings.warn(RecordingWarning(cause, remedy), stacklevel=3)
        return groups
    if str(wanted) not in present:
        raise ValueError(
            f"{first.path} has no rows for {setting(keyword, wanted)}; choose from "
            f"{quoted(present)}."
        )
    return [
        _Group(fields.select(rows), waveforms)
        for (fields, waveforms), cells in zip(groups, columns, strict=True)
        if len(rows := np.flatnonzero(cells == str(wanted)))
    ]


def _positive(fields: Table, name: str) -> FloatArray:
    column = fields.require(name)
    values = fields.numbers(column, complete=True)
    for row in np.flatnonzero(values <= 0)[:1]:
        fields.refuse(row, column, "must be positive; correct it or remove the row")
    return values


def _levels(fields: Table, name: str | None, unattenuated: float | None) -> FloatArray:
    pattern = _LEVEL if unattenuated is None else _ATTENUATION
    columns = _columns(fields, pattern) if name is None else [fields.require(name)]
    # Attenuation rises as the level falls, so it must never pass for one.
    if unattenuated is None and set(columns) & set(_columns(fields, _ATTENUATION)):
        columns = []
    if len(columns) != 1:
        in_db = [fields.header[i] for i in _columns(fields, r"\w*_db\w*")]
        raise ValueError(
            f"{fields.path} has no one column of levels; in decibels it has "
            f"{quoted(in_db) or 'none'}. Name it with {setting('level_column')}. If it "
            f"holds attenuations, give {setting('unattenuated_level')}, the level at "
            "0 dB of attenuation."
        )
    values = fields.numbers(columns[0], complete=True)
    if unattenuated is None:
        return values
    return check_number(setting("unattenuated_level"), unattenuated) - values


def _frequencies(fields: Table) -> FloatArray:
    """Return each row's frequency in hertz, and 0 or NaN where it has none."""
    for column in _columns(fields, _FREQUENCY)[:1]:
        in_khz = simplify(fields.header[column]).endswith("khz")
        return np.round(fields.numbers(column) * (1e3 if in_khz else 1), 6)
    return np.zeros(len(fields.cells))


def _ear(fields: Table, row: int) -> str | None:
    for column in _columns(fields, "ear")[:1]:
        return ear_named(fields.cells[row, column])
    # A single letter in a note is as likely to be a group's name as an ear's.
    notes = [fields.cells[row, i] for i in _columns(fields, _NOTES)]
    ears = {ear_named(note) for note in notes if len(note) > 2} - {None}
    return ears.pop() if len(ears) == 1 else None


def _header(fields: Table, row: int) -> dict[str, str]:
    """Return a row's fields, without the spacers and the unused variables' dots."""
    pairs = zip(fields.header, fields.cells[row], strict=True)
    return {name: cell for name, cell in pairs if simplify(name)}


def _waveforms(table: Table, data: int, fields: Table) -> list[FloatArray]:
    """Return each row's samples in volts, from the numbered columns after ``data``."""
    table = table.select(np.flatnonzero(np.isin(table.lines, fields.lines)))
    lengths = _positive(fields, "No. Samps.")
    numbered = [
        i for i, name in enumerate(table.header) if i > data and is_number(name)
    ]
    cells = table.cells[:, numbered]
    filled = cells != ""
    expected = np.arange(len(numbered)) < lengths[:, None]
    faulty = (filled != expected).any(axis=1) | (filled.sum(axis=1) != lengths)
    for row in np.flatnonzero(faulty)[:1]:
        raise ValueError(
            f"{table.path}, line {table.lines[row]}: 'No. Samps.' is {lengths[row]:g}, "
            f"but {filled[row].sum()} samples follow, or they have a gap. The row was "
            "cut or shifted; export the file again."
        )
    samples = replace(
        table,
        header=[table.header[data]],
        cells=cells[filled][:, None],
        lines=np.repeat(table.lines, filled.sum(axis=1)),
    )
    volts = _VOLTS[simplify(table.header[data])] * samples.numbers(0, complete=True)
    return np.split(volts, np.cumsum(filled.sum(axis=1))[:-1])
