"""Convolutional networks over time. (batch, channel, time) -> (batch, output)"""

from torch import Tensor, nn

from bcidl.models.layers import dropout, require_positive


class ChannelWiseCNN(nn.Module):
    """Window-long filters that all channels share, then tanh and one linear layer (Qin et al., 2021).

    (batch, channel, time) -> (batch, output)

    Args:
        n_chans: The input's number of channels, or of rows where it holds features. A study fills it in.
        n_outputs: The number of classes or targets. A study fills it in.
        n_times: The input's length, in samples or frames. A study fills it in.
        filters: The number of filters.
    """

    def __init__(self, n_chans: int, n_outputs: int, n_times: int, filters: int = 6) -> None:
        super().__init__()
        require_positive(filters=filters)
        self.conv = nn.Conv1d(1, filters, n_times)
        self.final_layer = nn.Linear(filters * n_chans, n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        """Run the network.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            Logits, or standardised values (batch, output).
        """
        # A filter as long as the window is a matrix product, which runs several times faster than the convolution.
        maps = nn.functional.linear(x, self.conv.weight[:, 0], self.conv.bias).tanh()  # (batch, channel, filter)
        return self.final_layer(maps.transpose(1, 2).flatten(1))


class CNN(nn.Module):
    """Strided convolutions over time with batch norm, then one hidden layer.

    (batch, channel, time) -> (batch, output)

    Args:
        n_chans: The input's number of channels, or of rows where it holds features. A study fills it in.
        n_outputs: The number of classes or targets. A study fills it in.
        n_times: The input's length, in samples or frames. A study fills it in.
        filters: The number of filters in each convolution.
        layers: The number of convolutions.
        kernel: The length of each filter, in time steps of its layer's input.
        stride: The stride of each convolution, in time steps of its input.
        hidden: The number of units in the hidden layer.
        drop_prob: The dropout probability before the hidden layer, at least 0 and below 1.
    """

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        n_times: int,
        filters: int = 48,
        layers: int = 2,
        kernel: int = 5,
        stride: int = 2,
        hidden: int = 128,
        drop_prob: float = 0.2,
    ) -> None:
        super().__init__()
        require_positive(filters=filters, layers=layers, kernel=kernel, stride=stride, hidden=hidden)
        self.conv = nn.Sequential()
        for layer in range(layers):
            convolution = nn.Conv1d(filters if layer else n_chans, filters, kernel, stride, kernel // 2, bias=False)
            self.conv.extend([convolution, nn.BatchNorm1d(filters), nn.ReLU()])
            n_times = (n_times + 2 * (kernel // 2) - kernel) // stride + 1
        self.hidden = nn.Sequential(nn.Flatten(), dropout(drop_prob), nn.Linear(filters * n_times, hidden), nn.ReLU())
        self.final_layer = nn.Linear(hidden, n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        """Run the network.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            Logits, or standardised values (batch, output).
        """
        return self.final_layer(self.hidden(self.conv(x)))
