"""From plain mappings to typed settings, with a message that names the key."""

import dataclasses
import inspect
import re
import types
import typing
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from bcidl.errors import UserError, listed, nearest, require, unknown
from bcidl.parts import Part, named

T = TypeVar("T")

# What bcidl hands to a part itself.
_CONTEXT = {"sfreq", "n_chans", "n_times", "n_outputs", "channels", "positions", "shape", "shapes", "task", "n_past"}
_EXAMPLES = {
    "data.target": "{path: gesture}, {column: label} or {values: [angle]}",
    "data.streams": "{emg: [ch1, ch2]}",
    "data.select": "{subject: [S001]}",
    "data.classes": "{old: new, rest: null}",
    "window.reject": "{peak_to_peak: 200}",
    "window.trial": "[0.5, 3.5]",
}


def typed(kind: type[T], given: Any, key: str) -> T:
    """The dataclass `kind` from a mapping. A null leaves a key at its default."""
    given = {} if given is None else given
    require(isinstance(given, Mapping), f"{key} must hold keys and values, not {given!r}.")
    hints = typing.get_type_hints(kind)
    for name in given:
        if name not in hints:
            raise unknown(key, "key", name, hints)
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        needed = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        require(not needed or given.get(field.name) is not None, f"{key} needs {key}.{field.name}.")
    return kind(**{name: checked(hints[name], v, f"{key}.{name}") for name, v in given.items() if v is not None})


def nested(kind: type, given: Any, key: str) -> Any:
    """A section that has a `_target_` of its own, with that and its arguments moved under `key`."""
    if not isinstance(given, dict) or "_target_" not in given:
        return given
    own = {each.name for each in dataclasses.fields(kind)}
    return {name: v for name, v in given.items() if name in own} | {
        key: {name: v for name, v in given.items() if name not in own}
    }


def checked(hint: Any, value: Any, key: str) -> Any:
    forms = typing.get_args(hint) if typing.get_origin(hint) in (types.UnionType, typing.Union) else (hint,)
    for form in forms:
        origin, arguments = typing.get_origin(form), typing.get_args(form)
        if form is Part and isinstance(value, Mapping | Part):
            require(isinstance(value, Part) or "_target_" in value, f"{key} needs a _target_.")
            return value if isinstance(value, Part) else Part.from_json(value)
        if isinstance(value, Mapping) and isinstance(form, type) and dataclasses.is_dataclass(form):
            return typed(form, value, key)
        if isinstance(value, Mapping) and origin is dict:
            return {name: checked(arguments[1], item, f"{key}.{name}") for name, item in value.items()}
        if origin is list and isinstance(value, str | int | float) and str not in forms:  # one stands for a list of one
            return checked(form, [value], key)
        if origin is list and isinstance(value, list) and typing.get_origin(arguments[0]) is list:
            lists = [item if isinstance(item, list) else [item] for item in value]
            return _validated(form, lists if any(isinstance(item, list) for item in value) else [value], key)
    plain = [form for form in forms if not dataclasses.is_dataclass(form)]
    require(plain != [type(None)] and plain, f"{key} must hold keys and values, not {value!r}.{_example(key)}")
    return _validated(typing.Union[tuple(plain)], value, key)  # noqa: UP007


def _example(key: str) -> str:
    return f" For example: {_EXAMPLES[key]}." if key in _EXAMPLES else ""


@cache
def _adapter(hint: Any) -> TypeAdapter:
    return TypeAdapter(hint, config=ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False))


def _validated(hint: Any, value: Any, key: str) -> Any:
    try:
        return _adapter(hint).validate_python(value)
    except ValidationError as error:
        wants = list(
            dict.fromkeys(each["msg"].removeprefix("Input should be ").split(", unable")[0] for each in error.errors())
        )
        hint_text = nearest(value, re.findall(r"'([^']+)'", " ".join(wants)))
        several = " For several runs, add --multirun." if isinstance(value, str) and "," in value else ""
        raise UserError(
            f"{key} must be {' or '.join(wants)}, not {value!r}.{hint_text}{several}{_example(key)}"
        ) from error


def parts_of(
    given: Any, key: str, package: str, what: str, reserved: tuple[str, ...] = ("streams",)
) -> dict[str, Part]:
    """An ordered mapping of short names to arguments. `notch: 50` and `band_pass: [8, 30]` give them by position."""
    if isinstance(given, list):
        mappings: list[dict[str, Any]] = [item if isinstance(item, dict) else {str(item): {}} for item in given]
        items = [pair for mapping in mappings for pair in mapping.items()]
        given = {}
        for name, arguments in items:
            given[f"{name}_{len(given) + 1}" if name in given else name] = arguments
    require(isinstance(given or {}, Mapping), f"{key} must be an option's name, or names with their arguments.")
    parts = {}
    for name, arguments in (given or {}).items():
        if arguments is None or arguments is False:
            continue
        own = dict(arguments) if isinstance(arguments, Mapping) else {}
        part = Part(own.pop("_target_", None) or named(package, re.sub(r"_\d+$", "", name), what))
        if not isinstance(arguments, Mapping) and arguments is not True:
            values = arguments if isinstance(arguments, list) else [arguments]
            names = arguments_of(part)
            require(len(values) <= len(names), f"{key}.{name} takes these arguments: {listed(names)}.")
            own = dict(zip(names, values, strict=False))
        if own.get("streams") is not None:
            own["streams"] = checked(list[str], own["streams"], f"{key}.{name}.streams")
        parts[name] = with_checked_arguments(Part(part.target, own), f"{key}.{name}", reserved)
    return parts


def arguments_of(part: Part) -> list[str]:
    parameters = list(part.parameters().values())
    if inspect.isfunction(part.locate()) and parameters and parameters[0].name == "x":
        parameters = parameters[1:]
    context = set() if part.target.startswith("bcidl.datasets.") else _CONTEXT  # those are handed nothing
    return [p.name for p in parameters if p.name not in context and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]


def with_checked_arguments(part: Part, key: str, reserved: tuple[str, ...] = ()) -> Part:
    require(callable(part.locate()), f"{key}: {part.target} is neither a class nor a function.")
    parameters, arguments = part.parameters(), dict(part.arguments)
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    for name, value in arguments.items():
        if name not in parameters and name not in reserved and not takes_any:
            raise unknown(f"{key} ({part.target.rpartition('.')[2]})", "key", name, [*arguments_of(part), *reserved])
        if name in parameters and parameters[name].annotation in (int, float, bool):
            arguments[name] = checked(parameters[name].annotation, value, f"{key}.{name}")
    return Part(part.target, arguments)
