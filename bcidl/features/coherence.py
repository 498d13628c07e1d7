"""How closely two streams keep in step at each frequency."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.features.base import Feature
from bcidl.features.fourier import (
    Band,
    ShortTimeFourier,
    Taper,
    checked_band,
    fourier_basis,
    segment_size,
    segment_starts,
)
from bcidl.features.numerics import constant, ratio
from bcidl.features.spatial import channel_numbers


class Coherence(Feature):
    """Magnitude-squared coherence between each channel of one stream and each of another, such as EEG and EMG.

    The two streams' rates may differ. Where a study has more than two streams, the feature's `streams` key names the
    pair.

    two of (batch, channel, time) -> (batch, first's channel, second's channel, frequency)

    Args:
        band: The lowest and the highest frequency, in Hz. A highest of None is half the slower rate.
        resolution: The distance between frequencies, in Hz. They are computed as zero-padding would give them.
        segment: The length of a segment, in seconds. By default 0.2 s, or a third of a short window. The window must
            hold two segments or more.
        overlap: The share of a segment that overlaps the next, at least 0 and below 1.
        taper: The window function of each segment: "hann", "hamming", "tukey" or "boxcar".
        first: The names of the channels to use in the first stream. By default all.
        second: The names of the channels to use in the second stream. By default all.
        sfreq: Each stream's sampling rate, in Hz. A study fills them in.
        n_times: The window's length in each stream, in samples. A study fills them in.
        channels: Each stream's channel names, in order. A study fills them in.
    """

    role = "joint"

    def __init__(
        self,
        band: Band = (8, 30),
        resolution: float = 2.0,
        segment: float | None = None,
        overlap: float = 0.5,
        taper: Taper = "hann",
        first: list[str] | None = None,
        second: list[str] | None = None,
        *,
        sfreq: Sequence[float],
        n_times: Sequence[int],
        channels: Sequence[Sequence[str]],
    ) -> None:
        super().__init__()
        require(
            len(sfreq) == 2,
            f"coherence is between two streams, and has {len(sfreq)}. Set two in data.streams, and where there are "
            "more, name two in its streams argument: [eeg, emg].",
        )
        require(resolution > 0, "resolution must be above 0 Hz.")
        rate, n = min(zip(sfreq, n_times, strict=True))  # the slower stream sets the segments' times
        low, high = checked_band(band, rate)
        frequencies = torch.arange(low, high + 1e-6, resolution, dtype=torch.float64)
        size = segment_size(segment, min(0.2, n / rate / 3), rate, n)
        before_end = (n - segment_starts(size, overlap, n)).double() / rate
        require(len(before_end) > 1, "one segment is always fully coherent. Shorten segment, or lengthen the window.")
        self.fouriers = nn.ModuleList()
        for own_rate, own_n in zip(sfreq, n_times, strict=True):
            own_size = min(own_n, round(size * own_rate / rate))
            starts = (own_n - before_end * own_rate).round().long().clamp(0, own_n - own_size)
            self.fouriers.append(ShortTimeFourier(fourier_basis(frequencies, own_size, own_rate, taper), starts))
        self.first, self.second = (
            constant(torch.tensor(channel_numbers(names, known) if names else range(len(known))))
            for names, known in zip((first, second), channels, strict=True)
        )

    def forward(self, signals: Sequence[Tensor]) -> Tensor:
        """Compute the coherence within each window.

        Args:
            signals: The two streams' windows, each (batch, channel, time).

        Returns:
            (batch, first's channel, second's channel, frequency), from 0 to 1.
        """
        a, b = (
            self._unit_spectra(fourier(x.index_select(1, picked)))
            for fourier, x, picked in zip(self.fouriers, signals, (self.first, self.second), strict=True)
        )
        real, imaginary = b.chunk(2, -1)
        along, across = (a @ c.transpose(2, 3) for c in (b, torch.cat([-imaginary, real], -1)))  # the cross-spectrum
        return (along * along + across * across).float().permute(0, 2, 3, 1)

    @staticmethod
    def _unit_spectra(spectra: Tensor) -> Tensor:
        """(batch, channel, segment, 2 * frequency) -> (batch, frequency, channel, 2 * segment), each row of length 1"""
        rows = spectra.unflatten(-1, (2, -1)).permute(0, 4, 1, 3, 2).flatten(3)
        power = (rows * rows).sum(-1, keepdim=True)
        return rows * ratio(power.sqrt(), power)
