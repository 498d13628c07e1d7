from functools import partial

import pytest
import torch
import torch.nn.functional as F
from torch import nn

from bcidl.errors import UserError
from bcidl.models import CNNLSTM, LSTM, MLP, TCN, EEGNet, Fusion, GridCNN, ImageCNN


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def weights(network):
    return sum(parameter.numel() for parameter in network.parameters())


@pytest.mark.parametrize("n_times", [1, 2, 10, 37, 100])
@pytest.mark.parametrize("network", [CNNLSTM, TCN])
def test_every_sample_of_the_window_reaches_the_output(network, n_times):
    x = torch.randn(4, 3, n_times, dtype=torch.float64, requires_grad=True)
    network(3, 2, n_times).double().eval()(x).sum().backward()
    assert x.grad.abs().sum((0, 1)).min() > 0


@pytest.mark.parametrize("network", [LSTM, partial(CNNLSTM, n_times=12), partial(TCN, n_times=12)])
def test_sequence_networks_learn_which_of_two_bursts_came_first(network):
    def examples(count):
        onsets = torch.rand(count, 12).argsort(1)[:, :2]
        x = 0.1 * torch.randn(count, 2, 12) + 2 * F.one_hot(onsets, 12)
        return x, (onsets[:, 0] < onsets[:, 1]).long()

    model = network(2, 2)
    optimizer = torch.optim.Adam(model.parameters(), 0.01)
    for _ in range(80):
        x, y = examples(32)
        optimizer.zero_grad()
        F.cross_entropy(model(x), y).backward()
        optimizer.step()
    x, y = examples(300)
    assert (model.eval()(x).argmax(1) == y).float().mean() > 0.9


@pytest.mark.parametrize("n_times", [1, 10, 33, 64])
def test_the_tcn_equals_dilated_causal_convolutions_read_at_the_last_step(n_times):
    network, x = TCN(3, 2, n_times, filters=5, blocks=4).eval(), torch.randn(2, 3, n_times)
    dense = x
    for level, block in enumerate(network.blocks):
        y = dense
        for convolution, norm, *_ in (block.first, block.second):
            y = norm(F.conv1d(F.pad(y, (2 * 2**level, 0)), convolution.weight, dilation=2**level)).relu()
        dense = (y + block.skip(dense)).relu()
    torch.testing.assert_close(network(x), network.final_layer(dense[..., -1]))


def test_the_mlp_of_li_2021_has_its_weights():
    assert weights(MLP(104, 6, hidden=[40, 40], activation="sigmoid")) == 105 * 40 + 41 * 40 + 41 * 6


def test_the_cnn_of_george_2021_has_its_16_by_6_by_10_maps():
    network = ImageCNN(
        (1, 16, 10), 2, filters=[10], kernel=[1, 5], pool=1, padding="valid", batch_norm=False, hidden=[1056, 1056]
    )
    assert network.towers[0](torch.randn(1, 1, 16, 10)).shape == (1, 10, 16, 6)
    assert weights(network) == 10 * 6 + 961 * 1056 + 1057 * 1056 + 1057 * 2


def test_a_split_convolution_filters_in_time_and_then_across_all_channels():
    network = ImageCNN(
        (1, 5, 100), 3, filters=[4, 6], kernel=[[1, 11], ["all", 1]], pool=[[1, 1], [1, 2]], padding="valid"
    )
    assert network.towers[0](torch.randn(2, 1, 5, 100)).shape == (2, 6, 1, 45)


def test_towers_have_their_own_kernels():
    network = ImageCNN((1, 8, 40), 4, towers=[3, [1, 6]])
    assert [tower[0].kernel_size for tower in network.towers] == [(3, 3), (1, 6)]
    assert network(torch.randn(2, 1, 8, 40)).shape == (2, 4)


def test_mixed_spectrograms_are_laid_one_below_the_other_in_the_order_named():
    channels, order = ["C3", "C4", "biceps"], ["C3", "biceps", "C4"]
    mixed, plain = ImageCNN((3, 4, 6), 2, channels, arrange="rows", order=order), ImageCNN((1, 12, 6), 2)
    plain.load_state_dict(mixed.state_dict())
    x = torch.randn(2, 3, 4, 6)
    torch.testing.assert_close(mixed.eval()(x), plain.eval()(torch.cat([x[:, :1], x[:, 2:], x[:, 1:2]], 2)))


@pytest.mark.parametrize(
    ("rows_by", "rows"), [("feature", [1, 2, 3, 10, 20, 30]), ("electrode", [1, 10, 2, 20, 3, 30])]
)
def test_electrodes_land_on_their_cells_with_a_plane_for_each_feature(rows_by, rows):
    network = GridCNN(6, 2, 1, positions=[(8, 5), (4, 7.5), (4, 12.5)], rows_by=rows_by)
    grid = torch.tensor([[0.0, 2, 0, 3], [1, 0, 0, 0]])
    torch.testing.assert_close(
        network.image(torch.tensor(rows).float().view(1, 6, 1))[0], torch.stack([grid, 10 * grid])
    )


def test_fusion_uses_every_stream_whatever_its_form_and_rate():
    shapes = {"emg.left": (2, 500), "force": (4, 3), "pose": (19,), "spectra": (3, 8, 5), "eeg": (3, 64)}
    network = Fusion(shapes, 3, branches={"eeg": partial(EEGNet, F1=2)})
    x = {name: torch.randn(4, *shape, requires_grad=True) for name, shape in reversed(shapes.items())}
    network(x).square().sum().backward()
    assert all(stream.grad.abs().sum() > 0 for stream in x.values())
    assert isinstance(network.branches[-1], EEGNet)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MLP(4, 2, activation="rellu"), 'Did you mean "relu"'),
        (lambda: MLP(4, 2, hidden=[8, 0]), "hidden must be at least 1"),
        (lambda: CNNLSTM(4, 2, 10, filters=[]), "use model=lstm"),
        (lambda: TCN(4, 2, 10, kernel=1), "at least 2"),
        (lambda: ImageCNN((1, 4, 9), 2, padding="valid"), "layer 2's kernel is 3 × 3, but its input is only 1 × 3"),
        (lambda: ImageCNN((1, 4, 9), 2, kernel=[3, 3, 3]), "pair for each of the 2 layers"),
        (lambda: ImageCNN((2, 4, 9), 2, ["C3", "C4"], order=["C4", "c3"]), 'Did you mean "C3"'),
        (lambda: ImageCNN((2, 4, 9), 2, order=[0, 0]), "each of the 2 planes once"),
        (lambda: GridCNN(4, 2, 10), "Set model.positions"),
        (lambda: GridCNN(3, 2, 10, [(0, 0), (0, 1)]), "can't be shared among 2 positions"),
        (lambda: GridCNN(2, 2, 10, [(0, 1), (0, 1)]), "Channels 1 and 2 are both at"),
        (lambda: GridCNN(3, 2, 10, [(0, 0), (0.01, 1), (5, 2)]), "aren't on a grid"),
        (lambda: Fusion({"emg": (4, 9)}, 2, branches={"eng": MLP}), 'Did you mean "emg"'),
        (lambda: Fusion({"emg": (4,)}, 2, branches={"emg": LSTM}), "the branch for emg: it needs a signal over time"),
        (lambda: Fusion({"emg": (4,)}, 2, branches={"emg": nn.Identity()}), "_partial_"),
    ],
)
def test_unsuitable_settings_are_refused_with_what_would_work(make, message):
    with pytest.raises(UserError, match=message):
        make()
