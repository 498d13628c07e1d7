import torch
from sklearn.preprocessing import MinMaxScaler

from tests.features.windows import close, fitted, mixed


def test_min_max_scales_features_as_scikit_learn_does_on_new_windows_too():
    (x, y), (new, _) = mixed(), mixed(seed=1)
    x[:, 2] = new[:, 2] = 7
    trained = fitted({"latest": {}, "min_max": {}}, {"emg": x}, y)
    close(
        trained({"emg": 2 * new - 7}),
        MinMaxScaler().fit(x[:, :, 99].numpy()).transform((2 * new - 7)[:, :, 99].numpy()),
    )


def test_min_max_takes_each_channel_of_a_signal_from_0_to_1():
    x, y = mixed()
    scaled = fitted({"min_max": {}}, {"emg": x}, y, form="sequence")({"emg": x})
    assert torch.equal(scaled.amin((0, 2)), torch.zeros(8))
    close(scaled.amax((0, 2)), torch.ones(8))
