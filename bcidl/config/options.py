"""Where the options of each group lie: in bcidl's conf/, and in the folders that a command names."""

import os
from collections.abc import Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from bcidl.config.hydra_keys import HydraLine
from bcidl.errors import UserError, nearest, require

# Of the command that is being composed.
present_line: ContextVar[HydraLine | None] = ContextVar("line", default=None)


def conf_folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def options(group: str, folders: Sequence[Path] = ()) -> dict[str, Path]:
    """A group's files by name: bcidl's, and those in `folders` or in the --config-dir of the present command."""
    line, found = present_line.get(), dict[str, Path]()
    for folder in (each / group for each in (conf_folder(), *reversed(folders or (line.folders if line else ())))):
        found |= {path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.rglob("*.yaml"))}
    return found


def config_folders(words: Sequence[str]) -> list[Path]:
    """Those that a command line names with --config-dir=."""
    folders = [Path(word.partition("=")[2]).expanduser() for word in words if word.startswith("--config-dir=")]
    for folder in folders:
        require(folder.is_dir(), f"--config-dir: there is no folder {folder}.")
    return [folder.resolve() for folder in folders if folder.resolve() != conf_folder()]


def study_named(name: str, folders: Sequence[Path]) -> list[str]:
    """The words for Hydra's --config-name: a study in one of `folders` or here, or one of bcidl's own."""
    stem = name.removesuffix(".yaml").removesuffix(".yml")
    files = [folder / f"{stem}{suffix}" for folder in (*folders, Path()) for suffix in (".yaml", ".yml")]
    if file := next((it for it in files if it.is_file() and it.resolve() != conf_folder() / "config.yaml"), None):
        return [str(file)]
    if (experiment := stem.removeprefix("experiment/")) in options("experiment", folders):
        return [f"+experiment={experiment}"]
    beside = [path.stem for folder in (*folders, Path()) for path in folder.glob("*.y*ml")]
    require(stem == "config", f"--config-name: there is no {files[0]}.{nearest(stem, beside)}")
    return []


def users_option(group: str, name: Any) -> Path | None:
    """The file of this option, if it is in a --config-dir."""
    line = present_line.get()
    files = (folder / group / f"{name}.yaml" for folder in (line.folders if line and isinstance(name, str) else ()))
    return next(filter(os.path.isfile, files), None)


def option_file(group: str, name: str) -> Path:
    if name not in (known := options(group)):
        whole = [option for option in known if option.endswith(f"/{name}")]
        hint = f' Did you mean "{whole[0]}"?' if whole else nearest(name, known)
        raise UserError(f'There is no {group} "{name}".{hint} `bcidl list {group}` shows them all.')
    return known[name]
