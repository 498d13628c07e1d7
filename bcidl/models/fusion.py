"""A network for several streams at their own rates. {stream: (batch, ...)} -> (batch, output)"""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import torch
from torch import Tensor, nn

from bcidl.errors import UserError, require, unknown
from bcidl.models.convolutional import CNN
from bcidl.models.layers import Activation, dense, dropout, nonlinearity, require_positive
from bcidl.models.mlp import MLP
from bcidl.models.planar import ImageCNN

Network = Callable[..., nn.Module]


class Fusion(nn.Module):
    """A network for several streams at their own rates: a branch for each, and fully connected layers that join them.

    {stream: (batch, ...)} -> (batch, output)

    Args:
        shapes: By stream, the shape of one window's input: (feature,), (row, time) or (plane, row, time). A study fills
            them in.
        n_outputs: The number of classes or targets. A study fills it in.
        width: The number of values that each branch gives.
        hidden: The number of units in each fully connected layer after the branches.
        activation: The nonlinearity after the branches and after each hidden layer: "relu", "leaky_relu", "elu",
            "gelu", "silu", "tanh" or "sigmoid".
        drop_prob: The dropout probability, at least 0 and below 1. The default branches use it too.
        branches: Gives a stream another network: `{eeg: {_target_: bcidl.models.EEGNet, _partial_: true, F1: 4}}`. By
            default a vector's branch is an `MLP`, a sequence's a `CNN` and an image's an `ImageCNN`.
    """

    takes = "streams"

    def __init__(
        self,
        shapes: Mapping[str, Sequence[int]],
        n_outputs: int,
        width: int = 64,
        hidden: Sequence[int] = (64,),
        activation: Activation = "relu",
        drop_prob: float = 0.2,
        branches: Mapping[str, Network] | None = None,
    ) -> None:
        super().__init__()
        require_positive(width=width)
        branches = branches or {}
        for name, network in branches.items():
            if name not in shapes:
                raise unknown("The data", "stream", name, shapes, "It is named in model.branches.")
            require(
                callable(network) and not isinstance(network, nn.Module),
                f"branches.{name} needs a network's _target_, and `_partial_: true`.",
            )
        self.streams, self.branches, self.forms = list(shapes), nn.ModuleList(), list[tuple[int, ...]]()
        for name, shape in shapes.items():
            network = branches.get(name) or _default_branch(shape, drop_prob)
            try:
                self._add_branch(network, tuple(shape), width)
            except UserError as error:
                raise UserError(f"the branch for {name}: {error}") from error
        self.joined = nn.Sequential(nonlinearity(activation), dropout(drop_prob))
        self.hidden, width = dense(width * len(shapes), hidden, activation, drop_prob)
        self.final_layer = nn.Linear(width, n_outputs)

    def _add_branch(self, network: Network, shape: tuple[int, ...], width: int) -> None:
        takes = getattr(getattr(network, "func", network), "takes", "sequence")
        if takes == "vector":
            shape = (math.prod(shape),)
        else:
            require(
                len(shape) > 1,
                "it needs a signal over time, but the features give one vector for each window. Use features=auto, "
                "or bcidl.models.MLP.",
            )
            rows = math.prod(shape[:-1])
            shape = (rows, shape[-1]) if takes == "sequence" else shape if len(shape) == 3 else (1, *shape)
        known = {"shape": shape, "n_chans": shape[0], "n_times": shape[-1] if shape[1:] else 1, "n_outputs": width}
        wanted = inspect.signature(network).parameters
        self.branches.append(network(**{key: value for key, value in known.items() if key in wanted}))
        self.forms.append(shape)

    def forward(self, x: Mapping[str, Tensor]) -> Tensor:
        """Run the network.

        Args:
            x: By stream, its input (batch, ...), with the rest of the shape as in `shapes`.

        Returns:
            Logits, or standardised values (batch, output).
        """
        parts = zip(self.streams, self.branches, self.forms, strict=True)
        values = [branch(x[name].reshape(-1, *shape)) for name, branch, shape in parts]
        return self.final_layer(self.hidden(self.joined(torch.cat(values, 1))))


def _default_branch(shape: Sequence[int], drop_prob: float) -> Network:
    if len(shape) == 1:
        return partial(MLP, hidden=[64], drop_prob=drop_prob)
    if len(shape) == 2:
        # Each layer halves the sequence: enough of them leave at most 8 steps, whatever the stream's rate.
        layers = max(2, math.ceil(math.log2(shape[1] / 8)))
        return partial(CNN, filters=32, layers=layers, hidden=64, drop_prob=drop_prob)
    return partial(ImageCNN, drop_prob=drop_prob)
