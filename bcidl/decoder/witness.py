"""Noticing that a checkpoint's decoder is no longer the one that was saved, because code that it names has changed.

A checkpoint holds weights, and only the names of a user's steps, features and network. So it also keeps what those
computed from a fixed signal, its witness. An edit that leaves their results as they were goes unremarked.
"""

from contextlib import suppress

import numpy as np
import torch

from bcidl.decoder.ensemble import AnyDecoder
from bcidl.decoder.heads import main_output
from bcidl.decoder.single import Decoder, steps_in
from bcidl.parts import targets_in
from bcidl.windows.signals import SignalStore, WindowIndex

WINDOWS, MOST_VALUES = 4, 256
TOLERANCE = 1e-2  # of the values' range, which is far above what another machine's rounding makes


def outside_parts(decoder: AnyDecoder) -> list[str]:
    """The `_target_`s that a decoder runs and that aren't bcidl's. A stored estimator is a graph, and runs none."""
    parts = [
        part.to_json()
        for leaf in decoder.leaves()
        for part in (*leaf.design.preprocess.values(), *leaf.design.features.values(), leaf.design.model)
        if part is not leaf.design.model or leaf.family != "estimator"
    ]
    return sorted({target for target in targets_in(parts) if not target.startswith("bcidl.")})


def witness_of(decoder: AnyDecoder) -> list[list[float]] | None:
    """Some values of each single decoder that has outside parts. None if there is none, or if they are random."""
    with suppress(Exception), torch.random.fork_rng([]):  # outside code may refuse the signal in any way
        if (values := _values(decoder)) and _agree(values, _values(decoder)):
            return [own.tolist() for own in values]
    return None


def has_changed(decoder: AnyDecoder, witness: list[list[float]]) -> bool:
    with suppress(Exception), torch.random.fork_rng([]):
        return not _agree(list(map(np.array, witness)), _values(decoder))
    return True


def _agree(then: list[np.ndarray], now: list[np.ndarray]) -> bool:
    return all(
        a.shape == b.shape and np.abs(a - b).max() <= TOLERANCE * np.ptp(a) + 1e-5 * np.abs(a).max()
        for a, b in zip(then, now, strict=True)
    )


def _values(decoder: AnyDecoder) -> list[np.ndarray]:
    found = []
    for leaf in filter(outside_parts, decoder.leaves()):
        ends = (steps_in(leaf.reach, leaf.layout.step) + np.arange(WINDOWS)) * leaf.layout.step
        raw = {name: _signal(len(it.channels), it.samples(ends[-1])) for name, it in leaf.layout.streams.items()}
        values = inner_values(leaf, SignalStore([raw]), WindowIndex(np.zeros(WINDOWS, int), ends)).ravel()
        found.append(values[:: -(-len(values) // MOST_VALUES)].astype(float))
    return found


def _signal(channels: int, samples: int) -> np.ndarray:
    """Noise (channel, time) of some 20 µV. NumPy keeps a bit generator's raw output the same in every release."""
    bits = np.random.PCG64(0).random_raw((channels, samples)) >> np.uint64(56)
    return (bits.astype(np.float32) - 127.5) / 4


@torch.no_grad()
def inner_values(leaf: Decoder, store: SignalStore, places: WindowIndex) -> np.ndarray:
    """(window, value): an estimator's features, a network's scores before any softmax, or a filter's outputs."""
    if leaf.family == "filter":
        return leaf.predict(store, places)
    features = map(leaf.eval().extractor, leaf.batches(store, places))
    if leaf.family == "estimator":
        return torch.cat(list(features)).numpy()
    scores = (
        leaf.run_sequence(store, places)
        if leaf.is_sequence
        else torch.cat([main_output(leaf.model(x)) for x in features])
    )
    return leaf.task.unscaled(scores, leaf.offset, leaf.scale).numpy()
