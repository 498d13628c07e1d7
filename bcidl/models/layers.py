"""Layers that several networks share."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import Tensor, nn

from bcidl.errors import require, unknown

PoolMode = Literal["mean", "max"]
Activation = Literal["relu", "leaky_relu", "elu", "gelu", "silu", "tanh", "sigmoid"]

_ACTIVATIONS = {
    "relu": nn.ReLU,
    "leaky_relu": nn.LeakyReLU,
    "elu": nn.ELU,
    "gelu": nn.GELU,
    "silu": nn.SiLU,
    "tanh": nn.Tanh,
    "sigmoid": nn.Sigmoid,
}


def exporting() -> bool:
    return torch.compiler.is_exporting() or torch.onnx.is_in_onnx_export()


def full_precision(x: Tensor) -> torch.autocast:
    """A context that suspends autocast on the device of `x`."""
    return torch.autocast("cpu" if x.is_meta else x.device.type, enabled=False)


def require_positive(**sizes: int) -> None:
    for name, size in sizes.items():
        require(size >= 1, f"{name} must be at least 1, not {size}.")


def dropout(drop_prob: float) -> nn.Dropout:
    require(0 <= drop_prob < 1, f"drop_prob must be at least 0 and below 1, not {drop_prob}.")
    return nn.Dropout(drop_prob)


def nonlinearity(name: Activation) -> nn.Module:
    if name not in _ACTIVATIONS:
        raise unknown("bcidl", "activation", name, _ACTIVATIONS)
    return _ACTIVATIONS[name]()


def dense(inputs: int, hidden: Sequence[int], activation: Activation, drop_prob: float) -> tuple[nn.Sequential, int]:
    """Fully connected layers with dropout, and their output's width. (batch, ...) -> (batch, width)"""
    layers = nn.Sequential(nn.Flatten())
    for width in hidden:
        require_positive(hidden=width)
        layers.extend([nn.Linear(inputs, width), nonlinearity(activation), dropout(drop_prob)])
        inputs = width
    return layers, inputs


def pooling(mode: PoolMode, size: tuple[int, int], stride: tuple[int, int] | None = None) -> nn.Module:
    require(mode in ("mean", "max"), f'pool_mode must be "mean" or "max", not "{mode}".')
    return _MeanPool(size, stride) if mode == "mean" else nn.MaxPool2d(size, stride)


class _MeanPool(nn.AvgPool2d):
    """torch's pooling is slow on the CPU. Along one axis, plain sums first average the runs that pools share."""

    def forward(self, x: Tensor) -> Tensor:
        size: Any = self.kernel_size
        stride: Any = self.stride
        axis = int(size[0] == stride[0] == 1)
        run = math.gcd(size[axis], stride[axis])
        if run == 1 or x.device.type != "cpu" or exporting() or not x.shape[3 - axis] == size[1 - axis] == 1:
            return super().forward(x)
        rows = x.flatten(2)
        runs = rows[..., : rows.shape[-1] // run * run].unflatten(-1, (-1, run)).sum(-1) / run
        if (size[axis], stride[axis]) != (run, run):
            runs = runs.unfold(-1, size[axis] // run, stride[axis] // run).mean(-1)
        return runs.unsqueeze(3 - axis)


def signal_size(
    n_chans: int | None,
    n_outputs: int | None,
    n_times: int | None,
    chs_info: list[dict[str, Any]] | None,
    input_window_seconds: float | None,
    sfreq: float | None,
) -> tuple[int, int, int]:
    """`n_chans`, `n_outputs` and `n_times`, from either of the ways in which braindecode takes them."""
    n_chans = n_chans or len(chs_info or ())
    n_times = n_times or round((input_window_seconds or 0) * (sfreq or 0))
    require(n_chans > 0, "Give n_chans, or chs_info.")
    require(n_times > 0, "Give n_times, or input_window_seconds and sfreq.")
    require(n_outputs, "Give n_outputs.")
    return n_chans, n_outputs or 0, n_times


class Classifier(nn.Module):
    """A convolution over the last maps. One shorter than they are gives an output for each position, as in braindecode.

    (batch, filter, 1, time) or (batch, filter, time, 1) -> (batch, output) or (batch, output, position)
    """

    def __init__(self, filters: int, n_outputs: int, kernel: tuple[int, int]) -> None:
        super().__init__()
        self.conv_classifier = nn.Conv2d(filters, n_outputs, kernel)
        nn.init.zeros_(self.conv_classifier.bias)  # type: ignore[arg-type]

    def forward(self, x: Tensor) -> Tensor:
        conv = self.conv_classifier
        if x.shape[2:] == conv.kernel_size:
            return nn.functional.linear(x.flatten(1), conv.weight.flatten(1), conv.bias)
        return conv(x).flatten(2)
