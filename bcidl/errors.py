"""Mistakes that a user can mend, and the wording that they share."""

import site
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import SequenceMatcher, get_close_matches
from functools import cache
from os.path import realpath
from pathlib import Path
from typing import Any


class UserError(ValueError):
    """Says what is wrong, where, and what to do. Commands print it without a traceback and exit with status 2."""

    def _render_traceback_(self) -> list[str]:
        """What IPython and Jupyter show in place of the traceback."""
        return [f"UserError: {self}", *getattr(self, "__notes__", ())]


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names for a message: "a, b, c and 4 more"."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more if texts else "none"


def nearest(name: object, known: Iterable[object]) -> str:
    """' Did you mean "x"?', or nothing where no known name is close."""
    by_lower = {str(candidate).lower(): candidate for candidate in known}
    close = get_close_matches(typed := str(name).lower(), by_lower, n=len(by_lower) or 1, cutoff=0.55)
    # Of those that are equally close, the first: "epochs" gives "max_epochs", not "min_epochs".
    best = max(
        (it for it in by_lower if it in close), key=lambda it: SequenceMatcher(None, it, typed).ratio(), default=None
    )
    return "" if best is None else f' Did you mean "{by_lower[best]}"?'


def unknown(owner: object, what: str, name: object, known: Iterable[object], fix: str = "") -> UserError:
    """'OWNER has no WHAT "name". It has: a, b. Did you mean "a"? FIX'"""
    known = list(known)
    return UserError(
        f'{owner} has no {what} "{name}". It has: {listed(known, 24)}.{nearest(name, known)} {fix}'.strip()
    )


class NoRateError(UserError):
    """A file doesn't state its sampling rate, and none was given."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise UserError(message)


def cause(error: BaseException) -> str:
    """The first line of a library's error, to quote in a message of our own."""
    while error.__cause__ is not None:
        error = error.__cause__
    lines = str(error).strip().splitlines()
    return lines[0][:400] if lines else type(error).__name__


def is_installed(file: Path) -> bool:
    """Whether this is a file of Python's own, or of an installed library.

    A library may lie outside this environment, as with a cluster's `module load` or `pip install --target`.
    """
    whole = file.resolve()
    if {"site-packages", "dist-packages"} & set(whole.parts) or any(map(whole.is_relative_to, _library_folders())):
        return True
    return any(whole.is_relative_to(it) and whole in _installed_in(it) for it in map(Path, map(realpath, sys.path)))


@cache
def _installed_in(folder: Path) -> frozenset[Path]:
    """The files that pip or conda put into this folder. Those of an editable install aren't among them."""
    lines = (line for it in folder.glob("*.dist-info/RECORD") for line in it.read_text("utf-8", "replace").splitlines())
    return frozenset(
        folder / name for line in lines if (name := line.partition(",")[0]).endswith((".py", ".so", ".pyd"))
    )


@cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    return [Path(folder).resolve() for folder in (*folders, *site.getsitepackages(), site.getusersitepackages())]


def is_from_users_code(error: BaseException) -> bool:
    """Whether bcidl caught this on its way out of code that is neither its own nor a library's.

    Such an error is never turned into a short message: its author needs the traceback.
    """

    def is_users(file: str) -> bool:
        is_generated = file.startswith(("<frozen", "<eval_with_key", "<@")) or "torchinductor" in file
        return not (is_generated or Path(file).is_relative_to(Path(__file__).parent) or is_installed(Path(file)))

    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    # Dataclasses and compiled extensions make frames that have no file either.
    files = (it.f_code.co_filename for it in frames if not it.f_globals.get("__name__", "").startswith("bcidl."))
    return not isinstance(error, UserError) and any(is_users(file) for file in files if not file.endswith(".pyx"))


@contextmanager
def noting_input(x: Any, batch: int | None = None) -> Iterator[None]:
    """Add the shape of an input, or of each in a mapping or a list, to any error from the user's own code.

    With `batch`, the input is only an example, and the real ones have up to so many windows.
    """
    try:
        yield
    except Exception as error:
        if is_from_users_code(error) and not any("The input" in note for note in getattr(error, "__notes__", ())):
            each = x.values() if isinstance(x, Mapping) else x if isinstance(x, list) else [x]
            shapes = " and ".join(str((batch or len(own), *own.shape[1:])) for own in each)
            error.add_note(f"The input's shape was {shapes}{', or had fewer windows' * bool(batch)}.")
            if hasattr(next(iter(each)), "requires_grad") and _came_through(error, "numpy"):
                error.add_note("It is a torch tensor. Compute with torch, not NumPy, so that it can be exported.")
        raise


def _came_through(error: BaseException, package: str) -> bool:
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").partition(".")[0] == package for frame, _ in frames)
