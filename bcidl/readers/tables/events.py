"""A table of events that lies beside a recording: an onset, perhaps a duration or an end, and a label in each row."""

from dataclasses import dataclass, replace
from pathlib import Path

from bcidl.errors import UserError, require
from bcidl.readers.event_rows import Row, set_events
from bcidl.readers.limits import MAX_HEADER_LINES
from bcidl.readers.options import ReadOptions
from bcidl.readers.tables import cells
from bcidl.readers.tables.headings import SECONDS_IN, is_unit, parse_heading, seconds_per_unit, words_of
from bcidl.readers.tables.text import Text, with_text
from bcidl.recording import Recording, largest_stream

# The names of each column, best first.
_ONSET = ("onset", "onsettime", "start", "starttime", "begin", "time", "timestamp", "t", "sample", "onsetsample")
_DURATION = ("duration", "dur", "length")
_END = ("end", "endtime", "stop", "stoptime", "offset")
_LABEL = (
    *("label", "trialtype", "event", "eventtype", "class", "gesture", "condition", "description", "annotation"),
    *("marker", "type", "name", "value", "code", "trigger", "stimulus"),
)


@dataclass(frozen=True)
class _Header:
    delimiter: str
    names: list[str]
    onset: int
    duration: int | None
    end: int | None
    labels: list[int]
    units: list[float | None]  # seconds per unit


class NoEvents(UserError):
    """The table has no header with an onset and a label."""


def read_events(path: Path, recording: Recording, options: ReadOptions, origin: float = 0.0) -> None:
    """Onsets count from the first sample, or are on the time column's clock, where that sample is at `origin`."""
    options.mark_used("encoding", "decimal")
    rows, usual = with_text(path, ReadOptions(encoding=options.encoding), lambda text: _parse(text, recording, options))
    onsets, end = [row.onset for row in rows if row.onset is not None], recording.duration
    from_start, on_clock = (sum(0 <= onset - zero <= end for onset in onsets) for zero in (0, origin))
    if on_clock > from_start:
        rows = [row if row.onset is None else replace(row, onset=round(row.onset - origin, 6)) for row in rows]
    elif onsets:
        require(
            from_start,
            f"{path} has onsets from {min(onsets):g} to {max(onsets):g} s, and its recording lasts {end:g} s. Give "
            'them in seconds from the first sample, or put their unit in the header, as in "onset (ms)".',
        )
        if outside := len(onsets) - from_start:
            recording.notes.append(f"{outside} of the events in {path.name} lie outside the recording.")
        elif origin and on_clock == from_start:
            recording.notes.append(f"Onsets in {path.name} are counted from the first sample, not on its time column.")
    set_events(recording, path, rows, usual, options)


def _parse(text: Text, recording: Recording, options: ReadOptions) -> tuple[list[Row], list[str]]:
    """The rows, and the columns that may label them, best first."""
    lines = enumerate((line for block in text.blocks(1 << 16) for line in block.removesuffix("\n").split("\n")), 1)
    headers = (_header(line, options.event_column) for number, line in lines if number <= MAX_HEADER_LINES)
    if (header := next(filter(None, headers), None)) is None:
        raise NoEvents(
            f"{text.path} is not a table of events: it needs a header with onset and label (or trial_type), "
            "and may have duration. Nor has it a row for each sample or trial. "
            "Events tables are named in data.read.events."
        )
    if "sample" in words_of(header.names[header.onset]):
        rate = largest_stream(recording).rate
        header.units[header.onset] = 1 / rate

    def seconds(row: list[str], column: int | None, number: int) -> float | None:
        if column is None or cells.is_missing(row[column]):
            return None
        require(
            cells.is_number(row[column]),
            f'{text.path}, line {number}: "{row[column]}" is not a number, as {header.names[column]} must be.',
        )
        # Nobody groups the thousands of an onset unless its decimals are there to tell.
        decimal = options.decimal or ("," if "," in row[column] and header.delimiter != "," else ".")
        return cells.to_number(row[column], decimal) * (header.units[column] or header.units[header.onset] or 1.0)

    rows: list[Row] = []
    timing = header.onset, header.duration, header.end
    for number, line in lines:
        if cells.is_blank(line) or cells.is_comment(line):
            continue
        row = cells.split(line, header.delimiter) + [""] * len(header.names)
        if not rows and row[header.onset] and is_unit(row[header.onset]):
            header.units[:] = [SECONDS_IN.get(cell.strip("()[]").casefold()) for cell in row[: len(header.names)]]
            continue
        onset, end = seconds(row, header.onset, number), seconds(row, header.end, number)
        duration = seconds(row, header.duration, number) or (0.0 if end is None or onset is None else end - onset)
        require(duration >= 0, f"{text.path}, line {number}: this event ends before it begins. Mend the line.")
        texts = {name: row[i] * (row[i] != "n/a") for i, name in enumerate(header.names) if i not in timing}
        rows.append(Row(number, onset, duration, texts))
    return rows, [header.names[column] for column in header.labels]


def _header(line: str, wanted: str | None) -> _Header | None:
    delimiter = next((mark for mark in "\t;,|" if mark in line), cells.SPACES)
    headings = [parse_heading(name) for name in cells.split(line.lstrip("\ufeff#% "), delimiter)]
    keys = ["".join(word for word in words_of(heading.name) if word not in SECONDS_IN) for heading in headings]
    onsets, durations, ends, labels = (
        [keys.index(name) for name in names if name in keys] for names in (_ONSET, _DURATION, _END, _LABEL)
    )
    others = [i for i, key in enumerate(keys) if key and i not in (*onsets, *durations, *ends)]
    if not labels and len(others) == 1 and delimiter != cells.SPACES:
        labels = others
    if not onsets or not (labels or (wanted and others)):
        return None
    names, units = [heading.name for heading in headings], [seconds_per_unit(heading) for heading in headings]
    return _Header(delimiter, names, onsets[0], next(iter(durations), None), next(iter(ends), None), labels, units)
