"""What every option in conf/features promises."""

import pytest
import torch

from bcidl import features
from bcidl.errors import UserError
from tests.features.windows import OPTIONS, close, extractor, fitted, mixed

every_option = pytest.mark.parametrize("name", OPTIONS)


def streams(name, x):
    return {"eeg": x, "emg": x[:, :2].flip(0)} if name == "coherence" else {"eeg": x}


@every_option
def test_stored_arrays_rebuild_an_option_that_runs_on_another_device(name):
    x, y = mixed(30)
    windows = streams(name, x)
    trained = fitted(OPTIONS[name], windows, y)
    restored = extractor(OPTIONS[name], windows).restored(trained.arrays())
    assert torch.equal(restored(windows), trained(windows))
    assert trained(windows).dtype == torch.float32
    assert restored.to("meta")({key: value.to("meta") for key, value in windows.items()}).is_meta


@every_option
def test_flat_and_copied_channels_give_finite_features(name):
    x, y = mixed(30)
    broken = x.clone()
    broken[:, 0], broken[:, 1], broken[:, 2], broken[5] = 0, 187_500.1, x[:, 3], 0
    for training in (broken, torch.zeros_like(x)):
        trained = fitted(OPTIONS[name], streams(name, training), y)
        assert trained(streams(name, torch.cat([x, broken, 0 * x]))).isfinite().all()


@pytest.mark.parametrize("name", sorted(OPTIONS.keys() - {"langlois2021"}))  # enhanced MAV mixes two exponents
def test_volts_give_the_standardised_features_of_microvolts(name):
    x, y = mixed(30)
    close(*(fitted(OPTIONS[name], streams(name, each), y)(streams(name, each)) for each in (x * 2**-20, x)), 1e-3)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"coherence": {}}, "two streams"),
        ({"band_power": {"bands": [[8, 130]]}}, "between 0 and 100 Hz"),
        ({"band_power": {"bands": [8, 13]}}, r"must be \[low, high\]"),
        ({"band_power": {"taper": "han"}}, "one of hann"),
        ({"spectrogram": {"segment": 2}}, "window's 0.5 s"),
        ({"tuned_csp": {"spans": [[0, 2]]}}, "within the window"),
        ({"csp": {"components": 9}}, "8 channels"),
        ({"wavelet_energy": {"levels": 7}}, "from 1 to 3"),
        ({"ica": {"eyes": ["Fp3"]}}, 'no channel "Fp3"'),
        ({"rms": {}, "mrmr": {"keep": 9}}, "from 1 to 8"),
    ],
)
def test_impossible_settings_are_refused_by_key(option, message):
    x, y = mixed(6)
    with pytest.raises(UserError, match=rf"features\.{list(option)[-1]}: .*{message}"):
        fitted(option, {"eeg": x}, y)


@pytest.mark.parametrize("feature", [features.ICA, features.Laplacian])
def test_features_of_the_scalp_refuse_unnamed_channels(feature):
    with pytest.raises(UserError, match="ch1, ch2"):
        feature(channels=[f"ch{i}" for i in range(1, 9)])
