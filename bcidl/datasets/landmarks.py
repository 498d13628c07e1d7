"""Landmarks: places in a channel that are found again in any copy of its samples, however the copy was cut.

A landmark is a step between neighbouring samples that is larger than the steps around it. Its key is a hash of those
steps as shares of the largest, so a copy with another offset, unit or sign has the same keys. Steps of zero are
skipped, and so a flat stretch has no landmark.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

REACH = 8  # steps on each side of a landmark; a power of two, from 8
# Shares are rounded to this many levels. A whole number would put the ratios of small integers on the borders.
LEVELS = 127.324
# A channel that only moves between a few levels, as a trigger or a railed amplifier does, repeats itself by chance.
LEAST_STEP_SIZES = 4
SAMPLES_AT_ONCE = 1 << 17
_PLACE_OF_BIT = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).argmax(1)
_MIXERS = np.random.PCG64(0).random_raw(2 * REACH + 1) | np.uint64(1)


@dataclass(frozen=True)
class Landmarks:
    """One row for each landmark, in the order of channels and then of time."""

    key: np.ndarray  # uint64
    channel: np.ndarray
    first: np.ndarray  # the index of the first sample that the key depends on
    stop: np.ndarray  # and the index after the last

    def __len__(self) -> int:
        return len(self.key)

    def __getitem__(self, rows: np.ndarray | slice) -> "Landmarks":
        return Landmarks(self.key[rows], self.channel[rows], self.first[rows], self.stop[rows])

    def in_threes(self) -> "Landmarks":
        """Each three in a row as one landmark, whose key is rare enough to be evidence on its own."""
        early, middle, late = self[:-2], self[1:-1], self[2:]
        key = early.key * _MIXERS[0] + middle.key * _MIXERS[1] + late.key * _MIXERS[2]
        return Landmarks(key, early.channel, early.first, late.stop)[early.channel == late.channel]


def landmarks_of(x: np.ndarray, one_in: int = 1) -> Landmarks:
    """The landmarks of finite samples (channel, time): about one for every 17 samples of each channel.

    `one_in` thins them out by their own steps, so that a copy keeps the same ones.
    """
    size = max(1, SAMPLES_AT_ONCE // max(1, x.shape[1]))
    parts = [_landmarks_of(x[first : first + size], first, one_in) for first in range(0, len(x), size)]
    return Landmarks(*map(np.concatenate, zip(*parts, strict=True)))


def _landmarks_of(x: np.ndarray, first_channel: int, one_in: int) -> tuple[np.ndarray, ...]:
    steps = np.diff(x).ravel()
    skipped = np.flatnonzero(is_zero := steps == 0)
    steps = steps[~is_zero] if len(skipped) else steps
    if len(steps) <= 2 * REACH:
        return np.empty(0, np.uint64), *[skipped[:0]] * 3
    sizes = largest = np.abs(steps)
    for shift in 2 ** np.arange(REACH.bit_length() - 1):  # then largest[i] is that of sizes[i : i + REACH]
        largest = np.maximum(largest[:-shift], largest[shift:])
    # The margin keeps a tie a tie in a copy that was rounded differently.
    begins = _places_of(0.999 * sizes[REACH:-REACH] > np.maximum(largest[: -REACH - 1], largest[REACH + 1 :]))
    if one_in > 1:
        gain = LEVELS / steps[REACH:][begins]
        before, after = (np.rint(steps[REACH + side :][begins] * gain).astype(np.int32) for side in (-1, 1))
        mixed = ((257 * before + after) * 40503) >> 8
        begins = begins.compress(mixed // one_in * one_in == mixed)  # in NumPy, % is far slower than //
    around = sliding_window_view(steps, 2 * REACH + 1)[begins]
    shares = np.rint(around * (LEVELS / around[:, REACH, None])).astype(np.int16)
    skipped -= np.arange(len(skipped))  # now, how many steps were kept before each
    (channel, first), (last_channel, last) = (
        np.divmod(place + np.searchsorted(skipped, place, "right"), x.shape[1] - 1)
        for place in (begins, begins + 2 * REACH)
    )
    kept = _is_varied(shares) & (channel == last_channel)
    return shares[kept].astype(np.uint64) @ _MIXERS, channel[kept] + first_channel, first[kept], last[kept] + 2


def _places_of(is_peak: np.ndarray) -> np.ndarray:
    """`np.flatnonzero`, eight places at a time. No eight hold two peaks, since those are over `REACH` apart."""
    eights = np.packbits(is_peak)
    found = np.flatnonzero(eights != 0)
    return 8 * found + _PLACE_OF_BIT.take(eights.take(found))


def _is_varied(shares: np.ndarray) -> np.ndarray:
    """(landmark, step) -> (landmark,): whether its steps have `LEAST_STEP_SIZES` sizes."""
    # Sorting is slow, and the steps in the middle settle it for most.
    middle = [np.abs(shares[:, REACH + step]) for step in range(LEAST_STEP_SIZES)]
    varied = np.logical_and.reduce([a != b for a, b in combinations(middle, 2)])
    sizes = np.sort(np.abs(shares[~varied]).astype(np.int32))
    varied[~varied] = np.count_nonzero(np.diff(sizes), axis=1) >= LEAST_STEP_SIZES - 1
    return varied
