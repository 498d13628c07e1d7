"""--multirun: from one command line to several."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, cast

from bcidl.config.composing import is_study
from bcidl.config.options import config_folders, options
from bcidl.config.text import LITERAL
from bcidl.errors import UserError, cause, require


def sweep(words: Sequence[str]) -> Iterator[list[str]]:
    """Hydra's --multirun: one command line for each combination of a,b,c, range(...) and glob(...) values."""

    def choices(word: str) -> list[str]:
        key, _, text = word.partition("=")
        if listing := re.fullmatch(r"choice\((.*)\)", text):  # Hydra would read 1.50 as a number, and write 1.5
            return choices(f"{key}={listing[1]}")
        if re.fullmatch(r"(range|sort|shuffle|glob)\(.*\)", text):
            from hydra.core.override_parser.overrides_parser import OverridesParser
            from hydra.errors import HydraException

            try:
                override = OverridesParser.create().parse_override(word)
                if not text.startswith("glob"):
                    return [f"{key}={value}" for value in override.sweep_string_iterator()]
                group, pattern = key.lstrip("+"), cast(Any, override.value())
                names = pattern.filter(list(options(group, config_folders(words))))
                require(names, f"{word} matches no option. `bcidl list {group}` shows them, if it is a group.")
                return [f"{key}={name}" for name in names]
            except HydraException as error:
                raise UserError(f"{word} can't be read: {cause(error)}") from error
        if key.lstrip("+-") in LITERAL or is_study(word):
            return [word]
        depth, values = 0, [""]
        for token in re.findall(r"""'[^']*'|"[^"]*"|.""", text):
            depth += (token in "[{(") - (token in "]})")
            values = [*values, ""] if token == "," and not depth else [*values[:-1], values[-1] + token]
        return [f"{key}={value}" for value in values] if text else [word]

    return map(list, itertools.product(*map(choices, words)))
