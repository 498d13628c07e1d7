"""Covariances between channels, and the tangent space in which linear models can use them."""

import hashlib
import math
from collections.abc import Callable
from functools import reduce

import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.features.base import Examples, Feature
from bcidl.features.fourier import Band, band_basis, checked_band
from bcidl.features.numerics import ROUNDING, centred, constant
from bcidl.features.sampling import sample

KEPT_MEANS = 64
_means: dict[tuple[torch.Size, bytes], Tensor] = {}  # by a digest of the matrices


def covariances(x: Tensor, basis: Tensor | None = None) -> Tensor:
    """(batch, channel, time) -> float64 (batch, channel, channel), within a `band_basis` where one is given"""
    if basis is None:
        x = centred(x.double())  # in float32, each runtime's own error in the mean would pass for a weak source
        return x @ x.transpose(-1, -2) / x.shape[-1]
    x = (x - x[..., :1]).double() @ basis
    return x @ x.transpose(-1, -2)


def mean_covariance(examples: Examples) -> Tensor:
    return reduce(torch.add, (covariances(x).sum(0).cpu() for x in examples.batches())) / len(examples.y)


def shrunk(c: Tensor, shrinkage: float) -> Tensor:
    """Moved by that share towards the identity of the same trace."""
    eye = torch.eye(c.shape[-1], dtype=c.dtype, device=c.device)
    return (1 - shrinkage) * c + (c * eye).sum((-2, -1), keepdim=True) * (shrinkage / c.shape[-1]) * eye


def check_shrinkage(shrinkage: float) -> None:
    require(isinstance(shrinkage, int | float) and 0 <= shrinkage <= 1, "shrinkage must be a number from 0 to 1.")


def principal_axes(c: Tensor) -> tuple[Tensor, Tensor]:
    """Eigenvalues, rising, and eigenvectors (channel, rank), without the directions that hold only rounding noise."""
    values, vectors = torch.linalg.eigh(c)
    kept = values > max(1e-10 * float(values[-1]), ROUNDING**2)
    return values[kept], vectors[:, kept] * (c.diagonal() > ROUNDING**2)[:, None]


def _of_eigenvalues(function: Callable[[Tensor], Tensor], c: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(c)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def riemannian_mean(c: Tensor) -> Tensor:
    """The geometric mean of positive definite matrices: (window, n, n) -> (n, n), on the CPU.

    The latest ones are remembered, because `auto` asks for the same person's with and without pooling.
    """
    key = c.shape, hashlib.sha256(c.contiguous().numpy().data).digest()
    if key not in _means:
        if len(_means) == KEPT_MEANS:
            del _means[next(iter(_means))]
        _means[key] = _descended(c)
    return _means[key].clone()


def _descended(c: Tensor) -> Tensor:
    """The Riemannian mean, by gradient descent."""
    mean, rate, last = c.mean(0), 1.0, math.inf
    for _ in range(30):
        root, white = _of_eigenvalues(torch.sqrt, mean), _of_eigenvalues(torch.rsqrt, mean)
        step = _of_eigenvalues(lambda values: values.clamp(min=1e-12).log(), white @ c @ white).mean(0)
        size = float(step.square().mean().sqrt())
        rate, last = rate if size < 0.9 * last else rate / 2, size
        mean = root @ _of_eigenvalues(torch.exp, rate * step) @ root
        if size < 1e-4:
            break
    return mean


class MatrixLogarithm(nn.Module):
    """The logarithm of positive definite matrices without an eigendecomposition, which ONNX lacks.

    With eigenvalues x scaled below 1, (1 - x)^(2^k) falls from 1 to 0 as x passes 2^-k. A sum of these powers counts
    the octaves below 1, so it follows -log x, at one product for each octave. Weights fitted by least squares bring the
    error to 1e-5 for eigenvalues down to a millionth of the matrix's norm. Smaller ones level off.
    """

    OCTAVES, FITTED, HEADROOM = 26, 7, 4

    def __init__(self, n: int) -> None:
        super().__init__()
        x = torch.logspace(-6, 0, 500, dtype=torch.float64)
        powers = (1 - x[:, None] / self.HEADROOM) ** (2.0 ** torch.arange(self.OCTAVES + 1))
        # Every weight is -log 2, but for the first few, which also stand in for the octaves above 1.
        design = torch.cat([torch.ones_like(x)[:, None], powers[:, : self.FITTED]], 1)
        fitted = torch.linalg.pinv(design) @ (x.log() + math.log(2) * powers[:, self.FITTED :].sum(1))
        self.eye = constant(torch.eye(n, dtype=torch.float64))
        self.factors = constant(fitted / -math.log(2))

    def forward(self, c: Tensor) -> Tensor:
        """float64 (batch, n, n) -> (batch, n, n)"""
        scale = (c * c).sum((1, 2), keepdim=True).sqrt()
        power = self.eye - c / (self.HEADROOM * scale)
        total = self.factors[0] * self.eye + self.factors[1] * power
        for octave in range(1, self.OCTAVES + 1):
            power = power @ power
            total += self.factors[octave + 1] * power if octave < self.FITTED else power
        return scale.log() * self.eye - math.log(2) * total


class TangentSpace(Feature):
    """Each window's covariance, in the tangent space at the training windows' Riemannian mean (Barachant et al., 2012).

    It suits EMG as well as EEG.

    (batch, channel, time) -> (batch, channel * (channel + 1) / 2)

    Args:
        shrinkage: The share by which each covariance moves towards a multiple of the identity, from 0 to 1. It steadies
            short windows.
        band: Keeps only this band, as [low, high] in Hz. A high of None is half the rate. By default all
            frequencies.
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_chans: The number of channels. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
    """

    personal = True

    def __init__(
        self, shrinkage: float = 0.01, band: Band | None = None, *, sfreq: float, n_chans: int, n_times: int
    ) -> None:
        super().__init__()
        check_shrinkage(shrinkage)
        self.shrinkage, self.logarithm = shrinkage, MatrixLogarithm(n_chans)
        self.basis = None if band is None else constant(band_basis(checked_band(band, sfreq), n_times, sfreq))
        rows, columns = torch.triu_indices(n_chans, n_chans)
        self.upper = constant(rows * n_chans + columns)
        self.weights = constant(torch.where(rows == columns, 1, math.sqrt(2)))
        self.whitening = nn.Buffer(torch.eye(n_chans, dtype=torch.float64))
        self.floor = nn.Buffer(torch.eye(n_chans, dtype=torch.float64))

    def fit(self, examples: Examples) -> None:
        n = len(self.whitening)
        # Any point near the mean serves, so some hundreds of windows are enough to find it.
        x = sample(examples, max(256, min(2048, 2**20 // n**2)))[0]
        c = shrunk(covariances(x, None if self.basis is None else self.basis.cpu()), self.shrinkage)
        power = c.diagonal(dim1=1, dim2=2).mean(1).median()
        floor = max(1e-9 * float(power), 1e-30 if power > ROUNDING**2 else 1.0) * torch.eye(n, dtype=torch.float64)
        self.floor.copy_(floor)
        self.whitening.copy_(_of_eigenvalues(torch.rsqrt, riemannian_mean(c + floor)))

    def forward(self, x: Tensor) -> Tensor:
        """Map each window's covariance to the tangent space.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            The upper triangle (batch, channel * (channel + 1) / 2). Entries off the diagonal are multiplied by √2.
        """
        white = self.whitening
        if self.shrinkage:
            c = white @ (shrunk(covariances(x, self.basis), self.shrinkage) + self.floor) @ white
        else:  # A direction may be empty, and whitening would magnify what a large covariance's rounding leaves in it.
            c = covariances(white @ x.double(), self.basis) + white @ self.floor @ white
        values = self.logarithm(c).flatten(1).index_select(1, self.upper).float()
        # A flat channel's entries are rounding noise, which standardising would blow up.
        return values * self.weights * (values.abs() > 1e-7)
