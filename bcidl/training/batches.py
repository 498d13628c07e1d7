"""The batches that a network learns from. They are gathered on the training device, so none crosses from the host."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bcidl.decoder import Decoder
from bcidl.devices import each_to, for_features, sent
from bcidl.training.inputs import TrainingInputs
from bcidl.training.people import Extractors
from bcidl.training.recipe import Recipe, seed_of
from bcidl.windows.signals import Gatherer, SignalStore

# Features up to this size are computed once, not in every epoch. Larger ones would make memory grow with overlap.
KEPT_FEATURE_BYTES = 48 << 20


@dataclass
class Batch:
    """Some windows, on the training device. `x, y = batch` works too.

    Args:
        x: The model's input, after augmentation and features: (batch, channel, time) or (batch, feature). For a model
            that takes streams, a mapping of those by name.
        y: Class numbers (batch,), or standardised values (batch, target). None without labels.
        fields: By the name of a field, such as "subject", each window's value as a number (batch,). It is the value's
            place in `DecoderModule.fields`, or -1 where the window has none.
        index: Each window's number within this fit (batch,). It is the same in every epoch.
    """

    x: Tensor | dict[str, Tensor]
    y: Tensor | None
    fields: Mapping[str, Tensor]
    index: Tensor

    def __iter__(self) -> Iterator[Tensor | dict[str, Tensor] | None]:
        return iter((self.x, self.y))


class Fields(Mapping[str, Tensor]):
    """Gathers a field only when a step asks for it."""

    def __init__(self, codes: dict[str, Tensor], index: Tensor) -> None:
        self.codes, self.index = codes, index

    def __getitem__(self, name: str) -> Tensor:
        return self.codes[name].index_select(0, self.index)

    def __iter__(self) -> Iterator[str]:
        return iter(self.codes)

    def __len__(self) -> int:
        return len(self.codes)


@dataclass(frozen=True)
class Loader:
    """What Lightning takes for a data loader: a number of batches, made afresh in each epoch."""

    count: int
    batches: Callable[[], Iterator[Batch]]

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Batch]:
        return self.batches()


def augmentations(recipe: Recipe, decoder: Decoder) -> nn.ModuleList:
    """One chain for each stream, in the pipeline's order."""
    chains = nn.ModuleList()
    for stream, signal in decoder.pipeline.outputs.items():
        context = {"sfreq": signal.rate, "n_chans": len(signal.channels), "channels": signal.channels}
        steps = [
            part.without("streams").build(f"augment.{name}", positions=signal.positions, **context)
            for name, part in recipe.augment.items()
            if part.applies_to(stream)
        ]
        chains.append(nn.Sequential(*steps))
    return chains


class OnDevice:
    """One fit's features, augmentations, targets and fields, on the training device."""

    def __init__(self, decoder: Decoder, inputs: TrainingInputs, device: torch.device) -> None:
        self.inputs, self.device, self.size = inputs, device, inputs.recipe.fit.batch_size
        self.beside = for_features(device)  # where windows become features
        self.extract = Extractors(decoder.extractor, inputs.people, self.beside)
        self.augment = augmentations(inputs.recipe, decoder).to(self.beside).train()
        self.y = inputs.y.to(device) if decoder.task.has_labels else None
        self.codes = {name: torch.from_numpy(field.codes).to(device) for name, field in inputs.fields.items()}

    def features_in(self, gather: Gatherer, segments: np.ndarray) -> Iterator[Any]:
        """The features of all of `gather`'s windows, which lie in these segments, a batch at a time."""
        done = 0
        for windows in gather.batches():
            size = len(next(iter(windows.values())))
            yield self.extract(windows, segments[done : done + size])
            done += size


class Batches(OnDevice):
    """One fit's windows, as loaders for training and for validation."""

    def __init__(self, decoder: Decoder, store: SignalStore, inputs: TrainingInputs, device: torch.device) -> None:
        super().__init__(decoder, inputs, device)
        self.gather = decoder.gatherer(store, inputs.places).to(self.beside)
        is_near = self.gather.home.type == self.beside.type
        self.features = self._all_features() if is_near and not inputs.recipe.augment else None

    def _all_features(self) -> Tensor | None:
        segments, count = self.inputs.places.segment, len(self.gather)
        first = self.extract(self.gather(torch.arange(2, device=self.beside)), segments[:2])
        if not isinstance(first, Tensor) or (first.ndim > 2 and first[0].nbytes * count > KEPT_FEATURE_BYTES):
            return None
        features, done = first.new_empty(count, *first.shape[1:]), 0
        for x in self.features_in(self.gather, segments):
            features[done : done + len(x)] = x
            done += len(x)
        return features

    def training(self, seed: int, epoch: Callable[[], int], rank: int, ranks: int) -> Loader:
        """This rank's share, shuffled by the `epoch` that it is.

        Every rank has the same number of batches, and none has a single window, which batch norm can't take.
        """
        each = math.ceil(self.inputs.training / ranks)
        count = max(1, min(math.ceil(each / self.size), each // 2))

        def batches() -> Iterator[Batch]:
            random = torch.Generator().manual_seed(seed_of(seed, epoch()))
            order = torch.randperm(self.inputs.training, generator=random)
            yield from self._batches(torch.cat([order, order[: -len(order) % ranks]])[rank::ranks], count, True)

        return Loader(count, batches)

    def validation(self) -> Loader | None:
        """All of it in every rank. Each batch is spread over the whole, so that class weights count alike in all."""
        held = torch.arange(self.inputs.training, len(self.gather))
        if not (count := math.ceil(len(held) / (4 * self.size))):
            return None
        order = torch.cat([held[first::count] for first in range(count)])
        return Loader(count, lambda: self._batches(order, count, False))

    def _batches(self, order: Tensor, count: int, augmented: bool) -> Iterator[Batch]:
        here = sent(order, self.device)
        targets = [None] * count if self.y is None else self.y[here].tensor_split(count)
        numbers = sent(order, self.gather.home).tensor_split(count)
        segments = np.array_split(self.inputs.places.segment[order.numpy()], count)
        for own, where, index, y in zip(numbers, segments, here.tensor_split(count), targets, strict=True):
            yield Batch(each_to(self._input(own, where, augmented), self.device), y, Fields(self.codes, index), index)

    def _input(self, numbers: Tensor, segments: np.ndarray, augmented: bool) -> Tensor | dict[str, Tensor]:
        if self.features is not None:
            return self.features.index_select(0, numbers)
        windows = self.gather(numbers)
        if augmented:
            windows = {name: chain(x) for chain, (name, x) in zip(self.augment, windows.items(), strict=True)}
        return self.extract(windows, segments)
