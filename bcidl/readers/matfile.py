"""A MAT-file's variables, alike for versions 5 to 7.3.

A struct is a dict, a cell or an array of structs a list, text a str, and numbers an array without axes of length 1.
"""

import io
import math
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.readers.hdf5 import Tree
from bcidl.readers.limits import check_claimed_size, check_nesting
from bcidl.readers.unpacking import check_unpacked, damaged

_MATRIX, _COMPRESSED = 14, 15  # types of element
_SPARSE, _OPAQUE = 5, 17  # classes of matrix
_ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, _MATRIX, 16, 17, 18}


def load(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return _Version73(path).load()
    from scipy.io import loadmat

    variables = loadmat(_unpacked(path), squeeze_me=True)
    return {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}


def _unpacked(path: Path) -> io.BytesIO:
    """The file with every size in it checked, since SciPy allocates what it is told and recurses without limit."""
    content = memoryview(path.read_bytes())
    check_claimed_size(path, 136, len(content))
    order = "<" if content[126:128] == b"IM" else ">"
    plain, position = io.BytesIO(), 128
    plain.write(content[:128])
    while position < len(content):
        check_claimed_size(path, position + 8, len(content))
        kind, size = struct.unpack_from(order + "II", content, position)
        check_claimed_size(path, position + 8 + size, len(content))
        element = content[position : position + 8 + size]
        if kind == _COMPRESSED:
            try:
                _, inner = struct.unpack(order + "II", zlib.decompressobj().decompress(element[8:], 8))
                check_unpacked(path, plain.tell() + inner)
                element = memoryview(zlib.decompressobj().decompress(element[8:], inner + 9))[: inner + 8]
            except (zlib.error, struct.error):
                raise damaged(path, "a variable can't be unpacked") from None
        _check_elements(path, element, order, 0)
        plain.write(element)
        position += 8 + size
    plain.seek(0)
    return plain


def _check_elements(path: Path, content: memoryview, order: str, depth: int) -> None:
    check_nesting(path, depth)
    position = 0
    while position + 8 <= len(content):
        kind, size = struct.unpack_from(order + "II", content, position)
        if kind >> 16:  # a small element holds its data within its tag
            kind, size = kind & 0xFFFF, 0
        body = content[position + 8 : position + 8 + size]
        if kind not in _ELEMENT_TYPES or len(body) < size:
            raise damaged(path, "a variable is not what its tag says")
        if kind == _MATRIX and size:
            flags, _, _, rank_bytes = struct.unpack_from(order + "4I", body, 8)
            if flags & 0xFF not in (_SPARSE, _OPAQUE):
                shape = np.frombuffer(body[24 : 24 + min(rank_bytes, 128)], order + "u4").tolist()
                if math.prod(shape) > size:
                    raise damaged(path, f"a variable of {size:,} bytes claims the shape {tuple(shape)}")
            _check_elements(path, body, order, depth + 1)
        position += 8 + size + -size % 8


def _plain(value: Any) -> Any:
    if isinstance(value, str | int | float):
        return value if isinstance(value, str) else np.asarray(value)
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.names:
        items = [{name: _plain(item[name]) for name in value.dtype.names} for item in value.ravel(order="F")]
        return items[0] if len(items) == 1 else items
    if value.dtype.kind in "OU":
        items = [_plain(item) for item in value.ravel(order="F")]
        return items[0] if len(items) == 1 else items
    return value


class _Version73(Tree):
    """Arrays are stored transposed, text as 16-bit numbers, and a cell as references."""

    def group(self, node: Any, depth: int) -> Any:
        members = {name: member for name, member in self.members(node).items() if not name.startswith("#")}
        fields = {name: self.value(member, depth + 1) for name, member in members.items()}
        # An array of structs holds a list for each field, and those lists have no class of their own.
        spread = [isinstance(fields[name], list) and "MATLAB_class" not in members[name].attrs for name in fields]
        if depth and spread and all(spread):
            return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=False)]
        return fields

    def dataset(self, node: Any, depth: int) -> Any:
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0)
        stored = np.asarray(node[()])
        if stored.dtype.kind == "O":
            items = [self.value(self.file[reference], depth + 1) for reference in stored.ravel()]
        elif node.attrs.get("MATLAB_class") in (b"char", "char"):
            items = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(stored.T)]
        else:
            return stored.T.squeeze()
        return items[0] if len(items) == 1 else items


def as_list(value: Any) -> list:
    """The items of a cell or of an array of structs, which lose their list when there is only one."""
    if isinstance(value, list):
        return value
    return [] if value is None or (isinstance(value, np.ndarray) and not value.size) else [value]
