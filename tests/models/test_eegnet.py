import copy
import warnings

import onnxruntime
import pytest
import torch
from torch import nn

from bcidl.errors import UserError
from bcidl.models import EEGNet

SIZE = {"n_chans": 5, "n_outputs": 3, "n_times": 100}
NORMS = ("bnorm_temporal", "bnorm_1", "bnorm_2")


def pair(**arguments):
    """Our network and braindecode's in float64, with the same weights, far from the initial ones."""
    from braindecode.models import EEGNet as Reference

    torch.manual_seed(0)
    ours = EEGNet(**SIZE | arguments).double()
    with warnings.catch_warnings(action="ignore"):
        theirs = Reference(**SIZE | arguments | {"batch_norm_affine": True})
    if not arguments.get("batch_norm_affine", True):  # braindecode's initialisation fails without affine norms
        for name in NORMS:
            setattr(theirs, name, nn.BatchNorm2d(getattr(theirs, name).num_features, 1e-3, 0.01, affine=False))
    theirs.double().load_state_dict(ours.state_dict())
    for parameter in theirs.parameters():
        nn.init.normal_(parameter, std=0.6)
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
        {"kernel_length": 33, "depthwise_kernel_length": 7},
        {"kernel_length": 1},
        {"kernel_length": 2},
        {"kernel_length": 3},
        {"n_times": 27},
        {"n_times": 12, "kernel_length": 65, "pool1_kernel_size": 2, "pool2_kernel_size": 2},
        {"n_times": 481, "n_chans": 1},
        {"batch_norm_affine": False},
        {"batch_norm_momentum": None},
        {"pool_mode": "max", "activation": nn.GELU},
        {"final_layer_with_constraint": True, "conv_spatial_max_norm": 2},
        {"F1": 3, "D": 3, "F2": 5, "batch_norm_eps": 0.1},
        {"final_conv_length": 2},
    ],
    ids=str,
)
def test_outputs_gradients_and_statistics_are_braindecodes(arguments):
    ours, theirs = pair(**arguments)
    size = SIZE | arguments
    for training in (True, True, False):
        x = torch.randn(4, size["n_chans"], size["n_times"], dtype=torch.float64).cumsum(-1) + 0.5
        torch.testing.assert_close(step(ours.train(training), x), step(theirs.train(training), x))


def test_float32_is_as_close_to_the_exact_result_as_rounding_allows():
    ours, theirs = pair(drop_prob=0.0, n_times=480)
    x = torch.randn(8, 5, 480) + 0.3
    torch.testing.assert_close(ours.float()(x), theirs(x.double()).float(), atol=1e-4, rtol=1e-5)


def test_a_frozen_first_norm_uses_and_keeps_its_running_statistics():
    ours, theirs = pair()
    ours.bnorm_temporal.eval(), theirs.bnorm_temporal.eval()
    x = torch.randn(4, 5, 100, dtype=torch.float64)
    torch.testing.assert_close(step(ours, x), step(theirs, x))


def test_the_first_block_ignores_autocast():
    plain = EEGNet(**SIZE)
    mixed, x = copy.deepcopy(plain), torch.randn(4, 5, 100) + 3
    plain(x)
    with torch.autocast("cpu", torch.bfloat16):
        mixed(x).sum().backward()
    for name in NORMS[:2]:
        torch.testing.assert_close(getattr(mixed, name).state_dict(), getattr(plain, name).state_dict(), atol=0, rtol=0)


@pytest.mark.filterwarnings("error")
def test_it_trains_on_another_device_without_warnings():
    EEGNet(**SIZE).to("meta")(torch.empty(4, 5, 100, device="meta")).sum().backward()


def test_the_exported_graph_has_no_fourier_transform():
    network, x = pair()[0].float().eval(), torch.randn(1, 5, 100)
    model = torch.onnx.export(network, (x,), dynamo=True, opset_version=20, verbose=False).model_proto
    assert "DFT" not in {node.op_type for node in model.graph.node}
    (y,) = onnxruntime.InferenceSession(model.SerializeToString()).run(None, {"x": x.numpy()})
    torch.testing.assert_close(torch.from_numpy(y), network(x), atol=1e-4, rtol=1e-5)


def test_a_window_too_short_for_the_pooling_is_refused_with_the_length_needed():
    with pytest.raises(UserError, match="at least 27 samples, and these have 26"):
        EEGNet(**SIZE | {"n_times": 26})
