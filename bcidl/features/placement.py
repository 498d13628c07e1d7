"""Undoing the rotation of a ring of electrodes, or the shift of a grid."""

import itertools
from collections.abc import Sequence
from typing import Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.features.base import Examples, Feature

MOST_SHIFT = 2  # electrodes, along each axis of a grid
# A new order must match the template this well, as a cosine, and leave at most this share of the present mismatch.
LEAST_MATCH, MOST_MISMATCH = 0.5, 0.6


class Placement(Feature):
    """Puts the channels back where they lay for the people, or on the day, that the decoder first learned from.

    It compares which channels each class or target excites with a stored template, and reorders them only where that
    matches clearly better. So it does nothing until a decoder is transferred.
    (batch, channel, time) -> the same

    Args:
        array: `ring` tries every rotation of the channels in their order, and the mirror image of each, as on the other
            arm. `grid` tries shifts of up to two electrodes, and rotations along either axis.
        n_chans: The number of channels. A study fills it in.
        positions: Each channel's (row, column), for a grid.
    """

    role = "transform"
    personal = True

    def __init__(
        self,
        array: Literal["ring", "grid"] = "ring",
        *,
        n_chans: int,
        positions: Sequence[tuple[float, float]] | None = None,
    ) -> None:
        super().__init__()
        require(array in ("ring", "grid"), f"array must be ring or grid, not {array}.")
        require(array == "ring" or positions, "a grid needs positions: each channel's [row, column].")
        self.orders = _of_grid(positions) if array == "grid" and positions else _of_ring(n_chans)
        self.order: Tensor = nn.Buffer(torch.arange(n_chans))
        self.template: Tensor = nn.Buffer(torch.zeros(0, n_chans))  # (output, channel); a row of zeros is unknown

    @property
    def change(self) -> str | None:
        """In words, how the channels are reordered, if at all."""
        return next(words for words, order in self.orders.items() if torch.equal(order, self.order.cpu())) or None

    def fit(self, examples: Examples) -> None:
        pattern = _pattern(examples)
        if len(self.template):
            self.order = self._best(pattern, self.template)
        else:
            self.template = pattern

    @classmethod
    def fit_people(cls, features: Sequence[Feature], people: Sequence[Examples]) -> None:
        """Fit all the people of a pool to one template.

        The template is the mean of all people, once each is turned towards the most typical of them.

        Args:
            features: A `Placement` for each person.
            people: Each person's training windows, in the same order.
        """
        first, patterns = features[0], [_pattern(each) for each in people]
        assert isinstance(first, cls)
        rows = max(map(len, patterns))
        every = torch.stack([F.pad(pattern, (0, 0, 0, rows - len(pattern))) for pattern in patterns])
        template = every[(every.flatten(1) @ every.sum(0).flatten()).argmax()]
        for _ in range(3):
            orders = [first._best(pattern, template) for pattern in every]
            template = torch.stack([pattern[:, order] for pattern, order in zip(every, orders, strict=True)]).mean(0)
        for feature, order in zip(features, orders, strict=True):
            feature.order, feature.template = order, template

    def relabel(self, known: Sequence[int | None]) -> None:
        """Rearrange the template for other classes or targets.

        Args:
            known: For each new class or target, its row in the present template, or None if it has none.
        """
        rows = F.pad(self.template, (0, 0, 0, 1))
        self.template = rows[[-1 if row is None or row >= len(self.template) else row for row in known]]

    def _best(self, pattern: Tensor, template: Tensor) -> Tensor:
        rows = min(len(pattern), len(template))
        shared = pattern[:rows].any(1) & template[:rows].any(1)
        orders = torch.stack(list(self.orders.values()))
        turned = pattern[:rows][shared][:, orders].transpose(0, 1).flatten(1)
        match = F.cosine_similarity(turned, template[:rows][shared].flatten()[None])
        best = int(match.argmax())
        is_clear = match[best] > LEAST_MATCH and 1 - match[best] < MOST_MISMATCH * (1 - match[0])
        return orders[best if is_clear else 0]

    def forward(self, x: Tensor) -> Tensor:
        """Reorder the channels.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel, time).
        """
        return x.index_select(1, self.order)


def _pattern(examples: Examples) -> Tensor:
    """(output, channel), of length 1: how each channel's log power goes with each output. Gains cancel."""
    power = examples.through(lambda x: x.double().square().mean(-1)).all().cpu()
    level = (power + 1e-6 * power.mean() + 1e-300).log()
    level = level - level.mean(1, keepdim=True)  # how strong a contraction is says nothing of where it is
    if examples.y.ndim == 1:
        members = F.one_hot(examples.y).double()
        means, seen = members.T @ level / members.sum(0).clamp(min=1)[:, None], members.any(0)
        pattern = (means - means[seen].mean(0)) * seen[:, None]
    else:
        pattern = F.normalize(examples.y.double() - examples.y.double().mean(0), dim=0).T @ level
    return F.normalize(pattern.flatten(), dim=0).view_as(pattern).float()


def _of_ring(n_chans: int) -> dict[str, Tensor]:
    """The channel orders to try, by what they undo. The first changes nothing."""
    turns = {f"rotated by {turn}" * bool(turn): torch.arange(n_chans).roll(-turn) for turn in range(n_chans)}
    return turns | {" and ".join(filter(None, [words, "mirrored"])): order.flip(0) for words, order in turns.items()}


def _of_grid(positions: Sequence[tuple[float, float]]) -> dict[str, Tensor]:
    """As `_of_ring`. Where a shift leaves a place empty, the nearest electrode fills it."""
    places = torch.stack([axis.unique(return_inverse=True)[1] for axis in torch.tensor(positions).T], 1)
    size, steps = places.amax(0) + 1, range(-MOST_SHIFT, MOST_SHIFT + 1)
    moved = {
        f"shifted by {rows} rows and {columns} columns": places + torch.tensor([rows, columns])
        for rows, columns in itertools.product(steps, steps)
        if rows or columns
    }
    for axis, name in enumerate(("rows", "columns")):
        for turn in range(1, int(size[axis])):
            moved[f"rotated by {turn} {name}"] = (places + turn * torch.eye(2, dtype=torch.int64)[axis]) % size
    nearest = {words: torch.cdist(there.float(), places.float()).argmin(1) for words, there in moved.items()}
    return {"": torch.arange(len(places))} | nearest
