"""Parts that turn a class into a device's command: a table, or a state machine with clocks and positions."""

import math
from dataclasses import dataclass
from typing import Any

from bcidl.errors import require, unknown
from bcidl.runtime.control.decision import Context, ControlPart, Decision
from bcidl.runtime.settings import interval, items, mapping, number, text

_SLACK = 1e-9  # sums of steps round


class Commands(ControlPart):
    """Names each class's command. Other classes give the safe command. It must come last."""

    tasks = ("classification",)

    def __init__(self, context: Context, where: str, /, **table: Any) -> None:
        self.table: dict[str | None, str] = {
            context.active(context.label(name, where)): text(command, f"{where}.{name}")
            for name, command in table.items()
        }

    def apply(self, decision: Decision) -> None:
        decision.command = self.table.get(decision.label)


@dataclass(frozen=True)
class Variable:
    start: float
    range: tuple[float, float]
    rate: float  # per second, in every state: 1 makes a clock


@dataclass(frozen=True)
class Transition:
    to: str
    guard: dict[str, tuple[float, float]]


@dataclass(frozen=True)
class State:
    command: str | None
    during: list[str | None] | None  # the classes that keep the command going; None for all
    move: dict[str, float]
    assign: dict[str, float]
    say: str | None
    when: dict[str | None, Transition]
    timeout: tuple[float, str] | None


class Machine(ControlPart):
    """A state machine. It must come last.

    At each step: a timeout that is due, then at most one transition, then the state's command.
    """

    tasks = ("classification",)

    def __init__(
        self, context: Context, where: str, states: Any, start: Any = None, when: Any = None, variables: Any = None
    ) -> None:
        self.context, self.where = context, where
        self.declared = mapping(states, f"{where}.states")
        require(self.declared, f"{where}.states must name at least one state.")
        self.variables = {
            name: _variable(given, f"{where}.variables.{name}")
            for name, given in mapping(variables, f"{where}.variables").items()
        }
        self.values: dict[str, float] = {}
        self.start = self._name(next(iter(self.declared)) if start is None else start, f"{where}.start")
        self.anywhere = self._transitions(when, f"{where}.when")
        self.states = {name: self._state(given, f"{where}.states.{name}") for name, given in self.declared.items()}

    def rewind(self) -> None:
        """Put the variables back. `forget` doesn't: after a fault the device is where it stopped."""
        self.values.update({name: variable.start for name, variable in self.variables.items()})

    def forget(self) -> None:
        self.current = self.start
        self.entered: float | None = None

    def apply(self, decision: Decision) -> None:
        if self.entered is None:
            self._enter(self.start, decision)
        for name, variable in self.variables.items():
            if variable.rate:
                low, high = variable.range
                self.values[name] = min(max(self.values[name] + variable.rate * self.context.step, low), high)
        timeout = self.states[self.current].timeout
        if timeout and self.entered is not None and decision.time - self.entered > timeout[0] + _SLACK:
            self._enter(timeout[1], decision)
        for table in (self.states[self.current].when, self.anywhere):
            if transition := table.get(decision.label):
                if not (unmet := self._outside(transition.guard, self.values)):
                    self._enter(transition.to, decision)
                    break
                decision.reason = f"{unmet} is out of range"
        state, decision.state = self.states[self.current], self.current
        if state.during is None or decision.label in state.during:
            self._act(state, decision)

    def _act(self, state: State, decision: Decision) -> None:
        moved = {name: self.values[name] + speed * self.context.step for name, speed in state.move.items()}
        for name, speed in state.move.items():
            low, high = self.variables[name].range
            # Only the limit ahead counts, so a device that was measured outside its range can come back.
            if (speed > 0 and moved[name] > high + _SLACK) or (speed < 0 and moved[name] < low - _SLACK):
                decision.reason = f"{name} is at its limit"
                return
        self.values.update(moved)
        decision.command = state.command

    def _enter(self, name: str, decision: Decision) -> None:
        if name != self.current:
            decision.say = self.states[name].say
        self.current, self.entered = name, decision.time
        self.values.update(self.states[name].assign)

    @staticmethod
    def _outside(ranges: dict[str, tuple[float, float]], values: dict[str, float]) -> str | None:
        return next(
            (key for key, (low, high) in ranges.items() if not low - _SLACK <= values[key] <= high + _SLACK), None
        )

    def _name(self, given: Any, where: str) -> str:
        if text(given, where) not in self.declared:
            raise unknown(self.where, "state", given, self.declared, f"It is named in {where}.")
        return str(given)

    def _class(self, name: Any, where: str) -> str | None:
        """`rest` also stands for a rejected class, so it has a meaning for a decoder with no rest class."""
        if name == "rest" and "rest" not in self.context.names:
            return None
        return self.context.active(self.context.label(name, where))

    def _transitions(self, given: Any, where: str) -> dict[str | None, Transition]:
        table = {}
        for name, target in mapping(given, where).items():
            here = f"{where}.{name}"
            keys = {"to": target} if isinstance(target, str | int) else mapping(target, here, ("to", "if"))
            ranges = mapping(keys.get("if"), f"{here}.if", self.variables)
            guard = {key: interval(value, f"{here}.if.{key}") for key, value in ranges.items()}
            table[self._class(name, where)] = Transition(self._name(keys.get("to"), f"{here}.to"), guard)
        return table

    def _state(self, given: Any, where: str) -> State:
        keys = mapping(given, where, ("command", "while", "move", "set", "say", "when", "timeout"))
        command, say = (text(keys[key], f"{where}.{key}") if key in keys else None for key in ("command", "say"))
        move, assign = (
            {
                name: number(value, f"{where}.{key}.{name}")
                for name, value in mapping(keys.get(key), f"{where}.{key}", self.variables).items()
            }
            for key in ("move", "set")
        )
        during = [self._class(name, f"{where}.while") for name in items(keys["while"])] if "while" in keys else None
        timeout = None
        if wait := mapping(keys.get("timeout"), f"{where}.timeout", ("after", "to")):
            after = number(wait.get("after"), f"{where}.timeout.after", 0)
            timeout = after, self._name(wait.get("to", self.start), f"{where}.timeout.to")
        return State(command, during, move, assign, say, self._transitions(keys.get("when"), f"{where}.when"), timeout)


def _variable(given: Any, where: str) -> Variable:
    keys = mapping(given, where, ("start", "range", "rate"))
    low, high = interval(keys["range"], f"{where}.range") if "range" in keys else (-math.inf, math.inf)
    start = number(keys.get("start", 0), f"{where}.start", low, high)
    return Variable(start, (low, high), number(keys.get("rate", 0), f"{where}.rate"))
