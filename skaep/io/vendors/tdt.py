"""CSV exports of Tucker-Davis Technologies' BioSigRZ."""

import os
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.checks import check_number
from ...core.exceptions import RecordingWarning
from ...core.types import FloatArray
from ...core.wording import quoted, setting
from ..text.tables import VOLTS_PER_UNIT, Table, find_table, is_number, simplify
from ..text.text_files import read_lines
from .averages import Average, ear_named

# Each laboratory names its own stimulus variables. These match simplified names.
_LEVEL = r"(level|intensity|spl)(_db\w*)?"
_ATTENUATION = r"\w*atten\w*"
_FREQUENCY = r"freq(uency)?(_k?hz)?"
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
    r"""Read the waveforms of a TDT BioSigRZ CSV export, which has one in each row.

    Parameters
    ----------
    path : path-like
        The exported ``.csv`` file.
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
    table = _read_table(Path(path))
    table = _choose(table, "Sub. ID", "subject", subject)
    table = _choose(table, "Chan", "channel", channel)
    return _averages(table, level_column, unattenuated_level)


def read_all_tdt(
    path: Path, level_column: str | None, unattenuated_level: float | None
) -> list[Average]:
    """Read every row, for a caller that separates the subjects and channels itself."""
    return _averages(_read_table(path), level_column, unattenuated_level)


def _averages(
    table: Table, level_column: str | None, unattenuated_level: float | None
) -> list[Average]:
    (data,) = _columns(table, "|".join(_VOLTS))
    # Without the samples, each of the other columns is much quicker to check.
    fields = replace(table, header=table.header[:data], cells=table.cells[:, :data])
    levels = _levels(fields, level_column, unattenuated_level)
    periods, counts = _positive(fields, "Samp. Per."), _positive(fields, "No. Avgs")
    starts = fields.numbers(fields.require("O.S. Time"), complete=True)
    frequencies = _frequencies(fields)
    waveforms = _waveforms(table, data, _positive(fields, "No. Samps."))
    return [
        Average(
            waveform,
            sfreq=1e6 / periods[row],
            tmin=1e-3 * starts[row],
            level=float(levels[row]),
            nave=round(counts[row]),
            header=_header(fields, row),
            frequency=float(frequencies[row]) if frequencies[row] > 0 else None,
            ear=_ear(fields, row),
        )
        for row, waveform in enumerate(waveforms)
    ]


def _read_table(path: Path) -> Table:
    def is_header(cells: list[str]) -> bool:
        names = [simplify(cell) for cell in cells]
        return "samp_per" in names and sum(name in _VOLTS for name in names) == 1

    table = find_table(path, read_lines(path), is_header)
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
    return table


def _columns(table: Table, pattern: str) -> list[int]:
    names = map(simplify, table.header)
    return [i for i, name in enumerate(names) if re.fullmatch(pattern, name)]


def _choose(table: Table, name: str, keyword: str, wanted: str | int | None) -> Table:
    """Keep the rows of one subject or channel, or warn if there are several."""
    column = table.find(name) if wanted is None else table.require(name)
    if column is None:
        return table
    cells = table.cells[:, column]
    present = list(dict.fromkeys(cells))
    if wanted is None:
        if len(present) > 1:
            warnings.warn(
                RecordingWarning(
                    f"{table.path} mixes the {keyword}s {quoted(present)}.",
                    f"Choose one with {setting(keyword)}.",
                ),
                stacklevel=3,
            )
        return table
    if str(wanted) not in present:
        raise ValueError(
            f"{table.path} has no rows for {setting(keyword, wanted)}; choose from "
            f"{quoted(present)}."
        )
    return table.select(np.flatnonzero(cells == str(wanted)))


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


def _waveforms(table: Table, data: int, lengths: FloatArray) -> list[FloatArray]:
    """Return each row's samples in volts, from the numbered columns after ``data``."""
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
