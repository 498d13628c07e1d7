"""ShallowFBCSPNet with braindecode's weights, outputs and gradients for a fraction of the work.

The temporal and spatial convolutions fold into one, which is a small matrix product at each frequency. The Fourier
transforms are taken in short overlapping blocks, as matrix products too, whose results lie as the next one needs them.
"""

import math
from collections.abc import Callable
from typing import Any, Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.models.layers import Classifier, PoolMode, dropout, exporting, pooling, require_positive, signal_size


class ShallowFBCSPNet(nn.Module):
    """Temporal and spatial filters, then the logarithm of their power (Schirrmeister et al., 2017).

    (batch, channel, time) -> (batch, output). Its arguments and `state_dict` are those of braindecode's.

    Args:
        n_chans: The input's number of channels, or of rows where it holds features. A study fills it in.
        n_outputs: The number of classes or targets. A study fills it in.
        n_times: The input's length, in samples or frames. A study fills it in.
        n_filters_time: The number of temporal filters.
        filter_time_length: The length of the temporal filters, in samples.
        n_filters_spat: The number of spatial filters.
        pool_time_length: The length of the pooling, in samples.
        pool_time_stride: The stride of the pooling, in samples.
        final_conv_length: The length of the last layer's kernel, in time steps after pooling. "auto" spans them all. A
            shorter one gives (batch, output, position), which a study refuses.
        conv_nonlin: The nonlinearity before the pooling, as a module's class or a function. By default the square.
        pool_mode: How to pool: "mean" or "max".
        activation_pool_nonlin: The class of the nonlinearity after the pooling. By default it is the logarithm.
        split_first_layer: Must be true. It is here to match braindecode's arguments.
        batch_norm: Whether a batch norm follows the filters.
        batch_norm_alpha: The weight of each batch in the batch norm's running statistics.
        drop_prob: The dropout probability before the last layer, at least 0 and below 1.
        chs_info: MNE's description of each channel. Only their number is used, where `n_chans` isn't given.
        input_window_seconds: The window's length, in seconds. It is used with `sfreq` where `n_times` isn't given.
        sfreq: The sampling rate, in Hz. Only `input_window_seconds` needs it. A study fills it in.
    """

    def __init__(
        self,
        n_chans: int | None = None,
        n_outputs: int | None = None,
        n_times: int | None = None,
        n_filters_time: int = 40,
        filter_time_length: int = 25,
        n_filters_spat: int = 40,
        pool_time_length: int = 75,
        pool_time_stride: int = 15,
        final_conv_length: int | Literal["auto"] = "auto",
        conv_nonlin: type[nn.Module] | Callable[[Tensor], Tensor] | None = None,
        pool_mode: PoolMode = "mean",
        activation_pool_nonlin: type[nn.Module] | None = None,
        split_first_layer: bool = True,
        batch_norm: bool = True,
        batch_norm_alpha: float = 0.1,
        drop_prob: float = 0.5,
        chs_info: list[dict[str, Any]] | None = None,
        input_window_seconds: float | None = None,
        sfreq: float | None = None,
    ) -> None:
        super().__init__()
        n_chans, n_outputs, n_times = signal_size(n_chans, n_outputs, n_times, chs_info, input_window_seconds, sfreq)
        require_positive(n_filters_time=n_filters_time, n_filters_spat=n_filters_spat)
        require_positive(filter_time_length=filter_time_length)
        require_positive(pool_time_length=pool_time_length, pool_time_stride=pool_time_stride)
        require(split_first_layer, "split_first_layer=false fails in braindecode too. Leave it true.")
        shortest = filter_time_length + pool_time_length - 1
        require(
            n_times >= shortest,
            f"ShallowFBCSPNet needs windows of at least {shortest} samples, and these have {n_times}. Lengthen "
            f"window.length, lower pool_time_length ({pool_time_length}) or filter_time_length ({filter_time_length}), "
            "or use model=cnn.",
        )
        left = (n_times - shortest) // pool_time_stride + 1
        length = left if final_conv_length == "auto" else final_conv_length
        require(
            1 <= length <= left, f'final_conv_length is {length}, but pooling leaves {left} samples. Set it to "auto".'
        )

        self.conv_time_spat = _Filters(n_chans, n_filters_time, n_filters_spat, filter_time_length, not batch_norm)
        self.bnorm = nn.BatchNorm2d(n_filters_spat, momentum=batch_norm_alpha) if batch_norm else nn.Identity()
        self.conv_nonlin_exp = conv_nonlin() if isinstance(conv_nonlin, type) else conv_nonlin or _square
        self.pool = pooling(pool_mode, (pool_time_length, 1), (pool_time_stride, 1))
        self.pool_nonlin_exp = activation_pool_nonlin() if activation_pool_nonlin else _safe_log
        self.drop = dropout(drop_prob)
        self.final_layer = Classifier(n_filters_spat, n_outputs, (length, 1))
        nn.init.xavier_uniform_(self.final_layer.conv_classifier.weight)

    def forward(self, x: Tensor) -> Tensor:
        """Run the network.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            Logits, or standardised values (batch, output).
        """
        x = self.conv_nonlin_exp(self.bnorm(self.conv_time_spat(x)[..., None]))  # (batch, filter, time, 1)
        return self.final_layer(self.drop(self.pool_nonlin_exp(self.pool(x))))


class _Filters(nn.Module):
    """(batch, channel, time) -> (batch, filter, time - taps + 1)"""

    def __init__(self, n_chans: int, temporal: int, spatial: int, taps: int, spatial_bias: bool) -> None:
        super().__init__()
        self.conv_time = nn.Conv2d(1, temporal, (taps, 1))
        self.conv_spat = nn.Conv2d(temporal, spatial, (1, n_chans), bias=spatial_bias)
        for conv in (self.conv_time, self.conv_spat):
            nn.init.xavier_uniform_(conv.weight)
            if conv.bias is not None:
                nn.init.zeros_(conv.bias)

    def forward(self, x: Tensor) -> Tensor:
        temporal, spatial = self.conv_time.weight.flatten(1), self.conv_spat.weight[:, :, 0]
        kernels = spatial.transpose(1, 2) @ temporal  # (filter, channel, tap)
        assert self.conv_time.bias is not None
        bias = spatial.sum(-1) @ self.conv_time.bias
        if self.conv_spat.bias is not None:
            bias = bias + self.conv_spat.bias
        # A GPU's own convolution takes fewer launches, half precision is too coarse for a transform, and small filters
        # gain nothing.
        direct = x.device.type != "cpu" or torch.is_autocast_enabled("cpu") or x.itemsize < 4 or exporting()
        if direct or kernels[0].numel() < 256:
            return F.conv1d(x, kernels, bias)
        return _overlap_save(x, kernels) + bias[:, None]


def _overlap_save(x: Tensor, kernels: Tensor) -> Tensor:
    """`conv1d` without padding. (batch, channel, time), (filter, channel, tap) -> (batch, filter, time - taps + 1)"""
    filters, channels, taps = kernels.shape
    length = x.shape[-1] - taps + 1
    blocks = math.ceil(length / (1.6 * taps))
    hop = math.ceil(length / blocks)
    size = hop + taps - 1
    bins = torch.arange(size // 2 + 1, dtype=torch.float64)
    angles = bins[:, None] * torch.arange(size) * (2 * math.pi / size)
    cos, sin = angles.cos().to(x), angles.sin().to(x)
    basis = torch.stack([cos, sin], 1)  # (bin, 2, size)

    frames = F.pad(x, (0, blocks * hop - length)).unfold(2, size, hop).transpose(0, 1).reshape(-1, size)
    spectra = (basis.flatten(0, 1) @ frames.T).view(len(bins), 2 * channels, -1)  # (bin, 2 * channel, batch * block)
    # Multiplying by a kernel's conjugate spectrum, as a real 2 × 2 matrix.
    turns = torch.stack([cos, sin, -sin, cos], 1)[..., :taps].flatten(0, 1)
    mixing = (turns @ kernels.flatten(0, 1).T).view(-1, 2, 2, filters, channels).transpose(2, 3)
    mixed = mixing.reshape(-1, 2 * filters, 2 * channels) @ spectra  # (bin, 2 * filter, batch * block)
    # Every bin but the first and the Nyquist one stands for its mirror image too.
    share = torch.where((bins == 0) | (2 * bins == size), 1.0, 2.0).to(x) / size
    y = mixed.view(2 * len(bins), -1).T @ (basis[..., :hop] * share[:, None, None]).flatten(0, 1)
    return y.view(filters, len(x), -1)[..., :length].transpose(0, 1).contiguous()


def _square(x: Tensor) -> Tensor:
    return x * x


def _safe_log(x: Tensor) -> Tensor:
    return x.clamp(min=1e-6).log()
