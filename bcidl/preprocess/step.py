"""The interface of a preprocessing step. Signals are float64 (channel, time)."""

import numpy as np
import torch
from torch import Tensor, nn

from bcidl.layout import Signal


def changes(x: np.ndarray) -> np.ndarray:
    """Each sample less the one before it, and zero for the first. (channel, time) -> the same"""
    change = np.zeros(x.shape)
    np.subtract(x[:, 1:], x[:, :-1], out=change[:, 1:])
    return change


class Step(nn.Module):
    """The base class of a preprocessing step. Subclass it and write `forward`, with `start` if the step has a memory.

    The constructor gets `sfreq`, `n_chans` and `channels` if it has parameters of those names.
    """

    causal = True
    settling = 0.0  # seconds until a sample is forgotten

    def describe(self, signal: Signal) -> Signal:
        """Say what the step makes of a stream's description.

        Args:
            signal: The input's channels, rate in Hz, unit and kind.

        Returns:
            The same for the output.
        """
        return signal

    def start(self, first: Tensor) -> Tensor:
        """Make the state that an endless run of the first sample would leave.

        Args:
            first: The first sample, float64 (channel, 1).

        Returns:
            The state (channel, any).
        """
        return first[:, :0]

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Process the next samples of a stream.

        Args:
            x: The samples, float64 (channel, time).
            state: The state before them (channel, any), from `start` or from the last call.

        Returns:
            The output (channel, time), and the state after these samples.
        """
        raise NotImplementedError

    def offline(self, x: np.ndarray) -> np.ndarray:
        """Process a whole gapless stretch at once.

        Override it only for speed: every export checks that it agrees with `forward`.

        Args:
            x: The samples, float64 (channel, time).

        Returns:
            The output (channel, time).
        """
        signal = torch.from_numpy(x)
        with torch.no_grad():
            return self(signal, self.start(signal[:, :1]))[0].numpy()
