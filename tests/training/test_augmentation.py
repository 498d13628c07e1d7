import math
from functools import partial

import numpy as np
import pytest
import torch
from scipy import ndimage, stats
from torch._subclasses import FakeTensorMode

from bcidl.errors import UserError
from bcidl.training.augmentation import Braindecode, ChannelDropout, ElectrodeShift, Gain, Noise, _transforms

EEG = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4"]
OWN = [
    Gain,
    Noise,
    ChannelDropout,
    partial(ElectrodeShift, n_chans=8),
    partial(ElectrodeShift, whole=True, n_chans=8, positions=[divmod(electrode, 3) for electrode in range(8)]),
]


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def assert_follows_the_seed(augmentation, x):
    kept = x.clone()
    torch.manual_seed(1)
    first, second = augmentation(x), augmentation(x)
    torch.manual_seed(1)
    assert torch.equal(augmentation(x), first)
    assert not torch.equal(first, second)
    assert torch.equal(x, kept)
    assert (first.shape, first.dtype) == (x.shape, x.dtype)
    assert first.isfinite().all()


@pytest.mark.parametrize("make", OWN)
def test_draws_follow_torchs_seed_and_leave_the_input_alone(make):
    assert_follows_the_seed(make(probability=0.5), torch.randn(16, 8, 20))


def test_every_braindecode_transform_follows_torchs_seed():
    arguments = {"BandRotation": {"electrodes_per_band": 4}, "BandstopFilter": {"bandwidth": 4}}
    assert len(_transforms()) >= 15
    for name in _transforms():
        augmentation = Braindecode(name, sfreq=100.0, channels=EEG, **arguments.get(name, {}))
        assert_follows_the_seed(augmentation, torch.randn(8, 8, 400))


@pytest.mark.parametrize("make", OWN)
def test_it_runs_on_fake_cuda_where_no_value_can_be_read_back(make):
    augmentation = make(probability=0.5)
    with FakeTensorMode():
        moved = {name: torch.empty(buffer.shape, device="cuda") for name, buffer in augmentation.named_buffers()}
        y = torch.func.functional_call(augmentation, moved, torch.empty(4, 8, 20, device="cuda"))
    assert (y.device.type, y.shape) == ("cuda", (4, 8, 20))


def test_probability_is_the_share_of_windows_changed():
    y = Braindecode("SignFlip", 0.3)(torch.ones(4000, 2, 3))
    assert (y == y[:, :1, :1]).all()
    assert (y < 0).float().mean() == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize("by", ["channel", "window"])
def test_gains_are_log_uniform(by):
    y = Gain(2, by)(torch.ones(2000, 2, 3))
    assert stats.kstest(y[:, 0, 0].log2(), stats.uniform(-1, 2).cdf).pvalue > 0.01
    assert torch.equal(y[..., 0], y[..., 2])
    assert torch.equal(y[:, 0], y[:, 1]) == (by == "window")


def test_noise_is_20_db_below_each_channel_whatever_its_unit():
    x = torch.randn(4, 2, 5000) * torch.tensor([1e-5, 300])[:, None]
    assert (20 * ((Noise(0.1)(x) - x).std(-1) / x.std(-1)).log10()).numpy() == pytest.approx(-20, abs=0.4)


def test_a_noisy_envelope_stays_positive():
    assert Noise(1)(torch.rand(4, 2, 100)).min() > 0


def test_dropout_silences_its_share_of_channels_but_never_all():
    y = ChannelDropout(0.25)(torch.ones(1000, 8, 2))
    assert set(y.sum(-1).unique().tolist()) == {0, 2}
    assert 1 - y.mean() == pytest.approx(0.25, abs=0.02)
    assert ChannelDropout(0.99)(torch.ones(1000, 2, 1)).sum(1).min() == 1


def test_a_whole_shift_turns_a_ring_by_each_step_equally_often():
    y = ElectrodeShift(2, whole=True, n_chans=8)(torch.arange(8.0).expand(2000, 1, 8).mT)[..., 0]
    shares = [(y == torch.arange(8.0).roll(step)).all(1).float().mean().item() for step in range(-2, 3)]
    assert shares == pytest.approx([0.2] * 5, abs=0.03)
    assert math.isclose(sum(shares), 1, rel_tol=1e-6)


@pytest.mark.parametrize("ring", [False, True])
def test_a_fractional_shift_is_scipys_linear_interpolation(ring):
    places = np.random.default_rng(0).permutation([(row, column) for row in range(5) for column in range(7)])
    rows, columns = places.T
    image = np.random.default_rng(1).normal(size=(5, 7))
    x = torch.tensor(np.stack([image[rows, columns], rows, columns], 1)).expand(20, -1, -1)
    shifted = ElectrodeShift([0.5, 1.5], ring, n_chans=35, positions=(2.5 * places).tolist())(x).numpy()
    # The middle electrode's own coordinates, shifted with the signal, tell how far the array moved.
    moves = shifted[:, places.tolist().index([2, 3]), 1:] - (2, 3)
    assert (np.abs(moves).max(0) > (0.4, 1.2)).all()
    assert (np.abs(moves).max(0) <= (0.5, 1.5)).all()
    for y, (down, right) in zip(shifted, moves, strict=True):
        where = [(rows + down).clip(0, 4), columns + right]
        expected = ndimage.map_coordinates(image, where, order=1, mode="grid-wrap" if ring else "nearest")
        np.testing.assert_allclose(y[:, 0], expected, atol=1e-4)


def test_a_hole_in_the_grid_never_dims_its_neighbours():
    shift = ElectrodeShift(2, n_chans=4, positions=[(0, 0), (0, 1), (1, 0), (4, 4)])
    torch.testing.assert_close(shift(torch.ones(200, 4, 1)), torch.ones(200, 4, 1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gain(0.5), "at least 1"),
        (lambda: Noise(probability=2), "between 0 and 1"),
        (lambda: ChannelDropout(1), "below 1"),
        (lambda: ElectrodeShift(n_chans=3, positions=[(0, 0), (0, 1)]), "2 positions for 3 channels"),
        (lambda: Braindecode("SignFlp"), 'Did you mean "SignFlip"'),
        (lambda: Braindecode("Mixup"), "sees no labels"),
        (lambda: Braindecode("GaussianNoise", sd=1), 'Did you mean "std"'),
        (lambda: Braindecode("SensorsZRotation", channels=["ch1", "ch2"]), "can't be made for these channels"),
        (lambda: Braindecode("BandRotation")(torch.ones(2, 8, 9)), "can't take 8 channels × 9 samples"),
    ],
)
def test_unsuitable_settings_are_refused(make, message):
    with pytest.raises(UserError, match=message):
        make()
