"""Mistakes that a user can mend, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class UserError(ValueError):
    """Says what is wrong, where, and what to do. Commands print it without a traceback and exit with status 2."""


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names for a message: "a, b, c and 4 more"."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more if texts else "none"


def nearest(name: object, known: Iterable[object]) -> str:
    """' Did you mean "x"?', or nothing where no known name is close."""
    by_lower = {str(candidate).lower(): candidate for candidate in known}
    close = get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.55)
    return f' Did you mean "{by_lower[close[0]]}"?' if close else ""


def unknown(owner: object, what: str, name: object, known: Iterable[object], fix: str = "") -> UserError:
    """'OWNER has no WHAT "name". It has: a, b. Did you mean "a"? FIX'"""
    known = list(known)
    return UserError(
        f'{owner} has no {what} "{name}". It has: {listed(known, 24)}.{nearest(name, known)} {fix}'.strip()
    )


def require(condition: object, message: str) -> None:
    if not condition:
        raise UserError(message)


def cause(error: BaseException) -> str:
    """The first line of a library's error, to quote in a message of our own."""
    while error.__cause__ is not None:
        error = error.__cause__
    lines = str(error).strip().splitlines()
    return lines[0][:400] if lines else type(error).__name__
