"""Splits on which a decoder can score by telling subjects, sessions or files apart, without decoding anything."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bcidl.errors import listed
from bcidl.evaluation.splits import Splits
from bcidl.windows.table import Windows
from bcidl.windows.units import fixed_by, nestings, subject_field

# Of the test windows that are in question. Up to this share, an odd file with one class doesn't qualify a study.
TOLERATED = 0.4


@dataclass(frozen=True)
class Confound:
    unit: str  # "file", or the name of the field of subjects or sessions
    share: float  # of the test windows that it concerns
    message: str


@dataclass
class _Tally:
    asked: int = 0  # test windows
    told: int = 0  # those whose unit gives their target away
    example: int = -1  # the row of one


def find_confound(windows: Windows, splits: Splits) -> Confound | None:
    """The coarsest kind of unit that fixes the target, and that is on both sides of the folds."""
    if splits.separation.leaky:  # it is marked as worse already
        return None
    tallies: dict[tuple[str, str], _Tally] = {}  # by kind of unit, and by the class that is set apart
    for group, rows in splits.groups.items():
        folds = splits.of_group(group)
        sides = [(np.searchsorted(rows, fold.training.lacking), np.searchsorted(rows, fold.test)) for fold in folds]
        for unit, codes in nestings(windows, rows):
            for apart, asked, fixed in _fixings(windows, rows, codes):
                tally = tallies.setdefault((unit, apart), _Tally())
                numbers = np.unique(codes, return_inverse=True)[1]
                sizes = np.bincount(numbers, fixed)
                for untrained, test in sides:
                    trained = sizes - np.bincount(numbers[untrained], fixed[untrained], len(sizes))
                    told = test[fixed[test] & (trained[numbers[test]] > 0)]
                    tally.asked += int(asked[test].sum())
                    tally.told += len(told)
                    tally.example = rows[told[0]] if len(told) and tally.example < 0 else tally.example
    for (unit, apart), tally in tallies.items():
        if tally.told > TOLERATED * tally.asked:
            return Confound(unit, tally.told / tally.asked, _message(windows, unit, apart, tally.example, splits.by))
    return None


def _fixings(windows: Windows, rows: np.ndarray, codes: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """A class that is set apart ("" for none), the rows of the others, and the rows whose unit then fixes the class.

    A file often holds one gesture and the rest between its repetitions. It then tells that gesture from the others.
    """
    y = windows.y[rows]
    yield "", np.ones(len(rows), bool), fixed_by(y, codes)
    if len(windows.task.counts(y)) > 2:
        in_units = np.bincount(np.unique(codes * len(windows.outputs) + y) % len(windows.outputs))
        others, fixed = y != in_units.argmax(), np.zeros(len(rows), bool)
        fixed[others] = fixed_by(y[others], codes[others])
        yield windows.outputs[in_units.argmax()], others, fixed


def _message(windows: Windows, unit: str, apart: str, row: int, by: str) -> str:
    if unit == "file":
        example = windows.timeline.names[windows.recording[row]]
        fix = windows.task.wording.confounded
    else:
        names = dict.fromkeys(filter(None, [subject_field(windows), unit]))
        example = listed(f"{name} {windows.fields[name].values[windows.fields[name].codes[row]]}" for name in names)
        fix = f"To test on new ones, set split.by={unit}."
    but = f' (apart from "{apart}")' * bool(apart)
    return (
        f"The {windows.task.wording.target}{but} is fixed by the {unit}, and split.by={by} puts the same {unit} on "
        f"both sides ({example}, for one). The score may only tell {unit}s apart. {fix}"
    )
