"""Packages that only some features need."""

from importlib import import_module
from typing import Any

from bcidl.errors import UserError, cause


def needed(module: str, purpose: str, package: str | None = None) -> Any:
    try:
        return import_module(module)
    except (ImportError, RuntimeError, OSError) as error:  # pylsl raises the last two where it can't load liblsl
        package = package or module
        raise UserError(f"{purpose} needs the package {package}: pip install {package} ({cause(error)})") from error
