"""Shrinkage LDA on very many features, as the evoked responses or the covariances of 64 channels give."""

from typing import Any

import numpy as np
from scipy import linalg
from sklearn import discriminant_analysis
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.preprocessing import StandardScaler

WIDE = 512  # features, from which scikit-learn's solver takes most of a fit's time
WORST_CONDITION = 1e11  # beyond it, the two solvers may disagree


class LinearDiscriminantAnalysis(discriminant_analysis.LinearDiscriminantAnalysis):
    """scikit-learn's with `solver="lsqr"` and `shrinkage="auto"`, solved by Cholesky's method in place of an SVD."""

    def _solve_lstsq(self, X: np.ndarray, y: np.ndarray, *arguments: Any, **keywords: Any) -> None:
        means, scatter, ridge = [], [], np.zeros(X.shape[1])  # the covariance is scatter.T @ scatter + diag(ridge)
        for label, prior in zip(self.classes_, self.priors_, strict=True):
            scaler = StandardScaler()
            z = scaler.fit_transform(X[y == label])
            share = max(0.0, ledoit_wolf_shrinkage(z))
            means.append(scaler.mean_)
            scatter.append(z * scaler.scale_ * np.sqrt(prior * (1 - share) / len(z)))
            ridge += prior * share * np.square(z).mean() * scaler.scale_**2
        covariance = (rows := np.vstack(scatter)).T @ rows + np.diag(ridge)
        if not covariance.trace() < WORST_CONDITION * ridge.min():
            super()._solve_lstsq(X, y, *arguments, **keywords)
            return
        self.means_, self.covariance_ = np.array(means), covariance
        self.coef_ = linalg.cho_solve(linalg.cho_factor(covariance), self.means_.T).T
        self.intercept_ = np.log(self.priors_) - (self.means_ * self.coef_).sum(1) / 2


def widened(estimator: Any, n_features: int) -> Any:
    """The class above in place of scikit-learn's, where it gives the same fit sooner. Otherwise `estimator` itself."""
    is_lda = type(estimator) is discriminant_analysis.LinearDiscriminantAnalysis
    if is_lda and n_features >= WIDE and (estimator.solver, estimator.shrinkage) == ("lsqr", "auto"):
        return estimator if estimator.covariance_estimator else LinearDiscriminantAnalysis(**estimator.get_params())
    return estimator
