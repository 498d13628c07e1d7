"""A scikit-learn estimator as a decoder's model. (batch, feature) -> (batch, output)"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bcidl.errors import UserError, cause, require
from bcidl.tasks import TASKS

# In trees and kNN a rounding error can flip a branch: this share of decisions may differ from scikit-learn's.
FLIPPED = 0.005


class Estimator(nn.Module):
    """Holds the fitted estimator until `freeze`, and from then on its ONNX model, which is scored and stored."""

    def __init__(self, fitted: Any = None, graph: bytes | None = None) -> None:
        super().__init__()
        self.fitted, self.graph = fitted, graph
        self.session: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"session": None}

    def forward(self, features: Tensor) -> Tensor:
        x = np.ascontiguousarray(features.cpu().numpy())
        if self.graph is None:
            return torch.from_numpy(self.fitted.predict(x).astype(np.float32))
        if self.session is None:
            from bcidl.runtime.session import open_session

            self.session = open_session(self.graph)
        return torch.from_numpy(self.session.run(["output"], {"features": x})[0])

    def freeze(self, features: Tensor) -> None:
        """Convert to ONNX, and keep that only if it decides as scikit-learn does on these features."""
        if self.graph is not None:
            return
        require(
            features.ndim == 2,
            f"{self.fitted.name} takes (window, channel, time), and only an estimator on feature vectors converts to "
            "ONNX. For a decoder that exports, try features=tangent_space or features=csp with model=logistic.",
        )
        expected = self(features).numpy()
        try:
            frozen = Estimator(graph=self.fitted.to_onnx().SerializeToString())
            actual = frozen(features).numpy()
        except Exception as error:  # converters fail in every way that there is
            raise UserError(f"{self.fitted.name} can't be converted to ONNX: {cause(error)}") from error
        span = float(expected.max() - expected.min()) or 1.0
        apart = ~(np.abs(actual - expected) <= 1e-4 * span).all(1)
        # One tree's vote may move without changing the decision; many moved votes mean a wrong conversion.
        if (
            apart & TASKS[self.fitted.task].decided_apart(actual, expected)
        ).mean() > FLIPPED or apart.mean() > 10 * FLIPPED:
            raise UserError(
                f"{self.fitted.name} gives other outputs once converted to ONNX, on {int(apart.sum())} of "
                f"{len(apart)} windows. Choose another model."
            )
        self.fitted, self.graph, self.session = None, frozen.graph, frozen.session
