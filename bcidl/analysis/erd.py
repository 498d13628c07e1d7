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
    """Power by trial, channel, frequency and time, as `time_frequency` gives it.

    Args:
        values: (trial, channel, frequency, time), in the signal's unit squared.
        frequencies: In Hz, (frequency,).
        times: In seconds from the event, (time,).
    """

    values: np.ndarray
    frequencies: np.ndarray
    times: np.ndarray


def time_frequency(
    stream: Stream, onsets: ArrayLike, span: Span = (-1.0, 4.0), frequencies: ArrayLike = range(6, 37)
) -> Power:
    """Morlet wavelet power around each onset. Trials that meet a gap or an end of the recording are left out.

    Args:
        stream: The signal, usually EEG.
        onsets: The events' times (trial,), in seconds from the recording's first sample.
        span: The part of each trial to keep, as (start, stop) in seconds from its onset. Another 0.25 s is read beyond
            each end.
        frequencies: The wavelets' centres (frequency,), in Hz. They must be above 0 and below half the rate.

    Returns:
        The power, with a column every 0.05 s.
    """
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
    """ERD/ERS at each frequency and time: the change of the trials' mean power from its baseline.

    Args:
        power: The trials' power, from `time_frequency`.
        baseline: The span that power is compared with, as (start, stop) in seconds from the event.
        reference: Other trials to take the baseline from, with the same channels and frequencies. The trials of all
            classes together give a steadier one. By default `power` itself.

    Returns:
        (channel, frequency, time), in %. A drop is negative.
    """
    return _percent(_mean(power), _before(reference or power, baseline))


def erd_curve(
    power: Power, band: Span = (8, 13), baseline: Span = BASELINE, reference: Power | None = None
) -> np.ndarray:
    """ERD/ERS of one band over time: the change of the trials' mean power from its baseline.

    Args:
        power: The trials' power, from `time_frequency`.
        band: The frequencies to average, as (low, high) in Hz.
        baseline: The span that power is compared with, as (start, stop) in seconds from the event.
        reference: Other trials to take the baseline from, with the same channels and frequencies. The trials of all
            classes together give a steadier one. By default `power` itself.

    Returns:
        (channel, time), in %. A drop is negative.
    """
    rows = _within(power.frequencies, band, "band")
    return _percent(_mean(power)[:, rows].mean(1), _before(reference or power, baseline)[:, rows].mean(1))


def erd_values(
    power: Power,
    band: Span = (8, 13),
    during: Span = (0.5, 4.0),
    baseline: Span = BASELINE,
    reference: Power | None = None,
) -> np.ndarray:
    """Mean ERD/ERS of one band during the task, as a scalp map shows it.

    Args:
        power: The trials' power, from `time_frequency`.
        band: The frequencies to average, as (low, high) in Hz.
        during: The span to average, as (start, stop) in seconds from the event.
        baseline: The span that power is compared with, as (start, stop) in seconds from the event.
        reference: Other trials to take the baseline from, with the same channels and frequencies. The trials of all
            classes together give a steadier one. By default `power` itself.

    Returns:
        (channel,), in %. A drop is negative.
    """
    return erd_curve(power, band, baseline, reference)[:, _within(power.times, during, "task's span")].mean(1)


def laterality_index(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """Compare the ERD at two sites, as (second - first) / (|first| + |second|).

    Args:
        first: ERD/ERS at one site, in %. A number, or an array of any shape.
        second: ERD/ERS at the other site, in % and in the same shape.

    Returns:
        The index, in that shape. It is 1 where only `first` drops, and -1 where only `second` does.
    """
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
