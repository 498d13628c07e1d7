"""From outputs on test windows to a score with its interval.

A score is the mean over subjects if each subject's windows define it. Otherwise it is computed once, on all held-out
windows together, and a jackknife gives its interval. docs/evaluation.md has the reasons.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from bcidl.evaluation.own_metrics import own_score
from bcidl.evaluation.splits import Splits
from bcidl.evaluation.statistics import jackknife, mean_interval, share_interval
from bcidl.parts import Part
from bcidl.storage import digest
from bcidl.tasks import Scores
from bcidl.windows.table import Windows
from bcidl.windows.units import fixed_by, labelled_units, means, subjects_of, variances

MOST_LEFT_OUT = 100  # parts of a jackknife over folds or trials; more of them are joined
# Windows are steady, and define no R², if the target's variance in them is at most this share of its usual one.
STEADY = 0.05
Summary = dict[str, dict[str, Any]]  # by metric: mean, low, high


@dataclass(frozen=True)
class Estimate:
    """One metric of one decoder."""

    mean: float
    values: dict[str, float]  # by unit; their mean is `mean`, and their spread gives its standard error
    pooled: bool  # the values are a jackknife's, not the units' own scores
    degrees: float = np.inf  # of freedom, where they are fewer than the values suggest
    least_error: float = 0.0  # the standard error that the labelled units show, should the values tie by chance


@dataclass(frozen=True)
class Tested:
    """Every fold's test windows, one fold after another. Outputs come in the same order."""

    windows: Windows
    rows: np.ndarray
    fold: np.ndarray
    labelled: np.ndarray  # the labelled unit of each of `windows`
    overlap: float = 0.0  # test windows for each training window
    crossed: bool = False  # one subject's test windows train the decoder that tests another
    personal: bool = False  # each decoder is for one subject
    own_metrics: Mapping[str, Part] = field(default_factory=dict)

    @classmethod
    def of(cls, windows: Windows, splits: Splits) -> Self:
        folds, subjects = splits.folds, subjects_of(windows)
        sizes = [len(fold.test) for fold in folds]
        overlap = sum(sizes) / sum(len(fold.train) + fold.purged for fold in folds)
        rows, fold = np.concatenate([fold.test for fold in folds]), np.repeat(np.arange(len(folds)), sizes)
        crossed = personal = False
        if subjects:
            is_tested = np.bincount(rows, minlength=len(windows)) > 0
            teachers = [(each.train[is_tested[each.train]], each.test) for each in folds]
            crossed = any(len(train) and np.ptp(subjects.codes[np.r_[train, test]]) for train, test in teachers)
            personal = not any(np.ptp(subjects.codes[own]) for own in splits.groups.values())
        return cls(windows, rows, fold, splits.labelled, overlap, bool(crossed), personal)

    @classmethod
    def all_of(cls, windows: Windows) -> Self:
        """For a decoder that was trained elsewhere."""
        rows = np.arange(len(windows))
        return cls(windows, rows, np.zeros_like(rows), labelled_units(windows, rows))

    def part(self, kept: np.ndarray) -> "Tested":
        return replace(self, rows=self.rows[kept], fold=self.fold[kept])

    @cached_property
    def over(self) -> Literal["subjects", "folds", "trials"]:
        if len(np.unique(self._subject[self.rows])) > 1:
            return "subjects"
        return "folds" if len(np.unique(self.fold)) > 1 else "trials"

    @cached_property
    def units(self) -> dict[str, np.ndarray]:
        """What counts as independent: each one's name, and its places among the outputs."""
        subjects = subjects_of(self.windows)
        if subjects and self.over == "subjects":
            codes = subjects.codes[self.rows]
            return {[*subjects.values, ""][codes[places[0]]]: places for places in _places_by(codes)}
        codes = self.fold if self.over == "folds" else self.labelled[self.rows]
        return {str(number): places for number, places in enumerate(_places_by(codes))}

    @cached_property
    def _left_out(self) -> dict[str, np.ndarray]:
        """The parts that the jackknife leaves out in turn."""
        if self.over == "subjects" or len(self.units) <= MOST_LEFT_OUT:
            return self.units
        units, parts = list(self.units.values()), np.array_split(np.arange(len(self.units)), MOST_LEFT_OUT)
        return {f"{part[0]}-{part[-1]}": np.concatenate([units[i] for i in part]) for part in parts}

    @property
    def correction(self) -> float:
        """Nadeau and Bengio's term. Units that train each other's decoders vary together, which their spread hides."""
        if self.over == "subjects" and self.crossed:
            return 1 / (len(self.units) - 1)
        return self.overlap * len(self.units) / len(self._left_out) if self.over == "folds" else 0.0

    def method(self, estimate: Estimate) -> str:
        """How the interval of this estimate is found, in words."""
        name = f"{'jackknife' if estimate.pooled else 't-interval'} over {self.over}"
        return name + ", with the Nadeau-Bengio correction" * bool(self.correction)

    @cached_property
    def _subject(self) -> np.ndarray:
        """For each of `windows`, a number from 0."""
        subjects = subjects_of(self.windows)
        return subjects.codes + 1 if subjects else np.zeros(len(self.windows), np.int64)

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

    def scores(self, outputs: np.ndarray, places: np.ndarray, detailed: bool = False) -> Scores:
        """Of the outputs at these places, taken together."""
        return self._scores(self.rows[places], self.fold[places], outputs[places], detailed)

    def _scores(self, rows: np.ndarray, fold: np.ndarray, outputs: np.ndarray, detailed: bool) -> Scores:
        scores, task = self._built_in(rows, fold, outputs, detailed), self.windows.task
        is_defined = np.isfinite(scores[task.main_metric])  # windows that define no main metric define none of these
        for name, metric in self.own_metrics.items() if detailed else ():
            scores[name] = own_score(name, metric, task, self.windows.y[rows], outputs) if is_defined else np.nan
        return scores

    def _built_in(self, rows: np.ndarray, fold: np.ndarray, outputs: np.ndarray, detailed: bool) -> Scores:
        windows, y = self.windows, self.windows.y[rows]
        if windows.classified:
            return windows.task.score(y, outputs, windows.trial[rows] * (fold.max() + 1) + fold if detailed else None)
        levels, level, sizes = np.unique(self._level[rows], return_inverse=True, return_counts=True)
        centre = means(y, level, sizes)[level] if len(levels) > 1 else 0.0
        least = np.average(self._least_variance[levels], 0, sizes)
        return windows.task.score(y - centre, outputs - centre, names=windows.outputs, least_variance=least)

    def of_fold(self, number: int, outputs: np.ndarray) -> Scores:
        """The scores of one fold, from its own outputs."""
        places = np.flatnonzero(self.fold == number)
        scores = self._scores(self.rows[places], self.fold[places], outputs, detailed=True)
        return {metric: value for metric, value in scores.items() if "/" not in metric}

    def by_unit(self, outputs: np.ndarray, detailed: bool = False) -> dict[str, Scores]:
        return {name: self.scores(outputs, places, detailed) for name, places in self.units.items()}

    def estimates(self, outputs: np.ndarray, detailed: bool = False, spread: bool = True) -> dict[str, Estimate]:
        """By metric. Without `spread`, which saves the jackknife, a pooled one has no values."""
        found: dict[str, Estimate] = {}
        own = self.by_unit(outputs, detailed) if self.over == "subjects" else {}
        for metric in (metrics := next(iter(own.values()), {})):
            values = {name: scores[metric] for name, scores in own.items()}
            if np.isfinite(list(values.values())).all():
                found[metric] = Estimate(float(np.mean(list(values.values()))), values, pooled=False)
        if not own or len(found) < len(metrics):
            every = np.arange(len(outputs))
            metrics, parts = self.scores(outputs, every, detailed), self._left_out
            parts = parts if spread and len(parts) > 1 else {}
            without = [self.scores(outputs, np.delete(every, places), detailed) for places in parts.values()]
            for metric in metrics.keys() - found.keys():
                pseudo = jackknife(metrics[metric], [scores[metric] for scores in without])
                values = dict(zip(parts, pseudo, strict=True))
                found[metric] = Estimate(metrics[metric], values, True, self._degrees(metric))
        for metric in () if self.windows.classified else ("r2", "pearson"):
            found[metric] = _averaged([found[f"{metric}/{name}"] for name in self.windows.outputs])
        for metric in [name for name in metrics if name.endswith("accuracy") and spread and self.windows.classified]:
            found[metric] = replace(
                found[metric], least_error=self._hit_spread(outputs) / self._evidence(metric) ** 0.5
            )
        return {metric: found[metric] for metric in metrics}

    def _hit_spread(self, outputs: np.ndarray) -> float:
        """The standard deviation of the labelled units' accuracies, within their classes."""
        y = self.windows.y[self.rows]
        _, first, unit, sizes = np.unique(self.labelled[self.rows], True, True, True)
        hits = means((outputs.argmax(1) == y)[:, None], unit, sizes)
        _, code, counts = np.unique(y[first], return_inverse=True, return_counts=True)
        return float(np.sqrt(np.average(variances(hits, code, counts)[:, 0], weights=counts)))

    def mean(self, outputs: np.ndarray, metric: str) -> float:
        return self.estimates(outputs, spread=False)[metric].mean

    def summary(self, outputs: np.ndarray, detailed: bool = False) -> Summary:
        return self.intervals(self.estimates(outputs, detailed))

    def intervals(self, estimates: dict[str, Estimate]) -> Summary:
        """By metric: its mean, its 95 % interval (`low`, `high`) and its `standard_error`."""
        summary = {}
        for metric, estimate in estimates.items():
            values, is_own = list(estimate.values.values()), metric in self.own_metrics
            bounds = (-np.inf, np.inf) if is_own else self.windows.task.bounds(metric)
            summary[metric] = mean_interval(values, self.correction, bounds, estimate.degrees)
            summary[metric]["mean"] = estimate.mean
            if self.windows.classified and not is_own:
                count = self._evidence(metric)
                summary[metric] = share_interval(summary[metric], count, bounds, estimate.pooled, estimate.least_error)
        return summary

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
        if not self.windows.classified or metric in _UNBALANCED:
            return np.inf
        counts = self._labelled_counts
        return float((1 / counts).sum() ** 2 / (1 / counts**2 / np.maximum(counts - 1, 1)).sum())

    def identity(self, fingerprints: list[str]) -> str:
        """Equal for two runs only if each unit has the same windows, with the same truth."""
        windows, units = self.windows, []
        for name, places in self.units.items():
            rows = np.unique(self.rows[places])
            truth = np.array(windows.outputs)[windows.y[rows]] if windows.classified else windows.y[rows]
            files = [fingerprints[number] for number in windows.recording[rows]]
            units.append(digest([name, repr((files, windows.time[rows].round(4).tolist(), truth.tolist()))]))
        return digest(units)[:20]

    def chance(self, trained_means: np.ndarray | None = None) -> Summary:
        """The scores of a decoder that ignores the signal.

        It gives the commonest test class: each subject's own, if each has several. For regression it gives each
        fold's mean training target, `trained_means` (fold, target), or else the mean of the test targets.
        """
        y = self.windows.y[self.rows]
        if not self.windows.classified:
            outputs = np.tile(y.mean(0), (len(y), 1)) if trained_means is None else trained_means[self.fold]
            summary = self.summary(outputs)  # what such a decoder correlates with is the folds
            return summary | {key: dict.fromkeys(summary[key], np.nan) for key in summary if key.startswith("pearson")}
        outputs, parts = np.empty((len(y), len(self.windows.outputs))), list(self.units.values())
        for places in parts if self.over == "subjects" and all(np.ptp(y[it]) for it in parts) else [slice(None)]:
            outputs[places] = np.bincount(y[places], minlength=outputs.shape[1]) / len(y[places])
        return self.summary(outputs)


_UNBALANCED = ("accuracy", "trial_accuracy", "calibration_error")


def _places_by(codes: np.ndarray) -> Iterator[np.ndarray]:
    order = np.argsort(codes, kind="stable")
    return iter(np.split(order, np.flatnonzero(np.diff(codes[order])) + 1))


def _averaged(targets: list[Estimate]) -> Estimate:
    """The mean over the targets that are defined."""
    known = [each for each in targets if np.isfinite(each.mean)] or targets
    names = min((each.values for each in known), key=len)
    values = {name: float(np.mean([each.values[name] for each in known])) for name in names}
    return Estimate(float(np.mean([each.mean for each in known])), values, any(each.pooled for each in known))
