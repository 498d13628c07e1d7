"""A class or function by name, with its arguments: how steps, features and models are configured and stored."""

import inspect
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import partial
from importlib import import_module
from typing import Any, Self

from bcidl.errors import UserError, cause, is_from_users_code, listed, nearest, require, unknown
from bcidl.memory import MAIN, MEMORY, held

_OWN = ("bcidl.models", "bcidl.features", "bcidl.preprocess", "bcidl.datasets")
_NETWORKS = ("braindecode.models", "torch.nn")


@dataclass(frozen=True)
class Part:
    """`Part("bcidl.preprocess.Notch", {"frequency": 50})`.

    An argument may itself be a `{"_target_": ...}` mapping, which is built first, or with `"_partial_": true` is
    passed as the class itself.
    """

    target: str
    arguments: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(stored["_target_"], {key: value for key, value in stored.items() if key != "_target_"})

    def to_json(self) -> dict[str, Any]:
        return {"_target_": self.target, **self.arguments}

    def without(self, *names: str) -> "Part":
        return Part(self.target, {key: value for key, value in self.arguments.items() if key not in names})

    def applies_to(self, stream: str) -> bool:
        """Steps and features take every stream, unless their `streams` argument names some."""
        return stream in (self.arguments.get("streams") or [stream])

    def locate(self) -> Any:
        module_name, _, name = self.target.rpartition(".")
        if self.target in held:
            return held[self.target]
        require(module_name != MEMORY, f"{name} was an object in the Python process that started the run, and is gone.")
        try:
            module = import_module(module_name)
        except (ImportError, ValueError) as error:
            raise UserError(
                f'_target_ "{self.target}" can\'t be imported: {cause(error)}. Write it as module.Name, and keep the '
                "module in the current folder, beside the study, or installed."
            ) from error
        require(
            module_name != MAIN or hasattr(module, name),
            f"{name} was defined in a notebook or a script, and this process doesn't have it. In Python, run the code "
            "that defines it first. A run's models/*.onnx work without it.",
        )
        if not hasattr(module, name):
            raise unknown(module_name, "name", name, [known for known in dir(module) if not known.startswith("_")])
        return getattr(module, name)

    def parameters(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.locate()).parameters

    def bind(self, **context: Any) -> Callable[..., Any]:
        """The target with its arguments, and with whatever of `context` it has a parameter for."""
        parameters = self.parameters()
        given = {name: value for name, value in context.items() if name in parameters}
        return partial(self.locate(), **given | {name: built(value) for name, value in self.arguments.items()})

    def build(self, where: str, /, **context: Any) -> Any:
        """Call the target. `where` is the config key that a message names."""
        try:
            return self.bind(**context)()
        except UserError as error:
            raise UserError(f"{where}: {error}") from error
        except (TypeError, ValueError, RuntimeError, AssertionError, ArithmeticError, LookupError) as error:
            if is_from_users_code(error):
                raise
            said = f"{where}: {self.target} can't be made with these settings: {cause(error)}"
            if context and isinstance(error, TypeError) and "missing" in str(error):
                said += f". Set them under {where}, or use the names that bcidl fills in: {listed(context, 24)}."
            raise UserError(said) from error


def targets_in(value: Any) -> Iterator[str]:
    """Every `_target_` in nested mappings and lists."""
    if isinstance(value, Mapping):
        if "_target_" in value:
            yield str(value["_target_"])
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from targets_in(item)


def built(value: Any) -> Any:
    """With each `{"_target_": ...}` in it made."""
    if isinstance(value, list):
        return [built(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    if "_target_" not in value:
        return {key: built(item) for key, item in value.items()}
    part = Part.from_json(value).without("_partial_")
    if value.get("_partial_"):
        return part.bind() if part.arguments else part.locate()
    return part.build(part.target)


def short_name(name: str) -> str:
    """As a study writes it: "BandPass" is "band_pass"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()


def named(package: str, name: str, what: str) -> str:
    """The target in one of bcidl's packages for a short name: "band_pass" and "bandpass" both give "...BandPass"."""
    public = {known.replace("_", "").lower(): known for known in import_module(package).PARTS}
    if (key := name.replace("_", "").lower()) not in public:
        known = map(short_name, public.values())
        raise UserError(f'There is no {what} "{name}".{nearest(name, known)} `bcidl list GROUP` shows them all.')
    return f"{package}.{public[key]}"


def check_trust(stored: Any, trust: Collection[str], file: object) -> None:
    """Refuse a stored description that names anything but bcidl's parts, braindecode's networks and trusted modules."""
    for target in targets_in(stored):
        module, _, name = target.rpartition(".")
        if any(trusted in (module, "*") or module.startswith(f"{trusted}.") for trusted in trust):
            continue
        if module in _OWN and name in import_module(module).PARTS:
            continue
        if module in _NETWORKS:
            found = getattr(import_module(module), name, None)
            if isinstance(found, type) and issubclass(found, import_module("torch.nn").Module):
                continue
        raise UserError(
            f"{file} needs \"{target}\", which is not one of bcidl's or braindecode's parts. Importing it runs its "
            f'code. If you trust that module, add --trust {module} (transfer.trust in a study, trust=["{module}"] '
            "in Python)."
        )


def as_written(settings: Any) -> Any:
    """Typed settings as a study's file has them: mappings and lists, with each part as its `_target_`."""
    if hasattr(settings, "to_json"):
        return settings.to_json()
    if is_dataclass(settings):
        return {each.name: as_written(getattr(settings, each.name)) for each in fields(settings)}
    if isinstance(settings, Mapping):
        return {key: as_written(value) for key, value in settings.items()}
    return [as_written(item) for item in settings] if isinstance(settings, list | tuple) else settings
