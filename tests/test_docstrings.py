"""Every public class and function explains each of its arguments. The API reference is made from these docstrings."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, is_typeddict

import bcidl
from bcidl.cli.list import _PARTS

ROOT = Path(__file__).parents[1]
DOTTED = re.compile(r"\bbcidl(?:\.[A-Za-z_]\w*)+")


def public_packages() -> list[str]:
    """The packages under "What is public" in docs/architecture.md."""
    section = (ROOT / "docs/architecture.md").read_text("utf-8").split("## What is public")[1].split("\n## ")[0]
    names = re.findall(r"`(?:bcidl)?\.(\w+)`", section)
    return [f"bcidl.{name}" for name in names if (ROOT / "bcidl" / name).is_dir()]


def exported(module: str) -> list[str]:
    found = import_module(module)
    return [f"{module}.{name}" for name in (*getattr(found, "__all__", ()), *getattr(found, "PARTS", ()))]


def named_in_configs() -> Iterator[str]:
    for path in (ROOT / "conf").rglob("*.yaml"):
        yield from DOTTED.findall(re.sub(r"#.*", "", path.read_text("utf-8")))


def named_in_docs() -> Iterator[str]:
    """Dotted names, `from bcidl.x import a, b`, and sentences such as "`bcidl.x` has `a` and `b`"."""
    for path in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        text = path.read_text("utf-8")
        yield from DOTTED.findall(text)
        for module, names in re.findall(r"from (bcidl[\w.]*) import ([\w, ]+)", text):
            yield from (f"{module}.{name.split()[0]}" for name in names.split(","))
        for module, names in re.findall(r"`(bcidl[\w.]*)` has((?:,?\s+(?:and\s+)?`\w+`)+)", text):
            yield from (f"{module}.{name}" for name in re.findall(r"`(\w+)`", names))


def is_ours(found: Any) -> bool:
    return (inspect.isclass(found) or inspect.isfunction(found)) and found.__module__.startswith("bcidl.")


def methods(cls: Any) -> Iterator[tuple[str, Any]]:
    """The public methods that bcidl defines for a class, inherited ones too."""
    for name in dir(cls) if inspect.isclass(cls) else ():
        if name == "__call__" or not name.startswith("_"):
            found = inspect.getattr_static(cls, name)
            found = inspect.unwrap(getattr(found, "__func__", found))
            if inspect.isfunction(found) and is_ours(found):
                yield name, found


def returned_by(found: Any) -> Iterator[str]:
    """The classes of the Python API and of the runtime that a user gets from a method, and so never imports."""
    for _, method in methods(found):
        names = DOTTED.findall(inspect.formatannotation(inspect.signature(method).return_annotation))
        yield from (name for name in names if name.startswith(("bcidl.api.", "bcidl.runtime.")))


def public_names() -> dict[str, Any]:
    """Each public class and function, by its shortest dotted name."""
    packages = public_packages()
    names = [f"bcidl.{name}" for name in dir(bcidl)]
    names += [name for module in (*packages, *_PARTS.values()) for name in exported(module)]
    names += named_in_configs()
    names += [name for name in named_in_docs() if ".".join(name.split(".")[:2]) in packages]
    names += [name for owner in set(names) for name in returned_by(resolve_name(owner))]
    shortest: dict[Any, str] = {}
    for name in sorted(set(names), key=lambda name: (len(name), name)):
        if is_ours(found := resolve_name(name)):
            shortest.setdefault(found, name)
    return {name: found for found, name in shortest.items()}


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
