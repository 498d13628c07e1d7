"""The sections on what was scored: the headline, its parts, and the decoders that it is compared with."""

from functools import partial

import numpy as np

from bcidl.report import methods, plots
from bcidl.report.folder import Run
from bcidl.report.page import Section
from bcidl.report.scores import INTERVAL, axis_of, cells, marks, name_of, p_value, score_in, span, tests_table
from bcidl.terminal import at_chance, delay_in_words

TRACE_SECONDS = 60
MOST_TRACES = 12
MOST_ROWS = 50  # of a figure with one for each value
MEANINGS = {
    "Simulated": "These recordings are simulated. The scores show how the decoder works, and nothing about people.",
    "Leaky": "This protocol is leaky: training and test windows share samples or trials, so the scores are inflated "
    "and won't hold on new recordings.",
    "Not causal": "This decoder is not causal: its filters use later samples, so it can't run in real time.",
}


def headline(section: Section, run: Run) -> None:
    results, score = run.results, run.results["metrics"][run.metric]
    confound = (results.get("confound") or {}).get("message")
    if confound:
        section.warning(confound)
    facts = {name_of(run.metric): score["mean"], "95 % interval": span(score), "Chance": run.chance}
    second = run.task.second_metric
    section.facts(facts | {name_of(second): results["metrics"][second]["mean"]})
    test = results["protocols"].get("permutation")
    shuffled = f" A permutation test gives {p_value(test['p'])}." if test else ""
    section.paragraph(f"{methods.protocol(run)} {methods.interval(run)}{shuffled}")
    if delay := results.get("delay"):
        section.paragraph(delay_in_words(delay))
    for warning in [*(MEANINGS[mark] for mark in marks(results)), *results["warnings"]]:
        if warning != confound:
            section.warning(warning)
    if doubt := at_chance(results):
        section.warning(doubt)


def pretrained(section: Section, run: Run) -> None:
    names = {"train_loss": "Last training loss", "val_loss": "Last validation loss"}
    section.facts({names[name]: loss["mean"] for name, loss in run.results["metrics"].items()})
    section.paragraph("This network learned without labels, so it has no score. Name this run in transfer.source.")
    for warning in [*(MEANINGS[mark] for mark in marks(run.results)), *run.results["warnings"]]:
        section.warning(warning)


def scores(section: Section, run: Run) -> None:
    results, metric, chance = run.results, run.metric, run.results["baselines"]["chance"]
    folds = {fold["name"]: fold["metrics"] for fold in results["folds"]}
    unit, each = ("Subject", results["subjects"]) if results["subjects"] else ("Fold", folds)
    if len(each) > 1:
        values = {name: own[metric] for name, own in each.items()}
        draw = partial(plots.by_unit, values, results["metrics"][metric], run.chance, axis_of(metric), unit)
        section.figure(f"{unit.lower()}s", draw, f"Each {unit.lower()}'s score on its test windows.")
    rows = [[name_of(key), *cells(own), score_in(chance, key).get("mean")] for key, own in results["metrics"].items()]
    caption = run.task.wording.scores.format(rmse=axis_of("rmse", run.unit))
    section.table("scores", ["Metric", "Mean", *INTERVAL, "Chance"], rows, caption)
    if results["subjects"]:
        keys = list(results["metrics"])
        rows = [[name, *(own[key] for key in keys)] for name, own in results["subjects"].items()]
        section.table("subjects", ["Subject", *map(name_of, keys)], rows, "By subject.")
    keys = [key for key in ("balanced_accuracy", "accuracy", "r2", "rmse", "pearson") if key in results["metrics"]]
    rows = [
        [fold["name"], ", ".join(fold["held_out"]), fold["train_windows"], fold["test_windows"]]
        + [fold["metrics"][key] for key in keys]
        for fold in results["folds"]
    ]
    header = ["Fold", f"Held-out {results['split']['by']}", "Training windows", "Test windows", *map(name_of, keys)]
    section.table("folds", header, rows, "By fold.")


def classes(section: Section, run: Run) -> None:
    if "confusion" not in run.results:
        return
    names, counts = run.results["outputs"], np.array(run.results["confusion"])
    with np.errstate(invalid="ignore"):
        shares = 100 * counts / counts.sum(1, keepdims=True)
    axes = ("Predicted class", "True class")
    draw = partial(plots.matrix, shares, names, axes, "Share of the true class (%)", vmin=0, vmax=100)
    section.figure(
        "confusion", draw, f"Confusion matrix of all {counts.sum()} test windows. Each row adds up to 100 %."
    )
    section.csv("confusion", ["True class", *names], ([name, *row] for name, row in zip(names, counts, strict=True)))
    keys = ("recall", "precision", "f1", "windows")
    rows = [[name, *(own[key] for key in keys)] for name, own in run.results["classes"].items()]
    header = ["Class", "Recall", "Precision", "F1", "Test windows"]
    section.table("classes", header, rows, "By class, with the windows of all folds pooled.")


def targets(section: Section, run: Run) -> None:
    if "targets" not in run.results:
        return
    names = run.results["outputs"]
    ranked = sorted(run.results["folds"], key=lambda fold: fold["metrics"]["r2"] or 0)
    fold = ranked[(len(ranked) - 1) // 2]["name"]
    trace = run.trace(fold, TRACE_SECONDS)
    caption = f"Predicted and true values on test windows of {trace.file}"
    caption += f", in fold {fold}, which has the median score." if len(ranked) > 1 else "."
    caption += f" These are the first {MOST_TRACES} targets." * (len(names) > MOST_TRACES)
    section.figure("traces", partial(plots.traces, trace, names, run.unit, MOST_TRACES), caption)
    rows = [
        [name, *cells(own["r2"]), own["rmse"]["mean"], own["pearson"]["mean"]]
        for name, own in run.results["targets"].items()
    ]
    section.table("targets", ["Target", "R²", *INTERVAL, axis_of("rmse", run.unit), "Pearson's r"], rows, "By target.")


def transfer(section: Section, run: Run) -> None:
    results = run.results
    if "scratch" not in results["baselines"]:
        return
    arms = {"direct": results["baselines"].get("direct"), "scratch": results["baselines"]["scratch"]}
    own = {name: score_in(arm, run.metric) for name, arm in (arms | {"fine-tuned": results["metrics"]}).items()}
    caption = (
        "On the same test windows: the source as it is (direct), a new decoder from the calibration data alone "
        "(scratch), and the source adapted to those data (fine-tuned)."
    )
    section.figure("transfer", partial(plots.intervals, own, run.chance, axis_of(run.metric)), caption)
    rows = [[name, *cells(score)] for name, score in own.items()]
    section.table("transfer", ["Decoder", name_of(run.metric), *INTERVAL], rows)
    tests_table(section, "transfer-tests", results["transfer_tests"], results["units"]["over"])


def variants(section: Section, run: Run) -> None:
    results, metric = run.results, run.metric
    if not results["variants"]:
        return
    study = run.title
    own, rows = {study: score_in(results["metrics"], metric)}, [[study, *cells(results["metrics"][metric]), ""]]
    for name, variant in results["variants"].items():
        new = [mark.lower() for mark in marks(variant) if mark not in marks(results)]
        score = own[name + "".join(f" [{mark}]" for mark in new)] = score_in(variant["metrics"], metric)
        notes = new + ["other test windows"] * (not variant["same_test_set"]) + ["not paired"] * (not variant["test"])
        rows.append([name, *cells(score), ", ".join(notes)])
    draw = partial(plots.intervals, own, run.chance, axis_of(metric))
    section.figure("variants", draw, "The study, and each of the variants that config.yaml lists.")
    section.table("variants", ["Variant", name_of(metric), *INTERVAL, "Note"], rows)
    tests = [variant["test"] | {"second": study} for variant in results["variants"].values() if variant["test"]]
    tests_table(section, "variant-tests", tests, results["units"]["over"])


def breakdowns(section: Section, run: Run) -> None:
    for field, part in run.results["by"].items():
        own = {value: score_in(summary, run.metric) for value, summary in part["values"].items()}
        if len(own) <= MOST_ROWS:
            named = {f"{field} {value}": score for value, score in own.items()}
            draw = partial(plots.intervals, named, run.chance, axis_of(run.metric))
            section.figure(f"by-{field}", draw, f"The score on the test windows of each {field}.")
        rows = [[value, *cells(score)] for value, score in own.items()]
        section.table(f"by-{field}", [field, name_of(run.metric), *INTERVAL], rows)
        tests_table(section, f"tests-by-{field}", part.get("tests", ()), "subjects")
