"""The scale of a model's input, as the training windows set it. (batch, row, ...) -> the same"""

from typing import Literal

import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.features.base import Examples, Feature


class Standardize(Feature):
    """Scales a model's input to zero mean and unit variance on the training windows.

    Args:
        by: "row" scales each channel or feature by itself, "all" scales them all alike, and "none" changes nothing.
            "vector" centres each row and gives all one gain, so that together they have a variance of 1. That keeps the
            distances of a tangent space, and lets one penalty suit any number of features.
    """

    role = "scale"
    personal = True

    def __init__(self, by: Literal["row", "all", "vector", "none"] = "row") -> None:
        super().__init__()
        require(by in ("row", "all", "vector", "none"), "by must be row, all, vector or none.")
        self.by = by
        self.mean: Tensor = nn.Buffer(torch.zeros(()))
        self.gain: Tensor = nn.Buffer(torch.ones(()))

    def fit(self, examples: Examples) -> None:
        if self.by == "none":
            return

        def moments(x: Tensor) -> Tensor:
            over = list(range(x.ndim)) if self.by == "all" else _within_rows(x)
            mean = x.mean(over, keepdim=True)
            return torch.stack([torch.full_like(mean, len(x)), mean, (x - mean).square_().mean(over, keepdim=True)], 1)

        sizes, means, variances = examples.through(moments).all().double().unbind(1)
        share = sizes / sizes.sum(0)
        mean = (share * means).sum(0)
        spread = (share * (variances + (means - mean) ** 2)).sum(0).sqrt()
        gain = _gain(spread.norm(), mean.norm()) if self.by == "vector" else _gain(spread, mean)
        self.mean, self.gain = mean.float(), gain.float()

    def forward(self, x: Tensor) -> Tensor:
        """Subtract the training mean, and apply the gain.

        Args:
            x: The features (batch, feature), or signals or images (batch, row, ..., time).

        Returns:
            The scaled input, in the same shape.
        """
        return (x - self.mean) * self.gain


class MinMax(Feature):
    """In place of standardising: each channel or feature runs from 0 to 1 on the training windows. It doesn't clip."""

    role = "scale"
    personal = True

    def __init__(self) -> None:
        super().__init__()
        self.low: Tensor = nn.Buffer(torch.zeros(()))
        self.gain: Tensor = nn.Buffer(torch.ones(()))

    def fit(self, examples: Examples) -> None:
        def extremes(x: Tensor) -> Tensor:
            return torch.cat([x.amin(_within_rows(x), keepdim=True), x.amax(_within_rows(x), keepdim=True)])

        low, high = examples.through(extremes).all().aminmax(dim=0)
        self.low, self.gain = low, _gain(high - low, high)

    def forward(self, x: Tensor) -> Tensor:
        """Subtract the training minimum, and divide by the training range.

        Args:
            x: The features (batch, feature), or signals or images (batch, row, ..., time).

        Returns:
            The scaled input, in the same shape.
        """
        return (x - self.low) * self.gain


def _within_rows(x: Tensor) -> list[int]:
    """The axes of windows and of time."""
    return [0] if x.ndim == 2 else [0, x.ndim - 1]


def _gain(spread: Tensor, level: Tensor) -> Tensor:
    """1 / spread. What is constant but for rounding tells nothing, and gets 0 so that it isn't blown up."""
    return torch.where(spread > 1e-5 * level.abs() + 1e-30, 1 / spread, 0)
