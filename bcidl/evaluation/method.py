"""The ways in which a fold gets its decoder. Whatever is chosen here is chosen on the training windows alone."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bcidl.decoder import AnyDecoder
from bcidl.errors import UserError, cause, require
from bcidl.evaluation.metrics import main_score
from bcidl.storage import read_json, replacing, write_json
from bcidl.training.fitting import fit
from bcidl.training.recipe import AnyRecipe, Data, Recipe, Vote, Work, seed_of
from bcidl.training.transfer import TransferSpec, Weights, adapt, inherit
from bcidl.windows.table import Windows
from bcidl.windows.units import labelled_units

Source = AnyDecoder | Weights | None
Pairs = list[tuple[np.ndarray, np.ndarray]]

# Held-out windows enough to rank `auto`'s candidates: further inner folds would only cost time.
ENOUGH_WINDOWS = 2500
ENSEMBLE_PICKS = 4
# With fewer held-out trials, weights that are fitted to them follow their noise.
ENOUGH_TRIALS = 100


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
    space: dict[str, list[Any] | Range] = field(default_factory=dict)
    trials: int = 20
    folds: int = 3

    def __post_init__(self) -> None:
        require(self.trials >= 1 and self.folds >= 2, "search.trials must be at least 1, and search.folds at least 2.")
        require(all(self.space.values()), "search.space: each key needs a list of choices, or {low: A, high: B}.")


@dataclass(frozen=True)
class Transfer:
    spec: TransferSpec
    recipe: Recipe


@dataclass(frozen=True)
class Auto:
    candidates: dict[str, AnyRecipe]
    folds: int = 3
    budget: float = 600.0  # seconds in a fold, after which no further candidate is begun
    windows: int = 8000  # the most that a candidate trains on while it is being compared


@dataclass(frozen=True)
class Search:
    spec: SearchSpec
    vary: "Callable[[dict[str, Any]], Method]"


Method = AnyRecipe | Transfer | Auto | Search


def settle(
    method: Method, data: Data, rows: np.ndarray, work: Work, source: Source
) -> tuple[AnyRecipe | Transfer, dict]:
    """What to fit, and how that was chosen."""
    record: dict[str, Any] = {}
    if isinstance(method, Search):
        record["search"] = _search(method, data, rows, work.part("search"), source)
        method = method.vary(record["search"]["best"])
    if isinstance(method, Auto):
        method, record["auto"] = _choose(method, data, rows, work.part("auto"))
    assert not isinstance(method, Search)
    return method, record


def make(method: Method, data: Data, rows: np.ndarray, work: Work, source: Source) -> AnyDecoder:
    settled, _ = settle(method, data, rows, work, source)
    if not isinstance(settled, Transfer):
        return fit(settled, data, rows, work)
    assert source is not None
    decoder = inherit(source, settled.recipe, data, rows, work)
    adapt(decoder, settled.spec, settled.recipe, data, rows, work)
    return decoder.eval()


def predict(decoder: AnyDecoder, data: Data, rows: np.ndarray) -> np.ndarray:
    outputs = decoder.predict(data.store, data.windows.places[rows])
    require(
        np.isfinite(outputs).all(),
        "The decoder gives NaN or infinite outputs. Lower fit.lr, or look for extreme samples with `bcidl inspect`.",
    )
    return outputs


def _held_out(method: Method, data: Data, pairs: Pairs, work: Work, source: Source = None) -> np.ndarray:
    outputs = [
        predict(
            make(method, data, train, replace(work.part(str(number)), folder=None, on_epoch=None), source), data, test
        )
        for number, (train, test) in enumerate(pairs)
    ]
    return np.concatenate(outputs)


def _search(search: Search, data: Data, rows: np.ndarray, work: Work, source: Source) -> dict[str, Any]:
    pairs = data.separation.inner(data.windows, rows, search.spec.folds, work.seed)
    y = data.windows.y[np.concatenate([test for _, test in pairs])]
    journal = work.folder and work.folder / "trials.json"
    trials: list[dict[str, Any]] = read_json(journal) if journal and journal.is_file() else []
    for settings in _proposals(search.spec, trials, work.seed):
        try:
            trials.append(
                {
                    "settings": settings,
                    "score": main_score(y, _held_out(search.vary(settings), data, pairs, work, source)),
                }
            )
        except (UserError, ArithmeticError, ValueError, RuntimeError, TypeError, LookupError) as error:
            reason = str(error) if isinstance(error, UserError) else cause(error)
            trials.append({"settings": settings, "score": None, "error": reason})
        if journal:
            write_json(journal, trials)
    scored = [trial for trial in trials if _is_scored(trial)]
    require(scored, f"Every search trial failed. The first: {trials[0].get('error', 'its score is not defined.')}")
    return {"best": max(scored, key=lambda trial: trial["score"])["settings"], "trials": trials}


def _is_scored(trial: dict[str, Any]) -> bool:
    return trial["score"] is not None and math.isfinite(trial["score"])


def _proposals(spec: SearchSpec, trials: list[dict[str, Any]], seed: int) -> Iterator[dict[str, Any]]:
    """Each depends only on the trials before it, so a resumed search goes on as it would have."""
    lists = [values for values in spec.space.values() if isinstance(values, list)]
    if len(lists) == len(spec.space) and math.prod(map(len, lists)) <= spec.trials:
        yield from (
            dict(zip(spec.space, values, strict=True)) for values in list(itertools.product(*lists))[len(trials) :]
        )
        return
    import optuna
    from optuna import distributions

    optuna.logging.set_verbosity(optuna.logging.ERROR)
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
        sampler = optuna.samplers.TPESampler(
            seed=seed_of(seed, len(trials)), n_startup_trials=min(10, spec.trials // 2)
        )
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for trial in filter(_is_scored, trials):
            asked = {key: choices[key].index(v) if key in choices else v for key, v in trial["settings"].items()}
            study.add_trial(optuna.trial.create_trial(params=asked, distributions=space, value=trial["score"]))
        yield {key: choices[key][v] if key in choices else v for key, v in study.ask(space).params.items()}


def _choose(auto: Auto, data: Data, rows: np.ndarray, work: Work) -> tuple[AnyRecipe, dict[str, Any]]:
    pairs: Pairs = []
    for train, test in data.separation.inner(data.windows, rows, auto.folds, work.seed):
        if not pairs or not _is_enough(data.windows, np.concatenate([held for _, held in pairs]), rows):
            pairs.append((train[:: math.ceil(len(train) / auto.windows)], test))
    held_out = np.concatenate([test for _, test in pairs])
    y, trials = data.windows.y[held_out], len(np.unique(labelled_units(data.windows, held_out)))
    outputs: dict[str, np.ndarray] = {}
    record: dict[str, dict[str, Any]] = {}
    began = time.monotonic()
    for name, recipe in auto.candidates.items():
        if outputs and time.monotonic() - began > auto.budget:
            record[name] = {"score": None, "error": "not tried: model.budget was spent"}
            continue
        try:
            outputs[name] = remembered(work.part(name), lambda part, r=recipe: _held_out(r, data, pairs, part))  # type: ignore[misc]
            record[name] = {"score": main_score(y, outputs[name])}
        except UserError as error:
            record[name] = {"score": None, "error": str(error)}
    require(outputs, f"model=auto: every candidate failed. The first: {next(iter(record.values())).get('error')}")
    if data.windows.classified and trials < ENOUGH_TRIALS:
        weights = _near_best({name: record[name]["score"] for name in outputs}, trials)
    else:
        weights = _greedy(y, outputs)
    members = {name: auto.candidates[name] for name in weights}
    chosen = Vote(members, tuple(weights.values())) if len(members) > 1 else next(iter(members.values()))
    return chosen, {"chosen": weights, "candidates": record}


def _is_enough(windows: Windows, held_out: np.ndarray, rows: np.ndarray) -> bool:
    """Whether these windows can rank candidates: they are many, with every class or much of each target's range."""
    held, every = windows.y[held_out], windows.y[rows]
    if windows.classified:
        return len(held) >= ENOUGH_WINDOWS and len(np.unique(held)) == len(np.unique(every))
    return len(held) >= ENOUGH_WINDOWS and bool((held.var(0, dtype=float) >= 0.25 * every.var(0, dtype=float)).all())


def _near_best(scores: dict[str, float], trials: int) -> dict[str, float]:
    """Equal weights for the candidates within one standard error of the best."""
    best = max(scores.values())
    if not math.isfinite(best):  # the held-out windows are of one class, and so prefer none
        return dict.fromkeys(scores, 1 / len(scores))
    near = [name for name, score in scores.items() if score >= best - math.sqrt(best * (1 - best) / trials)]
    return dict.fromkeys(near, 1 / len(near))


def _greedy(y: np.ndarray, outputs: dict[str, np.ndarray]) -> dict[str, float]:
    """Ensemble selection with replacement (Caruana et al., 2004), on squared error, which is steadier than accuracy."""
    if y.ndim == 2:
        truth, weight = y, 1 / np.maximum(y.var(0, dtype=float), 1e-300) * (y.var(0) > 0)
    else:
        truth, weight = np.eye(next(iter(outputs.values())).shape[1])[y], 1 / np.bincount(y)[y, None]

    def error(names: list[str]) -> float:
        return float((weight * (np.mean([outputs[name] for name in names], 0) - truth) ** 2).sum())

    steps: list[list[str]] = [[]]
    for _ in range(ENSEMBLE_PICKS):
        steps.append(min(([*steps[-1], name] for name in outputs), key=error))
    best = min(steps[1:], key=error)
    return {name: best.count(name) / len(best) for name in outputs if name in best}


def remembered(work: Work, compute: Callable[[Work], np.ndarray]) -> np.ndarray:
    """Computed once, however often the fold is resumed."""
    path = work.folder and work.folder / "outputs.npy"
    if path and path.is_file():
        return np.load(path)
    outputs = compute(work)
    if path:
        with replacing(path) as temporary, temporary.open("wb") as file:
            np.save(file, outputs)
    return outputs
