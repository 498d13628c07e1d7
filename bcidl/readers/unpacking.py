"""Guards that the binary formats share: how far a file may unpack, and which other files it may name."""

import gzip
import io
import zlib
from pathlib import Path
from typing import BinaryIO

from bcidl.errors import UserError, require
from bcidl.readers.limits import check_expansion

# Signals pack two to five times. Deflate's own ceiling is about 1,000, so the general limit would stop nothing.
MAX_PACKING = 100


def check_unpacked(path: Path, unpacked: int) -> None:
    check_expansion(path, unpacked, path.stat().st_size, MAX_PACKING)


def opened(path: Path) -> BinaryIO:
    """The file's content, unpacked if it is gzip's."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    if not packed:
        return path.open("rb")
    content = io.BytesIO()
    try:
        with gzip.open(path) as unpacked:
            while block := unpacked.read(1 << 24):
                check_unpacked(path, content.tell() + len(block))
                content.write(block)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise damaged(path, "it can't be unpacked") from None
    content.seek(0)
    return content


def beside(path: Path, name: str) -> Path:
    """The file that a header names, which must lie in the header's own folder."""
    name = name.removeprefix("./").removeprefix(".\\")
    require(
        name not in ("", "..") and not set(name) & set("/\\\0"),
        f'{path} refers to "{name}", which is outside its own folder. Keep the files of a recording together, '
        "and let its header give their bare names.",
    )
    return path.parent / name


def damaged(path: Path, sign: str) -> UserError:
    return UserError(f"{path} is cut short or damaged: {sign}. Copy or export it again.")


def own_part(header: Path, named: Path, suffix: str) -> tuple[Path, list[str]]:
    """The file that belongs to a header, and notes. Its namesake comes first: a renamed header keeps the old name."""
    namesake = header.with_suffix(suffix)
    if not namesake.is_file():
        return named, borrowed(header, named)
    is_rival = named.is_file() and not named.samefile(namesake)
    return namesake, [f"Its header names {named.name}, but its namesake {namesake.name} is read."] * is_rival


def borrowed(header: Path, named: Path) -> list[str]:
    """A note if the file that a header names is the namesake of another header."""
    owner = named.with_suffix(header.suffix)
    is_borrowed = named.is_file() and owner.is_file() and not owner.samefile(header)
    return [f"Its header names {named.name}, which seems to belong to {owner.name}."] * is_borrowed
