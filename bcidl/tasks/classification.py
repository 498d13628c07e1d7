"""Telling classes apart."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.tasks.base import Operators, Scores, Task, Wording

CONFIDENCE_BINS = 15


class Classification(Task):
    name = "classification"
    main_metric, second_metric, trial_metric = "balanced_accuracy", "accuracy", "accuracy"
    default_model, default_split, default_loss = "lda", "trial", "cross_entropy"
    estimator_type, has_trials = "classifier", True
    unused_fit_keys = ("scale_targets",)
    wording = Wording(
        target="class",
        goal="tell {outputs} apart",
        outputs=("class", "classes"),
        trial="trial",
        unit="trial",
        scores="Scores count windows, except those per trial, where a trial's decision is that of its mean "
        "probabilities. Chance is a decoder that always gives the commonest class, of each subject if each has "
        "several.",
        permuted="labelled units exchanging classes",
        confounded="Record each class in several files, or several classes in each, and hold out whole files.",
    )

    def loss(self, name: str | None, weights: Tensor | None, label_smoothing: float) -> nn.Module:
        require(name in (None, "cross_entropy"), f"fit.loss={name} is for regression. Use cross_entropy.")
        return nn.CrossEntropyLoss(weights, label_smoothing=label_smoothing)

    def validation_metrics(self, n_outputs: int) -> dict[str, Any]:
        from torchmetrics.classification import MulticlassAccuracy

        averages = {"accuracy": "micro", "balanced_accuracy": "macro"}
        return {name: MulticlassAccuracy(n_outputs, 1, how, validate_args=False) for name, how in averages.items()}  # type: ignore[arg-type]

    def finish(self, output: Tensor, offset: Tensor, scale: Tensor) -> Tensor:
        return output.softmax(-1)

    def operators(self, of_estimator: bool, offset: Tensor, scale: Tensor) -> Operators:
        return [] if of_estimator else [("Softmax", ())]

    def strata(self, y: np.ndarray) -> np.ndarray:
        return y

    def is_learnable(self, y: np.ndarray) -> bool:
        return len(np.unique(y)) > 1

    def absent(self, y: np.ndarray, names: Sequence[str]) -> list[str]:
        return [name for name, count in zip(names, np.bincount(y, minlength=len(names)), strict=True) if not count]

    def class_weights(self, y: np.ndarray, n_outputs: int) -> np.ndarray:
        counts = np.bincount(y, minlength=n_outputs)
        return np.where(counts > 0, len(y) / np.count_nonzero(counts) / np.maximum(counts, 1), 1).astype(np.float32)

    def score(
        self,
        y: np.ndarray,
        outputs: np.ndarray,
        trials: np.ndarray | None = None,
        names: Sequence[str] = (),
        least_variance: np.ndarray | float = 0.0,
    ) -> Scores:
        scores = _accuracies(y, outputs)
        return scores if trials is None else scores | _details(y, outputs) | _by_trial(y, outputs, trials)

    def bounds(self, metric: str) -> tuple[float, float]:
        return (-1.0, 1.0) if metric == "kappa" else (0.0, 1.0)

    def ideal(self, y: np.ndarray, n_outputs: int) -> tuple[np.ndarray, np.ndarray]:
        return np.eye(n_outputs)[y], 1 / np.bincount(y)[y, None]

    def is_representative(self, some: np.ndarray, every: np.ndarray) -> bool:
        return len(np.unique(some)) == len(np.unique(every))

    def decisions(self, outputs: np.ndarray) -> np.ndarray:
        return outputs.argmax(1)

    def decided_apart(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return first.argmax(1) != second.argmax(1)

    def output_range(self, outputs: np.ndarray, scale: Tensor) -> float:
        return 1.0

    def restricted(self, outputs: np.ndarray, kept: Sequence[int]) -> np.ndarray:
        return outputs[:, kept] / np.maximum(outputs[:, kept].sum(1, keepdims=True), 1e-30)

    def columns(self, side: str, y: np.ndarray, names: Sequence[str]) -> Iterator[tuple[str, list[Any]]]:
        yield side, [names[code] for code in y]

    def output_columns(self, outputs: np.ndarray, names: Sequence[str]) -> dict[str, list[Any]]:
        probabilities = {f"p_{name}": p for name, p in zip(names, outputs.T.tolist(), strict=True)}
        return super().output_columns(outputs, names) | probabilities

    def breakdown(
        self, y: np.ndarray, outputs: np.ndarray, names: Sequence[str], summary: dict[str, Any]
    ) -> dict[str, Any]:
        counts = _confusion(y, outputs)
        hits, true, decided = counts.diagonal(), counts.sum(1), counts.sum(0)
        with np.errstate(invalid="ignore"):
            each = {"recall": hits / true, "precision": hits / decided, "f1": 2 * hits / (true + decided)}
        each["windows"] = true
        classes = {name: {key: column[code] for key, column in each.items()} for code, name in enumerate(names)}
        return {"classes": classes, "confusion": counts}


def _confusion(y: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """(true, predicted) counts."""
    classes = outputs.shape[1]
    return np.bincount(y * classes + outputs.argmax(1), minlength=classes**2).reshape(classes, classes)


def _accuracies(y: np.ndarray, outputs: np.ndarray) -> Scores:
    # torchmetrics' macro average also counts a class that is predicted but absent, which the field's doesn't.
    counts = _confusion(y, outputs)
    present = counts.sum(1) > 0
    recalls = counts.diagonal()[present] / counts.sum(1)[present]
    balanced = float(recalls.mean()) if len(recalls) > 1 else np.nan
    return {"accuracy": float(counts.trace() / counts.sum()), "balanced_accuracy": balanced}


def _details(y: np.ndarray, outputs: np.ndarray) -> Scores:
    """Macro F1, Cohen's kappa, the mean AUC of each class against the rest, and the expected calibration error.

    They are written out because torchmetrics takes a second to import, and a run of an estimator needs no more of it.
    """
    counts, present = _confusion(y, outputs), np.unique(y)
    hits, true, decided = counts.diagonal(), counts.sum(1), counts.sum(0)
    scores = dict.fromkeys(("f1", "kappa", "auc"), np.nan)
    if len(present) > 1:
        occurs, by_chance = true + decided > 0, (true / len(y)) @ (decided / len(y))
        scores["f1"] = float(np.mean(2 * hits[occurs] / (true + decided)[occurs]))
        scores["kappa"] = float((hits.sum() / len(y) - by_chance) / (1 - by_chance))
        p = outputs.astype(float).clip(1e-300)
        odds = p / (p @ (1 - np.eye(p.shape[1])))  # probabilities near 1 tie in float32, and their odds don't
        scores["auc"] = float(np.mean([_auc(odds[:, label], y == label) for label in present]))
    confidence = outputs.max(1).clip(0, 1)
    bins = np.searchsorted(torch.linspace(0, 1, CONFIDENCE_BINS + 1).numpy(), confidence, "right")
    excess = np.bincount(bins, confidence - (outputs.argmax(1) == y))
    return scores | {"calibration_error": float(np.abs(excess).sum() / len(y))}


def _auc(scores: np.ndarray, is_positive: np.ndarray) -> float:
    """The chance that a positive window scores above a negative one. A tie counts half."""
    negatives, positives = np.sort(scores[~is_positive]), np.sort(scores[is_positive])
    below = np.searchsorted(negatives, positives, "left") + np.searchsorted(negatives, positives, "right")
    return float(below.mean() / 2 / len(negatives))


def _by_trial(y: np.ndarray, outputs: np.ndarray, trials: np.ndarray) -> Scores:
    """A trial's decision is that of its windows' mean probabilities."""
    _, first, trial = np.unique(trials, return_index=True, return_inverse=True)
    sums = np.stack([np.bincount(trial, column) for column in outputs.T], 1)
    return {f"trial_{name}": value for name, value in _accuracies(y[first], sums).items()}
