"""A multilayer perceptron. (batch, feature) -> (batch, output)"""

from collections.abc import Sequence

from torch import Tensor, nn

from bcidl.models.layers import Activation, dense


class MLP(nn.Module):
    """A multilayer perceptron.

    (batch, feature) -> (batch, output)

    Args:
        n_chans: The number of features, or of rows where the input has a time axis. A study fills it in.
        n_outputs: The number of classes or targets. A study fills it in.
        n_times: The length of the input's time axis, which is 1 for a vector. A study fills it in.
        hidden: The number of units in each fully connected layer. With no entry, the model is linear.
        activation: The nonlinearity: "relu", "leaky_relu", "elu", "gelu", "silu", "tanh" or "sigmoid".
        drop_prob: The dropout probability after each hidden layer, at least 0 and below 1.
    """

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
        """Run the network.

        Args:
            x: Features (batch, feature), or (batch, row, time), which is flattened.

        Returns:
            Logits, or standardised values (batch, output).
        """
        return self.final_layer(self.hidden(x))
