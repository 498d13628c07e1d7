"""Values as C writes them."""

import re
import textwrap
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike


def number(value: float) -> str:
    """A float32, exactly."""
    single = np.float32(value)
    return f"{single!s}f" if np.isfinite(single) else "INFINITY" if single > 0 else "-INFINITY"


def numbers(values: ArrayLike) -> str:
    """The initialiser of a flat array."""
    return "{\n" + textwrap.indent(textwrap.fill(", ".join(map(number, np.ravel(values))), 110), "    ") + "\n}"


def string(text: str) -> str:
    """Any text as a literal of its UTF-8. Even a question mark is escaped, as two of them may begin a trigraph."""
    plain = re.compile(r"[\w .,:;+=()<>#-]", re.ASCII)
    return '"' + "".join(chr(b) if plain.match(chr(b)) else f"\\{b:03o}" for b in text.encode(errors="replace")) + '"'


def strings(texts: Iterable[str]) -> str:
    return "{" + ", ".join(map(string, texts)) + "}"


def identifier(text: str) -> str:
    """Letters, digits and underscores that resemble the text. It needs a prefix, as it may begin with a digit."""
    return re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:24]
