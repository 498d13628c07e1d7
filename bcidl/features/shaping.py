"""Features that arrange or scale values rather than measure the signal."""

from typing import Literal

import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.features.base import Examples, Feature


class Frames(Feature):
    """Takes the measures on short frames within each window, which gives a sequence in place of one vector.

    Give the frames' `length` (and `step`) in seconds, or their `count`. The last frame ends with the window.
    """

    role = "frames"

    def __init__(
        self,
        length: float | None = None,
        step: float | None = None,
        count: int | None = None,
        *,
        sfreq: float,
        n_times: int,
    ) -> None:
        super().__init__()
        require((length is None) != (count is None), "give either length or count.")
        require(all(n is None or n > 0 for n in (length, step, count)), "length, step and count must be above 0.")
        require(step is None or count is None, "step goes with length, not with count.")
        self.size = max(1, round(length * sfreq)) if length else n_times // max(count or 0, 1)
        self.hop = max(1, round(step * sfreq)) if step and length else self.size
        require(
            1 <= self.size <= n_times,
            f"these frames don't fit a window of {n_times} samples. Use fewer or shorter frames, or a longer window.",
        )
        self.count = count or (n_times - self.size) // self.hop + 1
        self.skip = n_times - self.size - (self.count - 1) * self.hop

    def forward(self, x: Tensor) -> Tensor:
        """(batch, channel, time) -> (batch * frame, channel, frame's time)"""
        x = x[..., self.skip :]
        frames = (
            x.unflatten(-1, (self.count, self.size)) if self.hop == self.size else x.unfold(-1, self.size, self.hop)
        )
        return frames.transpose(1, 2).flatten(0, 1)


class Standardize(Feature):
    """Zero mean and unit variance on the training windows: by `row` (channel or feature), over `all`, or `none`."""

    role = "scale"

    def __init__(self, by: Literal["row", "all", "none"] = "row") -> None:
        super().__init__()
        require(by in ("row", "all", "none"), "by must be row, all or none.")
        self.by = by
        self.mean: Tensor = nn.Buffer(torch.zeros(()))
        self.gain: Tensor = nn.Buffer(torch.ones(()))

    def fit(self, examples: Examples) -> None:
        if self.by == "none":
            return
        sizes, means, variances = [], [], []
        for x in examples.batches():
            over = list(range(x.ndim)) if self.by == "all" else [0] if x.ndim == 2 else [0, x.ndim - 1]
            mean = x.mean(over, keepdim=True)
            sizes.append(len(x))
            means.append(mean.double())
            variances.append((x - mean).square_().mean(over, keepdim=True).double())
        share = torch.tensor(sizes, device=means[0].device).double().view(-1, *[1] * (means[0].ndim - 1)) / sum(sizes)
        mean = (share * torch.cat(means)).sum(0)
        spread = (share * (torch.cat(variances) + (torch.cat(means) - mean) ** 2)).sum(0).sqrt()
        # What is constant but for rounding tells nothing, and must not be blown up to unit variance.
        varies = spread > 1e-5 * mean.abs() + 1e-30
        self.mean, self.gain = mean.float(), torch.where(varies, 1 / spread, 0).float()

    def forward(self, x: Tensor) -> Tensor:
        return (x - self.mean) * self.gain
