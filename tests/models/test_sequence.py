"""The sequence model sees its context and no more, at once and a step at a time."""

import pytest
import torch

from bcidl.models import Sequence

BODIES = pytest.mark.parametrize("body", ["convolutional", "recurrent"])
PASTS = pytest.mark.parametrize("past", [0, 1, 2, 5, 12, 30])


def made(body, past):
    torch.manual_seed(0)
    return Sequence(3, 2, past, body, width=8).double().eval(), torch.randn(1, 100, 3).double()


@BODIES
@PASTS
def test_an_output_depends_on_no_later_step_and_on_none_beyond_the_context(body, past):
    model, x = made(body, past)
    reached = set()
    for step in range(60, 100):
        (gradient,) = torch.autograd.grad(model(x.requires_grad_())[0, step].sum(), x)
        reached |= set((step - gradient[0].abs().sum(1).nonzero().ravel()).tolist())
    assert min(reached) == 0 and past - 1 <= max(reached) <= past


@BODIES
@PASTS
def test_stepping_with_a_state_equals_running_the_whole_stretch(body, past):
    model, x = made(body, past)
    model, x = model.float(), x.float()
    state, outputs = torch.zeros(model.n_state, dtype=torch.float64), []
    for features in x[0]:
        output, state = model.step(features[None], state)
        outputs.append(output)
    torch.testing.assert_close(torch.cat(outputs), model(x)[0])
