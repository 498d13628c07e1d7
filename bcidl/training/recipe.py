"""How to make a decoder, and what it is made from."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from bcidl.decoder import Design
from bcidl.devices import Device, device_for
from bcidl.errors import require
from bcidl.layout import Layout
from bcidl.parts import Part
from bcidl.storage import file_name
from bcidl.windows.groups import Separation
from bcidl.windows.signals import SignalStore
from bcidl.windows.table import Windows


@dataclass(frozen=True)
class FitSpec:
    """How a network is trained.

    Attributes:
        batch_size: Windows in each training step. Under DDP, this is for each device.
        lr: The learning rate. With `one_cycle`, it is the peak.
        weight_decay: The optimizer's weight decay.
        optimizer: The optimizer. A `_target_` is handed `lr` and `weight_decay`.
        schedule: How the learning rate changes. A `_target_` is stepped once an epoch.
        loss: By default it is `cross_entropy` for classes, and `mse` for regression. A `_target_` is handed the
            classes' `weight` and `label_smoothing`.
        label_smoothing: The share of each label's weight that is spread over all classes.
        class_weights: Whether each class weighs the same, however few windows it has. It holds for estimators too.
        scale_targets: Whether a regression's targets are standardised for training. It holds for estimators too.
        patience: Stops after this many epochs with no gain in validation, and keeps the best epoch's weights.
        validation: The share of the training groups that is held out for validation, rounded to the nearest 1/n. By
            default it is 0.2 if something needs it, such as `fit.patience`.
        compile: Whether to `torch.compile` the network.
        module: [Another way of training](extending.md#training-differently): `domain_adversarial`,
            `masked_reconstruction`, or your own subclass of `bcidl.DecoderModule`.
    """

    batch_size: int = 64
    lr: float = 3e-3
    weight_decay: float = 0.01
    optimizer: Literal["adamw", "adam", "sgd", "rmsprop"] | Part = "adamw"
    schedule: Literal["one_cycle", "cosine", "constant", "plateau"] | Part = "one_cycle"
    loss: Literal["cross_entropy", "mse", "huber", "l1"] | Part | None = None
    label_smoothing: float = 0.0
    class_weights: bool = True
    scale_targets: bool = True
    patience: int | None = None
    validation: float | None = None
    compile: bool = False
    module: Part | None = None

    def __post_init__(self) -> None:
        require(self.batch_size >= 2, f"fit.batch_size must be at least 2, not {self.batch_size}.")
        require(self.lr > 0 and self.weight_decay >= 0, "fit.lr must be above 0, and fit.weight_decay at least 0.")
        require(0 <= self.label_smoothing < 1, "fit.label_smoothing must be from 0 up to 1.")
        require(self.patience is None or self.patience >= 0, "fit.patience is a number of epochs, or null.")
        require(0 <= self.held_out <= 0.5, "fit.validation is a share of the training groups, from 0 to 0.5.")
        require(self.held_out or self.schedule != "plateau", "fit.schedule=plateau needs fit.validation above 0.")

    @property
    def rate(self) -> float:
        """The learning rate: that of a user's own optimiser, if it names one."""
        return self.optimizer.arguments.get("lr", self.lr) if isinstance(self.optimizer, Part) else self.lr

    def at_rate(self, lr: float) -> "FitSpec":
        return replace(
            self, lr=lr, optimizer=self.optimizer.without("lr") if isinstance(self.optimizer, Part) else self.optimizer
        )

    @property
    def held_out(self) -> float:
        if self.validation is not None:
            return self.validation
        return 0.2 if self.patience is not None or self.schedule == "plateau" else 0.0


@dataclass(frozen=True)
class TrainerSpec:
    """The arguments of Lightning's Trainer: those that bcidl goes by too, and all `others`."""

    max_epochs: int = 20
    accelerator: str = "auto"
    devices: int | list[int] | str = 1
    num_nodes: int = 1
    others: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require(self.max_epochs != 0, "trainer.max_epochs must be at least 1.")
        require(
            (precision := str(self.others.get("precision"))) not in ("16-true", "bf16-true", "64-true", "64"),
            f"trainer.precision={precision} changes the stored weights' type. Use 32-true, bf16-mixed or 16-mixed.",
        )

    def device(self) -> Device:
        """What this comes to on the present machine."""
        return device_for(self.accelerator, self.others.get("precision"))

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "others"} | self.others


@dataclass(frozen=True)
class Recipe:
    design: Design
    streams: tuple[str, ...]
    length: float
    fit: FitSpec = field(default_factory=FitSpec)
    trainer: TrainerSpec = field(default_factory=TrainerSpec)
    augment: dict[str, Part] = field(default_factory=dict)
    context: float = 0.0
    yielding: bool = False  # the context shrinks to what the study can afford, which its layout holds

    def layout(self, whole: Layout) -> Layout:
        streams = {name: whole.streams[name] for name in self.streams}
        context = min(self.context, whole.context) if self.yielding else self.context
        return replace(whole, streams=streams, length=self.length, context=context)

    def leaves(self) -> list["Recipe"]:
        return [self]


@dataclass(frozen=True)
class Vote:
    members: "dict[str, AnyRecipe]"
    weights: tuple[float, ...]

    def leaves(self) -> list[Recipe]:
        return [leaf for member in self.members.values() for leaf in member.leaves()]


@dataclass(frozen=True)
class TwoStep:
    """`first` tells the groups of classes apart, and one `second` for each group tells its classes apart."""

    first: "AnyRecipe"
    second: "AnyRecipe"
    groups: dict[str, list[str]]

    def leaves(self) -> list[Recipe]:
        return [*self.first.leaves(), *self.second.leaves()]


AnyRecipe = Recipe | Vote | TwoStep


@dataclass(frozen=True)
class WindowedData:
    store: SignalStore
    windows: Windows
    layout: Layout
    separation: Separation
    shared: dict[Any, Any] | None = None  # where several decoders keep the features that they have in common
    of_people: dict[Any, Any] = field(default_factory=dict)  # and pools those of each person


# The columns that every metrics.csv begins with, and what two of them are called in Lightning's logs.
EPOCH_COLUMNS = ("part", "epoch", "loss", "validation_loss", "lr")
LOSS_COLUMNS = {"train_loss": "loss", "val_loss": "validation_loss"}


@dataclass(frozen=True)
class EpochReport:
    """What is told of a finished epoch."""

    part: str  # which of a job's networks it is; "" for the decoder itself
    values: dict[str, float]  # epoch, lr, loss and validation_loss, and whatever else was logged
    epochs: int | None  # how many there will be, if that is known
    resumed: bool = False  # it was trained before the job was interrupted


OnEpoch = Callable[[EpochReport], None]


@dataclass(frozen=True)
class FitContext:
    """One fit's seed, where it may keep its progress, and whom it tells of each epoch."""

    seed: int = 0
    folder: Path | None = None
    name: str = ""
    on_epoch: OnEpoch | None = None
    threads: int = 1
    job: str | None = None  # such as "fold-0". Fits that only serve a choice or a protocol have none.

    @property
    def label(self) -> str | None:
        """The fit's name for a user's Lightning loggers."""
        return self.job and file_name(f"{self.job}-{self.name}".rstrip("-").replace("/", "-"))

    def unreported(self) -> "FitContext":
        return replace(self, on_epoch=None, job=None)

    def part(self, name: str) -> "FitContext":
        folder = self.folder / file_name(name) if self.folder else None
        return replace(self, seed=seed_of(self.seed, name), folder=folder, name=f"{self.name}/{name}".lstrip("/"))


def seed_of(*names: object) -> int:
    """A seed that depends on these alone, and not on what ran before."""
    return int.from_bytes(hashlib.sha256(repr(names).encode()).digest()[:4]) >> 1
