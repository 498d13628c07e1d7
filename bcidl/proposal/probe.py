"""A quick linear probe: how well the signals tell a candidate target, on recordings or trials that it didn't learn."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bcidl.proposal.outlines import Outline
from bcidl.recording import Event

_FOLDS = 3
_MOST_FRAMES = 12  # of a trial
_SHRINKAGE = 0.1


@dataclass(frozen=True)
class Score:
    accuracy: float  # balanced
    chance: float

    @property
    def skill(self) -> float:
        """0 at chance, and 1 if every frame is right."""
        return max(0.0, (self.accuracy - self.chance) / (1 - self.chance))

    def __str__(self) -> str:
        return f"probe {self.accuracy:.2f}, chance {self.chance:.2f}"


@dataclass(frozen=True)
class Example:
    file: str
    trial: Event
    person: Hashable  # each gets a probe of their own
    group: Hashable  # is held out whole


def probe(examples: Iterable[Example], outlines: Mapping[str, Outline], inputs: Sequence[str]) -> Score | None:
    """None if no class is found in two groups. `inputs` are keys of the channels to use."""
    people: dict[Hashable, list[tuple[np.ndarray, str, Hashable]]] = {}
    for each in examples:
        outline = outlines.get(each.file)
        keys = [key for key in inputs if outline and key in outline.levels]
        if outline and keys and len(keys) == len(inputs):
            inside = np.flatnonzero((outline.times >= each.trial.onset) & (outline.times < _end(each.trial)))
            frames = inside[:: -(-len(inside) // _MOST_FRAMES) or 1]
            x = np.concatenate([outline.levels[key][frames] for key in keys], 1)
            people.setdefault(each.person, []).append((x[np.isfinite(x).all(1)], each.trial.label, each.group))
    scores = [score for trials in people.values() if (score := _held_out(trials))]
    if not scores:
        return None
    return Score(float(np.mean([it.accuracy for it in scores])), float(np.mean([it.chance for it in scores])))


def _end(trial: Event) -> float:
    return trial.onset + max(trial.duration, 0.5)


def _held_out(trials: list[tuple[np.ndarray, str, Hashable]]) -> Score | None:
    groups = {group: number for number, group in enumerate(dict.fromkeys(group for *_, group in trials))}
    sizes = [len(x) for x, *_ in trials]
    x = np.concatenate([x for x, *_ in trials]).astype(float)
    y = np.unique([label for _, label, _ in trials], return_inverse=True)[1].repeat(sizes)
    fold = np.repeat([groups[group] % _FOLDS for *_, group in trials], sizes)
    predicted = np.full(len(y), -1)
    for number in range(_FOLDS):
        test = (fold == number) & np.isin(y, y[fold != number])
        if test.any() and len(set(y[fold != number])) > 1:
            predicted[test] = _discriminant(x[fold != number], y[fold != number], x[test])
    classes = np.unique(y[predicted >= 0])
    if len(classes) < 2:
        return None
    return Score(
        float(np.mean([np.mean(predicted[(y == c) & (predicted >= 0)] == c) for c in classes])), 1 / len(classes)
    )


def _discriminant(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Shrinkage LDA with equal priors. scikit-learn's takes longer to import than this does to run."""
    classes, y = np.unique(y, return_inverse=True)
    means = np.stack([x[y == number].mean(0) for number in range(len(classes))])
    within = (x - means[y]).T @ (x - means[y]) / len(x)
    within += (_SHRINKAGE * within.diagonal().mean() + 1e-9) * np.eye(len(within))
    weights = np.linalg.solve(within, means.T)
    return classes[(new @ weights - (means.T * weights).sum(0) / 2).argmax(1)]
