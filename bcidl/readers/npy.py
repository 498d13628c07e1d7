"""NumPy's .npy and .npz files. Pickled objects in them are never loaded."""

import math
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np

from bcidl.errors import listed, require
from bcidl.readers.arrays import from_variables
from bcidl.readers.limits import check_claimed_size
from bcidl.readers.options import ReadOptions
from bcidl.readers.unpacking import check_unpacked, damaged
from bcidl.recording import Recording


def load(path: Path) -> dict[str, np.ndarray | None]:
    """The arrays by name; a .npy file's has the name "". None stands for pickled objects."""
    with path.open("rb") as file:
        bare = file.read(2) != b"PK"
        file.seek(0)
        try:
            return {"": _array(path, file, path.stat().st_size)} if bare else _members(path, file)
        except (zipfile.BadZipFile, zlib.error, EOFError):
            raise damaged(path, "it can't be unpacked") from None


def read(path: Path, options: ReadOptions) -> Recording:
    arrays = load(path)
    pickled = [name for name, array in arrays.items() if array is None]
    require(
        not pickled or any(np.size(array) > 1 for array in arrays.values() if array is not None),
        f"{path} holds pickled objects, which could run code and are never loaded. Save plain arrays of numbers.",
    )
    recording = from_variables(path, arrays, options)
    if pickled:
        recording.notes.append(f"Pickled objects are never loaded, so these were left out: {listed(pickled)}.")
    return recording


def _members(path: Path, file: IO[bytes]) -> dict[str, np.ndarray | None]:
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_unpacked(path, sum(member.file_size for member in members))
        for member in members:
            with archive.open(member) as content:
                arrays[member.filename.removesuffix(".npy")] = _array(path, content, member.file_size)
    return arrays


def _array(path: Path, file: IO[bytes], size: int) -> np.ndarray | None:
    """None for pickled objects."""
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    except ValueError:
        raise damaged(path, "an array has no whole header") from None
    if dtype.hasobject:
        return None
    check_claimed_size(path, file.tell() + math.prod(shape) * max(dtype.itemsize, 1), size)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
