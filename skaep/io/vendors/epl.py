"""Level series from the Eaton-Peabody Laboratories' Cochlear Function Test Suite."""

import math
import os
import re
from pathlib import Path

from ...core.checks import check_number
from ..text.tables import read_body
from ..text.text_files import read_lines
from .averages import Average, ear_named, header_number, tone_frequency


class _WholeResponse(float):
    """The default ``tmax``, which shows as 8.5 ms but keeps any whole response."""


_USUAL_WINDOW = _WholeResponse(0.0085)


def read_epl(
    path: str | os.PathLike[str], *, tmax: float | None = _USUAL_WINDOW
) -> list[Average]:
    r"""Read an ABR or CAP level series in the EPL CFTS format.

    The first half of the file's rows is the response. The second half does not
    continue it: it is the difference between the responses to the two polarities.

    Parameters
    ----------
    path : path-like
        The file, usually named like ``ABR-52-3``.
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
        ``-inf``.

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
    start = next((i for i, s in enumerate(lines, 1) if s.strip().upper() == ":DATA"), 0)
    header = _parse_header(lines[:start])
    if not header.get("LEVELS"):
        raise ValueError(
            f"{path} is not an EPL CFTS level series: it lacks the ':LEVELS:' or the "
            "':DATA' line."
        )
    levels = [_level(path, text) for text in _listed(header["LEVELS"])]
    sfreq = 1e6 / header_number(path, header, "SAMPLE (µsec)", positive=True)
    counts = _sweep_counts(path, header, len(levels))
    table = read_body(path, lines, " ", [f"{level:g} dB" for level in levels], start)
    if not len(table.cells):
        raise ValueError(f"{path} has no samples after its ':DATA' line.")
    n_lags = _count_kept(len(table.cells), tmax, sfreq)
    return [
        Average(
            1e-6 * table.numbers(column, complete=True)[:n_lags],
            sfreq,
            0.0,
            level,
            nave,
            header,
            frequency=tone_frequency(header.get("SW FREQ"), 1e3),
            ear=ear_named(header.get("SW EAR")),
        )
        for column, (level, nave) in enumerate(zip(levels, counts, strict=True))
    ]


def _count_kept(n_rows: int, tmax: float | None, sfreq: float) -> int:
    if tmax is None:
        return n_rows
    n_response = math.ceil(n_rows / 2)
    if isinstance(tmax, _WholeResponse):
        return n_response
    return min(n_response, math.ceil(round(tmax * sfreq, 6)))


def _listed(field: str) -> list[str]:
    return [item.strip() for item in field.strip("; ").split(";")]


def _level(path: Path, text: str) -> float:
    if re.fullmatch(r"[-−]inf(inity)?", text, re.IGNORECASE):
        return -math.inf
    return header_number(path, {"LEVELS": text}, "LEVELS")


def _sweep_counts(path: Path, header: dict[str, str], n_levels: int) -> list[int]:
    """Return each level's own count, or else the one that was set for all."""
    if not header.get("AVGS"):
        planned = header_number(path, header, "# AVERAGES", positive=True)
        return [round(planned)] * n_levels
    counts = _listed(header["AVGS"])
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
