"""Power spectra, and coherence between two streams."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bcidl.analysis.segments import Span, cut, hann, locate, tile, whole
from bcidl.errors import require
from bcidl.recording import Stream


def spectrum(
    stream: Stream, spans: Iterable[Span] | None = None, segment: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Welch's power density, from half-overlapping Hann segments. Segments with a gap are left out.

    Args:
        stream: The signal.
        spans: The parts to use, each as (start, stop) in seconds from the recording's first sample. By default
            everything.
        segment: The length of a segment, in seconds.

    Returns:
        The frequencies (frequency,) in Hz, and the density (channel, frequency) in the signal's unit squared per Hz.
    """
    samples = round(segment * stream.rate)
    require(samples >= 4, f"A segment of {segment:g} s is too short for a spectrum at {stream.rate:g} Hz.")
    first = locate(stream, tile(whole(stream) if spans is None else spans, segment, segment / 2), samples)
    first = first[first >= 0]
    require(len(first), f"A spectrum needs {segment:g} s of signal without a gap. Use a shorter segment.")
    window, power = hann(samples), np.zeros((len(stream.channels), samples // 2 + 1))
    for batch in np.array_split(first, -(-len(first) // 64)):
        pieces = cut(stream, batch, samples).astype(float)
        power += (np.abs(np.fft.rfft((pieces - pieces.mean(-1, keepdims=True)) * window)) ** 2).sum(0)
    power[:, 1 : (samples + 1) // 2] *= 2
    return np.fft.rfftfreq(samples, 1 / stream.rate), power / (len(first) * stream.rate * (window**2).sum())


@dataclass(frozen=True)
class Coherence:
    """Spectra summed over segments. Adding two of them pools their segments.

    Args:
        frequencies: In Hz, (frequency,).
        cross: The complex cross-spectra (first's channel, second's channel, frequency).
        first: The first stream's power (channel, frequency), in its unit squared.
        second: The second stream's power (channel, frequency), in its unit squared.
        segments: How many independent segments the sums are worth. Overlapping ones count for less than one each.
    """

    frequencies: np.ndarray
    cross: np.ndarray
    first: np.ndarray
    second: np.ndarray
    segments: float

    @property
    def values(self) -> np.ndarray:
        """|Sxy|² / (Sxx Syy), from 0 to 1; NaN for a flat channel. -> like `cross`"""
        with np.errstate(invalid="ignore"):
            return np.abs(self.cross) ** 2 / (self.first[:, None] * self.second)

    def limit(self, alpha: float = 0.05) -> float:
        """The confidence limit of `values`, from 0 to 1, for this number of segments.

        Args:
            alpha: The probability with which unrelated signals exceed the limit.
        """
        return confidence_limit(self.segments, alpha)

    def __add__(self, other: "Coherence") -> "Coherence":
        sums = self.cross + other.cross, self.first + other.first, self.second + other.second
        return Coherence(self.frequencies, *sums, self.segments + other.segments)


def confidence_limit(segments: float, alpha: float = 0.05) -> float:
    """The confidence limit of a coherence, 1 - alpha^(1 / (segments - 1)).

    Args:
        segments: The number of independent segments. With one or fewer, the limit is 1.
        alpha: The probability with which unrelated signals exceed the limit.
    """
    return 1 - alpha ** (1 / (segments - 1)) if segments > 1 else 1.0


def coherence(
    first: Stream,
    second: Stream,
    spans: Iterable[Span] | None = None,
    *,
    segment: float = 0.5,
    overlap: float = 0.0,
    frequencies: ArrayLike | None = None,
) -> Coherence:
    """Magnitude-squared coherence of every channel of one stream with every channel of another, at any two rates.

    Nothing is resampled: both are cut at the same times and transformed at the same frequencies.

    Args:
        first: One stream, such as EEG.
        second: Another stream on the same clock, such as rectified EMG.
        spans: The parts to use, each as (start, stop) in seconds from the recording's first sample. By default
            everything.
        segment: The length of a segment, in seconds.
        overlap: The share of a segment that overlaps the next, from 0 to 0.5.
        frequencies: In Hz, (frequency,), and below half the slower rate. By default the multiples of 1 / `segment` up
            to 60 Hz.

    Returns:
        The summed spectra. Their `values` are the coherence (first's channel, second's channel, frequency).
    """
    require(segment > 0 and 0 <= overlap <= 0.5, "Coherence needs a segment above 0 s and an overlap from 0 to 0.5.")
    highest = min(first.rate, second.rate) / 2
    if frequencies is None:
        frequencies = np.arange(1, np.ceil(min(60.001, highest) * segment)) / segment
    frequencies = np.atleast_1d(np.asarray(frequencies, float))
    require(
        len(frequencies) and frequencies.max() < highest,
        f"Coherence needs frequencies below {highest:g} Hz, half the slower rate, and a segment that resolves them.",
    )
    starts = tile(whole(first) if spans is None else spans, segment, segment * (1 - overlap))
    for stream in (first, second):
        starts = starts[locate(stream, starts, round(segment * stream.rate)) >= 0]
    require(len(starts), f"Coherence needs {segment:g} s in which both streams have no gap. Use a shorter segment.")
    x, y = (_transform(stream, starts, segment, frequencies) for stream in (first, second))
    window, shared = hann(1000), round(1000 * overlap)
    alike = window[:shared] @ window[1000 - shared :] / (window @ window)  # Welch (1967): overlap repeats some data
    cross = np.einsum("saf,sbf->abf", x, y.conj())
    return Coherence(frequencies, cross, (abs(x) ** 2).sum(0), (abs(y) ** 2).sum(0), len(starts) / (1 + 2 * alike**2))


def _transform(stream: Stream, starts: np.ndarray, segment: float, frequencies: np.ndarray) -> np.ndarray:
    """Fourier coefficients whose phase refers to `starts`, not to the nearest sample. -> (segment, channel, freq)"""
    samples = round(segment * stream.rate)
    first = locate(stream, starts, samples)
    pieces = cut(stream, first, samples).astype(float)
    waves = hann(samples)[:, None] * np.exp(-2j * np.pi * np.outer(np.arange(samples) / stream.rate, frequencies))
    turn = np.exp(-2j * np.pi * np.outer(stream.time_of(first) - starts, frequencies))
    return (pieces - pieces.mean(-1, keepdims=True)) @ waves * turn[:, None] / samples
