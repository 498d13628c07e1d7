"""Training a network with Lightning, on one device or several, so that it can resume from any epoch."""

import logging
import warnings
from dataclasses import dataclass, field
from typing import Any, Self

import lightning
import numpy as np
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch import Tensor, distributed

from bcidl.decoder import Decoder
from bcidl.errors import UserError, cause
from bcidl.parts import built
from bcidl.training import ranks
from bcidl.training.fitting import class_weights, targets_for
from bcidl.training.recipe import Data, Recipe, Work
from bcidl.windows.signals import Places, Store

for _name in ("lightning", "lightning.pytorch", "lightning.fabric"):
    logging.getLogger(_name).setLevel(logging.ERROR)


@dataclass(frozen=True)
class Lesson:
    """All that a rank needs, beside the decoder and the signals. Training windows come first, then validation."""

    recipe: Recipe
    places: Places
    y: Tensor
    training: int
    weights: Tensor | None
    frozen: frozenset[str] = frozenset()  # names of the model's modules
    rates: dict[str, float] = field(default_factory=dict)  # of `fit.lr`, by parameter, where not all of it

    @classmethod
    def of(cls, decoder: Decoder, recipe: Recipe, data: Data, rows: np.ndarray, validation: np.ndarray) -> Self:
        both, weights = np.concatenate([rows, validation]), class_weights(recipe, data.windows, rows)
        y = targets_for(decoder, data.windows.y[both])
        return cls(recipe, data.windows.places[both], y, len(rows), None if weights is None else torch.tensor(weights))


def train(decoder: Decoder, store: Store, lesson: Lesson, work: Work) -> None:
    from bcidl.training.module import Learner

    ranks.announce(decoder, lesson, work)
    trainer, learner = make_trainer(lesson.recipe.trainer), Learner(decoder, store, lesson, work)
    saved = learner.saved if learner.saved and learner.saved.is_file() else None
    with warnings.catch_warnings(action="ignore"):
        try:
            trainer.fit(learner, range(learner.steps(trainer.world_size)), ckpt_path=saved, weights_only=True)
        except SystemExit as stop:  # Lightning's answer to Ctrl-C and to SIGTERM
            raise KeyboardInterrupt from stop
    learner.restore_best()
    decoder.cpu().eval()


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
