"""The named values of a MATLAB, HDF5 or NumPy file, and what some of them say about the others."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from bcidl.readers.assembly import decoded

_RATE = r"fs|sr|s?rate|sfreq|fsamp(le)?|freq(uency)?|sampl(e|ing)?(rate|freq|frequency)"
_PERIOD = r"ts|dt|sampl(e|ing)(period|interval|time)"
_NAMES = r"(ch|chan|channel|electrode|column)(s|names?|labels?)|clab|names|labels?"


class Variables:
    """Nested values under flat names: "session/emg" for a member or an attribute, "runs/2" for a cell's item."""

    def __init__(self, nested: dict[str, Any]) -> None:
        self.values = dict(_flattened(nested, ""))
        self.arrays: dict[str, Any] = {
            name: value
            for name, value in self.values.items()
            if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1
        }
        self.texts = {name: texts for name, value in self.values.items() if (texts := _texts(value))}
        self._scopes: dict[str, dict[str, str]] = {}
        for name in self.values:
            scope, _, own = name.rpartition("/")
            self._scopes.setdefault(scope, {})[_key(own)] = name

    def rate(self, array: str, own: bool = False) -> float | None:
        """The rate stated nearest to this array. With `own`, only one that is stated for it alone."""
        return next(filter(None, map(self._number, self._near(array, f"({_RATE})(hz)?", own))), None)

    def implied_rate(self) -> tuple[float, str] | None:
        """The rate that the file's only sampling period, or a rate in another group, implies; and that one's name."""
        found = {}
        for name in self.values:
            if number := self._number(name):
                if re.fullmatch(r"fs|s?rate|sfreq|fsamp(le)?|sampl(e|ing)(rate|freq|frequency)", _key(leaf(name))):
                    found[number] = name
                elif re.fullmatch(_PERIOD, _key(leaf(name))) and number <= 0.1:
                    found[float(f"{1 / number:.7g}")] = name
        return found.popitem() if len(found) == 1 else None

    def _number(self, name: str) -> float | None:
        value = self.values[name]
        if name in self.texts or not isinstance(value, np.ndarray | np.generic | int | float):
            return None
        value = np.asarray(value)
        is_positive = value.size == 1 and value.dtype.kind in "iuf" and 0 < value.item() < np.inf
        return float(value.item()) if is_positive else None

    def only_names(self, counts: tuple[int, ...]) -> list[str]:
        """The file's only list of distinct texts, under any name, whose length is one of `counts`."""
        lists = {
            tuple(names)
            for name, names in self.texts.items()
            if 1 < len(set(names)) == len(names) in counts and not re.search("class|gest|label|unit", _key(leaf(name)))
        }
        return list(lists.pop()) if len(lists) == 1 else []

    def unit(self, array: str, own: bool = False) -> str:
        stated = (set(self.texts.get(name, ())) for name in self._near(array, "units?", own))
        return next((units.pop() for units in stated if len(units) == 1), "")

    def channel_names(self, array: str, counts: tuple[int, ...], own: bool = False) -> list[str]:
        """The nearest list of distinct names whose length is one of `counts`."""
        lists = (self.texts.get(name, []) for name in self._near(array, _NAMES, own))
        return next((names for names in lists if len(names) in counts and len(set(names)) == len(names)), [])

    def _near(self, array: str, pattern: str, own: bool) -> Iterator[str]:
        """Its attributes, then siblings such as "emg_fs", then what its group and the groups above it state."""
        scope, key = array.rpartition("/")[0], re.escape(_key(leaf(array)))
        places = [(array, pattern), (scope, f"{key}({pattern})|({pattern}){key}")]
        while not own:
            places.append((scope, pattern))
            own, scope = not scope, scope.rpartition("/")[0]
        for place, wanted in places:
            yield from (name for key, name in self._scopes.get(place, {}).items() if re.fullmatch(wanted, key))


def leaf(name: str) -> str:
    """A variable's own name, without its groups or its place in a cell."""
    return next((part for part in reversed(name.split("/")) if not part.isdigit()), name.rpartition("/")[2])


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name).casefold()


def _flattened(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, list) and not _texts(value):
        value = dict(enumerate(value, 1))
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _flattened(member, f"{name}/{key}" if name else str(key))
    elif isinstance(value, np.ndarray):
        yield name, value.squeeze()
    elif value is not None:
        yield name, value


def _texts(value: Any) -> list[str]:
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype.kind in "OSU" else []
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str | bytes) for item in items):
        return []
    return [decoded(item) if isinstance(item, bytes) else item.strip() for item in items]
