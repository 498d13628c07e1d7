"""The speed-tracking task of Wang et al. (2020), and a simulated rider to run its loop against.

The rider is invented, not fitted to people. It shows that the loop works, and nothing about engagement.
"""

from dataclasses import dataclass

import numpy as np

from bcidl.runtime.indices import effort
from bcidl.runtime.optimizer import Parameters

SECONDS, SPEED_RATE, EMG_RATE = 12.0, 100, 1000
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
        envelope = np.repeat(0.02 + 0.8 * load * self.random.lognormal(0, 0.08), EMG_RATE // SPEED_RATE)
        return speed, envelope * self.random.normal(size=len(envelope))


class SimulatedRides:
    """A loop's objective: accuracy + `weight` × effort, in one simulated ride of a speed curve.

    Args:
        weight: What 1 mV of effort is worth, in m/s of accuracy.
        seed: Each seed is another rider.
    """

    simulated = True

    def __init__(self, weight: float = 1.0, *, seed: int = 0) -> None:
        random = np.random.default_rng([seed, 1])
        self.weight, self.rider = weight, Rider(random, random.uniform(3, 5), random.uniform(0.3, 0.8))

    def __call__(self, curve: Parameters) -> dict[str, float]:
        """Ride a curve once.

        Args:
            curve: The speeds at its "start" and its "end" in m/s, and the "transition" between them in seconds.

        Returns:
            The "score", the "accuracy" (minus the speed's RMS error, in m/s) and the "effort" (the EMG's RMS, in mV).
        """
        reference = reference_speed(curve)
        speed, emg = self.rider.ride(reference)
        accuracy, work = tracking_accuracy(reference, speed), effort(emg, EMG_RATE)
        return {"score": accuracy + self.weight * work, "accuracy": accuracy, "effort": work}
