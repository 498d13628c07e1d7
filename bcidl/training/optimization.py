"""The optimiser, the schedule and the loss that `fit` names."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.optim import lr_scheduler

from bcidl.errors import require
from bcidl.parts import Part
from bcidl.tasks import Task
from bcidl.training.recipe import FitSpec


def optimizer_for(spec: FitSpec, groups: list[dict[str, Any]], fused: bool) -> torch.optim.Optimizer:
    if isinstance(spec.optimizer, Part):
        return spec.optimizer.build("fit.optimizer", params=groups, lr=spec.lr, weight_decay=spec.weight_decay)
    makers: dict[str, Any] = {
        "adamw": partial(torch.optim.AdamW, fused=fused),
        "adam": partial(torch.optim.Adam, fused=fused),
        "sgd": partial(torch.optim.SGD, momentum=0.9),
        "rmsprop": torch.optim.RMSprop,
    }
    return makers[spec.optimizer](groups, lr=spec.lr, weight_decay=spec.weight_decay)


def schedule_for(spec: FitSpec, optimizer: torch.optim.Optimizer, steps: float) -> dict[str, Any] | None:
    """In Lightning's form. A schedule named by `_target_` steps once an epoch."""
    if isinstance(spec.schedule, Part):
        return {"scheduler": spec.schedule.build("fit.schedule", optimizer=optimizer)}
    if spec.schedule in ("constant", "plateau"):
        return None
    require(0 <= steps < 10**12, f"fit.schedule={spec.schedule} must know when training ends. Set trainer.max_epochs.")
    if spec.schedule == "cosine":
        return {"scheduler": lr_scheduler.CosineAnnealingLR(optimizer, int(steps)), "interval": "step"}
    rates = [group["lr"] for group in optimizer.param_groups]
    cycle = lr_scheduler.OneCycleLR(optimizer, rates, total_steps=max(int(steps), 4), cycle_momentum=False)
    return {"scheduler": cycle, "interval": "step"}


def loss_for(spec: FitSpec, task: Task, weights: Tensor | None) -> Callable[[Tensor, Tensor], Tensor]:
    if isinstance(spec.loss, Part):
        smoothing = {"label_smoothing": spec.label_smoothing} if spec.label_smoothing else {}
        return spec.loss.build("fit.loss", weight=weights, **smoothing)
    return task.loss(spec.loss, weights, spec.label_smoothing)
