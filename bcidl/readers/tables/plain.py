"""Small tables that are no recordings, as plain cells: labels, or what is known of each subject."""

import csv
from collections.abc import Collection
from pathlib import Path

import numpy as np

from bcidl.errors import UserError
from bcidl.readers.limits import check_channels
from bcidl.readers.options import ReadOptions
from bcidl.readers.tables import cells
from bcidl.readers.tables.text import Text, with_text


def read_cells(path: Path, options: ReadOptions) -> list[list[str]]:
    """The rows that aren't empty, as text. Of the options, only `encoding` applies."""

    def parse(text: Text) -> list[list[str]]:
        lines = [line for block in text.blocks(1 << 20) for line in block.lstrip("\ufeff").splitlines(keepends=True)]
        first = next((line for line in lines if not cells.is_blank(line)), "")
        delimiter = next((mark for mark in "\t;,|" if mark in first), None)
        if delimiter is None and all(map(cells.is_number, first.split())):
            return [line.split() for line in lines if line.strip()]
        rows = csv.reader(lines, delimiter=delimiter or ",")
        try:
            return [[cell.strip() for cell in row] for row in rows if any(row)]
        except csv.Error as error:
            raise UserError(f"{path}, line {rows.line_num} can't be parsed: {error}.") from None

    return with_text(path, ReadOptions(encoding=options.encoding), parse)


def columns_of(rows: list[list[str]], counts: Collection[int]) -> dict[str, np.ndarray]:
    """The columns by name, as numbers where they all are, if there are as many rows as one of `counts`."""
    counts = [count for count in counts if count > 1]
    if len(rows) == 1 and len(rows[0]) in counts:
        rows = [[cell] for cell in rows[0]]
    has_header = len(rows) - 1 in counts
    if not (has_header or len(rows) in counts) or len({len(row) for row in rows}) > 1:
        return {}
    check_channels("A table of labels", width := len(rows[0]))
    names = rows[0] if has_header else ["y"] if width == 1 else [f"y{number}" for number in range(1, width + 1)]
    columns = {}
    for name, texts in zip(names, zip(*rows[has_header:], strict=True), strict=True):
        distinct = set(texts)
        are_numbers = all(cells.is_number(text) and not text.startswith(("00", "01")) for text in distinct)
        numbers = {text: cells.to_number(text, "," if "," in text else ".") for text in distinct if are_numbers}
        columns[name or "index"] = np.array([numbers.get(text, text) for text in texts])
    return columns
