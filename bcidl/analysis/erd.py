"""Event-related desynchronisation and synchronisation (Pfurtscheller and Lopes da Silva, 1999).

ERD/ERS is 100 (A - R) / R for mean power A and mean baseline power R, so a drop is negative. R comes from the same
trials, or from those of `reference`: the trials of all classes together give a steadier one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bcidl.analysis.segments import Span, cut, locate
from bcidl.errors import require
from bcidl.recording import Stream

STEP = 0.05  # seconds between columns of a time-frequency map
MARGIN = 0.25  # seconds read beyond each end of a trial, for the wavelets' tails
WIDTH = 2.0  # standard deviation of each wavelet in Hz: f / 2 cycles at frequency f
BASELINE = (-1.0, -0.2)


@dataclass(frozen=True)
class Power:
    values: np.ndarray  # (trial, channel, frequency, time), in unit²
    frequencies: np.ndarray
    times: np.ndarray  # from the event


def time_frequency(
    stream: Stream, onsets: ArrayLike, span: Span = (-1.0, 4.0), frequencies: ArrayLike = range(6, 37)
) -> Power:
    """Morlet wavelet power around each onset. Trials that meet a gap or an end of the recording are left out."""
    from scipy import fft

    frequencies = np.atleast_1d(np.asarray(frequencies, float))
    require(span[1] - span[0] >= STEP, f"A trial's span must end after it starts, which {span} doesn't.")
    require(
        len(frequencies) and frequencies.min() > 0 and frequencies.max() < stream.rate / 2,
        f"A time-frequency map needs frequencies above 0 and below {stream.rate / 2:g} Hz, half the rate.",
    )
    skip, columns = round(MARGIN / STEP), round((span[1] - span[0]) / STEP)
    size = columns + 2 * skip
    samples = round(size * STEP * stream.rate)
    trials = cut(stream, locate(stream, np.asarray(onsets) + span[0] - MARGIN, samples), samples)
    # The transform is circular: join the two ends, or a drift would ring as a step.
    trials = trials - trials[..., :1]
    trials -= trials[..., -1:] * np.linspace(0, 1, samples, dtype=np.float32)
    spectra, resolution = fft.fft(trials), stream.rate / samples
    values = np.empty((*trials.shape[:2], len(frequencies), columns), np.float32)
    for row, frequency in enumerate(frequencies):
        # A wavelet passes only the bins near its frequency; inverting just those gives its output every STEP.
        bins = round(frequency / resolution) + np.arange(size) - size // 2
        gain = np.exp(-0.5 * ((bins * resolution - frequency) / WIDTH) ** 2)
        gain -= np.exp(-0.5 * ((bins * resolution) ** 2 + frequency**2) / WIDTH**2)  # no response to a constant
        output = fft.ifft(spectra[..., bins % samples] * (gain * size / samples).astype(np.float32))
        values[:, :, row] = 2 * np.abs(output[..., skip:-skip]) ** 2
    return Power(values, frequencies, span[0] + STEP * np.arange(columns))


def erd_map(power: Power, baseline: Span = BASELINE, reference: Power | None = None) -> np.ndarray:
    """ERD/ERS in %. -> (channel, frequency, time)"""
    return _percent(_mean(power), _before(reference or power, baseline))


def erd_curve(
    power: Power, band: Span = (8, 13), baseline: Span = BASELINE, reference: Power | None = None
) -> np.ndarray:
    """ERD/ERS of a band's power, in %. -> (channel, time)"""
    rows = _within(power.frequencies, band, "band")
    return _percent(_mean(power)[:, rows].mean(1), _before(reference or power, baseline)[:, rows].mean(1))


def erd_values(
    power: Power,
    band: Span = (8, 13),
    during: Span = (0.5, 4.0),
    baseline: Span = BASELINE,
    reference: Power | None = None,
) -> np.ndarray:
    """Mean ERD/ERS `during` the task, in %, as a scalp map shows it. -> (channel,)"""
    return erd_curve(power, band, baseline, reference)[:, _within(power.times, during, "task's span")].mean(1)


def laterality_index(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """(second - first) / (|first| + |second|) of two sites' ERD: 1 where only `first` drops, -1 where only `second`."""
    first, second = np.asarray(first, float), np.asarray(second, float)
    with np.errstate(invalid="ignore"):
        return (second - first) / (abs(first) + abs(second))


def _mean(power: Power) -> np.ndarray:
    require(len(power.values), "No trial lies wholly inside the recording, baseline included. Use a shorter span.")
    return power.values.mean(0, dtype=float)


def _within(axis: np.ndarray, limits: Span, what: str) -> np.ndarray:
    inside = (axis >= limits[0] - 1e-9) & (axis <= limits[1] + 1e-9)
    require(inside.any(), f"The {what} {limits} lies outside what was computed, {axis[0]:g} to {axis[-1]:g}.")
    return inside


def _before(power: Power, baseline: Span) -> np.ndarray:
    return _mean(power)[..., _within(power.times, baseline, "baseline")].mean(-1, keepdims=True)


def _percent(power: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return 100 * (power / baseline - 1)
