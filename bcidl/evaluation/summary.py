"""From outputs on test windows to a score with its interval.

A score is the mean over subjects if each subject's windows define it. Otherwise it is computed once, on all held-out
windows together, and a jackknife gives its interval. docs/evaluation.md has the reasons.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from bcidl.evaluation.own_metrics import own_score
from bcidl.evaluation.records import Summary
from bcidl.evaluation.statistics import jackknife, mean_interval
from bcidl.parts import Part
from bcidl.storage import digest
from bcidl.tasks import Scores
from bcidl.windows.rows import Rows
from bcidl.windows.table import Windows
from bcidl.windows.units import subjects_of

MOST_LEFT_OUT = 100  # parts of a jackknife over folds or trials; more of them are joined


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
    """Every fold's test windows, one fold after another. Outputs come in the same order.

    Each task has a subclass in `tested`, which also makes them.
    """

    windows: Windows
    rows: np.ndarray
    fold: np.ndarray
    labelled: np.ndarray  # the labelled unit of each of `windows`
    trained: Sequence[Rows] = ()  # each fold's training rows
    overlap: float = 0.0  # test windows for each training window
    crossed: bool = False  # one subject's test windows train the decoder that tests another
    personal: bool = False  # each decoder is for one subject
    own_metrics: Mapping[str, Part] = field(default_factory=dict)

    def part(self, kept: np.ndarray) -> Self:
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
        raise NotImplementedError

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
        return {metric: found[metric] for metric in metrics}

    def mean(self, outputs: np.ndarray, metric: str) -> float:
        return self.estimates(outputs, spread=False)[metric].mean

    def summary(self, outputs: np.ndarray, detailed: bool = False) -> Summary:
        return self.intervals(self.estimates(outputs, detailed))

    def intervals(self, estimates: dict[str, Estimate]) -> Summary:
        """By metric: its mean, its 95 % interval (`low`, `high`) and its `standard_error`."""
        summary = {}
        for metric, estimate in estimates.items():
            bounds = (-np.inf, np.inf) if metric in self.own_metrics else self.windows.task.bounds(metric)
            summary[metric] = mean_interval(list(estimate.values.values()), self.correction, bounds, estimate.degrees)
            summary[metric]["mean"] = estimate.mean
        return summary

    def _degrees(self, metric: str) -> float:
        """The most degrees of freedom that a pooled metric's interval may have."""
        return np.inf

    def identity(self, fingerprints: list[str]) -> str:
        """Equal for two runs only if each unit has the same windows, with the same truth."""
        windows, units = self.windows, []
        for name, places in self.units.items():
            rows = np.unique(self.rows[places])
            files = [fingerprints[number] for number in windows.recording[rows]]
            units.append(
                digest([name, repr((files, windows.time[rows].round(4).tolist(), self._truth(rows).tolist()))])
            )
        return digest(units)[:20]

    def _truth(self, rows: np.ndarray) -> np.ndarray:
        """These windows' targets, in a form that doesn't depend on how a run numbers them."""
        return self.windows.y[rows]

    def chance(self) -> Summary:
        """The scores of a decoder that ignores the signal."""
        raise NotImplementedError


def _places_by(codes: np.ndarray) -> Iterator[np.ndarray]:
    order = np.argsort(codes, kind="stable")
    return iter(np.split(order, np.flatnonzero(np.diff(codes[order])) + 1))
