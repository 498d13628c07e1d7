"""Arithmetic that stays finite on flat channels, and comes out the same in torch and in the exported graph."""

import torch
from torch import Tensor, nn

# Amplitudes below this are what rounding leaves of zero. A signal in volts is still a thousand times larger.
ROUNDING = 1e-8


def constant(values: Tensor) -> Tensor:
    """A buffer that follows from the arguments: it moves with its module, and stays out of checkpoints."""
    return nn.Buffer(values.contiguous(), persistent=False)


def centred(x: Tensor) -> Tensor:
    """Without the mean over time. Taking the first sample off first makes a flat channel exactly zero."""
    x = x - x[..., :1]
    return x - x.mean(-1, keepdim=True)


def ratio(above: Tensor, below: Tensor) -> Tensor:
    """A quotient of two powers, and zero where the divisor is only rounding noise."""
    return (below > ROUNDING**2).to(above.dtype) * above / below.clamp(min=ROUNDING**2)


def sign(x: Tensor) -> Tensor:
    """-1, 0 or 1, with rounding noise taken as zero."""
    return torch.nn.functional.hardshrink(x, ROUNDING).sign()
