"""How often intervals cover the truth, and how often tests call noise significant, in five layouts. Simulated.

python scripts/interval_coverage.py [SEEDS] [LAYOUT ...]

Each seed draws a study twice: with an effect, and as noise. Trials and people differ in their electrodes' gains, so
windows aren't independent. The truth is what the folds' decoders score on fresh recordings, by scikit-learn's metric,
averaged over the seeds; for classes in noise it is 0.5. The permutation test has 19 shuffles. `compare` is given
decoders on two streams of the same noise.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from sklearn.metrics import balanced_accuracy_score, r2_score

from bcidl import Event, Recording, Stream
from bcidl.config.composing import compose
from bcidl.evaluation import protocols
from bcidl.evaluation.comparison import compare
from bcidl.evaluation.permutation import permuted
from bcidl.experiment.plan import Plan, make_plan
from bcidl.experiment.results import scored
from bcidl.storage import plain
from bcidl.training.method import fit_decoder, predict
from bcidl.training.recipe import FitContext, WindowedData, seed_of

RATE, SHUFFLES = 100, 19
# Each file's subject, run and trials of one second; then the study's own settings.
LAYOUTS = {
    "five folds": ([(0, 0, "xy" * 20)], []),
    "eight subjects": ([(subject, 0, "xy" * 6) for subject in range(8)], ["split={by:subject,k:4}"]),
    "small hold-out": ([(0, 0, "xxxy" * 8), (0, 1, "xxxy" * 3)], ["split={by:run,test:[1]}"]),
    "one class per subject": ([(subject, 0, "xxy"[subject % 3] * 4) for subject in range(18)], []),
    "steady force": ([(0, 0, "x" * 30)], ["data.target={values:[force]}"]),
}


def recordings(layout: str, effect: float, seed: int) -> Iterator[Recording]:
    """Two streams of four channels. The second class, or the force, makes two channels of each louder."""
    random = np.random.default_rng(seed)
    for subject, run, labels in LAYOUTS[layout][0]:
        time = np.arange(len(labels) * RATE) / RATE
        force = 25 * np.clip(np.minimum(time, 30 - time) / 5.5, 0, 1) + 0.2 * np.sin(2 * time)
        drive = force / 6 if layout == "steady force" else np.repeat([label == "y" for label in labels], RATE)
        person = 0.2 * random.standard_normal((8, 1)) * ("subject" in layout)
        trial = 0.2 * random.standard_normal((8, len(labels))).repeat(RATE, 1)
        x = np.exp(person + trial + effect * np.outer([1, 1, 0, 0] * 2, drive)) * random.standard_normal(trial.shape)
        streams = {
            name: Stream(own, RATE, [f"{name}{i}" for i in range(4)], kind="emg")
            for name, own in zip("ab", (x[:4], x[4:]), strict=True)
        }
        streams["force"] = Stream(force[None], RATE, ["force"])
        events = [Event(onset, 1, label) for onset, label in enumerate(labels)]
        yield Recording(streams, events, {"subject": str(subject), "run": str(run)})


def planned(layout: str, effect: float, seed: int, stream: str = "a") -> Plan:
    source = f"{{_target_:__main__.recordings,layout:{layout},effect:{effect},seed:{seed}}}"
    words = [f"data={{source:{source},target:{{events:[x,y]}}}}", "preprocess=none", "features={rms:{log:true}}"]
    words += ["window={length:0.5,step:0.25}", f"model.streams=[{stream}]", f"seed={seed}", *LAYOUTS[layout][1]]
    return make_plan(compose(words), tried=False)


def outputs_of(plan: Plan, data: WindowedData, *tested_on: WindowedData) -> list[np.ndarray]:
    """Every fold's decoder, trained on `data`, at its test windows' places in each of `tested_on`."""
    decoders = [
        (fit_decoder(plan.method, data, fold.train, FitContext(), None), fold.test) for fold in plan.splits.folds
    ]
    return [np.concatenate([predict(decoder, each, test) for decoder, test in decoders]) for each in tested_on]


def results_of(plan: Plan, outputs: np.ndarray) -> dict:
    folds = [{"test_windows": len(outputs)}]
    about = {"task": plan.data.layout.task, "folds": folds, "simulated": True, "leaky": False}
    return plain(scored(plan.tested, outputs, plan.corpus) | about)


def coverage(layout: str, effect: float, seeds: int) -> str:
    scores, fresh = [], []
    for seed in range(seeds):
        plan, other = planned(layout, effect, seed), planned(layout, effect, seed + 10**6)
        own, new = outputs_of(plan, plan.data, plan.data, other.data)
        y = plan.data.windows.y[plan.tested.rows]
        scores.append(plan.tested.summary(own)["r2" if y.ndim == 2 else "balanced_accuracy"])
        fresh.append(r2_score(y, new) if y.ndim == 2 else balanced_accuracy_score(y, new.argmax(1)))
    truth = 0.5 if y.ndim == 1 and not effect else np.mean(fresh)
    covered = np.mean([score["low"] <= truth <= score["high"] for score in scores])
    width = np.median([score["high"] - score["low"] for score in scores])
    return f"{covered:.1%} of {truth:.2f} (width {width:.2f})"


def false_alarms(layout: str, seeds: int) -> tuple[float, float]:
    """The shares of noise studies with p of 0.05 or less: in the permutation test, and in `compare`."""
    p_values, spec = [], protocols.ProtocolSpec(permutations=SHUFFLES)
    for seed in range(seeds):
        plan, rival = planned(layout, 0, seed), planned(layout, 0, seed, "b")
        outputs = {"main": outputs_of(plan, plan.data, plan.data)[0]}
        for number in range(SHUFFLES):
            data = replace(plan.data, windows=permuted(plan.data.windows, plan.splits, seed_of(seed, number)))
            outputs[f"shuffle {number}"] = outputs_of(plan, data, data)[0]
        shuffled = protocols.summarise(spec, plan.splits, plan.tested, outputs, seed)["permutation"]
        runs = {
            "a": results_of(plan, outputs["main"]),
            "b": results_of(rival, *outputs_of(rival, rival.data, rival.data)),
        }
        p_values.append([shuffled["p"], compare(runs)["pairs"][0]["p"]])
    return tuple((np.array(p_values) <= 0.05).mean(0))


def main(seeds: int, layouts: list[str]) -> None:
    print(f"SIMULATED, {seeds} seeds\n")
    print(
        "| layout | covered, with an effect | covered, in noise | permutation test | compare |\n|---|---|---|---|---|"
    )
    for layout in layouts or LAYOUTS:
        cells = [coverage(layout, 0.4, seeds), coverage(layout, 0, seeds)]
        cells += [f"{share:.1%}" for share in false_alarms(layout, seeds)]
        print(f"| {layout} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["BCIDL_CACHE"] = cache
        main(int(sys.argv[1]) if sys.argv[1:] else 300, sys.argv[2:])
