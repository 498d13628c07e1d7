"""One feature at the moment when it learns: once those before it are ready, and before any later one is built."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn

from bcidl.errors import UserError, cause, is_from_users_code
from bcidl.features.base import Examples, Feature


@dataclass(frozen=True)
class Stage:
    """A feature that has just been built, and how preprocessed windows reach it."""

    name: str  # as the study's `features` has it
    stream: str
    feature: nn.Module
    feed: Callable[[Any], Any]
    repeat: int = 1  # how many inputs each window gives it, as frames do

    @property
    def key(self) -> str:
        """What its arrays are stored under."""
        return f"{self.name}/{self.stream}"

    def fed(self, windows: Examples) -> Examples:
        y, trials = windows.y.repeat_interleave(self.repeat, 0), windows.trials.repeat_interleave(self.repeat)
        return replace(windows.through(self.feed), y=y, trials=trials)

    @torch.no_grad()
    def fit(self, windows: Examples) -> None:
        if isinstance(self.feature, Feature):
            with naming(self.name):
                self.feature.fit(self.fed(windows))

    def restore(self, arrays: Mapping[str, Tensor]) -> None:
        """From all of an extractor's arrays."""
        prefix = f"{self.key}/"
        with naming(self.name):
            _load(self.feature, {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)})


@torch.no_grad()
def fit_together(stages: Sequence[Stage], people: Sequence[Examples]) -> None:
    """The same feature in each person's extractor. A personal one learns from its person, any other from all."""
    features = [stage.feature for stage in stages if isinstance(stage.feature, Feature)]
    if not features:
        return
    fed = [stage.fed(windows) for stage, windows in zip(stages, people, strict=True)]
    with naming(stages[0].name):
        if features[0].personal:
            type(features[0]).fit_people(features, fed)
            return
        features[0].fit(_joined(fed))
        for other in features[1:]:
            _load(other, features[0].state_dict())


def _joined(people: Sequence[Examples]) -> Examples:
    trials = torch.cat([each.trials * len(people) + number for number, each in enumerate(people)])
    return Examples(
        lambda: chain.from_iterable(each.batches() for each in people),
        torch.cat([each.y for each in people]),
        trials.unique(return_inverse=True)[1],
        people[0].seed,
    )


def _load(feature: nn.Module, arrays: Mapping[str, Tensor]) -> None:
    """Buffers take the shapes that they were given in fitting."""
    for name, array in arrays.items():
        owner, _, leaf = name.rpartition(".")
        if leaf in feature.get_submodule(owner)._buffers:
            setattr(feature.get_submodule(owner), leaf, array.clone())
    feature.load_state_dict(arrays)


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Errors say which of the study's features they are about. Those in a user's own code keep their traceback."""
    try:
        yield
    except (UserError, RuntimeError, IndexError, TypeError) as error:
        if is_from_users_code(error):
            raise
        reason = str(error) if isinstance(error, UserError) else f"it can't take these windows: {cause(error)}"
        raise UserError(f"features.{name}: {reason}") from error
