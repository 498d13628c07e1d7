"""What bcidl does around each epoch. It is in callbacks, so that a user's module may override any of its own hooks."""

import math
import time
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint
from torch import Tensor, nn

from bcidl.devices import seed_torch
from bcidl.errors import require
from bcidl.storage import rename
from bcidl.training.recipe import EPOCH_COLUMNS, LOSS_COLUMNS, EpochReport, FitContext, FitSpec, seed_of

SECONDS_BETWEEN_SAVES = 0.5
PLATEAU_EPOCHS = 3


def hold_still(frozen: list[nn.Module]) -> None:
    """Frozen layers neither drop out nor update their statistics.

    cuDNN passes no gradient back through a recurrent layer in eval mode, so that one trains, without its dropout.
    """
    for layer in (inner for outer in frozen for inner in outer.modules()):
        layer.training = isinstance(layer, nn.RNNBase)
        if isinstance(layer, nn.RNNBase):
            layer.dropout = 0.0


class Epochs(Callback):
    """Seeds each epoch, keeps frozen layers frozen, logs `train_loss`, and acts on `val_loss` as `fit` says."""

    def __init__(self, spec: FitSpec, seed: int, frozen: list[nn.Module]) -> None:
        self.spec, self.seed, self.frozen = spec, seed, frozen
        self.losses: list[Tensor] = []
        self.best: dict[str, Tensor] | None = None  # the weights with the lowest validation loss
        self.lowest, self.since = math.inf, 0  # that loss, and the validations since
        self.rate = math.nan  # of learning, in the epoch's last step

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        # A checkpoint holds no random state, so each epoch has a seed of its own.
        seed_torch(seed_of(seed_of(self.seed, trainer.current_epoch), trainer.global_rank))
        module.train()
        hold_still(self.frozen)

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        if optimizers := trainer.optimizers:  # before a schedule moves it on
            self.rate = optimizers[-1].param_groups[-1]["lr"]

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        if outputs and "loss" in outputs:  # with manual optimisation, a step need give none
            self.losses.append(outputs["loss"])

    def on_validation_epoch_end(self, trainer: Trainer, module: Any) -> None:
        spec = self.spec
        if trainer.sanity_checking or (spec.patience is None and spec.schedule != "plateau"):
            return
        logged = trainer.callback_metrics
        require(
            "val_loss" in logged, "fit.patience and fit.schedule=plateau go by val_loss. Log it in validation_step."
        )
        loss, self.since = trainer.strategy.broadcast(float(logged["val_loss"])), self.since + 1
        if loss < self.lowest:
            self.best = {name: weight.to("cpu", copy=True) for name, weight in module.model.state_dict().items()}
            self.lowest, self.since = loss, 0
        if spec.patience is not None and self.since >= max(spec.patience, 1):
            trainer.should_stop = True

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if self.spec.schedule == "plateau" and self.since and self.since % PLATEAU_EPOCHS == 0:
            for group in (group for optimizer in trainer.optimizers for group in optimizer.param_groups):
                group["lr"] /= 2
        require(
            self.losses or not module.automatic_optimization or getattr(trainer.fit_loop, "_skip_backward", False),
            f"{type(module).__name__}.training_step returned no loss in a whole epoch, so nothing was learned.",
        )
        if self.losses:
            share = trainer.accumulate_grad_batches if module.automatic_optimization else 1  # Lightning divided by it
            loss = float(trainer.strategy.reduce(torch.stack(self.losses).detach().float().mean() * share))
            require(
                math.isfinite(loss),
                f"The training loss is NaN or infinite in epoch {trainer.current_epoch + 1}. Lower fit.lr (now "
                f"{self.spec.rate:g}), set trainer.gradient_clip_val, or look for outliers with `bcidl inspect`.",
            )
            module.log("train_loss", loss)
            self.losses.clear()

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best, "lowest": self.lowest, "since": self.since}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        vars(self).update(state)


class Journal(Checkpoint):
    """Tells of each finished epoch, and saves the state from which a killed job goes on.

    Lightning calls a `Checkpoint` last, once the module and all other callbacks have done with the epoch.
    """

    def __init__(self, context: FitContext, epochs: Epochs) -> None:
        self.context, self.epochs, self.saved_at = context, epochs, time.monotonic()
        self.path = context.folder / "epoch.ckpt" if context.folder else None
        self.rows: list[dict[str, float]] = []
        self.validated = False

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        for row in self.rows:
            self._tell(trainer, row, resumed=True)

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        self.validated = not trainer.sanity_checking

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        logged = {
            name: trainer.strategy.reduce(torch.as_tensor(total / count, device=module.device))
            if synced
            else total / count
            for name, (total, count, synced) in module._logged.items()
        }
        latest = {name: x for name, x in trainer.callback_metrics.items() if self.validated or name[:4] != "val_"}
        forms = {f"{name}_{form}" for name in latest for form in ("step", "epoch")}  # of what was logged both ways
        latest = {name: x for name, x in latest.items() if name not in forms}
        values = {name: float(torch.as_tensor(x).float().mean()) for name, x in (latest | logged).items()}
        row = {
            LOSS_COLUMNS.get(name, f"logged_{name}" if name in EPOCH_COLUMNS else name): x for name, x in values.items()
        }
        self.rows.append(row | {"epoch": trainer.current_epoch + 1, "lr": self.epochs.rate})
        module._logged.clear()
        self.validated = False
        self._save(trainer)
        self._tell(trainer, self.rows[-1])

    def _tell(self, trainer: Trainer, row: dict[str, float], resumed: bool = False) -> None:
        if self.context.on_epoch and trainer.is_global_zero:
            epochs = trainer.max_epochs if (trainer.max_epochs or 0) > 0 else None
            self.context.on_epoch(EpochReport(self.context.name, row, epochs, resumed))

    def _save(self, trainer: Trainer) -> None:
        # Ranks save together, so they can't each go by their own clock.
        due = trainer.world_size > 1 or time.monotonic() - self.saved_at > SECONDS_BETWEEN_SAVES
        if self.path and due and not trainer.should_stop:
            unfinished = self.path.with_suffix(".tmp")
            trainer.save_checkpoint(unfinished, weights_only=False)
            if trainer.is_global_zero:
                rename(unfinished, self.path)
            self.saved_at = time.monotonic()

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.rows = state["rows"]
