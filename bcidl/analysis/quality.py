"""Faults in a raw recording that a decoder would learn or suffer from. Needs NumPy alone."""

import math
from itertools import pairwise

import numpy as np

from bcidl.errors import listed
from bcidl.recording import Recording, Stream

RAILED_SHARE = 0.1  # of a channel's samples, at its limit
FLAT_SHARE = 0.99  # of a channel's samples, equal to the one before
HUM_DB = 10.0  # over the neighbouring frequencies


def problems(recording: Recording) -> list[str]:
    """Describe a recording's flat, railed and copied channels, its gaps and its mains hum.

    Args:
        recording: The raw recording.

    Returns:
        A sentence for each kind of fault in each stream. None names the recording, so that equal ones can be counted.
    """
    found = []
    for name, stream in recording.streams.items():
        where, bad = f'stream "{name}"', bad_channels(stream)
        for fault, meaning in (("flat", "no signal"), ("railed", "stuck at the amplifier's limit")):
            if names := [channel for channel in bad if bad[channel] == fault]:
                subject = f"Channel {names[0]}" if len(names) == 1 else f"Channels {listed(names)}"
                found.append(f"{subject} of {where} {'is' if len(names) == 1 else 'are'} {fault} ({meaning}).")
        if copies := [f"{channel} is {fault}" for channel, fault in bad.items() if fault not in ("flat", "railed")]:
            found.append(f"In {where}, {listed(copies, 6)}.")
        if missing := [gap for gap in gaps(stream) if gap > 0.25 / stream.rate]:  # trials lie end to end
            count = "a gap of" if len(missing) == 1 else f"{len(missing)} gaps, together"
            found.append(f'Stream "{name}" has {count} {sum(missing):.4g} s.')
        if hum := mains_hum(stream):
            found.append(f'Stream "{name}" carries mains hum at {hum[0]} Hz.')
    return found


def bad_channels(stream: Stream) -> dict[str, str]:
    """Find the channels that are flat, stuck at the amplifier's limit, or copies of another.

    Args:
        stream: The raw signal. A stream of the kind "other" is never taken for railed.

    Returns:
        By channel name, each bad channel's fault, which is "flat", "railed" or "a copy of X".
    """
    electrical = stream.kind != "other"
    bad: dict[str, str] = {}
    seen: dict[tuple[float, float, bytes], list[int]] = {}
    for index, (name, row) in enumerate(zip(stream.channels, stream.data, strict=True)):
        samples, low, high = row, row.min(initial=np.inf), row.max(initial=-np.inf)
        if not (math.isfinite(low) and math.isfinite(high)):
            samples = row[np.isfinite(row)]
            low, high = samples.min(initial=np.inf), samples.max(initial=-np.inf)
        if not len(samples):
            bad[name] = "flat"
        elif electrical and _railed(samples, low, high):
            bad[name] = "railed"
        elif low == high or (electrical and _stuck(samples)):
            bad[name] = "flat"
        else:
            alike = seen.setdefault((low, high, samples[:: -(-len(samples) // 64)].tobytes()), [])
            twins = [other for other in alike if np.array_equal(row, stream.data[other], equal_nan=True)]
            if twins:
                bad[name] = f"a copy of {stream.channels[twins[0]]}"
            else:
                alike.append(index)
    return bad


def gaps(stream: Stream) -> list[float]:
    """Seconds missing: between stretches, and in runs of NaN on a channel that otherwise has samples."""
    stretches = stream.stretches()
    missing = [
        max(0.0, following - time - (stop - first) / stream.rate)
        for (first, stop, time), (_, _, following) in pairwise(stretches)
    ]
    absent = ~np.isfinite(stream.data)
    if absent.any():
        edges = np.flatnonzero(np.diff(absent[~absent.all(1)].any(0), prepend=False, append=False))
        missing += ((edges[1::2] - edges[::2]) / stream.rate).tolist()
    return missing


def mains_hum(stream: Stream) -> tuple[int, float] | None:
    """50 or 60 Hz, and its height in dB over the frequencies beside it, where a quarter of the channels show it."""
    size = round(stream.rate)  # bins of 1 Hz
    count = len(stream) // max(size, 1)
    if stream.kind not in ("eeg", "emg") or size < 112 or count < 2:
        return None
    starts = np.linspace(0, count - 1, min(count, 24)).astype(int) * size
    segments = np.stack([stream.data[:, start : start + size] for start in starts]).astype(float)
    segments[~np.isfinite(segments).all(-1)] = 0
    power = np.abs(np.fft.rfft((segments - segments.mean(-1, keepdims=True)) * np.hanning(size))) ** 2
    power = np.median(power, axis=0)  # hum is always there; a contraction isn't
    power = power[power.min(1) > 0]
    heights = {}
    for mains in (50, 60):
        if len(power) and mains + 5 < power.shape[1]:
            beside = np.maximum(power[:, mains - 5 : mains - 2].mean(1), power[:, mains + 3 : mains + 6].mean(1))
            heights[mains] = float(10 * np.log10(np.quantile(power[:, mains] / beside, 0.75)))
    strongest = max(heights, key=lambda mains: heights[mains], default=None)
    return (strongest, heights[strongest]) if strongest and heights[strongest] >= HUM_DB else None


def _share(holds: np.ndarray) -> float:
    return np.count_nonzero(holds) / max(len(holds), 1)


def _railed(samples: np.ndarray, low: float, high: float) -> bool:
    if low == high:
        return abs(high) >= 1000  # a dead input reads about zero; a saturated one reads a large number
    # An envelope rests on its floor, and a quiet channel of few bits has few values: neither is a rail.
    at_limit = (high != 0) * _share(samples == high) + (low < 0) * _share(samples == low)
    often = at_limit >= max(RAILED_SHARE, 20 / len(samples))
    return bool(often and max(abs(low), abs(high)) > 10 * _resolution(samples))


def _resolution(samples: np.ndarray) -> float:
    """The smallest step between values; 0 where there are only the two rails."""
    steps = np.diff(np.unique(samples[:: max(1, len(samples) // 20_000)]))
    return float(steps.min()) if len(steps) > 1 else 0.0


def _stuck(samples: np.ndarray) -> bool:
    early = samples[: len(samples) // 16 + 1]  # a live channel has changed too often by then
    if np.count_nonzero(early[1:] != early[:-1]) > (1 - FLAT_SHARE) * len(samples):
        return False
    return bool(_share(samples[1:] == samples[:-1]) >= FLAT_SHARE and len(np.unique(samples)) < 4)
