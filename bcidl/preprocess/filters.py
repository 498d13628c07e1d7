"""IIR filters, designed by SciPy, in an offline and a streaming form."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from bcidl.errors import require
from bcidl.layout import Signal
from bcidl.preprocess.step import Step, changes

# The streaming matrices grow with the square of a block, so a long call is cut into several.
BLOCK = 64
# Filtering makes several copies of its input, so a long recording is filtered a few channels at a time.
OFFLINE_SAMPLES = 1 << 16


def channel_by_channel(filtered: Callable[[np.ndarray], np.ndarray], x: np.ndarray, dtype: type) -> np.ndarray:
    """`filtered(x)` as this type, a few channels at a time. (channel, time) -> the same"""
    channels = max(1, OFFLINE_SAMPLES // max(x.shape[1], 1))
    if len(x) <= channels:
        return np.ascontiguousarray(filtered(x), dtype)
    y: np.ndarray = np.empty(x.shape, dtype)
    for first in range(0, len(x), channels):
        y[first : first + channels] = filtered(x[first : first + channels])
    return y


class Filter(Step):
    """Second-order sections that start in the steady state of the first sample.

    The output is `gain` times the input, plus a transient that only the input's changes drive. That equals `sosfilt`
    started from `sosfilt_zi`, but no offset enters the recursion. So when a channel goes flat, at whatever level, the
    transient dies away together with its rounding errors, in the offline and the streaming form alike.

    The state is the previous sample, then the transient's memory.
    """

    def __init__(self, sos: np.ndarray, sfreq: float, zero_phase: bool = False) -> None:
        super().__init__()
        self.sos, self.causal = sos, not zero_phase
        self.gain = float(np.prod(sos[:, :3].sum(1) / sos[:, 3:].sum(1)).round(6))
        slowest = max(_largest_pole(*section[3:]) for section in sos)
        self.settling = math.log(0.01) / math.log(max(slowest, 1e-9)) / sfreq
        self.transient = Transient(sos)

    def offline(self, x: np.ndarray) -> np.ndarray:
        return channel_by_channel(self._filtered, x, np.float64)

    def _filtered(self, x: np.ndarray) -> np.ndarray:
        if not self.causal:
            return signal.sosfiltfilt(self.sos, x, padlen=min(6 * len(self.sos) + 3, x.shape[1] - 1))
        y, _ = self.transient(changes(x), np.zeros((len(x), self.transient.width)))
        return y + self.gain * x if self.gain else y

    def start(self, first: Tensor) -> Tensor:
        return torch.cat([first, first.new_zeros(len(first), self.transient.width)], 1)

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        previous, memory = state[:, :1], state[:, 1:]
        outputs = []
        for block in (x - torch.cat([previous, x[:, :-1]], 1)).split(BLOCK, 1):
            samples = block.shape[1]
            both = torch.cat([block, memory], 1) @ torch.from_numpy(self.transient.block_form(samples))
            outputs.append(both[:, :samples])
            memory = both[:, samples:]
        y = torch.cat(outputs, 1)
        return y + self.gain * x if self.gain else y, torch.cat([x[:, -1:], memory], 1)


class Transient:
    """What the sections `sos` give beyond their steady response, from the changes between neighbouring samples.

    A section b / a with gain g at 0 Hz equals g + (1 - 1/z) c / a, where c holds the running sums of b - g a.
    `width` is the number of values that each channel remembers.
    """

    def __init__(self, sos: np.ndarray) -> None:
        self.gains = sos[:, :3].sum(1) / sos[:, 3:].sum(1)
        rest = sos[:, :3] - self.gains[:, None] * sos[:, 3:]
        self.sections = np.column_stack([rest[:, 0], -rest[:, 2], np.zeros(len(sos)), sos[:, 3:]])  # each c / a
        self.blocks_offset = not self.gains.all()
        self.width = (2 if self.blocks_offset else 3) * len(sos)
        if self.blocks_offset:
            # With such a section in front, the others see no offset and can stay as they are.
            front = int(np.flatnonzero(self.gains == 0)[0])
            self.sections = np.vstack([self.sections[front], np.delete(sos, front, 0)])

    def __call__(self, change: np.ndarray, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Changes (channel, time) and the memory before them (channel, width) -> the transient, and the memory after"""
        states = memory.reshape(len(memory), len(self.sections), -1).swapaxes(0, 1).copy()  # (section, channel, any)
        if self.blocks_offset:
            y, states = signal.sosfilt(self.sections, change, zi=states)
        else:
            y, states[:1, :, :2] = signal.sosfilt(self.sections[:1], change, zi=states[:1, :, :2])
            for k in range(1, len(self.sections)):
                # A section's input is a steady response plus the transient so far, whose last sample it remembers.
                driving = np.diff(y, prepend=states[k, :, 2:])
                driving += self.gains[:k].prod() * change
                states[k, :, 2] = y[:, -1]
                own, states[k : k + 1, :, :2] = signal.sosfilt(self.sections[k], driving, zi=states[k : k + 1, :, :2])
                y *= self.gains[k]
                y += own
        return y, states.swapaxes(0, 1).reshape(len(memory), -1)

    def block_form(self, samples: int) -> np.ndarray:
        """M such that [transient, next memory] = [changes, memory] @ M, found by filtering each unit vector."""
        unit = np.eye(samples + self.width)
        return np.hstack(self(unit[:, :samples], unit[:, samples:]))


@lru_cache(1024)
def _largest_pole(*denominator: float) -> float:
    return np.abs(np.roots(denominator)).max()


def _check(sfreq: float, *frequencies: float) -> None:
    for frequency in frequencies:
        require(frequency > 0, f"a filter's frequency must be above 0 Hz, not {frequency:g}.")
        require(
            frequency < sfreq / 2,
            f"{frequency:g} Hz is not below half the rate of {sfreq:g} Hz. Choose a frequency below {sfreq / 2:g} Hz.",
        )


def _butterworth(kind: str, sfreq: float, order: int, *edges: float) -> np.ndarray:
    _check(sfreq, *edges)
    require(1 <= order <= 16, f"order must be from 1 to 16, not {order}.")
    require(len(edges) == 1 or edges[0] < edges[1], f"low ({edges[0]:g} Hz) must be below high ({edges[-1]:g} Hz).")
    return _designed(kind, sfreq, order, edges).copy()


@lru_cache(256)
def _designed(kind: str, sfreq: float, order: int, edges: tuple[float, ...]) -> np.ndarray:
    """Every fold and every candidate asks for the same few filters."""
    return signal.butter(order, np.squeeze(edges), kind, fs=sfreq, output="sos")


class BandPass(Filter):
    """Butterworth band-pass.

    Args:
        low: The lower edge, in Hz.
        high: The upper edge, in Hz. It must be below half the rate.
        order: The order of each edge, from 1 to 16. The whole filter has twice as many poles.
        zero_phase: Whether to filter forwards and backwards, which has no delay. That uses future samples, so the
            decoder can't be exported.
        sfreq: The input's sampling rate, in Hz. A study fills it in.
    """

    def __init__(self, low: float, high: float, order: int = 4, zero_phase: bool = False, *, sfreq: float) -> None:
        super().__init__(_butterworth("bandpass", sfreq, order, low, high), sfreq, zero_phase)


class BandStop(Filter):
    """Butterworth band-stop.

    Args:
        low: The lower edge, in Hz.
        high: The upper edge, in Hz. It must be below half the rate.
        order: The order of each edge, from 1 to 16. The whole filter has twice as many poles.
        zero_phase: Whether to filter forwards and backwards, which has no delay. That uses future samples, so the
            decoder can't be exported.
        sfreq: The input's sampling rate, in Hz. A study fills it in.
    """

    def __init__(self, low: float, high: float, order: int = 2, zero_phase: bool = False, *, sfreq: float) -> None:
        super().__init__(_butterworth("bandstop", sfreq, order, low, high), sfreq, zero_phase)


class HighPass(Filter):
    """Butterworth high-pass.

    Args:
        cutoff: The frequency at which half the power passes, in Hz. It must be below half the rate.
        order: The filter's order, from 1 to 16.
        zero_phase: Whether to filter forwards and backwards, which has no delay. That uses future samples, so the
            decoder can't be exported.
        sfreq: The input's sampling rate, in Hz. A study fills it in.
    """

    def __init__(self, cutoff: float, order: int = 4, zero_phase: bool = False, *, sfreq: float) -> None:
        super().__init__(_butterworth("highpass", sfreq, order, cutoff), sfreq, zero_phase)


class LowPass(Filter):
    """Butterworth low-pass.

    Args:
        cutoff: The frequency at which half the power passes, in Hz. It must be below half the rate.
        order: The filter's order, from 1 to 16.
        zero_phase: Whether to filter forwards and backwards, which has no delay. That uses future samples, so the
            decoder can't be exported.
        sfreq: The input's sampling rate, in Hz. A study fills it in.
    """

    def __init__(self, cutoff: float, order: int = 4, zero_phase: bool = False, *, sfreq: float) -> None:
        super().__init__(_butterworth("lowpass", sfreq, order, cutoff), sfreq, zero_phase)


class Notch(Filter):
    """Removes mains hum and its harmonics.

    Args:
        frequency: The mains frequency, in Hz.
        harmonics: How many multiples of the frequency to remove, itself among them. Those from half the rate up are
            skipped.
        quality: The quality factor at `frequency`. Every notch is `frequency / quality` Hz wide at half power.
        zero_phase: Whether to filter forwards and backwards, which has no delay. That uses future samples, so the
            decoder can't be exported.
        sfreq: The input's sampling rate, in Hz. A study fills it in.
    """

    def __init__(
        self, frequency: float, harmonics: int = 1, quality: float = 30.0, zero_phase: bool = False, *, sfreq: float
    ) -> None:
        _check(sfreq, frequency)
        require(harmonics >= 1 and quality > 0, "harmonics must be at least 1, and quality above 0.")
        multiples = [k for k in range(1, harmonics + 1) if k * frequency < sfreq / 2]
        sos = [np.concatenate(signal.iirnotch(k * frequency, k * quality, sfreq)) for k in multiples]
        super().__init__(np.array(sos), sfreq, zero_phase)


class Envelope(Filter):
    """Rectifies, then smooths with a critically damped low-pass, which never dips below zero as a Butterworth does.

    Args:
        cutoff: The frequency at which half the power passes, in Hz. It must be below half the rate.
        order: The number of one-pole sections, from 1 to 16.
        zero_phase: Whether to filter forwards and backwards, which has no delay. That uses future samples, so the
            decoder can't be exported.
        sfreq: The input's sampling rate, in Hz. A study fills it in.
    """

    def __init__(self, cutoff: float = 5.0, order: int = 2, zero_phase: bool = False, *, sfreq: float) -> None:
        _check(sfreq, cutoff)
        require(1 <= order <= 16, f"order must be from 1 to 16, not {order}.")
        # The pole at which `order` one-pole sections together pass half the power at the cutoff.
        power = 0.5 ** (1 / order)
        middle = (1 - power * math.cos(2 * math.pi * cutoff / sfreq)) / (1 - power)
        pole = middle - math.sqrt(middle**2 - 1)
        super().__init__(np.tile([1 - pole, 0, 0, 1, -pole, 0], (order, 1)), sfreq, zero_phase)

    def describe(self, signal: Signal) -> Signal:
        return replace(signal, kind="envelope")

    def offline(self, x: np.ndarray) -> np.ndarray:
        return super().offline(np.abs(x))

    def start(self, first: Tensor) -> Tensor:
        return super().start(first.abs())

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return super().forward(x.abs(), state)
