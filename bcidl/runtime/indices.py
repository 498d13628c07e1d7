"""How engaged a person is, and how hard they work: plain functions of samples, and a tap on a live stream."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bcidl.errors import require
from bcidl.recording import microvolts_in
from bcidl.runtime.inlets import find
from bcidl.runtime.live import route

Band = tuple[float, float]


def _power(x: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and each one's part of the variance. (..., time) -> (frequency,), (..., frequency)"""
    require(np.isfinite(x).all(), "The samples hold NaN or infinity. Check the electrodes, and repeat the trial.")
    samples = x.shape[-1]
    power = np.abs(np.fft.rfft(x - x.mean(-1, keepdims=True))) ** 2 / samples**2
    power[..., 1 : (samples + 1) // 2] *= 2
    return np.arange(power.shape[-1]) * rate / samples, power


def engagement(
    eeg: ArrayLike, rate: float, theta: Band = (3, 8), beta: Band = (12, 30), seconds: float = 3.0, windows: int = 5
) -> float:
    """Minus theta over beta power, as a mean over channels and spans (Wang et al., 2020). Higher is more engaged.

    Args:
        eeg: Samples (time,) or (channel, time), in any unit.
        rate: The sampling rate, in Hz.
        theta: The theta band, as (low, high) in Hz.
        beta: The beta band, as (low, high) in Hz. It may reach up to half the rate.
        seconds: The length of each span, in seconds. `eeg` must hold at least one.
        windows: The largest number of spans to average. The last ones are taken.
    """
    x, size = np.atleast_2d(np.asarray(eeg, float)), round(seconds * rate)
    count = min(windows, x.shape[1] // size)
    require(count, f"The engagement index needs {seconds:g} s of EEG, and has {x.shape[1] / rate:g} s.")
    require(beta[1] <= rate / 2, f"A band up to {beta[1]:g} Hz needs a rate of {2 * beta[1]:g} Hz, not {rate:g}.")
    frequencies, power = _power(x[:, -count * size :].reshape(len(x), count, size), rate)
    slow, fast = (power[..., (low <= frequencies) & (frequencies <= high)].sum(-1) for low, high in (theta, beta))
    require(fast.all(), "An EEG channel is flat. Check its electrode.")
    return float(-(slow / fast).mean())


def effort(emg: ArrayLike, rate: float, band: Band = (10, 400), mains: float | None = 50) -> float:
    """The RMS of EMG within a band, as a mean over channels.

    Args:
        emg: Samples (time,) or (channel, time).
        rate: The sampling rate, in Hz.
        band: The frequencies that count, as (low, high) in Hz.
        mains: The mains frequency, in Hz. Whatever lies within 1 Hz of it is left out. None keeps it.

    Returns:
        The RMS, in the signal's unit.
    """
    x = np.atleast_2d(np.asarray(emg, float))
    require(x.shape[1] > 1, "There are no EMG samples to measure effort from. Check that the stream is running.")
    frequencies, power = _power(x, rate)
    kept = (band[0] <= frequencies) & (frequencies <= band[1])
    if mains:
        kept &= np.abs(frequencies - mains) > 1
    return float(np.sqrt(power[:, kept].sum(-1)).mean())


class Tap:
    """Channels of a live LSL stream, a trial at a time. Voltages are in µV. LSL holds up to six minutes.

    Args:
        name: The LSL stream's name.
        channels: The names of the channels to take, in that order. By default all.
        wait: How long to look for the stream, in seconds.
    """

    def __init__(self, name: str, channels: Sequence[str] | None = None, wait: float = 10.0) -> None:
        (self._inlet,) = find([name], wait)
        offered = self._inlet.description
        self.rate = offered.rate
        wanted = {"channels": list(channels or offered.channels), "rate": self.rate, "unit": ""}
        self._columns = route(name, wanted, offered, [], in_order=False, unit=None).columns
        self._scales = np.array([[microvolts_in(offered.units[column]) or 1.0] for column in self._columns])
        self._inlet.open()

    def take(self) -> np.ndarray:
        """(channel, time): what has come since the last call. Call it as a trial begins, and again as it ends."""
        data, _ = self._inlet.pull()
        require(not self._inlet.trouble, f"No samples: {self._inlet.trouble}. Repeat the trial once it is back.")
        return data.T[self._columns] * self._scales

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._inlet.close()
