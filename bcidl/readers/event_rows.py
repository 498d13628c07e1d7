"""The rows of a table of events, BIDS's or any other, as a recording's events. Any column can label them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bcidl.errors import listed, unknown
from bcidl.readers.options import ReadOptions
from bcidl.recording import Event, Recording

_MOST_LABELS = 100


@dataclass(frozen=True)
class Row:
    line: int
    onset: float | None  # in seconds
    duration: float
    cells: dict[str, str]  # by column, without those of the times; "" where there is nothing


def set_events(
    recording: Recording, table: Path, rows: Sequence[Row], usual: Sequence[str], options: ReadOptions, blank: str = ""
) -> None:
    """Replace the recording's events.

    Args:
        recording: Gets `events`, `event_columns` and notes.
        table: The file that the rows are from.
        rows: In any order.
        usual: The columns of which the first that is filled labels a row, unless `options.event_column` is set.
        options: The reader's.
        blank: The label of a row that has none. If it is empty too, the row is left out.
    """
    if lost := [row.line for row in rows if row.onset is None]:
        recording.notes.append(f"{table.name} has no onset in line {listed(lost, 6)}, so that event is left out.")
    timed = sorted(((row.onset, row) for row in rows if row.onset is not None), key=lambda pair: pair[0])
    names = list(rows[0].cells) if rows else []

    def by(columns: str) -> list[Event]:
        parts = [columns] if columns in names else columns.split("/")
        if rows and (absent := [part for part in parts if part not in names]):
            raise unknown(table, "column", absent[0], names, "It is set in data.read.event_column.")
        labels = ("/".join(filter(None, (row.cells[part] for part in parts))) for _, row in timed)
        return [Event(at, row.duration, label) for (at, row), label in zip(timed, labels, strict=True) if label]

    options.mark_used("event_column")
    if options.event_column:
        recording.events = by(options.event_column)
        return
    labels = [next(filter(None, (row.cells.get(name) for name in usual)), blank) for _, row in timed]
    recording.events = [Event(at, row.duration, text) for (at, row), text in zip(timed, labels, strict=True) if text]
    if lost := [row.line for (_, row), label in zip(timed, labels, strict=True) if not label]:
        recording.notes.append(f"{table.name} has no label in line {listed(lost, 6)}, so that event is left out.")
    main = next((name for name in usual if name in names), None)
    others = {name: by(name) for name in names if name != main}
    others = {name: events for name, events in others.items() if 0 < _count(events) <= _MOST_LABELS}
    if main and "value" in others and _count(both := by(f"{main}/value")) > _count(recording.events):
        others = {f"{main}/value": both} | others
    recording.event_columns = others
    if finer := [name for name, events in others.items() if len(events) / 2 >= _count(events) > len(set(labels))]:
        recording.notes.append(f"data.read.event_column can also label its events by {listed(finer, 6)}.")


def _count(events: Sequence[Event]) -> int:
    return len({event.label for event in events})
