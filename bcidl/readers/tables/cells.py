"""What one cell's text is: a number in one of its spellings, a date, a missing value or a word."""

import csv
import re
from collections.abc import Iterable

SPACES = " "  # as a delimiter: any run of spaces and tabs
COMMENTS = ("#", "%", "//")

_MISSING = ("", "nan", "-nan", "na", "n/a", "n.a.", "null", "none", "-", "--", "–", "—", "?", ".", "<na>", "#n/a")
_SPREADSHEET_MISSING = ("#nv", "#na", "#div/0!", "#value!", "#num!", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind")
_INFINITE = ("inf", "+inf", "-inf", "infinity", "-infinity")
MISSING = frozenset(_MISSING + _SPREADSHEET_MISSING + _INFINITE)

_GROUPING = " \xa0\u202f\u2009'’"
_NUMBER = re.compile(
    r"[-+−]?(?:\d+\.?|\d*[.,]\d+"
    rf"|[1-9]\d{{0,2}}(?:(?:,\d{{3}})+(?:\.\d+)?|(?:\.\d{{3}})+(?:,\d+)?|(?:[{_GROUPING}]\d{{3}})+(?:[.,]\d+)?)"
    r")(?:[eE][-+−]?\d+)?",
    re.ASCII,
)
_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = {
    ".": str.maketrans({"−": "-", ",": None} | dict.fromkeys(_GROUPING)),
    ",": str.maketrans({"−": "-", ".": None, ",": "."} | dict.fromkeys(_GROUPING)),
}
DATE = re.compile(
    r"(?:(?P<day>\d{1,4}[-/. ]+\w{1,9}[-/., ]+\d{1,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}|\d+ days?)[T_, ]+)?"
    r"(?:(?P<hour>\d{1,3}):)?(?P<minute>\d{1,2}):(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?"
    r"\s*(?P<half>[AaPp][Mm])?\s*(?:Z|UTC|GMT)?\s*(?P<zone>[-+]\d\d:?\d\d)?"
)


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, without their quotes and the spaces around them."""
    if '"' not in line:
        return line.split() if delimiter == SPACES else [cell.strip() for cell in line.split(delimiter)]
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def is_blank(line: str) -> bool:
    return not line.strip(' \t\n,;|"\xa0\ufeff\x0c')


def is_comment(line: str) -> bool:
    line = line.lstrip(' "')
    return line.startswith(COMMENTS) and not line.lower().startswith((*_SPREADSHEET_MISSING, "#n/a"))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_date(cell: str) -> bool:
    return ":" in cell and bool(DATE.fullmatch(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def decimal_of(number: str) -> str | None:
    """The decimal mark that a number proves. "12" and "1,234" prove none."""
    last = max(number.rfind("."), number.rfind(","))
    if last < 0 or _EITHER.fullmatch(number):
        return None
    mark = number[last]
    return mark if number.count(mark) == 1 else ",."[mark == ","]


def decimal_among(cells: Iterable[str]) -> str | None:
    """The decimal mark that the first telling number proves."""
    return next((mark for cell in cells if is_number(cell) and (mark := decimal_of(cell))), None)


def to_number(number: str, decimal: str) -> float:
    """`decimal` settles "1,234" and "1.234"; every other spelling speaks for itself."""
    return float(number.translate(_PLAIN[decimal_of(number) or decimal]))
