"""A composed config as typed settings. Whatever can be checked without the data is checked here."""

import dataclasses
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from bcidl.config.cluster import ClusterSpec
from bcidl.config.composing import Config
from bcidl.config.validation import checked, nested, parts_of, typed, with_checked_arguments
from bcidl.datasets.spec import DataSpec
from bcidl.errors import listed, require, unknown
from bcidl.evaluation.own_metrics import BUILT_IN_METRICS
from bcidl.evaluation.protocols import ProtocolSpec
from bcidl.evaluation.splits import SplitSpec
from bcidl.parts import Part
from bcidl.readers import ReadOptions
from bcidl.recording import SUBJECT_FIELDS
from bcidl.tracking.wandb_runs import LoggerSpec
from bcidl.training.recipe import FitSpec, TrainerSpec
from bcidl.training.search import SearchSpec
from bcidl.training.transfer import SourcePart, TransferSpec
from bcidl.windows.table import WindowSpec

FOR_VALIDATION = ("limit_val_batches", "val_check_interval", "check_val_every_n_epoch", "num_sanity_val_steps")
# Lightning's Trainer is known to take these, so a run without a network needn't import it to check them.
USUAL_TRAINER_KEYS = {"precision", "strategy", "callbacks", "logger", "gradient_clip_val", "accumulate_grad_batches"}
USUAL_TRAINER_KEYS |= {"min_epochs", "max_steps", "max_time", "deterministic", "log_every_n_steps", *FOR_VALIDATION}


@dataclass(frozen=True)
class ExportSpec:
    """Which decoders a run writes as ONNX files.

    Attributes:
        models: Whether to write `models/`. `false` also skips the fit on all the data.
        folds: Also exports each fold's decoder, to `folds/NAME/model.onnx`.
    """

    models: bool = True
    folds: bool = False


@dataclass(frozen=True)
class Settings:
    name: str
    seed: int
    data: DataSpec
    window: WindowSpec
    split: SplitSpec
    trainer: TrainerSpec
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
            and section.name not in ("data", "split", "trainer", "transfer")
        }
        seed, report = checked(int, config["seed"], "seed"), checked(bool, config["report"], "report")
        sections |= {
            "split": split_spec(config),
            "trainer": trainer_spec(config["trainer"]),
            "transfer": transfer_spec(config),
            "metrics": own_metrics(config["metrics"]),
        }
        return cls(name=str(config["name"]), seed=seed, data=data_spec(config["data"]), report=report, **sections)


def split_spec(config: Config) -> SplitSpec:
    return typed(SplitSpec, nested(SplitSpec, config["split"], "splitter"), "split")


def transfer_spec(config: Config) -> TransferSpec:
    """A pool is one for all: by default, everybody but the subject whose decoder it is."""
    spec = typed(TransferSpec, config["transfer"], "transfer")
    if spec.name != "pooled" or isinstance(spec.source, str):
        return spec
    within = split_spec(config).within
    require(
        spec.source or within,
        "transfer=pooled calibrates a decoder to each person, from all the others. Set split.within=subject, or name "
        "the others in transfer.source.",
    )
    source = spec.source or SourcePart(others=next((it for it in within if it.lower() in SUBJECT_FIELDS), within[0]))
    return dataclasses.replace(spec, source=dataclasses.replace(source, within=source.within or []))


def own_metrics(given: Any) -> dict[str, Part]:
    named = checked(dict[str, Part | str | None], given or {}, "metrics")
    for name in named:
        require(
            name.isidentifier() and name not in BUILT_IN_METRICS, f"metrics.{name} needs another name, of one word."
        )
    parts = {name: Part(own) if isinstance(own, str) else own for name, own in named.items() if own}
    return {name: with_checked_arguments(part, f"metrics.{name}") for name, part in parts.items()}


def data_spec(given: Any) -> DataSpec:
    require(isinstance(given, dict), f"data must hold keys and values, or name a dataset, not {given!r}.")
    data = dict(nested(DataSpec, given, "source"))
    steps = parts_of(data.get("derive"), "data.derive", "bcidl.datasets", "step for data.derive", ())
    spec = typed(DataSpec, data | {"derive": steps}, "data")
    if spec.source and not spec.files:
        spec = dataclasses.replace(spec, source=with_checked_arguments(spec.source, "data.source"))
    for key in spec.read:
        if key not in (known := [each.name for each in dataclasses.fields(ReadOptions)]):
            raise unknown("data.read", "key", key, known)
    ReadOptions.of(spec.read_options())
    return spec


def fit_spec(given: Any, trainer: TrainerSpec) -> FitSpec:
    """A network's `fit`. It validates on a fifth of its groups if a callback, its module or `trainer` asks for that."""
    spec = typed(FitSpec, given, "fit")
    asked = [f"trainer.{key}" for key in FOR_VALIDATION if trainer.others.get(key)]
    asked += [
        f"a callback that monitors {name}" for name in _monitored(trainer.others.get("callbacks")) if name[:3] == "val"
    ]
    if spec.validation is not None:
        require(spec.validation or not asked, f"fit.validation is 0, and {listed(asked)} needs some.")
    if spec.module:
        from bcidl.training.module import DecoderModule, overrides

        part = with_checked_arguments(spec.module, "fit.module")
        kind, spec = part.locate(), dataclasses.replace(spec, module=part)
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


def trainer_spec(trainer: Any) -> TrainerSpec:
    """A null leaves a key at its default. With `max_steps` or `max_time`, a null `max_epochs` sets no limit."""
    require(isinstance(trainer, dict), f"trainer must hold Lightning's arguments, not {trainer!r}.")
    own = {each.name for each in dataclasses.fields(TrainerSpec)} - {"others"}
    for key in trainer.keys() - own - USUAL_TRAINER_KEYS:
        from lightning import Trainer

        if key not in (known := inspect.signature(Trainer).parameters):
            raise unknown("trainer (Lightning's Trainer)", "key", key, known)
    others = {key: value for key, value in trainer.items() if key not in own and value is not None}
    given = {key: trainer[key] for key in own if trainer.get(key) is not None}
    ends_otherwise = checked(int, others.get("max_steps", -1), "trainer.max_steps") >= 0 or "max_time" in others
    return typed(TrainerSpec, ({"max_epochs": -1} if ends_otherwise else {}) | given | {"others": others}, "trainer")
