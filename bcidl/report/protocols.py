"""The sections on the further questions that `protocols` and `control` ask of a run."""

from functools import partial

import numpy as np

from bcidl.report import plots
from bcidl.report.folder import Run
from bcidl.report.page import Section
from bcidl.report.scores import INTERVAL, axis_of, cells, name_of, p_value, score_in

CONTROL = {
    "false_activations_per_minute": "False activations (per minute)",
    "delay": "Delay (s)",
    "missed": "Missed commands (share)",
    "flicker_per_minute": "Flicker (changes per minute)",
    "accuracy": "Accuracy of the commands",
    "rmse": "RMSE of the commands (the targets' units)",
    "jitter": "Jitter (the targets' units per second)",
}
ROBUSTNESS = {
    "noise": ("snr_db", "Signal-to-noise ratio (dB)", "White noise is added to each raw channel"),
    "failed_channels": ("count", "Failed channels (count)", "Channels drawn at random for each recording go flat"),
}


def learning_curve(section: Section, run: Run) -> None:
    if not (points := run.results["protocols"].get("learning_curve")):
        return
    arms = {"Fine-tuned": "metrics", "Scratch": "scratch"} if "scratch" in points[0] else {"Decoder": "metrics"}
    lines = {name: [score_in(point[key], run.metric) for point in points] for name, key in arms.items()}
    levels = {"Chance": run.chance, "Direct": score_in(run.results["baselines"].get("direct"), run.metric).get("mean")}
    axes = {"xlabel": "Training signal in each fold (s)", "ylabel": axis_of(run.metric)}
    draw = partial(plots.curves, [point["seconds"] for point in points], lines, levels, **axes)
    caption = "Trained on the earliest part of the training data, and tested on the same windows. Bars: 95 % intervals."
    section.figure("learning-curve", draw, caption)
    rows = [
        [name, 100 * point["share"], point["seconds"], *cells(score)]
        for name, scores in lines.items()
        for point, score in zip(points, scores, strict=True)
    ]
    section.table("learning-curve", ["", "Share (%)", "Signal (s)", name_of(run.metric), *INTERVAL], rows)


def matrix(section: Section, run: Run) -> None:
    if not (found := run.results["protocols"].get("matrix")):
        return
    field, names = found["field"], found["values"]
    scores = [[score_in(cell, run.metric) for cell in row] for row in found["cells"]]
    means = np.array([[score.get("mean") for score in row] for row in scores], float)
    axes = (f"Tested on {field}", f"Trained on {field}")
    draw = partial(plots.matrix, means, names, axes, axis_of(run.metric), vmin=0, vmax=1)
    caption = f"Each fold's training windows of one {field}, against its test windows of each. Blank: there are none."
    section.figure("matrix", draw, caption)
    rows = [[names[row], names[column], *cells(scores[row][column])] for row, column in np.ndindex(means.shape)]
    section.table("matrix", [*axes[::-1], name_of(run.metric), *INTERVAL], rows)


def robustness(section: Section, run: Run) -> None:
    levels = {"Chance": run.chance, "Undisturbed": run.results["metrics"][run.metric]["mean"]}
    for name, (key, axis, how) in ROBUSTNESS.items():
        if points := run.results["protocols"].get(name):
            x, scores = [point[key] for point in points], [score_in(point["metrics"], run.metric) for point in points]
            draw = partial(plots.curves, x, {"Disturbed": scores}, levels, xlabel=axis, ylabel=axis_of(run.metric))
            section.figure(name, draw, f"{how}, in testing only. Bars: 95 % intervals.")
            rows = [[value, *cells(score)] for value, score in zip(x, scores, strict=True)]
            section.table(name, [axis, name_of(run.metric), *INTERVAL], rows)


def permutation(section: Section, run: Run) -> None:
    if not (test := run.results["protocols"].get("permutation")):
        return
    count = len(test["scores"])
    how = "whole trials exchanging classes" if run.results["task"] == "classification" else "targets shifted in time"
    caption = (
        f"The study repeated {count} times, with {how}: {p_value(test['p'])}. "
        f"This many shuffles can't give less than {1 / (count + 1):.2g}."
    )
    draw = partial(plots.permutation, test["scores"], test["observed"], axis_of(test["metric"]))
    section.figure("permutation", draw, caption)
    section.csv("permutation", ["Shuffle", name_of(test["metric"])], enumerate(test["scores"], 1))


def control(section: Section, run: Run) -> None:
    if scores := run.results.get("control"):
        rows = [[CONTROL.get(key, key), value] for key, value in scores.items()]
        caption = "The test windows' outputs, passed in order through the control logic. A dash: it never happened."
        section.table("control", ["Measure", "Value"], rows, caption)
