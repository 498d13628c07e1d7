"""Causal rational resampling."""

from dataclasses import replace

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from bcidl.errors import require
from bcidl.layout import Signal, small_fraction
from bcidl.preprocess.step import Step, changes


class Resample(Step):
    """Causal polyphase resampling.

    Each output is the sample under the filter's middle plus the weighted distances from it, so that a flat stretch
    stays exactly flat at any level. The state is the latest samples.

    Args:
        rate: The new rate, in Hz. A rate within 0.1 % of it is used where that makes a much simpler ratio.
        width: The delay, in samples of the lower rate. A greater width gives a sharper anti-aliasing filter.
        sfreq: The input's sampling rate, in Hz. A study fills it in.
    """

    def __init__(self, rate: float, width: int = 4, *, sfreq: float) -> None:
        super().__init__()
        require(rate > 0 and width >= 1, "rate must be above 0 Hz, and width at least 1.")
        self.up, self.down = small_fraction(rate / sfreq, exact_up_to=128).as_integer_ratio()
        longer = max(self.up, self.down)
        taps = signal.firwin(2 * width * longer + 1, 1 / longer, window=("kaiser", 5.0)) if longer > 1 else np.ones(1)
        taps[np.abs(taps) < 1e-15] = 0  # the sinc's zeros, which would let rounding noise into a flat stretch
        # (lag, phase). Each phase sums to one, so that a constant stays constant.
        self.phases = np.pad(taps, (0, -len(taps) % self.up)).reshape(-1, self.up)
        self.phases /= self.phases.sum(0)
        self.middle = (len(self.phases) - 1) // 2  # a lag
        self.settling = (len(self.phases) - 1) / sfreq

    def describe(self, signal: Signal) -> Signal:
        return replace(signal, rate=signal.rate * self.up / self.down)

    def offline(self, x: np.ndarray) -> np.ndarray:
        # The change at each lag counts with the sum of the taps that lie beyond it, as seen from the middle.
        newer, older = self.phases[: self.middle], self.phases[self.middle + 1 :]
        weights = np.vstack([newer.cumsum(0), -older[::-1].cumsum(0)[::-1], np.zeros(self.up)])
        newest = np.arange(x.shape[1] * self.up // self.down) * self.down // self.up
        y = signal.upfirdn(weights.ravel(), changes(x), self.up, self.down)
        return y[:, : len(newest)] + x.take((newest - self.middle).clip(0), 1)

    def start(self, first: Tensor) -> Tensor:
        return first.repeat(1, len(self.phases) - 1) if len(self.phases) > 1 else first[:, :0]

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        samples, lags = x.shape[1], len(self.phases)
        history = torch.cat([state, x], 1)
        newest, phase = np.divmod(np.arange(samples * self.up // self.down) * self.down, self.up)
        sources = torch.from_numpy((newest[:, None] + lags - 1 - np.arange(lags)).ravel())
        taken = history.index_select(1, sources).view(len(x), -1, lags)  # (channel, output, lag)
        middle = taken[..., self.middle : self.middle + 1]
        y = ((taken - middle) * torch.from_numpy(self.phases.T[phase])).sum(-1) + middle.flatten(1)
        return y, history[:, samples:]
