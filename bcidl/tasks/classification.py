"""Telling classes apart."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.tasks.base import Operators, Scores, Task, Wording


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
    from torchmetrics.functional import classification as metric

    p, truth, n, present = torch.from_numpy(outputs).clamp(0, 1), torch.from_numpy(y), outputs.shape[1], np.unique(y)
    scores = dict.fromkeys(("f1", "kappa", "auc"), np.nan)
    with warnings.catch_warnings(action="ignore"):
        if len(present) > 1:
            scores["f1"] = float(metric.multiclass_f1_score(p, truth, n, "macro", validate_args=False))
            scores["kappa"] = float(metric.multiclass_cohen_kappa(p, truth, n, validate_args=False))
            scores["auc"] = float(
                metric.multiclass_auroc(_ranked(outputs), truth, n, "none", validate_args=False)[present].mean()
            )
        scores["calibration_error"] = float(metric.multiclass_calibration_error(p, truth, n, validate_args=False))
    return scores


def _ranked(outputs: np.ndarray) -> Tensor:
    """Each class's windows by its odds, from 0 to 1. Probabilities near 1 tie in float32, and their odds don't."""
    p = outputs.astype(float).clip(1e-300)
    odds = p / (p @ (1 - np.eye(p.shape[1])))
    return torch.from_numpy(np.stack([np.unique(own, return_inverse=True)[1] for own in odds.T], 1) / len(p))


def _by_trial(y: np.ndarray, outputs: np.ndarray, trials: np.ndarray) -> Scores:
    """A trial's decision is that of its windows' mean probabilities."""
    _, first, trial = np.unique(trials, return_index=True, return_inverse=True)
    sums = np.stack([np.bincount(trial, column) for column in outputs.T], 1)
    return {f"trial_{name}": value for name, value in _accuracies(y[first], sums).items()}
