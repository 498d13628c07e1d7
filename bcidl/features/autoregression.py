"""Coefficients a of x[t] = a[1] x[t-1] + ... + a[order] x[t-order] + noise, for each channel without its mean."""

import torch
from torch import Tensor

from bcidl.errors import require
from bcidl.features.base import Feature
from bcidl.features.numerics import centred, constant, ratio


def _solve(system: Tensor) -> Tensor:
    """Gauss-Jordan elimination, which exports and needs no pivots on a positive definite matrix.

    [A | b] as (..., n, n + 1) -> (..., n)
    """
    for _ in range(system.shape[-2]):
        # Each turn uses up the first column, and moves the pivot's row from first to last.
        row = system[..., :1, 1:] / system[..., :1, :1]
        system = torch.cat([system[..., 1:, 1:] - system[..., 1:, :1] * row, row], -2)
    return system[..., 0]


def _check_order(order: int, n_times: int) -> None:
    require(
        isinstance(order, int) and 1 <= order <= n_times // 2,
        f"order must be a whole number from 1 to half of the window's {n_times} samples.",
    )


class Autoregression(Feature):
    """Autoregressive coefficients, from the Yule-Walker equations.

    (batch, channel, time) -> (batch, channel, order)

    Args:
        order: The number of coefficients, which is how many samples back they reach. At most half of the window.
        n_times: The window's length, in samples. A study fills it in.
    """

    def __init__(self, order: int = 4, *, n_times: int) -> None:
        super().__init__()
        _check_order(order, n_times)
        lags = torch.arange(1, order + 1)
        self.lags = constant(torch.cat([(lags[:, None] - lags).abs(), lags[:, None]], 1))
        self.ridge = constant(1e-9 * torch.eye(order, order + 1, dtype=torch.float64))

    def forward(self, x: Tensor) -> Tensor:
        """Fit the coefficients to each window.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel, order), from lag 1 on.
        """
        x, n = centred(x.double()), x.shape[-1]
        products = (
            torch.stack([(x[..., lag:] * x[..., : n - lag]).sum(-1) for lag in range(len(self.lags) + 1)], -1) / n
        )
        correlations = ratio(products, products[..., :1]).index_select(2, self.lags.flatten())
        return _solve(correlations.unflatten(2, self.lags.shape) + self.ridge).float()


class AdaptiveAutoregression(Feature):
    """Autoregressive coefficients at the window's end, as recursive least squares with forgetting has them.

    The recursion starts afresh in each window, from zero with a covariance of 1e6 over the window's power. Its result
    is a weighted least-squares fit, which is solved directly.

    (batch, channel, time) -> (batch, channel, order)

    Args:
        order: The number of coefficients, which is how many samples back they reach. At most half of the window.
        forgetting: The weight of a sample relative to the next one, from 0.5 to 1. With 0.99, about 100 samples count.
        n_times: The window's length, in samples. A study fills it in.
    """

    def __init__(self, order: int = 4, forgetting: float = 0.99, *, n_times: int) -> None:
        super().__init__()
        _check_order(order, n_times)
        require(0.5 <= forgetting <= 1, "forgetting must be from 0.5 to 1; 0.99 remembers about 100 samples.")
        self.order, steps = order, n_times - order
        self.weights = constant(forgetting ** (torch.arange(steps, dtype=torch.float64).flip(0) / 2))
        self.ridge = constant(max(1e-6 * forgetting**steps, 1e-10) * torch.eye(order, order + 1, dtype=torch.float64))

    def forward(self, x: Tensor) -> Tensor:
        """Fit the coefficients to each window.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel, order), from lag 1 on.
        """
        x, n = centred(x.double()), x.shape[-1]
        lags = [*range(1, self.order + 1), 0]
        lagged = torch.stack([x[..., self.order - lag : n - lag] for lag in lags], 2).mul_(self.weights)
        system = (lagged @ lagged.transpose(2, 3))[:, :, :-1]  # (batch, channel, order, order + 1)
        return _solve(ratio(system, (x * x).mean(-1)[..., None, None]) + self.ridge).float()
