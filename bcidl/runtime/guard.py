"""Noticing that an electrode has gone bad: a channel that is flat, railed, or far outside what training saw.

It goes by each channel's peak-to-peak size, so an offset that differs from training's is no fault. The C form of a
decoder makes the same checks, with the same `Bounds`.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcidl.errors import listed, unknown
from bcidl.runtime.settings import absent, is_off, items, mapping, number

SECONDS = 0.2  # for which a channel must be flat, railed or too large
FACTOR = 4.0  # by which its size may lie beyond training's
AT_ONCE = 8.0  # times that, and it is too large at once; a smaller excess may be a passing knock
RINGING = 0.25  # seconds after a fault for which the filters are still upset
RAILED_SHARE = 0.25  # of a step's samples, which repeat its highest or its lowest
LEAST_RAIL = 100.0  # between two rails, in the signal's unit, where training's sizes aren't known
LEAST_SAMPLES = 8  # fewer may be equal by chance
ELECTRICAL = ("eeg", "emg")  # signals that are never still


def pieces_of(step: float) -> tuple[int, int]:
    """The pieces in which a step is checked, which is one unless it is long, and how many make up `SECONDS`."""
    pieces = 1 if step <= SECONDS else math.ceil(2 * step / SECONDS - 1e-6)
    return pieces, int(SECONDS * pieces / step + 1e-6)


@dataclass(frozen=True, eq=False)
class Bounds:
    """What a stream's channels may do. Each is float32 (channel,), in the signal's unit."""

    least: np.ndarray  # a size up to this, for `SECONDS`, is flat or too small; negative where nothing is
    most: np.ndarray  # a size above this, for as long, is too large
    rail: np.ndarray  # from this size on, samples that stay at the extremes are at the amplifier's limits
    still_low: np.ndarray  # between these two levels it may lie flat, as it did in training
    still_high: np.ndarray
    floor: np.ndarray  # an envelope that stays below this level, or above the next, is too small or too large
    ceiling: np.ndarray

    @classmethod
    def of(cls, stream: Mapping[str, Any], seen: Mapping[str, Any] | None, watched: int, factor: float) -> "Bounds":
        """From a stream's metadata, its entry in `ranges` if the file has one, and its samples in `SECONDS`."""
        electrical, ones = stream.get("kind") in ELECTRICAL, np.ones(len(stream["channels"]))
        if seen is None:
            least, most, rail, still = ones * (electrical - 1), ones * np.inf, ones * LEAST_RAIL, [None] * len(ones)
        else:
            low, high, still = np.array(seen["low"], float), np.array(seen["high"], float), seen["still"]
            high = np.where(high > 0, high, high.max() or np.inf)  # one that was dead in training may come alive
            # Rest may be far quieter than any in training. But a thousandth of the largest size is another unit.
            least, most, rail = np.clip(high / 500, low / 16, low / 4) * FACTOR / factor, high * factor, high / 2
        least = least if watched >= LEAST_SAMPLES else -ones
        levels = np.array([each or (np.inf, -np.inf) for each in still]).T
        lowest, highest = np.array((seen or {}).get("levels") or [(0, 0)] * len(ones), float).T
        floor, ceiling = np.where(lowest > 0, lowest / factor, -np.inf), np.where(highest > 0, highest * factor, np.inf)
        columns = least, most, rail if electrical else ones * np.inf, *levels, floor, ceiling
        return cls(*(np.array(column, np.float32) for column in columns))


def least_repeats(samples: int) -> int:
    """Of a step's samples, in a channel that is railed."""
    return max(2, math.ceil(RAILED_SHARE * samples))


def _repeats(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """(channel,): how many samples are at the extremes, beyond the two that make them."""
    return ((x == low[:, None]) | (x == high[:, None])).sum(1) - 2


class _Watch:
    """One stream's channels, from one step, or piece of a step, to the next."""

    def __init__(self, bounds: Bounds, samples: int, steps: int) -> None:
        self.bounds, self.repeats, self.steps = bounds, least_repeats(samples), steps
        self.calm = np.minimum(bounds.most, bounds.rail)
        self.lively = np.maximum(bounds.least, 0) if samples == 1 else bounds.least
        self.has_levels = bool(np.isfinite([bounds.floor, bounds.ceiling]).any())
        self.reset()

    def reset(self) -> None:
        # For each channel: the steps for which it has been quiet, its extremes in them, and the steps spent at a limit.
        self.quiet, self.strained = np.zeros(len(self.calm), int), np.zeros(len(self.calm), int)
        self.low = self.high = np.zeros(len(self.calm), np.float32)
        self.is_counting = False

    def faults(self, x: np.ndarray) -> dict[int, str]:
        """What is wrong with which channels, after these samples (channel, time)."""
        bounds, high, low = self.bounds, np.maximum.reduce(x, 1), np.minimum.reduce(x, 1)
        size = high - low
        is_off_level = self.has_levels and 1 in ((high < bounds.floor) | (high > bounds.ceiling)).tobytes()
        if not (self.is_counting or is_off_level) and 0 not in (size > self.lively).tobytes():  # as nearly always
            if 1 not in (size >= self.calm).tobytes():
                return {}
            if 1 not in (size > bounds.most).tobytes() and _repeats(x, low, high).max() < self.repeats:
                return {}
        quiet_before, was_quiet = self.quiet, self.quiet > 0
        highest = np.where(was_quiet, np.maximum(high, self.high), high)
        lowest = np.where(was_quiet, np.minimum(low, self.low), low)
        together = highest - lowest
        stays = together <= bounds.least
        self.quiet = np.where(stays, self.quiet + 1, size <= self.lively)
        self.low, self.high = np.where(stays, lowest, low), np.where(stays, highest, high)
        # A channel that swings slowly from rail to rail lies flat in some steps, and those count too.
        if 1 in (railed := (size >= bounds.rail) | (self.strained > 0)).tobytes():
            railed &= _repeats(x, low, high) >= self.repeats
        large, small = (together > bounds.most) | (high > bounds.ceiling), high < bounds.floor
        self.strained = (np.maximum(self.strained, quiet_before * railed) + 1) * (railed | large | small)
        self.is_counting = bool(np.count_nonzero(self.quiet) or np.count_nonzero(self.strained))
        is_quiet = stays & (self.quiet >= self.steps) & ((low < bounds.still_low) | (high > bounds.still_high))
        is_strained = (self.strained >= self.steps) | (together > AT_ONCE * bounds.most)
        found = {row: "far too small" if together[row] else "flat" for row in is_quiet.nonzero()[0].tolist()}
        for row in is_strained.nonzero()[0].tolist():
            found.setdefault(row, "railed" if railed[row] else "far too small" if small[row] else "far too large")
        return found


class Guard:
    """Watches a decoder's raw samples, a step at a time.

    Args:
        metadata: The decoder's.
        settings: A control file's `signal`: `factor`, `hold` and `ignore`, or "off".

    Attributes:
        bad: What is or was lately wrong with each bad channel, by its stream and its name.
    """

    def __init__(self, metadata: Mapping[str, Any], settings: Any = None) -> None:
        given = {} if is_off(settings) else mapping(settings, "control.signal", ("factor", "hold", "ignore"))
        given = {key: value for key, value in given.items() if not absent(value)}
        step, streams = metadata["step"], {} if is_off(settings) else metadata.get("streams", {})
        factor = number(given.get("factor", FACTOR), "control.signal.factor", 1)
        hold = number(given.get("hold", metadata.get("length", 0) + RINGING), "control.signal.hold", 0)
        (pieces, self.steps), self.hold = pieces_of(step), math.ceil(hold / step - 1e-6)
        self.sizes = {name: max(1, stream["samples"] // pieces) for name, stream in streams.items()}  # of a piece
        self.channels = {name: stream["channels"] for name, stream in streams.items()}
        seen = metadata.get("ranges", {}).get("streams", {})
        self.bounds = {
            name: Bounds.of(it, seen.get(name), self.steps * self.sizes[name], factor) for name, it in streams.items()
        }
        for name in map(str, items(given.get("ignore", []))):
            self._ignore(name)
        self._watches = {name: _Watch(it, self.sizes[name], self.steps) for name, it in self.bounds.items()}
        self.bad: dict[tuple[str, str], str] = {}
        self._left: dict[tuple[str, str], int] = {}  # steps until each counts as sound again

    def check(self, raw: Mapping[str, np.ndarray]) -> str | None:
        """Which channels are bad after this step of finite samples, in words, or None.

        A channel stays bad until its faulty samples have left the window.
        """
        for key in list(self._left) if self._left else ():
            self._left[key] -= 1
            if self._left[key] < 0:
                del self._left[key], self.bad[key]
        for stream, watch in self._watches.items():
            x, size = raw[stream], self.sizes[stream]
            faults = watch.faults(x) if x.shape[1] == size else {}
            for first in range(x.shape[1] % size, x.shape[1], size) if x.shape[1] > size else ():
                faults |= watch.faults(x[:, first : first + size])
            for row, fault in faults.items():
                key = stream, self.channels[stream][row]
                self.bad[key], self._left[key] = fault, self.hold
        return self._in_words() if self.bad else None

    def reset(self) -> None:
        """Forget every sample so far."""
        for watch in self._watches.values():
            watch.reset()
        self.bad.clear()
        self._left.clear()

    def _ignore(self, name: str) -> None:
        known = [*self.channels, *(channel for own in self.channels.values() for channel in own)]
        if name not in known:
            raise unknown("The decoder", "channel", name, known, "It is named in control.signal.ignore.")
        for stream, channels in self.channels.items():
            rows, bounds = [name in (stream, channel) for channel in channels], self.bounds[stream]
            bounds.least[rows], bounds.most[rows], bounds.rail[rows] = -1, np.inf, np.inf
            bounds.floor[rows], bounds.ceiling[rows] = -np.inf, np.inf

    def _in_words(self) -> str:
        parts = []
        for fault in dict.fromkeys(self.bad.values()):
            names = [channel for (_, channel), own in self.bad.items() if own == fault]
            is_unit = "far" in fault and len(names) > 1 and any(set(names) >= set(it) for it in self.channels.values())
            parts.append(
                f"{listed(names, 4)} {'is' if len(names) == 1 else 'are'} {fault}{' (another unit?)' * is_unit}"
            )
        return "; ".join(parts)


def bad_signal_in(metadata: Mapping[str, Any], stretches: Iterable[Mapping[str, np.ndarray]]) -> str | None:
    """A sentence on what a `Guard` finds in these stretches, which have finite (channel, time) by stream."""
    guard, reasons = Guard(metadata), Counter[str | None]()
    sizes = {name: stream["samples"] for name, stream in metadata["streams"].items()}
    for raw in stretches:
        for step in range(min(raw[name].shape[1] // size for name, size in sizes.items())):
            reasons[guard.check({name: raw[name][:, step * n : (step + 1) * n] for name, n in sizes.items()})] += 1
    steps, _ = reasons.total(), reasons.pop(None, 0)
    if not reasons:
        return None
    return (
        f"The signal is unlike that of training in {reasons.total()} of {steps} steps, most often because "
        f"{reasons.most_common(1)[0][0]}. The decisions there may mean nothing."
    )
