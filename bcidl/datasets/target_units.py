"""Telling from a regression target's size that some files have it in another unit."""

from collections.abc import Iterator, Mapping

import numpy as np

from bcidl.errors import listed
from bcidl.recording import Stream

# Targets whose sizes are this far apart are in different units: a degree is 1/57 of a radian.
SUSPICIOUS_RATIO = 25


def peaks(stream: Stream) -> np.ndarray:
    """Each channel's largest value. Its spread would not do, since a file at rest has a small one in any unit."""
    return np.fmax.reduce(np.abs(stream.data), axis=1, initial=0)


def odd_sizes(target: str, sizes: Mapping[str, float]) -> Iterator[str]:
    """A warning, if the target's peaks, by file, fall into two groups that lie far apart."""
    files, size = np.array(list(sizes)), np.array(list(sizes.values()))
    order = np.flatnonzero(size > 0)[np.argsort(size[size > 0])]
    ratios = size[order[1:]] / size[order[:-1]]
    if len(ratios) and ratios.max() > SUSPICIOUS_RATIO:
        smaller, larger = np.split(order, [ratios.argmax() + 1])
        yield (
            f'Target "{target}" is at least {ratios.max():.0f} times as large in {listed(files[np.sort(larger)], 3)} '
            f"as in {listed(files[np.sort(smaller)], 3)}. They may be in different units, such as degrees and radians."
        )
