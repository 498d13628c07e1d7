"""What a report reads in a run's folder."""

import csv
from dataclasses import dataclass
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import Any, Self

import numpy as np

from bcidl.evaluation.records import Results
from bcidl.layout import Signal
from bcidl.storage import cell, read_json
from bcidl.tasks import TASKS, Task

History = dict[str, np.ndarray]  # epoch, loss and validation_loss


@dataclass(frozen=True)
class Trace:
    file: str
    time: np.ndarray
    true: np.ndarray  # (window, target)
    predicted: np.ndarray


@dataclass(frozen=True)
class Run:
    out: Path
    results: Results
    config: dict[str, Any]

    @classmethod
    def read(cls, out: Path) -> Self:
        return cls(out, read_json(out / "results.json"), read_json(out / "run.json")["config"])

    @property
    def title(self) -> str:
        """What the study itself is called beside its variants."""
        return "the study" if "the study" not in self.results["variants"] else f"the study ({self.results['name']})"

    @property
    def task(self) -> Task:
        return TASKS[self.results["task"]]

    @property
    def metric(self) -> str:
        return self.results["main_metric"]

    @property
    def chance(self) -> float | None:
        return self.results["baselines"]["chance"][self.metric]["mean"]

    @property
    def unit(self) -> str:
        """Of a regression's targets."""
        return self.results["data"].get("target_unit") or ""

    @property
    def signals(self) -> dict[str, Signal]:
        return {name: Signal.from_json(stored) for name, stored in self.results["data"]["streams"].items()}

    def protocol(self, key: str) -> dict[str, Any]:
        """What one of `protocols` found, in the study and in each variant that asks for it too."""
        variants = self.results["variants"]
        each = {self.title: self.results}
        each |= {name: read_json(self.out / variant["folder"] / "results.json") for name, variant in variants.items()}
        same_task = {name: own for name, own in each.items() if own["task"] == self.results["task"]}
        return {name: own["protocols"][key] for name, own in same_task.items() if key in own["protocols"]}

    def histories(self, kind: str = "folds") -> dict[str, list[History]]:
        """The training curves of each part ("" is the decoder itself), from every job of this kind."""
        found: dict[str, list[History]] = {}
        for path in sorted((self.out / kind).glob("*/metrics.csv")):
            parts: dict[str, list[dict[str, str]]] = {}
            with path.open(newline="", encoding="utf-8") as file:
                for row in csv.DictReader(file):
                    parts.setdefault(row.pop("part"), []).append(row)
            for part, rows in parts.items():
                history = {key: np.array([float(row[key] or "nan") for row in rows]) for key in rows[0]}
                found.setdefault(part, []).append(history)
        return found

    def trace(self, fold: str, seconds: float) -> Trace:
        """The start of a regression's first test recording in this fold."""
        with (self.out / "predictions.csv").open(newline="", encoding="utf-8") as file:
            lines = csv.reader(file)
            next(lines)
            rest = dropwhile(lambda row: row[0] != cell(fold), lines)
            first = next(rest)
            following = takewhile(lambda row: row[:2] == first[:2] and float(row[2]) <= float(first[2]) + seconds, rest)
            values = np.array([row[2:] for row in (first, *following)], float)
        return Trace(first[1], values[:, 0], *np.hsplit(values[:, 1:], 2))

    def checkpoints(self) -> dict[str, Path]:
        """The decoders to deploy; without any, those of the folds."""
        deployed = {group: self.out / "models" / f"{group}.ckpt" for group in self.results["exports"]}
        folds = {
            f"fold {fold['name']}": self.out / "folds" / fold["name"] / "model.ckpt" for fold in self.results["folds"]
        }
        return {name: path for name, path in (deployed or folds).items() if path.is_file()}
