"""Batches of windows: holding overlapping ones without copies, and collecting the results of many."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Overlapping:
    """A batch of overlapping windows that holds each sample once, for features that are sums over time."""

    signal: Tensor  # (channel, time). A window may begin at every `step` samples of it.
    samples: int  # in a window
    step: int
    numbers: Tensor  # of the batch's windows, among all that `signal` has

    @property
    def device(self) -> torch.device:
        return self.signal.device

    @property
    def shape(self) -> tuple[int, int, int]:
        """(batch, channel, time)"""
        return len(self.numbers), len(self.signal), self.samples

    def summed(self, terms: Callable[[Tensor], Tensor]) -> Tensor:
        every = terms(self.signal)
        lost = self.signal.shape[1] - every.shape[1]
        sums = every.unfold(1, self.samples - lost, self.step).sum(-1)
        return (sums if sums.shape[1] == len(self.numbers) else sums.index_select(1, self.numbers)).T


def summed(terms: Callable[[Tensor], Tensor], x: Tensor | Overlapping) -> Tensor:
    """The sum of `terms(x)` over time: (batch, channel, time) -> (batch, channel)

    Each term must follow from a few neighbouring samples, wherever in the window they lie.
    """
    return x.summed(terms) if isinstance(x, Overlapping) else terms(x).sum(-1)


def joined(pieces: Iterable[Tensor]) -> Tensor:
    """`torch.cat` that lets go of each piece before the next is made.

    Small results that are kept lie between the large, freed batches, and the C library then can't reuse that space:
    memory would grow as if every window had been copied.
    """
    whole, done = None, 0
    for piece in pieces:
        if whole is None or done + len(piece) > len(whole):
            grown = piece.new_empty(2 * done + len(piece), *piece.shape[1:])
            if whole is not None:
                grown[:done] = whole[:done]
            whole = grown
        whole[done : done + len(piece)] = piece
        done += len(piece)
    assert whole is not None, "There is no batch."
    return whole[:done]
