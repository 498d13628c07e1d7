"""What control parts know of the decoder, and what they hand to one another."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from string import punctuation
from typing import Any, ClassVar

import numpy as np

from bcidl.errors import listed, require, unknown
from bcidl.recording import meant
from bcidl.runtime.settings import absent, items, mapping, number, text

_REST_NAMES = ("rest", "neutral", "idle", "relax", "relaxed", "none", "silence")


@dataclass(slots=True)
class Decision:
    time: float
    output: np.ndarray  # (outputs,)
    raw: Mapping[str, np.ndarray] | None
    label: str | None  # None for rest, and in regression
    command: str | None = None
    reason: str | None = None  # why a part overruled the decoder
    state: str | None = None
    say: str | None = None


def rest_among(classes: Iterable[str]) -> str | None:
    """The class whose name means rest, if there is one."""
    names = sorted(classes, key=lambda name: name != name.lower())  # "rest" comes before "Rest"
    return next((name for usual in _REST_NAMES for name in names if name.lower().strip(punctuation) == usual), None)


class Context:
    """The decoder's outputs and streams, with the settings that all parts share."""

    def __init__(self, settings: Mapping[str, Any], metadata: Mapping[str, Any]) -> None:
        self.task: str = metadata["task"]
        self.names = [str(name) for name in metadata["outputs"]]
        self.step: float = metadata["step"]
        self.streams: Mapping[str, Any] = metadata.get("streams", {})
        self._aliases = mapping(settings.get("classes"), "control.classes")
        self._spelt: dict[tuple[str, str], str] = {}  # how the file first spelt each class, by where that must hold
        self.rest: str | None = None
        self.safe: Any
        safe = settings.get("safe")
        if self.task == "regression":
            self.safe = self.values(0 if absent(safe) else safe, "control.safe")
            return
        for name in self._aliases:
            self.label(name, "control.classes")
        if "rest" not in settings:
            self.rest = rest_among(self.names)
        elif not absent(settings["rest"]):
            self.rest = self.label(settings["rest"], "control.rest")
        self.safe = (self.rest or "none") if absent(safe) else text(safe, "control.safe")

    def label(self, name: Any, where: str) -> str:
        """The decoder's class that a control file means by `name`, which stands at the key `where`.

        It is the class spelt that way, or else the only one that is the same number, or the same word in another case.
        Two names never get one class by being alike: "010" and "10" nowhere in the file, "Up" and "up" not in one key.
        """
        own = text(self._aliases.get(text(name, where), name), where)
        found = meant(own, self.names, where) or [known for known in self.names if known.casefold() == own.casefold()]
        if not found:
            fix = f"`classes: {{{name}: YOUR_CLASS}}` maps a control file's names to the decoder's."
            raise unknown("The decoder", "class", own, self.names, f"It is named in {where}. {fix}")
        require(len(found) == 1, f'{where}: "{own}" could mean any of {listed(found)}. Write it as the decoder does.')
        for scope, spelling in (("", own.casefold()), (where, own)):
            first = self._spelt.setdefault((scope, found[0]), spelling)
            require(
                first == spelling,
                f'{where}: the control file names both "{first}" and "{own}", and the decoder has only "{found[0]}". '
                "Write that class as the decoder does, and remove any other.",
            )
        return found[0]

    def active(self, label: str) -> str | None:
        return None if label == self.rest else label

    def likeliest(self, output: np.ndarray) -> str | None:
        return self.active(self.names[output.argmax()]) if self.task == "classification" else None

    def values(self, given: Any, where: str, low: float = -math.inf) -> np.ndarray:
        """(outputs,) from one number for all, a list, or numbers by name."""
        if isinstance(given, Mapping):
            by_name = mapping(given, where, self.names)
            given = [by_name[name] for name in self.names if name in by_name]
        elif not isinstance(given, list | tuple):
            given = items(given) * (len(self.names) if len(items(given)) == 1 else 1)
        require(len(given) == len(self.names), f"{where} needs one number, or one for each of {', '.join(self.names)}.")
        return np.array([number(value, where, low) for value in given])


class ControlPart:
    """Changes a `Decision` in place. Its constructor takes the context, its own config key, then its settings."""

    tasks: ClassVar[tuple[str, ...]] = ("classification", "regression")

    def apply(self, decision: Decision) -> None:
        raise NotImplementedError

    def forget(self) -> None:
        """Drop what earlier steps left behind."""
