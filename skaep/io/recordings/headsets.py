"""The text files of the OpenBCI GUI, and of Mind Monitor for Muse headbands."""

import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from ...core.wording import setting
from ..text.tables import (
    HEAD_ROWS,
    Table,
    clock_seconds,
    find_table,
    is_number,
    read_headerless,
    simplify,
)
from .assembly import place_markers
from .sample_tables import find_sample_table, read_sample_table, time_columns
from .signals import ReadOptions
from .timestamps import Timing, fit_clock, table_timing

_OPENBCI_EEG = re.compile(r"exg[ _]channel", re.IGNORECASE)
_OPENBCI_SIZES = (16, 8, 4)  # Cyton with Daisy, Cyton, Ganglion
_MUSE_EEG = re.compile(r"raw_", re.IGNORECASE)
_MUSE_RATES = (220.0, 256.0, 500.0)  # the first model, later ones, the research preset
_RATE_TOLERANCE = 0.02  # of a headset's clock, as a phone or a dongle stamps it


def is_openbci(lines: list[str]) -> bool:
    """Tell an OpenBCI file by its title."""
    return any(re.match(r'\s*"?%\s*openbci', line, re.I) for line in lines[:10])


def read_openbci(path: Path, lines: list[str], options: ReadOptions) -> mne.io.RawArray:
    """Read the EXG channels, which are in microvolts, at the rate in the title."""
    title = "\n".join(line for line in lines[:HEAD_ROWS] if "%" in line[:2])
    stated = re.search(r"sample rate *= *([1-9]\d*\.?\d*)", title, re.IGNORECASE)
    if any(map(_OPENBCI_EEG.search, lines[:HEAD_ROWS])):
        table = find_table(path, lines, lambda row: any(map(_OPENBCI_EEG.match, row)))
    else:
        table = _unnamed_openbci_table(path, lines, title)
    if table is None or len(table.cells) < 2:
        raise ValueError(f"{path} is an OpenBCI file with no rows of samples.")
    table = _without_zero_row(table)
    sfreq = options.sfreq or (float(stated[1]) if stated else None)
    timing = table_timing(table, time_columns(table, options), sfreq, _RATE_TOLERANCE)
    options = replace(options, unit=options.unit or "uV")
    return read_sample_table(table, options, timing=timing, electrodes=_OPENBCI_EEG)


def _without_zero_row(table: Table) -> Table:
    """Undo the zeros that the GUI may write before the board has sent anything."""
    eeg = [i for i, name in enumerate(table.header) if _OPENBCI_EEG.match(name)]
    zero = np.array([bool(re.fullmatch(r"0(\.0*)?|", cell)) for cell in table.cells[0]])
    if zero.all():  # not even a time, so no sample
        return table.select(np.arange(1, len(table.cells)))
    if zero[eeg].all():  # beside an electrode's offset, zero would be a huge artefact
        table.cells[0, eeg] = table.cells[1, eeg]
    return table


def _unnamed_openbci_table(path: Path, lines: list[str], title: str) -> Table | None:
    """Name the columns that older GUIs left without a header."""
    if (table := read_headerless(path, lines)) is None:
        return find_sample_table(path, lines)
    row = table.cells[len(table.cells) // 2].tolist()
    header = [f"Aux {i}" for i in range(len(row))]
    for i, cell in enumerate(row):
        if ":" in cell:
            header[i] = "Timestamp (Formatted)"
        elif re.fullmatch(r"\d{13}", cell):  # milliseconds since 1970
            header[i] = "Timestamp"
    n_samples = sum(map(is_number, row[1:])) - header.count("Timestamp")
    stated = re.search(r"number of channels *= *(\d+)", title, re.IGNORECASE)
    sizes = [int(stated[1])] if stated else _OPENBCI_SIZES
    n_eeg = next((size for size in sizes if size <= n_samples), n_samples)
    header[: n_eeg + 1] = ["Sample Index", *(f"EXG Channel {i}" for i in range(n_eeg))]
    return replace(table, header=header)


def mind_monitor_table(path: Path, lines: list[str]) -> Table | None:
    """Return the table of a Mind Monitor file, or None for any other."""
    if not any("raw_tp9" in line.lower() for line in lines[:HEAD_ROWS]):
        return None
    table = find_table(
        path, lines, lambda row: {"timestamp", "raw_tp9"} <= set(map(simplify, row))
    )
    return table if table and len(table.cells) else None


def read_mind_monitor(table: Table, options: ReadOptions) -> mne.io.RawArray:
    """Read the RAW columns. Events have rows of their own, between the samples."""
    is_sample = ~table.missing(table.require("RAW_TP9"))
    stamps = table.require("TimeStamp")
    seconds = clock_seconds(table, stamps)
    if seconds is None and table.has_numbers(stamps):
        seconds = table.numbers(stamps)
    clock = None if seconds is None else fit_clock(seconds[is_sample])
    if seconds is None or clock is None:
        raise ValueError(
            f"{table.path} is a Mind Monitor file whose samples have no rising time "
            "stamps. Use the file as the app saved it: a spreadsheet shortens them."
        )
    rate = 1 / clock.period
    nearest = min(_MUSE_RATES, key=lambda usual: abs(usual - rate))
    tolerance = _RATE_TOLERANCE + clock.rate_error
    too_slow = rate < _MUSE_RATES[0] / 2
    if too_slow or not (options.sfreq or abs(rate / nearest - 1) < tolerance):
        raise ValueError(
            f"{table.path} is a Mind Monitor file with {rate:.3g} rows a second, not "
            "one for each of the headband's samples. Record with the app's Recording "
            "Interval set to Constant"
            + ("." if too_slow else f", or give {setting('sfreq')}.")
        )
    elements = table.find("Elements")
    marker = None if options.marker is None else table.find(options.marker)
    if marker is not None and marker == elements:
        options = replace(options, marker=None)
    samples = table.select(np.flatnonzero(is_sample))
    timing = Timing(nearest, clock, rate)
    if options.sfreq:
        timing = table_timing(samples, [stamps], options.sfreq, _RATE_TOLERANCE)
    options = replace(options, unit=options.unit or "uV")
    raw = read_sample_table(samples, options, timing=timing, electrodes=_MUSE_EEG)
    if elements is not None:
        cells = table.cells[:, elements]
        # The headband's own reports of blinks and connections are no stimuli.
        marked = ~table.missing(elements) & ~np.strings.startswith(cells, "/muse/")
        marks = zip(seconds[marked], cells[marked].tolist(), strict=True)
        place_markers(table.path, raw, clock, [*marks])
    return raw
