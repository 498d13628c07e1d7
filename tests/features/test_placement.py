import numpy as np
import pytest
import torch

from bcidl.features import Placement
from tests.features.windows import examples

POSITIONS = [(row, column) for row in range(6) for column in range(4)]


def worn(levels, seed=0):
    """Twenty windows of each class, whose log amplitudes are `levels`: (class, channel). Each channel has a gain."""
    random, y = np.random.default_rng(seed), np.arange(len(levels)).repeat(20)
    loud = np.exp(levels[y] + random.standard_normal(levels.shape[1]))[..., None]
    return examples(torch.tensor(loud * random.standard_normal((*loud.shape[:2], 50))).float(), torch.tensor(y))


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turn", [0, 1, 5])
def test_a_ring_is_put_back_however_it_is_worn(turn, mirrored):
    levels, feature = np.random.default_rng(0).standard_normal((4, 8)), Placement(n_chans=8)
    order = np.roll(np.arange(8), turn)[:: -1 if mirrored else 1]
    feature.fit(worn(levels))
    feature.fit(worn(levels[:, order], seed=1))
    assert feature(torch.tensor(order.copy())[None, :, None]).flatten().tolist() == list(range(8))
    assert (feature.change is None) == (not turn and not mirrored)


def test_a_shifted_grid_is_shifted_back():
    def hills(shift):
        peaks = np.array([[1.5, 1], [2.5, 2.5], [3, 0.5]]) + shift
        return 2 * np.exp(-((np.array(POSITIONS) - peaks[:, None]) ** 2).sum(2) / 2)

    feature = Placement("grid", n_chans=24, positions=POSITIONS)
    feature.fit(worn(hills([0, 0])))
    feature.fit(worn(hills([2, 0]), seed=1))
    back = feature(torch.tensor(hills([2, 0]))[..., None])[..., 0]
    np.testing.assert_allclose(back[:, :16], hills([0, 0])[:, :16])


def test_an_unrelated_pattern_moves_nothing():
    random, moved = np.random.default_rng(0), 0
    for seed in range(20):
        feature = Placement(n_chans=8)
        feature.fit(worn(random.standard_normal((6, 8)), seed))
        feature.fit(worn(random.standard_normal((6, 8)), seed))
        moved += feature.change is not None
    assert moved <= 1
