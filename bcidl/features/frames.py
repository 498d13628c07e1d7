"""Short frames within a window, for measures that follow it over time."""

from torch import Tensor

from bcidl.errors import require
from bcidl.features.base import Feature


class Frames(Feature):
    """Takes the measures on short frames within each window, which gives a sequence in place of one vector.

    Give either `length` or `count`. The last frame ends with the window.

    Args:
        length: The length of a frame, in seconds.
        step: The time from one frame to the next, in seconds. It goes with `length`. By default a frame's length.
        count: The number of equal frames to cut the window into, without overlap.
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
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
        """Cut each window into frames.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch * frame, channel, frame's time).
        """
        x = x[..., self.skip :]
        frames = (
            x.unflatten(-1, (self.count, self.size)) if self.hop == self.size else x.unfold(-1, self.size, self.hop)
        )
        return frames.transpose(1, 2).flatten(0, 1)
