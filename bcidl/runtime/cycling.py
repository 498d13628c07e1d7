"""The speed-tracking task of Wang et al. (2020), and a simulated rider to run its loop against.

The rider is invented, not fitted to people. Its attention follows its effort because it is written so. It shows that
the loop works and measures engagement, and nothing about what engages a person.
"""

from dataclasses import dataclass

import numpy as np

from bcidl.runtime.indices import effort, engagement
from bcidl.runtime.optimizer import Parameters

SECONDS, SPEED_RATE, EMG_RATE, EEG_RATE = 12.0, 100, 1000, 256
INDEX_SECONDS = 15  # the engagement index is the mean of the latest five spans of 3 s
MOST_ACCELERATION = 6.0  # m/s²


def is_rideable(curve: Parameters) -> bool:
    """Whether a speed curve needs an acceleration of at most 6 m/s².

    Args:
        curve: The speeds at its "start" and its "end" in m/s, and the "transition" between them in seconds.
    """
    return abs(curve["end"] - curve["start"]) <= MOST_ACCELERATION * curve["transition"]


def reference_speed(curve: Parameters) -> np.ndarray:
    """(time,): a steady speed, a ramp in the middle, another steady speed. The paper's printed ramp has a jump."""
    times = np.arange(round(SECONDS * SPEED_RATE)) / SPEED_RATE
    corners = (SECONDS - curve["transition"]) / 2, (SECONDS + curve["transition"]) / 2
    return np.interp(times, corners, (curve["start"], curve["end"]))


def tracking_accuracy(reference: np.ndarray, actual: np.ndarray) -> float:
    """Minus the RMS error."""
    return -float(np.sqrt(np.mean((reference - actual) ** 2)))


@dataclass
class Rider:
    """Follows late and unsteadily, has a top speed that falls with fatigue, and works harder the nearer it is."""

    random: np.random.Generator
    top_speed: float = 4.0
    lag: float = 0.5
    fatigue: float = 0.0
    attention: float = 0.5  # from 0 to 1: it drifts up in rides that are hard and can still be followed

    def ride(self, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(time,) -> the speed (time,) in m/s, and one muscle's EMG (EMG time,) in mV."""
        top = self.top_speed * (1 - self.fatigue)
        times = np.arange(len(reference)) / SPEED_RATE
        wobble = np.interp(times, np.arange(times[-1] + 2), self.random.normal(size=len(np.arange(times[-1] + 2))))
        aim = np.clip(np.minimum(reference, top) + (0.05 + 0.04 * reference) * wobble, 0, None)
        kernel = np.exp(-np.arange(round(5 * self.lag * SPEED_RATE)) / (self.lag * SPEED_RATE))
        speed = np.convolve(np.pad(aim, (len(kernel) - 1, 0), "edge"), kernel / kernel.sum(), "valid")
        load = (speed / top) ** 2 + 0.2 * np.maximum(np.gradient(speed) * SPEED_RATE, 0)
        self.fatigue += 0.02 * (0.15 * load.mean() - self.fatigue)
        challenge = min(float(load.mean()), 1.0) * np.exp(tracking_accuracy(reference, speed))
        self.attention += 0.2 * (challenge - self.attention)
        envelope = np.repeat(0.02 + 0.8 * load * self.random.lognormal(0, 0.08), EMG_RATE // SPEED_RATE)
        return speed, envelope * self.random.normal(size=len(envelope))


def frontal_eeg(attention: float, seconds: float, random: np.random.Generator) -> np.ndarray:
    """Simulated EEG at Fz: pink noise, with theta that falls and beta that rises with attention. (time,) in µV.

    Args:
        attention: From 0 to 1.
        seconds: The signal's length, at 256 Hz.
        random: The source of the noise.
    """
    samples = round(seconds * EEG_RATE)
    frequencies = np.fft.rfftfreq(samples, 1 / EEG_RATE)
    density = 20 / np.maximum(frequencies, 1)  # µV² / Hz
    density += 8 * (1 - attention) * ((frequencies >= 4) & (frequencies <= 7))
    density += 1.5 * attention * ((frequencies >= 14) & (frequencies <= 26))
    return np.fft.irfft(np.fft.rfft(random.normal(size=samples)) * np.sqrt(density * EEG_RATE / 2), samples)


class SimulatedRides:
    """A loop's objective: accuracy + `weight` × effort, in one simulated ride of a speed curve.

    Each ride also measures the engagement index on the rider's latest 15 s of EEG. As in the paper, the index is no
    part of the score.

    Args:
        weight: What 1 mV of effort is worth, in m/s of accuracy.
        seed: Each seed is another rider.
    """

    simulated = True

    def __init__(self, weight: float = 1.0, *, seed: int = 0) -> None:
        random = np.random.default_rng([seed, 1])
        self.weight, self.rider = weight, Rider(random, random.uniform(3, 5), random.uniform(0.3, 0.8))
        self.eeg_random = np.random.default_rng([seed, 2])  # its own, so that the EEG has no bearing on the rides
        self.eeg = frontal_eeg(self.rider.attention, INDEX_SECONDS, self.eeg_random)

    def __call__(self, curve: Parameters) -> dict[str, float]:
        """Ride a curve once.

        Args:
            curve: The speeds at its "start" and its "end" in m/s, and the "transition" between them in seconds.

        Returns:
            The "score", the "accuracy" (minus the speed's RMS error, in m/s), the "effort" (the EMG's RMS, in mV)
            and the "engagement".
        """
        reference = reference_speed(curve)
        speed, emg = self.rider.ride(reference)
        accuracy, work = tracking_accuracy(reference, speed), effort(emg, EMG_RATE)
        latest = frontal_eeg(self.rider.attention, SECONDS, self.eeg_random)
        self.eeg = np.concatenate([self.eeg, latest])[-INDEX_SECONDS * EEG_RATE :]
        index = engagement(self.eeg, EEG_RATE)
        return {"score": accuracy + self.weight * work, "accuracy": accuracy, "effort": work, "engagement": index}
