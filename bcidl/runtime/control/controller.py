"""A chain of control parts."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bcidl.errors import UserError, require, unknown
from bcidl.runtime.control.decision import Context, ControlPart, Decision
from bcidl.runtime.control.machine import Commands, Machine
from bcidl.runtime.control.onset import Onset
from bcidl.runtime.control.settings import absent, items, mapping, with_base
from bcidl.runtime.control.shaping import Clip, DeadBand, RateLimit, Smooth
from bcidl.runtime.control.votes import Confidence, Consecutive, Majority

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
    time: float
    value: Any  # what the device should do: a name, or float64 (outputs,) in regression
    label: str | None = None  # the steadied class; None at rest and in regression
    reason: str | None = None  # why this isn't simply the decoder's answer
    state: str | None = None  # the state machine's
    say: str | None = None  # feedback for the user, once, as a state is entered


class Controller:
    """From a control file's `settings` and a decoder's `metadata`. With no parts it passes the decoder's answer on."""

    def __init__(self, settings: Mapping[str, Any], metadata: Mapping[str, Any]) -> None:
        settings = with_base(mapping(settings, "control", ("base", "classes", "rest", "safe", "parts")))
        self.context = Context(settings, metadata)
        entries = [] if absent(settings.get("parts")) else items(settings["parts"])
        self.parts = [self._part(entry, position, len(entries)) for position, entry in enumerate(entries)]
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
        """`output` is (outputs,). `raw` is the step's samples, (channel, time) by stream, where `needs_raw`."""
        values = np.array(output, np.float64)
        if values.shape != (len(self.context.names),):
            raise UserError(
                f"The decoder has {len(self.context.names)} outputs, and this one's shape is {values.shape}."
            )
        if not np.isfinite(values).all():
            return self.halt(time, "the output isn't finite")
        decision = Decision(time, values, raw, self.context.likeliest(values))
        for part in self.parts:
            part.apply(decision)
        if self.context.task == "regression":
            return Command(time, decision.output.copy(), None, decision.reason)
        name = decision.command if self.names_commands else decision.label
        value = self.safe if name is None else name
        return Command(time, value, decision.label, decision.reason, decision.state, decision.say)

    def halt(self, time: float, reason: str) -> Command:
        """The safe command, for a fault. Votes, averages and the machine's state are dropped; variables stay."""
        for part in self.parts:
            part.forget()
        return Command(time, self.safe, None, reason, self._machine.start if self._machine else None)

    def reset(self) -> None:
        """Be as new."""
        self.halt(0.0, "reset")
        if self._machine:
            self._machine.rewind()

    def _part(self, entry: Any, position: int, total: int) -> ControlPart:
        example = "such as `- majority: {votes: 5}`"
        require(isinstance(entry, Mapping) and len(entry) == 1, f"Each of control.parts is one part, {example}.")
        ((name, given),) = entry.items()
        if name not in PARTS:
            raise unknown("control.parts", "part", name, PARTS)
        kind, where, task = PARTS[name], f"control.{name}", self.context.task
        require(task in kind.tasks, f"{where} is for {kind.tasks[0]}, and this decoder does {task}. Remove the part.")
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
