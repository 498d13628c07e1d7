"""Scores of outputs (window, output) against the truth. NaN where a score isn't defined."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from bcidl.layout import Task

MAIN: dict[Task, str] = {"classification": "balanced_accuracy", "regression": "r2"}
Scores = dict[str, float]


def bounds(metric: str) -> tuple[float, float]:
    name = metric.partition("/")[0]
    return {"r2": (-np.inf, 1.0), "rmse": (0.0, np.inf), "pearson": (-1.0, 1.0), "kappa": (-1.0, 1.0)}.get(name, (0, 1))


def score(y: np.ndarray, outputs: np.ndarray, trials: np.ndarray | None = None, names: Sequence[str] = ()) -> Scores:
    """Without `trials`, only the headline scores. A regression also has "r2/NAME" and so on, for each of `names`."""
    with warnings.catch_warnings(action="ignore"):
        if y.ndim == 2:
            return _regression(torch.from_numpy(y).double(), torch.from_numpy(outputs).double(), names)
        scores = _accuracies(y, outputs)
        return scores if trials is None else scores | _details(y, outputs) | _by_trial(y, outputs, trials)


def main_score(y: np.ndarray, outputs: np.ndarray) -> float:
    return score(y, outputs)[MAIN["regression" if y.ndim == 2 else "classification"]]


def confusion(y: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """(true, predicted) counts."""
    from torchmetrics.functional.classification import multiclass_confusion_matrix

    decided, truth = torch.from_numpy(outputs.argmax(1)), torch.from_numpy(y)
    return multiclass_confusion_matrix(decided, truth, outputs.shape[1], validate_args=False).numpy()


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
    return {"accuracy": float(counts.trace() / counts.sum()), "balanced_accuracy": float(recalls.mean())}


def _details(y: np.ndarray, outputs: np.ndarray) -> Scores:
    from torchmetrics.functional import classification as metric

    p, truth, n, present = torch.from_numpy(outputs).clamp(0, 1), torch.from_numpy(y), outputs.shape[1], np.unique(y)
    several = len(present) > 1
    areas = metric.multiclass_auroc(p, truth, n, "none", validate_args=False)[present]
    return {
        "f1": float(metric.multiclass_f1_score(p, truth, n, "macro", validate_args=False)),
        "kappa": float(metric.multiclass_cohen_kappa(p, truth, n, validate_args=False)) if several else np.nan,
        "auc": float(areas.mean()) if several else np.nan,
        "calibration_error": float(metric.multiclass_calibration_error(p, truth, n, validate_args=False)),
    }


def _by_trial(y: np.ndarray, outputs: np.ndarray, trials: np.ndarray) -> Scores:
    """A trial's decision is that of its windows' mean probabilities."""
    _, first, trial = np.unique(trials, return_index=True, return_inverse=True)
    sums = np.zeros((len(first), outputs.shape[1]))
    np.add.at(sums, trial, outputs)
    return {f"trial_{name}": value for name, value in _accuracies(y[first], sums).items()}


def _regression(y: torch.Tensor, outputs: torch.Tensor, names: Sequence[str]) -> Scores:
    from torchmetrics.functional import regression as metric

    # torchmetrics takes a small variance for none at all, whatever the unit.
    mean, spread = y.mean(0), y.std(0, correction=0)
    z, estimate = ((x - mean) / torch.where(spread > 0, spread, 1) for x in (y, outputs))
    undefined = torch.full_like(mean, np.nan)
    each = {"r2": undefined, "rmse": metric.mean_squared_error(outputs, y, False, y.shape[1]), "pearson": undefined}
    if len(y) > 1:
        each["r2"] = torch.where(spread > 0, metric.r2_score(estimate, z, multioutput="raw_values"), np.nan)
        moves = (spread > 0) & (outputs.amax(0) > outputs.amin(0))
        each["pearson"] = torch.where(moves, metric.pearson_corrcoef(estimate, z), np.nan)
    scores = {key: float(values.nanmean()) for key, values in each.items()}
    return scores | {f"{key}/{name}": float(each[key].ravel()[i]) for key in each for i, name in enumerate(names)}
