"""From a study that holds Python objects to one that holds settings alone, as a file would."""

import copy
import inspect
import sys
from collections.abc import Mapping
from functools import partial
from os import PathLike, fspath
from typing import Any

import numpy as np
from torch import nn

from bcidl.experiment.user_code import described
from bcidl.memory import MEMORY, held
from bcidl.storage import digest


def as_settings(value: Any, key: str = "") -> Any:
    """With a `_target_` in place of each class, function and instance. `key` is the value's place in the study.

    A scikit-learn estimator becomes its class and its parameters, so that the run's config.yaml can repeat it.
    """
    if value is None or isinstance(value, str | bool | int | float):
        return value.item() if isinstance(value, np.generic) else value
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, np.ndarray | np.generic | range):
        return np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [as_settings(item, key) for item in value]
    if isinstance(value, Mapping):
        if callable(target := value.get("_target_")):
            value = {**value, "_target_": _target_of(target)}
        inner = "argument" if "_target_" in value or key == "argument" else None
        return {str(name): as_settings(item, inner or str(name)) for name, item in value.items()}
    if isinstance(value, partial) and not value.args:
        return as_settings(
            {"_target_": value.func, **value.keywords} | ({"_partial_": True} if key == "argument" else {})
        )
    if inspect.isclass(value) or inspect.isfunction(value):
        return {"_target_": _target_of(value)} | ({"_partial_": True} if key == "argument" else {})
    if hasattr(value, "get_params") and not isinstance(value, nn.Module):
        return as_settings({"_target_": type(value), **value.get_params(deep=False)})
    state = digest(described([type(value), getattr(value, "__dict__", None), value], {}, set()))
    held[target := f"{MEMORY}.{type(value).__name__}_{state[:12]}"] = Copies(value)
    return {"_target_": target}


def _target_of(definition: Any) -> str:
    """The shortest name under which a class or a function can be imported, or else one under which it is held."""
    path, name = definition.__module__.split("."), definition.__name__
    for depth in range(1, len(path) + 1):
        module = sys.modules.get(".".join(path[:depth]))
        if module and (depth > 1 or path[0] != "bcidl") and getattr(module, name, None) is definition:
            return ".".join([*path[:depth], name])
    held[target := f"{MEMORY}.{name.strip('<>')}_{digest(described(definition, {}, set()))[:12]}"] = definition
    return target


class Copies:
    """Gives a fresh copy of an instance for each fold, so that none begins with what another has learned.

    A callback that is wholly the user's own is put back to its first state instead, so that it can be read afterwards.
    """

    def __init__(self, instance: Any) -> None:
        self.instance = instance
        stock = [kind.__name__ for kind in type(instance).__mro__ if kind.__module__.startswith("lightning.")]
        self.first_state = copy.deepcopy(vars(instance)) if stock == ["Callback"] else None
        vars(self).update({name: getattr(instance, name) for name in ("takes", "monitor") if hasattr(instance, name)})

    def __call__(self) -> Any:
        if self.first_state is None:
            return copy.deepcopy(self.instance)
        vars(self.instance).clear()
        vars(self.instance).update(copy.deepcopy(self.first_state))
        return self.instance
