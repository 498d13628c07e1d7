"""A tensor left on the CPU shows without a GPU: fake CUDA tensors and the meta device both refuse to mix with it."""

import inspect

import pytest
import torch
from torch import nn
from torch._subclasses import FakeTensorMode

from bcidl import models

NETWORKS = [name for name, module in models.PARTS.items() if not module.startswith(("estimators", "kalman"))]
SHAPES = {"vector": (8,), "sequence": (8, 100), "image": (8, 12, 9)}
SETTINGS = {"braindecode": {"name": "EEGTCNet"}, "ImageCNN": {"order": [1, 0, 2, 3, 4, 5, 6, 7]}}


def built(name):
    """The network, and a function that makes its input on a device."""
    network = getattr(models, name)
    takes = getattr(network, "takes", "sequence")
    shape = SHAPES.get(takes, (0,))
    context = {
        "n_chans": shape[0],
        "n_times": shape[-1] if shape[1:] else 1,
        "n_outputs": 3,
        "sfreq": 200.0,
        "shape": shape,
        "shapes": SHAPES,
        "positions": [divmod(electrode, 3) for electrode in range(8)],
    }
    wanted = inspect.signature(network).parameters
    arguments = {key: value for key, value in context.items() if key in wanted} | SETTINGS.get(name, {})

    def batch(device):
        if takes == "streams":
            return {stream: torch.empty(4, *size, device=device) for stream, size in SHAPES.items()}
        return torch.empty(4, *shape, device=device)

    return network(**arguments), batch


def on_fake_cuda(network, batch):
    # cuDNN asks the driver about the device, even for a fake tensor.
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad(), torch.backends.cudnn.flags(enabled=False):
        tensors = dict(network.named_parameters()) | dict(network.named_buffers())
        moved = {name: torch.empty_like(tensor, device="cuda") for name, tensor in tensors.items()}
        return torch.func.functional_call(network, moved, (batch("cuda"),))


@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize("name", NETWORKS)
def test_forward_on_fake_cuda(name, training):
    network, batch = built(name)
    y = on_fake_cuda(network.train(training), batch)
    assert (y.device.type, y.shape) == ("cuda", (4, 3))


@pytest.mark.parametrize("name", NETWORKS)
def test_backward_on_meta_reaches_every_parameter(name):
    network, batch = built(name)
    network.to("meta")(batch("meta")).sum().backward()
    assert [key for key, parameter in network.named_parameters() if parameter.grad is None] == []
    assert isinstance(network.final_layer, nn.Module)


def test_both_checks_catch_a_tensor_left_on_the_cpu():
    class Forgetful(nn.Module):
        def forward(self, x):
            return x + torch.ones(x.shape[-1])

    with pytest.raises(RuntimeError, match="device"):
        on_fake_cuda(Forgetful(), lambda device: torch.empty(4, 8, device=device))
    with pytest.raises(RuntimeError, match="device"):
        Forgetful()(torch.empty(4, 8, device="meta"))
