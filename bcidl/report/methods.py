"""A run's settings in the words of a paper's methods section."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from bcidl.errors import listed
from bcidl.parts import Part
from bcidl.report.folder import Run
from bcidl.report.page import shown
from bcidl.report.scores import counted, in_sentence, span

Stored = Mapping[str, Any]  # a part: its _target_ and its arguments

STEPS = {
    "BandPass": "band-pass filtered from {low:g} to {high:g} Hz (Butterworth, order {order})",
    "BandStop": "band-stop filtered from {low:g} to {high:g} Hz (Butterworth, order {order})",
    "HighPass": "high-pass filtered at {cutoff:g} Hz (Butterworth, order {order})",
    "LowPass": "low-pass filtered at {cutoff:g} Hz (Butterworth, order {order})",
    "Notch": "notch filtered at {notches} (Q = {quality:g})",
    "Envelope": "rectified and smoothed below {cutoff:g} Hz (critically damped, order {order})",
    "Resample": "resampled to {rate:g} Hz",
    "Rectify": "rectified",
    "Log": "log-transformed (floor {floor:g})",
    "Rereference": "re-referenced to the mean of {reference}",
}
# Parts whose own name doesn't read well.
NAMES = {
    "CSP": "common spatial patterns",
    "FilterBankCSP": "filter-bank common spatial patterns",
    "TunedCSP": "common spatial patterns in a band and span chosen on the training trials",
    "Compress": "logarithmic compression",
    "Frames": "division into frames",
    "Standardize": "standardisation",
    "mav": "mean absolute value",
    "rms": "root mean square",
    "hjorth": "Hjorth's parameters",
    "ChannelWiseCNN": "a channel-wise convolutional network",
    "CNN": "a convolutional network",
    "GridCNN": "a convolutional network over the electrode array",
    "Sequence": "a causal network over successive windows",
    "MLP": "a multilayer perceptron",
    "LinearDiscriminantAnalysis": "linear discriminant analysis",
    "LogisticRegression": "logistic regression",
    "Ridge": "ridge regression",
    "ExtraTreesClassifier": "a forest of extremely randomised trees",
    "ExtraTreesRegressor": "a forest of extremely randomised trees",
    "SVC": "a support vector machine",
    "SVR": "support vector regression",
}
TRANSFERS = {
    "freeze_conv": "fine-tuned on each fold's training windows with its convolutions and their batch norm frozen",
    "head": "adapted by training its last layer alone on each fold's training windows",
    "full": "fine-tuned in all its layers on each fold's training windows",
    "batch_norm": "adapted without labels, by estimating its batch-norm statistics on each fold's training windows",
    "align": "adapted without labels, by Euclidean alignment on each fold's training windows",
    "pooled": "recentred on each fold's training windows, as it had been on each person, and then calibrated to them",
}
WORDS = {"adamw": "AdamW", "adam": "Adam", "sgd": "SGD", "rmsprop": "RMSprop"}
WORDS |= {"cross_entropy": "cross-entropy", "mse": "squared error", "huber": "Huber loss", "l1": "absolute error"}
KINDS = {"eeg": "EEG", "emg": "EMG", "envelope": "EMG envelope"}


def paragraph(run: Run) -> str:
    parts = (_data, _preprocessing, _windows, _decoder, _training, _transfer, _search, protocol, _statistics, _software)
    return " ".join(filter(None, (part(run) for part in parts)))


def protocol(run: Run) -> str:
    """Who was tested on what, in one sentence."""
    split, folds = run.results["split"], run.results["folds"]
    by, groups = split["by"], len({fold["group"] for fold in folds})
    unit = run.task.wording.trial if by == "trial" else by
    if split["test"] or split["train"]:
        trained = f"{by} {_and(split['train'], 8)}" if split["train"] else "the rest"
        sides = [_and(values, 8) for values in split["test"] or ()]
        tested = "the rest" if not sides else f"{by} {'; '.join(sides)}{' in turn' * (len(sides) > 1)}"
        how = f"tested on {tested}, after training on {trained}"
    elif split["k"] == "all":
        how = f"tested on each {unit} in turn, after training on the others"
    else:
        held = {
            "block": "holding out one stretch of time in every recording",
            "window": "with windows dealt out at random",
        }.get(by, f"keeping each {unit} whole on one side")
        repeats = f", repeated {split['repeats']} times" * (split["repeats"] > 1)
        how = f"tested by {split['k']}-fold cross-validation{repeats}, {held}"
    who = f"A decoder for each {_and(split['within'])} ({groups} in all)" if groups > 1 else "The decoder"
    return f"{who} was {how}."


def interval(run: Run) -> str:
    found = run.results["interval"]
    over = counted(found["count"], run.task.wording.unit if found["over"] == "trials" else found["over"][:-1])
    correction = ", with the Nadeau–Bengio correction" * ("Nadeau" in found["method"])
    if found["method"].startswith("t-interval"):
        return f"The score is the mean over {over}, and its 95 % interval is a t-interval{correction}."
    how = found["method"].partition(" over")[0]
    return f"The score is that of all test windows together. Its 95 % interval is a {how} over {over}{correction}."


def _data(run: Run) -> str:
    results, data = run.results, run.results["data"]
    streams = [
        f"{counted(len(signal.channels), KINDS.get(signal.kind, name) + ' channel')} at {signal.rate:.6g} Hz"
        for name, signal in run.signals.items()
    ]
    subjects = data.get("subjects") or len(results["subjects"])
    source = f" of {counted(subjects, 'subject')}" if subjects else ""
    source += f" from the {name} dataset" if (name := run.config["data"].get("name")) else ""
    recordings = counted(data["recordings"], "simulated recording" if results["simulated"] else "recording")
    outputs, wording = results["outputs"], run.task.wording
    task = wording.goal.format(outputs=f"{len(outputs)} {wording.outputs[len(outputs) > 1]}")
    return f"We used {recordings}{source}, with {_and(streams)}, to {task} ({listed(outputs, 8)})."


def _preprocessing(run: Run) -> str:
    each = dict.fromkeys(_and(map(_step, it["preprocess"].values())) for it in run.results["decoders"])
    if list(each) == [""]:
        return "The signals were not filtered."
    ways = "; or ".join(steps or "left as they were" for steps in each)
    depending = ", depending on the candidate," * (len(each) > 1)
    return f"The signals were{depending} {ways}." + " Every step was causal." * run.results["causal"]


def _step(stored: Stored) -> str:
    part = Part.from_json(stored)
    module, _, name = part.target.rpartition(".")
    if module != "bcidl.preprocess" or name not in STEPS:
        return f"passed through {_named(stored)}"
    given = {key: parameter.default for key, parameter in part.parameters().items()} | part.arguments
    given["reference"] = _and(given.get("to") or ["all channels"])
    if name == "Notch":
        multiples = f" and its multiples up to {given['frequency'] * given['harmonics']:g} Hz"
        given["notches"] = f"{given['frequency']:g} Hz" + multiples * (given["harmonics"] > 1)
    only = f" in {_and(given['streams'])}" if given.get("streams") else ""
    return STEPS[name].format(**given) + " forwards and backwards" * bool(given.get("zero_phase")) + only


def _windows(run: Run) -> str:
    window, data, given = run.results["window"], run.results["data"], run.config["window"]
    every = f" every {window['step']:.4g} s"
    if trial := window["trial"]:
        every *= trial[1] - trial[0] > window["length"] + 1e-6
        every += f" from {trial[0]:g} to {trial[1]:g} s after the start of each trial"
    trials = f" from {counted(data['trials'], 'trial')}" if data["trials"] else ""
    text = f"Windows of {window['length']:g} s were taken{every}, giving {counted(data['windows'], 'window')}{trials}."
    if context := window.get("context"):
        text += f" The decoder also used the {context:g} s before each, and never trained on what a test window saw."
    if given.get("target") == "mean" or given.get("lead"):
        ahead = f", taken {given['lead']:g} s ahead" if given.get("lead") else ""
        own = "the mean over it" if given.get("target") == "mean" else "that of its last sample"
        text += f" A window's target was {own}{ahead}."
    if data["dropped"]:
        text += f" We left out {_and(f'{count} {why}' for why, count in data['dropped'].items())}."
    return text


def _decoder(run: Run) -> str:
    def described(decoder: Stored) -> str:
        features = _and(map(_named, decoder["features"].values()))
        return f"{_named(decoder['model'])}, " + (f"on features made by {features}" if features else "on the signal")

    each = "; ".join(dict.fromkeys(map(described, run.results["decoders"])))
    combine = (run.config["model"] or {}).get("combine")
    text = {
        "auto": f"Each fold chose one or an ensemble of these candidates, on inner folds of its training data: {each}.",
        "vote": f"The decoder averaged the outputs of these models: {each}.",
        "two_step": f"A first model told groups of classes apart, and a second the classes within a group: {each}.",
    }.get(str(combine), f"The model was {described(run.results['decoders'][0])}.")
    return f"{text} Whatever was learned, scaling included, was fitted within each fold, without its test windows."


def _training(run: Run) -> str:
    sizes = sorted({count for fold in run.results["folds"] if (count := fold.get("parameters"))})
    if not sizes:
        return ""
    if (run.config["model"] or {}).get("combine"):  # each member may have settings of its own
        return "Networks were trained as config.yaml says."
    fit, epochs = run.config["fit"], run.config["trainer"].get("max_epochs")
    loss = fit["loss"] or run.task.default_loss
    optimiser, loss = (WORDS.get(it, it) if isinstance(it, str) else _named(it) for it in (fit["optimizer"], loss))
    schedule = fit["schedule"].replace("_", "-") if isinstance(fit["schedule"], str) else _named(fit["schedule"])
    size = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else sizes[0]
    stops = fit["patience"] is not None
    duration = f" for {'up to ' * stops}{counted(epochs, 'epoch')}" if epochs else ""
    text = (
        f"The network ({size} parameters) was trained on the {loss}{duration} with {optimiser} (learning rate "
        f"{fit['lr']:g}, {schedule} schedule, weight decay {fit['weight_decay']:g}, batches of {fit['batch_size']})"
    )
    if stops:
        text += f", stopping after {counted(fit['patience'], 'epoch')} without progress on held-out training groups"
    augment = _and(name.replace("_", " ") for name, given in (run.config["augment"] or {}).items() if given is not None)
    return f"{text}." + f" Training windows were augmented by {augment}." * bool(augment)


def _transfer(run: Run) -> str:
    spec = run.config["transfer"]
    if spec["name"] not in TRANSFERS:
        return ""
    source = spec.get("source") or {"others": "subject"}
    if isinstance(source, str):
        origin = f"The decoder of {source.rstrip('/').rpartition('/')[2]}"
    else:
        parts = [f"{field} {_and(_each(values))}" for field, values in (source.get("select") or {}).items()]
        parts += [f"every other {source['others']}"] if source.get("others") else []
        origin = f"A decoder pretrained on {_and(parts)}"
    keys = ("epochs", "lr", "early_lr", "freeze", "forget", "rescale", "array")
    settings = _arguments({key: spec.get(key) for key in keys})
    return (
        f"{origin} was {TRANSFERS[spec['name']]}{settings}, and compared on the same test windows with that decoder "
        "unadapted and with one trained from scratch."
    )


def _search(run: Run) -> str:
    found = next((fold["search"] for fold in run.results["folds"] if "search" in fold), None)
    if not found:
        return ""
    return (
        f"Each fold chose its own {_and(found['best'])}, in place of any value given above, by "
        f"{counted(len(found['trials']), 'trial')} on inner folds of its training windows."
    )


def _statistics(run: Run) -> str:
    results, score = run.results, run.results["metrics"][run.metric]
    text = ""
    if gap := results["split"]["gap"]:
        text = f"Training windows within {gap:.3g} s after test samples were dropped. "
    if results["leaky"]:
        text += "Training and test data overlapped, so the scores are inflated. "
    between = f"95 % interval {span(score)}; " * (score["low"] is not None)
    text += f"The {in_sentence(run.metric)} was {shown(score['mean'])} ({between}chance {shown(run.chance)})."
    return f"{text} {interval(run)}"


def _software(run: Run) -> str:
    versions = run.results["provenance"]["versions"]
    names = {"bcidl": "bcidl", "torch": "PyTorch", "scikit-learn": "scikit-learn"}
    used = _and(f"{name} {versions[key]}" for key, name in names.items() if key in versions)
    return f"The software was {used}, with seed {run.config['seed']}."


def _named(stored: Stored) -> str:
    """A part in words, with its arguments."""
    arguments = {key: value for key, value in stored.items() if not key.startswith("_")}
    module, _, name = str(stored.get("_target_", "a custom part")).rpartition(".")
    if (module, name) == ("bcidl.models", "braindecode"):
        name = f"braindecode's {arguments.pop('name', 'network')}"
    elif module.startswith(("bcidl.", "sklearn.")) and name in NAMES:
        name = NAMES[name]
    elif module == "bcidl.features" and not name.isupper():
        name = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower()
    return name + _arguments(arguments)


def _arguments(given: Mapping[str, Any]) -> str:
    def value(given: Any) -> str:
        if isinstance(given, dict):
            return _named(given) if "_target_" in given else _arguments(given).strip()
        if isinstance(given, list):
            return f"[{', '.join(map(value, given))}]"
        return f"{given:g}" if isinstance(given, float) else str(given)

    text = ", ".join(f"{key} = {value(each)}" for key, each in given.items() if each is not None)
    return f" ({text})" if text else ""


def _each(values: Any) -> list[Any]:
    return values if isinstance(values, list) else [values]


def _and(names: Iterable[Any], most: int = 100) -> str:
    texts = list(map(str, names))
    if len(texts) > most:
        return listed(texts, most)
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
