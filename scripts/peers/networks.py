"""A training step of bcidl's networks and of braindecode's, from the same weights, on a batch of noise."""

import copy
from pathlib import Path

import braindecode.models
import numpy as np
import torch
from torch import Tensor, nn

from bcidl import models
from peers import DEVICE, Contest, Side, now

BATCH, CHANNELS, SAMPLES = 32, 64, 480
SECONDS = 0.7  # of steps in each round


def eegnet(folder: Path) -> Contest:
    return _contest("EEGNet")


def shallow(folder: Path) -> Contest:
    return _contest("ShallowFBCSPNet")


def _contest(name: str) -> Contest:
    torch.manual_seed(0)
    x, y = torch.randn(BATCH, CHANNELS, SAMPLES, device=DEVICE), torch.randint(2, (BATCH,), device=DEVICE)
    ours, theirs = (
        getattr(package, name)(n_chans=CHANNELS, n_outputs=2, n_times=SAMPLES).to(DEVICE)
        for package in (models, braindecode.models)
    )
    ours.load_state_dict(theirs.state_dict())
    work = f"{name} training step, {CHANNELS} × {SAMPLES}, batch {BATCH}"
    return Contest(work, "braindecode's", _side(ours, x, y), _side(theirs, x, y), 1e-3)


def _one_pass(network: nn.Module, x: Tensor, y: Tensor) -> np.ndarray:
    """The outputs and all the gradients."""
    torch.manual_seed(1)
    with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):  # TF32 keeps three digits
        output = network(x)
        nn.functional.cross_entropy(output, y).backward()
    gradients = [
        parameter.grad.flatten() for _, parameter in sorted(network.named_parameters()) if parameter.grad is not None
    ]
    return torch.cat([output.detach().flatten(), *gradients]).cpu().numpy()


def _side(network: nn.Module, x: Tensor, y: Tensor) -> Side:
    result, optimizer = _one_pass(copy.deepcopy(network), x, y), torch.optim.Adam(network.parameters())

    def steps() -> tuple[float, np.ndarray]:
        began, count = now(), 0
        while now() - began < SECONDS:
            optimizer.zero_grad()
            nn.functional.cross_entropy(network(x), y).backward()
            optimizer.step()
            count += 1
        return (now() - began) / count, result

    return steps
