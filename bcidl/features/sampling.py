"""A bounded share of the training windows, for fits whose cost grows faster than the data."""

from dataclasses import replace

import torch
from torch import Tensor

from bcidl.batching import joined
from bcidl.features.base import Examples


def sample(examples: Examples, most: int) -> tuple[Tensor, Tensor, Tensor]:
    """Up to `most` windows, drawn by the seed and kept in order, with their targets and trials, on the CPU."""
    drawn = torch.randperm(len(examples.y), generator=torch.Generator().manual_seed(examples.seed)) < most
    kept = joined(x[own.to(x.device)].cpu() for x, own in replace(examples, y=drawn).labelled())
    return kept, examples.y.cpu()[drawn], examples.trials.cpu()[drawn]
