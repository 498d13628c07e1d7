"""One clock for all of a study's recordings, which knows where the same samples turn up more than once.

A set of stretches is an array (stretch, 2) of starts and ends in seconds on that clock, in order and apart.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bcidl.datasets.overlaps import Overlap

EPSILON = 1e-6  # seconds that count as none


@dataclass(frozen=True)
class Timeline:
    """The recordings end to end. The clock is cut into pieces, of which each is new or repeats an earlier time."""

    starts: np.ndarray  # of each recording, and the end of the last
    names: tuple[str, ...]  # of the recordings
    pieces: np.ndarray  # stretches that leave nothing out
    back: np.ndarray  # for each piece, the seconds since its samples first appeared; 0 if they are new

    @classmethod
    def of(cls, names: Sequence[str], durations: Sequence[float], overlaps: Sequence[Overlap] = ()) -> Self:
        """From each recording's name and duration in seconds, and the overlaps among them."""
        starts = np.cumsum([0.0, *(np.ceil(duration) + 1 for duration in durations)])
        links = [(starts[it.recording] + it.time, -it.seconds, starts[it.earlier] + it.earlier_time) for it in overlaps]
        edges, back = [0.0], [0.0]  # the last piece is new, and has no end yet
        for start, less, source in sorted(links):
            stop, lag = start - less, start - source
            while lag > EPSILON and stop - (begin := max(start, edges[-1])) > EPSILON:
                end = min(stop, begin + lag)  # a stretch that is looped goes back to its first round
                first, last = bisect_right(edges, begin - lag + EPSILON), bisect_left(edges, end - lag - EPSILON)
                back += [lag + each for each in back[first - 1 : max(first, last)]] + [0.0]
                edges += [begin, *(edge + lag for edge in edges[first:last]), end]
        pieces = np.stack([edges, [*edges[1:], starts[-1]]], 1)
        kept = pieces[:, 1] > pieces[:, 0]
        return cls(starts, tuple(names), pieces[kept], np.array(back)[kept])

    @property
    def has_copies(self) -> bool:
        return len(self.back) > 1

    def without_copies(self) -> Self:
        """As if no samples were repeated."""
        return replace(self, pieces=np.array([[0.0, self.starts[-1]]]), back=np.zeros(1))

    def first_copy(self) -> tuple[str, str]:
        """The names of the first recording that repeats samples, after that of the one that it repeats."""
        piece = self.back.nonzero()[0][0]
        one, other = self.recording_at(self.pieces[piece, 0] - np.array([self.back[piece], 0]))
        return self.names[one], self.names[other]

    def related(self, recordings: np.ndarray) -> np.ndarray:
        """The numbers of these recordings, and of all that may hold some of their samples."""
        if not self.has_copies:
            return recordings
        return np.flatnonzero(np.isin(self._families, self._families[recordings]))

    @cached_property
    def _families(self) -> np.ndarray:
        """For each recording, a number that it shares with those that it is linked to by copies."""
        copies = np.flatnonzero(self.back)
        middles = self.pieces[copies].mean(1)
        links = self.recording_at(middles), self.recording_at(middles - self.back[copies])
        return connected_components(coo_array((np.ones(len(copies)), links), (len(self.names),) * 2), False)[1]

    def recording_at(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, times + EPSILON) - 1

    def origins(self, stretches: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Stretches in any order, cut into parts: each part's stretch, where it first appeared, and how long before."""
        own, piece, parts = intersections(stretches, self.pieces)
        return own, parts - self.back[piece, None], self.back[piece]

    def shared(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The stretches within `first` whose samples are also in `second`, at the same time or at another."""
        _, ours, back = self.origins(first)
        part, _, common = intersections(ours, merged(self.origins(second)[1]))
        return merged(common + back[part, None])

    def files_sharing(self, first: np.ndarray, second: np.ndarray) -> tuple[str, str]:
        """A recording in `first` and one in `second` that hold the same samples. There must be two such."""
        ours = self.shared(first, second)
        ours = ours[[np.diff(ours).argmax()]]
        theirs = self.shared(second, ours)
        one, other = self.recording_at(np.array([ours[0, 0], theirs[np.diff(theirs).argmax(), 0]]))
        return self.names[one], self.names[other]


def merged(stretches: np.ndarray) -> np.ndarray:
    """The union of stretches that may be in any order, and may overlap."""
    if not len(stretches):
        return stretches
    starts, ends = stretches[np.argsort(stretches[:, 0], kind="stable")].T
    ends = np.maximum.accumulate(ends)
    breaks = np.flatnonzero(starts[1:] > ends[:-1] + EPSILON)
    return np.stack([starts[np.append(0, breaks + 1)], ends[np.append(breaks, -1)]], 1)


def intersections(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each two stretches that overlap: the number of each, and what they have in common.

    Only `second` must be in order and apart.
    """
    low, high = _neighbours(first, second)
    counts = np.maximum(high - low, 0)
    own = np.repeat(np.arange(len(first)), counts)
    other = np.arange(counts.sum()) + (low - np.cumsum(counts) + counts)[own]
    common = np.stack([np.maximum(first[own, 0], second[other, 0]), np.minimum(first[own, 1], second[other, 1])], 1)
    return own, other, common


def touching(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether each of `first`, which may be in any order, overlaps any of `second`."""
    return np.less(*_neighbours(first, second))


def inside(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether each of `first`, which may be in any order, lies wholly in one of `second`."""
    return np.searchsorted(second[:, 0], first[:, 0] + EPSILON) > np.searchsorted(second[:, 1], first[:, 1] - EPSILON)


def _neighbours(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of `first`, the range of `second` that it overlaps."""
    starts, ends = second.T
    return np.searchsorted(ends, first[:, 0] + 2 * EPSILON), np.searchsorted(starts, first[:, 1] - 2 * EPSILON)
