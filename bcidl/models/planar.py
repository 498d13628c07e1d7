"""Convolutional networks over two dimensions: images of features, and an electrode array's grid."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from bcidl.errors import UserError, require, unknown
from bcidl.models.grid import grid_cells
from bcidl.models.layers import Activation, PoolMode, dense, dropout, nonlinearity, pooling, require_positive

Extent = int | Literal["all"]
# 3 or [rows, columns] for every layer, or a list with such a pair for each layer. "all" spans the image.
Sizes = int | Sequence[Extent] | Sequence[Sequence[Extent]]


class ImageCNN(nn.Module):
    """Two-dimensional convolutions, each with a pooling, then fully connected layers.

    (batch, plane, row, time) -> (batch, output). A spectrogram has a plane for each channel.

    Args:
        shape: The shape of one image, (plane, row, time). A study fills it in.
        n_outputs: The number of classes or targets. A study fills it in.
        channels: The planes' names, which `order` may use. A study fills them in where each plane is a channel.
        filters: The number of filters in each convolution, with one entry for each.
        kernel: The size of the filters, in cells of their layer's input. One number or [rows, columns] holds for every
            layer, and a list of such pairs has one for each. In a pair, "all" spans the image.
        pool: The size of the poolings, written as `kernel` is. A pooling never exceeds what is left to pool.
        pool_mode: How to pool: "mean" or "max".
        padding: "same" pads each side with half a kernel of zeros, and "valid" doesn't pad.
        batch_norm: Whether a batch norm follows each convolution.
        hidden: The number of units in each fully connected layer.
        activation: The nonlinearity: "relu", "leaky_relu", "elu", "gelu", "silu", "tanh" or "sigmoid".
        drop_prob: The dropout probability after each fully connected hidden layer, at least 0 and below 1.
        conv_drop_prob: The dropout probability after each convolution and its pooling, at least 0 and below 1.
        arrange: "depth" convolves the planes as a picture's colours, and "rows" lays them one below the other.
        order: The order of the planes, each by name or by index from 0. By default the input's.
        towers: Several settings of `kernel`, in its place. Each gets a stack of convolutions of its own.
    """

    takes = "image"

    def __init__(
        self,
        shape: Sequence[int],
        n_outputs: int,
        channels: Sequence[str] | None = None,
        filters: Sequence[int] = (16, 32),
        kernel: Sizes = 3,
        pool: Sizes = 2,
        pool_mode: PoolMode = "max",
        padding: Literal["same", "valid"] = "same",
        batch_norm: bool = True,
        hidden: Sequence[int] = (64,),
        activation: Activation = "relu",
        drop_prob: float = 0.25,
        conv_drop_prob: float = 0.0,
        arrange: Literal["depth", "rows"] = "depth",
        order: Sequence[str | int] | None = None,
        towers: Sequence[Sizes] | None = None,
    ) -> None:
        super().__init__()
        require(len(shape) == 3, f"This model takes images (plane, row, time), not {tuple(shape)}. Use model=cnn.")
        require(filters, "filters needs at least one entry, such as [16]. Without convolutions, use model=mlp.")
        require_positive(filters=min(filters))
        require(padding in ("same", "valid"), f'padding must be "same" or "valid", not "{padding}".')
        require(arrange in ("depth", "rows"), f'arrange must be "depth" or "rows", not "{arrange}".')
        self.arrange = arrange
        self.order = None if order is None else nn.Buffer(_plane_order(order, channels, shape[0]), persistent=False)
        planes, rows = (shape[0], shape[1]) if arrange == "depth" else (1, shape[0] * shape[1])

        self.towers, width = nn.ModuleList(), 0
        for kernels in towers or [kernel]:
            tower, inputs, size = nn.Sequential(), planes, (rows, shape[2])
            sizes = _by_layer("kernel", kernels, len(filters)), _by_layer("pool", pool, len(filters))
            for layer, (outputs, asked, pooled) in enumerate(zip(filters, *sizes, strict=True), 1):
                taps = _pair(have if want == "all" else want for want, have in zip(asked, size, strict=True))
                pad = _pair(0 if padding == "valid" or want == "all" else want // 2 for want in asked)
                after = _pair(have + 2 * extra - tap + 1 for have, extra, tap in zip(size, pad, taps, strict=True))
                require(
                    min(after) >= 1,
                    f"layer {layer}'s kernel is {taps[0]} × {taps[1]}, but its input is only {size[0]} × {size[1]}. "
                    "Use padding=same, a smaller kernel or pool, fewer layers, or a longer window.",
                )
                tower.append(nn.Conv2d(inputs, outputs, taps, padding=pad, bias=not batch_norm))
                tower.extend([nn.BatchNorm2d(outputs)] * batch_norm + [nonlinearity(activation)])
                cell = _pair(
                    have if want == "all" else min(want, have) for want, have in zip(pooled, after, strict=True)
                )
                tower.extend([pooling(pool_mode, cell)] * (cell != (1, 1)) + [dropout(conv_drop_prob)])
                inputs, size = outputs, (after[0] // cell[0], after[1] // cell[1])
            self.towers.append(tower)
            width += inputs * size[0] * size[1]
        self.hidden, width = dense(width, hidden, activation, drop_prob)
        self.final_layer = nn.Linear(width, n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        """Run the network.

        Args:
            x: Images (batch, plane, row, time).

        Returns:
            Logits, or standardised values (batch, output).
        """
        if self.order is not None:
            x = x.index_select(1, self.order)
        if self.arrange == "rows":
            x = x.flatten(1, 2)[:, None]  # (batch, 1, plane * row, time)
        return self.final_layer(self.hidden(torch.cat([tower(x).flatten(1) for tower in self.towers], 1)))


class GridCNN(ImageCNN):
    """An `ImageCNN` over an electrode array, with each electrode at its (row, column) and zeros where there is none.

    Each time step is a plane, and so is each of an electrode's features.

    (batch, row, time) -> (batch, output)

    Args:
        n_chans: The input's number of rows, a multiple of the number of electrodes. A study fills it in.
        n_outputs: The number of classes or targets. A study fills it in.
        n_times: The input's length, in samples or frames. A study fills it in.
        positions: Each electrode's (row, column) on the array. They are required. A study fills them in where the data
            has them.
        rows_by: The order of the input's rows. "feature" lists every electrode for one feature, then for the next, as
            several measures do (`[rms, mav]`). "electrode" lists every value of one electrode, then of the next, as one
            measure with several values does (band power).
        filters: The number of filters in each convolution, with one entry for each.
        kernel: The size of the filters, in cells of their layer's input. One number or [rows, columns] holds for every
            layer, and a list of such pairs has one for each. In a pair, "all" spans the image.
        pool: The size of the poolings, written as `kernel` is. A pooling never exceeds what is left to pool.
        pool_mode: How to pool: "mean" or "max".
        hidden: The number of units in each fully connected layer.
        activation: The nonlinearity: "relu", "leaky_relu", "elu", "gelu", "silu", "tanh" or "sigmoid".
        drop_prob: The dropout probability after each fully connected hidden layer, at least 0 and below 1.
    """

    takes = "sequence"

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        n_times: int,
        positions: Sequence[Sequence[float]] | None = None,
        rows_by: Literal["feature", "electrode"] = "feature",
        filters: Sequence[int] = (32, 32),
        kernel: Sizes = 3,
        pool: Sizes = 2,
        pool_mode: PoolMode = "mean",
        hidden: Sequence[int] = (64,),
        activation: Activation = "relu",
        drop_prob: float = 0.25,
    ) -> None:
        if positions is None:
            raise UserError(
                "This model needs one stream whose electrodes have positions on an array, and the data gives none. "
                "Set model.positions to each channel's [row, column], or use model=cnn."
            )
        require(
            len(positions) and n_chans % len(positions) == 0,
            f"The features have {n_chans} rows, which can't be shared among {len(positions)} positions. Give a "
            "position for each channel, and use features that keep channels apart, such as features=auto.",
        )
        require(rows_by in ("feature", "electrode"), f'rows_by must be "feature" or "electrode", not "{rows_by}".')
        cells = grid_cells(positions)
        shape = (n_chans // len(positions) * n_times, *cells.shape)
        super().__init__(
            shape, n_outputs, None, filters, kernel, pool, pool_mode,
            hidden=hidden, activation=activation, drop_prob=drop_prob,
        )  # fmt: skip
        self.rows_by, self.electrodes, self.grid = rows_by, len(positions), cells.shape
        self.cells = nn.Buffer(torch.from_numpy(np.ravel(cells) + 1), persistent=False)

    def image(self, x: Tensor) -> Tensor:
        """Lay the electrodes out on their grid.

        Args:
            x: Signals or features (batch, row, time), with the same number of rows for each electrode.

        Returns:
            (batch, feature * time, grid's row, grid's column).
        """
        if self.rows_by == "feature":
            x = x.unflatten(1, (-1, self.electrodes)).transpose(2, 3)
        else:
            x = x.unflatten(1, (self.electrodes, -1)).permute(0, 2, 3, 1)
        return F.pad(x.flatten(1, 2), (1, 0)).index_select(2, self.cells).unflatten(2, self.grid)

    def forward(self, x: Tensor) -> Tensor:
        """Run the network.

        Args:
            x: Signals or features (batch, row, time), with the same number of rows for each electrode.

        Returns:
            Logits, or standardised values (batch, output).
        """
        return super().forward(self.image(x))


def _pair(values: Any) -> tuple[int, int]:
    rows, columns = values
    return rows, columns


def _by_layer(name: str, sizes: Any, layers: int) -> list[Any]:
    """A (rows, columns) pair for each layer."""
    if isinstance(sizes, int):
        pairs = [(sizes, sizes)] * layers
    else:
        pairs = [sizes] * layers if all(isinstance(size, int | str) for size in sizes) else list(sizes)
    require(
        len(pairs) == layers
        and all(not isinstance(pair, int | str) and len(pair) == 2 for pair in pairs)
        and all(size == "all" or (isinstance(size, int) and size >= 1) for pair in pairs for size in pair),
        f"{name} is {sizes}. Give one size (3), [rows, columns] ([1, 5]), or a list with such a pair for each of the "
        f'{layers} layers. A size is at least 1, or in a pair "all".',
    )
    return pairs


def _plane_order(order: Sequence[str | int], channels: Sequence[str] | None, planes: int) -> Tensor:
    names = list(channels or ())
    for name in order:
        if isinstance(name, str) and name not in names:
            raise unknown("The image", "plane", name, names, "model.order takes channel names, or indices from 0.")
    indices = [names.index(name) if isinstance(name, str) else name for name in order]
    require(sorted(indices) == list(range(planes)), f"order must list each of the {planes} planes once: {list(order)}.")
    return torch.tensor(indices)
