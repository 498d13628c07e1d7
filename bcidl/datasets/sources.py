"""Where a study's recordings come from: files under a root, or a `_target_` that yields them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any

from bcidl.datasets.cache import file_digests
from bcidl.datasets.download import default_folder, how_to_get
from bcidl.datasets.field_table import FieldTable
from bcidl.datasets.matching import read_joined
from bcidl.datasets.patterns import Found, find
from bcidl.datasets.selecting import Fields, check_selections, values_by_field
from bcidl.datasets.spec import DataSpec, Selection, is_selected
from bcidl.errors import UserError, nearest, require, unknown
from bcidl.layout import RATE_TOLERANCE
from bcidl.parts import Part
from bcidl.readers import ReadOptions, bids, companions
from bcidl.recording import Recording


@dataclass(frozen=True)
class Source:
    """A study's recordings, and a way to look at those that it leaves out."""

    recordings: Iterator[Recording]
    content: Any  # all that its samples depend on, or None where only reading them tells
    simulated: bool
    notes: list[str]
    # Reads once more: given True, only the recordings that the study leaves out; given False, all of them.
    reread: Callable[[bool], Iterable[Recording]] = lambda left_out_only: ()
    # The fields of every recording, left out or not. It is complete once `recordings` has run out.
    fields: Sequence[Fields] = ()
    # The name and size of each file that is left out. Its labels can change what a typed label stands for.
    left_out: list[tuple[str, int]] = field(default_factory=list)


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
        f"data.root is set, but this study's data comes from {spec.source.target}. Set data.files too.",
    )
    return _yielded(spec.source, spec, selections)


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
    everything, notes = find(root, spec.files)
    table = FieldTable(root / Path(spec.table).expanduser(), spec.read.get("encoding")) if spec.table else None
    if table:
        everything = [_with_fields(each, table) for each in everything if each.paths[0] != table.path]
    if spec.source:
        notes.append(f"The recordings come from data.files, so data.source ({spec.source.target}) isn't used.")
    found, skipped = _after_skipping(everything, spec.skip, root)
    notes += check_selections(spec, selections, [each.fields for each in found], [each.fields for each in skipped])
    fields = [each.fields for each in everything]
    known = values_by_field(fields)
    found = [each for each in found if any(is_selected(each.fields, selection, known) for selection in selections)]
    names = {each.name for each in found}
    left_out = [each for each in everything if each.name not in names]
    notes += table.notes(names) if table else []
    options = ReadOptions.of(spec.read_options())
    with file_digests(root) as digest_of:
        content = [
            (each.name, each.fields, [digest_of(part) for path in each.paths for part in _parts(path, options)])
            for each in found
        ]

    def read(each: Found) -> Recording:
        recording = read_joined(each.paths, options)
        rates = [stream.rate for stream in recording.streams.values()]
        if options.rate and all(abs(rate / options.rate - 1) > RATE_TOLERANCE for rate in rates):
            recording.notes.append(f"It states its own rate, so data.rate ({options.rate:g} Hz) isn't used.")
        recording = replace(recording, name=each.name, fields=recording.fields | each.fields)
        return table.with_values(recording, spec.target.values or ()) if table and spec.target else recording

    def reread(left_out_only: bool) -> Iterator[Recording]:
        for each in left_out if left_out_only else everything:
            with suppress(UserError):  # a file may be left out because it is damaged
                yield read(each)

    def recordings() -> Iterator[Recording]:
        yield from map(read, found)
        _check_options_acted(spec.read, options, reread(True), found[0].name)

    sizes = [(each.name, sum(path.stat().st_size for path in each.paths if path.is_file())) for each in left_out]
    return Source(recordings(), content, False, notes, reread, fields, sizes)


def _with_fields(found: Found, table: FieldTable) -> Found:
    return replace(found, fields=table.fields_of(found.name, bids.fields(found.paths[0]) | found.fields) | found.fields)


def _after_skipping(found: list[Found], patterns: Sequence[str], root: Path) -> tuple[list[Found], list[Found]]:
    """The recordings that `data.skip` leaves, and those that it names."""
    skipped: dict[str, Found] = {}
    for pattern in patterns:
        named = {each.name: each for each in found if each.name == pattern or fnmatchcase(each.name, pattern)}
        if not named:
            raise unknown(root, "recording", pattern, [each.name for each in found], "It is named in data.skip.")
        skipped |= named
    require(len(skipped) < len(found), f"data.skip leaves no recording in {root}.")
    return [each for each in found if each.name not in skipped], list(skipped.values())


def _check_options_acted(given: dict[str, Any], options: ReadOptions, others: Iterator[Recording], first: str) -> None:
    """Refuse a `data.read` option that no file has a use for. A study's files may be of several formats.

    `options` has read the selected files, and reads those that are left out as `others` advances.
    """
    wanted = ReadOptions.of(given).settings()
    while unused := [setting for setting in wanted if setting not in options.used]:
        if next(others, None) is None:
            raise UserError(f"{unused[0].explain_unused(f'{first} or any other of the files')} Remove it.")


def _parts(path: Path, options: ReadOptions) -> list[Path]:
    if path.is_dir():
        return companions(path, options.events)
    require(path.is_file(), f"{path} is not an ordinary file. It may be a link to one that has moved.")
    return [path, *companions(path, options.events)]


def _yielded(part: Part, spec: DataSpec, selections: Sequence[Selection]) -> Source:
    """From a `_target_`. It is called once more whenever a label has to be looked for among all its recordings."""
    made = part.build("data.source")
    seen: list[Fields] = []
    left_out: set[int] = set()

    @cache
    def known() -> Selection:
        return values_by_field([_fields_of(recording) for recording in reread(False)])

    def keeps(selection: Selection, fields: Fields) -> bool:
        if all(fields[name] in values for name, values in selection.items() if name in fields):
            return True
        return is_selected(fields, selection) and is_selected(fields, selection, known())

    def recordings() -> Iterator[Recording]:
        for number, recording in enumerate(made, 1):
            seen.append(_fields_of(recording))
            if any(keeps(selection, seen[-1]) for selection in selections):
                yield replace(recording, name=recording.name or f"recording {number}")
            else:
                left_out.add(number)
        notes.extend(check_selections(spec, selections, seen))

    def reread(left_out_only: bool) -> Iterator[Recording]:
        if left_out or not left_out_only:
            numbered = enumerate(part.build("data.source"), 1)
            yield from (recording for number, recording in numbered if number in left_out or not left_out_only)

    notes: list[str] = []
    content = part.to_json() if part.target == "bcidl.datasets.Simulator" else None
    return Source(recordings(), content, bool(getattr(made, "simulated", False)), notes, reread, seen)


def _fields_of(recording: Recording) -> Fields:
    require(isinstance(recording, Recording), f"data.source must yield bcidl.Recording, not {type(recording)}.")
    return {name: str(value) for name, value in recording.fields.items()}
