"""The speed-tracking task of Wang et al. (2020), and a simulated rider to run its loop against.

The rider is invented, not fitted to people. It shows that the loop works, and nothing about engagement.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcidl.errors import require
from bcidl.runtime.indices import effort
from bcidl.runtime.optimiser import Optimiser, Parameters

SECONDS, SPEED_RATE, EMG_RATE = 12.0, 100, 1000
BOUNDS = {"start": (0.0, 6.0), "transition": (0.0, SECONDS), "end": (0.0, 6.0)}  # m/s, s, m/s
START = {"start": 2.5, "transition": 4.0, "end": 5.5}
MOST_ACCELERATION = 6.0  # m/s²


def is_rideable(curve: Parameters) -> bool:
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


def simulate(
    seeds: Iterable[int] = range(10),
    generations: int = 25,
    population: int = 4,
    parents: int = 2,
    sigma: float = 2.0,
    weight: float = 1.0,
) -> dict[str, Any]:
    """Each seed is a rider, who rides once with optimised curves and once with random ones.

    The objective is accuracy + `weight` × effort. Under "optimised" and "random", "objective", "accuracy" and
    "effort" are [seed][generation] means. "final" has the objective over the last fifth of the generations.
    """
    seeds = list(seeds)
    require(seeds and generations > 0, "The simulation needs at least one seed and one generation.")
    result: dict[str, Any] = {"simulated": True, "seeds": seeds, "generations": generations}
    result |= {"population": population, "top_speeds": [], "curves": [], "final": {}}
    arms: dict[str, list[np.ndarray]] = {"optimised": [], "random": []}
    for seed in seeds:
        optimiser = Optimiser(BOUNDS, START, sigma, [is_rideable], population, parents, seed)
        chance = np.random.default_rng([seed, 1])
        top_speed, lag = chance.uniform(3, 5), chance.uniform(0.3, 0.8)
        for arm, rides in arms.items():
            rider, trials = Rider(np.random.default_rng([seed, 2]), top_speed, lag), []
            for _ in range(generations * population):
                reference = reference_speed(optimiser.ask() if arm == "optimised" else _random_curve(chance))
                speed, emg = rider.ride(reference)
                accuracy, work = tracking_accuracy(reference, speed), effort(emg, EMG_RATE)
                trials.append((accuracy + weight * work, accuracy, work))
                if arm == "optimised":
                    optimiser.tell(trials[-1][0])
            rides.append(np.reshape(trials, (generations, population, 3)).mean(1))
        result["top_speeds"].append(top_speed)
        result["curves"].append(optimiser.mean)
    for arm, rides in arms.items():
        measures = np.moveaxis(rides, -1, 0)  # (measure, seed, generation)
        result[arm] = dict(zip(("objective", "accuracy", "effort"), measures.tolist(), strict=True))
        result["final"][arm] = measures[0, :, -max(generations // 5, 1) :].mean(1).tolist()
    return result


def _random_curve(random: np.random.Generator) -> Parameters:
    while not is_rideable(curve := {name: random.uniform(*limits) for name, limits in BOUNDS.items()}):
        pass
    return curve
