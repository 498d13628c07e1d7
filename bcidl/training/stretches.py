"""Batches for a sequence model: stretches of successive windows, with a target at each of the training windows."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from bcidl.batching import joined
from bcidl.decoder import Decoder
from bcidl.devices import sent
from bcidl.training.batches import Batch, Fields, Loader, OnDevice
from bcidl.training.inputs import TrainingInputs
from bcidl.training.recipe import seed_of
from bcidl.windows.signals import SignalStore, WindowIndex

LEAST_STEPS = 32  # in a stretch
JITTER_WINDOWS = 64  # from which the effect of a channel's gain on the features is measured
KEPT_FEATURE_BYTES = 1 << 30


class Stretches(OnDevice):
    """One fit's windows on a device, as loaders for training and for validation.

    The windows that they may see lie end to end in runs. Each epoch cuts those anew into stretches, so every training
    window is a target once, after some of its context. `fit.batch_size` counts stretches.
    """

    def __init__(self, decoder: Decoder, store: SignalStore, inputs: TrainingInputs, device: torch.device) -> None:
        super().__init__(decoder, inputs, device)
        self.past = decoder.past
        self.hops = {name: signal.samples(decoder.layout.step) for name, signal in decoder.pipeline.outputs.items()}
        trained = decoder.runs(inputs.places[: inputs.training])
        held = decoder.runs(inputs.places[inputs.training :]) if len(inputs.places) > inputs.training else []
        edges = np.cumsum([0, *(len(index) for index, _, _ in trained + held)])
        self.window = np.full(edges[-1], -1)  # each step's number among the fit's windows, if it is one
        for number, (_, own, steps) in enumerate(trained + held):
            self.window[edges[number] + steps] = own + inputs.training * (number >= len(trained))
        runs = np.stack([edges[:-1], edges[1:]], 1)
        self.trained, self.held = runs[: len(trained)], runs[len(trained) :]
        every = WindowIndex.joined([index for index, _, _ in trained + held])
        self.gather, self.segments = decoder.gatherer(store, every).to(self.beside), every.segment
        some = self.gather(torch.linspace(0, edges[len(trained)] - 1, JITTER_WINDOWS).long().to(self.gather.home))
        self.jitter = _gain_effects(self.extract.each[-1], some).to(device) * getattr(decoder.model, "gain_jitter", 0)
        fits = self.jitter[0].nbytes * len(every) <= KEPT_FEATURE_BYTES
        self.features = joined(self.features_in(self.gather, self.segments)) if fits else None

    def training(self, seed: int, epoch: Callable[[], int], rank: int, ranks: int) -> Loader:
        """This rank's share, cut and shuffled by the `epoch` that it is. Every rank has the same number of batches."""
        length = max(LEAST_STEPS, 2 * self.past)
        expected = np.ceil(np.diff(self.trained).ravel() / length).sum()
        count = math.ceil(expected / ranks / self.size)

        def batches() -> Iterator[Batch]:
            random = np.random.default_rng(seed_of(seed, epoch()))
            cut = self._cut(self.trained, length, random)
            cut = np.resize(random.permutation(cut), (max(count * ranks, len(cut) + -len(cut) % ranks), 2))
            for stretches in np.array_split(cut[rank::ranks], count):
                yield self._batch(stretches, True)

        return Loader(count, batches)

    def validation(self) -> Loader | None:
        """Whole runs, in which each window has all of its context. One batch, so that classes weigh as they should."""
        return Loader(1, lambda: iter([self._batch(self.held, False)])) if len(self.held) else None

    def _cut(self, runs: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
        """(stretch, 2): the first and the stop step of each stretch that holds a training window."""
        cuts: list[np.ndarray | list[int]] = [
            np.arange(first + random.integers(1, length + 1), stop, length) if stop - first > length else []
            for first, stop in runs
        ]
        edges = np.unique(np.concatenate([runs.ravel(), *cuts]).astype(np.int64))
        has_target = np.maximum.reduceat(self.window[: edges[-1]], edges[:-1]) >= 0
        return np.stack([edges[:-1], edges[1:]], 1)[has_target]

    def _batch(self, stretches: np.ndarray, training: bool) -> Batch:
        steps = stretches[:, :1] + np.arange(np.diff(stretches).max())
        is_own = steps < stretches[:, 1:]  # shorter ones are filled up with their last step, which no output sees
        steps = np.minimum(steps, stretches[:, 1:] - 1)
        scored = np.flatnonzero(is_own & (self.window[steps] >= 0))
        index = sent(torch.from_numpy(self.window[steps].ravel()[scored]), self.device)
        x = sent(self._features(torch.from_numpy(steps), training and bool(self.inputs.recipe.augment)), self.device)
        if training:
            gains = torch.randn(len(x), len(self.jitter), device=self.device) + torch.randn(
                len(x), 1, device=self.device
            )
            x = x + (gains @ self.jitter)[:, None]
        y = None if self.y is None else self.y.index_select(0, index)
        return Batch(
            {"steps": x, "scored": sent(torch.from_numpy(scored), self.device)}, y, Fields(self.codes, index), index
        )

    def _features(self, steps: Tensor, augmented: bool) -> Tensor:
        """(stretch, step) -> (stretch, step, feature)"""
        if self.features is not None and not augmented:
            return self.features.index_select(0, sent(steps.flatten(), self.beside)).unflatten(0, steps.shape)
        windows = self.gather(sent(steps.flatten(), self.gather.home))
        for chain, (name, x) in zip(self.augment if augmented else (), windows.items(), strict=False):
            # A stretch is augmented as one signal, so that a gain or a shift lasts through it.
            x, hop, samples = x.unflatten(0, steps.shape), min(self.hops[name], x.shape[-1]), x.shape[-1]
            signal = torch.cat([x[:, 0], x[:, 1:, :, -hop:].transpose(1, 2).flatten(2)], 2)
            windows[name] = chain(signal).unfold(2, samples, hop).transpose(1, 2).flatten(0, 1)
        features = self.extract(windows, self.segments[steps.flatten().numpy()])
        assert isinstance(features, Tensor)
        return features.unflatten(0, steps.shape)


def _gain_effects(extractor: Callable[[dict[str, Tensor]], Tensor], windows: dict[str, Tensor]) -> Tensor:
    """(channel, feature): how far the features move with the logarithm of each channel's gain."""
    effects = []
    for name, x in windows.items():
        for row in torch.eye(x.shape[1], device=x.device)[..., None]:
            louder, softer = (extractor(windows | {name: x * (0.1 * sign * row).exp()}) for sign in (1, -1))
            effects.append((louder - softer).mean(0) / 0.2)
    return torch.stack(effects)
