"""What differs between classes and values when test windows are scored, in one subclass of `Tested` for each."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from bcidl.evaluation.records import Summary
from bcidl.evaluation.splits import Splits
from bcidl.evaluation.statistics import share_interval
from bcidl.evaluation.summary import Estimate, Tested
from bcidl.parts import Part
from bcidl.tasks import Scores
from bcidl.windows.table import Windows
from bcidl.windows.units import fixed_by, labelled_units, means, subjects_of, variances

# Windows are steady, and define no R², if the target's variance in them is at most this share of its usual one.
STEADY = 0.05
_UNBALANCED = ("accuracy", "trial_accuracy", "calibration_error")


def tested_in(windows: Windows, splits: Splits | None, own_metrics: Mapping[str, Part]) -> Tested:
    """The test windows of these folds. Without `splits`, all windows test a decoder that was trained elsewhere."""
    kind = {"classification": TestedClasses, "regression": TestedValues}[windows.task.name]
    if splits is None:
        rows = np.arange(len(windows))
        return kind(windows, rows, np.zeros_like(rows), labelled_units(windows, rows), own_metrics=own_metrics)
    folds, subjects = splits.folds, subjects_of(windows)
    sizes = [len(fold.test) for fold in folds]
    overlap = sum(sizes) / sum(len(fold.training) + fold.purged for fold in folds)
    rows, fold = np.concatenate([fold.test for fold in folds]), np.repeat(np.arange(len(folds)), sizes)
    crossed = personal = False
    if subjects:
        is_tested = np.bincount(rows, minlength=len(windows)) > 0
        teachers = (((train := each.train)[is_tested[train]], each.test) for each in folds)
        crossed = any(len(train) and np.ptp(subjects.codes[np.r_[train, test]]) for train, test in teachers)
        personal = not any(np.ptp(subjects.codes[own]) for own in splits.groups.values())
    trained = [each.training for each in folds]
    return kind(windows, rows, fold, splits.labelled, trained, overlap, bool(crossed), personal, own_metrics)


class TestedClasses(Tested):
    """An accuracy's interval is never narrower than the number of labelled units allows."""

    def _built_in(self, rows: np.ndarray, fold: np.ndarray, outputs: np.ndarray, detailed: bool) -> Scores:
        trials = self.windows.trial[rows] * (fold.max() + 1) + fold
        return self.windows.task.score(self.windows.y[rows], outputs, trials if detailed else None)

    def estimates(self, outputs: np.ndarray, detailed: bool = False, spread: bool = True) -> dict[str, Estimate]:
        found = super().estimates(outputs, detailed, spread)
        for metric in [name for name in found if name.endswith("accuracy") and spread]:
            least = self._hit_spread(outputs) / self._evidence(metric) ** 0.5
            found[metric] = replace(found[metric], least_error=least)
        return found

    def intervals(self, estimates: dict[str, Estimate]) -> Summary:
        summary = super().intervals(estimates)
        for metric in summary.keys() - self.own_metrics.keys():
            own, bounds = estimates[metric], self.windows.task.bounds(metric)
            summary[metric] = share_interval(
                summary[metric], self._evidence(metric), bounds, own.pooled, own.least_error
            )
        return summary

    def chance(self) -> Summary:
        """Of a decoder that gives the commonest test class: each subject's own, if each has several."""
        y, parts = self.windows.y[self.rows], list(self.units.values())
        outputs = np.empty((len(y), len(self.windows.outputs)))
        for places in parts if self.over == "subjects" and all(np.ptp(y[it]) for it in parts) else [slice(None)]:
            outputs[places] = np.bincount(y[places], minlength=outputs.shape[1]) / len(y[places])
        return self.summary(outputs)

    def _truth(self, rows: np.ndarray) -> np.ndarray:
        return np.array(self.windows.outputs)[self.windows.y[rows]]

    def _hit_spread(self, outputs: np.ndarray) -> float:
        """The standard deviation of the labelled units' accuracies, within their classes."""
        y = self.windows.y[self.rows]
        _, first, unit, sizes = np.unique(self.labelled[self.rows], True, True, True)
        hits = means((outputs.argmax(1) == y)[:, None], unit, sizes)
        _, code, counts = np.unique(y[first], return_inverse=True, return_counts=True)
        return float(np.sqrt(np.average(variances(hits, code, counts)[:, 0], weights=counts)))

    @cached_property
    def _labelled_counts(self) -> np.ndarray:
        """How many labelled units of each class were tested."""
        firsts = np.unique(self.labelled[self.rows], return_index=True)[1]
        return np.unique(self.windows.y[self.rows[firsts]], return_counts=True)[1]

    def _evidence(self, metric: str) -> float:
        """The number of labelled units behind a metric. A mean over classes rests mostly on the rarest."""
        counts = self._labelled_counts
        return counts.sum() if metric in _UNBALANCED else len(counts) ** 2 / (1 / counts).sum()

    def _degrees(self, metric: str) -> float:
        """Welch and Satterthwaite's degrees of freedom for a mean over classes, whose units vary alike."""
        if metric in _UNBALANCED:
            return np.inf
        counts = self._labelled_counts
        return float((1 / counts).sum() ** 2 / (1 / counts**2 / np.maximum(counts - 1, 1)).sum())


class TestedValues(Tested):
    """A target is scored on its changes within each subject, and only where it does change."""

    def _built_in(self, rows: np.ndarray, fold: np.ndarray, outputs: np.ndarray, detailed: bool) -> Scores:
        windows, y = self.windows, self.windows.y[rows]
        levels, level, sizes = np.unique(self._level[rows], return_inverse=True, return_counts=True)
        centre = means(y, level, sizes)[level] if len(levels) > 1 else 0.0
        least = np.average(self._least_variance[levels], 0, sizes)
        return windows.task.score(y - centre, outputs - centre, names=windows.outputs, least_variance=least)

    def estimates(self, outputs: np.ndarray, detailed: bool = False, spread: bool = True) -> dict[str, Estimate]:
        found, names = super().estimates(outputs, detailed, spread), self.windows.outputs
        return found | {key: _averaged([found[f"{key}/{name}"] for name in names]) for key in ("r2", "pearson")}

    def chance(self) -> Summary:
        """Of a decoder that gives its fold's mean training target, or else the mean of the test targets."""
        trained = map(np.asarray, self.trained) if self.trained else [self.rows]
        centres = np.array([self.windows.y[rows].mean(0) for rows in trained])
        summary = self.summary(centres[self.fold])  # what such a decoder correlates with is the folds
        return summary | {key: dict.fromkeys(summary[key], np.nan) for key in summary if key.startswith("pearson")}

    @cached_property
    def _level(self) -> np.ndarray:
        """For each of `windows`, a number from 0 for the part of the data within which a target's changes count.

        That is its subject, so that knowing whose joint has which offset earns nothing. But where each subject has
        one value, such as an age, the differences between subjects are all there is to decode.
        """
        between = not self.personal and fixed_by(self.windows.y, self._subject).mean() > 0.5
        return 0 * self._subject if between else self._subject

    @cached_property
    def _least_variance(self) -> np.ndarray:
        """(level, target): the variance up to which windows are steady. It goes by the subject and by the others."""
        sizes = np.bincount(self._level)
        own = variances(self.windows.y.astype(float), self._level, sizes)
        return STEADY * np.maximum(own, np.median(own[sizes > 0], 0))


def _averaged(targets: list[Estimate]) -> Estimate:
    """The mean over the targets that are defined."""
    known = [each for each in targets if np.isfinite(each.mean)] or targets
    names = min((each.values for each in known), key=len)
    values = {name: float(np.mean([each.values[name] for each in known])) for name in names}
    return Estimate(float(np.mean([each.mean for each in known])), values, any(each.pooled for each in known))
