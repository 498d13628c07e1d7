"""Decision trees as one ONNX operator, built from their arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bcidl.models.estimators.graph import Graph

# A weight listed in the operator takes about this many times the bytes of one in a table.
_LISTING_COST = 3


class Tree(NamedTuple):
    """Arrays by node. `left` is not positive at a leaf; `values` is (node, output)."""

    left: np.ndarray
    right: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, estimator: Any, values: np.ndarray | None = None) -> "Tree":
        """From a fitted scikit-learn tree, with its own values unless others are given."""
        tree = estimator.tree_
        values = tree.value.reshape(tree.node_count, -1) if values is None else values
        return cls(tree.children_left, tree.children_right, tree.feature, tree.threshold, values)


def rounded_down(thresholds: np.ndarray) -> np.ndarray:
    """The float32 values t for which x <= t says what x <= threshold says, for every float32 x."""
    nearest = thresholds.astype(np.float32)
    return np.where(nearest > thresholds, np.nextafter(nearest, np.float32(-np.inf)), nearest)


def summed(graph: Graph, trees: Sequence[Tree], x: str) -> str:
    """The sum of the leaves that each row reaches. float32 (batch, feature) -> float32 (batch, output)"""
    sizes = [len(tree.left) for tree in trees]
    tree_ids = np.repeat(np.arange(len(trees)), sizes)
    node_ids = np.concatenate([np.arange(size) for size in sizes])
    left, right, feature, threshold = (np.concatenate([tree[i] for tree in trees]) for i in range(4))
    leaf = left <= 0
    values = np.concatenate([tree.values[tree.left <= 0] for tree in trees], dtype=np.float32)

    # Nearly pure leaves are listed in the operator. For dense ones it only finds each tree's row in a table.
    tabled = _LISTING_COST * (np.count_nonzero(values) - len(values)) > values.size
    if tabled:
        rows, targets = np.arange(len(values)), tree_ids[leaf]
        first_rows = np.searchsorted(targets, np.arange(len(trees)))
        weights = (rows - first_rows[targets]).astype(np.float32)
    else:
        listed = values != 0
        listed[:, 0] |= ~listed.any(1)  # runtimes expect a weight at every leaf
        rows, targets = np.nonzero(listed)
        weights = values[rows, targets]

    node = graph.node("TreeEnsembleRegressor", [x], {"n_targets": len(trees) if tabled else values.shape[1]})
    node.domain = "ai.onnx.ml"
    # onnx.helper would check the type of each of these millions of items.
    for field, name, items in [
        ("ints", "nodes_treeids", tree_ids),
        ("ints", "nodes_nodeids", node_ids),
        ("ints", "nodes_featureids", np.where(leaf, 0, feature)),
        ("ints", "nodes_truenodeids", np.where(leaf, 0, left)),
        ("ints", "nodes_falsenodeids", np.where(leaf, 0, right)),
        ("floats", "nodes_values", rounded_down(np.where(leaf, 0.0, threshold))),
        ("strings", "nodes_modes", np.array([b"BRANCH_LEQ", b"LEAF"], object)[leaf.astype(int)]),
        ("ints", "target_treeids", tree_ids[leaf][rows]),
        ("ints", "target_nodeids", node_ids[leaf][rows]),
        ("ints", "target_ids", targets),
        ("floats", "target_weights", weights),
    ]:
        getattr(node.attribute.add(name=name, type=field.upper()), field).extend(items.tolist())
    if not tabled:
        return node.output[0]
    reached = graph("Add", graph.integer(node.output[0]), first_rows)  # (batch, tree)
    return graph("ReduceSum", graph("Gather", values, reached), [1], keepdims=0)
