"""EEGNet with its first block rearranged: braindecode's weights, outputs and gradients for a fraction of the work.

The usual order filters every electrode in time (F1 copies of the input), normalises, then mixes electrodes. Both
convolutions are linear, so mixing can come first, which leaves F1 * D rows to filter. The batch norm between them
needs only the mean and variance of the tensor that is no longer built, and the input's autocorrelation gives those.
"""

from collections import OrderedDict
from typing import Any, Literal

import torch
import torch.nn.functional as F
from scipy.fft import next_fast_len
from torch import Tensor, nn
from torch.nn.utils.parametrize import register_parametrization

from bcidl.errors import require
from bcidl.models.layers import (
    Classifier,
    PoolMode,
    dropout,
    exporting,
    full_precision,
    pooling,
    require_positive,
    signal_size,
)


class EEGNet(nn.Module):
    """Temporal, spatial and separable convolutions for EEG (Lawhern et al., 2018).

    (batch, channel, time) -> (batch, output). Its arguments and `state_dict` are those of braindecode's EEGNet.

    Args:
        n_chans: The input's number of channels, or of rows where it holds features. A study fills it in.
        n_outputs: The number of classes or targets. A study fills it in.
        n_times: The input's length, in samples or frames. A study fills it in.
        final_conv_length: The length of the last layer's kernel, in time steps after pooling. "auto" spans them all. A
            shorter one gives (batch, output, position), which a study refuses.
        pool_mode: How to pool: "mean" or "max".
        F1: The number of temporal filters.
        D: The number of spatial filters for each temporal one.
        F2: The number of pointwise filters in the separable convolution. By default `F1 * D`.
        kernel_length: The length of the temporal filters, in samples.
        depthwise_kernel_length: The length of the separable convolution's filters, in time steps after the first
            pooling.
        pool1_kernel_size: The size and stride of the first pooling, in samples.
        pool2_kernel_size: The size and stride of the second pooling, in time steps after the first.
        conv_spatial_max_norm: The largest Euclidean norm of a spatial filter.
        activation: The class of the nonlinearity.
        batch_norm_momentum: The weight of each batch in the batch norms' running statistics. None weighs all alike.
        batch_norm_affine: Whether the batch norms learn a gain and an offset.
        batch_norm_eps: What the batch norms add to a variance before they divide by its root.
        drop_prob: The dropout probability after each pooling, at least 0 and below 1.
        final_layer_with_constraint: Whether the last layer is a linear one with a limited norm, in place of a
            convolution.
        norm_rate: The largest Euclidean norm of each output's weights in that linear layer.
        chs_info: MNE's description of each channel. Only their number is used, where `n_chans` isn't given.
        input_window_seconds: The window's length, in seconds. It is used with `sfreq` where `n_times` isn't given.
        sfreq: The sampling rate, in Hz. Only `input_window_seconds` needs it. A study fills it in.
    """

    def __init__(
        self,
        n_chans: int | None = None,
        n_outputs: int | None = None,
        n_times: int | None = None,
        final_conv_length: int | Literal["auto"] = "auto",
        pool_mode: PoolMode = "mean",
        F1: int = 8,
        D: int = 2,
        F2: int | None = None,
        kernel_length: int = 64,
        *,
        depthwise_kernel_length: int = 16,
        pool1_kernel_size: int = 4,
        pool2_kernel_size: int = 8,
        conv_spatial_max_norm: float = 1,
        activation: type[nn.Module] = nn.ELU,
        batch_norm_momentum: float | None = 0.01,
        batch_norm_affine: bool = True,
        batch_norm_eps: float = 1e-3,
        drop_prob: float = 0.25,
        final_layer_with_constraint: bool = False,
        norm_rate: float = 0.25,
        chs_info: list[dict[str, Any]] | None = None,
        input_window_seconds: float | None = None,
        sfreq: float | None = None,
    ) -> None:
        super().__init__()
        n_chans, n_outputs, n_times = signal_size(n_chans, n_outputs, n_times, chs_info, input_window_seconds, sfreq)
        maps, F2 = F1 * D, F1 * D if F2 is None else F2
        require_positive(F1=F1, D=D, F2=F2, kernel_length=kernel_length)
        require_positive(depthwise_kernel_length=depthwise_kernel_length)
        require_positive(pool1_kernel_size=pool1_kernel_size, pool2_kernel_size=pool2_kernel_size)
        require(min(conv_spatial_max_norm, norm_rate) > 0, "conv_spatial_max_norm and norm_rate must be above 0.")

        # An even kernel, padded by half its length on both sides, adds a sample.
        first, second = 1 - kernel_length % 2, 1 - depthwise_kernel_length % 2
        shortest = max(1, pool2_kernel_size - second) * pool1_kernel_size - first
        require(
            n_times >= shortest,
            f"EEGNet needs windows of at least {shortest} samples, and these have {n_times}. Lengthen window.length, "
            f"lower pool1_kernel_size ({pool1_kernel_size}) or pool2_kernel_size ({pool2_kernel_size}), "
            "or use model=cnn.",
        )
        left = ((n_times + first) // pool1_kernel_size + second) // pool2_kernel_size
        length = left if final_conv_length == "auto" else final_conv_length
        require(
            length == left if final_layer_with_constraint else 1 <= length <= left,
            f'final_conv_length is {length}, but pooling leaves {left} samples. Set it to "auto".',
        )

        def norm(size: int) -> nn.BatchNorm2d:
            return nn.BatchNorm2d(size, batch_norm_eps, batch_norm_momentum, batch_norm_affine)

        def over_time(inputs: int, outputs: int, kernel: int) -> nn.Conv2d:
            return nn.Conv2d(inputs, outputs, (1, kernel), padding=(0, kernel // 2), groups=inputs, bias=False)

        self.conv_temporal, self.bnorm_temporal = over_time(1, F1, kernel_length), norm(F1)
        self.conv_spatial = nn.Conv2d(F1, maps, (n_chans, 1), groups=F1, bias=False)
        nn.init.xavier_uniform_(self.conv_spatial.weight)
        register_parametrization(self.conv_spatial, "weight", _MaxNorm(conv_spatial_max_norm))
        self.bnorm_1, self.elu_1 = norm(maps), activation()
        self.pool_1, self.drop_1 = pooling(pool_mode, (1, pool1_kernel_size)), dropout(drop_prob)
        self.conv_separable_depth = over_time(maps, maps, depthwise_kernel_length)
        self.conv_separable_point = nn.Conv2d(maps, F2, 1, bias=False)
        self.bnorm_2, self.elu_2 = norm(F2), activation()
        self.pool_2, self.drop_2 = pooling(pool_mode, (1, pool2_kernel_size)), dropout(drop_prob)
        self.final_layer: nn.Module
        if final_layer_with_constraint:
            linear = nn.Linear(F2 * length, n_outputs)
            nn.init.zeros_(linear.bias)
            register_parametrization(linear, "weight", _MaxNorm(norm_rate))
            self.final_layer = nn.Sequential(OrderedDict(flatten=nn.Flatten(), linearconstraint=linear))
        else:
            self.final_layer = Classifier(F2, n_outputs, (1, length))

    def forward(self, x: Tensor) -> Tensor:
        """Run the network.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            Logits, or standardised values (batch, output).
        """
        x = self.drop_1(self.pool_1(self.elu_1(self.bnorm_1(self._first_block(x)))))
        x = self.conv_separable_point(self.conv_separable_depth(x))
        return self.final_layer(self.drop_2(self.pool_2(self.elu_2(self.bnorm_2(x)))))

    def _first_block(self, x: Tensor) -> Tensor:
        """(batch, channel, time) -> (batch, F1 * D, 1, time)"""
        norm: Any = self.bnorm_temporal
        # Those statistics span processes. And torch.compile takes minutes over the transforms below.
        if isinstance(norm, nn.SyncBatchNorm) or (torch.compiler.is_compiling() and not exporting()):
            return self.conv_spatial(norm(self.conv_temporal(x[:, None])))
        # The variance is a difference of large sums, which half precision would lose.
        stored = self.conv_temporal.weight.dtype
        dtype = torch.promote_types(stored, torch.float32)
        with full_precision(x):
            x = x.to(dtype)
            temporal = self.conv_temporal.weight.flatten(1).to(dtype)  # (F1, tap)
            spatial = self.conv_spatial.weight.flatten(1).to(dtype)  # (F1 * D, channel)
            mean, variance = (
                _batch_moments(x, temporal, norm) if norm.training else (norm.running_mean, norm.running_var)
            )
            gain = (variance.to(dtype) + norm.eps).rsqrt()
            gain, offset = (gain * norm.weight, norm.bias) if norm.affine else (gain, 0)
            depth = len(spatial) // len(temporal)
            kernels = (temporal * gain[:, None])[:, None].expand(-1, depth, -1).flatten(0, 1)
            bias = ((offset - gain * mean)[:, None] * spatial.sum(1).view(-1, depth)).flatten()
            return _filtered(torch.bmm(spatial.expand(x.shape[0], -1, -1), x), kernels, bias).to(stored)


class _MaxNorm(nn.Module):
    """Scales down each row of a weight whose norm is above `limit`."""

    def __init__(self, limit: float) -> None:
        super().__init__()
        self.limit = limit

    def forward(self, weight: Tensor) -> Tensor:
        return weight.renorm(2, 0, self.limit)


def _filtered(x: Tensor, kernels: Tensor, bias: Tensor) -> Tensor:
    """Each row through its own kernel, padded by half of it. (batch, row, time) -> (batch, row, 1, time)"""
    taps = kernels.shape[-1]
    if exporting():
        return F.conv2d(x[:, :, None], kernels[:, None, None], bias, padding=(0, taps // 2), groups=len(kernels))
    full, cut = x.shape[-1] + taps - 1, (taps - 1) // 2
    n_fft = next_fast_len(full, real=True)
    spectrum = torch.fft.rfft(x, n_fft) * torch.fft.rfft(kernels.flip(-1), n_fft)
    return (torch.fft.irfft(spectrum, n_fft)[..., cut : full - cut] + bias[:, None])[:, :, None]


def _batch_moments(x: Tensor, kernels: Tensor, norm: Any) -> tuple[Tensor, Tensor]:
    """Mean and variance of every channel filtered by each kernel, which also update the running ones of `norm`.

    (batch, channel, time), (F1, tap) -> (F1,), (F1,)
    """
    rows, taps = x.flatten(0, 1), kernels.shape[-1]
    patches = F.pad(rows.mean(0), (taps // 2, taps // 2)).unfold(0, taps, 1)  # (time, tap)
    mean, count = kernels @ patches.mean(0), len(rows) * len(patches)
    variance = (((kernels @ _patch_products(rows, taps)) * kernels).sum(-1) / count - mean**2).clamp(min=0)
    with torch.no_grad():
        norm.num_batches_tracked += 1
        weight = 1 / norm.num_batches_tracked.to(norm.running_mean) if norm.momentum is None else norm.momentum
        norm.running_mean.lerp_(mean.to(norm.running_mean), weight)
        norm.running_var.lerp_(variance.to(norm.running_var) * (count / max(count - 1, 1)), weight)
    return mean, variance


def _patch_products(rows: Tensor, taps: int) -> Tensor:
    """The sum of p pᵀ over every patch p that a kernel, padded by half its length, meets. (row, time) -> (tap, tap)"""
    n_fft = next_fast_len(rows.shape[-1] + taps - 1, real=True)
    # A few rows at a time stay in the CPU's cache.
    pieces = rows.split(max(1, 2**16 // n_fft)) if rows.device.type == "cpu" else [rows]
    spectra = (torch.view_as_real(torch.fft.rfft(piece, n_fft)) for piece in pieces)
    power = torch.stack([(spectrum * spectrum).sum(0) for spectrum in spectra]).sum(0).sum(-1)
    index = torch.arange(taps, device=rows.device)
    products = torch.fft.irfft(power, n_fft)[(index[:, None] - index).abs()]
    # That counts every patch that touches a row. The padding leaves out the first and last `cut` of them.
    if cut := (taps - 1) // 2:
        products = products - _overhang(rows[:, :cut], cut, taps).flip(0, 1)
        products = products - _overhang(rows[:, -cut:].flip(1), cut, taps)
    return products


def _overhang(edge: Tensor, cut: int, taps: int) -> Tensor:
    """The sum of p pᵀ over the first `cut` patches of each row: (x0, 0, 0, ...), (x1, x0, 0, ...) and so on."""
    products = F.pad(edge.T @ edge, (cut - 1, cut - edge.shape[1]) * 2)
    shifted = products.unfold(0, cut, 1).unfold(1, cut, 1).diagonal(0, 2, 3).sum(-1)
    return F.pad(shifted.flip(0, 1), (0, taps - cut) * 2)
