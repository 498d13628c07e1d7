"""Finding the stretches of samples that a study holds more than once, from the samples alone.

Equal landmarks propose that two places hold the same samples. The samples there are then compared, outwards from the
landmark, for as long as they agree. Each landmark is paired only with the previous one of its key, so the work grows
in step with the data however many copies there are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bcidl.datasets.labelling import Labelled
from bcidl.datasets.landmarks import Landmarks, landmarks_of

# A copy may differ from its original by this share of the signal's steps, as when it was saved with fewer digits.
ROUNDING = 0.005
# With more channels than this, a share of the landmarks gives as many for each second.
ENOUGH_CHANNELS = 8
# Seconds. What agrees with itself this soon, over and over, is hum or a test tone.
LONGEST_CYCLE = 0.5
MARKS_PER_SECOND = 4
SAMPLES_IN_TURN = 512
# Marks are kept with each decoder, so they are short.
MARK_BITS = 56


class Overlap(NamedTuple):
    """The `seconds` from `time` in one recording hold the same samples as those from `earlier_time` in another.

    Recordings go by their number in the corpus. The two may be one, as in a file of overlapping epochs.
    """

    earlier: int
    earlier_time: float
    recording: int
    time: float
    seconds: float


@dataclass(frozen=True)
class Piece:
    """One stream of one gapless segment."""

    recording: int
    stream: str
    time: float
    rate: float
    x: np.ndarray  # (channel, time)

    @property
    def is_lively(self) -> bool:
        """Whether any channel is neither flat nor railed."""
        return any(len(np.unique(row)) > 2 for row in self.x)


def pieces_of(recordings: Sequence[Labelled], rates: dict[str, float]) -> list[Piece]:
    """The streams that tell recordings apart: EEG and EMG, if there are any. A cue may be the same in every file."""
    streams = recordings[0].streams
    names = [name for name, stream in streams.items() if stream.kind != "other"] or list(streams)
    return [
        Piece(number, name, segment.time, rates[name], recording.streams[name].data[:, slice(*segment.spans[name])])
        for number, recording in enumerate(recordings)
        for segment in recording.segments
        for name in names
    ]


def marks_of(piece: Piece, found: Landmarks | None = None) -> np.ndarray:
    """Keys by which a piece's samples are known later, when they are no longer at hand.

    A record for each mark, in the order of time: its `key`, `recording` and `channel`, and its `start` and `end` in s.
    """
    threes = (landmarks_of(piece.x) if found is None else found).in_threes()
    threes = threes[np.argsort(threes.first, kind="stable")]
    marks = np.empty(len(threes), _MARK)
    marks["key"], marks["recording"], marks["channel"] = threes.key >> (64 - MARK_BITS), piece.recording, threes.channel
    marks["start"], marks["end"] = piece.time + threes.first / piece.rate, piece.time + threes.stop / piece.rate
    return marks


_MARK = np.dtype([("key", "u8"), ("recording", "i4"), ("channel", "i4"), ("start", "f8"), ("end", "f8")])


def survey(recordings: Sequence[Labelled], rates: dict[str, float]) -> tuple[list[Overlap], np.ndarray]:
    """The overlaps among these recordings, and a few marks for each second of them (see `marks_of`)."""
    pieces, kept, marks = pieces_of(recordings, rates), [], [np.empty(0, _MARK)]
    for piece in pieces:
        one_in = max(1, len(piece.x) // ENOUGH_CHANNELS)
        kept.append(landmarks_of(piece.x, one_in))
        wanted = max(8, MARKS_PER_SECOND * piece.x.shape[1] / piece.rate)
        every = marks_of(piece, kept[-1] if one_in == 1 else _of_channels_in_turn(piece.x, wanted))
        marks.append(every[:: max(1, int(len(every) / wanted))])
    overlaps = list(_duplicates(recordings, pieces))
    whole = {(each.earlier, each.recording) for each in overlaps}
    for earlier, later, pairs in _proposals(kept) if pieces else ():
        a, b = pieces[earlier], pieces[later]
        if a.rate == b.rate and not ((a.recording, b.recording) in whole and not pairs.lag and a.time == b.time):
            overlaps += _confirmed(a, b, pairs)
    return overlaps, np.concatenate(marks)


def _of_channels_in_turn(x: np.ndarray, wanted: float) -> Landmarks:
    """Enough landmarks for so many marks. Each stretch of time gives those of the next two channels."""
    turns = x.shape[1] // SAMPLES_IN_TURN
    if turns * 2 >= ENOUGH_CHANNELS:
        size = x.shape[1] // turns
        turn, channel = np.arange(2 * turns) // 2, np.arange(2 * turns) % len(x)
        found = landmarks_of(x[:, : turns * size].reshape(len(x), turns, size)[channel, turn])
        row, first = found.channel, turn[found.channel] * size
        if len(found) >= 3 * wanted and len(np.unique(turn[row])) == turns:  # or else too many channels are flat
            return Landmarks(found.key, channel[row], first + found.first, first + found.stop)
    return landmarks_of(x)


def _duplicates(recordings: Sequence[Labelled], pieces: list[Piece]) -> Iterator[Overlap]:
    """Whole files with the same samples, which may be too short or too plain to have landmarks."""
    own: dict[int, list[Piece]] = {}
    for piece in pieces:
        own.setdefault(piece.recording, []).append(piece)
    latest: dict[str, int] = {}
    for number, its in own.items():
        earlier, latest[recordings[number].fingerprint] = latest.get(recordings[number].fingerprint), number
        for a, b in zip(own[earlier], its, strict=False) if earlier is not None else ():
            if b.is_lively:
                yield Overlap(a.recording, a.time, number, b.time, min(a.x.shape[1], b.x.shape[1]) / b.rate)


@dataclass(frozen=True)
class _Pairs:
    """Equal landmarks in two pieces, all at one lag."""

    lag: int  # the earlier piece's index less the later one's
    later: Landmarks  # in the order of time
    earlier_channel: np.ndarray


def _proposals(found: list[Landmarks]) -> Iterator[tuple[int, int, _Pairs]]:
    """Each two pieces, by number, that have several equal landmarks at one lag. A single one is mostly chance."""
    piece = np.repeat(np.arange(len(found)), list(map(len, found)))
    every = Landmarks(*(np.concatenate([vars(each)[name] for each in found]) for name in vars(found[0])))
    order = np.argsort(every.key)
    repeats = np.diff(every.key[order]) == 0
    order = order[np.append(repeats, False) | np.append(False, repeats)] if len(order) else order
    order = order[np.lexsort((every.first[order], piece[order], every.key[order]))]
    a, b = order[:-1], order[1:]
    lag = every.first[a] - every.first[b]
    paired = (every.key[a] == every.key[b]) & ((piece[a] != piece[b]) | (lag != 0))
    order = np.flatnonzero(paired)
    order = order[np.lexsort((every.first[b[order]], lag[order], piece[a[order]], piece[b[order]]))]
    a, b, lag = a[order], b[order], lag[order]
    edges = np.flatnonzero(np.diff([piece[a], piece[b], lag], prepend=-1, append=-1).any(0))
    several = np.diff(edges) > 1
    for first, stop in zip(edges[:-1][several], edges[1:][several], strict=True):
        pairs = _Pairs(int(lag[first]), every[b[first:stop]], every.channel[a[first:stop]])
        yield piece[a[first]], piece[b[first]], pairs


def _confirmed(a: Piece, b: Piece, pairs: _Pairs) -> Iterator[Overlap]:
    """The stretches around these landmarks in which the samples agree."""
    low, high = max(0, -pairs.lag), min(b.x.shape[1], a.x.shape[1] - pairs.lag)
    theirs, ours, landmarks = a.x[:, low + pairs.lag : high + pairs.lag], b.x[:, low:high], pairs.later
    partner = np.arange(len(ours)) % len(theirs)  # a copy's channels may be in another order
    swapped = (landmarks.channel != pairs.earlier_channel) & ~np.isin(
        landmarks.channel, landmarks.channel[landmarks.channel == pairs.earlier_channel]
    )
    partner[landmarks.channel[swapped]] = pairs.earlier_channel[swapped]
    number, failures = 0, 0
    while number < len(landmarks) and failures < 20:
        seed = slice(landmarks.first[number] - low, min(landmarks.stop[number], high) - low)
        found = _agreement(theirs, ours, partner, seed)
        if found is None:
            number, failures = number + 1 + failures * len(landmarks) // 200, failures + 1
            continue
        first, stop = found[0] + low, found[1] + low
        inside = np.searchsorted(landmarks.first, [first, stop])
        number, failures = max(number + 1, int(inside[1])), 0
        periodic = a is b and -pairs.lag < min(stop - first, LONGEST_CYCLE * b.rate)
        if inside[1] - inside[0] > 1 and not periodic:
            times = a.time + (first + pairs.lag) / a.rate, b.time + first / b.rate
            yield Overlap(a.recording, times[0], b.recording, times[1], (stop - first) / b.rate)


def _agreement(theirs: np.ndarray, ours: np.ndarray, partner: np.ndarray, seed: slice) -> tuple[int, int] | None:
    """The first and the stop index of the samples that agree around `seed`, but for each channel's gain and offset.

    One channel that agrees among many is a reference signal, not a copy: it takes two, and half of those that move.
    """
    a, b = np.diff(theirs[partner, seed].astype(float)), np.diff(ours[:, seed].astype(float))
    size = np.sqrt(np.square(b).mean(1, keepdims=True))
    gain = (a * b).sum(1, keepdims=True) / np.maximum(np.square(a).sum(1, keepdims=True), 1e-300)
    error = np.sqrt(np.square(b - gain * a).mean(1, keepdims=True))
    moving = np.count_nonzero(b, axis=1) > 2
    same = np.flatnonzero(moving & (error <= ROUNDING * size)[:, 0])
    if len(same) < min(max(moving.sum(), 1), max(2, moving.sum() / 2)):
        return None
    gain, size, error = gain[same], size[same], error[same]

    def disagreeing(first: int, stop: int) -> np.ndarray:
        """The steps between these samples in which most of the channels differ, each by its first sample."""
        a, b = gain * theirs[partner[same], first:stop], ours[same, first:stop].astype(float)
        steps = np.diff(b)
        allowed = error * (6 + 2 * np.abs(steps) / size) + 5e-7 * (np.abs(a) + np.abs(b))[:, 1:]
        return first + np.flatnonzero((np.abs(steps - np.diff(a)) > allowed).mean(0) > 0.5)

    first, stop, length = seed.start, seed.stop, ours.shape[1]
    while stop < length and not len(found := disagreeing(stop - 1, ahead := min(length, stop + _stride(first, stop)))):
        stop = ahead
    stop = found[0] + 1 if stop < length else stop
    while first > 0 and not len(found := disagreeing(behind := max(0, first - _stride(first, stop)), first + 1)):
        first = behind
    return int(found[-1] + 1 if first > 0 else first), int(stop)


def _stride(first: int, stop: int) -> int:
    """Samples to compare next: as many as agree so far, so that the work is in proportion to the overlap."""
    return min(max(128, stop - first), 1 << 16)
