"""Steady responses to a flickering light (SSVEP), by filter-bank canonical correlation (Chen et al., 2015).

ONNX has neither an inverse nor an eigendecomposition, so both are fixed numbers of matrix products here.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from bcidl.errors import require
from bcidl.features.base import Feature
from bcidl.features.fourier import waves
from bcidl.features.numerics import ROUNDING, centred, constant

MARGIN = 2.0  # hertz between a sub-band's edge and the lowest harmonic that it is to hold
RIDGE = 1e-7  # of the channels' mean power: it keeps flat and copied channels harmless
SQUARINGS = 16


class CCA(Feature):
    """How well some mixture of the channels follows each flicker and its harmonics, in each of several sub-bands.

    (batch, channel, time) -> (batch, sub-band, frequency): the largest canonical correlation, from 0 to 1

    Args:
        frequencies: Of the flickers, in hertz. A study takes them from class names such as `13Hz`, if none are given.
        harmonics: How many multiples of each frequency to use, itself among them.
        edges: Each sub-band holds all above one of these, in hertz. By default just below each harmonic of the
            lowest frequency. `[0]` gives plain CCA.
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_chans: The number of channels. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
    """

    def __init__(
        self,
        frequencies: Sequence[float] | None = None,
        harmonics: int = 3,
        edges: Sequence[float] | None = None,
        *,
        sfreq: float,
        n_chans: int,
        n_times: int,
    ) -> None:
        super().__init__()
        top = sfreq / 2
        flickers = torch.tensor(frequencies or [], dtype=torch.float64)
        require(len(flickers), "it needs frequencies, such as [13, 17, 21], or classes with names such as 13Hz.")
        require(0 < flickers.min() <= flickers.max() < top, f"frequencies must lie between 0 and {top:g} Hz.")
        require(harmonics >= 1, "harmonics must be at least 1.")
        multiples = flickers[:, None] * torch.arange(1, harmonics + 1)  # (frequency, harmonic)
        if edges is None:
            edges = [max(0.0, lowest - MARGIN) for lowest in multiples.amin(0).tolist() if lowest < top]
        require(edges and 0 <= min(edges) <= max(edges) < top, f"edges must lie between 0 and {top:g} Hz.")
        # A sub-band is the window without its slowest cosines, the constant among them.
        self.slowest = [1 + int(2 * edge * n_times / sfreq) for edge in edges]
        require(
            n_times - max(self.slowest) > n_chans + 2 * harmonics,
            f"a window of {n_times} samples is too short for {n_chans} channels: any mixture would fit. Use a longer "
            "one, or fewer channels.",
        )
        cosines = _cosines(n_times, max(self.slowest))
        references = [
            _references(own[(own > edge) & (own < top)], cosines[:, :count], sfreq, 2 * harmonics)
            for edge, count in zip(edges, self.slowest, strict=True)
            for own in multiples
        ]
        self.cosines, self.references = constant(cosines), constant(torch.cat(references, 1))
        self.sizes = len(edges), len(flickers), 2 * harmonics
        self.eye, self.small_eye = (constant(torch.eye(n, dtype=torch.float64)) for n in (n_chans, 2 * harmonics))

    def forward(self, x: Tensor) -> Tensor:
        """Correlate each window with the sines and cosines of each flicker.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, sub-band, frequency), from 0 to 1.
        """
        x = centred(x.double())
        slow, whole = x @ self.cosines, x @ x.mT
        products = torch.stack([whole - slow[..., :n] @ slow[..., :n].mT for n in self.slowest], 1)
        shared = (x @ self.references).unflatten(2, self.sizes).permute(0, 2, 3, 1, 4)  # (..., channel, reference)
        explained = shared.mT @ self._inverse(products)[:, :, None] @ shared
        return self._largest_eigenvalue(explained).clamp(min=0).sqrt().float()

    def _inverse(self, c: Tensor) -> Tensor:
        """By Newton and Schulz's iteration, which doubles the smallest eigenvalue's share at each step."""
        trace = (c * self.eye).sum((-2, -1), keepdim=True).clamp(min=ROUNDING**2)
        c, inverse = c / trace + RIDGE / len(self.eye) * self.eye, self.eye
        for _ in range(math.ceil(math.log2(len(self.eye) / RIDGE)) + 5):
            inverse = inverse @ (2 * self.eye - c @ inverse)
        return inverse / trace

    def _largest_eigenvalue(self, c: Tensor) -> Tensor:
        """Squaring again and again leaves only its direction."""
        power = c
        for _ in range(SQUARINGS + 1):
            share = power / (power * self.small_eye).sum((-2, -1), keepdim=True).clamp(min=1e-30)
            power = share @ share
        return (share * c).sum((-2, -1))


def _cosines(n_times: int, count: int) -> Tensor:
    """(time, count): the first orthonormal vectors of the discrete cosine transform."""
    times = (torch.arange(n_times, dtype=torch.float64) + 0.5) / n_times
    cosines = torch.cos(math.pi * times[:, None] * torch.arange(count))
    return cosines / cosines.norm(dim=0)


def _references(frequencies: Tensor, removed: Tensor, sfreq: float, width: int) -> Tensor:
    """(time, width): an orthonormal basis of these sines and cosines without what is `removed`, and then zeros."""
    basis = waves(frequencies, torch.ones(len(removed), len(frequencies), dtype=torch.float64), sfreq)
    basis = torch.linalg.qr(basis - removed @ (removed.T @ basis))[0]
    return torch.nn.functional.pad(basis, (0, width - basis.shape[1]))
