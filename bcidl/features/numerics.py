"""Arithmetic that stays finite on flat channels, and comes out the same in torch and in the exported graph."""

import torch
from torch import Tensor, nn

# A signal below this amplitude is what rounding leaves of a flat channel. One in volts is a thousand times larger.
ROUNDING = 1e-8


def constant(values: Tensor) -> Tensor:
    """A buffer that follows from the arguments: it moves with its module, and stays out of checkpoints."""
    return nn.Buffer(values.contiguous(), persistent=False)


def centred(x: Tensor) -> Tensor:
    """Subtract the mean over time.

    The first sample is taken off first, which makes a flat channel exactly zero.

    Args:
        x: Signals (..., time).

    Returns:
        The centred signals, in the same shape and unit.
    """
    x = x - x[..., :1]
    return x.sub_(x.mean(-1, keepdim=True))


def norm(x: Tensor) -> Tensor:
    """The root of the summed squares over time, in one pass."""
    return torch.linalg.vector_norm(x, dim=-1)


def ratio(above: Tensor, below: Tensor) -> Tensor:
    """Divide one power by another, and give zero where the divisor is only rounding noise.

    Args:
        above: The dividend, of any shape.
        below: The divisor, in the signal's unit squared. Its shape must broadcast with that of `above`. Up to 1e-16, it
            counts as rounding noise.

    Returns:
        The quotient, in the broadcast shape.
    """
    return above * ((below > ROUNDING**2).to(above.dtype) / below.clamp(min=ROUNDING**2))


def take(x: Tensor, index: Tensor) -> Tensor:
    """`x[..., index]`, by the path that torch has made fast: (batch, channel, time) -> (batch, channel, *index)"""
    return x.flatten(0, 1).index_select(1, index.flatten()).view(-1, x.shape[1], *index.shape)
