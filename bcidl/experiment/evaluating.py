"""Scoring an exported file, as the controller would run it, on a study's recordings."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.datasets.corpus import load_corpus
from bcidl.errors import listed, require
from bcidl.evaluation.summary import Tested, chance
from bcidl.experiment.config import Config
from bcidl.experiment.display import show_results, warn
from bcidl.experiment.folder import FORMAT
from bcidl.experiment.plan import grid_for, selected, windows_of
from bcidl.experiment.pretraining import seen_before
from bcidl.experiment.recipes import Recipes
from bcidl.experiment.results import scored, write_predictions
from bcidl.experiment.settings import Settings
from bcidl.layout import Signal
from bcidl.recording import channel_key, meant
from bcidl.runtime import Decoder
from bcidl.storage import plain, read_json, write_json
from bcidl.terminal import figure, say
from bcidl.windows.signals import Places, Store
from bcidl.windows.table import Windows

TOLERATED_LOSS = 0.05  # of balanced accuracy or R²


def evaluate(model: Path, config: Config, out: Path | None = None) -> dict[str, Any]:
    """The window's length and step are the decoder's. The study says where the recordings are, and their labels."""
    require(not out or not (out / "run.json").exists(), f"{out} holds a run, whose results are kept. Name another.")
    decoder = Decoder(model)
    about = decoder.metadata
    timing = {"length": about["length"], "step": about["step"], "trial": config["window"].get("trial", about["trial"])}
    config = config | {"window": config["window"] | timing}
    settings = Settings.of(config)
    spec = settings.data
    require(spec.target, "The study has no data.target: say what the recordings' labels are.")
    assert spec.target
    require(spec.target.task == about["task"], f"{model} does {about['task']}, and the study is a {spec.target.task}.")
    signals = {
        name: Signal(tuple(s["channels"]), s["rate"], s["unit"], s["kind"]) for name, s in about["streams"].items()
    }
    corpus = load_corpus(replace(spec, kinds={}), signals=signals)
    store, maker = Store.of(corpus), Recipes(signals, spec.target.task, settings.window.trial is not None)
    pipeline = maker.screening(maker.filled(config | {"model": None}))
    grid = grid_for(settings.window, about["length"], pipeline.rates)
    windows = windows_of(corpus, spec, replace(grid, step=about["step"]), store, pipeline)
    windows = _with_outputs(windows.keep(selected(windows, spec)).with_used_classes(), about["outputs"], model)
    rows = np.arange(len(windows))
    outputs, tested = replayed(decoder, store, windows.places), Tested(windows, rows, np.zeros_like(rows), 0.0)
    seen = seen_before(about["trained_on"], corpus, windows, rows)
    warnings = [*corpus.notes, *(f"Dropped: {count} {why}." for why, count in windows.dropped.items())]
    warnings += [f"The decoder was trained on these recordings, which inflates the score: {listed(seen, 4)}."] * bool(
        seen
    )
    results: dict[str, Any] = {"format": FORMAT, "name": model.name, "task": about["task"], "causal": True}
    results |= {"simulated": corpus.simulated or about["simulated"], "leaky": bool(seen), "warnings": warnings}
    results |= scored(tested, outputs, corpus) | {"baselines": {"chance": tested.summary(chance(tested))}}
    results["folds"] = [{"name": "all", "train_windows": 0, "test_windows": len(rows)}]
    results = plain(results | {"advice": _advice(model, results)})
    if out:
        write_predictions(out / "predictions.csv", tested, outputs, corpus, ["all"])
        write_json(out / "results.json", results)
    show_results(results)
    warn(warnings)
    say(results["advice"])
    return results


def _with_outputs(windows: Windows, outputs: list[str], model: Path) -> Windows:
    """With its classes or targets in the decoder's order."""
    if windows.classified:
        known, own = outputs, [next(iter(meant(name, outputs)), name) for name in windows.outputs]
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


def replayed(decoder: Decoder, store: Store, places: Places) -> np.ndarray:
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
    earlier = read_json(run / "results.json") if (run / "results.json").is_file() else {}
    folds = [fold for fold in earlier.get("folds", ()) if fold.get("group") == model.stem]
    own = [fold["metrics"][metric] for fold in folds if fold["metrics"][metric] is not None]
    if not own:
        verdict = "Compare it with the score of the decoder's own run." if now["low"] > chance_level else "Recalibrate."
        return f"This is {'' if now['low'] > chance_level else 'not '}clearly above chance. {verdict}"
    then = float(np.mean(own))
    adaptable = folds[0]["parameters"] and len(earlier["decoders"]) == 1
    command = "bcidl train STUDY" + f" transfer=freeze_conv transfer.source={shlex.quote(str(run))}" * bool(adaptable)
    if now["mean"] < then - TOLERATED_LOSS or now["mean"] <= chance_level:
        verdict = f"Recalibrate: {command}"
    elif now["low"] >= then - 2 * TOLERATED_LOSS:
        verdict = "There is no need to recalibrate."
    else:
        verdict = "No loss shows, but the trials are too few to rule one out."
    return f"{metric} was {figure(then)} in its own run, and is {figure(now['mean'])} here. {verdict}"
