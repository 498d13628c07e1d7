"""Which of a folder's files are the study's recordings, and whether each recording is several of them."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from pathlib import PurePosixPath

from bcidl.proposal.outlines import Folder, Outline, commonest
from bcidl.proposal.paths import Naming, name_files
from bcidl.proposal.vocabulary import is_electrode_word, is_motion, is_sensor_word
from bcidl.recording import channel_key

_MOST_PARTS = 8


def arrange(folder: Folder, names: list[str]) -> list[Naming]:
    """A naming for each of a recording's files, with the recordings in the same order. Usually there is one."""
    read, refused = (
        sum(folder.size_of(name) for name in names if name in own) for own in (folder.outlines, folder.refusals)
    )
    if refused > 20 * read:  # what could be read only describes the recordings
        names = [name for name in names if name not in folder.outlines]
        folder.outlines.clear()
    elif folder.outlines:
        usual = commonest(frozenset(outline.channels) for outline in folder.outlines.values())
        odd = [name for name in names if name in folder.outlines and not usual & set(folder.outlines[name].channels)]
        notes = [name for name in odd if 1000 * folder.size_of(name) < read and folder.outlines[name].duration < 1]
        names = [name for name in names if name not in folder.refusals and name not in notes]
    depth = commonest(name.count("/") for name in names)
    names = [name for name in names if name.count("/") == depth]
    naming = name_files(names)
    if parts := next(filter(None, (_parts(folder, naming, field) for field in naming.fields)), None):
        return parts
    if own := next(filter(None, (_of_electrodes(folder, naming, field) for field in naming.fields)), None):
        folder.look_at_some(own)
        return arrange(folder, own)
    if len({PurePosixPath(name).suffix.casefold() for name in names}) > 1:
        suffix = commonest(PurePosixPath(name).suffix.casefold() for name in names)
        naming = name_files([name for name in names if PurePosixPath(name).suffix.casefold() == suffix])
    return [naming]


def _of_electrodes(folder: Folder, naming: Naming, field: str) -> list[str]:
    """Where this field tells EEG or EMG from files of other sensors, those of the electrodes.

    Its values say so, or else each has its own number of channels in files that are otherwise named alike.
    """
    files = defaultdict(list)
    for file, value in zip(naming.files, naming.values()[field], strict=True):
        files[value].append(file)
    if not 1 < len(files) <= _MOST_PARTS or (
        field in ("subject", "session", "day") and not naming.fields[field].guessed
    ):
        return []
    looked = {value: [folder.outlines[file] for file in own if file in folder.outlines] for value, own in files.items()}
    if not all(looked.values()):
        return []
    named = [value for value in files if is_electrode_word(value)]
    widths = [{len(outline.channels) for outline in own} for own in looked.values()]
    is_by_width = all(len(own) == 1 for own in widths) and len(set().union(*widths)) == len(files)
    is_by_width &= len(set(map(len, files.values()))) == 1 < len(naming.files) / len(files)
    is_by_name = bool(named) and all(value in named or is_sensor_word(value) for value in files)
    if not is_by_name and not (is_by_width and (named or naming.fields[field].guessed)):
        return []
    return files[max(named or files, key=lambda value: folder.size_of(files[value][0]))]


def joined(folder: Folder, parts: list[Naming]) -> dict[str, Outline]:
    """An outline for each recording that was looked at, under the name of its first file."""
    outlines = {}
    for files in zip(*(part.files for part in parts), strict=True):
        if files[0] in folder.outlines:
            whole = folder.outlines[files[0]]
            for number, other in enumerate(map(folder.look, files[1:]), 2):
                whole = _with(whole, other, number) if other else whole
            outlines[files[0]] = whole
    return _with_label_columns(outlines)


def _with_label_columns(outlines: dict[str, Outline]) -> dict[str, Outline]:
    """Channels that hold a few whole numbers in long runs, in every file, are labels, unless they never differ."""
    shared = set.intersection(*(set(each.stepped) for each in outlines.values())) if outlines else set()
    names = [
        name for name in shared if len({run.label for each in outlines.values() for run in each.stepped[name]}) > 1
    ]
    keys = set(map(channel_key, names))
    return {
        file: replace(
            each,
            channels={key: channel for key, channel in each.channels.items() if key not in keys},
            columns=each.columns | {name: runs for name, runs in reversed(each.stepped.items()) if name in names},
            remarks=[text for text in each.remarks if not any(f"Channel {name} of" in text for name in names)],
        )
        for file, each in outlines.items()
    }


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
        stepped=other.stepped | first.stepped,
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
