"""Parts that shape continuous outputs."""

import math
from typing import Any

import numpy as np

from bcidl.runtime.control.decision import Context, ControlPart, Decision
from bcidl.runtime.settings import number


class Smooth(ControlPart):
    """An exponential average of values or probabilities, with this time constant. For classes it must come first."""

    def __init__(self, context: Context, where: str, seconds: Any) -> None:
        constant = number(seconds, f"{where}.seconds", 0)
        self.context, self.memory = context, math.exp(-context.step / constant) if constant else 0.0

    def forget(self) -> None:
        self.mean: np.ndarray | None = None

    def apply(self, decision: Decision) -> None:
        past = decision.output if self.mean is None else self.mean
        self.mean = decision.output = decision.output + self.memory * (past - decision.output)
        decision.label = self.context.likeliest(decision.output)


class DeadBand(ControlPart):
    """Values within `width` of `centre` (by default the safe value) become `centre`."""

    tasks = ("regression",)

    def __init__(self, context: Context, where: str, width: Any, centre: Any = None) -> None:
        self.width = context.values(width, f"{where}.width", 0)
        self.centre = context.safe if centre is None else context.values(centre, f"{where}.centre")

    def apply(self, decision: Decision) -> None:
        decision.output = np.where(np.abs(decision.output - self.centre) <= self.width, self.centre, decision.output)


class RateLimit(ControlPart):
    """Limits how fast each value changes. Values start at the safe value, where a fault left the device."""

    tasks = ("regression",)

    def __init__(self, context: Context, where: str, per_second: Any) -> None:
        self.safe, self.most = context.safe, context.values(per_second, f"{where}.per_second", 0) * context.step

    def forget(self) -> None:
        self.last = self.safe

    def apply(self, decision: Decision) -> None:
        self.last = decision.output = np.clip(decision.output, self.last - self.most, self.last + self.most)


class Clip(ControlPart):
    """Keeps values within the device's range."""

    tasks = ("regression",)

    def __init__(self, context: Context, where: str, low: Any, high: Any) -> None:
        self.low, self.high = context.values(low, f"{where}.low"), context.values(high, f"{where}.high")
        for least, most in zip(self.low.tolist(), self.high.tolist(), strict=True):
            number(most, f"{where}.high", least)

    def apply(self, decision: Decision) -> None:
        decision.output = np.clip(decision.output, self.low, self.high)
