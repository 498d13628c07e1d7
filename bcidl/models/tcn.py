"""A temporal convolutional network (Bai et al., 2018). (batch, channel, time) -> (batch, output)"""

import math

import torch.nn.functional as F
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.models.layers import dropout, require_positive


class TCN(nn.Module):
    """Residual blocks of two causal convolutions, with batch norm, whose dilation doubles from block to block.

    The output is read at the window's last step. That step depends on only every second step of the block before it,
    and so on down, so the others are never computed: a dilated convolution becomes a plain one on a sequence half as
    long.

    (batch, channel, time) -> (batch, output)

    Args:
        n_chans: The input's number of channels, or of rows where it holds features. A study fills it in.
        n_outputs: The number of classes or targets. A study fills it in.
        n_times: The input's length, in samples or frames. A study fills it in.
        filters: The number of filters in each convolution.
        kernel: The number of taps in each filter, at least 2.
        blocks: The number of residual blocks. By default just enough to see the whole window.
        drop_prob: The dropout probability after each convolution, at least 0 and below 1.
    """

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        n_times: int,
        filters: int = 48,
        kernel: int = 3,
        blocks: int | None = None,
        drop_prob: float = 0.1,
    ) -> None:
        super().__init__()
        require(kernel >= 2, f"kernel must be at least 2, not {kernel}.")
        if blocks is None:
            # n blocks see 1 + 2 (kernel - 1) (2^n - 1) samples.
            blocks = max(1, math.ceil(math.log2((n_times - 1) / (2 * kernel - 2) + 1)))
        require_positive(filters=filters, blocks=blocks)
        self.blocks = nn.Sequential(
            *(_Block(filters if block else n_chans, filters, kernel, drop_prob) for block in range(blocks))
        )
        self.final_layer = nn.Linear(filters, n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        """Run the network.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            Logits, or standardised values (batch, output).
        """
        return self.final_layer(self.blocks(x)[..., -1])


class _Block(nn.Module):
    """(batch, inputs, time) -> (batch, filters, every second step, ending with the last)"""

    def __init__(self, inputs: int, filters: int, kernel: int, drop_prob: float) -> None:
        super().__init__()

        def layer(inputs: int, stride: int) -> nn.Module:
            convolution = nn.Conv1d(inputs, filters, kernel, stride, bias=False)
            return nn.Sequential(convolution, nn.BatchNorm1d(filters), nn.ReLU(), dropout(drop_prob))

        self.past = kernel - 1
        self.first, self.second = layer(inputs, 1), layer(filters, 2)
        self.skip = nn.Identity() if inputs == filters else nn.Conv1d(inputs, filters, 1)

    def forward(self, x: Tensor) -> Tensor:
        start = 1 - x.shape[-1] % 2
        y = self.second(F.pad(self.first(F.pad(x, (self.past, 0))), (self.past - start, 0)))
        return F.relu(y + self.skip(x[..., start::2]))
