"""A torchmetrics metric with a value for each target, as one number that Lightning can log."""

from torch import Tensor
from torchmetrics import Metric
from torchmetrics.wrappers.abstract import WrapperMetric


class MeanOverTargets(WrapperMetric):
    def __init__(self, metric: Metric) -> None:
        super().__init__()
        self.metric = metric

    def update(self, outputs: Tensor, y: Tensor) -> None:
        self._update_count += 1
        self.metric.update(outputs.squeeze(1), y.squeeze(1))

    def compute(self) -> Tensor:
        return self.metric.compute().nanmean()

    def reset(self) -> None:
        super().reset()
        self.metric.reset()
