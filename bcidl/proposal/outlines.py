"""What a proposal needs to know of each file, without keeping its samples."""

import os
import random
import zlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.datasets.inputs import is_stepped
from bcidl.datasets.spans import Spans
from bcidl.datasets.spec import natural
from bcidl.errors import UserError
from bcidl.proposal.measures import Channel, channels_of, levels_of, spectra_of
from bcidl.readers import FOLDER_SUFFIXES, companions, is_recording, read
from bcidl.recording import Column, Event, Recording, channel_key, largest_stream

MOST_FILES, MOST_BYTES = 200, 1.5e8  # beyond these, a seeded choice of the files is read
_LEAST_FILES = 4
_TRIAL_RATE = 1000.0  # to see the channels of a file that states no rate

# A recording's problems as sentences, and its channels that are of no use.
Judge = Callable[[Recording], tuple[list[str], list[str]]]


@dataclass(frozen=True)
class Outline:
    channels: dict[str, Channel]  # by `channel_key`
    columns: dict[str, list[Event]]  # each run of one value
    events: list[Event]
    duration: float
    timed: bool  # False where neither the file nor the user gave a rate, so that no time here is true
    remarks: list[str]
    checksum: tuple[int, ...]  # of its samples
    event_columns: dict[str, list[Event]]
    epoched: bool  # it holds trials that were cut already
    times: np.ndarray  # see `levels_of`
    levels: dict[str, np.ndarray]
    spectra: dict[str, np.ndarray]  # see `spectra_of`
    stepped: dict[str, list[Event]]  # the runs of the channels that may be labels


@dataclass
class Folder:
    root: Path
    options: Mapping[str, Any]
    judge: Judge
    outlines: dict[str, Outline] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)

    def look(self, name: str) -> Outline | None:
        if name not in self.outlines and name not in self.refusals:
            try:
                self.outlines[name] = self._outline(self.root / name)
            except UserError as error:
                self.refusals[name] = str(error).replace(str(self.root / name), "It", 1)
        return self.outlines.get(name)

    def look_at_some(self, names: Sequence[str]) -> None:
        """Neighbours in turn with files from anywhere: a probe needs several of one person, and a summary all kinds."""
        anywhere = random.Random(0).sample(names, len(names))
        order = dict.fromkeys(name for pair in zip(names, anywhere, strict=True) for name in pair)
        size = 0
        for count, name in enumerate(list(order)[:MOST_FILES], 1):
            self.look(name)
            size += self.size_of(name) if name in self.outlines else 0
            if size > MOST_BYTES and count >= _LEAST_FILES:
                break

    def size_of(self, name: str) -> int:
        """In bytes, with the files that belong to it."""
        return sum(part.stat().st_size for part in (self.root / name, *companions(self.root / name)) if part.exists())

    def _outline(self, path: Path) -> Outline:
        try:
            recording, timed = read(path, **self.options), True
        except UserError as error:
            if "Set data.rate" not in str(error):
                raise
            recording, timed = read(path, **{**self.options, "rate": _TRIAL_RATE}), False
        problems, bad = self.judge(recording)
        channels = {
            channel_key(channel.name): channel
            for name, stream in recording.streams.items()
            for channel in channels_of(name, stream, bad)
        }
        columns = {name: Spans.of_column(column).events() for name, column in recording.columns.items()}
        remarks = [remark for remark in (*problems, *recording.notes) if timed or "Hz" not in remark]
        checksum = tuple(zlib.crc32(stream.data.tobytes()) for stream in recording.streams.values())
        main = largest_stream(recording)
        stretches = [(time, (stop - first) / main.rate) for first, stop, time in main.stretches()]
        spans = [(event.onset, event.duration) for event in recording.events]
        return Outline(
            channels,
            columns,
            recording.events,
            recording.duration,
            timed,
            remarks,
            checksum,
            recording.event_columns,
            1 < len(spans) == len(stretches) and np.allclose(spans, stretches),
            *levels_of(recording, {key for key, channel in channels.items() if channel.rectified}),
            spectra_of(recording),
            {
                name: Spans.of_column(Column.of(row, stream.rate, stream.starts)).events()
                for stream in recording.streams.values()
                for name, row in zip(stream.channels, stream.data, strict=True)
                if is_stepped(row)
            },
        )


def recordings_in(root: Path) -> list[str]:
    """Relative paths. Runs' folders, and what BIDS keeps beside its raw data, are passed over."""
    names, visited = [], set()
    for folder, subfolders, files in os.walk(root, followlinks=True):
        here = Path(folder)
        if here.resolve() in visited or {"config.yaml", "folds"} <= {*files, *subfolders}:
            subfolders.clear()
            continue
        visited.add(here.resolve())
        aside = ("derivatives", "sourcedata", "stimuli", "code") if "dataset_description.json" in files else ()
        files += [name for name in subfolders if name.lower().endswith(FOLDER_SUFFIXES)]
        subfolders[:] = [name for name in subfolders if name not in files]
        subfolders[:] = sorted(name for name in subfolders if not name.startswith((".", "__MACOSX", *aside)))
        names += [(here / name).relative_to(root).as_posix() for name in files if is_recording(here / name)]
    return sorted(names, key=natural)


def commonest(values: Any) -> Any:
    return Counter(values).most_common(1)[0][0]
