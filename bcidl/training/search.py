"""The settings that a search tries: a grid where that fits, and otherwise Optuna's proposals."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

from bcidl.errors import require
from bcidl.training.recipe import seed_of


@dataclass(frozen=True)
class Range:
    low: int | float
    high: int | float
    log: bool = False

    def __post_init__(self) -> None:
        require(self.low < self.high, f"search.space: low ({self.low}) must be below high ({self.high}).")
        require(not self.log or self.low > 0, "search.space: a range with log: true must lie above 0.")


@dataclass(frozen=True)
class SearchSpec:
    """A search for settings, which each fold runs on its own training windows.

    Attributes:
        space: The keys to tune. Each has a list of choices, or a range such as `{low: 0.01, high: 100, log: true}`.
        trials: The most settings that are tried in each fold.
        folds: The inner folds on which each trial is scored.
        sampler: How settings are drawn, where `trials` are too few for the whole grid. `tpe` learns from the trials so
            far, once up to ten have been drawn at random. `random` draws them all at random.
    """

    space: dict[str, list[Any] | Range] = field(default_factory=dict)
    trials: int = 20
    folds: int = 3
    sampler: Literal["tpe", "random"] = "tpe"

    def __post_init__(self) -> None:
        require(self.trials >= 1 and self.folds >= 2, "search.trials must be at least 1, and search.folds at least 2.")
        require(all(self.space.values()), "search.space: each key needs a list of choices, or {low: A, high: B}.")

    @property
    def is_grid(self) -> bool:
        """Whether every setting is tried."""
        lists = [values for values in self.space.values() if isinstance(values, list)]
        return len(lists) == len(self.space) and math.prod(map(len, lists)) <= self.trials


class Trial(TypedDict, total=False):
    """One setting or candidate that was tried on inner folds."""

    settings: dict[str, Any]
    score: Any  # None if it failed
    error: str
    note: str  # why `auto` didn't try it, or didn't go on with it


def is_scored(trial: Trial) -> bool:
    return trial["score"] is not None and math.isfinite(trial["score"])


def proposals(spec: SearchSpec, trials: list[Trial], seed: int) -> Iterator[dict[str, Any]]:
    """Each depends only on the trials before it, so a resumed search goes on as it would have."""
    if spec.is_grid:
        grid: Any = itertools.product(*spec.space.values())  # type: ignore[arg-type]
        yield from (dict(zip(spec.space, values, strict=True)) for values in itertools.islice(grid, len(trials), None))
        return
    import optuna
    from optuna import distributions

    space: dict[str, Any] = {}
    for key, values in spec.space.items():
        if isinstance(values, list):
            space[key] = distributions.CategoricalDistribution(range(len(values)))
        elif isinstance(values.low, int) and isinstance(values.high, int):
            space[key] = distributions.IntDistribution(values.low, values.high, values.log)
        else:
            space[key] = distributions.FloatDistribution(values.low, values.high, values.log)
    choices = {key: values for key, values in spec.space.items() if isinstance(values, list)}
    while len(trials) < spec.trials:
        at_random = spec.trials if spec.sampler == "random" else min(10, spec.trials // 2)
        sampler = optuna.samplers.TPESampler(seed=seed_of(seed, len(trials)), n_startup_trials=at_random)
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        optuna.logging.set_verbosity(verbosity)
        for trial in filter(is_scored, trials):
            asked = {key: choices[key].index(v) if key in choices else v for key, v in trial["settings"].items()}
            study.add_trial(optuna.trial.create_trial(params=asked, distributions=space, value=trial["score"]))
        yield {key: choices[key][v] if key in choices else v for key, v in study.ask(space).params.items()}
