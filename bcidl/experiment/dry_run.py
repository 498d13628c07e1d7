"""A dry run: trying each recipe on a few windows, so that what can't work is refused before any training starts."""

from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path

import numpy as np
import torch

from bcidl.config.recipes import recipes_in
from bcidl.decoder import Decoder
from bcidl.decoder.heads import main_output
from bcidl.errors import UserError, cause, require
from bcidl.evaluation.own_metrics import own_score
from bcidl.parts import Part
from bcidl.training.batches import augmentations
from bcidl.training.fitting import prepare
from bcidl.training.inputs import TrainingInputs
from bcidl.training.method import Auto, Method, Search, Source, Transfer
from bcidl.training.optimization import loss_for, optimizer_for
from bcidl.training.pooling import exemplars_for
from bcidl.training.recipe import FitContext, Recipe, WindowedData
from bcidl.training.transfer import check_method, inherit
from bcidl.windows.table import Windows

WINDOWS = 64


def dry_run(method: Method, data: WindowedData, train: np.ndarray, source: Source, here: bool) -> tuple[int, list[str]]:
    """Returns the number of parameters of the largest network, and warnings on a user's own networks.

    With `here`, training will be on this machine, so Lightning can check its arguments against the hardware.
    """
    spread = train[np.linspace(0, len(train) - 1, min(WINDOWS, len(train))).astype(int)]
    firsts = np.unique(data.windows.task.strata(data.windows.y[train]), return_index=True)[1]
    rows = np.union1d(spread, train[firsts])
    if isinstance(method, Auto | Search):  # their failures are recorded, not fatal
        return 0, []
    parameters, warnings = 0, list[str]()
    for recipe in recipes_in(method):
        if isinstance(method, Transfer) and source is not None:
            decoder = inherit(source, recipe, data, rows, FitContext())
        else:
            decoder = Decoder(recipe.layout(data.layout), recipe.design)
            prepare(decoder, recipe, data, rows, FitContext())
        if isinstance(method, Transfer):
            check_method(method.spec, decoder)
            if method.spec.name == "pooled" and isinstance(source, Decoder) and decoder.family == "estimator":
                exemplars_for(source, decoder.layout.outputs, decoder.layout.task)
        if decoder.family == "network":
            _network(TrainingInputs.of(decoder, recipe, data, rows, rows[:0]), decoder, here)
            parameters = max(parameters, sum(each.numel() for each in decoder.model.parameters()))
            warnings += _odd_outputs(decoder)
        elif decoder.family == "estimator":
            _estimator(recipe, decoder)
    return parameters, list(dict.fromkeys(warnings))


def try_metrics(metrics: dict[str, Part], windows: Windows) -> None:
    """Score a perfect decoder by the user's own metrics."""
    for name, metric in metrics.items():
        perfect = windows.task.ideal(windows.y, len(windows.outputs))[0].astype(np.float32)
        own_score(name, metric, windows.task, windows.y, perfect)


def _network(inputs: TrainingInputs, decoder: Decoder, here: bool) -> None:
    recipe = inputs.recipe
    parameters = list(decoder.model.parameters())
    require(parameters, f"model: {recipe.design.model.target} has no weights to train.")
    # Lightning and torch's optimisers take seconds to import, which a login node needs only for a user's own classes.
    if here or recipe.fit.module or hasattr(decoder.model, "training_step"):
        from bcidl.training.module import module_for

        module_for(decoder, inputs)
    if isinstance(recipe.fit.optimizer, Part):
        optimizer_for(recipe.fit, [{"params": parameters}], fused=False)
    loss_for(recipe.fit, decoder.task, inputs.weights)
    with torch.no_grad():
        for chain, x in zip(augmentations(recipe, decoder), decoder.extractor.example().values(), strict=True):
            chain(x)
    if here:
        from bcidl.training.network import make_trainer, quiet_lightning

        with quiet_lightning():
            make_trainer(recipe.trainer, [], Path(), None)


@torch.no_grad()
def _odd_outputs(decoder: Decoder) -> Iterator[str]:
    """Two slips in a network that raise no error, and spoil its scores."""
    if (target := decoder.design.model.target).startswith("bcidl."):
        return
    name, x = target.rpartition(".")[2], decoder.example()
    first, second = (main_output(decoder.model.eval()(deepcopy(x))) for _ in range(2))
    if not torch.allclose(first, second, atol=1e-6, equal_nan=True):
        yield (
            f"{name} gives other outputs each time, even in eval mode, so its scores are noisy and it can't be "
            "exported. If it calls F.dropout, pass training=self.training."
        )
    if decoder.layout.task == "classification" and first.min() >= 0 and ((first.sum(-1) - 1).abs() < 1e-5).all():
        yield f"{name} seems to end in a softmax. bcidl applies its own, which then flattens the outputs. Remove yours."


def _estimator(recipe: Recipe, decoder: Decoder) -> None:
    from sklearn.utils import get_tags

    model, task = recipe.design.model, decoder.layout.task
    require(decoder.task.has_labels, "Pretraining without labels needs a network, such as model=cnn.")
    estimator = model.without("takes").build("model")
    try:
        wrong = get_tags(estimator).estimator_type in {"classifier", "regressor"} - {decoder.task.estimator_type}
        if hasattr(estimator, "_parameter_constraints"):
            estimator._validate_params()
    except (ValueError, AttributeError) as error:
        raise UserError(f"model: {cause(error)}") from error
    require(not wrong, f"model: {model.target} doesn't do {task}. model=forest and model=ridge do both tasks.")
