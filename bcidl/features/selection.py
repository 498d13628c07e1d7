"""Choosing features or channels on a fold's training windows. `.kept` holds the chosen ones' numbers, best first."""

import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.features.amplitude import mav
from bcidl.features.base import Examples, Feature, Role
from bcidl.features.numerics import ROUNDING
from bcidl.features.sampling import sample


def _how_many(keep: float, available: int, what: str) -> int:
    """`keep` is a number, or below 1 a share."""
    require(
        0 < keep < 1 or (1 <= keep <= available and keep == int(keep)),
        f"keep must be a number of {what} from 1 to {available}, or a share below 1.",
    )
    return max(1, round(keep * available)) if keep < 1 else int(keep)


def _standardized(x: Tensor) -> Tensor:
    x = x - x.mean(0)
    spread = x.square().mean(0).sqrt()
    return x / spread.where(spread > 0, 1)


class _Selection(Feature):
    role: Role = "select"

    def __init__(self) -> None:
        super().__init__()
        self.kept: Tensor = nn.Buffer(torch.zeros(0, dtype=torch.int64))

    def forward(self, x: Tensor) -> Tensor:
        """Keep the chosen features.

        Args:
            x: The features (batch, feature).

        Returns:
            (batch, kept), best first.
        """
        return x.index_select(1, self.kept)


def mutual_information(columns: Tensor, other: Tensor) -> Tensor:
    """In nats, between whole numbers from 0: (window, column), (window,) -> (column,)"""
    n, a, b = columns.shape[1], int(columns.max()) + 1, int(other.max()) + 1
    cells = (torch.arange(n) * a + columns) * b + other[:, None]
    joint = torch.bincount(cells.flatten(), minlength=n * a * b).view(n, a, b).double() / len(other)
    apart = joint.sum(1, keepdim=True) * joint.sum(2, keepdim=True)
    return (joint.xlogy(joint) - joint.xlogy(apart)).sum((1, 2))


class MRMR(_Selection):
    """Keeps the features that tell most about the target and least about each other (Peng et al., 2005).

    (batch, feature) -> (batch, kept)

    Args:
        keep: The number of features to keep, or below 1 their share.
        bins: The number of quantiles over which mutual information is counted, from 2 to 64.
    """

    def __init__(self, keep: float = 0.5, bins: int = 4) -> None:
        super().__init__()
        require(isinstance(bins, int) and 2 <= bins <= 64, "bins must be a whole number from 2 to 64.")
        self.keep, self.bins = keep, bins

    def fit(self, examples: Examples) -> None:
        x, y, _ = sample(examples, 4096)
        count, levels = _how_many(self.keep, x.shape[1], "features"), self._levels(x)
        targets = self._levels(y).T if y.is_floating_point() else y[None]
        relevance = torch.stack([mutual_information(levels, target) for target in targets]).mean(0)
        # A constant is redundant with nothing, and would otherwise win on that alone.
        relevance[(levels == levels[0]).all(0)] = -1e3
        kept, redundancy = list[int](), torch.zeros_like(relevance)
        while len(kept) < count:
            kept.append(best := int((relevance - redundancy / max(len(kept), 1)).argmax()))
            redundancy += mutual_information(levels, levels[:, best])
            relevance[best] = -torch.inf
        self.kept = torch.tensor(kept, device=self.kept.device)

    def _levels(self, x: Tensor) -> Tensor:
        """(window, column) -> each value's quantile. Equal values share the one of their middle rank."""
        columns = x.T.contiguous()
        ordered = columns.sort().values
        ranks = torch.searchsorted(ordered, columns) + torch.searchsorted(ordered, columns, right=True)
        return (ranks * self.bins // (2 * len(x))).T.contiguous()


class NeighbourhoodComponents(_Selection):
    """Keeps the features by which a window's nearest neighbours share its target (Yang et al., 2012).

    It learns a weight for each feature, which `.weights` holds. Neighbours come from other trials: overlapping windows
    are alike in any feature.

    (batch, feature) -> (batch, kept)

    Args:
        keep: The number of features to keep, or below 1 their share. By default, those whose weight is above a tenth of
            the largest.
        penalty: The strength of the penalty on the weights' sum, 0 or more. A larger one drives more weights to zero.
    """

    STEPS, ANCHORS, NEIGHBOURS = 200, 16, 256

    def __init__(self, keep: float | None = None, penalty: float = 0.005) -> None:
        super().__init__()
        require(penalty >= 0, "penalty must be 0 or more.")
        self.keep, self.penalty, self.weights = keep, penalty, nn.Buffer(torch.zeros(0))

    def fit(self, examples: Examples) -> None:
        x, y, trials = sample(examples, 4096)
        count = None if self.keep is None else _how_many(self.keep, x.shape[1], "features")
        x, y = _standardized(x), _standardized(y) if y.is_floating_point() else y
        groups = [trials] if y.is_floating_point() else [trials[y == label] for label in y.unique()]
        if all(len(group.unique()) < 2 for group in groups):
            trials = torch.arange(len(x))  # no other trial holds a right answer
        random = torch.Generator().manual_seed(examples.seed)
        roots = (x != 0).any(0) * min(1.0, 10 / x.shape[1]) ** 0.5  # the weights are their squares
        rate, moment = float(roots.max()) / 10, torch.zeros(())
        for step in range(self.STEPS):
            i, j = (torch.randperm(len(x), generator=random)[:n] for n in (self.ANCHORS, self.NEIGHBOURS))
            gaps = (x[i, None] - x[j]).abs_()  # (anchor, neighbour, feature)
            chances = (
                (-gaps @ roots.square()).masked_fill(trials[i, None] == trials[j], -torch.inf).softmax(1).nan_to_num()
            )
            rewards = -(y[i, None] - y[j]).abs().mean(2) if y.is_floating_point() else (y[i, None] == y[j]).float()
            pull = chances * ((chances * rewards).sum(1, keepdim=True) - rewards)
            gradient = 2 * roots * (pull.flatten() @ gaps.flatten(0, 1) / len(i) - self.penalty)
            # Steps of a set size, which shrinks to nothing, whatever the number of features.
            moment = moment + (gradient.square().mean() - moment) / min(step + 1, 10)
            roots = roots + rate * (1 - step / self.STEPS) * gradient / moment.sqrt().clamp(min=1e-12)
        weights = roots.square()
        count = count or max(1, int((weights > weights.max() / 10).sum()))
        self.weights = weights.to(self.kept.device)
        self.kept = self.weights.argsort(descending=True, stable=True)[:count]


class GramSchmidt(_Selection):
    """Keeps channels one by one, each time the one whose amplitude explains most of what is left of the target.

    The method is that of Nieveen et al. (2017).

    (batch, channel, time) -> (batch, kept, time)

    Args:
        keep: The number of channels to keep, or below 1 their share.
        n_chans: The number of channels. A study fills it in.
    """

    role = "transform"

    def __init__(self, keep: float = 0.5, *, n_chans: int) -> None:
        super().__init__()
        self.count = _how_many(keep, n_chans, "channels")
        self.in_order: Tensor = nn.Buffer(torch.zeros(0, dtype=torch.int64))

    def fit(self, examples: Examples) -> None:
        x, y = examples.through(mav).all().cpu().double(), examples.y.cpu()
        x = _standardized(x * (x.amax(0) > ROUNDING))
        y = _standardized((y if y.is_floating_point() else nn.functional.one_hot(y)).double())
        kept: list[int] = []
        while len(kept) < self.count:
            power = x.square().sum(0)
            power = power.where(power > 1e-10 * len(x), torch.inf)  # the kept channels explain this one already
            gains = (x.T @ y).square().sum(1) / power
            gains[kept] = -1
            kept.append(best := int(gains.argmax()))
            x = x - x[:, best, None] * (x[:, best] @ x / power[best])
        self.kept = torch.tensor(kept, device=self.kept.device)
        self.in_order = self.kept.sort().values

    def channels_after(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(channels[i] for i in self.in_order.tolist())

    def forward(self, x: Tensor) -> Tensor:
        """Keep the chosen channels.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, kept, time), in the stream's order.
        """
        return x.index_select(1, self.in_order)
