"""From a recipe and training windows to a decoder. Everything that learns sees these windows alone."""

import numpy as np
import torch

from bcidl.decoder import AnyDecoder, Decoder, Ensemble
from bcidl.errors import listed, require
from bcidl.features.base import Examples
from bcidl.models.estimator import Estimator
from bcidl.training.inputs import TrainingInputs, class_weights, targets_for
from bcidl.training.recipe import AnyRecipe, FitContext, Recipe, TwoStep, Vote, WindowedData
from bcidl.training.two_step import fit_two_step
from bcidl.windows.context import training_places
from bcidl.windows.timeline import EPSILON
from bcidl.windows.units import kept_whole


def fit(recipe: AnyRecipe, data: WindowedData, rows: np.ndarray, context: FitContext) -> AnyDecoder:
    if isinstance(recipe, Vote):
        members = [fit(member, data, rows, context.part(name)) for name, member in recipe.members.items()]
        return Ensemble(data.layout, [*members], [weight / sum(recipe.weights) for weight in recipe.weights]).narrowed()
    if isinstance(recipe, TwoStep):
        return fit_two_step(recipe, data, rows, context, fit)
    decoder = Decoder(recipe.layout(data.layout), recipe.design)
    validation = rows[:0]
    if decoder.family == "network":
        rows, validation = hold_out(recipe, data, rows, context)
    prepare(decoder, recipe, data, rows, context)
    if decoder.family == "network":
        from bcidl.training.network import train

        train(decoder, data.store, TrainingInputs.of(decoder, recipe, data, rows, validation), context)
    else:
        _fit_at_once(decoder, recipe, data, rows, context)
    return decoder.eval()


def hold_out(
    recipe: Recipe, data: WindowedData, rows: np.ndarray, context: FitContext
) -> tuple[np.ndarray, np.ndarray]:
    """The training rows, split for validation."""
    if not recipe.fit.held_out:
        return rows, rows[:0]
    return data.separation.inner(data.windows, rows, round(1 / recipe.fit.held_out), context.seed)[0]


def examples_of(decoder: Decoder, data: WindowedData, rows: np.ndarray, seed: int) -> Examples:
    windows = data.windows
    require(
        decoder.reach <= windows.length + EPSILON,
        f"A window of {decoder.reach:g} s is longer than the run's {windows.length:g} s. Raise window.length.",
    )
    gatherer = decoder.gatherer(data.store, training_places(windows, rows, decoder.layout.context))
    trials = np.unique(kept_whole(windows, rows), return_inverse=True)[1]  # numbered as if nothing were held out
    return Examples(gatherer.batches, torch.from_numpy(windows.y[rows]), torch.from_numpy(trials), seed)


def prepare(decoder: Decoder, recipe: Recipe, data: WindowedData, rows: np.ndarray, context: FitContext) -> None:
    """Fit the features and the targets' scale, and make a fresh network."""
    torch.manual_seed(context.seed)
    decoder.extractor.fitted(examples_of(decoder, data, rows, context.seed))
    scale_targets(decoder, recipe, data.windows.y[rows])
    if decoder.family != "estimator":
        torch.manual_seed(context.seed)
        decoder.build_model()


def scale_targets(decoder: Decoder, recipe: Recipe, y: np.ndarray) -> None:
    if recipe.fit.scale_targets and (scaling := decoder.task.scaling(y)):
        decoder.offset, decoder.scale = scaling


def _fit_at_once(decoder: Decoder, recipe: Recipe, data: WindowedData, rows: np.ndarray, context: FitContext) -> None:
    windows, examples = data.windows, examples_of(decoder, data, rows, context.seed)
    with torch.no_grad():
        x, y = examples.through(decoder.extractor).all(), targets_for(decoder, windows.y[rows])
    require(x.isfinite().all(), f"The features ({listed(recipe.design.features)}) aren't finite on some windows.")
    if decoder.family == "filter":
        places = windows.places[rows]
        follows = (np.diff(places.segment) == 0) & np.isclose(np.diff(places.end), decoder.layout.step)
        decoder.model.fit(x, y, torch.from_numpy(np.append(False, follows)))
        return
    from bcidl.models.estimators.fitted import fit_estimator

    weights = class_weights(recipe, windows, rows)
    fitted = fit_estimator(
        recipe.design.model.without("takes").build("model"),
        x.numpy(),
        y.numpy(),
        task=decoder.layout.task,
        n_outputs=len(decoder.layout.outputs),
        weights=None if weights is None else weights[windows.y[rows]],
        trials=examples.trials.numpy(),
        seed=context.seed,
        threads=context.threads,
    )
    decoder.model = Estimator(fitted)
