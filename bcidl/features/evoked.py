"""Responses that are locked to an event, such as the P300. Unlike a power, these keep the wave's sign and timing."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.features.base import Examples, Feature
from bcidl.features.covariance import TangentSpace, covariances, principal_axes
from bcidl.features.fourier import checked_span
from bcidl.features.numerics import constant


class Baseline(Feature):
    """Takes off each channel's level at the window's start.

    (batch, channel, time) -> the same

    Args:
        span: [start, end] of the baseline, in seconds from the window's start. By default the first 0.1 s. Those
            lie before the event if `window.trial` begins at -0.1.
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
    """

    role = "transform"

    def __init__(self, span: Sequence[float] | None = None, *, sfreq: float, n_times: int) -> None:
        super().__init__()
        first = slice(0, max(1, min(round(0.1 * sfreq), n_times // 4)))
        self.span = first if span is None else checked_span(span, sfreq, n_times)

    def forward(self, x: Tensor) -> Tensor:
        """Subtract the mean over the baseline.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel, time), in the signal's unit.
        """
        x = x - x[..., :1]  # a large offset would cost the mean its last digits
        return x - x[..., self.span].mean(-1, keepdim=True)


class Waveform(Feature):
    """The signal itself, decimated: its mean over each of a row of equal spans.

    (batch, channel, time) -> (batch, channel, point)

    Args:
        rate: The rate of the points, in Hz.
        most: The largest number of points in a window. Slow potentials in a long window need few.
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
    """

    def __init__(self, rate: float = 32.0, most: int = 32, *, sfreq: float, n_times: int) -> None:
        super().__init__()
        require(rate > 0 and most >= 1, "rate must be above 0 Hz, and most at least 1.")
        count = max(1, min(round(rate * n_times / sfreq), most, n_times))
        belongs = (torch.arange(n_times) * count // n_times)[:, None] == torch.arange(count)
        self.means = constant(belongs / belongs.sum(0))

    def forward(self, x: Tensor) -> Tensor:
        """Average the samples within each span.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel, point), in the signal's unit.
        """
        return x @ self.means


class Xdawn(Feature):
    """Covariances of a window with each class's mean response, in the tangent space (Congedo et al., 2013).

    Both first pass xDAWN's spatial filters, which favour a class's response over the background (Rivet et al., 2009).
    (batch, channel, time) -> (batch, n * (n + 1) / 2), where n is 2 * filters * classes

    Args:
        filters: The number of spatial filters for each class. By default 2, or 1 with more than three classes or with
            fewer than two channels for each class.
        shrinkage: The share by which each covariance moves towards a multiple of the identity, from 0 to 1. It steadies
            short windows.
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_chans: The number of channels. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
        task: Must be classification.
        n_outputs: The number of classes.
    """

    def __init__(
        self,
        filters: int | None = None,
        shrinkage: float = 0.001,
        *,
        sfreq: float,
        n_chans: int,
        n_times: int,
        task: str,
        n_outputs: int,
    ) -> None:
        super().__init__()
        require(task == "classification", "it learns each class's mean response, so it needs classes. Use waveform.")
        self.count = filters if filters is not None else 2 if n_outputs <= 3 and n_chans >= 2 * n_outputs else 1
        require(1 <= self.count <= n_chans, f"filters must be from 1 to the {n_chans} channels.")
        size = self.count * n_outputs
        self.filters: Tensor = nn.Buffer(torch.zeros(size, n_chans))
        self.responses: Tensor = nn.Buffer(torch.zeros(size, n_times))
        self.tangent = TangentSpace(shrinkage, sfreq=sfreq, n_chans=2 * size, n_times=n_times)

    def fit(self, examples: Examples) -> None:
        (size, n_chans), n_times = self.filters.shape, self.responses.shape[1]
        sums = torch.zeros(size // self.count, n_chans, n_times, dtype=torch.float64)
        products = torch.zeros(n_chans, n_chans, dtype=torch.float64)
        for x, y in examples.labelled():
            x = x.double().cpu()
            sums.index_add_(0, y, x)
            products += (x @ x.mT).sum(0)
        mean = sums.sum((0, 2)) / (len(examples.y) * n_times)
        powers, axes = principal_axes(products / (len(examples.y) * n_times) - mean.outer(mean))
        white = axes * powers.rsqrt()
        for number, trials in enumerate(examples.y.bincount().tolist()):
            if trials and len(powers):
                response = sums[number] / trials
                best = white @ torch.linalg.eigh(white.T @ covariances(response) @ white)[1].flip(1)[:, : self.count]
                filters = (best / best.norm(dim=0)).T
                rows = slice(number * self.count, number * self.count + len(filters))
                self.filters[rows], self.responses[rows] = filters.float(), (filters @ response).float()
        self.tangent.fit(examples.through(self._with_responses))

    def _with_responses(self, x: Tensor) -> Tensor:
        filtered = self.filters.double() @ x.double()
        return torch.cat([self.responses.double().expand_as(filtered), filtered], 1)

    def forward(self, x: Tensor) -> Tensor:
        """Filter each window, and map its covariance with the mean responses to the tangent space.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, n * (n + 1) / 2), where n is 2 * filters * classes.
        """
        return self.tangent(self._with_responses(x))
