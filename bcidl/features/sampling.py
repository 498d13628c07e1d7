"""A bounded share of the training windows, for fits whose cost grows faster than the data."""

import torch
from torch import Tensor

from bcidl.features.base import Examples


def sample(examples: Examples, most: int) -> tuple[Tensor, Tensor, Tensor]:
    """Up to `most` windows, drawn by the seed and kept in order, with their targets and trials, on the CPU."""
    drawn = torch.randperm(len(examples.y), generator=torch.Generator().manual_seed(examples.seed)) < most
    kept, done = [], 0
    for x in examples.batches():
        kept.append(x[drawn[done : done + len(x)].to(x.device)].cpu())
        done += len(x)
    return torch.cat(kept), examples.y.cpu()[drawn], examples.trials.cpu()[drawn]
