"""A decoder that learns from many people, each recentred, and an estimator's calibration to one more.

A network is then fine-tuned. An estimator has no such step, so it keeps exemplars: recentred features of some of the
pool's windows. It is fitted again to those and to the new person's own, and both weigh the same.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from bcidl.decoder import Decoder
from bcidl.devices import seed_torch
from bcidl.errors import listed, require
from bcidl.features.base import Examples
from bcidl.features.extractor import Extractor
from bcidl.training.fitting import (
    examples_of,
    features_key,
    features_of,
    fit_estimator_to,
    hold_out,
    scale_targets,
    shared,
)
from bcidl.training.inputs import TrainingInputs, targets_for
from bcidl.training.people import People, people_in
from bcidl.training.recipe import FitContext, Recipe, WindowedData

MOST_EXEMPLARS = 4000
MOST_EXEMPLAR_BYTES = 32 << 20
CENTRING_WINDOWS = 500  # of each person: enough for a mean and a scale
GENERAL_WINDOWS = 100  # of everybody


def fit_pool(recipe: Recipe, data: WindowedData, rows: np.ndarray, context: FitContext, field: str | None) -> Decoder:
    """Fit a decoder to the people in `rows`. Values of `field` count as people too."""
    decoder, validation = Decoder(recipe.layout(data.layout), recipe.design), rows[:0]
    if decoder.family == "network":
        rows, validation = hold_out(recipe, data, rows, context)
    people = people_in(data.windows, rows, field)
    seed_torch(context.seed)
    # Where no feature learns from several people, each one's are the same in every pool that they are in.
    kept = replace(data, shared=data.of_people if decoder.extractor.is_personal else None)
    extractors = _centred_on_each(decoder, kept, people)
    # As it is stored, it is centred on everybody. Calibration centres it on one person.
    everybody = examples_of(decoder, data, rows, context.seed, _some(rows, GENERAL_WINDOWS))
    decoder.extractor = extractors[0].recentred(everybody)
    y = torch.from_numpy(data.windows.y).clone()
    for own in (*people, *(people_in(data.windows, validation, field) if len(validation) else ())):
        scale_targets(decoder, recipe, data.windows.y[own])
        y[own] = targets_for(decoder, data.windows.y[own])
    scale_targets(decoder, recipe, data.windows.y[rows])
    if decoder.family == "network":
        from bcidl.training.network import train

        seed_torch(context.seed)
        decoder.build_model()
        inputs = TrainingInputs.of(decoder, recipe, data, rows, validation)
        arrays = [extractor.arrays() for extractor in (*extractors, decoder.extractor)]
        of_segment = np.full(len(data.store.segments), len(people))  # those who are held out whole are strangers
        for number, own in enumerate(people):
            of_segment[data.windows.places.segment[own]] = number
        inputs = replace(inputs, y=y[np.concatenate([rows, validation])], people=People(of_segment, arrays))
        train(decoder, data.store, inputs, context)
        return decoder.eval()
    share = min(MOST_EXEMPLARS, MOST_EXEMPLAR_BYTES // decoder.example()[0].nbytes) // len(people)
    share = max(share, 2 * len(decoder.layout.outputs))
    features = [
        shared(kept, (extractor, share), partial(_features, decoder, extractor, data, own, share))
        for own, extractor in zip(people, extractors, strict=True)
    ]
    chosen = np.concatenate([own[_some(own, share)] for own in people])
    trials = torch.from_numpy(np.unique(data.windows.trial[chosen], return_inverse=True)[1])
    decoder.exemplars = {"x": torch.cat(features), "y": y[chosen], "trials": trials}
    fit_estimator_to(decoder, recipe, context, **decoder.exemplars)
    return decoder.eval()


def _centred_on_each(decoder: Decoder, data: WindowedData, people: list[np.ndarray]) -> list[Extractor]:
    most = max(CENTRING_WINDOWS, MOST_EXEMPLARS // len(people))

    def sample(own: np.ndarray) -> Examples:
        return examples_of(decoder, data, own, int(own[0]), _some(own, most))

    def centred(own: np.ndarray) -> Extractor:
        return decoder.extractor.blank().fitted(sample(own))

    if data.shared is None:
        return decoder.extractor.for_each([sample(own) for own in people])
    return [shared(data, (features_key(decoder), own.tobytes(), most), partial(centred, own)) for own in people]


@torch.no_grad()
def _features(decoder: Decoder, extractor: Extractor, data: WindowedData, own: np.ndarray, most: int) -> Tensor:
    return examples_of(decoder, data, own, 0, _some(own, most)).through(extractor).all()


def _some(rows: np.ndarray, most: int) -> np.ndarray:
    """The places of up to `most` of `rows`, rising. They are drawn at random, but are the same in every pool."""
    return np.sort(np.random.default_rng(rows[0]).permutation(len(rows))[:most])


def exemplars_for(source: Decoder, outputs: tuple[str, ...], task: str) -> dict[str, Tensor]:
    """The source's exemplars of these classes or targets, numbered as they are here."""
    require(
        source.exemplars,
        "transfer=pooled needs an estimator that was itself pooled, and transfer.source is that of one person. Name a "
        "run with transfer=pooled, or leave transfer.source out to pool this study's own subjects.",
    )
    known, y = source.layout.outputs, source.exemplars["y"]
    common = [name for name in outputs if name in known]
    require(
        source.layout.task == task and len(common) >= (2 if y.ndim == 1 else len(outputs)),
        f"transfer.source learned {listed(known)}, and this study has {listed(outputs)}. An estimator can only use a "
        "pool with the same classes or targets. Rename classes in data.classes.",
    )
    if y.ndim > 1:
        return source.exemplars | {"y": y[:, [known.index(name) for name in outputs]]}
    y = torch.tensor([outputs.index(name) if name in outputs else -1 for name in known])[y]
    return {name: array[y >= 0] for name, array in (source.exemplars | {"y": y}).items()}


def rehearse(decoder: Decoder, recipe: Recipe, data: WindowedData, rows: np.ndarray, context: FitContext) -> None:
    """Fit a recentred estimator to its exemplars and to `rows`, which are repeated until they are as many."""
    own, pool, decoder.exemplars = features_of(decoder, data, rows, context.seed), decoder.exemplars, {}
    own["trials"] = own["trials"] + pool["trials"].max() + 1
    repeats = max(1, round(len(pool["y"]) / len(rows)))
    fit_estimator_to(
        decoder, recipe, context, **{name: torch.cat([pool[name], *[own[name]] * repeats]) for name in own}
    )
