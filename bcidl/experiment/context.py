"""How much context a study can afford: what a test window sees, training has to do without."""

from collections.abc import Callable

import numpy as np

from bcidl.errors import UserError
from bcidl.evaluation.splits import Fold, Splits
from bcidl.training.auto import NETWORK_TRIALS
from bcidl.windows.table import Windows
from bcidl.windows.units import labelled_units

LEAST_KEPT = 0.55  # of each class's training windows in every fold, under the default context
LEAST_KEPT_OF_FEW = 0.9  # with few trials, auto relies on candidates that lose those windows and gain no context
SMALLEST_FOLDS = 10  # of each decoder, in which the trials are counted


def affordable(
    windows: Windows, wanted: float, step: float, split_with: Callable[[float], Splits], is_auto: bool
) -> float:
    """The default context: the longest up to `wanted` that the recordings hold, and that training can spare."""
    plain = split_with(0.0)
    by_size = (sorted(plain.of_group(group), key=lambda fold: len(fold.training)) for group in plain.groups)
    trials = (len(np.unique(labelled_units(windows, fold.train))) for own in by_size for fold in own[:SMALLEST_FOLDS])
    least = LEAST_KEPT_OF_FEW if is_auto and min(trials, default=0) < NETWORK_TRIALS else LEAST_KEPT

    def fits(context: float) -> bool:
        pairs = zip(plain.folds, split_with(context).folds, strict=True)
        return all((_counts(windows, b) >= least * _counts(windows, a)).all() for a, b in pairs)

    return _longest(min(wanted, windows.places.end.max() - windows.length), step, fits)


def split_or_refuse(context: float, step: float, split_with: Callable[[float], Splits]) -> Splits:
    """The folds under a context that the user set. An error names the longest that would fit."""
    try:
        return split_with(context)
    except UserError as error:
        if not context:
            raise
        split_with(0.0)  # the fault may be another
        longest = _longest(context, step, lambda seconds: bool(split_with(seconds)))
        raise UserError(
            f"window.context ({context:g} s) leaves a fold too little to train on, since no sample that a test window "
            f"sees is trained on. The longest that fits is {longest:g} s."
        ) from error


def _counts(windows: Windows, fold: Fold) -> np.ndarray:
    return fold.training.tally(windows.strata)[1]


def _longest(most: float, step: float, fits: Callable[[float], bool]) -> float:
    """The most whole steps, in seconds, that fit."""
    low, high = 0, max(0, int(most / step + 1e-6))
    trial = high
    while low < high:
        try:
            good = fits(trial * step)
        except UserError:
            good = False
        low, high = (trial, high) if good else (low, trial - 1)
        trial = (low + high + 1) // 2
    return float(f"{low * step:.12g}")
