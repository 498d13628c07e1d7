"""Dealing windows into folds by whole groups, so that no raw sample is on both sides."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bcidl.errors import UserError
from bcidl.windows.rows import Rows
from bcidl.windows.table import Windows
from bcidl.windows.timeline import merged, touching
from bcidl.windows.units import labelled_units


@dataclass(frozen=True)
class Separation:
    """How a run keeps training windows apart from held-out ones, in its outer and its inner folds alike."""

    groups: np.ndarray  # for each window
    after: float = 0.0  # training windows that begin this soon after held-out samples are dropped
    before: float = 0.0  # and those that end this soon before them, where filters look ahead
    context: float = 0.0  # the seconds before a held-out window that it sees too
    leaky: bool = False  # nothing is dropped
    keeps_copies: bool = False  # copies of held-out samples, in other places, aren't dropped

    def purged(self, windows: Windows, train: np.ndarray, test: np.ndarray) -> np.ndarray:
        """The rows of `train` that share no sample with those of `test`, and lie beyond the gap from them."""
        if self.leaky or not (len(test) and len(train)):
            return train
        timeline = windows.timeline.without_copies() if self.keeps_copies else windows.timeline
        heard = windows.spans(train, self.after, self.before)
        return train[~touching(heard, timeline.shared(merged(heard), merged(windows.spans(test, self.context))))]

    def apart(self, windows: Windows, train: Rows, test: np.ndarray) -> Rows:
        """As `purged`, in a time that doesn't grow with the recordings that have no part in `test`."""
        near = windows.near(train, test)
        return train.without(np.setdiff1d(near, self.purged(windows, near, test), assume_unique=True))

    def inner(
        self, windows: Windows, rows: np.ndarray, k: int, seed: int, least: int = 3
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Up to `k` (train, held out) pairs within `rows`, by the coarsest grouping that keeps every class.

        That is the outer split's own, if `rows` have at `least` this many of its groups.
        """
        for needed, groups in self._groupings(windows, rows, k, min(k, least)):
            if (count := len(np.unique(groups))) < needed:
                continue
            fold = deal(groups, windows.task.strata(windows.y[rows]), min(k, count), seed)
            held = [rows[fold == number] for number in range(min(k, count))]
            pairs = [(self.purged(windows, np.setdiff1d(rows, test), test), test) for test in held]
            if pairs := [pair for pair in pairs if _covers(windows, pair[0], rows)]:
                return pairs
        raise UserError(
            f"{len(rows)} training windows are too few to hold some out for validation. Use more data, or set "
            "fit.validation=0 and fit.patience=null, with no search."
        )

    def _groupings(self, windows: Windows, rows: np.ndarray, k: int, least: int) -> Iterator[tuple[int, np.ndarray]]:
        """Each with the least number of groups that it must have."""
        own, labelled = self.groups[rows], labelled_units(windows, rows)
        # Where each subject, session or file has one class, holding out a part of one would score who it is.
        is_labelled = windows.task.has_trials or (labelled != windows.trial[rows]).any()
        if is_labelled and not self.leaky and _cut(labelled, own).mean() > 0.5:
            yield 2, labelled
        yield least, own
        yield 2, labelled
        yield 2, windows.trial[rows]
        # With one trial of a class, all that is left is its beginning against its end.
        yield 2, (rank_within(windows.trial[rows]) * k).astype(int)


def _cut(units: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each window, whether its unit lies in several groups."""
    _, first, unit = np.unique(units, return_index=True, return_inverse=True)
    return np.bincount(unit, groups != groups[first][unit])[unit] > 0


def rank_within(groups: np.ndarray) -> np.ndarray:
    """How far through its group each row is, from 0 up to but not including 1."""
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    rank = np.argsort(np.argsort(group, kind="stable"), kind="stable") - (np.cumsum(sizes) - sizes)[group]
    return rank / sizes[group]


def deal(groups: np.ndarray, labels: np.ndarray, k: int, seed: int) -> np.ndarray:
    """A fold for each row. Larger groups go first, each to the fold that has least of its `labels` so far."""
    _, group = np.unique(groups, return_inverse=True)
    if group.max() + 1 == k:
        return group
    counts = np.zeros((group.max() + 1, labels.max() + 1))
    np.add.at(counts, (group, labels), 1)
    shares = counts / np.maximum(counts.sum(0), 1)
    order = np.random.default_rng(seed).permutation(len(counts))
    order = order[np.argsort(-np.round(np.log2(counts.sum(1)[order])), kind="stable")]
    filled, fold = np.zeros((k, counts.shape[1])), np.zeros(len(counts), int)
    for number in order:
        fold[number] = np.lexsort((filled.sum(1).round(9), (filled @ shares[number]).round(12)))[0]
        filled[fold[number]] += shares[number]
    return fold[group]


def _covers(windows: Windows, train: np.ndarray, rows: np.ndarray) -> bool:
    return len(train) > 1 and len(windows.task.counts(windows.y[train])) == len(windows.task.counts(windows.y[rows]))
