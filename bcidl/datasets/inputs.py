"""What a run must say of the channels that it takes and of those that it leaves out."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from bcidl.errors import listed
from bcidl.recording import Recording, Stream, channel_key

_MOST_NAMED = 64
_MOST_LEVELS, _LEAST_RUN = 64, 50  # of a label; samples, on average


def is_stepped(row: np.ndarray) -> bool:
    """Whether a channel holds a few whole numbers in long runs, as a label does and no signal."""
    changes = row[1:] != row[:-1]
    if np.count_nonzero(changes) > len(row) / _LEAST_RUN or not len(row):
        return False
    levels = np.unique(row[np.append(True, changes)])
    return len(levels) <= _MOST_LEVELS and bool(np.all(levels % 1 == 0)) and float(np.abs(levels).max()) < 1000


class ChannelNotes:
    """Looks at each recording of a study in turn."""

    def __init__(self) -> None:
        self.left_out: dict[str, str] = {}
        self.stepped: dict[str, None] = {}

    def add(self, recording: Recording, taken: Mapping[str, Stream], used: Collection[str]) -> None:
        """`taken` are the inputs. The channels that are `used` give targets or fields."""
        names = [*used, *(name for stream in taken.values() for name in stream.channels)]
        known = {channel_key(recording.aliases.get(name, name)) for name in names}
        every = {channel_key(name): name for stream in recording.streams.values() for name in stream.channels}
        self.left_out = {key: name for key, name in every.items() if key not in known} | self.left_out
        for stream in (stream for stream in taken.values() if stream.kind != "other"):
            rows = zip(stream.channels, stream.data, strict=True)
            self.stepped |= {name: None for name, row in rows if is_stepped(row) and np.ptp(row)}

    def __iter__(self) -> Iterator[str]:
        if self.left_out:
            yield f"These channels are no inputs: {listed(self.left_out.values(), _MOST_NAMED)}. See data.streams."
        if self.stepped:
            yield (
                f"These inputs hold a few whole numbers in long runs, as labels do: {listed(self.stepped)}. If they "
                "are labels, the score says nothing: name them in data.exclude."
            )
