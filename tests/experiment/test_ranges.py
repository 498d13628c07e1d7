import numpy as np
import pytest

from bcidl.experiment.ranges import _extremes


@pytest.mark.parametrize("stops", [[10, 57, 100], [3, 57], [57, 101]])
def test_a_stretchs_extremes_are_those_of_its_samples_within_the_recording(stops):
    x = np.random.default_rng(0).standard_normal((3, 100), np.float32)
    lows, highs = _extremes(x, np.array(stops), 10)
    stretches = [x[:, max(0, stop - 10) : stop] for stop in stops]
    np.testing.assert_array_equal(lows.T, [each.min(1) for each in stretches])
    np.testing.assert_array_equal(highs.T, [each.max(1) for each in stretches])
