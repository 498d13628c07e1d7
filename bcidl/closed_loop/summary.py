"""A closed loop's trials in figures. Seeds count as independent, and never the trials of one seed."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from bcidl.evaluation.statistics import holm, mean_interval, paired

Trials = list[dict[str, Any]]


def summarise(arms: Mapping[str, Sequence[Trials]], population: int) -> dict[str, Any]:
    """`arms` has each seed's trials under "optimised", and under each control. An arm's figure is its last fifth."""
    measures = [trial["measures"] for seeds in arms.values() for trials in seeds for trial in trials]
    names = ["score", *(name for name in measures[0] if all(isinstance(each.get(name), Real) for each in measures))]
    curves = {arm: {name: _curves(seeds, name, population) for name in names} for arm, seeds in arms.items()}
    count, generations = curves["optimised"]["score"].shape
    last = max(generations // 5, 1)
    final = {arm: {name: x[:, -last:].mean(1).tolist() for name, x in each.items()} for arm, each in curves.items()}
    metrics = {
        arm: {name: mean_interval(values, 0.0, (-np.inf, np.inf)) for name, values in each.items()}
        for arm, each in final.items()
    }
    scores = {arm: each["score"] for arm, each in final.items()}
    tests = {
        arm: paired(scores["optimised"], theirs) | {"wins": int(np.greater(scores["optimised"], theirs).sum())}
        for arm, theirs in scores.items()
        if arm != "optimised"
    }
    for test, p in zip(tests.values(), holm([test["p"] for test in tests.values()]), strict=True):
        test["p"] = p
    return {
        "metrics": metrics.pop("optimised"),
        "baselines": metrics,
        "interval": {"method": "Student's t over seeds", "over": "seeds", "count": count, "level": 0.95},
        "last_generations": last,
        "tests": tests,
        "scores": scores,
        "curves": curves,
    }


def _curves(seeds: Sequence[Trials], name: str, population: int) -> np.ndarray:
    """(seed, generation): the mean of each generation's trials."""
    values = [[(trial["measures"] | {"score": trial["score"]})[name] for trial in trials] for trials in seeds]
    return np.array(values, float).reshape(len(seeds), -1, population).mean(2)
