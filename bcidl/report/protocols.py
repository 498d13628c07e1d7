"""The sections on the further questions that `protocols` and `control` ask of a run."""

from functools import partial

import numpy as np

from bcidl.report import plots
from bcidl.report.folder import Run
from bcidl.report.page import Section
from bcidl.report.scores import INTERVAL, Score, axis_of, cells, name_of, p_value, score_in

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
    lines, rows = dict[str, dict[float, Score]](), []
    for study, points in run.protocol("learning_curve").items():
        arms = {"fine-tuned": "metrics", "scratch": "scratch"} if "scratch" in points[0] else {study: "metrics"}
        for arm, key in arms.items():
            name = arm if study in (arm, run.title) else f"{study}, {arm}"
            lines[name] = {point["seconds"]: score_in(point[key], run.metric) for point in points}
            rows += [[name, 100 * p["share"], p["seconds"], *cells(score_in(p[key], run.metric))] for p in points]
    if not lines:
        return
    levels = {"chance": run.chance, "direct": score_in(run.results["baselines"].get("direct"), run.metric).get("mean")}
    draw = partial(plots.curves, lines, levels, xlabel="Training signal in each fold (s)", ylabel=axis_of(run.metric))
    caption = "Trained on the earliest part of the training data, and tested on the same windows. Bars: 95 % intervals."
    section.figure("learning-curve", draw, caption)
    section.table("learning-curve", ["Decoder", "Share (%)", "Signal (s)", name_of(run.metric), *INTERVAL], rows)


def matrix(section: Section, run: Run) -> None:
    for study, found in run.protocol("matrix").items():
        field, names, file = found["field"], found["values"], "matrix" if study == run.title else f"matrix-{study}"
        scores = [[score_in(cell, run.metric) for cell in row] for row in found["cells"]]
        means = np.array([[score.get("mean") for score in row] for row in scores], float)
        axes = (f"Tested on {field}", f"Trained on {field}")
        draw = partial(plots.matrix, means, names, axes, axis_of(run.metric), vmin=0, vmax=1)
        caption = f"Variant {study}. " * (study != run.title)
        caption += f"Each fold's training windows of one {field}, against its test windows of each."
        section.figure(file, draw, caption + " Blank: there are none." * bool(np.isnan(means).any()))
        rows = [[names[row], names[column], *cells(scores[row][column])] for row, column in np.ndindex(means.shape)]
        section.table(file, [*axes[::-1], name_of(run.metric), *INTERVAL], rows)


def robustness(section: Section, run: Run) -> None:
    levels = {"chance": run.chance, "the study, undisturbed": run.results["metrics"][run.metric]["mean"]}
    for name, (key, axis, how) in ROBUSTNESS.items():
        lines = {
            study: {point[key]: score_in(point["metrics"], run.metric) for point in points}
            for study, points in run.protocol(name).items()
        }
        if lines:
            draw = partial(plots.curves, lines, levels, xlabel=axis, ylabel=axis_of(run.metric))
            section.figure(name, draw, f"{how}, in testing only. Bars: 95 % intervals.")
            rows = [[study, x, *cells(score)] for study, scores in lines.items() for x, score in scores.items()]
            section.table(name, ["Decoder", axis, name_of(run.metric), *INTERVAL], rows)


def permutation(section: Section, run: Run) -> None:
    if not (test := run.results["protocols"].get("permutation")):
        return
    count = len(test["scores"])
    caption = (
        f"The study repeated {count} times, with {run.task.wording.permuted}: {p_value(test['p'])}. "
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
