"""A run's identity: everything that changes its results, and nothing else."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypedDict

from bcidl.config.composing import Config
from bcidl.config.options import conf_folder
from bcidl.config.validation import typed
from bcidl.datasets.cache import code_digest
from bcidl.errors import UserError
from bcidl.evaluation.protocols import ProtocolSpec
from bcidl.evaluation.splits import SplitSpec
from bcidl.experiment.user_code import libraries, users_code
from bcidl.parts import as_written, targets_in
from bcidl.storage import digest, file_digest, plain
from bcidl.training.recipe import FitSpec, Recipe
from bcidl.training.search import SearchSpec
from bcidl.training.transfer import TransferSpec
from bcidl.windows.table import WindowSpec

# These don't change a result.
INCIDENTAL = ("name", "out", "cluster", "logger", "export", "report")
_TYPED = {
    "window": WindowSpec,
    "split": SplitSpec,
    "fit": FitSpec,
    "transfer": TransferSpec,
    "search": SearchSpec,
    "protocols": ProtocolSpec,
}
_STEPS = ("preprocess", "features", "augment")


class Identity(TypedDict):
    """As run.json holds it. All but the settings and the targets are digests."""

    settings: Config
    data: str
    files: dict[str, str]  # the others that settings name
    targets: list[str]  # those outside bcidl
    user_code: dict[str, str]  # by module
    code: str  # of all the code, bcidl's and the libraries' included
    variants: "dict[str, Identity]"


def identity_of(config: Config, recipes: Sequence[Recipe], data: str, source: str | None, control: Any) -> Identity:
    """Of one plan, without its variants.

    Args:
        config: As the run's config.yaml has it.
        recipes: Every decoder that the run may make. They may come from files that the config only names.
        data: A digest of the recordings.
        source: A digest of the checkpoints that the run adapts.
        control: The control logic, as it was loaded.
    """
    settings = {key: value for key, value in config.items() if key not in INCIDENTAL} | {"control": control}
    settings["data"] = {key: value for key, value in config["data"].items() if key != "root"}
    settings["transfer"] = config["transfer"] | ({"source": source} if source else {})
    # Variants have identities of their own.
    named = [settings | {"variants": None}, *map(_sections_of, recipes)]
    targets = sorted({target for target in targets_in(named) if not target.startswith("bcidl.")})
    own = users_code(targets)
    return {
        "settings": canonical(settings),
        "data": data,
        "files": files_named(named, config["out"]),
        "targets": targets,
        "user_code": own,
        "variants": {},
        "code": digest([bcidl_code(), own, libraries(targets)]),
    }


@cache
def bcidl_code() -> str:
    """A digest of bcidl's source and of its options."""
    return digest([code_digest(), [file_digest(path) for path in sorted(conf_folder().rglob("*.yaml"))]])


def _sections_of(recipe: Recipe) -> Config:
    design = recipe.design
    parts = [design.model, *design.preprocess.values(), *design.features.values(), *recipe.augment.values()]
    return as_written({"model": parts, "fit": recipe.fit, "trainer": recipe.trainer})


def canonical(settings: Config) -> Config:
    """Settings in a form that is the same for all the ways of writing them.

    Defaults are written out, and keys are sorted where their order means nothing. Anywhere else, order counts, and a
    null is a value: `data.classes={rest: null}` drops a class.
    """
    settings = copy.deepcopy(plain(settings))
    settings["metrics"] = _sorted(settings.get("metrics") or {})
    for key, kind in _TYPED.items():
        with suppress(UserError):  # stored settings that are no longer valid are compared as they are
            settings[key] = as_written(typed(kind, settings.get(key), key))
    for key in ("data", "trainer"):
        settings[key] = _sorted({name: value for name, value in settings[key].items() if value not in (None, {}, [])})
    for key in settings["data"].keys() & {"classes", "select", "default_select", "kinds", "read", "source", "target"}:
        settings["data"][key] = _sorted(settings["data"][key])
    for key in _STEPS:
        if isinstance(steps := settings[key], dict):
            settings[key] = {name: _sorted(step) for name, step in steps.items() if step is not None}
    return _sorted(settings | {key: _sorted(settings[key] or {}) for key in ("model", "variants")})


def _sorted(value: Any) -> Any:
    return dict(sorted(value.items())) if isinstance(value, dict) else value


def differences(old: Any, new: Any, key: str = "") -> list[str]:
    """In words, where two sets of canonical settings differ."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new) and old == new:
        return [found for a, b in zip(old, new, strict=True) for found in differences(a, b, key)]
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [f"{key} ({_shown(old)} there, {_shown(new)} here)"]
    found = []
    for name in old | new:
        found += differences(old.get(name, _UNSET), new.get(name, _UNSET), f"{key}.{name}".lstrip("."))
    return found or [f"the order of {key}"] * (list(old) != list(new))


_UNSET = object()


def _shown(value: Any) -> str:
    return "not set" if value is _UNSET else "null" if value is None else str(value)


def changed(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """The names of the files or modules that have other digests, or that only one side has."""
    return [name for name in {**old, **new} if old.get(name) != new.get(name)]


def files_named(sections: Sequence[Config], out: str | None) -> dict[str, str]:
    """A digest of each file that a setting names, and of each folder that is an argument of a `_target_`.

    Recordings have a digest of their own. A callback's or a logger's paths are those that it writes to.
    """
    found = {}
    outputs = [Path.cwd(), Path(out or "runs").expanduser().absolute()]
    for section, value in (item for each in sections for item in each.items() if item[0] != "control"):
        for name, text, is_argument in _texts(value, section, False):
            with suppress(OSError, ValueError, RuntimeError):  # it is no path at all
                path = Path(text).expanduser().absolute()
                is_written = section == "trainer" and any(word in name for word in ("dir", "log", "filename"))
                is_file = path.is_file() and (is_argument or section != "data")
                is_folder = path.is_dir() and is_argument and section != "data" and _is_input(path, outputs)
                if (is_file or is_folder) and not is_written:
                    found[text] = path_digest(path)
    return dict(sorted(found.items()))


def _texts(value: Any, name: str, is_argument: bool) -> Iterator[tuple[str, str, bool]]:
    """Each text among these settings, with its key's last name, and whether it may be handed to a class."""
    if isinstance(value, str):
        yield name.rpartition(".")[2], value, is_argument
    elif isinstance(value, Mapping):
        for key, item in value.items():
            if key != "_target_":
                yield from _texts(item, str(key), is_argument or "_target_" in value or name == "space")
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item, name, is_argument)


def _is_input(folder: Path, outputs: Sequence[Path]) -> bool:
    return not any(output.resolve().is_relative_to(folder.resolve()) for output in outputs)


def path_digest(path: Path) -> str:
    """Of a file, or of all the files in a folder."""
    if path.is_file():
        return file_digest(path)
    files = sorted(each for each in path.rglob("*") if each.is_file() and "__pycache__" not in each.parts)
    return digest([(each.relative_to(path).as_posix(), file_digest(each)) for each in files])
