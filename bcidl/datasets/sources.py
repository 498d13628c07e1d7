"""Where a study's recordings come from: files under a root, or a `_target_` that yields them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from bcidl.datasets.download import default_folder, how_to_get
from bcidl.datasets.matching import read_joined
from bcidl.datasets.patterns import find
from bcidl.datasets.spec import DataSpec, Selection, is_selected, natural
from bcidl.errors import UserError, listed, nearest, require, unknown
from bcidl.layout import RATE_TOLERANCE
from bcidl.parts import Part
from bcidl.readers import companions
from bcidl.recording import Recording, label_key, meant
from bcidl.storage import file_digest


@dataclass(frozen=True)
class Source:
    recordings: Iterator[Recording]
    content: Any  # all that its samples depend on, or None where only reading them tells
    simulated: bool
    notes: list[str]


def open_source(spec: DataSpec, selections: Sequence[Selection]) -> Source:
    """The recordings that any of the selections keeps."""
    if spec.files:
        return _files(spec, selections)
    require(
        spec.source,
        'The study names no recordings. Set data.root and data.files (such as "{subject}/{gesture}_{run}.csv"), or '
        "pick a dataset with data=NAME. `bcidl inspect FOLDER` proposes a study.",
    )
    assert spec.source
    require(
        not spec.root,
        f"data.root is set, but this study's data comes from {spec.source['_target_']}. Set data.files too.",
    )
    part = Part.from_json(spec.source)
    made = part.build("data.source")
    content = spec.source if part.target == "bcidl.datasets.Simulator" else None
    return Source(_yielded(made, spec, selections), content, bool(getattr(made, "simulated", False)), [])


def root_of(spec: DataSpec) -> Path:
    if spec.root:
        return Path(spec.root).expanduser()
    return default_folder(spec.name) if spec.name else Path()


def _files(spec: DataSpec, selections: Sequence[Selection]) -> Source:
    root = root_of(spec)
    require(not root.is_file(), f"data.root must be a folder, and {root} is a file. Name files in data.files.")
    if not root.is_dir():
        if spec.name:
            raise UserError(f"The dataset {spec.name} is not in {root}. {how_to_get(spec.name)}")
        beside = [path.name for path in root.parent.iterdir()] if root.parent.is_dir() else []
        raise UserError(f"There is no folder {root}.{nearest(root.name, beside)} It is set in data.root.")
    found, notes = find(root, spec.files)
    for pattern in spec.skip:
        kept = [each for each in found if each.name != pattern and not fnmatchcase(each.name, pattern)]
        if len(kept) == len(found):
            raise unknown(root, "recording", pattern, [each.name for each in found], "It is named in data.skip.")
        found = kept
        require(found, f"data.skip leaves no recording in {root}.")
    _check(spec, selections, [each.fields for each in found])

    def keeps(selection: Selection, fields: Mapping[str, str]) -> bool:
        named = selection.keys() & fields.keys()
        return all(any(fields[name] in meant(value, known[name]) for value in selection[name]) for name in named)

    known = {name: {each.fields[name] for each in found} for name in found[0].fields}
    found = [each for each in found if any(keeps(selection, each.fields) for selection in selections)]
    options = spec.read_options()
    content = [
        (each.name, each.fields, [file_digest(part) for path in each.paths for part in _parts(path, options)])
        for each in found
    ]

    def recordings() -> Iterator[Recording]:
        for each in found:
            recording = read_joined(each.paths, options)
            rates = [stream.rate for stream in recording.streams.values()]
            if spec.rate and all(abs(rate / spec.rate - 1) > RATE_TOLERANCE for rate in rates):
                recording.notes.append(f"It states its own rate, so data.rate ({spec.rate:g} Hz) isn't used.")
            yield replace(recording, name=each.name, fields=recording.fields | each.fields)

    return Source(recordings(), content, False, notes)


def _parts(path: Path, options: Mapping[str, Any]) -> list[Path]:
    require(path.is_file(), f"{path} is not an ordinary file. It may be a link to one that has moved.")
    return [path, *companions(path, options.get("events"))]


def _yielded(made: Any, spec: DataSpec, selections: Sequence[Selection]) -> Iterator[Recording]:
    seen = []
    for number, recording in enumerate(made, 1):
        require(isinstance(recording, Recording), f"data.source must yield bcidl.Recording, not {type(recording)}.")
        seen.append({name: str(value) for name, value in recording.fields.items()})
        if any(is_selected(seen[-1], selection) for selection in selections):
            yield replace(recording, name=recording.name or f"recording {number}")
    _check(spec, selections, seen)


def _check(spec: DataSpec, selections: Sequence[Selection], fields: Sequence[Mapping[str, str]]) -> None:
    names = list(dict.fromkeys(name for each in fields for name in each))
    for number, selection in enumerate(selections):
        key = "transfer.source.select" if number else "data.select"
        for name, values in selection.items():
            if name in spec.fields or values == spec.default_select.get(name):
                continue
            if name not in names:
                raise unknown("The data", "field", name, [*names, *spec.fields], f"It is named in {key}.")
            known = sorted({each[name] for each in fields if name in each}, key=natural)
            for value in values:
                if label_key(value) not in map(label_key, known):
                    raise unknown("The data", name, value, known, f"It is named in {key}.{name}.")
        wanted = listed(f"{name} in [{listed(values)}]" for name, values in selection.items())
        require(any(is_selected(each, selection) for each in fields), f"No recording has {wanted}. See {key}.")
