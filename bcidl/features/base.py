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
    """A fold's training windows, as they reach one feature.

    Args:
        batches: A function that yields the windows in batches, in the order of `y`. Each call starts again. A batch is
            (batch, channel, time) for a transform or a measure, and (batch, feature) for a selection. A feature of
            several streams gets a list, with one tensor for each.
        y: The targets: int64 class numbers (window,), or float32 values (window, output).
        trials: The number of each window's trial, int64 (window,). Windows of one trial aren't independent.
        seed: The seed for any random choice in fitting.
    """

    batches: Callable[[], Iterator[Any]]
    y: Tensor
    trials: Tensor
    seed: int

    def all(self) -> Tensor:
        """Every window at once. Prefer `batches` for signals, which grow with the windows' overlap."""
        return joined(self.batches())

    def labelled(self) -> Iterator[tuple[Any, Tensor]]:
        """Yield each batch with its rows of `y`."""
        done = 0
        for x in self.batches():
            size = len(x) if isinstance(x, Tensor) else len(x[0])
            yield x, self.y[done : done + size]
            done += size

    def through(self, function: Callable[[Any], Any]) -> "Examples":
        """The same examples, with a function applied to each batch as it is read.

        Args:
            function: Takes one batch (batch, ...) and gives another.
        """
        return replace(self, batches=lambda: map(function, self.batches()))


class Feature(nn.Module):
    """The base class of a feature that holds constants, or that learns from the training windows.

    Write `forward`, and `fit` if it learns. The constructor gets `sfreq`, `n_chans`, `n_times`, `channels`, `task` and
    `n_outputs` if it has parameters of those names.
    """

    role: Role = "measure"
    # It learns where one person's signal lies, as a scale or a mean does. Transfer fits it anew for each person.
    personal = False

    def fit(self, examples: Examples) -> None:
        """Learn from the training windows, into buffers. A buffer may start empty and take any shape here.

        Args:
            examples: The training windows, as they reach this feature.
        """

    @classmethod
    def fit_people(cls, features: "Sequence[Feature]", people: Sequence[Examples]) -> None:
        """Fit a personal feature for each of the people in a pool.

        Args:
            features: A copy of this feature for each person.
            people: Each person's training windows, in the same order.
        """
        for feature, examples in zip(features, people, strict=True):
            feature.fit(examples)

    def channels_after(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        """Name the channels that a fitted transform gives.

        Args:
            channels: The names of its input's channels, in order.

        Returns:
            The names of its output's channels, in order.
        """
        return channels
