"""The unit that was labelled: the subject, session, file or trial whose windows all have one class or one value.

Its windows are one piece of evidence, however many they are. So this unit is what intervals count, what permutations
exchange and what inner folds keep whole.
"""

from collections.abc import Iterator

import numpy as np

from bcidl.recording import SUBJECT_FIELDS
from bcidl.windows.table import Field, Windows

SESSION_FIELDS = ("session", "ses", "sess", "day", "date", "visit")
# A unit has one value if the target's variance in it is at most this share of that in all the data.
FIXED = 0.01


def subject_field(windows: Windows) -> str | None:
    """The name of the field that says whose recording it is."""
    return next((name for name in windows.fields if name.lower() in SUBJECT_FIELDS), None)


def subjects_of(windows: Windows) -> Field | None:
    return windows.fields.get(subject_field(windows) or "")


def nestings(windows: Windows, rows: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Subjects, sessions and files, coarsest first: what each kind is called, and a number for each of `rows`.

    The number is -1 where a window has no such field. A field that is the target itself is passed over.
    """
    subject, person = subject_field(windows), np.zeros(len(rows), np.int64)
    if subject:
        person = windows.fields[subject].codes[rows]
        if subject != windows.target_field:
            yield subject, person
    for name, field in windows.fields.items():
        if name.lower() in SESSION_FIELDS and name != windows.target_field:
            codes = field.codes[rows]
            yield name, np.where(codes >= 0, (person + 1) * len(field.values) + codes, -1)
    yield "file", windows.recording[rows]


def fixed_by(y: np.ndarray, units: np.ndarray) -> np.ndarray:
    """For each window, whether its unit has a single class or value, among units that differ in theirs.

    Args:
        y: Classes (window,), or values (window, target).
        units: A number for each window; -1 for none.
    """
    _, unit, sizes = np.unique(units, return_inverse=True, return_counts=True)
    values = y.reshape(len(y), -1).astype(float)
    within, whole = variances(values, unit, sizes), values.var(0)
    steady = np.all(within <= (FIXED * whole if y.ndim == 2 else 1e-12), axis=1)
    return steady[unit] & (units >= 0) & (whole > 0).any()


def variances(values: np.ndarray, unit: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(unit, target): the variance of `values` (window, target) in units that are numbered from 0, with these sizes."""
    deviations = values - means(values, unit, sizes)[unit]
    return means(deviations**2, unit, sizes)


def means(values: np.ndarray, unit: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(unit, target): as `variances`, but the means."""
    return np.stack([np.bincount(unit, column, len(sizes)) for column in values.T], 1) / np.maximum(sizes, 1)[:, None]


def labelled_units(windows: Windows, rows: np.ndarray) -> np.ndarray:
    """For each of one decoder's `rows`, the number of its labelled unit: that of the unit's first trial."""
    units, y = windows.trial[rows].copy(), windows.y[rows]
    for _, codes in reversed(list(nestings(windows, rows))) if len(rows) else ():
        _, unit = np.unique(codes, return_inverse=True)
        lowest = np.full(unit.max() + 1, units.max())
        np.minimum.at(lowest, unit, units)
        units = np.where(fixed_by(y, codes), lowest[unit], units)
    return units


def kept_whole(windows: Windows, rows: np.ndarray) -> np.ndarray:
    """What a feature's or an estimator's own cross-validation holds out: labelled units if each class has two."""
    units = labelled_units(windows, rows)
    firsts = rows[np.unique(units, return_index=True)[1]]
    return units if windows.task.counts(windows.y[firsts]).min() > 1 else windows.trial[rows]
