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
    """Several decoders as one: a weighted mean of their outputs, or a first decoder whose class picks the second.

    Args:
        layout: What it takes and gives: the raw streams, the task, the outputs' names, and the window's length, step
            and context in seconds.
        members: The decoders. A class's name stands for a decoder that always gives that class.
        weights: One for each member. They are used as they are, so they should add up to 1.
        gate: In place of `weights`, a decoder with one class for each member. Its likeliest class picks the member.
        about: Where the ensemble came from.
    """

    layout: Layout
    members: "list[AnyDecoder | str]"
    weights: list[float] | None = None
    gate: "AnyDecoder | None" = None
    about: About = field(default_factory=About)

    def narrowed(self) -> Self:
        """Taking only the streams that a member takes, with the longest of their windows."""
        layouts = [leaf.layout for leaf in self.leaves()]
        streams = {name: s for name, s in self.layout.streams.items() if any(name in it.streams for it in layouts)}
        length, context = max(it.length for it in layouts), max(it.context for it in layouts)
        return replace(self, layout=replace(self.layout, streams=streams, length=length, context=context))

    def placement(self, member: "AnyDecoder | str") -> np.ndarray:
        """Match a member's outputs to the ensemble's, by name.

        Args:
            member: One of `members`.

        Returns:
            (member's output, ensemble's output), with 1 where the two are the same and 0 elsewhere.
        """
        names = [member] if isinstance(member, str) else member.layout.outputs
        return np.array([[name == own for own in self.layout.outputs] for name in names], np.float32)

    def predict(self, store: SignalStore, places: WindowIndex, swap: Swap | None = None) -> np.ndarray:
        """Combine the members' outputs for these windows.

        Args:
            store: The raw signals, in gapless segments.
            places: The windows: each one's segment, and its end in seconds from that segment's start.
            swap: Replaces a part of each preprocessed window with that of another, to see what the decoder relies on.

        Returns:
            (window, output), as probabilities or as values in the targets' units.
        """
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
        """List the single decoders within it, those of the gate among them."""
        parts = [part for part in (*self.members, self.gate) if isinstance(part, Decoder | Ensemble)]
        return [leaf for part in parts for leaf in part.leaves()]

    def freeze(self, store: SignalStore, places: WindowIndex) -> None:
        """Replace each estimator within it by its ONNX model, once the two have agreed on these windows.

        Args:
            store: The raw signals, in gapless segments.
            places: The windows: each one's segment, and its end in seconds from that segment's start.
        """
        for leaf in self.leaves():
            leaf.freeze(store, places)


AnyDecoder = Decoder | Ensemble
