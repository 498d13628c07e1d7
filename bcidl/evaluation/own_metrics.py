"""A user's own metrics, which are scored beside the built-in ones."""

import inspect
import warnings

import numpy as np
import torch

from bcidl.errors import UserError, noting_input, require
from bcidl.parts import Part
from bcidl.tasks import Task

BUILT_IN_METRICS = ("accuracy", "balanced_accuracy", "f1", "kappa", "auc", "calibration_error", "r2", "rmse", "pearson")
_PROBABILITIES = ("y_score", "y_prob", "y_proba", "probabilities")


def own_score(name: str, metric: Part, task: Task, y: np.ndarray, outputs: np.ndarray) -> float:
    """One metric of these windows.

    A function is called as scikit-learn's are, with the truth and the decisions: class numbers, or values. It gets the
    probabilities instead if its second argument is named as theirs is, and of two classes the second's. A class of
    torchmetrics is called in its own way, with the outputs and the truth.
    """
    is_maker = inspect.isclass(metric.locate()) or not metric.parameters()
    function = metric.build(f"metrics.{name}") if is_maker else metric.bind()
    require(
        not hasattr(function, "_score_func"),
        f"metrics.{name} is a scorer, which needs an estimator. Name the metric that it wraps, such as f1_score.",
    )
    with warnings.catch_warnings(action="ignore"), noting_input(outputs):
        if isinstance(function, torch.nn.Module):
            outputs = outputs[:, 1:] if type(function).__name__.startswith("Binary") else outputs
            value = function(torch.from_numpy(outputs).squeeze(1), torch.from_numpy(y).squeeze(1 if y.ndim > 1 else ()))
        elif {*list(inspect.signature(function).parameters)[1:2]} & {*_PROBABILITIES}:
            value = function(y, outputs[:, 1] if outputs.shape[1] == 2 else outputs)
        else:
            value = function(y, task.decisions(outputs))
    if np.asarray(value).size != 1 or np.asarray(value).dtype.kind not in "biuf":
        raise UserError(f"metrics.{name} must give one number, and gives {type(value).__name__} {np.shape(value)}.")
    return float(np.asarray(value).item())
