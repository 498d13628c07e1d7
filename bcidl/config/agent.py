"""The arguments that `wandb agent` writes, as settings.

It writes Python's own forms, so a null comes as None. Each of a sweep's macros for them is taken, from `${args}` to
`${args_json}`.
"""

import ast
import json
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress


def as_settings(words: Sequence[str], flags: Collection[str], is_agent: bool) -> list[str]:
    """A command line with key=value for each of the agent's arguments.

    Args:
        words: The command line.
        flags: The command's own, which stay as they are.
        is_agent: An agent started this process. Otherwise only --key=value is taken for one of its forms.
    """
    return list(_settings(list(words), flags, is_agent))


def _settings(words: list[str], flags: Collection[str], is_agent: bool) -> Iterator[str]:
    while words:
        word = words.pop(0)
        found = re.fullmatch(r"(--|)(\+*[\w./]+)(?:=(.*))?", word, re.DOTALL)
        if is_agent and word.startswith("{"):
            with suppress(ValueError):
                yield from [f"{key}={_written(value)}" for key, value in json.loads(word).items()]
                continue
        if not found or word.partition("=")[0] in flags:
            yield word
        elif found[3] is not None and (found[1] or is_agent):
            yield f"{found[2]}={_with_nulls(found[3])}"
        elif found[1] and is_agent:  # --key value, or --key alone for true
            has_value = words and not words[0].startswith("--") and not re.match(r"\+*[\w./]+=", words[0])
            yield f"{found[2]}={_with_nulls(words.pop(0)) if has_value else 'true'}"
        else:
            yield word


def _with_nulls(text: str) -> str:
    with suppress(ValueError, SyntaxError, TypeError):
        return _written(ast.literal_eval(text)) if "None" in text else text
    return text


def _written(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
