"""A table of events that lies beside a recording: an onset, perhaps a duration or an end, and a label in each row."""

from dataclasses import dataclass, replace
from pathlib import Path

from bcidl.errors import UserError, require
from bcidl.readers.limits import MAX_HEADER_LINES
from bcidl.readers.options import ReadOptions
from bcidl.readers.tables import cells
from bcidl.readers.tables.headings import SECONDS_IN, is_unit, parse_heading, seconds_per_unit, words_of
from bcidl.readers.tables.text import Text, with_text
from bcidl.recording import Event, Recording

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


def read_events(path: Path, recording: Recording, options: ReadOptions, origin: float = 0.0) -> list[Event]:
    """Onsets count from the first sample, or are on the time column's clock, where that sample is at `origin`."""
    options.mark_used("encoding", "decimal")
    events = with_text(path, ReadOptions(encoding=options.encoding), lambda text: _parse(text, recording, options))
    if not events:
        return events
    first, last, end = events[0].onset, events[-1].onset, recording.duration
    from_start, on_clock = (sum(0 <= event.onset - zero <= end for event in events) for zero in (0, origin))
    if on_clock > from_start:
        return [replace(event, onset=round(event.onset - origin, 6)) for event in events]
    require(
        from_start,
        f"{path} has onsets from {first:g} to {last:g} s, and its recording lasts {end:g} s. Give them in seconds "
        'from the first sample, or put their unit in the header, as in "onset (ms)".',
    )
    if from_start < len(events):
        recording.notes.append(f"{len(events) - from_start} of the events in {path.name} lie outside the recording.")
    elif origin and on_clock == from_start:
        recording.notes.append(f"Onsets in {path.name} are counted from the first sample, not on its time column.")
    return events


def _parse(text: Text, recording: Recording, options: ReadOptions) -> list[Event]:
    lines = enumerate((line for block in text.blocks(1 << 16) for line in block.removesuffix("\n").split("\n")), 1)
    header = next((header for number, line in lines if number <= MAX_HEADER_LINES and (header := _header(line))), None)
    if header is None:
        raise UserError(
            f"{text.path} is not a table of events: it needs a header with onset and label (or trial_type), "
            "and may have duration. Events tables are named in data.read.events."
        )
    if "sample" in words_of(header.names[header.onset]):
        rate = max(recording.streams.values(), key=lambda stream: stream.data.size).rate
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

    events: list[Event] = []
    for number, line in lines:
        if cells.is_blank(line) or cells.is_comment(line):
            continue
        row = cells.split(line, header.delimiter) + [""] * len(header.names)
        if not events and is_unit(row[header.onset]):
            header.units[:] = [SECONDS_IN.get(cell.strip("()[]").casefold()) for cell in row[: len(header.names)]]
            continue
        onset = seconds(row, header.onset, number)
        if onset is None:
            continue
        end = seconds(row, header.end, number)
        duration = seconds(row, header.duration, number) or (0.0 if end is None else end - onset)
        require(duration >= 0, f"{text.path}, line {number}: this event ends before it begins. Mend the line.")
        label = next((row[column] for column in header.labels if row[column] not in ("", "n/a")), None)
        if label is not None:
            events.append(Event(onset, duration, label))
    return sorted(events, key=lambda event: event.onset)


def _header(line: str) -> _Header | None:
    delimiter = next((mark for mark in "\t;,|" if mark in line), cells.SPACES)
    headings = [parse_heading(name) for name in cells.split(line.lstrip("\ufeff#% "), delimiter)]
    keys = ["".join(word for word in words_of(heading.name) if word not in SECONDS_IN) for heading in headings]
    onsets, durations, ends, labels = (
        [keys.index(name) for name in names if name in keys] for names in (_ONSET, _DURATION, _END, _LABEL)
    )
    others = [i for i, key in enumerate(keys) if key and i not in (*onsets, *durations, *ends)]
    if not labels and len(others) == 1 and delimiter != cells.SPACES:
        labels = others
    if not onsets or not labels:
        return None
    names, units = [heading.name for heading in headings], [seconds_per_unit(heading) for heading in headings]
    return _Header(delimiter, names, onsets[0], next(iter(durations), None), next(iter(ends), None), labels, units)
