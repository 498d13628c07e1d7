"""Common spatial patterns: mixtures of channels whose variance tells classes apart."""

import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.features.base import Examples, Feature
from bcidl.features.numerics import centred


class CSP(Feature):
    """Log-variance of common spatial patterns, one class against the rest beyond two (Ramoser et al., 2000).

    (batch, channel, time) -> (batch, component), or (batch, class * component) beyond two classes
    """

    def __init__(
        self,
        components: int | None = None,
        shrinkage: float = 0.0,
        *,
        n_chans: int,
        n_outputs: int,
        task: str = "classification",
    ) -> None:
        super().__init__()
        require(task == "classification", "CSP needs classes. For regression, use tangent_space or band_power.")
        self.components, self.shrinkage, self.classes = components or min(6, n_chans), shrinkage, n_outputs
        require(1 <= self.components <= n_chans, f"components must be between 1 and the {n_chans} channels.")
        rows = self.components * (n_outputs if n_outputs > 2 else 1)
        self.filters = nn.Buffer(torch.zeros(rows, n_chans, dtype=torch.float64))
        self.patterns = nn.Buffer(torch.zeros(rows, n_chans, dtype=torch.float64))

    def fit(self, examples: Examples) -> None:
        n = self.filters.shape[1]
        sums = torch.zeros(self.classes, n, n, dtype=torch.float64)
        for x, y in examples.labelled():
            x = centred(x.double())
            sums.index_add_(0, y.cpu(), (x @ x.mT / x.shape[-1]).cpu())
        counts = torch.bincount(examples.y.cpu(), minlength=self.classes)
        total = sums.sum(0) / counts.sum()
        values, vectors = torch.linalg.eigh(total)
        basis = vectors[:, values > 1e-10 * values[-1] + 1e-16]
        rank, eye = basis.shape[1], torch.eye(basis.shape[1])
        filters = torch.zeros_like(self.filters, device="cpu").view(-1, self.components, n)
        for label in range(len(filters)):
            if rank and 0 < counts[label] < counts.sum():
                pair = sums[label] / counts[label], (sums.sum(0) - sums[label]) / (counts.sum() - counts[label])
                a, b = (basis.T @ c @ basis for c in pair)
                a, b = ((1 - self.shrinkage) * c + self.shrinkage * c.trace() / rank * eye for c in (a, b))
                values, vectors = torch.linalg.eigh(a + b)
                white = vectors / values.sqrt()
                found = basis @ white @ torch.linalg.eigh(white.T @ a @ white)[1]
                order = [i // 2 if i % 2 else rank - 1 - i // 2 for i in range(min(rank, self.components))]
                filters[label, : len(order)] = found.T[order]
        self.filters = filters.flatten(0, 1).to(x.device)
        self.patterns = self.filters @ total.to(x.device)

    def forward(self, x: Tensor) -> Tensor:
        sources = self.filters @ centred(x.to(self.filters.dtype))
        return (sources * sources).mean(-1).float().clamp(min=1e-10).log()
