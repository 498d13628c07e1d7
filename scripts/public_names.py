"""The public classes and functions, found from the code, the configs and the manual."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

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
        text = re.sub(r"(?s)<!-- generated:.*?<!-- end -->", "", path.read_text("utf-8"))  # which is made from these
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
    whole = {*packages, *_PARTS.values()} - {"bcidl.decoder"}  # which also exports to the layers above it
    names += [name for module in whole for name in exported(module)]
    names += named_in_configs()
    names += [name for name in named_in_docs() if ".".join(name.split(".")[:2]) in packages]
    names += [name for owner in set(names) for name in returned_by(resolve_name(owner))]
    shortest: dict[Any, str] = {}
    for name in sorted(set(names), key=lambda name: (len(name), name)):
        if is_ours(found := resolve_name(name)):
            shortest.setdefault(found, name)
    return {name: found for found, name in shortest.items()}
