"""Write the manual's reference from the code: config keys, options, parts, commands and the Python API.

    python scripts/reference.py

It fills what lies between `<!-- generated: WHAT -->` and `<!-- end -->` in the pages of docs/. It stops if a key, an
option or an argument isn't explained, or if an explanation names a key that doesn't exist.
"""

import argparse
import dataclasses
import inspect
import re
import sys
import types
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, Union, get_args, get_origin

import griffe

from bcidl import cli
from bcidl.closed_loop.study import LoopSpec
from bcidl.config.options import conf_folder, options
from bcidl.config.settings import Settings
from bcidl.config.text import read_yaml
from bcidl.config.validation import arguments_of
from bcidl.parts import Part, short_name
from bcidl.runtime.control import controller
from bcidl.simulator import sensors
from bcidl.training.recipe import FitSpec

sys.path.insert(0, str(Path(__file__).parents[1]))
from scripts.public_names import public_names

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(r"(<!-- generated: (\w+) ([\w. ]*)-->\n).*?(<!-- end -->)", re.S)
# The sections that have keys of their own. Those of `trainer` are Lightning's.
SECTIONS: dict[str, Any] = {
    field.name: field.type
    for field in dataclasses.fields(Settings)
    if dataclasses.is_dataclass(field.type) and field.name != "trainer"
} | {"fit": FitSpec, "loop": LoopSpec}


class Unexplained(Exception):
    """The code and its explanations don't match."""


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in row) + " |" for row in rows]
    return "\n".join(["| " + " | ".join(header) + " |", "|---" * len(header) + "|", *lines])


def entries(documented: Any) -> dict[str, str]:
    """What a docstring's `Args:` and `Attributes:` say of each name."""
    sections = griffe.Docstring(inspect.getdoc(documented) or "").parse("google", warnings=False)
    listing = [section for section in sections if section.kind.value in ("parameters", "attributes")]
    return {entry.name: entry.description for section in listing for entry in section.value}


def as_typed(value: Any) -> str:
    """A default as one writes it in a study. One that is unset or empty is left blank."""
    if value in (None, [], {}, dataclasses.MISSING, inspect.Parameter.empty):
        return ""
    if isinstance(value, list | tuple):
        return "`[" + ", ".join(as_typed(item).strip("`") or "null" for item in value) + "]`"
    return f"`{str(value).lower() if isinstance(value, bool) else value}`"


def choices(kind: Any) -> list[str]:
    if get_origin(kind) is Literal:
        return [f"`{value}`" for value in get_args(kind)]
    is_nested = get_origin(kind) in (Union, types.UnionType, dict)
    return [choice for part in get_args(kind) if is_nested for choice in choices(part)]


def keys(section: str) -> str:
    """The table of a section's keys, from the `Attributes:` of its dataclass."""
    fields, said = dataclasses.fields(SECTIONS[section]), entries(SECTIONS[section])
    if odd := said.keys() ^ {field.name for field in fields}:
        raise Unexplained(f"The keys of {section} and their explanations differ in: {', '.join(sorted(odd))}.")
    rows = []
    for field in fields:
        among = f" Choices: {', '.join(found)}." if len(found := choices(field.type)) > 1 else ""
        default = field.default_factory() if callable(field.default_factory) else field.default
        rows.append([f"`{section}.{field.name}`", as_typed(default), said[field.name] + among])
    return table(["key", "default", "meaning"], rows)


def top_keys(_: str) -> str:
    """The table of the other keys, from the comments above them in conf/config.yaml."""
    path = conf_folder() / "config.yaml"
    said = {key: text for text, key in re.findall(r"((?:^# .*\n)+)(\w+):", path.read_text("utf-8"), re.M)}
    defaults = {key: value for key, value in read_yaml(path).items() if key not in (*SECTIONS, "defaults")}
    if missing := [key for key in defaults if key not in said]:
        raise Unexplained(f"conf/config.yaml has no comment above: {', '.join(missing)}.")
    shown = {key: "" if value in ({}, "default") else as_typed(value) for key, value in defaults.items()}
    return table(["key", "default", "meaning"], [[f"`{it}`", shown[it], said[it].replace("# ", "")] for it in defaults])


def group_options(_: str) -> str:
    """Every group's options, from the first comment of each file."""
    texts = []
    for group in sorted(path.name for path in conf_folder().iterdir() if path.is_dir()):
        rows = []
        for name, path in options(group).items():
            if not (first := path.read_text("utf-8").partition("\n")[0]).startswith("# "):
                raise Unexplained(f"conf/{group}/{name}.yaml doesn't begin with a comment that says what it is.")
            rows.append([f"`{name}`", first[2:]])
        texts += [f"## {group}", table([f"`{'+' * (group == 'experiment')}{group}=`", "what it is"], rows)]
    return "\n\n".join(texts)


def arguments(target: str) -> str:
    """The table of one class's arguments, from its `Args:`."""
    part = Part(target)
    said, parameters = entries(part.locate()), part.parameters()
    names = parameters if dataclasses.is_dataclass(part.locate()) else arguments_of(part)
    if missing := [name for name in names if name not in said]:
        raise Unexplained(f"{target} doesn't explain: {', '.join(missing)}.")
    return table(
        ["key", "default", "meaning"], [[f"`{it}`", as_typed(parameters[it].default), said[it]] for it in names]
    )


def parts(where: str) -> str:
    """A package's parts by their names in a study. Names of modules after the package's keep only their parts."""
    package, *modules = where.split()
    found = {short_name(name): Part(f"{package}.{name}") for name in import_module(package).PARTS}
    rows = [
        [f"`{name}`", with_defaults(part.locate(), arguments_of(part)), summary(part.locate())]
        for module in modules or [""]
        for name, part in sorted(found.items())
        if module in ("", part.locate().__module__.rpartition(".")[2])
    ]
    return table(["name", "arguments (default)", "what it does"], rows)


def control_parts(_: str) -> str:
    """The parts of a control file. Their constructors take `self`, `context` and `where` before the settings."""
    rows = []
    for name, kind in controller.PARTS.items():
        settings = with_defaults(kind, inspect.getfullargspec(kind).args[3:])
        rows.append([f"`{name}`", settings, "both" if len(kind.tasks) > 1 else kind.tasks[0], summary(kind)])
    return table(["part", "settings (default)", "for", "what it does"], rows)


def with_defaults(documented: Any, names: Iterable[str]) -> str:
    """Arguments on one line. Where the signature has no default, the docstring's sentence "By default ..." gives it."""
    parameters, said, shown = inspect.signature(documented).parameters, entries(documented), []
    for name in names:
        in_words = re.search(r"By default,? (.*?)\.(?: |$)", " ".join(said.get(name, "").split()))
        default = as_typed(parameters[name].default) or (in_words[1] if in_words else "")
        if others := [choice for choice in choices(parameters[name].annotation) if choice != default]:
            default += f"; or {', '.join(others)}"
        shown.append(f"`{name}`" + f" ({default.replace('`', '')})" * bool(default))
    return ", ".join(shown)


def stream_kinds(_: str) -> str:
    """The simulator's kinds of stream, from the list in their module's docstring."""
    said = dict(re.findall(r"^- (\w+): (.*)", inspect.getdoc(sensors) or "", re.M))
    if odd := said.keys() ^ sensors.KINDS.keys():
        raise Unexplained(f"The simulator's kinds and their explanations differ in: {', '.join(sorted(odd))}.")
    rows = [
        [f"`{kind}`", f"{channels}, {rate} Hz", ", ".join(f"`{key}`" for key in own), said[kind]]
        for kind, (channels, rate, own) in sensors.KINDS.items()
    ]
    return table(["`kind`", "default channels and rate", "its own keys", "signal"], rows)


def summary(documented: Any) -> str:
    return (inspect.getdoc(documented) or "").partition("\n\n")[0]


def commands(_: str) -> str:
    """Every command, from its module's docstring and its parser."""
    texts = []
    for name in cli.COMMANDS:
        command, parser = import_module(f"bcidl.cli.{name}"), argparse.ArgumentParser(add_help=False)
        command.add_arguments(parser)
        prose = re.sub(r"^ *(bcidl .*)", r"    \1", inspect.getdoc(command) or "", flags=re.M)
        texts += [f"## bcidl {name}", prose, table(["argument", "meaning"], _arguments(name, parser))]
    return "\n\n".join(texts)


def _arguments(command: str, parser: argparse.ArgumentParser) -> Iterator[list[str]]:
    for action in parser._actions:  # argparse has no public list of them
        value = action.metavar or ",".join(action.choices or ()) or action.dest.upper() * (action.nargs != 0)
        typed = (
            " ".join(["`, `".join(it for it in action.option_strings if it[:2] == "--"), str(value)])
            .strip()
            .replace(" | ", "` or `")
        )
        if not action.help:
            raise Unexplained(f"bcidl {command} {typed} has no help.")
        if action.help != argparse.SUPPRESS:
            yield [f"`{typed}{' ...' * (action.nargs in ('+', '*'))}`", action.help % vars(action)]


def api(packages: str) -> str:
    """For each package, a table of its public names, then the lines from which mkdocstrings writes each one out."""
    texts, names = [], sorted(public_names().items())
    for package in packages.split():
        found = {name.removeprefix(f"{package}."): it for name, it in names if _package(name) == package}
        texts += [f"## {package}", table(["name", "what it is"], [[f"`{it}`", summary(found[it])] for it in found])]
        for name, it in found.items():
            shown = f"{{heading: {package}.{name}, toc_label: {name}}}"
            texts.append(f"::: {it.__module__}.{it.__qualname__}\n    options: {shown}")
    return "\n\n".join(texts)


def _package(name: str) -> str:
    return "bcidl" if name.count(".") == 1 else ".".join(name.split(".")[:2])


WRITERS = {
    "keys": keys,
    "top": top_keys,
    "options": group_options,
    "arguments": arguments,
    "parts": parts,
    "control": control_parts,
    "kinds": stream_kinds,
    "commands": commands,
    "api": api,
}


def pages() -> dict[Path, str]:
    """Each page that has generated blocks, as it should be."""
    texts = {path: text for path in sorted(DOCS.glob("*.md")) if BLOCK.search(text := path.read_text("utf-8"))}
    placed = {(kind, it) for text in texts.values() for _, kind, what, _ in BLOCK.findall(text) for it in what.split()}
    wanted = {("keys", name) for name in SECTIONS} | {("api", _package(name)) for name in public_names()}
    if missing := wanted - placed:
        raise Unexplained(f"No page has a place for: {', '.join(sorted(' '.join(it) for it in missing))}.")
    return {
        path: BLOCK.sub(lambda block: f"{block[1]}\n{WRITERS[block[2]](block[3].strip())}\n\n{block[4]}", text)
        for path, text in texts.items()
    }


if __name__ == "__main__":
    try:
        for page, written in pages().items():
            page.write_text(written, "utf-8")
    except Unexplained as error:
        sys.exit(str(error))
