"""The steps of every stream, in order."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from bcidl.errors import noting_input, require, unknown
from bcidl.layout import Signal
from bcidl.parts import Part
from bcidl.preprocess.filters import Filter, channel_by_channel
from bcidl.preprocess.step import Step


class Pipeline:
    """The preprocessing steps of every stream, in order.

    Args:
        parts: The steps by name, in the order in which they run. Each applies to every stream, unless its `streams`
            argument names some.
        inputs: By stream, the raw signal's channels, rate in Hz, unit and kind.
    """

    def __init__(self, parts: Mapping[str, Part], inputs: Mapping[str, Signal]) -> None:
        self.parts, self.inputs = dict(parts), dict(inputs)
        self.steps: dict[str, list[Step]] = {stream: [] for stream in inputs}
        self.outputs = dict(inputs)
        self.rates = [signal.rate for signal in inputs.values()]  # every rate on the way
        for name, part in parts.items():
            for stream in part.arguments.get("streams") or inputs:
                if stream not in inputs:
                    raise unknown("The data", "stream", stream, inputs, f"It is named in preprocess.{name}.streams.")
                signal = self.outputs[stream]
                context = {"sfreq": signal.rate, "n_chans": len(signal.channels), "channels": signal.channels}
                step = part.without("streams").build(f"preprocess.{name} (stream {stream})", **context)
                require(
                    isinstance(step, Step), f"preprocess.{name}: {part.target} must subclass bcidl.preprocess.Step."
                )
                self.steps[stream].append(step)
                self.outputs[stream] = step.describe(signal)
                self.rates.append(self.outputs[stream].rate)

    @property
    def causal(self) -> bool:
        return all(step.causal for steps in self.steps.values() for step in steps)

    @property
    def settling(self) -> float:
        """Seconds until a sample's trace in every filter has fallen to 1 %."""
        return max(sum(step.settling for step in steps) for steps in self.steps.values())

    def parts_of(self, stream: str) -> list[Part]:
        """List the steps that apply to one stream, in order.

        Args:
            stream: The stream's name.
        """
        return [part.without("streams") for part in self.parts.values() if part.applies_to(stream)]

    def __call__(self, stream: str, raw: np.ndarray) -> np.ndarray:
        """Run a stream's steps on one gapless stretch.

        Args:
            stream: The stream's name.
            raw: The samples (channel, time), at the stream's own rate.

        Returns:
            float32 (channel, time), at the rate that the last step gives.
        """
        if not (steps := self.steps[stream]):
            return np.asarray(raw, np.float32)
        if all(isinstance(step, Filter) for step in steps):  # no channel needs another, so no copy need hold them all
            return channel_by_channel(partial(_through, steps), raw, np.float32)
        return _through(steps, raw).astype(np.float32)


def _through(steps: list[Step], raw: np.ndarray) -> np.ndarray:
    x = np.array(raw, np.float64, order="C")
    for step in steps:
        with noting_input(x):
            x = step.offline(x)
    return x
