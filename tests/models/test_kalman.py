import numpy as np
import pytest
import torch

from bcidl.errors import UserError
from bcidl.models import Kalman
from bcidl.runtime.session import open_session

A = np.array([[0.95, 0.1], [-0.1, 0.9]])
H = np.random.default_rng(0).normal(size=(5, 2))
W, Q = np.diag([0.09, 0.04]), np.diag([1.0, 2.0, 0.5, 3.0, 1.5])


def simulated(windows, seed=0):
    """Features and targets of the system above, away from zero."""
    rng, y = np.random.default_rng(seed), np.zeros((windows, 2))
    for t, drift in enumerate(rng.normal(size=(windows - 1, 2)) @ np.sqrt(W)):
        y[t + 1] = A @ y[t] + drift
    return torch.tensor(y @ H.T + rng.normal(size=(windows, 5)) @ np.sqrt(Q) + 3).float(), torch.tensor(y - 1).float()


def fitted(x, y, follows=None, **settings):
    model = Kalman(x.shape[1], y.shape[1], **settings)
    model.fit(x, y, torch.ones(len(x), dtype=torch.bool) if follows is None else follows)
    return model.eval()


def textbook(x, a, w, h, q):
    estimate, covariance, estimates = np.zeros(len(a)), np.eye(len(a)), []
    for features in x:
        estimate, covariance = a @ estimate, a @ covariance @ a.T + w
        gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + q)
        estimate, covariance = estimate + gain @ (features - h @ estimate), covariance - gain @ h @ covariance
        estimates.append(estimate)
    return np.array(estimates)


def test_it_settles_to_the_textbook_filter_with_wus_estimates():
    x, y = simulated(500)
    z, s = (v.double().numpy().T - v.double().numpy().T.mean(1, keepdims=True) for v in (x, y))
    before, after = s[:, :-1], s[:, 1:]
    a, h = after @ before.T @ np.linalg.inv(before @ before.T), z @ s.T @ np.linalg.inv(s @ s.T)
    w, q = (after @ after.T - a @ before @ after.T) / 499, (z @ z.T - h @ s @ z.T) / 500
    expected = textbook(z.T, a, w, h, q) + y.mean(0).numpy()
    np.testing.assert_allclose(fitted(x, y, shrinkage=0).run(x)[100:], expected[100:], atol=1e-5)


def test_from_shuffled_stretches_it_does_as_well_as_the_filter_that_knows_the_system():
    x, y = simulated(6000)
    order = torch.arange(6000).view(-1, 3)[np.random.default_rng(0).permutation(2000)].flatten()
    new_x, new_y = simulated(2000, seed=1)
    best = np.square(textbook(new_x.numpy() - 3, A, W, H, Q) - 1 - new_y.numpy()).mean()
    told, untold = (fitted(x[order], y[order], follows) for follows in (torch.arange(6000) % 3 > 0, None))
    assert (told.run(new_x) - new_y).square().mean() < 1.03 * best
    assert (untold.run(new_x) - new_y).square().mean() > 1.1 * best


@pytest.mark.parametrize("windows", [1, 2, 64, 65, 300])
def test_run_equals_forward_in_turn_after_saving_and_loading(windows):
    x, y = simulated(300)
    model, loaded = fitted(x, y), Kalman(5, 2)
    loaded.load_state_dict(model.state_dict())
    state = torch.zeros(loaded.state_size, dtype=torch.float64)
    for features, expected in zip(x[:windows], model.run(x[:windows]), strict=True):
        output, state = loaded(features[None], state)
        np.testing.assert_allclose(output[0], expected, atol=1e-6)


def test_the_exported_graph_carries_the_state():
    x, y = simulated(200)
    model, state = fitted(x, y), np.zeros(2)
    program = torch.onnx.export(model, (x[:1], torch.from_numpy(state)), dynamo=True, opset_version=20, verbose=False)
    session = open_session(program.model_proto.SerializeToString())
    for features, expected in zip(x.numpy(), model.run(x), strict=True):
        output, state = session.run(None, {"features": features[None], "state": state})
        np.testing.assert_allclose(output[0], expected, atol=1e-6)
    assert (output.dtype, state.dtype) == (np.float32, np.float64)


@pytest.mark.parametrize("shrinkage", [0, 0.01])
def test_flat_and_copied_features_and_targets_change_little(shrinkage):
    x, y = simulated(500)
    flat = torch.ones(500, 1)
    wide_x, wide_y = torch.cat([x, flat, x[:, :1]], 1), torch.cat([y, flat, 3 * y[:, :1]], 1)
    output, plain = fitted(wide_x, wide_y, shrinkage=shrinkage).run(wide_x), fitted(x, y, shrinkage=shrinkage).run(x)
    np.testing.assert_allclose(output, torch.cat([plain, flat, 3 * plain[:, :1]], 1), atol=0.03)


def test_flat_features_give_the_mean_target():
    x, y = torch.zeros(300, 3), simulated(300)[1]
    np.testing.assert_allclose(fitted(x, y).run(x), y.mean(0).expand(300, 2), atol=1e-6)


def test_windows_that_never_follow_each_other_are_refused():
    with pytest.raises(UserError, match="directly follow another, and has 0"):
        fitted(*simulated(50), follows=torch.zeros(50, dtype=torch.bool))
