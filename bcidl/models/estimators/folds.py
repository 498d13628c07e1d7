"""Cross-validation inside a fit. Windows of one trial resemble each other, so a trial is never split."""

import numpy as np

Fold = tuple[np.ndarray, np.ndarray]


def trial_folds(trials: np.ndarray, k: int, classes: np.ndarray | None = None) -> list[Fold]:
    """Up to k (training, held-out) index pairs that hold out each window once; none if there is a single trial.

    Trials are dealt out in turn, class by class, so a class with two trials is in every training part.
    """
    names, trial = np.unique(trials, return_inverse=True)
    k = min(k, len(names))
    if k < 2:
        return []
    order = np.arange(len(names))
    if classes is not None:
        counts = np.zeros((len(names), classes.max() + 1), np.int64)
        np.add.at(counts, (trial, classes), 1)
        # A trial that holds several classes counts for the one that depends on it most.
        order = np.argsort((counts / np.maximum(counts.sum(0), 1)).argmax(1), kind="stable")
    fold = (np.argsort(order) % k)[trial]
    return [(np.flatnonzero(fold != i), np.flatnonzero(fold == i)) for i in range(k)]
