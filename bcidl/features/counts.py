"""How often a signal does something. Thresholds are in the signal's unit."""

import torch
from torch import Tensor, nn

from bcidl.batching import summed
from bcidl.errors import require
from bcidl.features.amplitude import waveform_length
from bcidl.features.base import Examples, Feature
from bcidl.features.numerics import ROUNDING


def zero_crossings(x: Tensor, threshold: float = 0.0) -> Tensor:
    """How often the signal changes its sign (Hudgins et al., 1993).

    Exactly zero has no sign.

    Args:
        x: Windows (batch, channel, time).
        threshold: The smallest step across zero that counts, in the signal's unit.

    Returns:
        Counts (batch, channel).
    """
    return summed(lambda x: _flips(x) * (x.diff().abs() >= threshold) if threshold else _flips(x), x)


def slope_changes(x: Tensor, threshold: float = 0.0) -> Tensor:
    """How many peaks and troughs the signal has (Hudgins et al., 1993).

    These are the changes of its slope's sign. A slope of exactly zero has no sign.

    Args:
        x: Windows (batch, channel, time).
        threshold: A peak or trough counts if the step on one of its sides is at least this large, in the signal's unit.

    Returns:
        Counts (batch, channel).
    """

    def turns(x: Tensor) -> Tensor:
        flips = _flips(steps := x.diff())
        if threshold:
            return flips * (torch.maximum(steps[..., 1:].abs(), steps[..., :-1].abs()) >= threshold)
        return flips

    return summed(turns, x)


def _flips(x: Tensor) -> Tensor:
    """1 between neighbours of opposite signs, otherwise 0. Rounding noise has no sign."""
    # In place, the comparison stays in floats, which add up several times faster than booleans.
    return (x[..., 1:] * x[..., :-1]).lt_(-(ROUNDING**2))


class WillisonAmplitude(Feature):
    """How many steps between neighbouring samples exceed a threshold (WAMP).

    (batch, channel, time) -> (batch, channel)

    Args:
        threshold: In the signal's unit. By default, each channel's mean absolute step in the training windows.
        n_chans: The number of channels. A study fills it in.
    """

    def __init__(self, threshold: float | None = None, *, n_chans: int) -> None:
        super().__init__()
        require(threshold is None or threshold >= 0, "threshold must be 0 or more, in the signal's unit.")
        self.learns = threshold is None
        self.threshold = nn.Buffer(torch.full((n_chans, 1), float(threshold or 0)))

    def fit(self, examples: Examples) -> None:
        if self.learns:
            steps = examples.through(lambda x: waveform_length(x) / max(x.shape[-1] - 1, 1)).all()
            self.threshold.copy_(steps.mean(0).clamp(min=ROUNDING)[:, None])

    def forward(self, x: Tensor) -> Tensor:
        """Count the large steps in each window.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            Counts (batch, channel).
        """
        return x.diff().abs_().gt_(self.threshold).sum(-1)
