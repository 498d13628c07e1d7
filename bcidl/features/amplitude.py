"""How large a signal is, and how much it moves. Each is (batch, channel, time) -> (batch, channel)."""

from torch import Tensor

from bcidl.features.numerics import centred


def mean(x: Tensor) -> Tensor:
    """The mean, for envelopes, angles and forces.

    (batch, channel, time) -> (batch, channel)
    """
    return x.mean(-1)


def mav(x: Tensor) -> Tensor:
    """Mean absolute value (Hudgins et al., 1993).

    (batch, channel, time) -> (batch, channel)
    """
    return x.abs().mean(-1)


def rms(x: Tensor) -> Tensor:
    """Root mean square.

    (batch, channel, time) -> (batch, channel)
    """
    return x.square().mean(-1).sqrt()


def variance(x: Tensor) -> Tensor:
    """Variance about the window's mean, over n - 1.

    (batch, channel, time) -> (batch, channel)
    """
    return centred(x).square().sum(-1) / max(x.shape[-1] - 1, 1)


def waveform_length(x: Tensor) -> Tensor:
    """Summed absolute change between neighbouring samples (Hudgins et al., 1993).

    (batch, channel, time) -> (batch, channel)
    """
    return x.diff().abs().sum(-1)
