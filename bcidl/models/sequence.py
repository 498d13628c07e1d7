"""A causal network over the windows' features, with an output at every step.

(batch, step, feature) -> (batch, step, output)
"""

from collections.abc import Mapping
from typing import Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.models.layers import require_positive


class Sequence(nn.Module):
    """Decides from a window's features and from those of the `n_past` windows before it, and no others.

    It is trained on stretches of windows with a target at each, so that overlapping windows share their work, as in
    emg2pose (Salter et al., 2024). Live, it keeps a state, and a step costs the same however long the context is.

    Args:
        n_chans: The number of features of one window. A study fills it in.
        n_outputs: The number of classes or targets. A study fills it in.
        n_past: How many earlier windows it sees: `window.context` over `window.step`. A study fills it in.
        body: `convolutional` for dilated convolutions, or `recurrent` for a GRU.
        width: The number of units in each hidden layer.
        drop_prob: The dropout probability within the body.
        gain_jitter: In training, each stretch's channels get other gains, whose logarithms spread by this much.
    """

    takes = "steps"

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        n_past: int = 0,
        body: Literal["convolutional", "recurrent"] = "convolutional",
        width: int = 64,
        drop_prob: float = 0.1,
        gain_jitter: float = 0.15,
    ) -> None:
        super().__init__()
        require_positive(width=width)
        require(body in ("convolutional", "recurrent"), f"body must be convolutional or recurrent, not {body}.")
        require(gain_jitter >= 0, "gain_jitter must be at least 0.")
        self.gain_jitter, self.enter = gain_jitter, nn.Conv1d(n_chans, width, 1)
        self.body = (_Convolutions if body == "convolutional" else _Recurrence)(width, n_past, drop_prob)
        self.final_layer = nn.Linear(width, n_outputs)
        self.n_state: int = self.body.n_state
        self.period: int = self.body.period  # outputs don't depend on where a stretch began, if at a multiple of this

    def forward(self, x: Tensor | Mapping[str, Tensor]) -> Tensor:
        """Run the network over stretches of successive windows. Each stretch begins with no memory.

        Args:
            x: The windows' features (batch, step, feature). Or a mapping with those in "steps", and in "scored" the
                places in (batch * step) to give outputs for.

        Returns:
            Logits or standardised values (batch, step, output), or for a mapping (scored, output).
        """
        if isinstance(x, Tensor):
            return self.final_layer(F.gelu(self.body(_pointwise(self.enter, x))))
        hidden = self.body(_pointwise(self.enter, x["steps"])).flatten(0, 1)
        return self.final_layer(F.gelu(hidden.index_select(0, x["scored"])))

    def step(self, features: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Advance the network by one window.

        Args:
            features: The window's features (1, feature).
            state: The state before it, float64 (state,). Zeros are a stretch's beginning.

        Returns:
            The output (1, output), and the next state, float64 (state,).
        """
        hidden, state = self.body.step(_pointwise(self.enter, features), state.float())
        return self.final_layer(F.gelu(hidden)), state.double()


def _pointwise(layer: nn.Conv1d, x: Tensor) -> Tensor:
    """A convolution of width 1 over the last axis, which a matrix product does sooner."""
    return F.linear(x, layer.weight[..., 0], layer.bias)


class _Convolutions(nn.Module):
    """Residual blocks that each see three steps, ever further apart, until together they reach `n_past` back."""

    period = 1

    def __init__(self, width: int, n_past: int, drop_prob: float) -> None:
        super().__init__()
        self.dilations: list[int] = []
        while (left := n_past // 2 - sum(self.dilations)) > 0 or len(self.dilations) < 2:
            self.dilations.append(min(2 ** len(self.dilations), left))
        self.taps = nn.ModuleList(nn.Conv1d(3 * width, width, 1) for _ in self.dilations)
        self.mixes = nn.ModuleList(nn.Conv1d(width, width, 1) for _ in self.dilations)
        self.drop, self.n_state = nn.Dropout(drop_prob), max(1, 2 * sum(self.dilations) * width)

    def _block(self, number: int, oldest: Tensor, older: Tensor, x: Tensor) -> Tensor:
        taps, mix = self.taps[number], self.mixes[number]
        assert isinstance(taps, nn.Conv1d) and isinstance(mix, nn.Conv1d)
        hidden = self.drop(F.gelu(_pointwise(taps, torch.cat([oldest, older, x], -1))))
        if x.ndim == 2:  # one step. On one thread, OpenVINO 2026.5 crashes on a chain of sums after products.
            return torch.addmm(x + mix.bias, hidden, mix.weight[..., 0].T)  # type: ignore[operator]
        return x + _pointwise(mix, hidden)

    def forward(self, x: Tensor) -> Tensor:
        for number, dilation in enumerate(self.dilations):
            padded, steps = F.pad(x, (0, 0, 2 * dilation, 0)), x.shape[1]
            x = self._block(number, padded[:, :steps], padded[:, dilation : dilation + steps], x)
        return x

    def step(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """The state holds each block's last inputs, oldest first."""
        width, first, kept = x.shape[1], 0, []
        for number, dilation in enumerate(self.dilations):
            if not dilation:
                x = self._block(number, x, x, x)
                continue
            middle, stop = first + dilation * width, first + 2 * dilation * width
            kept += [state[first + width : stop], x[0]]
            x, first = (
                self._block(number, state[None, first : first + width], state[None, middle : middle + width], x),
                stop,
            )
        return x, torch.cat(kept) if kept else state


class _Recurrence(nn.Module):
    """One GRU in two copies, which forget in turn. The one that has run longer is heard, so the memory is bounded."""

    def __init__(self, width: int, n_past: int, drop_prob: float) -> None:
        super().__init__()
        self.half_life = max(1, (n_past + 1) // 2)
        self.period = min(2 * self.half_life, n_past + 1)
        self.gru, self.drop, self.n_state = nn.GRU(width, width, batch_first=True), nn.Dropout(drop_prob), 2 * width + 1

    def _forgetting(self, x: Tensor) -> Tensor:
        """With no memory at every multiple of the period."""
        steps = x.shape[1]
        lives = F.pad(x, (0, 0, 0, -steps % self.period)).reshape(-1, self.period, x.shape[2])
        return self.gru(lives)[0].reshape(len(x), -1, x.shape[2])[:, :steps]

    def forward(self, x: Tensor) -> Tensor:
        entered = self.drop(F.gelu(x))
        heard, half = self._forgetting(entered), self.half_life
        if self.period > 1 and x.shape[1] > self.period:
            second = F.pad(self._forgetting(entered[:, half:]), (0, 0, half, 0))
            step = torch.arange(x.shape[1], device=x.device)
            heard = torch.where(((step % self.period < half) & (step >= self.period))[:, None], second, heard)
        return x + heard

    def step(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """The state holds the count of steps, which stops growing after two periods, and both copies' memories."""
        count, memories, gru = state[:1], state[1:].view(2, -1), self.gru
        phase = torch.where(count >= self.period, count - self.period, count)
        memories = torch.where(torch.stack([phase == 0, phase == self.half_life]), 0, memories)
        given = F.linear(F.gelu(x), gru.weight_ih_l0, gru.bias_ih_l0).chunk(3, 1)  # type: ignore[arg-type]
        known = F.linear(memories, gru.weight_hh_l0, gru.bias_hh_l0).chunk(3, 1)  # type: ignore[arg-type]
        reset, update = (given[0] + known[0]).sigmoid(), (given[1] + known[1]).sigmoid()
        memories = (1 - update) * (given[2] + reset * known[2]).tanh() + update * memories
        is_second = (phase < self.half_life) & (count >= self.period) & (self.period > 1)
        count = torch.where(count + 1 >= 2 * self.period, count + 1 - self.period, count + 1)
        return x + torch.where(is_second, memories[1:], memories[:1]), torch.cat([count, memories.flatten()])
