"""Features of the power spectrum."""

from torch import Tensor

from bcidl.features.base import Feature
from bcidl.features.fourier import EEG_BANDS, ShortTimeFourier, Taper, band_shares, bins, checked_bands, segment_size
from bcidl.features.numerics import constant, ratio


class BandPower(Feature):
    """Power in each frequency band, by Welch's method: delta to gamma unless `bands` says otherwise.

    Segments last `segment` seconds: by default the whole window, up to 1 s. `relative` divides by the bands' sum.
    (batch, channel, time) -> (batch, channel * band)
    """

    def __init__(
        self,
        bands: list[list[float]] | None = None,
        relative: bool = False,
        segment: float | None = None,
        overlap: float = 0.5,
        taper: Taper = "hann",
        *,
        sfreq: float,
        n_times: int,
    ) -> None:
        super().__init__()
        self.relative = relative
        size = segment_size(segment, 1.0, sfreq, n_times)
        shares = band_shares(checked_bands(bands, EEG_BANDS, sfreq), size, sfreq)
        used = shares.any(1)
        self.fourier = ShortTimeFourier(bins(size, sfreq)[used], size, overlap, taper, sfreq, n_times)
        self.widths = constant(shares[used] * sfreq / size)

    def forward(self, x: Tensor) -> Tensor:
        power = self.fourier.density(x).mean(2) @ self.widths
        return (ratio(power, power.sum(-1, keepdim=True)) if self.relative else power).flatten(1).float()
