"""BioSigRZ's own ``.arf`` files and its text exports, as groups of records.

Each record's fields get the names that they have in a CSV export, so that `tdt` reads
all three forms by the same rules.
"""

import re
import struct
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NoReturn

import numpy as np

from ...core.exceptions import RecordingWarning
from ...core.types import FloatArray
from ..text.tables import is_number, simplify, to_number
from .averages import header_number, header_text

# The file's type, its counts of groups and of records, and each group's place.
_OPENING = struct.Struct("<3h200i")
_GROUP_BYTES = 626
_GROUP_TEXTS = {  # the place and length of each in a group's header
    "Sub. ID": (6, 16),
    "Sub. Ref-1": (22, 16),
    "Sub. Ref-2": (38, 16),
    "Sub. Memo": (54, 50),
    "SigGen File": (120, 100),
}
_N_VARIABLES, _NAMES, _UNITS = 10, (320, 15), (470, 5)
_RECORD = np.dtype(
    {
        "names": "channel n_lags delay duration period sweeps time variables".split(),  # noqa: SIM905
        "formats": ["u1", "<u2", "<f4", "<f4", "<f4", "<i2", "<i8", ("<f4", 10)],
        "offsets": [16, 18, 20, 24, 28, 42, 46, 62],
        "itemsize": 462,  # with ten cursors of 36 bytes
    }
)
_LARGEST_ARF = 600e6  # bytes; the format's 2,000 records of 65,535 samples take less
# Beyond these a number is damage: microseconds, milliseconds, volts and Unix time.
_PERIODS, _LONGEST_DELAY, _LARGEST_SAMPLE, _LATEST = (1, 1e5), 1e4, 1, 2**32

_TEXT_NAMES = {
    "Subject ID": "Sub. ID",
    "Reference #1": "Sub. Ref-1",
    "Reference #2": "Sub. Ref-2",
    "Memo": "Sub. Memo",
    "SigGen File #1": "SigGen File",
    "Channel": "Chan",
    "Start Time": "Date",
}
_VARIABLE = re.compile(r"(.+?)\s*=\s*(\S+)\s*(.*)")


@dataclass
class Record:
    """A waveform in volts, its fields, and the line or byte at which it starts."""

    start: int
    fields: dict[str, str]
    waveform: FloatArray = field(default_factory=lambda: np.zeros(0))


def read_arf(path: Path) -> list[list[Record]]:
    """Return the records of each group of an ``.arf`` file, or refuse all of it."""
    if (size := path.stat().st_size) > _LARGEST_ARF:
        _refuse(path, f"it has {size:,} bytes, more than the format can fill")
    content = path.read_bytes()
    _check_holds(path, content, _OPENING.size, "its opening")
    _, n_groups, n_records, *places = _OPENING.unpack_from(content)
    if not 0 < n_groups <= len(places):
        _refuse(path, f"it claims {n_groups} groups, where 1 to 200 are possible")
    groups: list[list[Record]] = []
    headers, end, unread = [], _OPENING.size, 0
    for place in sorted(places[:n_groups]):
        if place < end:
            _refuse(path, f"a group is placed at byte {place}, inside another part")
        unread += place - end if groups else 0
        records, own, end = _read_group(path, content, place)
        groups.append(records)
        headers += own
    # A count that was damaged downwards would lose records in silence.
    if unread + len(content) - end > _RECORD.itemsize and n_records > len(headers):
        _refuse(path, f"it claims {n_records} records, and {len(headers)} were found")
    if n_empty := len(headers) - sum(map(len, groups)):
        cause = f"{path} has {n_empty} record(s) of no sweeps, which are left out."
        warnings.warn(RecordingWarning(cause), stacklevel=2)
    if not any(groups):
        _refuse(path, "it holds no records")
    _check_durations(path, np.array(headers, _RECORD))
    return groups


def _read_group(
    path: Path, content: bytes, place: int
) -> tuple[list[Record], list[np.void], int]:
    """Return a group's records, their raw headers, and the byte after them."""
    _check_holds(path, content, place + _GROUP_BYTES, "a group's header")
    (count,) = struct.unpack_from("<h", content, place + 4)
    shared = {k: _text(content, place + at, n) for k, (at, n) in _GROUP_TEXTS.items()}
    names, units = (
        [_text(content, place + at + i * n, n) for i in range(_N_VARIABLES)]
        for at, n in (_NAMES, _UNITS)
    )
    records, headers, place = [], [], place + _GROUP_BYTES
    for number in range(1, count + 1):
        what = f"record {number} of a group's {count}"
        _check_holds(path, content, place + _RECORD.itemsize, what)
        header = np.frombuffer(content, _RECORD, 1, place)[0]
        start, n_lags = place + _RECORD.itemsize, int(header["n_lags"])
        _check_holds(path, content, start + 4 * n_lags, what)
        volts = np.frombuffer(content, "<f4", n_lags, start)
        variables = {
            f"{name}({unit})" if unit else name: value
            for name, unit, value in zip(names, units, header["variables"], strict=True)
            if simplify(name)  # an unused one is a row of dots
        }
        if fault := _fault(header, volts, list(variables.values())):
            _refuse(path, f"{what}, at byte {place}, has {fault}")
        if header["sweeps"]:  # or else it was stopped before its first
            fields = shared | _fields(header)
            fields |= {name: f"{value:.7g}" for name, value in variables.items()}
            records.append(Record(place, fields, volts.astype(float)))
        headers.append(header)
        place = start + 4 * n_lags
    return records, headers, place


def _fields(header: np.void) -> dict[str, str]:
    is_dated = 0 < header["time"] < _LATEST
    date = datetime.fromtimestamp(int(header["time"]), UTC) if is_dated else None
    return {
        "Chan": str(header["channel"]),
        "No. Avgs": str(header["sweeps"]),
        "Samp. Per.": f"{header['period']:.7g}",
        "O.S. Time": f"{header['delay']:.7g}",
        "Date": f"{date:%Y-%m-%d %H:%M:%S}" if date else "",
    }


def _fault(header: np.void, volts: FloatArray, variables: list[float]) -> str | None:
    """Say what no real record has, if this one has it."""
    with np.errstate(invalid="ignore"):  # damage can leave a signalling NaN
        checks = {
            f"{len(volts)} samples": len(volts) > 1,
            f"{header['sweeps']} sweeps": header["sweeps"] >= 0,
            "no possible sample period": _PERIODS[0] <= header["period"] <= _PERIODS[1],
            "no possible delay": abs(header["delay"]) <= _LONGEST_DELAY,
            "a variable that is no number": np.isfinite(variables).all(),
            "samples that are no voltages": (np.abs(volts) <= _LARGEST_SAMPLE).all(),
        }
    return next((fault for fault, holds in checks.items() if not holds), None)


def _check_durations(path: Path, headers: np.ndarray) -> None:
    """Refuse a record whose duration contradicts its rate, where the others' agree."""
    with np.errstate(all="ignore"):
        n_lags = 1e3 * headers["duration"].astype(float) / headers["period"]
        agrees = np.abs(n_lags - headers["n_lags"]) <= 2
    if agrees.any() and not agrees.all():
        number = agrees.argmin() + 1
        _refuse(path, f"the duration and sample period of record {number} disagree")


def _text(content: bytes, place: int, length: int) -> str:
    text = content[place : place + length].partition(b"\0")[0]
    return " ".join(text.decode("cp1252", errors="replace").split())


def _check_holds(path: Path, content: bytes, end: int, what: str) -> None:
    if end > len(content):
        _refuse(path, f"it ends at byte {len(content):,}, before the end of {what}")


def _refuse(path: Path, cause: str) -> NoReturn:
    raise ValueError(
        f"{path} cannot be read as a TDT BioSigRZ .arf file: {cause}. It is cut short "
        "or damaged, or comes from the older BioSigRP. Copy it again, or export its "
        "records from BioSig as CSV or text."
    )


def read_biosig_text(path: Path, lines: Sequence[str]) -> list[list[Record]]:
    """Return the records of each group of a text export."""
    groups: list[tuple[dict[str, str], list[tuple[Record, list[float]]]]] = [({}, [])]
    for number, line in enumerate(lines, 1):
        text = line.strip().strip('\t,;"').strip()
        name, colon, value = (part.strip() for part in text.partition(":"))
        if simplify(text) == "abr_group_header":
            groups.append(({}, []))
            continue
        shared, records = groups[-1]
        if simplify(name) == "record_number":
            records.append((Record(number, {}), []))
        fields = records[-1][0].fields if records else shared
        if colon:
            fields[name] = value
        elif records and is_number(text):
            records[-1][1].append(to_number(text, "," if "," in text else "."))
        elif variable := _VARIABLE.fullmatch(text):
            name, value, unit = variable.groups()
            fields[f"{name}({unit})" if unit else name] = value
    for shared, records in groups:
        stated = header_text(shared, "Records") or ""
        if stated.isdecimal() and int(stated) > len(records):
            raise ValueError(
                f"{path} ends after {len(records)} of a group's {stated} records. It "
                "was cut; export it again, or correct its line 'Records:'."
            )
    return [
        [_from_text(path, shared, record, samples) for record, samples in records]
        for shared, records in groups
    ]


def _from_text(
    path: Path, shared: dict[str, str], record: Record, samples: list[float]
) -> Record:
    where = Path(f"{path}, line {record.start},")
    fields = {"Onset Delay": "0"} | shared | record.fields
    bare = {name: re.sub(r"(?i)\s*ms$", "", value) for name, value in fields.items()}
    n_lags, duration, sweeps = (
        header_number(where, {"No. Averages": "1"} | bare, name, positive=True)
        for name in ("No. Points", "Aqu. Duration", "No. Averages")
    )
    if len(samples) != n_lags or not np.isfinite(samples).all():
        raise ValueError(
            f"{where} starts a BioSig record of {n_lags:g} points, but "
            f"{np.isfinite(samples).sum()} numbers follow. Export the file again."
        )
    named = {new: header_text(fields, old) or "" for old, new in _TEXT_NAMES.items()}
    timing = {
        "No. Avgs": f"{sweeps:g}",
        "Samp. Per.": f"{1e3 * duration / n_lags:.7g}",
        "O.S. Time": f"{header_number(where, bare, 'Onset Delay'):g}",
    }
    return Record(record.start, fields | named | timing, np.array(samples))
