"""`data.select` and `data.default_select`: from values as they were typed to values as the recordings spell them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import yaml

from bcidl.datasets.download import CHECKSUMS
from bcidl.datasets.patterns import compile_pattern
from bcidl.datasets.spec import DataSpec, Selection, is_selected, natural
from bcidl.errors import listed, require, unknown
from bcidl.recording import label_key, match_labels

Fields = Mapping[str, str]  # of one recording


def values_by_field(recordings: Sequence[Fields]) -> Selection:
    """Every value of every field, in natural order."""
    names = dict.fromkeys(name for fields in recordings for name in fields)
    return {name: sorted({fields[name] for fields in recordings if name in fields}, key=natural) for name in names}


def check_selections(
    spec: DataSpec, selections: Sequence[Selection], recordings: Sequence[Fields], skipped: Sequence[Fields] = ()
) -> list[str]:
    """Refuse a field or a value that matches nothing, and a selection that keeps nothing.

    Args:
        spec: The study's data section.
        selections: The study's own selection, then any that picks recordings to pretrain on.
        recordings: The fields of every recording that could be selected.
        skipped: Those of the recordings that `data.skip` names.

    Returns:
        Notes on what a built-in dataset's default selection asks for, and this copy of the dataset lacks.
    """
    known, available = values_by_field([*recordings, *skipped]), values_by_field(recordings)
    notes = []
    for number, selection in enumerate(selections):
        for name, values in selection.items():
            is_own = values == spec.selection.get(name)
            key = spec.selecting_key(name) if is_own else "transfer.source.select"
            if name in spec.fields:  # its values are known only once the files are read
                continue
            matches = match_labels(values, known.get(name, ()), f"{key}.{name}")
            matched = {typed for value, typed in matches.items() if value in available.get(name, ())}
            missing = [value for value in values if value not in matched]
            if key == "data.default_select" and missing:
                # A dataset may be downloaded in part, or laid out anew, and data.skip may thin out a default.
                excused = {*map(label_key, _published(spec).get(name, ())), *map(label_key, matches)}
                if lacking := [value for value in missing if label_key(value) in excused]:
                    notes.append(f"No recording has {name} {listed(lacking)}, which data.default_select names.")
                missing = [value for value in missing if value not in lacking]
            if missing and name not in known:
                raise unknown("The data", "field", name, [*known, *spec.fields], f"It is named in {key}.")
            if missing:
                why = ", and data.skip leaves it out" if missing[0] in matches.values() else ""
                raise unknown("The data", name, missing[0], available[name], f"It is named in {key}.{name}{why}.")
        wanted = listed(f"{name} in [{listed(values)}]" for name, values in selection.items())
        keys = "transfer.source.select" if number else " and ".join(dict.fromkeys(map(spec.selecting_key, selection)))
        require(
            any(is_selected(fields, selection, known) for fields in recordings),
            f"No recording has {wanted}. See {keys}." if selection else "data.source yields no recording.",
        )
    return list(dict.fromkeys(notes))


def _published(spec: DataSpec) -> Selection:
    """Values that a built-in dataset is known to have: in its listed files, and in its own default selection."""
    if not spec.name:
        return {}
    values: Selection = {}
    if spec.files:
        pattern, prefix = compile_pattern(spec.files[0]), f"{spec.name}/"
        names = [line.partition("  ")[2] for line in CHECKSUMS.read_text(encoding="utf-8").splitlines()]
        found = (pattern.fullmatch(name.removeprefix(prefix)) for name in names if name.startswith(prefix))
        values = values_by_field([each.groupdict() for each in found if each])
    package = Path(__file__).parents[1]
    for folder in (package, package.parent):  # conf/ is inside the package in a wheel, and beside it in a checkout
        options = folder / "conf" / "data"
        for option in [*options.glob(f"{spec.name}.yaml"), *options.glob(f"{spec.name}/*.yaml")]:
            for name, own in yaml.load(option.read_bytes(), yaml.BaseLoader).get("default_select", {}).items():
                values[name] = [*values.get(name, ()), *own]
    return values
