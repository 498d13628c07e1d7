"""How often the 95 % interval covers chance on white noise, for each of its three methods. Simulated.

python scripts/interval_coverage.py [SEEDS] [key=value ...]
"""

import sys
from collections.abc import Iterator

import numpy as np

from bcidl import Event, Recording, Stream
from bcidl.evaluation.method import make, predict
from bcidl.experiment.config import compose
from bcidl.experiment.plan import make_plan
from bcidl.experiment.results import tested_in
from bcidl.training.recipe import Work

DESIGNS = {
    "five folds": ["data.source.subjects=1"],
    "eight subjects": ["data.source.subjects=8", "split={by:subject,k:4}"],
    "one hold-out": ["data.source.subjects=1", "split={by:run,test:[1]}"],
}


def noise(subjects: int, seed: int) -> Iterator[Recording]:
    """Two runs of each subject, with twenty trials of a second in each."""
    random = np.random.default_rng(seed)
    for subject, run in np.ndindex(subjects, 2):
        stream = Stream(random.standard_normal((4, 2000)), 100, list("abcd"), kind="emg")
        events = [Event(onset, 1, label) for onset, label in enumerate(random.permutation(list("xy" * 10)).tolist())]
        yield Recording({"emg": stream}, events, {"subject": str(subject), "run": str(run)})


def main(seeds: int, words: list[str]) -> None:
    data = "data={source:{_target_:__main__.noise},target:{events:[x,y]}}"
    shared = [data, "preprocess=none", "features=hudgins", "window={length:0.5,step:0.05}", *words]
    for name, design in DESIGNS.items():
        scores = []
        for seed in range(seeds):
            plan = make_plan(compose([*shared, *design, f"data.source.seed={seed}", f"seed={seed}"]), rehearsed=False)
            folds = plan.splits.folds
            outputs = [
                predict(make(plan.method, plan.data, f.train, Work(seed), None), plan.data, f.test) for f in folds
            ]
            scores.append(tested_in(plan).summary(np.concatenate(outputs))["balanced_accuracy"])
        covered = np.mean([score["low"] <= 0.5 <= score["high"] for score in scores])
        mean = np.mean([score["mean"] for score in scores])
        print(f"{name}: mean score {mean:.3f}; covers 0.5 for {covered:.1%} of {seeds} seeds")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:])
