"""Human-in-the-loop optimisation: CMA-ES, one trial at a time, and the unguided trials that it is judged against."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.errors import UserError, cause, listed, require
from bcidl.runtime.packages import needed
from bcidl.storage import plain, read_json, write_json

FORMAT = 1
_DRAWS = 2000

Parameters = dict[str, float]


class Optimizer:
    """Maximises a score that takes a person a trial to give: `ask` for settings, try them, `tell` the score.

    The search is CMA-ES. A candidate that breaks a constraint is drawn again, and never tried.

    Args:
        bounds: By parameter, its (low, high) in its own unit. Every candidate lies within them.
        start: By parameter, where the search begins. By default the middle of its bounds.
        sigma: The first standard deviation of the candidates, in each parameter's unit: one for all, or one by
            parameter. By default a quarter of each range.
        constraints: Functions that take a candidate's values by name, and say whether it may be tried.
        population: The number of trials in a generation, at least 3. By default 4 + 3 ln(n) for n parameters, rounded
            down.
        parents: How many of a generation's best trials the next one is drawn from. It must be below `population`, and
            is by default half of it.
        seed: The same seed and the same scores give the same candidates.
        path: A JSON file that each trial is saved to. The same call again goes on from the last trial there.
    """

    def __init__(
        self,
        bounds: Mapping[str, tuple[float, float]],
        start: Mapping[str, float] | None = None,
        sigma: float | Mapping[str, float] | None = None,
        constraints: Sequence[Callable[[Parameters], bool]] = (),
        population: int | None = None,
        parents: int | None = None,
        seed: int = 0,
        path: str | os.PathLike[str] | None = None,
    ) -> None:
        self.names, self._constraints = list(bounds), constraints
        require(self.names, "bounds must name at least one parameter.")
        low, high = np.array(list(bounds.values()), float).T
        first = self._vector((low + high) / 2 if start is None else start, "start")
        spread = self._vector((high - low) / 4 if sigma is None else sigma, "sigma")
        for name, least, value, most, step in zip(self.names, low, first, high, spread, strict=True):
            require(-math.inf < least < most < math.inf, f"bounds of {name} must be (low, high), both finite.")
            require(least <= value <= most, f"start of {name} must be from {least:g} to {most:g}, not {value:g}.")
            require(0 < step < math.inf, f"sigma of {name} must be above 0.")
        population = 4 + int(3 * math.log(len(low))) if population is None else population
        parents = population // 2 if parents is None else parents
        require(population >= 3 and 1 <= parents < population, "population must be 3 or more, and above parents.")
        self._settings = plain(
            {"bounds": dict(zip(self.names, zip(low, high, strict=True), strict=True)), "start": first, "sigma": spread}
            | {"population": population, "parents": parents, "seed": seed}
        )
        random = np.random.default_rng(seed)
        options = {
            "bounds": [low.tolist(), high.tolist()],
            "CMA_stds": spread,
            "popsize": population,
            "CMA_mu": parents,
            "CMA_mirrors": 0,  # a mirrored candidate can't be drawn again by itself
            "maxstd_boundrange": math.inf,
            "randn": lambda *shape: random.standard_normal(shape),
            "seed": math.nan,  # leaves NumPy's global generator alone
            "verbose": -9,
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it misses matplotlib
            self._strategy = needed("cma", "Human-in-the-loop optimisation").CMAEvolutionStrategy(first, 1.0, options)
        self.trials: list[dict[str, Any]] = []  # each: generation, parameters, score, measures
        self._population, self._candidates = population, list[np.ndarray]()
        self.path = None if path is None else Path(path)
        if self.path and self.path.exists():
            self._resume(self.path)

    def ask(self) -> Parameters:
        """The next trial's settings: the same ones until their score is told, so a failed trial can be repeated."""
        while len(self._candidates) < self._population:
            self._candidates.append(self._draw())
        return self._named(self._candidates[len(self.trials) % self._population])

    def tell(self, score: float, **measures: Any) -> None:
        """Record the score of the settings that `ask` gave.

        Args:
            score: A finite number. Higher is better.
            **measures: Other results by name, which are saved with the trial.
        """
        require(math.isfinite(score), f"A trial's score must be a finite number, not {score}. Repeat the trial.")
        trial = {"generation": len(self.trials) // self._population, "parameters": self.ask(), "score": float(score)}
        trial["measures"] = plain(measures)
        if self.path:
            write_json(self.path, {"format": FORMAT, "settings": self._settings, "trials": [*self.trials, trial]})
        self._learn(trial)

    @property
    def mean(self) -> Parameters:
        """The search's centre: with noisy scores, a better guess than the best trial. Constraints aren't applied."""
        return self._named(self._strategy.result.xfavorite)

    def _learn(self, trial: dict[str, Any]) -> None:
        self.trials.append(trial)
        if len(self.trials) % self._population == 0:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of equal scores, which people do give
                self._strategy.tell(self._candidates, [-past["score"] for past in self.trials[-self._population :]])
            self._candidates = []

    def _draw(self) -> np.ndarray:
        for _ in range(_DRAWS):
            (candidate,) = self._strategy.ask(1)
            if all(holds(self._named(candidate)) for holds in self._constraints):
                return candidate
        raise UserError(f"None of {_DRAWS} candidates near {self.mean} meets the constraints. Choose another start.")

    def _resume(self, path: Path) -> None:
        """The seed and the scores decide everything, so the search is run again: nothing is unpickled."""
        try:
            stored = read_json(path)
            require(stored["format"] <= FORMAT, f"{path} has format {stored['format']}. Install a newer bcidl.")
            changed = [key for key, value in self._settings.items() if stored["settings"][key] != value]
            require(not changed, f"{path} was begun with other {listed(changed)}. Use those, or another file.")
            for trial in stored["trials"]:
                asked, tried = self.ask(), self._vector(trial["parameters"], "parameters")
                if not np.allclose(list(asked.values()), tried, rtol=1e-9, atol=0):
                    # Other constraints or another pycma: what the person really tried is what counts.
                    self._candidates[len(self.trials) % self._population] = tried
                self._learn(trial | {"score": float(trial["score"])})
        except UserError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise UserError(f"{path} isn't a saved optimisation ({cause(error)}). Name another file.") from error

    def _vector(self, given: Any, what: str) -> np.ndarray:
        if isinstance(given, Mapping):
            require(set(given) == set(self.names), f"{what} must name {listed(self.names)}, not {listed(given)}.")
            given = [given[name] for name in self.names]
        return np.broadcast_to(np.asarray(given, float), len(self.names)).copy()

    def _named(self, vector: np.ndarray) -> Parameters:
        return dict(zip(self.names, map(float, vector), strict=True))


class Unguided:
    """A control with an `Optimizer`'s `ask` and `tell`, which learns nothing.

    Every trial has the settings `fixed`, or else ones drawn evenly from all that `bounds` and `constraints` allow.
    """

    def __init__(
        self,
        bounds: Mapping[str, tuple[float, float]],
        fixed: Mapping[str, float] | None = None,
        constraints: Sequence[Callable[[Parameters], bool]] = (),
        seed: int = 0,
        path: str | os.PathLike[str] | None = None,
    ) -> None:
        self._bounds, self._fixed, self._constraints, self._seed = bounds, fixed, constraints, seed
        self.path = None if path is None else Path(path)
        self.trials: list[dict[str, Any]] = []  # each: parameters, score, measures
        if self.path and self.path.exists():
            try:
                stored = read_json(self.path)["trials"]
                self.trials = [{key: trial[key] for key in ("parameters", "score", "measures")} for trial in stored]
            except (ValueError, KeyError, TypeError) as error:
                raise UserError(f"{path} isn't a saved list of trials ({cause(error)}). Name another file.") from error

    def ask(self) -> Parameters:
        random = np.random.default_rng([self._seed, len(self.trials), 2])  # apart from the optimiser's own draws
        for _ in range(1 if self._fixed else _DRAWS):
            candidate = dict(self._fixed or {name: random.uniform(*ends) for name, ends in self._bounds.items()})
            if all(holds(candidate) for holds in self._constraints):
                return candidate
        tried = f"{candidate} doesn't meet" if self._fixed else f"None of {_DRAWS} random candidates meets"
        raise UserError(f"{tried} the constraints. Choose another start, or other bounds.")

    def tell(self, score: float, **measures: Any) -> None:
        require(math.isfinite(score), f"A trial's score must be a finite number, not {score}. Repeat the trial.")
        trials = [*self.trials, {"parameters": self.ask(), "score": float(score), "measures": plain(measures)}]
        if self.path:
            write_json(self.path, {"format": FORMAT, "trials": trials})
        self.trials = trials
