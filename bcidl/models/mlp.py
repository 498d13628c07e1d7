"""A multilayer perceptron. (batch, feature) -> (batch, output)"""

from collections.abc import Sequence

from torch import Tensor, nn

from bcidl.models.layers import Activation, dense


class MLP(nn.Module):
    """A fully connected layer for each entry of `hidden`. With none, it is a linear model."""

    takes = "vector"

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        n_times: int = 1,
        hidden: Sequence[int] = (128, 64),
        activation: Activation = "relu",
        drop_prob: float = 0.2,
    ) -> None:
        super().__init__()
        self.hidden, width = dense(n_chans * n_times, hidden, activation, drop_prob)
        self.final_layer = nn.Linear(width, n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        return self.final_layer(self.hidden(x))
