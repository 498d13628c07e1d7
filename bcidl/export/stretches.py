"""Stretches of signal in which an electrode falls off or an amplifier saturates, made from an ordinary recording."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bcidl.decoder import AnyDecoder
from bcidl.export.graph import warmup_of
from bcidl.windows.signals import Raw, SignalStore

# Windows compared as a fault begins, while it lasts, and as it ends.
_ONSET, _HELD, _RECOVERY = 8, 16, 8
# A filter's ringing falls a hundredfold in each settling time, so after this many it is below any feature's floor.
_SETTLING_TIMES = 10
# Limits on waiting for that, which keep slow filters and large arrays quick to check.
_MOST_CALLS, _MOST_SAMPLES = 1000, 1 << 20
# Samples that lie this many standard deviations from their usual level magnify float32's rounding noticeably.
_FAR = 100


@dataclass(frozen=True)
class Usual:
    """Each channel's mean, standard deviation and extremes in the ordinary recording, as (channel, 1)."""

    mean: np.ndarray
    spread: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray) -> "Usual":
        """From (channel, time). A channel that is flat already takes the largest spread of the others, or 1."""
        mean, spread = x.mean(1, np.float64, keepdims=True), x.std(1, np.float64, keepdims=True)
        spread = np.where(spread > 0, spread, spread.max() or 1.0)
        return cls(mean, spread, x.min(1, keepdims=True), x.max(1, keepdims=True))

    @property
    def rail(self) -> float:
        """One level for all channels, as an amplifier has, far above the signal."""
        return float((self.mean + 1e3 * self.spread).max())


@dataclass(frozen=True)
class Fault:
    """One way in which a signal goes wrong, in one channel of each stream or in all of them."""

    kind: str  # flat, railed or very large
    how: str
    all_channels: bool
    samples: Callable[[np.ndarray, Usual], np.ndarray | float]  # what stands in for ordinary (channel, time)
    constant: bool = True  # whether filters ring down during it
    # Rounding depends on the level, so a fault may first hold this many nearby ones, each for a window.
    other_levels: int = 0

    def __str__(self) -> str:
        return f"a {self.kind} stretch ({'all channels' if self.all_channels else 'one channel'} {self.how})"


FAULTS = (
    Fault("flat", "at zero", False, lambda x, usual: 0.0),
    Fault("flat", "at zero", True, lambda x, usual: 0.0),
    Fault("flat", "at an offset", False, lambda x, usual: usual.mean + 3 * usual.spread),
    Fault("flat", "at an offset", True, lambda x, usual: usual.mean + 3 * usual.spread, other_levels=8),
    Fault("railed", "clipped", True, lambda x, u: (u.mean + 10 * (x - u.mean)).clip(u.low, u.high), constant=False),
    Fault("railed", "stuck at the rail", False, lambda x, usual: -usual.rail),
    Fault("railed", "stuck at the rail", True, lambda x, usual: usual.rail),
    Fault("very large", "at 1,000 times the usual size", False, lambda x, usual: 1e3 * x, constant=False),
    Fault("very large", "at 10,000 times the usual size", True, lambda x, usual: 1e4 * x, constant=False),
)


@dataclass(frozen=True)
class Stretch:
    """A window of ordinary signal, then a fault, then a window of ordinary signal again."""

    fault: Fault
    raw: Raw  # float32 (channel, time) for each stream, in whole calls
    calls: np.ndarray  # those whose outputs are compared, counted from 0
    far: bool  # whether it goes far beyond the ordinary signal

    @cached_property
    def store(self) -> SignalStore:
        """One for all the checks, so that the stretch is filtered once."""
        return SignalStore([self.raw])


def stretches(decoder: AnyDecoder, ordinary: Raw) -> Iterator[Stretch]:
    """A stretch for each of `FAULTS`. `ordinary` is a gapless recording, which is repeated as often as needed."""
    layout, window = decoder.layout, warmup_of(decoder) + 1  # in calls
    sizes = {name: signal.samples(layout.step) for name, signal in layout.streams.items()}
    usuals = {name: Usual.of(ordinary[name]) for name in sizes}
    settling = max(leaf.pipeline.settling for leaf in decoder.leaves())
    affordable = _MOST_SAMPLES // sum(len(ordinary[name]) * size for name, size in sizes.items())
    ringing = min(math.ceil(_SETTLING_TIMES * settling / layout.step), _MOST_CALLS, affordable)
    for number, fault in enumerate(FAULTS):
        start, held = window, (2 + fault.other_levels) * window  # from `held` on, a window holds the last level alone
        stop = held + max(_HELD, ringing if fault.constant else 0)
        raw, far = {}, False
        for name, size in sizes.items():
            x = ordinary[name].take(np.arange((stop + window) * size), 1, mode="wrap").astype(np.float32)
            during, usual = x[:, start * size : stop * size], usuals[name]
            rows = slice(None) if fault.all_channels else [number % len(x)]
            during[rows] = np.broadcast_to(fault.samples(during, usual), during.shape)[rows]
            for level in range(fault.other_levels):
                during[rows, level * window * size : (level + 1) * window * size] += (
                    (level + 1) / 7 * usual.spread[rows]
                )
            far |= bool((np.abs(during - usual.mean) > _FAR * usual.spread).any())
            raw[name] = x
        spans = (start, start + window, _ONSET), (held, stop, _HELD), (stop, stop + window, _RECOVERY)
        spread = [np.linspace(first, end - 1, count).round() for first, end, count in spans]
        calls = np.concatenate([*spread, np.arange(start + window, held + 1, window) - 1])
        yield Stretch(fault, raw, np.unique(calls).astype(int), far)
