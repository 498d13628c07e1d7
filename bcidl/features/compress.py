"""A logarithm for envelopes that needs no knowledge of their unit."""

import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.features.base import Examples, Feature


class Compress(Feature):
    """Compresses an envelope to log(1 + x / knee), with a knee that is learned from the training windows.

    (batch, channel, time) -> the same

    Args:
        share: The knee, as a share of the training windows' mean amplitude. Above 0.
    """

    role = "transform"
    personal = True

    def __init__(self, share: float = 0.05) -> None:
        super().__init__()
        require(share > 0, f"share must be above 0, not {share:g}.")
        self.share = share
        self.gain: Tensor = nn.Buffer(torch.ones(()))

    def fit(self, examples: Examples) -> None:
        level = examples.through(lambda x: x.abs().mean((1, 2))).all().double().mean()
        self.gain = torch.where(level > 0, 1 / (self.share * level), 1).float()

    def forward(self, x: Tensor) -> Tensor:
        """Compress each sample. A negative one counts as zero.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel, time), without a unit.
        """
        return (x.clamp(min=0) * self.gain + 1).log()
