"""Training a network with Lightning, on one device or several, so that it can resume from any epoch."""

import logging
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import Checkpoint, ModelCheckpoint, ModelSummary, ProgressBar
from lightning.pytorch.loggers.logger import DummyLogger
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.profilers import PassThroughProfiler
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch import distributed

from bcidl.decoder import Decoder
from bcidl.decoder.scoring import Scorer
from bcidl.devices import seed_torch
from bcidl.errors import UserError, cause, noting_input
from bcidl.parts import Part, built
from bcidl.training import ranks
from bcidl.training.batches import Batches
from bcidl.training.callbacks import Epochs, Journal
from bcidl.training.inputs import TrainingInputs
from bcidl.training.module import module_for
from bcidl.training.recipe import FitContext, TrainerSpec
from bcidl.training.stretches import Stretches
from bcidl.windows.signals import SignalStore


def train(decoder: Decoder, store: SignalStore, inputs: TrainingInputs, context: FitContext) -> None:
    """Train the decoder's network in place, going on from the last saved epoch if there is one."""
    ranks.announce(decoder, inputs, context)
    spec = inputs.recipe.fit
    frozen = [layer.requires_grad_(False) for name, layer in decoder.model.named_modules() if name in inputs.frozen]
    seed_torch(context.seed)
    module, epochs = module_for(decoder, inputs), Epochs(spec, context.seed, frozen)
    journal = Journal(context, epochs)
    with quiet_lightning(), ExitStack() as stack:
        outputs = (
            context.folder / "lightning" if context.folder else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        )
        trainer = make_trainer(inputs.recipe.trainer, [epochs, journal], outputs, context.label)
        stack.callback(decoder.cpu)  # after a failure too: other decoders may share its features
        batches = (Stretches if decoder.is_sequence else Batches)(decoder, store, inputs, trainer.strategy.root_device)
        training = batches.training(
            context.seed, lambda: trainer.current_epoch, trainer.global_rank, trainer.world_size
        )
        if (validation := batches.validation()) is None:
            trainer.limit_val_batches = 0
        if spec.compile:
            decoder.model.compile()
            stack.callback(setattr, decoder.model, "_compiled_call_impl", None)  # it is scored and exported as it was
        try:
            with noting_input(module.example, spec.batch_size):
                trainer.fit(module, training, validation, ckpt_path=_resumable(journal.path), weights_only=True)
        except SystemExit as stop:  # Lightning's answer to Ctrl-C and to SIGTERM
            raise KeyboardInterrupt from stop
        except (MisconfigurationException, RuntimeError) as error:
            if isinstance(error, RuntimeError) and not str(error).startswith("Early stopping conditioned"):
                raise
            raise UserError(f"trainer: {cause(error)}") from error
    if epochs.best is not None and spec.patience is not None:
        decoder.model.load_state_dict(epochs.best)
    decoder.eval().scorer = Scorer(trainer.strategy.root_device)


def _resumable(path: Path | None) -> Path | None:
    """The saved epoch, unless it is of the first release, whose module was another. That fit then begins again."""
    return path if path and path.is_file() and "bcidl" not in torch.load(path, "cpu", weights_only=True) else None


def follow(store: SignalStore) -> None:
    """As a rank above 0, train whatever rank 0 announces, until it has finished."""
    for decoder, inputs, context in ranks.announcements():
        with suppress(UserError):  # rank 0 meets the same one, and a search goes on after it
            train(decoder, store, inputs, context)


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Without Lightning's banners, and its advice on loaders and hardware, which bcidl has chosen."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ("lightning.pytorch", "lightning.fabric"))}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"(lightning|torch|torchmetrics)(\..*)?$")
            warnings.filterwarnings("default", r".*(could not find the monitored key|Early stopping conditioned)")
            for logger in levels:
                logger.setLevel(logging.ERROR)
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def make_trainer(
    spec: TrainerSpec, own: Sequence[lightning.Callback], outputs: Path, label: str | None
) -> lightning.Trainer:
    """A fold is one process for each device, started by bcidl: Lightning must neither launch nor requeue any.

    Args:
        spec: The study's `trainer` section.
        own: bcidl's callbacks.
        outputs: Where loggers and checkpoints write, unless they are told otherwise.
        label: Names the fit to the user's loggers. Without it, as in a search's trials, they are left out.
    """
    given = built({key: value for key, value in spec.to_json().items() if key not in ("logger", "barebones")})
    callbacks = _listed(given.get("callbacks"))
    if given.pop("enable_checkpointing", False) and not any(isinstance(each, Checkpoint) for each in callbacks):
        callbacks.append(ModelCheckpoint())
    for each in callbacks:  # folds may share a folder
        if label and isinstance(each, ModelCheckpoint) and each.dirpath and not each.filename:
            each.filename = label + "-{epoch}-{step}"
    usual = {
        "default_root_dir": outputs,
        "enable_progress_bar": any(isinstance(each, ProgressBar) for each in callbacks),
        "enable_model_summary": any(isinstance(each, ModelSummary) for each in callbacks),
        "num_sanity_val_steps": 0,
        "profiler": _Unprofiled(),
        "use_distributed_sampler": False,
    }
    given |= {
        "callbacks": [*own[:1], *callbacks, *own[1:]],
        "logger": _loggers(spec.others.get("logger"), outputs, label),
    }
    given |= {"accelerator": (device := spec.device()).accelerator, "precision": device.precision}
    placed: dict[str, Any]
    if distributed.is_initialized():
        strategy = DDPStrategy(cluster_environment=TorchElasticEnvironment(), find_unused_parameters=True)
        named = given.get("strategy", "auto")
        placed = {"strategy": strategy} if named in ("auto", "ddp") else {"plugins": [TorchElasticEnvironment()]}
    else:
        first = spec.devices[:1] if isinstance(spec.devices, list) and device.accelerator != "cpu" else 1
        one = {"devices": first, "num_nodes": 1, "strategy": "auto", "sync_batchnorm": False}
        placed = one | {"plugins": [LightningEnvironment(), *_listed(given.get("plugins"))]}
    try:
        return lightning.Trainer(**usual | given | placed)
    except (MisconfigurationException, ValueError, TypeError, RuntimeError) as error:
        raise UserError(f"trainer: {cause(error)}") from error


def _loggers(given: Any, outputs: Path, label: str | None) -> Any:
    """The user's, each with a version for this fit, so that folds side by side don't write into one file."""
    if not given or label is None:
        return _Unheard()
    if given is True:
        return given
    loggers = []
    for each in _listed(given):
        if not isinstance(each, dict) or "_target_" not in each:
            raise UserError(f"trainer.logger must be true, or have a _target_, not {each!r}. For W&B: logger=wandb.")
        loggers.append(Part.from_json(each).build("trainer.logger", save_dir=str(outputs), version=label))
    return loggers


class _Unprofiled(PassThroughProfiler):
    """Lightning's own makes a generator around each of a step's thirty hooks."""

    def profile(self, action_name: str) -> Any:
        return _NOTHING


_NOTHING = nullcontext()


class _Unheard(DummyLogger):
    """Some callbacks insist on a logger. What they log reaches metrics.csv without one."""


def _listed(given: Any) -> list[Any]:
    """One, a list, or a mapping by name, as Hydra's templates write callbacks."""
    if isinstance(given, dict) and "_target_" not in given:
        return [each for each in given.values() if each is not None]
    return list(given) if isinstance(given, list) else [] if given is None else [given]
