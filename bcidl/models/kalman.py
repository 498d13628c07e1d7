"""A Kalman filter from features to continuous targets (Wu et al., 2006)."""

import numpy as np
import torch
from torch import Tensor, nn

from bcidl.errors import UserError, cause, require

# Directions in which float32 targets vary less than this are rounding: a constant target, or a copy of another.
_ROUNDING = 1e-6


class Kalman(nn.Module):
    """A Kalman filter from features to continuous targets (Wu et al., 2006).

    Targets drift as `y[t] = A y[t-1] + w`, and features follow them as `x[t] = H y[t] + q`, both about their means. A,
    H and the covariances of w and q are fitted by least squares. The gain is the one that the filter settles to, so a
    step is two matrix products. The state is the last estimate less the mean target: zeros know nothing yet.

    Args:
        n_chans: The number of features. A study fills it in.
        n_outputs: The number of targets. A study fills it in.
        shrinkage: The share by which q's covariance moves towards a multiple of the identity, from 0 to 1.
    """

    takes = "vector"
    tasks = ("regression",)

    def __init__(self, n_chans: int, n_outputs: int, shrinkage: float = 0.01) -> None:
        super().__init__()
        require(0 <= shrinkage <= 1, f"shrinkage must be between 0 and 1, not {shrinkage}.")
        self.shrinkage, self.state_size = shrinkage, n_outputs
        self.feature_mean = nn.Buffer(torch.zeros(n_chans, dtype=torch.float64))
        self.target_mean = nn.Buffer(torch.zeros(n_outputs, dtype=torch.float64))
        # For row vectors: next state = state @ carry + centred features @ gain.
        self.carry = nn.Buffer(torch.zeros(n_outputs, n_outputs, dtype=torch.float64))
        self.gain = nn.Buffer(torch.zeros(n_chans, n_outputs, dtype=torch.float64))

    def fit(self, x: Tensor, y: Tensor, follows: Tensor) -> None:
        """Fit the filter to the training windows.

        Args:
            x: Their features (window, feature).
            y: Their targets (window, output).
            follows: Booleans (window,), true where a window comes right after the one in the row before.
        """
        features, targets = (values.detach().cpu().double().numpy() for values in (x, y))
        later = np.flatnonzero(follows.cpu().numpy()[1:]) + 1
        require(
            len(later) > self.state_size,
            f"Kalman learns how targets move from one window to the next. It needs {self.state_size + 1} training "
            f"windows that directly follow another, and has {len(later)}. Shorten window.step, hold out blocks or "
            "whole recordings (split.by), or use model=ridge.",
        )
        feature_mean, target_mean = features.mean(0), targets.mean(0)
        features, targets = features - feature_mean, targets - target_mean
        try:
            transition, drift = _regression(targets[later - 1], targets[later])
            observation, noise = _regression(targets, features)
            floor = self.shrinkage * np.trace(noise) / len(noise) + 1e-9 * (features.var() or 1)
            noise = (1 - self.shrinkage) * noise + floor * np.eye(len(noise))
            gain = _steady_gain(transition, drift, observation, noise)
        except (np.linalg.LinAlgError, ValueError) as error:
            raise UserError(
                f"Kalman finds no steady filter for these windows: {cause(error).rstrip('.')}. "
                "Check for flat channels and for targets that only rise or fall, or use model=ridge."
            ) from error
        self.feature_mean.copy_(torch.from_numpy(feature_mean))
        self.target_mean.copy_(torch.from_numpy(target_mean))
        self.carry.copy_(torch.from_numpy((transition - gain @ observation @ transition).T))
        self.gain.copy_(torch.from_numpy(gain.T))

    def forward(self, features: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Advance the filter by one window.

        Args:
            features: The window's features (1, feature).
            state: The state before it, float64 (output,). Zeros at the start.

        Returns:
            The estimate (1, output), and the next state, float64 (output,).
        """
        estimate = state[None] @ self.carry + (features.double() - self.feature_mean) @ self.gain
        return (estimate + self.target_mean).float(), estimate[0]

    def run(self, features: Tensor) -> Tensor:
        """Filter successive windows from a zero state, as `forward` would one by one.

        Args:
            features: The windows' features (window, feature), in order of time.

        Returns:
            The estimates (window, output).
        """
        estimates = (features.double() - self.feature_mean) @ self.gain
        # The recursion is linear: each pass doubles the number of past windows that every estimate has summed.
        carry: Tensor = self.carry
        reach = 1
        while reach < len(estimates):
            estimates[reach:] += estimates[:-reach] @ carry
            carry, reach = carry @ carry, 2 * reach
        return (estimates + self.target_mean).float()


def _regression(inputs: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """M such that outputs ≈ inputs @ M.T, and the covariance of what is left."""
    solution = np.linalg.lstsq(inputs, outputs, rcond=_ROUNDING)[0]
    residuals = outputs - inputs @ solution
    return solution.T, residuals.T @ residuals / len(residuals)


def _steady_gain(transition: np.ndarray, drift: np.ndarray, observation: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(output, feature). In information form, so that the Riccati equation is only as large as the state."""
    from scipy.linalg import solve_discrete_are

    weighted = np.linalg.solve(noise, observation).T
    information, identity = weighted @ observation, np.eye(len(transition))
    values, vectors = np.linalg.eigh(information)
    prior = solve_discrete_are(transition.T, vectors * np.sqrt(values.clip(0)), drift, identity, balanced=False)
    return np.linalg.solve(identity + prior @ information, prior @ weighted)
