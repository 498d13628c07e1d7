"""Scores of outputs (window, output) against the truth. NaN where these windows can't define a score."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from bcidl.layout import Task

MAIN: dict[Task, str] = {"classification": "balanced_accuracy", "regression": "r2"}
Scores = dict[str, float]


def bounds(metric: str) -> tuple[float, float]:
    name = metric.partition("/")[0]
    return {"r2": (-np.inf, 1.0), "rmse": (0.0, np.inf), "pearson": (-1.0, 1.0), "kappa": (-1.0, 1.0)}.get(name, (0, 1))


def score(
    y: np.ndarray,
    outputs: np.ndarray,
    trials: np.ndarray | None = None,
    names: Sequence[str] = (),
    least_variance: np.ndarray | float = 0.0,
) -> Scores:
    """Every score of these windows, by name.

    Args:
        y: Classes (window,), or values (window, target). Windows of one class define accuracy and calibration alone.
        outputs: Probabilities (window, class), or estimates (window, target).
        trials: Each window's trial. Without it, a classification has only its two accuracies.
        names: Of the targets. With them, a regression also has "r2/NAME" and so on.
        least_variance: For each target, the variance up to which it counts as steady. A steady target has no R² and
            no correlation, and those two are means over the other targets.
    """
    with warnings.catch_warnings(action="ignore"):
        if y.ndim == 2:
            return _regression(y.astype(float), outputs.astype(float), names, least_variance)
        scores = _accuracies(y, outputs)
        return scores if trials is None else scores | _details(y, outputs) | _by_trial(y, outputs, trials)


def main_score(y: np.ndarray, outputs: np.ndarray) -> float:
    return score(y, outputs)[MAIN["regression" if y.ndim == 2 else "classification"]]


def confusion(y: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """(true, predicted) counts."""
    classes = outputs.shape[1]
    return np.bincount(y * classes + outputs.argmax(1), minlength=classes**2).reshape(classes, classes)


def by_class(counts: np.ndarray, names: Sequence[str]) -> dict[str, dict[str, Any]]:
    hits, true, decided = counts.diagonal(), counts.sum(1), counts.sum(0)
    with np.errstate(invalid="ignore"):
        columns = {
            "recall": hits / true,
            "precision": hits / decided,
            "f1": 2 * hits / (true + decided),
            "windows": true,
        }
    return {name: {key: column[code] for key, column in columns.items()} for code, name in enumerate(names)}


def _accuracies(y: np.ndarray, outputs: np.ndarray) -> Scores:
    # torchmetrics' macro average also counts a class that is predicted but absent, which the field's doesn't.
    counts = confusion(y, outputs)
    present = counts.sum(1) > 0
    recalls = counts.diagonal()[present] / counts.sum(1)[present]
    balanced = float(recalls.mean()) if len(recalls) > 1 else np.nan
    return {"accuracy": float(counts.trace() / counts.sum()), "balanced_accuracy": balanced}


def _details(y: np.ndarray, outputs: np.ndarray) -> Scores:
    import torch
    from torchmetrics.functional import classification as metric

    p, truth, n, present = torch.from_numpy(outputs).clamp(0, 1), torch.from_numpy(y), outputs.shape[1], np.unique(y)
    scores = dict.fromkeys(("f1", "kappa", "auc"), np.nan)
    if len(present) > 1:
        scores["f1"] = float(metric.multiclass_f1_score(p, truth, n, "macro", validate_args=False))
        scores["kappa"] = float(metric.multiclass_cohen_kappa(p, truth, n, validate_args=False))
        scores["auc"] = float(metric.multiclass_auroc(p, truth, n, "none", validate_args=False)[present].mean())
    return scores | {"calibration_error": float(metric.multiclass_calibration_error(p, truth, n, validate_args=False))}


def _by_trial(y: np.ndarray, outputs: np.ndarray, trials: np.ndarray) -> Scores:
    """A trial's decision is that of its windows' mean probabilities."""
    _, first, trial = np.unique(trials, return_index=True, return_inverse=True)
    sums = np.stack([np.bincount(trial, column) for column in outputs.T], 1)
    return {f"trial_{name}": value for name, value in _accuracies(y[first], sums).items()}


def _regression(y: np.ndarray, outputs: np.ndarray, names: Sequence[str], least_variance: np.ndarray | float) -> Scores:
    error, variance = np.square(outputs - y).mean(0), y.var(0)
    defined = (variance > least_variance) & (np.ptp(y, axis=0) > 0)
    covariance = ((y - y.mean(0)) * (outputs - outputs.mean(0))).mean(0)
    # An estimate that never moves follows nothing. Leaving it out would raise the mean over targets.
    pearson = np.where(np.ptp(outputs, axis=0) > 0, covariance / np.sqrt(variance * outputs.var(0)), 0)
    each = {
        "r2": np.where(defined, 1 - error / variance, np.nan),
        "rmse": np.sqrt(error),
        "pearson": np.where(defined, pearson.clip(-1, 1), np.nan),
    }
    scores = {key: float(np.nanmean(values)) for key, values in each.items()}
    return scores | {f"{key}/{name}": float(each[key][i]) for key in each for i, name in enumerate(names)}
