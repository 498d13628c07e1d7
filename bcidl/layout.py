"""What a decoder takes and gives, apart from any data or weights."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, Self

TaskName = Literal["classification", "regression", "pretraining"]

# Rates this close, as a share, are one nominal rate.
RATE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Signal:
    """A stream without its samples."""

    channels: tuple[str, ...]
    rate: float
    unit: str = ""
    kind: str = "other"  # "eeg", "emg", "envelope" or "other"
    positions: tuple[tuple[float, float], ...] | None = None  # each channel's (row, column) on an electrode array

    def samples(self, seconds: float) -> int:
        return max(1, round(seconds * self.rate))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        positions = stored["positions"] and tuple((row, column) for row, column in stored["positions"])
        return cls(tuple(stored["channels"]), stored["rate"], stored["unit"], stored["kind"], positions)


@dataclass(frozen=True)
class Layout:
    streams: dict[str, Signal]  # raw, before any preprocessing
    task: TaskName
    outputs: tuple[str, ...]  # classes, or the names of the values
    length: float
    step: float
    trial: tuple[float, float] | None = None
    context: float = 0.0  # seconds before a window that the decoder also uses

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        streams = {name: Signal.from_json(signal) for name, signal in stored["streams"].items()}
        trial = stored["trial"] and (stored["trial"][0], stored["trial"][1])
        timing = stored["length"], stored["step"], trial, stored.get("context", 0.0)
        return cls(streams, stored["task"], tuple(stored["outputs"]), *timing)


def small_fraction(ratio: float, exact_up_to: int = 1000) -> Fraction:
    """`ratio` itself where it is a fraction with a denominator up to `exact_up_to`, else the simplest one near it."""
    if ratio > 1:
        return 1 / small_fraction(1 / ratio, exact_up_to)
    exact = Fraction(ratio).limit_denominator(exact_up_to)
    if math.isclose(exact, ratio, rel_tol=1e-6):
        return exact
    numerator = 1
    while not math.isclose(near := Fraction(numerator, round(numerator / ratio)), ratio, rel_tol=RATE_TOLERANCE):
        numerator += 1
    return near


def tick(rates: Iterable[float]) -> float:
    """The shortest duration that is a whole number of samples at every rate."""
    first, *others = rates
    return math.lcm(*(Fraction(rate / first).limit_denominator(10**6).denominator for rate in others)) / first
