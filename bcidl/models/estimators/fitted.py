"""Fits any scikit-learn estimator so that it gives what a decoder needs. (batch, feature) -> (batch, output)"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bcidl.errors import UserError, cause, is_from_users_code, noting_input, require
from bcidl.models.estimators import convert
from bcidl.models.estimators.folds import trial_folds
from bcidl.models.estimators.graph import Graph
from bcidl.threads import thread_limit

if TYPE_CHECKING:
    import onnx

_CALIBRATION_FOLDS = 3


@dataclass(frozen=True)
class Fitted:
    """`models` holds one estimator, or one for each target.

    A classifier without probabilities gets softmax(`sharpness` × its scores). One that can't be fitted with weights
    has its probabilities multiplied by `class_weights`, which by Bayes' rule changes its priors as much.
    """

    name: str
    task: str
    models: list[Any]
    n_features: int
    n_outputs: int
    sharpness: float | None = None
    class_weights: np.ndarray | None = None

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Probabilities in the order of class numbers, or values. (batch, feature) -> (batch, output)"""
        x, model = np.asarray(x, np.float64), self.models[0]
        if not len(x):
            return np.zeros((0, self.n_outputs), np.float32)
        if self.task == "regression":
            return np.column_stack([model.predict(x) for model in self.models]).astype(np.float32)
        if self.sharpness is not None:
            from scipy.special import softmax

            shares = softmax(self.sharpness * _scores(model, x), axis=1)
        elif hasattr(model, "predict_proba"):
            shares = model.predict_proba(x)
        else:
            shares = model.predict(x)[:, None] == model.classes_
        shares = shares @ self._placement()
        return (shares / shares.sum(1, keepdims=True)).astype(np.float32)

    def to_onnx(self) -> "onnx.ModelProto":
        """`predict`, from "features" to "output", for any size of batch."""
        graph, model, x = Graph(), self.models[0], "features"
        if self.task == "regression":
            return graph.finish(convert.values(graph, self.models, x, self.n_outputs), self.n_features, self.n_outputs)
        if self.sharpness is not None:
            shares = graph("Softmax", graph("Mul", convert.scores(graph, model, x), self.sharpness), axis=1)
        elif hasattr(model, "predict_proba"):
            shares = convert.probabilities(graph, model, x)
        else:
            shares = convert.decisions(graph, model, x)
        return graph.finish(graph.shares(graph("MatMul", shares, self._placement())), self.n_features, self.n_outputs)

    def _placement(self) -> np.ndarray:
        """(class seen in training, output)"""
        weights = np.ones(self.n_outputs) if self.class_weights is None else self.class_weights
        return np.diag(weights)[self.models[0].classes_]


def fit_estimator(
    estimator: Any,
    x: np.ndarray,
    y: np.ndarray,
    *,
    task: str,
    n_outputs: int,
    weights: np.ndarray | None,
    trials: np.ndarray,
    seed: int,
    threads: int = 1,
) -> Fitted:
    """Fit a copy of `estimator` to x (window, feature) and y: class numbers (window,) or values (window, output).

    Inner cross-validation keeps windows with the same number in `trials` together. `seed` fills each `random_state`
    that is not set.
    """
    from bcidl.models.estimators.wide_lda import widened

    name = type(estimator).__name__
    _check(estimator, name, x, y, task)
    x = np.asarray(x, np.float64)  # float32 covariances and distances lose what the graph must reproduce
    weights = None if weights is None else np.asarray(weights, np.float64)
    try:
        with _quietly(threads), noting_input(x):
            estimator = widened(_prepared(estimator, seed, threads), x.shape[1])
            if task == "classification":
                fitted = _fit_classifier(estimator, name, x, y, n_outputs, weights, trials)
            else:
                models = [_fit(estimator, x, part, weights, trials) for part in _targets(estimator, y)]
                fitted = Fitted(name, task, models, x.shape[1], n_outputs)
            # Some estimators, such as kNN with too few windows, only object once they are asked.
            finite = np.isfinite(fitted.predict(x[:2])).all()
    except UserError:
        raise
    except (ValueError, TypeError, np.linalg.LinAlgError) as error:
        if is_from_users_code(error):
            raise
        raise UserError(
            f"{name} can't be fitted to {len(x)} windows of {x.shape[1]} features: {cause(error).rstrip('.')}. "
            "Change the model's settings, or train on more windows."
        ) from error
    require(finite, f"{name} gives outputs that aren't numbers. Check for flat channels, or choose another model.")
    return fitted


def _check(estimator: Any, name: str, x: np.ndarray, y: np.ndarray, task: str) -> None:
    from sklearn.base import BaseEstimator, is_classifier, is_regressor

    require(
        isinstance(estimator, BaseEstimator) and (is_classifier(estimator) or is_regressor(estimator)),
        f"{name} is neither a classifier nor a regressor. Derive it from scikit-learn's ClassifierMixin or "
        "RegressorMixin, and then BaseEstimator.",
    )
    own, other = ("classification", "model=ridge") if is_classifier(estimator) else ("regression", "model=lda")
    require(own == task, f"{name} is for {own}, and data.target asks for {task}. Choose another model: {other}, say.")
    require(len(x) >= 2, f"{name} needs at least 2 training windows, and has {len(x)}. Train on more windows.")
    require(
        task == "regression" or y.min() < y.max(),
        f"{name} needs two classes to tell apart, and all {len(x)} training windows are of one. "
        "Record more trials, or change split.by so that each fold trains on several classes.",
    )


@contextmanager
def _quietly(threads: int) -> Iterator[None]:
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings(), thread_limit(threads), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ConvergenceWarning)
        for noise in ("'n_jobs' has no effect", "Only one sample", "Variables are collinear", "The number of unique"):
            warnings.filterwarnings("ignore", noise)
        yield


def _prepared(estimator: Any, seed: int, threads: int) -> Any:
    from sklearn.base import clone

    estimator = clone(estimator)
    inner, prefix, _ = _innermost(estimator)
    for key, value in estimator.get_params().items():
        setting = key.rpartition("__")[2]
        if setting == "random_state" and value is None:
            estimator.set_params(**{key: seed % 2**32})
        elif setting == "n_jobs":
            estimator.set_params(**{key: threads})
        elif setting == "probability" and value is True:  # libsvm would calibrate on folds that split trials
            require(
                key == prefix + setting,
                f"{key} calibrates on folds that split trials. Leave it out, and wrap that machine in "
                "sklearn.calibration.CalibratedClassifierCV.",
            )
            estimator.set_params(**{key: type(inner)().probability})
        elif setting == "decision_function_shape":
            estimator.set_params(**{key: "ovr"})
    return estimator


def _innermost(estimator: Any) -> tuple[Any, str, str]:
    """The estimator inside searches and pipelines, and the prefixes of its settings and of its `fit` arguments."""
    if hasattr(estimator, "steps"):
        step, last = estimator.steps[-1]
        inner, setting, argument = _innermost(last)
        return inner, f"{step}__{setting}", f"{step}__{argument}"
    if hasattr(estimator, "param_grid") or hasattr(estimator, "param_distributions"):
        inner, setting, argument = _innermost(estimator.estimator)
        return inner, f"estimator__{setting}", argument
    return estimator, "", ""


def _takes(estimator: Any, argument: str) -> bool:
    from sklearn.utils.validation import has_fit_parameter

    return has_fit_parameter(_innermost(estimator)[0], argument)


def _fit(estimator: Any, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None, trials: np.ndarray) -> Any:
    from sklearn.base import clone

    model, prefix = clone(estimator), _innermost(estimator)[2]
    _keep_trials_whole(model, y, trials)
    given = {"sample_weight": weights, "trials": trials}
    if _stops_early(model, len(x)):
        folds = trial_folds(trials, max(round(1 / model.validation_fraction), 2), _classes(y))
        train, test = folds[0] if folds else (None, None)
        require(
            folds and (_classes(y) is None or np.isin(y[test], y[train]).all()),
            "early_stopping holds out whole trials, and there are too few. Set model.early_stopping=false.",
        )
        given = {"X_val": x[test], "y_val": y[test]}
        if weights is not None:
            given |= {"sample_weight": weights[train], "sample_weight_val": weights[test]}
        x, y, model = x[train], y[train], model.set_params(early_stopping=True)
    model.fit(x, y, **{prefix + key: value for key, value in given.items() if value is not None and _takes(model, key)})
    return getattr(model, "best_estimator_", model)


def _stops_early(model: Any, n_windows: int) -> bool:
    """Histogram boosting, which would draw its validation windows at random unless it is handed some."""
    if _innermost(model)[0] is not model or not _takes(model, "X_val"):
        return False
    asked = getattr(model, "early_stopping", False)
    return (n_windows > 10_000 if asked == "auto" else asked) and 0 < (model.validation_fraction or 0) < 1


def _classes(y: np.ndarray) -> np.ndarray | None:
    return y if y.dtype.kind in "iu" else None


def _keep_trials_whole(model: Any, y: np.ndarray, trials: np.ndarray) -> None:
    """Replace each `cv` by as many folds of whole trials."""
    settings, name = model.get_params(), type(model).__name__
    for key in [key for key in settings if key.rpartition("__")[2] == "cv"]:
        path = key.split("__")[:-1]
        for outer in (settings["__".join(path[:depth])] if depth else model for depth in range(len(path))):
            # Folds are lists of rows, which mean nothing to an estimator that is handed only some of the rows.
            require(
                not {"cv", "max_samples"} & set(outer.get_params(deep=False)),
                f"{name} cross-validates ({key}) on a part of the windows, where trials can't be kept whole. "
                "Use one level of cross-validation. Classifiers without probabilities are calibrated anyway.",
            )
        k = settings[key] if isinstance(settings[key], int) else getattr(settings[key], "n_splits", 5)
        classes = _classes(y)
        folds = trial_folds(trials, k, classes)
        require(
            folds and (classes is None or all(len(np.unique(y[train])) > 1 for train, _ in folds)),
            f"{name} cross-validates over whole trials, and the training windows hold only {len(np.unique(trials))}. "
            "Record more trials, or choose a model without a search.",
        )
        model.set_params(**{key: folds})


def _targets(estimator: Any, y: np.ndarray) -> list[np.ndarray]:
    """All targets at once where the regressor can, otherwise each alone."""
    from sklearn.utils import get_tags

    y, tags = np.asarray(y, np.float64).reshape(len(y), -1), get_tags(_innermost(estimator)[0]).target_tags
    return [y] if tags.multi_output and (y.shape[1] > 1 or not tags.single_output) else list(y.T.copy())


def _fit_classifier(
    estimator: Any,
    name: str,
    x: np.ndarray,
    y: np.ndarray,
    n_outputs: int,
    weights: np.ndarray | None,
    trials: np.ndarray,
) -> Fitted:
    class_weights = None
    if weights is not None and not _takes(estimator, "sample_weight"):
        totals, counts = np.bincount(y, weights, n_outputs), np.bincount(y, minlength=n_outputs)
        inner, prefix, _ = _innermost(estimator)
        # Priors have one length, and a search's folds may lack a class.
        if "priors" not in inner.get_params() or (inner.priors is None and "cv" in estimator.get_params()):
            class_weights = totals / np.maximum(counts, 1)
        elif inner.priors is None:
            estimator.set_params(**{f"{prefix}priors": totals[counts > 0] / totals.sum()})
    model = _fit(estimator, x, y, weights, trials)
    scored = not hasattr(model, "predict_proba") and hasattr(model, "decision_function")
    sharpness = _calibrate(model, x, y, weights, trials) if scored else None
    return Fitted(name, "classification", [model], x.shape[1], n_outputs, sharpness, class_weights)


def _scores(model: Any, x: np.ndarray) -> np.ndarray:
    """(batch, feature) -> (batch, class)"""
    scores = model.decision_function(x)
    return np.column_stack([np.zeros(len(x)), scores]) if scores.ndim == 1 else scores


def _calibrate(model: Any, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None, trials: np.ndarray) -> float:
    """The factor on scores whose softmax is likeliest on held-out trials (temperature scaling, Guo et al., 2017).

    Unlike a sigmoid for each class, it never changes a decision. It is 1 where no trial can be held out.
    """
    from scipy.optimize import minimize_scalar
    from scipy.special import log_softmax

    held_out = []
    for train, test in trial_folds(trials, _CALIBRATION_FOLDS, y):
        seen = np.unique(y[train])
        test = test[np.isin(y[test], seen)]
        if len(seen) < 2 or not len(test):
            continue
        try:
            part = _fit(model, x[train], y[train], None if weights is None else weights[train], trials[train])
        except ValueError:  # what suits all the trials may not suit a few of them
            continue
        # As in Platt's targets, one imagined error keeps a flawless fold from asking for certainty.
        targets = ((y[test, None] == seen) * len(y) + 1 / len(seen)) / (len(y) + 1)
        held_out.append((_scores(part, x[test]), targets if weights is None else targets * weights[test, None]))
    if not held_out:
        return 1.0

    def loss(logarithm: float) -> float:
        return -sum((targets * log_softmax(np.exp(logarithm) * scores, axis=1)).sum() for scores, targets in held_out)

    return float(np.exp(minimize_scalar(loss, bounds=(-4, 6), method="bounded").x))
