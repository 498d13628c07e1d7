"""Graphs of the estimators that keep training windows: support vector machines and nearest neighbours.

Distances come from one matrix product, so memory is (batch, stored window) and never (batch, stored window, feature).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bcidl.models.estimators.graph import Graph

KERNELS = ("linear", "rbf", "poly", "sigmoid")
METRICS = ("euclidean", "cosine")


def svc_scores(graph: Graph, svc: Any, x: str) -> str:
    """`decision_function`, one class against the rest. (batch, feature) -> (batch, class), or (batch, 1) for two"""
    kernel, n = _kernel(graph, svc, svc.support_vectors_, x), len(svc.classes_)
    if n == 2:
        return graph.affine(kernel, svc.dual_coef_.T, svc.intercept_)
    # libsvm keeps the vectors class by class, each with a coefficient against every other class.
    blocks = graph.node("Split", [kernel, svc.n_support_.astype(np.int64)], {"axis": 1}, outputs=n).output
    coefficients = np.split(svc.dual_coef_.T, np.cumsum(svc.n_support_)[:-1])
    halves = graph("Concat", *(graph("MatMul", *pair) for pair in zip(blocks, coefficients, strict=True)), axis=1)
    i, j = np.triu_indices(n, 1)
    first, second = (graph("Gather", halves, columns, axis=1) for columns in (i * (n - 1) + j - 1, j * (n - 1) + i))
    margins = graph("Add", graph("Add", first, second), svc.intercept_)  # (batch, pair)
    sides = np.eye(n)[i] - np.eye(n)[j]
    votes = graph.affine(graph.double(graph("Less", margins, 0.0)), -sides, np.bincount(i, minlength=n))
    total = graph("MatMul", margins, sides)
    return graph("Add", votes, graph("Div", total, graph("Mul", graph("Add", graph("Abs", total), 1.0), 3.0)))


def share_a_kernel(svrs: Sequence[Any]) -> bool:
    return len({(svr.kernel, svr._gamma, svr.degree, svr.coef0) for svr in svrs}) == 1 and svrs[0].kernel in KERNELS


def svr_values(graph: Graph, svrs: Sequence[Any], x: str) -> str:
    """Machines fitted on the same windows with one kernel, each vector stored once. -> (batch, machine)"""
    used = np.unique(np.concatenate([[0], *(svr.support_ for svr in svrs)]))  # a constant target has no vectors
    vectors, coefficients = np.zeros((len(used), svrs[0].n_features_in_)), np.zeros((len(used), len(svrs)))
    for column, svr in enumerate(svrs):
        rows = np.searchsorted(used, svr.support_)
        vectors[rows], coefficients[rows, column] = svr.support_vectors_, svr.dual_coef_[0]
    return graph.affine(_kernel(graph, svrs[0], vectors, x), coefficients, [svr.intercept_[0] for svr in svrs])


def neighbours_mean(graph: Graph, knn: Any, x: str) -> str:
    """The mean target, or one-hot class, of the nearest stored windows. (batch, feature) -> (batch, output)"""
    stored, x = np.asarray(knn._fit_X, np.float64), graph.double(x)
    squares = np.square(stored).sum(1)
    columns, cosine = _transposed(graph, stored), knn.effective_metric_ == "cosine"
    if cosine:
        nearness = graph("MatMul", x, graph("Div", columns, np.sqrt(np.where(squares > 0, squares, 1))))
    else:
        nearness = graph("Gemm", x, columns, -squares / 2)  # (batch, stored)
    nearest, rows = graph.node("TopK", [nearness, [knn.n_neighbors]], {"axis": 1}, outputs=2).output

    if hasattr(knn, "classes_"):
        targets = graph("Gather", np.eye(len(knn.classes_)), graph("Gather", knn._y.astype(np.int32), rows))
    else:
        targets = graph.double(graph("Gather", knn._y.reshape(len(stored), -1).astype(np.float32), rows))
    if knn.weights != "distance":
        return graph("Div", graph("ReduceSum", targets, [1], keepdims=0), float(knn.n_neighbors))
    own = graph("ReduceSumSquare", x, [1])
    if cosine:
        distances = graph("Sub", 1.0, graph("Div", nearest, graph("Max", graph("Sqrt", own), 1e-30)))
    else:
        distances = graph("Sqrt", graph("Abs", graph("Sub", own, graph("Add", nearest, nearest))))
    weights = graph.shares(graph("Div", 1.0, graph("Max", distances, 1e-30)))  # an exact match takes all the weight
    return graph("ReduceSum", graph("Mul", targets, graph("Unsqueeze", weights, [2])), [1], keepdims=0)


def _kernel(graph: Graph, svm: Any, vectors: np.ndarray, x: str) -> str:
    """(batch, feature) -> (batch, vector)"""
    x, gamma = graph.double(x), float(svm._gamma)
    products = graph("MatMul", x, _transposed(graph, vectors))
    if svm.kernel == "linear":
        return products
    if svm.kernel == "rbf":
        own = graph("Mul", graph("ReduceSumSquare", x, [1]), 0.5)
        halved = graph("Sub", graph("Sub", products, np.square(vectors).sum(1) / 2), own)
        return graph("Exp", graph("Mul", halved, 2 * gamma))
    inner = graph("Add", graph("Mul", products, gamma), float(svm.coef0))
    return graph("Pow", inner, float(svm.degree)) if svm.kernel == "poly" else graph("Tanh", inner)


def _transposed(graph: Graph, windows: np.ndarray) -> str:
    """In float64, and stored at half the size where that loses nothing."""
    single = windows.T.astype(np.float32)
    return graph.double(single) if np.array_equal(single, windows.T) else graph.constant(windows.T)
