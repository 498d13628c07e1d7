"""Finding a control file, and reading its values. Names stay text as typed: `010` and `no` are not numbers."""

import json
import math
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from bcidl.errors import UserError, listed, nearest, require, unknown
from bcidl.runtime.packages import needed
from bcidl.storage import edited_text, yaml_advice

_PACKAGE = Path(__file__).parents[1]


def ready_files() -> dict[str, Path]:
    """The control files that come with bcidl: inside the package in a wheel, beside it in a checkout."""
    folder = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
    return {path.stem: path for path in sorted((folder / "control").glob("*.yaml"))}


def load_control(name_or_path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read the settings for a `Controller`.

    Args:
        name_or_path: The path of a YAML or JSON file, or the name of a ready file, such as "steady".

    Returns:
        The settings, with those of any `base` filled in.
    """
    ready = ready_files()
    path = Path(name_or_path) if Path(name_or_path).is_file() else ready.get(str(name_or_path))
    if path is None:
        raise UserError(
            f'There is no control file "{name_or_path}".{nearest(name_or_path, ready)} '
            f"Give a file's path, or one of: {listed(ready)}."
        )
    yaml = None if path.suffix == ".json" else needed("yaml", f"Reading {path.name} (unlike a .json file)", "pyyaml")
    malformed = yaml.YAMLError if yaml else ValueError
    text = ""
    try:
        text = edited_text(path)
        settings = yaml.load(text, yaml.BaseLoader) if yaml else json.loads(text)
    except (ValueError, OSError, RecursionError, malformed) as error:
        advice = f". {yaml_advice(text)}" if yaml and text else ""
        raise UserError(f"{path} can't be read: {' '.join(str(error).split())}{advice}") from error
    require(isinstance(settings, dict), f"{path} must hold keys and values, such as `parts: [majority: {{votes: 5}}]`.")
    return with_base(settings)


def with_base(settings: Mapping[str, Any]) -> dict[str, Any]:
    """`base: NAME` takes from a ready file every key that isn't given."""
    own = dict(settings)
    if absent(base := own.pop("base", None)):
        return own
    ready = ready_files()
    if str(base) not in ready:
        raise unknown("control.base", "choice", base, ready)
    return load_control(ready[str(base)]) | own


def absent(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value in ("", "null", "~"))


def is_off(value: Any) -> bool:
    return value is False or (isinstance(value, str) and value.lower() in ("off", "false"))


def mapping(value: Any, where: str, keys: Collection[str] | None = None) -> dict[str, Any]:
    if absent(value):
        return {}
    require(isinstance(value, Mapping), f"{where} must hold keys and values, not {value!r}.")
    for key in value:
        if keys is not None and key not in keys:
            raise unknown(where, "key", key, keys)
    return {str(key): item for key, item in value.items()}


def items(value: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]


def text(value: Any, where: str) -> str:
    require(isinstance(value, str | int | float) and value != "", f"{where} must be a name, not {value!r}.")
    return str(value)


def number(value: Any, where: str, low: float = -math.inf, high: float = math.inf) -> float:
    try:
        result = float(value)
    except (TypeError, ValueError):
        result = math.nan
    limits = f" from {low:g} to {high:g}" if high < math.inf else f" of {low:g} or more" if low > -math.inf else ""
    require(math.isfinite(result) and low <= result <= high, f"{where} must be a number{limits}, not {value!r}.")
    return result


def count(value: Any, where: str) -> int:
    result = number(value, where, 1, 10_000)
    require(result.is_integer(), f"{where} must be a whole number, not {value!r}.")
    return int(result)


def interval(value: Any, where: str) -> tuple[float, float]:
    require(len(items(value)) == 2, f"{where} must be [low, high], not {value!r}.")
    low = number(value[0], where)
    return low, number(value[1], where, low)
