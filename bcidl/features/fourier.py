"""The short-time Fourier transform under every spectral feature, and the bands that they share.

It is one matrix product in float64: that exports at any length, computes only the frequencies that are wanted, and
keeps the logarithm of a weak band the same in every runtime.
"""

import math
from typing import Literal

import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.features.numerics import centred, constant

Taper = Literal["hann", "hamming", "boxcar"]

# Delta, theta, alpha, beta and gamma.
EEG_BANDS = [[1.0, 4.0], [4.0, 8.0], [8.0, 13.0], [13.0, 30.0], [30.0, 45.0]]


def checked_bands(bands: list[list[float]] | None, default: list[list[float]], sfreq: float) -> list[list[float]]:
    """The user's bands, which must fit below half the rate, or as much of the default ones as does."""
    top = sfreq / 2
    if bands is None:
        bands = [[low, min(high, top)] for low, high in default if low < top]
    require(bands, f"it needs at least one band below {top:g} Hz, half the rate. Give bands: [[low, high], ...].")
    for band in bands:
        require(
            len(band) == 2 and 0 <= band[0] < band[1] <= top * 1.001,
            f"the band {band} must be [low, high], rising, between 0 and {top:g} Hz (half the rate).",
        )
    return bands


def bins(size: int, sfreq: float) -> Tensor:
    """The frequencies of a one-sided transform of `size` samples."""
    return torch.arange(size // 2 + 1, dtype=torch.float64) * sfreq / size


def band_shares(bands: list[list[float]], size: int, sfreq: float) -> Tensor:
    """(bin, band): the share of each bin's width that lies in each band, so that no band is empty, however narrow."""
    centres, half = bins(size, sfreq)[:, None], sfreq / size / 2
    starts, ends = (centres - half).clamp(min=0), (centres + half).clamp(max=sfreq / 2)
    low, high = torch.tensor(bands, dtype=torch.float64).T
    return (ends.minimum(high) - starts.maximum(low)).clamp(min=0) / (ends - starts)


def fourier_basis(frequencies: Tensor, size: int, sfreq: float, taper: Taper) -> Tensor:
    """(time, 2 * frequency): cosines, then sines, scaled so that their squares add up to a one-sided density."""
    time = torch.arange(size, dtype=torch.float64)
    level = {"hann": 0.5, "hamming": 0.54, "boxcar": 1.0}[taper]
    weights = level - (1 - level) * torch.cos(2 * math.pi * time / size)
    sides = 1.0 + ((frequencies > 0) & (frequencies < sfreq / 2 * (1 - 1e-9))).double()
    scale = weights[:, None] * (sides / (sfreq * weights.square().sum())).sqrt()
    phase = 2 * math.pi * time[:, None] * frequencies / sfreq
    return torch.cat([scale * phase.cos(), -scale * phase.sin()], 1)


def segment_size(segment: float | None, default: float, sfreq: float, n_times: int) -> int:
    """A segment in samples: the user's, which must fit, or the default's seconds as far as the window allows."""
    require(n_times >= 4, f"a spectrum needs 4 samples or more, and has {n_times}. Use a longer window or frame.")
    size = min(n_times, max(4, round(default * sfreq))) if segment is None else round(segment * sfreq)
    require(
        4 <= size <= n_times,
        f"segment must be between {4 / sfreq:g} s (4 samples) and the window's {n_times / sfreq:g} s.",
    )
    return size


class ShortTimeFourier(nn.Module):
    """Spectra of overlapping segments, each without its mean. The last segment ends with the window."""

    def __init__(self, frequencies: Tensor, size: int, overlap: float, taper: Taper, sfreq: float, n_times: int):
        super().__init__()
        require(0 <= overlap < 1, "overlap is a share of the segment: at least 0, and below 1.")
        self.size, self.hop = size, max(1, size - int(size * overlap + 1e-9))
        self.count = (n_times - size) // self.hop + 1
        self.skip = (n_times - size) % self.hop
        basis = fourier_basis(frequencies, size, sfreq, taper)
        self.basis = constant(basis)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, channel, time) -> real and imaginary parts, each (batch, channel, segment, frequency)"""
        x = x[..., self.skip :].to(self.basis.dtype)
        segments = x[:, :, None] if self.count == 1 else x.unfold(-1, self.size, self.hop)
        spectra, half = centred(segments) @ self.basis, self.basis.shape[1] // 2
        return spectra[..., :half], spectra[..., half:]

    def density(self, x: Tensor) -> Tensor:
        """(batch, channel, time) -> (batch, channel, segment, frequency), in the signal's unit squared per hertz"""
        real, imaginary = self(x)
        return real * real + imaginary * imaginary
