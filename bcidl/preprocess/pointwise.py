"""Steps with no memory: each output sample depends on one input sample."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn

from bcidl.errors import require, unknown
from bcidl.layout import Signal
from bcidl.preprocess.step import Step
from bcidl.recording import channel_key


class Rectify(Step):
    """The absolute value."""

    def describe(self, signal: Signal) -> Signal:
        return replace(signal, kind="envelope")

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return x.abs(), state


class Log(Step):
    """log(max(x, 0) + floor), for an envelope. Set `floor` near the resting level, in the signal's unit."""

    def __init__(self, floor: float = 1e-3) -> None:
        super().__init__()
        require(floor > 0, f"floor must be above 0, not {floor:g}.")
        self.floor = nn.Buffer(torch.tensor(floor, dtype=torch.float64))

    def describe(self, signal: Signal) -> Signal:
        return replace(signal, unit="", kind="other")

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return (torch.maximum(x + self.floor, self.floor)).log(), state


class Rereference(Step):
    """Subtracts the mean of the channels in `to`, or of all of them."""

    def __init__(self, to: list[str] | None = None, *, channels: Sequence[str]) -> None:
        super().__init__()
        require(len(channels) > 1, "a single channel can't be re-referenced. Remove this step.")
        keys = [channel_key(name) for name in channels]
        weights = torch.zeros(1, len(channels), dtype=torch.float64)
        for name in to or channels:
            if channel_key(name) not in keys:
                raise unknown("the stream", "channel", name, channels)
            weights[0, keys.index(channel_key(name))] = 1
        self.weights = nn.Buffer(weights / weights.sum())

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return x - self.weights @ x, state
