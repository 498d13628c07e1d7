import numpy as np
import pytest
from sklearn.datasets import make_circles
from sklearn.linear_model import ARDRegression

from bcidl.errors import UserError
from bcidl.models import SparseBayesianELM
from bcidl.models.estimators.elm import relevance_regression


def sparse_problem():
    rng = np.random.default_rng(0)
    x = rng.normal(1, 1, (200, 20))
    return x, x[:, :3] @ [[1.0], [-2.0], [0.5]] + rng.normal(4, 0.3, (200, 1))


def test_relevance_regression_matches_scikit_learns_ard():
    x, y = sparse_problem()
    coefficients, intercept = relevance_regression(x, y, np.ones(200), 300, 1e-8)
    reference = ARDRegression(tol=1e-8, lambda_1=0, lambda_2=0).fit(x, y[:, 0])
    np.testing.assert_allclose(coefficients[:, 0], reference.coef_, atol=1e-6)
    np.testing.assert_allclose(intercept, reference.intercept_, atol=1e-6)
    assert np.count_nonzero(coefficients) < 12


def test_a_weight_of_two_counts_as_the_row_twice():
    x, y = sparse_problem()
    counts = np.tile([2, 0], 100)
    weighted = relevance_regression(x, y, counts, 300, 1e-8)[0]
    repeated = relevance_regression(x.repeat(counts, 0), y.repeat(counts, 0), np.ones(200), 300, 1e-8)[0]
    np.testing.assert_allclose(weighted, repeated, atol=1e-6)


def test_it_separates_rings_with_few_of_its_units():
    x, y = make_circles(900, noise=0.08, factor=0.5, random_state=0)
    x, labels = x / x.std(), np.array(["outer", "inner"])[y]
    model = SparseBayesianELM(random_state=0).fit(x[:600], labels[:600])
    assert model.score(x[600:], labels[600:]) > 0.97
    assert len(model.coefficients_) < 100


@pytest.mark.parametrize("setting", [{"n_hidden": 0}, {"n_hidden": 2.5}, {"max_iter": 0}, {"scale": 0}])
def test_a_bad_setting_is_refused_by_name(setting):
    with pytest.raises(UserError, match=next(iter(setting))):
        SparseBayesianELM(**setting).fit(np.eye(4), [0, 1, 0, 1])
