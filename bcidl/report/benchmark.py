"""The page and the table of a benchmark: several decoders on several datasets."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bcidl import storage
from bcidl.evaluation.benchmark import Grid
from bcidl.report import style
from bcidl.report.comparison import LEVEL
from bcidl.report.outcomes import MEANINGS
from bcidl.report.page import Page, shown
from bcidl.report.scores import INTERVAL, cells, counted, marks, name_of, p_value

PAIR_COLUMNS = {
    "first": "First",
    "second": "Second",
    "wins": "Wins",
    "losses": "Losses",
    "lead": "Mean lead",
    "p_wilcoxon_corrected": "p over datasets",
    "p_combined_corrected": "Combined p",
}


def score_table(found: Mapping[str, Any], grid: Grid) -> list[list[str]]:
    """Datasets by decoders, with a header. Each score has its rank in brackets."""
    rows = [["Dataset", "Metric", *found["models"]]]
    for name, each in found["datasets"].items():
        texts = {
            model: f"{shown(each['scores'][model]['mean'])} ({rank:g})"
            + "".join(f" [{mark.lower()}]" for mark in marks(grid.cells[name][model][0]))
            for model, rank in each["ranks"].items()
        }
        rows.append([name, name_of(each["metric"]), *(texts.get(model, "–") for model in found["models"])])
    ranks = [f"{found['mean_ranks'][model]:.2f}" for model in found["mean_ranks"]]
    return [*rows, *([["Mean rank", "", *ranks]] if ranks else [])]


def verdicts(found: Mapping[str, Any]) -> list[str]:
    """A sentence for each pair of decoders that differ, or one that says that none do."""
    sentences = []
    for pair in storage.plain(found["pairs"]):
        for key, side, where in (("wilcoxon", "lead", "across datasets"), ("combined", "z", "on these datasets")):
            if (p := pair[f"p_{key}_corrected"]) is not None and p < LEVEL:
                better, worse = (pair["first"], pair["second"])[:: 1 if pair[side] > 0 else -1]
                ahead = f"{pair['wins' if pair[side] > 0 else 'losses']} of {pair['datasets']}"
                sentences.append(f"{better} is better than {worse} {where}: ahead on {ahead}, corrected {p_value(p)}.")
                break
    none = f"No two decoders differ at a corrected p under {LEVEL}. That doesn't show that they are equal."
    return sentences or [none] * bool(found["pairs"])


def write_benchmark(found: Mapping[str, Any], grid: Grid, path: Path) -> Path:
    """`found` is what `bcidl.evaluation.benchmark.benchmark` made of the grid."""
    found = storage.plain(found)
    storage.write_json(path.with_suffix(".json"), found)
    runs = [run for row in grid.cells.values() for cell in row.values() for run in cell]
    marked = [mark for mark in MEANINGS if any(mark in marks(run) for run in runs)]
    sizes = f"{counted(len(found['models']), 'decoder')} on {counted(len(found['datasets']), 'dataset')}"
    page = Page(f"Benchmark of {sizes}", f"From {len(runs)} runs.", ", ".join(marked))
    top = page.section()
    for sentence in verdicts(found):
        top.paragraph(sentence)
    for text in (*(f"Where it says [{mark.lower()}]: {MEANINGS[mark]}" for mark in marked), *found["notes"]):
        top.warning(text)

    section, (header, *rows) = page.section("Scores"), score_table(found, grid)
    friedman = f" That all rank alike has {p_value(found['p_friedman'])} (Friedman)." * (
        found["p_friedman"] is not None
    )
    section.table("benchmark", header, rows, f"In brackets: the rank on that dataset, where 1 is best.{friedman}")
    section.figure("benchmark", partial(_scores, found), "Each decoder's score, with its 95 % interval.")
    long = [
        [name, model, each["metric"], *cells(score), each["ranks"].get(model), score["seeds"]]
        for name, each in found["datasets"].items()
        for model, score in each["scores"].items()
    ]
    section.csv("benchmark-scores", ["Dataset", "Decoder", "Metric", "Score", *INTERVAL, "Rank", "Seeds"], long)

    section = page.section("Paired tests")
    caption = (
        "p over datasets asks whether the lead would hold on other datasets, and takes at least six to be small. "
        f"Combined p asks only about these. {found['method']}."
    )
    if pairs := [[pair[key] for key in PAIR_COLUMNS] for pair in found["pairs"]]:
        section.table("benchmark-tests", list(PAIR_COLUMNS.values()), pairs, caption)
    keys = ("first", "second", "mean", "low", "high", "p", "count")
    each = [
        [name, *(it[key] for key in keys), own["over"]]
        for name, own in found["datasets"].items()
        for it in own["tests"]
    ]
    if each:
        header = ["Dataset", "First", "Second", "Difference", *INTERVAL, "p", "n", "Over"]
        section.table("benchmark-datasets", header, each, "Within each dataset: first minus second, not corrected.")
    return page.write(path)


def _scores(found: Mapping[str, Any]) -> Figure:
    """A panel for each dataset, with a row for each decoder."""
    models, datasets = found["models"], found["datasets"]
    columns = min(len(datasets), 3)
    figure, axes = style.panels(len(datasets), columns, height=0.85 + 0.22 * len(models), sharey=True)
    for panel, (name, each) in zip(axes, datasets.items(), strict=False):
        for row, model in enumerate(models):
            mean, low, high = np.array(cells(each["scores"].get(model, {})), float)
            colour = style.COLOURS[row % len(style.COLOURS)]
            panel.plot([low, high], [row, row], color=colour, linewidth=1.2)
            panel.plot(mean, row, "o", color=colour)
        panel.set_title(style.label(name, 30), loc="left", pad=3)
        panel.set_yticks(range(len(models)), [style.label(model, 28) for model in models])
        panel.set(xlabel=name_of(each["metric"]), ylim=(len(models) - 0.5, -0.5))
    return figure
