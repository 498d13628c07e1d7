"""Folds from a user's own splitter, which has scikit-learn's interface, held to the same rules as bcidl's."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bcidl.errors import UserError, cause, is_from_users_code, require
from bcidl.parts import Part
from bcidl.windows.table import Field, Windows

# The share of a fold's training windows that must remain once those that would leak are dropped.
LEAST_LEFT = 0.25


@dataclass
class OwnSplitter:
    """It is called as `split(X, y, groups)`, with a row for each window, in the order of recordings and time.

    `X` holds the rows' numbers. `groups` holds the number of each window's value of `split.by`, or of its trial.
    """

    part: Part | None
    allow_leak: bool
    cut: list[int] = field(default_factory=list)  # for each fold, its training windows of units that it also tests

    def pairs(
        self, windows: Windows, rows: np.ndarray, units: Field, by: str, seed: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each fold's training and test rows. A unit that is on both sides is tested, and not trained on."""
        whole = windows.trial if by == "block" else units.codes  # a block is nothing that a splitter would keep whole
        for train, test in self._indices(windows.y[rows], (windows.recording if by == "block" else whole)[rows], seed):
            train, test = rows[train], rows[test]
            both = np.isin(whole[train], whole[test])
            if both.mean() > 1 - LEAST_LEFT and not self.allow_leak:
                row = train[both][0]
                is_field = by != "block" and units.values
                unit = (
                    f"{by} {units.values[whole[row]]}"
                    if is_field
                    else f"a trial of {windows.timeline.names[windows.recording[row]]}"
                )
                raise UserError(
                    f"split.splitter puts {unit} on both sides, as it does {both.sum()} of a fold's {len(train)} "
                    "training windows. Use one that heeds `groups`, or mark the run with split.allow_leak=true."
                )
            self.cut.append(int(both.sum()))
            yield train if self.allow_leak else train[~both], test

    def _indices(self, y: np.ndarray, groups: np.ndarray, seed: int) -> list[list[np.ndarray]]:
        assert self.part
        splitter = self.part.build("split.splitter")
        require(hasattr(splitter, "split"), f"split.splitter: {self.part.target} has no method `split`.")
        if getattr(splitter, "random_state", 0) is None and getattr(splitter, "shuffle", True):
            splitter.random_state = seed  # every worker must find the same folds
        numbers = np.arange(len(y))
        try:
            folds, again = (
                [[np.unique(numbers[side]) for side in fold] for fold in splitter.split(numbers[:, None], y, groups)]
                for _ in range(2)
            )
        except (ValueError, TypeError, IndexError) as error:
            if is_from_users_code(error):
                raise
            raise UserError(f"split.splitter: {cause(error)}") from error
        sides = [side for fold in folds for side in fold]
        require(folds and all(map(len, sides)), "split.splitter must give folds with windows on both sides.")
        same = len(folds) == len(again) and all(map(np.array_equal, sides, (side for fold in again for side in fold)))
        require(same, "split.splitter gives other folds each time, so no run could resume. Give it a fixed seed.")
        return folds

    def notes(self) -> list[str]:
        fate = "They are kept, which inflates the score." if self.allow_leak else "They are dropped."
        found = f"split.splitter would train on {sum(self.cut)} windows of trials or units that the same fold tests."
        return [f"{found} {fate}"] * any(self.cut)
