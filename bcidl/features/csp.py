"""Common spatial patterns: mixtures of channels whose variance tells classes apart."""

from functools import reduce
from itertools import product

import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.features.base import Examples, Feature
from bcidl.features.covariance import check_shrinkage, covariances, principal_axes, shrunk
from bcidl.features.fourier import Band, band_basis, checked_band, checked_bands, checked_span
from bcidl.features.numerics import ROUNDING, centred, constant, norm
from bcidl.features.sampling import sample

# Sources have a variance near 1 in training, whatever the signal's unit.
_FLOOR = 1e-10


def spatial_filters(sums: Tensor, counts: Tensor, components: int, shrinkage: float) -> Tensor:
    """Filters from the two ends of the spectrum in turn, for each class against the rest. Beyond the rank, zeros.

    summed covariances (class, channel, channel), windows (class,) -> (problem, component, channel)
    """
    basis = principal_axes(sums.sum(0) / counts.sum())[1]
    rank = basis.shape[1]
    filters = sums.new_zeros(len(sums) if len(sums) > 2 else 1, components, len(basis))
    order = [i // 2 if i % 2 else rank - 1 - i // 2 for i in range(min(rank, components))]
    for label in range(len(filters)):
        if rank and 0 < counts[label] < counts.sum():
            pair = sums[label] / counts[label], (sums.sum(0) - sums[label]) / (counts.sum() - counts[label])
            own, rest = (shrunk(basis.T @ c @ basis, shrinkage) for c in pair)
            values, vectors = torch.linalg.eigh(own + rest)
            white = vectors / values.sqrt()
            filters[label, : len(order)] = (basis @ white @ torch.linalg.eigh(white.T @ own @ white)[1]).T[order]
    return filters


class CSP(Feature):
    """Log-variance of common spatial patterns, one class against the rest beyond two (Ramoser et al., 2000).

    (batch, channel, time) -> (batch, component), or (batch, class * component) beyond two classes

    Args:
        components: The number of spatial filters, for each class if there are more than two. By default 6, or the
            number of channels if that is less.
        shrinkage: Regularises the covariances, by moving them this share of the way to a multiple of the identity. From
            0 to 1.
        relative: Whether to divide each variance by the sum over its class's components, before the logarithm.
        equalize: Whether to divide each training window's covariance by its trace, so that all windows count alike.
        band: Keeps only this band, as [low, high] in Hz. A high of None is half the rate. By default all
            frequencies.
        n_chans: The number of channels. A study fills it in.
        n_outputs: The number of classes. A study fills it in.
        task: The study's task, which must be "classification". A study fills it in.
        sfreq: The sampling rate, in Hz. Only `band` needs it. A study fills it in.
        n_times: The window's length, in samples. Only `band` needs it. A study fills it in.
    """

    def __init__(
        self,
        components: int | None = None,
        shrinkage: float = 0.0,
        relative: bool = False,
        equalize: bool = False,
        band: Band | None = None,
        *,
        n_chans: int,
        n_outputs: int,
        task: str = "classification",
        sfreq: float = 1.0,
        n_times: int = 0,
    ) -> None:
        super().__init__()
        require(task == "classification", "CSP needs classes. For regression, use tangent_space or band_power.")
        check_shrinkage(shrinkage)
        self.components = min(6, n_chans) if components is None else components
        require(1 <= self.components <= n_chans, f"components must be between 1 and the {n_chans} channels.")
        self.shrinkage, self.relative, self.equalize, self.classes = shrinkage, relative, equalize, n_outputs
        self.basis = None if band is None else constant(band_basis(checked_band(band, sfreq), n_times, sfreq))
        rows = self.components * (n_outputs if n_outputs > 2 else 1)
        self.filters = nn.Buffer(torch.zeros(rows, n_chans, dtype=torch.float64))
        self.patterns = nn.Buffer(torch.zeros(rows, n_chans, dtype=torch.float64))

    def fit(self, examples: Examples) -> None:
        self.learn(reduce(torch.add, (self.class_sums(x, y) for x, y in examples.labelled())), examples.y)

    def class_sums(self, x: Tensor, y: Tensor) -> Tensor:
        """Sum one batch's covariances by class.

        Args:
            x: Windows (batch, channel, time).
            y: Each window's class number (batch,).

        Returns:
            (2, class, channel, channel). The first holds the plain sums, and the second the sums after any `equalize`.
        """
        c = covariances(x, None if self.basis is None else self.basis.to(x.device)).cpu()
        sums = c.new_zeros(self.classes, *c.shape[1:]).index_add_(0, y.cpu(), c)
        if not self.equalize:
            return torch.stack([sums, sums])
        return torch.stack([sums, torch.zeros_like(sums).index_add_(0, y.cpu(), _equalized(c))])

    def learn(self, sums: Tensor, y: Tensor) -> None:
        """Set the filters and the patterns from summed covariances.

        Args:
            sums: The total of `class_sums` over all training batches, (2, class, channel, channel).
            y: The class number of every training window (window,).
        """
        counts, total = torch.bincount(y.cpu(), minlength=self.classes), sums[0].sum(0) / len(y)
        filters = spatial_filters(sums[1], counts, self.components, self.shrinkage).flatten(0, 1)
        if self.equalize:
            filters /= total.trace().sqrt().clamp(min=ROUNDING)
        self.filters.copy_(filters)
        self.patterns.copy_(filters @ total)

    def forward(self, x: Tensor) -> Tensor:
        """Compute the log-variance of each spatially filtered signal.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, component), or (batch, class * component) beyond two classes.
        """
        sources = self.filters @ x.double()  # (batch, component, time)
        power = norm(centred(sources)) ** 2 / x.shape[-1] if self.basis is None else norm(sources @ self.basis) ** 2
        power = power.float().clamp(min=_FLOOR)
        if self.relative:
            power = power.unflatten(1, (-1, self.components))
            power = (power / power.sum(-1, keepdim=True)).flatten(1)
        return power.log()


def _equalized(c: Tensor) -> Tensor:
    trace = c.diagonal(dim1=1, dim2=2).sum(1)[:, None, None]
    return c / trace.where(trace > ROUNDING**2, torch.inf)


class FilterBankCSP(Feature):
    """Common spatial patterns in each of several frequency bands (Ang et al., 2008).

    (batch, channel, time) -> (batch, band * component), or (batch, band * class * component) beyond two classes

    Args:
        bands: Each as [low, high], in Hz. By default nine bands of 4 Hz from 4 to 40 Hz, as far as the rate allows.
        components: The number of spatial filters in each band, and for each class if there are more than two. By
            default 4, or the number of channels if that is less.
        shrinkage: Regularises the covariances, by moving them this share of the way to a multiple of the identity. From
            0 to 1.
        relative: Whether to divide each variance by the sum over its class's components, before the logarithm.
        equalize: Whether to divide each training window's covariance by its trace, so that all windows count alike.
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_chans: The number of channels. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
        n_outputs: The number of classes. A study fills it in.
        task: The study's task, which must be "classification". A study fills it in.
    """

    def __init__(
        self,
        bands: list[Band] | None = None,
        components: int | None = None,
        shrinkage: float = 0.0,
        relative: bool = False,
        equalize: bool = False,
        *,
        sfreq: float,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        task: str = "classification",
    ) -> None:
        super().__init__()
        settings = min(4, n_chans) if components is None else components, shrinkage, relative, equalize
        self.each = [
            CSP(*settings, band, n_chans=n_chans, n_outputs=n_outputs, task=task, sfreq=sfreq, n_times=n_times)
            for band in checked_bands(bands, [[low, low + 4] for low in range(4, 40, 4)], sfreq)
        ]
        self.bank = nn.ModuleList(self.each)

    @property
    def patterns(self) -> Tensor:
        return torch.cat([csp.patterns for csp in self.each])

    def fit(self, examples: Examples) -> None:
        batches = (torch.stack([csp.class_sums(x, y) for csp in self.each]) for x, y in examples.labelled())
        sums = reduce(torch.add, batches)
        for csp, own in zip(self.each, sums, strict=True):
            csp.learn(own, examples.y)

    def forward(self, x: Tensor) -> Tensor:
        """Compute the log-variances of each band in turn.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, band * component), or (batch, band * class * component) beyond two classes.
        """
        x = x.double()
        return torch.cat([csp(x) for csp in self.bank], 1)


class TunedCSP(CSP):
    """CSP in the band and time span that classify best, by cross-validation over the training trials.

    The candidates are every pair of a band and a span. `.band` and `.span` hold the choice, which is the first pair
    where the trials are too few to compare them.

    (batch, channel, time) -> (batch, component), or (batch, class * component) beyond two classes

    Args:
        bands: The bands to try, each as [low, high] in Hz. By default seven, between 8 and 30 Hz.
        spans: The spans to try, each as [start, end] in seconds from the window's start. By default the whole window,
            its first two thirds and its last two thirds.
        components: The number of spatial filters, for each class if there are more than two. By default 6, or the
            number of channels if that is less.
        shrinkage: Regularises the covariances, by moving them this share of the way to a multiple of the identity. From
            0 to 1.
        relative: Whether to divide each variance by the sum over its class's components, before the logarithm.
        equalize: Whether to divide each training window's covariance by its trace, so that all windows count alike.
        sfreq: The sampling rate, in Hz. A study fills it in.
        n_chans: The number of channels. A study fills it in.
        n_times: The window's length, in samples. A study fills it in.
        n_outputs: The number of classes. A study fills it in.
        task: The study's task, which must be "classification". A study fills it in.
    """

    BANDS = ((8, 30), (8, 12), (10, 14), (8, 16), (14, 20), (18, 26), (14, 30))
    SPANS = ((0, 1), (0, 2 / 3), (1 / 3, 1))  # as shares of the window

    def __init__(
        self,
        bands: list[Band] | None = None,
        spans: list[list[float]] | None = None,
        components: int | None = None,
        shrinkage: float = 0.0,
        relative: bool = False,
        equalize: bool = False,
        *,
        sfreq: float,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        task: str = "classification",
    ) -> None:
        super().__init__(components, shrinkage, relative, equalize, n_chans=n_chans, n_outputs=n_outputs, task=task)
        spans = spans or [[share * n_times / sfreq for share in span] for span in self.SPANS]
        samples = [checked_span(span, sfreq, n_times) for span in spans]
        self.candidates, self.sfreq = list(product(checked_bands(bands, self.BANDS, sfreq), samples)), sfreq
        del self.basis  # learned here, so it is stored
        self.basis = nn.Buffer(torch.zeros(n_times, 1, dtype=torch.float64))
        self.band, self.span = nn.Buffer(torch.zeros(2)), nn.Buffer(torch.zeros(2))

    def fit(self, examples: Examples) -> None:
        x, y, trials = sample(examples, 512)
        folds = _folds(y, trials)

        def basis(band: list[float], span: slice) -> Tensor:
            inner = band_basis(band, span.stop - span.start, self.sfreq)
            return nn.functional.pad(inner, (0, 0, span.start, x.shape[-1] - span.stop))

        band, span = max(self.candidates, key=lambda pair: self._score(covariances(x, basis(*pair)), y, folds))
        self.basis = basis(band, span).to(self.filters.device)
        self.band.copy_(torch.tensor(band))
        self.span.copy_(torch.tensor([span.start, span.stop]) / self.sfreq)
        super().fit(examples)

    def _score(self, c: Tensor, y: Tensor, folds: list[Tensor]) -> float:
        """The probability that LDA gives the true classes of held-out trials, which ties less often than accuracy."""
        score, counted = 0.0, _equalized(c) if self.equalize else c
        for test in folds:
            members = nn.functional.one_hot(y[~test], self.classes).double()
            counts = members.sum(0)
            sums = torch.einsum("wk,wij->kij", members, counted[~test])
            filters = spatial_filters(sums, counts, self.components, self.shrinkage)
            power = (filters @ c[:, None] * filters).sum(-1).clamp(min=1e-30)  # (window, problem, component)
            z = (power / power.sum(-1, keepdim=True) if self.relative else power).log().flatten(1)
            means = members.T @ z[~test] / counts.clamp(min=1)[:, None]
            residuals = z[~test] - members @ means
            weights = torch.linalg.pinv(shrunk(residuals.T @ residuals / len(residuals), 0.1)) @ means.T
            logits = z[test] @ weights - (means.T * weights).sum(0) / 2 + counts.log()
            score += float(logits.softmax(1).gather(1, y[test, None]).sum())
        return score


def _folds(y: Tensor, trials: Tensor, k: int = 5) -> list[Tensor]:
    """Test masks that keep trials whole, dealt out class by class."""
    names, trial = trials.unique(return_inverse=True)
    labels = torch.zeros_like(names).scatter_reduce(0, trial, y, "amax")
    fold = (labels.argsort(stable=True).argsort() % k)[trial]
    return [fold == i for i in fold.unique() if len(y[fold != i].unique()) > 1]
