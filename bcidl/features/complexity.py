"""Lempel-Ziv complexity, without the usual loop over samples, so that it runs on whole batches and exports."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from bcidl.errors import require
from bcidl.features.base import Feature
from bcidl.features.numerics import ROUNDING, constant

_BITS = 62  # how far ahead one int64 sees


class LempelZiv(Feature):
    """Lempel-Ziv complexity (1976) of the signal above and below its median, times log2(n) / n. Noise gives about 1.

    A phrase ends after 63 samples at the latest, which only a signal that repeats exactly will reach.
    The cost grows with the square of the window's length.
    (batch, channel, time) -> (batch, channel)
    """

    def __init__(self, *, n_times: int) -> None:
        super().__init__()
        require(2 <= n_times <= 2048, f"it takes 2 to 2048 samples, not {n_times}. Change the window, or resample.")
        self.places = constant(torch.arange(n_times + 1))
        self.limits = constant(2 ** torch.arange(_BITS))

    def forward(self, x: Tensor) -> Tensor:
        n, rows = x.shape[-1], x.flatten(0, 1)
        median = rows.topk((n + 1) // 2, largest=False, sorted=False).values.amax(1, keepdim=True)
        bits = (rows > median).long()
        # All pairs of places are compared, so a large batch goes in pieces that fit a cache.
        pairs = 2**18 if x.device.type == "cpu" else 2**26
        pieces = [bits] if torch.compiler.is_exporting() else bits.split(max(1, pairs // n**2))
        phrases = torch.cat([self._phrases(piece) for piece in pieces])
        varies = rows.amax(1) - rows.amin(1) > ROUNDING
        return (phrases.float() * varies * (math.log2(n) / n)).view(-1, x.shape[1])

    def _phrases(self, bits: Tensor) -> Tensor:
        """int64 (row, time) -> (row,)"""
        n, codes, places = bits.shape[1], bits, self.places[:-1]
        # Each place's code holds the bits from there on, the nearest one highest.
        for width in (1, 2, 4, 8, 16):
            codes = codes * 2**width + pad(codes, (0, width))[:, width:]
        codes = codes * 2**30 + pad(codes, (0, 32))[:, 32:].div(4, rounding_mode="trunc")
        # The leading zeros of an exclusive or count the bits that two places share. Only earlier places count.
        later = (places >= places[:, None]).long() * 2**_BITS
        closest = (codes[:, :, None] ^ codes[:, None]).bitwise_or_(later).amin(2)
        shared = (closest[..., None] < self.limits).sum(2)
        # A phrase is the longest earlier match and one new bit. Count the jumps to the end, doubling their reach.
        ends = pad(places + shared + 1, (0, 1), value=n).clamp(max=n)
        jumps = (self.places < n).long().expand_as(ends)
        for _ in range((n - 1).bit_length()):
            jumps, ends = jumps + jumps.gather(1, ends), ends.gather(1, ends)
        return jumps[:, 0]
