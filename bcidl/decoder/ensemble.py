"""Several decoders as one: a weighted mean of their outputs, or a first decoder whose class picks the second."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bcidl.decoder.about import About
from bcidl.decoder.single import Decoder, Swap
from bcidl.layout import Layout
from bcidl.windows.signals import SignalStore, WindowIndex


@dataclass(eq=False)
class Ensemble:
    layout: Layout
    members: "list[AnyDecoder | str]"  # a class's name stands for a decoder that always gives it
    weights: list[float] | None = None
    gate: "AnyDecoder | None" = None  # in place of weights: has one class for each member
    about: About = field(default_factory=About)

    def narrowed(self) -> Self:
        """Taking only the streams that a member takes, with the longest of their windows."""
        layouts = [leaf.layout for leaf in self.leaves()]
        streams = {name: s for name, s in self.layout.streams.items() if any(name in it.streams for it in layouts)}
        length, context = max(it.length for it in layouts), max(it.context for it in layouts)
        return replace(self, layout=replace(self.layout, streams=streams, length=length, context=context))

    def placement(self, member: "AnyDecoder | str") -> np.ndarray:
        """(member's output, own output): which is which."""
        names = [member] if isinstance(member, str) else member.layout.outputs
        return np.array([[name == own for own in self.layout.outputs] for name in names], np.float32)

    def predict(self, store: SignalStore, places: WindowIndex, swap: Swap | None = None) -> np.ndarray:
        if self.gate is None:
            shares = np.array([self.weights], np.float32)
        else:
            shares = np.eye(len(self.members), dtype=np.float32)[self.gate.predict(store, places, swap).argmax(1)]
        total = np.zeros((len(places), len(self.layout.outputs)), np.float32)
        for share, member in zip(shares.T, self.members, strict=True):
            output = np.ones((1, 1)) if isinstance(member, str) else member.predict(store, places, swap)
            total += share[:, None] * (output @ self.placement(member))
        return total

    @property
    def reach(self) -> float:
        return max(leaf.reach for leaf in self.leaves())

    def leaves(self) -> list[Decoder]:
        parts = [part for part in (*self.members, self.gate) if isinstance(part, Decoder | Ensemble)]
        return [leaf for part in parts for leaf in part.leaves()]

    def freeze(self, store: SignalStore, places: WindowIndex) -> None:
        for leaf in self.leaves():
            leaf.freeze(store, places)


AnyDecoder = Decoder | Ensemble
