"""How often a signal does something. Thresholds are in the signal's unit."""

import torch
from torch import Tensor

from bcidl.features.numerics import sign


def zero_crossings(x: Tensor, threshold: float = 0.0) -> Tensor:
    """How often the sign changes, by a step of at least `threshold` (Hudgins et al., 1993).

    (batch, channel, time) -> (batch, channel)
    """
    flips = _flips(x)
    return (flips * (x.diff().abs() >= threshold) if threshold else flips).sum(-1)


def slope_changes(x: Tensor, threshold: float = 0.0) -> Tensor:
    """How many peaks and troughs have a step of at least `threshold` on one side (Hudgins et al., 1993).

    (batch, channel, time) -> (batch, channel)
    """
    steps = x.diff()
    flips = _flips(steps)
    if threshold:
        flips = flips * (torch.maximum(steps[..., 1:].abs(), steps[..., :-1].abs()) >= threshold)
    return flips.sum(-1)


def _flips(x: Tensor) -> Tensor:
    """1 between neighbours of opposite signs, otherwise 0."""
    signs = sign(x)
    return (-signs[..., 1:] * signs[..., :-1]).relu()
