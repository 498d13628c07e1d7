"""The interface of a feature.

Most features are plain functions, (batch, channel, time) -> (batch, ...). One that needs constants, or that learns
from data, subclasses `Feature`. Either gets those of these that it has parameters for: `sfreq`, `n_chans`, `n_times`,
`channels`, `task` and `n_outputs`. A transform also gets the electrodes' `positions`, where they are known.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from torch import Tensor, nn

from bcidl.batching import joined

# transform: signal -> signal, in order, before any measure.
# measure:   signal -> (batch, ...), side by side. A lone (batch, channel, frequency, time) stays an image.
# joint:     a list of the signals named in `streams` -> (batch, ...). Its context is a list too, one item a stream.
# select:    (batch, feature) -> (batch, fewer), in order, once the streams are joined and standardised.
Role = Literal["transform", "frames", "measure", "joint", "scale", "select"]


@dataclass(frozen=True)
class Examples:
    """A fold's training windows, as they reach one feature."""

    batches: Callable[[], Iterator[Any]]  # each call starts again, in the order of `y`
    y: Tensor  # int64 (window,) classes, or float32 (window, output) values
    trials: Tensor  # int64 (window,): windows of one trial aren't independent
    seed: int

    def all(self) -> Tensor:
        """Every window at once. Prefer `batches` for signals, which grow with the windows' overlap."""
        return joined(self.batches())

    def labelled(self) -> Iterator[tuple[Any, Tensor]]:
        done = 0
        for x in self.batches():
            size = len(x) if isinstance(x, Tensor) else len(x[0])
            yield x, self.y[done : done + size]
            done += size

    def through(self, function: Callable[[Any], Any]) -> "Examples":
        return replace(self, batches=lambda: map(function, self.batches()))


class Feature(nn.Module):
    role: Role = "measure"
    # It learns where one person's signal lies, as a scale or a mean does. Transfer fits it anew for each person.
    personal = False

    def fit(self, examples: Examples) -> None:
        """Learn from the training windows, into buffers. A buffer may start empty and take any shape here."""

    @classmethod
    def fit_people(cls, features: "Sequence[Feature]", people: Sequence[Examples]) -> None:
        """Fit a personal feature for each of the people in a pool."""
        for feature, examples in zip(features, people, strict=True):
            feature.fit(examples)

    def channels_after(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        """For a fitted transform: the names of its output's channels."""
        return channels
