"""`data.files`: patterns that find recordings in a folder, and read fields from their paths."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bcidl.datasets.spec import natural
from bcidl.errors import UserError, listed, require
from bcidl.readers import FOLDER_SUFFIXES, is_recording

_TOKEN = re.compile(r"\{\{|\}\}|\{(\w+)(:d)?\}|\*\*/|\*|[{}]|[^{}*]+")


@dataclass(frozen=True)
class Found:
    name: str  # the first file, relative to the root
    paths: tuple[Path, ...]
    fields: dict[str, str]


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """`{name}` is a field, `{name:d}` one of digits, `*` skips text and `**/` folders. A repeated field must agree."""
    parts, seen = [], set()
    for token in _TOKEN.finditer(pattern.removeprefix("./")):
        if name := token[1]:
            require(name.isidentifier(), f'data.files: "{{{name}}}" can\'t name a field. Begin it with a letter.')
            parts.append(f"(?P={name})" if name in seen else f"(?P<{name}>{'[0-9]+' if token[2] else '[^/]+?'})")
            seen.add(name)
        elif token[0] in ("{", "}"):
            raise UserError(f'data.files "{pattern}" has a stray brace. Write a field as {{name}}, a brace as {{{{.')
        else:
            special = {"{{": r"\{", "}}": r"\}", "*": "[^/]*?", "**/": "(?:[^/]+/)*"}
            parts.append(special.get(token[0]) or re.escape(token[0]))
    return re.compile("".join(parts))


def find(root: Path, patterns: Sequence[str]) -> tuple[list[Found], list[str]]:
    """The recordings, in natural order, and notes on what was passed over."""
    depth = max(64 if "**/" in pattern else pattern.count("/") for pattern in patterns)
    names = sorted(_walk(root, depth), key=natural)
    matches = [
        {name: found.groupdict() for name in names if (found := regex.fullmatch(name))}
        for regex in map(compile_pattern, patterns)
    ]
    # A loose pattern also catches event tables, READMEs and the other halves of two-file formats.
    first = {name: fields for name, fields in matches[0].items() if is_recording(root / name)} or matches[0]
    require(
        first,
        f'No file in {root} matches data.files "{patterns[0]}". It holds: {listed(names or _top(root), 6)}. '
        "`bcidl inspect` on that folder proposes a pattern.",
    )
    recordings = []
    for name, fields in first.items():
        paths = [root / name]
        for pattern, others in zip(patterns[1:], matches[1:], strict=True):
            partners = [other for other, its in others.items() if all(fields.get(k, v) == v for k, v in its.items())]
            require(
                len(partners) == 1,
                f'{root / name} needs exactly one file that matches "{pattern}" with the same fields, and has: '
                f"{listed(partners)}. Mend data.files, or move that file out of the folder.",
            )
            paths.append(root / partners[0])
        recordings.append(Found(name, tuple(paths), fields))
    return recordings, _unmatched_folders(root, patterns[0], list(first))


def _walk(root: Path, depth: int) -> Iterator[str]:
    for folder, subfolders, files in os.walk(root, followlinks=True):
        relative, real = Path(folder).relative_to(root), Path(folder).resolve()
        if any((root / parent).resolve() == real for parent in relative.parents):  # a link back to a folder above
            subfolders.clear()
            continue
        files += [name for name in subfolders if name.lower().endswith(FOLDER_SUFFIXES)]
        deeper = len(relative.parts) < depth
        subfolders[:] = [name for name in subfolders if deeper and not name.startswith((".", "__MACOSX"))]
        yield from ((relative / name).as_posix() for name in files if not name.startswith((".", "~$")))


def _top(root: Path) -> list[str]:
    return sorted(
        f"{path.name}/" for path in root.iterdir() if path.is_dir() and not path.name.startswith((".", "__MACOSX"))
    )


def _unmatched_folders(root: Path, pattern: str, names: list[str]) -> list[str]:
    head, slash, _ = pattern.partition("/")
    if not slash or "{" not in head:
        return []
    used, regex = {name.partition("/")[0] for name in names}, compile_pattern(head)
    empty = [folder for folder in _top(root) if regex.fullmatch(folder[:-1]) and folder[:-1] not in used]
    return [f"No file matches data.files in these folders: {listed(empty)}."] if empty else []
