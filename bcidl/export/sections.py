"""A stream's preprocessing in a form that survives float32, for the portable and the C file.

In direct form, float32 loses a slow filter's poles, and a 100 mV offset drowns the signal. So each second-order section
is a state-variable filter (Zavalishin's topology-preserving form), whose memory is held as its distance from the steady
state of the latest sample. Only the changes between samples then drive it, and those float32 gives exactly.
"""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import torch
from torch import Tensor, nn

from bcidl.export.stages import Stage, is_linear
from bcidl.preprocess import Envelope, Rectify, Rereference, Resample, Step
from bcidl.preprocess.filters import BLOCK, Filter


def state_variable(sos: np.ndarray) -> np.ndarray:
    """(section, 6): three coefficients that move a section's two memories on, and three that mix its output."""
    b0, b1, b2, _, a1, a2 = sos.T
    at_zero, at_nyquist = 1 + a1 + a2, 1 - a1 + a2
    root = np.sqrt(at_zero * at_nyquist)
    frequency, damping = at_zero / root, 2 * (1 - a2) / root
    high, band, low = (b0 - b1 + b2) / at_nyquist, 2 * (b0 - b2) / root, (b0 + b1 + b2) / at_zero
    share = 1 / (1 + frequency * (frequency + damping))
    moves = frequency * (frequency + damping) * share, frequency * share, frequency**2 * share
    return np.stack([*moves, high, band - damping * high, low - high], 1)


def _gains(sos: np.ndarray) -> np.ndarray:
    """Of each section, at 0 Hz."""
    is_zero = np.abs(sos[:, :3].sum(1)) < 1e-9 * np.abs(sos[:, :3]).max(1)
    return np.where(is_zero, 0, sos[:, :3].sum(1) / sos[:, 3:].sum(1))


class Cascade(nn.Module):
    """Filters that follow one another: `gain` times the input, plus a transient.

    Attributes:
        sections: (section, 7): those of `state_variable`, then the gain at 0 Hz of all the sections before it.
    """

    def __init__(self, filters: Sequence[Filter], shape: tuple[int, ...]) -> None:
        super().__init__()
        sos = np.vstack([each.sos for each in filters])
        sos = np.roll(sos, -int(np.argmax(_gains(sos) == 0)), 0)  # one that blocks offsets spares the others them
        before = np.cumprod([1, *_gains(sos)])
        self.sections, self.gain = np.column_stack([state_variable(sos), before[:-1]]), float(before[-1])
        (channels, samples), self.after = shape, shape
        self.shapes = [(channels, 2 * len(sos)), (channels, 1)]
        self.blocks = [min(BLOCK, samples - first) for first in range(0, samples, BLOCK)]
        self.matrices = {size: torch.from_numpy(self._matrix(size)) for size in set(self.blocks)}

    def _matrix(self, samples: int) -> np.ndarray:
        """M such that [transient, next memory] = [changes, memory] @ M, found by filtering each unit vector."""
        unit = np.eye(samples + 2 * len(self.sections))
        memory, transient = unit[samples:].reshape(len(self.sections), 2, -1).copy(), []
        for change in unit[:samples]:
            x = 0 * change
            for (a, b, c, direct, of_band, of_low, drive), (band, low) in zip(self.sections, memory, strict=True):
                low -= drive * change
                to_band, to_low = b * (x - low) - a * band, b * band + c * (x - low)
                x = direct * x + of_band * (band + to_band) + of_low * (low + to_low)
                band += 2 * to_band
                low += 2 * to_low
            transient.append(x)
        return np.vstack([transient, memory.reshape(-1, len(unit))]).T.copy()

    def forward(self, x: Tensor, states: list[Tensor], started: Tensor) -> tuple[Tensor, list[Tensor]]:
        memory, outputs = states[0], []
        previous = torch.where(started, states[1], x[:, :1])
        changes = x - (torch.cat([previous, x[:, :-1]], 1) if self.after[1] > 1 else previous)
        for size, block in zip(self.blocks, changes.split(self.blocks, 1), strict=True):
            both = torch.cat([block, memory], 1) @ self.matrices[size]
            outputs.append(both[:, :size])
            memory = both[:, size:]
        y = torch.cat(outputs, 1)
        return y + self.gain * x if self.gain else y, [memory, x[:, -1:]]


class FromFirst(nn.Module):
    """Takes off each channel's very first sample, where a later filter would remove that offset anyway."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__()
        self.after, self.shapes = shape, [(shape[0], 1)]

    def forward(self, x: Tensor, states: list[Tensor], started: Tensor) -> tuple[Tensor, list[Tensor]]:
        first = torch.where(started, states[0], x[:, :1])
        return x - first, [first]


def single_stages(steps: Sequence[Step], shape: tuple[int, ...]) -> list[Stage | Cascade | FromFirst]:
    """The stages that do the work of these steps, on chunks of this shape (channel, time)."""

    def is_filter(step: Step) -> bool:
        return isinstance(step, Filter) and is_linear(step)

    left = [each for step in steps for each in ([Rectify(), step] if type(step) is Envelope else [step])]
    linear = list(takewhile(lambda step: is_linear(step) or type(step) is Rereference, left))
    blocking = [number for number, step in enumerate(linear) if isinstance(step, Filter) and not step.gain]
    is_late = blocking and any(isinstance(step, Resample | Rereference) for step in linear[: blocking[0]])
    stages: list[Stage | Cascade | FromFirst] = [FromFirst(shape)] if is_late else []
    while left:
        filters: list = list(takewhile(is_filter, left))
        stages.append(Cascade(filters, shape) if filters else Stage(left[0], shape))
        left, shape = left[max(1, len(filters)) :], stages[-1].after
    return stages
