"""The seconds before a window that a decoder may also use.

A test window sees its true past, as it will live. Training gives way: its windows keep clear of all that held-out
windows see, and their own context begins afresh where it would reach any of that.
"""

import numpy as np

from bcidl.windows.signals import WindowIndex
from bcidl.windows.table import Windows
from bcidl.windows.timeline import EPSILON, merged


def training_places(windows: Windows, rows: np.ndarray, context: float) -> WindowIndex:
    """These windows, each with the earliest time that it may see.

    They may see each other's samples, and any that no other window of the study sees with this much context.
    """
    places = windows.places[rows]
    if not context or not len(rows):
        return places
    own, spans = windows.stretches(rows), windows.spans(rows)
    others = merged(windows.spans(np.delete(np.arange(len(windows)), rows), context))
    barred = windows.timeline.shared(merged(windows.spans(rows, context)), others)
    # Each window's run of training windows is open to it, and before that all since the last barred time.
    begins = own[np.searchsorted(own[:, 0], spans[:, 0] + EPSILON) - 1, 0]
    last = np.searchsorted(barred[:, 0], begins - EPSILON) - 1
    floor = np.minimum(np.append(barred[:, 1], -np.inf)[last], begins)
    return WindowIndex(places.segment, places.end, np.maximum(places.end - (spans[:, 1] - floor), 0))


def stretches_of(
    places: WindowIndex, step: float, earliest: float, past: int, period: int = 1
) -> list[tuple[WindowIndex, np.ndarray, np.ndarray]]:
    """Runs of windows, a step apart, that hold each of `places` with up to `past` windows before it.

    Args:
        places: The windows that outputs are wanted for.
        step: Seconds between windows.
        earliest: The first end that a window can have after a segment's start, or after a floor.
        past: Windows of context.
        period: A run begins at a multiple of this many steps after the first window that there could be.

    Returns:
        For each run: its windows, the numbers of those of `places` that it holds, and their places in it.
    """
    floor = np.zeros(len(places)) if places.floor is None else places.floor
    count = np.maximum(np.ceil((places.end - floor - earliest) / step - EPSILON), 0).astype(np.int64)
    first = places.end - count * step  # of the windows that each could see
    keys = np.stack([count, np.rint(first / EPSILON / 10), places.segment])
    order = np.lexsort(keys)
    apart = np.diff(keys[1:, order]).any(0) | (np.diff(count[order]) > past + period)
    runs = []
    for own in np.split(order, np.flatnonzero(apart) + 1):
        begin = max(0, count[own[0]] - past) // period * period
        ends = first[own[0]] + np.arange(begin, count[own[-1]] + 1) * step
        index = WindowIndex(np.full(len(ends), places.segment[own[0]]), ends, np.full(len(ends), floor[own[0]]))
        runs.append((index, own, count[own] - begin))
    return runs
