"""The rows of scripts/benchmark.py. Each is a function from a scratch folder to a `Contest`."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
Side = Callable[[], tuple[float, Any]]  # does the work once: its seconds, and its result


@dataclass(frozen=True)
class Contest:
    work: str
    peer: str
    ours: Side
    theirs: Side
    tolerance: float  # of the results' difference, as a share of the largest value
    warm_up: bool = True

    def run(self, rounds: int) -> tuple[list[float], list[float], float]:
        """Each side's seconds in each round, and how far apart their results are."""
        pairs = [(self.ours(), self.theirs()) for _ in range(rounds + self.warm_up)]
        apart = max(float(np.abs(np.subtract(a, b)).max() / np.abs(b).max()) for (_, a), (_, b) in pairs)
        if not apart <= self.tolerance:
            raise SystemExit(f"{self.work}: the results differ from those of {self.peer} by {apart:.1e}.")
        timed = pairs[self.warm_up :]
        return [ours[0] for ours, _ in timed], [theirs[0] for _, theirs in timed], apart


def now() -> float:
    if DEVICE.type == "cuda":
        torch.cuda.synchronize()
    return time.perf_counter()


def timed(work: Callable[[], Any]) -> Side:
    def side() -> tuple[float, Any]:
        began, result = now(), work()
        return now() - began, result

    return side
