"""The little that is kept of a file's samples: each channel's nature, its levels, and spectra after events."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bcidl.datasets.target_units import peaks
from bcidl.readers.tables.counters import counter_step
from bcidl.recording import Recording, Stream, channel_key

FREQUENCIES = np.arange(4, 46, 0.25)  # at which a flicker is looked for
_BLOCK = 25  # samples
_FRAME, _MOST_FRAMES, _MOST_CHANNELS = 0.2, 1000, 32  # seconds, in a file, in a stream
_EEG_RATIO = 8  # of the power density at 6 to 16 Hz over that at 40 to 100 Hz
_MOST_SPECTRA = 16  # for each label in a file


@dataclass(frozen=True)
class Channel:
    name: str
    stream: str
    kind: str
    rate: float
    unit: str
    bad: bool
    slow: bool  # among raw EMG, far too smooth to be more of it
    rectified: bool
    digital: bool  # a counter, or a train of spikes
    like_eeg: bool  # nothing says what it is, and it has far more power at EEG's rhythms than at EMG's frequencies
    peak: float


def channels_of(name: str, stream: Stream, bad: Sequence[str]) -> list[Channel]:
    x = np.nan_to_num(stream.data[:, :50_000], posinf=0, neginf=0).astype(float)
    slow = rectified = np.zeros(len(x), bool)
    digital = [len(row) > 2 * _BLOCK and _is_digital(row) for row in x]
    if stream.kind == "emg" and len(stream) >= 8 * _BLOCK:
        spread = x.std(1)
        means = x[:, : x.shape[1] // _BLOCK * _BLOCK].reshape(len(x), -1, _BLOCK).mean(-1)  # (channel, block)
        kept = means.std(1) / np.where(spread > 0, spread, np.nan)  # raw EMG averages out, and an angle doesn't
        usual = np.median([share for share, own in zip(kept, stream.channels, strict=True) if own not in bad] or 1)
        slow = (kept > 0.8) & ((np.mean(kept < 0.3) >= 0.5) | ((kept > 0.95) & (usual < 0.7)))
        # Raw counts are positive too, but they swing about the middle of their range.
        rectified = (x.min(1) >= -0.05 * x.max(1)) & (np.median(x, axis=1) < 0.35 * x.max(1))
    natures = slow.tolist(), rectified.tolist(), digital, _like_eeg(stream, x).tolist(), peaks(stream).tolist()
    flags = zip(stream.channels, *natures, strict=True)
    return [Channel(own, name, stream.kind, stream.rate, stream.unit, own in bad, *others) for own, *others in flags]


def _is_digital(row: np.ndarray) -> bool:
    is_clock = bool(np.all(np.diff(row) >= 0)) and row[-1] - row[0] > 16
    return bool(counter_step(row)) or (bool(np.all(row % 1 == 0)) and (is_clock or (row.min(), row.max()) == (0, 1)))


def _like_eeg(stream: Stream, x: np.ndarray) -> np.ndarray:
    size = round(stream.rate / 2)  # bins of 2 Hz
    is_named = any("emg" in name.casefold() for name in stream.channels)
    if stream.kind != "emg" or is_named or size < 64 or x.shape[1] < size:
        return np.zeros(len(x), bool)
    pieces = x[:, : min(x.shape[1] // size, 16) * size].reshape(len(x), -1, size)
    power = (np.abs(np.fft.rfft((pieces - pieces.mean(2, keepdims=True)) * np.hanning(size))) ** 2).mean(1)
    return np.median(power[:, 3:9], 1) > _EEG_RATIO * np.median(power[:, 20:50], 1)


def levels_of(recording: Recording, rectified: set[str]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The times of short frames; and by channel, (frame, 2): the logarithms of its amplitude and of its changes."""
    main = max(recording.streams.values(), key=lambda stream: (stream.kind != "other", stream.data.size))
    size = min(len(main), max(8, round(_FRAME * main.rate)))
    firsts = np.linspace(0, len(main) - size, min(_MOST_FRAMES, len(main) // size)).astype(int)
    levels = {}
    for row in range(0, len(main.channels), -(-len(main.channels) // _MOST_CHANNELS)) if size > 1 else ():
        x, key = main.data[row][firsts[:, None] + np.arange(size)], channel_key(main.channels[row])
        sizes = np.stack([np.abs(x).mean(1) if key in rectified else x.std(1), np.abs(np.diff(x)).mean(1)], 1)
        levels[key] = np.log(sizes + 0.01 * np.nan_to_num(sizes).mean(0) + 1e-30)
    return main.time_of(firsts + size // 2), levels


def spectra_of(recording: Recording) -> dict[str, np.ndarray]:
    """By label, (trial, frequency): the EEG's log power after each event that leaves a few seconds to the next."""
    stream, spectra = recording.streams.get("eeg"), defaultdict[str, list[np.ndarray]](list)
    if stream is None or stream.rate < 2 * FREQUENCIES[-1]:
        return {}
    onsets = [event.onset for event in recording.events] + [stream.end]
    waves: dict[int, np.ndarray] = {}
    for event, (onset, following) in zip(recording.events, pairwise(onsets), strict=True):
        seconds = min(4, int(max(event.duration, following - onset) - 0.5))
        first, size = int(stream.index_before(onset + 0.5)), round(seconds * stream.rate)
        if seconds >= 2 and 0 <= first <= len(stream) - size and len(spectra[event.label]) < _MOST_SPECTRA:
            if size not in waves:
                phases = 2 * np.pi * np.outer(np.arange(size) / stream.rate, FREQUENCIES)
                waves[size] = np.hanning(size)[:, None] * np.hstack([np.cos(phases), np.sin(phases)])
            x = np.nan_to_num(stream.data[:: -(-len(stream.data) // 16), first : first + size])
            power = np.add(*np.hsplit(((x - x.mean(1, keepdims=True)) @ waves[size]) ** 2, 2))
            spectra[event.label].append(np.log(np.mean(power / (power.mean(1, keepdims=True) + 1e-30), 0) + 1e-30))
    return {label: np.array(own) for label, own in spectra.items() if own}
