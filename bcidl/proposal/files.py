"""Which of a folder's files are the study's recordings, and whether each recording is several of them."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from pathlib import PurePosixPath

from bcidl.proposal.outlines import Folder, Outline, commonest
from bcidl.proposal.paths import Naming, name_files
from bcidl.proposal.vocabulary import is_motion

_MOST_PARTS = 8


def arrange(folder: Folder, names: list[str]) -> list[Naming]:
    """A naming for each of a recording's files, with the recordings in the same order. Usually there is one."""
    names = [name for name in names if name not in folder.refusals] if folder.outlines else names
    depth = commonest(name.count("/") for name in names)
    names = [name for name in names if name.count("/") == depth]
    naming = name_files(names)
    if parts := next(filter(None, (_parts(folder, naming, field) for field in naming.fields)), None):
        return parts
    if len({PurePosixPath(name).suffix.casefold() for name in names}) > 1:
        suffix = commonest(PurePosixPath(name).suffix.casefold() for name in names)
        naming = name_files([name for name in names if PurePosixPath(name).suffix.casefold() == suffix])
    return [naming]


def joined(folder: Folder, parts: list[Naming]) -> dict[str, Outline]:
    """An outline for each recording that was looked at, under the name of its first file."""
    outlines = {}
    for files in zip(*(part.files for part in parts), strict=True):
        if files[0] in folder.outlines:
            whole = folder.outlines[files[0]]
            for number, other in enumerate(map(folder.look, files[1:]), 2):
                whole = _with(whole, other, number) if other else whole
            outlines[files[0]] = whole
    return outlines


def _with(first: Outline, other: Outline, number: int) -> Outline:
    """Streams are named as `matching.read_joined` names them."""
    taken = {channel.stream for channel in first.channels.values()}
    renamed = {
        key: replace(channel, stream=f"{channel.stream}_{number}") if channel.stream in taken else channel
        for key, channel in other.channels.items()
    }
    return replace(
        first,
        channels=first.channels | renamed,
        columns=other.columns | first.columns,
        events=first.events + other.events,
        remarks=list(dict.fromkeys(first.remarks + other.remarks)),
    )


def _parts(folder: Folder, naming: Naming, field: str) -> list[Naming]:
    """Where this field tells apart files that last equally long and have no channel in common."""
    values = naming.values()
    rows = defaultdict(list)
    for row, value in enumerate(values[field]):
        rows[value].append(row)
    if not 1 < len(rows) <= _MOST_PARTS:
        return []
    spent = [name for name, texts in values.items() if len(set(zip(values[field], texts, strict=True))) == len(rows)]

    def identity(row: int) -> list[str]:
        return [texts[row] for name, texts in values.items() if name not in spent]

    parts = [naming.narrowed(sorted(own, key=identity), spent) for own in rows.values()]
    if any(part.values() != parts[0].values() or part.pattern() is None for part in parts):
        return []
    looked = [outline for part in parts if (outline := folder.look(part.files[0]))]
    if len(looked) < len(parts) or any(
        a.channels.keys() & b.channels.keys() or (a.timed and abs(a.duration - b.duration) > 0.05 * a.duration + 1)
        for a, b in combinations(looked, 2)
    ):
        return []

    def electrodes(outline: Outline) -> int:
        return sum(c.kind != "other" and not is_motion(c.name, c.unit) for c in outline.channels.values())

    order = sorted(range(len(parts)), key=lambda i: -electrodes(looked[i]))
    return [parts[i] for i in order]
