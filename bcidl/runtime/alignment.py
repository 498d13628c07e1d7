"""From blocks of stamped samples to whole steps in which every stream covers the same time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcidl.runtime.source import Block

_SETTLING = 2.0  # seconds over which the skew between two streams is averaged
_LEAST_SKEW = 0.005


class GapFinder:
    """Finds missing samples from their stamps.

    Where a device has counted its stamps so far, one missing sample shows. Where it stamps each chunk on arrival,
    a jump must be longer than `gap` seconds, and than twice the jumps backwards, which can only be jitter.
    """

    def __init__(self, rate: float, gap: float) -> None:
        self.interval, self.gap = 1 / rate, max(gap, 1.5 / rate)
        self.last: float | None = None
        self.exact_blocks, self.exact_seconds, self.jitter = 0, 0.0, 0.0

    def breaks(self, stamps: np.ndarray) -> np.ndarray:
        """(time,) -> bool (time,)"""
        jumps = np.diff(stamps, prepend=stamps[0] - self.interval if self.last is None else self.last) - self.interval
        self.last, seconds = stamps[-1], len(stamps) * self.interval
        self.jitter = min(max(self.jitter * math.exp(-seconds / 60), -jumps.min()), 0.5)
        counted = self.exact_blocks >= 10 and self.exact_seconds >= 1
        breaks = jumps > (self.interval / 2 if counted else max(self.gap, 2 * self.jitter))
        # A gap in counted stamps is a whole number of samples. Anything else shows that they aren't counted.
        if np.abs(jumps - breaks * np.round(jumps / self.interval) * self.interval).max() < 1e-6:
            self.exact_blocks, self.exact_seconds = self.exact_blocks + 1, self.exact_seconds + seconds
        else:
            self.exact_blocks, self.exact_seconds = 0, -math.inf
        return breaks | (jumps < -max(self.gap, 5.0))  # the sender's clock was set back


class _Queue:
    def __init__(self, stream: Mapping[str, Any]) -> None:
        self.rate, self.size = stream["rate"], stream["samples"]
        self.data = np.empty((len(stream["channels"]), 0), np.float32)
        self.stamps, self.breaks = np.empty(0), np.empty(0, bool)
        self.skew = 0.0

    def extend(self, blocks: list[Block]) -> None:
        self.data = np.concatenate([self.data, *(block.data for block in blocks)], axis=1)
        self.stamps = np.concatenate([self.stamps, *(block.stamps for block in blocks)])
        self.breaks = np.concatenate([self.breaks, *(block.breaks for block in blocks)])

    def drop(self, count: int) -> None:
        self.data, self.stamps, self.breaks = self.data[:, count:], self.stamps[count:], self.breaks[count:]


@dataclass(frozen=True, slots=True, eq=False)
class Aligned:
    chunks: dict[str, np.ndarray]  # (channel, one step), by stream
    start: float | None  # the first sample's stamp, where this step doesn't follow the one before
    stamp: float  # the last sample's


class Aligner:
    """Streams begin together, at the start and after each gap.

    Two devices never keep quite the same time. The first stream sets the pace; another that drifts more than a sample
    (or 5 ms) from it gives up a sample, or repeats one.
    """

    def __init__(self, metadata: Mapping[str, Any]) -> None:
        self.queues = {name: _Queue(stream) for name, stream in metadata["streams"].items()}
        self._weight = 1 - math.exp(-metadata["step"] / _SETTLING)
        self._together = False

    def add(self, blocks: list[Block]) -> None:
        for name, queue in self.queues.items():
            if own := [block for block in blocks if block.stream == name]:
                queue.extend(own)

    def waiting(self) -> list[float]:
        """The seconds of signal in each queue."""
        return [len(queue.stamps) / queue.rate for queue in self.queues.values()]

    def clear(self) -> None:
        for queue in self.queues.values():
            queue.drop(len(queue.stamps))
        self._together = False

    def skip_gap(self) -> str | None:
        """If a gap lies within the next step, drop what comes before it and name the stream."""
        for name, queue in self.queues.items():
            if (ahead := queue.breaks[: queue.size]).any():
                queue.drop(int(ahead.argmax()))
                queue.breaks[0], self._together = False, False
                return name
        return None

    def take(self) -> Aligned | None:
        """The next step, if it is all here. Call `skip_gap` first."""
        queues = self.queues.values()
        start = None
        if not self._together and (start := self._meet()) is None:
            return None
        if any(len(queue.stamps) < queue.size for queue in queues):
            return None
        self._together = True
        chunks = {name: queue.data[:, : queue.size] for name, queue in self.queues.items()}
        first, *others = queues
        stamp = float(first.stamps[first.size - 1])
        for queue in others:
            queue.skew += self._weight * (queue.stamps[0] - first.stamps[0] - queue.skew)
            slip = 0
            if abs(queue.skew) > max(1 / queue.rate, 1 / first.rate, _LEAST_SKEW):
                # A sample is given up only if it is here, and never one that marks a gap.
                spare = len(queue.stamps) > queue.size and not queue.breaks[queue.size]
                slip = -1 if queue.skew > 0 else int(spare)
            queue.skew += slip / queue.rate
            queue.drop(queue.size + slip)
        first.drop(first.size)
        return Aligned(chunks, start, stamp)

    def _meet(self) -> float | None:
        """Drop what came before the latest stream's first sample, until a whole step has no gap. Gives its start."""
        queues = self.queues.values()
        while all(len(queue.stamps) for queue in queues):
            start = float(max(queue.stamps[0] for queue in queues))
            crossed = False
            for queue in queues:
                reached = queue.stamps >= start - 0.5 / queue.rate
                index = int(reached.argmax()) if reached.any() else len(reached)
                crossed |= index == len(reached) or bool(queue.breaks[: index + 1].any())
                queue.drop(index)
                queue.breaks[:1], queue.skew = False, 0.0
            if not crossed and not self.skip_gap():
                return start
        return None
