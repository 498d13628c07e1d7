"""Recurrent networks. Each window starts from a zero state. (batch, channel, time) -> (batch, output)"""

from collections.abc import Sequence
from itertools import pairwise

from torch import Tensor, nn

from bcidl.errors import require
from bcidl.models.layers import dropout, require_positive


class LSTM(nn.Module):
    """LSTM layers, then a linear layer on the state after the window's last step.

    Each window starts from a zero state.

    (batch, channel, time) -> (batch, output)

    Args:
        n_chans: The input's number of channels, or of rows where it holds features. A study fills it in.
        n_outputs: The number of classes or targets. A study fills it in.
        hidden: The number of units in each LSTM layer.
        layers: The number of LSTM layers.
        drop_prob: The dropout probability after each LSTM layer, at least 0 and below 1.
    """

    def __init__(self, n_chans: int, n_outputs: int, hidden: int = 64, layers: int = 1, drop_prob: float = 0.2) -> None:
        super().__init__()
        require_positive(hidden=hidden, layers=layers)
        self.dropout = dropout(drop_prob)
        self.lstm = nn.LSTM(n_chans, hidden, layers, dropout=drop_prob if layers > 1 else 0)
        self.final_layer = nn.Linear(hidden, n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        """Run the network.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            Logits, or standardised values (batch, output).
        """
        states, _ = self.lstm(x.permute(2, 0, 1))  # (time, batch, hidden)
        return self.final_layer(self.dropout(states[-1]))


class CNNLSTM(LSTM):
    """Convolutions over time with batch norm, then an LSTM over what they find.

    (batch, channel, time) -> (batch, output)

    Args:
        n_chans: The input's number of channels, or of rows where it holds features. A study fills it in.
        n_outputs: The number of classes or targets. A study fills it in.
        n_times: The input's length, in samples or frames. A study fills it in.
        filters: The number of filters in each convolution, with one entry for each.
        kernel: The length of each filter, in time steps of its layer's input.
        stride: The stride of each convolution, in time steps of its input.
        steps: The most time steps that the LSTM gets. A recurrence is slow and forgetful over many, so the
            convolutions' output is averaged down to this.
        hidden: The number of units in each LSTM layer.
        layers: The number of LSTM layers.
        drop_prob: The dropout probability after each LSTM layer, at least 0 and below 1.
    """

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        n_times: int,
        filters: Sequence[int] = (64, 64),
        kernel: int = 3,
        stride: int = 2,
        steps: int = 16,
        hidden: int = 96,
        layers: int = 1,
        drop_prob: float = 0.2,
    ) -> None:
        require(filters, "filters needs at least one entry, such as [64]. Without convolutions, use model=lstm.")
        require_positive(filters=min(filters), kernel=kernel, stride=stride, steps=steps)
        super().__init__(filters[-1], n_outputs, hidden, layers, drop_prob)
        self.conv = nn.Sequential()
        for inputs, outputs in pairwise([n_chans, *filters]):
            # The padding is all on the left, so that the last step of every layer ends with the newest sample.
            left = -(-n_times // stride)
            padding = nn.ZeroPad1d(((left - 1) * stride + kernel - n_times, 0))
            convolution = nn.Conv1d(inputs, outputs, kernel, stride, bias=False)
            self.conv.extend([padding, convolution, nn.BatchNorm1d(outputs), nn.ReLU()])
            n_times = left
        if (size := -(-n_times // steps)) > 1:
            self.conv.extend([nn.ZeroPad1d((-n_times % size, 0)), nn.AvgPool1d(size)])

    def forward(self, x: Tensor) -> Tensor:
        """Run the network.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            Logits, or standardised values (batch, output).
        """
        return super().forward(self.conv(x))
