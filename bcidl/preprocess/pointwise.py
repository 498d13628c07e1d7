"""Steps with no memory: each output sample depends on one input sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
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
    """The logarithm of an envelope: log(max(x, 0) + floor).

    Args:
        floor: In the signal's unit, and above 0. Set it near the resting level.
    """

    def __init__(self, floor: float = 1e-3) -> None:
        super().__init__()
        require(floor > 0, f"floor must be above 0, not {floor:g}.")
        self.floor = nn.Buffer(torch.tensor(floor, dtype=torch.float64))

    def describe(self, signal: Signal) -> Signal:
        return replace(signal, unit="", kind="other")

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return (torch.maximum(x + self.floor, self.floor)).log(), state


class Rereference(Step):
    """Subtracts the mean of some channels from every channel.

    The offline and the streaming form both add the channels one after another. A matrix product would round differently
    in each runtime, and on flat channels that rounding is all that is left.

    Args:
        to: The names of the reference channels. By default all, which gives the common average.
        channels: The names of the stream's channels, in order. A study fills them in.
    """

    def __init__(self, to: list[str] | None = None, *, channels: Sequence[str]) -> None:
        super().__init__()
        require(len(channels) > 1, "a single channel can't be re-referenced. Remove this step.")
        keys = [channel_key(name) for name in channels]
        weights = torch.zeros(len(channels), 1, dtype=torch.float64)
        for name in to or channels:
            if channel_key(name) not in keys:
                raise unknown("the stream", "channel", name, channels)
            weights[keys.index(channel_key(name))] = 1
        self.weights = nn.Buffer(weights / weights.sum())

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return x - (self.weights * x).cumsum(0)[-1:], state

    def offline(self, x: np.ndarray) -> np.ndarray:
        return x - sum(weight * row for weight, row in zip(self.weights.numpy(), x, strict=True))
