"""A table's rows as arrays. pandas parses a block of lines at a time; only a block with odd lines is gone through."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bcidl.errors import UserError, cause, require
from bcidl.readers.limits import check_expansion
from bcidl.readers.tables.cells import (
    SPACES,
    decimal_among,
    is_blank,
    is_comment,
    is_missing,
    is_number,
    is_value,
    split,
    to_number,
)
from bcidl.readers.tables.dates import DateParser
from bcidl.readers.tables.headings import Role
from bcidl.readers.tables.layout import Layout
from bcidl.readers.tables.text import Text

BLOCK = 1 << 22  # characters; pandas has a fixed cost for each block, and larger ones gain nothing more
_BLOCK_PER_COLUMN = 1 << 15  # and one for each column of each block
_USUAL_MISSING = ["", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "null", "NULL", "#N/A"]
_SUMMARY = re.compile(r"(?i)\W*(total|sum|mean|average|avg|median|min|max|std|sd|count|summe|mittelwert|end)")
_MOST_FOOTER_LINES = 40


@dataclass(frozen=True)
class Stray:
    """The first word in a column of numbers."""

    row: int
    line: int
    word: str


@dataclass
class Body:
    rows: int = 0
    numbers: dict[int, np.ndarray] = field(default_factory=dict)  # by column: float32 signals, float64 times
    texts: dict[int, tuple[np.ndarray, list[str]]] = field(default_factory=dict)  # by column: codes and their values
    strays: dict[int, Stray] = field(default_factory=dict)
    next_section: int | None = None  # the line where another table begins


def read_body(text: Text, layout: Layout) -> Body:
    body = _Parser(text, layout).parse()
    # A column that was empty in the first rows may turn out to hold words.
    late = [
        column
        for column in body.strays
        if not layout.headings[column].unit
        and layout.headings[column].role is Role.SIGNAL
        and np.isnan(body.numbers[column]).all()
        and all(map(is_missing, layout.sample_of(column)))
    ]
    for column in late:
        layout.headings[column].role = Role.LABEL
    return _Parser(text, layout).parse() if late else body


class _Parser:
    def __init__(self, text: Text, layout: Layout) -> None:
        self.text, self.layout, self.body = text, layout, Body()
        used = {i: heading for i, heading in enumerate(layout.headings) if heading.role is not Role.UNUSED}
        self.codes: dict[int, dict[str, int]] = {i: {} for i, heading in used.items() if heading.is_text}
        self.dates = {i: DateParser() for i, heading in used.items() if heading.dates}
        self.numeric = [i for i in used if i not in self.codes and i not in self.dates]
        self.decimals: dict[int, str] = {}
        self.columns = {
            i: np.empty(0, np.int32 if h.is_text else np.float32 if h.role is Role.SIGNAL and not h.inferred else float)
            for i, h in used.items()
        }
        self.width = max(len(layout.headings), *(min(len(row), 2 * len(layout.headings) + 8) for row in layout.sample))
        self.line = layout.first_line  # of the block at hand, counted from 0
        self.size = len(text.content) if text.content is not None else text.path.stat().st_size
        self.read = 0
        # Looking for missing values slows pandas, so it waits for a block that has some.
        self.has_holes = self.width > len(layout.headings)

    def parse(self) -> Body:
        for block in self._blocks():
            self.read += len(block)
            if not self.has_holes and self._add_plain(block):
                continue
            self.has_holes = True
            if not self._add_plain(block):
                self._add_odd(block)
        for column, values in self.columns.items():
            if column in self.codes:
                self.body.texts[column] = values[: self.body.rows], list(self.codes[column])
            else:
                self.body.numbers[column] = values[: self.body.rows]
        return self.body

    def _blocks(self) -> Iterator[str]:
        size = min(max(BLOCK, _BLOCK_PER_COLUMN * self.width), 8 * BLOCK)
        held = ""
        for block in self.text.blocks(size, self.layout.first_line):
            if self.layout.next_section and (title := self.layout.next_section.search("\n" + block)):
                held += block[: title.start()]
                self.body.next_section = self.line + held.count("\n")
                break
            if len(block) < size:  # the last: a short one says too little about how rows end
                held += block
            else:
                if held:
                    yield held
                held = block
        if held := self._without_end(held):
            yield held

    def _without_end(self, block: str) -> str:
        """The last block, less a footer and a line that was cut short."""
        layout = self.layout
        lines = block.rsplit("\n", _MOST_FOOTER_LINES + 24)
        kept = [i for i, line in enumerate(lines) if not is_blank(line) and not is_comment(line)]
        kept = [i for i in kept if "\n" not in lines[i]]
        rows = [split(lines[i], layout.delimiter) for i in kept]
        stop = len(rows)
        while stop > 1 and self._is_footer(rows[stop - 1]):
            stop -= 1
        if len(rows) - stop > _MOST_FOOTER_LINES:
            return block
        if stop < len(rows):
            note = f'The lines from "{lines[kept[stop]][:40]}" on are no samples, and are left out.'
        elif len(rows) > 1 and self._is_cut(rows, ended=kept[-1] < len(lines) - 1):
            stop, note = stop - 1, "The last line is cut short, and is left out."
        else:
            return block
        if note not in layout.notes:
            layout.notes.append(note)
        return "\n".join(lines[: kept[stop]]) + "\n"

    def _is_footer(self, row: list[str]) -> bool:
        measured = [row[i] for i in (*self.numeric, *self.dates) if i < len(row) and row[i]]
        first = next((i for i, cell in enumerate(row) if cell), 0)
        if is_value(row[first]) or is_missing(row[first]) or not re.search(r"[^\W\d_]{2}|[-=*]{3}", row[first]):
            return False
        if first in self.codes:
            return not any(is_value(cell) or is_missing(cell) for cell in measured)
        return (
            bool(_SUMMARY.match(row[first]))
            or sum(map(is_value, measured)) < len(self.numeric) / 2
            or ":" in row[first]
        )

    def _is_cut(self, rows: list[list[str]], ended: bool) -> bool:
        *before, last = rows[-21:]
        if self.text.content is not None:
            return False
        if len(last) < min(map(len, before)):
            # Rows may leave out empty labels at their end, but not numbers.
            lacks_number = any(i < len(before[-1]) and before[-1][i] for i in self.numeric if i >= len(last))
            return lacks_number or not ended
        if ended:
            return False
        column, cell = len(last) - 1, last[-1]
        above = [row[column] for row in before if column < len(row)]
        if not above or cell in above:
            return False
        if column in self.codes:
            return above[-1].startswith(cell) and not is_number(cell) and len(set(above[-4:])) == 1
        if not is_value(cell):
            return bool(re.fullmatch(r"[-+\d.,:eE\" ]*", cell))
        places = {len(re.split(r"[.,]", number)[-1]) if re.search(r"[.,]", number) else 0 for number in above}
        own = len(re.split(r"[.,]", cell)[-1]) if re.search(r"[.,]", cell) else 0
        # Only trailing zeros prove that every number is written to the same length.
        fixed = len(places) == 1 and any(re.search(r"[.,]\d*0$", number) for number in above)
        return fixed and own < places.pop()

    def _frame(self, block: str, as_text: bool = False) -> pd.DataFrame:
        layout = self.layout
        check_expansion(layout.path, 16 * self.width * (block.count("\n") if self.width > 64 else 0), len(block), 100)
        # Not "category" for labels: pandas turns categories such as "010" into numbers.
        kinds = dict.fromkeys([*self.codes, *self.dates, *self.numeric * as_text], object)
        spare = range(len(layout.headings), self.width)
        unused = [i for i in range(len(layout.headings)) if i not in self.columns]
        missing = dict.fromkeys([*self.numeric * (not as_text), *spare], _USUAL_MISSING)
        return pd.read_csv(
            io.BytesIO(block.encode()),
            sep=r"\s+" if layout.delimiter == SPACES else layout.delimiter,
            decimal=layout.decimal or ".",
            header=None,
            names=range(self.width),
            dtype=kinds | dict.fromkeys(unused, "S1"),
            na_filter=self.has_holes,
            na_values=missing if self.has_holes else None,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=layout.delimiter != SPACES,
            low_memory=False,
        )

    def _add_plain(self, block: str) -> bool:
        """Take a block whose every line is a row of plain numbers, or empty."""
        try:
            frame = self._frame(block)
        except (pd.errors.ParserError, pd.errors.EmptyDataError):
            return False
        spare = range(len(self.layout.headings), self.width)
        if not isinstance(frame.index, pd.RangeIndex) or any(frame[i].notna().any() for i in spare):
            return False
        if len(split(block[: block.find("\n")], self.layout.delimiter)) > self.width:
            return False
        values = {column: frame[column].to_numpy() for column in self.numeric}
        if any(column.dtype.kind not in "iuf" for column in values.values()):
            return False
        for column, parser in self.dates.items():
            cells = frame[column].to_numpy()
            values[column] = parser.seconds(cells)
            if any(not is_missing(cell.strip()) for cell in cells[np.isnan(values[column])]):
                return False

        empty = np.arange(len(frame))
        for column in values.values():
            empty = empty[np.isnan(column if len(empty) == len(column) else column[empty])]
            if not len(empty):
                break
        keep: slice | np.ndarray = slice(None)
        if len(empty):
            lines = block.removesuffix("\n").split("\n")
            if len(lines) != len(frame):
                return False
            blank = [row for row in empty if is_blank(lines[row]) or is_comment(lines[row])]
            keep = np.delete(np.arange(len(frame)), blank)
        self._append({column: cells[keep] for column, cells in values.items()}, frame, keep)
        self.line += block.count("\n") if '"' in block else len(frame)
        return True

    def _add_odd(self, block: str) -> None:
        """Take a block with comments, repeated headers, words or numbers spelled another way."""
        layout, width = self.layout, len(self.layout.headings)
        titles = set(layout.above)
        lines, numbers = [], []
        for number, line in self._records(block):
            if is_blank(line) or line.lstrip("\ufeff") in titles or self._is_remark(line):
                continue
            if layout.delimiter == SPACES or line.count(layout.delimiter) >= width:
                row = split(line.replace("\n", " "), layout.delimiter)
                require(
                    not any(row[width:]),
                    f"{layout.path}, line {number}: this row has {len(row)} cells, and the table has {width} columns. "
                    "Mend or delete the line, or set data.read.delimiter.",
                )
                if len(row) > width:
                    line = layout.delimiter.join('"' + cell.replace('"', '""') + '"' for cell in row[:width])
            lines.append(line)
            numbers.append(number)
        self.line += block.count("\n")
        if not lines:
            return
        try:
            frame = self._frame("\n".join(lines), as_text=True)
        except pd.errors.ParserError as error:
            raise UserError(f"{layout.path} can't be parsed after line {numbers[0]}: {cause(error)}") from None

        values = {}
        for column in (*self.numeric, *self.dates):
            cells = frame[column].to_numpy()
            parser = self.dates.get(column)
            values[column] = parser.seconds(cells) if parser else self._numbers(column, cells, numbers)
            if column not in self.body.strays:
                words = (int(i) for i in np.flatnonzero(np.isnan(values[column])) if not is_missing(cells[i].strip()))
                if (at := next(words, None)) is not None:
                    self.body.strays[column] = Stray(self.body.rows + at, numbers[at], cells[at].strip())
        self._append(values, frame, slice(None))

    def _is_remark(self, line: str) -> bool:
        """A comment, unless its "#" begins a label in a whole row."""
        if not is_comment(line):
            return False
        row = split(line, self.layout.delimiter)
        return 0 not in self.codes or not all(i < len(row) and is_number(row[i]) for i in self.numeric)

    def _records(self, block: str) -> Iterator[tuple[int, str]]:
        """Lines with their numbers; those inside a quoted cell stay together."""
        opens = re.compile(rf'(?:^|{re.escape(self.layout.delimiter)}) *"(?:[^"]|"")*$')
        lines = enumerate(block.removesuffix("\n").split("\n"), self.line + 1)
        for number, line in lines:
            if line.count('"') % 2 and not is_comment(line) and opens.search(line):
                for _ in range(16):
                    line += "\n" + next(lines, (0, ""))[1]
                    if line.count('"') % 2 == 0:
                        break
                else:
                    raise UserError(f"{self.layout.path}, line {number}: a quote is never closed. Mend the line.")
            yield number, line

    def _numbers(self, column: int, cells: np.ndarray, lines: list[int]) -> np.ndarray:
        layout = self.layout
        codes, distinct = pd.factorize(cells)
        distinct = [cell.strip().removeprefix("'") for cell in distinct]
        if proven := decimal_among(distinct):
            self.decimals.setdefault(column, proven)
        decimal = self.decimals.get(column) or layout.decimal or next(iter(self.decimals.values()), None)
        unclear = None if decimal else next((i for i, c in enumerate(distinct) if "," in c and is_number(c)), None)
        if unclear is not None:
            raise UserError(
                f'{layout.path}, line {lines[np.argmax(codes == unclear)]}: the comma in "{distinct[unclear]}" marks '
                'decimals or thousands. Set data.read.decimal to "," for decimals, or to "." for thousands.'
            )
        return np.array([to_number(cell, decimal or ".") if is_number(cell) else np.nan for cell in distinct])[codes]

    def _append(self, values: dict[int, np.ndarray], frame: pd.DataFrame, keep: slice | np.ndarray) -> None:
        for column, known in self.codes.items():
            cells = frame[column].to_numpy()[keep]
            changes = np.ones(len(cells), bool)
            changes[1:] = cells[1:] != cells[:-1]
            firsts = np.flatnonzero(changes)  # labels come in runs, and comparing is cheaper than hashing
            codes, texts = pd.factorize(cells[firsts], use_na_sentinel=False)
            texts = [text.strip() if isinstance(text, str) else "" for text in texts]
            numbers = np.array([known.setdefault(text, len(known)) for text in texts], np.int32)
            values[column] = numbers[codes].repeat(np.diff(firsts, append=len(cells)))

        first = self.body.rows
        self.body.rows = stop = first + len(next(iter(values.values()), ()))
        check_expansion(self.layout.path, 4 * stop * len(self.columns), self.read, 100)
        for column, new in values.items():
            if stop > len(old := self.columns[column]):
                # Room for the whole file at this pace. Pages that stay unused take no memory.
                room = stop if self.read >= 0.9 * self.size else int(1.2 * stop * min(self.size / self.read, 64))
                self.columns[column] = np.empty(room, old.dtype)
                self.columns[column][:first] = old[:first]
            part = self.columns[column][first:stop]
            with np.errstate(over="ignore"):
                part[:] = new
            if new.dtype.kind == "f" and (infinite := np.isinf(part)).any():
                part[infinite] = np.nan
