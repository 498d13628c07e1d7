"""Features of the power spectrum."""

import math
from typing import Literal

import torch
from torch import Tensor

from bcidl.errors import require
from bcidl.features.base import Feature
from bcidl.features.fourier import (
    EEG_BANDS,
    Band,
    ShortTimeFourier,
    Taper,
    band_shares,
    bins,
    checked_band,
    checked_bands,
    checked_span,
    fourier_basis,
    segment_size,
    segment_starts,
)
from bcidl.features.numerics import ROUNDING, constant, ratio


class BandPower(Feature):
    """Power in each frequency band, by Welch's method.

    (batch, channel, time) -> (batch, channel * band)

    Args:
        bands: Each as [low, high], in Hz. A high of None is half the rate. By default delta to gamma (1–4, 4–8, 8–13,
            13–30 and 30–45 Hz), as far as the rate allows.
        relative: Whether to divide each band's power by the sum over the bands.
        segment: The length of a segment, in seconds. By default the whole window, up to 1 s.
        overlap: The share of a segment that overlaps the next, at least 0 and below 1.
        taper: The window function of each segment: "hann", "hamming", "tukey" or "boxcar".
        smooth: The degree of a Savitzky-Golay fit over the segments, which is read at the window's middle in place of
            their mean. It must be below the number of segments.
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
    """

    def __init__(
        self,
        bands: list[Band] | None = None,
        relative: bool = False,
        segment: float | None = None,
        overlap: float = 0.5,
        taper: Taper = "hann",
        smooth: int | None = None,
        *,
        sfreq: float,
        n_times: int,
    ) -> None:
        super().__init__()
        self.relative, self.smooth = relative, smooth
        size = segment_size(segment, 1.0, sfreq, n_times)
        starts = segment_starts(size, overlap, n_times)
        shares = band_shares(checked_bands(bands, EEG_BANDS, sfreq), size, sfreq)
        used = shares.any(1)
        self.fourier = ShortTimeFourier(fourier_basis(bins(size, sfreq)[used], size, sfreq, taper), starts)
        self.widths = constant(shares[used] * sfreq / size)
        require(
            0 <= (smooth or 0) < len(starts),
            f"smooth must be a degree below the number of segments, {len(starts)}. Lengthen the window.",
        )
        places = torch.linspace(-1, 1, len(starts), dtype=torch.float64)
        self.weights = constant(torch.linalg.pinv(places[:, None] ** torch.arange((smooth or 0) + 1))[0][:, None])

    def scaled(self, power: Tensor) -> Tensor:
        """Turn band powers into this feature's values.

        Args:
            power: The power in each band (..., band), in the signal's unit squared.

        Returns:
            (..., band), the powers themselves or with `relative` their shares.
        """
        return ratio(power, power.sum(-1, keepdim=True)) if self.relative else power

    def forward(self, x: Tensor) -> Tensor:
        """Compute each band's power, and pass it through `scaled`.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel * band). Plain power is in the signal's unit squared.
        """
        power = self.fourier.density(x) @ self.widths  # (batch, channel, segment, band)
        values = self.scaled(power.mean(2)) if self.smooth is None else (self.scaled(power) * self.weights).sum(2)
        return values.flatten(1).float()


class DifferentialEntropy(BandPower):
    """Entropy of a Gaussian with each band's power, ½ log(2πe P) (Duan et al., 2013).

    (batch, channel, time) -> (batch, channel * band)

    Args:
        bands: Each as [low, high], in Hz. A high of None is half the rate. By default delta to gamma (1–4, 4–8, 8–13,
            13–30 and 30–45 Hz), as far as the rate allows.
        relative: Whether to divide each band's power by the sum over the bands.
        segment: The length of a segment, in seconds. By default the whole window, up to 1 s.
        overlap: The share of a segment that overlaps the next, at least 0 and below 1.
        taper: The window function of each segment: "hann", "hamming", "tukey" or "boxcar".
        smooth: The degree of a Savitzky-Golay fit over the segments, which is read at the window's middle in place of
            their mean. It must be below the number of segments.
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
    """

    def scaled(self, power: Tensor) -> Tensor:
        """Turn band powers into entropies.

        Args:
            power: The power in each band (..., band), in the signal's unit squared.

        Returns:
            (..., band), in nats.
        """
        return 0.5 * (super().scaled(power).clamp(min=ROUNDING**2).log() + math.log(2 * math.pi * math.e))


class Engagement(BandPower):
    """Minus theta over beta power, as a mean over segments (Wang et al., 2020). Higher is more engaged.

    (batch, channel, time) -> (batch, channel)

    Args:
        theta: The theta band, as [low, high] in Hz.
        beta: The beta band, as [low, high] in Hz.
        segment: The length of a segment, in seconds. By default the whole window, up to 3 s. Segments don't overlap.
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
    """

    def __init__(
        self, theta: Band = (3, 8), beta: Band = (12, 30), segment: float | None = None, *, sfreq: float, n_times: int
    ) -> None:
        segment = min(3.0, n_times / sfreq) if segment is None else segment
        super().__init__([theta, beta], False, segment, 0, "boxcar", 0, sfreq=sfreq, n_times=n_times)

    def scaled(self, power: Tensor) -> Tensor:
        """Turn the two bands' powers into the index.

        Args:
            power: Theta and beta power (..., 2), in the signal's unit squared.

        Returns:
            Minus their ratio (..., 1).
        """
        return -ratio(power[..., :1], power[..., 1:])


class ERD(Feature):
    """Event-related desynchronisation: the change in band power from one span of the window to another, in %.

    (batch, channel, time) -> (batch, channel * band)

    Args:
        bands: Each as [low, high], in Hz. By default mu (8–12 Hz) and beta (14–30 Hz).
        reference: The span to compare with, as [start, end] in seconds from the window's start. By default the first
            quarter of the window.
        active: The span of the task, as [start, end] in seconds from the window's start. By default all that follows
            `reference`.
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
    """

    def __init__(
        self,
        bands: list[Band] | None = None,
        reference: list[float] | None = None,
        active: list[float] | None = None,
        *,
        sfreq: float,
        n_times: int,
    ) -> None:
        super().__init__()
        bands = list(checked_bands(bands, [[8, 12], [14, 30]], sfreq))
        self.reference = checked_span(reference or [0, n_times / sfreq / 4], sfreq, n_times)
        self.active = checked_span(active or [self.reference.stop / sfreq, n_times / sfreq], sfreq, n_times)
        sizes = [span.stop - span.start for span in (self.reference, self.active)]
        segment = min(1.0, min(sizes) / sfreq)  # the same in both, or their leakage would differ
        self.before, self.after = (BandPower(bands, segment=segment, sfreq=sfreq, n_times=size) for size in sizes)

    def forward(self, x: Tensor) -> Tensor:
        """Compare the two spans of each window.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel * band), in % of the reference's power. A drop is negative.
        """
        before = self.before(x[..., self.reference])
        return 100 * ratio(self.after(x[..., self.active]) - before, before)


class _Welch(Feature):
    """Welch's spectrum within `band`, from segments of up to 256 samples unless `segment` gives their seconds."""

    def __init__(
        self, band: Band = (0, None), segment: float | None = None, taper: Taper = "hann", *, sfreq: float, n_times: int
    ) -> None:
        super().__init__()
        size = segment_size(segment, 256 / sfreq, sfreq, n_times)
        frequencies = bins(size, sfreq)[band_shares([checked_band(band, sfreq)], size, sfreq)[:, 0] > 0]
        self.frequencies, self.width = constant(frequencies), sfreq / size
        basis = fourier_basis(frequencies, size, sfreq, taper)
        self.fourier = ShortTimeFourier(basis, segment_starts(size, 0.5, n_times))

    def shares(self, x: Tensor) -> Tensor:
        """Compute each frequency's share of the power within the band.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel, frequency). The shares add up to 1, or to 0 on a flat channel.
        """
        power = self.fourier.density(x).mean(2) * self.width
        return ratio(power, power.sum(-1, keepdim=True))


class MeanFrequency(_Welch):
    """The centroid of the spectrum (MNF, MPF).

    (batch, channel, time) -> (batch, channel)

    Args:
        band: The frequencies that count, as [low, high] in Hz. A high of None is half the rate.
        segment: The length of Welch's segments, in seconds. By default the whole window, up to 256 samples. They
            overlap by half.
        taper: The window function of each segment: "hann", "hamming", "tukey" or "boxcar".
        by: What each frequency is weighted by: "power" or "amplitude".
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
    """

    def __init__(
        self,
        band: Band = (0, None),
        segment: float | None = None,
        taper: Taper = "hann",
        by: Literal["power", "amplitude"] = "power",
        *,
        sfreq: float,
        n_times: int,
    ) -> None:
        super().__init__(band, segment, taper, sfreq=sfreq, n_times=n_times)
        require(by in ("power", "amplitude"), "by must be power or amplitude.")
        self.by = by

    def forward(self, x: Tensor) -> Tensor:
        """Compute each window's mean frequency.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel), in Hz.
        """
        weights = self.shares(x) if self.by == "power" else self.shares(x).sqrt()
        return ratio((weights * self.frequencies).sum(-1), weights.sum(-1)).float()


class MedianFrequency(_Welch):
    """The frequency with half of the power below it (MDF), interpolated within its bin.

    (batch, channel, time) -> (batch, channel)

    Args:
        band: The frequencies that count, as [low, high] in Hz. A high of None is half the rate.
        segment: The length of Welch's segments, in seconds. By default the whole window, up to 256 samples. They
            overlap by half.
        taper: The window function of each segment: "hann", "hamming", "tukey" or "boxcar".
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
    """

    def forward(self, x: Tensor) -> Tensor:
        """Compute each window's median frequency.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel), in Hz.
        """
        shares = self.shares(x)
        below = ((0.5 - shares.cumsum(-1) + shares) / shares.clamp(min=1e-30)).clamp(0, 1)  # of each bin
        return ((self.frequencies[0] + (below.sum(-1) - 0.5) * self.width) * shares.sum(-1)).float()


class Spectrogram(Feature):
    """An image of each channel's power density over frequency and time.

    Setting `rows` and `columns` gives streams of any rate one size.

    (batch, channel, time) -> (batch, channel, frequency, segment)

    Args:
        band: The frequencies to show, as [low, high] in Hz. A high of None is half the rate.
        rows: The number of frequencies, spread evenly across `band`. By default one every 1 / `segment` Hz.
        columns: The number of segments, spread evenly across the window. By default as many as `overlap` gives.
        segment: The length of a segment, in seconds. By default a quarter of the window.
        overlap: The share of a segment that overlaps the next, at least 0 and below 1. `columns` overrides it.
        taper: The window function of each segment: "hann", "hamming", "tukey" or "boxcar".
        magnitude: Whether to take the square root of the power density.
        tiled: Whether to lay the channels one below another, as (batch, 1, channel * frequency, segment).
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
    """

    def __init__(
        self,
        band: Band = (0, None),
        rows: int | None = None,
        columns: int | None = None,
        segment: float | None = None,
        overlap: float = 0.75,
        taper: Taper = "hann",
        magnitude: bool = False,
        tiled: bool = False,
        *,
        sfreq: float,
        n_times: int,
    ) -> None:
        super().__init__()
        require(all(n is None or n >= 2 for n in (rows, columns)), "rows and columns must be 2 or more.")
        self.magnitude, self.tiled = magnitude, tiled
        size = segment_size(segment, n_times / sfreq / 4, sfreq, n_times)
        low, high = checked_band(band, sfreq)
        frequencies = bins(size, sfreq)[band_shares([[low, high]], size, sfreq)[:, 0] > 0]
        if rows:
            frequencies = torch.linspace(low, high, rows, dtype=torch.float64)
        starts = segment_starts(size, overlap, n_times)
        if columns:
            starts = torch.linspace(0, n_times - size, columns).round().long()
        # Slow rhythms are in a short segment's mean, so it stays.
        self.fourier = ShortTimeFourier(fourier_basis(frequencies, size, sfreq, taper, detrend=False), starts)

    def forward(self, x: Tensor) -> Tensor:
        """Compute each window's image.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel, frequency, segment), unless it is `tiled`. Power density is in the signal's unit squared
                per Hz.
        """
        image = self.fourier.density(x).float().transpose(2, 3)
        image = image.sqrt() if self.magnitude else image
        return image.flatten(1, 2)[:, None] if self.tiled else image
