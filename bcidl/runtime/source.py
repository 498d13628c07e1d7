"""Where samples come from: what every source offers, and a recording as a source."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bcidl.recording import Recording


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    stream: str  # the decoder's name for it
    data: np.ndarray  # (channel, time), in the decoder's order and unit
    stamps: np.ndarray  # float64 (time,), on the source's clock
    breaks: np.ndarray  # bool (time,): samples are missing before this one


class Source(Protocol):
    origin: float | None  # the stamp that is time 0; None for that of the first sample
    finished: bool

    def now(self) -> float: ...

    def poll(self) -> list[Block]:
        """What has arrived. Waits a few milliseconds at most."""

    def trouble(self) -> str | None:
        """Which stream is known to be lost, in words."""


class Replay:
    """A recording that has exactly the decoder's streams, a step at a time: at its own pace, or at full speed."""

    def __init__(self, recording: Recording, metadata: Mapping[str, Any], paced: bool = True) -> None:
        self.origin: float | None = 0.0
        self.finished = False
        self._paced, self._steps = paced, _steps(recording, metadata)
        self._next = next(self._steps, None)
        self._clock = min(stream.starts[0][1] for stream in recording.streams.values())
        self._began: float | None = None

    def now(self) -> float:
        if not self._paced:
            return self._clock
        self._began = self._began or time.perf_counter()
        return self._clock + time.perf_counter() - self._began

    def poll(self) -> list[Block]:
        if self._next is None:
            self.finished = True
            return []
        if not self._paced:
            self._clock = self._next[0]
        if (wait := self._next[0] - self.now()) > 0:
            time.sleep(min(wait, 0.02))
        blocks = []
        while self._next and self._next[0] <= self.now():
            blocks += self._next[1]
            self._next = next(self._steps, None)
        return blocks

    def trouble(self) -> str | None:
        return None


def _steps(recording: Recording, metadata: Mapping[str, Any]) -> Iterator[tuple[float, list[Block]]]:
    """Each whole step's end, and its samples."""
    sizes = {name: stream["samples"] for name, stream in metadata["streams"].items()}
    for stretch in zip(*(recording.streams[name].stretches() for name in sizes), strict=True):
        spans = dict(zip(sizes, stretch, strict=True))
        for step in range(min((stop - first) // sizes[name] for name, (first, stop, _) in spans.items())):
            blocks = []
            for name, (first, _, start) in spans.items():
                stream, offsets = recording.streams[name], np.arange(step * sizes[name], (step + 1) * sizes[name])
                data = stream.data[:, first + offsets[0] : first + offsets[-1] + 1]
                blocks.append(Block(name, data, start + offsets / stream.rate, (offsets == 0) & (first > 0)))
            yield stretch[0][2] + (step + 1) * metadata["step"], blocks
