"""Causal rational resampling."""

from dataclasses import replace

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from bcidl.errors import require
from bcidl.layout import Signal, small_fraction
from bcidl.preprocess.step import Step


class Resample(Step):
    """Polyphase resampling to `rate`, or to within 0.1 % of it where that makes a much simpler ratio.

    It delays the signal by `width` samples of the lower rate; a greater width gives a sharper anti-aliasing filter.
    """

    def __init__(self, rate: float, width: int = 4, *, sfreq: float) -> None:
        super().__init__()
        require(rate > 0 and width >= 1, "rate must be above 0 Hz, and width at least 1.")
        self.up, self.down = small_fraction(rate / sfreq, exact_up_to=128).as_integer_ratio()
        longer = max(self.up, self.down)
        taps = signal.firwin(2 * width * longer + 1, 1 / longer, window=("kaiser", 5.0)) if longer > 1 else np.ones(1)
        # (lag, phase). Each phase sums to one, so that a constant stays constant.
        self.phases = np.pad(taps, (0, -len(taps) % self.up)).reshape(-1, self.up)
        self.phases /= self.phases.sum(0)
        self.settling = (len(self.phases) - 1) / sfreq

    def describe(self, signal: Signal) -> Signal:
        return replace(signal, rate=signal.rate * self.up / self.down)

    def offline(self, x: np.ndarray) -> np.ndarray:
        y = signal.upfirdn(self.phases.ravel(), x - x[:, :1], self.up, self.down)
        return y[:, : x.shape[1] * self.up // self.down] + x[:, :1]

    def start(self, first: Tensor) -> Tensor:
        return torch.cat([first, first.new_zeros(len(first), len(self.phases) - 1)], 1)

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        first, samples, lags = state[:, :1], x.shape[1], len(self.phases)
        history = torch.cat([state[:, 1:], x - first], 1)
        newest, phase = np.divmod(np.arange(samples * self.up // self.down) * self.down, self.up)
        sources = torch.from_numpy((newest[:, None] + lags - 1 - np.arange(lags)).ravel())
        taken = history.index_select(1, sources).view(len(x), -1, lags)  # (channel, output, lag)
        y = (taken * torch.from_numpy(self.phases.T[phase])).sum(-1)
        return y + first, torch.cat([first, history[:, samples:]], 1)
