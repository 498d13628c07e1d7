"""The LightningModule that trains a decoder's network, and that users subclass to train it differently."""

from contextvars import ContextVar
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from bcidl.decoder import Decoder
from bcidl.decoder.heads import head_name, main_output
from bcidl.errors import require
from bcidl.training.batches import Batch
from bcidl.training.inputs import TrainingInputs
from bcidl.training.optimization import loss_for, optimizer_for, schedule_for

# What the module that is being made is for. A subclass's __init__ so has nothing to pass on.
_building: ContextVar[tuple[Decoder, TrainingInputs]] = ContextVar("building")


class DecoderModule(lightning.LightningModule):
    """Trains one fold's network. Subclass it, override any of Lightning's methods, and name the class in `fit.module`.

    The other keys of `fit.module` are the arguments of your `__init__`. Once it has called `super().__init__()`, the
    attributes below are there. Modules that you add, such as a second head, are trained too, but only `model` becomes
    part of the decoder. Whatever you `log` goes to metrics.csv, the report and W&B, as its mean in each epoch.

    Attributes:
        model: The network. It takes `batch.x`, and gives (batch, output) with no softmax. It may also give a tuple
            that begins with that, or a mapping that has it under "output" or "logits".
        loss: What `fit.loss` names, with the class weights: `loss(output, batch.y)`.
        settings: The study's `fit` section, such as `settings.lr`.
        fields: By the name of each field, its values. The numbers in `batch.fields` index them.
        example: An input for `model`, of two windows, to take sizes from.
        needs_labels: Set it to False in a self-supervised subclass. Its run then pretrains, and scores nothing.
    """

    needs_labels = True

    def __init__(self) -> None:
        super().__init__()
        require(_building.get(None), "bcidl makes a DecoderModule for each fold. Name the class itself in fit.module.")
        decoder, inputs = _building.get()
        self.model: nn.Module = decoder.model
        self.settings = inputs.recipe.fit
        self.loss: Any = loss_for(self.settings, decoder.task, inputs.weights)
        self.fields = {name: field.values for name, field in inputs.fields.items()}
        self.example = decoder.example()
        self._task, self._rates = decoder.task, inputs.rates
        self._offset, self._scale = (
            nn.Buffer(decoder.offset, persistent=False),
            nn.Buffer(decoder.scale, persistent=False),
        )
        validates = len(inputs.places) > inputs.training
        self._metrics: Any = nn.ModuleDict(
            decoder.task.validation_metrics(len(decoder.layout.outputs)) if validates else {}
        )
        self._logged: dict[str, tuple[Any, int, bool]] = {}  # by this epoch's steps: sum, count, and if ranks share it

    def forward(self, x: Tensor | dict[str, Tensor]) -> Tensor:
        """Run the network.

        Args:
            x: The model's input, as in `batch.x`: (batch, channel, time), (batch, feature), or a mapping of such
                tensors.

        Returns:
            Logits or standardised values (batch, output), without any extra outputs.
        """
        return main_output(self.model(x))

    def forward_with_features(self, x: Tensor | dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Run the network, and also return what its head was given.

        The head is the model's `final_layer`, or else its last layer with weights.

        Args:
            x: The model's input, as in `batch.x`: (batch, channel, time), (batch, feature), or a mapping of such
                tensors.

        Returns:
            The output (batch, output), and the head's input (batch, feature).
        """
        given: list[Tensor] = []
        head = self.model.get_submodule(head_name(self.model))
        with head.register_forward_pre_hook(lambda _, arguments: given.append(arguments[0])):
            output = self(x)
        return output, given[-1].flatten(1)

    def count_features(self) -> int:
        """How many features `forward_with_features` gives for each window."""
        modes = {module: module.training for module in self.model.modules()}
        with torch.no_grad():
            self.model.eval()
            count = self.forward_with_features(self.example)[1].shape[1]
        for module, mode in modes.items():
            module.training = mode
        return count

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        """Compute the loss to descend. Its mean in each epoch is logged as `train_loss`.

        Args:
            batch: Training windows, with their targets and fields.
            batch_idx: The batch's number within the epoch, from 0.

        Returns:
            The loss, a scalar.
        """
        return self.loss(self(batch.x), batch.y)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        """Logs `val_loss`, which `fit.patience` goes by, and `val_METRIC` for the task's metrics.

        Args:
            batch: Validation windows, with their targets and fields.
            batch_idx: The batch's number within the epoch, from 0.
        """
        assert batch.y is not None, "A self-supervised module needs a validation_step of its own."
        output, scaling = self(batch.x).float(), (self._offset, self._scale)
        self.log("val_loss", self.loss(output, batch.y))
        for name, metric in self._metrics.items():
            metric.update(self._task.finish(output, *scaling), self._task.unscaled(batch.y, *scaling))
            self.log(f"val_{name}", metric)

    def configure_optimizers(self) -> Any:
        """The optimiser and the schedule that `fit` names, over every parameter that isn't frozen."""
        by_rate: dict[float, list[nn.Parameter]] = {}
        for name, parameter in self.named_parameters():
            if parameter.requires_grad:
                by_rate.setdefault(self._rates.get(name.removeprefix("model."), 1.0), []).append(parameter)
        groups = [{"params": parameters, "lr": self.settings.rate * rate} for rate, parameters in by_rate.items()]
        # Lightning can't clip the gradients of a fused optimiser under mixed precision.
        optimizer = optimizer_for(self.settings, groups, fused=not self.trainer.gradient_clip_val)
        schedule = schedule_for(self.settings, optimizer, self.trainer.estimated_stepping_batches)
        return {"optimizer": optimizer, "lr_scheduler": schedule} if schedule else optimizer

    def log(self, name: str, value: Any, *arguments: Any, **options: Any) -> None:
        """Lightning's `log`. bcidl also keeps the epoch's mean of a training step's number.

        Args:
            name: The name to log under, which becomes a column of metrics.csv.
            value: A number, a scalar tensor, or a metric of torchmetrics.
            *arguments: Passed on to Lightning's `log`.
            **options: Passed on to Lightning's `log`, such as `on_epoch` and `sync_dist`.
        """
        super().log(name, value, *arguments, **options)
        if (
            self._current_fx_name == "training_step"
            and not isinstance(value, nn.Module)
            and not options.get("on_epoch")
        ):
            total, count, _ = self._logged.get(name, (0.0, 0, False))
            total = total + (value.detach() if isinstance(value, Tensor) else value)
            self._logged[name] = total, count + 1, bool(options.get("sync_dist"))

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning sets this one forty times in a step, and torch's check for parameters costs a small network a tenth.
        if name == "_current_fx_name":
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        """Return the batch as it is, since it is on the device already.

        Args:
            batch: The windows of one step.
            device: The training device. Unused.
            dataloader_idx: The number of the batch's loader. Unused.
        """
        return batch


def module_for(decoder: Decoder, inputs: TrainingInputs) -> DecoderModule:
    """The module that `fit.module` names, or else bcidl's own, around this decoder's network."""
    own, model = inputs.recipe.fit.module, decoder.model
    steps = [name for name in ("training_step", "configure_optimizers") if overrides(type(model), name)]
    require(
        not steps,
        f"model: {type(model).__name__} is a LightningModule, whose {' and '.join(steps)} wouldn't be used. Keep the "
        "network in model, and move those methods to a subclass of bcidl.DecoderModule that fit.module names.",
    )
    token = _building.set((decoder, inputs))
    try:
        return own.build("fit.module") if own else DecoderModule()
    finally:
        _building.reset(token)


def overrides(kind: type, method: str, base: type = lightning.LightningModule) -> bool:
    """Whether this class derives from `base`, and has its own form of that method."""
    return issubclass(kind, base) and getattr(kind, method) is not getattr(base, method)
