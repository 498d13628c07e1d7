"""Sets of windows that are nearly all of a larger set, as a fold's training windows are.

With a fold or a pool for each subject, listing each one's rows would take time and memory that grow with the square of
the subjects. So each holds only what it lacks, and what is worked out about the larger set is shared.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of `whole` but for those that it is `lacking`. Both rise."""

    whole: np.ndarray
    lacking: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    _sorted: dict[int, tuple[np.ndarray, ...]] = field(default_factory=dict)  # `whole` by each array of values

    def __len__(self) -> int:
        return len(self.whole) - len(self.lacking)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """`np.asarray(rows)` lists them."""
        return np.delete(self.whole, np.searchsorted(self.whole, self.lacking))

    def without(self, rows: np.ndarray) -> Self:
        """Less these `rows`, each of which is in `whole`."""
        return replace(self, lacking=np.union1d(self.lacking, rows)) if len(rows) else self

    def having(self, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The rows whose value is among those `wanted`, rising. `values` has a number for each of the study's rows."""
        rows, known, starts = self._by(values)
        parts = [rows[starts[place] : starts[place + 1]] for place in _places(known, np.unique(wanted))]
        return np.setdiff1d(np.concatenate([rows[:0], *parts]), self.lacking)

    def tally(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each of the `values` that `whole` has, and how many of these rows have it, which may be none."""
        _, known, starts = self._by(values)
        return known, np.diff(starts) - np.bincount(np.searchsorted(known, values[self.lacking]), minlength=len(known))

    def distinct(self, values: np.ndarray) -> np.ndarray:
        """The `values` that these rows have."""
        known, counts = self.tally(values)
        return known[counts > 0]

    def _by(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        if id(values) not in self._sorted:
            rows = self.whole[np.argsort(values[self.whole], kind="stable")]
            known, starts = np.unique(values[rows], return_index=True)
            # The values are kept, so that no other array gets their id.
            self._sorted[id(values)] = rows, known, np.append(starts, len(rows)), values
        return self._sorted[id(values)][:3]


def _places(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    places = np.searchsorted(known, wanted)
    inside = places < len(known)
    return places[inside][known[places[inside]] == wanted[inside]]
