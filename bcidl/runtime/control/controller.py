"""A chain of control parts."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bcidl.errors import UserError, listed, require, unknown
from bcidl.runtime.control.decision import Context, ControlPart, Decision
from bcidl.runtime.control.machine import Commands, Machine
from bcidl.runtime.control.onset import Onset
from bcidl.runtime.control.shaping import Clip, DeadBand, RateLimit, Smooth
from bcidl.runtime.control.votes import Confidence, Consecutive, Majority
from bcidl.runtime.guard import Guard
from bcidl.runtime.settings import absent, is_off, items, mapping, number, with_base

MARGIN = 0.1  # of the targets' range in training, by which a command may lie beyond it
PARTS: dict[str, Any] = {
    "smooth": Smooth,
    "onset": Onset,
    "confidence": Confidence,
    "majority": Majority,
    "consecutive": Consecutive,
    "commands": Commands,
    "machine": Machine,
    "dead_band": DeadBand,
    "rate_limit": RateLimit,
    "clip": Clip,
}


@dataclass(frozen=True, slots=True, eq=False)
class Command:
    """What the device should do at one step.

    Args:
        time: The step's time, in seconds.
        value: The command: a name, or in regression float64 (output,) in the targets' units.
        label: The steadied class. None at rest and in regression.
        reason: Why this isn't simply the decoder's answer, if it isn't.
        state: The state machine's state, if there is a machine.
        say: Feedback for the user, given once as a state is entered.
    """

    time: float
    value: Any
    label: str | None = None
    reason: str | None = None
    state: str | None = None
    say: str | None = None


class Controller:
    """Turns a decoder's outputs into steady commands. With no parts, it passes the decoder's answer on.

    Args:
        settings: A control file's content, such as `load_control` gives.
        metadata: The exported decoder's `metadata`.
    """

    def __init__(self, settings: Mapping[str, Any], metadata: Mapping[str, Any]) -> None:
        settings = with_base(
            mapping(settings, "control", ("base", "classes", "rest", "safe", "parts", "signal", "limits"))
        )
        self.context = Context(settings, metadata)
        entries = [] if absent(settings.get("parts")) else items(settings["parts"])
        self.parts = [self._part(entry, position, len(entries)) for position, entry in enumerate(entries)]
        self.guard = Guard(metadata, settings.get("signal"))  # for `Decoder.guard`
        self.limits = self._limits(settings.get("limits"), metadata)
        self.needs_raw = any(isinstance(part, Onset) for part in self.parts)
        self.names_commands = any(isinstance(part, Commands | Machine) for part in self.parts)
        self._machine = next((part for part in self.parts if isinstance(part, Machine)), None)
        # The state machine's variables. Write a measured position here to replace the reckoned one.
        self.variables = self._machine.values if self._machine else {}
        self.reset()

    @property
    def safe(self) -> Any:
        """The command at rest and during any fault."""
        return self.context.safe.copy() if self.context.task == "regression" else self.context.safe

    def step(self, time: float, output: ArrayLike, raw: Mapping[str, np.ndarray] | None = None) -> Command:
        """Pass one output of the decoder through the parts, and return the command.

        Args:
            time: The step's time, in seconds.
            output: Class probabilities, or values in the targets' units (output,). NaN or infinity gives the safe
                command.
            raw: By stream, the step's raw samples (channel, time). They are needed only if `needs_raw` is true.
        """
        values = np.array(output, np.float64)
        if values.shape != (len(self.context.names),):
            raise UserError(
                f"The decoder has {len(self.context.names)} outputs, and this one's shape is {values.shape}."
            )
        if not np.isfinite(values).all():
            return self.halt(time, "the output isn't finite")
        decision = Decision(time, values, raw, self.context.likeliest(values))
        if self.limits:
            decision.output = np.minimum(np.maximum(values, self.limits[0]), self.limits[1])
            if 1 in (beyond := decision.output != values).tobytes():
                names = listed((self.context.names[row] for row in beyond.nonzero()[0]), 4)
                decision.reason = f"{names} is held to the range of training"
        for part in self.parts:
            part.apply(decision)
        if self.context.task == "regression":
            return Command(time, decision.output.copy(), None, decision.reason)
        name = decision.command if self.names_commands else decision.label
        value = self.safe if name is None else name
        return Command(time, value, decision.label, decision.reason, decision.state, decision.say)

    def halt(self, time: float, reason: str) -> Command:
        """The safe command, for a fault. Votes, averages and the machine's state are dropped; variables stay.

        Args:
            time: The time of the fault, in seconds.
            reason: The fault in words, which the command carries.
        """
        for part in self.parts:
            part.forget()
        return Command(time, self.safe, None, reason, self._machine.start if self._machine else None)

    def reset(self) -> None:
        """Be as new."""
        self.halt(0.0, "reset")
        if self._machine:
            self._machine.rewind()

    def _limits(self, given: Any, metadata: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray] | None:
        """The lowest and the highest values that are passed on. A `clip` part takes their place."""
        targets = metadata.get("ranges", {}).get("targets")
        if is_off(given) or (absent(given) and (not targets or any(isinstance(it, Clip) for it in self.parts))):
            return None
        require(self.context.task == "regression", "control.limits is for regression. Remove it.")
        require(targets, "control.limits needs the range of the targets, which this file lacks. Use a `clip` part.")
        margin = mapping(given, "control.limits", ("margin",)).get("margin")
        low, high = np.array(targets["low"], float), np.array(targets["high"], float)
        extra = number(MARGIN if absent(margin) else margin, "control.limits.margin", 0) * (high - low)
        return low - extra, high + extra

    def _part(self, entry: Any, position: int, total: int) -> ControlPart:
        example = "such as `- majority: {votes: 5}`"
        require(isinstance(entry, Mapping) and len(entry) == 1, f"Each of control.parts is one part, {example}.")
        ((name, given),) = entry.items()
        if name not in PARTS:
            raise unknown("control.parts", "part", name, PARTS)
        kind, where, task = PARTS[name], f"control.{name}", self.context.task
        require(
            task in kind.tasks,
            f"{where} is for {kind.tasks[0]}, and this decoder does {task}. Remove the part, or use the built-in "
            f"control `{'smooth' if task == 'regression' else 'steady'}`.",
        )
        require(kind not in (Commands, Machine) or position == total - 1, f"{where} must be the last part.")
        require(
            kind is not Smooth or task == "regression" or position == 0,
            f"{where} must be the first part: it averages probabilities, and the others work on classes.",
        )
        if kind is Commands:
            return Commands(self.context, where, **mapping(given, where))
        parameters = dict(list(inspect.signature(kind).parameters.items())[2:])
        arguments = {key: value for key, value in mapping(given, where, parameters).items() if not absent(value)}
        for key, parameter in parameters.items():
            require(key in arguments or parameter.default is not parameter.empty, f"{where} needs `{key}`.")
        return kind(self.context, where, **arguments)
