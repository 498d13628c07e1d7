"""Which columns are signals, times, counters and labels: by the options, then by name, then by their first values."""

import re

import numpy as np

from bcidl.errors import require, unknown
from bcidl.readers.channels import is_eeg_name
from bcidl.readers.options import ReadOptions
from bcidl.readers.tables.cells import is_date, is_missing, is_number, to_number
from bcidl.readers.tables.clock import epoch_unit
from bcidl.readers.tables.counters import counter_step
from bcidl.readers.tables.headings import Role, parse_heading, role_by_name
from bcidl.readers.tables.layout import Layout
from bcidl.recording import channel_key

_FEWEST_ROWS = 8  # to tell a time or a counter by its values
_SIGNAL_NAME = re.compile(r"(?i)^ch|emg|eeg|exg|signal|angle|force")


def assign_roles(layout: Layout, options: ReadOptions) -> None:
    require(
        not layout.misfit,
        f"{layout.path} has a header that {layout.misfit}. Mend it, or set data.read.header to its line's number, or "
        "to 0 if it is a title. Decimal commas need another delimiter than the comma.",
    )
    _rename(layout, options.names)
    labels, signals = ({channel_key(name) for name in names} for names in (options.labels, options.signals))
    time = None if options.time is None or options.time.casefold() == "none" else channel_key(options.time)
    names = [layout.name_of(column) for column in range(len(layout.headings))]
    keys = [{channel_key(name), channel_key(h.typed or name)} for name, h in zip(names, layout.headings, strict=True)]
    options.mark_named(lambda name: any(channel_key(name) in own for own in keys))
    if time and not any(time in own for own in keys):
        raise unknown(layout.path, "column", options.time, names, "The time column is set in data.read.time.")

    for column, (heading, own) in enumerate(zip(layout.headings, keys, strict=True)):
        filled = [cell for cell in layout.sample_of(column) if not is_missing(cell)]
        numbers = [cell for cell in filled if is_number(cell)]
        dates = len(numbers) < len(filled) and sum(map(is_date, filled)) > len(filled) / 2
        if time in own:
            heading.role = Role.TIME
        elif own & labels:
            heading.role = Role.MARKER if Role.MARKER in (heading.role, role_by_name(heading)) else Role.LABEL
        elif own & signals:
            heading.role = Role.SIGNAL
        else:
            if dates:
                heading.role = Role.TIME
            elif heading.role is None:
                heading.role = _role(layout, column, numbers, words=len(filled) - len(numbers))
            if heading.role is Role.TIME and options.time:
                heading.role = Role.UNUSED
        heading.dates = dates and heading.role is Role.TIME

    # Dates are slow to parse, and beside a time in numbers they only repeat it.
    if any(
        h.role is Role.TIME and not h.dates and not h.inferred and _is_filled(layout, i)
        for i, h in enumerate(layout.headings)
    ):
        for heading in layout.headings:
            if heading.dates:
                heading.role, heading.dates = Role.UNUSED, False


def _rename(layout: Layout, names: tuple[str, ...]) -> None:
    require(
        len(names) <= len(layout.headings),
        f"{layout.path} has {len(layout.headings)} columns, and data.read.names gives {len(names)} names.",
    )
    for heading, name in zip(layout.headings, names, strict=False):
        given = parse_heading(name)
        heading.name, heading.typed = given.name, given.typed
        heading.unit, heading.rate = given.unit or heading.unit, given.rate or heading.rate


def _is_filled(layout: Layout, column: int) -> bool:
    return len(set(layout.sample_of(column))) > 1


def _role(layout: Layout, column: int, numbers: list[str], words: int) -> Role:
    heading = layout.headings[column]
    named = role_by_name(heading)
    if named in (Role.LABEL, Role.MARKER):
        return named
    if words > len(numbers):
        return Role.LABEL
    if named is Role.TIME:
        return named
    is_y = heading.name == "y" and not any(other.name.casefold() in ("x", "z") for other in layout.headings)
    edge = column < 2 or column >= len(layout.headings) - 2
    if not (named or is_y or (edge and not heading.name) or column == 0):
        return Role.SIGNAL

    values = np.array([to_number(cell, layout.decimal or ".") for cell in numbers])
    whole = bool(np.all(values == values.round()))
    steps = np.diff(values)
    held = whole and np.count_nonzero(steps) <= len(steps) / 4
    if is_y:
        return Role.LABEL if held and len(layout.headings) > 1 else Role.SIGNAL
    if named:
        # "index" may be a finger, and "sample" a sample's value.
        if counter_step(values):
            return Role.COUNTER
        return Role.LABEL if whole and len(layout.headings) > 1 else Role.SIGNAL
    if len(layout.headings) == 1 or len(values) < (_FEWEST_ROWS if layout.header is None or heading.name else 2):
        return Role.SIGNAL
    if heading.unit or heading.kind in ("eeg", "emg") or _SIGNAL_NAME.search(heading.name) or is_eeg_name(heading.name):
        return Role.SIGNAL

    heading.inferred = True
    if epoch_unit(values[0]) and steps.min() >= 0:
        return Role.TIME
    if counter_step(values) == 1:
        return Role.COUNTER
    if column < 2 and steps.min() >= 0 and np.mean(np.abs(steps - np.median(steps)) < 0.55 * np.median(steps)) > 0.9:
        return Role.TIME
    heading.inferred = False
    return Role.SIGNAL
