"""A study that optimises a task with someone in the loop, and trains no decoder.

`loop.objective` names a function, or a class whose instances are called, with a trial's parameters. It gives a score,
of which more is better, or a mapping with "score" and other measures. It is made anew for each seed and arm, and is
handed `seed` and `arm` if it takes them. With `simulated = True` it marks the run, and must repeat itself for a seed.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, Literal

from bcidl.closed_loop.summary import Trials, summarise
from bcidl.config.composing import Config
from bcidl.config.idle import in_loop, judged
from bcidl.config.layers import Layers
from bcidl.config.text import to_yaml
from bcidl.config.validation import checked, nested, typed, with_checked_arguments
from bcidl.errors import UserError, cause, listed, require
from bcidl.experiment.folder import FORMAT, held, read_run
from bcidl.experiment.identity import bcidl_code, differences, files_named
from bcidl.experiment.user_code import users_code
from bcidl.parts import Part, as_written, targets_in
from bcidl.runtime.optimizer import Optimizer, Parameters, Unguided
from bcidl.storage import digest, file_name, plain, write_bytes, write_json
from bcidl.terminal import figure, print_table, say, with_interval
from bcidl.tracking.terminal import warn

Objective = Callable[[Parameters], Any]


@dataclass(frozen=True)
class LoopSpec:
    """A closed-loop optimisation by CMA-ES.

    Attributes:
        objective: A `_target_` and its arguments: a function or a callable class that gets a trial's parameters. It
            gives a score to maximise, or `{"score": ..., other measures}`. It gets `seed` and `arm` if it takes them.
            `loop._target_` is its short form.
        bounds: Each parameter's `[low, high]`, by its name.
        start: Where the search begins, by parameter. By default it is the middle of the bounds.
        constraints: Functions of the parameters, as `module.name`. A candidate that fails one is never tried.
        sigma: The candidates' first standard deviation: one for all parameters, or one for each by name. By default it
            is a quarter of each range.
        population: The number of trials in a generation, at least 3.
        parents: How many of a generation's best trials the next one is drawn from. By default it is half of them.
        generations: The number of generations.
        seeds: The number of separate loops: people, or simulated ones. Intervals and tests are over these.
        controls: What the optimised trials are compared with. `start` is one generation at the starting point, and
            `random` is as many random trials as optimised ones.
    """

    objective: Part
    bounds: dict[str, tuple[float, float]]
    start: dict[str, float] | None = None
    constraints: list[str] = field(default_factory=list)
    sigma: float | dict[str, float] | None = None
    population: int = 4
    parents: int | None = None
    generations: int = 20
    seeds: int = 1
    controls: list[Literal["start", "random"]] = field(default_factory=lambda: ["start", "random"])

    def __post_init__(self) -> None:
        require(min(self.generations, self.seeds) >= 1, "loop.generations and loop.seeds must be at least 1.")

    def arms(self, number: int) -> list[str]:
        """In the order of running. Every other seed has its random trials first, since people learn and tire."""
        order = ("start", "random", "optimised") if number % 2 else ("start", "optimised", "random")
        return [arm for arm in order if arm == "optimised" or arm in self.controls]

    def search(self, arm: str, seed: int, path: Path | None = None) -> Optimizer | Unguided:
        constraints = [Part(name).locate() for name in self.constraints]
        require(all(map(callable, constraints)), "loop.constraints must name functions, as module.name.")
        start = self.start or {name: (low + high) / 2 for name, (low, high) in self.bounds.items()}
        try:
            if arm == "optimised":
                return Optimizer(self.bounds, start, self.sigma, constraints, self.population, self.parents, seed, path)
            return Unguided(self.bounds, start if arm == "start" else None, constraints, seed, path)
        except UserError as error:
            raise UserError(f"loop: {error}") from error


def run_loop(config: Config, command: str, layers: Layers) -> Path:
    """Do the trials that are missing, then summarise them. Gives the run's folder."""
    spec, name, first = (
        typed(LoopSpec, nested(LoopSpec, config["loop"], "objective"), "loop"),
        str(config["name"]),
        checked(int, config["seed"], "seed"),
    )
    require(first >= 0, f"A loop's seed must be at least 0, not {first}.")
    part = with_checked_arguments(spec.objective, "loop.objective")
    for arm in reversed(spec.arms(1)):  # mistakes show before anyone does a trial
        try:
            spec.search(arm, first).ask()
        except KeyError as error:
            raise UserError(f"loop.constraints need the parameter {error}, which isn't in loop.bounds.") from error
    simulated, settings = (
        bool(getattr(part.locate(), "simulated", False)),
        plain({"loop": as_written(spec), "seed": first}),
    )
    # Mended code mustn't send a person back to their first trial.
    targets = [*targets_in(settings), *spec.constraints]
    code = [bcidl_code(), users_code(targets), files_named([settings], config["out"])] if simulated else None
    warn(judged(in_loop(config), layers))
    default = Path("runs", *map(file_name, name.split("/")), digest([settings, code])[:10])
    out, title = Path(config["out"] or default).expanduser().absolute(), name + "  [SIMULATED DATA]" * simulated
    with _claimed(out, settings, command):
        write_bytes(out / "config.yaml", to_yaml({"name": name} | settings).encode())
        say(f"{title}\nRun folder: {out}")
        trials: dict[str, list[Trials]] = {}
        found = []
        for number, seed in enumerate(range(first, first + spec.seeds)):
            for arm in spec.arms(number):
                search = spec.search(arm, seed, out / "trials" / f"{seed}-{arm}.json")
                count = spec.population * (1 if arm == "start" else spec.generations)
                _complete(search, count, partial(_objective, part, seed, arm), simulated, f"seed {seed}, {arm}")
                trials.setdefault(arm, []).append(search.trials)
                if isinstance(search, Optimizer):
                    found.append({"seed": seed, "parameters": search.mean})
        results = {"format": FORMAT, "name": name, "task": "optimisation", "simulated": simulated}
        results = plain(results | summarise(trials, spec.population) | {"found": found, "command": command} | settings)
        write_json(out / "results.json", results)
        if checked(bool, config["report"], "report"):
            _report(results, out / "report.html")
    _show(results, title, out)
    return out


@contextmanager
def _claimed(out: Path, settings: dict[str, Any], command: str) -> Iterator[None]:
    with held(out):
        if (out / "loop.json").exists():
            changed = differences(read_run(out, "loop.json").get("settings"), settings)
            require(
                not changed or not any(out.glob("trials/*.json")),  # with no trial there is nothing to protect
                f"{out} holds a loop with other settings: {listed(changed, 6)}. Its work is kept: choose another out=.",
            )
        else:
            ours = ("run.json", "config.yaml", "results.json", "report.html", "trials")
            taken = [name for name in ours if (out / name).exists()]
            require(not taken, f"{out} holds {listed(taken)}, but is not a loop's run. Choose another out=.")
        write_json(out / "loop.json", {"format": FORMAT, "command": command, "settings": settings})
        yield


def _objective(part: Part, seed: int, arm: str) -> Objective:
    if not inspect.isclass(part.locate()):
        return part.bind(seed=seed, arm=arm)
    made = part.build("loop.objective", seed=seed, arm=arm)
    require(callable(made), f"loop.objective: {part.target} needs a __call__ that takes a trial's parameters.")
    return made


def _complete(
    search: Optimizer | Unguided, count: int, make: Callable[[], Objective], simulated: bool, where: str
) -> None:
    if len(search.trials) >= count:
        say(f"{where}: its {count} trials are already done")
        return
    objective = make()
    for trial in search.trials if simulated else ():  # a simulation has to tire again as it had
        objective(dict(trial["parameters"]))
    while len(search.trials) < count:
        given = objective(search.ask())
        measures = dict(given) if isinstance(given, Mapping) else {"score": given}
        require(
            isinstance(measures.get("score"), Real),
            f'loop.objective must give a number, or a mapping with a number under "score", not {given!r}.',
        )
        search.tell(**measures)
        if not simulated:
            say(f"{where}: trial {len(search.trials)} of {count} scores {figure(measures['score'])}")
    if simulated:
        say(f"{where}: {count} trials done")


def _report(results: dict[str, Any], path: Path) -> None:
    try:
        from bcidl.report.loop import loop_page

        loop_page(results).write(path)
    except Exception as error:  # no page is worth the trials
        warn([f"report.html couldn't be made: {type(error).__name__}: {cause(error)}"])


def _show(results: dict[str, Any], title: str, out: Path) -> None:
    names, arms = list(results["metrics"]), {"optimised": results["metrics"]} | results["baselines"]
    say(f"\n{title}")
    print_table([["", *names], *([arm, *(with_interval(each[name]) for name in names)] for arm, each in arms.items())])
    say(f"Means of the last {results['last_generations']} generations; start is one generation at the starting point.")
    if (count := results["interval"]["count"]) > 1:
        say(f"In brackets: 95 % interval, {results['interval']['method']} (n = {count}).")
        for arm, test in results["tests"].items():
            wins = f"better in {test['wins']} of {count} seeds"
            say(f"Against {arm}: {with_interval(test)}, {wins}, p = {figure(test['p'])}.")
    say(f"Results: {out / 'results.json'}")
    if (out / "report.html").is_file():
        say(f"Report:  {out / 'report.html'}")
