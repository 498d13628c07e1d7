"""From a recipe and training windows to a decoder. Everything that learns sees these windows alone."""

import numpy as np
import torch
from torch import Tensor

from bcidl.decoder import AnyDecoder, Decoder, Ensemble
from bcidl.errors import listed, require
from bcidl.features.base import Examples
from bcidl.models.estimator import Estimator
from bcidl.training.recipe import AnyRecipe, Data, Recipe, TwoStep, Vote, Work
from bcidl.training.two_step import fit_two_step
from bcidl.windows.table import Windows
from bcidl.windows.timeline import EPSILON
from bcidl.windows.units import kept_whole


def fit(recipe: AnyRecipe, data: Data, rows: np.ndarray, work: Work) -> AnyDecoder:
    if isinstance(recipe, Vote):
        members = [fit(member, data, rows, work.part(name)) for name, member in recipe.members.items()]
        return Ensemble(data.layout, [*members], [weight / sum(recipe.weights) for weight in recipe.weights]).narrowed()
    if isinstance(recipe, TwoStep):
        return fit_two_step(recipe, data, rows, work, fit)
    decoder = Decoder(recipe.layout(data.layout), recipe.design)
    validation = rows[:0]
    if decoder.family == "network":
        rows, validation = hold_out(recipe, data, rows, work)
    prepare(decoder, recipe, data, rows, work)
    if decoder.family == "network":
        from bcidl.training.network import Lesson, train

        train(decoder, data.store, Lesson.of(decoder, recipe, data, rows, validation), work)
    else:
        _fit_at_once(decoder, recipe, data, rows, work)
    return decoder.eval()


def hold_out(recipe: Recipe, data: Data, rows: np.ndarray, work: Work) -> tuple[np.ndarray, np.ndarray]:
    """The training rows, split for validation."""
    if not recipe.fit.held_out:
        return rows, rows[:0]
    return data.separation.inner(data.windows, rows, round(1 / recipe.fit.held_out), work.seed)[0]


def examples_of(decoder: Decoder, data: Data, rows: np.ndarray, seed: int) -> Examples:
    windows = data.windows
    require(
        decoder.reach <= windows.length + EPSILON,
        f"A window of {decoder.reach:g} s is longer than the run's {windows.length:g} s. Raise window.length.",
    )
    gatherer = data.store.gatherer(decoder.pipeline, decoder.layout.length, windows.places[rows])
    trials = np.unique(kept_whole(windows, rows), return_inverse=True)[1]  # numbered as if nothing were held out
    return Examples(gatherer.batches, torch.from_numpy(windows.y[rows]), torch.from_numpy(trials), seed)


def prepare(decoder: Decoder, recipe: Recipe, data: Data, rows: np.ndarray, work: Work) -> None:
    """Fit the features and the targets' scale, and make a fresh network."""
    torch.manual_seed(work.seed)
    decoder.extractor.fitted(examples_of(decoder, data, rows, work.seed))
    scale_targets(decoder, recipe, data.windows.y[rows])
    if decoder.family != "estimator":
        torch.manual_seed(work.seed)
        decoder.build_model()


def scale_targets(decoder: Decoder, recipe: Recipe, y: np.ndarray) -> None:
    if decoder.layout.task == "regression" and recipe.fit.scale_targets:
        spread = y.std(0, dtype=np.float64)
        decoder.offset = torch.from_numpy(y.mean(0, dtype=np.float64)).float()
        decoder.scale = torch.from_numpy(np.where(spread > 0, spread, 1)).float()


def targets_for(decoder: Decoder, y: np.ndarray) -> Tensor:
    targets = torch.from_numpy(y)
    return targets if decoder.layout.task == "classification" else (targets - decoder.offset) / decoder.scale


def class_weights(recipe: Recipe, windows: Windows, rows: np.ndarray) -> np.ndarray | None:
    """For each class, so that all weigh the same."""
    if not (windows.classified and recipe.fit.class_weights):
        return None
    counts = np.bincount(windows.y[rows], minlength=len(windows.outputs))
    return np.where(counts > 0, len(rows) / np.count_nonzero(counts) / np.maximum(counts, 1), 1).astype(np.float32)


def _fit_at_once(decoder: Decoder, recipe: Recipe, data: Data, rows: np.ndarray, work: Work) -> None:
    windows, examples = data.windows, examples_of(decoder, data, rows, work.seed)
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
        recipe.design.model.build("model"),
        x.numpy(),
        y.numpy(),
        task=decoder.layout.task,
        n_outputs=len(decoder.layout.outputs),
        weights=None if weights is None else weights[windows.y[rows]],
        trials=examples.trials.numpy(),
        seed=work.seed,
        threads=work.threads,
    )
    decoder.model = Estimator(fitted)
