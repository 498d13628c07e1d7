"""Power at several scales, by wavelets."""

import math
import re

import numpy as np
import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.features.base import Feature
from bcidl.features.fourier import Band, ShortTimeFourier, checked_bands, segment_size, segment_starts, waves
from bcidl.features.numerics import constant, norm, ratio, take


def daubechies(moments: int) -> Tensor:
    """The scaling filter with that many vanishing moments: the minimum-phase factor of Daubechies's polynomial."""
    taps = np.poly([-1.0] * moments)
    for y in np.roots([math.comb(moments - 1 + k, k) for k in reversed(range(moments))]):
        taps = np.convolve(taps, [1, -min(np.roots([1, 4 * y - 2, 1]), key=abs)])
    return torch.from_numpy(taps.real * math.sqrt(2) / taps.real.sum())


class _Split(nn.Module):
    """One level of the transform, with mirrored ends, as products over short blocks: they run in float64 anywhere."""

    BLOCK = 16  # coefficients

    def __init__(self, low: Tensor, n_times: int) -> None:
        super().__init__()
        taps, width = len(low), 2 * self.BLOCK + len(low) - 2
        self.size = (n_times + taps - 1) // 2
        index = (torch.arange(0, 2 * self.size, 2 * self.BLOCK)[:, None] + torch.arange(width) + 2 - taps) % (
            2 * n_times
        )
        self.index = constant(index.minimum(2 * n_times - 1 - index))
        bank = low.new_zeros(2, width, self.BLOCK)
        for k in range(self.BLOCK):
            bank[:, 2 * k : 2 * k + taps, k] = torch.stack([low, low.flip(0) * (-1) ** torch.arange(taps)])
        self.low, self.high = constant(bank[0]), constant(bank[1])

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, channel, time) -> approximation and detail, each (batch, channel, about time / 2)"""
        blocks = take(x, self.index).double()
        return (blocks @ self.low).flatten(2)[..., : self.size], (blocks @ self.high).flatten(2)[..., : self.size]


class WaveletEnergy(Feature):
    """Energy at each level of a discrete wavelet transform.

    (batch, channel, time) -> (batch, channel, level + 1)

    Args:
        wavelet: "haar", or one of "db1" to "db10".
        levels: The number of levels. By default 4, or fewer if the window allows no more.
        relative: Whether to divide each energy by the sum over the levels.
        n_times: The window's length, in samples. A study fills it in.
    """

    def __init__(
        self, wavelet: str = "db4", levels: int | None = None, relative: bool = False, *, n_times: int
    ) -> None:
        super().__init__()
        require(re.fullmatch(r"haar|db([1-9]|10)", str(wavelet)), "wavelet must be haar, or one of db1 to db10.")
        low = daubechies(1 if wavelet == "haar" else int(wavelet[2:]))
        most = max(1, int(math.log2(n_times / (len(low) - 1))))
        levels = min(4, most) if levels is None else levels
        require(1 <= levels <= most, f"levels must be from 1 to {most} for {wavelet} on {n_times} samples.")
        self.relative, self.splits = relative, nn.ModuleList()
        for _ in range(levels):
            self.splits.append(split := _Split(low, n_times))
            n_times = split.size

    def forward(self, x: Tensor) -> Tensor:
        """Compute the energy of the approximation, then of the details from the slowest to the fastest.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel, level + 1), in the signal's unit squared unless it is `relative`.
        """
        sizes = []
        for split in self.splits:
            x, detail = split(x)
            sizes.append(norm(detail))
        energy = torch.stack([norm(x), *reversed(sizes)], -1).square()
        energy = energy * (energy > 1e-24 * energy[..., :1])  # a constant's details are rounding noise
        return (ratio(energy, energy.sum(-1, keepdim=True)) if self.relative else energy).float()


class GaborPower(Feature):
    """Mean power under a Gabor (Morlet) wavelet for each band.

    A wavelet passes all of a sine's power at its band's centre, and half at the edges.

    (batch, channel, time) -> (batch, channel, band)

    Args:
        bands: Each as [low, high], in Hz. By default four equal bands from 8 to 30 Hz.
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
    """

    def __init__(self, bands: list[Band] | None = None, *, sfreq: float, n_times: int) -> None:
        super().__init__()
        default = [[8 + 5.5 * i, 13.5 + 5.5 * i] for i in range(4)]
        low, high = torch.tensor(checked_bands(bands, default, sfreq), dtype=torch.float64).T
        sigma = math.sqrt(math.log(2)) / (math.pi * (high - low))  # in seconds
        size = segment_size(None, 6 * float(sigma.max()), sfreq, n_times)
        bells = (-0.5 * ((torch.arange(size)[:, None] - (size - 1) / 2) / sfreq / sigma) ** 2).exp()
        bells = bells / bells.sum(0)
        basis = waves((low + high) / 2, math.sqrt(2) * bells, sfreq)
        basis = basis - bells.repeat(1, 2) * basis.sum(0)  # a wavelet has no mean
        hop = min(size, max(1.0, float(sigma.min()) * sfreq))
        self.fourier = ShortTimeFourier(basis, segment_starts(size, 1 - hop / size, n_times))

    def forward(self, x: Tensor) -> Tensor:
        """Average each wavelet's power over the window.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel, band), in the signal's unit squared.
        """
        return self.fourier.density(x).mean(2).float()
