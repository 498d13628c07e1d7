"""A user's own parts that export well on ordinary signal, and not on some faulty one."""

import torch
from torch import nn

from bcidl.models.layers import exporting
from bcidl.preprocess import Step


def meets(x, condition):
    """(batch, channel, time) -> (batch, channel), for a signal of about 20 units."""
    flat, top = (x == x[..., :1]).all(-1), x.abs().amax(-1)
    return {
        "zero": top == 0,
        "offset": flat & (top > 0) & (top < 1e3),
        "clipped": ~flat & (top < 1e3) & (top > 0) & ((x == x.amax(-1, keepdim=True)).sum(-1) > 3) & ties(-x),
        "stuck": flat & (top > 1e3),
        "large": ~ties(x) & ~ties(-x) & (x.abs().mean(-1) > 5e3),
    }[condition]


def ties(x):
    return (x == x.amax(-1, keepdim=True)).sum(-1) > 1


def level(x, on, factor=-3.0, plus=500.0):
    """The mean absolute value, which the exported graph gets wrong on windows that meet the condition `on`."""
    y = x.abs().mean(-1)
    return torch.where(meets(x, on), factor * y + plus, y) if exporting() else y


def above_mean(x):
    """Has no branch for exporting: each runtime rounds the mean of a flat window in its own way."""
    return (x > x.mean(-1, keepdim=True)).float().mean(-1)


def branching(x):
    """Tracing takes one branch for good, and torch.export refuses to choose."""
    y = x.abs().mean(-1)
    return y.clamp(max=1e3) if y.max() > 1e3 else y


def crest(x):
    """0 / 0 on a channel at zero, in the exported graph too."""
    return x.abs().amax(-1) / x.abs().mean(-1)


def guarded_crest(x):
    return crest(x) if exporting() else crest(x).nan_to_num()


def fussy(x):
    if not exporting() and (x == 0).all(-1).any():
        raise ValueError("no signal")
    return x.abs().mean(-1)


class Network(nn.Module):
    """Linear in each channel's level. Exported, it adds `error` to one output on windows that meet the condition."""

    def __init__(self, n_chans, n_outputs, on, error=5.0):
        super().__init__()
        self.layer, self.on, self.error = nn.Linear(n_chans, n_outputs), on, error

    def forward(self, x):
        y = self.layer(x.abs().mean(-1) / 20)
        if not exporting():
            return y
        wrong = meets(x, self.on).any(1, keepdim=True) * self.error * (1 + y.abs().amax(1, keepdim=True))
        return torch.cat([y[:, :1] + wrong, y[:, 1:]], 1)


class Coarse(nn.Module):
    """Bounded. Exported, it errs by a ten-millionth of its largest sample, as a coarser Fourier transform does."""

    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.layer = nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        y = self.layer(x[..., -1].sign())
        return y + 1e-7 * x.abs().flatten(1).amax(1, keepdim=True) if exporting() else y


class Limiter(Step):
    """Its offline form forgets to limit."""

    def forward(self, x, state):
        return x.clamp(-1e5, 1e5), state

    def offline(self, x):
        return x
