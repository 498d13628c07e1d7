"""A table's shape, from its first lines: delimiter, decimal mark, title lines, header, units and first row."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path

from bcidl.errors import UserError, require
from bcidl.readers.limits import MAX_HEADER_BYTES, MAX_HEADER_LINES, check_channels
from bcidl.readers.options import ReadOptions
from bcidl.readers.tables import cells
from bcidl.readers.tables.cells import SPACES, is_blank, is_comment, is_missing, is_number, is_value, split
from bcidl.readers.tables.headings import Heading, is_unit, parse_heading, rate_in
from bcidl.readers.tables.text import Text

VICON_SECTIONS = ("Devices", "Trajectories", "Model Outputs", "Joints", "Segments")
SAMPLE_ROWS = 64
_PROBE_ROWS = 16
_SAMPLE_BYTES = 1 << 18
_ROW_OF_NUMBERS = re.compile(r"(?:^|[\s,;|\"])[-+−]?[.,]?\d[\d.,:eE+-]*\"?\s*(?:[\t,;|]|$| [-+]?\d)")


@dataclass
class Layout:
    path: Path
    delimiter: str
    decimal: str | None  # None while no number has shown it
    first_line: int  # of the samples, counted from 0
    above: list[str]  # every line before that one, header and all, without the empty ones
    sample: list[list[str]]  # the first rows' cells
    headings: list[Heading]
    header: str | None = None  # the line that names the columns
    misfit: str = ""  # why the line above the samples is no header, where it seems meant as one

    # What a device's export adds
    rate: float | None = None  # as the file states it
    rate_is_exact: bool = False  # the device's own figure, which time stamps don't overrule
    usual_rate: float | None = None  # the device's default, where the file states none
    promised_rows: int | None = None
    may_be_excerpt: bool = False  # fewer rows than promised are worth a note only
    next_section: re.Pattern[str] | None = None  # the line where another table begins
    notes: list[str] = field(default_factory=list)

    def name_of(self, column: int) -> str:
        return self.headings[column].name or f"ch{column + 1}"

    def sample_of(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.sample]


def find_layout(text: Text, options: ReadOptions, skip: int = 0) -> Layout:
    """The layout of the table that begins after the first `skip` lines."""
    path, lines = text.path, _first_lines(text, skip, options)
    after = (options.header or 0) if not skip else 0
    numbers = [i for i in range(after, len(lines)) if _has_numbers(lines[i], options)]
    if not numbers:
        raise UserError(
            f"{path} is empty. Copy or export it again, or leave it out."
            if all(map(is_blank, lines))
            else f"{path} has no rows of numbers{f' below line {after}' if after else ''}: it is cut short, or not a "
            "table of samples. If it is one, set data.read.delimiter."
        )
    # In a short file the titles may hold as many numbers as the rows do, so the last lines count most.
    probe = [lines[i] for i in numbers[len(numbers) // 2 :][-_PROBE_ROWS:]]
    delimiter = _delimiter(path, options, probe, lines, numbers)
    first = _first_row(path, lines, after, delimiter, probe, stated=options.header is not None)

    body = [line for line in lines[first : first + 4 * SAMPLE_ROWS] if not is_blank(line) and not is_comment(line)]
    sample = [split(line, delimiter) for line in body[:SAMPLE_ROWS]]
    above = [line for line in lines[:first] if not is_blank(line)]
    widths = Counter(len(_trimmed(row)) for row in sample)
    width = max(width for width, count in widths.items() if count > 1 or width == len(_trimmed(sample[0])))
    layout = Layout(path, delimiter, options.decimal, skip + first, above, sample, [])
    if options.header and not skip:
        layout.header = lines[after - 1]
        _name_columns(layout, _names(layout.header, delimiter, width), lines[after:first], width)
    elif options.header == 0 or not _find_header(layout, width):
        _name_columns(layout, [], [], max(widths))
    check_channels(path, len(layout.headings))
    layout.decimal = options.decimal or _decimal(layout)
    return layout


def _has_numbers(line: str, options: ReadOptions) -> bool:
    if options.delimiter and len(options.delimiter) == 1:
        line = line.replace(options.delimiter, ";")
    return not is_comment(line) and bool(_ROW_OF_NUMBERS.search(line[:4000]))


def _first_lines(text: Text, skip: int, options: ReadOptions) -> list[str]:
    """The lines down to a good sample of rows."""
    lines: list[str] = []
    size = rows = row_bytes = 0
    for block in text.blocks(1 << 13, skip):
        for line in block.removesuffix("\n").split("\n"):
            lines.append(line.lstrip("\ufeff"))
            size += len(line)
            if rows and line.strip() in VICON_SECTIONS:
                return lines[:-1]
            if _has_numbers(line, options):
                rows, row_bytes = rows + 1, row_bytes + len(line)
                # Settings above a header have numbers too, but more letters.
                enough = rows >= 1.5 * SAMPLE_ROWS or (rows >= 12 and row_bytes > _SAMPLE_BYTES)
                if enough and (rows > 8 * SAMPLE_ROWS or all(map(_is_mostly_digits, lines[-_PROBE_ROWS:]))):
                    return lines
            require(
                rows > SAMPLE_ROWS or (len(lines) <= MAX_HEADER_LINES and size <= MAX_HEADER_BYTES),
                f"{text.path} has no table of numbers in its first {MAX_HEADER_LINES:,} lines or "
                f"{MAX_HEADER_BYTES >> 20} MB, which is the limit. If it is one, set data.read.delimiter.",
            )
            if len(lines) > MAX_HEADER_LINES or size > MAX_HEADER_BYTES:
                return lines
    return lines


def _is_mostly_digits(line: str) -> bool:
    return len(re.findall(r"\d", line[:200])) >= len(re.findall(r"[A-Za-z]+", line[:200])) * 3


def _delimiter(path: Path, options: ReadOptions, probe: list[str], lines: list[str], numbers: list[int]) -> str:
    if options.delimiter:
        return {"tab": "\t", "\\t": "\t", "space": SPACES}.get(options.delimiter, options.delimiter)
    probe = probe[:-1] if len(probe) > 2 else probe  # the last line may be cut short

    def share_of_values(delimiter: str) -> float:
        rows = [split(line[:4000], delimiter)[:64] for line in probe]
        if sum(len(row) > 1 for row in rows) < 0.5 * len(rows):
            return 0.0
        filled = [cell for row in rows for cell in row if not is_missing(cell)]
        return sum(map(is_value, filled)) / max(len(filled), 1)

    def spaces_do_better(share: float) -> bool:
        return share < 1 and len({len(line.split()) for line in probe}) == 1 and share_of_values(SPACES) == 1

    for delimiter in "\t;|":
        if share := share_of_values(delimiter):
            return SPACES if spaces_do_better(share) else delimiter
    commas = share_of_values(",")
    if commas < 1 and share_of_values(SPACES) > commas and not all(map(is_value, map(str.strip, probe))):
        return SPACES
    if all(is_number(line.strip()) for line in probe) and any("," in line for line in probe):
        return _one_column_or_two(path, options, lines, numbers)
    if commas:
        return ","
    # One filled column; a header may still name more.
    return next((delimiter for delimiter in "\t;" if any(delimiter in line for line in lines)), ",")


def _one_column_or_two(path: Path, options: ReadOptions, lines: list[str], numbers: list[int]) -> str:
    """Rows such as "12,5" are one number or two."""
    if options.decimal:
        return ";" if options.decimal == "," else ","
    rows = [i for i in numbers if is_number(lines[i].strip())]
    seconds = [lines[i].strip().partition(",")[2] for i in rows]
    header = next((line for line in reversed(lines[: rows[0]]) if not is_blank(line)), None)
    if any("." in lines[i] or lines[i].count(",") > 1 for i in rows) or (header and "," in header):
        return ","
    if any(len(second) > 1 and second[0] == "0" for second in seconds) or "" in seconds[:-1]:
        return ";"
    if sum(len(second) > 1 for second in seconds) >= SAMPLE_ROWS:
        return ","  # one fraction in ten would have begun with a zero
    require(
        header,
        f'{path}, line {rows[0] + 1}: "{lines[rows[0]]}" is one number with a decimal comma, or two numbers. '
        'Set data.read.decimal to "," for one, or data.read.delimiter to "," for two.',
    )
    return ";"


def _trimmed(row: list[str]) -> list[str]:
    stop = len(row)
    while stop and not row[stop - 1]:
        stop -= 1
    return row[:stop]


def _first_row(path: Path, lines: list[str], after: int, delimiter: str, probe: list[str], stated: bool) -> int:
    rows = [split(line, delimiter) for line in probe]
    width = max(map(len, rows))
    check_channels(path, width - 2)
    numeric = [
        i
        for i, column in enumerate(zip_longest(*rows, fillvalue=""))
        if sum(map(is_value, column)) >= max(1, sum(not is_missing(cell) for cell in column) / 2)
    ]
    usual = min(sum(is_value(row[i]) for i in numeric if i < len(row)) for row in rows[: max(len(rows) // 2, 1)])

    def census(index: int) -> tuple[list[str], int, int]:
        """A line's cells, and how many values and words it has where the rows have numbers."""
        row = split(lines[index], delimiter)
        filled = [row[i] for i in numeric if i < len(row) and not is_missing(row[i])]
        values = sum(map(is_value, filled))
        return row, values, len(filled) - values

    candidates = [i for i in range(after, len(lines)) if not is_blank(lines[i]) and not is_comment(lines[i])]
    for place, index in enumerate(candidates):
        row, values, words = census(index)
        whole = len(row) >= min(map(len, rows)) or place > 0
        if values > usual / 2 and not words and whole and (stated or not _numbers_the_columns(row, rows)):
            break
    else:
        raise UserError(
            f"{path} has no rows of numbers alike: it is not a table of samples, or data.read.delimiter is wrong."
        )

    # Rows just above may be samples too, with an empty cell or a stray word.
    while place:
        row, values, words = census(candidates[place - 1])
        headed = place > 1 and census(candidates[place - 2])[2] > len(numeric) / 2
        if (len(row) < min(map(len, rows)) and not headed) or _numbers_the_columns(row, rows):
            break
        missing = not values and not words and not re.fullmatch(r"[-\s,;|]+", lines[candidates[place - 1]])
        if not (values > words or (values == words > 0 and headed) or (missing and (headed or len(row) == width))):
            break
        place -= 1
    return candidates[place]


def _numbers_the_columns(row: list[str], rows: list[list[str]]) -> bool:
    """Whether a line is a header such as "0,1,2,3" or "time,1,2"."""
    digits = [cell for cell in row if is_number(cell)]
    if not digits or digits not in ([str(i + start) for i in range(len(digits))] for start in (0, 1)):
        return False
    if any(cell and not is_value(cell) and is_value(below) for cell, below in zip(row, rows[-1], strict=False)):
        return len(digits) > 1
    fractions = any(re.search(r"[.,]", cell) for cell in rows[-1])
    return len(digits) >= (3 if fractions else 5) or (len(digits) == 2 and not row[0])


def _names(line: str, delimiter: str, width: int) -> list[str]:
    line = re.sub(r"^\s*(#+|%+|//)(?=\s*[^\s,;])" if delimiter != "\t" else r"^(#+|%+|//)(?= *\S)", "", line)
    names = split(line, delimiter)
    if delimiter != SPACES and len(names) > 1:
        return names
    # Names with spaces in them, or a header written with another delimiter than the rows.
    ways = (
        names,
        re.split(r"\s*[\t,;]\s*|\s{2,}", line.strip()),
        re.split(r"\s+(?![\s(\[])", line.strip()),
        re.split(r"\s+(?![\s(\[]|\d+\b)", line.strip()),
    )
    if delimiter != SPACES and not is_comment(line):
        ways = ways[: 1 if ":" in line or ", " in line else 2]  # type: ignore[assignment]
    return next((way for way in ways if len(way) == width), names)


def _describes_columns(row: list[str]) -> bool:
    """Whether a line under a header gives units, rates or intervals, or only underlines."""
    filled = [cell for cell in row if cell.strip("-=_ ")]
    known = sum(is_unit(cell) or bool(re.fullmatch(r"[(\[].*[)\]]|[\d.,e-]+ ?(k?Hz|s)", cell)) for cell in filled)
    return known >= len(filled) / 2


def _find_header(layout: Layout, width: int) -> bool:
    lines = layout.above[-6:]
    rows = [_names(line, layout.delimiter, width) for line in lines]
    filled = sum(any(layout.sample_of(column)) for column in range(width))

    def fits(place: int) -> bool:
        row = _trimmed(rows[place])
        if layout.delimiter == SPACES or is_comment(lines[place]) or width == 1:
            setting = re.search(r"\w\s*=\s*\w|^[^:]*:\s*[\d.]+\s*(hz)?$", lines[place].casefold())
            return not setting and (len(row) == width or (len(row) > width == 1 and layout.delimiter != SPACES))
        return len(rows[place]) >= width and sum(map(bool, row[:width])) >= max(filled / 2, 2 - (not row[0]))

    place = len(lines) - 1
    while place >= 0 and is_comment(lines[place]) and not fits(place):
        place -= 1
    if place < 0:
        return False
    lowest = place
    while place and _describes_columns(rows[place]):
        place -= 1
    place = next((i for i in range(place, lowest + 1) if fits(i)), lowest)
    names = rows[place]
    if not fits(place):
        if layout.delimiter == SPACES and len(names) != width - 1:
            return False
        count = len(_trimmed(names))
        if count == width - 1 > 1 and [row[0] for row in layout.sample[:3]] in (["1", "2", "3"], ["0", "1", "2"]):
            names = ["", *names]  # R leaves its row numbers without a name
        else:
            prose = any(re.search(r"[:=]|\w \w+ \w", name) for name in names) or layout.delimiter == SPACES
            if count > 1 and not prose and ", " not in lines[place]:
                layout.misfit = f'names {count} columns ("{lines[place][:60]}"), and its rows have {width}'
            return False
    layout.header = lines[place]
    _name_columns(layout, names, lines[place + 1 :], width)
    return True


def _name_columns(layout: Layout, names: list[str], below: list[str], width: int) -> None:
    names = _trimmed(names)
    width = max(width, len(names))
    layout.headings = [parse_heading(name) for name in names] + [Heading() for _ in range(width - len(names))]
    for line in below:
        row = _names(line, layout.delimiter, width)
        if _describes_columns(row) and (layout.delimiter != SPACES or len(row) == width):
            for heading, cell in zip(layout.headings, row, strict=False):
                if rate := rate_in(cell):
                    heading.rate = rate
                elif cell.strip("-=_ ()[]") and not re.match(r"\d[\d.,e-]* ?s$", cell):
                    heading.unit = cell.strip("()[] ")


def _decimal(layout: Layout) -> str | None:
    marked = [cell for row in layout.sample for cell in row[:256] if "," in cell and is_number(cell)]
    if not marked:
        return None
    proven = cells.decimal_among(marked) or cells.decimal_among(cell for row in layout.sample for cell in row)
    # Semicolons are what programs turn to where the comma is the decimal mark.
    return proven or ("," if layout.delimiter == ";" else None)
