"""Text exports of Intelligent Hearing Systems' SmartEP."""

import os
from pathlib import Path

import numpy as np

from ..text.tables import Table, find_table, simplify, split_rows
from ..text.text_files import read_lines
from .averages import (
    Average,
    ear_named,
    frequency_in,
    header_date,
    header_number,
    header_text,
    sound_named,
)

_SHORTEST_PADDING = 8  # fewer zeros in a row could be EEG


def read_ihs(path: str | os.PathLike[str]) -> list[Average]:
    r"""Read the waveforms of an IHS SmartEP text export.

    Each waveform has its own header fields, so rates, time axes, levels and sweep
    counts may differ within a file.

    Parameters
    ----------
    path : path-like
        The exported ``.TXT`` file.

    Returns
    -------
    averages : list of Average
        One `mne.Evoked` for each waveform, in the file's order and in volts,
        with ``level``, ``frequency``, ``ear``, ``nave``, ``header`` and the two
        buffers as ``replicates``. Time zero is at the data point that
        ``Zero Position`` names. Zeros that pad the time before the recording began
        are left out.

    Examples
    --------
    >>> import pathlib, tempfile, skaep
    >>> rows = ["Intensity:,60", "Sweeps:,500", "Smp. Period:,50", "Zero Position:,2"]
    >>> rows += ["Data Pnt:,Average:,Average(uV):", "1,0,0", "2,819,0.005"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "export.txt")
    ...     _ = path.write_text("\n".join(rows))
    ...     (average,) = skaep.io.read_ihs(path)
    >>> average.level, average.nave, average.info["sfreq"]
    (60.0, 500, 20000.0)
    """
    path = Path(path)
    lines = read_lines(path)
    table = find_table(path, lines, lambda cells: "average_uv" in map(simplify, cells))
    if table is None or not len(table.cells):
        raise ValueError(
            f"{path} is not an IHS SmartEP text export: it has no samples under a "
            "'Data Pnt:' row with 'Average(uV):' columns."
        )
    points = table.numbers(0, complete=True)
    for row in np.flatnonzero(np.diff(points) != 1)[:1]:
        table.refuse(row + 1, 0, "does not follow the data point before it")
    names = [simplify(cell) for cell in table.header]
    fields = [
        cells
        for _, cells in split_rows(path, lines[: table.lines[0] - 1], table.separator)
        if cells != table.header
    ]
    # A waveform's fields stand above the first of its columns.
    starts = [i for i, name in enumerate(names) if name == names[1]]
    return [
        _read_waveform(
            table,
            {names[i]: i for i in range(start, stop)},
            {row[0].rstrip(":"): row[start] for row in fields if len(row) > start},
            points[0],
        )
        for start, stop in zip(starts, [*starts[1:], len(names)], strict=True)
    ]


def _read_waveform(
    table: Table, columns: dict[str, int], header: dict[str, str], first_point: float
) -> Average:
    path = table.path
    if "average_uv" not in columns:
        raise ValueError(f"{path} has a waveform with no 'Average(uV):' column.")
    names = [n for n in ("average_uv", "buffer1_uv", "buffer2_uv") if n in columns]
    values = np.array([table.numbers(columns[name], complete=True) for name in names])
    first_lag = first_point - header_number(path, header, "Zero Position")
    # Padding would pass for a baseline, and filters would ring at its end.
    n_padded = min(int(values.any(axis=0).argmax()), int(-first_lag))
    n_padded = n_padded if n_padded >= _SHORTEST_PADDING else 0
    waveform, *buffers = 1e-6 * values[:, n_padded:]
    sfreq = 1e6 / header_number(path, header, "Smp. Period", positive=True)
    average = Average(
        waveform,
        sfreq,
        tmin=(first_lag + n_padded) / sfreq,
        level=header_number(path, header, "Intensity"),
        nave=round(header_number(path, header, "Sweeps", positive=True)),
        header=header,
        replicates=np.array([buffer for buffer in buffers if buffer.any()]),
        frequency=frequency_in(header_text(header, "Stim. Freq.")),
        ear=ear_named(header_text(header, "Ear")),
    )
    average.subject = header_text(header, "Identifier") or None
    average.channel = header_text(header, "Channel") or None
    average.sound = sound_named(header_text(header, "Stimulus") or "")
    average.rate = frequency_in(header_text(header, "Stim. Rate"))
    average.date = header_date(header_text(header, "Date"))
    return average
