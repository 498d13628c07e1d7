"""Lempel-Ziv complexity, without the usual loop over samples, so that it runs on whole batches and exports."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from bcidl.features.base import Feature
from bcidl.features.numerics import ROUNDING, constant

_BITS = 62  # how far ahead one int64 sees


class LempelZiv(Feature):
    """Lempel-Ziv complexity (1976) of the signal above and below its median, times log2(n) / n. Noise gives about 1.

    A phrase ends after 63 samples at the latest, which only a very slow or exactly periodic signal reaches.
    (batch, channel, time) -> (batch, channel)

    Args:
        n_times: The window's length, in samples. A study fills it in.
    """

    def __init__(self, *, n_times: int) -> None:
        super().__init__()
        self.places = constant(torch.arange(n_times + 1))
        self.powers = constant(2 ** torch.arange(_BITS + 1))
        self.doublings = (n_times - 1).bit_length()

    def forward(self, x: Tensor) -> Tensor:
        """Compute the complexity of each window.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel), which is 0 for a flat channel.
        """
        rows = x.flatten(0, 1)
        whole = torch.compiler.is_exporting() or x.device.type != "cpu"
        pieces = [rows] if whole else rows.split(max(1, 2**15 // x.shape[-1]))  # many passes: stay within the cache
        return torch.cat([self._complexity(piece) for piece in pieces]).view(-1, x.shape[1])

    def _complexity(self, rows: Tensor) -> Tensor:
        n = rows.shape[1]
        median = rows.topk((n + 1) // 2, largest=False, sorted=False).values.amax(1, keepdim=True)
        # A phrase is the longest earlier match and one new bit. Count the jumps to the end, doubling their reach.
        ends = pad(self.places[1:] + self._matches((rows > median).long()), (0, 1), value=n).clamp(max=n)
        jumps = (self.places < n).long().expand_as(ends)
        for _ in range(self.doublings):
            jumps, ends = jumps + jumps.gather(1, ends), ends.gather(1, ends)
        varies = rows.amax(1) - rows.amin(1) > ROUNDING
        return jumps[:, 0].float() * varies * (math.log2(n) / n)

    def _matches(self, bits: Tensor) -> Tensor:
        """How many bits from each place on repeat those from an earlier place: int64 (row, time) -> (row, time)"""
        # No integer is divided here: the exporter would do it in float32, which drops all but 24 bits.
        short = codes = bits * 2 + pad(bits, (0, 1))[:, 1:]  # each place's bits from there on, the nearest one highest
        for width in (2, 4, 8, 16):
            # `short` doubles its width, and goes in front of the narrower ones: 32 + 16 + 8 + 4 + 2 bits in the end.
            short = short * 2**width + pad(short, (0, width))[:, width:]
            codes = short * 2 ** (2 * width - 2) + pad(codes, (0, 2 * width))[:, 2 * width :]
        # In sorted order, the best match is the nearest code on one side or the other that came earlier in time.
        ordered, order = codes.sort()
        sides = self._nearest_smaller(torch.stack([order, order.flip(1)], 1) + 1)
        known = pad(codes, (1, 0), value=2**_BITS)  # where nothing came earlier, a code that matches nothing
        left, right = known.gather(1, sides[:, 0]), known.gather(1, sides[:, 1].flip(1))
        differing = (ordered ^ left).minimum(ordered ^ right)
        # Its leading zeros are the shared bits. A logarithm finds the nearest power of two, and integers tell the side.
        nearest = differing.float().clamp(1.0, 2.0**_BITS).log2().round().long()
        below = differing < self.powers.index_select(0, nearest.flatten()).view_as(nearest)
        shared = (_BITS - 1 - nearest + below.long()).clamp(min=0)
        return shared.scatter(1, order, shared)

    def _nearest_smaller(self, values: Tensor) -> Tensor:
        """For distinct positive values, the nearest smaller one to the left, or 0: (row, side, time) -> the same"""
        minima = [pad(values, (1, 0))]  # of the 1, 2, 4, ... values that end at each place
        for level in range(self.doublings - 1):
            minima.append(minima[-1].minimum(pad(minima[-1][..., : -(2**level)], (2**level, 0))))
        at = self.places[:-1].expand_as(values)
        for level in reversed(range(self.doublings)):
            at = at - (minima[level].gather(2, at) > values).long() * 2**level
        return minima[0].gather(2, at)
