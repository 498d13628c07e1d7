"""A stream's preprocessing, arranged for one call of the streaming graph. Signals are float64 (channel, time).

On so few samples a call costs by its number of operators. So filters and resamplers that follow one another become
one matrix product, from the point where the signal has lost its offset. Until then each step stays as it is: it must
round that offset just as it does offline, or a later step would uncover the difference on a flat channel.
"""

import math
from collections.abc import Sequence
from itertools import takewhile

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

    If the signal is `from_zero`, which means that it starts at zero and returns there when the raw one is flat, the
    input is its samples. Otherwise the first step must be a filter that blocks offsets, and the input is their changes.
    """

    def __init__(self, steps: Sequence[Filter | Resample], shape: tuple[int, ...], from_zero: bool) -> None:
        super().__init__()
        self.steps, self.from_zero, (channels, samples) = list(steps), from_zero, shape
        self.widths = [step.start(torch.zeros(1, 1)).shape[1] for step in steps]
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
        x = x if self.from_zero else x.cumsum(1)  # a unit change is a step
        after = []
        for step, memory in zip(self.steps, memories, strict=True):
            x, state = Filter.forward(step, x, memory) if isinstance(step, Filter) else step(x, memory)
            after.append(state)
        if not self.from_zero:
            after[0][:, 0] = 0  # the first filter's previous sample: each block's steps rise from zero
        return torch.cat([x, *after], 1)

    def forward(self, x: Tensor, states: list[Tensor], started: Tensor) -> tuple[Tensor, list[Tensor]]:
        memory, *previous = states
        if previous:
            earlier = torch.cat([torch.where(started, previous[0], x[:, :1]), x[:, :-1]], 1)
            x, previous = x - earlier, [x[:, -1:]]
        outputs, width = [], sum(self.widths)
        for size, block in zip(self.blocks, x.split(self.blocks, 1), strict=True):
            matrix = self.matrices[size]
            output, memory = (torch.cat([block, memory], 1) @ matrix).split([len(matrix.T) - width, width], 1)
            outputs.append(output)
        return torch.cat(outputs, 1), [memory, *previous]


def stages_of(steps: Sequence[Step], shape: tuple[int, ...]) -> list[Stage | Linear]:
    """The stages that do the work of these steps, on chunks of this shape (channel, time)."""
    stages: list[Stage | Linear] = []
    from_zero = False
    # An envelope is a rectifier and then a linear filter. If it stays whole, rectifying twice does no harm.
    left = [each for step in steps for each in ([Rectify(), step] if type(step) is Envelope else [step])]
    while left:
        run: list = list(takewhile(is_linear, left))
        from_zero_after = from_zero or bool(run and isinstance(run[0], Filter) and not run[0].gain)
        if run and from_zero_after and (fused := Linear(run, shape, from_zero)).matrices and sum(fused.widths):
            stages.append(fused)
            left, from_zero = left[len(run) :], True
        else:
            step = left.pop(0)
            stages.append(Stage(step, shape))
            from_zero = from_zero_after and (bool(run) or type(step) in (Rectify, Rereference))
        shape = stages[-1].after
    return stages


def is_linear(step: Step) -> bool:
    """A user's subclass may do anything."""
    return isinstance(step, Filter | Resample) and type(step).__module__ in (Filter.__module__, Resample.__module__)
