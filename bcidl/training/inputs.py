"""A decoder's training windows, as a network's training takes them."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import torch
from torch import Tensor

from bcidl.decoder import Decoder
from bcidl.training.people import People
from bcidl.training.recipe import Recipe, WindowedData
from bcidl.windows.context import training_places
from bcidl.windows.signals import WindowIndex
from bcidl.windows.table import Field


@dataclass(frozen=True)
class TrainingInputs:
    """All that a rank needs, beside the decoder and the signals. Training windows come first, then validation."""

    recipe: Recipe
    places: WindowIndex
    y: Tensor  # as the model learns them
    fields: dict[str, Field]
    training: int  # the number of training windows
    weights: Tensor | None  # of the classes
    frozen: frozenset[str] = frozenset()  # names of the model's modules
    rates: dict[str, float] = field(default_factory=dict)  # of `fit.lr`, by parameter, where not all of it
    people: People | None = None  # in a pool, whose features take the place of the decoder's

    @classmethod
    def of(cls, decoder: Decoder, recipe: Recipe, data: WindowedData, rows: np.ndarray, validation: np.ndarray) -> Self:
        windows, both = data.windows, np.concatenate([rows, validation])
        fields = {name: Field(each.codes[both], each.values) for name, each in windows.fields.items()}
        weights = None if (own := class_weights(decoder, recipe, windows.y[rows])) is None else torch.tensor(own)
        places = WindowIndex.joined(
            [training_places(windows, own, decoder.layout.context) for own in (rows, validation)]
        )
        return cls(recipe, places, targets_for(decoder, windows.y[both]), fields, len(rows), weights)


def targets_for(decoder: Decoder, y: np.ndarray) -> Tensor:
    """Targets as the decoder's model learns them."""
    return decoder.task.scaled(torch.from_numpy(y), decoder.offset, decoder.scale)


def class_weights(decoder: Decoder, recipe: Recipe, y: np.ndarray) -> np.ndarray | None:
    return decoder.task.class_weights(y, len(decoder.layout.outputs)) if recipe.fit.class_weights else None
