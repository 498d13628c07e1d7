"""Percentiles of a run of any length, in fixed memory."""

import math

import numpy as np

_LEAST, _GROWTH, _BINS = 1e-6, 1.01, 2000


class Latencies:
    """A histogram with bins 1 % wide, from a microsecond to seven minutes."""

    def __init__(self) -> None:
        self.counts = [0] * _BINS
        self.longest = 0.0

    def add(self, seconds: float) -> None:
        self.counts[min(int(math.log(max(seconds / _LEAST, 1), _GROWTH)), _BINS - 1)] += 1
        self.longest = max(self.longest, seconds)

    def percentile(self, percent: float) -> float:
        """In seconds, rounded up to its bin's edge."""
        total = np.cumsum(self.counts)
        index = int(np.searchsorted(total, total[-1] * percent / 100))
        return min(_LEAST * _GROWTH ** (index + 1), self.longest) if total[-1] else math.nan
