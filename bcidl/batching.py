"""Collecting the results of many batches."""

from collections.abc import Iterable

from torch import Tensor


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
