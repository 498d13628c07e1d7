"""A sheet of an xlsx workbook as tab-separated text, so that it is understood exactly as a text table is."""

import csv
import io
import zipfile
from collections.abc import Sequence
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from bcidl.errors import UserError, listed, require, unknown
from bcidl.readers.limits import check_expansion

_MOST_EXPANSION = 100  # a sheet's XML is some 5 to 15 times its packed size
_MOST_ROWS = 1 << 20  # the format's own limit


def sheet_as_text(path: Path, name: str | None) -> str:
    size = path.stat().st_size
    try:
        with zipfile.ZipFile(path) as archive:
            check_expansion(path, sum(part.file_size for part in archive.infolist()), size, _MOST_EXPANSION)
    except zipfile.BadZipFile:
        raise UserError(
            f"{path} is not an xlsx workbook, or is cut short. Save it again; if it is text, name it .csv."
        ) from None

    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # other programs often state them wrongly
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        for number, row in enumerate(_choose(path, book.worksheets, name).iter_rows(values_only=True)):
            require(number < _MOST_ROWS, f"{path} is damaged: it has more rows than a workbook can. Save it again.")
            cells = [_as_typed(value) for value in row]
            writer.writerow(cells if any(cells) else [])
            check_expansion(path, text.tell(), size, _MOST_EXPANSION)
    return text.getvalue()


def _choose(path: Path, sheets: Sequence[Any], name: str | None) -> Any:
    if name is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == name.strip().casefold():
                return sheet
        raise unknown(path, "sheet", name, [sheet.title for sheet in sheets], "It is set in data.read.sheet.")
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(sheets) == 1:
        return sheets[0]
    counts = [
        sum(any(isinstance(value, int | float) for value in row) for row in islice(sheet.values, 200))
        for sheet in sheets
    ]
    # A sheet of notes or settings has few rows of numbers beside one of samples.
    full = [sheet for sheet, count in zip(sheets, counts, strict=True) if count > max(counts) / 4] or sheets[:1]
    require(
        len(full) == 1,
        f"{path} has numbers on several sheets: {listed(sheet.title for sheet in full)}. Name one in data.read.sheet.",
    )
    return full[0]


def _as_typed(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value).replace("\r", "").replace("\n", " ")
