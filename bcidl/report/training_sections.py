"""The sections on how the decoder came about: what was chosen, how it trained, and the exported file."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from bcidl.errors import listed
from bcidl.report import plots
from bcidl.report.folder import Run
from bcidl.report.page import Section
from bcidl.report.plots import History
from bcidl.report.scores import axis_of, counted, in_sentence, name_of

MOST_PANELS = 6


def search(section: Section, run: Run) -> None:
    searches = {fold["name"]: fold["search"] for fold in run.results["folds"] if "search" in fold}
    if not searches:
        return
    space = run.config["search"]["space"]
    trials = [(fold, trial) for fold, found in searches.items() for trial in found["trials"]]
    scored = [trial for _, trial in trials if trial["score"] is not None]
    points = {key: ([t["settings"][key] for t in scored], [t["score"] for t in scored]) for key in space}
    logarithmic = [key for key, values in space.items() if isinstance(values, dict) and values.get("log")]
    caption = (
        f"The {len(scored)} scored trials of all folds. These scores come from inner folds of the training windows: "
        "they chose the settings, and are no estimate of the decoder's score."
    )
    section.figure("search", partial(plots.search, points, logarithmic, axis_of(run.metric)), caption)
    if failed := [trial for _, trial in trials if "error" in trial]:
        section.warning(f"{len(failed)} of {len(trials)} trials failed. The first: {failed[0]['error']}")
    inner = f"Inner {in_sentence(run.metric)}"
    rows = [
        [fold, *_settings(found["best"], space), max(t["score"] for t in found["trials"] if t["score"] is not None)]
        for fold, found in searches.items()
    ]
    section.table("search-best", ["Fold", *space, inner], rows, "What each fold chose.")
    rows = [[fold, *_settings(t["settings"], space), t["score"], t.get("error", "")] for fold, t in trials]
    section.csv("search-trials", ["Fold", *space, inner, "Error"], rows)


def _settings(settings: dict[str, Any], space: dict[str, Any]) -> list[Any]:
    return [settings[key] if type(settings[key]) in (int, float) else str(settings[key]) for key in space]


def auto(section: Section, run: Run) -> None:
    records = {fold["name"]: fold["auto"] for fold in run.results["folds"] if "auto" in fold}
    if not records:
        return
    names = list(dict.fromkeys(name for record in records.values() for name in record["candidates"]))
    rows = []
    for name in names:
        tried = [record["candidates"].get(name, {}) for record in records.values()]
        scores = [each["score"] for each in tried if each.get("score") is not None]
        weights = np.array([record["chosen"].get(name, 0.0) for record in records.values()])
        rows.append([name, np.mean(scores) if scores else None, len(scores), np.count_nonzero(weights), weights.mean()])
        notes = Counter(each["note"] for each in tried if "note" in each)
        rows[-1].append("; ".join(f"{note} ({counted(count, 'fold')})" for note, count in notes.items()))
        if errors := [each["error"] for each in tried if "error" in each]:
            section.warning(f'Candidate "{name}" has no score in {len(errors)} of {len(tried)} folds: {errors[0]}')
    header = ["Candidate", f"Inner {in_sentence(run.metric)}", "Folds scored", "Folds chosen", "Mean weight"]
    caption = "Each fold ranked the candidates on inner folds of its training windows, and averaged the chosen ones."
    section.table("auto", [*header, "Note"], rows, caption)
    rows = [
        [fold, name, each["score"], record["chosen"].get(name, 0.0), each.get("error", ""), each.get("note", "")]
        for fold, record in records.items()
        for name, each in record["candidates"].items()
    ]
    section.csv("auto-folds", ["Fold", "Candidate", name_of(run.metric), "Weight", "Error", "Note"], rows)


def training(section: Section, run: Run) -> None:
    own = "fine-tuned" if "scratch" in run.results["baselines"] else "decoder"
    parts = {f"pretraining {part}".strip(): each for part, each in run.histories("sources").items()}
    parts |= {part or own: each for part, each in run.histories("folds" if run.results["folds"] else "refits").items()}
    if parts:
        caption = "Loss in each epoch, with a line for each fold. Test windows play no part in it."
        caption += f" These are the first {MOST_PANELS} of {len(parts)} networks." * (len(parts) > MOST_PANELS)
        section.figure("training", partial(plots.training, dict(list(parts.items())[:MOST_PANELS])), caption)
    logged: dict[str, list[History]] = {}
    for history in parts.get(own) or next(iter(parts.values()), []):
        for name in (name for name in history if name not in ("epoch", "loss", "validation_loss", "lr")):
            logged.setdefault(name, []).append({"epoch": history["epoch"], "value": history[name]})
    if logged:
        shown = dict(list(logged.items())[:MOST_PANELS])
        caption = f"What else was logged in each epoch, with a line for each fold: {listed(shown)}."
        caption += " metrics.csv has the rest." * (len(logged) > MOST_PANELS)
        section.figure("logged", partial(plots.logged, shown), caption)


def export(section: Section, run: Run) -> None:
    exports = run.results["exports"]
    for reason in dict.fromkeys(facts["refused"] for facts in exports.values() if "refused" in facts):
        section.warning(f"Not exported: {reason}")
    if not (models := run.results["models"]):
        return
    rows = [
        [file, facts["bytes"] / 1e3, *facts["latency_ms"].values(), facts["difference"], 100 * facts["flipped"]]
        for group, file in models.items()
        for facts in [exports[group]]
    ]
    header = ["File", "Size (kB)", "Median latency (ms)", "99th percentile (ms)", "Difference", "Flipped (%)"]
    refitted = any(facts["job"].startswith("refit") for facts in exports.values())
    caption = (
        ("The same recipe, fitted on all the data." if refitted else "The very decoder that was scored.")
        + f" Latency is for one step of {1e3 * run.results['window']['step']:.4g} ms, from raw samples to a decision, "
        "on the machine that trained it. Difference is the largest between the file and the trained decoder on a "
        "replay, as a share of the output's range; flipped counts the windows on which they disagree."
    )
    section.table("exports", header, rows, caption)
