"""Features across a row of pressure or force pads, listed in their order along the row."""

import torch
from torch import Tensor

from bcidl.errors import require
from bcidl.features.base import Feature
from bcidl.features.numerics import ROUNDING, constant


def total_pressure(x: Tensor) -> Tensor:
    """The sum over a row of pressure pads.

    (batch, channel, time) -> (batch, 1)
    """
    return x.mean(-1).sum(-1, keepdim=True)


def differential_pressure(x: Tensor) -> Tensor:
    """The second half of a row of pressure pads less the first half.

    (batch, channel, time) -> (batch, 1)
    """
    half = x.shape[1] // 2
    require(half, "it needs two pads or more. Name their stream in its streams argument.")
    return (x[:, -half:] - x[:, :half]).mean(-1).sum(-1, keepdim=True)  # pads at one rail cancel before any rounding


class CentreOfPressure(Feature):
    """Where the load lies along a row of pads: at `places`, or evenly from -1 to 1. Zero without a load.

    (batch, channel, time) -> (batch, 1)
    """

    def __init__(self, places: list[float] | None = None, *, n_chans: int) -> None:
        super().__init__()
        require(places is None or len(places) == n_chans, f"places needs a number for each of the {n_chans} pads.")
        self.places = constant(torch.linspace(-1, 1, n_chans) if places is None else torch.tensor(places).float())

    def forward(self, x: Tensor) -> Tensor:
        load = x.mean(-1).abs()  # pads that drift below zero must not cancel the others
        return (load * self.places).sum(-1, keepdim=True) / load.sum(-1, keepdim=True).clamp(min=ROUNDING)
