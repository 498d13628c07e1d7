"""How a decoder's targets were made from its recordings' labels. It travels with the decoder, for `bcidl evaluate`."""

from pathlib import Path
from typing import Any

from bcidl.config.composing import Config
from bcidl.config.settings import Settings
from bcidl.decoder.about import Labels
from bcidl.errors import listed, require
from bcidl.storage import read_json

_USUAL = {"lead": 0.0, "target": "last", "active": None}


def labels_of(settings: Settings) -> Labels:
    """How this study makes its targets."""
    spec, window = settings.data, settings.window
    events = spec.target.event_classes if spec.target else {}
    classes = {label: name and spec.classes.get(name, name) for label, name in events.items() if "*" not in label}
    renamed = {label: name for label, name in (classes | spec.classes).items() if label != name}
    labels = Labels(lead=window.lead, target=window.target, classes=renamed)
    return labels | {"active": window.active} if window.active else labels


def labels_in(model: Path, metadata: dict[str, Any]) -> tuple[Labels, list[str]]:
    """Those of an exported decoder, and a warning if they can't be known.

    A file of the first release doesn't hold them, but the run that it lies in does.
    """
    if "labels" in metadata:
        return metadata["labels"], []
    for folder in model.absolute().parents[1:3]:  # from models/, or from folds/NAME/
        if (folder / "run.json").is_file():
            config = read_json(folder / "run.json")["config"]
            data = {key: config["data"].get(key) for key in ("target", "classes")}
            return labels_of(Settings.of(config | {"data": data, "trainer": {}})), []
    unknown = f"{model.name} doesn't record its window.lead, window.target and data.classes, so the study's are used."
    return {}, [unknown]


def with_timing(config: Config, labels: Labels, model: Path) -> tuple[Config, list[str]]:
    """The study with the decoder's `window.lead`, `.target` and `.active`, and a note on each that this changes."""
    window, notes = dict(config["window"]), []
    for key, value in (item for item in labels.items() if item[0] in _USUAL):
        if key == "active" and window.get(key) not in (None, value):
            notes.append(f"window.active is {window[key]}, and was {value} in training, so the scores don't compare.")
            continue
        if window.get(key) not in (None, value):
            notes.append(f"The study's window.{key} ({window[key]}) isn't used: {model.name} has {value}.")
        elif window.get(key) is None and value != _USUAL[key]:
            notes.append(f"window.{key} is {value}, as {model.name} was trained.")
        window[key] = value
    return config | {"window": window}, notes


def check_classes(study: Labels, labels: Labels, outputs: list[str], model: Path) -> None:
    """Refuse a study that gives a label to another of the decoder's classes than the decoder learned it as."""
    known = labels.get("classes", {})
    crossed = [
        f'"{label}" is "{name}" here and "{known[label]}" there'
        for label, name in study["classes"].items()
        if name in outputs and known.get(label) not in (None, name)
    ]
    require(not crossed, f"The study and {model} map labels to classes differently: {listed(crossed, 4)}.")
