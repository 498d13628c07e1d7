"""Finding a study's or a decoder's channels in a recording, by name."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.datasets.alignment import align
from bcidl.errors import listed, require, unknown
from bcidl.readers import ReadOptions, read_with
from bcidl.recording import Recording, Stream, channel_key


def read_joined(paths: Sequence[str | Path], options: ReadOptions) -> Recording:
    """Several files that begin at the same moment, as one recording."""
    first, *others = (read_with(path, options) for path in paths)
    known = {name for stream in first.streams.values() for name in stream.channels}
    for path, other in zip(paths[1:], others, strict=True):
        own = {name for stream in other.streams.values() for name in stream.channels}
        require(
            not own or own != known,
            f"{path} has the same channels as {paths[0]}, so they aren't parts of one recording. Give one at a time.",
        )
    for number, other in enumerate(others, 2):
        for name, stream in other.streams.items():
            first.streams[f"{name}_{number}" if name in first.streams else name] = stream
        first.columns = other.columns | first.columns
        first.events += other.events
        first.notes += other.notes
        first.aliases = other.aliases | first.aliases
    return first


def expand(recording: Recording, patterns: Sequence[str], key: str, avoid: Collection[str] = ()) -> list[str]:
    """The channels that these names and patterns mean. Only a channel named outright may be one to `avoid`."""
    names = {channel_key(name): name for stream in recording.streams.values() for name in stream.channels}
    avoided = {channel_key(recording.aliases.get(name, name)) for name in avoid}
    aliases = {alias: name for alias, name in recording.aliases.items() if channel_key(name) in names}
    found = []
    for pattern in patterns:
        if channel_key(pattern) in names:
            found.append(names[channel_key(pattern)])
            continue
        whole = recording.streams[pattern].channels if pattern in recording.streams else []
        matched = whole or [name for name in names.values() if _fits(name, pattern)]
        matched = matched or [name for alias, name in aliases.items() if _fits(alias, pattern)]
        if not (kept := [name for name in matched if channel_key(name) not in avoided]):
            raise unknown(recording.name, "channel", pattern, names.values(), f"Channels are set in {key}.")
        found += kept
    return list(dict.fromkeys(found))


def _fits(name: str, pattern: str) -> bool:
    return fnmatchcase(name.casefold(), pattern.casefold()) or fnmatchcase(channel_key(name), channel_key(pattern))


def take(recording: Recording, channels: Sequence[str], fix: str, prefer: str = "") -> Stream:
    """These channels, in this order, as one stream. Where a name stands twice, the stream `prefer` has it."""
    loose: dict[str, tuple[Stream, int]] = {}
    exact: dict[str, tuple[Stream, int]] = {}
    for _, stream in sorted(recording.streams.items(), key=lambda item: item[0] != prefer):
        for row, name in enumerate(stream.channels):
            loose.setdefault(channel_key(name), (stream, row))
            exact.setdefault(name, (stream, row))
    loose = {channel_key(alias): exact[name] for alias, name in recording.aliases.items() if name in exact} | loose
    for name in channels:
        if channel_key(name) not in loose:
            raise unknown(recording.name, "channel", name, exact, fix)
    places = [exact.get(name) or loose[channel_key(name)] for name in channels]
    first = places[0][0]
    for name, (stream, _) in zip(channels, places, strict=True):
        require(
            np.isclose(stream.rate, first.rate, rtol=1e-6) and stream.starts == first.starts,
            f'{recording.name}: "{channels[0]}" ({first.rate:g} Hz) and "{name}" ({stream.rate:g} Hz) aren\'t sampled '
            f"together, so they can't share a stream. {fix}",
        )
    if places == [(first, row) for row in range(len(first.channels))]:
        data = first.data
    else:
        length = min(len(stream) for stream, _ in places)
        data = np.stack([stream.data[row, :length] for stream, row in places])
    positions = {
        name: stream.positions[stream.channels[row]]
        for name, (stream, row) in zip(channels, places, strict=True)
        if stream.channels[row] in stream.positions
    }
    unit = first.unit if all(stream.unit == first.unit for stream, _ in places) else ""
    return replace(first, data=data, channels=list(channels), unit=unit, positions=positions)


def read_for(metadata: Mapping[str, Any], paths: Sequence[str | Path], rate: float | None = None) -> Recording:
    """A recording with exactly an exported decoder's streams, at its rates, and with the same gaps in each."""
    wanted = metadata["streams"]
    options = dict(metadata.get("read", {})) | ({"rate": rate} if rate else {})
    options["signals"] = [name for stream in wanted.values() for name in stream["channels"]]
    return conformed(read_joined(paths, ReadOptions.of(options)), wanted)


def conformed(recording: Recording, wanted: Mapping[str, Mapping[str, Any]]) -> Recording:
    """With exactly these streams, which each have `channels`, a `rate` and a `unit`, and with the same gaps in each."""
    streams = {
        name: take(recording, stream["channels"], f"The decoder needs {listed(stream['channels'])}.", name)
        for name, stream in wanted.items()
    }
    aligned = align(streams, {name: stream["rate"] for name, stream in wanted.items()})
    require(aligned.segments, f"{recording.name} has no stretch in which all of the decoder's channels have samples.")
    notes = [*recording.notes, *aligned.notes]
    joined = {}
    for name, stream in aligned.streams.items():
        if stream.unit != wanted[name]["unit"]:
            trained, given = (unit or "no stated unit" for unit in (wanted[name]["unit"], stream.unit))
            notes.append(f"The decoder was trained on {name} in {trained}, and this file has it in {given}.")
        pieces = [stream.data[:, slice(*segment.spans[name])] for segment in aligned.segments]
        firsts = np.cumsum([0] + [piece.shape[1] for piece in pieces[:-1]]).tolist()
        starts = tuple(zip(firsts, (segment.time for segment in aligned.segments), strict=True))
        joined[name] = replace(stream, data=np.concatenate(pieces, 1), rate=wanted[name]["rate"], starts=starts)
    return replace(recording, streams=joined, notes=notes)
