"""Muscle activation from EMG. These are for looking back at a recording, so their filters have no delay."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bcidl.analysis.quality import mains_hum
from bcidl.errors import require
from bcidl.recording import Stream

IRREGULAR = 0.4  # a stride this far off the median duration, as a share, is a stumble or a missed strike


def is_envelope(stream: Stream) -> bool:
    """Whether EMG is already rectified: raw EMG swings both ways, about zero or about an offset.

    Args:
        stream: The EMG. Any stream of the kind "envelope", or slower than 100 Hz, counts as rectified.
    """
    if stream.kind == "envelope" or stream.rate < 100:
        return True
    data = stream.data[:, :: max(1, len(stream) // 20_000)]
    rows = [row[np.isfinite(row)] for row in data]
    ranges = np.array([np.quantile(row, [0.01, 0.5, 0.99]) for row in rows if len(row) and np.ptp(row)])
    if not len(ranges):
        return False
    low, middle, high = ranges.T
    near_zero, lopsided = abs(low) < 0.6 * (high - low), high - middle > 1.3 * (middle - low)
    return bool(np.mean((low > -0.1 * high) & near_zero & (lopsided | (stream.rate < 150))) > 0.5)


def rectified(stream: Stream) -> Stream:
    """Raw EMG without its drift (under 20 Hz) and any mains hum, made positive.

    Args:
        stream: Raw EMG, at a rate above 40 Hz.

    Returns:
        A stream of the same shape, rate and unit. The filters have no delay.
    """
    from scipy import signal

    require(stream.rate > 40, f"Raw EMG at {stream.rate:g} Hz has nothing above 20 Hz to rectify.")
    sections = [signal.butter(2, 20, "high", fs=stream.rate, output="sos")]
    if hum := mains_hum(stream):
        sections.append(signal.tf2sos(*signal.iirnotch(hum[0], 15, stream.rate)))
    return replace(stream, data=np.abs(_filtered(stream, np.concatenate(sections))))


def envelope(stream: Stream, cutoff: float = 10.0) -> Stream:
    """Rectify EMG and smooth it, without delay. A stream that is an envelope already is returned as it is.

    Args:
        stream: The EMG.
        cutoff: The low-pass filter's cutoff, in Hz. It must be below half the rate.

    Returns:
        A stream of the same shape, rate and unit.
    """
    from scipy import signal

    if is_envelope(stream):
        return stream
    require(0 < cutoff < stream.rate / 2, f"An envelope's cutoff must lie between 0 and {stream.rate / 2:g} Hz.")
    smooth = _filtered(rectified(stream), signal.butter(2, cutoff, fs=stream.rate, output="sos"))
    return replace(stream, data=np.maximum(smooth, 0))


def gait_cycles(stream: Stream, heel_strikes: ArrayLike, points: int = 101) -> np.ndarray:
    """Resample each stride between two heel strikes of one foot, from 0 to 100 % of its duration.

    Strides with a gap, or more than 40 % off the median duration (a stumble or a missed strike), are left out.

    Args:
        stream: The signal, such as an envelope or joint angles.
        heel_strikes: The times of that foot's heel strikes (strike,), in seconds from the recording's first sample.
        points: The number of evenly spaced points in a stride, with both of its ends.

    Returns:
        (stride, channel, point), in the stream's unit.
    """
    strikes = np.unique(np.asarray(heel_strikes, float))
    durations, cycles = np.diff(strikes), []
    for start, duration in zip(strikes, durations, strict=False):
        for first, stop, time in stream.stretches():
            index = first + (start + duration * np.linspace(0, 1, points) - time) * stream.rate
            regular = abs(duration / np.median(durations) - 1) <= IRREGULAR
            if regular and index[0] > first - 1e-6 and index[-1] < stop - 1:
                below = np.maximum(index, first).astype(int)
                cycles.append(stream.data[:, below] * (below + 1 - index) + stream.data[:, below + 1] * (index - below))
    return np.reshape(cycles, (-1, len(stream.channels), points))


def co_contraction(envelopes: np.ndarray, peaks: ArrayLike | None = None) -> np.ndarray:
    """The mean overlap min(a, b) of each two scaled envelopes (Frost et al., 1997).

    Args:
        envelopes: The muscles' envelopes (channel, time).
        peaks: What each envelope is divided by (channel,), in its unit, such as a maximal contraction. By default its
            own largest value.

    Returns:
        (channel, channel), from 0 for no overlap to 1 for both at their peak throughout.
    """
    peaks = np.max(envelopes, axis=1) if peaks is None else np.asarray(peaks)
    with np.errstate(invalid="ignore", divide="ignore"):
        scaled = np.clip(envelopes / peaks[:, None], 0, 1)
    return np.array([np.minimum(row, scaled).mean(1) for row in scaled])


def _filtered(stream: Stream, sections: np.ndarray) -> np.ndarray:
    """Forwards and backwards within each stretch. Missing samples are bridged for the filter, and stay missing."""
    from scipy import signal

    result = np.full(stream.data.shape, np.nan, np.float32)
    for first, stop, _ in stream.stretches():
        for row, output in zip(stream.data[:, first:stop], result[:, first:stop], strict=True):
            known = np.flatnonzero(np.isfinite(row))
            if len(known) > 1:
                bridged = row if len(known) == len(row) else np.interp(np.arange(len(row)), known, row[known])
                pad = min(len(row) - 1, round(0.2 * stream.rate))
                output[known] = signal.sosfiltfilt(sections, bridged.astype(float), padtype="even", padlen=pad)[known]
    return result
