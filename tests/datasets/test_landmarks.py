import numpy as np
import pytest

from bcidl.datasets.landmarks import REACH, landmarks_of


@pytest.mark.parametrize("length", [18, 500, 503])
def test_a_landmark_is_a_step_that_is_larger_than_those_around_it(length):
    x = np.random.default_rng(length).standard_normal((40, length))
    sizes = np.abs(np.diff(x))
    expected = [
        (channel, first)
        for channel, row in enumerate(sizes)
        for first in range(len(row) - 2 * REACH)
        if 0.999 * row[first + REACH] > np.delete(row[first : first + 2 * REACH + 1], REACH).max()
    ]
    found = landmarks_of(x)
    assert expected
    assert list(zip(found.channel, found.first, strict=True)) == expected


@pytest.mark.parametrize("one_in", [2, 3, 8])
def test_thinning_keeps_about_that_share(one_in):
    x = np.random.default_rng(0).standard_normal((8, 20_000))
    every, kept = landmarks_of(x), landmarks_of(x, one_in)
    assert set(kept.key) < set(every.key)
    assert len(kept) == pytest.approx(len(every) / one_in, rel=0.1)
