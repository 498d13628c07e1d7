"""How `model=auto` weighs its candidates, by their outputs on inner folds of the training windows.

Trials are the evidence, not windows. So a candidate is dropped only if trial after trial is against it, and with few
trials the weights stay near a mean of the sturdy candidates, in which those that learned from more data count more.
"""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from scipy.special import stdtrit

from bcidl.errors import UserError, require
from bcidl.training.recipe import WindowedData
from bcidl.training.search import Trial
from bcidl.windows.table import Windows
from bcidl.windows.units import labelled_units

# Held-out windows and trials that are enough to rank the candidates: further inner folds would only cost time.
ENOUGH_WINDOWS, ENOUGH_TRIALS = 2500, 30
NETWORK_TRIALS = 50  # a network that starts from nothing isn't tried with fewer
# A candidate is weak if its squared error is this many times the best one's, and an equal would so seldom seem as bad.
WEAK_RATIO, WEAK_CHANCE = 1.25, 0.0025
PRIOR_TRIALS = 90  # with fewer than NETWORK_TRIALS, the sturdy candidates' mean counts as this many held-out trials
PRETRAINED = 10  # in that mean, a candidate that also learned from other recordings counts as this many
RESAMPLINGS, PICKS = 50, 6
LEAST_WEIGHT = 0.1  # a member with less isn't worth its training and its size


@dataclass(frozen=True)
class Entrant:
    """A candidate, as far as the choice needs to know it."""

    outputs: Callable[[int, np.ndarray, np.ndarray], np.ndarray]  # of an inner fold: its number, training and test rows
    sturdy: bool  # it needs few trials: an estimator, or a network that was pretrained
    optional: bool  # nobody asked for it by name
    pretrained: bool = False


class Chosen(TypedDict):
    chosen: dict[str, float]  # each member's weight
    candidates: dict[str, Trial]


def choose(
    entrants: Mapping[str, Entrant], data: WindowedData, rows: np.ndarray, folds: int, budget: float, seed: int
) -> Chosen:
    """Weigh the candidates on up to `folds` inner folds of `rows`. After `budget` seconds, no further one is begun."""
    windows, began, record = data.windows, time.monotonic(), dict[str, Trial]()
    units = np.zeros(len(windows), np.int64)
    units[rows] = labelled_units(windows, rows)
    if (trials := len(np.unique(units[rows]))) < NETWORK_TRIALS and any(each.sturdy for each in entrants.values()):
        note = f"not tried: {trials} trials are too few for a network"
        record = {name: {"score": None, "note": note} for name, it in entrants.items() if it.optional and not it.sturdy}
    outputs: dict[str, list[np.ndarray]] = {name: [] for name in entrants if name not in record}
    try:
        held, pairs = rows[:0], data.separation.inner(windows, rows, folds, seed, least=2)
    except UserError:
        prior = _prior(entrants, outputs)
        prior = prior if prior.any() else prior + 1
        record |= {name: {"score": None, "note": "not compared: too few windows to hold any out"} for name in outputs}
        return _chosen(entrants, outputs, _trimmed(prior / prior.sum()), record)
    for number, (train, test) in enumerate(pairs):
        held = np.concatenate([held, test])
        for name in list(outputs):
            try:
                is_late = time.monotonic() - began > budget and name != next(iter(outputs)) and not number
                require(not is_late, "not tried: model.budget was spent")
                outputs[name].append(entrants[name].outputs(number, train, test))
                record[name] = {"score": windows.task.main_score(windows.y[held], np.concatenate(outputs[name]))}
            except UserError as error:
                record[name] = {"score": None, "error": str(error)}
                del outputs[name]
        errors = [each["error"] for each in record.values() if "error" in each]
        require(outputs, f"model=auto: every candidate failed. The first: {''.join(errors[:1])}")
        names, products = list(outputs), _error_products(windows, held, units[held], outputs)
        if not windows.task.is_representative(windows.y[held], windows.y[rows]):
            continue
        if len(held) >= ENOUGH_WINDOWS and len(products) >= ENOUGH_TRIALS:
            break
        for name in np.array(names)[_weak(products)].tolist():
            record[name]["note"] = "dropped early: clearly worse than the best"
            del outputs[name]
    best = max(outputs, key=lambda name: np.nan_to_num(record[name]["score"], nan=-np.inf))
    for name in [name for name in outputs if name != best and _is_misleading(windows, held, outputs[name])]:
        record[name]["note"] = "left out: its outputs are further from the truth than a constant guess"
        del outputs[name]
    kept = [names.index(name) for name in outputs]
    products = products[:, kept][:, :, kept]
    prior = _prior(entrants, outputs) * ~_weak(products) * (trials < NETWORK_TRIALS)
    return _chosen(entrants, outputs, _weights(products, prior, seed), record)


def _prior(entrants: Mapping[str, Entrant], names: Iterable[str]) -> np.ndarray:
    return np.array([PRETRAINED if entrants[name].pretrained else entrants[name].sturdy for name in names], float)


def _chosen(every: Iterable[str], names: Iterable[str], weights: np.ndarray, record: Mapping[str, Trial]) -> Chosen:
    chosen = {name: float(weight) for name, weight in zip(names, weights, strict=True) if weight}
    return {"chosen": chosen, "candidates": {name: record[name] for name in every}}


def _error_products(
    windows: Windows, held: np.ndarray, units: np.ndarray, outputs: Mapping[str, list[np.ndarray]]
) -> np.ndarray:
    """(trial, candidate, candidate): sums of products of errors. A mixture's squared error is `w @ sum @ w`.

    Squared error is steadier than accuracy, and classes or targets count alike in it.
    """
    every = np.stack([np.concatenate(own) for own in outputs.values()], 1).astype(float)
    truth, weight = windows.task.ideal(windows.y[held], every.shape[2])
    errors = (every - truth[:, None]) * np.sqrt(np.broadcast_to(weight, truth.shape))[:, None]
    _, trial = np.unique(units, return_inverse=True)
    products = np.zeros((trial.max() + 1, len(outputs), len(outputs)))
    np.add.at(products, trial, errors @ errors.transpose(0, 2, 1))
    return products


def _is_misleading(windows: Windows, held: np.ndarray, outputs: list[np.ndarray]) -> bool:
    """A confident decoder that knows little would outvote better and more careful ones, even with a small weight."""
    given = np.concatenate(outputs).astype(float)
    truth, weight = windows.task.ideal(windows.y[held], given.shape[1])
    weight = np.broadcast_to(weight, truth.shape)
    guess = (weight * truth).sum(0) / weight.sum(0).clip(min=1e-300)
    return bool((weight * (given - truth) ** 2).sum() > WEAK_RATIO * (weight * (guess - truth) ** 2).sum())


def _weak(products: np.ndarray) -> np.ndarray:
    """(candidate,): whether it is clearly worse than the best, trial by trial."""
    losses = products.diagonal(axis1=1, axis2=2)
    if len(losses) < 5:
        return np.zeros(losses.shape[1], bool)
    best = losses[:, [losses.sum(0).argmin()]]
    excess = losses - best
    errors = stdtrit(len(losses) - 1, 1 - WEAK_CHANCE)
    is_sure = excess.mean(0) > errors * excess.std(0, ddof=1) / np.sqrt(len(losses))
    return is_sure & (losses.sum(0) > WEAK_RATIO * best.sum())


def _weights(products: np.ndarray, prior: np.ndarray, seed: int) -> np.ndarray:
    """Ensemble selection (Caruana et al., 2004) on resampled trials, drawn towards the `prior` weights."""
    trials = len(products)
    draws = np.random.default_rng(seed).dirichlet(np.ones(trials), RESAMPLINGS)
    weights = np.mean([_greedy(total) for total in np.tensordot(draws, products, 1)], 0)
    if prior.any():
        weights = (trials * weights + PRIOR_TRIALS * prior / prior.sum()) / (trials + PRIOR_TRIALS)
    return _trimmed(weights)


def _trimmed(weights: np.ndarray) -> np.ndarray:
    weights = np.where(weights >= min(LEAST_WEIGHT, 0.8 / len(weights), weights.max()), weights, 0)
    return weights / weights.sum()


def _greedy(total: np.ndarray) -> np.ndarray:
    """The best mixture on the way, as candidates are added one by one with replacement."""
    picked, best = np.zeros(len(total)), (np.inf, np.zeros(len(total)))
    for count in range(1, PICKS + 1):
        options = (picked + np.eye(len(total))) / count
        errors = ((options @ total) * options).sum(1)
        picked[errors.argmin()] += 1
        best = min(best, (errors.min(), picked / count), key=lambda pair: pair[0])
    return best[1]
