"""A stream's preprocessing, arranged for one call of the streaming graph. Signals are float64 (channel, time).

On so few samples a call costs by its number of operators. So filters and resamplers that follow one another become
one matrix product.
"""

import math
from collections.abc import Sequence
from itertools import groupby

import torch
from torch import Tensor, nn

from bcidl.preprocess import Envelope, Rectify, Rereference, Resample, Step
from bcidl.preprocess.filters import BLOCK, Filter

_LARGEST = 512  # rows of a matrix, past which the steps are quicker apart


class Stage(nn.Module):
    """One step as it is. `shapes` are those of its states, and `after` is that of its output."""

    def __init__(self, step: Step, shape: tuple[int, ...]) -> None:
        super().__init__()
        x = torch.zeros(shape, dtype=torch.float64)
        y, state = step(x, step.start(x[:, :1]))
        self.step, self.after = step, tuple(y.shape)
        self.shapes = [tuple(state.shape)] if state.numel() else []

    def forward(self, x: Tensor, states: list[Tensor], started: Tensor) -> tuple[Tensor, list[Tensor]]:
        start = self.step.start(x[:, :1])
        x, state = self.step(x, torch.where(started, states[0], start) if states else start)
        return x, [state] if states else []


class Linear(nn.Module):
    """Linear steps in a row: [output, next memory] = [input, memory] @ M.

    Like each of them, it works on the distance from the first sample, unless that is known to be zero.
    """

    def __init__(self, steps: Sequence[Filter | Resample], shape: tuple[int, ...], from_zero: bool) -> None:
        super().__init__()
        self.steps, self.from_zero, (channels, samples) = list(steps), from_zero, shape
        self.gain = math.prod(getattr(step, "gain", 1.0) for step in steps)
        self.widths = [step.start(torch.zeros(1, 1)).shape[1] - 1 for step in steps]
        up, down = (math.prod(getattr(step, key, 1) for step in steps) for key in ("up", "down"))
        block = max(BLOCK // down, 1) * down
        self.blocks = [min(block, samples - first) for first in range(0, samples, block)]
        self.after = (channels, samples * up // down)
        self.shapes = [(channels, sum(self.widths))] + [(channels, 1)] * (not from_zero)
        self.rows = self.blocks[0] + sum(self.widths)
        self.matrices = {size: self._matrix(size) for size in set(self.blocks) if self.rows <= _LARGEST}

    def _matrix(self, samples: int) -> Tensor:
        """Found by passing each unit vector through the steps."""
        x, *memories = torch.eye(samples + sum(self.widths), dtype=torch.float64).split([samples, *self.widths], 1)
        after = []
        for step, memory in zip(self.steps, memories, strict=True):
            state = nn.functional.pad(memory, (1, 0))
            x, state = Filter.forward(step, x, state) if isinstance(step, Filter) else step(x, state)
            after.append(state[:, 1:])
        return torch.cat([x, *after], 1)

    def forward(self, x: Tensor, states: list[Tensor], started: Tensor) -> tuple[Tensor, list[Tensor]]:
        memory, *first = states
        if first:
            first = [torch.where(started, first[0], x[:, :1])]
            x = x - first[0]
        outputs, width = [], sum(self.widths)
        for size, block in zip(self.blocks, x.split(self.blocks, 1), strict=True):
            matrix = self.matrices[size]
            output, memory = (torch.cat([block, memory], 1) @ matrix).split([len(matrix.T) - width, width], 1)
            outputs.append(output)
        y = torch.cat(outputs, 1)
        return y + self.gain * first[0] if first and self.gain else y, [memory, *first]


def stages_of(steps: Sequence[Step], shape: tuple[int, ...]) -> list[Stage | Linear]:
    """For chunks of this shape."""
    stages: list[Stage | Linear] = []
    from_zero = False
    # An envelope is a rectifier and then a linear filter. If it stays whole, rectifying twice does no harm.
    apart = [each for step in steps for each in ([Rectify(), step] if type(step) is Envelope else [step])]
    for linear, group in groupby(apart, _is_linear):
        run: list = list(group)
        if linear and (fused := Linear(run, shape, from_zero)).matrices and sum(fused.widths):
            stages.append(fused)
            shape, from_zero = fused.after, from_zero or not fused.gain
            continue
        for step in run:
            stages.append(Stage(step, shape))
            shape, from_zero = stages[-1].after, from_zero and type(step) in (Rectify, Rereference)
    return stages


def _is_linear(step: Step) -> bool:
    """A user's subclass may do anything."""
    return isinstance(step, Filter | Resample) and type(step).__module__ in (Filter.__module__, Resample.__module__)
