"""Every public class and function explains each of its arguments. The API reference is made from these docstrings."""

import inspect
import re
from collections.abc import Iterator
from typing import Any, is_typeddict

from scripts.public_names import is_ours, methods, public_names


def entries(docstring: str, section: str) -> list[str]:
    """The names that a Google-style section explains."""
    body = re.search(rf"\n\n{section}:\n((?: {{4}}.*\n?)+)", inspect.cleandoc(docstring))
    return re.findall(r"(?m)^ {4}(\*{0,2}\w+): +\S", body[1]) if body else []


def faults(docstring: str | None, function: Any) -> Iterator[str]:
    """Where a docstring and a signature disagree. A constructor that isn't bcidl's has nothing to explain."""
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    parameters = inspect.signature(function).parameters.values() if is_ours(function) else ()
    taken = {stars.get(each.kind, "") + each.name: each for each in parameters if each.name not in ("self", "cls")}
    explained = entries(docstring or "", "Args")
    yield from (f"doesn't explain {name}" for name in taken if name not in explained)
    yield from (f"explains {name}, which it doesn't take" for name in explained if name not in taken)
    yield from (f"has no type for {name}" for name, each in taken.items() if each.annotation is each.empty)


def docstring_of(cls: type, method: str) -> str | None:
    """An override without a docstring has that of the method of bcidl's that it overrides."""
    owners = (base for base in cls.__mro__ if is_ours(base) and method in vars(base))
    return next(filter(None, (getattr(base, method).__doc__ for base in owners)), None)


def faults_of(name: str, found: Any) -> Iterator[str]:
    if is_typeddict(found):
        differing = set(entries(found.__doc__ or "", "Attributes")) ^ set(found.__annotations__)
        yield from (f"{name} and its Attributes disagree on {key}" for key in sorted(differing))
        return
    yield from (f"{name} {each}" for each in faults(found.__doc__, found.__init__ if inspect.isclass(found) else found))
    for method, function in methods(found):
        yield from (f"{name}.{method} {each}" for each in faults(docstring_of(found, method), function))


def test_every_public_class_and_function_explains_exactly_its_arguments():
    names = public_names()
    # One from each source, so that a reworded page or a moved folder can't empty the walk unnoticed.
    assert {"train", "erd_map", "Gain", "is_rideable", "Tap", "TrainedDecoder"} <= {x.__name__ for x in names.values()}
    found = [fault for name in sorted(names) for fault in faults_of(name, names[name])]
    assert not found, "\n".join(["Mend the Args section of these docstrings:", *found])
