"""The Lightning module. A step takes its windows by number from the device, so nothing crosses from the host."""

import math
import time
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from bcidl.batching import joined
from bcidl.decoder import Decoder
from bcidl.errors import require
from bcidl.training.inputs import TrainingInputs
from bcidl.training.optimization import loss_for, optimizer_for, schedule_for
from bcidl.training.recipe import FitContext, Recipe, seed_of
from bcidl.windows.signals import Batch, SignalStore

# Features up to this size are computed once, not in every epoch. Larger ones would make memory grow with overlap.
KEPT_FEATURE_BYTES = 48 << 20
SECONDS_BETWEEN_SAVES = 0.5
PLATEAU_EPOCHS = 3


def augmentations(recipe: Recipe, decoder: Decoder) -> nn.ModuleList:
    """One chain for each stream, in the pipeline's order."""
    chains = nn.ModuleList()
    for stream, signal in decoder.pipeline.outputs.items():
        context = {"sfreq": signal.rate, "n_chans": len(signal.channels), "channels": signal.channels}
        steps = [
            part.without("streams").build(f"augment.{name}", positions=signal.positions, **context)
            for name, part in recipe.augment.items()
            if part.applies_to(stream)
        ]
        chains.append(nn.Sequential(*steps))
    return chains


class DecoderModule(lightning.LightningModule):
    def __init__(self, decoder: Decoder, store: SignalStore, inputs: "TrainingInputs", context: FitContext) -> None:
        super().__init__()
        self.inputs, self.context, self.spec = inputs, context, inputs.recipe.fit
        self.extractor, self.model = decoder.extractor, decoder.model
        self.augment = augmentations(inputs.recipe, decoder)
        self.loss = loss_for(self.spec, decoder.task, inputs.weights)
        self.gather = store.gatherer(decoder.pipeline, decoder.layout.length, inputs.places)
        self.frozen = [module for name, module in self.model.named_modules() if name in inputs.frozen]
        for module in self.frozen:
            module.requires_grad_(False)
        # In a list, so that the compiled form is no second owner of the weights.
        self.run = [torch.compile(self.model) if self.spec.compile else self.model]
        self.saved = context.folder / "epoch.ckpt" if context.folder else None
        self.saved_at = time.monotonic()
        self.memory: dict[str, Any] = {"history": [], "best": None, "lowest": math.inf, "since": 0}

    def steps(self, ranks: int) -> int:
        """The same number in every rank, and never a batch of one window, which batch norm can't take."""
        each = math.ceil(self.inputs.training / ranks)
        return max(1, min(math.ceil(each / self.spec.batch_size), each // 2))

    def configure_optimizers(self) -> Any:
        by_rate: dict[float, list[nn.Parameter]] = {}
        for name, parameter in self.model.named_parameters():
            if parameter.requires_grad:
                by_rate.setdefault(self.inputs.rates.get(name, 1.0), []).append(parameter)
        groups = [{"params": parameters, "lr": self.spec.rate * rate} for rate, parameters in by_rate.items()]
        # Lightning can't clip the gradients of a fused optimiser under mixed precision.
        optimizer = optimizer_for(self.spec, groups, fused=not self.trainer.gradient_clip_val)
        schedule = schedule_for(self.spec, optimizer, self.trainer.estimated_stepping_batches)
        return {"optimizer": optimizer, "lr_scheduler": schedule} if schedule else optimizer

    def on_fit_start(self) -> None:
        self.gather, self.y = self.gather.to(self.device), self.inputs.y.to(self.device)
        self.features: Tensor | None = None
        if not self.inputs.recipe.augment and self.gather.home == self.device:
            first = self.extractor(self.gather(torch.arange(2, device=self.device)))
            if isinstance(first, Tensor) and (first.ndim == 2 or first[0].nbytes * len(self.y) <= KEPT_FEATURE_BYTES):
                self.features, done = first.new_empty(len(self.y), *first.shape[1:]), 0
                for x in map(self.extractor, self.gather.batches()):
                    self.features[done : done + len(x)] = x
                    done += len(x)
        for row in self.memory["history"]:
            self._tell(row | {"resumed": True})

    def on_train_epoch_start(self) -> None:
        # A checkpoint holds no random state, so each epoch has a seed of its own.
        seed, rank, ranks = seed_of(self.context.seed, self.current_epoch), self.global_rank, self.trainer.world_size
        order = torch.randperm(self.inputs.training, generator=torch.Generator().manual_seed(seed))
        own = torch.cat([order, order[: -len(order) % ranks]])[rank::ranks]
        self.numbers = own.to(self.gather.home).tensor_split(self.steps(ranks))
        self.targets = self.y[own.to(self.device)].tensor_split(self.steps(ranks))
        self.summed_loss, self.steps_done = torch.zeros((), device=self.device), 0
        torch.manual_seed(seed_of(seed, rank))
        self.model.train()
        self.augment.train()
        for module in self.frozen:
            module.eval()

    def _input(self, numbers: Tensor, augmented: bool = False) -> Tensor | Batch:
        if self.features is not None:
            return self.features.index_select(0, numbers)
        windows = self.gather(numbers)
        if augmented:
            windows = {name: chain(x) for chain, (name, x) in zip(self.augment, windows.items(), strict=True)}
        return self.extractor(windows)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch

    def training_step(self, step: int) -> Tensor:
        loss = self.loss(self.run[0](self._input(self.numbers[step], augmented=True)), self.targets[step])
        self.summed_loss += loss.detach()
        self.steps_done += 1
        return loss

    def on_train_epoch_end(self) -> None:
        strategy, memory = self.trainer.strategy, self.memory
        loss = float(strategy.reduce(self.summed_loss / self.steps_done))
        require(
            math.isfinite(loss),
            f"The training loss is NaN or infinite in epoch {self.current_epoch + 1}. Lower fit.lr (now "
            f"{self.spec.rate:g}), set trainer.gradient_clip_val, or look for extreme samples with `bcidl inspect`.",
        )
        optimizer = self.trainer.optimizers[0]
        row = {"epoch": self.current_epoch + 1, "loss": loss, "lr": optimizer.param_groups[-1]["lr"]}
        if len(self.y) > self.inputs.training:
            row["validation_loss"] = strategy.broadcast(self._validate())
            memory["since"] += 1
            if row["validation_loss"] < memory["lowest"]:
                best = {name: weight.to("cpu", copy=True) for name, weight in self.model.state_dict().items()}
                memory.update(best=best, lowest=row["validation_loss"], since=0)
            elif self.spec.schedule == "plateau" and memory["since"] % PLATEAU_EPOCHS == 0:
                for group in optimizer.param_groups:
                    group["lr"] /= 2
            if self.spec.patience is not None and memory["since"] >= max(self.spec.patience, 1):
                self.trainer.should_stop = True
        memory["history"].append(row)
        self._save()
        self._tell(row)

    @torch.no_grad()
    def _validate(self) -> float:
        self.model.eval()
        numbers = torch.arange(self.inputs.training, len(self.y), device=self.gather.home)
        output = joined(self.model(self._input(some)) for some in numbers.split(4 * self.spec.batch_size))
        return float(self.loss(output, self.y[self.inputs.training :]))

    def _tell(self, row: dict[str, Any]) -> None:
        if self.context.on_epoch and self.trainer.is_global_zero:
            self.context.on_epoch(self.context.name, row | {"epochs": self.trainer.max_epochs})

    def _save(self) -> None:
        # Ranks save together, so they can't each go by their own clock.
        due = self.trainer.world_size > 1 or time.monotonic() - self.saved_at > SECONDS_BETWEEN_SAVES
        if self.saved and due and not self.trainer.should_stop:
            unfinished = self.saved.with_suffix(".tmp")
            self.trainer.save_checkpoint(unfinished, weights_only=False)
            if self.trainer.is_global_zero:
                unfinished.replace(self.saved)
            self.saved_at = time.monotonic()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["bcidl"] = self.memory

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.memory = checkpoint["bcidl"]

    def restore_best(self) -> None:
        if self.memory["best"] is not None and self.spec.patience is not None:
            self.model.load_state_dict(self.memory["best"])
