"""A table's clock, from whichever it has of a time column, a counter, a rate in its titles and the user's rate."""

import numpy as np

from bcidl.errors import NoRateError, UserError, require
from bcidl.readers.options import ReadOptions
from bcidl.readers.tables.clock import Clock, counted_clock, epoch_unit, fit_clock, rough_interval
from bcidl.readers.tables.counters import Losses, counter_step, find_losses
from bcidl.readers.tables.dates import DAY, past_midnight
from bcidl.readers.tables.headings import SECONDS_IN, seconds_per_unit
from bcidl.readers.tables.layout import Layout

_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_LIKELY_RATES = (4.9, 16_500)
_SAME_RATE = 1e-3


def find_clock(layout: Layout, options: ReadOptions, times: dict[int, np.ndarray], counters: list[np.ndarray]) -> Clock:
    """`times` and `counters` hold such columns' values; the first that keeps time is used."""
    losses = next(filter(None, map(find_losses, counters)), None)
    expected = layout.rate or options.rate or layout.usual_rate
    clock, failure = None, None
    for column, stamps in times.items():
        try:
            clock = _from_stamps(layout, options, column, stamps, expected, losses)
            break
        except UserError as error:
            failure = failure or error
    if clock is None:
        if not expected:
            raise failure or NoRateError(
                f"{layout.path} has no time column and doesn't state its sampling rate. Set data.rate, in hertz "
                "(rate= in Python), or name a time column in data.read.time."
            )
        if isinstance(failure, _Disordered) and not layout.rate_is_exact:
            raise failure
        if failure:
            layout.notes.append(f"The time column doesn't advance, so the rate is taken to be {expected:g} Hz.")
        clock = counted_clock(expected, losses)

    layout.notes.extend(clock.notes)
    for stated, source in ((options.rate, "data.rate"), (layout.rate, "its title")):
        if stated and abs(clock.rate / stated - 1) > _SAME_RATE:
            layout.notes.append(f"The file's own rate of {clock.rate:g} Hz is used, not the {stated:g} Hz of {source}.")
    if clock.rate == layout.usual_rate and not options.rate:
        layout.notes.append(f"The rate is taken to be this board's usual {clock.rate:g} Hz; data.rate sets another.")
    elif clock.tolerance > 0.02 and clock.rate != expected:
        layout.notes.append(f"The time stamps give {clock.rate:g} Hz only roughly; data.rate sets the true rate.")
    return clock


class _Disordered(UserError):
    """Rows that are out of order can't be mended by stating a rate."""


def _from_stamps(
    layout: Layout, options: ReadOptions, column: int, stamps: np.ndarray, expected: float | None, losses: Losses | None
) -> Clock:
    heading = layout.headings[column]
    where = f'{layout.path}: the time column "{layout.name_of(column)}"'
    stamps = _filled_in(stamps)
    require(
        len(stamps) > 1 and stamps.min() < stamps.max(),
        f"{where} doesn't advance, so it gives no sampling rate. Set data.rate, in hertz.",
    )
    if heading.dates:
        stamps = past_midnight(stamps)
    else:
        options.mark_used("time_unit")
    interval = rough_interval(stamps)
    clock = None
    if interval > 0:
        unit = 1.0 if heading.dates else SECONDS_IN.get(options.time_unit or "") or seconds_per_unit(heading)
        unit = unit or epoch_unit(stamps[0]) or _unit_by_rate(layout, where, stamps, interval, expected)
        if unit is None:
            assert expected
            return counted_clock(expected, find_losses(stamps))
        leeway = np.inf if layout.rate_is_exact else _SAME_RATE if layout.rate else 0.0
        clock = fit_clock(stamps if unit == 1 else stamps * unit, expected, leeway, losses)
    if clock is None:
        raise _Disordered(
            f"{where} doesn't rise from row to row. Sort the rows by time, name another column in data.read.time, "
            "or set that to none and give data.rate."
        )
    return clock


def _filled_in(stamps: np.ndarray) -> np.ndarray:
    """Some programs stamp only the first sample of each packet."""
    if not np.isnan(stamps.sum()):
        return stamps
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < 2:
        return stamps[known]
    interval = np.median(np.diff(stamps[known]) / np.diff(known))
    rows = np.arange(len(stamps))
    last = known[np.maximum(np.searchsorted(known, rows, side="right") - 1, 0)]
    return stamps[last] + (rows - last) * interval


def _unit_by_rate(layout: Layout, where: str, stamps: np.ndarray, interval: float, rate: float | None) -> float | None:
    """Seconds per unit of a time column that names none. None where it only counts samples."""
    units = [*_UNITS, DAY] if interval < 2e-6 else list(_UNITS)
    counts = counter_step(stamps) == 1 and abs(interval - 1) < 0.5
    if rate:
        nearest = min(units, key=lambda unit: abs(np.log(interval * unit * rate)))
        if abs(np.log(interval * nearest * rate)) < np.log(1.25 if counts else 3):
            return None if counts and abs(interval * nearest * rate - 1) > 0.01 and interval == 1 else nearest
        if counts:
            return None
    require(
        not counts,
        f"{where} steps by 1, so it counts samples or milliseconds. Set data.rate, or data.read.time_unit to ms.",
    )
    likely = [unit for unit in units if _LIKELY_RATES[0] < 1 / (interval * unit) < _LIKELY_RATES[1]] or units[:1]
    readings = " or ".join(f"{1 / (interval * unit):.4g} Hz in {_UNITS.get(unit, 'days')}" for unit in likely)
    require(
        len(likely) == 1,
        f"{where} names no unit and steps by {interval:.4g}: that is {readings}. Set data.read.time_unit or data.rate.",
    )
    if likely[0] != 1:
        layout.notes.append(
            f"The time column names no unit; it is read as {readings}. data.read.time_unit sets another."
        )
    return likely[0]
