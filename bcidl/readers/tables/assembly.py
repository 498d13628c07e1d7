"""A table's columns as channels, label columns and events, each on its clock."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from bcidl.errors import UserError, listed, require
from bcidl.readers.channels import Channel, unique_names
from bcidl.readers.options import ReadOptions
from bcidl.readers.tables.body import Body
from bcidl.readers.tables.clock import Clock, fit_clock
from bcidl.readers.tables.counters import counter_step
from bcidl.readers.tables.headings import Role, words_of
from bcidl.readers.tables.layout import Layout
from bcidl.readers.tables.timing import find_clock
from bcidl.readers.triggers import without_glitches
from bcidl.recording import Column, Event, Stream, label_key

_RAGGED_ROWS = 64  # or a hundredth of the table, if that is more


@dataclass
class Contents:
    channels: list[Channel] = field(default_factory=list)
    columns: dict[str, Column] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    origin: float = 0.0  # the first sample's stamp in the file


def assemble(layout: Layout, body: Body, options: ReadOptions) -> Contents:
    _check_promise(layout, body)
    _take_out_remarks(layout, body)
    _confirm_inferred_roles(layout, body)
    lengths = {column: _filled_length(values) for column, values in body.numbers.items()}
    signals = [column for column in _with_role(layout, Role.SIGNAL) if lengths[column]]
    groups = _groups(layout, signals)
    rows = [_common_length(layout, body, [lengths[column] for column in group]) for group, _ in groups]
    _refuse_strays(layout, body, max(rows, default=body.rows))
    texts = [layout.name_of(column) for column in body.texts]
    require(
        signals,
        f"{layout.path} has no column of samples. Taken as labels: {listed(texts)}. "
        "Name a column in data.read.signals to make it a channel, or set data.read.delimiter.",
    )
    empty = [h.name for i, h in enumerate(layout.headings) if h.role is Role.SIGNAL and h.name and not lengths[i]]
    if empty:
        layout.notes.append(f"Empty columns are left out: {listed(empty)}.")

    clocks = [_clock(layout, body, options, *group, length) for group, length in zip(groups, rows, strict=True)]
    main = int(np.argmax(rows))
    own_times = [clock.origin for clock, (_, times) in zip(clocks, groups, strict=True) if times]
    contents = Contents(origin=min(own_times, default=0.0))
    channels = {}
    for (group, times), length, clock in zip(groups, rows, clocks, strict=True):
        delay = clock.origin - contents.origin if times else 0.0
        starts = tuple((row, time + delay) for row, time in clock.starts)
        for column in group:
            heading, values = layout.headings[column], body.numbers[column][:length]
            channel = Channel(layout.name_of(column), values, clock.rate, heading.unit, heading.kind, starts)
            channels[column] = _at_own_rate(layout, channel)
    contents.channels = [channels[column] for column in signals]

    clock = clocks[main]
    for name, (column, (codes, labels)) in zip(unique_names(texts), body.texts.items(), strict=True):
        if layout.headings[column].role is Role.MARKER:
            codes = _steadied(layout, name, codes, labels)
        contents.columns[name] = Column(codes[: rows[main]], labels, clock.rate, starts=clock.starts)
        if twins := _twins(labels):
            layout.notes.append(f'The column "{name}" has both {twins}, which stay apart; data.classes merges them.')
        if layout.headings[column].role is Role.MARKER:
            contents.events += _events(contents.columns[name])
    return contents


def _steadied(layout: Layout, name: str, codes: np.ndarray, labels: list[str]) -> np.ndarray:
    """A column of a port's codes, without the steps between them."""
    keys = [label_key(label) or "0" for label in labels]
    if len(set(keys)) < len(keys) or not all(key.isdecimal() and len(key) < 10 for key in keys):
        return codes
    numbers = np.array(keys, np.int64)
    steadied, notes = without_glitches(numbers[codes], name)
    layout.notes += notes
    order = numbers.argsort()
    return order[np.searchsorted(numbers[order], steadied)].astype(np.int32) if notes else codes


def _twins(labels: list[str]) -> str:
    """Two labels that may be one, typed twice."""
    seen: dict[str, str] = {}
    for label in labels[:1000]:
        key = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if len(key) > 1 and seen.setdefault(key, label) != label:
            return f'"{seen[key]}" and "{label}"'
    return ""


def _with_role(layout: Layout, role: Role) -> list[int]:
    return [column for column, heading in enumerate(layout.headings) if heading.role is role]


def _check_promise(layout: Layout, body: Body) -> None:
    if layout.promised_rows and body.rows < layout.promised_rows - 1:
        fact = f"its header promises {layout.promised_rows:,} rows, and it has {body.rows:,}"
        require(layout.may_be_excerpt, f"{layout.path} is cut short: {fact}. Export it again, or mend the header.")
        layout.notes.append(f"The file is an excerpt or is cut short: {fact}.")


def _take_out_remarks(layout: Layout, body: Body) -> None:
    """Some programs give an event, such as a blink, a row with no samples. It becomes a marker on the next row."""
    signals = [body.numbers[column] for column in _with_role(layout, Role.SIGNAL)]
    if not body.texts or not signals or body.strays:
        return
    empty = np.flatnonzero(np.isnan(signals[0]))
    for values in signals[1:]:
        empty = empty[np.isnan(values[empty])]
    for column, (codes, labels) in body.texts.items() if 0 < len(empty) < body.rows / 2 else ():
        rows = np.flatnonzero(np.array([bool(label) for label in labels])[codes])
        if len(rows) and np.isin(rows, empty).all():
            kept = np.delete(np.arange(body.rows), rows)
            marks = codes[kept]
            marks[np.minimum(np.searchsorted(kept, rows), len(kept) - 1)] = codes[rows]
            body.numbers = {number: values[kept] for number, values in body.numbers.items()}
            body.texts = {number: (own[kept], texts) for number, (own, texts) in body.texts.items()}
            body.texts[column], body.rows, layout.headings[column].role = (marks, labels), len(kept), Role.MARKER
            layout.notes.append(f'Rows with only "{layout.name_of(column)}" are events, and no samples.')
            return


def _confirm_inferred_roles(layout: Layout, body: Body) -> None:
    """A column that began like a time or a counter, and doesn't go on so, is a signal that began with a ramp."""
    for column, heading in enumerate(layout.headings):
        if heading.inferred and column in body.numbers:
            values = body.numbers[column]
            steps = np.diff(values)
            runs = np.mean(steps == 1) > 0.75 if heading.role is Role.COUNTER else np.mean(steps < 0) < 0.01
            if not runs or (heading.role is Role.COUNTER and not counter_step(values)):
                heading.role = Role.SIGNAL
            elif heading.name or layout.header is None:
                what = "time" if heading.role is Role.TIME else "a counter"
                layout.notes.append(
                    f'The column "{layout.name_of(column)}" is taken as {what}; data.read.signals makes it a channel.'
                )


def _filled_length(values: np.ndarray) -> int:
    if not len(values) or not np.isnan(values[-1]):
        return len(values)
    filled = ~np.isnan(values[::-1])
    return len(values) - int(filled.argmax()) if filled.any() else 0


def _groups(layout: Layout, signals: list[int]) -> list[tuple[list[int], list[int]]]:
    """Signals that share a clock, each group with the time columns that may give it."""
    times = _with_role(layout, Role.TIME)
    # Several time columns, each before signals of its own, are one for each sensor.
    owners = {column: max((time for time in times if time < column), default=None) for column in signals}
    kinds = {tuple(words_of(layout.headings[time].name)[-1:]) for time in times}
    alike = len(kinds) == 1 or all("time" in words_of(layout.headings[time].name) for time in times)
    paired = len(times) > 1 and alike and set(owners.values()) == set(times)
    groups: dict[object, tuple[list[int], list[int]]] = {}
    for column in signals:
        rate, owner = layout.headings[column].rate, owners[column]
        own = [owner] if paired and owner is not None else times
        groups.setdefault(rate or tuple(own), ([], own))[0].append(column)
    if len(groups) > 1 and not paired:  # one time column can be that of the fastest channels only
        fastest = max(groups, key=lambda key: key if isinstance(key, float) else np.inf)
        return [(group, own if key == fastest else []) for key, (group, own) in groups.items()]
    return list(groups.values())


def _common_length(layout: Layout, body: Body, lengths: list[int]) -> int:
    """Where most channels end, if the others go on only a little further. Otherwise short ones end in NaN."""
    longest, most = max(lengths), sorted(lengths)[len(lengths) // 2]
    if longest - most <= min(max(_RAGGED_ROWS, longest // 100), longest // 4):
        return most
    layout.notes.append(
        f"Most columns end after {most:,} of {longest:,} rows, and the rest of them counts as missing. "
        'If they have a rate of their own, put it in their names, as in "force (100 Hz)".'
    )
    return longest


def _refuse_strays(layout: Layout, body: Body, rows: int) -> None:
    strays = [
        (stray.line, column, stray.word)
        for column, stray in body.strays.items()
        # Beyond the channels' common end a word harms nothing, unless it is what ended its own column.
        if stray.row < rows or np.isnan(body.numbers[column][stray.row :]).all()
    ]
    if strays:
        line, column, word = min(strays)
        expected = "time" if layout.headings[column].dates else "number"
        raise UserError(
            f'{layout.path}, line {line}: "{word[:60]}" is not a {expected}, '
            f'as the rest of column "{layout.name_of(column)}" is. Mend or empty the cell; if the column holds labels, '
            "name it in data.read.labels."
        )


def _clock(layout: Layout, body: Body, options: ReadOptions, group: list[int], times: list[int], rows: int) -> Clock:
    rate = layout.headings[group[0]].rate
    stamps = {column: body.numbers[column][:rows] for column in times}
    if not rate:
        counters = [body.numbers[column][:rows] for column in _with_role(layout, Role.COUNTER)]
        return find_clock(layout, options, stamps, counters)
    first = next((values[0] for column, values in stamps.items() if layout.headings[column].unit == "s"), 0.0)
    return Clock(rate, origin=float(np.nan_to_num(first)))


def _at_own_rate(layout: Layout, channel: Channel) -> Channel:
    """A slower sensor fills every so many rows and leaves the others empty."""
    if not np.isnan(channel.data[:4096]).any():
        return channel
    rows = np.flatnonzero(~np.isnan(channel.data))
    spacing = np.diff(rows)
    if len(rows) < 4 or spacing.mean() < 1.9 or np.mean(np.abs(spacing - np.median(spacing)) <= 1) < 0.95:
        return channel
    if np.median(spacing) < 2:
        return channel
    whole = Stream(channel.data[None], channel.rate, [channel.name], starts=channel.starts)
    clock = fit_clock(whole.time_of(rows), channel.rate / np.median(spacing))
    if clock is None:
        return channel
    starts = tuple((row, time + clock.origin) for row, time in clock.starts)
    return Channel(channel.name, channel.data[rows], clock.rate, channel.unit, channel.kind, starts)


def _events(column: Column) -> list[Event]:
    """An event for each run of a value other than nothing or zero. A mark on one sample has no duration."""
    # A program that stores markers as fractions writes "1.0" for "1". Two spellings in one column stay two labels.
    plain = [re.sub(r"^(-?\d+)\.0*$", r"\1", value) for value in column.values]
    spellings = Counter(plain)
    labels = [short if spellings[short] == 1 else value for short, value in zip(plain, column.values, strict=True)]
    marks = np.array([label_key(value).casefold() not in ("", "0", "-0", "nan", "n/a", "false") for value in labels])
    firsts = np.flatnonzero(np.r_[True, column.codes[1:] != column.codes[:-1]])
    lasts = np.r_[firsts[1:], len(column)] - 1
    firsts, lasts = firsts[marks[column.codes[firsts]]], lasts[marks[column.codes[firsts]]]
    onsets = column.time_of(firsts)
    durations = np.where(lasts > firsts, column.time_of(lasts) + 1 / column.rate - onsets, 0.0)
    return [
        Event(onset, duration, labels[code])
        for onset, duration, code in zip(onsets.tolist(), durations.tolist(), column.codes[firsts], strict=True)
    ]
