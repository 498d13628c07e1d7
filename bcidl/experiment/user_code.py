"""Digests of the code outside bcidl that a study names, so that a change in it makes another run."""

import ast
import hashlib
import inspect
import pickle
import sys
import types
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from bcidl.errors import UserError, is_installed
from bcidl.memory import MAIN, MEMORY
from bcidl.parts import Part
from bcidl.storage import digest, file_digest

# A module's file may change after it was imported, and what runs is still what was imported. So each one's digest is
# kept from the first look, beside its spec, which a reload replaces.
_imported: dict[str, tuple[object, str]] = {}


def users_code(targets: Iterable[str]) -> dict[str, str]:
    """A digest for each module of the user's that these `_target_`s need, directly or through its imports.

    A class or function of a script or a notebook has no module of its own, and gets a digest under its full name.
    """
    found: dict[str, str] = {}
    for target in sorted(set(targets)):
        with suppress(UserError):  # whoever needs the target says that it is missing
            located, module = Part(target).locate(), target.rpartition(".")[0]
            _add_module(module, found)
            _add_module(getattr(located, "__module__", None) or module, found)
            if module == MEMORY:  # its name holds a digest of it already, or the data's covers it
                continue
            if MAIN in (module, getattr(located, "__module__", None)):
                found[f"{MAIN}.{target.rpartition('.')[2]}"] = digest(described(located, found, set()))
    return dict(sorted(found.items()))


def libraries(targets: Iterable[str]) -> dict[str, list[str]]:
    """For each of these `_target_`s in an installed library: its version, and a digest of the file that defines it."""
    found = {}
    for target in sorted(set(targets)):
        with suppress(UserError, TypeError, OSError):
            file = Path(inspect.getfile(located := Part(target).locate()))
            library = (located.__module__ or "").partition(".")[0]  # the target's may be another, or in memory
            if library != "bcidl" and is_installed(file):
                found[target] = [str(getattr(sys.modules.get(library), "__version__", "")), file_digest(file)]
    return found


def stale_modules(code: dict[str, str]) -> list[str]:
    """Those in what `users_code` gave whose files have changed since this process imported them."""
    return [name for name, known in code.items() if (file := _local_file(name)) and file_digest(file) != known]


def _add_module(name: str, found: dict[str, str]) -> None:
    if name in found or not (file := _local_file(name)):
        return
    found[name] = file_digest(file)
    if name in sys.modules:
        spec = getattr(sys.modules[name], "__spec__", None)
        if name not in _imported or _imported[name][0] is not spec:
            _imported[name] = spec, found[name]
        found[name] = _imported[name][1]
    package = name if file.stem == "__init__" else name.rpartition(".")[0]
    for other in (package, name.rpartition(".")[0], *(_imports(file, package) if file.suffix == ".py" else ())):
        _add_module(other, found)


def _imports(file: Path, package: str) -> Iterator[str]:
    """What a file may import, inside its functions too. Some of these names are no modules."""
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    base = resolve_name("." * node.level + (node.module or ""), package)
                    yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
            elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
                yield from (str(first.value) for first in node.args[:1] if isinstance(first, ast.Constant))


def _local_file(name: str) -> Path | None:
    """The file of a module that is neither installed, nor bcidl, nor the script. Nothing is imported to find it."""
    top = name.partition(".")[0]
    if top in ("", "bcidl", MAIN, MEMORY) or top in sys.builtin_module_names:
        return None
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        origin, folders, whole = None, None, ""
        for part in name.split("."):
            whole = f"{whole}.{part}".lstrip(".")
            if whole in sys.modules:
                folders = list(getattr(sys.modules[whole], "__path__", ()))
            elif spec := PathFinder.find_spec(part, folders):
                origin, folders = spec.origin, list(spec.submodule_search_locations or ())
            else:
                return None
    return Path(origin) if origin and Path(origin).is_file() and not is_installed(Path(origin)) else None


def described(value: Any, found: dict[str, str], seen: set[int]) -> Any:
    """What a script's class or function does, with all that it refers to, as JSON. Its modules are added to `found`."""

    def each(values: Iterable[Any]) -> list[Any]:
        return [described(item, found, seen) for item in values]

    if value is None or isinstance(value, str | bytes | int | float | complex | Path | range | slice):
        return repr(value)
    if isinstance(value, types.CodeType):
        return [value.co_code.hex(), value.co_names, value.co_varnames, each(value.co_consts)]
    if isinstance(value, types.ModuleType):
        _add_module(value.__name__, found)
        return value.__name__
    if isinstance(value, tuple):
        return each(value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, each(value)))
    if id(value) in seen:
        return "again"
    seen.add(id(value))
    if isinstance(value, list | dict):
        return each(value.items() if isinstance(value, dict) else value)
    if isinstance(value, staticmethod | classmethod | types.MethodType):
        return each([value.__func__])
    if isinstance(value, property):
        return each([value.fget, value.fset])
    if not isinstance(value, type) and hasattr(value, "shape") and hasattr(value, "tolist"):  # an array or a tensor
        return hashlib.sha256(pickle.dumps(value.tolist(), 4)).hexdigest()
    if not isinstance(value, type | types.FunctionType):
        own = [getattr(value, name, None) for name in ("func", "args", "keywords", "__dict__")]
        is_plain = type(value).__module__ in (MAIN, "functools", "types", "argparse") or hasattr(value, "state_dict")
        return each([type(value), *(own if is_plain else ())])
    if value.__module__ != MAIN and ("<" not in value.__qualname__ or not _local_file(value.__module__ or "")):
        _add_module(value.__module__ or "", found)
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, type):
        return each([value.__bases__, [item for item in vars(value).items() if item[0] not in _BOOKKEEPING]])
    cells = []
    for cell in value.__closure__ or ():
        with suppress(ValueError):  # it is empty
            cells.append(cell.cell_contents)
    names = list(_names_in(value.__code__))
    for name in names:  # among them, those of modules that the function imports itself
        _add_module(name, found)
    used = [(name, value.__globals__[name]) for name in names if name in value.__globals__]
    return each([value.__code__, value.__defaults__, value.__kwdefaults__, tuple(cells), tuple(used)])


_BOOKKEEPING = ("__dict__", "__weakref__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl")


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)
