"""Labelled stretches of time: trials, and the values of a field that changes within a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bcidl.recording import Column, Event


@dataclass(frozen=True)
class Spans:
    onsets: np.ndarray  # ascending
    ends: np.ndarray
    labels: list[str]  # "" where there is none

    @classmethod
    def of_events(cls, events: Sequence[Event]) -> Self:
        ordered = sorted(set(events), key=lambda event: (event.onset, event.duration, event.label))
        onsets = np.array([event.onset for event in ordered], float)
        return cls(onsets, onsets + [event.duration for event in ordered], [event.label for event in ordered])

    @classmethod
    def of_column(cls, column: Column) -> Self:
        """Each run of one value. A gap doesn't end a run: its two halves are no more independent than before."""
        firsts = np.flatnonzero(np.diff(column.codes, prepend=-1))
        lasts = np.append(firsts[1:], len(column)) - 1
        labels = [column.values[code] for code in column.codes[firsts]]
        return cls(column.time_of(firsts), column.time_of(lasts) + 1 / column.rate, labels)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The span that holds the last sample before each time, or -1."""
        index = np.searchsorted(self.onsets, times - 1e-6) - 1
        return np.where((index >= 0) & (times - 1e-6 <= self.ends[index]), index, -1) if self.labels else index

    def events(self) -> list[Event]:
        spans = zip(self.onsets.tolist(), self.ends.tolist(), self.labels, strict=True)
        return [Event(onset, end - onset, label) for onset, end, label in spans if label]
