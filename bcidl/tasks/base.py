"""What every task knows: its loss, its metrics and its outputs.

Targets `y` are int64 classes (window,) or float32 values (window, target). Outputs are (window, output).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor, nn

from bcidl.layout import TaskName

Scores = dict[str, float]  # by metric; NaN where the windows can't define one
Operators = list[tuple[str, tuple[np.ndarray, ...]]]  # ONNX's, in order, each with its constant inputs


@dataclass(frozen=True)
class Wording:
    """How reports and messages speak of a task."""

    target: str  # what a window has one of
    goal: str  # completes "We used these recordings to ...", with {outputs} for "3 classes"
    outputs: tuple[str, str]  # one, and several
    trial: str  # what split.by=trial holds out
    unit: str  # what an interval counts within one fold
    scores: str  # explains the table of scores, with {rmse} for that metric and its unit
    permuted: str  # what a permutation test does
    confounded: str  # what to do where the file gives the target away


class Task:
    name: TaskName
    has_labels = True
    has_trials: bool  # a target holds through a trial, and changes between trials; otherwise it changes at any time
    main_metric: str  # what searches maximise and runs are compared by
    second_metric: str  # shown beside it
    trial_metric: str  # one that a single trial defines
    default_model: str
    default_split: str
    default_loss: str
    estimator_type: str  # scikit-learn's name for an estimator that does this task
    wording: Wording
    unused_fit_keys: tuple[str, ...]

    def loss(self, name: str | None, weights: Tensor | None, label_smoothing: float) -> nn.Module:
        """The loss that `fit.loss` names, or the usual one. `weights` has one for each class."""
        raise NotImplementedError

    def validation_metrics(self, n_outputs: int) -> dict[str, Any]:
        """torchmetrics' metrics, by name, for finished outputs and for targets in their own units."""
        raise NotImplementedError

    def finish(self, output: Tensor, offset: Tensor, scale: Tensor) -> Tensor:
        """A network's output as probabilities, or as values in the target's units."""
        raise NotImplementedError

    def scaling(self, y: np.ndarray) -> tuple[Tensor, Tensor] | None:
        """The offset and the scale that standardise these targets, if they have any."""
        return None

    def scaled(self, y: Tensor, offset: Tensor, scale: Tensor) -> Tensor:
        """Targets as a model learns them."""
        return y

    def unscaled(self, y: Tensor, offset: Tensor, scale: Tensor) -> Tensor:
        """The inverse of `scaled`."""
        return y

    def operators(self, of_estimator: bool, offset: Tensor, scale: Tensor) -> Operators:
        """How an exported graph finishes an estimator's outputs, or a network's once they are `unscaled`."""
        raise NotImplementedError

    def strata(self, y: np.ndarray) -> np.ndarray:
        """(window,): numbers from 0 for what folds are balanced by. Without classes, all windows are one stratum."""
        return np.zeros(len(y), np.int64)

    def counts(self, y: np.ndarray) -> np.ndarray:
        """The number of windows in each stratum that has any."""
        return np.unique(self.strata(y), return_counts=True)[1]

    def is_learnable(self, y: np.ndarray) -> bool:
        """Whether a model can be fitted to these targets at all."""
        return len(y) > 1

    def absent(self, y: np.ndarray, names: Sequence[str]) -> list[str]:
        """The outputs among `names` of which these windows hold no example."""
        return []

    def class_weights(self, y: np.ndarray, n_outputs: int) -> np.ndarray | None:
        """A weight for each class, with which all weigh the same."""
        return None

    def score(
        self,
        y: np.ndarray,
        outputs: np.ndarray,
        trials: np.ndarray | None = None,
        names: Sequence[str] = (),
        least_variance: np.ndarray | float = 0.0,
    ) -> Scores:
        """Every score of these windows.

        Args:
            y: The truth. Windows of one class define accuracy and calibration alone.
            outputs: Probabilities, or estimates.
            trials: Each window's trial. Without it, a classification has only its two accuracies.
            names: Of the targets. With them, a regression also has "r2/NAME" and so on.
            least_variance: For each target, the variance up to which it counts as steady. A steady target has no R²
                and no correlation, and those two are means over the other targets.
        """
        raise NotImplementedError

    def main_score(self, y: np.ndarray, outputs: np.ndarray) -> float:
        return self.score(y, outputs)[self.main_metric]

    def bounds(self, metric: str) -> tuple[float, float]:
        """The least and the most that a metric can be."""
        raise NotImplementedError

    def ideal(self, y: np.ndarray, n_outputs: int) -> tuple[np.ndarray, np.ndarray]:
        """A perfect decoder's outputs, and weights for squared errors with which classes or targets count alike."""
        raise NotImplementedError

    def is_representative(self, some: np.ndarray, every: np.ndarray) -> bool:
        """Whether `some` targets have every class, or much of each target's range."""
        raise NotImplementedError

    def decisions(self, outputs: np.ndarray) -> np.ndarray:
        """What the decoder says of each window, in the form of `y`."""
        return outputs

    def decided_apart(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """(window,): where outputs that differ at all also give another decision."""
        return np.ones(len(first), bool)

    def output_range(self, outputs: np.ndarray, scale: Tensor) -> np.ndarray | float:
        """What a difference between finished outputs is measured against. `scale` is the targets' spread."""
        raise NotImplementedError

    def restricted(self, outputs: np.ndarray, kept: Sequence[int]) -> np.ndarray:
        """The outputs of a decoder that has only those numbered in `kept`."""
        return outputs[:, kept]

    def columns(self, side: str, y: np.ndarray, names: Sequence[str]) -> Iterator[tuple[str, list[Any]]]:
        """Targets or decisions as columns of a table. `side` is "true" or "predicted"."""
        raise NotImplementedError

    def output_columns(self, outputs: np.ndarray, names: Sequence[str]) -> dict[str, list[Any]]:
        """The columns of predictions.csv that follow the truth."""
        return dict(self.columns("predicted", self.decisions(outputs), names))

    def breakdown(
        self, y: np.ndarray, outputs: np.ndarray, names: Sequence[str], summary: dict[str, Any]
    ) -> dict[str, Any]:
        """The keys of results.json that go by class or by target. `summary` holds each metric's interval."""
        raise NotImplementedError
