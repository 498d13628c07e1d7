"""A cascade of forests, each layer reading the features and the last layer's outputs (Zhou and Feng, 2017)."""

import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any, Self

import numpy as np
from sklearn import ensemble
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from bcidl.errors import require, unknown
from bcidl.models.estimators.folds import Fold, trial_folds
from bcidl.models.estimators.graph import Graph
from bcidl.models.estimators.trees import Tree, summed

_KINDS = {"random": "RandomForest", "extra": "ExtraTrees"}


class _Forest:
    """Trees whose mean has the same bits here and in the graph.

    The next layer splits on that mean, often exactly at a value that it takes, where any rounding flips the branch.
    So leaves are rounded to a grid on which float32 sums are exact, in any order.
    """

    def __init__(self, trees: Sequence[tuple[Any, np.ndarray]]) -> None:
        largest = sum(np.abs(values).max() for _, values in trees) or 1.0
        grid = 2.0 ** (np.ceil(np.log2(largest)) - 23)
        self.trees = [(tree, (np.round(values / grid) * grid).astype(np.float32)) for tree, values in trees]
        self.share = np.float32(1 / len(trees))

    def predict(self, x: np.ndarray) -> np.ndarray:
        """float32 (batch, feature) -> (batch, output)"""
        return np.multiply(sum(values[tree.apply(x, check_input=False)] for tree, values in self.trees), self.share)

    def add_to_graph(self, graph: Graph, x: str) -> str:
        return graph("Mul", summed(graph, [Tree.of(*tree) for tree in self.trees], x), self.share)


class _DeepForest(BaseEstimator):
    """What the classifier and the regressor share: growing the cascade, running it and writing it as ONNX."""

    def __init__(
        self,
        n_estimators: int = 60,
        kinds: Sequence[str] = ("random", "extra"),
        max_features: Sequence[str | float] | str | float = ("sqrt",),
        max_depth: int | None = None,
        min_samples_split: int = 2,
        min_samples_leaf: int = 2,
        n_folds: int = 3,
        max_layers: int = 5,
        tol: float = 1e-3,
        scan: Sequence[int] = (),
        scan_step: int | None = None,
        n_jobs: int | None = None,
        random_state: int | None = None,
        criterion: str | None = None,
    ) -> None:
        self.n_estimators, self.kinds, self.max_features = n_estimators, kinds, max_features
        self.max_depth, self.min_samples_split, self.min_samples_leaf = max_depth, min_samples_split, min_samples_leaf
        self.n_folds, self.max_layers, self.tol = n_folds, max_layers, tol
        self.scan, self.scan_step, self.n_jobs, self.random_state = scan, scan_step, n_jobs, random_state
        self.criterion = criterion

    def fit(
        self, x: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None, trials: np.ndarray | None = None
    ) -> Self:
        """Grow layers for as long as they gain.

        Args:
            x: Features (window, feature).
            y: Classes (window,), or for the regressor values (window,) or (window, target).
            sample_weight: Each window's weight (window,). By default all count alike.
            trials: The number of each window's trial (window,). Without it, every window stands alone.
        """
        classifies = is_classifier(self)
        x, y = validate_data(self, x, y, dtype=np.float32, order="C", multi_output=not classifies)
        self._check(x.shape[1])
        if classifies:
            self.classes_, y = np.unique(y, return_inverse=True)
        self.n_outputs_ = len(self.classes_) if classifies else y.size // len(y)
        y = y.ravel() if self.n_outputs_ == 1 else y
        random = check_random_state(self.random_state)
        self.scanners_: list[tuple[np.ndarray, list[_Forest]]] = []
        self.layers_: list[list[_Forest]] = []
        self.scores_: list[float] = []

        folds = trial_folds(np.arange(len(x)) if trials is None else trials, self.n_folds, y if classifies else None)
        if not folds or (classifies and any(len(np.unique(y[train])) < self.n_outputs_ for train, _ in folds)):
            warnings.warn(
                "The deep forest has one layer and no scanning: more needs two training trials, and every class left "
                "in training when some are held out. Record more trials.",
                stacklevel=2,
            )
            self.layers_.append(self._grow(x, y, sample_weight, [(np.arange(len(x)), np.arange(0))], random)[0])
            return self

        scanned = [x]
        for width in _several(self.scan):
            columns = _positions(x.shape[1], width, self.scan_step or width)
            # A window's slices are neighbouring rows, and are held out together.
            rows = np.arange(len(x) * len(columns)).reshape(len(x), -1)
            forests, outputs = self._grow(
                x.take(columns, 1).reshape(-1, width),
                y.repeat(len(columns), 0),
                None if sample_weight is None else np.repeat(sample_weight, len(columns)),
                [(rows[train].ravel(), rows[test].ravel()) for train, test in folds],
                random,
            )
            self.scanners_.append((columns, forests))
            scanned += [output.reshape(len(x), -1) for output in outputs]

        outputs = []
        while len(self.layers_) < self.max_layers:
            forests, outputs = self._grow(np.hstack(scanned + outputs), y, sample_weight, folds, random)
            self.scores_.append(self._score(np.mean(outputs, 0), y, sample_weight))
            if self.layers_ and self.scores_[-1] <= self.scores_[-2] + self.tol:
                break
            self.layers_.append(forests)
        return self

    def add_to_graph(self, graph: Graph, x: str) -> str:
        """Write `predict_proba`, or the regressor's `predict`, as ONNX operators.

        Args:
            graph: The ONNX graph that is being written.
            x: The name of the graph's value that holds the features, float32 (batch, feature).

        Returns:
            The name of the outputs, float64 (batch, output).
        """
        scanned = [x]
        for columns, forests in self.scanners_:
            slices = graph("Reshape", graph("Gather", x, columns, axis=1), [-1, columns.shape[1]])
            shape = [-1, len(columns) * self.n_outputs_]
            scanned += [graph("Reshape", forest.add_to_graph(graph, slices), shape) for forest in forests]
        outputs: list[str] = []
        for layer in self.layers_:
            inputs = graph("Concat", *scanned, *outputs, axis=1)
            outputs = [forest.add_to_graph(graph, inputs) for forest in layer]
        return graph("Div", graph.double(graph("Sum", *outputs)), float(len(outputs)))

    def _outputs(self, x: np.ndarray) -> np.ndarray:
        check_is_fitted(self)
        x = validate_data(self, x, dtype=np.float32, order="C", reset=False)
        scanned = [x]
        for columns, forests in self.scanners_:
            slices = x.take(columns, 1).reshape(-1, columns.shape[1])
            scanned += [forest.predict(slices).reshape(len(x), -1) for forest in forests]
        outputs: list[np.ndarray] = []
        for layer in self.layers_:
            inputs = np.hstack(scanned + outputs)
            outputs = [forest.predict(inputs) for forest in layer]
        return np.stack(outputs).mean(0, np.float64)

    def _grow(
        self, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None, folds: list[Fold], random: np.random.RandomState
    ) -> tuple[list[_Forest], list[np.ndarray]]:
        """A layer's forests, and each one's held-out outputs (window, output)."""
        task, forests, outputs = "Classifier" if is_classifier(self) else "Regressor", [], []
        for kind, max_features in product(_several(self.kinds), _several(self.max_features)):
            trees, held_out = [], np.zeros((len(x), self.n_outputs_), np.float32)
            for fold, (train, test) in enumerate(folds):
                part = getattr(ensemble, _KINDS[kind] + task)(
                    len(range(fold, self.n_estimators, len(folds))),
                    criterion=self.criterion or ("gini" if is_classifier(self) else "squared_error"),
                    max_features=max_features,
                    max_depth=self.max_depth,
                    min_samples_split=self.min_samples_split,
                    min_samples_leaf=self.min_samples_leaf,
                    n_jobs=self.n_jobs,
                    random_state=random.randint(2**31),
                ).fit(x[train], y[train], None if weights is None else weights[train])
                grown = [(tree, Tree.of(tree).values) for tree in part.estimators_]
                held_out[test] = _Forest(grown).predict(x[test])
                trees += grown
            forests.append(_Forest(trees))
            outputs.append(held_out)
        return forests, outputs

    def _score(self, outputs: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> float:
        from sklearn.metrics import r2_score

        if is_classifier(self):
            return float(np.average(outputs.argmax(1) == y, weights=weights))
        return float(r2_score(y, outputs, sample_weight=weights))

    def _check(self, n_features: int) -> None:
        least = {"n_folds": 2, "n_estimators": self.n_folds, "max_layers": 1}
        for name, bound in (least if self.scan_step is None else least | {"scan_step": 1}).items():
            value = getattr(self, name)
            require(_whole(value) and value >= bound, f"{name} must be a whole number from {bound} up, not {value!r}.")
        require(_several(self.kinds) and _several(self.max_features), "kinds and max_features each need an item.")
        for kind in _several(self.kinds):
            if kind not in _KINDS:
                raise unknown("The deep forest", "kind", kind, _KINDS, "They are set in model.kinds.")
        for width in _several(self.scan):
            require(
                _whole(width) and 1 <= width <= n_features,
                f"scan has the width {width!r}, and there are {n_features} features. Use 1 to {n_features}.",
            )


class DeepForestClassifier(ClassifierMixin, _DeepForest):
    """A cascade of forests for classes. Each layer reads the features and the last layer's outputs.

    The method is that of Zhou and Feng (2017). A layer has a forest for each pair of `kinds` and `max_features`. The
    next layer trains on each window's output from the trees that never saw its trial. New windows get the mean of all.

    Args:
        n_estimators: The number of trees in each forest. They are shared among the folds.
        kinds: The kinds of forest: "random" for a random forest, and "extra" for extremely randomised trees.
        max_features: How many features a split may choose among, as in scikit-learn: one setting, or several.
        max_depth: The greatest depth of a tree. By default there is no limit.
        min_samples_split: The fewest training windows in a node that is split.
        min_samples_leaf: The fewest training windows in a leaf.
        n_folds: The number of folds of whole trials, at least 2.
        max_layers: The largest number of layers.
        tol: A further layer is kept only if it raises the held-out accuracy, from 0 to 1, by more than this.
        scan: Widths for multi-grained scanning, in features. For each, a layer's worth of forests slides over the
            features, and its outputs at every position join them.
        scan_step: How far the scan moves at a time, in features. By default its width.
        n_jobs: The number of threads that grow trees, as in scikit-learn.
        random_state: The seed of the forests.
        criterion: scikit-learn's measure of a split. By default "gini".
    """

    def predict_proba(self, x: np.ndarray) -> np.ndarray:
        """Estimate the probability of each class.

        Args:
            x: Features (window, feature).

        Returns:
            (window, class), in the order of `classes_`.
        """
        outputs = self._outputs(x)
        return outputs / outputs.sum(1, keepdims=True)

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Choose each window's likeliest class.

        Args:
            x: Features (window, feature).

        Returns:
            Classes (window,).
        """
        best = self._outputs(x).argmax(1)
        return self.classes_[best]


class DeepForestRegressor(RegressorMixin, _DeepForest):
    """A cascade of forests for values. Each layer reads the features and the last layer's outputs.

    The method is that of Zhou and Feng (2017). A layer has a forest for each pair of `kinds` and `max_features`. The
    next layer trains on each window's output from the trees that never saw its trial. New windows get the mean of all.

    Args:
        n_estimators: The number of trees in each forest. They are shared among the folds.
        kinds: The kinds of forest: "random" for a random forest, and "extra" for extremely randomised trees.
        max_features: How many features a split may choose among, as in scikit-learn: one setting, or several.
        max_depth: The greatest depth of a tree. By default there is no limit.
        min_samples_split: The fewest training windows in a node that is split.
        min_samples_leaf: The fewest training windows in a leaf.
        n_folds: The number of folds of whole trials, at least 2.
        max_layers: The largest number of layers.
        tol: A further layer is kept only if it raises the held-out R² by more than this.
        scan: Widths for multi-grained scanning, in features. For each, a layer's worth of forests slides over the
            features, and its outputs at every position join them.
        scan_step: How far the scan moves at a time, in features. By default its width.
        n_jobs: The number of threads that grow trees, as in scikit-learn.
        random_state: The seed of the forests.
        criterion: scikit-learn's measure of a split. By default "squared_error".
    """

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Estimate the targets.

        Args:
            x: Features (window, feature).

        Returns:
            (window, target), or (window,) for one target.
        """
        outputs = self._outputs(x)
        return outputs[:, 0] if self.n_outputs_ == 1 else outputs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _several(setting: Any) -> list[Any]:
    return list(setting) if isinstance(setting, list | tuple) else [setting]


def _whole(value: Any) -> bool:
    return isinstance(value, int | np.integer)


def _positions(n_features: int, width: int, step: int) -> np.ndarray:
    """The columns of each slice, with a last one that ends at the last feature. (position, width)"""
    return np.union1d(np.arange(0, n_features - width, step), [n_features - width])[:, None] + np.arange(width)
