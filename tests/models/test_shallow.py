import subprocess
import sys
import warnings

import pytest
import torch
from torch import nn

from bcidl.errors import UserError
from bcidl.models import ShallowFBCSPNet

SIZE = {"n_chans": 12, "n_outputs": 3, "n_times": 150, "n_filters_time": 6, "n_filters_spat": 5}


def pair(**arguments):
    """Our network and braindecode's in float64, with the same weights, far from the initial ones."""
    with warnings.catch_warnings(action="ignore"):
        from braindecode.models import ShallowFBCSPNet as Reference

    torch.manual_seed(0)
    ours, theirs = ShallowFBCSPNet(**SIZE | arguments).double(), Reference(**SIZE | arguments).double()
    for parameter in theirs.parameters():
        nn.init.normal_(parameter, std=0.4)
    ours.load_state_dict(theirs.state_dict())
    return ours, theirs


def step(network, x):
    """The output, every gradient and every statistic after one pass."""
    torch.manual_seed(1)
    x = x.clone().requires_grad_()
    y = network(x)
    y.sin().sum().backward()
    return y, x.grad, {name: value.grad for name, value in network.named_parameters()}, network.state_dict()


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"n_times": 99},
        {"n_times": 481},
        {"n_chans": 2},
        {"filter_time_length": 32, "pool_time_length": 20, "pool_time_stride": 7},
        {"n_chans": 300, "filter_time_length": 1, "pool_time_length": 10, "pool_time_stride": 10},
        {"pool_time_length": 4, "pool_time_stride": 12},
        {"pool_time_length": 1, "pool_time_stride": 3},
        {"batch_norm": False},
        {"pool_mode": "max", "batch_norm_alpha": 0.3},
        {"conv_nonlin": nn.ELU, "activation_pool_nonlin": nn.Identity},
        {"conv_nonlin": torch.abs},
        {"final_conv_length": 2},
    ],
    ids=lambda given: " ".join(given),
)
def test_outputs_gradients_and_statistics_are_braindecodes(arguments):
    ours, theirs = pair(**arguments)
    size = SIZE | arguments
    for training in (True, True, False):
        x = torch.randn(4, size["n_chans"], size["n_times"], dtype=torch.float64).cumsum(-1) + 0.5
        torch.testing.assert_close(step(ours.train(training), x), step(theirs.train(training), x))


def test_float32_is_as_close_to_the_exact_result_as_rounding_allows():
    ours, theirs = pair(drop_prob=0.0, n_times=480)
    x = torch.randn(8, 12, 480) + 0.3
    torch.testing.assert_close(ours.float()(x), theirs(x.double()).float(), atol=1e-4, rtol=1e-5)


def test_it_never_imports_braindecode():
    code = "import sys, bcidl.models as m; m.ShallowFBCSPNet(8, 2, 100); sys.exit('braindecode' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_window_too_short_for_the_pooling_is_refused_with_the_length_needed():
    with pytest.raises(UserError, match="at least 99 samples, and these have 98"):
        ShallowFBCSPNet(**SIZE | {"n_times": 98})
