"""The sparse Bayesian extreme learning machine: a random hidden layer, of which the evidence keeps a few units."""

from typing import Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from bcidl.errors import require
from bcidl.models.estimators.graph import Graph

# A unit goes once its weights' prior precision passes this: they are then within 0.01 of zero, against labels of ±1.
_PRUNED = 1e4
_VAGUE = 1e-6  # shape and rate of the gamma prior on the precision of the noise


def relevance_regression(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, max_iter: int, tol: float
) -> tuple[np.ndarray, np.ndarray]:
    """Automatic relevance determination by MacKay's updates (Tipping, 2001). (row, input), (row, output)

    Returns coefficients (input, output) and intercepts. Outputs share each input's precision, so an input is kept or
    dropped for all of them, and a step costs one inverse however many there are. `weights` average 1.
    """
    x_mean, y_mean = np.average(x, 0, weights), np.average(y, 0, weights)
    x, y = ((values - mean) * np.sqrt(weights)[:, None] for values, mean in ((x, x_mean), (y, y_mean)))
    gram, moments, energy = x.T @ x, x.T @ y, np.square(y).mean(1).sum()
    coefficients, kept = np.zeros_like(moments), np.arange(len(gram))
    precisions, noise_precision = np.ones(len(gram)), len(y) / (energy + _VAGUE)
    for _ in range(max_iter):
        block = gram[np.ix_(kept, kept)]
        covariance = np.linalg.inv(noise_precision * block + np.diag(precisions))
        mean = noise_precision * covariance @ moments[kept]
        previous, coefficients = coefficients, np.zeros_like(moments)
        coefficients[kept] = mean
        if np.abs(coefficients - previous).mean(1).sum() < tol:
            break
        determined = 1 - precisions * covariance.diagonal()  # how far the data, not the prior, set each weight
        residual = max(energy + (mean * (block @ mean - 2 * moments[kept])).mean(1).sum(), 0)
        noise_precision = (len(y) - determined.sum() + 2 * _VAGUE) / (residual + 2 * _VAGUE)
        squares = np.square(mean).mean(1)
        stays = (determined > 0) & (determined < _PRUNED * squares)
        kept, precisions = kept[stays], determined[stays] / squares[stays]
    return coefficients, y_mean - x_mean @ coefficients


class SparseBayesianELM(ClassifierMixin, BaseEstimator):
    """Regresses labels of ±1 on random sigmoid units, and prunes the useless ones. It expects standardised features.

    Args:
        n_hidden: The number of units before pruning. There are never more than half the training windows, since the
            evidence would then explain the noise too.
        scale: The spread of each unit's input, above 0. Near 0 the classifier is linear.
        max_iter: The largest number of updates of the weights and their priors.
        tol: The updates stop once the weights change by less than this, summed over the units.
        random_state: The seed of the random units.
    """

    def __init__(
        self,
        n_hidden: int = 300,
        scale: float = 1.5,
        max_iter: int = 100,
        tol: float = 1e-3,
        random_state: int | None = None,
    ) -> None:
        self.n_hidden, self.scale = n_hidden, scale
        self.max_iter, self.tol, self.random_state = max_iter, tol, random_state

    def fit(self, x: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        """Draw the units, fit their weights and prune them.

        Args:
            x: Features (window, feature).
            y: Classes (window,).
            sample_weight: Each window's weight (window,). By default all count alike.
        """
        for name in ("n_hidden", "max_iter"):
            value = getattr(self, name)
            require(isinstance(value, int | np.integer) and value > 0, f"{name} must be 1 or more, not {value!r}.")
        require(self.scale > 0, f"scale must be above 0, not {self.scale}.")
        x, y = validate_data(self, x, y, dtype=np.float64)
        self.classes_, y = np.unique(y, return_inverse=True)
        labels = 2 * np.eye(len(self.classes_))[y] - 1
        weights = np.ones(len(y)) if sample_weight is None else sample_weight / np.mean(sample_weight)

        random, units = check_random_state(self.random_state), max(min(self.n_hidden, len(x) // 2), 1)
        projection = random.normal(0, self.scale / np.sqrt(x.shape[1]), (x.shape[1], units))
        bias = random.uniform(-1, 1, units)
        coefficients, self.intercept_ = relevance_regression(
            expit(x @ projection + bias),
            labels[:, 1:] if len(self.classes_) == 2 else labels,
            weights,
            self.max_iter,
            self.tol,
        )
        kept = np.count_nonzero(coefficients, axis=1) > 0
        kept[0] |= not kept.any()  # a graph can't have an empty layer
        self.projection_, self.bias_, self.coefficients_ = projection[:, kept], bias[kept], coefficients[kept]
        return self

    def decision_function(self, x: np.ndarray) -> np.ndarray:
        """Score each class.

        Args:
            x: Features (window, feature).

        Returns:
            (window, class). With two classes it is (window,), and positive for the second.
        """
        check_is_fitted(self)
        hidden = expit(validate_data(self, x, reset=False) @ self.projection_ + self.bias_)
        scores = hidden @ self.coefficients_ + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Choose the class with the highest score for each window.

        Args:
            x: Features (window, feature).

        Returns:
            Classes (window,).
        """
        scores = self.decision_function(x)
        return self.classes_[scores.argmax(1) if scores.ndim == 2 else (scores > 0).astype(int)]

    def add_to_graph(self, graph: Graph, x: str) -> str:
        """Write `decision_function` as ONNX operators.

        Args:
            graph: The ONNX graph that is being written.
            x: The name of the graph's value that holds the features (batch, feature).

        Returns:
            The name of the scores, float64 (batch, class), or (batch, 1) for two classes.
        """
        hidden = graph("Sigmoid", graph.affine(graph.double(x), self.projection_, self.bias_))
        return graph.affine(hidden, self.coefficients_, self.intercept_)
