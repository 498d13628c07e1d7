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
    """Subclass this, and write `forward`, with `start` if the step has a memory.

    The constructor gets `sfreq`, `n_chans` and `channels` if it has parameters of those names.
    """

    causal = True
    settling = 0.0  # seconds until a sample is forgotten

    def describe(self, signal: Signal) -> Signal:
        """The output's channels, rate and kind, given the input's."""
        return signal

    def start(self, first: Tensor) -> Tensor:
        """The state after an endless run of the first sample. (channel, 1) -> (channel, any)"""
        return first[:, :0]

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """The next samples and the state before them -> the output and the state after them."""
        raise NotImplementedError

    def offline(self, x: np.ndarray) -> np.ndarray:
        """A whole gapless stretch at once. Override it only for speed: every export checks that both agree."""
        signal = torch.from_numpy(x)
        with torch.no_grad():
            return self(signal, self.start(signal[:, :1]))[0].numpy()
