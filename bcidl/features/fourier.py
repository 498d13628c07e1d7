"""The short-time Fourier transform under every spectral feature, and the bands that they share.

It is one matrix product in float64: that exports at any length, computes only the frequencies that are wanted, and
keeps the logarithm of a weak band the same in every runtime.
"""

import math
from collections.abc import Sequence
from typing import Literal, get_args

import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.features.numerics import constant, take

Taper = Literal["hann", "hamming", "tukey", "boxcar"]
# [low, high] in hertz. A high of None stands for half the rate.
Band = Sequence[float | None]

# Delta, theta, alpha, beta and gamma.
EEG_BANDS = [[1.0, 4.0], [4.0, 8.0], [8.0, 13.0], [13.0, 30.0], [30.0, 45.0]]


def checked_bands(bands: Sequence[Band] | None, default: Sequence[Sequence[float]], sfreq: float) -> list[list[float]]:
    """The user's bands, which must fit below half the rate, or as much of the default ones as does."""
    top = sfreq / 2
    if bands is None:
        bands = [[low, min(high, top)] for low, high in default if low < top]
    require(bands, f"it needs at least one band below {top:g} Hz, half the rate. Give bands: [[low, high], ...].")
    return [checked_band(band, sfreq) for band in bands]


def checked_band(band: Band, sfreq: float) -> list[float]:
    top = sfreq / 2
    wrong = f"the band {band} must be [low, high], rising, between 0 and {top:g} Hz (half the rate)."
    require(isinstance(band, Sequence) and len(band) == 2, wrong)
    low, high = band[0] or 0.0, top if band[1] is None else band[1]
    require(0 <= low < min(high, top) and high <= top * 1.001, wrong)
    return [low, high]


def checked_span(span: Sequence[float], sfreq: float, n_times: int) -> slice:
    """[start, end] in seconds from the window's start, as samples."""
    wrong = f"the span {span} must be [start, end] within the window's {n_times / sfreq:g} s, and 4 samples or longer."
    require(isinstance(span, Sequence) and len(span) == 2, wrong)
    start, end = round(span[0] * sfreq), round(span[1] * sfreq)
    require(0 <= start <= end - 4 and end <= n_times, wrong)
    return slice(start, end)


def bins(size: int, sfreq: float) -> Tensor:
    """The frequencies of a one-sided transform of `size` samples."""
    return torch.arange(size // 2 + 1, dtype=torch.float64) * sfreq / size


def band_shares(bands: list[list[float]], size: int, sfreq: float) -> Tensor:
    """(bin, band): the share of each bin's width that lies in each band, so that no band is empty, however narrow."""
    centres, half = bins(size, sfreq)[:, None], sfreq / size / 2
    starts, ends = (centres - half).clamp(min=0), (centres + half).clamp(max=sfreq / 2)
    low, high = torch.tensor(bands, dtype=torch.float64).T
    return (ends.minimum(high) - starts.maximum(low)).clamp(min=0) / (ends - starts)


def taper_weights(taper: Taper, size: int) -> Tensor:
    """As SciPy's `get_window` gives them. Tukey's tapers a quarter of the segment."""
    require(taper in get_args(Taper), f"taper must be one of {', '.join(get_args(Taper))}.")
    phase = torch.arange(size, dtype=torch.float64) / size
    if taper == "tukey":
        phase = (4 * phase.minimum(1 - phase)).clamp(max=0.5)
    level = {"hamming": 0.54, "boxcar": 1.0}.get(taper, 0.5)
    return level - (1 - level) * torch.cos(2 * math.pi * phase)


def waves(frequencies: Tensor, weights: Tensor, sfreq: float) -> Tensor:
    """(time, 2 * frequency): cosines, then sines, under `weights` (time, frequency)."""
    phase = 2 * math.pi * torch.arange(len(weights), dtype=torch.float64)[:, None] * frequencies / sfreq
    return torch.cat([weights * phase.cos(), -weights * phase.sin()], 1)


def fourier_basis(frequencies: Tensor, size: int, sfreq: float, taper: Taper, detrend: bool = True) -> Tensor:
    """(time, 2 * frequency), scaled so that the squares add up to a one-sided density. `detrend` drops the mean."""
    weights = taper_weights(taper, size)
    sides = 1.0 + ((frequencies > 0) & (frequencies < sfreq / 2 * (1 - 1e-9))).double()
    basis = waves(frequencies, weights[:, None] * (sides / (sfreq * weights.square().sum())).sqrt(), sfreq)
    return basis - basis.mean(0) if detrend else basis


def band_basis(band: list[float], size: int, sfreq: float) -> Tensor:
    """(time, coefficient): a band-pass within one window. The coefficients' squares add up to the band's power."""
    shares = band_shares([band], size, sfreq)[:, 0]
    widths = shares[shares > 0] * sfreq / size
    return fourier_basis(bins(size, sfreq)[shares > 0], size, sfreq, "tukey") * widths.sqrt().repeat(2)


def segment_size(segment: float | None, default: float, sfreq: float, n_times: int) -> int:
    """A segment in samples: the user's, which must fit, or the default's seconds as far as the window allows."""
    require(n_times >= 4, f"a spectrum needs 4 samples or more, and has {n_times}. Use a longer window or frame.")
    size = min(n_times, max(4, round(default * sfreq))) if segment is None else round(segment * sfreq)
    require(
        4 <= size <= n_times,
        f"segment must be between {4 / sfreq:g} s (4 samples) and the window's {n_times / sfreq:g} s.",
    )
    return size


def segment_starts(size: int, overlap: float, n_times: int) -> Tensor:
    """The first sample of each segment. The last segment ends with the window, so the newest samples always count."""
    require(0 <= overlap < 1, "overlap is a share of the segment: at least 0, and below 1.")
    hop = max(1, size - int(size * overlap + 1e-9))
    return torch.arange((n_times - size) % hop, n_times - size + 1, hop)


class ShortTimeFourier(nn.Module):
    """The products of a `basis` (time, 2 * frequency) with the segments that begin at `starts`."""

    def __init__(self, basis: Tensor, starts: Tensor) -> None:
        super().__init__()
        self.basis = constant(basis)
        self.index = constant(starts[:, None] + torch.arange(len(basis)))
        self.ignores_mean = bool(basis.sum(0).abs().max() < 1e-9 * basis.abs().max())

    def forward(self, x: Tensor) -> Tensor:
        """(batch, channel, time) -> (batch, channel, segment, 2 * frequency): real parts, then imaginary ones"""
        if self.ignores_mean:
            x = x - x[..., :1]  # a flat channel gives exact zeros
        segments = x[:, :, None] if self.index.shape == (1, x.shape[-1]) else take(x, self.index)
        return segments.to(self.basis.dtype) @ self.basis

    def density(self, x: Tensor) -> Tensor:
        """(batch, channel, time) -> (batch, channel, segment, frequency), in the signal's unit squared per hertz"""
        spectra, half = self(x), self.basis.shape[1] // 2
        squares = spectra * spectra
        return squares[..., :half] + squares[..., half:]
