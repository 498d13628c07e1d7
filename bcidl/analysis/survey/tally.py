"""What the analyses of a study share: each sees a recording once, and keeps only sums."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bcidl.analysis.segments import Span, whole
from bcidl.recording import Stream, channel_key

GAIT_PHASES = ("loading", "heel_strike", "foot_flat", "single_support", "heel_off", "push_off", "swing")
REST = ("rest", "idle", "neutral", "baseline", "t0")
MOST_CLASSES = 8  # that get a panel of their own


@dataclass(frozen=True)
class Take:
    """A recording whose streams have the study's channels, with NaN in those that are missing, flat or railed."""

    subject: str
    streams: dict[str, Stream]
    trials: dict[str, list[Span]]  # by class

    @property
    def gait(self) -> bool:
        return bool(self.trials) and set(self.trials) <= set(GAIT_PHASES)

    def classes(self, stream: Stream) -> dict[str, list[Span]]:
        """The trials, or all of the stream as one class where there are none, or only gait phases."""
        return self.trials if self.trials and not self.gait else {"all": whole(stream)}


class Tally:
    """One analysis of one stream. `add` raises a UserError that says why a recording doesn't suit it."""

    kinds: ClassVar[tuple[str, ...]]  # of the streams that it takes

    def __init__(self, stream: Stream) -> None:
        self.channels, self.unit = stream.channels, stream.unit
        self.positions = [stream.positions[name] for name in stream.channels if name in stream.positions]

    def add(self, stream: Stream, take: Take) -> None:
        raise NotImplementedError

    def result(self) -> dict[str, Any]:
        raise NotImplementedError


class Means:
    """Running means of arrays, by key. NaN counts for nothing."""

    def __init__(self) -> None:
        self._sums: dict[Any, np.ndarray] = {}
        self._weights: dict[Any, np.ndarray] = {}

    def add(self, key: Hashable, values: np.ndarray, weight: float = 1.0) -> None:
        known = np.isfinite(values)
        self._sums[key] = self._sums.get(key, 0) + np.where(known, values, 0) * weight
        self._weights[key] = self._weights.get(key, 0) + known * weight

    def __getitem__(self, key: Hashable) -> np.ndarray:
        return self._sums[key] / self._weights[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._sums)


def motor_sites(channels: Sequence[str]) -> list[int]:
    """The indices of C3, Cz and C4, or without any of them, of the first three channels."""
    keys = [channel_key(name) for name in channels]
    return [keys.index(key) for key in ("c3", "cz", "c4") if key in keys] or list(range(min(3, len(keys))))


def in_order(classes: Iterable[str]) -> list[str]:
    """Gait phases as they follow each other, numbers by size, other names alphabetically, and rest last."""

    def place(name: str) -> tuple[bool, int, str]:
        phase = GAIT_PHASES.index(name) if name in GAIT_PHASES else len(GAIT_PHASES)
        return name.lower() in REST, phase, name.zfill(12) if name.isdigit() else name

    return sorted(classes, key=place)
