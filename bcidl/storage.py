"""Writing files so that a crash leaves the old one or the new one, and so that users' text stays text."""

import csv
import gc
import hashlib
import json
import locale
import math
import os
import re
import sys
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bcidl.errors import UserError


def edited_text(path: Path) -> str:
    """A file that someone has typed, in any encoding that Windows editors save: UTF-8, -16 or -32, or else ANSI."""
    content = path.read_bytes()
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        code_page = locale.getencoding() if os.name == "nt" else "cp1252"
    try:
        return content.decode(code_page)
    except UnicodeDecodeError:
        raise UserError(f"{path} is text in neither UTF-8, UTF-16 nor {code_page}. Save it as UTF-8.") from None


def yaml_advice(text: str) -> str:
    """What most likely mends YAML that can't be parsed."""
    if tab := re.search(r"(?m)^ *\t", text):
        return f"Line {text.count(chr(10), 0, tab.start()) + 1} is indented with a tab: indent with spaces."
    return "A value that begins with { or * needs quotes."


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` once the block has ended well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        rename(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def rename(source: Path, target: Path) -> None:
    """In one step, over any file that is there.

    Windows refuses while a process has either open. Virus scanners and readers soon let go, and so does a memory map
    that only awaits collection.
    """
    for pause in (0.02, 0.1, 0.5, 1, 3) if sys.platform == "win32" else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        gc.collect()
        time.sleep(pause)
    try:
        source.replace(target)
    except PermissionError as error:
        reason = f"{error.strerror}. Close it in any other program" if sys.platform == "win32" else error.strerror
        raise PermissionError(error.errno, reason, str(target)) from error


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def write_json(path: Path, value: Any) -> None:
    write_bytes(path, (json.dumps(plain(value), indent=1, ensure_ascii=False) + "\n").encode())


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def plain(value: Any) -> Any:
    """`value` as strict JSON has it: no NumPy types, and null in place of NaN."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(cell, header))
        writer.writerows([cell(value) for value in row] for row in rows)


def cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, str) and value[:1] in tuple("=+-@\t\r") and not re.fullmatch(r"[+-]\d*\.?\d+", value):
        return f"'{value}"
    return value


def uncell(text: str) -> str:
    """The text that `cell` was given."""
    return text[1:] if text[:1] == "'" and cell(text[1:]) == text else text


def file_name(text: str) -> str:
    """Any text as one harmless file name."""
    name = re.sub(r"[^\w.-]|^[.-]|\.$", lambda found: _escaped(found[0]), text) or "%"
    if sys.platform == "win32" and re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)", name):  # its devices' names
        name = _escaped(name[0]) + name[1:]
    return name if len(name.encode()) <= 100 else f"{name.encode()[:80].decode(errors='ignore')}-{digest(text)[:8]}"


def _escaped(character: str) -> str:
    return f"%{ord(character):02X}" if character.isascii() else quote(character, errors="surrogateescape")


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(plain(value)).encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
