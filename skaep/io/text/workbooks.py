"""Excel workbooks as lines of text, so that they take the route of every table."""

import csv
import io
import warnings
import zipfile
from datetime import datetime
from pathlib import Path
from typing import Any

from ..files import naming_failures

_LARGEST_UNPACKED = 200e6  # bytes, some 4 million cells, which take a minute to read


def is_workbook(path: Path) -> bool:
    """Tell an Excel workbook by its name."""
    return path.suffix.lower() in (".xlsx", ".xlsm")


def read_workbook(path: Path, n_rows: int | None = None) -> dict[str, list[str]]:
    """Return the rows of each visible sheet that is not empty, with tabs between cells.

    A formula gives the value that the spreadsheet last saved for it.
    """
    import openpyxl

    with naming_failures(path, "an Excel workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and charts that it does not know
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > _LARGEST_UNPACKED:
            raise ValueError(
                f"it unpacks to {size / 1e6:,.0f} MB, past the limit of "
                f"{_LARGEST_UNPACKED / 1e6:g}. Save its table as CSV."
            )
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            shown = [one for one in book.worksheets if one.sheet_state == "visible"]
            sheets = {sheet.title: _lines(sheet, n_rows) for sheet in shown}
    return {name: lines for name, lines in sheets.items() if "".join(lines).strip()}


def _lines(sheet: Any, n_rows: int | None) -> list[str]:
    sheet.reset_dimensions()  # some programs state too few, which would cut the table
    text = io.StringIO()
    rows = sheet.iter_rows(max_row=n_rows, values_only=True)
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(map(_text, row) for row in rows)
    return text.getvalue().split("\n")


def _text(cell: Any) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if cell is None else " ".join(str(cell).split())
