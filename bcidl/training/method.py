"""The ways in which a fold gets its decoder. Whatever is chosen here is chosen on the training windows alone."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypedDict

import numpy as np
import torch

from bcidl.batching import joined
from bcidl.decoder import AnyDecoder, Decoder
from bcidl.decoder.single import family_of
from bcidl.devices import is_out_of_memory
from bcidl.errors import UserError, cause, require
from bcidl.storage import read_json, replacing, write_json
from bcidl.training.auto import Chosen, Entrant, choose
from bcidl.training.fitting import averaged, fit, shared
from bcidl.training.pooling import fit_pool
from bcidl.training.recipe import AnyRecipe, FitContext, Recipe, WindowedData
from bcidl.training.search import SearchSpec, Trial, is_scored, proposals
from bcidl.training.transfer import SourcePart, TransferSpec, Weights, adapted, needs_of

Source = AnyDecoder | Weights | None
Pairs = list[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Transfer:
    spec: TransferSpec
    recipe: Recipe

    def leaves(self) -> list[Recipe]:
        return [self.recipe]


Candidate = AnyRecipe | Transfer


@dataclass(frozen=True)
class Auto:
    candidates: dict[str, Candidate]
    folds: int = 3
    budget: float = 600.0  # seconds in a fold, after which no further candidate is begun
    windows: int = 8000  # the most that a candidate trains on while it is being compared
    named: bool = False  # the user chose the candidates, so each is tried however little data there is


@dataclass(frozen=True)
class Mixture:
    """The candidates that `auto` chose, and their weights."""

    members: dict[str, Candidate]
    weights: tuple[float, ...]


@dataclass(frozen=True)
class Search:
    spec: SearchSpec
    vary: "Callable[[dict[str, Any]], Method]"


Method = Candidate | Auto | Search


class Searched(TypedDict):
    best: dict[str, Any]
    trials: list[Trial]


class Selected(TypedDict, total=False):
    """How a fold's settings were selected."""

    search: Searched
    auto: Chosen


def select_settings(
    method: Method | Mixture, data: WindowedData, rows: np.ndarray, context: FitContext, source: Source
) -> tuple[Candidate | Mixture, Selected]:
    """What to fit, and how that was chosen."""
    record = Selected()
    if isinstance(method, Search):
        record["search"] = _search(method, data, rows, context.part("search"), source)
        method = method.vary(record["search"]["best"])
    if isinstance(method, Auto):
        record["auto"] = _choose(method, data, rows, context.part("auto"), source)
        weights = record["auto"]["chosen"]
        method = Mixture({name: method.candidates[name] for name in weights}, tuple(weights.values()))
    assert not isinstance(method, Search)
    return method, record


def fit_decoder(
    method: Method | Mixture, data: WindowedData, rows: np.ndarray, context: FitContext, source: Source
) -> AnyDecoder:
    settled, _ = select_settings(method, data, rows, context, source)
    if isinstance(settled, Mixture):
        if len(settled.members) == 1:
            return fit_decoder(next(iter(settled.members.values())), data, rows, context, source)
        data = replace(data, shared={})
        members = [
            fit_decoder(member, data, rows, _alongside(context, name), source)
            for name, member in settled.members.items()
        ]
        return averaged(data, members, settled.weights)
    if isinstance(settled, Transfer):
        if source is None:
            raise UserError(f"transfer={settled.spec.name} has no source. Set it for the study, outside search.space.")
        return adapted(source, settled.spec, settled.recipe, data, rows, context)
    return fit(settled, data, rows, context)


def pretrain(transfers: Sequence[Transfer], data: WindowedData, rows: np.ndarray, context: FitContext) -> AnyDecoder:
    """The source that these methods adapt. Where they need several, those are the members of an ensemble."""
    distinct = {needs_of(it.recipe.design, it.recipe.streams, it.recipe.length): it for it in transfers}
    sources: list[AnyDecoder] = []
    for number, transfer in enumerate(distinct.values()):
        own, part = context.part(str(number)) if len(distinct) > 1 else context, transfer.spec.source
        assert isinstance(part, SourcePart)
        fitting = partial(fit_pool, field=part.others) if transfer.spec.name == "pooled" else fit
        sources.append(fitting(transfer.recipe, data, rows, own))
    return averaged(data, sources, [1.0] * len(sources)) if len(sources) > 1 else sources[0]


@torch.no_grad()
def predict(decoder: AnyDecoder, data: WindowedData, rows: np.ndarray) -> np.ndarray:
    store, places = data.store, data.windows.places[rows]
    if data.shared is not None and isinstance(decoder, Decoder) and decoder.family == "estimator":
        key = "test", decoder.extractor, rows.tobytes()
        x = shared(data, key, lambda: joined(map(decoder.extractor, decoder.batches(store, places))))
        outputs = decoder.finish(decoder.model(x)).numpy()
    else:
        outputs = decoder.predict(store, places)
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
            if is_out_of_memory(error):  # the choice mustn't depend on what else the machine is doing
                raise
            reason = str(error) if isinstance(error, UserError) else cause(error)
            trials.append({"settings": settings, "score": None, "error": reason})
        if journal:
            write_json(journal, trials)
    scored = [trial for trial in trials if is_scored(trial)]
    require(scored, f"Every search trial failed. The first: {trials[0].get('error', 'its score is not defined.')}")
    return {"best": max(scored, key=lambda trial: trial["score"])["settings"], "trials": trials}


def _choose(auto: Auto, data: WindowedData, rows: np.ndarray, context: FitContext, source: Source) -> Chosen:
    sharing: dict[int, WindowedData] = {}  # for the inner fold at hand

    def outputs(name: str, number: int, train: np.ndarray, test: np.ndarray) -> np.ndarray:
        if number not in sharing:
            sharing.clear()
            sharing[number] = replace(data, shared={})
        candidate, own = auto.candidates[name], sharing[number]
        if not any(leaf.layout(data.layout).context for leaf in candidate.leaves()):  # which needs unbroken signal
            train = train[:: math.ceil(len(train) / auto.windows)]
        return remembered(
            _alongside(context.part(str(number)), name),
            lambda part: predict(
                fit_decoder(candidate, own, train, replace(part.unreported(), folder=None), source), own, test
            ),
        )

    entrants = {
        name: Entrant(partial(outputs, name), _is_sturdy(each), not auto.named, isinstance(each, Transfer))
        for name, each in auto.candidates.items()
    }
    return choose(entrants, data, rows, auto.folds, auto.budget, context.seed)


def _is_sturdy(candidate: Candidate) -> bool:
    return isinstance(candidate, Transfer) or all(family_of(it.design.model) != "network" for it in candidate.leaves())


def _alongside(context: FitContext, name: str) -> FitContext:
    """For one of several decoders that may share features: with one seed, it doesn't matter which fits them."""
    return replace(context.part(name), seed=context.seed)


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
