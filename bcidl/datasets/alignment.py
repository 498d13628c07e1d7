"""Putting a recording's streams on a run's nominal rates, and cutting them where any has a gap."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bcidl.layout import RATE_TOLERANCE, small_fraction
from bcidl.recording import SLACK, Stream


@dataclass(frozen=True)
class Segment:
    """A stretch in which every stream has every sample."""

    time: float
    spans: dict[str, tuple[int, int]]  # each stream's first index, and the index after its last


@dataclass(frozen=True)
class Aligned:
    streams: dict[str, Stream]
    segments: list[Segment]
    pace: float  # seconds on the file's clock for each nominal second
    notes: list[str]


def nominal_rates(rates: Mapping[str, Sequence[float]]) -> dict[str, float]:
    """One rate for each stream, from every file's: the one that most share, in simple ratios to the fastest."""
    usual = {name: _usual(np.sort(each)) for name, each in rates.items()}
    fastest = max(usual.values())
    return {name: float(f"{fastest * small_fraction(rate / fastest):.15g}") for name, rate in usual.items()}


def _usual(rates: np.ndarray) -> float:
    near = 2 * RATE_TOLERANCE
    company = np.searchsorted(rates, rates * (1 + near), "right") - np.searchsorted(rates, rates * (1 - near))
    cluster = rates[np.abs(rates / rates[company.argmax()] - 1) <= near]
    middle = float(np.median(cluster))
    measured = np.ptp(cluster) > 1e-6 * middle
    return float(round(middle)) if measured and abs(round(middle) / middle - 1) < RATE_TOLERANCE else middle


def align(streams: Mapping[str, Stream], rates: Mapping[str, float]) -> Aligned:
    streams, notes = dict(streams), []
    for name, stream in streams.items():
        if abs(stream.rate / rates[name] - 1) > RATE_TOLERANCE:
            notes.append(f"Its {name} stream was resampled from {stream.rate:.6g} Hz to {rates[name]:.6g} Hz.")
            streams[name] = _resampled(stream, rates[name])
    main = max(streams, key=lambda name: rates[name])
    pace = rates[main] / streams[main].rate
    streams = {name: _kept_in_step(stream, rates[name] / pace) for name, stream in streams.items()}
    return Aligned(streams, _segments(streams), pace, notes)


def _resampled(stream: Stream, rate: float) -> Stream:
    from scipy.signal import resample_poly

    up, down = small_fraction(rate / stream.rate).as_integer_ratio()

    def resample(x: np.ndarray) -> np.ndarray:
        offset = np.nan_to_num(x[:, :1])  # the filter's phases differ a little in gain, which an offset would show
        return resample_poly(x - offset, up, down, axis=1, padtype="edge") + offset

    return _by_stretch(stream, resample, stream.rate * up / down)


def _kept_in_step(stream: Stream, rate: float) -> Stream:
    """Two devices' clocks drift apart: skip or repeat a sample whenever this one is a whole sample out."""
    ratio = stream.rate / rate
    if abs(ratio - 1) * len(stream) < 1:
        return stream
    return _by_stretch(stream, lambda x: x[:, (np.arange(int(x.shape[1] / ratio)) * ratio).astype(int)], rate)


def _by_stretch(stream: Stream, change: Callable[[np.ndarray], np.ndarray], rate: float) -> Stream:
    pieces = [change(stream.data[:, first:stop]) for first, stop, _ in stream.stretches()]
    firsts = np.cumsum([0] + [piece.shape[1] for piece in pieces[:-1]]).tolist()
    starts = tuple(zip(firsts, (time for _, time in stream.starts), strict=True))
    return replace(stream, data=np.concatenate(pieces, 1), rate=rate, starts=starts)


def _whole_stretches(stream: Stream) -> list[tuple[int, int, float]]:
    """As `stretches`, but also cut where a sample is NaN or infinite."""
    with np.errstate(invalid="ignore"):
        present = np.isfinite(stream.data.sum(0))
    if present.all():
        return stream.stretches()
    whole = []
    for first, stop, time in stream.stretches():
        edges = np.flatnonzero(np.diff(present[first:stop], prepend=False, append=False)).tolist()
        whole += [(first + a, first + b, time + a / stream.rate) for a, b in zip(edges[::2], edges[1::2], strict=True)]
    return whole


def _segments(streams: Mapping[str, Stream]) -> list[Segment]:
    waiting = {name: _whole_stretches(stream)[::-1] for name, stream in streams.items()}
    segments = []
    while all(waiting.values()):
        now = {name: stretches[-1] for name, stretches in waiting.items()}
        ends = {name: time + (stop - first) / streams[name].rate for name, (first, stop, time) in now.items()}
        begin, end = max(time for _, _, time in now.values()), min(ends.values())
        spans = {}
        for name, (first, stop, time) in now.items():
            rate = streams[name].rate
            start = first + round((begin - time) * rate)
            spans[name] = (start, min(stop, start + math.floor((end - begin) * rate + 0.5 + SLACK)))
        if all(stop > start for start, stop in spans.values()):
            segments.append(Segment(begin, spans))
        waiting[min(ends, key=lambda name: ends[name])].pop()
    return segments
