"""A composed config as typed settings. Whatever can be checked without the data is checked here."""

import dataclasses
import inspect
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from bcidl.config.composing import Config
from bcidl.config.validation import checked, parts_of, typed, with_checked_arguments
from bcidl.datasets.spec import DataSpec
from bcidl.errors import listed, require, unknown
from bcidl.evaluation.own_metrics import BUILT_IN_METRICS
from bcidl.evaluation.protocols import ProtocolSpec
from bcidl.evaluation.splits import SplitSpec
from bcidl.parts import Part
from bcidl.readers import ReadOptions
from bcidl.tracking.wandb_runs import LoggerSpec
from bcidl.training.recipe import FitSpec
from bcidl.training.search import SearchSpec
from bcidl.training.transfer import TransferSpec
from bcidl.windows.table import WindowSpec

FOR_VALIDATION = ("limit_val_batches", "val_check_interval", "check_val_every_n_epoch", "num_sanity_val_steps")
EPOCHS = 20  # as in conf/trainer/default.yaml
# So that a run with no network, and nothing else in `trainer`, needn't import Lightning to check it.
_USUAL_TRAINER = {"max_epochs": int, "accelerator": str, "devices": int | list[int] | str, "num_nodes": int}
_USUAL_TRAINER |= {"max_steps": int}


@dataclass(frozen=True)
class ClusterSpec:
    name: Literal["local", "slurm"] = "local"
    workers: int | None = None  # folds side by side; default: as many as there are GPUs, or else cores
    threads: int = 1  # for each fold; another number may change the last digits of a score
    # SLURM
    partition: str | None = None
    account: str | None = None
    gpus: int = 0  # on each node
    nodes: int = 1
    memory: float | None = None  # GB on each node
    time: str = "60"  # minutes, or as SLURM writes it: 2:00:00
    array_width: int = 64
    requeues: int = 10
    wait: bool = True
    setup: list[str] = field(default_factory=list)  # shell lines that run first, such as "module load cuda"
    options: dict[str, Any] = field(default_factory=dict)  # any other of sbatch's

    def __post_init__(self) -> None:
        counts = (1 if self.workers is None else self.workers, self.threads, self.nodes, self.array_width)
        require(min(counts) >= 1, "cluster.workers, .threads, .nodes and .array_width must be at least 1.")


@dataclass(frozen=True)
class ExportSpec:
    models: bool = True  # false also skips fitting on all the data
    folds: bool = False


@dataclass(frozen=True)
class Settings:
    name: str
    seed: int
    data: DataSpec
    window: WindowSpec
    split: SplitSpec
    transfer: TransferSpec
    search: SearchSpec
    protocols: ProtocolSpec
    logger: LoggerSpec
    cluster: ClusterSpec
    export: ExportSpec
    report: bool
    metrics: dict[str, Part]  # the user's own

    @classmethod
    def of(cls, config: Config) -> Self:
        sections: dict[str, Any] = {
            section.name: typed(section.type, config[section.name], section.name)
            for section in dataclasses.fields(cls)
            if isinstance(section.type, type)
            and dataclasses.is_dataclass(section.type)
            and section.name not in ("data", "split")
        }
        check_trainer(config["trainer"])
        seed, report = checked(int, config["seed"], "seed"), checked(bool, config["report"], "report")
        sections |= {"split": split_spec(config["split"]), "metrics": own_metrics(config["metrics"])}
        return cls(name=str(config["name"]), seed=seed, data=data_spec(config["data"]), report=report, **sections)


def split_spec(given: Any) -> SplitSpec:
    if isinstance(given, dict) and "_target_" in given:  # the short form of split.splitter
        own = {each.name for each in dataclasses.fields(SplitSpec)}
        splitter = {key: value for key, value in given.items() if key not in own}
        given = {key: value for key, value in given.items() if key in own} | {"splitter": splitter}
    return typed(SplitSpec, given, "split")


def own_metrics(given: Any) -> dict[str, Part]:
    metrics = {}
    for name, own in checked(dict[str, dict[str, Any] | str | None], given or {}, "metrics").items():
        require(
            name.isidentifier() and name not in BUILT_IN_METRICS, f"metrics.{name} needs another name, of one word."
        )
        if own is not None:
            require(isinstance(own, str) or "_target_" in own, f"metrics.{name} needs a _target_.")
            part = Part(own) if isinstance(own, str) else Part.from_json(own)
            metrics[name] = with_checked_arguments(part, f"metrics.{name}")
    return metrics


def data_spec(given: Any) -> DataSpec:
    require(isinstance(given, dict), f"data must hold keys and values, or name a dataset, not {given!r}.")
    data, own = dict(given), {each.name for each in dataclasses.fields(DataSpec)}
    if "_target_" in data:  # the short form of data.source
        data["source"] = {key: data.pop(key) for key in list(data) if key not in own}
    if data.get("source") and not data.get("files"):
        require(isinstance(data["source"], dict) and "_target_" in data["source"], "data.source needs a _target_.")
        data["source"] = with_checked_arguments(Part.from_json(data["source"]), "data.source").to_json()
    steps = parts_of(data.get("derive"), "data.derive", "bcidl.datasets", "step for data.derive", ())
    spec = typed(DataSpec, data | {"derive": {name: part.to_json() for name, part in steps.items()}}, "data")
    for key in spec.read:
        if key not in (known := [each.name for each in dataclasses.fields(ReadOptions)]):
            raise unknown("data.read", "key", key, known)
    ReadOptions.of(spec.read_options())
    return spec


def fit_spec(given: Any, trainer: dict[str, Any]) -> FitSpec:
    """A network's `fit`. It validates on a fifth of its groups if a callback, its module or `trainer` asks for that."""
    spec = typed(FitSpec, given, "fit")
    asked = [f"trainer.{key}" for key in FOR_VALIDATION if trainer.get(key)]
    asked += [f"a callback that monitors {name}" for name in _monitored(trainer.get("callbacks")) if name[:3] == "val"]
    if spec.validation is not None:
        require(spec.validation or not asked, f"fit.validation is 0, and {listed(asked)} needs some.")
    if spec.module:
        from bcidl.training.module import DecoderModule, overrides

        part = with_checked_arguments(Part.from_json(spec.module), "fit.module")
        kind, spec = part.locate(), dataclasses.replace(spec, module=part.to_json())
        require(
            isinstance(kind, type) and issubclass(kind, DecoderModule),
            f"fit.module: {part.target} must be a subclass of bcidl.DecoderModule.",
        )
        asked += ["its validation_step"] * overrides(kind, "validation_step", DecoderModule)
    return dataclasses.replace(spec, validation=0.2) if asked and spec.validation is None else spec


def _monitored(value: Any) -> Iterator[str]:
    """The metrics that these callbacks watch."""
    if isinstance(value, dict) and "_target_" in value:
        yield str(value.get("monitor") or getattr(Part(value["_target_"]).locate(), "monitor", ""))
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _monitored(item)


def trainer_arguments(trainer: Any) -> dict[str, Any]:
    """What Lightning is handed. A null leaves a key at its default, which for `max_epochs` is bcidl's own.

    With `max_steps` or `max_time`, a null `max_epochs` leaves the end of training to those.
    """
    check_trainer(trainer)
    given = {key: value for key, value in trainer.items() if value is not None}
    ends_otherwise = given.get("max_steps", -1) >= 0 or "max_time" in given
    return given | {"max_epochs": given.get("max_epochs", -1 if ends_otherwise else EPOCHS)}


def check_trainer(trainer: Any) -> None:
    require(isinstance(trainer, dict), f"trainer must hold Lightning's arguments, not {trainer!r}.")
    for key, value in trainer.items():
        if key in _USUAL_TRAINER and value is not None:
            checked(_USUAL_TRAINER[key], value, f"trainer.{key}")
        elif key not in _USUAL_TRAINER:
            from lightning import Trainer

            if key not in (known := inspect.signature(Trainer).parameters):
                raise unknown("trainer (Lightning's Trainer)", "key", key, known)
    require(
        (precision := str(trainer.get("precision"))) not in ("16-true", "bf16-true", "64-true", "64"),
        f"trainer.precision={precision} would change the stored weights' type. Use 32-true, bf16-mixed or 16-mixed.",
    )
    require(trainer.get("max_epochs") != 0, "trainer.max_epochs must be at least 1.")
