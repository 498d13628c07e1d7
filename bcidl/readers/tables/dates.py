"""Dates and times of day as seconds."""

import re
from datetime import date

import numpy as np
import pandas as pd

from bcidl.readers.tables.cells import DATE

DAY = 86_400.0


class DateParser:
    """Reads one column, block by block. Times without a date start again at midnight: see `past_midnight`."""

    def __init__(self) -> None:
        self._days: dict[str, float] = {}

    def seconds(self, cells: np.ndarray) -> np.ndarray:
        """NaN where a cell is no date."""
        if len(cells) and (alike := self._alike(cells)) is not None:
            return alike
        return np.array([self._one(cell.strip()) for cell in cells], np.float64)

    def _one(self, cell: str) -> float:
        match = DATE.fullmatch(cell)
        if not match:
            return np.nan
        hour = int(match["hour"] or 0)
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"].lower() == "pm")
        minutes = hour * 60 + int(match["minute"])
        if zone := match["zone"]:
            minutes -= int(zone[0] + "1") * (int(zone[1:3]) * 60 + int(zone[-2:]))
        return self._day(match["day"]) + minutes * 60 + float(f"{match['second']}.{match['fraction'] or 0}")

    def _alike(self, cells: np.ndarray) -> np.ndarray | None:
        """The same for cells whose seconds stand in one place: only a row that starts a new minute is parsed."""
        first = DATE.fullmatch(cells[0])
        try:
            text = cells.astype(bytes)
        except UnicodeEncodeError:
            return None
        if not first or text.itemsize > 64:
            return None
        letters = text.view(np.uint8).reshape(len(text), -1)  # (row, character), padded with zeros
        at, stop = first.start("second"), max(first.end("second"), first.end("fraction"))
        if stop == len(cells[0]):
            stop = text.itemsize  # fractions may differ in length
        places = [at, at + 1, *range(at + 3, stop)]
        digits = letters[:, places] - np.uint8(ord("0"))
        digits[:, 2:][letters[:, places[2:]] == 0] = 0
        if digits.max() > 9:
            return None
        seconds = digits @ 10.0 ** np.arange(1, 1 - len(places), -1)

        rest = letters.copy()
        rest[:, at:stop] = 0
        others = rest.view(text.dtype).ravel()
        firsts = np.flatnonzero(np.r_[True, others[1:] != others[:-1]])
        minutes = np.array([self._one(cells[row]) for row in firsts]) - seconds[firsts]
        return np.repeat(minutes.round(), np.diff(firsts, append=len(cells))) + seconds

    def _day(self, text: str | None) -> float:
        """Seconds to a day's start. 01/02/2024 is read whichever way lies nearest the day before it."""
        if text is None:
            return 0.0
        if text not in self._days:
            before = next(reversed(self._days.values()), None)
            if before is None:
                self._first, self._days[text] = _readings(text), 0.0
            else:
                steps = [(day - first) * DAY for day, first in zip(_readings(text), self._first, strict=True)]
                self._days[text] = min(steps, key=lambda step: np.nan_to_num(abs(step - before), nan=np.inf))
        return self._days[text]


def past_midnight(seconds: np.ndarray) -> np.ndarray:
    """Times of day, or minutes and seconds, counted on where the clock's face starts again."""
    for row in np.flatnonzero(np.diff(seconds) < -3000)[:1000]:
        fall = seconds[row] - seconds[row + 1]
        seconds[row + 1 :] += next((turn for turn in (3600, DAY / 2, DAY) if 0 <= turn - fall < 600), 0)
    return seconds


def _readings(text: str) -> list[float]:
    """A date's number among days, read day first and month first; NaN where that makes no date."""
    if elapsed := re.fullmatch(r"(\d+) days?", text):
        return [float(elapsed[1])] * 2
    year_first = bool(re.match(r"\d{4}", text))
    days = [pd.to_datetime(text, dayfirst=first and not year_first, errors="coerce") for first in (True, False)]
    return [np.nan if pd.isna(day) else float(date.toordinal(day)) for day in days]
