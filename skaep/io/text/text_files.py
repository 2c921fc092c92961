"""Reading text in any encoding, and writing CSV in which users' names stay text."""

from __future__ import annotations

import codecs
import csv
import os
import re
import unicodedata
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.exceptions import RecordingWarning
from ...core.wording import quoted, setting
from ..files import atomic_path
from .workbooks import is_workbook, read_workbook

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What another encoding looks like as Windows-1252: a run of accented letters, a
# symbol inside a word, or UTF-8's pairs of bytes.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[a-z][¡-¬®-³¶-¿\ufffd][a-z]|[ÂÃ][^\x00-\x7f]")
_HEAD_BYTES, _HEAD_LINES = 2**20, 200  # enough for any header, and the rows under it


def read_lines(path: Path, encoding: str | None = None) -> list[str]:
    """Return a file's lines, whatever its encoding and line ends, or a sheet's rows."""
    sheets = read_sheets(path, encoding)
    if len(sheets) > 1:
        raise ValueError(
            f"{path} has the sheets {quoted(list(sheets))}. Save the one that is meant "
            "in a file of its own."
        )
    return next(iter(sheets.values()), [""])


def read_sheets(path: Path, encoding: str | None = None) -> dict[str, list[str]]:
    """Return the lines of each sheet of a workbook. A text is one unnamed sheet."""
    if is_workbook(path):
        return read_workbook(path)
    text = _decode(path.read_bytes(), path, encoding)
    if "\0" in text:
        raise ValueError(f"{path} is not a text file; export it as CSV or TSV.")
    return {"": _split(text)}


def first_lines(path: Path) -> list[list[str]]:
    """Return the start of each sheet, to tell a format by. A binary file has none."""
    if is_workbook(path):
        return list(read_workbook(path, _HEAD_LINES).values())
    with path.open("rb") as file:
        content = file.read(_HEAD_BYTES)
    text = content.decode(_marked_encoding(content) or "utf-8", errors="ignore")
    return [] if "\0" in text else [_split(text)[:_HEAD_LINES]]


def _split(text: str) -> list[str]:
    text = unicodedata.normalize("NFC", text).replace("\ufeff", "").rstrip("\x1a")
    return re.split(r"\r*\n|\r", text)


def _decode(content: bytes, path: Path, encoding: str | None) -> str:
    encoding = _marked_encoding(content) or encoding
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"The encoding {encoding!r} is unknown; use a name such as 'cp1250'."
        ) from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"{path} is not {encoding} text: byte {error.start} does not fit. "
                "It is damaged, or has another encoding."
            ) from None
    text = content.decode("cp1252", errors="replace")
    if "\0" not in text and (garbled := _GARBLED.search(text)):
        warnings.warn(
            RecordingWarning(
                f"{path} is not UTF-8, and as Windows-1252 it holds {garbled[0]!r}.",
                "If names look wrong, save it as UTF-8, or give its code page, such as "
                f"{setting('encoding', 'cp1251')}.",
            ),
            stacklevel=2,
        )
    return text


def _marked_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or UTF-16's zero bytes, show."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2], content[1:400:2]
    for high, low, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if 2 * high.count(0) > len(high) and 0 not in low:
            return encoding
    return None


def write_csv(
    table: pd.DataFrame, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a table's columns as UTF-8, whole or not at all.

    Text that a spreadsheet would take for a formula gets an apostrophe in front, in
    the header too. Numbers keep every digit.
    """
    safe = table.set_axis([as_text(name) for name in table.columns], axis="columns")
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, table.iloc[:, position].map(as_text))
    with atomic_path(path, overwrite=overwrite) as scratch:
        safe.to_csv(
            scratch,
            index=False,
            quoting=csv.QUOTE_NONNUMERIC,
            encoding="utf-8",
            errors="backslashreplace",
            lineterminator="\n",
        )


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from evaluating a cell.

    Examples
    --------
    >>> as_text("=1+1"), as_text("Cz"), as_text(-1.5)
    ("'=1+1", 'Cz', -1.5)
    """
    risky = isinstance(cell, str) and (
        cell.startswith(("\t", "\r", "\n"))
        or cell.lstrip().startswith(("=", "+", "-", "@"))
    )
    return f"'{cell}" if risky else cell


def from_text(cell: str) -> str:
    """Take off the apostrophe that `as_text` or a spreadsheet put in front.

    Examples
    --------
    >>> from_text("'-10 dB"), from_text("'tis")
    ('-10 dB', "'tis")
    """
    return cell[1:] if as_text(cell[1:]) == cell else cell
