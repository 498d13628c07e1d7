"""Seeded randomness, in which a draw depends on what it is for and on nothing that was drawn before."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Chance:
    """Generators for one recording: what everyone shares, and what is a subject's, a day's or a run's own."""

    seed: int
    subject: int
    day: int
    run: int
    condition: str

    def shared(self, *purpose: object) -> np.random.Generator:
        key = hashlib.sha256(repr((self.seed, *purpose)).encode()).digest()
        return np.random.default_rng(int.from_bytes(key[:16]))

    def of_subject(self, *purpose: object) -> np.random.Generator:
        return self.shared(self.subject, *purpose)

    def of_day(self, *purpose: object) -> np.random.Generator:
        return self.of_subject(self.day, *purpose)

    def of_run(self, *purpose: object) -> np.random.Generator:
        return self.of_day(self.run, self.condition, *purpose)


def coloured(
    random: np.random.Generator, rows: int, samples: int, rate: float, gain: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Gaussian noise of unit variance whose amplitude spectrum is `gain(frequency)`. -> (rows, samples)"""
    from scipy import fft

    size = 2 * fft.next_fast_len(samples // 2 + 2, real=True)
    shape = gain(np.fft.rfftfreq(size, 1 / rate))
    shape = (shape * size / (2 * np.linalg.norm(shape) + 1e-30)).astype(np.float32)
    spectrum = random.standard_normal((rows, 2 * len(shape)), np.float32).view(np.complex64) * shape
    return fft.irfft(spectrum, size)[:, :samples]


def wander(random: np.random.Generator, rows: int, samples: int, rate: float, frequency: float) -> np.ndarray:
    """Smooth noise of unit variance, with little above `frequency`. -> (rows, samples)"""
    return coloured(random, rows, samples, rate, lambda f: np.exp(-((f / frequency) ** 2)) * np.where(f > 0, 1, 0.5))
