"""Scoring an exported file, as the controller would run it, on a study's recordings."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.config.composing import Config
from bcidl.config.recipes import Recipes
from bcidl.config.settings import Settings
from bcidl.datasets.corpus import load_corpus
from bcidl.errors import listed, require
from bcidl.evaluation.records import FoldRecord, Results
from bcidl.evaluation.tested import tested_in
from bcidl.experiment.folder import FORMAT
from bcidl.experiment.history import seen_before
from bcidl.experiment.labels import check_classes, labels_in, labels_of, with_timing
from bcidl.experiment.losses import lost_from, odd_targets
from bcidl.experiment.plan import grid_for, selected, windows_of
from bcidl.experiment.results import scored, undefined_in, write_predictions
from bcidl.layout import Signal
from bcidl.recording import channel_key, match_labels
from bcidl.runtime import Decoder
from bcidl.storage import plain, read_json, write_json
from bcidl.terminal import figure, say
from bcidl.tracking.terminal import show_results, warn
from bcidl.windows.copies import notes_on_copies
from bcidl.windows.signals import Raw, SignalStore, WindowIndex
from bcidl.windows.table import Windows

TOLERATED_LOSS = 0.05  # of balanced accuracy or R²


def evaluate(model: Path, config: Config, out: Path | None = None, words: Sequence[str] = ("STUDY",)) -> Results:
    """Score a decoder on the task that it was trained for. The study says where the recordings and their labels are.

    `words` are the study as it was typed, for the command that would recalibrate.
    """
    require(not out or not (out / "run.json").exists(), f"{out} holds a run, whose results are kept. Name another.")
    decoder = Decoder(model)
    about = decoder.metadata
    timing = {"length": about["length"], "step": about["step"], "trial": config["window"].get("trial", about["trial"])}
    labels, unknown = labels_in(model, about)
    config, notes = with_timing(config | {"window": config["window"] | timing}, labels, model)
    settings = Settings.of(config)
    check_classes(labels_of(settings), labels, about["outputs"], model)
    spec = settings.data
    require(spec.target, "The study has no data.target: say what the recordings' labels are.")
    assert spec.target
    require(spec.target.task == about["task"], f"{model} does {about['task']}, and the study is a {spec.target.task}.")
    signals = {
        name: Signal(tuple(s["channels"]), s["rate"], s["unit"], s["kind"]) for name, s in about["streams"].items()
    }
    corpus = load_corpus(spec, signals=signals)
    store, maker = SignalStore.of(corpus), Recipes(signals, spec.target.task, settings.window.trial is not None)
    pipeline = maker.screening(maker.filled(config | {"model": None}))
    grid = grid_for(settings.window, about["length"], pipeline.rates)
    windows = windows_of(corpus, spec, replace(grid, step=about["step"]), store, pipeline)
    warnings = [*unknown, *notes, *corpus.notes, *notes_on_copies(corpus), *odd_targets(corpus), *windows.notes]
    warnings += lost_from(corpus, windows)
    windows = windows.keep(selected(windows, spec))
    if spec.target.values:
        windows = _with_targets(windows, about["outputs"], model)
    else:
        windows = _renamed(windows, labels.get("classes", {}), spec.classes, model).with_used_classes()
        windows = _with_classes(windows, about["outputs"], model)
    rows = np.arange(len(windows))
    outputs, tested = replayed(decoder, store, windows.places), tested_in(windows, None, settings.metrics)
    seen = seen_before(about["trained_on"], corpus, windows, rows, about.get("context", 0.0))
    warnings += [f"Dropped: {count} {why}." for why, count in windows.dropped.items()]
    if seen:
        warnings.append(f"The decoder was trained on these recordings, which inflates the score: {listed(seen, 4)}.")
    if absent := windows.task.absent(windows.y, windows.outputs):
        warnings.append(f"The recordings have no window of class {listed(absent)}, so the score says nothing of it.")
    results: Results = {"format": FORMAT, "name": model.name, "task": about["task"], "causal": True}
    results |= {"simulated": corpus.simulated or about["simulated"], "leaky": bool(seen)}
    results |= scored(tested, outputs, corpus) | {"baselines": {"chance": tested.chance()}}
    results["warnings"] = warnings = warnings + undefined_in(results)
    results["folds"] = [{"name": "all", "train_windows": 0, "test_windows": len(rows)}]
    results = plain(results | {"advice": _advice(model, results, words)})
    if out:
        write_predictions(out / "predictions.csv", tested, outputs, corpus, ["all"])
        write_json(out / "results.json", results)
    show_results(results)
    warn(warnings)
    say(results["advice"])
    return results


def _renamed(windows: Windows, classes: dict[str, str | None], own: dict[str, str | None], model: Path) -> Windows:
    """With the decoder's mapping `classes` applied to the labels that the study's `own` mapping didn't make."""
    made = set(own.values())
    typed = match_labels(classes, [name for name in windows.outputs if name not in made])
    names = [classes[typed[name]] if name in typed else name for name in windows.outputs]
    kept = np.array([name is not None for name in names])[windows.y]
    require(kept.any(), f"{model} was trained without {listed(windows.outputs)}, and the study has no other class.")
    outputs = list(dict.fromkeys(filter(None, names)))
    y = np.array([outputs.index(name) if name else 0 for name in names])[windows.y]
    return replace(windows, y=y, outputs=tuple(outputs)).keep(kept, "windows of classes that the decoder is without")


def _with_classes(windows: Windows, classes: list[str], model: Path) -> Windows:
    """The windows with their classes numbered as the decoder's are."""
    theirs = {ours: name for name, ours in match_labels(windows.outputs, classes).items()}
    strangers = [name for name in windows.outputs if name not in theirs]
    fix = "Rename or drop them in data.classes."
    require(not strangers, f"{model} gives {listed(classes)}, but the study has {listed(strangers)}. {fix}")
    codes = np.array([classes.index(theirs[name]) for name in windows.outputs])
    return replace(windows, y=codes[windows.y], outputs=tuple(classes))


def _with_targets(windows: Windows, targets: list[str], model: Path) -> Windows:
    """The windows with their targets in the decoder's order."""
    known, own = list(map(channel_key, targets)), list(map(channel_key, windows.outputs))
    require(
        sorted(known) == sorted(own),
        f"{model} gives {listed(targets)}, but the study has {listed(windows.outputs)}. See data.target.values.",
    )
    return replace(windows, y=windows.y[:, [own.index(name) for name in known]], outputs=tuple(targets))


def outputs_at(
    run: Callable[[Raw], np.ndarray], about: Mapping[str, Any], store: SignalStore, places: WindowIndex
) -> np.ndarray:
    """(window, output) of an exported decoder, which `run` feeds with whole steps from its start.

    A window off the grid is reached by padding the start with copies of the first sample. `about` is its metadata.
    """
    calls = np.maximum(np.ceil(places.end / about["step"] - 1e-6).astype(int), about["warmup"] + 1)
    padding = (calls * about["step"] - places.end).round(7)
    outputs = np.full((len(places), len(about["outputs"])), np.nan, np.float32)
    for segment, seconds in np.unique(np.c_[places.segment, padding], axis=0):
        rows = np.flatnonzero((places.segment == segment) & (padding == seconds))
        chunks = {}
        for name, stream in about["streams"].items():
            padded = np.pad(store.segments[int(segment)][name], ((0, 0), (round(seconds * stream["rate"]), 0)), "edge")
            chunks[name] = padded[:, : calls[rows].max() * stream["samples"]]
        outputs[rows] = run(chunks)[calls[rows] - 1]
    return outputs


def replayed(decoder: Decoder, store: SignalStore, places: WindowIndex) -> np.ndarray:
    """(window, output) of a file, as the runtime gives them."""
    about = decoder.metadata

    def run(raw: Raw) -> np.ndarray:
        calls = max(raw[name].shape[1] // own["samples"] for name, own in about["streams"].items())
        outputs = np.full((calls + 1, len(about["outputs"])), np.nan, np.float32)
        decoder.reset()
        for prediction in decoder.push(raw):
            outputs[round(prediction.time / about["step"]) - 1] = prediction.output
        return outputs

    outputs = outputs_at(run, about, store, places)
    require(
        np.isfinite(outputs).all(), f"{decoder.name} gives NaN on these recordings. Look at them with `bcidl inspect`."
    )
    return outputs


def _advice(model: Path, results: Results, words: Sequence[str]) -> str:
    """Against the score of the run that the file lies in, if it does, and otherwise against chance."""
    metric, run = results["main_metric"], model.absolute().parent.parent
    now, chance_level = results["metrics"][metric], results["baselines"]["chance"][metric]["mean"]
    if results["leaky"]:
        return "The decoder has seen these recordings, so they can't show whether to recalibrate."
    if not np.isfinite([now["mean"], chance_level]).all():
        return f"These recordings define no {metric}, so they can't show whether to recalibrate."
    earlier: Results = read_json(run / "results.json") if (run / "results.json").is_file() else {}
    folds = [fold for fold in earlier.get("folds", ()) if fold.get("group") == model.stem]
    then = _earlier_score(earlier, folds, metric) if folds else None
    if then is None:
        verdict = "Compare it with the score of the decoder's own run." if now["low"] > chance_level else "Recalibrate."
        return f"This is {'' if now['low'] > chance_level else 'not '}clearly above chance. {verdict}"
    adaptable = folds[0]["parameters"] and len(earlier["decoders"]) == 1
    adapting = ["transfer=freeze_conv", f"transfer.source={run}"] * bool(adaptable)
    command = shlex.join(["bcidl", "train", *words, *adapting])
    if now["mean"] < then - TOLERATED_LOSS or now["mean"] <= chance_level:
        verdict = f"Recalibrate: {command}"
    elif now["low"] >= then - 2 * TOLERATED_LOSS:
        verdict = "There is no need to recalibrate."
    else:
        verdict = "No loss shows, but the trials are too few to rule one out."
    return f"{metric} was {figure(then)} in its own run, and is {figure(now['mean'])} here. {verdict}"


def _earlier_score(results: Results, folds: list[FoldRecord], metric: str) -> float | None:
    """Of one decoder of a run, which these folds tested: the run's, its subject's, or else the mean of the folds'."""
    if len(folds) == len(results["folds"]):
        return results["metrics"][metric]["mean"]
    if (subject := results["subjects"].get(folds[0]["group"])) is not None:
        return subject[metric]
    own = [fold["metrics"][metric] for fold in folds]
    return None if None in own else float(np.mean(own))
