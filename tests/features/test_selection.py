import pytest
import torch

from bcidl import features as f
from bcidl.features.selection import mutual_information
from tests.features.windows import close, fit, noise


def test_mutual_information_matches_scikit_learn():
    from sklearn.metrics import mutual_info_score

    levels = (noise(200, 4).cumsum(1).abs() * 2).long()
    close(mutual_information(levels, levels[:, 1]), [mutual_info_score(each, levels[:, 1]) for each in levels.T])


@pytest.mark.parametrize("task", ["classification", "regression"])
def test_mrmr_prefers_a_weaker_feature_to_a_copy_or_a_constant(task):
    x = noise(1000, 6)
    x[:, 0], x[:, 4] = 0, x[:, 3]
    target = 1.5 * x[:, 3] + x[:, 5]
    assert fit(f.MRMR(2), x, (target > 0).long() if task == "classification" else target[:, None]).kept.tolist() == [
        3,
        5,
    ]


@pytest.mark.parametrize("task", ["classification", "regression"])
def test_neighbourhood_components_find_two_features_that_tell_only_together(task):
    x = noise(600, 20)
    target = x[:, 3] * x[:, 11]
    y = (target > 0).long() if task == "classification" else target[:, None]
    assert sorted(fit(f.NeighbourhoodComponents(), x, y).kept.tolist()) == [3, 11]


def test_neighbourhood_components_ignore_features_that_only_identify_the_trial():
    trials = torch.arange(600) // 6
    y, x = trials % 2, noise(100, 4, seed=1)[trials]
    x[:, 2] = 2 * y + noise(600)
    assert fit(f.NeighbourhoodComponents(1), x, y, trials).kept.tolist() == [2]


def test_gram_schmidt_chooses_as_forward_regression_does():
    from sklearn.feature_selection import SequentialFeatureSelector
    from sklearn.linear_model import LinearRegression

    levels = 20 + noise(200, 8) @ noise(8, 8, seed=1)
    y = levels @ noise(8, 1, seed=2) + noise(200, 1, seed=3)
    everything = [(list(range(200)),) * 2]
    forward = SequentialFeatureSelector(LinearRegression(), n_features_to_select=3, cv=everything)
    expected = forward.fit(levels.double().numpy(), y.double().numpy()).get_support(indices=True)
    chosen = fit(f.GramSchmidt(3, n_chans=8), levels[..., None], y)
    assert chosen.channels_after(tuple("01234567")) == tuple(map(str, expected))
    close(chosen(levels[..., None]), levels[:, expected, None])
