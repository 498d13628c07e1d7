"""The ways in which a fold gets its decoder. Whatever is chosen here is chosen on the training windows alone."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np

from bcidl.decoder import AnyDecoder
from bcidl.errors import UserError, cause, require
from bcidl.storage import read_json, replacing, write_json
from bcidl.tasks import Task
from bcidl.training.fitting import fit
from bcidl.training.recipe import AnyRecipe, FitContext, Recipe, Vote, WindowedData
from bcidl.training.search import SearchSpec, Trial, is_scored, proposals
from bcidl.training.transfer import TransferSpec, Weights, adapt, inherit
from bcidl.windows.units import labelled_units

Source = AnyDecoder | Weights | None
Pairs = list[tuple[np.ndarray, np.ndarray]]

# Held-out windows enough to rank `auto`'s candidates: further inner folds would only cost time.
ENOUGH_WINDOWS = 2500
ENSEMBLE_PICKS = 4
# With fewer held-out trials, weights that are fitted to them follow their noise.
ENOUGH_TRIALS = 100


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


class Searched(TypedDict):
    best: dict[str, Any]
    trials: list[Trial]


class Chosen(TypedDict):
    chosen: dict[str, float]  # each member's weight
    candidates: dict[str, Trial]


class Selected(TypedDict, total=False):
    """How a fold's settings were selected."""

    search: Searched
    auto: Chosen


def select_settings(
    method: Method, data: WindowedData, rows: np.ndarray, context: FitContext, source: Source
) -> tuple[AnyRecipe | Transfer, Selected]:
    """What to fit, and how that was chosen."""
    record = Selected()
    if isinstance(method, Search):
        record["search"] = _search(method, data, rows, context.part("search"), source)
        method = method.vary(record["search"]["best"])
    if isinstance(method, Auto):
        method, record["auto"] = _choose(method, data, rows, context.part("auto"))
    assert not isinstance(method, Search)
    return method, record


def fit_decoder(
    method: Method, data: WindowedData, rows: np.ndarray, context: FitContext, source: Source
) -> AnyDecoder:
    settled, _ = select_settings(method, data, rows, context, source)
    if not isinstance(settled, Transfer):
        return fit(settled, data, rows, context)
    assert source is not None
    decoder = inherit(source, settled.recipe, data, rows, context)
    adapt(decoder, settled.spec, settled.recipe, data, rows, context)
    return decoder.eval()


def predict(decoder: AnyDecoder, data: WindowedData, rows: np.ndarray) -> np.ndarray:
    outputs = decoder.predict(data.store, data.windows.places[rows])
    require(
        np.isfinite(outputs).all(),
        "The decoder gives NaN or infinite outputs. Lower fit.lr, or look for extreme samples with `bcidl inspect`.",
    )
    return outputs


def _held_out(
    method: Method, data: WindowedData, pairs: Pairs, context: FitContext, source: Source = None
) -> np.ndarray:
    outputs = [
        predict(
            fit_decoder(method, data, train, replace(context.part(str(number)).unreported(), folder=None), source),
            data,
            test,
        )
        for number, (train, test) in enumerate(pairs)
    ]
    return np.concatenate(outputs)


def _search(search: Search, data: WindowedData, rows: np.ndarray, context: FitContext, source: Source) -> Searched:
    pairs = data.separation.inner(data.windows, rows, search.spec.folds, context.seed)
    y = data.windows.y[np.concatenate([test for _, test in pairs])]
    journal = context.folder and context.folder / "trials.json"
    trials: list[Trial] = read_json(journal) if journal and journal.is_file() else []
    for settings in proposals(search.spec, trials, context.seed):
        try:
            trials.append(
                {
                    "settings": settings,
                    "score": data.windows.task.main_score(
                        y, _held_out(search.vary(settings), data, pairs, context, source)
                    ),
                }
            )
        except (UserError, ArithmeticError, ValueError, RuntimeError, TypeError, LookupError) as error:
            reason = str(error) if isinstance(error, UserError) else cause(error)
            trials.append({"settings": settings, "score": None, "error": reason})
        if journal:
            write_json(journal, trials)
    scored = [trial for trial in trials if is_scored(trial)]
    require(scored, f"Every search trial failed. The first: {trials[0].get('error', 'its score is not defined.')}")
    return {"best": max(scored, key=lambda trial: trial["score"])["settings"], "trials": trials}


def _choose(auto: Auto, data: WindowedData, rows: np.ndarray, context: FitContext) -> tuple[AnyRecipe, Chosen]:
    pairs: Pairs = []
    for train, test in data.separation.inner(data.windows, rows, auto.folds, context.seed):
        judged = data.windows.y[np.concatenate([rows[:0], *(held for _, held in pairs)])]
        if len(judged) < ENOUGH_WINDOWS or not data.windows.task.is_representative(judged, data.windows.y[rows]):
            pairs.append((train[:: 1 if data.layout.context else math.ceil(len(train) / auto.windows)], test))
    held_out = np.concatenate([test for _, test in pairs])
    y, trials = data.windows.y[held_out], len(np.unique(labelled_units(data.windows, held_out)))
    outputs: dict[str, np.ndarray] = {}
    record: dict[str, Trial] = {}
    began = time.monotonic()
    for name, recipe in auto.candidates.items():
        if outputs and time.monotonic() - began > auto.budget:
            record[name] = {"score": None, "error": "not tried: model.budget was spent"}
            continue
        try:
            outputs[name] = remembered(context.part(name), lambda part, r=recipe: _held_out(r, data, pairs, part))  # type: ignore[misc]
            record[name] = {"score": data.windows.task.main_score(y, outputs[name])}
        except UserError as error:
            record[name] = {"score": None, "error": str(error)}
    require(outputs, f"model=auto: every candidate failed. The first: {next(iter(record.values())).get('error')}")
    if data.windows.task.has_trials and trials < ENOUGH_TRIALS:
        weights = _near_best({name: record[name]["score"] for name in outputs}, trials)
    else:
        weights = _greedy(data.windows.task, y, outputs)
    members = {name: auto.candidates[name] for name in weights}
    chosen = Vote(members, tuple(weights.values())) if len(members) > 1 else next(iter(members.values()))
    return chosen, {"chosen": weights, "candidates": record}


def _near_best(scores: dict[str, float], trials: int) -> dict[str, float]:
    """Equal weights for the candidates within one standard error of the best."""
    best = max(scores.values())
    if not math.isfinite(best):  # the held-out windows are of one class, and so prefer none
        return dict.fromkeys(scores, 1 / len(scores))
    near = [name for name, score in scores.items() if score >= best - math.sqrt(best * (1 - best) / trials)]
    return dict.fromkeys(near, 1 / len(near))


def _greedy(task: Task, y: np.ndarray, outputs: dict[str, np.ndarray]) -> dict[str, float]:
    """Ensemble selection with replacement (Caruana et al., 2004), on squared error, which is steadier than accuracy."""
    truth, weight = task.ideal(y, next(iter(outputs.values())).shape[1])

    def error(names: list[str]) -> float:
        return float((weight * (np.mean([outputs[name] for name in names], 0) - truth) ** 2).sum())

    steps: list[list[str]] = [[]]
    for _ in range(ENSEMBLE_PICKS):
        steps.append(min(([*steps[-1], name] for name in outputs), key=error))
    best = min(steps[1:], key=error)
    return {name: best.count(name) / len(best) for name in outputs if name in best}


def remembered(context: FitContext, compute: Callable[[FitContext], np.ndarray]) -> np.ndarray:
    """Computed once, however often the fold is resumed."""
    path = context.folder and context.folder / "outputs.npy"
    if path and path.is_file():
        return np.load(path)
    outputs = compute(context)
    if path:
        with replacing(path) as temporary, temporary.open("wb") as file:
            np.save(file, outputs)
    return outputs
