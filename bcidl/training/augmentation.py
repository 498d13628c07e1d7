"""Random changes to one stream's preprocessed training windows. (batch, channel, time) -> the same

Each window is changed with its own draw from torch's global generator, on the batch's device.
"""

import inspect
import math
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from bcidl.errors import UserError, cause, require, unknown
from bcidl.models.grid import grid_cells
from bcidl.models.layers import full_precision

PARTS = ("Gain", "Noise", "ChannelDropout", "ElectrodeShift", "Braindecode")

_LABELLED = ("Mixup", "SegmentationReconstruction")


class _Augmentation(nn.Module):
    """Changes each window with this `probability`."""

    def __init__(self, probability: float) -> None:
        super().__init__()
        require(0 <= probability <= 1, f"probability must be between 0 and 1, not {probability}.")
        self.probability = probability

    def changed(self, x: Tensor) -> Tensor:
        """Change every window, whatever `probability` says.

        Args:
            x: Preprocessed windows (batch, channel, time).

        Returns:
            The changed windows, in the same shape.
        """
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        """Change each window with the chance `probability`.

        Args:
            x: Preprocessed windows (batch, channel, time).

        Returns:
            The windows, in the same shape.
        """
        # Changing every window and then choosing keeps shapes fixed, so the host never waits for the device.
        with full_precision(x):
            y = self.changed(x).to(x.dtype)
        if self.probability == 1:
            return y
        return torch.where(torch.rand(len(x), 1, 1, device=x.device) < self.probability, y, x)


class Gain(_Augmentation):
    """Scales the signal by a random gain.

    Args:
        factor: The largest gain, at least 1. Gains are log-uniform from 1 / `factor` to `factor`.
        by: "channel" draws a gain for each channel, and "window" one for the whole window.
        probability: The chance that a window is changed, from 0 to 1.
    """

    def __init__(
        self, factor: float = 1.5, by: Literal["channel", "window"] = "channel", probability: float = 1.0
    ) -> None:
        super().__init__(probability)
        require(factor >= 1, f"factor must be at least 1, not {factor}: 2 gives gains from 0.5 to 2.")
        require(by in ("channel", "window"), f'by must be "channel" or "window", not "{by}".')
        self.limit, self.by = math.log(factor), by

    def changed(self, x: Tensor) -> Tensor:
        gains = x.new_empty(len(x), x.shape[1] if self.by == "channel" else 1, 1)
        return x * gains.uniform_(-self.limit, self.limit).exp()


class Noise(_Augmentation):
    """Adds white noise.

    A channel with no negative sample, such as an envelope, stays so, which keeps its logarithm in range.

    Args:
        level: The noise's standard deviation, as a multiple of each channel's in the window. 0.1 is 20 dB below it.
        probability: The chance that a window is changed, from 0 to 1.
    """

    def __init__(self, level: float = 0.1, probability: float = 1.0) -> None:
        super().__init__(probability)
        require(level >= 0, f"level must be at least 0, not {level}.")
        self.level = level

    def changed(self, x: Tensor) -> Tensor:
        y = x + torch.randn_like(x) * (self.level * x.std(-1, correction=0, keepdim=True))
        return torch.where(x.amin(-1, keepdim=True) >= 0, y.abs(), y)


class ChannelDropout(_Augmentation):
    """Sets random channels to zero, as a failed electrode would. One channel is always left.

    Args:
        share: The chance that a channel is set to zero, at least 0 and below 1.
        probability: The chance that a window is changed, from 0 to 1.
    """

    def __init__(self, share: float = 0.1, probability: float = 1.0) -> None:
        super().__init__(probability)
        require(0 <= share < 1, f"share must be at least 0 and below 1, not {share}.")
        self.share = share

    def changed(self, x: Tensor) -> Tensor:
        draws = torch.rand(len(x), x.shape[1], 1, device=x.device)
        return x * (draws >= draws.amax(1, keepdim=True).clamp(max=self.share))


class ElectrodeShift(_Augmentation):
    """Moves the whole electrode array by a random distance.

    Between electrodes the signal is interpolated. Beyond an edge, the edge is repeated.

    Args:
        shift: The largest move either way, in electrode spacings: one number, or [rows, columns].
        ring: Whether the last column neighbours the first. By default it does only where there are no `positions`.
        whole: Whether to move by whole spacings alone. Interpolation weakens raw EMG whose neighbours are unlike.
        probability: The chance that a window is changed, from 0 to 1.
        n_chans: The number of channels. A study fills it in.
        positions: Each electrode's (row, column) on a grid. Without them, the electrodes lie in one row, in their
            order. A study fills them in.
    """

    def __init__(
        self,
        shift: float | Sequence[float] = 1.0,
        ring: bool | None = None,
        whole: bool = False,
        probability: float = 1.0,
        *,
        n_chans: int,
        positions: Sequence[Sequence[float]] | None = None,
    ) -> None:
        super().__init__(probability)
        limits = list(shift) if isinstance(shift, Sequence) else [shift, shift]
        require(len(limits) == 2 and min(limits) >= 0, f"shift must be 0 or more, or [rows, columns], not {shift}.")
        require(not whole or max(limits) >= 1, f"A whole shift is at least 1, not {shift}.")
        require(n_chans > 1, "One channel can't be shifted. Use `streams` to name the array's stream.")
        cells = np.arange(n_chans)[None] if positions is None else grid_cells(positions)
        require(cells.max() + 1 == n_chans, f"There are {cells.max() + 1} positions for {n_chans} channels.")
        self.ring, self.whole, self.grid = positions is None if ring is None else ring, whole, cells.shape
        self.limits = [math.floor(limit) + 0.5 if whole else limit for limit in limits]
        places = np.argwhere(cells >= 0)[cells[cells >= 0].argsort()]  # (electrode, 2)
        self.places = nn.Buffer(torch.from_numpy(places).float(), persistent=False)

    def changed(self, x: Tensor) -> Tensor:
        places = self.places.to(x.device)
        weights = torch.ones((), device=x.device)
        for axis, (size, limit) in enumerate(zip(self.grid, self.limits, strict=True)):
            moves = torch.empty(len(x), 1, 1, device=x.device).uniform_(-limit, limit)
            if self.whole:
                moves = moves.round().clamp(0.5 - limit, limit - 0.5)
            moved = places[:, axis, None] + moves  # (batch, electrode, 1)
            if axis == 1 and self.ring:
                distances = (moved - places[:, axis] + size / 2) % size - size / 2
            else:
                distances = moved.clamp(0, size - 1) - places[:, axis]
            weights = weights * (1 - distances.abs()).relu()  # (batch, electrode, source)
        # An electrode that lands where the grid has none keeps its own signal.
        total = weights.sum(-1, keepdim=True)
        return torch.where(total > 0, (weights / total.clamp(min=1e-30)).to(x.dtype) @ x, x)


class Braindecode(_Augmentation):
    """One of braindecode's transforms.

    The label is kept, so choose one that leaves it true: `ChannelsSymmetry` turns a left hand into a right one. These
    draw their numbers on the host, and some make it wait for the device.

    Args:
        name: The transform's class, such as "SmoothTimeMask". Those that mix windows by their labels are refused.
        probability: The chance that a window is changed, from 0 to 1.
        sfreq: The sampling rate in Hz, for a transform that takes it. A study fills it in.
        channels: The channels' names in order, for a transform that takes them. A study fills them in.
        **arguments: The transform's own arguments.
    """

    def __init__(
        self,
        name: str,
        probability: float = 0.5,
        *,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        **arguments: Any,
    ) -> None:
        super().__init__(probability)
        require(
            name not in _LABELLED,
            f"{name} mixes windows by their labels, and an augmentation here sees no labels. Choose another.",
        )
        known = _transforms()
        if name not in known:
            raise unknown("braindecode", "transform", name, known)
        wanted = inspect.signature(known[name]).parameters.keys() - {"probability", "random_state"}
        for key in arguments.keys() - wanted:
            raise unknown(name, "argument", key, sorted(wanted))
        context = {"sfreq": sfreq, "ordered_ch_names": channels and list(channels)}
        arguments = {key: value for key, value in context.items() if key in wanted} | arguments
        try:
            with warnings.catch_warnings(action="ignore"):
                self.transform = known[name](probability=1.0, random_state=0, **arguments)
        except (AssertionError, LookupError, TypeError, ValueError) as error:
            raise UserError(f"{name} can't be made for these channels and arguments: {cause(error)}") from error

    def changed(self, x: Tensor) -> Tensor:
        self.transform.rng.seed(int(torch.randint(2**31, (), device="cpu")))
        try:
            with warnings.catch_warnings(action="ignore"), import_module("mne").use_log_level("error"):
                return self.transform(x)
        except (AssertionError, LookupError, ValueError) as error:
            raise UserError(
                f"{type(self.transform).__name__} can't take {x.shape[1]} channels × {x.shape[2]} samples: "
                f"{cause(error).rstrip('.')}. Change its arguments, or choose another."
            ) from error


def _transforms() -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        from braindecode.augmentation import Transform, transforms

    # SensorsRotation is the base of the three that find the electrodes' places by name.
    return {
        name: value
        for name, value in sorted(vars(transforms).items())
        if isinstance(value, type) and issubclass(value, Transform)
        if name not in ("Transform", "SensorsRotation", *_LABELLED)
    }
