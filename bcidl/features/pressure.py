"""Features across a row of pressure or force pads, listed in their order along the row."""

import torch
from torch import Tensor

from bcidl.errors import require
from bcidl.features.base import Feature
from bcidl.features.numerics import ROUNDING, constant


def total_pressure(x: Tensor) -> Tensor:
    """The sum over a row of pressure pads, as a mean over the window.

    Args:
        x: Windows (batch, pad, time), with the pads in their order along the row.

    Returns:
        (batch, 1), in the signal's unit.
    """
    return x.mean(-1).sum(-1, keepdim=True)


def differential_pressure(x: Tensor) -> Tensor:
    """The second half of a row of pressure pads less the first half, as a mean over the window.

    It needs two pads or more. Of an odd number, the middle one is left out.

    Args:
        x: Windows (batch, pad, time), with the pads in their order along the row.

    Returns:
        (batch, 1), in the signal's unit.
    """
    half = x.shape[1] // 2
    require(half, "it needs two pads or more. Name their stream in its streams argument.")
    return (x[:, -half:] - x[:, :half]).mean(-1).sum(-1, keepdim=True)  # pads at one rail cancel before any rounding


class CentreOfPressure(Feature):
    """Where the load lies along a row of pads. Zero without a load.

    (batch, pad, time) -> (batch, 1)

    Args:
        places: Each pad's position along the row, in any unit of length. By default evenly from -1 to 1.
        n_chans: The number of pads. A study fills it in.
    """

    def __init__(self, places: list[float] | None = None, *, n_chans: int) -> None:
        super().__init__()
        require(places is None or len(places) == n_chans, f"places needs a number for each of the {n_chans} pads.")
        self.places = constant(torch.linspace(-1, 1, n_chans) if places is None else torch.tensor(places).float())

    def forward(self, x: Tensor) -> Tensor:
        """Average the pads' places, each weighted by its load.

        Args:
            x: Windows (batch, pad, time), with the pads in their order along the row.

        Returns:
            (batch, 1), in the unit of `places`.
        """
        load = x.mean(-1).abs()  # pads that drift below zero must not cancel the others
        return (load * self.places).sum(-1, keepdim=True) / load.sum(-1, keepdim=True).clamp(min=ROUNDING)
