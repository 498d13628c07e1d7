"""Arithmetic that stays finite on flat channels, and comes out the same in torch and in the exported graph."""

import torch
from torch import Tensor, nn

# A signal below this amplitude is what rounding leaves of a flat channel. One in volts is a thousand times larger.
ROUNDING = 1e-8


def constant(values: Tensor) -> Tensor:
    """A buffer that follows from the arguments: it moves with its module, and stays out of checkpoints."""
    return nn.Buffer(values.contiguous(), persistent=False)


def centred(x: Tensor) -> Tensor:
    """Without the mean over time. Taking the first sample off first makes a flat channel exactly zero."""
    x = x - x[..., :1]
    return x.sub_(x.mean(-1, keepdim=True))


def norm(x: Tensor) -> Tensor:
    """The root of the summed squares over time, in one pass."""
    return torch.linalg.vector_norm(x, dim=-1)


def ratio(above: Tensor, below: Tensor) -> Tensor:
    """A quotient of two powers, and zero where the divisor is only rounding noise."""
    return above * ((below > ROUNDING**2).to(above.dtype) / below.clamp(min=ROUNDING**2))


def take(x: Tensor, index: Tensor) -> Tensor:
    """`x[..., index]`, by the path that torch has made fast: (batch, channel, time) -> (batch, channel, *index)"""
    return x.flatten(0, 1).index_select(1, index.flatten()).view(-1, x.shape[1], *index.shape)
