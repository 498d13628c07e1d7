"""The data of a permutation test: the same study, with nothing left between its signals and its targets."""

from dataclasses import replace

import numpy as np

from bcidl.evaluation.splits import Splits
from bcidl.windows.table import Windows
from bcidl.windows.units import fixed_by, means, subjects_of


def permuted(windows: Windows, splits: Splits, seed: int) -> Windows:
    """Labelled units exchange their classes or values, within each decoder's data.

    A target that changes continuously stays where it is, and the signals are moved along in time instead, within each
    subject. Each fold so keeps its own targets, on which its R² depends as much as on the decoder.
    """
    random, y, order = np.random.default_rng(seed), windows.y.copy(), np.arange(len(windows))
    subjects = subjects_of(windows)
    subject = subjects.codes if subjects else np.zeros(len(windows), int)
    fold = np.full(len(windows), -1)
    for number, each in reversed(list(enumerate(splits.folds))):
        fold[each.test] = number
    for rows in splits.groups.values():
        _, first, unit, sizes = np.unique(splits.labelled[rows], True, True, True)
        if windows.task.has_trials:
            labels = y[rows[first]]
            y[rows] = labels[_exchange(labels, subject[rows[first]], fold[rows[first]], random)][unit]
        elif _is_labelled(windows, rows, unit):
            levels = means(y[rows], unit, sizes)
            others = _exchange(np.arange(len(first)), subject[rows[first]], fold[rows[first]] >= 0, random)
            y[rows] += (levels[others] - levels)[unit]
        else:
            for code in np.unique(subject[rows]):
                own = rows[subject[rows] == code]
                order[own] = np.roll(own, random.integers(len(own)))
    return replace(windows, y=y, places=windows.places[order])


def _is_labelled(windows: Windows, rows: np.ndarray, unit: np.ndarray) -> bool:
    """Whether a regression's units are whole files or more, each with one value, and not stretches of a file."""
    files = windows.recording[rows]
    whole = len(np.unique(files * (unit.max() + 1) + unit)) == len(np.unique(files))
    return whole and fixed_by(windows.y[rows], unit).mean() > 0.5


def _exchange(labels: np.ndarray, subject: np.ndarray, fold: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For each unit, the one whose label it takes.

    Units exchange within their subject and their fold, as far as those hold different labels. The folds were balanced
    by the true labels, and unbalanced folds score noise below chance, which would make the true score stand out.
    """
    strata = np.zeros(len(labels), np.int64)
    for codes in (subject, fold):
        _, first, finer = np.unique(np.c_[strata, codes], True, True, axis=0)
        finer = finer.ravel()
        mixed = np.bincount(finer, labels != labels[first][finer])[finer] > 0
        strata = finer if mixed.mean() > 0.5 else strata
    others = np.empty(len(labels), np.int64)
    others[np.argsort(strata, kind="stable")] = np.lexsort((random.random(len(labels)), strata))
    return others
