"""Estimating values, such as joint angles or a force."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bcidl.errors import require
from bcidl.layout import TaskName
from bcidl.tasks.base import Operators, Scores, Task, Wording

_BOUNDS = {"r2": (-np.inf, 1.0), "rmse": (0.0, np.inf), "pearson": (-1.0, 1.0)}


class Regression(Task):
    name: TaskName = "regression"
    main_metric, second_metric, trial_metric = "r2", "pearson", "rmse"
    default_model, default_split, default_loss = "ridge", "block", "mse"
    estimator_type, has_trials = "regressor", False
    wording = Wording(
        target="target",
        goal="estimate {outputs}",
        outputs=("value", "values"),
        trial="recording",
        unit="period",
        scores="Means over targets. {rmse} is the root mean squared error. Chance is a decoder that always gives the "
        "mean of its training targets.",
        permuted="the targets displaced",
        confounded="Hold out whole files with split.by=trial.",
    )
    unused_fit_keys: tuple[str, ...] = ("class_weights", "label_smoothing")

    def loss(self, name: str | None, weights: Tensor | None, label_smoothing: float) -> nn.Module:
        require(name != "cross_entropy", "fit.loss=cross_entropy is for classes. Use mse, huber or l1.")
        return {"mse": nn.MSELoss, "huber": nn.HuberLoss, "l1": nn.L1Loss}[name or self.default_loss]()

    def validation_metrics(self, n_outputs: int) -> dict[str, Any]:
        from torchmetrics import MeanSquaredError, PearsonCorrCoef, R2Score

        from bcidl.tasks.averaging import MeanOverTargets

        error, pearson = MeanSquaredError(squared=False, num_outputs=n_outputs), PearsonCorrCoef(n_outputs)
        return {"r2": R2Score(), "rmse": MeanOverTargets(error), "pearson": MeanOverTargets(pearson)}

    def finish(self, output: Tensor, offset: Tensor, scale: Tensor) -> Tensor:
        return output * scale + offset

    def scaling(self, y: np.ndarray) -> tuple[Tensor, Tensor]:
        mean, spread = y.mean(0, dtype=np.float64), y.std(0, dtype=np.float64)
        return torch.from_numpy(mean).float(), torch.from_numpy(np.where(spread > 0, spread, 1)).float()

    def scaled(self, y: Tensor, offset: Tensor, scale: Tensor) -> Tensor:
        return (y - offset) / scale

    def unscaled(self, y: Tensor, offset: Tensor, scale: Tensor) -> Tensor:
        return y * scale + offset

    def operators(self, of_estimator: bool, offset: Tensor, scale: Tensor) -> Operators:
        return [("Mul", (scale.numpy(),)), ("Add", (offset.numpy(),))] if of_estimator else []

    def score(
        self,
        y: np.ndarray,
        outputs: np.ndarray,
        trials: np.ndarray | None = None,
        names: Sequence[str] = (),
        least_variance: np.ndarray | float = 0.0,
    ) -> Scores:
        y, outputs = y.astype(float), outputs.astype(float)
        error, variance = np.square(outputs - y).mean(0), y.var(0)
        defined = (variance > least_variance) & (np.ptp(y, axis=0) > 0)
        covariance = ((y - y.mean(0)) * (outputs - outputs.mean(0))).mean(0)
        with warnings.catch_warnings(action="ignore"):
            # An estimate that never moves follows nothing. Leaving it out would raise the mean over targets.
            pearson = np.where(np.ptp(outputs, axis=0) > 0, covariance / np.sqrt(variance * outputs.var(0)), 0)
            each = {
                "r2": np.where(defined, 1 - error / variance, np.nan),
                "rmse": np.sqrt(error),
                "pearson": np.where(defined, pearson.clip(-1, 1), np.nan),
            }
            scores = {key: float(np.nanmean(values)) for key, values in each.items()}
        return scores | {f"{key}/{name}": float(each[key][i]) for key in each for i, name in enumerate(names)}

    def bounds(self, metric: str) -> tuple[float, float]:
        return _BOUNDS[metric.partition("/")[0]]

    def ideal(self, y: np.ndarray, n_outputs: int) -> tuple[np.ndarray, np.ndarray]:
        return y, 1 / np.maximum(y.var(0, dtype=float), 1e-300) * (y.var(0) > 0)

    def is_representative(self, some: np.ndarray, every: np.ndarray) -> bool:
        return bool((some.var(0, dtype=float) >= 0.25 * every.var(0, dtype=float)).all())

    def output_range(self, outputs: np.ndarray, scale: Tensor) -> np.ndarray:
        return np.maximum(np.ptp(outputs, axis=0), scale.numpy())  # one stretch may hardly move

    def columns(self, side: str, y: np.ndarray, names: Sequence[str]) -> Iterator[tuple[str, list[Any]]]:
        return zip((f"{side}_{name}" for name in names), y.T.tolist(), strict=True)

    def breakdown(
        self, y: np.ndarray, outputs: np.ndarray, names: Sequence[str], summary: dict[str, Any]
    ) -> dict[str, Any]:
        return {"targets": {name: {key: summary[f"{key}/{name}"] for key in _BOUNDS} for name in names}}
