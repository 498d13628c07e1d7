"""The signal's level as it is: its newest sample, and its place between the training windows' extremes."""

import torch
from torch import Tensor, nn

from bcidl.features.base import Examples, Feature


def latest(x: Tensor) -> Tensor:
    """The window's last sample, for a model that keeps its own memory.

    (batch, channel, time) -> (batch, channel)
    """
    return x[..., -1]


class MinMax(Feature):
    """In place of standardising: each channel or feature runs from 0 to 1 on the training windows. It doesn't clip."""

    role = "scale"

    def __init__(self) -> None:
        super().__init__()
        self.low: Tensor = nn.Buffer(torch.zeros(()))
        self.gain: Tensor = nn.Buffer(torch.ones(()))

    def fit(self, examples: Examples) -> None:
        extremes = []
        for x in examples.batches():
            over = [0] if x.ndim == 2 else [0, x.ndim - 1]
            extremes += [x.amin(over, keepdim=True), x.amax(over, keepdim=True)]
        low, high = torch.cat(extremes).aminmax(dim=0)
        varies = high - low > 1e-5 * high.abs() + 1e-30  # rounding must not be stretched to the whole range
        self.low, self.gain = low, torch.where(varies, 1 / (high - low), 0)

    def forward(self, x: Tensor) -> Tensor:
        return (x - self.low) * self.gain
