"""Scoring an exported file, as the controller would run it, on a study's recordings."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.config.composing import Config
from bcidl.config.recipes import Recipes
from bcidl.config.settings import Settings
from bcidl.datasets.corpus import load_corpus
from bcidl.errors import listed, require
from bcidl.evaluation.summary import Tested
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
from bcidl.windows.signals import SignalStore, WindowIndex
from bcidl.windows.table import Windows

TOLERATED_LOSS = 0.05  # of balanced accuracy or R²


def evaluate(model: Path, config: Config, out: Path | None = None) -> dict[str, Any]:
    """Score a decoder on the task that it was trained for. The study says where the recordings and their labels are."""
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
    windows = _renamed(windows.keep(selected(windows, spec)), labels.get("classes", {}), spec.classes, model)
    windows = _with_outputs(windows.with_used_classes(), about["outputs"], model)
    rows = np.arange(len(windows))
    outputs, tested = (
        replayed(decoder, store, windows.places),
        replace(Tested.all_of(windows), own_metrics=settings.metrics),
    )
    seen = seen_before(about["trained_on"], corpus, windows, rows, about.get("context", 0.0))
    warnings += [f"Dropped: {count} {why}." for why, count in windows.dropped.items()]
    if seen:
        warnings.append(f"The decoder was trained on these recordings, which inflates the score: {listed(seen, 4)}.")
    if windows.classified and (absent := [name for code, name in enumerate(windows.outputs) if code not in windows.y]):
        warnings.append(f"The recordings have no window of class {listed(absent)}, so the score says nothing of it.")
    results: dict[str, Any] = {"format": FORMAT, "name": model.name, "task": about["task"], "causal": True}
    results |= {"simulated": corpus.simulated or about["simulated"], "leaky": bool(seen)}
    results |= scored(tested, outputs, corpus) | {"baselines": {"chance": tested.chance()}}
    results["warnings"] = warnings = warnings + undefined_in(results)
    results["folds"] = [{"name": "all", "train_windows": 0, "test_windows": len(rows)}]
    results = plain(results | {"advice": _advice(model, results)})
    if out:
        write_predictions(out / "predictions.csv", tested, outputs, corpus, ["all"])
        write_json(out / "results.json", results)
    show_results(results)
    warn(warnings)
    say(results["advice"])
    return results


def _renamed(windows: Windows, classes: dict[str, str | None], own: dict[str, str | None], model: Path) -> Windows:
    """With the decoder's mapping `classes` applied to the labels that the study's `own` mapping didn't make."""
    if not windows.classified:
        return windows
    made = set(own.values())
    typed = match_labels(classes, [name for name in windows.outputs if name not in made])
    names = [classes[typed[name]] if name in typed else name for name in windows.outputs]
    kept = np.array([name is not None for name in names])[windows.y]
    require(kept.any(), f"{model} was trained without {listed(windows.outputs)}, and the study has no other class.")
    outputs = list(dict.fromkeys(filter(None, names)))
    y = np.array([outputs.index(name) if name else 0 for name in names])[windows.y]
    return replace(windows, y=y, outputs=tuple(outputs)).keep(kept, "windows of classes that the decoder is without")


def _with_outputs(windows: Windows, outputs: list[str], model: Path) -> Windows:
    """With its classes or targets in the decoder's order."""
    if windows.classified:
        theirs = {ours: name for name, ours in match_labels(windows.outputs, outputs).items()}
        known, own = outputs, [theirs.get(name, name) for name in windows.outputs]
    else:
        known, own = list(map(channel_key, outputs)), list(map(channel_key, windows.outputs))
    fix = "Rename or drop them in data.classes." if windows.classified else "See data.target.values."
    strangers = [name for name, key in zip(windows.outputs, own, strict=True) if key not in known]
    require(not strangers, f"{model} gives {listed(outputs)}, but the study has {listed(strangers)}. {fix}")
    if windows.classified:
        return replace(windows, y=np.array([known.index(name) for name in own])[windows.y], outputs=tuple(outputs))
    require(
        len(own) == len(known), f"{model} gives {listed(outputs)}, and the study has {listed(windows.outputs)}. {fix}"
    )
    return replace(windows, y=windows.y[:, [own.index(name) for name in known]], outputs=tuple(outputs))


def replayed(decoder: Decoder, store: SignalStore, places: WindowIndex) -> np.ndarray:
    """(window, output). A window off the grid is reached by padding the start with copies of the first sample."""
    step, streams = decoder.metadata["step"], decoder.metadata["streams"]
    calls = np.maximum(np.ceil(places.end / step - 1e-6).astype(int), decoder.metadata["warmup"] + 1)
    padding = (calls * step - places.end).round(7)
    outputs = np.full((len(places), len(decoder.metadata["outputs"])), np.nan, np.float32)
    for segment, seconds in np.unique(np.c_[places.segment, padding], axis=0):
        rows = np.flatnonzero((places.segment == segment) & (padding == seconds))
        chunks = {}
        for name, stream in streams.items():
            padded = np.pad(store.segments[int(segment)][name], ((0, 0), (round(seconds * stream["rate"]), 0)), "edge")
            chunks[name] = padded[:, : calls[rows].max() * stream["samples"]]
        decoder.reset()
        found = {round(prediction.time / step): prediction.output for prediction in decoder.push(chunks)}
        outputs[rows] = [found.get(call, outputs[0] * np.nan) for call in calls[rows]]
    require(
        np.isfinite(outputs).all(), f"{decoder.name} gives NaN on these recordings. Look at them with `bcidl inspect`."
    )
    return outputs


def _advice(model: Path, results: dict[str, Any]) -> str:
    """Against the score of the run that the file lies in, if it does, and otherwise against chance."""
    metric, run = results["main_metric"], model.absolute().parent.parent
    now, chance_level = results["metrics"][metric], results["baselines"]["chance"][metric]["mean"]
    if not np.isfinite([now["mean"], chance_level]).all():
        return f"These recordings define no {metric}, so they can't show whether to recalibrate."
    earlier = read_json(run / "results.json") if (run / "results.json").is_file() else {}
    folds = [fold for fold in earlier.get("folds", ()) if fold.get("group") == model.stem]
    then = _earlier_score(earlier, folds, metric) if folds else None
    if then is None:
        verdict = "Compare it with the score of the decoder's own run." if now["low"] > chance_level else "Recalibrate."
        return f"This is {'' if now['low'] > chance_level else 'not '}clearly above chance. {verdict}"
    adaptable = folds[0]["parameters"] and len(earlier["decoders"]) == 1
    command = "bcidl train STUDY" + f" transfer=freeze_conv transfer.source={shlex.quote(str(run))}" * bool(adaptable)
    if now["mean"] < then - TOLERATED_LOSS or now["mean"] <= chance_level:
        verdict = f"Recalibrate: {command}"
    elif now["low"] >= then - 2 * TOLERATED_LOSS:
        verdict = "There is no need to recalibrate."
    else:
        verdict = "No loss shows, but the trials are too few to rule one out."
    return f"{metric} was {figure(then)} in its own run, and is {figure(now['mean'])} here. {verdict}"


def _earlier_score(results: dict[str, Any], folds: list[dict[str, Any]], metric: str) -> float | None:
    """Of one decoder of a run, which these folds tested: the run's, its subject's, or else the mean of the folds'."""
    if len(folds) == len(results["folds"]):
        return results["metrics"][metric]["mean"]
    if (subject := results["subjects"].get(folds[0]["group"])) is not None:
        return subject[metric]
    own = [fold["metrics"][metric] for fold in folds]
    return None if None in own else float(np.mean(own))
