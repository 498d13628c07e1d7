"""A grid of variants, written as a list of its axes."""

from collections.abc import Sequence
from itertools import product
from typing import Any

from bcidl.errors import listed, require


def crossed(axes: Sequence[Any]) -> dict[str, dict[str, Any]]:
    """One variant for each way of taking an entry from every axis. Its name joins the entries' names with commas.

    Args:
        axes: Each is written as `variants` is: `{NAME: {settings}}`. No two may set the same key.
    """
    require(
        all(isinstance(axis, dict) and axis and all(isinstance(it, dict) for it in axis.values()) for axis in axes),
        "variants must be {NAME: {settings}}, or a list of such mappings, which are crossed into a grid.",
    )
    variants = {}
    for cell in product(*(axis.items() for axis in axes)) if axes else ():
        name, keys = ", ".join(name for name, _ in cell), [key for _, settings in cell for key in settings]
        twice = sorted({key for key in keys if keys.count(key) > 1})
        require(not twice, f'variants: two axes set {listed(twice)} in "{name}". Set each key in one axis.')
        variants[name] = {key: value for _, settings in cell for key, value in settings.items()}
    return variants
