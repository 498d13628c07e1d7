"""Training a network with Lightning, on one device or several, so that it can resume from any epoch."""

import logging
import warnings
from contextlib import suppress
from typing import Any

import lightning
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch import distributed

from bcidl.decoder import Decoder
from bcidl.errors import UserError, cause
from bcidl.parts import built
from bcidl.training import ranks
from bcidl.training.inputs import TrainingInputs
from bcidl.training.module import DecoderModule
from bcidl.training.recipe import FitContext
from bcidl.windows.signals import SignalStore

for _name in ("lightning", "lightning.pytorch", "lightning.fabric"):
    logging.getLogger(_name).setLevel(logging.ERROR)


def train(decoder: Decoder, store: SignalStore, inputs: TrainingInputs, context: FitContext) -> None:
    ranks.announce(decoder, inputs, context)
    trainer, module = make_trainer(inputs.recipe.trainer), DecoderModule(decoder, store, inputs, context)
    saved = module.saved if module.saved and module.saved.is_file() else None
    with warnings.catch_warnings(action="ignore"):
        try:
            trainer.fit(module, range(module.steps(trainer.world_size)), ckpt_path=saved, weights_only=True)
        except SystemExit as stop:  # Lightning's answer to Ctrl-C and to SIGTERM
            raise KeyboardInterrupt from stop
    module.restore_best()
    decoder.cpu().eval()


def follow(store: SignalStore) -> None:
    """As a rank above 0, train whatever rank 0 announces, until it has finished."""
    for decoder, inputs, context in ranks.announcements():
        with suppress(UserError):  # rank 0 meets the same one, and a search goes on after it
            train(decoder, store, inputs, context)


def make_trainer(arguments: dict[str, Any]) -> lightning.Trainer:
    """A fold is one process for each device, started by bcidl: Lightning must neither launch nor requeue any."""
    quiet = {
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
    }
    given = built(arguments)
    if given.get("accelerator", "auto") == "auto":
        given["accelerator"] = "cuda" if torch.cuda.is_available() else "cpu"
    placed: dict[str, Any]
    if distributed.is_initialized():
        strategy = DDPStrategy(cluster_environment=TorchElasticEnvironment(), find_unused_parameters=True)
        named = given.get("strategy", "auto")
        placed = {"strategy": strategy} if named in ("auto", "ddp") else {"plugins": [TorchElasticEnvironment()]}
    else:
        listed = given.get("devices") if isinstance(given.get("devices"), list) else None
        one = {"devices": listed[:1] if listed else 1, "num_nodes": 1, "strategy": "auto", "sync_batchnorm": False}
        placed = one | {"plugins": [LightningEnvironment(), *given.get("plugins", [])]}
    try:
        with warnings.catch_warnings(action="ignore"):
            return lightning.Trainer(**quiet | {"use_distributed_sampler": False} | given | placed)
    except (MisconfigurationException, ValueError, TypeError, RuntimeError) as error:
        raise UserError(f"trainer: {cause(error)}") from error
