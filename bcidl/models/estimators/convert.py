"""A fitted estimator's `predict_proba`, `decision_function` or `predict`, as nodes of a graph.

Each function takes float32 (batch, feature) and gives float64 (batch, output). The usual estimators are written
directly, since skl2onnx takes seconds to import and minutes over a large forest; it converts the others.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from bcidl.models.estimators import kernels
from bcidl.models.estimators.graph import OPSETS, Graph
from bcidl.models.estimators.trees import Tree, summed

_FORESTS = {
    f"{kind}{task}"
    for kind in ("DecisionTree", "ExtraTree", "RandomForest", "ExtraTrees")
    for task in ("Classifier", "Regressor")
}
_LINEAR = {"LinearModel", "LinearClassifierMixin", "LinearDiscriminantAnalysis"}
_SOFTMAX = {"LinearDiscriminantAnalysis", "LogisticRegression", "LogisticRegressionCV"}


def probabilities(graph: Graph, model: Any, x: str) -> str:
    model, x = _last_step(graph, model, x)
    kind = _owner(model, "predict_proba")
    if kind in _SOFTMAX or (kind == "HistGradientBoostingClassifier" and _boosts_plainly(model)):
        return graph("Softmax", scores(graph, model, x), axis=1)
    if kind == "_BaseNB" and _kind(model) == "GaussianNB":
        return _naive_bayes(graph, model, x)
    return _either_task(graph, model, x) or _by_skl2onnx(graph, model, x, zipmap=False)[1]


def scores(graph: Graph, model: Any, x: str) -> str:
    """A column for each class: with two, the first is zero."""
    model, x = _last_step(graph, model, x)
    if hasattr(model, "add_to_graph"):
        result = model.add_to_graph(graph, x)
    elif _owner(model, "decision_function") in _LINEAR:
        result = _linear(graph, model, x)
    elif _kind(model) in ("SVC", "NuSVC") and model.kernel in kernels.KERNELS:
        result = kernels.svc_scores(graph, model, x)
    elif _kind(model) == "HistGradientBoostingClassifier" and _boosts_plainly(model):
        result = _boosted(graph, model, x)
    else:
        result = _by_skl2onnx(graph, model, x, zipmap=False, raw_scores=True)[1]
        result = graph("Gather", result, [-1], axis=1) if len(model.classes_) == 2 else result
    return graph("MatMul", result, [[0.0, 1.0]]) if len(model.classes_) == 2 else result


def decisions(graph: Graph, model: Any, x: str) -> str:
    """The predicted class, one-hot."""
    model, x = _last_step(graph, model, x)
    label = graph("Reshape", _by_skl2onnx(graph, model, x)[0], [-1, 1])
    return graph.double(graph("Equal", graph.integer(label), model.classes_.astype(np.int64)))


def values(graph: Graph, models: Sequence[Any], x: str, n_outputs: int) -> str:
    """Of one regressor for all targets, or of one for each."""
    if all(_kind(model) in ("SVR", "NuSVR") for model in models) and kernels.share_a_kernel(models):
        return kernels.svr_values(graph, models, x)
    if len(models) > 1:
        return graph("Concat", *(values(graph, [model], x, 1) for model in models), axis=1)
    model, x = _last_step(graph, models[0], x)
    if model is not models[0]:
        return values(graph, [model], x, n_outputs)
    if _kind(model) == "MultiOutputRegressor":
        return values(graph, model.estimators_, x, n_outputs)
    if _owner(model, "predict") in _LINEAR:
        return _linear(graph, model, x)
    if _kind(model) == "HistGradientBoostingRegressor" and _boosts_plainly(model):
        result = _boosted(graph, model, x)
        return graph("Exp", result) if model.loss in ("poisson", "gamma") else result
    return _either_task(graph, model, x) or graph("Reshape", _by_skl2onnx(graph, model, x)[0], [-1, n_outputs])


def _kind(model: Any) -> str:
    """The name of a scikit-learn class. A user's subclass may predict otherwise, so it has none."""
    return type(model).__name__ if type(model).__module__.startswith("sklearn.") else ""


def _owner(model: Any, method: str) -> str:
    """The name of the scikit-learn class that this method comes from."""
    owner = next((cls for cls in type(model).__mro__ if method in vars(cls)), object)
    return owner.__name__ if owner.__module__.startswith("sklearn.") else ""


def _last_step(graph: Graph, model: Any, x: str) -> tuple[Any, str]:
    """The estimator inside searches and pipelines, and its input."""
    if hasattr(model, "best_estimator_"):
        return _last_step(graph, model.best_estimator_, x)
    if _kind(model) != "Pipeline":
        return model, x
    for _, step in model.steps[:-1]:
        if step not in (None, "passthrough"):
            x = graph.single(_by_skl2onnx(graph, step, x)[-1])
    return _last_step(graph, model[-1], x)


def _either_task(graph: Graph, model: Any, x: str) -> str | None:
    if hasattr(model, "add_to_graph"):
        return model.add_to_graph(graph, x)
    if _kind(model) in _FORESTS:
        trees = [Tree.of(tree) for tree in getattr(model, "estimators_", [model])]
        return graph("Div", graph.double(summed(graph, trees, x)), float(len(trees)))
    if _kind(model).startswith("KNeighbors") and model.effective_metric_ in kernels.METRICS:
        plain = not callable(model.weights) and model.effective_metric_params_.get("w") is None
        return kernels.neighbours_mean(graph, model, x) if plain else None
    return None


def _linear(graph: Graph, model: Any, x: str) -> str:
    return graph.affine(graph.double(x), np.atleast_2d(model.coef_).T, model.intercept_)


def _naive_bayes(graph: Graph, model: Any, x: str) -> str:
    # (batch, class, feature). Expanding the square would cancel badly where a class's variance is tiny.
    apart = graph("Sub", graph("Unsqueeze", graph.double(x), [1]), model.theta_)
    distances = graph("ReduceSumSquare", graph("Div", apart, np.sqrt(2 * model.var_)), [2], keepdims=0)
    return graph("Softmax", graph("Sub", np.log(model.class_prior_) - np.log(model.var_).sum(1) / 2, distances), axis=1)


def _boosts_plainly(model: Any) -> bool:
    return model.is_categorical_ is None and isinstance(model.loss, str)


def _boosted(graph: Graph, model: Any, x: str) -> str:
    """Histogram gradient boosting before its link function: each round has a tree for each column."""
    columns = []
    for predictors in zip(*model._predictors, strict=True):
        trees = [
            Tree(nodes["left"], nodes["right"], nodes["feature_idx"], nodes["num_threshold"], nodes["value"][:, None])
            for nodes in (predictor.nodes for predictor in predictors)
        ]
        columns.append(summed(graph, trees, x))
    return graph("Add", graph.double(graph("Concat", *columns, axis=1)), model._baseline_prediction)


def _by_skl2onnx(graph: Graph, model: Any, x: str, **options: bool) -> list[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from skl2onnx import to_onnx

        example = np.zeros((1, model.n_features_in_), np.float32)
        converted = to_onnx(
            model, example, options={id(model): options} if options else None, target_opset=dict(OPSETS)
        )
    outputs = zip(graph.include(converted, x), converted.graph.output, strict=True)
    return [graph.double(name) for name, output in outputs if output.type.HasField("tensor_type")]
