"""HDF5 files as nested dicts of arrays, never following a link out of the file."""

from pathlib import Path
from typing import Any

import numpy as np

from bcidl.errors import UserError, cause, require
from bcidl.readers.arrays import from_variables
from bcidl.readers.limits import check_nesting
from bcidl.readers.options import ReadOptions
from bcidl.readers.unpacking import check_unpacked, damaged
from bcidl.recording import Recording

MAX_OBJECTS = 200_000  # an EEGLAB file has several for each event


def read(path: Path, options: ReadOptions) -> Recording:
    return from_variables(path, Tree(path).load(), options)


class Tree:
    """A group becomes a dict, which holds its attributes too; a dataset's attribute is "dataset/attribute"."""

    def __init__(self, path: Path) -> None:
        self.path, self.bytes, self.objects = path, 0, 0

    def load(self) -> dict[str, Any]:
        import h5py

        require(
            h5py.is_hdf5(self.path),
            f"{self.path} doesn't begin as HDF5 files do. It is damaged, or of another type: export it again, or name "
            "its type in data.read.format.",
        )
        try:
            with h5py.File(self.path, "r", locking=False) as self.file:
                return self.value(self.file, 0)
        except OSError as error:
            raise damaged(self.path, cause(error)) from None

    def value(self, node: Any, depth: int) -> Any:
        import h5py

        self.objects += 1
        check_nesting(self.path, depth)
        require(self.objects <= MAX_OBJECTS, f"{self.path} holds more than {MAX_OBJECTS:,} objects, the limit.")
        if isinstance(node, h5py.Group):
            return self.group(node, depth)
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return None
        if node.external or node.is_virtual:
            raise self._outside(node.name)
        self.bytes += node.size * node.dtype.itemsize
        check_unpacked(self.path, self.bytes)
        return self.dataset(node, depth)

    def members(self, group: Any) -> dict[str, Any]:
        """A soft link is only a second name, so it is passed over."""
        import h5py

        links = {name: group.get(name, getlink=True) for name in group}
        for name, link in links.items():
            if isinstance(link, h5py.ExternalLink):
                raise self._outside(name)
        return {name: group[name] for name, link in links.items() if isinstance(link, h5py.HardLink)}

    def group(self, node: Any, depth: int) -> Any:
        found = dict(node.attrs)
        for name, member in self.members(node).items():
            found[name] = self.value(member, depth + 1)
            if not isinstance(found[name], dict):
                found |= {f"{name}/{key}": value for key, value in member.attrs.items()}
        return found

    def dataset(self, node: Any, depth: int) -> Any:
        return np.asarray(node[()])

    def _outside(self, name: str) -> UserError:
        return UserError(
            f'{self.path} keeps "{name}" in another file, and bcidl reads nothing outside this one. '
            "Save a copy that holds the data itself."
        )
