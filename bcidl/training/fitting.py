"""From a recipe and training windows to a decoder. Everything that learns sees these windows alone."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from bcidl.decoder import AnyDecoder, Decoder, Ensemble
from bcidl.devices import seed_torch
from bcidl.errors import listed, require
from bcidl.features.base import Examples
from bcidl.features.extractor import Extractor
from bcidl.models.estimator import Estimator
from bcidl.training.inputs import TrainingInputs, class_weights, targets_for
from bcidl.training.recipe import AnyRecipe, FitContext, Recipe, TwoStep, Vote, WindowedData
from bcidl.training.two_step import fit_two_step
from bcidl.windows.context import training_places
from bcidl.windows.timeline import EPSILON
from bcidl.windows.units import kept_whole

T = TypeVar("T")


def fit(recipe: AnyRecipe, data: WindowedData, rows: np.ndarray, context: FitContext) -> AnyDecoder:
    if isinstance(recipe, Vote):
        members = [fit(member, data, rows, context.part(name)) for name, member in recipe.members.items()]
        return averaged(data, members, recipe.weights)
    if isinstance(recipe, TwoStep):
        return fit_two_step(recipe, data, rows, context, fit)
    decoder = Decoder(recipe.layout(data.layout), recipe.design)
    if decoder.family == "network":
        from bcidl.training.network import train

        rows, validation = hold_out(recipe, data, rows, context)
        prepare(decoder, recipe, data, rows, context)
        train(decoder, data.store, TrainingInputs.of(decoder, recipe, data, rows, validation), context)
    elif decoder.family == "filter":
        x = prepare(decoder, recipe, data, rows, context)
        own, places = features_of(decoder, data, rows, context.seed, x), data.windows.places[rows]
        follows = (np.diff(places.segment) == 0) & np.isclose(np.diff(places.end), decoder.layout.step)
        decoder.model.fit(_finite(own["x"], recipe), own["y"], torch.from_numpy(np.append(False, follows)))
    else:
        x = prepare(decoder, recipe, data, rows, context)
        fit_estimator_to(decoder, recipe, context, **features_of(decoder, data, rows, context.seed, x))
    return decoder.eval()


def averaged(data: WindowedData, members: Sequence[AnyDecoder], weights: Sequence[float]) -> Ensemble:
    return Ensemble(data.layout, [*members], [weight / sum(weights) for weight in weights]).narrowed()


def hold_out(
    recipe: Recipe, data: WindowedData, rows: np.ndarray, context: FitContext
) -> tuple[np.ndarray, np.ndarray]:
    """The training rows, split for validation."""
    if not recipe.fit.held_out:
        return rows, rows[:0]
    return data.separation.inner(data.windows, rows, round(1 / recipe.fit.held_out), context.seed)[0]


def examples_of(
    decoder: Decoder, data: WindowedData, rows: np.ndarray, seed: int, kept: np.ndarray | slice = slice(None)
) -> Examples:
    """The training windows `rows`, or those of them that are `kept`, which may still see the others as context."""
    windows = data.windows
    require(
        decoder.reach <= windows.length + EPSILON,
        f"A window of {decoder.reach:g} s is longer than the run's {windows.length:g} s. Raise window.length.",
    )
    gatherer = decoder.gatherer(data.store, training_places(windows, rows, decoder.layout.context)[kept])
    trials = np.unique(kept_whole(windows, rows), return_inverse=True)[1]  # numbered as if nothing were held out
    batches = partial(gatherer.batches, decoder.extractor.takes_overlapping)
    return Examples(batches, torch.from_numpy(windows.y[rows][kept]), torch.from_numpy(trials[kept]), seed)


def prepare(
    decoder: Decoder, recipe: Recipe, data: WindowedData, rows: np.ndarray, context: FitContext
) -> Tensor | None:
    """Fit the features and the targets' scale, and make a fresh network.

    Returns the training windows' feature vectors, if the model is one that learns from all of them at once.
    """

    def fitted() -> tuple[Extractor, Tensor | None]:
        extractor, examples = decoder.extractor, examples_of(decoder, data, rows, context.seed)
        if extractor.form == "vector" and decoder.family != "network":
            return extractor, extractor.fitted_vectors(examples)
        return extractor.fitted(examples), None

    seed_torch(context.seed)
    decoder.extractor, x = shared(data, (features_key(decoder), rows.tobytes(), context.seed), fitted)
    scale_targets(decoder, recipe, data.windows.y[rows])
    if decoder.family != "estimator":
        seed_torch(context.seed)
        decoder.build_model()
    return x


def scale_targets(decoder: Decoder, recipe: Recipe, y: np.ndarray) -> None:
    if recipe.fit.scale_targets and (scaling := decoder.task.scaling(y)):
        decoder.offset, decoder.scale = scaling


def features_key(decoder: Decoder) -> str:
    """The same for decoders whose features are the same, if they are fitted to the same windows."""
    design, layout, extractor = decoder.design, decoder.layout, decoder.extractor
    sizes = layout.context, extractor.length
    return repr((design.preprocess, design.features, [*layout.streams], sizes, extractor.form, decoder.family))


def shared(data: WindowedData, key: object, compute: Callable[[], T]) -> T:
    """Computed once for all the decoders that are fitted to `data`, if it keeps what they have in common."""
    if data.shared is None:
        return compute()
    if key not in data.shared:
        data.shared[key] = compute()
    return data.shared[key]


@torch.no_grad()
def features_of(
    decoder: Decoder, data: WindowedData, rows: np.ndarray, seed: int, x: Tensor | None = None
) -> dict[str, Tensor]:
    """What an estimator learns from: the features `x`, unless given, the scaled targets `y`, and the `trials`."""
    examples = examples_of(decoder, data, rows, seed)
    if x is None:
        x = shared(data, ("train", decoder.extractor, rows.tobytes()), examples.through(decoder.extractor).all)
    return {"x": x, "y": targets_for(decoder, data.windows.y[rows]), "trials": examples.trials}


def fit_estimator_to(
    decoder: Decoder, recipe: Recipe, context: FitContext, x: Tensor, y: Tensor, trials: Tensor
) -> None:
    from bcidl.models.estimators.fitted import fit_estimator

    weights = class_weights(decoder, recipe, y.numpy())
    fitted = fit_estimator(
        recipe.design.model.without("takes").build("model"),
        _finite(x, recipe).numpy(),
        y.numpy(),
        task=decoder.layout.task,
        n_outputs=len(decoder.layout.outputs),
        weights=None if weights is None else weights[y.numpy()],
        trials=trials.numpy(),
        seed=context.seed,
        threads=context.threads,
    )
    decoder.model = Estimator(fitted)


def _finite(x: Tensor, recipe: Recipe) -> Tensor:
    require(x.isfinite().all(), f"The features ({listed(recipe.design.features)}) aren't finite on some windows.")
    return x
