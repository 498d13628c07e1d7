"""From outputs on test windows to a score with its interval."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from bcidl.evaluation.metrics import Scores, bounds, score
from bcidl.evaluation.statistics import interval, mean_interval
from bcidl.recording import SUBJECT_FIELDS
from bcidl.storage import digest
from bcidl.windows.table import Field, Windows

RESAMPLES = 200
Summary = dict[str, dict[str, Any]]  # by metric: mean, low, high
METHODS = {
    "subjects": "t-interval over subjects",
    "folds": "t-interval over folds",
    "trials": "bootstrap over trials",
}


def subjects_of(windows: Windows) -> Field | None:
    return next((field for name, field in windows.fields.items() if name.lower() in SUBJECT_FIELDS), None)


@dataclass(frozen=True)
class Tested:
    """Every fold's test windows, one fold after another. Outputs come in the same order."""

    windows: Windows
    rows: np.ndarray
    fold: np.ndarray
    overlap: float  # test windows for each training window
    crossed: bool = False  # one subject's test windows train the decoder that tests another

    def part(self, kept: np.ndarray) -> "Tested":
        return replace(self, rows=self.rows[kept], fold=self.fold[kept])

    @property
    def over(self) -> Literal["subjects", "folds", "trials"]:
        subjects = subjects_of(self.windows)
        if subjects and len(np.unique(subjects.codes[self.rows])) > 1:
            return "subjects"
        return "folds" if len(np.unique(self.fold)) > 1 else "trials"

    @property
    def correction(self) -> float:
        """Nadeau and Bengio's term. Units that train each other's decoders vary together, which their spread hides."""
        if self.over == "subjects" and self.crossed:
            return 1 / (sum(1 for _ in self.units()) - 1)
        return self.overlap if self.over == "folds" else 0.0

    @property
    def method(self) -> str:
        return METHODS[self.over] + ", with the Nadeau-Bengio correction" * bool(self.correction)

    def units(self) -> Iterator[tuple[str, np.ndarray]]:
        """What counts as independent: each one's name, and its places among the outputs."""
        subjects, over = subjects_of(self.windows), self.over
        codes = self.fold if over == "folds" else self.windows.trial[self.rows]
        codes = subjects.codes[self.rows] if subjects and over == "subjects" else codes
        order = np.argsort(codes, kind="stable")
        for number, places in enumerate(np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)):
            yield subjects.values[codes[places[0]]] if subjects and over == "subjects" else str(number), places

    def scores(self, outputs: np.ndarray, places: np.ndarray, detailed: bool = False) -> Scores:
        rows, windows = self.rows[places], self.windows
        if not detailed:
            return score(windows.y[rows], outputs[places])
        trials = windows.trial[rows] * (self.fold.max() + 1) + self.fold[places]
        return score(windows.y[rows], outputs[places], trials, windows.outputs)

    def by_unit(self, outputs: np.ndarray, detailed: bool = False) -> dict[str, Scores]:
        return {name: self.scores(outputs, places, detailed) for name, places in self.units()}

    def mean(self, outputs: np.ndarray, metric: str) -> float:
        if self.over == "trials":
            return self.scores(outputs, np.arange(len(outputs)))[metric]
        return float(np.nanmean([scores[metric] for scores in self.by_unit(outputs).values()]))

    def summary(self, outputs: np.ndarray, detailed: bool = False) -> Summary:
        if self.over == "trials":
            return self._bootstrap(outputs, detailed)
        each = list(self.by_unit(outputs, detailed).values())
        overlap = self.correction
        return {name: mean_interval([scores[name] for scores in each], overlap, bounds(name)) for name in each[0]}

    def _bootstrap(self, outputs: np.ndarray, detailed: bool) -> Summary:
        """The resamples' spread with Student's t, since percentiles are too narrow with few trials."""
        trials, random = [places for _, places in self.units()], np.random.default_rng(0)
        whole, count, windows = self.scores(outputs, np.arange(len(outputs)), detailed), len(trials), self.windows
        samples = []
        for _ in range(RESAMPLES if count > 1 else 0):
            drawn = [trials[number] for number in random.integers(count, size=count)]
            places, apart = np.concatenate(drawn), np.repeat(np.arange(count), list(map(len, drawn)))
            extras = (apart, windows.outputs) if detailed else ()
            samples.append(score(windows.y[self.rows[places]], outputs[places], *extras))
        summary = {}
        for name, value in whole.items():
            known = [sample[name] for sample in samples if np.isfinite(sample[name])]
            error = float(np.std(known) * np.sqrt(count / (count - 1))) if known else np.nan
            summary[name] = interval(value, error, count, bounds(name))
        return summary

    def identity(self, fingerprints: list[str]) -> str:
        """Equal for two runs only if each unit has the same windows, with the same truth."""
        windows, units = self.windows, []
        for name, places in self.units():
            rows = np.unique(self.rows[places])
            truth = np.array(windows.outputs)[windows.y[rows]] if windows.classified else windows.y[rows]
            files = [fingerprints[number] for number in windows.recording[rows]]
            units.append(digest([name, repr((files, windows.time[rows].round(4).tolist(), truth.tolist()))]))
        return digest(units)[:20]


def chance(tested: Tested, trained_means: np.ndarray | None = None) -> np.ndarray:
    """The outputs of a decoder that ignores the signal: the classes' shares, or each fold's mean training target."""
    y = tested.windows.y[tested.rows]
    if tested.windows.classified:
        return np.tile(np.bincount(y, minlength=len(tested.windows.outputs)) / len(y), (len(y), 1))
    return np.tile(y.mean(0), (len(y), 1)) if trained_means is None else trained_means[tested.fold]
