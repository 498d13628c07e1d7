"""Pieces of a stream that hold no gap and no missing sample."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bcidl.recording import Stream

Span = tuple[float, float]  # start and stop, in seconds


def locate(stream: Stream, starts: ArrayLike, samples: int) -> np.ndarray:
    """The index nearest each start, or -1 where `samples` from there would meet a gap, a NaN or the end.

    A channel that is NaN throughout spoils nothing.
    """
    first = stream.index_before(np.atleast_1d(starts) + 0.5 / stream.rate)
    stops = np.array([stop for _, stop, _ in stream.stretches()])
    whole = (first >= 0) & (first + samples <= stops[np.searchsorted(stops, first, side="right")])
    absent = ~np.isfinite(stream.data)
    if absent.any():
        before = np.concatenate([[0], absent[~absent.all(1)].any(0).cumsum()])
        whole &= before[np.minimum(first + samples, len(stream))] == before[first]
    return np.where(whole, first, -1)


def cut(stream: Stream, first: np.ndarray, samples: int) -> np.ndarray:
    """The pieces that `locate` found. -> (piece, channel, time)"""
    return stream.data[:, first[first >= 0, None] + np.arange(samples)].transpose(1, 0, 2)


def tile(spans: Iterable[Span], length: float, step: float) -> np.ndarray:
    """Start times of the segments that fit in each span."""
    return np.concatenate([[], *(np.arange(start, stop - length + 1e-6, step) for start, stop in spans)])


def whole(stream: Stream) -> list[Span]:
    return [(time, time + (stop - first) / stream.rate) for first, stop, time in stream.stretches()]


def hann(samples: int) -> np.ndarray:
    return np.hanning(samples + 1)[:-1]
