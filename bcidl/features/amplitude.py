"""How large a signal is, and how much it moves."""

import torch
from torch import Tensor

from bcidl.batching import summed
from bcidl.errors import require
from bcidl.features.numerics import centred, norm, ratio


def mean(x: Tensor) -> Tensor:
    """The mean, for envelopes, angles and forces.

    Args:
        x: Windows (batch, channel, time).

    Returns:
        (batch, channel), in the signal's unit.
    """
    return x.mean(-1)


def mav(x: Tensor) -> Tensor:
    """Mean absolute value (Hudgins et al., 1993).

    Args:
        x: Windows (batch, channel, time).

    Returns:
        (batch, channel), in the signal's unit.
    """
    return integrated_emg(x) / x.shape[-1]


def rms(x: Tensor) -> Tensor:
    """Root mean square.

    Args:
        x: Windows (batch, channel, time).

    Returns:
        (batch, channel), in the signal's unit.
    """
    return norm(x) / x.shape[-1] ** 0.5


def variance(x: Tensor) -> Tensor:
    """Variance about the window's mean, over n - 1.

    Args:
        x: Windows (batch, channel, time).

    Returns:
        (batch, channel), in the signal's unit squared.
    """
    return norm(centred(x)).square() / max(x.shape[-1] - 1, 1)


def waveform_length(x: Tensor) -> Tensor:
    """Summed absolute change between neighbouring samples (Hudgins et al., 1993).

    Args:
        x: Windows (batch, channel, time).

    Returns:
        (batch, channel), in the signal's unit.
    """
    return summed(lambda x: x.diff().abs_(), x)


def standard_deviation(x: Tensor) -> Tensor:
    """Standard deviation about the window's mean, over n - 1.

    Args:
        x: Windows (batch, channel, time).

    Returns:
        (batch, channel), in the signal's unit.
    """
    return variance(x).sqrt()


def maximum(x: Tensor) -> Tensor:
    """The largest sample.

    Args:
        x: Windows (batch, channel, time).

    Returns:
        (batch, channel), in the signal's unit.
    """
    return x.amax(-1)


def latest(x: Tensor) -> Tensor:
    """The window's last sample, for a model that keeps its own memory.

    Args:
        x: Windows (batch, channel, time).

    Returns:
        (batch, channel), in the signal's unit.
    """
    return x[..., -1]


def integrated_emg(x: Tensor) -> Tensor:
    """Summed absolute value (IEMG).

    Args:
        x: Windows (batch, channel, time).

    Returns:
        (batch, channel), in the signal's unit.
    """
    return summed(torch.abs, x)


def square_integral(x: Tensor) -> Tensor:
    """Summed squares: the simple square integral (SSI).

    Args:
        x: Windows (batch, channel, time).

    Returns:
        (batch, channel), in the signal's unit squared.
    """
    return norm(x).square()


def enhanced_mav(x: Tensor) -> Tensor:
    """Mean of |x|^0.75 in the middle 60 % of the window and of |x|^0.5 outside it (EMAV; Too et al., 2019).

    Args:
        x: Windows (batch, channel, time).

    Returns:
        (batch, channel). The two powers differ, so a change of the signal's unit does more than scale the result.
    """
    n, root = x.shape[-1], x.abs().sqrt()
    start, stop = (n + 4) // 5 - 1, 4 * n // 5  # samples 0.2 n to 0.8 n, counted from 1
    middle = root[..., start:stop]
    return (root.sum(-1) + (middle * middle.sqrt() - middle).sum(-1)) / n


def mean_change(x: Tensor) -> Tensor:
    """Summed change between neighbouring samples, over n (MC): the window's trend.

    Args:
        x: Windows (batch, channel, time).

    Returns:
        (batch, channel), in the signal's unit.
    """
    return (x[..., -1] - x[..., 0]) / x.shape[-1]


def mean_absolute_change(x: Tensor) -> Tensor:
    """Waveform length over n, known as MAC, DAMV and AAC.

    Args:
        x: Windows (batch, channel, time).

    Returns:
        (batch, channel), in the signal's unit.
    """
    return waveform_length(x) / x.shape[-1]


def teager_kaiser(x: Tensor) -> Tensor:
    """Mean Teager-Kaiser energy, x[t]² - x[t-1] x[t+1], which grows with amplitude and with frequency.

    Args:
        x: Windows (batch, channel, time), of 3 samples or more.

    Returns:
        (batch, channel), in the signal's unit squared.
    """
    require(x.shape[-1] >= 3, "it needs 3 samples or more. Use a longer window or frame.")
    return (x[..., 1:-1].square() - x[..., :-2] * x[..., 2:]).mean(-1)


def hjorth(x: Tensor) -> Tensor:
    """Activity, mobility (per sample) and complexity (Hjorth, 1970).

    Args:
        x: Windows (batch, channel, time), of 4 samples or more.

    Returns:
        (batch, channel, 3), in that order. Activity is in the signal's unit squared.
    """
    require(x.shape[-1] >= 4, "it needs 4 samples or more. Use a longer window or frame.")
    slope = x.diff()
    # Not by `norm`, whose running sum drifts over a flat window's equal terms: these ratios vary too little to hide it.
    activity, first, second = (centred(each).square().mean(-1) for each in (x, slope, slope.diff()))
    mobility = ratio(first, activity)
    complexity = ratio(second, first) * ratio(activity, first)
    return torch.stack([activity, mobility.sqrt(), complexity.sqrt()], -1)
