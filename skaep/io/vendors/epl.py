"""Level series from the Eaton-Peabody Laboratories' Cochlear Function Test Suite."""

import math
import os
import re
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from ...core.checks import check_number
from ..text.tables import Table, is_number, read_body, simplify
from ..text.text_files import read_lines
from .averages import (
    Average,
    NoLevelSeries,
    ear_named,
    frequency_in,
    header_date,
    header_number,
    header_text,
    sound_named,
)


class _WholeResponse(float):
    """The default ``tmax``, which shows as 8.5 ms but keeps any whole response."""


_USUAL_WINDOW = _WholeResponse(0.0085)
# As ABR-subject-run, or from CFTS 3 as subject-ABR-run-frequency.
_FILE_NAME = re.compile(r"(?:ABR|CAP|VsEP)-(.+)-\d+|(.+)-(?:ABR|CAP)-\d", re.IGNORECASE)


def read_epl(
    path: str | os.PathLike[str], *, tmax: float | None = _USUAL_WINDOW
) -> list[Average]:
    r"""Read an ABR or CAP level series in the EPL CFTS format.

    The first half of an older file's rows is the response. The second half does not
    continue it: it is the difference between the responses to the two polarities.
    CFTS 3 has that difference in further columns, which are left out.

    Parameters
    ----------
    path : path-like
        The file, usually named like ``ABR-52-3`` or ``m7-ABR-15-8000.tsv``.
    tmax : float or None
        If you give no ``tmax``, you get the whole response, whether it lasts the
        usual 8.5 ms or not. A time in seconds leaves out its samples from then on.
        None keeps every row, the second half too.

    Returns
    -------
    averages : list of Average
        One `mne.Evoked` for each level, in the file's order, unfiltered and
        in volts, with ``level``, ``frequency``, ``ear``, ``nave`` and ``header``.
        The first sample is at time zero. A control without sound has the level
        ``-inf``. If the levels are a masker's, ``varied`` says so.

    Examples
    --------
    >>> import pathlib, tempfile, skaep
    >>> rows = [":# AVERAGES: 512\tSAMPLE (usec): 10", ":LEVELS:20;80;", ":DATA"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ABR-1-1")
    ...     _ = path.write_text("\n".join([*rows, "0.1\t0.4", "0.2\t0.9"]))
    ...     averages = skaep.io.read_epl(path)
    >>> [(average.level, average.nave) for average in averages]
    [(20.0, 512), (80.0, 512)]
    """
    path = Path(path)
    if tmax is not None:
        check_number("tmax", tmax, above=0)
    lines = read_lines(path)
    is_version_3 = any(_opens_samples(line, "[DATA]") for line in lines)
    header, table = (_read_version_3 if is_version_3 else _read_older)(path, lines)
    levels = _levels(path, header)
    if not len(table.cells):
        raise ValueError(f"{path} has no samples after its DATA line.")
    if is_version_3:
        rates = "Response.Fs (Hz)", "Response.Sampling rate (Hz)"
        name = next((name for name in rates if header_text(header, name)), rates[0])
        sfreq = header_number(path, header, name, positive=True)
    else:
        sfreq = 1e6 / header_number(path, header, "SAMPLE (µsec)", positive=True)
    n_rows = len(table.cells)
    n_lags = _count_kept(n_rows, n_rows if is_version_3 else None, tmax, sfreq)
    if is_version_3 and not header_text(header, "Avgs", "Response.Averages"):
        counts = [1] * len(levels)
    else:
        counts = _sweep_counts(path, header, len(levels))
    date = header_date(header_text(header, "Date") or "\n".join(lines[:3]))
    averages = []
    for column, (level, nave) in enumerate(zip(levels, counts, strict=True)):
        volts = 1e-6 * table.numbers(column, complete=True)[:n_lags]
        averages.append(Average(volts, sfreq, 0.0, level, nave, header))
        averages[-1].date = date
        _describe(averages[-1], path, header)
    return averages


def _opens_samples(line: str, word: str) -> bool:
    return line.strip(' \t,;"').upper() == word


def _read_older(path: Path, lines: list[str]) -> tuple[dict[str, str], Table]:
    start = next((i for i, s in enumerate(lines, 1) if _opens_samples(s, ":DATA")), 0)
    if not any(re.match(r"\W*:LEVELS", line, re.IGNORECASE) for line in lines[:start]):
        raise ValueError(
            f"{path} is not an EPL CFTS level series: it lacks the ':LEVELS:' or the "
            "':DATA' line."
        )
    header = _parse_header(lines[:start])
    names = [f"{level:g} dB" for level in _levels(path, header)]
    return header, read_body(path, lines, " ", names, start)


def _read_version_3(path: Path, lines: list[str]) -> tuple[dict[str, str], Table]:
    """Return the ``Name=value`` fields, and the column of each level's response."""
    start = next(i for i, line in enumerate(lines) if _opens_samples(line, "[DATA]"))
    pairs = (line.strip().partition("=") for line in lines[:start])
    header = {
        name.strip(): value.strip() for name, is_field, value in pairs if is_field
    }
    row = next((i for i in range(start + 1, len(lines)) if lines[i].strip()), start)
    # The first row of numbers may follow the names with no line end.
    words = re.sub(r"\s+\(", "(", lines[row]).split()
    names = list(takewhile(lambda word: not is_number(word), words))
    body = [""] * row + [" ".join(words[len(names) :]), *lines[row + 1 :]]
    first = int(bool(names) and simplify(names[0]).startswith("time"))
    columns = slice(first, first + len(_levels(path, header)))
    if len(names) < columns.stop:
        raise ValueError(
            f"{path} lists {columns.stop - first} levels, but names {len(names)} "
            "column(s) under [DATA]. It was cut or edited; use the file as saved."
        )
    table = read_body(path, body, " ", names)
    return header, replace(table, header=names[columns], cells=table.cells[:, columns])


def _describe(average: Average, path: Path, header: dict[str, str]) -> None:
    """Give an average what the header and the file's name say of it."""
    shape = header_text(header, "Stimulus.Waveform") or "tone"
    tone = header_text(header, "SW FREQ", "Frequency (kHz)", "Stimulus.Frequency (kHz)")
    played = (tone or "") if re.search("tone|pip|sine", shape, re.IGNORECASE) else shape
    average.frequency = frequency_in(played, 1e3)
    if path.name.upper().startswith("VSEP") or header_text(header, "dB ATT @ 1g/ms"):
        average.sound = "jerk"
    elif not is_number(played) and simplify(played) not in ("", "click", "clicks"):
        average.sound = sound_named(played) or played.casefold()
    average.ear = ear_named(header_text(header, "SW EAR", "Stimulus.Destination"))
    rate = header_text(header, "REP RATE (/sec)", "Stimulus.Rep rate (/sec)")
    average.rate = frequency_in(rate)
    if simplify(header_text(header, "Vary signal level") or "").startswith("false"):
        average.varied = "the level of a masker"
    if named := _FILE_NAME.match(path.name):
        average.subject = named[1] or named[2]
    if re.match(r"CAP|.+-CAP-\d", path.name, re.IGNORECASE):
        average.channel = "CAP"  # an animal's CAP is no repeat of its ABR


def _count_kept(
    n_rows: int, n_response: int | None, tmax: float | None, sfreq: float
) -> int:
    """Count the samples to keep. Unless it is given, the response is half the rows."""
    if tmax is None:
        return n_rows
    n_response = n_response or math.ceil(n_rows / 2)
    if isinstance(tmax, _WholeResponse):
        return n_response
    return min(n_response, math.ceil(round(tmax * sfreq, 6)))


def _listed(field: str) -> list[str]:
    return [item.strip() for item in field.strip("; ").split(";")]


def _levels(path: Path, header: dict[str, str]) -> list[float]:
    if not (field := (header_text(header, "Levels") or "").strip("; ")):
        raise NoLevelSeries(
            f"{path} is an EPL file whose list of levels is empty, as for a single "
            "waveform. To use it, write its level in that line."
        )
    return [
        -math.inf
        if re.fullmatch(r"[-−]inf(inity)?", text, re.IGNORECASE)
        else header_number(path, {"LEVELS": text}, "LEVELS")
        for text in _listed(field)
    ]


def _sweep_counts(path: Path, header: dict[str, str], n_levels: int) -> list[int]:
    """Return each level's own count, or else the one that was set for all."""
    if not (field := header_text(header, "Avgs")):
        name = "Response.Averages"
        name = name if header_text(header, name) else "# AVERAGES"
        return [round(header_number(path, header, name, positive=True))] * n_levels
    counts = _listed(field)
    if len(counts) != n_levels:
        raise ValueError(
            f"{path} has {len(counts)} sweep counts in its ':Avgs:' line, but "
            f"{n_levels} levels. Give one count for each level, or remove that line."
        )
    return [
        round(header_number(path, {"Avgs": text}, "Avgs", positive=True))
        for text in counts
    ]


def _parse_header(lines: list[str]) -> dict[str, str]:
    """Collect the tab-separated ``NAME: value`` fields."""
    cells = (
        " ".join(cell.split()).strip(" :")
        for line in lines
        for cell in line.split("\t")
    )
    fields = (re.fullmatch(r"([^\d:][^:]*):\s*(.*)", cell) for cell in cells)
    # The micro sign does not survive every copy of a file.
    period = re.compile(r"^SAMPLE \([^A-Z]*U?SEC\)$")
    return {period.sub("SAMPLE (µsec)", f[1].upper()): f[2] for f in fields if f}
