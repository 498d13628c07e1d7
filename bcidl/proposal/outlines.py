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

from bcidl.datasets.spans import Spans
from bcidl.datasets.spec import natural
from bcidl.errors import UserError
from bcidl.readers import is_recording, read
from bcidl.recording import Event, Recording, Stream, channel_key

MOST_FILES, MOST_BYTES = 200, 1e9  # beyond these, a seeded choice of the files is read
_BLOCK = 25  # samples
_TRIAL_RATE = 1000.0  # to see the channels of a file that states no rate

# A recording's problems as sentences, and its channels that are of no use.
Judge = Callable[[Recording], tuple[list[str], list[str]]]


@dataclass(frozen=True)
class Channel:
    name: str
    stream: str
    kind: str
    rate: float
    unit: str
    bad: bool
    slow: bool  # among raw EMG, far too smooth to be more of it
    rectified: bool


@dataclass(frozen=True)
class Outline:
    channels: dict[str, Channel]  # by `channel_key`
    columns: dict[str, list[Event]]  # each run of one value
    events: list[Event]
    duration: float
    timed: bool  # False where neither the file nor the user gave a rate, so that no time here is true
    remarks: list[str]
    checksum: tuple[int, ...]  # of its samples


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
        size = 0
        for name in random.Random(0).sample(names, min(len(names), MOST_FILES)):
            self.look(name)
            size += (self.root / name).stat().st_size if name in self.outlines else 0
            if size > MOST_BYTES:
                break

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
            for channel in _channels(name, stream, bad)
        }
        columns = {name: Spans.of_column(column).events() for name, column in recording.columns.items()}
        remarks = [remark for remark in (*problems, *recording.notes) if timed or "Hz" not in remark]
        checksum = tuple(zlib.crc32(stream.data.tobytes()) for stream in recording.streams.values())
        return Outline(channels, columns, recording.events, recording.duration, timed, remarks, checksum)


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
        subfolders[:] = sorted(name for name in subfolders if not name.startswith((".", "__MACOSX", *aside)))
        names += [(here / name).relative_to(root).as_posix() for name in files if is_recording(here / name)]
    return sorted(names, key=natural)


def commonest(values: Any) -> Any:
    return Counter(values).most_common(1)[0][0]


def _channels(name: str, stream: Stream, bad: Sequence[str]) -> list[Channel]:
    slow = rectified = np.zeros(len(stream.channels), bool)
    if stream.kind == "emg" and len(stream) >= 8 * _BLOCK:
        x = np.nan_to_num(stream.data[:, :50_000], posinf=0, neginf=0).astype(float)
        spread = x.std(1)
        means = x[:, : x.shape[1] // _BLOCK * _BLOCK].reshape(len(x), -1, _BLOCK).mean(-1)  # (channel, block)
        kept = means.std(1) / np.where(spread > 0, spread, np.nan)  # raw EMG averages out, and an angle doesn't
        slow = (kept > 0.8) & (np.mean(kept < 0.3) >= 0.5)
        # Raw counts are positive too, but they swing about the middle of their range.
        rectified = (x.min(1) >= -0.05 * x.max(1)) & (np.median(x, axis=1) < 0.35 * x.max(1))
    return [
        Channel(channel, name, stream.kind, stream.rate, stream.unit, channel in bad, bool(slow[i]), bool(rectified[i]))
        for i, channel in enumerate(stream.channels)
    ]
