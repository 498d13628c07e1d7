"""Columns that count samples or packets, and the samples that they show to be lost."""

from dataclasses import dataclass

import numpy as np

_SAMPLE = 4096


@dataclass(frozen=True)
class Losses:
    rows: np.ndarray  # each the first row after a loss
    counts: np.ndarray  # how many samples are missing before it
    wraps: bool  # the counter starts again at a power of two, as a device's does


def counter_step(values: np.ndarray) -> int | None:
    """1 or 2, where a column of whole numbers nearly always rises by that."""
    values = values[:_SAMPLE]
    if len(values) < 2 or not np.all(values == values.round()):
        return None
    steps = np.diff(values)
    return next((step for step in (1, 2) if np.mean(steps == step) >= 0.75), None)


def find_losses(values: np.ndarray) -> Losses | None:
    step = counter_step(values)
    if step is None:
        return None
    steps = np.diff(values)
    rows = np.flatnonzero(steps != step)
    jumps = steps[rows]
    wraps = False
    if np.any(jumps < 0):
        top = np.nanmax(values)
        turn = 2.0 ** np.ceil(np.log2(max(top, 1) + 1))
        wraps = bool(turn - top <= step and np.nanmin(values) >= 0)
        if wraps:
            jumps = jumps % turn
    # A repeated count, or a fresh start for each trial, loses nothing.
    lost = jumps >= 2 * step
    return Losses(rows[lost] + 1, (jumps[lost] // step - 1).astype(np.int64), wraps)
