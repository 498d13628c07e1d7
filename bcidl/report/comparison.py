"""The page of `bcidl compare`."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from bcidl import storage
from bcidl.evaluation.comparison import LOWER_IS_BETTER
from bcidl.report import plots
from bcidl.report.outcomes import MEANINGS
from bcidl.report.page import Page, shown
from bcidl.report.scores import INTERVAL, axis_of, cells, in_sentence, marks, name_of, p_value, score_in, tests_table

LEVEL = 0.05


def verdicts(found: Mapping[str, Any]) -> list[str]:
    """A sentence for each pair that differs, or one that says that none does."""
    sentences = []
    for pair in storage.plain(found["pairs"]):
        if pair["p_corrected"] is not None and pair["p_corrected"] < LEVEL:
            first_wins = (pair["mean"] < 0) == (found["metric"] in LOWER_IS_BETTER)
            better, worse = (pair["first"], pair["second"])[:: 1 if first_wins else -1]
            size = f"{shown(abs(pair['mean']))} in {in_sentence(found['metric'])}"
            sentences.append(f"{better} is better than {worse}, by {size} (corrected {p_value(pair['p_corrected'])}).")
    return sentences or [f"No two runs differ at a corrected p under {LEVEL}. That doesn't show that they are equal."]


def write_comparison(found: Mapping[str, Any], runs: Mapping[str, Mapping[str, Any]], path: Path) -> Path:
    """`found` is what `bcidl.evaluation.comparison.compare` made of these runs' results."""
    found, first = storage.plain(found), next(iter(runs.values()))
    metric, over = found["metric"], found["over"]
    storage.write_json(path.with_suffix(".json"), found)
    marked = {mark: [name for name in runs if mark in marks(runs[name])] for mark in MEANINGS}
    subtitle = f"{name_of(metric)} on the same test windows, paired over {len(first['units']['scores'])} {over}."
    page = Page(f"Comparison of {len(runs)} runs", subtitle, ", ".join(mark for mark in marked if marked[mark]))
    top = page.section()
    for sentence in verdicts(found):
        top.paragraph(sentence)
    for mark, names in marked.items():
        if names:
            top.warning(MEANINGS[mark] if len(names) == len(runs) else f"{', '.join(names)}: {MEANINGS[mark]}")

    section, scores = page.section("Scores"), found["runs"]
    units = {name: score["units"] for name, score in scores.items()}
    chance = score_in(first["baselines"]["chance"], metric).get("mean")
    axis = axis_of(metric, first.get("data", {}).get("target_unit") or "")
    joined = over != "trials"  # single trials are too many, and too coarse, to follow by eye
    caption = "Each run's score." + f" A grey line follows one of the {over} from run to run." * joined
    section.figure("comparison", partial(plots.intervals, scores, chance, axis, units if joined else None), caption)
    rows = [[name, *cells(score), ", ".join(marks(runs[name])).lower()] for name, score in scores.items()]
    section.table("comparison", ["Run", name_of(metric), *INTERVAL, "Note"], rows)
    rows = [[unit, *(own.get(unit) for own in units.values())] for unit in first["units"]["scores"]]
    section.csv("comparison-units", [over.removesuffix("s").capitalize(), *units], rows)
    tests_table(page.section("Paired tests"), "comparison-tests", found["pairs"], over)
    return page.write(path)
